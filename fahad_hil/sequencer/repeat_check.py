"""The repeat check: which captures are taken again, and what follows if the scene or the hardware has changed.

A drift of phase during a scan looks exactly like another direction. So does a source that was moved along the
stage's axis: at one stop, it changes nothing but the phase.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fahad_hil.alignment.phase_steps import drift_matters
from fahad_hil.alignment.reducers import CAPTURES_TO_DECIDE, signal_in
from fahad_hil.devices import OFF
from fahad_hil.errors import DeviceError
from fahad_hil.numerics.arrays import Index
from fahad_hil.plans.timing import FEWEST_STOPS_FOR_TURNS, GOLDEN_SECTION
from fahad_hil.recording.reader import Recording
from fahad_hil.sequencer.burst_repeats import BurstRepeats
from fahad_hil.sequencer.change import ALLOWED_CHANGE, Change, Take, Turn
from fahad_hil.sequencer.steady_repeats import SteadyRepeats

_NOTHING_RECORDED = "Nothing was recorded, and the run is as it was."
_BLIND = (
    "The repeat check had too little signal to compare, so a drift of phase could have shifted the directions "
    "unnoticed. Take longer captures, or raise the sources' power, and run again."
)


@dataclass(frozen=True)
class Verdict:
    """The outcome of a repeat check. One at the end that has a message, but found no change, was blind."""

    change: Change
    message: str = ""
    changed: bool = False
    drifted: bool = False  # only the common phase changed
    correction_rad: float = 0.0
    most_drift_rad: float | None = None  # on resuming a flight, whose own change holds a lag too

    def details(self) -> dict[str, Any]:
        """The keys of the journal's "witness" event."""
        bound = {} if self.most_drift_rad is None else {"most_drift_deg": math.degrees(self.most_drift_rad)}
        return {
            "phase_deg": round(math.degrees(self.change.turn.rad), 3),
            "gain_db": round(self.change.gain_db, 3),
            "mismatch": round(self.change.mismatch, 4),
            "correction_deg": math.degrees(self.correction_rad),
            **bound,
            "changed": self.changed,
            "drifted": self.drifted,
            "message": self.message,
        }


def on_resuming(recording: Recording, take: Take) -> Verdict | None:
    """Compare both ends of what is recorded. Raises `DeviceError` if new captures would not belong with it."""
    steps = _oldest_first(recording)
    if len(steps) == 0:
        return None
    repeats = _repeats_for(recording, take, resuming=True)
    first = _unchanged(repeats.first_of(steps)) if repeats.has_two_ends(steps) else None
    last = _unchanged(repeats.last_of(np.sort(steps)))
    # The place of a flown capture is too unsure to give the step. The run began at rest for that.
    is_flown = any(recording.journal.flight[each.step] for each in last.repeats)
    turn = first.turn if first and is_flown else last.turn
    # A drift before the interruption would be part of what has changed since that start.
    most_drift = abs(turn.rad) if first and is_flown else None
    step = turn.rad if turn.is_significant else 0.0
    if first and drift_matters(recording) and (first.turn - last.turn).is_drift:
        drift = _earlier_drift(
            first.turn, last.turn, repeats.first_of(steps).turn, recording.journal.has_passed
        )
        return replace(_drifted(last, drift), correction_rad=step)
    message = f"A common phase step of {math.degrees(step):+.1f}° across an interruption is corrected."
    shown = message if abs(step) > ALLOWED_CHANGE else ""
    return Verdict(last, shown, correction_rad=step, most_drift_rad=most_drift)


def at_the_end(recording: Recording, take: Take) -> Verdict | None:
    """Go back to the oldest captures, and stop once on the way."""
    journal, steps = recording.journal, _oldest_first(recording)
    if len(steps) == 0:
        return None
    repeats = _repeats_for(recording, take, resuming=False)
    since_resuming = Turn(math.radians(journal.segment_phase_deg[-1]), std=0.0)

    def change_from(index: int) -> Change:
        change = repeats.first_of(steps[index:])
        return replace(change, turn=change.turn - since_resuming)

    is_long = drift_matters(recording) and len(np.unique(journal.stop[steps])) >= FEWEST_STOPS_FOR_TURNS
    on_the_way = change_from(int(GOLDEN_SECTION * len(steps))) if is_long else None
    at_start = change_from(0)
    if at_start.difference:
        advice = "Check the cables, that nothing moved and that no steps were lost, and run again."
        message = f"The scene or the hardware changed during the run: {at_start.difference}. {advice}"
        return Verdict(at_start, message, changed=True)
    for change in (at_start, on_the_way):
        if change and change.turn.is_drift:
            return _drifted(change, change.turn)
    return Verdict(at_start, _BLIND if drift_matters(recording) and not at_start.turn.is_readable else "")


def _oldest_first(recording: Recording) -> Index:
    """The steps that can be compared. One that was damaged and taken again is younger than those after it."""
    journal = recording.journal
    steps = np.flatnonzero(journal.taken & (journal.states.max(axis=1) != OFF))
    return steps[np.argsort(journal.segment[steps], kind="stable")]


def _repeats_for(recording: Recording, take: Take, *, resuming: bool) -> SteadyRepeats | BurstRepeats:
    deciding = np.flatnonzero(recording.journal.taken)[:CAPTURES_TO_DECIDE]
    signal = signal_in(recording.bench, recording.tones_hz, lambda: recording.blocks(deciding))
    if signal == "bursts":
        return BurstRepeats(recording, take, all_senders=resuming)
    return SteadyRepeats(recording, take, signal, thorough=drift_matters(recording))


def _unchanged(change: Change) -> Change:
    if change.difference:
        raise DeviceError(
            f"The scene or the hardware changed while the run was stopped: {change.difference}. "
            f"{_NOTHING_RECORDED} Put everything back and resume again, or start a new run."
        )
    return change


def _earlier_drift(first: Turn, last: Turn, first_again: Turn, has_passed: bool) -> Turn:
    """Explain why the two ends disagree. Only a run that has drifted all along has nothing to lose by going on."""
    now, earlier = first_again - first, first.halfway_to(first_again) - last
    if not now.is_drift:
        raise DeviceError(
            "The scene or the hardware changed while the run was stopped, or drifted before that: the phase "
            f"between its first and last captures is off by {math.degrees((first - last).rad):+.1f}°. "
            f"{_NOTHING_RECORDED} If a source was moved, put it back and resume again. If not, start a new run."
        )
    if not earlier.is_drift or has_passed:
        raise DeviceError(
            f"The phase drifted by {math.degrees(now.rad):+.1f}° during the repeat check alone. "
            f"{_NOTHING_RECORDED} Let the bench warm up, and resume again."
        )
    return earlier


def _drifted(change: Change, drift: Turn) -> Verdict:
    message = (
        f"The phase drifted by {math.degrees(drift.rad):+.1f}° during the run, which shifts directions along the "
        "stage's axis. The scene or the hardware changed: let it warm up, secure the cables, and run again."
    )
    return Verdict(change, message, changed=True, drifted=True)
