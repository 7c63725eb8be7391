"""The matched filter over delay and direction, which proposes where the next paths are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.manifold import Manifold
from fahad_hil.estimation.model.sphere_grid import grid_for
from fahad_hil.estimation.sweeps.fit import SweepFit
from fahad_hil.estimation.sweeps.model import SweepModel
from fahad_hil.estimation.sweeps.noise import Noise
from fahad_hil.estimation.sweeps.paths import Paths
from fahad_hil.numerics.arrays import Complex, Index, Real
from fahad_hil.numerics.peaks import local_maxima

SQUINT_RAD = 0.5  # at the edge of the array and of a sub-band; it costs a peak under 3%
GRID_LOSS = 0.6  # the least share of a path's likelihood that its nearest grid point shows
MOST_MAP_ENTRIES = 30_000_000  # directions × delays
CHUNK_ENTRIES = 1_000_000
FRESNEL_RAD = np.pi  # of curvature at the array's edge, which a plane wave's peak survives
USUAL_NEAREST_M = 1.0
SIDELOBES = 1 / 8  # of the highest peak; its own sidelobes are 13 dB down or more
BEAM_RAD = 1.0  # the rms phase across half of one independent beam
FEWEST_CAPTURES = 24  # in a part of the array that is searched alone


@dataclass(frozen=True, eq=False)
class PowerMap:
    """The log-likelihood that one more plane wave would add, on a grid of directions and delays."""

    search: "Search"
    power: Real
    """Visible directions × the axis's `lengths_m`. Noise alone gives a mean of 1."""
    cell_m: float
    """How wide a path is on it."""

    @cached_property
    def levels(self) -> Real:
        """At each delay, the mean over all directions."""
        return np.asarray(self.power.mean(axis=0, dtype=float))

    @cached_property
    def diffuse_levels(self) -> Real:
        """The same without single paths, and never under 1.

        Diffuse power is correlated between close antennas. So a beam gathers more of it than whitening expects.
        """
        axis = self.search.model.axis
        return np.maximum(axis.smoothed(self.levels, self.cell_m), 1.0)

    def diffuse_level_at(self, lengths_m: Real) -> Real:
        axis = self.search.model.axis
        return np.interp(lengths_m, axis.lengths_m, self.diffuse_levels, period=axis.period_m)

    def highest_peak(self) -> Paths:
        return self._path_at(int(self.power.max(axis=0).argmax()))

    def strongest_pulse(self) -> Paths:
        """The peak of the direction that holds the most, even if the antennas spread it over many delays."""
        direction = int(np.einsum("ij,ij->i", self.power, self.power, dtype=float).argmax())
        return self._path_at(int(self.power[direction].argmax()), direction)

    def likely_paths(self) -> Iterator[tuple[float, Paths]]:
        """The best direction at each delay that has a peak, with its power. The highest comes first.

        A peak must stand above the diffuse power, and above the other directions at its own delay.
        """
        highest, search = self.power.max(axis=0), self.search
        needed = np.maximum(
            GRID_LOSS * search.threshold * self.diffuse_levels, search.least_focus * self.levels
        )
        samples = local_maxima(highest, periodic=True)
        for sample in samples[highest[samples] > needed[samples]]:
            yield float(highest[sample]), self._path_at(sample)

    def _path_at(self, sample: int, direction: int | None = None) -> Paths:
        uv = self.search.uv[[int(self.power[:, sample].argmax()) if direction is None else direction]]
        return Paths.far(self.search.model.axis.lengths_m[[sample]], uv / max(float(np.hypot(*uv[0])), 1.0))


