"""The array manifold: how the captures respond to a source, Φ·a, and its Jacobian.

A far source has the steering vector a = exp(+j k r·d), the paper's equation (5), where r is an antenna's position
and d the unit vector towards the source. A near source has the exact spherical wavefront.

A source is a row (u, v, κ). The curvature κ is 1 / range, with the range in radians of phase, and 0 when far. On a
line of antennas the line becomes the x axis, so u is the sine of the angle from broadside and v stays 0. With a
field of view, the first two numbers are a pair of the view's chart, in the view's frame.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fahad_hil.errors import InputError
from fahad_hil.estimation.model.charts import HEMISPHERE, Chart
from fahad_hil.estimation.model.conventions import angle_between_deg
from fahad_hil.estimation.model.view import FieldOfView, View
from fahad_hil.estimation.model.wavefront import wavefront
from fahad_hil.numerics.arrays import Complex, Index, Mask, Matrix, Real, row_energy
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S

CURVATURE = 2  # the column of κ
LINE_TOLERANCE_RAD = 0.1  # rms distance from a line that still counts as on it
HEIGHT_TOLERANCE_RAD = 0.3  # the same out of the plane, where it could only tell mirror images apart
MIN_SPREAD_RAD = 0.02
SPARSE_BELOW = 0.3  # share of non-zero gains


@dataclass(frozen=True, eq=False)
class Manifold:
    """P antenna positions, and the M × P combiner that sums them into captures."""

    points: Real
    """P × 3 positions about their mean, in radians of phase."""
    combiner: Matrix
    wavenumber: float
    line: Real | None
    """The unit vector along the antennas, if they lie on a line."""
    near: bool = False
    """Whether κ is free."""
    spreading: bool = True
    """Whether a near source also fades as 1 / distance across the array."""
    view: View | None = None
    oversampling: int = 1
    """How much finer the search grid must be than the aperture alone asks for."""
    patterns: Callable[[Real], Complex] | None = None
    """From L unit vectors of the user's frame to each antenna's factor, P × L. The search grid leaves them out."""

    @classmethod
    def of(
        cls,
        positions_m: Real,
        frequency_hz: float,
        combiner: Matrix | None,
        field_of_view_deg: Real | None = None,
        facing: Real | None = None,
    ) -> "Manifold":
        wavenumber = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S
        points = (positions_m - positions_m.mean(axis=0)) * wavenumber
        line = _line_through(points)
        view = (
            None
            if field_of_view_deg is None
            else View.of(FieldOfView.of(field_of_view_deg, facing), points, line)
        )
        if line is not None:
            points = np.outer(points @ line, [1.0, 0.0, 0.0])
        elif view is not None:
            points = view.turned(points)
        return cls(points, compact(combiner, len(points)), wavenumber, line, view=view)

    def of_captures(self, rows: Index) -> "Manifold":
        return self if len(rows) == self.combiner.shape[0] else replace(self, combiner=self.combiner[rows])

    def weighted(self, weights: Real) -> "Manifold":
        """The same array with each capture scaled."""
        if not sparse.issparse(self.combiner):
            return replace(self, combiner=self.combiner * weights[:, None])
        scaled = self.combiner.copy()
        scaled.data *= np.repeat(weights, np.diff(scaled.indptr))
        return replace(self, combiner=scaled)

    @cached_property
    def adjoint(self) -> Matrix:
        return self.combiner.conj().T

    @cached_property
    def capture_gains(self) -> Real:
        """‖g‖² of each capture."""
        if not sparse.issparse(self.combiner):
            return row_energy(self.combiner)
        rows = np.repeat(np.arange(self.combiner.shape[0]), np.diff(self.combiner.indptr))
        return np.bincount(rows, np.abs(self.combiner.data) ** 2, self.combiner.shape[0]).astype(float)

    @cached_property
    def spread(self) -> Real:
        """3 × 3 covariance of the points. A beam is about 1 / its square root wide."""
        return self.points.T @ self.points / len(self.points)

    @cached_property
    def flat(self) -> bool:
        return not self.points[:, 2].any()

    @property
    def axes(self) -> int:
        """How many direction cosines the geometry can tell."""
        return 2 if self.line is None else 1

    @property
    def free(self) -> list[int]:
        """The columns of a source that are fitted."""
        directions = list(range(self.axes))
        return [*directions, CURVATURE] if self.near else directions

    @property
    def chart(self) -> Chart:
        return HEMISPHERE if self.view is None else self.view.chart

    def directions(self, sources: Real) -> Real:
        """Unit vectors in the frame of `points`."""
        return self.chart.directions(sources[..., :2])

    def in_space(self, sources: Real) -> Real:
        """Unit vectors in the user's frame. Of the cone that a line of antennas gives, it is the one nearest to +z."""
        directions = self.directions(sources)
        if self.line is not None:
            ahead = np.eye(3)[2 if abs(self.line[2]) < 0.9 else 0]
            ahead = ahead - (ahead @ self.line) * self.line
            return np.asarray(directions @ [self.line, 0 * ahead, ahead / np.linalg.norm(ahead)])
        if self.view is None:
            return directions
        return np.array(
            [each @ self.view.frame_of(uv) for each, uv in zip(directions, sources[:, :2], strict=True)]
        )

    def sources_towards(self, directions: Real) -> Real:
        """Far sources at these unit vectors of the user's frame, as this geometry sees them."""
        if self.line is not None:
            return far_sources(np.outer(directions @ self.line, [1.0, 0.0]))
        return far_sources(
            self.chart.pairs(directions if self.view is None else directions @ self.view.frame.T)
        )

    def moved(self, sources: Real, steps: Real) -> Real:
        """The sources after these steps: a column for each direction that is told, and then any for κ."""
        moved = sources.copy()
        moved[:, :2] = self.chart.moved(sources[:, :2], steps[:, : self.axes])
        if steps.shape[1] > self.axes:
            moved[:, CURVATURE] += steps[:, -1]
        return moved

    def offsets(self, sources: Real, origin: Real) -> Real:
        """The steps in direction that lead from `origin` to `sources`. Broadcasts."""
        return self.chart.offsets(sources[..., :2], origin[..., :2])[..., : self.axes]

    def apart_deg(self, first: Real, second: Real) -> Real:
        return angle_between_deg(self.directions(first), self.directions(second))

    def at_horizon(self, sources: Real) -> Mask:
        """Whether each source lies on the rim of the hemisphere, where a fit must hold it."""
        return np.asarray((np.hypot(sources[:, 0], sources[:, 1]) > 1 - 1e-9) & (self.chart is HEMISPHERE))

    @property
    def beams(self) -> float:
        """About how many directions it tells apart: the product of its rms extents, in radians of phase."""
        return float(np.prod(np.maximum(np.sqrt(abs(np.linalg.eigvalsh(self.spread)[-self.axes :])), 1)))

    def beam_distance(self, first: Real, second: Real) -> Real:
        """The rms phase difference between directions, in radians. The first null lies near 1.8."""
        step = self.directions(first) - self.directions(second)
        distance: Real = np.sqrt(np.abs(((step @ self.spread) * step).sum(axis=-1)))
        return distance

    def steering(self, sources: Real) -> Complex:
        """P × L: a = exp(+j k r·d), so the antenna nearer the source leads."""
        return self._as_heard(self._wavefront(sources)[0], sources)

    def _as_heard(self, waves: Complex, sources: Real) -> Complex:
        return (
            waves
            if self.patterns is None or not len(sources)
            else waves * self.patterns(self.in_space(sources))
        )

    def response(self, sources: Real) -> Complex:
        """M × L."""
        response: Complex = self.combiner @ self.steering(sources)
        return response

    def response_and_jacobian(self, sources: Real) -> tuple[Complex, Complex]:
        """The response, and its M × (F·L) Jacobian: every source for the first free column, then for the next."""
        steering, by_lead, by_curvature = self._wavefront(sources)
        steering = self._as_heard(steering, sources)  # a pattern's own slope is small beside the array's
        along = steering * by_lead
        columns = [steering]
        tangents = None if self.flat else self.chart.tangents(sources[:, :2])
        for axis in range(self.axes):
            lever_arm = self.points[:, axis, None] if tangents is None else self.points @ tangents[:, axis].T
            columns.append(along * lever_arm)
        if self.near:
            columns.append(steering * by_curvature)
        stacked = self.combiner @ np.concatenate(columns, axis=1)
        return stacked[:, : len(sources)], stacked[:, len(sources) :]

    def _wavefront(self, sources: Real) -> tuple[Complex, Complex | complex, Complex | complex]:
        """a, and the derivatives of log a by the plane wave's lead r·d and by κ."""
        towards = sources if self.flat else self.directions(sources)  # z = 0 hides κ
        if not self.near:
            return phasor(self.points @ towards.T), 1j, 0j
        curvature = sources[:, CURVATURE]
        lead, distance, by_curvature, stretch = wavefront(self.points, towards, curvature)
        if not self.spreading:
            return phasor(lead), np.asarray(1j / distance, complex), 1j * by_curvature
        by_lead = 1j / distance + curvature / distance**2
        return (
            phasor(lead) / distance,
            np.asarray(by_lead),
            np.asarray(1j * by_curvature - stretch / distance),
        )


