"""Compares runs and array files. It estimates each of them again, and writes nothing into them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from fahad_hil.arguments import checked, checked_argument
from fahad_hil.bench.messages import suggestion
from fahad_hil.bench.truth import StatedTruth, Truth, checked_truth
from fahad_hil.comparisons.comparison import Comparison
from fahad_hil.comparisons.curves import METHOD, SNR
from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.score import score_of
from fahad_hil.comparisons.settings import TABLE_KEY
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations, estimate
from fahad_hil.estimation.methods.dispatch import METHODS
from fahad_hil.estimation.methods.own import OwnMethod, installed
from fahad_hil.imported_scans.locating import check_not_taken_for_positions, is_scan
from fahad_hil.printing.spreadsheet import csv_bytes
from fahad_hil.recording import layout
from fahad_hil.recording.array_files import SUFFIXES
from fahad_hil.recording.outputs import check_output, write_output
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.series import SeriesFolder, is_series, resume_command
from fahad_hil.sequencer.engine import Progress
from fahad_hil.workflows.inputs import files_read
from fahad_hil.workflows.load import load, observations_of, with_signal
from fahad_hil.workflows.page_files import PageFiles

AnyPath = PathLike[str] | str

_RUNS_A_WORKER = 100  # fewer are done before another process has started
_BATCH = 20


class Outputs:
    """The files to write of what was `found`. They are checked at once, before any run is estimated."""

    def __init__(
        self,
        found: list[Path | Entry],
        out: Path | None,
        csv: Path | None,
        figures: Path | None = None,
        figure_format: str = "pdf",
        calibration: Path | None = None,
    ) -> None:
        paths = [each for each in found if isinstance(each, Path)]
        inputs = files_read(*paths, calibration)
        if csv:
            if csv.suffix.lower() != ".csv":
                raise InputError(f"{csv}: must end in .csv.")
            check_output(csv, inputs)
            for scan in filter(is_scan, filter(Path.is_dir, paths)):
                check_not_taken_for_positions(csv, scan)
        self._csv, self._page_files = csv, PageFiles(out, figures, figure_format, inputs)

    def write(self, comparison: Comparison) -> dict[str, Any]:
        """Returns what was written, for the JSON. matplotlib is imported only to draw."""
        written: dict[str, Any] = {}
        if self._csv:
            write_output(self._csv, csv_bytes(comparison.rows))
            written["csv"] = str(self._csv)
        if self._page_files.are_wanted:
            from fahad_hil.report.pages.comparison import comparison_page

            written |= self._page_files.write(comparison_page(comparison))
        return written


@checked
def compare(
    *paths: AnyPath | Iterable[AnyPath],
    out: AnyPath | None = None,
    csv: AnyPath | None = None,
    truth: StatedTruth | None = None,
    calibration: AnyPath | None = None,
    signal: str | None = None,
    by: str | None = None,
    method: str | OwnMethod | Sequence[str | OwnMethod] = "auto",
    progress: Progress | None = None,
) -> Comparison:
    """Put runs, folders of runs and array files side by side. Each may also be a list of them.

    `out` names a page to write, and `csv` a table. `truth`, `calibration` and `signal` replace those of every run.
    `by` is a dotted bench key or "snr_db", to give the errors against. `method` is that of `estimate`, or a list.
    """
    found = found_in(_as_paths(paths))
    out, csv, table = (None if path is None else Path(path) for path in (out, csv, calibration))
    outputs = Outputs(found, out, csv, calibration=table)
    comparison = compared(
        found,
        truth,
        signal,
        progress,
        table,
        by,
        list(method) if isinstance(method, list | tuple) else [method],
    )
    outputs.write(comparison)
    return comparison


def compared(
    found: list[Path | Entry],
    truth: StatedTruth | None,
    signal: str | None,
    progress: Progress | None,
    calibration: Path | None,
    by: str | None,
    methods: Sequence[Any],
) -> Comparison:
    stated = [] if truth is None else checked_truth(truth)
    request = _Request(stated, signal, calibration, _by_name(methods))
    by = None if by is None else _checked_key(by.strip().lower(), found, calibration)
    entries = _entries(request, found, progress or (lambda done, total: None))
    if all(entry.status == "unreadable" for entry in entries):
        raise InputError("\n".join(dict.fromkeys(entry.problem for entry in entries)))
    return Comparison(entries, by)


def _entries(request: "_Request", found: list[Path | Entry], progress: Progress) -> list[Entry]:
    """Many runs are shared among the cores. A user's own function stays in this process, with all that it holds."""
    batches = [found[first : first + _BATCH] for first in range(0, len(found), _BATCH)]
    if len(found) >= 2 * _RUNS_A_WORKER and all(isinstance(each, str) for each in request.methods.values()):
        from joblib import cpu_count

        from fahad_hil.monte_carlo.workers import run_trials

        of_batches = run_trials(
            partial(_of_batch, request, batches, Path.cwd()),
            len(batches),
            min(cpu_count(), len(found) // _RUNS_A_WORKER),
            lambda done, _: progress(min(done * _BATCH, len(found)), len(found)),
        )
        return [entry for batch in of_batches for entry in batch]
    entries = []
    for done, path in enumerate(found, 1):
        entries += request.entries(path)
        progress(done, len(found))
    return entries


def _of_batch(request: "_Request", batches: list[list[Path | Entry]], here: Path, index: int) -> list[Entry]:
    with chdir(here):  # a worker may be left from a call in another folder
        return [entry for path in batches[index] for entry in request.entries(path)]


def _by_name(methods: Sequence[str | OwnMethod]) -> dict[str, str | OwnMethod]:
    """Two functions of one name, such as two lambdas, are told apart by a number."""
    named: dict[str, str | OwnMethod] = {}
    for method in methods:
        if isinstance(method, str) and method not in METHODS:
            installed(method, METHODS)  # a misspelt name is refused before any run is read
        name = method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
        if method not in named.values():
            named[f"{name} {len(named) + 1}" if name in named else name] = method
    if not named:
        raise InputError("method must be a name or a function, or a list of one or more.")
    return named


def _checked_key(by: str, found: list[Path | Entry], calibration: Path | None) -> str:
    """Refuse a key that no run has, before any is estimated."""
    known = dict.fromkeys([SNR, METHOD, "frequency_hz", TABLE_KEY])
    for path in found:
        if by not in known and isinstance(path, Path) and _is_run(path):
            with suppress(InputError, OSError):
                known |= Entry.of_run(Recording.open(path), calibration=calibration).settings
    if by in known:
        return by
    in_full = [key for key in known if key.endswith(f".{by}")]
    hint = f"Did you mean {' or '.join(in_full)}?" if in_full else suggestion(by, known)
    raise InputError(f"--by {by}: no run has this setting. {hint}")


def _as_paths(arguments: Iterable[AnyPath | Iterable[AnyPath]]) -> list[Path]:
    paths = []
    for given in arguments:
        several = [given] if isinstance(given, str | PathLike) else given
        paths += [Path(checked_argument("paths", each, AnyPath)) for each in several]
    if not paths:
        raise InputError("There is nothing to compare. Name runs, folders of runs, or array files.")
    return paths


def found_in(paths: list[Path]) -> list[Path | Entry]:
    """What there is to estimate, each thing once. What is known to have no result is an entry already."""
    seen: set[Path] = set()
    found: list[Path | Entry] = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder.")
        if next(_walk(path, set()), None) is None:
            raise InputError(f"{path}: holds no run, and no .npz or .mat file.")
        found += _walk(path.parent if path.name in (layout.METADATA, layout.SAMPLES) else path, seen)
    return found


def _walk(path: Path, seen: set[Path]) -> Iterator[Path | Entry]:
    if path.resolve() in seen:  # named twice, or reached again through a link
        return
    seen.add(path.resolve())
    try:
        if not path.is_dir() or _is_run(path) or (is_scan(path) and not _holds_runs(path)):
            yield path
            return
        inside = {each for each in path.iterdir() if _is_worth_a_look(each)}
        if is_series(path):
            inside.discard(path / layout.CONDITIONS)
    except OSError as error:
        yield Entry(path, "unreadable", f"{path}: cannot be read ({error.strerror}).")
        return
    try:
        planned = set(SeriesFolder.open(path).run_folders) if is_series(path) else set()
    except InputError as error:
        planned = set()
        yield Entry(path / layout.SERIES, "unreadable", str(error))
    for each in sorted(inside | planned, key=_natural_order):
        if each in planned and not _is_run(each):
            yield Entry(each, "not started", f"Take it with: {layout.resume_command(path)}")
        else:
            yield from _walk(each, seen)


def _is_run(folder: Path) -> bool:
    """Also true for what is left of a damaged one, so that it is named."""
    return any((folder / name).exists() for name in (layout.MANIFEST, layout.JOURNAL, layout.SAMPLES))


def _holds_runs(folder: Path) -> bool:
    return any(folder.rglob(layout.MANIFEST))


def _is_worth_a_look(path: Path) -> bool:
    return not path.name.startswith(".") and (path.is_dir() or path.suffix.lower() in SUFFIXES)


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Puts "position-2" before "position-10"."""
    parts = re.split("([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


@dataclass(frozen=True)
class _Request:
    """How every run is estimated and scored."""

    truth: list[Truth]
    signal: str | None
    calibration: Path | None
    methods: dict[str, str | OwnMethod]

    def entries(self, path: Path | Entry) -> list[Entry]:
        """One for each method. The data are read once."""
        if isinstance(path, Entry):
            return self._for_each_method(path)
        try:
            if _is_run(path):
                return self._of_run(Recording.open(path))
            observations = load(path, calibration=self.calibration)
            return self._estimated(Entry.of_file(path, observations, self.calibration), observations, None)
        except InputError as error:
            problem = str(error)
        except OSError as error:
            problem = f"{error.filename or path}: cannot be read ({error.strerror})."
        return self._for_each_method(Entry(path, "unreadable", problem))

    def _for_each_method(self, entry: Entry) -> list[Entry]:
        return [replace(entry, method=name) for name in self.methods]

    def _of_run(self, recording: Recording) -> list[Entry]:
        folder, kind = recording.folder, recording.manifest.kind
        if kind != "measurement":
            return self._for_each_method(Entry(folder, "not a measurement", f"It holds a {kind}."))
        entry = Entry.of_run(recording, calibration=self.calibration)
        if not recording.finished:
            problem = f"It has {recording.progress_text}. Finish it with: {resume_command(folder)}"
            return self._for_each_method(replace(entry, problem=problem))
        try:
            observations = observations_of(with_signal(recording, self.signal), self.calibration)
        except InputError as error:
            return self._for_each_method(replace(entry, problem=str(error)))
        return self._estimated(entry, observations, recording)

    def _estimated(
        self, entry: Entry, observations: Observations, recording: Recording | None
    ) -> list[Entry]:
        entries = []
        for blank, method in zip(self._for_each_method(entry), self.methods.values(), strict=True):
            try:
                result = estimate(observations, method)
            except InputError as error:
                entries.append(replace(blank, problem=str(error)))
            else:
                entries.append(
                    blank.with_result(result, score_of(result, observations, recording, self.truth))
                )
        return entries
