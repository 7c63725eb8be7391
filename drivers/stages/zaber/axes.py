"""What Zaber's stages and turntables share: moves, speeds and warning flags."""

import time
from abc import abstractmethod
from collections import defaultdict
from typing import TYPE_CHECKING, ClassVar, cast

from fahad_hil.bench import Bench, StageSection, TurntableSection
from fahad_hil.drivers.links.restoring import as_found, restore
from fahad_hil.drivers.stages.axes import FlyingAxes
from fahad_hil.drivers.stages.limits import MoveTimer, require_plan_within
from fahad_hil.drivers.stages.zaber.chain import (
    Axis,
    Chain,
    ZaberKeys,
    integer,
    listed_flags,
)
from fahad_hil.errors import DeviceError, TransientError

if TYPE_CHECKING:
    from zaber_motion.ascii import Response


_POLL_S = 0.01
_SPEED_DATA_PER_MICROSTEP_S = 1.6384  # the value of maxspeed for one microstep a second
_MICROSTEPS_S2_PER_ACCEL = 1e4 / _SPEED_DATA_PER_MICROSTEP_S
_NO_FLAG = "--"
UNREFERENCED = {"WR", "WH"}  # no reference position; not homed
_INTERRUPTED = {"NI"}  # our own stop sets it too
_UNTIL_NEXT_MOVE = {"WM", "NC"}  # "warnings clear" leaves these
_MEANINGS = {
    "FS": "it stalled. Clear the way, or lower {speed}",
    "FE": "it hit a limit sensor. Check {range}",
    "FD": "its motor driver is off",
    "FO": "its motor driver is off",
    "FH": "the emergency stop is pressed",
    "FQ": "its encoder failed",
    "FV": "its supply voltage is wrong",
    "WR": "it has no reference position, as after a power cut, and must be homed",
    "WH": "it must be homed",
    "WL": "it tripped a limit sensor unexpectedly",
    "WM": "it was pushed while at rest",
    "NI": "its move was interrupted",
    "NC": "its knob was turned, so the captures at this stop may be from the wrong place",
}
_REJECTIONS = {
    "PARKED": "it is parked. Send 'tools parking unpark', or unpark it in Zaber Launcher",
    "LOCKSTEP": "it is in a lockstep group, which this driver cannot move. Disable the group, or use another axis",
}