def phasor(phase: Real) -> Complex:
    """exp(j phase) in the precision of `phase`. Real sines and cosines are faster than a complex exp."""
    result = np.empty(phase.shape, np.result_type(phase.dtype, np.complex64))
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


def far_sources(uv: Real) -> Real:
    """Rows (u, v, 0), pulled onto the visible disc."""
    sources = np.zeros((len(uv), 3))
    sources[:, :2] = uv / np.maximum(np.hypot(uv[:, 0], uv[:, 1]), 1.0)[:, None]
    return sources


def compact(combiner: Matrix | None, positions: int) -> Matrix:
    """The combiner in the form that multiplies fastest, whichever form it came in."""
    if combiner is None:
        index = np.arange(positions + 1)
        return sparse.csr_array((np.ones(positions, complex), index[:-1], index), (positions, positions))
    if sparse.issparse(combiner):
        return combiner
    rows, columns = np.divmod(np.flatnonzero(combiner != 0), positions)
    if len(rows) > SPARSE_BELOW * combiner.size:
        return combiner
    starts = np.searchsorted(rows, np.arange(len(combiner) + 1))
    return sparse.csr_array((combiner[rows, columns], columns, starts), combiner.shape)


def _line_through(points: Real) -> Real | None:
    """The unit vector along the points, or None if they do not lie on a line."""
    variances, axes = np.linalg.eigh(points.T @ points / len(points))
    spreads = np.sqrt(np.abs(variances))
    if spreads[2] < MIN_SPREAD_RAD:
        raise InputError(
            f"The positions span only {spreads[2] / np.pi:.1g} wavelengths, too little to tell a direction. "
            "Check that positions_m is in metres and frequency_hz in Hz, or add elements or stops."
        )
    line: Real = axes[:, 2]
    aside = (points - np.outer(points @ line, line)) ** 2
    sideways, upwards = np.sqrt(aside[:, :2].sum(axis=1).mean()), np.sqrt(aside[:, 2].mean())
    if sideways > LINE_TOLERANCE_RAD or upwards > HEIGHT_TOLERANCE_RAD or spreads[1] > 0.1 * spreads[2]:
        return None
    # Positive angles lean towards +y, or towards +x for a line that is nearer the x axis.
    leading = int(np.argmax(np.abs(line) * [1.0, 1.001, 1.0]))
    return line if line[leading] > 0 else -line
