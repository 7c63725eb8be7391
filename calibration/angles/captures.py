"""A bench's captures at several angles, solved for the array's response with the gains of angle 0."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fahad_hil.bench import Bench, priors
from fahad_hil.calibration import diagnosis
from fahad_hil.calibration.angles.fit import Responses
from fahad_hil.calibration.angles.planning import views_at
from fahad_hil.calibration.angles.room import DirectPath, direct_path
from fahad_hil.calibration.angles.solver import Advice, SolvedResponse, explore, solve_response
from fahad_hil.calibration.angles.views import FEWEST_ANGLES, Views
from fahad_hil.calibration.scan.model import waves
from fahad_hil.calibration.scan.solver import SolvedScan
from fahad_hil.calibration.solvers import CalibrationCaptures, SolvedGains
from fahad_hil.calibration.source import TableSource
from fahad_hil.calibration.waves import wavefront_at
from fahad_hil.estimation.model.conventions import unit_vectors
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.plans.stops import Stops
from fahad_hil.plans.trajectories import origin_m

_ADVICE = Advice(
    sense="Check turntable.reversed, and the order of the cables.",
    geometry="Check calibration.theta_deg and phi_deg, turntable.axis and zero_deg, the controller's steps per "
    "degree, and the spacing in [array].",
)
_LEAST_SCAN_STOPS = 6  # fewer leave most of the echoes in
# Of an echo's power. One within the source's own beam along the stage cannot be told from the elements' patterns.
_MOST_IN_STEP = 0.5


class _Paths(NamedTuple):
    """The direct path, and then the echoes."""

    directions: Real
    curvatures: Real
    echo_sizes: Real

    @classmethod
    def of(cls, stated: Views, scan: SolvedScan | None) -> "_Paths":
        if scan is None:
            return cls(stated.direction[None], np.array([stated.curvature]), np.zeros(0))
        places, along = scan.fit.places, scan.fit.scan
        at_stops = waves(along.carriage_m, places, along.wavelength_m)
        at_stops /= np.linalg.norm(at_stops, axis=0)
        echoes = np.flatnonzero(abs(at_stops[:, 0].conj() @ at_stops) ** 2 < _MOST_IN_STEP)
        places = places[[0, *echoes]]
        return cls(unit_vectors(places[:, :2]), places[:, 2], abs(scan.fit.gains[echoes]))


@dataclass(frozen=True)
class Turns:
    """The captures of the scan at angle 0 and at the other angles."""

    bench: Bench
    captures: CalibrationCaptures
    planned_deg: list[float]

    def solve(self, solved: SolvedGains, scan: SolvedScan | None, source: TableSource) -> SolvedResponse:
        """`solved`, `scan` and `source` are what the captures at angle 0 gave."""
        bench, live = self.bench, diagnosis.levels_db(solved.sizes) >= diagnosis.DEAD_DB
        groups = self._at_each_angle()
        middles = Stops(
            np.reshape([each.position_mm.mean(axis=0) for each in groups], (-1, 2)),
            np.array([each.angle_deg.mean() for each in groups]),
        )
        if len(groups) < FEWEST_ANGLES or live.sum() < 2:
            return _unsolved(source, len(live), "too few angles or elements have a signal")
        views = views_at(bench, middles)
        paths = _Paths.of(views, scan)
        views = replace(views, direction=paths.directions[0], curvature=max(paths.curvatures[0], 0))
        if reason := views.why_no_response():
            return _unsolved(source, len(live), reason)
        chosen = views.distinct()
        views = views.only(chosen)
        is_scanned = scan and scan.summary.stops >= _LEAST_SCAN_STOPS and scan.summary.blind_axis is None

        def responses(mixing: Complex) -> Responses:
            found = [
                self._direct_path(groups[view], solved.gains.of(groups[view].states)[:, live], mixing, paths)
                for view in chosen
            ]
            factors, variances = map(np.array, zip(*found, strict=True))
            return Responses(views, live, factors * (views.waves() @ mixing.T), variances, not is_scanned)

        fit = explore(responses(np.eye(len(live), dtype=complex)[live]), source)
        if scan:  # the echoes are coupled too
            mixing = fit.gains[:, None] / np.median(abs(fit.gains)) * fit.coupling
            fit = explore(responses(mixing), source)
        found = solve_response(fit, source, middles.angles_deg[chosen], _ADVICE, np.eye(3))
        return replace(found, source=self._with_error_of_the_axis(found.source, views.axis))

    def _at_each_angle(self) -> list[CalibrationCaptures]:
        captures = self.captures
        angle_of = abs(captures.angle_deg[:, None] - self.planned_deg).argmin(axis=1)
        groups = [captures.only(angle_of == angle) for angle in np.unique(angle_of)]
        return [each for each in groups if len(each.values) >= self.bench.array.count and each.values.any()]

    def _direct_path(
        self, group: CalibrationCaptures, gains: Complex, mixing: Complex, paths: _Paths
    ) -> DirectPath:
        bench = self.bench
        _, first, stop_of = np.unique(group.stop_of, return_index=True, return_inverse=True)
        antennas_m = Stops(group.position_mm[first], group.angle_deg[first]).pose(bench).positions_m
        fields = wavefront_at(
            antennas_m - origin_m(bench), paths.directions, paths.curvatures, bench.wavelength_mm / 1e3
        )
        at_ports = mixing @ fields.reshape(len(first), bench.array.count, -1)
        round_of, noise_power = np.unique(group.round_of, return_inverse=True)[1], group.noise_power.mean()
        return direct_path(
            group.values, float(noise_power), gains, round_of, at_ports[stop_of], paths.echo_sizes
        )

    def _with_error_of_the_axis(self, source: TableSource, axis: Real) -> TableSource:
        """An axis beside its stated place moves the array as it turns, which turns a near source's direction.

        So do coarse readings of the angles, about the axis.
        """
        direction, chords = np.array(source.direction), 2 * np.sin(np.radians(self.planned_deg) / 2)
        variance = (priors.centre_error_m(self.bench) / (source.range_m or np.inf)) ** 2 * np.mean(chords**2)
        across = np.eye(3) - np.outer(direction, direction)
        turned = np.radians(priors.angle_error_deg(self.bench)) * np.cross(axis, direction)
        covariance = np.array(source.survey_covariance) + variance * across + np.outer(turned, turned)
        return source.seen_at(direction, covariance)


def _unsolved(source: TableSource, elements: int, reason: str) -> SolvedResponse:
    finding = Caveat(f"The table has no response against angle, because {reason}.", code="response")
    return SolvedResponse(None, source, np.ones(elements, complex), [finding])
