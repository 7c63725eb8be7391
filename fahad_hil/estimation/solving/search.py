"""The global search of maximum likelihood: it adds, drops and moves sources over the whole search grid."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.charts import SPHERE
from fahad_hil.estimation.model.fit import LOOSE, Fit, lowest_cost
from fahad_hil.estimation.model.grid import Grid
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold, far_sources
from fahad_hil.numerics.arrays import Complex, Mask, Real, energy, row_energy
from fahad_hil.numerics.newton import refine

SCANNED_COLUMNS = 24  # data come strongest column first, and a scan needs no more
OWN_BEAM_RAD = 1.0
CLOSE_PEAK = 0.75  # of a source's contribution: the grid loses less than the rest between its points
RESTARTS = 6
MOST_AMBIGUOUS = 6
HIGH_LOBE = 0.7  # of the main beam, on the grid
MOST_ALIASES = 8
MOST_MOVES = 8
MOST_FOCUSES = 24
SPARE_SOURCES = 3
CAPTURES_PER_SOURCE_FOR_GREEDY = 16  # with fewer, the highest peak of all may be a sidelobe
CAPTURES_PER_SOURCE_FOR_RESTARTS = 6  # with fewer, several wrong sources can support each other


@dataclass(frozen=True, eq=False)
class AmbiguousPeak:
    """Another direction for one source that fits nearly as well, and the fit with the source there."""

    index: int
    fit: Fit
    mirror: bool = False
    """Whether it is the source's mirror image in the array's own plane."""


class Scan:
    """What one more source would explain at each grid point, given those already fitted.

    For a response b, that is ‖bᴴ·residual‖² / ‖Π⊥·b‖².
    """

    def __init__(self, grid: Grid, fit: Fit, curvature: float = 0.0) -> None:
        self.grid, self.fit = grid, fit
        width = min(max(grid.affordable_columns, len(fit) + 2), SCANNED_COLUMNS, fit.data.shape[1])
        self._signals = fit.signals[:, :width]
        self._root = np.linalg.cholesky(_hermitian(fit.inverse_gram))
        basis = fit.response @ self._root
        beams = grid.beams(np.concatenate([fit.residual[:, :width], basis], axis=1), curvature)
        self._residual, self._basis = beams[:, :width], beams[:, width:]
        self._power = row_energy(self._residual)
        # The floor keeps the scan's own errors beside a fitted source from looking like a new one.
        floor = 0.3 if curvature else 0.02
        self._free_gain = np.maximum(grid.gain - row_energy(self._basis), floor * grid.gain)

    @property
    def score(self) -> Real:
        return np.asarray(self._power / self._free_gain * self.grid.preference)

    def ambiguous_peaks(self, among: Mask | None = None) -> list[AmbiguousPeak]:
        """For each source, the best direction outside its own beam, if that comes close to it.

        Mirror images are added, unless only the grid points `among` some are asked for.
        """
        fit, grid = self.fit, self.grid
        # Taking one source out gives one direction of the basis, and its signal, back to the residual.
        scale = np.sqrt(fit.inverse_gram.diagonal().real)
        freed = self._basis @ (self._root.conj().T / scale).astype(np.complex64)
        freed_gain = freed.real**2 + freed.imag**2
        signals = (self._signals / scale[:, None]).astype(np.complex64)
        own = row_energy(signals)
        cross = (freed.conj() * (self._residual @ signals.conj().T)).real
        score = (self._power[:, None] + 2 * cross + freed_gain * own) / (
            self._free_gain[:, None] + freed_gain
        )
        score *= grid.outside_beams(fit.sources, OWN_BEAM_RAD) * grid.preference[:, None]
        if among is not None:
            score *= among[:, None]
        best = score.argmax(axis=0)
        shares = score[best, np.arange(len(fit))] / (own + 1e-30)

        found = []
        close = np.count_nonzero(shares > CLOSE_PEAK)
        for index in np.argsort(-shares)[: min(close, MOST_AMBIGUOUS)]:
            moved = _with_source_moved(fit, index, grid.sources_at(best[index])[0])
            if fit.manifold.beam_distance(moved.sources, fit.sources[index]).min() > OWN_BEAM_RAD / 2:
                found.append(AmbiguousPeak(int(index), moved))
        return found + _mirror_peaks(fit) if among is None else found


def matches(fit: Fit, sources: Real) -> Real:
    """What each of these sources would explain of the residual by itself."""
    adjoint = fit.manifold.response(sources).conj().T
    return row_energy(adjoint @ fit.residual[:, :SCANNED_COLUMNS]) / (row_energy(adjoint) + 1e-200)


def ambiguous_peaks(grid: Grid, fit: Fit, among: Mask | None = None) -> list[AmbiguousPeak]:
    """Other directions that come close to a source's own. The scan is focused at the strongest source's range."""
    return Scan(grid, fit, fit.sources[fit.contributions.argmax(), CURVATURE]).ambiguous_peaks(among)


def alias_starts(grid: Grid, source: Real) -> Real:
    """Far sources on the high lobes outside this one's own beam, those nearest to the field of view first."""
    far = replace(grid.manifold, near=False)
    assert far.view is not None
    response = far.response(far_sources(source[None, :2]))
    share = grid.subspace_share(response / (np.linalg.norm(response) + 1e-150))
    peaks = grid.peaks(share * (share > HIGH_LOBE), len(share))
    lobes = grid.sources_at(peaks[share[peaks] > HIGH_LOBE])
    lobes = lobes[far.beam_distance(lobes, source) > OWN_BEAM_RAD]
    order = np.argsort(far.view.outside_deg(lobes[:, :2]).min(axis=0), kind="stable")
    return lobes[order[:MOST_ALIASES]]


