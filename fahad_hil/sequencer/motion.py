"""What every stage gets: homing, approach from one side, settling and a check of where it arrived."""

import math

from fahad_hil.devices import Position, Stage
from fahad_hil.errors import DeviceError
from fahad_hil.recording.writer import Writer
from fahad_hil.sequencer.faults import Caller
from fahad_hil.sequencer.interrupts import Interrupts
from fahad_hil.sequencer.rig import Rig


class Motion:
    def __init__(self, stage: Stage, rig: Rig, writer: Writer, call: Caller, interrupts: Interrupts) -> None:
        bench = writer.recording.bench
        assert bench.stage is not None
        self._stage, self._section, self._tolerance_mm = stage, bench.stage, bench.stage_tolerance_mm
        self._rig, self._writer, self._call, self._interrupts = rig, writer, call, interrupts
        self._last_target: Position | None = None

    def find_reference(self, trust_position: bool, can_home: bool) -> None:
        """Home. A stage that cannot must be where the journal left it, or its origin may have been lost."""
        homing = self._section.homing and can_home
        if homing:
            with self._interrupts.at_once():
                self._call("stage", self._stage.home)
        self._at: Position = self._call("stage", self._stage.position_mm)
        last = self._writer.recording.journal.last_move
        if homing or trust_position or last is None:
            return
        slack_mm = self._section.approach_mm + self._tolerance_mm
        along = zip(self._at, last["from_mm"], last["to_mm"], strict=True)
        on_the_last_move = all(min(ends) - slack_mm <= now <= max(ends) + slack_mm for now, *ends in along)
        woke_at_zero = not any(self._at) and any(last["to_mm"])  # as a controller does after a reset
        if woke_at_zero or not on_the_last_move:
            raise DeviceError(
                f"{self._rig.name('stage')}: reports {_spoken(self._at)}, but was left near "
                f"{_spoken(last['to_mm'])}, and homing is off. Put the carriage where the controller says "
                "it is, then resume with --trust-position."
            )

    def go(self, target: Position) -> Position:
        """Move, settle, and return the position that the controller reports."""
        self._writer.event("move", from_mm=self._at, to_mm=target)
        with self._interrupts.at_once():
            run_up = self._run_up(target)
            if run_up != target:
                self._call("stage", self._stage.move_to, run_up)
            self._call("stage", self._stage.move_to, target)
            self._rig.clock.sleep(self._section.settle_s)
        self._last_target = target
        x, y = self._call("stage", self._stage.position_mm)
        self._at = (float(x), float(y))
        if not math.dist(self._at, target) <= self._tolerance_mm:
            raise DeviceError(
                f"{self._rig.name('stage')}: stopped at {_spoken(self._at)}, not {_spoken(target)}, which is "
                f"beyond the tolerance of {self._tolerance_mm:.3g} mm. Check for an obstacle, or raise "
                "stage.tolerance_mm."
            )
        return self._at

    def _run_up(self, target: Position) -> Position:
        """Where to start from, so that each axis ends its move going up and backlash is always taken up."""
        before = self._last_target or (math.inf, math.inf)
        x, y = (
            wanted - self._section.approach_mm * (axis in self._section.axes and wanted < was)
            for axis, wanted, was in zip("xy", target, before, strict=True)
        )
        return x, y


def _spoken(position_mm: Position) -> str:
    return f"({position_mm[0]:.3f}, {position_mm[1]:.3f}) mm"
