"""`Account`: one explanation of an arrival as it is reported, and what that leaves in the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.bench_fit import BenchFit
from fahad_hil.estimation.assessment.explanations import STEPS, Explanation
from fahad_hil.estimation.likelihood import Arrival
from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.model.free_gains import by_element
from fahad_hil.estimation.model.manifold import CURVATURE
from fahad_hil.estimation.terms.term import Term
from fahad_hil.numerics.arrays import Complex, Real, energy, row_energy
from fahad_hil.numerics.newton import refine

BLOCKS = 12  # of neighbouring captures, left out in turn
EMPTIED_BEAM_RAD = 1.5  # within this rms phase of a path, the fit has removed the residual
MOST_PEAKS = 64


class Peaks(NamedTuple):
    """What else an arrival holds, beside its first path."""

    lead: float
    """The first path's power, over that of the highest other peak."""
    lead_in_halves: float
    """The same in the first or the second half of the captures, whichever is worse."""
    chance_elsewhere: float
    """That the strongest path truly lies at one of the other peaks, or that all of them are scatter."""
    spread: Real
    """What that chance adds to the covariance of its direction."""


@dataclass(frozen=True, eq=False)
class Account:
    explanation: Explanation
    aperture: Aperture

    @property
    def arrival(self) -> Arrival:
        return self.explanation.fit.arrival

    @property
    def _unweighted(self) -> BenchFit:
        return self.explanation.fit

    @cached_property
    def fit(self) -> BenchFit:
        """With the terms weighed against what is left in the first path's beam."""
        fit = replace(self._unweighted, variance=self.level_in_beam(0) / 2)
        return refine(fit, STEPS) if fit.terms else fit.with_model_of(self._unweighted)

    @property
    def moves_the_paths(self) -> bool:
        """Whether it differs from the likelihood's own fit."""
        terms = self.fit.terms
        is_shown = any(term.is_common or not self.explanation.is_borrowed for term in terms)
        is_shown |= any(term.is_always_fitted(self.aperture) and not term.price for term in terms)
        return is_shown or len(self.fit.paths) < len(self.arrival.paths)

    def disturbance(self, terms: tuple[Term, ...]) -> float:
        """The share of the first path's power that a beam loses to these terms."""
        if not terms:
            return 0.0
        if self.arrival.levels_only:  # its weights favour the nulls, where any fault looks large
            kept = [abs(each.mean()) ** 2 / np.mean(abs(each) ** 2) for each in self.fit.factors(terms)]
            return float(1 - np.prod(kept))
        ideal, real = (self.fit.captures(self.fit.steering[:, :1], each) for each in ((), terms))
        return float(1 - abs(np.vdot(ideal, real)) ** 2 / (energy(ideal) * energy(real) + 1e-300))

    @cached_property
    def lookalikes(self) -> Real:
        """The powers of the echoes that move with the first path from stop to stop, over its own. Strongest first.

        The floor and the ceiling make such echoes, and so do errors of the elements.
        """
        fit, aperture = self.fit, self.aperture
        moves_alike = fit.keep_their_phase(aperture, within_stops=False) & (aperture.stop_count > 2)
        return -np.sort(-(abs(fit.gains[1:][moves_alike] / fit.gains[0]) ** 2))

    @property
    def imitations(self) -> float:
        """The power that may well be errors of the elements, or tilt the beam as those do.

        With many elements, one lookalike is an echo. With few, the floor's echo hides in the path's own beam, and is
        as likely as not to be as strong as the strongest that shows. No floor makes it more than a weak echo.
        """
        if self.aperture.element_count >= thresholds.FEWEST_ELEMENTS_FOR_ECHO:
            return float(self.lookalikes[1:].sum())
        echoes = abs(self.fit.gains[1:] / self.fit.gains[0]) ** 2
        return float(max(self.lookalikes.sum(), min(echoes.max(initial=0), thresholds.WEAK_ECHO) / 2))

    # What is left

    @cached_property
    def _left(self) -> Complex:
        return self.arrival.as_captures(self._unweighted.residual, self._unweighted.phases)

    @cached_property
    def _spare(self) -> float:
        """Complex degrees of freedom in the residual."""
        fit = self._unweighted
        used = np.sum(1 - fit.precision * fit.inverse.diagonal())
        return float(max((self.arrival.size - used) / 2, 0.5))

    @property
    def mean_level(self) -> float:
        """The variance of one entry of the residual."""
        return energy(self._left) / self._spare

    @cached_property
    def leaves_only_noise(self) -> bool:
        return self.arrival.is_noise(self.mean_level, self._spare)

    @property
    def leaves_only_errors_of_states(self) -> bool:
        """Whether what is left is as faint as the errors of a table, with no echo to speak for a room."""
        is_faint = energy(self._left) < thresholds.WEAKEST_ECHO * energy(self.arrival.data)
        return bool(is_faint and len(self.fit.paths) == 1 and self.aperture.observations.calibrated)

    @property
    def _per_spare(self) -> float:
        return len(self._left) / self._spare

    @cached_property
    def _beams(self) -> Real:
        return np.asarray(self.arrival.grid.subspace_share(self._left[:, None]) * self._per_spare, float)

    def level_in_beam(self, index: int) -> float:
        """The variance that the residual has in the beam of one of the fit's paths.

        A residual made of paths is correlated over the aperture. It gathers in the few beams that the array can
        form, however many captures there are, and often near the direct path. The fit has taken the echoes out of
        every beam but the direct path's own, so they are counted back in.
        """
        if self.leaves_only_noise:
            return self.arrival.noise
        fit, grid = self._unweighted, self.arrival.grid
        power, distance = (
            self._beams[grid.visible],
            grid.beam_distances(fit.sources[[index]])[grid.visible, 0],
        )
        nearby = np.exp(-0.5 * (distance / thresholds.NEIGHBOURHOOD_RAD) ** 2) * (distance > EMPTIED_BEAM_RAD)
        level = max(power.mean(), np.average(power, weights=nearby + 1e-12))
        if not index:
            echoes = energy(fit.path_fields[:, 1:].sum(axis=1)) / (energy(self._left) + 1e-300)
            level *= min(1 + echoes, thresholds.MOST_HIDDEN_ECHOES)
        student = 1 + 1.5 / self._spare  # for a variance from few residuals
        return float(
            max(level, self.mean_level, self.arrival.noise * self.arrival.noise_is_known) * student + 1e-300
        )

    def levels(self, index: int, influence: Real) -> Real:
        """The same for each of that path's parameters. Errors of gain are largest in the captures that count most."""
        level = self.level_in_beam(index)
        if self.leaves_only_noise:
            return np.full(len(influence), level)
        level = max(level, self._unpredicted_level)
        # Where scatter rivals the path, the beam may well hide an echo as strong as the strongest outside it.
        level += (
            min(energy(self._left) / energy(self.arrival.data), 1)
            * self._beams[self.arrival.grid.visible].max()
        )
        squares, residual = influence**2, self._unweighted.residual
        weighted = squares @ residual**2 / (squares.sum(axis=1) + 1e-300) * len(residual) / self._spare
        return np.asarray(np.maximum(weighted, level))

    # Whether the first path is the right one

    @cached_property
    def predicts_well(self) -> bool:
        """Whether the fit predicts captures that it has not seen. With enough paths, anything can be fitted."""
        arrival = self.arrival
        if self.leaves_only_noise and len(self.fit.paths) == 1:
            return True
        noise = arrival.noise * arrival.noise_is_known * arrival.size / 2
        most = thresholds.UNPREDICTED if arrival.noise_is_known else thresholds.UNPREDICTED_WITH_NOISE
        return bool(self._error_of_prediction - noise < most * (energy(arrival.data) - noise))

    @property
    def _unpredicted_level(self) -> float:
        """The variance that is left if echoes that predict nothing are not believed."""
        if self.predicts_well:
            return 0.0
        without_echoes = energy(self._left + self.fit.path_fields[:, 1:].sum(axis=1))
        return min(self._error_of_prediction, without_echoes) / max(self.arrival.size / 2, 1)

    @cached_property
    def _error_of_prediction(self) -> float:
        """Each block of captures is left out in turn. The fit is linearised, so none has to be repeated."""
        fit, arrival = self.fit, self.arrival
        captures = len(arrival.rows)
        block_of = np.tile(
            np.arange(captures) * min(BLOCKS, captures) // captures, arrival.values_per_capture
        )
        hessian, error = fit.hessian + 1e-6 * np.diag(fit.hessian.diagonal()), 0.0
        for block in range(block_of.max() + 1):
            design, residual = fit.design[block_of == block], fit.residual[block_of == block]
            step = np.linalg.solve(hessian - design.T @ design, residual @ design)
            error += energy(residual + design @ step)
        return error

    @cached_property
    def peaks(self) -> Peaks:
        fit, grid, manifold = self.fit, self.arrival.grid, self.arrival.manifold
        direct, echoes = fit.path_fields[:, 0], fit.path_fields[:, 1:]
        rest = self._left + echoes.sum(axis=1)
        first = np.arange(len(rest)) < len(rest) / 2
        parts = np.column_stack([first | True, first, ~first])
        shares = manifold.capture_gains @ parts / manifold.capture_gains.sum() + 1e-30
        beams = abs(grid.beams(rest[:, None] * parts)) ** 2 / grid.gain[:, None] / shares
        own = abs(((direct + rest) * direct.conj()) @ parts) ** 2 / (abs(direct) ** 2 @ parts + 1e-300)

        may_be_direct, is_rival = grid.visible, np.ones(len(fit.paths) - 1, bool)
        if (view := manifold.view) is not None and view.holds(fit.sources[:1, :2])[0]:
            may_be_direct, is_rival = may_be_direct & view.holds(grid.uv), view.holds(fit.sources[1:, :2])
        highest = beams[may_be_direct].max(axis=0, initial=1e-30)
        highest[0] = max(highest[0], row_energy(echoes.T)[is_rival].max(initial=0))

        peaks = grid.peaks(beams[:, 0] * may_be_direct, MOST_PEAKS)
        peaks = peaks[may_be_direct[peaks]]
        level = max(self.level_in_beam(0), self._unpredicted_level)
        odds = np.exp(np.minimum((beams[peaks, 0] - own[0]) / level, 0))
        chances, offsets = odds / (1 + odds.sum()), manifold.offsets(grid.uv[peaks], fit.sources[0])
        leads = own / highest
        if leads[0] < thresholds.CLEAR_OF_SCATTER:  # scatter comes in clusters, whose peaks have long tails
            level *= thresholds.FAINT_ECHO_MARGIN
        by_chance = np.count_nonzero(may_be_direct) * gammaincc(self.arrival.waveforms, own[0] / level)
        return Peaks(leads[0], leads[1:].min(), chances.sum() + by_chance, (offsets.T * chances) @ offsets)

    @property
    def is_clear(self) -> bool:
        """Whether the fit predicts unseen captures, or else the first path leads all other peaks, in both halves."""
        return self.predicts_well or (
            self.peaks.lead > thresholds.CLEAR_LEAD
            and self.peaks.lead_in_halves > thresholds.LEAD_IN_HALVES
            and self.peaks.chance_elsewhere < thresholds.PLAUSIBLE
            and (not self.aperture.gains_are_free or self._leads_with_any_gains)
        )

    @property
    def _leads_with_any_gains(self) -> bool:
        """Free gains were fitted to suit the first path, so the other peaks must get their own."""
        grid, arrival, source = self.aperture.motion_grid, self.arrival, self.fit.sources[:1]
        power = row_energy(
            grid.beams(by_element(self.aperture, arrival.manifold, arrival.data), source[0, CURVATURE])
        )
        own = grid.manifold.sources_towards(arrival.manifold.in_space(source))
        is_elsewhere = grid.outside_beams(own, EMPTIED_BEAM_RAD)[:, 0]
        is_rival = is_elsewhere & grid.visible & (True if grid.in_view is None else grid.in_view)
        return bool(power[~is_elsewhere].max() > thresholds.CLEAR_LEAD * power[is_rival].max(initial=0))
