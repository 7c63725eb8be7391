"""The page of a comparison."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from fahad_hil import __version__
from fahad_hil.bench.messages import counted
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.comparisons import tables
from fahad_hil.comparisons.comparison import Comparison
from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.settings import UsedTable
from fahad_hil.errors import InputError
from fahad_hil.report.pages.page import Page, Panel, Shape, Table
from fahad_hil.report.pages.run_details import pairs
from fahad_hil.report.plots import comparison as plots
from fahad_hil.report.plots import curves as curve_plots

_HALF = Shape(5.2, 3.4, left=0.8)
_ABOUT_SOURCES = (
    "± is the rms error to expect. The error is the great-circle angle to the truth, which is given as θ, φ. "
    "A line of antennas is scored on its angle from broadside. Other paths are echoes; the CSV file lists them."
)
_ABOUT_SCATTER = (
    "Each row is one source, over the repeats of a series, or over single runs that differ only in their seed. "
    "Its direction is their mean. The scatter is the standard deviation about it, and the bias is its error."
)
_ABOUT_CURVES = (
    "Untrusted runs count. A missed truth has no error, so it is not in the rms, but counts as the largest error in "
    "the median. The bound is the rms error that noise alone would leave."
)
_CURVE_PANELS = {
    "rms_error_deg": ("Error", "Of all runs, trusted or not. The bound is for noise alone."),
    "median_error_deg": ("Median error", "A few stray directions do not move it, as they do the rms error."),
    "bias_deg": ("Bias", "The error of the mean direction. With few repeats, it is mostly their scatter."),
    "trusted_share": ("Trust", "The share of the runs whose result is trusted."),
}
_LEGEND_ROW_INCHES = 0.18


def comparison_page(comparison: Comparison) -> Page:
    entries, first = comparison.entries, comparison.first
    runs = [entry for entry in entries if entry.status != "not a measurement"]
    trusted, simulated = sum(run.is_trusted for run in runs), sum(run.simulated for run in runs)
    tone, verdict = "doubtful", "Not all trusted"
    if not trusted:
        tone, verdict = "bad", "None trusted"
    elif trusted == len(runs):
        tone, verdict = "good", "All trusted"
    curves, panels = _curve_panels(comparison), _panels(first)
    days = sorted({run.created[:10] for run in runs if run.created})
    return Page(
        kind="comparison",
        name=counted(len(runs) // len(comparison.by_method), "run"),
        facts=[" to ".join(dict.fromkeys([days[0], days[-1]]))] if days else [],
        simulated="" if not simulated else "simulated" if simulated == len(runs) else "partly simulated",
        tone=tone,
        verdict=verdict,
        reason=comparison.summary,
        warnings=comparison.remarks,
        rows=[curves[:2], curves[2:], panels[:2], panels[2:]],
        number_tables=list(_number_tables(comparison)),
        text_tables=[
            Table(
                "Settings that differ", *tables.settings_table(first.entries, comparison.differing_settings)
            ),
            Table("Notes", *tables.notes_table(first.entries)),
            _dates_and_tables(first.entries),
        ],
        settings=[pairs("Estimate", {"method": ", ".join(comparison.by_method), "fahad-hil": __version__})],
    )


def _number_tables(comparison: Comparison) -> Iterator[Table]:
    if by := comparison.by:
        yield Table(
            f"Against {curve_plots.subject(by)}", *tables.curve_table(comparison.curves, by), _ABOUT_CURVES
        )
    for method, part in comparison.by_method.items():
        named = f", with {method}" * (len(comparison.by_method) > 1)
        yield Table(f"Repeated sources{named}", *tables.scatter_table(part.scatter), _ABOUT_SCATTER)
        yield Table(f"Directions{named}", *tables.source_table(part.names, part.entries), _ABOUT_SOURCES)


def _dates_and_tables(entries: Sequence[Entry]) -> Table:
    """A row for the runs of one day that share a calibration table."""
    groups: dict[tuple[str, str], dict[int, Entry]] = {}
    for run, entry in enumerate(entries, 1):
        if entry.created or entry.table:
            groups.setdefault((entry.created[:10], entry.table.checksum if entry.table else ""), {})[run] = (
                entry
            )
    rows = []
    for (day, _), group in groups.items():
        times = sorted(entry.created[11:16] for entry in group.values())
        when = f"{day} {' to '.join(dict.fromkeys([times[0], times[-1]]))} UTC" if day else ""
        rows.append([tables.numbers_text(list(group)), when, _table_text(next(iter(group.values())).table)])
    return Table("Dates and calibration tables", ["runs", "started", "table"], rows)


def _table_text(table: UsedTable | None) -> str:
    if table is None:
        return "none"
    try:
        return f"{table.name}, measured {CalibrationTable.load(table.path).created:%Y-%m-%d %H:%M %Z}"
    except InputError:
        return f"{table.name}, which cannot be read"


def _curve_panels(comparison: Comparison) -> list[Panel]:
    by, curves = comparison.by, comparison.curves
    if not (by and curves):
        return []
    legend_inches = _LEGEND_ROW_INCHES * curve_plots.legend_rows(curves)
    shape = replace(_HALF, height=_HALF.height + legend_inches, top=0.15 + legend_inches, bottom=0.7)
    return [
        replace(
            Panel.drawn(
                f"{title} against {curve_plots.subject(by)}",
                about,
                shape,
                partial(curve_plots.draw_curves, curves=curves, by=by, quantity=quantity),
            ),
            shows_trust=True,
        )
        for quantity, (title, about) in _CURVE_PANELS.items()
        if any(getattr(point, quantity) is not None for curve in curves for point in curve.points)
    ]


def _panels(comparison: Comparison) -> list[Panel]:
    panels = []
    if points := plots.points_of(comparison.entries):
        about = (
            "Each source that has a truth. If the stated ± is right, about two errors in three lie below it."
        )
        by_truth = partial(plots.draw_error_against_truth, points=points)
        by_run = partial(plots.draw_error_of_each_run, points=points, runs=len(comparison.entries))
        panels.append(Panel.drawn("Error against truth", about, _HALF, by_truth))
        panels.append(Panel.drawn("Error of each run", "Runs are numbered as in the table.", _HALF, by_run))
    if comparison.scatter:
        about = (
            "In the order of the table of repeated sources. Errors that repeat, such as those of the calibration "
            "and the room, are not in the scatter. So it may lie well below the stated ±."
        )
        draw = partial(plots.draw_scatter, scatter=comparison.scatter)
        panels.append(Panel.drawn("Scatter and stated error", about, _HALF, draw))
    return panels
