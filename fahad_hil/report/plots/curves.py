"""Plots of errors against one setting, as a paper shows them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from fahad_hil.bench.overrides import value_text
from fahad_hil.comparisons.curves import SNR, Curve
from fahad_hil.numerics.arrays import Real
from fahad_hil.report.plots.style import BLUE, INK, ORANGE, RED, label_axes

#: The attributes of a point that can be drawn, with their names.
QUANTITIES = {
    "rms_error_deg": "rms error (°)",
    "median_error_deg": "median error (°)",
    "bias_deg": "bias (°)",
    "trusted_share": "trusted runs (%)",
}
# A key's name in a title, its axis's label, and the unit that its values are divided by.
_AXES = {
    SNR: ("SNR", "measured SNR (dB)", 1.0),
    "source.power_dbm": ("power", "generator power (dBm)", 1.0),
    "receiver.power_dbm": ("power", "analyser power (dBm)", 1.0),
    "measurement.stops": ("stops", "stops, K", 1.0),
    "measurement.combiners": ("combiners", "combiners at each stop, T", 1.0),
    "measurement.angles_deg": ("angle", "turntable angle (°)", 1.0),
    "measurement.protocol": ("protocol", "protocol", 1.0),
    "receiver.samples": ("samples", "samples in a capture", 1.0),
    "frequency_hz": ("frequency", "frequency (GHz)", 1e9),
}
_COLOURS = (BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", INK)  # told apart with any colour vision
_MARKERS = "os^Dv"  # and these in print
_LEGEND_CHARACTERS = 60  # that fit across a column of a journal
_HANDLE_CHARACTERS = 6
_MOST_TICKS = 9
_DASHED = (0, (4, 2))


def subject(by: str) -> str:
    return _AXES[by][0] if by in _AXES else by


def legend_rows(curves: Sequence[Curve]) -> int:
    """The most that the legend above a plot can have."""
    labels = [*(curve.label for curve in curves), "Cramér-Rao bound", "not all trusted"]
    return -(-len(labels) // _columns(labels))


def draw_curves(ax: Axes, curves: Sequence[Curve], by: str, quantity: str) -> None:
    """A hollow marker holds untrusted runs. The bound is dashed, once for the methods that share it."""
    places, is_numeric = _lay_out(ax, curves, by)
    is_share = quantity == "trusted_share"
    handles, bounded, any_untrusted = [], set(), False
    for number, (curve, style) in enumerate(zip(curves, _styles(curves), strict=True)):
        x = np.array([places[value_text(point.value)] for point in curve.points])
        if not is_numeric:
            x += 0.5 * ((number + 0.5) / len(curves) - 0.5)
        y = _column(curve, quantity) * (100 if is_share else 1)
        colour = style["color"]
        edge = "white" if len({each.method for each in curves}) > 1 else colour  # shows one marker on another
        label = curve.label or QUANTITIES[quantity].partition(" (")[0]
        handles += ax.plot(
            x, y, linestyle="-" if is_numeric else "none", label=label, markeredgecolor=edge, **style
        )
        hollow = (_column(curve, "trusted_share") < 1) & np.isfinite(y) & (not is_share)
        ax.plot(x[hollow], y[hollow], linestyle="none", markerfacecolor="white", **style)
        any_untrusted |= bool(hollow.any())
        bound = _column(curve, "bound_deg")
        if quantity == "rms_error_deg" and np.isfinite(bound).any() and repr(curve.settings) not in bounded:
            bounded.add(repr(curve.settings))
            if is_numeric and len(x) > 1:
                ax.plot(x, bound, color=colour, linestyle=_DASHED, linewidth=0.8)
            else:
                ax.hlines(bound, x - 0.15, x + 0.15, color=colour, linestyle=_DASHED, linewidth=0.8)
    if bounded:
        handles.append(Line2D([], [], color=INK, linestyle=_DASHED, linewidth=0.8, label="Cramér-Rao bound"))
    if any_untrusted:
        hollow_style: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": "none"}
        handles.append(Line2D([], [], color=INK, label="not all trusted", **hollow_style))
    label_axes(ax, _AXES[by][1] if by in _AXES else by, QUANTITIES[quantity])
    if is_share:
        ax.set_ylim(-3, 103)
    else:
        _logarithmic(ax)
    if len(handles) > 1:
        _add_legend(ax, handles)


def _styles(curves: Sequence[Curve]) -> Iterator[dict[str, Any]]:
    """With several settings and methods, the colour tells the setting and the marker the method.

    Methods often agree, so each has a smaller marker than the one that it would hide.
    """
    settings = list(dict.fromkeys(repr(curve.settings) for curve in curves))
    methods = list(dict.fromkeys(curve.method for curve in curves))
    for number, curve in enumerate(curves):
        method = methods.index(curve.method)
        colour = settings.index(repr(curve.settings)) if len(settings) > 1 else number
        marker = method if len(methods) > 1 else number
        yield {
            "color": _COLOURS[colour % len(_COLOURS)],
            "marker": _MARKERS[marker % len(_MARKERS)],
            "markersize": rcParams["lines.markersize"] * (1 + 0.8 * (1 - (method + 1) / len(methods))),
            "markeredgewidth": 0.8,
            "clip_on": False,
            "zorder": 3,
        }


def _column(curve: Curve, quantity: str) -> Real:
    """NaN where a point has none."""
    return np.array([getattr(point, quantity) for point in curve.points], float)


def _lay_out(ax: Axes, curves: Sequence[Curve], by: str) -> tuple[dict[str, float], bool]:
    """Set up the x axis. Returns each value's place by its text, and whether the values are numbers."""
    values = {value_text(point.value): point.value for curve in curves for point in curve.points}
    if not all(type(value) in (int, float) for value in values.values()):
        is_crowded = sum(map(len, values)) > _LEGEND_CHARACTERS * 2 / 3
        slant: dict[str, Any] = {"rotation": 15, "ha": "right"} if is_crowded else {}
        ax.set_xticks(range(len(values)), list(values), parse_math=False, **slant)
        ax.set_xlim(-0.5, len(values) - 0.5)
        return {text: float(place) for place, text in enumerate(values)}, False
    places = {text: value / (_AXES[by][2] if by in _AXES else 1) for text, value in values.items()}
    rising = np.sort(list(places.values()))
    has_few = len(rising) <= _MOST_TICKS and by != SNR
    if has_few and _is_geometric(rising):
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set_xticks(rising, [f"{place:g}" for place in rising])
    elif has_few and len(set(np.diff(rising).round(9))) <= 1:
        ax.set_xticks(rising)
    else:
        is_whole = all(isinstance(value, int) for value in values.values())
        ax.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS - 1, steps=[1, 2, 5, 10], integer=is_whole))
    return places, True


def _is_geometric(rising: Real) -> bool:
    """Whether the values lie more evenly on a logarithmic axis."""
    if len(rising) < 3 or rising[0] <= 0:
        return False
    steps, ratios = np.diff(rising), np.diff(np.log(rising))
    return bool(ratios.max() * steps.min() < steps.max() * ratios.min())


def _logarithmic(ax: Axes) -> None:
    if not ax.dataLim.y1 > 0:
        return
    ax.set_yscale("log", nonpositive="mask")
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def _columns(labels: Sequence[str]) -> int:
    return max(_LEGEND_CHARACTERS // (max(map(len, labels)) + _HANDLE_CHARACTERS), 1)


def _add_legend(ax: Axes, handles: list[Line2D]) -> None:
    """Above the plot, where it hides no data."""
    labels = [str(handle.get_label()) for handle in handles]
    legend = ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1.02),
        ncols=_columns(labels),
        fontsize="small",
        frameon=False,
        borderaxespad=0,
        borderpad=0.1,
        labelspacing=0.3,
        handletextpad=0.5,
        columnspacing=1.2,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # a label may hold a file's name