class ZaberAxes(FlyingAxes):
    """Some axes of a chain of Zaber devices, in their ASCII protocol.

    A reply says whether the axis is IDLE or BUSY, and has a warning flag of two letters: see `_MEANINGS`.
    Flags from before opening that cannot be cleared (`_old_flags`) are ignored until they have once been absent.
    """

    _PLACE_KEY: ClassVar[str]
    _STEP_KEY: ClassVar[str]
    _axes: list[Axis]

    def __init__(self, settings: StageSection | TurntableSection, bench: Bench) -> None:
        super().__init__(settings, bench)
        self._settings = cast(ZaberKeys, settings)  # the settings of both roles have them
        self._chain = Chain(self._settings)
        self._microsteps: dict[Axis, float] = {}  # in millimetres or degrees
        self._moving = False
        self._expected_s = 0.0
        self._old_flags: dict[Axis, set[str]] = defaultdict(set)
        self._speeds: dict[Axis, int] = {}  # the values of maxspeed now
        self._found_speeds: dict[Axis, int] = {}  # where we changed maxspeed, which a device stores

    def open(self) -> dict[str, str]:
        names, warnings = [], []
        for axis in self._axes:
            model = self._ask(axis, "get deviceid", whole_device=True).data
            version = self._ask(axis, "get version", whole_device=True).data
            names.append(f"{axis}: id {model}, firmware {version}")
            self._microsteps[axis] = self._microstep(axis)
            low, high = (self._get(axis, f"limit.{end}") * self._microsteps[axis] for end in ("min", "max"))
            workspace = f"its range is [{low:g}, {high:g}]{self._drive.symbol} if {self._STEP_KEY} is right"
            require_plan_within(self._bench, axis.name, low, high, workspace)
        self._halt()  # a killed run may have left it moving
        for axis in self._axes:
            flags = self._clear_flags(axis)
            if not self._drive.section.homing:
                self._raise_for_flags(axis, flags & UNREFERENCED)
            if earlier := sorted(flags - UNREFERENCED - _INTERRUPTED - {"NC"}):
                warnings.append(f"{axis} had the flags {' '.join(earlier)} from earlier use.")
            self._speeds[axis] = self._get(axis, "maxspeed")
            self._use_speed(axis, self._drive.speed)
        identity = {"identity": f"Zaber {'; '.join(names)}", **as_found(self._found)}
        if warnings:
            identity["warning"] = " ".join(warnings)
        return identity

    def limits(self) -> tuple[float | None, float | None]:
        """A speed that is too high was refused on opening. An `accel` of 0 is no limit."""
        answers = {axis: self._chain.ask(axis, "get accel", whole_device=False) for axis in self._axes}
        rates = [
            integer(reply.data) * _MICROSTEPS_S2_PER_ACCEL * self._microsteps[axis]
            for axis, reply in answers.items()
            if reply.reply_flag == "OK"
        ]
        return None, min(filter(None, rates), default=None)

    def _take_off(self, to: float, speed: float) -> None:
        axis = self._flown_axis
        self._use_speed(axis, speed)
        self._moving, self._expected_s = True, 0.0  # it has the time that it needs, as long as it moves
        self._ask(axis, f"move abs {round(to / self._microsteps[axis])}")

    def report(self) -> float | None:
        axis = self._flown_axis
        reply = self._ask(axis, "get pos")
        self._raise_for_flags(axis, {reply.warning_flag} - self._old_flags[axis])
        return integer(reply.data) * self._microsteps[axis]

    def land(self) -> None:
        self._await_rest()
        self._checked_position(ignored=set())  # IDLE alone does not mean that it arrived
        self._moving = False

    @property
    def _flown_axis(self) -> Axis:
        return next(axis for axis in self._axes if axis.name == self._flown)

    def _use_speed(self, axis: Axis, speed: float) -> None:
        wanted = max(1, round(speed / self._microsteps[axis] * _SPEED_DATA_PER_MICROSTEP_S))
        if wanted != self._speeds[axis]:
            self._found_speeds.setdefault(axis, self._speeds[axis])
            self._speeds[axis] = 0  # not known, if the answer is lost
            self._ask(axis, f"set maxspeed {wanted}")
            self._speeds[axis] = wanted

    def close(self) -> None:
        try:
            restore(self._settings.address, self._found, self._put_back)
            self._found_speeds = {}
        finally:
            self._chain.disconnect()

    def home(self) -> None:
        if self._moving:
            self._halt()
        for axis in self._axes:
            self._clear_flags(axis)
        self._travel(dict.fromkeys(self._axes, "home"), self._longest_search())

    @abstractmethod
    def _microstep(self, axis: Axis) -> float: ...

    @abstractmethod
    def _longest_search(self) -> float:
        """How far homing may have to go."""

    def _move(self, targets: dict[str, float]) -> None:
        if self._moving:  # this is a second try, and a command that overtook the first would raise a flag
            self._await_rest()
        distance = max(abs(targets[name] - at) for name, at in self._read().items())
        moves = {
            axis: f"move abs {round(targets[axis.name] / self._microsteps[axis])}" for axis in self._axes
        }
        self._travel(moves, distance)

    def _read(self) -> dict[str, float]:
        return self._checked_position(ignored=_INTERRUPTED)

    def stop(self) -> None:
        if self._moving:
            self._halt()

    @property
    def _found(self) -> list[str]:
        return [f"{axis}: maxspeed {speed}" for axis, speed in self._found_speeds.items()]

    def _put_back(self) -> None:
        for axis, speed in self._found_speeds.items():
            self._ask(axis, f"set maxspeed {speed}")

    def _travel(self, commands: dict[Axis, str], distance: float) -> None:
        self._moving, self._expected_s = True, distance / self._drive.speed
        for axis, command in commands.items():
            self._use_speed(axis, self._drive.speed)
            self._ask(axis, command)
        self.land()

    def _halt(self) -> None:
        failures = []
        for axis in self._axes:
            try:
                self._ask(axis, "stop")
            except DeviceError as error:  # the other axis must be stopped all the same
                failures.append(error)
        if failures:
            raise failures[0]
        self._await_rest()
        self._moving = False

    def _await_rest(self) -> None:
        timer = MoveTimer(self._expected_s, self._settings.timeout_s)
        while True:
            replies = [self._ask(axis, "get pos") for axis in self._axes]
            if all(reply.status == "IDLE" for reply in replies):
                return
            timer.note_position([reply.data for reply in replies])
            if timer.expired:
                raise DeviceError("it is still BUSY, but no longer moving. Check for an obstacle.")
            time.sleep(_POLL_S)

    def _checked_position(self, ignored: set[str]) -> dict[str, float]:
        """The position, unless an axis has a warning flag. A reply shows only the highest: `warnings` lists all."""
        found = {}
        for axis in self._axes:
            reply = self._ask(axis, "get pos")
            flags = set() if reply.warning_flag == _NO_FLAG else listed_flags(self._ask(axis, "warnings"))
            self._old_flags[axis] &= flags
            self._raise_for_flags(axis, flags - ignored - self._old_flags[axis])
            found[axis.name] = integer(reply.data) * self._microsteps[axis]
        return found

    def _clear_flags(self, axis: Axis) -> set[str]:
        """Clear the warning flags, and return those that were set."""
        flags = listed_flags(self._ask(axis, "warnings clear"))
        self._old_flags[axis] = flags & _UNTIL_NEXT_MOVE
        return flags

    def _get(self, axis: Axis, setting: str) -> int:
        return integer(self._ask(axis, f"get {setting}").data)

    def _ask(self, axis: Axis, command: str, *, whole_device: bool = False) -> "Response":
        reply = self._chain.ask(axis, command, whole_device)
        if reply.reply_flag != "OK":
            if reply.data in _REJECTIONS:
                raise DeviceError(f"{axis} refused '{command}' with {reply.data}: {_REJECTIONS[reply.data]}.")
            if command.startswith("move"):
                self._raise_for_flags(axis, {reply.warning_flag} - _INTERRUPTED - self._old_flags[axis])
            kind = TransientError if reply.data == "AGAIN" else DeviceError
            keys = self._drive.worded(f"{self._PLACE_KEY}, {self._STEP_KEY} and {{speed}}")
            raise kind(f"{axis} refused '{command}' with {reply.data}. Check {keys}.")
        return reply

    def _raise_for_flags(self, axis: Axis, flags: set[str]) -> None:
        for flag in sorted(flags):
            if flag in _MEANINGS or flag.startswith("F"):
                meaning = self._drive.worded(_MEANINGS.get(flag, "see the Zaber manual"))
                raise DeviceError(f"{axis} reports {flag}: {meaning}.")
