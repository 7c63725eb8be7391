"""A calibration from start to table. Neither an earlier recording nor an earlier table is ever lost."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from fahad_hil.arguments import checked
from fahad_hil.assembly import assemble, simulated_roles
from fahad_hil.bench import Bench, load_bench
from fahad_hil.bench.drivers import MOCK
from fahad_hil.bench.file import BenchSource, naming
from fahad_hil.bench.overrides import Overrides, checked_overrides, refuse_twice
from fahad_hil.calibration.angles.planning import wants_response, why_no_response
from fahad_hil.calibration.on_bench import bench_gains, bench_table, gains_for, without_table
from fahad_hil.calibration.outcome import Calibration
from fahad_hil.calibration.plans import CalibrationPlan, calibration_plan
from fahad_hil.calibration.saving import check_replaceable, holds_table, write_table
from fahad_hil.calibration.scan.stops import locates_source, why_no_scan
from fahad_hil.calibration.solution import SolvedCalibration, solve
from fahad_hil.calibration.suitability import refuse_if_simulated
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.errors import DeviceError, InputError
from fahad_hil.recording import folder as folders
from fahad_hil.recording import layout
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.writer import disk_faults
from fahad_hil.sequencer.engine import Progress
from fahad_hil.workflows.inputs import files_of_bench
from fahad_hil.workflows.record import record, resumable
from fahad_hil.workflows.report import save_calibration_report

FOLDER_SUFFIX = ".run"
SOLVED_TABLE = "table.json"  # the run folder's own copy

_log = logging.getLogger("fahad_hil")


@checked
def calibrate(
    bench: BenchSource,
    out: PathLike[str] | str,
    *,
    quick: bool = False,
    mock: bool = False,
    seed: int | None = None,
    calibration: PathLike[str] | str | None = None,
    overrides: Overrides | None = None,
    trust_position: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Calibration:
    """Measure the network, write its table to `out`, and keep the recording in `out`.run.

    `calibration` is an earlier table to refresh or compare with. A calibration that fails raises `DeviceError`.
    """
    out = Path(out)
    overrides = checked_overrides(overrides)
    refuse_twice(overrides, {"calibration.table": calibration})
    loaded = load_bench(bench, seed=seed, overrides=overrides)
    if not loaded.has_network and loaded.measurement.sweep is None:
        with naming(bench):
            raise InputError(
                "one antenna has nothing to calibrate, since its gain and phase are the same at every stop. "
                "Go on with fahad-hil run."
            )
    simulated = mock or loaded.emulated or MOCK in (loaded.network.driver, loaded.receiver.driver)
    check_replaceable(out, simulated, files_of_bench(bench, loaded))
    loaded = _with_earlier_table(loaded, calibration, out, quick=quick, mock=mock)
    with naming(bench):
        _check_source_is_stated(loaded, mock)
    recording = _measure(
        loaded,
        bench,
        out,
        quick=quick,
        mock=mock,
        trust_position=trust_position,
        progress=progress,
        overrides=overrides,
    )
    return conclude(recording, report=report)


def conclude(recording: Recording, *, report: bool = True) -> Calibration:
    """Solve a finished recording. FILE.run writes FILE; a folder of another name keeps the table to itself."""
    folder = recording.folder
    solution = solve(recording)
    own_copy = folder / SOLVED_TABLE
    if not holds_table(own_copy, solution.table):
        folders.drop_outdated_report(folder)
    named = folder if folder.suffix else folder.resolve()  # "." has no name
    path = named.with_suffix("") if named.suffix == FOLDER_SUFFIX else own_copy
    if solution.table is None:
        if report:
            save_calibration_report(recording, solution)
        raise DeviceError(_failure(solution, folder, path))
    with resumable(recording):
        with disk_faults(folder):
            write_table(solution.table, own_copy)
            write_table(solution.table, path)
        if report:
            save_calibration_report(recording, solution)
    return Calibration(path, solution.table, solution.findings, folder, solution.network)


@contextmanager
def temporary_table(bench_file: BenchSource, *, protocol: str | None, seed: int | None) -> Iterator[Path]:
    """Calibrate a simulated bench, and keep nothing afterwards."""
    bench = load_bench(bench_file, protocol=protocol, seed=seed)
    with tempfile.TemporaryDirectory(prefix="fahad-hil-") as scratch:
        try:
            recording = _measure(bench, bench_file, Path(scratch, SOLVED_TABLE), mock=True)
            path = conclude(recording, report=False).path
        except (DeviceError, KeyboardInterrupt) as error:
            error.__notes__ = []  # there will be no folder to resume
            raise
        yield path


def _measure(
    bench: Bench,
    origin: BenchSource,
    out: Path,
    *,
    quick: bool = False,
    mock: bool,
    trust_position: bool = False,
    progress: Progress | None = None,
    overrides: Overrides | None = None,
) -> Recording:
    known = bench_gains(bench)
    with naming(origin):
        planned = calibration_plan(bench, known, quick=quick)
        rig = assemble(bench, mock=mock, calibrating=True, plan=planned.plan)
    if planned.why_stepped:
        _log.warning("measurement.motion: this calibration steps, because %s.", planned.why_stepped)
    if trust_position:
        rig.trust_position()
    folder = out.with_name(out.name + FOLDER_SUFFIX)
    folders.check_free_disk(folder, bench, planned.plan.captures)
    aside = _set_aside(folder)
    earlier = Path(bench.calibration.table).resolve() if bench.calibration.table else None
    if aside and earlier and earlier.is_relative_to(folder.resolve()):
        bench = bench.with_table(aside / earlier.relative_to(folder.resolve()))
    options: dict[str, Any] = {"held_out": planned.held_out}
    if overrides:
        options["overrides"] = overrides
    if planned.scan_start is not None:
        options["scan_start"] = planned.scan_start
    elif (bench.calibration.stops or 1) > 1:
        _log.warning("calibration.stops is not used, because %s.", why_no_scan(bench))
    options |= _about_the_response(bench, planned, quick=quick)
    return record(bench, planned.plan, rig, folder, kind="calibration", options=options, progress=progress)


def _about_the_response(bench: Bench, planned: CalibrationPlan, *, quick: bool) -> dict[str, Any]:
    """The options that say where the array's response comes from. If from nowhere, the user hears why."""
    if planned.turn_start is not None:
        return {"turn_start": planned.turn_start, "angles_deg": list(planned.angles_deg)}
    earlier = bench_table(bench)
    has_earlier = earlier is not None and earlier.response is not None
    if has_earlier and _builds_on_earlier(bench, quick=quick) and not bench.calibration.splitter:
        return {"keeps_response": True}
    if wants_response(bench):
        reason = why_no_response(bench) or "--quick does not turn the array"
        _log.warning("The array's response against angle is not measured, because %s.", reason)
    if has_earlier:
        _log.warning(
            "The new table will lack the earlier one's response against angle. Only --quick, with a source over "
            "the air, keeps it."
        )
    return {}


