"""What every stage gets: homing, approach from one side, settling, position checks and a return to its start."""

import math
from contextlib import suppress

from fahad_hil.devices import Position, Stage
from fahad_hil.errors import DeviceError
from fahad_hil.recording.writer import Writer
from fahad_hil.sequencer.interrupts import Interrupts
from fahad_hil.sequencer.retries import Caller
from fahad_hil.sequencer.rig import Rig
from fahad_hil.sequencer.whereabouts import Whereabouts

_DISTURBED = "The stage moved during the captures of one stop, so their position is not known. Run again."
_CONFIRM = "Put the carriage where the controller says it is, and then add --trust-position to the command."


class Motion:
    """Moves a stage, journals each move, and checks each position."""

    def __init__(self, stage: Stage, rig: Rig, writer: Writer, call: Caller, interrupts: Interrupts) -> None:
        bench = writer.recording.bench
        assert bench.stage is not None
        self._stage, self._section, self._tolerance_mm = stage, bench.stage, bench.stage_tolerance_mm
        self._rig, self._writer, self._call, self._interrupts = rig, writer, call, interrupts
        self._last_target: Position | None = None
        self._start: Position | None = None  # where a stage that cannot home was found
        self._whereabouts: Whereabouts | None = None  # only for a stage that is not homed
        self._has_moved = False
        self._position_is_verified = False

    @property
    def is_away_from_start(self) -> bool:
        """Whether a stage that cannot home has left the place where it was found."""
        return self._start is not None and self._has_moved

    @property
    def can_return(self) -> bool:
        """Whether it is also at rest where it should be. After a stage fault, a move could do harm."""
        return self.is_away_from_start and self._position_is_verified

    def find_reference(self, trust_position: bool, can_home: bool) -> None:
        """Home. A stage that is not homed must be where it was left, or its origin may have been lost."""
        homing, whereabouts = self._section.homing and can_home, self._rig.whereabouts
        if homing:
            with self._interrupts.at_once():
                self._call("stage", self._stage.home)
        self._at: Position = self._call("stage", self._stage.position_mm)
        if not can_home:
            self._start = self._at
        # A stage with no address, such as one moved by hand, may well start each command at zero.
        if whereabouts and not homing and (whereabouts.port or not can_home):
            self._whereabouts = whereabouts
        if not (homing or trust_position):
            self._require_not_left_out()
            self._require_origin_kept()
        elif whereabouts:
            whereabouts.forget()

    def go(self, target: Position) -> Position:
        """Move, settle, and return the position that the controller reports."""
        self.require_unmoved()
        self._note_move(target)
        with self._interrupts.at_once():
            self._has_moved, self._position_is_verified = True, False
            run_up = self._run_up(target)
            if run_up != target:
                self._call("stage", self._stage.move_to, run_up)
            self._call("stage", self._stage.move_to, target)
            self._rig.clock.sleep(self._section.settle_s)
        self._require_arrival(target)
        if not any(target):
            self._record_rest()
            if self._whereabouts and self._start is None:
                self._whereabouts.forget()
        return self._at

    def require_unmoved(self) -> None:
        """Check that no knob, jog or reset has changed the position since the last move."""
        if self._last_target is None:
            return
        now = self._read_position()
        if not math.dist(now, self._last_target) <= self._tolerance_mm:
            # Exactly zero is a controller's reset, which moves nothing. Repeats alone are no part of the run.
            if any(now) and self._writer.has_changed:
                self._writer.event("disturbed", step=self._call.step, message=_DISTURBED)
            raise DeviceError(
                f"{self._rig.name('stage')}: moved from {_in_mm(self._at)} to {_in_mm(now)} during the "
                "captures, so those at this stop may be from the wrong place. Leave its controls alone, and "
                "start a new run."
            )
        self._position_is_verified = True

    def return_to_start(self) -> None:
        """Go straight back, so that a controller that resets on opening finds the same origin next time."""
        assert self._start is not None
        self.require_unmoved()
        with suppress(DeviceError):  # a full disk must not leave the carriage out
            self._note_move(self._start)
        with self._interrupts.at_once():
            self._position_is_verified = False
            self._call("stage", self._stage.move_to, self._start)
        self._require_arrival(self._start)
        self._has_moved = False
        if self._whereabouts:
            self._whereabouts.forget()
        with suppress(DeviceError):
            self._record_rest()

    def _note_move(self, target: Position) -> None:
        if self._whereabouts:
            self._whereabouts.keep(self._at, target, self._start)
        self._writer.event("move", from_mm=self._at, to_mm=target)

    def _require_not_left_out(self) -> None:
        """Refuse a stage that an earlier command, of any run, left where its controller may have lost count.

        One that must go back to its start resets too easily to be believed. Any other reports zero after a reset.
        """
        note = self._whereabouts.recall() if self._whereabouts else None
        if note is None or (self._start is None and note.start_mm is None and any(self._at)):
            return
        left = "away from its start"
        if note.from_mm and note.to_mm:
            left = f"on or after a move from {_in_mm(note.from_mm)} to {_in_mm(note.to_mm)}"
        if note.start_mm:
            left += f", and not at its start at {_in_mm(note.start_mm)}"
        raise DeviceError(
            f"{self._rig.name('stage')}: its origin may be lost, so a move could leave the travel. An earlier "
            f"command left the carriage {left}. The controller now reports {_in_mm(self._at)}, and homing is "
            f"off. {_CONFIRM}"
        )

    def _require_origin_kept(self) -> None:
        last = self._writer.recording.journal.last_move
        if last is None:
            return
        slack_mm = self._section.approach_mm + self._tolerance_mm
        along = zip(self._at, last["from_mm"], last["to_mm"], strict=True)
        on_the_last_move = all(min(ends) - slack_mm <= now <= max(ends) + slack_mm for now, *ends in along)
        # A controller reports zero after a reset, so zero is accepted only from a stage that was left resting there.
        left_at_zero = not any(last["from_mm"]) and not any(last["to_mm"])
        reset_to_zero = not any(self._at) and not left_at_zero
        if reset_to_zero or not on_the_last_move:
            raise DeviceError(
                f"{self._rig.name('stage')}: reports {_in_mm(self._at)}, but was left on or after a move from "
                f"{_in_mm(last['from_mm'])} to {_in_mm(last['to_mm'])}, and homing is off. {_CONFIRM}"
            )

    def _require_arrival(self, target: Position) -> None:
        self._last_target = target
        self._at = self._read_position()
        if not math.dist(self._at, target) <= self._tolerance_mm:
            raise DeviceError(
                f"{self._rig.name('stage')}: stopped at {_in_mm(self._at)}, not {_in_mm(target)}, which is "
                f"beyond the tolerance of {self._tolerance_mm:.3g} mm. Check for an obstacle, or raise "
                "stage.tolerance_mm."
            )
        self._position_is_verified = True

    def _read_position(self) -> Position:
        self._position_is_verified = False  # until the caller has checked it
        with self._interrupts.at_once():  # a stage that does not answer must not keep the RF on
            x, y = self._call("stage", self._stage.position_mm)
        return float(x), float(y)

    def _record_rest(self) -> None:
        """A move is journalled before it starts. One of no length tells `resume` that the stage has arrived."""
        self._writer.event("move", from_mm=self._last_target, to_mm=self._last_target)

    def _run_up(self, target: Position) -> Position:
        """Where to start from, so that each axis ends its move going up and backlash is always taken up."""
        before = self._last_target or (math.inf, math.inf)
        start = list(target)
        for index, axis in enumerate("xy"):
            if axis in self._section.axes and target[index] < before[index]:
                start[index] -= self._section.approach_mm
        return start[0], start[1]


def _in_mm(position_mm: Position) -> str:
    return f"({position_mm[0]:.3f}, {position_mm[1]:.3f}) mm"
