"""A scan's captures, and the core's fit of them: the direct path and its echoes, with two terms of the bench.

    capture = common × Σ over elements (state's gain × factor × field at the antenna)

A path's place is (u, v, curvature). The curvature is 1 / range in metres, so 0 is a far source.
In flight each capture has a stop of its own, and a third term moves the stops by the lag.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from fahad_hil.calibration.waves import wavefront_at
from fahad_hil.estimation.assessment.bench_fit import BenchFit
from fahad_hil.estimation.likelihood import Arrival
from fahad_hil.estimation.model.conventions import unit_vectors
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.terms.term import GAIN_AND_PHASE, Term
from fahad_hil.numerics.arrays import Complex, Index, Real, energy
from fahad_hil.numerics.newton import refine

HELD = 1e-6  # the standard deviation of a coordinate that is not fitted
FREE = 1.0  # and of one that the captures alone decide

# Weak priors, as standard deviations. They decide only what the captures cannot.
_ECHO_STD = 0.2  # of each part of an amplitude; it keeps an echo from cancelling the direct path
_ECHO_CURVATURE_SHARE = 0.25  # of the source's; two of these reach from its range to infinity
_ECHO_CURVATURE_STD = 0.03  # a metre, added for a source that is far
_PHASE_DRIFT_STD_RAD = 1.0
_LEVEL_STD = 0.1
_FACTOR_STD = 100.0  # of the rms capture
_MOST_STEPS, _TOLERANCE = 12, 6.0  # the fit is refined again after each echo


def waves(points_m: Real, places: Real, wavelength_m: float | Real) -> Complex:
    """Each path's spherical wave at each point, as a share of that at the origin: points × paths.

    For one path and several wavelengths, it is points × wavelengths.
    """
    wave = wavefront_at(
        points_m.reshape(-1, 3), unit_vectors(places[:, :2]), places[:, CURVATURE], wavelength_m
    )
    return np.asarray(wave.reshape(*points_m.shape[:-1], -1))


class InFlight(NamedTuple):
    """What a flown scan adds to the model."""

    shifts_m: Real  # stops × 3 × K: one standard deviation of each error of the places
    common_basis: Complex  # captures × further terms of the common factor's logarithm


@dataclass(frozen=True)
class ScanCaptures:
    """The captures along a scan. Positions are from the centre of the measurement's virtual array."""

    values: Complex
    gains: Complex  # captures × elements: each state's gain, of unit rms size
    stop_of: Index
    time: Real  # from -1 at the first capture to 1 at the last
    antennas_m: Real  # stops × elements × 3
    wavelength_m: float
    in_flight: InFlight | None = None
    is_gated: bool = False  # whether the values come from sweeps, without the echoes that those resolve

    @cached_property
    def carriage_m(self) -> Real:
        """The array's centre at each stop: stops × 3."""
        return np.asarray(self.antennas_m.mean(axis=1))

    @cached_property
    def axes(self) -> list[int]:
        """The axes along which the stage moved by a good part of a wavelength."""
        return [axis for axis in (0, 1) if np.ptp(self.carriage_m[:, axis]) > self.wavelength_m / 4]

    @property
    def length_wavelengths(self) -> float:
        """The length of the scan along its longer axis."""
        return float(np.ptp(self.carriage_m, axis=0).max() / self.wavelength_m)

    @cached_property
    def common_basis(self) -> Complex:
        """The terms of the common factor's logarithm: captures × terms.

        They are a drift of the phase and of the level, each linear and quadratic in time, and a slope of the
        level along each axis, which the antennas' patterns cause.
        """
        drift = np.polynomial.legendre.legvander(self.time, 2)[:, 1:]
        moved_m = self.carriage_m[self.stop_of][:, self.axes]
        further = [self.in_flight.common_basis] if self.in_flight else []
        return np.column_stack([1j * drift, drift, moved_m / abs(moved_m).max(axis=0), *further])

    @cached_property
    def level(self) -> float:
        """The rms capture. The fit counts in these."""
        return float(np.sqrt(energy(self.values) / len(self.values)))

    @cached_property
    def per_radian(self) -> Real:
        """What takes a place to a source of the core, whose ranges are in radians of phase."""
        return np.array([1, 1, self.wavelength_m / (2 * np.pi)])

    def manifold(self, combiner: Complex) -> Manifold:
        """The antennas at every stop, summed by captures × elements of gains."""
        elements, wavenumber = combiner.shape[1], 2 * np.pi / self.wavelength_m
        points = wavenumber * self.antennas_m.reshape(-1, 3)
        columns = (elements * self.stop_of[:, None] + np.arange(elements)).ravel()
        starts = elements * np.arange(len(combiner) + 1)
        matrix = sparse.csr_array((combiner.ravel(), columns, starts), (len(combiner), len(points)))
        return Manifold(points, matrix, wavenumber, line=None, near=True)

    def arrival(self, weight: Real, sources: Real) -> Arrival:
        paths, rows, data = np.arange(len(sources)), np.arange(len(weight)), weight * self.values / self.level
        manifold, no_others = self.manifold(weight[:, None] * self.gains), np.zeros((len(rows), 0), complex)
        return Arrival(paths, rows, manifold, sources, paths + 0j, data, data, 0.0, False, no_others)