def _builds_on_earlier(bench: Bench, *, quick: bool) -> bool:
    return quick or bench.receiver.coherence == "power"


def _check_source_is_stated(bench: Bench, mock: bool) -> None:
    simulated = mock or bench.receiver.driver == MOCK
    stated = bench.calibration.splitter or bench.calibration.theta_deg is not None
    if bench.has_network and not (simulated or stated or locates_source(bench)):
        raise InputError(
            "calibration: does not say where the source is, and a guess would shift every direction. Add "
            "[calibration] with theta_deg (0 is straight ahead), phi_deg and range_m, or with splitter = true. "
            "azimuth_deg and elevation_deg may stand for the two angles. "
            "Only a scan on two axes finds the source by itself."
        )


def _with_earlier_table(
    bench: Bench, asked: PathLike[str] | str | None, out: Path, *, quick: bool, mock: bool
) -> Bench:
    """The table that was asked for; else the bench's own, or the one about to be replaced, where it suits."""
    if asked is not None:
        return bench.with_table(asked)
    builds_on_it = _builds_on_earlier(bench, quick=quick)
    path = Path(bench.calibration.table or out)
    being_replaced = path.resolve() == out.resolve()
    if being_replaced and not (path.exists() and (builds_on_it or bench.calibration.table)):
        return without_table(bench)
    try:
        table = CalibrationTable.load(path)
        gains_for(table, bench)
        refuse_if_simulated(table, simulated_roles(bench, mock=mock))
    except InputError as error:
        if builds_on_it and not being_replaced:
            raise
        if builds_on_it:
            _log.warning("The nominal states are used, not the earlier table's. %s", error)
        return without_table(bench)
    return bench.with_table(path)


def _set_aside(folder: Path) -> Path | None:
    """Move an earlier calibration's recording to the next free FILE.run.N."""
    if not (folder / layout.MANIFEST).exists() or layout.Manifest.load(folder).kind != "calibration":
        return None
    with folders.locked(folder):  # refuses one that is being recorded now
        names = (folder.with_name(f"{folder.name}.{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
    folder.rename(aside)
    _log.warning("The earlier recording is now in %s.", aside)
    return aside


def _failure(solution: SolvedCalibration, folder: Path, table: Path) -> str:
    lines = ["The calibration failed, so no table is written."]
    lines += [finding.message for finding in solution.findings]
    if solution.network:
        check = solution.network.verification
        lines.append(
            f"Error on held-out captures: {check.error_before:.1%} before, {check.error_after:.1%} after."
        )
    if any(finding.code in ("place", "turning") for finding in solution.findings):
        lines.append(
            f"If only the bench file was wrong, correct it in {folder / layout.BENCH} too. Then "
            f"{layout.resume_command(folder)} solves the same captures again."
        )
    if table.is_file():
        lines.append(f"{table} is an earlier table, which knows nothing of this. Do not measure with it yet.")
    kept = "recording and its report are" if (folder / layout.REPORT).exists() else "recording is"
    return "\n  ".join([*lines, f"The {kept} in {folder}."])
