"""A GRBL, grblHAL or FluidNC controller that drives the simulated carriage, the turntable, or both."""

import math
import time
from typing import Any, Literal

from fahad_hil.bench.drives import ANGLE
from fahad_hil.mock_devices.emulators.connections import Connection
from fahad_hil.mock_devices.emulators.faults import LINK_FAULTS
from fahad_hil.mock_devices.emulators.stages.base import StageEmulator, shift_axis
from fahad_hil.mock_devices.emulators.stages.grbl.dialects import DIALECTS
from fahad_hil.mock_devices.emulators.stages.grbl.firmware import GrblFirmware
from fahad_hil.mock_devices.emulators.stages.grbl.gcode import LETTERS
from fahad_hil.mock_devices.world import World
from fahad_hil.numerics.arrays import Real

_PULL_OFF_MM = 1.0
_TICK_S, _UNWATCHED_MOVE_S = 0.01, 0.25
_GREETING_DELAY_S = 0.2  # grblHAL's stream.c, after DTR rises on native USB
_BOOT_LOADER_S = 1.0  # an Uno's Optiboot, which drops all input


class GrblEmulator(StageEmulator):
    """An emulated GRBL board.

    When fast, a move lasts until the client waits for it, has seen it running once, or falls silent.

    `on_opening` is what the board does when a client opens its port: an Arduino resets, and grblHAL on native
    USB or telnet prints its banner a moment later, with no reset. `settings` are by their $ numbers: see `firmware`.
    A turntable on axis A makes it a grblHAL with four axes.
    """

    fault_kinds = (*LINK_FAULTS, "limit", "reset", "position")

    def __init__(
        self,
        world: World,
        realtime: bool = False,
        *,
        dialect: str = "grbl",
        settings: dict[int, float] | None = None,
        on_opening: Literal["nothing", "reset", "greet"] = "nothing",
        roles: tuple[str, ...] | None = None,
    ) -> None:
        super().__init__(world, realtime, roles=roles)
        turned = self.own_keys("turntable").get("controller_axis") or ("z" if "stage" in self.roles else "x")
        self._indices = {
            axis: LETTERS.index((turned if axis == ANGLE else axis).strip().upper()) for axis in self.ranges
        }
        first = self.drives[self.roles[0]]
        homing, axes = first.section.homing, max(3, *(index + 1 for index in self._indices.values()))
        stored = {1: 255, 20: homing, 22: homing, 25: 60 * first.speed, 27: _PULL_OFF_MM}
        carriage_mm = [-2 * _PULL_OFF_MM] * axes  # an axis with no role stands clear of its switch
        for axis, index in self._indices.items():
            speed, low = self.drive_of[axis].speed, self.ranges[axis][0]
            stored |= {110 + index: 60 * speed, 120 + index: self.drive_of[axis].acceleration}
            if low < 0:
                stored[130 + index] = math.ceil(_PULL_OFF_MM - low)
            # With no homing, an Arduino's first opening makes this place the origin.
            carriage_mm[index] = 0.0 if on_opening == "reset" and not homing else round(self.starts[axis], 1)
        firmware = DIALECTS["grblhal" if axes > 3 else dialect]
        self.firmware = GrblFirmware(firmware, stored | (settings or {}), carriage_mm)
        if not self.firmware.settings[22]:
            self.firmware.motors.recount(carriage_mm)
        self.firmware.on_switches = self._place_array
        self._on_opening = on_opening
        self._greeting_at: float | None = None
        self._booting_until = 0.0
        self._fault: str | None = None
        self._moved_axis = next(iter(self.ranges))
        self._update_world()

    @classmethod
    def adapt(cls, tables: dict[str, Any]) -> None:
        stage = tables["stage"]
        for axis, span in list(stage["travel_mm"].items()):
            if span and span[1] > -_PULL_OFF_MM and stage.get("homing", True):
                shift_axis(tables, axis, -span[1] - _PULL_OFF_MM)

    def section(self) -> dict[str, Any]:
        return {"driver": "grbl", "address": self.serial_address}

    def serve(self, connection: Connection) -> None:
        def count_move(line: str) -> None:
            self._moved_axis = next(
                (axis for axis, index in self._indices.items() if LETTERS[index] in line), self._moved_axis
            )
            self._fault = self.begin_move(self._moved_axis, connection)

        data: bytes | None = None
        while True:
            with self.lock:
                self.firmware.on_move = count_move
                if connection.newly_opened:
                    connection.newly_opened = False
                    self._port_opened()
                if self.realtime and data and b"?" in data and self.firmware.state == "Run":
                    if self.rng.random() < self.world.scene.report_loss:
                        data = data.replace(b"?", b"")
                    else:
                        self.delay_report(connection)
                self._run(data)
                reply = bytes(self.firmware.output)
                self.firmware.output.clear()
                wait_s = self._wait_s()
            if reply:
                connection.send(reply)
            data = connection.read(wait_s)

    def catch_up(self) -> None:
        if self.firmware.motors.busy:
            self.firmware.advance(self.elapsed_s())
            self._update_world()

    def _port_opened(self) -> None:
        if self._on_opening == "greet":
            self._greeting_at = time.monotonic() + _GREETING_DELAY_S
        elif self._on_opening == "reset":
            self.firmware.power_up()
            if self.realtime:
                self.firmware.output.clear()
                self._booting_until = self._greeting_at = time.monotonic() + _BOOT_LOADER_S

    def _wait_s(self) -> float | None:
        """How long to wait for the client before something happens without it."""
        firmware = self.firmware
        waits_s = []
        if firmware.motors.busy or firmware.waiting or firmware.in_alarm_delay:
            waits_s.append(_TICK_S if self.realtime else _UNWATCHED_MOVE_S)
        if self._greeting_at is not None:
            waits_s.append(max(0.0, self._greeting_at - time.monotonic()))
        return min(waits_s, default=None)

    def _run(self, data: bytes | None) -> None:
        firmware = self.firmware
        now, elapsed_s = time.monotonic(), self.elapsed_s()
        if self.realtime:
            firmware.advance(elapsed_s)
        if self._greeting_at is not None and now >= self._greeting_at:
            self._greeting_at = None
            firmware.greet()
        was_in_alarm_delay = firmware.in_alarm_delay
        if data and now >= self._booting_until:
            firmware.receive(data)
        if self._fault and (firmware.waiting or b"?" in (data or b"")):
            self._apply_fault()
        if not self.realtime and data is not None:
            self._skip_ahead(data, was_in_alarm_delay)
        self._update_world()

    def _skip_ahead(self, data: bytes, was_in_alarm_delay: bool) -> None:
        """Fast mode. The delay after an alarm lasts until the client has sent something, or falls silent."""
        firmware = self.firmware
        if firmware.in_alarm_delay:
            if was_in_alarm_delay:
                firmware.advance(math.inf)
        elif not data or firmware.waiting or b"?" in data:
            firmware.advance(math.inf)

    def _apply_fault(self) -> None:
        """Cut short a move that has been acknowledged."""
        fault, self._fault, motors = self._fault, None, self.firmware.motors
        end_mm: Real = (motors.counted_mm + motors.destination_mm) / 2
        if fault == "position":
            end_mm = motors.destination_mm.copy()
            end_mm[self._indices[self._moved_axis]] -= self.misses[self._moved_axis]
        motors.abandon(end_mm)
        if fault == "limit":
            self.firmware.critical_alarm(1)  # a hard limit
        elif fault == "reset":
            self.firmware.power_up()

    def _update_world(self) -> None:
        self._place_array(self.firmware.motors.carriage_mm)

    def _place_array(self, carriage_mm: Real) -> None:
        self.move_array({axis: float(carriage_mm[index]) for axis, index in self._indices.items()})


class GrblTurntableEmulator(GrblEmulator):
    """The same board, with a turntable on one of its axes."""

    roles = ("turntable",)

    @classmethod
    def adapt(cls, tables: dict[str, Any]) -> None:
        """Put the home switch just above the range. With a whole turn or more, no switch can serve."""
        turntable, stage = tables["turntable"], tables.get("stage", {})
        low, high = turntable["range_deg"]
        if turntable.get("controller_axis", "").strip().lower() in ("b", "c"):
            turntable["controller_axis"] = "a"
        if high - low + _PULL_OFF_MM >= 360:
            turntable["homing"] = False
            if "address" in stage:  # it is on the same controller
                stage["homing"] = False
        if turntable.get("homing", True):
            turntable["zero_deg"] = -high - _PULL_OFF_MM
