"""Writes report pages: on request, or as the last step of a run. matplotlib is imported only to draw one."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fahad_hil import __version__
from fahad_hil.alignment.aligned import Aligned, align
from fahad_hil.alignment.reducers.base import Reduced
from fahad_hil.bench.truth import Direction, Truth
from fahad_hil.calibration.coupling import measurement_gains
from fahad_hil.calibration.on_bench import bench_table
from fahad_hil.calibration.solution import SolvedCalibration, solve
from fahad_hil.calibration.suitability import caveats_for, refuse_if_simulated
from fahad_hil.comparisons.score import Score, result_json, score_of
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations
from fahad_hil.estimation.analysis import Analysis
from fahad_hil.estimation.core import analyse
from fahad_hil.files import quoted
from fahad_hil.recording import layout
from fahad_hil.recording.folder import drop_outdated_report
from fahad_hil.recording.later_tables import given_name, latest_table
from fahad_hil.recording.reader import Recording
from fahad_hil.report.beam_patterns import BeamPatterns
from fahad_hil.workflows.data_sheet import data_sheet, is_table, sheet_page
from fahad_hil.workflows.estimable import why_no_directions
from fahad_hil.workflows.inputs import files_read
from fahad_hil.workflows.load import is_run_folder, load, locate, reduced_observations, with_signal
from fahad_hil.workflows.page_files import PageFiles

if TYPE_CHECKING:
    from fahad_hil.report.pages.page import Page

_log = logging.getLogger("fahad_hil")


@dataclass(frozen=True)
class Choices:
    """How the directions are estimated."""

    method: str = "auto"
    sources: int | None = None
    calibration: Path | None = None
    near_field: bool | None = None
    reconstruction: str = "least-squares"
    signal: str | None = None
    theta_range: tuple[float, float] | None = None
    phi_range: tuple[float, float] | None = None
    truth: Sequence[Truth] = ()  # in place of the run's own, and for the score alone


def write_report(
    path: Path, out: Path | None, choices: Choices, figures: Path | None = None, figure_format: str = "pdf"
) -> tuple["Page", dict[str, Any]]:
    """Estimate or solve again from a folder or an array file, or describe a table. Returns the page and its JSON.

    The page goes to `out`, in the format of that name, and each of its figures into the folder `figures`.
    """
    path = path if is_table(path) else locate(path)
    files = PageFiles(out, figures, figure_format, files_read(path, choices.calibration))
    page, answer = _page_of(path, choices)
    return page, {"warnings": list(page.warnings), **answer, **files.write(page)}


def _page_of(path: Path, choices: Choices) -> tuple["Page", dict[str, Any]]:
    if is_table(path):
        if choices != Choices():
            raise InputError(
                f"{path}: is a calibration table, which has no directions. Give only --out or --figures."
            )
        sheet = data_sheet(path)
        return sheet_page(sheet, path), sheet.as_json()
    origin = Recording.open(path) if is_run_folder(path) else path
    try:
        if isinstance(origin, Recording) and origin.manifest.kind == "calibration":
            return _solved_again(origin, choices)
        if isinstance(origin, Recording) and (why_not := about_own_states(origin, choices.calibration)):
            return _of_own_states(with_signal(origin, choices.signal), why_not, choices)
        return _estimated_again(origin, choices)
    except InputError as error:
        if not isinstance(origin, Recording) or choices != Choices():
            raise
        from fahad_hil.report.pages.run_details import page_without_answer

        return page_without_answer(origin, str(error)), {}  # a run that failed still has its log


def save_calibration_report(recording: Recording, solution: SolvedCalibration) -> None:
    _save_in_run_folder(recording.folder, lambda: _calibration_page(recording, solution))


def save_measurement_report(
    recording: Recording, analysis: Analysis, reduced: Reduced, scored: Score | None
) -> None:
    _save_in_run_folder(
        recording.folder, lambda: _measurement_page(recording, analysis, reduced, scored, Choices())
    )


def about_own_states(recording: Recording, calibration: Path | None = None) -> str | None:
    """Why a run of the user's own states gives no directions, if that is so."""
    bench = recording.bench_with_table(calibration)
    return why_no_directions(bench, measurement_gains(bench)) if bench.measurement.states else None


def save_states_report(recording: Recording, why_not: str) -> None:
    if (recording.folder / layout.OUTDATED).exists():
        drop_outdated_report(recording.folder)
    _save_in_run_folder(recording.folder, lambda: _of_own_states(recording, why_not, Choices())[0])


