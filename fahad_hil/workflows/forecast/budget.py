"""What limits a scan's accuracy besides noise: the bench's own errors, the shifters' states and the room."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fahad_hil.adaptive.reach import BenchErrors
from fahad_hil.bench import Bench, priors
from fahad_hil.bench.drivers import MOCK
from fahad_hil.bench.drives import ANGLE
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.geometry import rotation_matrices
from fahad_hil.bench.scene import Room
from fahad_hil.calibration.scan.stops import stop_count
from fahad_hil.calibration.source import TableSource
from fahad_hil.estimation.assessment.budget import ECHOES
from fahad_hil.estimation.terms.coupling import PhaseCentre
from fahad_hil.estimation.terms.flight import Lag
from fahad_hil.estimation.terms.geometry import StageScale, TurnCentre
from fahad_hil.estimation.terms.states import StateErrors
from fahad_hil.estimation.terms.stops import StopPhases
from fahad_hil.mock_devices.scene import imperfection
from fahad_hil.numerics.arrays import Real
from fahad_hil.plans import Plan, adaptive
from fahad_hil.plans.passes import Pass, passes_of
from fahad_hil.plans.self_calibration import motion_suffices, needs_calibration
from fahad_hil.plans.stops import Stops
from fahad_hil.recording.tracks import Line, Report
from fahad_hil.workflows.forecast import echoes

_FLAT = 1e-3  # a width under this share of the length makes the positions a line
_RANDOM_STATES = ("t-combiner", "k-move", adaptive.NAME)
_AWAY_FROM_AXIS = {"x": 0.94, "y": 0.94, "z": 0.5}  # the rms sine, for a source 30° off the normal
_NEPERS_PER_DB = math.log(10) / 20
_ALIKE = 1e-3  # of a gain; a table's rounding is finer, and no shifter keeps its level so well
_REPORT_EVERY_S, _ANSWERS_S = 0.1, (0.005, 0.04)  # of a controller on a serial line
_MOST_REPORTS = 1000  # of one pass; so many leave nothing of a clock's error


@dataclass(frozen=True)
class Budget:
    """Each cause's part of the error at some stops. The causes are named as in a result."""

    bench_deg: dict[str, float]  # the parts that more captures cannot lower
    width: float  # of the beam that tells the direction, in radians
    places: int  # that hear different echoes
    echo_share: float  # of the power
    state_share: float  # the same for the errors of the states, which are new in each capture

    @classmethod
    def of(cls, bench: Bench, gains: NetworkGains, stops: Stops, *, by_motion: bool = False) -> Self:
        """For a bench that lacks a table, it is that with one. With `by_motion`, it is for the stops alone."""
        points, elements = virtual_array_rad(bench, stops), bench.array.count
        if by_motion or gains_are_free(bench, gains, stops):
            widths = beam_widths(points[::elements])
            parts = BenchErrors(scale_error=priors.scale_error(bench)).budget_deg(points[::elements], 1)
            parts[PhaseCentre.cause] = _of_the_phase_centre_deg(bench, gains) * math.sqrt(len(widths))
        else:
            widths = beam_widths(points)
            parts = _expected_errors(bench, gains).budget_deg(points, elements)
            parts[Lag.cause] = _of_the_angles_deg(bench, stops)
        parts[TurnCentre.cause] = _of_the_axis_deg(bench, stops, points)
        parts[StopPhases.cause] = _of_the_stops_deg(bench, points)
        state_share = _state_share(bench, gains)
        if state_share and not by_motion and lacks_a_table(bench, gains, stops):
            state_share = 0.0
        echo_share = echoes.power_share(echoes.room_of(bench), bench)
        return cls(parts, float(np.linalg.norm(widths)), echoes.places(points), echo_share, state_share)

    @classmethod
    def of_plan(cls, bench: Bench, gains: NetworkGains, plan: Plan, *, by_motion: bool = False) -> Self:
        """With what its flights add. An error of the stage's speed acts as one of its scale."""
        budget = cls.of(bench, gains, plan.stops, by_motion=by_motion)
        passes = [
            each for each in passes_of(bench, plan.stops.places, plan.pass_of) if each.axis.name != ANGLE
        ]
        if not passes:
            return budget
        errors = BenchErrors(scale_error=_speed_error(passes))
        of_speed = errors.budget_deg(virtual_array_rad(bench, plan.stops), bench.array.count)
        of_reports = math.hypot(budget.bench_deg.get(Lag.cause, 0.0), of_speed[StageScale.cause])
        return replace(budget, bench_deg=budget.bench_deg | {Lag.cause: of_reports})

    def in_a_usual_room(self, bench: Bench) -> Self:
        return replace(self, echo_share=echoes.power_share(Room(), bench))

    @property
    def bench_floor_deg(self) -> float:
        return math.hypot(*self.bench_deg.values())

    @property
    def floor_deg(self) -> float:
        """All that no number of captures lowers."""
        return math.hypot(self.bench_floor_deg, self._as_noise_deg(self.echo_share, self.places))

    def falling_deg(self, captures: int) -> float:
        """All the rest, which falls as noise does."""
        return self._as_noise_deg(self.echo_share + self.state_share, captures)

    def echoes_deg(self, captures: int) -> float:
        return math.hypot(*(self._as_noise_deg(self.echo_share, count) for count in (captures, self.places)))

    def states_deg(self, captures: int) -> float:
        return self._as_noise_deg(self.state_share, captures)

    def parts_deg(self, captures: int) -> dict[str, float]:
        of_table = math.hypot(self.bench_deg[StateErrors.cause], self.states_deg(captures))
        return self.bench_deg | {ECHOES: self.echoes_deg(captures), StateErrors.cause: of_table}

    def _as_noise_deg(self, share: float, count: int) -> float:
        return math.degrees(self.width * math.sqrt(share / (2 * count)))


