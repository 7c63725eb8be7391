"""The estimate from the captures so far, its plots, and the history of its error bar."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from fahad_hil.alignment.aligned import UNFINISHED
from fahad_hil.calibration.solution import SolvedCalibration, solve
from fahad_hil.comparisons.score import Score, score_of
from fahad_hil.errors import FahadHilError
from fahad_hil.estimation import Observations, Result
from fahad_hil.estimation.core import analyse
from fahad_hil.estimation.inspection import Inspection
from fahad_hil.recording.reader import Recording
from fahad_hil.report.pages.page import Panel, Shape
from fahad_hil.report.plots.delays import draw_delay_profile
from fahad_hil.report.plots.directions import draw_spectrum, plot_source
from fahad_hil.report.plots.spectrum_grid import line_of
from fahad_hil.report.plots.style import BLUE, INK, add_legend, label_axes

_log = logging.getLogger("fahad_hil")
_MOST_CLOSE_UPS = 4
_LEAST_BAR_DEG = 1e-6  # a logarithmic axis has no place for 0
_DISC = Shape(5.3, 4.55, left=0.7, right=0.9)
_CURVE = Shape(5.2, 3.0)
_CLOSE_UP = Shape(2.4, 2.1, left=0.78, top=0.09)
_CLOSE_UP_ON_LINE = Shape(2.4, 1.1, left=0.2, top=0.05)


@dataclass(frozen=True)
class Estimate:
    """What one attempt gave: a result, or the reason why there is none."""

    captures: int = 0
    is_final: bool = False  # it is of a finished run
    result: Result | None = None
    score: Score | None = None
    failure: str = ""
    calibration: SolvedCalibration | None = None  # in place of a result
    panels: dict[str, list[Panel]] = field(default_factory=dict)  # by their place on the page


def widest_bar_deg(recording: Recording, result: Result) -> float | None:
    """The largest `std_deg` among the sources that are not doubtful. Echoes count only if they were asked for."""
    sources = [source for source in result.sources if not source.doubtful]
    if recording.bench.measurement.sources is None:
        direct_paths = {source.transmitter: source for source in reversed(sources)}
        sources = list(direct_paths.values())
    return max((source.std_deg for source in sources), default=None)


def is_sound_so_far(result: Result) -> bool:
    """Whether nothing ends trust, except that the run is unfinished."""
    return not any(finding.serious and finding.code != UNFINISHED for finding in result.findings)


class Estimates:
    """Estimates one run again and again. `latest` is replaced whole, so another thread may read it."""

    def __init__(self, observations_of: Callable[[Recording], Observations]) -> None:
        self._observations_of = observations_of
        # By captures: the widest bar, and if it was sound so far.
        self._history: dict[int, tuple[float, bool]] = {}
        self._was_on_line = False
        self.latest = Estimate()

    def update(self, recording: Recording) -> None:
        attempt = Estimate(int(recording.journal.taken.sum()), recording.finished)
        try:
            if recording.manifest.kind != "measurement":
                is_solvable = recording.manifest.kind == "calibration" and recording.finished
                self.latest = replace(attempt, calibration=solve(recording) if is_solvable else None)
                return
            observations = self._observations_of(recording)
            analysis = analyse(observations)
            result = analysis.result
            attempt = replace(attempt, result=result, score=score_of(result, observations, recording))
            self._remember(recording, result)
            attempt = replace(attempt, panels=self._panels(recording, Inspection(analysis)))
        except Exception as error:  # the first few captures may be too few for any step
            _log.debug("No estimate, or no plot of it.", exc_info=True)
            failure = str(error) if isinstance(error, FahadHilError) else f"{type(error).__name__}: {error}"
            attempt = replace(attempt, failure=failure)
        self.latest = attempt

    def _remember(self, recording: Recording, result: Result) -> None:
        bar_deg = widest_bar_deg(recording, result)
        if bar_deg is None:
            return
        if self._was_on_line and result.sources[0].angle_deg is None:
            self._history.clear()  # the first stop gave bars of one angle, and these are of two
        self._was_on_line = result.sources[0].angle_deg is not None
        captures = int(recording.journal.taken.sum())
        self._history[captures] = max(bar_deg, _LEAST_BAR_DEG), is_sound_so_far(result)

    def _panels(self, recording: Recording, inspection: Inspection) -> dict[str, list[Panel]]:
        observations, result, truth_deg = inspection.observations, inspection.result, recording.truth_deg
        on_line = line_of(observations, result) is not None
        about_spectrum = "It sharpens as captures come in. Side lobes are not sources."
        spectrum = Panel.drawn(
            "Spectrum",
            about_spectrum,
            _CURVE if on_line else _DISC,
            lambda ax: draw_spectrum(ax, inspection, truth_deg),
        )
        close_ups = [
            Panel.drawn(
                f"Source {number}: ± {source.std_deg:.2g}°",
                "",
                _CLOSE_UP_ON_LINE if on_line else _CLOSE_UP,
                partial(
                    plot_source, observations=observations, result=result, number=number, truth_deg=truth_deg
                ),
            )
            for number, source in enumerate(result.sources[:_MOST_CLOSE_UPS], 1)
        ]
        curves = []
        if len(self._history) > 1:
            about_bars = "The widest ± of each estimate since the watcher started."
            curves.append(Panel.drawn("Error bar", about_bars, _CURVE, partial(self._draw_bars, recording)))
        if observations.is_sweep:
            profile = partial(draw_delay_profile, views=inspection.delay_views, result=result)
            curves.append(Panel.drawn("Delay profile", "The mean power at each delay.", _CURVE, profile))
        return {"spectrum": [spectrum], "close-ups": close_ups, "curves": curves}

    def _draw_bars(self, recording: Recording, ax: Axes) -> None:
        points = sorted(self._history.items())
        ax.semilogy(
            [captures for captures, _ in points], [bar for _, (bar, _) in points], color=BLUE, linewidth=1
        )
        for wanted, face, label in ((True, BLUE, "trusted"), (False, "white", "not trusted")):
            if chosen := [(captures, bar) for captures, (bar, trusted) in points if trusted == wanted]:
                ax.plot(
                    *zip(*chosen, strict=True),
                    "o",
                    color=BLUE,
                    markerfacecolor=face,
                    markersize=4.5,
                    label=label,
                )
        if target := recording.bench.measurement.target_deg:
            ax.axhline(target, color=INK, linestyle="--", linewidth=0.9, label="target")
        label_axes(ax, "captures", "± (°)")
        low, high = ax.get_ylim()
        ax.set(xlim=(0, 1.02 * recording.most_captures), ylim=(low / 1.6, high * 1.6))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5]))
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
        add_legend(ax)
