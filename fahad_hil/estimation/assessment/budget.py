"""The error budget of one path: a covariance for the noise, for the echoes, and for each of the bench's terms.

Every covariance is F × F, for the path's direction and then its curvature.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fahad_hil.estimation.assessment.account import Account
from fahad_hil.estimation.assessment.explanations import Proposal, Stated, has_many_faults
from fahad_hil.estimation.assessment.pooling import pooled
from fahad_hil.estimation.likelihood import Likelihood
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.terms import KINDS
from fahad_hil.estimation.terms.calibration import Calibration
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.scatter import Scatter
from fahad_hil.estimation.terms.term import Term
from fahad_hil.numerics.arrays import Index, Real, energy, safe_inverse

NOISE, ECHOES, RANGE, METHOD, SIDE = "noise", Scatter.cause, "range", "method", "side"
ELEMENTS = ElementTerm.cause
CURES = {
    NOISE: "raise the signal's power, or take more samples or more stops",
    RANGE: "let the estimate fit ranges, and finish a scan that is centred on the origin",
    METHOD: "use the method auto",
    SIDE: "give a field of view on one side of the array, or turn the array towards the source",
    ECHOES: Scatter.cure,
    **{kind.cause: kind.cure for kind in KINDS},
}
FAULTS = {kind.cause for kind in KINDS if kind.is_common}
HINTED = 4.0  # the factor by which the data must raise the odds of a term
COVERED = 1 / 7  # three bars then reach a little beyond the direction of every plausible account

Parts = dict[str, Real]


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a path is, and each cause's part of its covariance."""

    source: Real
    parts: Parts
    scatter: float = 1.0
    """What is left in its beam, over the noise."""

    @property
    def covariance(self) -> Real:
        return np.asarray(sum(self.parts.values()))


def doubts_about_the_bench(manifold: Manifold, accounts: list[Account]) -> Parts:
    """What the other accounts of an arrival, and the terms that are not proven, would do to its first path."""
    best, own, parts = accounts[0], np.arange(manifold.axes + 1), _no_parts(manifold)
    for account in accounts[1:]:
        moved = shift(manifold, account.fit.sources[0], best.fit.sources[0])
        parts[_cause_of(account.fit.terms + best.fit.terms)] += (
            max(account.explanation.chance, COVERED) * moved
        )
    for proposal in best.explanation.unproven:
        parts[proposal.kind.cause] += _risk(proposal, own)
    return parts


def shared_doubts(manifold: Manifold, accounts: list[Account]) -> Parts:
    """What the faults that all paths share would do, as far as these transmitters hint at them together."""
    fits, parts = [each.explanation.simplest for each in accounts], _no_parts(manifold)
    for proposal in accounts[0].explanation.unproven:
        if proposal.kind.is_common and len(fits) > 1:
            parts[proposal.kind.cause] += _risk(pooled(proposal, fits), np.arange(manifold.axes + 1))
    return parts


def larger_of(first: Parts, second: Parts) -> Parts:
    """For each cause, the larger part."""
    return {
        cause: max(
            (each[cause] for each in (first, second) if cause in each),
            key=lambda part: np.trace(part[:-1, :-1]),
        )
        for cause in first | second
    }


def placed(
    likelihood: Likelihood, path: int, accounts: list[Account], stated: Stated, doubts: Parts
) -> Placement:
    """`accounts` are those of the path's arrival. There are none if noise alone disturbs it."""
    manifold, source, scatter = likelihood.manifold, likelihood.sources[path], 1.0
    size, parts = manifold.axes + 1, _no_parts(manifold)
    holding = [each for each in accounts if path in each.arrival.paths[each.fit.paths]]
    if holding:
        placements = [_InOneAccount(likelihood, path, each).placement(stated) for each in holding]
        total, scatter = sum(each.explanation.chance for each in holding), placements[0].scatter
        for account, placement in zip(holding, placements, strict=True):
            for cause, part in placement.parts.items():
                parts[cause] += account.explanation.chance / total * part
        if likelihood.is_likeliest and not has_many_faults(holding[0].fit.terms):
            source = placements[0].source
        elif holding[0].moves_the_paths:
            moved = shift(manifold, placements[0].source, source)[:-1, :-1]
            parts[_cause_of(holding[0].fit.terms)] += padded(moved, size)
    else:
        parts[NOISE] = padded(likelihood.covariances[path], size)
    for cause, part in doubts.items():
        parts[cause] += part
    for cause, spreads in likelihood.spreads.items():
        parts[cause] += padded(spreads[path], size)
    return Placement(source, dict(parts), scatter)


