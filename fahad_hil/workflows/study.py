"""A whole study: check what was asked, run the trials, write the table and the picture."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np

from fahad_hil.errors import InputError
from fahad_hil.monte_carlo import closed_loop, outcomes, tables
from fahad_hil.monte_carlo.catalogue import CLOSED_LOOP, STUDIES, study_named
from fahad_hil.monte_carlo.simulation import Trial
from fahad_hil.monte_carlo.workers import run_trials
from fahad_hil.printing.spreadsheet import csv_bytes
from fahad_hil.recording.outputs import check_output, write_output

MOST_TRIALS = 10_000  # every trial's directions are held until the end
MOST_WORKERS = 256

_TABLES = {"scatter": tables.by_source, "runtime": tables.by_method, "alpha": tables.by_reconstruction}


@dataclass(frozen=True)
class StudyOutput:
    """The files that a study wrote, and the rows of its table."""

    csv: Path
    png: Path
    vector: Path | None  # the picture again, as SVG or PDF
    rows: list[tables.Row]


def run_study(
    name: str,
    out: Path,
    *,
    trials: int,
    seed: int = 0,
    workers: int | None = None,
    figure_format: str = "png",
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> StudyOutput:
    """Write NAME.csv and NAME.png into `out`, and NAME.svg or NAME.pdf if that is the `figure_format`.

    Earlier files stay until every trial is done.
    """
    from fahad_hil.monte_carlo import pictures
    from fahad_hil.report import figures  # workers import this module, and need no matplotlib

    study = None if name == CLOSED_LOOP else study_named(name)
    if not 1 <= trials <= MOST_TRIALS:
        raise InputError(f"--trials is {trials}, but must be from 1 to {MOST_TRIALS:,}. The paper uses 500.")
    if seed < 0:
        raise InputError(f"--seed is {seed}, but must be 0 or more.")
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(
            f"--workers is {workers}, but must be from 1 to {MOST_WORKERS}. Leave it out to use every core."
        )
    csv, png = out / f"{name}.csv", out / f"{name}.png"
    figure_format = figures.checked_format(figure_format)
    vector = None if figure_format == "png" else out / f"{name}.{figure_format}"
    for path in filter(None, (csv, png, vector)):
        check_output(path)

    records = np.stack(run_trials(partial(_one_trial, name, seed), trials, workers, progress))
    rows = _TABLES.get(name, tables.by_point)(study, records) if study else closed_loop.rows_of(records)
    write_output(csv, csv_bytes([row | {"trials": trials, "seed": seed} for row in rows], "utf-8"))

    draw = partial(closed_loop.picture, rows, trials, seed)
    if study:
        draw = partial(pictures.picture, name, rows, records, seed)
    picture = BytesIO()
    draw(pictures.screen_page).savefig(picture, format="png")
    write_output(png, picture.getvalue())
    if vector:
        with figures.paper_style():
            figure = draw(partial(pictures.paper_page, width_inches=figures.TWO_COLUMNS_INCHES))
            figures.add_mark(figure, "Simulated")
            figures.save_figures([figure], vector)
    return StudyOutput(csv, png, vector, rows)


def _one_trial(name: str, seed: int, index: int) -> outcomes.Records:
    measure = outcomes.covariances if name == "alpha" else outcomes.directions
    try:
        return (
            closed_loop.trial(seed, index)
            if name == CLOSED_LOOP
            else measure(STUDIES[name], Trial(seed, index))
        )
    except Exception as error:
        error.add_note(f"It happened in trial {index + 1} of {name}, with seed {seed}.")
        raise