def virtual_array_rad(bench: Bench, stops: Stops) -> Real:
    """The antenna positions whose phases can be compared, in radians. With powers, those are of one stop."""
    compared = stops[:1] if bench.receiver.coherence == "power" else stops
    return 2e3 * np.pi / bench.wavelength_mm * compared.pose(bench).positions_m


def beam_widths(points_rad: Real) -> Real:
    """In radians: one for a line of antennas, and else two. Each is the inverse of an rms spread of the positions."""
    centred = points_rad - points_rad.mean(axis=0)
    spreads = np.linalg.svd(centred, compute_uv=False)[:2] / math.sqrt(len(centred))
    return np.asarray(1 / spreads[spreads > _FLAT * spreads[0]])


def lacks_a_table(bench: Bench, gains: NetworkGains, stops: Stops) -> bool:
    """Whether the elements' unknown gains will spoil a direction. A simulation's perfect parts need no table."""
    if gains.measured or not needs_calibration(bench, stops.stage_mm):
        return False
    return bench.receiver.driver != MOCK or (bench.scene is not None and bench.scene.realism != "ideal")


def gains_are_free(bench: Bench, gains: NetworkGains, stops: Stops) -> bool:
    """Whether directions will come from the motion alone, because it can tell them, and the elements are in doubt."""
    is_in_doubt = not gains.measured or priors.coupling_db(bench, gains) is not None
    return is_in_doubt and motion_suffices(bench, stops.stage_mm)


def _expected_errors(bench: Bench, gains: NetworkGains) -> BenchErrors:
    """A bench that still needs its calibration gets the survey that this will leave."""
    errors = BenchErrors.of(bench, gains)
    if gains.measured:
        return errors
    covariance = TableSource.presumed(bench, stop_count(bench)).survey_covariance
    return replace(errors, survey_covariance=None if covariance is None else np.array(covariance))


