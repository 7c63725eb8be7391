"""Plots of how well the sources explain the captures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fahad_hil.arguments import checked
from fahad_hil.estimation import Diagnostics, Observations, Result, diagnostics
from fahad_hil.numerics.arrays import Real
from fahad_hil.report.plots.style import BLUE, GREY, INK, ORANGE, RED, add_legend, decibels, label_axes

MOST_POINTS = 400
_MOST_MARKED_POINTS = 130  # more markers would merge into a line
_MOST_EIGENVALUES = 100
_DEPTH_DB = 120  # below the largest value; noise-free data would otherwise reach down to rounding errors


@checked
def plot_captures(ax: Axes, observations: Observations, result: Result) -> None:
    """Each capture's level, what the sources leave of it, and the noise where that was measured."""
    draw_captures(ax, observations, diagnostics(observations, result))


@checked
def plot_eigenvalues(ax: Axes, observations: Observations, result: Result) -> None:
    """The largest eigenvalues of the captures' covariance, with one marked for each source."""
    draw_eigenvalues(ax, observations, diagnostics(observations, result), len(result.sources))


def draw_captures(ax: Axes, observations: Observations, fit: Diagnostics, row_name: str = "capture") -> None:
    top = fit.level.max()
    traces = (
        (fit.level, BLUE, "level"),
        (fit.residual, ORANGE, "residual"),
        (_noise_of(observations), INK, "noise"),
    )
    starts = np.unique(np.linspace(0, len(fit.level), MOST_POINTS, endpoint=False).astype(int))
    counts = np.diff(starts, append=len(fit.level))
    for power, colour, label in traces:
        if power is None:
            continue
        low, total, high = (how.reduceat(power / top, starts) for how in (np.minimum, np.add, np.maximum))
        style = ".-" if len(starts) < _MOST_MARKED_POINTS else "-"
        if label == "noise":
            style = "--"
        mean_db = decibels(total / counts, -_DEPTH_DB)
        ax.plot(starts, mean_db, style, color=colour, linewidth=0.9, markersize=4, label=label)
        if counts.max() > 1 and label != "noise":  # the band keeps a single outlier visible
            band = decibels([low, high], -_DEPTH_DB)
            ax.fill_between(starts, band[0], band[1], color=colour, alpha=0.25, linewidth=0)
    label_axes(ax, "antenna position" if observations.combiner is None else row_name, "power (dB)")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5]))
    ax.locator_params(axis="y", nbins=6)
    add_legend(ax)


def draw_eigenvalues(ax: Axes, observations: Observations, fit: Diagnostics, sources: int) -> None:
    level_db = decibels(fit.eigenvalues[:_MOST_EIGENVALUES], -_DEPTH_DB)
    numbers = np.arange(1, len(level_db) + 1)
    for part, colour, label in (
        (slice(sources), RED, "sources"),
        (slice(sources, None), GREY, "others"),
    ):
        if len(numbers[part]):
            size = 6 if len(numbers) < 30 else 3.5
            ax.plot(numbers[part], level_db[part], "o", color=colour, markersize=size, label=label)
    noise = _noise_of(observations)
    if noise is not None:
        # Whitened, the eigenvalues add up to the captures' power, in which noise counts 1 for each capture.
        floor = fit.eigenvalues.mean() / np.mean(fit.level / noise)
        floor_db = float(decibels(floor, -_DEPTH_DB))
        ax.axhline(floor_db, color=INK, linestyle="--", linewidth=0.9, label="noise")
    label_axes(ax, "eigenvalue", "power (dB)")
    bottom_db = min(ax.get_ylim()[0], -10)
    ax.set(xlim=(0.4 - 0.01 * len(numbers), 1.01 * len(numbers) + 0.6), ylim=(bottom_db, -0.06 * bottom_db))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    ax.locator_params(axis="y", nbins=6)
    add_legend(ax)


def _noise_of(observations: Observations) -> Real | None:
    noise = observations.noise_power
    return noise if noise is not None and len(noise) == observations.captures and noise.all() else None
