"""Plots of directions: the whole spectrum, and a close view of one source."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Circle, Ellipse
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from fahad_hil.arguments import checked
from fahad_hil.bench.truth import Direction
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations, Result, Source
from fahad_hil.estimation.analysis import Analysis
from fahad_hil.estimation.inspection import Inspection
from fahad_hil.numerics.arrays import Real
from fahad_hil.report.plots import spectrum_grid, style
from fahad_hil.report.plots.style import BLUE, INK, ORANGE, RED

_ELLIPSE_SIGMAS = float(np.sqrt(-2 * np.log(0.05)))  # holds 95% of a Gaussian in two dimensions
_BAR_SIGMAS = 1.96  # likewise in one
_FARTHEST_TRUTH = 6  # half widths of the 95% region; a view that reached further would shrink it to a dot
_CLOSE_DEG = 6.0  # nor does a close view reach beyond this for it
_SHALLOWEST_DB, _DEEPEST_DB = -3.0, -50.0
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
SPECTRUM_COLOURS = LinearSegmentedColormap.from_list(
    "spectrum", ["#fbfdff", "#cfe6f5", "#7dbbe0", "#2578b8", "#0a2f63"]
)
_HALO = [withStroke(linewidth=3.4, foreground="white")]  # so that a mark shows on a peak and off it
_LABEL_CORNERS = np.array([(10, 8), (-16, 8), (10, -16), (-16, -16)])  # in points
_LABEL_POINTS = 13.0  # the room that a label needs
_ESTIMATE: dict[str, Any] = {
    "markersize": 15,
    "markeredgewidth": 1.4,
    "fillstyle": "none",
    "clip_on": False,
    "path_effects": _HALO,
}
_VIEW: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1.3, "label": "field of view"}
_TRUTH: dict[str, Any] = {
    "linestyle": "",
    "marker": "+",
    "markeredgewidth": 1.6,
    "label": "truth",
    "path_effects": _HALO,
    "zorder": 4,
}


@checked
def plot_spectrum(
    ax: Axes, observations: Observations, result: Result, truth_deg: Sequence[Direction] | None = None
) -> None:
    """The spectrum of the result's method with its sources, and the true (θ, φ) pairs if given.

    It is drawn on the (u, v) disc, or against the angle from broadside where the result has only that.
    """
    draw_spectrum(ax, Inspection(Analysis(observations, result)), truth_deg)


def draw_spectrum(ax: Axes, inspection: Inspection, truth_deg: Sequence[Direction] | None) -> None:
    observations, result = inspection.observations, inspection.result
    line = spectrum_grid.line_of(observations, result)
    truth = spectrum_grid.true_places(truth_deg, line)
    if line is None:
        _draw_disc(ax, style.decibels(spectrum_grid.disc_power(inspection)))
        for source in result.sources:
            place = spectrum_grid.place_of(source)
            ax.add_patch(_ellipse(source, place, fill=False, edgecolor=_colour(source)))
        places = np.reshape([spectrum_grid.place_of(source) for source in result.sources], (-1, 2))
    else:
        angles_deg, power = spectrum_grid.line_power(inspection, line)
        level_db = style.decibels(power, _DEEPEST_DB)
        _draw_cut(ax, angles_deg, level_db)
        found = spectrum_grid.angles_along(result.sources, line)
        for angle_deg, source in zip(found, result.sources, strict=True):
            half_width = _BAR_SIGMAS * source.std_deg
            ax.axvspan(
                angle_deg - half_width,
                angle_deg + half_width,
                color=_colour(source),
                alpha=0.2,
                linewidth=0.8,
            )
        places, truth = (
            np.column_stack([angles, level_db[np.abs(angles_deg - angles[:, None]).argmin(axis=1)]])
            for angles in (found, truth[:, 0])
        )
    if observations.field_of_view_deg is not None:
        _draw_view(ax, observations.field_of_view_deg, line)
    mark_sources(ax, result.sources, places)
    if len(truth):
        ax.plot(*truth.T, color=INK, markersize=8, clip_on=False, **_TRUTH)
    style.add_legend(ax, marker_scale=0.7)


@checked
def plot_source(
    ax: Axes,
    observations: Observations,
    result: Result,
    number: int = 1,
    truth_deg: Sequence[Direction] | None = None,
) -> None:
    """A close view of one source, counted from 1: its 95% region, and any true direction that is near."""
    if not 1 <= number <= len(result.sources):
        raise InputError(
            f"There is no source {number}: the result has {len(result.sources)}, counted from 1."
        )
    source = result.sources[number - 1]
    colour = _colour(source)
    truth = spectrum_grid.true_places(truth_deg, None if source.axis is None else np.array(source.axis))
    offsets = truth - spectrum_grid.place_of(source)
    if source.covariance_uv is None:
        region, close = _BAR_SIGMAS * source.std_deg, _CLOSE_DEG
    else:
        region, close = _ELLIPSE_SIGMAS * np.sqrt(np.diag(source.covariance_uv).max()), np.radians(_CLOSE_DEG)
    region = max(region, 1e-12)
    offsets = offsets[np.abs(offsets).max(axis=1) < np.clip(close, 1.25 * region, _FARTHEST_TRUTH * region)]
    half_width = 1.25 * np.abs(offsets).max(initial=region)
    exponent = min(3 * int(np.floor(np.log10(100 * half_width) / 3)), 0)
    unit = 10.0**exponent
    named = f" × 10{str(-exponent).translate(_RAISED)}" if exponent < 0 else ""
    # One digit, and room for the labels.
    ticks = float(f"{0.75 * half_width / unit:.0e}") * np.array([-1, 0, 1])
    if source.covariance_uv is None:
        ax.errorbar(0, 0, xerr=region / unit, color=colour, capsize=6)
        offsets = np.column_stack([offsets, np.zeros(len(offsets))])
        style.label_axes(ax, f"Δ angle (°){named}", "")
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    else:
        ax.add_patch(_ellipse(source, np.zeros(2), unit, facecolor=(colour, 0.15), edgecolor=colour))
        style.label_axes(ax, f"Δu{named}", f"Δv{named}")
        ax.set_yticks(ticks)
        ax.set_aspect("equal")
    ax.set_xticks(ticks)
    ax.plot(0, 0, "o", color=colour, markersize=4)
    ax.plot(*(offsets.T / unit), color=INK, markersize=10, **_TRUTH)
    ax.set(xlim=(-half_width / unit, half_width / unit), ylim=(-half_width / unit, half_width / unit))


def _colour(source: Source) -> str:
    return ORANGE if source.doubtful else RED


def _ellipse(source: Source, centre: Real, unit: float = 1.0, **options: Any) -> Ellipse:
    variances, axes = np.linalg.eigh(np.array(source.covariance_uv, float))
    minor, major = 2 * _ELLIPSE_SIGMAS * np.sqrt(np.maximum(variances, 0)) / unit
    tilt_deg = np.degrees(np.arctan2(axes[1, 1], axes[0, 1]))
    return Ellipse((centre[0], centre[1]), major, minor, angle=tilt_deg, zorder=3, **options)


def _draw_disc(ax: Axes, level_db: Real) -> None:
    floor_db = float(np.clip(np.floor(np.percentile(level_db, 35)), _DEEPEST_DB, _SHALLOWEST_DB))
    edge = 1 + 1 / (len(level_db) - 1)
    image = ax.imshow(
        level_db,
        cmap=SPECTRUM_COLOURS,
        vmin=floor_db,
        vmax=0,
        extent=(-edge, edge, -edge, edge),
        origin="lower",
        interpolation="bilinear",
    )
    horizon = Circle((0, 0), 1, fill=False, edgecolor=INK, linewidth=0.8, clip_on=False)
    image.set_clip_path(ax.add_patch(horizon))
    for theta_deg in (15, 30, 45, 60):
        radius = np.sin(np.radians(theta_deg))
        ax.add_patch(Circle((0, 0), radius, fill=False, edgecolor=INK, linewidth=0.5, alpha=0.35))
        ax.text(0.01, -radius + 0.01, f"{theta_deg}°", color=INK, fontsize="x-small", va="bottom")
    for phi_deg in (45, 135, -135, -45):
        x, y = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
        text = f"φ = {phi_deg}°".replace("-", "−")
        tilt_deg = -45 * np.sign(x * y)
        ax.text(1.06 * x, 1.06 * y, text, fontsize="small", ha="center", va="center", rotation=tilt_deg)
    spokes = np.radians([0, 45, 90, 135])
    ends = np.array([[-1.0], [1.0]])
    ax.plot(ends * np.cos(spokes), ends * np.sin(spokes), color=INK, linewidth=0.5, alpha=0.2)
    ticks = [-1, -0.5, 0, 0.5, 1]
    ax.set(xlabel="u = sin θ cos φ", ylabel="v = sin θ sin φ", xticks=ticks, yticks=ticks)
    ax.set(xlim=(-1.02, 1.02), ylim=(-1.02, 1.02))
    ax.spines[["top", "right"]].set_visible(False)
    style.add_colour_bar(ax, image, "power (dB)", ticks=MaxNLocator(5, integer=True))


def _draw_view(ax: Axes, limits_deg: Real, line: Real | None) -> None:
    if line is not None:
        ax.vlines(spectrum_grid.view_along(limits_deg, line), *ax.get_ylim(), **_VIEW)
    elif len(outline := spectrum_grid.view_outline(limits_deg)):
        ax.plot(*outline.T, path_effects=_HALO, **_VIEW)


def _draw_cut(ax: Axes, angles_deg: Real, level_db: Real) -> None:
    floor_db = min(float(level_db.min()), _SHALLOWEST_DB)
    ax.plot(angles_deg, level_db, color=BLUE, linewidth=1.3)
    ax.fill_between(angles_deg, 2 * floor_db, level_db, color=BLUE, alpha=0.1, linewidth=0)
    style.label_axes(ax, "angle from broadside (°)", "power (dB)")
    ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5])
    ax.set(xlim=(-90, 90), xticks=range(-90, 91, 30), ylim=(1.04 * floor_db, -0.1 * floor_db))


def _label_offsets(ax: Axes, places: Real) -> list[tuple[float, float]]:
    """In points. Each label takes the first corner of its mark that is inside the axes, and clear of the rest."""
    to_points = 72 / ax.figure.dpi
    marks = ax.transData.transform(places.reshape(-1, 2)) * to_points
    taken, offsets = list(marks), []
    for mark in marks:
        centres = mark + _LABEL_CORNERS + _LABEL_POINTS / 3
        clearance = np.linalg.norm(centres[:, None] - np.array(taken), axis=2).min(axis=1)
        is_inside = np.array([ax.bbox.contains(*centre) for centre in centres / to_points])
        corner = np.argmax(np.minimum(clearance, _LABEL_POINTS) + _LABEL_POINTS * is_inside)
        taken.append(centres[corner])
        offsets.append(tuple(_LABEL_CORNERS[corner]))
    return offsets


def mark_sources(ax: Axes, sources: Sequence[Source], places: Real) -> None:
    doubtful = np.array([source.doubtful for source in sources], bool)
    behind = np.array([(source.theta_deg or 0) > 90 for source in sources], bool)
    for chosen, marker, colour, label in (
        (~doubtful & ~behind, "o", RED, "estimate"),
        (~doubtful & behind, "s", RED, "behind"),
        (doubtful, "D", ORANGE, "doubtful"),
    ):
        if chosen.any():
            ax.plot(*places[chosen].T, marker, color=colour, label=label, zorder=4, **_ESTIMATE)
    offsets = _label_offsets(ax, places)
    for number, (source, place, offset) in enumerate(zip(sources, places, offsets, strict=True), 1):
        ax.annotate(
            str(number),
            place,
            offset,
            textcoords="offset points",
            color=_colour(source),
            fontweight="bold",
            bbox=style.LABEL_BOX,
            zorder=5,
        )
