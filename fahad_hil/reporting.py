"""Writes report pages: on request, or as the last step of a run. matplotlib is imported only to draw one."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fahad_hil import estimation
from fahad_hil.errors import InputError
from fahad_hil.files import prepare_output
from fahad_hil.loading import load, observations_of
from fahad_hil.recording import layout
from fahad_hil.recording.reader import Recording

if TYPE_CHECKING:
    from fahad_hil.report.page import Page

_log = logging.getLogger("fahad_hil")


@dataclass(frozen=True)
class Choices:
    """How the directions are estimated."""

    method: str = "auto"
    sources: int | None = None
    calibration: Path | None = None
    near_field: bool = False
    reconstruction: str = "least-squares"


def write_report(path: Path, out: Path, choices: Choices) -> tuple["Page", estimation.Result | None]:
    """Estimate again from a run folder or an array file, and write its page to `out`."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: must end in .html.")
    origin = Recording.open(path) if path.is_dir() else path
    result = None
    try:
        if isinstance(origin, Recording):
            observations = observations_of(origin, choices.calibration)
        else:
            observations = load(path, calibration=choices.calibration)
        result = estimation.estimate(
            observations,
            choices.method,
            choices.sources,
            near_field=choices.near_field,
            reconstruction=choices.reconstruction,
        )
    except InputError as error:
        if not isinstance(origin, Recording) or choices != Choices():
            raise
        from fahad_hil.report.records import page_without_answer

        page = page_without_answer(origin, str(error))  # a run that failed early still has its fault log
    else:
        page = _measurement_page(origin, observations, result, choices)
    prepare_output(out)
    page.write(out)
    return page, result


def leave_measurement_report(
    recording: Recording, observations: estimation.Observations, result: estimation.Result
) -> None:
    _leave(recording.folder, lambda: _measurement_page(recording, observations, result, Choices()))


def _leave(folder: Path, make_page: Callable[[], "Page"]) -> None:
    """The result is saved by now, and no failure to draw it may hide it."""
    out = folder / layout.REPORT
    try:
        if not out.exists():
            make_page().write(out)
    except Exception as error:
        _log.warning(
            "The result is saved, but its report could not be written (%s: %s). "
            "Try again with: fahad-hil report %s --out %s",
            *(type(error).__name__, error, folder, out),
        )


def _measurement_page(
    origin: Recording | Path,
    observations: estimation.Observations,
    result: estimation.Result,
    choices: Choices,
) -> "Page":
    from fahad_hil.report.measurement import measurement_page

    return measurement_page(origin, observations, result, choices)
