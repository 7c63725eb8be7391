"""A series: the runs of a campaign, started and resumed as a whole."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from os import fspath
from pathlib import Path
from typing import Any

from fahad_hil.assembly import assemble
from fahad_hil.bench.changes import offered_bench, with_new_connections
from fahad_hil.bench.file import BenchSource, naming
from fahad_hil.bench.messages import counted
from fahad_hil.bench.overrides import overrides_text
from fahad_hil.calibration.coupling import measurement_gains
from fahad_hil.comparisons.comparison import Comparison
from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.score import scored_json
from fahad_hil.errors import DeviceError, FahadHilError, InputError
from fahad_hil.printing.values import Printed, Sheet, duration_text
from fahad_hil.recording import folder as folders
from fahad_hil.recording import layout
from fahad_hil.recording.origin import with_recorded_scan, with_recorded_world
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.saved_bench import load_saved_bench
from fahad_hil.recording.series import SeriesFolder, check_unused, is_started, new_series
from fahad_hil.sequencer.engine import Progress
from fahad_hil.workflows.campaign import Campaign, Cost
from fahad_hil.workflows.measure import Run, conclude, measure
from fahad_hil.workflows.prepare import Prepared, checked_plan
from fahad_hil.workflows.record import finish_recording

_FAILURES_IN_A_ROW = 3  # so many, and one in every condition, show a fault that will not pass
_MOST_FAILURES_SHOWN = 10

_log = logging.getLogger("fahad_hil")


@dataclass(frozen=True, repr=False)
class Series(Printed):
    """The finished runs of a series. It gives its runs as a list would, and can be passed as a path."""

    run_dir: Path
    runs: list[Run]
    comparison: Comparison

    def __fspath__(self) -> str:
        return fspath(self.run_dir)

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __getitem__(self, index: int) -> Run:
        return self.runs[index]

    def _sheet(self) -> Sheet:
        return self.comparison._sheet()

    @property
    def captures(self) -> int:
        return sum(run.captures for run in self.runs)

    @property
    def duration_s(self) -> float:
        return sum(run.duration_s for run in self.runs)

    def as_json(self) -> dict[str, Any]:
        runs = [
            {
                **run.as_json(),
                **(scored_json(run.result, run.score) if run.result else {}),
                "seed": entry.settings["seed"],
                "settings": {key: entry.settings.get(key) for key in entry.varied},
                "problem": entry.problem or None,
            }
            for run, entry in zip(self.runs, self.comparison.entries, strict=True)
        ]
        return {
            "runs": runs,
            **self.comparison.statistics_json(),
            "captures": self.captures,
            "duration_s": round(self.duration_s, 1),
            "run_dir": fspath(self),
        }


def start_series(
    campaign: Campaign, folder: Path, *, mock: bool, estimate: bool, report: bool, progress: Progress | None
) -> Series:
    """Check every run's plan, and then take the runs."""
    check_unused(folder)
    costs = _checked_costs(campaign, folder, range(campaign.runs))
    benches = [bench.repeated(0) for bench in campaign.benches]
    with new_series(
        folder, benches, campaign.conditions, campaign.runs, mock=mock, overrides=campaign.overrides
    ) as series:
        return _take_runs(series, costs, estimate=estimate, report=report, progress=progress)


def resume_series(
    folder: Path,
    *,
    offered: BenchSource | None,
    trust_position: bool,
    estimate: bool,
    report: bool,
    progress: Progress | None,
) -> Series:
    """Finish the runs that failed or were interrupted, and take the rest. `offered` may give new addresses."""
    series = SeriesFolder.open(folder)
    missing = [index for index, run in enumerate(series.run_folders) if not is_started(run)]
    reconnect = offered is not None
    with folders.locked(folder) if missing or reconnect else nullcontext():  # a finished one may be read-only
        campaign, costs = _campaign_of(series, offered), {}
        if missing:
            for bench in campaign.benches:
                with naming(folder):
                    rig = assemble(bench, mock=series.mock)
            if trust_position:
                rig.trust_position()
            costs = _checked_costs(campaign, folder, missing)
        if reconnect:
            for path, bench in zip(series.bench_files, campaign.benches, strict=True):
                folders.save_bench(path.parent, bench)
        return _take_runs(
            series,
            costs,
            reconnect=reconnect,
            trust_position=trust_position,
            estimate=estimate,
            report=report,
            progress=progress,
        )


def _campaign_of(series: SeriesFolder, offered: BenchSource | None = None) -> Campaign:
    """From the series' own benches and tables, whatever has become of the originals."""
    benches, version = [], series.format_version
    for path, condition in zip(series.bench_files, series.conditions, strict=True):
        bench = with_recorded_world(with_recorded_scan(load_saved_bench(path), version), version)
        if offered is not None:
            bench = with_new_connections(bench, offered_bench(offered, series.overrides, condition.varied))
        benches.append(bench)
    return Campaign(benches, series.conditions, series.runs, series.overrides)


def _checked_costs(campaign: Campaign, folder: Path, indices: Sequence[int]) -> dict[int, Cost]:
    """Check the runs that are still to be taken, and say how long they will take."""
    costs = campaign.checked_costs(indices)
    folders.check_room_for(folder, sum(cost.disk_bytes for cost in costs.values()))
    conditions = len({index % len(campaign.conditions) for index in indices})
    _log.info(
        "%s%s will take about %s on a real bench, without homing.",
        counted(len(costs), "run"),
        f" in {conditions:,} conditions" if conditions > 1 else "",
        duration_text(sum(cost.total_s for cost in costs.values())),
    )
    return costs


