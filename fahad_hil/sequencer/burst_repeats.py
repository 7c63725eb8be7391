"""Repeats captures of bursts. It waits at each one until the senders that it held are heard again."""

import math
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from fahad_hil.alignment.phase_steps import phase_corrections
from fahad_hil.alignment.reducers.bursts import BurstListener
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real
from fahad_hil.recording.reader import Recording
from fahad_hil.sequencer.change import ALLOWED_CHANGE, Change, Repeat, Take

_CAPTURES = 6  # at one end of the run
_FEWEST_CAPTURES = 2  # whose bursts must agree on a change of phase
_SURE_SHARE = 2 / 3  # of the captures; chance does not make so many agree
_MATCH_SIGMAS = 3.0
_CLEAR_SIGMAS = 6.0  # a ratio so far above its noise gives its phase to 7°
_DISTINCT_SIGMAS = 20.0  # and one so far gives its size to 5%
_SAME_BAND = 1 / 3  # of a burst's width, between two centres
_ENOUGH_BURSTS = 24  # in one band; one of three equal senders is then missed once in 17,000 times
_MOST_TRIES = 256  # at one capture; a sender that is heard in one capture of 50 then comes five times
_HEARD_INSTEAD = 16  # bursts in a sender's band, none of them its own, show that it has gone
_FEWEST_GONE, _SHARE_GONE = 3, 0.2  # captures, and of their bursts; a collision never comes again either


class _Clear(NamedTuple):
    """The bursts of one capture whose phases can be read."""

    ratio: Complex
    variance: Real
    offset_hz: Real
    width_hz: Real

    @property
    def are_distinct(self) -> bool:
        """Whether their sizes are known well enough to tell most senders apart."""
        return bool(np.any(abs(self.ratio) > _DISTINCT_SIGMAS * np.sqrt(self.variance)))

    def share_a_band(self, later: "_Clear") -> Mask:
        """These × later bursts. A sender that hops has another phase in each band."""
        width_hz = np.minimum(self.width_hz[:, None], later.width_hz)
        return np.asarray(abs(self.offset_hz[:, None] - later.offset_hz) < _SAME_BAND * width_hz)

    def reach(self, later: "_Clear") -> Real:
        """These × later bursts: how far two ratios of one sender may lie apart."""
        noise = np.sqrt(self.variance[:, None] + later.variance)
        return np.asarray(_MATCH_SIGMAS * noise + ALLOWED_CHANGE * abs(self.ratio[:, None]))

    def are_as_large(self, later: "_Clear") -> Mask:
        """In one band, a change of phase leaves the size of each ratio as it was."""
        gaps = abs(abs(self.ratio[:, None]) - abs(later.ratio))
        return np.asarray((gaps < self.reach(later)) & self.share_a_band(later))


@dataclass
class _Revisit:
    """One capture's bursts, and those that its repeats held."""

    step: int
    before: _Clear
    after: _Clear = _Clear(np.zeros(0, complex), np.zeros(0), np.zeros(0), np.zeros(0))  # noqa: RUF009 - immutable
    repeat: list[Repeat] = field(default_factory=list)  # the latest with a burst, which is kept as evidence
    tries: int = 0

    @property
    def heard(self) -> Index:
        """How many later bursts lie in the band of each earlier one."""
        return np.asarray(self.before.share_a_band(self.after).sum(axis=1))

    def closeness(self, turn: complex) -> Real:
        """Earlier × later bursts, with this change of phase: 1 for equal ratios, and 0 for those of two senders."""
        gaps = abs(turn * self.before.ratio[:, None] - self.after.ratio) / self.before.reach(self.after)
        return np.asarray(np.maximum(1 - gaps**2, 0) * self.before.share_a_band(self.after))

    def come_again(self, turn: complex) -> Mask:
        return np.asarray(self.closeness(turn).any(axis=1))

    def pairs(self, turn: complex) -> tuple[Complex, Complex, Real]:
        """The ratios that come again, the mean of each one's repeats, and the variance of their difference."""
        found = self.come_again(turn)
        weights = self.closeness(turn)[found]
        weights /= weights.sum(axis=1, keepdims=True)
        variance = self.before.variance[found] + weights @ self.after.variance
        return self.before.ratio[found], weights @ self.after.ratio, variance

    def turns(self) -> Complex:
        """The changes of phase that its bursts suggest."""
        products = self.before.ratio.conj()[:, None] * self.after.ratio
        return np.asarray(np.exp(1j * np.angle(products[self.before.are_as_large(self.after)])))

    def gone(self, turn: complex) -> int:
        """How many earlier bursts do not come again, although their band is busy."""
        return int(np.sum((self.heard >= _HEARD_INSTEAD) & ~self.come_again(turn)))


