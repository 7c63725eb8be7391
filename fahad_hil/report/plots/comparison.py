"""Plots of a comparison: errors against the truth, and scatter beside the stated error bars."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.statistics import Scatter
from fahad_hil.report.plots.style import BLUE, GREY, INK, ORANGE, RED, add_legend, label_axes

_WIDEST_LINEAR_RANGE = 30  # times the typical error; beyond it, one stray would flatten all the others
_LEAST_DEG = 1e-4  # a logarithmic axis has no place for 0


class Point(NamedTuple):
    """One source that has a truth."""

    run: int
    true_deg: float  # θ, or the angle from broadside
    on_line: bool
    error_deg: float
    std_deg: float
    trusted: bool


def points_of(entries: Sequence[Entry]) -> list[Point]:
    points = []
    for run, entry in enumerate(entries, 1):
        for _, source, match, _ in entry.sources:
            if match:
                on_line = match.true_angle_deg is not None
                true_deg = abs(match.true_theta_deg) if match.true_angle_deg is None else match.true_angle_deg
                points.append(
                    Point(run, true_deg, on_line, match.error_deg, source.std_deg, entry.is_trusted)
                )
    return points


def draw_error_against_truth(ax: Axes, points: Sequence[Point]) -> None:
    names = {"true angle from broadside" if point.on_line else "true θ" for point in points}
    _draw_errors(ax, [point.true_deg for point in points], points, f"{', or '.join(sorted(names))} (°)")


def draw_error_of_each_run(ax: Axes, points: Sequence[Point], runs: int) -> None:
    _draw_errors(ax, [point.run for point in points], points, "run")
    _number_along(ax, runs)


def draw_scatter(ax: Axes, scatter: Sequence[Scatter]) -> None:
    bars = {
        "scatter": (BLUE, [row.scatter_deg for row in scatter]),
        "stated ±": (GREY, [row.std_deg for row in scatter]),
    }
    if any(row.rms_error_deg is not None for row in scatter):
        bars["rms error"] = ORANGE, [row.rms_error_deg or 0 for row in scatter]
    width = 0.8 / len(bars)
    for index, (label, (colour, heights)) in enumerate(bars.items()):
        places = np.arange(1, len(scatter) + 1) + (index - (len(bars) - 1) / 2) * width
        ax.bar(places, heights, width, color=colour, label=label)
    label_axes(ax, "repeated source", "angle (°)")
    _number_along(ax, len(scatter))
    add_legend(ax)


def _draw_errors(ax: Axes, places: Sequence[float], points: Sequence[Point], x_label: str) -> None:
    x = np.array(places)
    errors_deg, bars_deg = np.maximum([(point.error_deg, point.std_deg) for point in points], _LEAST_DEG).T
    trusted = np.array([point.trusted for point in points])
    for chosen, marker, colour, label in ((trusted, "o", BLUE, "error"), (~trusted, "x", RED, "not trusted")):
        if chosen.any():
            ax.plot(x[chosen], errors_deg[chosen], marker, color=colour, markersize=5, label=label, zorder=3)
    ax.plot(x, bars_deg, "_", color=INK, markersize=10, label="stated ±")
    label_axes(ax, x_label, "error (°)")
    highest = max(errors_deg.max(), bars_deg.max())
    if highest > _WIDEST_LINEAR_RANGE * np.percentile(np.maximum(errors_deg, bars_deg), 25):
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator())
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_ylim(0, 1.1 * highest)
    add_legend(ax)


def _number_along(ax: Axes, count: int) -> None:
    ax.set_xlim(0.4, count + 0.6)
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 5], min_n_ticks=1))
