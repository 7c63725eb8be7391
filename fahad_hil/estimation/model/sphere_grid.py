"""The search grid over every direction, for an array with depth."""

from collections.abc import Callable, Iterator

import numpy as np

from fahad_hil.errors import InputError
from fahad_hil.estimation.model.charts import SPHERE
from fahad_hil.estimation.model.grid import CHUNK, MAX_POINTS, SCAN_BUDGET, STEP_RAD, Grid
from fahad_hil.estimation.model.manifold import Manifold
from fahad_hil.numerics.arrays import Complex, Index, Real

WIDEST_STEP_RAD = 0.125
QUARTER = 256  # points on a quarter of an ellipse, to measure its length
NEIGHBOUR_STEPS = 1.7  # takes in the eight points around one
POINTS_PER_PEAK = 500  # the highest peaks lie among so many of the highest points
MOST_KEPT = 30_000_000  # entries of the steering tables; larger ones are worked out anew in each scan
MOST_ENTRIES = 500_000_000  # directions × positions; one scan then takes several seconds
POSITIONS_PER_PASS = 100  # that cost about as much as one planar sum


def grid_for(manifold: Manifold) -> Grid:
    return SphereGrid(manifold) if manifold.chart is SPHERE else Grid(manifold)


class SphereGrid(Grid):
    """Rings about the array's longest axis. Neighbours differ by the same rms phase everywhere, as the beams do."""

    def __init__(self, manifold: Manifold) -> None:
        self.manifold = manifold
        variances, axes = np.linalg.eigh(manifold.spread)
        # How many steps of the grid a unit of each direction cosine takes, the shortest axis first.
        rates = np.maximum(np.sqrt(abs(variances)) / STEP_RAD, 1 / WIDEST_STEP_RAD)
        size = 4 * np.pi * rates[1] * rates[2]
        if size > MAX_POINTS or size * len(manifold.points) > MOST_ENTRIES:
            raise InputError(
                "The positions have depth, and are too many and too wide to search in every direction. Check that "
                "positions_m is in metres, use fewer stops, or leave the field of view out."
            )
        # Half of the rings, and then the opposite directions, whose steering vectors are the conjugates.
        angles = np.linspace(0, 2 * np.pi, 4 * QUARTER + 1)
        along_ring, across_rings = (_arc_lengths(angles, *rates[pair]) for pair in ([0, 1], [2, 1]))
        polar = np.interp(_evenly(across_rings[QUARTER]), across_rings, angles)
        around = [
            np.interp(_evenly(along_ring[-1] * radius) / radius, along_ring, angles)
            for radius in np.sin(polar)
        ]
        polar, azimuth = np.repeat(polar, list(map(len, around))), np.concatenate(around)
        half = np.column_stack(
            [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
        )
        directions = np.concatenate([half, -half])
        self._in_steps, self._directions = directions * rates, directions @ axes.T
        self._squares = np.einsum("ga,ga->g", self._directions @ manifold.spread, self._directions)
        self.uv = SPHERE.pairs(self._directions)
        self.steps = np.full(2, 1 / rates[1])
        self.visible = np.ones(len(self.uv), bool)
        self._radius = np.hypot(*self.uv.T)
        self._sum = self.transform(manifold.points)

    @property
    def affordable_columns(self) -> int:
        return SCAN_BUDGET // (len(self.uv) * (1 + len(self.manifold.points) // POSITIONS_PER_PASS))

    def transform(self, points: Real, copies: int = 1) -> Callable[[Complex], Complex]:
        half = self._directions[: len(self.uv) // 2].astype(np.float32)
        parts = np.array_split(half, len(half) * len(points) // CHUNK + 1)

        def tables() -> Iterator[tuple[Real, Real]]:
            for part in parts:
                phase = points.astype(np.float32) @ part.T
                yield np.cos(phase), np.sin(phase)

        kept = list(tables()) if len(half) * len(points) * copies <= MOST_KEPT else None

        def total(weights: Complex) -> Complex:
            single = np.ascontiguousarray(weights, np.complex64)
            real, turned = single.view(np.float32).T, (1j * single).view(np.float32).T
            sums = [(real @ cos, turned @ sin) for cos, sin in kept or tables()]
            both = [even - odd for even, odd in sums] + [even + odd for even, odd in sums]
            return np.ascontiguousarray(np.concatenate(both, axis=1).T).view(np.complex64)

        return total

    def peaks(self, score: Real, count: int) -> Index:
        from scipy.spatial import KDTree

        score = score * self.preference
        order = np.flatnonzero(score > 0)
        order = order[np.argsort(-score[order], kind="stable")][: POINTS_PER_PEAK * count]
        # Each pair has its higher point first.
        pairs = KDTree(self._in_steps[order]).query_pairs(NEIGHBOUR_STEPS, output_type="ndarray")
        return np.delete(order, pairs[:, 1])[:count]

    def beam_distances(self, sources: Real) -> Real:
        towards = SPHERE.directions(sources[:, :2])
        weighted = towards @ self.manifold.spread
        square = (
            self._squares[:, None] - self._directions @ (2 * weighted.T) + (weighted * towards).sum(axis=1)
        )
        return np.asarray(np.sqrt(abs(square)))


def _arc_lengths(angles: Real, by_cosine: float, by_sine: float) -> Real:
    """The length of an ellipse with these half axes, from the first angle to each."""
    steps = np.hypot(by_cosine * np.diff(np.cos(angles)), by_sine * np.diff(np.sin(angles)))
    return np.concatenate([[0.0], np.cumsum(steps)])


def _evenly(length: float) -> Real:
    """The middles of equal parts of a length, each at most 1 long."""
    count = int(np.ceil(length))
    return (np.arange(count) + 0.5) * length / count
