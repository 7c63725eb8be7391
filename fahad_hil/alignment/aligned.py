"""A recording's intact captures, reduced and phase-corrected, with all that is doubtful about them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fahad_hil.alignment.phase_steps import drift_matters, phase_corrections
from fahad_hil.alignment.reducers import reducer_for
from fahad_hil.alignment.reducers.base import Reduced
from fahad_hil.errors import InputError
from fahad_hil.estimation import Caveat
from fahad_hil.numerics.arrays import Index
from fahad_hil.recording.journal import was_blind
from fahad_hil.recording.layout import resume_command
from fahad_hil.recording.reader import Recording

#: The code of the finding that a run is unfinished. Whoever follows a run as it goes knows that already.
UNFINISHED = "unfinished"
_SERIOUS_CLIPPING = 0.01  # of one capture's samples
_LEAST_KEPT = 0.5  # of a scan's captures; with fewer, a whole axis, side or way back may be gone


@dataclass(frozen=True)
class Aligned:
    """The intact captures: their steps in the plan, their states and their amplitudes."""

    steps: Index
    states: NDArray[np.int16]
    reduced: Reduced
    caveats: tuple[Caveat, ...]


def align(recording: Recording) -> Aligned:
    journal, intact = recording.journal, recording.intact_captures()

    def blocks() -> Iterator[NDArray[np.complex64]]:
        yield from intact.blocks()
        if len(intact.steps()) == 0:
            raise InputError(
                f"{recording.folder}: holds no intact capture. {_about_unaccounted(recording)}"
                f"Take them with: {resume_command(recording.folder)}"
            )

    reduced = reducer_for(recording.bench, recording.tones_hz).reduce(blocks)
    steps = intact.steps()
    if recording.bench.receiver.coherence != "power":
        reduced = replace(reduced, values=reduced.values * phase_corrections(journal, steps)[:, None])
    caveats = (*reduced.caveats, *_about_the_run(recording, steps))
    return Aligned(steps, journal.states[steps], reduced, caveats)


def _about_the_run(recording: Recording, steps: Index) -> list[Caveat]:
    journal, manifest = recording.journal, recording.manifest
    taken, finish = int(journal.taken.sum()), resume_command(recording.folder)
    caveats = []
    if not recording.finished:
        message = f"The run is unfinished, with {recording.progress_text}. "
        if is_unchecked := drift_matters(recording) and not journal.is_checked:
            message += "It has had no repeat check, so a drift of phase could have shifted the directions. "
        message += f"{_about_unaccounted(recording)}Finish it: {finish}"
        caveats.append(Caveat(message, is_unchecked, UNFINISHED))
    if recording.finish_reason == "budget" and recording.bench.measurement.target_deg:
        caveats.append(_about_the_missed_target(recording))
    if journal.unreadable_lines:
        message = f"Lines of the journal that cannot be read: {journal.unreadable_lines}."
        caveats.append(Caveat(message, code="damaged-journal"))
    if journal.lost_repeat_check or (
        recording.finished and drift_matters(recording) and not journal.is_checked
    ):
        message = (
            "A repeat check is missing from the damaged journal, so a phase step or a changed scene could go "
            "unnoticed. Restore journal.jsonl from a copy, or run again."
        )
        caveats.append(Caveat(message, serious=True, code="no-repeat-check"))
    if len(steps) < taken:
        message = f"{taken - len(steps)} damaged captures fail their checksum and are left out."
        caveats.append(Caveat(f"{message} Take them again: {finish}", code="damaged-captures"))
    if journal.finish_reason and len(steps) < _LEAST_KEPT * journal.planned:
        message = (
            f"Only {len(steps):,} of {journal.planned:,} captures are left, which is a fragment of the scan."
        )
        caveats.append(Caveat(f"{message} Take the others again: {finish}", serious=True, code="fragment"))
    clipped = journal.clipped[steps]
    if clipped.any():
        message = f"{np.count_nonzero(clipped)} captures are clipped. Lower the receiver's gain or the sources' power."
        is_serious = bool(clipped.max() > _SERIOUS_CLIPPING * recording.bench.receiver.samples)
        caveats.append(Caveat(message, is_serious, "clipped"))
    caveats += [_about_a_check(recording, check) for check in journal.checks if check["message"]]
    caveats += [Caveat(entry["message"], True, "stage-disturbed") for entry in journal.named("disturbed")]
    mocked = [role for role in ("stage", "turntable", "network") if role in manifest.simulated]
    if mocked and "receiver" not in manifest.simulated:
        message = f"The receiver is real but the {mocked[0]} is a mock, so the directions mean nothing."
        caveats.append(Caveat(message, serious=True, code="mock-device"))
    return caveats


def _about_a_check(recording: Recording, check: dict[str, Any]) -> Caveat:
    if was_blind(check):
        return Caveat(check["message"], drift_matters(recording), "no-repeat-check")
    if check["changed"]:
        return Caveat(check["message"], True, "drift" if check.get("drifted") else "scene-changed")
    return Caveat(check["message"], code="phase-step-corrected")


def _about_the_missed_target(recording: Recording) -> Caveat:
    target, taken, budget = (
        recording.bench.measurement.target_deg,
        recording.journal.planned,
        recording.manifest.budget,
    )
    if taken == budget:
        return Caveat(
            f"The budget of {budget:,} captures was spent before a trusted result reached the target of {target:g}°.",
            code="target-missed",
        )
    return Caveat(
        f"The target of {target:g}° is out of reach: echoes or errors of the bench set the error bars, and not noise. "
        f"So the run stopped after {taken:,} of its {budget:,} captures.",
        code="target-missed",
    )


def _about_unaccounted(recording: Recording) -> str:
    count = recording.unaccounted_captures
    if count <= 1:  # a kill can fall between a capture and its line
        return ""
    return (
        f"The sample file holds {count:,} captures that the journal does not account for. If you have a copy "
        "of journal.jsonl, restore it; otherwise they are set aside and taken again. "
    )