class _InOneAccount:
    """A disturbance d of the data moves the path by `influence` · d. Each part is the covariance of one such move."""

    def __init__(self, likelihood: Likelihood, path: int, account: Account) -> None:
        self.likelihood, self.path, self.account, self.fit = likelihood, path, account, account.fit
        self.axes = likelihood.manifold.axes
        self.index = int(np.flatnonzero(account.arrival.paths[self.fit.paths] == path)[0])
        self.own = self.index * self.fit.per_path + np.arange(self.axes + 1)
        self.influence = self.fit.inverse[self.own] @ self.fit.design.T
        self.levels = account.levels(self.index, self.influence)
        self.by_level = np.sqrt(np.outer(self.levels, self.levels))
        # The covariance with no term fitted, for a residual of unit variance: with a free curvature, and with none.
        of_paths = self.fit.block_of < len(self.fit.paths)
        plain = safe_inverse(self.fit.hessian[np.ix_(of_paths, of_paths)])[self.own]
        curved = plain[:, self.own] / 2
        self.curved, self.plane = curved, curved - np.outer(curved[-1], curved[-1]) / curved[-1, -1]
        # A plane wave would do at the middle of the positions, but from anywhere else the curvature counts.
        self.stays_plane = not likelihood.manifold.near and not likelihood.is_seen_from_aside
        self.without_terms = self.plane if self.stays_plane else curved
        # A fitted term would magnify the part of an error that the data could show. Where they show none, the
        # influence with no term fitted bounds it.
        self.influences = [self.influence]
        if self.fit.terms and account.leaves_only_noise:
            self.influences.append(plain @ self.fit.design[:, of_paths].T)

    def placement(self, stated: Stated) -> Placement:
        parts = self._by_the_residual()
        for kind, shapes in stated.items():
            if kind.is_never_fitted:  # it looks like another direction, so its shapes suit this path alone
                columns = self.fit.columns_of_path(self.index, shapes, kind.on_captures)
            else:
                columns = self.fit.columns(shapes, kind.on_captures, self.fit.terms)
            parts[kind.cause] += self._moved_by(columns)
        self._add_fitted_terms(parts, stated)
        imitations = self.account.imitations
        if imitations and (patterns := ElementTerm.patterns(self.account.aperture)) is not None:
            columns = self.fit.columns(1j * patterns[1], False, self.fit.terms)
            parts[ELEMENTS] += imitations / 2 * self._moved_by(columns)
        return Placement(self._source(), parts, self.levels.min() / self.account.arrival.noise)

    def _size(self, part: Real) -> float:
        """Of the direction, without the curvature."""
        return float(np.trace(part[: self.axes, : self.axes]))

    def _moved_by(self, columns: Real) -> Real:
        shifts = min(
            (each @ columns for each in self.influences), key=lambda moves: energy(moves[: self.axes])
        )
        return np.asarray(shifts @ shifts.T)

    def _by_the_residual(self) -> Parts:
        """What is left in the path's beam is noise up to the noise's level, and echoes beyond that."""
        account, likelihood, parts = self.account, self.likelihood, _no_parts(self.likelihood.manifold)
        arrival, exact, per_unit = account.arrival, likelihood.covariances[self.path], self.without_terms
        if len(self.fit.paths) == len(arrival.paths):  # the likelihood knows how the other arrivals interfere
            of_curvature = 0 if likelihood.manifold.near else per_unit - self.plane
            per_unit = padded(exact / arrival.noise, self.axes + 1) + of_curvature
        noise = (
            min(arrival.noise, self.levels.min())
            * self._size(likelihood.bounds[self.path])
            / self._size(exact)
        )
        echoes = per_unit * (self.by_level - noise)
        if not self.index:
            echoes = max(echoes, _by_scatter(account), key=self._size)
            if not account.predicts_well:
                echoes = echoes + padded(account.peaks.spread, self.axes + 1)
        parts[NOISE] = per_unit * noise
        parts[Calibration.cause if account.leaves_only_errors_of_states else ECHOES] = echoes
        return parts

    def _add_fitted_terms(self, parts: Parts, stated: Stated) -> None:
        """The part of each that looks like a turn of direction, and what fitting them all costs in noise."""
        fit, rows = self.fit, self.fit.inverse[self.own]
        counted = sum(self._size(parts[kind.cause]) for kind in stated if issubclass(kind, ElementTerm))
        cost = (rows[:, self.own] / 2 - self.without_terms) * self.by_level
        for block, term in enumerate(fit.terms, len(fit.paths)):
            of_term = rows[:, fit.block_of == block]
            hidden = (of_term * fit.precision[fit.block_of == block]) @ of_term.T
            cost -= hidden / 2 * self.by_level
            hidden *= fit.variance
            if isinstance(term, ElementTerm) and not term.is_sudden:  # the stated errors are among these
                seen = self._size(hidden) + 1e-300
                parts[term.cause] += hidden * max(1 - counted / seen, 0)
                counted = max(counted - seen, 0)
            elif type(term) not in stated:
                parts[term.cause] += hidden
        if fit.terms:
            parts[_cause_of(fit.terms)] += _positive(cost)

    def _source(self) -> Real:
        fitted: Real = self.fit.sources[self.index]
        if self.account.moves_the_paths:
            return fitted
        # The likelihood's own fit is the better one. Only the turn that goes with a curvature is added to it.
        manifold, source = self.likelihood.manifold, self.likelihood.sources[self.path]
        if self.stays_plane or manifold.near:
            return np.asarray(source)
        turn = self.curved[-1] / self.curved[-1, -1] * fitted[CURVATURE]
        return np.asarray(manifold.moved(source[None], turn[None])[0])


