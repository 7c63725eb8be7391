"""Directions from whatever holds the data."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from fahad_hil import estimation
from fahad_hil.arguments import checked
from fahad_hil.bench.truth import Truth
from fahad_hil.comparisons.comparison import Comparison
from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.score import Score, result_json, score_of
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations, Result
from fahad_hil.estimation.methods.own import OwnMethod
from fahad_hil.recording import folder as folders
from fahad_hil.recording import layout
from fahad_hil.recording.later_tables import add_table
from fahad_hil.recording.outputs import write_output
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.set_aside import set_aside
from fahad_hil.recording.writer import disk_faults
from fahad_hil.workflows.compare import Outputs
from fahad_hil.workflows.load import as_observations, is_run_folder, load, locate
from fahad_hil.workflows.measure import conclude


@checked
def estimate(
    observations: Observations | PathLike[str] | str,
    method: str | OwnMethod = "auto",
    sources: int | None = None,
    *,
    calibration: PathLike[str] | str | None = None,
    signal: str | None = None,
    near_field: bool | None = None,
    reconstruction: str = "least-squares",
    epsilon: float = 1e-3,
    theta_range: ArrayLike | None = None,
    phi_range: ArrayLike | None = None,
    save: bool = False,
    csv: PathLike[str] | str | None = None,
) -> Result:
    """Estimate the directions in `Observations`, a `Run`, or any path that `load` reads.

    `calibration` and `signal` are those of `load`. `save` keeps that table and the result with the run, and `csv`
    names a file that lists the paths. The rest are those of `fahad_hil.estimation.estimate`.
    """
    estimator = partial(
        estimation.estimate,
        method=method,
        sources=sources,
        near_field=near_field,
        reconstruction=reconstruction,
        epsilon=epsilon,
        theta_range=theta_range,
        phi_range=phi_range,
    )
    if not save and csv is None:
        return estimator(as_observations(observations, calibration=calibration, signal=signal))
    if isinstance(observations, Observations):
        raise InputError(
            "save and csv need the path of the data, and not Observations. Give the run or its file."
        )
    table, listing = (None if path is None else Path(path) for path in (calibration, csv))
    return estimate_path(Path(observations), estimator, table, signal, save=save, csv=listing)[0]


def estimate_path(
    path: Path,
    estimator: Callable[[Observations], Result],
    calibration: Path | None,
    signal: str | None,
    truth: Sequence[Truth] = (),
    *,
    save: bool,
    csv: Path | None,
) -> tuple[Result, Score | None]:
    path = locate(path)
    if save and not is_run_folder(path):
        raise InputError(
            f"{path}: is not a run folder, so --save has no place for the result. Use --csv or --json."
        )
    outputs = Outputs([path], None, csv, calibration=calibration)
    observations = load(path, calibration=calibration, signal=signal)
    result = estimator(observations)
    recording = Recording.open(path) if is_run_folder(path) else None
    scored = score_of(result, observations, recording, truth)
    if csv:
        if recording:
            entry = Entry.of_run(recording, result, scored, calibration=calibration)
        else:
            entry = Entry.of_file(path, observations, calibration).with_result(result, scored)
        outputs.write(Comparison([replace(entry, method=result.method)]))
    if save and recording:
        _save(recording, calibration, json.dumps(result_json(result, scored), indent=2))
    return result, scored


def _save(recording: Recording, calibration: Path | None, result_text: str) -> None:
    """No recorded file changes. A kill leaves the earlier table or the new one, and the result marked as outdated."""
    folder = recording.folder
    result, had_report = folder / layout.RESULT, (folder / layout.REPORT).exists()
    content = f"{result_text}\n".encode()
    with folders.locked(folder), disk_faults(folder):
        if result.exists() and result.read_bytes() != content:
            set_aside(folder, layout.RESULT, result)
        (folder / layout.OUTDATED).touch()
        if calibration:
            add_table(folder, calibration)
        write_output(result, content)
        folders.drop_outdated_report(folder)
    if had_report:
        with suppress(InputError):  # the result may have needed choices that a run's own report does not make
            conclude(recording)
