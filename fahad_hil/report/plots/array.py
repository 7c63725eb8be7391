"""Plots of the virtual array: where its antennas stood, and its covariance."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import sparse

from fahad_hil.arguments import checked
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations, virtual_covariance
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.report.plots.style import BLUE, ORANGE, add_colour_bar, add_legend, check_part, label_axes

_MOST_COVARIANCE_ROWS = 256  # any more would blur into one colour
_MOST_DOTS = 10_000
_THIN = 0.02  # of the widest span
_MOST_ELONGATED = 12  # a longer, thinner array is stretched, or its rows would merge


@checked
def plot_virtual_array(ax: Axes, observations: Observations) -> None:
    """Every place that an antenna visited, with the real array marked at its first stop. See `shown_axes`."""
    in_metres = np.ptp(observations.positions_m, axis=0).max() > 3
    unit, positions = ("m", observations.positions_m) if in_metres else ("mm", 1e3 * observations.positions_m)
    axes = shown_axes(observations)
    positions = positions[:, axes]
    span = np.ptp(positions, axis=0)
    shown = _thinned(positions)
    size = float(np.clip(3000 / len(shown), 1.5, 30))
    if has_heights(observations):
        dots = ax.scatter(shown[:, 0], shown[:, 1], size, shown[:, 2], cmap="viridis", linewidths=0)
        add_colour_bar(ax, dots, f"z ({unit})")
    else:
        ax.scatter(shown[:, 0], shown[:, 1], size, BLUE, linewidths=0, label="visited")
    if observations.element_index is not None:
        first = np.unique(observations.element_index, return_index=True)[1]
        if 2 * len(first) <= len(positions):
            x, y = positions[first, :2].T
            ax.scatter(x, y, max(1.6 * size, 14), ORANGE, marker="s", linewidths=0, label="at the first stop")
    label_axes(ax, *(f"{'xyz'[axis]} ({unit})" for axis in axes[:2]))
    narrow, wide = np.sort(span[:2])
    if wide < _MOST_ELONGATED * narrow or narrow < 1e-4 * wide:
        ax.set_aspect("equal", adjustable="datalim")
    ax.locator_params(nbins=6)
    add_legend(ax, marker_scale=max(1.0, 3 / size**0.5))


def shown_axes(observations: Observations) -> list[int]:
    """Rightwards, upwards and towards the viewer: x, y and z, unless z would show a flat array edge on."""
    span = np.ptp(observations.positions_m, axis=0)
    is_thin = span <= _THIN * span.max()
    if is_thin.sum() != 1 or is_thin[2]:
        return [0, 1, 2]
    return [1, 2, 0] if is_thin[0] else [2, 0, 1]


def has_heights(observations: Observations) -> bool:
    span = np.ptp(observations.positions_m, axis=0)
    return bool(span[shown_axes(observations)[2]] > _THIN * span.max())


@checked
def plot_covariance(
    ax: Axes, observations: Observations, part: str = "magnitude", reconstruction: str = "least-squares"
) -> None:
    """The `magnitude` or `phase` of the virtual array's covariance, for up to its first 256 positions."""
    check_part(part, ("magnitude", "phase"))
    covariance = shown_covariance(observations, reconstruction)
    if covariance is None:
        raise InputError(
            "These captures do not determine the virtual array's covariance. "
            "A pairwise, orthogonal or switched run does."
        )
    draw_covariance(ax, covariance, part)


def shown_covariance(observations: Observations, reconstruction: str) -> Complex | None:
    """The covariance of the first positions, if there is one. That of the rest is never formed."""
    if observations.captures < len(observations.positions_m):
        return None
    if len(observations.positions_m) <= _MOST_COVARIANCE_ROWS:
        return virtual_covariance(observations, reconstruction)
    corner = _first_positions(observations)
    return None if corner is None else virtual_covariance(corner, reconstruction)


def draw_covariance(ax: Axes, covariance: Complex, part: str) -> None:
    if part == "magnitude":
        values = abs(covariance) / max(abs(covariance).max(), 1e-300)
        image = ax.imshow(values, "viridis", vmin=0, vmax=1, interpolation="nearest", origin="upper")
        add_colour_bar(ax, image, "magnitude, of the largest")
    else:
        values = np.degrees(np.angle(covariance))
        image = ax.imshow(values, "twilight", vmin=-180, vmax=180, interpolation="nearest", origin="upper")
        add_colour_bar(ax, image, "phase (°)", ticks=range(-180, 181, 90))
    ax.set(xlabel="position", ylabel="position")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))


def _thinned(positions: Real) -> Real:
    """One position of each crowd that would be drawn as one dot anyway."""
    if len(positions) <= _MOST_DOTS:
        return positions
    flat = positions[:, :2] - positions[:, :2].min(axis=0)
    cells = np.rint(flat / np.maximum(flat.max(axis=0), 1e-300) * 200).astype(int)
    return positions[np.unique(cells @ [1000, 1], return_index=True)[1]]


def _first_positions(observations: Observations) -> Observations | None:
    """The captures that hear only the first positions, with those positions."""
    size, combiner = len(observations.positions_m), observations.combiner
    if combiner is None or combiner.shape[0] != observations.captures:
        combiner = sparse.eye_array(size)
    gains = sparse.csr_array(combiner)
    rows = np.flatnonzero(abs(gains[:, _MOST_COVARIANCE_ROWS:]).sum(axis=1) == 0)
    heard = np.unique(gains[rows].indices)
    if len(heard) < 2:
        return None
    snapshots, covariance, noise = observations.snapshots, observations.covariance, observations.noise_power
    return replace(
        observations,
        positions_m=observations.positions_m[heard],
        combiner=gains[rows][:, heard],
        snapshots=None if snapshots is None else snapshots[rows],
        covariance=covariance[np.ix_(rows, rows)] if snapshots is None and covariance is not None else None,
        noise_power=noise[rows] if noise is not None and len(noise) == observations.captures else None,
        element_index=None,
        attitudes_deg=None,
    )
