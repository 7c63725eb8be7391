"""The search grid in (u, v), and the array's beams on it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from fahad_hil.errors import InputError
from fahad_hil.estimation.model.manifold import Manifold, far_sources, phasor
from fahad_hil.estimation.model.nufft import PlaneWaveSum
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real, row_energy
from fahad_hil.numerics.peaks import local_maxima

STEP_RAD = 0.5  # rms phase change between grid points: a peak between two loses at most 6%
MAX_POINTS = 600_000
SCAN_BUDGET = 5_000_000
CHUNK = 2_000_000  # entries of any one temporary
SAME_PLACE_RAD = 0.02
MAX_SPAN_WAVELENGTHS = 1000
MAX_HEIGHT_WAVELENGTHS = 50
LEAST_GAIN = 1e-2  # of the mean gain: below it, the errors of the grid would pass for peaks


class Grid:
    """A grid over the visible disc, sized by the aperture unless its axes are given."""

    def __init__(self, manifold: Manifold, axes: tuple[Real, Real] | None = None) -> None:
        self.manifold = manifold
        self.u, self.v = axes if axes is not None else _axes_for(manifold)
        self.shape = (len(self.u), len(self.v))
        self.uv = np.column_stack([np.repeat(self.u, len(self.v)), np.tile(self.v, len(self.u))])
        self._radius = np.hypot(self.uv[:, 0], self.uv[:, 1])
        planar = PlaneWaveSum(manifold.points, self.u, self.v)
        self._passes = planar.passes
        self._sum: Callable[[Complex], Complex] = planar

    def transform(self, points: Real, copies: int = 1) -> Callable[[Complex], Complex]:
        """Σ weight · exp(−j point·d) at each grid point, for other points. `copies` of it will be kept at once."""
        return PlaneWaveSum(points, self.u, self.v)

    @cached_property
    def steps(self) -> Real:
        return np.array([axis[1] - axis[0] if len(axis) > 1 else 0.0 for axis in (self.u, self.v)])

    @cached_property
    def visible(self) -> Mask:
        """The disc, and a rim outside it so that a source on the horizon has neighbours."""
        inner = np.maximum(np.abs(self.uv) - self.steps / 2, 0.0)
        visible: Mask = np.hypot(inner[:, 0], inner[:, 1]) <= 1.0
        return visible

    @cached_property
    def preference(self) -> Real:
        """Zero off the disc. On it, nearly 1, and a little less further out, which breaks ties between aliases."""
        return (self.visible * (1 - 1e-4 * self._radius)).astype(np.float32)

    @cached_property
    def in_view(self) -> Mask | None:
        """Whether each point lies in the field of view, if there is one."""
        view = self.manifold.view
        return None if view is None else view.holds(self.uv)

    @property
    def affordable_columns(self) -> int:
        """How many columns one scan takes in about a tenth of a second. Few, on a wide or tall array."""
        return SCAN_BUDGET // (len(self.uv) * self._passes)

    def beams(self, columns: Complex, curvature: float = 0.0) -> Complex:
        """G × r: (Φa)ᴴ·column at every grid point, in single precision, focused at this κ near the normal."""
        weights = self.manifold.adjoint @ columns
        if curvature:
            weights = weights * phasor(curvature / 2 * (self.manifold.points**2).sum(axis=1, keepdims=True))
        return self._sum(weights)

    def power(self, columns: Complex) -> Real:
        """Σ |beam|² over the columns."""
        return self._power_of(self.manifold.adjoint @ columns)

    def subspace_share(self, basis: Complex) -> Real:
        """The share of each grid point's response that lies in the span of the orthonormal `basis`."""
        return self.power(basis) / self.gain

    def _power_of(self, weights: Complex) -> Real:
        width = max(CHUNK // len(self.uv), 1)
        total = np.zeros(len(self.uv), np.float32)
        for start in range(0, weights.shape[1], width):
            total += row_energy(self._sum(weights[:, start : start + width]))
        return total

    @cached_property
    def gain(self) -> Real:
        """‖Φa‖²: the combiners' power gain in each direction."""
        manifold = self.manifold
        combiner = manifold.combiner
        mean = float(manifold.capture_gains.sum())
        if not sparse.issparse(combiner):
            gain = self._power_of(manifold.adjoint)
        elif np.diff(combiner.indptr).max() == 1:
            gain = np.full(len(self.uv), mean)
        else:
            # A rigid array has the same few baselines at every stop, so the sum over pairs is short.
            pairs = (manifold.adjoint @ combiner).tocoo()
            baselines = manifold.points[pairs.row] - manifold.points[pairs.col]
            first, group = _same_places(baselines)
            weights = np.bincount(group, pairs.data.real) + 1j * np.bincount(group, pairs.data.imag)
            gain = self.transform(baselines[first])(weights[:, None])[:, 0].real
        floored: Real = np.maximum(gain, LEAST_GAIN * mean).astype(np.float32)
        return floored

    def sources_at(self, index: Index | np.intp) -> Real:
        return far_sources(self.uv[index].reshape(-1, 2))

    def peaks(self, score: Real, count: int) -> Index:
        """The highest local maxima on the disc, best first."""
        peaks = local_maxima((score * self.preference).astype(np.float32).reshape(self.shape))
        return peaks[self.visible[peaks]][:count]

    def beam_distances(self, sources: Real) -> Real:
        """G × L: the rms phase between each grid point and each source."""
        spread = self.manifold.spread.astype(np.float32)
        du = (self.u[:, None] - sources[:, 0]).astype(np.float32)[:, None]
        dv = (self.v[:, None] - sources[:, 1]).astype(np.float32)[None]
        square = (spread[0, 0] * du + 2 * spread[0, 1] * dv) * du + spread[1, 1] * dv * dv
        return np.asarray(np.sqrt(abs(square)).reshape(len(self.uv), len(sources)))

    def outside_beams(self, sources: Real, radius_rad: float) -> Mask:
        """G × L: whether each grid point is more than this rms phase from each source."""
        return self.beam_distances(sources) > radius_rad


def _same_places(points: Real) -> tuple[Index, Index]:
    """The first of each group of equal points, and each point's group."""
    cells = np.rint(points / SAME_PLACE_RAD).astype(np.int64)
    keys = (cells[:, 0] << 42) + (cells[:, 1] << 21) + cells[:, 2]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first, group


def _axes_for(manifold: Manifold) -> tuple[Real, Real]:
    variance = np.diag(manifold.spread)
    # Height turns the phase faster towards the horizon, where w changes faster than u or v.
    halves = np.maximum(np.ceil(np.sqrt(variance[:2] + 6 * variance[2]) / STEP_RAD), 8)
    if manifold.axes == 1:
        halves = np.array([max(halves[0], 64), 0])
    excess = (np.prod(2 * halves + 1) / MAX_POINTS) ** (1 / manifold.axes)
    span = np.ptp(manifold.points, axis=0) / (2 * np.pi)
    if excess > 2 or span.max() > MAX_SPAN_WAVELENGTHS or span[2] > MAX_HEIGHT_WAVELENGTHS:
        raise InputError(
            f"The positions span {span[0]:,.0f} × {span[1]:,.0f} × {span[2]:,.0f} wavelengths, too wide "
            "to search. Check that positions_m is in metres and frequency_hz in Hz."
        )
    halves = np.ceil(halves / max(excess, 1 / manifold.oversampling))
    u, v = (np.arange(-half, half + 1) / max(half, 1) for half in halves)
    return u, v