def _by_scatter(account: Account) -> Real:
    """What the scatter about the first path would do, with the weak echoes that it can stand for."""
    fit = account.explanation.simplest
    own = fit.inverse[: fit.per_path - 2]
    is_scatter = np.isin(
        fit.block_of, [at for at, term in enumerate(fit.terms, len(fit.paths)) if isinstance(term, Scatter)]
    )
    return np.asarray(fit.variance * (own * fit.precision * is_scatter) @ own.T)


def _risk(proposal: Proposal, own: Index) -> Real | float:
    """The mean square shift by a term that the data hint at, but do not prove."""
    trial, odds = proposal.trial, np.exp(np.minimum(proposal.log_odds, 50))
    if odds.sum() < HINTED * proposal.kind.chance:
        return 0.0
    chances, pull = odds / (1 + odds.sum()), trial.pull[:, own]
    shifts, by_mode = trial.values @ pull.swapaxes(1, 2), pull @ trial.modes
    return np.asarray(
        np.einsum("cs,csa,csb->ab", chances, shifts, shifts)
        + np.einsum("ck,cak,cbk->ab", np.einsum("cs,csk->ck", chances, trial.spreads), by_mode, by_mode)
    )


def _no_parts(manifold: Manifold) -> Parts:
    return defaultdict(lambda: np.zeros((manifold.axes + 1, manifold.axes + 1)))


def _cause_of(terms: tuple[Term, ...]) -> str:
    """The cause that stands for several terms: the first that all paths share, or else the first."""
    return min(terms, key=lambda term: not term.is_common).cause if terms else ECHOES


def shift(manifold: Manifold, source: Real, origin: Real) -> Real:
    """The step from one place to the other, as a covariance."""
    step = np.append(manifold.offsets(source, origin), source[CURVATURE] - origin[CURVATURE])
    return np.outer(step, step)


def padded(covariance: Real, size: int) -> Real:
    padded = np.zeros((size, size))
    padded[: len(covariance), : len(covariance)] = covariance
    return padded


def _positive(matrix: Real) -> Real:
    """Without the negative part that rounding leaves in a difference of covariances."""
    scale = np.sqrt(abs(matrix.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T * np.outer(scale, scale))
