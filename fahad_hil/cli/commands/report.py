"""The `report` command: writes a result's HTML page, or its figures for a paper."""

from pathlib import Path
from typing import Annotated

import typer

from fahad_hil.cli import options
from fahad_hil.cli.terminal.console import print_json, print_within
from fahad_hil.errors import InputError


def report(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH", help="A run's or a calibration's folder, a table, or an .npz or .mat file."
        ),
    ],
    out: options.PageFile = None,
    figures: options.Figures = None,
    figure_format: options.FigureFormat = None,
    method: options.Method = "auto",
    sources: options.Sources = None,
    calibration: options.Calibration = None,
    signal: options.Signal = None,
    near_field: options.NearField = False,
    far_field: options.FarField = False,
    reconstruction: options.Reconstruction = "least-squares",
    theta_range: options.ThetaRange = None,
    phi_range: options.PhiRange = None,
    truth: options.Truth = None,
    as_json: options.Json = False,
) -> None:
    """Write the result, or a table's data sheet, as one self-contained page, or as figures for a paper.

    \b
    --out FILE.html  the page, with its tables and plots
    --out FILE.pdf   every figure, one to a page, the main one first
    --out FILE.svg   the main figure (also FILE.png)
    --figures DIR    each figure as its own file

    The main figure is the spectrum with the directions, or a calibration's held-out captures. Figures fit a
    journal's column, and say so if the result is simulated or not trusted.

    Example: fahad-hil report runs/first --out first.html
    """
    if out is None and figures is None:
        raise InputError("Say what to write: --out FILE.html (or .pdf, .svg, .png), or --figures DIR.")
    options.check_figure_format(figure_format, out, figures)
    from fahad_hil.bench.truth import checked_truth
    from fahad_hil.cli.terminal.directions import print_first_screen
    from fahad_hil.printing.values import SCREEN_COLUMNS, warning_lines
    from fahad_hil.report.pages.export import HTML_SUFFIXES, mark_of
    from fahad_hil.workflows.report import Choices, write_report

    choices = Choices(
        method.lower(),
        sources,
        calibration,
        options.wavefront(near_field, far_field),
        reconstruction.lower(),
        signal,
        theta_range,
        phi_range,
        tuple(checked_truth(options.directions(truth) or [])),
    )
    page, answer = write_report(path, out, choices, figures, figure_format or "pdf")
    if as_json:
        print_json(answer)
        return
    if page.first_screen:
        print_first_screen(page.first_screen)
    else:
        print_within(SCREEN_COLUMNS, f"{page.verdict}: {page.reason}", *warning_lines(page.warnings))
    for written in filter(None, [out, *answer.get("figures", ())]):
        print(f"Wrote {written}")
    has_figures = figures or (out and out.suffix.lower() not in HTML_SUFFIXES)
    if has_figures and mark_of(page):
        print(f"Each figure is marked: {mark_of(page)}")
