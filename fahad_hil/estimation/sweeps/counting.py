"""Finds and counts the paths: add those that the residual shows, fit all together, and drop the unreliable."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.solving.search import OWN_BEAM_RAD
from fahad_hil.estimation.sweeps.aliases import on_best_lobe
from fahad_hil.estimation.sweeps.diffuse import with_diffuse_power
from fahad_hil.estimation.sweeps.fit import SweepFit
from fahad_hil.estimation.sweeps.model import SweepModel
from fahad_hil.estimation.sweeps.noise import Noise
from fahad_hil.estimation.sweeps.paths import Paths
from fahad_hil.estimation.sweeps.ripple import without_ripple
from fahad_hil.estimation.sweeps.search import (
    GRID_LOSS,
    SIDELOBES,
    PowerMap,
    Search,
    nested_apertures,
    searches_in_turn,
)
from fahad_hil.estimation.sweeps.shared_response import JointFit, with_shared_response
from fahad_hil.estimation.sweeps.shortening import shortened
from fahad_hil.numerics.arrays import Complex, Mask, Real, energy

PATHS_PER_ROUND = 8
MOST_TRIED = 16  # peaks in a round
KEPT_BELOW_RANGE = 0.5  # so that a path at the edge of the dynamic range is not found and dropped in turn
STEPS_ALONE, STEPS_IN_A_ROUND, LAST_STEPS = 5, 3, 20
MOST_AT_ONE_DELAY = 10  # errors of eight elements take eight
PROGRESS = 0.01  # of the cost, for a round that only exchanges paths
INTERFERING_CELLS = 3  # of delay; the sidelobes beyond are under −20 dB
VALUES_PER_PATH = 8  # a path takes three complex values' worth of parameters


@dataclass(frozen=True, eq=False)
class Counted:
    """The fit of every path that is significant, and the map of what it leaves."""

    fit: SweepFit
    left: PowerMap
    reached_limit: bool = False

    @property
    def significance(self) -> Real:
        """What each path adds to the likelihood, over what noise and diffuse power could."""
        level = self.left.diffuse_level_at(self.fit.paths.length_m)
        return np.asarray(self.fit.contributions / (level * self.left.search.threshold))


class PathFinder:
    """The search for paths in one set of sweeps, which have about unit power.

    Paths that are not yet found would pass for diffuse power. So it is whitened only at the end. Until then, the
    map's own level at each delay stands for it.
    """

    def __init__(self, model: SweepModel, data: Complex) -> None:
        model, data = self._model, self._data = shortened(model, data)
        self._apertures = nested_apertures(model)
        self._searches = searches_in_turn(model, self._apertures)
        self._widest = max(self._searches, key=lambda search: len(search.rows))
        self._imitations = Paths.none()  # that were dropped, and that every later round would find again
        self.most_paths = int(np.clip(data.size // VALUES_PER_PATH, 1, thresholds.MOST_PATHS))

    def counted(self) -> Counted:
        counted = self._start()
        for search in self._searches:
            counted = self._grown(counted, search)
        if len(counted.fit):
            counted = self._settled(without_ripple(counted.fit, counted.left), LAST_STEPS, with_diffuse=True)
        return counted

    def with_count(self, count: int, start: SweepFit | None = None) -> Counted:
        """The best fit of so many paths, whether or not they are significant."""
        fit = start or self._empty_fit()
        while len(fit) < count:
            peaks = {each: each.left_by(fit).highest_peak() for each in self._searches}
            tried = [self._fitted_alone(fit, search, fit.residual, peak) for search, peak in peaks.items()]
            best = min(tried, key=lambda alone: alone.cost)
            fit = fit.moved_to(fit.paths + best.paths).refined(LAST_STEPS)
        return self._with_map(fit)

    def _empty_fit(self) -> SweepFit:
        return SweepFit.at(self._model, Noise.white(self._data, self._model.axis), self._data, Paths.none())

    def _start(self) -> Counted:
        """No path yet, or the strongest one if it shows a band response, which the search for the rest needs."""
        empty, search = self._with_map(self._empty_fit()), self._searches[0]
        if not self._data.any():
            return empty
        first = (empty.left if search is empty.left.search else search.left_by(empty.fit)).strongest_pulse()
        fit = with_shared_response(self._fitted_alone(empty.fit, search, self._data, first), self._widest)
        return empty if fit.model.band_response is None else self._settled(fit, STEPS_ALONE)

    def _with_map(self, fit: SweepFit) -> Counted:
        return Counted(fit, self._widest.left_by(fit), len(fit) >= self.most_paths)

    def _grown(self, counted: Counted, search: Search) -> Counted:
        """Add paths, round by round, until a round gains nothing."""
        for _ in range(self.most_paths):
            fit = counted.fit
            new = (
                Paths.none()
                if counted.reached_limit or _is_crowded(fit)
                else self._new_paths(counted, search)
            )
            if not len(new):
                break
            counted = self._settled(fit.moved_to(fit.paths + new), STEPS_IN_A_ROUND)
            gained = (energy(fit.residual) - energy(counted.fit.residual)) / counted.fit.noise.floor
            if len(counted.fit) <= len(fit) and gained < max(search.threshold, PROGRESS * fit.cost):
                break
        return counted

    def _new_paths(self, counted: Counted, search: Search) -> Paths:
        """The peaks of the residual that are significant once each is fitted alone."""
        fit, left = counted.fit, counted.left
        residual, new, highest = fit.residual, Paths.none(), 0.0
        weakest = thresholds.DYNAMIC_RANGE * np.max(abs(fit.paths.gain) ** 2, initial=0)
        share_of_captures = len(search.rows) / len(fit.data)
        lowest = GRID_LOSS * thresholds.DYNAMIC_RANGE * share_of_captures * float(fit.energies.max(initial=0))
        peaks = (left if search is left.search else search.left_by(fit)).likely_paths()
        for height, peak in islice(peaks, MOST_TRIED):
            if height < max(SIDELOBES * highest, lowest) or len(new) == min(
                PATHS_PER_ROUND, self.most_paths - len(fit)
            ):
                break
            alone = self._fitted_alone(fit, search, residual, peak)
            needed = left.search.threshold * left.diffuse_level_at(alone.paths.length_m)
            if alone.energies > needed and abs(alone.paths.gain) ** 2 > weakest:
                residual, highest = alone.residual, max(highest, height)
                if not _is_among(fit.model, alone.paths, self._imitations):
                    new += alone.paths
        return new

    def _fitted_alone(self, fit: SweepFit, search: Search, residual: Complex, path: Paths) -> SweepFit:
        """One path fitted to the residual on ever wider apertures, so that its curvature is never lost."""
        for rows in self._apertures[:-1]:
            if len(rows) >= len(search.rows):
                part = SweepFit.at(fit.model.of_captures(rows), fit.noise, residual[rows], path)
                path = part.refined(STEPS_ALONE).paths
        alone = SweepFit.at(fit.model, fit.noise, residual, path).refined(STEPS_ALONE)
        return on_best_lobe(self._widest.grid, alone)

    def _settled(self, fit: SweepFit, steps: int, *, with_diffuse: bool = False) -> Counted:
        """Refine the paths, then the noise and what the paths share, and drop those that are no longer needed."""
        fit = with_shared_response(JointFit(fit).refined(steps).fit, self._widest)
        if with_diffuse:
            noise = with_diffuse_power(fit.noise, fit.residual, fit.model.band_response)
            fit = SweepFit.at(fit.model, noise, self._data, fit.paths)
        joint = JointFit(fit).refined(steps)
        counted = self._with_map(joint.fit)
        while len(fit := joint.fit) and (worth := _worth(joint, counted.left)).min() < 1:
            is_dropped = _worst_at_its_delay(fit, worth)
            self._imitations += fit.paths[is_dropped & _is_part_of_another(fit)]
            joint = JointFit(fit.moved_to(fit.paths[~is_dropped])).refined(STEPS_IN_A_ROUND)
        return counted if fit is counted.fit else self._with_map(fit)


def _is_crowded(fit: SweepFit) -> bool:
    """Whether so many paths arrive with the strongest that they only imitate it. More would take long, and not help."""
    if not len(fit):
        return False
    apart_m = fit.model.axis.apart_m(fit.paths.length_m, fit.paths.length_m[fit.energies.argmax()])
    return bool(np.count_nonzero(apart_m < thresholds.SAME_LENGTH_M) > MOST_AT_ONE_DELAY)


def _worth(joint: JointFit, left: PowerMap) -> Real:
    """Under 1 for a path that is not significant, that cancels or splits another, or that is too weak to believe."""
    fit = joint.fit
    level, power = left.diffuse_level_at(fit.paths.length_m), abs(fit.paths.gain) ** 2
    margins = [
        joint.contributions / (level * left.search.threshold * thresholds.STILL_SIGNIFICANT),
        fit.gain_to_error / (level * thresholds.RELIABLE_GAIN),
        power / (KEPT_BELOW_RANGE * thresholds.DYNAMIC_RANGE * power.max()),
    ]
    return np.asarray(np.min(margins, axis=0) * ~_is_part_of_another(fit))


def _worst_at_its_delay(fit: SweepFit, worth: Real) -> Mask:
    """The paths to drop together. One that is dropped can only raise the worth of those near its own delay."""
    lengths_m, rank = fit.paths.length_m, worth.argsort(kind="stable").argsort()
    is_near = fit.model.axis.apart_m(lengths_m[:, None], lengths_m) < INTERFERING_CELLS * fit.model.cell_m
    return np.asarray((worth < 1) & ~np.any(is_near & (rank < rank[:, None]), axis=1))


def _is_among(model: SweepModel, path: Paths, others: Paths) -> bool:
    together = model.axis.apart_m(others.length_m, path.length_m) < thresholds.SAME_LENGTH_M
    return bool(np.any(together & (model.manifold.beam_distance(others.uv, path.uv) < OWN_BEAM_RAD)))


def _is_part_of_another(fit: SweepFit) -> Mask:
    """The paths that arrive with a stronger one, inside its beam. Such a pair only imitates errors of the bench."""
    lengths_m, energies = fit.paths.length_m, fit.energies
    together = fit.model.axis.apart_m(lengths_m[:, None], lengths_m) < thresholds.SAME_LENGTH_M
    gram = fit.gram[: len(fit), : len(fit)]
    alike = abs(gram) ** 2 > thresholds.INSIDE_BEAM * np.outer(gram.diagonal().real, gram.diagonal().real)
    return np.asarray(np.any(together & alike & (energies[:, None] < energies), axis=1))
