"""The row of panels that every study of directions shares: three scores against one setting."""

from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from fahad_hil.monte_carlo.catalogue import Sweep
from fahad_hil.monte_carlo.scoring import MISS_DEG
from fahad_hil.monte_carlo.tables import Row

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b5232", "#666666")
_MARKERS = "os^vDP<>"
_SCORES = {
    "rmse_deg": ("The paper's RMSE", "RMSE of θ and φ (°)"),
    "median_deg": ("Median error", "Great-circle error (°)"),
    "miss_rate": ("Miss rate", f"Sources over {MISS_DEG:g}° off (%)"),
}
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def curve_style(index: int) -> dict[str, Any]:
    """Open markers of different shapes, so that curves which coincide all stay visible."""
    return {
        "color": COLOURS[index],
        "marker": _MARKERS[index],
        "markerfacecolor": "none",
    }


def draw_scores(panels: Sequence[Axes], sweep: Sweep, rows: list[Row], *, joined: bool = True) -> None:
    """Three panels, and the legend in a fourth. Names and other unordered settings are not `joined`."""
    *score_panels, legend_panel = panels
    curves: dict[str, Artist] = {}
    bounds: dict[str, Artist] = {}
    for index, curve in enumerate(sweep.curves):
        own = [row for row in rows if row["curve"] == curve.label]
        style = curve_style(index)
        dashed: dict[str, Any] = {"color": COLOURS[index], "linewidth": 1.1, "zorder": 1.9, "linestyle": "--"}
        if not joined:
            style["linestyle"] = "none"
            dashed |= {
                "linestyle": "none",
                "marker": "_",
                "markersize": 3 * rcParams["lines.markersize"],
                "markeredgewidth": 1.3,
            }
        values = [row["value"] for row in own]
        for panel, score in zip(score_panels, _SCORES, strict=True):
            scale = 100 if score == "miss_rate" else 1
            (curves[curve.label],) = panel.plot(values, [scale * row[score] for row in own], **style)
            if curve.bound:
                panel.plot(values, [scale * row[f"bound_{score}"] for row in own], **dashed)
        if curve.bound:
            if curve.bound in bounds:  # one entry stands for those of every colour
                dashed["color"] = "black"
            bounds[curve.bound] = Line2D([], [], **dashed)
    for panel, (score, (title, unit)) in zip(score_panels, _SCORES.items(), strict=True):
        panel.set(title=title, ylabel=unit)
        label_setting(panel, sweep)
        if score == "miss_rate":
            panel.set_yscale("symlog", linthresh=1, linscale=0.4)
            panel.set_ylim(-0.15, 120)
            panel.set_yticks([0, 1, 3, 10, 30, 100])
            panel.yaxis.set_major_formatter(_PLAIN)
        else:
            use_log_scale(panel)
    if _is_under_its_row(legend_panel):  # such panels are narrow, so they share the middle one's label
        for panel in (score_panels[0], score_panels[-1]):
            panel.set_xlabel("")
    draw_legend(legend_panel, curves | bounds)


def label_setting(panel: Axes, sweep: Sweep) -> None:
    if sweep.log:
        panel.set_xscale("log")
        panel.xaxis.set_minor_locator(NullLocator())
    if isinstance(sweep.values[0], str):
        panel.set_xticks(sweep.values, sweep.values, rotation=25, ha="right", rotation_mode="anchor")
        panel.margins(x=0.1)
    else:
        panel.set_xticks(sweep.values)
        panel.xaxis.set_major_formatter(_PLAIN)
    panel.set_xlabel(sweep.axis)
    tidy(panel)


def use_log_scale(panel: Axes) -> None:
    """At least a decade, so that chance does not look like a trend, with ticks in plain numbers."""
    panel.set_yscale("log")
    low, high = panel.get_ylim()
    widening = max(10 * low / high, 1) ** 0.5
    panel.set_ylim(low / widening, high * widening)
    panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    panel.yaxis.set_major_formatter(_PLAIN)
    panel.yaxis.set_minor_formatter(NullFormatter())


def draw_legend(panel: Axes, entries: dict[str, Artist]) -> None:
    """Fill a panel that lies beside its row, or under all of it."""
    panel.set_axis_off()
    options: dict[str, Any] = (
        {"loc": "upper center", "ncols": 3} if _is_under_its_row(panel) else {"loc": "center left"}
    )
    panel.legend(entries.values(), entries.keys(), frameon=False, borderaxespad=0, **options)


def _is_under_its_row(legend_panel: Axes) -> bool:
    place = legend_panel.get_subplotspec()
    return place is not None and place.is_first_col()


def tidy(panel: Axes) -> None:
    panel.grid(color="0.9")
    panel.set_axisbelow(True)
    panel.spines[["top", "right"]].set_visible(False)