def alias_peaks(grid: Grid, fit: Fit, index: int) -> list[AmbiguousPeak]:
    """The fit with one source on each of its `alias_starts`, and at its mirror image."""
    fits = [_with_source_moved(fit, index, start) for start in alias_starts(grid, fit.sources[index])]
    return [
        AmbiguousPeak(index, moved)
        for moved in fits
        if fit.manifold.beam_distance(moved.sources, fit.sources[index]).min() > OWN_BEAM_RAD / 2
    ] + _mirror_peaks(fit, only=index)


def on_best_lobe(fit: Fit, index: int, aliases: list[AmbiguousPeak], noise: float) -> Fit:
    """One source on the lobe that fits best. Of those that fit alike, it is the one nearest to the field of view."""
    view = fit.manifold.view
    assert view is not None
    fits = [fit, *(peak.fit for peak in aliases)]
    good_cost = lowest_cost(*fits).cost + needed_margin(noise, fit.contributions[index])
    alike = [each for each in fits if each.cost <= good_cost]
    return min(alike, key=lambda each: view.outside_deg(each.sources[[index], :2]).min())


def needed_margin(noise: float, power: float) -> float:
    """By how much one direction must fit better than another, to be the clear choice."""
    return thresholds.AMBIGUITY_LIKELIHOOD * noise + thresholds.AMBIGUITY_FLOOR * power


def mirror_images(manifold: Manifold, sources: Real) -> tuple[Real, Mask, Real]:
    """The sources mirrored in the array's own plane, whether each looks alike and is searched, and the normal."""
    variances, axes = np.linalg.eigh(manifold.spread)
    normal, thickness = axes[:, 0], np.sqrt(abs(variances[0]))
    directions = manifold.directions(sources)
    heights = directions @ normal
    mirrored = directions - 2 * np.outer(heights, normal)
    is_searched = (mirrored[:, 2] > 0) | (manifold.chart is SPHERE)
    alike = (2 * abs(heights) * thickness < OWN_BEAM_RAD) & is_searched & (not manifold.flat)
    return far_sources(manifold.chart.pairs(mirrored)), alike, normal


def add_source(grid: Grid, fit: Fit, peak_rank: int = 0, avoiding: Real | None = None) -> Fit:
    """`with_next_peak`, on a lobe inside the field of view if one fits."""
    return _drawn_into_view(grid, with_next_peak(grid, fit, peak_rank, avoiding), [len(fit)])


def with_next_peak(grid: Grid, fit: Fit, peak_rank: int = 0, avoiding: Real | None = None) -> Fit:
    """The fit with one more source, loosely refined.

    It starts at the residual's highest peak, or at a lower one, outside the beams of the directions in `avoiding`.
    """
    starts = []
    for curvature in focuses(fit):
        score = Scan(grid, fit, curvature).score
        if avoiding is not None and len(avoiding):
            score = score * grid.outside_beams(avoiding, 2 * OWN_BEAM_RAD).all(axis=1)
        peak = grid.peaks(score, peak_rank + 1)[-1] if peak_rank else score.argmax()
        source = grid.sources_at(peak)
        source[:, CURVATURE] = curvature
        starts.append((float(score[peak]), source))
    starts.sort(key=lambda start: -start[0])
    iterations = 12 if len(starts) > 1 else 3
    return lowest_cost(*(refine(fit.with_added(source), iterations, LOOSE) for _, source in starts[:3]))


def grow(grid: Grid, fit: Fit, count: int) -> Fit:
    """Add sources greedily, up to `count`."""
    while len(fit) < count:
        fit = add_source(grid, fit)
    return fit


def shrink(fit: Fit, count: int) -> Fit:
    """Drop the sources that contribute least, down to `count`."""
    while len(fit) > count:
        fit = refine(fit.without(int(fit.contributions.argmin())), 4, LOOSE)
    return fit


def refine_globally(grid: Grid, fit: Fit) -> tuple[Fit, list[AmbiguousPeak]]:
    """Refine, and move sources to better peaks until none is left. Also returns the peaks that came close."""
    if not len(fit):
        return fit, []
    fit = _drawn_into_view(grid, refine(fit), range(len(fit)))
    for _ in range(MOST_MOVES):
        peaks = ambiguous_peaks(grid, fit)
        tie = fit.cost / fit.data.size + 1e-10 * float(fit.contributions.sum())
        options = [fit, *(peak.fit for peak in peaks)]
        best = min(options, key=lambda option: option.cost + tie * _unlikeliness(option))
        if best is fit:
            return fit, peaks
        fit = refine(best)
    return fit, ambiguous_peaks(grid, fit)


