"""Each study's figure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from fahad_hil.bench.messages import counted
from fahad_hil.monte_carlo import charts
from fahad_hil.monte_carlo.catalogue import STUDIES, Curve, Study
from fahad_hil.monte_carlo.outcomes import Records
from fahad_hil.monte_carlo.scoring import paper_angles_deg
from fahad_hil.monte_carlo.tables import Row

_LEGEND_INCHES, _ROW_INCHES, _TITLE_INCHES = 2.7, 3.9, 0.8
_PAPER_ROW_INCHES, _PAPER_TITLE_INCHES = 2.6, 0.8
_THREE_PANELS = (4.1, 4.1, 4.1)

#: From a number of rows and the panels' widths on a screen, a figure and its rows. Each ends with a legend's panel.
Layout = Callable[[int, Sequence[float]], tuple[Figure, list[list[Axes]]]]


def picture(name: str, rows: list[Row], records: Records, seed: int, page: Layout) -> Figure:
    study = STUDIES[name]
    own = {"scatter": _scatter, "alpha": _alpha, "architectures": _architectures, "runtime": _runtime}
    figure = own.get(name, _sweeps)(study, rows, records, page)
    add_title(figure, study.title, study.settings, len(records), seed)
    return figure


def add_title(figure: Figure, title: str, settings: str, trials: int, seed: int) -> None:
    figure.suptitle(
        f"{title}: {counted(trials, 'trial')}, seed {seed}\n{settings}", linespacing=1.5, wrap=True
    )


def screen_page(rows: int, panel_inches: Sequence[float]) -> tuple[Figure, list[list[Axes]]]:
    """The layout for a screen, with each legend beside its row."""
    widths = [*panel_inches, _LEGEND_INCHES]
    figure = Figure((sum(widths), rows * _ROW_INCHES + _TITLE_INCHES), dpi=120)
    grid = figure.subplots(
        rows, len(widths), width_ratios=widths, squeeze=False, gridspec_kw={"hspace": 0.08}
    )
    figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.08)
    return figure, grid.tolist()


def paper_page(
    rows: int, panel_inches: Sequence[float], *, width_inches: float
) -> tuple[Figure, list[list[Axes]]]:
    """The layout for a journal, with each legend under its row."""
    figure = Figure((width_inches, rows * _PAPER_ROW_INCHES + _PAPER_TITLE_INCHES), layout="constrained")
    # A legend hangs from a panel of almost no height, so the layout gives it just the room that it needs.
    places = figure.add_gridspec(2 * rows, len(panel_inches), height_ratios=[1, 0.001] * rows)
    grid = []
    for row in range(0, 2 * rows, 2):
        panels = [figure.add_subplot(places[row, column]) for column in range(len(panel_inches))]
        grid.append([*panels, figure.add_subplot(places[row + 1, :])])
    return figure, grid


def _sweeps(study: Study, rows: list[Row], records: Records, page: Layout) -> Figure:
    figure, grid = page(len(study.sweeps), _THREE_PANELS)
    for panels, sweep in zip(grid, study.sweeps, strict=True):
        own = [row for row in rows if row["setting"] == sweep.setting]
        charts.draw_scores(panels, sweep, own, joined=not isinstance(sweep.values[0], str))
    return figure


def _architectures(study: Study, rows: list[Row], records: Records, page: Layout) -> Figure:
    figure, (top, bottom) = page(2, _THREE_PANELS)
    (sweep,) = study.sweeps
    charts.draw_scores(top, sweep, rows)
    costs = [row for row in rows if row["value"] == sweep.values[0]]
    titles = {"moves": "Moves of the stage", "captures": "Captures", "chains": "Receiver chains"}
    for panel, (cost, title) in zip(bottom, titles.items(), strict=False):
        bars = panel.barh(range(len(costs)), [row[cost] for row in costs], color=charts.COLOURS)
        panel.bar_label(bars, fmt="{:,.0f}", padding=3)
        panel.set(title=title, xticks=[], yticks=[])
        panel.invert_yaxis()
        panel.margins(x=0.15)
        panel.spines[["top", "right", "bottom"]].set_visible(False)
    charts.draw_legend(bottom[-1], {row["curve"]: bar for row, bar in zip(costs, bars, strict=True)})
    return figure


def _runtime(study: Study, rows: list[Row], records: Records, page: Layout) -> Figure:
    figure, (top, bottom) = page(2, _THREE_PANELS)
    place = top[0].get_gridspec()
    assert place is not None
    for panel in top[:-1]:
        panel.remove()
    panel = figure.add_subplot(place[0, : len(_THREE_PANELS)])
    entries: dict[str, Artist] = {}
    for shift, column, colour, label in (
        (-0.2, "seconds", charts.COLOURS[0], "here, on one core"),
        (0.2, "paper_seconds", "0.7", "the paper, in MATLAB\non another machine"),
    ):
        timed = {index + shift: 1e3 * row[column] for index, row in enumerate(rows) if row[column]}
        bars = panel.bar(list(timed), list(timed.values()), 0.38, color=colour)
        panel.bar_label(bars, fmt="{:,.0f}", padding=2)
        entries[label] = bars[0]
    methods = tuple(row["value"] for row in rows)
    labels = [f"{row['value']}\n{row['captures']:,} × {row['chains']}" for row in rows]
    panel.set_xticks(range(len(rows)), labels)
    panel.set(title="Median CPU time", ylabel="Time (ms)")
    panel.set_xlabel("Method, with its captures × receiver chains")
    charts.use_log_scale(panel)
    panel.set_ylim(1, 2 * panel.get_ylim()[1])
    charts.tidy(panel)
    charts.draw_legend(top[-1], entries)
    (sweep,) = study.sweeps
    measured = Curve(rows[0]["curve"], sweep.curves[0].setup, bound="Cramér-Rao bound")
    charts.draw_scores(bottom, replace(sweep, values=methods, curves=(measured,)), rows, joined=False)
    return figure


def _alpha(study: Study, rows: list[Row], records: Records, page: Layout) -> Figure:
    figure, ((panel, legend_panel),) = page(1, [7.0])
    (sweep,) = study.sweeps
    entries: dict[str, Artist] = {}
    for index, curve in enumerate(sweep.curves):
        own = [row for row in rows if row["curve"] == curve.label]
        errors = [row["nse"] for row in own]
        (entries[curve.label],) = panel.plot(sweep.values, errors, **charts.curve_style(index))
    label, bounds = f"Cramér-Rao bound, K = {curve.setup.stops}", [row["bound_nse"] for row in own]
    (entries[label],) = panel.plot(sweep.values, bounds, "k--", linewidth=1.1)
    panel.set_ylabel("Mean NSE against the\ncovariance without noise")
    charts.label_setting(panel, sweep)
    charts.use_log_scale(panel)
    charts.draw_legend(legend_panel, entries)
    return figure


def _scatter(study: Study, rows: list[Row], records: Records, page: Layout) -> Figure:
    figure, (top, bottom) = page(2, _THREE_PANELS)
    (sweep,) = study.sweeps
    _draw_estimates(top, sweep.curves, records)
    numbers = tuple(dict.fromkeys(row["value"] for row in rows))
    charts.draw_scores(bottom, replace(sweep, values=numbers), rows, joined=False)
    return figure


def _draw_estimates(panels: Sequence[Axes], curves: Sequence[Curve], records: Records) -> None:
    """Every trial of the paper's method: on the disc, and each angle against its true value."""
    disc, *angle_panels, legend_panel = panels
    true_uv = records["true_uv"][0, 0]
    true_deg = paper_angles_deg(true_uv)
    entries: dict[str, Artist] = {}
    for index, curve in enumerate(curves):
        if curve.method != "fa-had-music":
            continue
        found_uv = records["found_uv"][:, index]
        dots: dict[str, Any] = {
            "color": charts.COLOURS[index],
            "alpha": 0.5,
            "markeredgewidth": 0,
            "zorder": 3 - index / 10,
        }
        (entries[curve.label],) = disc.plot(*found_uv.reshape(-1, 2).T, ".", **dots)
        for panel, true, found in zip(angle_panels, true_deg, paper_angles_deg(found_uv), strict=True):
            panel.plot(np.tile(true, len(found)), found.ravel(), ".", **dots)
    ring: dict[str, Any] = {"markerfacecolor": "none", "markersize": 11, "zorder": 4}
    (entries["truth"],) = disc.plot(*true_uv.T, "ko", **ring)
    for number, uv in enumerate(true_uv, 1):
        disc.annotate(str(number), uv, xytext=(7, 7), textcoords="offset points")
    disc.add_patch(Circle((0, 0), 1, fill=False, color="0.6"))
    disc.set(title="Directions", xlabel="u", ylabel="v")
    disc.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
    charts.tidy(disc)
    ticks = range(-90, 91, 45)
    for panel, true, name in zip(angle_panels, true_deg, "θφ", strict=True):
        panel.axline((0, 0), slope=1, color="0.6", linewidth=1)
        panel.plot(true, true, "ko", **ring)
        panel.set_title(f"{name}, in the paper's range")
        panel.set(xlabel=f"True {name} (°)", ylabel=f"Estimated {name} (°)")
        panel.set(xticks=ticks, yticks=ticks, xlim=(-93, 93), ylim=(-93, 93), aspect="equal")
        charts.tidy(panel)
    charts.draw_legend(legend_panel, entries)
