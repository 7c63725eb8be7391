"""Finds the senders one after another, and assigns each burst to one of them or to none."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.bursts.mixture import BurstData, Regression, SenderModels
from fahad_hil.estimation.model.sphere_grid import grid_for
from fahad_hil.estimation.observations import Observations
from fahad_hil.numerics.arrays import Index, Real

LEFT_OVER = -1
STARTS = 32  # peaks of the matched filter; among other senders' bursts, the true one need not be the highest
MOST_SEARCHED = 600  # bursts; a sender that is too rare among them shows once the others are taken out
#: The least spread in each round. A wide one at first lets a rough guess find its bursts.
ANNEALING = (*np.geomspace(0.25, 1e-3, 14), 0.0, 0.0, 0.0, 0.0)
JOINT_ROUNDS = 8
FIRST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Assignment:
    """The senders, and whose each burst is."""

    data: BurstData
    senders: SenderModels
    sender_of: Index
    """For each burst its sender, or `LEFT_OVER`."""
    information: Real
    """Of each sender's parameters."""


def assign_bursts(observations: Observations) -> Assignment:
    assert observations.bursts is not None
    data, capture = BurstData.of(observations), observations.bursts.capture
    senders = _guesses(np.zeros((0, 3)), int(data.segment.max()) + 1)
    owned: Real = np.zeros((len(data), 0))
    information: Real = np.zeros((0, 0, 0))
    for _ in range(thresholds.MOST_COUNTED):
        free = np.flatnonzero(owned.sum(axis=1) < 0.5)
        free = free[np.unique(np.linspace(0, len(free) - 1, min(len(free), MOST_SEARCHED)).astype(int))]
        found = _next_sender(data.part(free), capture[free], senders.gain.shape[1]) if len(free) else None
        if found is None:
            break
        senders, owned, information = _fitted_together(
            data, senders + replace(found, share=found.share * len(free) / len(data))
        )
    sender_of = np.full(len(data), LEFT_OVER)
    bursts, owners = np.nonzero(owned > thresholds.SURELY_OWNED)
    sender_of[bursts] = owners
    return Assignment(data, senders, sender_of, information)


def _next_sender(data: BurstData, capture: Index, segments: int) -> SenderModels | None:
    """The likeliest sender among these bursts, unless chance could have made it."""
    if len(set(capture.tolist())) < thresholds.FEWEST_BURST_CAPTURES:
        return None
    grid = grid_for(replace(data.manifold, near=False))
    power = abs(data.ratio) ** 2 / data.gains
    # Strong bursts are limited, so that a few cannot decide.
    limited = data.ratio / (data.gains * (power + np.median(power)) + data.variance)
    by_segment = limited[:, None] * (data.segment[:, None] == np.arange(segments))
    guesses = _guesses(grid.sources_at(grid.peaks(grid.subspace_share(by_segment), STARTS)), segments)
    overlaps = Regression(data, guesses).unit_response.conj().T @ by_segment
    guesses = replace(guesses, gain=np.sqrt(np.median(power) / np.log(2)) * np.exp(1j * np.angle(overlaps)))

    as_outlier = data.outlier_density(np.ones(len(data)))[:, None]
    for least_spread in (*ANNEALING, None):
        regression = Regression(data, guesses)
        log_odds = regression.log_density - as_outlier - np.log1p(-guesses.share)
        owned = special.expit(log_odds)
        if least_spread is not None:
            guesses = regression.improved(owned, least_spread)
    gained = np.sum(np.logaddexp(0, log_odds) + np.log1p(-guesses.share), axis=0)
    captures = np.array([len(set(capture[each > 0.5].tolist())) for each in owned.T])
    evidence = np.where(
        captures >= thresholds.FEWEST_BURST_CAPTURES, gained - regression.complexity(owned), -np.inf
    )
    return guesses[[int(evidence.argmax())]] if evidence.max() > thresholds.SENDER_EVIDENCE else None


def _fitted_together(data: BurstData, senders: SenderModels) -> tuple[SenderModels, Real, Real]:
    """All the senders fitted at once, each burst's chance to be each one's, and their information."""
    unowned = np.ones(len(data))
    for rounds_left in reversed(range(JOINT_ROUNDS)):
        regression = Regression(data, senders)
        as_outlier = data.outlier_density(unowned) + np.log(max(1 - senders.share.sum(), 1 / (len(data) + 1)))
        chances = special.softmax(np.column_stack([regression.log_density, as_outlier]), axis=1)
        owned, unowned = chances[:, :-1], chances[:, -1]
        if rounds_left:
            senders = regression.improved(owned, 0.0)
    return senders, owned, regression.information(owned)


def _guesses(sources: Real, segments: int) -> SenderModels:
    ones = np.ones(len(sources))
    return SenderModels(
        sources, 0 * ones, np.ones((len(sources), segments), complex), ANNEALING[0] * ones, FIRST_SHARE * ones
    )