class Search:
    """The matched filter of some captures, with each sub-band steered at its own wavelength."""

    def __init__(self, model: SweepModel, rows: Index) -> None:
        self.rows, self.model = rows, model.of_captures(rows)
        self._used = np.unique(self.model.antennas)
        self.grid = grid_for(_on_positions(self.model.manifold, self._used))
        self.uv = self.grid.uv[self.grid.visible]

    @property
    def is_affordable(self) -> bool:
        return len(self.uv) * len(self.model.axis.lengths_m) <= MOST_MAP_ENTRIES

    def left_by(self, fit: SweepFit) -> PowerMap:
        return self.map_of(fit.model, fit.noise, fit.residual)

    def map_of(self, model: SweepModel, noise: Noise, residual: Complex) -> PowerMap:
        """The map of these captures' part of a residual. The model is that of all the captures."""
        axis, visible = model.axis, self.grid.visible
        own = replace(self.model, band_response=model.band_response)
        weights = own.back_projected(noise.whiten(noise.whiten(residual[self.rows])))[self._used]
        beams = np.concatenate(
            [total(weights[:, points])[visible] for points, total in self._sub_bands], axis=1
        )
        by_point = np.mean(abs(own.gains) ** 2, axis=(0, 1)) * np.ones(len(axis.offsets))
        if model.band_response is not None:
            by_point *= abs(model.band_response) ** 2
        gain = self.grid.gain[visible]
        total_gain = by_point.sum() * own.antennas.size / self.grid.manifold.capture_gains.sum()
        beams *= ((gain * total_gain) ** -0.5 * np.sqrt(self.grid.preference[visible]))[:, None].astype(
            np.float32
        )
        power = np.empty((len(beams), len(axis.lengths_m)), np.float32)
        each = max(CHUNK_ENTRIES // len(axis.lengths_m), 1)
        for first in range(0, len(beams), each):
            matched = axis.matched(beams[first : first + each])
            power[first : first + each] = matched.real**2 + matched.imag**2
        power *= noise.at_each_delay().astype(np.float32)
        return PowerMap(self, power, model.cell_m)

    @cached_property
    def threshold(self) -> float:
        """The log-likelihood that noise reaches somewhere on the map with a chance of `FALSE_ALARM`.

        The expected number of peaks above T in d dimensions is about cells · (2T)^(d/2) · exp(−T) (Adler and Taylor).
        """
        axis, manifold = self.model.axis, self.grid.manifold
        widths = np.sqrt(np.linalg.eigvalsh(manifold.spread)[-manifold.axes :]) * 2
        widths = np.append(widths, np.std(axis.offsets) * axis.period_m)
        cells = float(np.prod(np.maximum(widths / np.sqrt(2 * np.pi), 1)))
        threshold = 20.0
        for _ in range(4):
            threshold = np.log(cells / thresholds.FALSE_ALARM) + len(self.model.free) / 2 * np.log(
                2 * threshold
            )
        return float(threshold)

    @cached_property
    def least_focus(self) -> float:
        """By how much a path's peak exceeds the mean over all directions. Diffuse power gives about ln(beams)."""
        in_one_beam = np.count_nonzero(
            self.grid.beam_distances(np.zeros((1, 2)))[self.grid.visible] < BEAM_RAD
        )
        beams = min(len(self.uv) / in_one_beam, len(self.rows))
        return float(min(np.log(beams) + thresholds.FOCUS_MARGIN, beams / thresholds.PATHS_IN_ONE_CELL))

    @cached_property
    def _sub_bands(self) -> list[tuple[slice, Callable[[Complex], Complex]]]:
        wavenumbers, points_m = self.model.axis.wavenumbers, self.model.points_m[self._used]
        width = 2 * SQUINT_RAD / np.linalg.norm(points_m, axis=1).max()
        starts = np.unique((wavenumbers - wavenumbers[0]) // width, return_index=True)[1]
        bands = [slice(*ends) for ends in zip(starts, [*starts[1:], len(wavenumbers)], strict=True)]
        return [
            (band, self.grid.transform(points_m * wavenumbers[band].mean(), len(bands))) for band in bands
        ]


def nested_apertures(model: SweepModel) -> list[Index]:
    """Sets of captures about the array's centre, each twice as wide as the one before. The last holds them all.

    The first is so small that even a very near source looks like a plane wave, and that its map fits in memory.
    """
    distances_m = _distances_m(model)
    apertures: list[Index] = [np.arange(len(distances_m))]
    radius_m = float(distances_m.max())
    nearest_m = min(USUAL_NEAREST_M, model.radius_m)
    while not (is_plane(model, apertures[0], nearest_m) and Search(model, apertures[0]).is_affordable):
        radius_m /= 2
        rows = np.flatnonzero(distances_m < radius_m)
        if len(rows) < FEWEST_CAPTURES or radius_m * model.axis.centre < 1:
            break
        apertures.insert(0, rows)
    return apertures


def searches_in_turn(model: SweepModel, apertures: list[Index]) -> list[Search]:
    """Where to look: on the widest aperture that a usual source suits, then the narrowest, then the widest of all."""
    searches = [Search(model, rows) for rows in apertures]
    affordable = [searches[0], *(each for each in searches if each.is_affordable)]
    usual = [searches[0], *(each for each in affordable if is_plane(model, each.rows, USUAL_NEAREST_M))]
    return [
        usual[-1],
        *(each for each in dict.fromkeys([searches[0], affordable[-1]]) if each is not usual[-1]),
    ]


def is_plane(model: SweepModel, rows: Index, range_m: float) -> bool:
    """Whether a source at this range looks like a plane wave to these captures."""
    edge_rad = model.axis.centre * _distances_m(model)[rows].max() ** 2 / (2 * range_m)
    return bool(not model.near or edge_rad <= FRESNEL_RAD)


def _distances_m(model: SweepModel) -> Real:
    """How far the middle of each capture's antennas is from the array's centre."""
    return np.asarray(np.linalg.norm(model.points_m[model.antennas].mean(axis=1), axis=1))


def _on_positions(manifold: Manifold, used: Index) -> Manifold:
    if len(used) == len(manifold.points):
        return manifold
    return replace(manifold, points=manifold.points[used], combiner=manifold.combiner[:, used])
