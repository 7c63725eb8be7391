"""A GRBL, grblHAL or FluidNC controller that drives the simulated carriage."""

import math
import time
from typing import Any

from fahad_hil.mock_devices.emulators.connections import Connection
from fahad_hil.mock_devices.emulators.faults import LINK_FAULTS
from fahad_hil.mock_devices.emulators.grbl_firmware import DIALECTS, GrblFirmware
from fahad_hil.mock_devices.emulators.serving import Emulator
from fahad_hil.mock_devices.emulators.workspace import shift_axis
from fahad_hil.mock_devices.world import World
from fahad_hil.plans.trajectories import middle_mm

_PULL_OFF_MM = 1.0
_TICK_S, _UNWATCHED_MOVE_S = 0.01, 0.25


class GrblEmulator(Emulator):
    """When fast, a move lasts until the client waits for it, has seen it running once, or falls silent."""

    fault_kinds = (*LINK_FAULTS, "limit", "reset", "position")
    serial = True

    def __init__(
        self,
        world: World,
        realtime: bool = False,
        *,
        dialect: str = "grbl",
        settings: dict[int, float] | None = None,
    ) -> None:
        super().__init__(world, realtime)
        stage = world.bench.stage
        assert stage is not None
        self._axes = stage.axes
        stored = {1: 255, 20: stage.homing, 22: stage.homing, 25: 60 * stage.speed_mm_s, 27: _PULL_OFF_MM}
        for index, span in enumerate((stage.travel_mm.x, stage.travel_mm.y)):
            stored |= {110 + index: 60 * stage.speed_mm_s, 120 + index: 10 * stage.speed_mm_s}
            stored |= {130 + index: math.ceil(_PULL_OFF_MM - span[0])} if span and span[0] < 0 else {}
        # The carriage starts among the stops, and an axis that the stage lacks stands clear of its switch.
        start = dict(zip("xy", middle_mm(world.bench).round(1).tolist(), strict=True))
        carriage_mm = [start[axis] if axis in stage.axes else -2 * _PULL_OFF_MM for axis in "xyz"]
        self.firmware = GrblFirmware(DIALECTS[dialect], stored | (settings or {}), carriage_mm)
        if not self.firmware.settings[22]:
            self.firmware.motors.recount(carriage_mm)
        self._fault: str | None = None
        self._then = time.monotonic()
        self._follow()

    @classmethod
    def adapt(cls, tables: dict[str, Any]) -> None:
        stage = tables["stage"]
        for axis, span in list(stage["travel_mm"].items()):
            if span and span[1] > 0 and stage.get("homing", True):
                shift_axis(tables, axis, -span[1] - _PULL_OFF_MM)

    def section(self) -> dict[str, Any]:
        return {"driver": "grbl", "address": self.serial_address}

    def serve(self, connection: Connection) -> None:
        def count_move() -> None:
            self._fault = self.begin_operation(connection)

        data: bytes | None = None
        while True:
            with self.lock:
                self.firmware.on_move = count_move
                self._run(data)
                reply, active = (
                    bytes(self.firmware.output),
                    self.firmware.motors.busy or self.firmware.waiting,
                )
                self.firmware.output.clear()
            if reply:
                connection.send(reply)
            data = connection.read((_TICK_S if self.realtime else _UNWATCHED_MOVE_S) if active else None)

    def _run(self, data: bytes | None) -> None:
        firmware = self.firmware
        now = time.monotonic()
        if self.realtime:
            firmware.advance(now - self._then)
        self._then = now
        if data:
            firmware.receive(data)
        if self._fault and (firmware.waiting or b"?" in (data or b"")):
            self._strike()
        if not self.realtime and data is not None and (not data or firmware.waiting or b"?" in data):
            firmware.advance(math.inf)
        self._follow()

    def _strike(self) -> None:
        """Cut short a move that has been acknowledged."""
        fault, self._fault, motors = self._fault, None, self.firmware.motors
        end_mm = (motors.counted_mm + motors.destination_mm) / 2
        if fault == "position":
            end_mm = motors.destination_mm.copy()
            end_mm["xy".index(self._axes[0])] -= 3 * self.world.bench.stage_tolerance_mm
        motors.abandon(end_mm)
        if fault == "limit":
            self.firmware.critical_alarm(1)
        elif fault == "reset":
            self.firmware.power_up()

    def _follow(self) -> None:
        carriage_mm = self.firmware.motors.carriage_mm.tolist()
        x, y = (carriage_mm[index] if axis in self._axes else 0.0 for index, axis in enumerate("xy"))
        if (x, y) != self.world.position_mm:
            self.world.move_to((x, y))
