"""The journal: the record of each capture and event of a run."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fahad_hil.bench.drives import ANGLE, Place
from fahad_hil.numerics.arrays import Mask, Real
from fahad_hil.recording.journal_lines import (
    MOVE_EVENTS,
    CaptureEntry,
    capture_line,
    event_line,
    read_entries,
)
from fahad_hil.recording.layout import FinishReason
from fahad_hil.recording.tracks import Line, Report, Track


class Journal:
    """The contents of a run's journal. Arrays run over the steps planned so far; a later line replaces an earlier one.

    Attributes:
        planned: How many captures the batches so far hold.
        batched: For each step after the first batch, the stop, its position and the state that were planned.
        angle_deg: The turntable's angle at each capture, as it was read back. 0 with no turntable.
        flight: For each capture, the number of its entry in `tracks`, or 0 if it was taken at rest.
        last_moves: Both ends of the last move, by role.
        taken: Which captures count. `resume` clears those whose samples are damaged, and `has_line` stays.
        segment: How many repeat checks on resuming came before each capture.
        resume_checks: For each of those checks, its line and the segments of the captures that it repeated.
        checks: The repeat checks that bear on the captures that count.
        has_passed: Whether the run was once whole, and passed every check. A capture that is taken after that
            counts only if its own checks pass, so mending a sound run cannot spoil it.
        unreadable_lines: How many lines could not be read, since the run was last resumed.
        lost_repeat_check: Whether one of the unreadable lines may have been a repeat check.
    """

    def __init__(self, captures: int, elements: int, budget: int | None = None) -> None:
        """`captures` are those of the first batch. With no `budget` there is no other."""
        columns: list[Any] = [
            ("stop", np.int32),
            ("position_mm", float, (2,)),
            ("angle_deg", float),
            ("states", np.int16, (elements,)),
            ("crc32", np.uint32),
            ("clipped", np.int32),
            ("segment", np.int32),
            ("taken", bool),
            ("has_line", bool),
            ("flight", np.int32),
            ("between_s", float, (2,)),
        ]
        self._rows = np.zeros(budget or captures, dtype=np.dtype(columns, align=True))
        self._plan_up_to(captures)
        self.batched: dict[int, tuple[int, list[float], list[int]]] = {}
        self.resume_checks: list[tuple[dict[str, Any], list[int]]] = []
        self.checks: list[dict[str, Any]] = []
        self.has_passed = False
        self.events: list[dict[str, Any]] = []
        self.last_moves: dict[str, tuple[Place, Place]] = {}
        self.tracks: dict[int, Track] = defaultdict(Track)
        self.unreadable_lines = 0
        self.lost_repeat_check = False
        self._finished: dict[str, Any] | None = None
        self._repeat_check_due = False
        self._unreadable_since_capture = False
        self._unchecked: list[int] = []  # the steps that were taken since the last check at an end
        self._passed_checks = 0  # how many of `checks` the run had when it last passed

    @classmethod
    def read(cls, lines: Iterable[bytes], captures: int, elements: int, budget: int | None = None) -> Self:
        """An unreadable line is counted and passed over, so its capture counts as not taken."""
        journal = cls(captures, elements, budget)
        for entry in read_entries(lines):
            if entry is None:
                journal.unreadable_lines += 1
                journal._unreadable_since_capture = True
            elif "event" in entry:
                journal._note_event(entry)
            elif 0 <= entry["step"] < len(journal._rows) and len(entry["state"]) == elements:
                journal._note_capture(
                    CaptureEntry(**{key: entry[key] for key in CaptureEntry._fields if key in entry})
                )
        if journal.has_passed:
            journal._withdraw()
        journal.place_flown()
        return journal

    @property
    def finish_reason(self) -> FinishReason | None:
        """Why no batch follows; None until the run has finished, or if the lines of its last batch are lost."""
        if self._finished is None or self._finished.get("captures", self.planned) != self.planned:
            return None
        reason: FinishReason = self._finished.get("reason", "plan")  # format 1 gives none
        return reason

    @property
    def is_checked(self) -> bool:
        """Whether a repeat check at an end came after every capture that counts."""
        return not self._unchecked

    @property
    def segment_phase_deg(self) -> Real:
        """The common phase that each segment's captures were found to have, against the first segment's."""
        return np.array([0.0, *(check["correction_deg"] for check, _ in self.resume_checks)])

    @property
    def next_flight(self) -> int:
        return max(self.tracks, default=0) + 1

    def place_flown(self) -> None:
        """Place each flown capture by all the reports of its flight. Its line knew only those that came before it."""
        for number, track in self.tracks.items():
            if track.line:
                continue
            steps = self._steps_of(number)
            if not track.reports:
                self.taken[steps] = False
                continue
            track.line = Line.through(track.reports, track.velocity)
            places = self.angle_deg if track.axis == ANGLE else self.position_mm[:, "xy".index(track.axis)]
            places[steps] = track.line.place_at(self.between_s[steps].mean(axis=1)).round(6)

    def _steps_of(self, flight: int) -> NDArray[np.intp]:
        steps = np.array(self.tracks[flight].steps, np.intp)
        return np.asarray(steps[self.flight[steps] == flight])

    def add_capture(self, capture: CaptureEntry, time_s: float) -> bytes:
        """Note a capture, and return its line."""
        self._note_capture(capture)
        return capture_line(capture, time_s)

    def add_event(self, event: str, **details: Any) -> bytes:
        """Note an event, and return its line."""
        entry = {"event": event, **details}
        self._note_event(entry)
        return event_line(entry)

    def named(self, event: str) -> list[dict[str, Any]]:
        """The events of that name, in order."""
        return [entry for entry in self.events if entry["event"] == event]

    def _plan_up_to(self, captures: int) -> None:
        """Lengthen the arrays. They are views, so a batch costs the same however many came before it."""
        rows = self._rows[:captures]
        self.planned = len(rows)
        self.taken: Mask = rows["taken"]
        self.has_line: Mask = rows["has_line"]
        self.stop: NDArray[np.int32] = rows["stop"]
        self.position_mm: Real = rows["position_mm"]
        self.angle_deg: Real = rows["angle_deg"]
        self.states: NDArray[np.int16] = rows["states"]
        self.crc32: NDArray[np.uint32] = rows["crc32"]
        self.clipped: NDArray[np.int32] = rows["clipped"]
        self.segment: NDArray[np.int32] = rows["segment"]
        self.flight: NDArray[np.int32] = rows["flight"]
        self.between_s: Real = rows["between_s"]

    def _note_batch(self, entry: dict[str, Any]) -> None:
        steps = zip(entry["stop_of"], entry["to_mm"], entry["states"], strict=True)
        self.batched.update(enumerate(steps, entry["step"]))
        self._plan_up_to(max(self.planned, entry["step"] + len(entry["states"])))
        self._finished = None

    def _note_capture(self, capture: CaptureEntry) -> None:
        step, stop, position_mm, state, crc32, clipped, angle_deg, flight, between_s = capture
        if step >= self.planned:  # its batch's line is lost, which makes the capture no worse
            self._plan_up_to(step + 1)
        segment = len(self.resume_checks)
        self._rows[step] = (
            stop,
            position_mm,
            angle_deg or 0.0,
            state,
            crc32,
            clipped,
            segment,
            True,
            True,
            flight,
            between_s,
        )
        if flight:
            self.tracks[flight].steps.append(step)
            self.tracks[flight].line = None
        self._unchecked.append(step)
        self.lost_repeat_check |= self._repeat_check_due and self._unreadable_since_capture
        self._repeat_check_due = self._unreadable_since_capture = False

    def _note_event(self, entry: dict[str, Any]) -> None:
        for role, (event, *keys) in MOVE_EVENTS.items():
            if entry["event"] == event:
                before, target = (tuple(np.atleast_1d(entry[key]).tolist()) for key in keys)
                self.last_moves[role] = before, target
                return
        if entry["event"] == "batch":
            self._note_batch(entry)
            return
        if entry["event"] == "track":
            track = self.tracks[entry["flight"]]
            track.axis, track.velocity, track.line = entry["axis"], entry["velocity"], None
            track.reports.append(Report._make(entry[key] for key in Report._fields))
            return
        self.events.append(entry)
        if entry["event"] == "withdrawn":
            steps = self._steps_of(entry["flight"])
            self.taken[steps[self.between_s[steps, 1] > entry["after_s"]]] = False
        elif entry["event"] == "resumed":
            self.unreadable_lines = 0
            self._repeat_check_due = entry["captures"] > 0
            if self.has_passed:
                del self.checks[self._passed_checks :]
        elif entry["event"] == "witness":
            self._note_check(entry)
        elif entry["event"] == "finished":
            self._finished = entry
            checked = any(check["when"] == "end" for check in self.named("witness"))
            self.lost_repeat_check |= self._unreadable_since_capture and not checked

    def _note_check(self, check: dict[str, Any]) -> None:
        self.checks.append(check)
        self.lost_repeat_check |= check.get("segment", 0) > len(self.resume_checks)
        if check["when"] == "resume":
            repeated = [step for step in check["steps"] if step < len(self.segment)]
            self.resume_checks.append((check, self.segment[repeated].tolist()))
            self._repeat_check_due = False
        elif not any(each["changed"] or was_blind(each) for each in self.checks):
            self.has_passed, self._passed_checks = True, len(self.checks)
            self._unchecked.clear()
        elif self.has_passed:
            self._withdraw()
        else:
            self._unchecked.clear()

    def _withdraw(self) -> None:
        """Go back to the captures that have passed. The others count as missing again."""
        self.taken[self._unchecked] = False
        self._unchecked.clear()
        del self.checks[self._passed_checks :]


def was_blind(check: dict[str, Any]) -> bool:
    """Whether a repeat check had too little to compare: at an end, it then has a message but found no change."""
    return check["when"] == "end" and bool(check["message"]) and not check["changed"]
