"""Plots of a calibration: each element's errors and response, the held-out captures, and the scan's paths."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from fahad_hil.arguments import checked
from fahad_hil.calibration.scan.summary import ScanSummary
from fahad_hil.calibration.solution import MeasuredNetwork, StateErrors, solve
from fahad_hil.calibration.verification import Verification
from fahad_hil.errors import InputError
from fahad_hil.numerics.arrays import Real
from fahad_hil.recording.reader import Recording
from fahad_hil.report.plots import style
from fahad_hil.report.plots.style import BLUE, GREY, INK, ORANGE

UNITS = {"phase": "°", "gain": "dB"}
_FINEST = {"phase": 1.0, "gain": 0.2}  # no scale is finer, or rounding errors would fill it
_DIRECT_PATH_AREA = 400  # of a dot, in points²; an echo's goes with its amplitude


@checked
def plot_calibration(
    ax: Axes, run_dir: PathLike[str] | str, part: str = "phase", after: bool = False
) -> None:
    """The `phase` or `gain` error of each element in each state, before or after the calibration in FILE.run."""
    style.check_part(part, UNITS)
    recording = Recording.open(Path(run_dir))
    network = solve(recording).network
    if network is None:
        raise InputError(f"{run_dir}: no signal came through the network, so there is nothing to plot.")
    errors = errors_of(recording, network, part, after)
    draw_errors(ax, errors, part, colour_limit(errors, part))


def errors_of(recording: Recording, network: MeasuredNetwork, part: str, after: bool) -> Real:
    """Elements × states, NaN for a dead element."""
    errors = network.errors if len(recording.bench.network.codes) > 1 else _of_switches(network)
    if after:
        return errors.after_deg if part == "phase" else errors.after_db
    return errors.before_deg if part == "phase" else errors.before_db


def colour_limit(errors: Real, part: str) -> float:
    """The largest error that the scale must show."""
    return max(float(np.nanmax(abs(errors))), _FINEST[part])


def draw_errors(ax: Axes, errors: Real, part: str, limit: float) -> None:
    elements, states = errors.shape
    label = f"{part} error ({UNITS[part]})"
    if states == 1:
        ax.bar(np.arange(1, elements + 1), errors[:, 0], color=BLUE)
        ax.axhline(0, color=INK, linewidth=0.8)
        style.label_axes(ax, "element", label)
        ax.set(xlim=(0.4, elements + 0.6), ylim=(-1.1 * limit, 1.1 * limit))
        ax.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
        return
    image = ax.imshow(
        errors,
        colormaps["RdBu_r"].with_extremes(bad=GREY),
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(-0.5, states - 0.5, 0.5, elements + 0.5),
    )
    style.add_colour_bar(ax, image, label, ticks=MaxNLocator(6, symmetric=True, steps=[1, 2, 5]))
    for row in np.flatnonzero(np.isnan(errors).all(axis=1)).tolist():
        ax.text((states - 1) / 2, row + 1, "dead", color="white", fontsize="small", ha="center", va="center")
    ax.set(xlabel="state", ylabel="element")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 4, 8]))
    ax.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))


def draw_held_out(ax: Axes, check: Verification) -> None:
    power = np.mean(abs(check.measured) ** 2)
    for expected, colour, label in ((check.before, ORANGE, "before"), (check.after, BLUE, "after")):
        miss_db = style.decibels(abs(check.measured - expected) ** 2 / power, -120)
        ax.plot(miss_db, "o", color=colour, markersize=3.5, label=label)
    noise_db = float(style.decibels(check.noise_power / power, -120))
    ax.axhline(noise_db, color=INK, linestyle="--", linewidth=0.9, label="noise")
    style.label_axes(ax, "held-out capture", "miss (dB)")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5]))
    style.add_legend(ax)


def draw_phase_curves(ax: Axes, codes: list[int | float], network: MeasuredNetwork) -> None:
    order = np.argsort(codes)
    phases_deg = np.unwrap(np.angle(network.gains.on[network.live][:, order], deg=True), period=360)
    ax.plot(np.sort(codes), (phases_deg - phases_deg[:, :1]).T, color=BLUE, linewidth=0.9, alpha=0.6)
    style.label_axes(ax, "code sent", "phase (°)")
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1.5, 3, 4.5, 9]))


def draw_responses(ax: Axes, network: MeasuredNetwork, part: str) -> None:
    """Each working element's phase or gain over the band."""
    band = network.band
    assert band is not None
    curves = (band.phases_deg if part == "phase" else band.levels_db)[network.live]
    ax.plot(np.array(band.frequencies_hz) / 1e9, curves.T, color=BLUE, linewidth=0.9, alpha=0.6)
    style.label_axes(ax, "frequency (GHz)", f"{part} ({UNITS[part]})")
    ax.update_datalim([(band.ends_hz[0] / 1e9, curves.mean() + side * _FINEST[part]) for side in (-1, 1)])
    ax.xaxis.set_major_locator(MaxNLocator(5))


def draw_paths(ax: Axes, scan: ScanSummary) -> None:
    """The source and the fitted echoes in (u, v). A cosine that the motion cannot show is drawn as stated."""
    stated, seen = scan.place.stated[:2], scan.place.seen[:2]
    ax.add_patch(Circle((0, 0), 1, fill=False, color=GREY, linewidth=0.8))
    if len(scan.echoes):
        u, v, level_db = scan.echoes.T
        ax.scatter(u, v, _DIRECT_PATH_AREA * 10 ** (level_db / 20), color=ORANGE, label="echo")
    ax.plot(*np.where(np.isnan(seen), stated, seen), "o", color=BLUE, label="seen")
    if np.isfinite(stated).all():
        ax.plot(*stated, "+", color=INK, markersize=12, label="stated")
    style.label_axes(ax, "u", "v")
    ax.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
    style.add_legend(ax)


def _of_switches(network: MeasuredNetwork) -> StateErrors:
    """The errors of a network of switches. Those after calibration come from each element's held-out captures."""
    check = network.verification
    is_verified = network.live & check.is_on.any(axis=0)
    ratio = (check.measured @ check.is_on) / np.where(is_verified, check.after @ check.is_on, 1)
    left = np.where(is_verified, ratio, np.nan)[:, None]
    return replace(network.errors, after_deg=np.angle(left, deg=True), after_db=20 * np.log10(abs(left)))
