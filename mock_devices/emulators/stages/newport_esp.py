"""A Newport ESP300 motion controller that drives the simulated carriage, the turntable, or both."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from fahad_hil.bench.drives import ANGLE
from fahad_hil.mock_devices.emulators.connections import Connection
from fahad_hil.mock_devices.emulators.serving import LineEmulator
from fahad_hil.mock_devices.emulators.stages.base import StageEmulator
from fahad_hil.mock_devices.ramps import Ramp
from fahad_hil.mock_devices.world import World

_COMMAND = re.compile(r"([0-9]{0,2})([A-Z]{2})(.*)")
_LONGEST_LINE, _QUEUE_DEPTH, _SLOTS = 80, 10, 3
_MILLIMETRE, _DEGREE = 2, 7
# By SN: mm, µm and inch; degree, gradian and radian.
_UNIT_MM = {_MILLIMETRE: 1.0, 3: 0.001, 4: 25.4, _DEGREE: 1.0, 8: 0.9, 9: math.degrees(1)}
_STEP_MM = 1e-4
_SEARCH_DEG_S = 20.0  # a rotation stage's own speed for homing (OH), whatever VA is
_SEARCH_POLL_S = 0.1  # when fast, a rotation stage searches for this long at each MD?
_SILENCE_AFTER_LIMIT_S = 5.0  # an ESP300 takes 2 to 5 s, by EPICS's drvESP300.cc
_UNKNOWN, _OUT_OF_RANGE, _BAD_AXIS, _NO_AXIS, _NO_VALUE = 6, 7, 9, 37, 38
_FOLLOWING, _NO_STAGE, _MOTOR_OFF, _HOMING_ABORTED, _HOMING = 3, 8, 13, 20, 30  # plus 100 times the axis
_HIGH_SWITCH, _LOW_SWITCH, _HIGH_SOFT_LIMIT, _LOW_SOFT_LIMIT = 4, 5, 6, 7


class _RefusedError(Exception):
    """A refused command. Nothing is answered, and this code joins the error queue."""


@dataclass
class _Axis:
    """One axis: its settings, and where its carriage is and is going. A rotation stage has degrees for millimetres.

    A rotation stage has no end stops. Its origin signal changes at 0°, and again at `far_edge_deg`. The search takes
    its direction from that signal, so from beyond the far edge it goes on round.
    """

    name: str
    number: int
    limits_mm: list[float]
    carriage_mm: float
    unit: int = _MILLIMETRE
    origin_mm: float = 0.0  # where the counter reads zero
    preset_mm: float = 0.0  # what homing sets the counter to
    far_edge_deg: float = 180.0
    speed_mm_s: float = 10.0
    acceleration_mm_s2: float = 100.0
    target_mm: float | None = None
    ramp: Ramp | None = None
    moved_s: float = 0.0
    motor_on: bool = False
    homing: bool = False
    fault: str | None = None

    @property
    def unit_mm(self) -> float:
        return _UNIT_MM.get(self.unit, _STEP_MM)

    @property
    def home_mm(self) -> float:
        """Where a search from here ends."""
        if self.name == ANGLE:
            return 360.0 * math.ceil((self.carriage_mm - self.far_edge_deg) / 360)
        return min(max(0, self.limits_mm[0]), self.limits_mm[1])

    def refusal(self, kind: int) -> _RefusedError:
        return _RefusedError(100 * self.number + kind)


class NewportEspEmulator(StageEmulator, LineEmulator):
    """An emulated ESP300. When fast, a move lasts until `MD?` has said once that it is not done.

    A command is an axis number, two letters, and a value or "?".
    """

    command_ends = b"\r"
    reply_end = b"\r\n"
    report_delay_s = (0.008, 0.012)  # a poll takes 8 ms at 19,200 baud

    def __init__(self, world: World, realtime: bool = False, *, roles: tuple[str, ...] | None = None) -> None:
        super().__init__(world, realtime, roles=roles)
        linear = [name for name in self.ranges if name != ANGLE]
        numbers = dict(zip(linear, self.own_keys("stage").get("axis_numbers") or (1, 2), strict=False))
        numbers[ANGLE] = self.own_keys("turntable").get("axis_number") or min({1, 2, 3} - {*numbers.values()})
        self.axes = [
            _Axis(
                name, numbers[name], list(span), self.starts[name], _DEGREE if name == ANGLE else _MILLIMETRE
            )
            for name, span in self.ranges.items()
        ]
        self.errors: list[int] = []
        self.silence_after_limit_s = _SILENCE_AFTER_LIMIT_S if realtime else 0.0
        for axis in self.axes:
            axis.acceleration_mm_s2 = self.drive_of[axis.name].acceleration
            if self.drive_of[axis.name].section.homing:
                axis.origin_mm = axis.carriage_mm  # as after power-up
        self._advance(0)

    @classmethod
    def adapt(cls, tables: dict[str, Any]) -> None:
        """Change nothing: its travel may lie anywhere."""

    def section(self) -> dict[str, Any]:
        return {"driver": "newport-esp", "address": self.visa_address}

    @property
    def moving(self) -> bool:
        return any(axis.target_mm is not None for axis in self.axes)

    def answer(self, line: str, connection: Connection) -> str | None:
        elapsed_s = self.elapsed_s()
        if self.realtime:
            self._advance(elapsed_s)
        if len(line) > _LONGEST_LINE:
            self._queue_error(_OUT_OF_RANGE)
            return None
        replies = []
        for command in filter(None, "".join(line.upper().split()).split(";")):
            try:
                replies.append(self._obey(command, connection))
            except _RefusedError as refusal:
                self._queue_error(refusal.args[0])
        return "\r\n".join(filter(None, replies)) or None

    def catch_up(self) -> None:
        self._advance(self.elapsed_s())

    def _obey(self, command: str, connection: Connection) -> str | None:
        match = _COMMAND.fullmatch(command)
        if not match:
            raise _RefusedError(_UNKNOWN)
        number, word, argument = match.groups()
        if word == "VE":  # version
            return "ESP300 Version 3.08 (emulated)"
        if word in ("TE", "TB"):  # tell the oldest error: its code, or its text too
            code = self.errors.pop(0) if self.errors else 0
            return str(code) if word == "TE" else f"{code}, 0, {'ERROR' if code else 'NO ERROR DETECTED'}"
        if word == "AB" or (word == "ST" and not number):  # abort; stop every axis
            for axis in self.axes:
                self._halt(axis)
                if word == "AB":
                    axis.motor_on = False
            return None
        if not number:
            raise _RefusedError(_NO_AXIS)
        for axis in self.axes:
            if axis.number == int(number):
                if word == "TP" and axis.target_mm is not None:
                    self.delay_report(connection)
                if argument == "?" or word in ("TP", "MD"):
                    return self._query(axis, word)
                self._set(axis, word, argument, connection)
                return None
        raise _RefusedError(100 * int(number) + _NO_STAGE if 1 <= int(number) <= _SLOTS else _BAD_AXIS)

    def _query(self, axis: _Axis, word: str) -> str:
        if word == "MD":  # motion done
            done = axis.target_mm is None
            if not self.realtime:
                self._advance(_SEARCH_POLL_S if axis.homing and axis.name == ANGLE else math.inf)
            return str(int(done))
        lengths_mm = {
            "TP": axis.carriage_mm - axis.origin_mm,  # tell position
            "SL": axis.limits_mm[0],  # left software limit
            "SR": axis.limits_mm[1],  # right software limit
            "SH": axis.preset_mm,  # home preset
            "VA": axis.speed_mm_s,  # velocity
            "AC": axis.acceleration_mm_s2,
            "AG": axis.acceleration_mm_s2,  # deceleration
        }
        if word in lengths_mm:
            return f"{lengths_mm[word] / axis.unit_mm:.7f}"
        if word in ("MO", "SN"):  # motor on; unit
            return str(int(axis.motor_on) if word == "MO" else axis.unit)
        raise _RefusedError(_UNKNOWN)

    def _set(self, axis: _Axis, word: str, argument: str, connection: Connection) -> None:
        match word:
            case "MO" | "MF":  # motor on, motor off
                axis.motor_on = word == "MO"
            case "ST":  # stop
                self._halt(axis)
            case "WS":  # wait for stop: holds up every later command, a stop included
                if axis.target_mm is not None:
                    self.pause(abs(axis.target_mm - axis.carriage_mm) / axis.speed_mm_s)
                    self._advance(math.inf)
            case "OR":  # search for the origin
                self._start(axis, axis.home_mm, _SEARCH_DEG_S if axis.name == ANGLE else axis.speed_mm_s)
                axis.homing = True
            case "PA" | "PR":  # move to a position: absolute, relative
                start_mm = axis.carriage_mm - axis.origin_mm if word == "PR" else 0
                self._move(axis, start_mm + _value(argument) * axis.unit_mm, connection)
            case "DH":  # define home: set the counter
                axis.origin_mm = axis.carriage_mm - _value(argument or "0") * axis.unit_mm
            case "VA" if _value(argument) > 0:
                axis.speed_mm_s = _value(argument) * axis.unit_mm
            case "SL":
                axis.limits_mm[0] = _value(argument) * axis.unit_mm
            case "SR":
                axis.limits_mm[1] = _value(argument) * axis.unit_mm
            case "SN":
                axis.unit = int(_value(argument))
            case _:
                raise _RefusedError(_OUT_OF_RANGE if word == "VA" else _UNKNOWN)

    def _move(self, axis: _Axis, counted_mm: float, connection: Connection) -> None:
        low, high = axis.limits_mm
        if not low - _STEP_MM <= counted_mm <= high + _STEP_MM:
            raise axis.refusal(_LOW_SOFT_LIMIT if counted_mm < low else _HIGH_SOFT_LIMIT)
        fault = self.begin_move(axis.name, connection)
        if fault == "position":
            counted_mm += self.misses[axis.name]
        self._start(axis, axis.origin_mm + round(counted_mm / _STEP_MM) * _STEP_MM, axis.speed_mm_s)
        axis.fault = None if fault == "position" else fault

    def _start(self, axis: _Axis, target_mm: float, speed_mm_s: float) -> None:
        if axis.homing or not axis.motor_on:
            raise axis.refusal(_HOMING if axis.homing else _MOTOR_OFF)
        axis.target_mm, axis.moved_s = target_mm, 0.0
        axis.ramp = Ramp(axis.carriage_mm, target_mm, speed_mm_s, axis.acceleration_mm_s2)

    def _halt(self, axis: _Axis) -> None:
        if axis.homing:
            self._queue_error(100 * axis.number + _HOMING_ABORTED)
        axis.target_mm, axis.homing = None, False

    def _advance(self, seconds: float) -> None:
        for axis in self.axes:
            if axis.target_mm is None or axis.ramp is None:
                continue
            if axis.fault:
                self._apply_fault(axis, axis.target_mm)
                continue
            axis.moved_s += seconds
            axis.carriage_mm = axis.ramp.at(axis.moved_s)
            if axis.carriage_mm == axis.target_mm:
                if axis.homing:
                    axis.origin_mm = (axis.carriage_mm if axis.name == ANGLE else 0.0) - axis.preset_mm
                axis.target_mm, axis.homing = None, False
        self.move_array({axis.name: axis.carriage_mm for axis in self.axes})

    def _apply_fault(self, axis: _Axis, target_mm: float) -> None:
        """End a move half way, with a reset, a limit switch or a stall."""
        fault, backwards = axis.fault, target_mm < axis.carriage_mm
        axis.carriage_mm, axis.target_mm, axis.fault = (axis.carriage_mm + target_mm) / 2, None, None
        if fault == "reset":
            self._power_up()
        elif fault == "limit":
            self._queue_error(100 * axis.number + (_LOW_SWITCH if backwards else _HIGH_SWITCH))
            self.stay_silent(self.silence_after_limit_s)
        else:
            self._queue_error(100 * axis.number + _FOLLOWING)
            axis.motor_on = False

    def _power_up(self) -> None:
        self.errors.clear()
        for axis in self.axes:
            axis.origin_mm, axis.target_mm, axis.motor_on, axis.homing = axis.carriage_mm, None, False, False

    def _queue_error(self, code: int) -> None:
        if len(self.errors) < _QUEUE_DEPTH:
            self.errors.append(code)


class NewportEspTurntableEmulator(NewportEspEmulator):
    """The same controller, with a rotation stage."""

    roles = ("turntable",)

    @classmethod
    def adapt(cls, tables: dict[str, Any]) -> None:
        """Put the origin switch, where it reads 0, within the range, and under half a turn from both its ends."""
        turntable = tables["turntable"]
        (low, high), switch = turntable["range_deg"], -turntable.get("zero_deg", 0)
        if high - low >= 360:
            turntable["homing"] = False
        if turntable.get("homing", True) and not (0 <= switch - low < 180 and 0 <= high - switch < 180):
            turntable["zero_deg"] = -(low + high) / 2


def _value(argument: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(argument)):
            return value
    raise _RefusedError(_OUT_OF_RANGE if argument else _NO_VALUE)
