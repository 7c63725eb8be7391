"""Beams on a grid in (u, v), without a steering table: a(u, v) = a_x(u) ∘ a_y(v)."""

from functools import cached_property

import numpy as np
from scipy import sparse

from fahad_hil.errors import InputError
from fahad_hil.estimation.arrays import Complex, Index, Mask, Real, row_energy
from fahad_hil.estimation.manifold import Manifold, far_sources, phasor

STEP_RAD = 0.5  # rms phase change between grid points: a peak between two loses at most 6%
MAX_POINTS = 600_000
CHUNK = 2_000_000  # entries of any one temporary
SAME_PLACE_RAD = 0.02


class Sky:
    """A grid over the visible disc, sized by the aperture unless its axes are given."""

    def __init__(self, manifold: Manifold, axes: tuple[Real, Real] | None = None) -> None:
        self.manifold = manifold
        self.u, self.v = axes if axes is not None else _axes_for(manifold)
        self.shape = (len(self.u), len(self.v))
        self.uv = np.column_stack([np.repeat(self.u, len(self.v)), np.tile(self.v, len(self.u))])
        self._radius = np.hypot(self.uv[:, 0], self.uv[:, 1])
        self._sum = _PlaneWaveSum(manifold.points, self.u, self.v)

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
        """Zero off the disc. On it, a slight lean that settles ties between aliases towards the normal."""
        return (self.visible * (1 - 1e-4 * self._radius)).astype(np.float32)

    def beams(self, columns: Complex, chirp: float = 0.0) -> Complex:
        """G × r: (Φa)ᴴ·column at every grid point, in single precision. `chirp` focuses at κ near the normal."""
        weights = self.manifold.adjoint @ columns
        if chirp:
            weights = weights * phasor(chirp / 2 * (self.manifold.points**2).sum(axis=1, keepdims=True))
        return self._sum(weights)

    def power(self, columns: Complex) -> Real:
        """Σ |beam|² over the columns."""
        width = max(CHUNK // len(self.uv), 1)
        total = np.zeros(len(self.uv), np.float32)
        for start in range(0, columns.shape[1], width):
            total += row_energy(self.beams(columns[:, start : start + width]))
        return total

    @cached_property
    def gain(self) -> Real:
        """‖Φa‖²: how well the combiners hear each direction."""
        manifold = self.manifold
        combiner = manifold.combiner
        mean = float(manifold.capture_gains.sum())
        if not sparse.issparse(combiner):
            rows, columns = combiner.shape
            root = np.linalg.qr(combiner, mode="r") if rows > columns else combiner
            width = max(CHUNK // len(self.uv), 1)
            gain = sum(
                row_energy(self._sum(root[start : start + width].conj().T))
                for start in range(0, len(root), width)
            )
        elif np.diff(combiner.indptr).max() == 1:
            gain = np.full(len(self.uv), mean)
        else:
            # A rigid array has the same few baselines at every stop, so the sum over pairs is short.
            pairs = (manifold.adjoint @ combiner).tocoo()
            baselines = manifold.points[pairs.row] - manifold.points[pairs.col]
            first, group = _same_places(baselines)
            weights = np.bincount(group, pairs.data.real) + 1j * np.bincount(group, pairs.data.imag)
            gain = _PlaneWaveSum(baselines[first], self.u, self.v)(weights[:, None])[:, 0].real
        return np.maximum(gain, 1e-3 * mean).astype(np.float32)

    def sources_at(self, index: Index) -> Real:
        return far_sources(self.uv[index])

    def peaks(self, score: Real, count: int) -> Index:
        """The highest local maxima on the disc, best first."""
        padded = np.full((self.shape[0] + 2, self.shape[1] + 2), -1.0, np.float32)
        padded[1:-1, 1:-1] = (score * self.preference).reshape(self.shape)
        across = np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1])
        around = np.maximum(np.maximum(across[:, :-2], across[:, 2:]), across[:, 1:-1])
        index = np.flatnonzero((padded[1:-1, 1:-1] >= around).ravel() & self.visible)
        return index[np.argsort(-around.ravel()[index], kind="stable")[:count]]

    def outside_beams(self, sources: Real, radius_rad: float) -> Mask:
        """G × L: whether each grid point is more than this rms phase from each source."""
        spread = self.manifold.spread.astype(np.float32)
        du = (self.u[:, None] - sources[:, 0]).astype(np.float32)[:, None]
        dv = (self.v[:, None] - sources[:, 1]).astype(np.float32)[None]
        square = (spread[0, 0] * du + 2 * spread[0, 1] * dv) * du + spread[1, 1] * dv * dv
        outside: Mask = (square > radius_rad**2).reshape(len(self.uv), len(sources))
        return outside