def best_fit(
    grid: Grid, empty: Fit, count: int, good_cost: float, seed: Real | None
) -> tuple[Fit, list[AmbiguousPeak]]:
    """The best `count` sources. Ever more costly starts are tried, until one gets below `good_cost`."""
    tried: list[tuple[Fit, list[AmbiguousPeak]]] = []

    def best() -> tuple[Fit, list[AmbiguousPeak]]:
        return min(tried, key=lambda found: found[0].cost)

    def starts() -> Iterator[Fit]:
        if seed is not None:
            yield grow(grid, empty.moved_to(seed), count)
        yield grow(grid, empty, count)
        if count == 1:
            return
        # Spare sources take up what misled the greedy start, and are then dropped.
        rows = min(empty.manifold.combiner.shape)
        spare = int(np.clip((rows - 2 * count) // 2, 0, SPARE_SOURCES))
        if spare:
            yield shrink(grow(grid, best()[0], count + spare), count)
        if rows < CAPTURES_PER_SOURCE_FOR_GREEDY * count:
            for peak_rank in range(1, RESTARTS + 1):
                yield shrink(grow(grid, add_source(grid, empty, peak_rank), count + spare), count)
        if spare and rows < CAPTURES_PER_SOURCE_FOR_RESTARTS * count:
            for peak_rank in range(1, RESTARTS // 2 + 1):
                for kept in range(count - 1, 0, -1):
                    start = add_source(grid, shrink(best()[0], kept), peak_rank)
                    yield shrink(refine_globally(grid, grow(grid, start, count + spare))[0], count)

    for start in starts():
        tried.append(refine_globally(grid, start))
        if tried[-1][0].cost <= good_cost:
            break
    return best()


def subspace_seed(grid: Grid, basis: Complex) -> Real | None:
    """One start for each eigenvector from a single scan, as in MUSIC. None if there are too few peaks."""
    peaks = grid.peaks(grid.subspace_share(basis), basis.shape[1])
    return grid.sources_at(peaks) if len(peaks) == basis.shape[1] else None


def _drawn_into_view(grid: Grid, fit: Fit, indices: Iterable[int]) -> Fit:
    """These sources on a lobe inside the field of view, if one fits. What a wrong lobe leaves looks like paths."""
    view = fit.manifold.view
    for index in indices:
        if view is not None and not view.holds(fit.sources[[index], :2])[0]:
            fit = on_best_lobe(fit, index, alias_peaks(grid, fit, index), fit.cost / fit.data.size)
    return fit


def _unlikeliness(fit: Fit) -> float:
    """Of grating lobes that fit alike, the likeliest is in the field of view, and then nearest to the normal."""
    view, uv = fit.manifold.view, fit.sources[:, :2]
    outside = 0 if view is None else np.count_nonzero(~view.holds(uv))
    return float(np.hypot(*uv.T).sum() + thresholds.AMBIGUITY_LIKELIHOOD * outside)


def _with_source_moved(fit: Fit, index: int, direction: Real) -> Fit:
    sources = fit.sources.copy()
    sources[index, :2] = direction[:2]
    return refine(fit.moved_to(sources), 12)


def _mirror_peaks(fit: Fit, only: int | None = None) -> list[AmbiguousPeak]:
    """The sources' mirror images in the plane of a tilted or upright array, where those are searched too."""
    if fit.manifold.flat or not len(fit):
        return []
    mirrored, alike, normal = mirror_images(fit.manifold, fit.sources)
    if only is not None:
        alike &= np.arange(len(fit)) == only
    found = []
    for index in np.flatnonzero(alike)[:MOST_AMBIGUOUS]:
        moved = _with_source_moved(fit, index, mirrored[index])
        before, after = (fit.manifold.directions(each.sources[index]) @ normal for each in (fit, moved))
        if before * after < 0:
            found.append(AmbiguousPeak(int(index), moved, mirror=True))
    return found


def focuses(fit: Fit) -> Real:
    """The curvatures to scan at: from far, to a range of about the array's own width."""
    if not fit.manifold.near:
        return np.zeros(1)
    square = (fit.manifold.points**2).sum(axis=1)
    nearest = 0.7 / np.sqrt(square.max())
    if fit.cost < energy(fit.data) / 2:  # what is left is mostly echoes, which come from further off
        nearest = min(nearest, max(fit.sources[:, CURVATURE].max(), 0.0))
        if nearest * square.std() < 2:
            return np.array([nearest / 2])
    count = int(np.ceil(nearest * square.std() / 2)) + 1
    return np.linspace(0.0, nearest, min(count, MOST_FOCUSES))


def _hermitian(matrix: Complex) -> Complex:
    """The matrix, made safe for a Cholesky factor even as the inverse of a nearly singular one."""
    result = (matrix + matrix.conj().T) / 2
    result.flat[:: len(result) + 1] *= 1 + 1e-13
    return result