class BurstRepeats:
    """Compares bursts with later ones of the same sender. With `all_senders`, one that has gone is a change."""

    def __init__(self, recording: Recording, take: Take, *, all_senders: bool) -> None:
        self._recording, self._take, self._all_senders = recording, take, all_senders
        self._listener = BurstListener(
            recording.bench, lambda: recording.blocks(np.flatnonzero(recording.journal.taken))
        )
        self._by_step: dict[int, _Clear] = {}

    def has_two_ends(self, steps: Index) -> bool:
        return len(self._with_bursts(steps, _CAPTURES + 1)) > _CAPTURES

    def first_of(self, steps: Index) -> Change:
        """The change in the first of these steps that hold bursts."""
        chosen, segment = self._with_bursts(steps, _CAPTURES), self._recording.journal.segment
        # One capture alone could not show the step of phase at the interruption after it.
        is_lone = len(chosen) > 1 and segment[chosen[0]] != segment[chosen[1]]
        return self._compared(chosen[1:] if is_lone else chosen)

    def last_of(self, steps: Index) -> Change:
        return self._compared(self._with_bursts(steps[::-1], _CAPTURES)[::-1])

    def _with_bursts(self, steps: Index, count: int) -> list[int]:
        return list(islice((step for step in steps.tolist() if len(self._bursts_of(step).ratio)), count))

    def _bursts_of(self, step: int) -> _Clear:
        """At the phase of the run's start."""
        if step not in self._by_step:
            steps = np.array([step])
            found = self._clear_in(next(self._recording.blocks(steps))[0])
            turn = phase_corrections(self._recording.journal, steps)
            self._by_step[step] = found._replace(ratio=found.ratio * turn)
        return self._by_step[step]

    def _clear_in(self, samples: Complex) -> _Clear:
        table = self._listener.table_of([self._listener.listen(samples[None])[0][0]])
        is_clear = abs(table.ratio) > _CLEAR_SIGMAS * np.sqrt(table.variance)
        columns = table.ratio, table.variance, table.offset_hz, np.ptp(table.band_hz, axis=1)
        return _Clear._make(column[is_clear] for column in columns)

    def _compared(self, steps: list[int]) -> Change:
        if len(steps) < _FEWEST_CAPTURES:
            return Change([])
        revisits = [_Revisit(step, self._bursts_of(step)) for step in steps]
        for revisit in revisits:
            self._listen(revisit, hasty=revisit.before.are_distinct)
        turn = _likeliest_turn(revisits)
        # A burst of the right size may have been another sender's.
        unmatched = [each for each in revisits if not each.come_again(turn).all()]
        if _agreeing(revisits, turn) < _sure_count(revisits) or (
            self._all_senders and len(unmatched) >= _FEWEST_GONE
        ):
            for revisit in unmatched:
                self._listen(revisit, hasty=False)
            turn = _likeliest_turn(revisits)
        repeats = [repeat for each in revisits for repeat in each.repeat]
        if not self._is_the_same_scene(revisits, turn):
            return Change(
                repeats, difference="the bursts of earlier captures are not heard again as they were"
            )
        before, after, variance = map(
            np.concatenate, zip(*(each.pairs(turn) for each in revisits), strict=True)
        )
        change = Change.between(self._recording, repeats, before[:, None], after[:, None], variance)
        return replace(change, difference="")

    def _listen(self, revisit: _Revisit, *, hasty: bool) -> None:
        """Repeat a capture until it has given enough bursts or, if `hasty`, some as large as those that it held."""
        while revisit.tries < _MOST_TRIES and revisit.heard.max() < _ENOUGH_BURSTS:
            revisit.tries += 1
            repeat = self._take(revisit.step)
            if len((heard := self._clear_in(repeat.samples)).ratio):
                revisit.after = _Clear._make(map(np.concatenate, zip(revisit.after, heard, strict=True)))
                revisit.repeat = [repeat]
                found = revisit.before.are_as_large(revisit.after).any(axis=1)
                if hasty and (found.all() if self._all_senders else found.any()):
                    return

    def _is_the_same_scene(self, revisits: list[_Revisit], turn: complex) -> bool:
        agreeing, gone = _agreeing(revisits, turn), [each.gone(turn) for each in revisits]
        if agreeing < max(_FEWEST_CAPTURES, len(revisits) / 2):
            return False
        bursts = sum(len(each.before.ratio) for each in revisits)
        one_has_gone = np.count_nonzero(gone) >= _FEWEST_GONE and sum(gone) >= _SHARE_GONE * bursts
        return not one_has_gone or (agreeing >= _sure_count(revisits) and not self._all_senders)


def _likeliest_turn(revisits: list[_Revisit]) -> complex:
    """A change of phase is the same for every sender, so it is the one on which the bursts agree best."""
    suggested = np.concatenate([[1], *(each.turns() for each in revisits)])
    _, distinct = np.unique(np.rint(np.angle(suggested) / (ALLOWED_CHANGE / 4)), return_index=True)

    def support(turn: complex) -> float:
        return sum(float(each.closeness(turn).max(axis=1, initial=0).sum()) for each in revisits)

    return complex(max(suggested[distinct], key=support))


def _agreeing(revisits: list[_Revisit], turn: complex) -> int:
    return sum(bool(each.come_again(turn).any()) for each in revisits)


def _sure_count(revisits: list[_Revisit]) -> int:
    return math.ceil(_SURE_SHARE * len(revisits))