class _PlaneWaveSum:
    """Σₚ weightₚ · exp(−j pointₚ·d) for every direction d of a grid, as matrix products."""

    def __init__(self, points: Real, u: Real, v: Real) -> None:
        self._points, self._u, self._v = points.astype(np.float32), u.astype(np.float32), v.astype(np.float32)
        self._chunk = max(CHUNK // max(len(u), len(v)), 1)
        self._kept = self._factors(slice(None)) if len(points) <= self._chunk else None
        self._heights = _height_terms(points[:, 2], u, v)

    def _factors(self, part: slice) -> tuple[Complex, Complex]:
        x, y = self._points[part, 0], self._points[part, 1]
        return phasor(np.outer(-self._u, x)), phasor(np.outer(y, -self._v))

    def __call__(self, weights: Complex) -> Complex:
        if self._heights is None:
            return self._planar(weights.astype(np.complex64))
        total = np.zeros((len(self._u) * len(self._v), weights.shape[1]), np.complex64)
        for by_point, by_direction in self._heights:
            total += self._planar((weights * by_point[:, None]).astype(np.complex64)) * by_direction[:, None]
        return total

    def _planar(self, weights: Complex) -> Complex:
        columns = weights.shape[1]
        width = max(CHUNK // (min(len(weights), self._chunk) * len(self._v)), 1)
        if columns > width:
            return np.hstack([self._planar(weights[:, i : i + width]) for i in range(0, columns, width)])
        total = None
        for start in range(0, len(weights), self._chunk):
            part = slice(start, start + self._chunk)
            along_u, along_v = self._kept or self._factors(part)
            term = along_u @ (along_v[:, :, None] * weights[part, None, :]).reshape(len(along_v), -1)
            total = term if total is None else total + term
        assert total is not None
        return total.reshape(-1, columns)


def _height_terms(heights: Real, u: Real, v: Real) -> list[tuple[Complex, Real]] | None:
    """exp(−j z w) as a few products f(z)·g(w): its interpolation at Chebyshev nodes in w."""
    reach = float(np.abs(heights).max())
    if reach < 0.01:
        return None
    count = int(np.ceil(0.55 * reach + 1.5 * reach ** (1 / 3) + 0.5))
    angles = np.pi * (np.arange(count) + 0.5) / count
    w = np.sqrt(np.maximum(1 - u[:, None] ** 2 - v**2, 0.0)).ravel()
    orders = np.arange(count)[:, None]
    to_nodes = np.cos(orders * angles).T * np.where(orders.T == 0, 1.0, 2.0) / count
    basis = to_nodes.astype(np.float32) @ np.cos((orders * np.arccos(2 * w - 1)).astype(np.float32))
    nodes = (1 + np.cos(angles)) / 2
    return [(phasor(-heights * node), weight) for node, weight in zip(nodes, basis, strict=True)]


def _same_places(points: Real) -> tuple[Index, Index]:
    cells = np.rint(points / SAME_PLACE_RAD).astype(np.int64)
    keys = (cells[:, 0] << 42) + (cells[:, 1] << 21) + cells[:, 2]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first, group


def _axes_for(manifold: Manifold) -> tuple[Real, Real]:
    variance = np.diag(manifold.spread)
    # Height turns the phase faster towards the horizon, where w changes faster than u or v.
    halves = np.maximum(np.ceil(np.sqrt(variance[:2] + 6 * variance[2]) / STEP_RAD), 8)
    if manifold.axes == 1:
        halves = np.array([2 * halves[0], 0])
    excess = (np.prod(2 * halves + 1) / MAX_POINTS) ** (1 / manifold.axes)
    if excess > 2:
        span = np.ptp(manifold.points[:, :2], axis=0) / (2 * np.pi)
        raise InputError(
            f"The positions span {span[0]:,.0f} × {span[1]:,.0f} wavelengths, too wide to search. "
            "Check that positions_m is in metres and frequency_hz in Hz."
        )
    u, v = (np.arange(-half, half + 1) / max(half, 1) for half in np.ceil(halves / max(excess, 1)))
    return u, v