def _take_runs(
    series: SeriesFolder,
    costs: dict[int, Cost],
    *,
    reconnect: bool = False,
    trust_position: bool = False,
    estimate: bool,
    report: bool,
    progress: Progress | None,
) -> Series:
    """A run that fails is left for `resume`. Only a fault in motion, or one that does not pass, ends the series."""
    runs: list[Run] = []
    entries: list[Entry] = []
    failures = _Failures(max(_FAILURES_IN_A_ROW, len(series.conditions)))
    with _resumable(series, runs):
        campaign, bench_files = _campaign_of(series), series.bench_files
        done, to_go = 0, sum(cost.captures for cost in costs.values())
        for index, folder in enumerate(series.run_folders):
            is_new, number = not is_started(folder), index % len(series.conditions)
            to_go -= costs[index].captures if index in costs else 0
            of_this_run = _within_series(progress, done, to_go, failures)
            with _naming_log_lines(folder.name), failures.noted(folder.name, is_new=is_new):
                if is_new:
                    recording = _measure(campaign, index, folder, series.mock, of_this_run)
                else:
                    recording = finish_recording(
                        folder,
                        bench_file=bench_files[number] if reconnect else None,
                        trust_position=trust_position,
                        progress=of_this_run,
                    )
                run, problem = _concluded(recording, estimate=estimate, report=report)
                runs.append(run)
                entries.append(Entry.of_run(recording, run.result, run.score, problem))
                done += run.captures
        failures.raise_if_any()
    return Series(series.folder, runs, Comparison(entries))


def _measure(
    campaign: Campaign, index: int, folder: Path, mock: bool, progress: Progress | None
) -> Recording:
    bench, condition = campaign.bench_of(index), campaign.condition_of(index)
    if condition.varied:
        _log.info(overrides_text(condition.varied))
    gains = measurement_gains(bench)
    prepared = Prepared(bench, gains, checked_plan(bench, gains))
    return measure(prepared, assemble(bench, mock=mock), folder, progress, campaign.overrides, condition)


class _Failures:
    """The runs that have failed so far. `patience` is how many new runs may fail in a row."""

    def __init__(self, patience: int) -> None:
        self._patience, self._in_a_row = patience, 0
        self._lines: list[str] = []
        self._kind: type[FahadHilError] = InputError
        self.of_the_caller: Exception | None = None  # raised by its `progress`, to stop the series

    @contextmanager
    def noted(self, name: str, *, is_new: bool) -> Iterator[None]:
        try:
            yield
        except FahadHilError as error:
            if error is self.of_the_caller:
                raise
            self._in_a_row += is_new  # one that cannot be finished must not hold up the others
            if isinstance(error, DeviceError) and error.in_motion:
                error.add_note(
                    f"The series stops at {name}, since a move went wrong. Look at the bench first."
                )
                raise
            if self._in_a_row >= self._patience:
                error.add_note(
                    f"The series stops at {name}, since {self._in_a_row:,} runs in a row have failed."
                )
                raise
            _log.error("It failed, and is left for resume. %s", error)
            self._lines.append(f"{name}: {error}")
            self._kind = self._kind if isinstance(error, InputError) else DeviceError
        else:
            self._in_a_row = 0 if is_new else self._in_a_row

    def raise_if_any(self) -> None:
        if not self._lines:
            return
        lines = self._lines[:_MOST_FAILURES_SHOWN]
        more = len(self._lines) - len(lines)
        error = self._kind(
            "\n  ".join(
                [
                    f"{counted(len(self._lines), 'run')} failed.",
                    *lines,
                    *[f"... and {more:,} more."] * bool(more),
                ]
            )
        )
        error.add_note(
            "If a run cannot be finished, move its folder out of the series, and resume takes it anew."
        )
        raise error


@contextmanager
def _naming_log_lines(name: str) -> Iterator[None]:
    def named(record: logging.LogRecord) -> bool:
        record.msg, record.args = f"{name}: {record.getMessage()}", None
        return True

    _log.addFilter(named)
    try:
        yield
    finally:
        _log.removeFilter(named)


def _concluded(recording: Recording, *, estimate: bool, report: bool) -> tuple[Run, str]:
    """The run, and why it could not be estimated. That must not stop the series, or no resume could pass it."""
    try:
        return conclude(recording, estimate=estimate, report=report), ""
    except InputError as error:
        _log.warning("It has no result. %s", error)
        return conclude(recording, estimate=False), str(error)


def _within_series(
    progress: Progress | None, before: int, after: int, failures: _Failures
) -> Progress | None:
    """A run's progress as that of the whole series, which has so many captures before and after it."""
    if progress is None:
        return None

    def tell(done: int, total: int) -> None:
        try:
            progress(before + done, before + total + after)
        except FahadHilError as error:
            failures.of_the_caller = error
            raise

    return tell


@contextmanager
def _resumable(series: SeriesFolder, finished: list[Run]) -> Iterator[None]:
    """Name the command that carries on with the whole series, in place of that for one of its runs."""
    try:
        yield
    except (FahadHilError, KeyboardInterrupt) as error:
        notes = getattr(error, "__notes__", [])
        error.__notes__ = [
            f"{len(finished):,} of {counted(series.runs, 'run')} finished, and every capture is kept. "
            f"Carry on with: {layout.resume_command(series.folder)}",
            *(note for note in notes if layout.RESUME not in note),
        ]
        raise