def _of_the_phase_centre_deg(bench: Bench, gains: NetworkGains) -> float:
    """On each axis. Coupling moves the array's phase centre, from where a near source lies in another direction."""
    coupling_db, range_m = priors.coupling_db(bench, gains), echoes.source_range_m(bench)
    if coupling_db is None or range_m is None:
        return 0.0
    return math.degrees(10 ** (coupling_db / 20) * bench.wavelength_mm / 2e3 / range_m)


def _of_the_axis_deg(bench: Bench, stops: Stops, points_rad: Real) -> float:
    """An axis that lies elsewhere moves all elements of a turned stop alike. This is the rms tilt that follows."""
    error_m = priors.centre_error_m(bench)
    if not error_m or not np.ptp(stops.angles_deg):
        return 0.0
    attitudes_deg, elements = stops.pose(bench).attitudes_deg, bench.array.count
    assert attitudes_deg is not None
    moves = (np.eye(3) - rotation_matrices(attitudes_deg[::elements])).reshape(-1, 9)
    tilts = np.linalg.pinv(points_rad - points_rad.mean(axis=0), 1e-3).reshape(3, -1, elements).sum(axis=2)
    # A third of the square falls to any one direction of the source.
    return 360e3 * error_m / bench.wavelength_mm * float(np.linalg.norm(tilts @ moves)) / math.sqrt(3)


def _of_the_angles_deg(bench: Bench, stops: Stops) -> float:
    """A turntable's readings share one error, and each angle has another. They turn a direction about the axis."""
    if bench.turntable is None:
        return 0.0
    error_deg = priors.angle_error_deg(bench) * math.sqrt(1 + 1 / len(np.unique(stops.angles_deg)))
    return error_deg * _AWAY_FROM_AXIS[bench.turntable.axis]


def _of_the_stops_deg(bench: Bench, points_rad: Real) -> float:
    """A misplaced stop turns all its elements alike. This is the tilt that follows, for a source 45° off the normal."""
    if bench.stage is None:
        return 0.0
    centred = (points_rad - points_rad.mean(axis=0))[:, :2]
    tilts = np.linalg.pinv(centred, 1e-3).reshape(2, -1, bench.array.count).sum(axis=2)
    error_mm = imperfection(bench, bench.stage, "position_error_mm")
    return 360 * error_mm / bench.wavelength_mm * float(np.linalg.norm(tilts))


def _state_share(bench: Bench, gains: NetworkGains) -> float:
    """The power of the errors of states that no table has measured, and that therefore all have one level.

    Where every stop takes the same states, their errors are only further gains of the elements.
    """
    levels = abs(gains.on)
    are_random = bench.measurement.protocol in _RANDOM_STATES and levels.shape[1] > 1
    if not are_random or np.ptp(levels, axis=1).max() > _ALIKE * levels.max():
        return 0.0
    phase_deg = imperfection(bench, bench.receiver, "state_phase_error_deg")
    gain_db = imperfection(bench, bench.receiver, "state_gain_error_db")
    return math.radians(phase_deg) ** 2 + (_NEPERS_PER_DB * gain_db) ** 2


def _speed_error(passes: list[Pass]) -> float:
    """What usual reports leave of the relative error of speed: that of the clock, and the mean of each pass's own."""
    duration_s = float(np.median([np.ptp(each.along) / each.speed for each in passes]))
    count, rng = min(math.ceil(duration_s / _REPORT_EVERY_S) + 1, _MOST_REPORTS), np.random.default_rng(0)
    read_s, answers_s = np.linspace(0, duration_s, count), rng.uniform(*_ANSWERS_S, count)
    asked_s = read_s - rng.uniform(0, answers_s)
    line = Line.through(list(map(Report, asked_s, asked_s + answers_s, read_s)), 1.0)
    of_clock = float(line.clock_error_s(np.array(line.time_s + 1)))
    return math.sqrt(of_clock**2 + line.covariance[1, 1] / len(passes))