def _save_in_run_folder(folder: Path, make_page: Callable[[], "Page"]) -> None:
    """Write the folder's report if it has none. A failure only warns, so that it cannot hide the result."""
    out = folder / layout.REPORT
    try:
        if not out.exists():
            make_page().write(out)
    except Exception as error:
        _log.warning(
            "The report could not be written (%s: %s), but nothing else is lost. "
            "Try again with: fahad-hil report %s --out %s",
            *(type(error).__name__, error, quoted(folder), quoted(out)),
        )


def _solved_again(recording: Recording, choices: Choices) -> tuple["Page", dict[str, Any]]:
    if choices != Choices():
        raise InputError(
            f"{recording.folder}: holds a calibration, which has no directions to estimate. "
            "Give only --out or --figures."
        )
    solution = solve(recording)
    return _calibration_page(recording, solution), {"verdict": solution.verdict}


def _estimated_again(origin: Recording | Path, choices: Choices) -> tuple["Page", dict[str, Any]]:
    if isinstance(origin, Recording):
        origin = with_signal(origin, choices.signal)
        observations, reduced = reduced_observations(origin, choices.calibration)
    else:
        observations, reduced = load(origin, calibration=choices.calibration, signal=choices.signal), None
    observations = observations.looking_at(choices.theta_range, choices.phi_range)
    analysis = analyse(
        observations,
        choices.method,
        choices.sources,
        near_field=choices.near_field,
        reconstruction=choices.reconstruction,
    )
    result = analysis.result
    scored = score_of(result, observations, origin if isinstance(origin, Recording) else None, choices.truth)
    return _measurement_page(origin, analysis, reduced, scored, choices), result_json(result, scored)


def _of_own_states(recording: Recording, why_not: str, choices: Choices) -> tuple["Page", dict[str, Any]]:
    from fahad_hil.report.pages.beams import states_page

    table = bench_table(recording.bench_with_table(choices.calibration))
    if table:
        refuse_if_simulated(table, recording.manifest.simulated, recording.identities)
    aligned = align(recording)
    patterns = _patterns(recording, aligned, choices)
    caveats = [*aligned.caveats, *(caveats_for(table, recording) if table else ())]
    answer = {"patterns": patterns.as_json()} if patterns else {}
    return states_page(recording, patterns, why_not, caveats), answer


def _patterns(recording: Recording, aligned: Aligned, choices: Choices) -> BeamPatterns | None:
    bench = recording.bench_with_table(choices.calibration)
    stated = bench.calibration
    places: dict[str, list[Direction]] = {
        "the truth": [each.direction_deg(bench.mount) for each in choices.truth] or recording.truth_deg,
        "the calibration source's place; state another with --truth": (
            [] if stated.theta_deg is None else [(stated.theta_deg, stated.phi_deg)]
        ),
        "assumed; state its place with --truth": [(0.0, 0.0)],
    }
    origin = next(origin for origin, directions in places.items() if directions)
    return BeamPatterns.of(recording, aligned, measurement_gains(bench), places[origin], origin)


def _view_text(observations: Observations) -> str:
    if observations.field_of_view_deg is None:
        return "everything in front"
    ranges = zip("θφ", observations.field_of_view_deg.tolist(), strict=True)
    return ", ".join(f"{name} from {low:g}° to {high:g}°" for name, (low, high) in ranges)


def _calibration_page(recording: Recording, solution: SolvedCalibration) -> "Page":
    from fahad_hil.report.pages.calibration import calibration_page

    return calibration_page(recording, solution)


def _measurement_page(
    origin: Recording | Path,
    analysis: Analysis,
    reduced: Reduced | None,
    scored: Score | None,
    choices: Choices,
) -> "Page":
    from fahad_hil.report.pages.measurement import measurement_page

    observations, result = analysis.observations, analysis.result
    recorded = {True: "as recorded", False: "none", None: "not known"}[observations.calibrated]
    if isinstance(origin, Recording) and not (origin.bench.has_network or origin.bench.calibration.table):
        recorded = "none, with one antenna"
    if isinstance(origin, Recording) and (later := latest_table(origin.folder)):
        recorded = f"{given_name(later)}, saved after the run"
    settings = {
        "method": f"{result.method} (auto)" if choices.method == "auto" else result.method,
        "sources": choices.sources or observations.expected_sources or "counted",
        "calibration": choices.calibration.name if choices.calibration else recorded,
        "near field": "as the data show" if choices.near_field is None else choices.near_field,
        "reconstruction": choices.reconstruction,
        "field of view": _view_text(observations),
        "fahad-hil": __version__,
    }
    return measurement_page(origin, analysis, settings, reduced, scored)