class _Common(Term):
    on_captures = is_exponential = True


class _Shifts(Term):
    """Its shapes are `InFlight.shifts_m`. It moves the antennas, which turns each path by its own angle."""

    @property
    def factors(self) -> Complex:
        return np.ones(1, complex)


@dataclass(frozen=True, eq=False)
class ScanFit(BenchFit):
    """Its last terms are the elements' free factors and the common factor. The direct path's gain is held at 1."""

    scan: ScanCaptures
    weight: Real  # of each capture; 0 leaves it out
    place_std: Real  # the prior on the direct path's place

    @classmethod
    def starting(cls, scan: ScanCaptures, weight: Real, place: Real, drift_rad: float) -> Self:
        """The direct path alone. A cosine across the motion is held, since it is a tilt of the factors."""
        (stops, elements, _), basis = scan.antennas_m.shape, scan.common_basis
        shapes = sparse.kron(np.ones((stops, 1)), np.kron(np.eye(elements), GAIN_AND_PHASE), "csr")
        each = Term(shapes, np.zeros(2 * elements), _FACTOR_STD)
        common = _Common(basis, drift_rad * np.eye(basis.shape[1])[0], 1.0)
        sources, std = (
            scan.per_radian * place[None],
            np.where(np.isin([0, 1, 2], [*scan.axes, 2]), FREE, HELD),
        )
        arrival = scan.arrival(weight, sources)
        shifts: list[Term] = []
        if scan.in_flight:
            shifts_m = scan.in_flight.shifts_m
            shifts = [_Shifts(shifts_m + 0j, np.zeros(shifts_m.shape[2]), 1.0)]
        terms = (*shifts, each, common)
        fit = cls(arrival, arrival.paths, sources, np.ones(1, complex), terms, 0, scan, weight, std)
        factors = np.linalg.lstsq(weight[:, None] * fit.by_element, arrival.data)[0]
        return replace(fit, terms=(*shifts, replace(each, values=(factors - 1).view(float)), common))

    def refined(self) -> Self:
        """At the nearest minimum, for its present weights, paths and priors."""
        centres = self.sources.copy()
        centres[1:, CURVATURE] = centres[0, CURVATURE] / 2  # an image is further away than its source
        arrival, variance = self.scan.arrival(self.weight, centres), self.scatter / (2 * self.scan.level**2)
        return refine(
            replace(self, arrival=arrival, paths=arrival.paths, variance=variance), _MOST_STEPS, _TOLERANCE
        )

    # Where it differs from a measurement's fit

    @cached_property
    def precision(self) -> Real:
        of_paths = np.full((len(self.sources), self.per_path), FREE)
        of_paths[:, CURVATURE] = _ECHO_CURVATURE_SHARE * abs(self.places[0, CURVATURE]) + _ECHO_CURVATURE_STD
        of_paths[:, 3:], of_paths[0] = _ECHO_STD, [*self.place_std, HELD, HELD]
        of_paths[:, :3] *= self.scan.per_radian
        of_common = np.where(self.scan.common_basis.imag.any(axis=0), _PHASE_DRIFT_STD_RAD, _LEVEL_STD)
        of_others = (np.full(len(term.values), term.prior_std) for term in self.terms[:-1])
        return np.asarray(self.variance / np.concatenate([of_paths.ravel(), *of_others, of_common]) ** 2)

    @cached_property
    def values(self) -> Real:
        """No prior pulls on the direct path's gain, or on the linear drift, which may be many turns."""
        values = super().values
        values[[3, -len(self.terms[-1].values)]] = 0
        return values

    def columns(self, shapes: Complex, on_captures: bool, terms: tuple[Term, ...]) -> Real:
        """The factors' columns need no matrix of positions × elements, which a large array has no room for."""
        if on_captures:
            return super().columns(shapes, on_captures, terms)
        if self.scan.in_flight and shapes is self.terms[0].shapes:
            return self._observed(self._by_shift(shapes))
        return self._observed(np.kron(self.weight[:, None] * self.by_element, GAIN_AND_PHASE))

    def _by_shift(self, shifts_m: Complex) -> Complex:
        """Captures × K, with each path's direction as the array's centre sees it."""
        scan, places = self.scan, self.places
        towards = unit_vectors(places[:, :2]) - places[:, CURVATURE, None] * scan.carriage_m[:, None]
        towards /= np.linalg.norm(towards, axis=2, keepdims=True)
        slopes = self.path_fields[:, None] @ towards[scan.stop_of]
        return np.asarray(2j * np.pi / scan.wavelength_m * (slopes @ shifts_m[scan.stop_of])[:, 0])

    @cached_property
    def _at_positions(self) -> tuple[Complex, Complex]:
        manifold = self.arrival.at_positions
        points = manifold.wavenumber * self.antennas_m.reshape(-1, 3)
        return replace(manifold, points=points).response_and_jacobian(self.sources)

    # In the captures' own units

    @property
    def antennas_m(self) -> Real:
        """Stops × elements × 3, where the fit finds them."""
        if (in_flight := self.scan.in_flight) is None:
            return self.scan.antennas_m
        return np.asarray(self.scan.antennas_m + (in_flight.shifts_m @ self.terms[0].values)[:, None])

    @property
    def places(self) -> Real:
        """Paths × 3, the direct path first."""
        return self.sources / self.scan.per_radian

    @property
    def measured_axes(self) -> list[int]:
        """The axes along which the captures decide the direct path's cosine."""
        return [axis for axis in (0, 1) if self.place_std[axis] == FREE]

    @property
    def element_factors(self) -> Complex:
        return np.asarray(self.scan.level * (1 + self.terms[-2].values.view(complex)))

    @property
    def common(self) -> Complex:
        return self.terms[-1].factors

    @property
    def combiner(self) -> Complex:
        """What each capture multiplies each antenna's field by: captures × elements."""
        return np.asarray(self.common[:, None] * self.scan.gains * self.element_factors)

    @property
    def fields(self) -> Complex:
        """Stops × elements × paths."""
        return np.asarray((self.steering * self.gains).reshape(*self.scan.antennas_m.shape[:2], -1))

    @cached_property
    def by_element(self) -> Complex:
        """What each capture multiplies each element's factor by: captures × elements."""
        return np.asarray(self.common[:, None] * self.scan.gains * self.fields.sum(axis=2)[self.scan.stop_of])

    @cached_property
    def misses(self) -> Complex:
        return self.scan.values - self.by_element @ self.element_factors

    @property
    def degrees_of_freedom(self) -> float:
        """The complex captures that are left over by the unknowns."""
        unknowns = self.per_path * len(self.sources) - 2 + sum(len(term.values) for term in self.terms)
        return max(np.count_nonzero(self.weight) - unknowns / 2, 1)

    @property
    def misfit(self) -> float:
        return energy(self.weight * self.misses) + 1e-300

    @property
    def scatter(self) -> float:
        """The variance of a capture of unit weight about the model."""
        return self.misfit / self.degrees_of_freedom

    def covariance(self, block: int) -> Real:
        """Of a path's or a term's parameters, if what the fit leaves is white. -1 is the last block."""
        own = self.block_of == block % (self.block_of[-1] + 1)
        return np.asarray(self.inverse[np.ix_(own, own)] * self.scatter / (2 * self.scan.level**2))
