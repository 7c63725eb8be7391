"""Plots of a sweep along its delay axis."""

import numpy as np
from matplotlib.axes import Axes

from fahad_hil.arguments import checked
from fahad_hil.estimation import Observations, Result
from fahad_hil.estimation.analysis import Analysis
from fahad_hil.estimation.inspection import Inspection
from fahad_hil.estimation.sweeps.views import DelayViews
from fahad_hil.numerics.arrays import Real
from fahad_hil.report.plots import style
from fahad_hil.report.plots.directions import SPECTRUM_COLOURS, mark_sources
from fahad_hil.report.plots.style import BLUE, INK, ORANGE

AXES = ("x", "y")
_MAP_DEPTH_DB = 40
_PROFILE_DEPTH_DB = 100
_WORTH_SHOWING = (4.0, 1e-4)  # a delay is shown if it is this far above the noise, and above the strongest


@checked
def plot_delay_profile(ax: Axes, observations: Observations, result: Result) -> None:
    """A sweep's mean power at each delay, what the paths leave of it, and the paths."""
    draw_delay_profile(ax, Inspection(Analysis(observations, result)).delay_views, result)


@checked
def plot_angle_delay(ax: Axes, observations: Observations, result: Result, axis: str = "x") -> None:
    """A sweep's power against delay and the angle towards `axis`, "x" or "y", with the paths."""
    style.check_part(axis, AXES)
    views = Inspection(Analysis(observations, result)).delay_views
    maps = views.angle_delay_maps()
    number = min(AXES.index(axis), len(maps) - 1)  # a line of antennas has only its own axis
    draw_angle_delay(ax, views, result, number, maps[number])


def draw_delay_profile(ax: Axes, views: DelayViews, result: Result) -> None:
    measured, left, noise = views.profiles
    delays_ns, top = 1e9 * views.delays_s, measured.max() + 1e-30
    measured_db = style.decibels(measured / top, -_PROFILE_DEPTH_DB)
    ax.set_xlim(_shown_ns(views, result))
    ax.plot(delays_ns, measured_db, color=BLUE, linewidth=1.1, label="measured")
    if len(views.fit):
        ax.plot(
            delays_ns,
            style.decibels(left / top, -_PROFILE_DEPTH_DB),
            color=ORANGE,
            linewidth=0.9,
            label="residual",
        )
        found_ns = _delays_ns(result)
        mark_sources(
            ax, result.sources, np.column_stack([found_ns, np.interp(found_ns, delays_ns, measured_db)])
        )
    noise_db = float(style.decibels(noise / top, -_PROFILE_DEPTH_DB))
    ax.axhline(noise_db, color=INK, linestyle="--", linewidth=0.9, label="noise")
    style.label_axes(ax, "delay (ns)", "power (dB)")
    ax.set_ylim(noise_db - 5, 4 - 0.1 * noise_db)
    style.add_legend(ax, marker_scale=0.6)


def draw_angle_delay(
    ax: Axes, views: DelayViews, result: Result, axis: int, shown: tuple[Real, Real]
) -> None:
    cosines, power = shown
    level_db = style.decibels(power / (power.max() + 1e-30), -_MAP_DEPTH_DB)
    delays_ns, (first_ns, last_ns) = 1e9 * views.delays_s, _shown_ns(views, result)
    inside = slice(
        max(int(np.searchsorted(delays_ns, first_ns)) - 1, 0), np.searchsorted(delays_ns, last_ns) + 1
    )
    colours = ax.pcolormesh(
        delays_ns[inside],
        np.degrees(np.arcsin(cosines)),
        level_db[:, inside],
        shading="gouraud",
        cmap=SPECTRUM_COLOURS,
        vmin=-_MAP_DEPTH_DB,
        vmax=0,
        rasterized=True,
    )
    on_line = views.fit.model.manifold.line is not None
    label = "from broadside (°)" if on_line else f"towards +{AXES[axis]}, asin {'uv'[axis]} (°)"
    ax.set(
        xlabel="delay (ns)", ylabel=label, xlim=(first_ns, last_ns), ylim=(-90, 90), yticks=range(-90, 91, 30)
    )
    if len(views.fit):
        places = np.array(
            [each.angle_deg if on_line else (each.u, each.v)[axis] for each in result.sources], float
        )
        angles_deg = places if on_line else np.degrees(np.arcsin(np.clip(places, -1, 1)))
        if np.isfinite(places).all():  # an angle along the stage has no place on the other axis
            mark_sources(ax, result.sources, np.column_stack([_delays_ns(result), angles_deg]))
    style.add_colour_bar(ax, colours, "power (dB)")


def _delays_ns(result: Result) -> Real:
    return np.array([1e9 * source.delay_s for source in result.sources if source.delay_s is not None])


def _shown_ns(views: DelayViews, result: Result) -> tuple[float, float]:
    """The part of the delay axis that holds the signal, with a margin."""
    measured, _, noise = views.profiles
    delays_ns = 1e9 * views.delays_s
    over_noise, of_strongest = _WORTH_SHOWING
    held_ns = np.append(
        delays_ns[measured > max(over_noise * noise, of_strongest * measured.max())], _delays_ns(result)
    )
    if not len(held_ns):
        return 0.0, float(delays_ns[-1])
    margin_ns = 0.1 * np.ptp(held_ns) + 6 * delays_ns[1]
    return max(held_ns.min() - margin_ns, 0.0), min(held_ns.max() + margin_ns, delays_ns[-1] + delays_ns[1])
