"""The search grid over every direction, for an array with depth."""

from collections.abc import Callable, Iterator

import numpy as np

from fahad_hil.errors import InputError
from fahad_hil.estimation.model.charts import SPHERE
from fahad_hil.estimation.model.grid import CHUNK, MAX_POINTS, SCAN_BUDGET, STEP_RAD, Grid
from fahad_hil.estimation.model.manifold import Manifold
from fahad_hil.numerics.arrays import Complex, Index, Real

WIDEST_STEP_RAD = 0.125
NEIGHBOUR_STEPS = 1.7  # takes in the eight points around one
POINTS_PER_PEAK = 500  # the highest peaks lie among so many of the highest points
MOST_KEPT = 30_000_000  # entries of the steering tables; larger ones are worked out anew in each scan
MOST_ENTRIES = 500_000_000  # directions × positions; one scan then takes several seconds
POSITIONS_PER_PASS = 100  # that cost about as much as one planar sum


def grid_for(manifold: Manifold) -> Grid:
    return SphereGrid(manifold) if manifold.chart is SPHERE else Grid(manifold)


class SphereGrid(Grid):
    """Rings about the array's longest axis. They lie closer together than the points on each, as the beams do."""

    def __init__(self, manifold: Manifold) -> None:
        self.manifold = manifold
        variances, axes = np.linalg.eigh(manifold.spread)
        on_ring, between_rings = np.minimum(STEP_RAD / np.sqrt(variances[1:]), WIDEST_STEP_RAD)
        size = 4 * np.pi / (on_ring * between_rings)
        if size > MAX_POINTS or size * len(manifold.points) > MOST_ENTRIES:
            raise InputError(
                "The positions have depth, and are too many and too wide to search in every direction. Check that "
                "positions_m is in metres, use fewer stops, or leave the field of view out."
            )
        # Half of the rings, and then the opposite directions, whose steering vectors are the conjugates.
        rings = int(np.ceil(np.pi / 2 / between_rings))
        polar = np.pi / 2 * (np.arange(rings) + 0.5) / rings
        counts = np.ceil(2 * np.pi * np.sin(polar) / on_ring).astype(int)
        around = np.concatenate([2 * np.pi * np.arange(count) / count for count in counts])
        polar = np.repeat(polar, counts)
        across = np.sin(polar)[:, None] * np.column_stack([np.cos(around), np.sin(around)])
        across, polar = np.concatenate([across, -across]), np.concatenate([polar, np.pi - polar])
        self._in_steps = np.column_stack([across / on_ring, polar / between_rings])
        self._directions = np.column_stack([across, np.cos(polar)]) @ axes.T
        self._squares = np.einsum("ga,ga->g", self._directions @ manifold.spread, self._directions)
        self.uv = SPHERE.pairs(self._directions)
        self.steps = np.full(2, on_ring)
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
                phase = part @ points.T.astype(np.float32)
                yield np.cos(phase), np.sin(phase)

        kept = list(tables()) if len(half) * len(points) * copies <= MOST_KEPT else None

        def total(weights: Complex) -> Complex:
            single = np.ascontiguousarray(weights, np.complex64)
            real, turned = single.view(np.float32), (1j * single).view(np.float32)
            sums = [(cos @ real, sin @ turned) for cos, sin in kept or tables()]
            both = [even - odd for even, odd in sums] + [even + odd for even, odd in sums]
            return np.concatenate(both).view(np.complex64)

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
