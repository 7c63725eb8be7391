"""A stage on GRBL 1.1, grblHAL or FluidNC."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import Field

from fahad_hil.bench import Bench, StageSection
from fahad_hil.devices import Position
from fahad_hil.drivers import grbl_replies as replies
from fahad_hil.drivers.grbl_link import RESET_MESSAGE, GrblLink
from fahad_hil.drivers.serial_link import SerialAddress, SerialLink
from fahad_hil.drivers.stage_limits import require_plan_within, targets_mm
from fahad_hil.errors import DeviceError, TransientError

# GRBL's $ numbers. The last three are for X, with Y and Z following.
_IDLE_DELAY, _INCHES, _SOFT_LIMITS, _HOMING, _HOMING_DIRECTIONS = 1, 13, 20, 22, 23
_HOMING_FEED, _HOMING_SEEK, _PULL_OFF = 24, 25, 27
_MAX_RATE, _ACCELERATION, _TRAVEL = 110, 120, 130
_STOCK = {_HOMING_FEED: 25, _HOMING_SEEK: 500, _PULL_OFF: 1, _MAX_RATE: 500, _ACCELERATION: 10, _TRAVEL: 200}
_ALWAYS_POWERED = 255
_HAL_ORIGIN_AT_HOME = 8  # a bit of grblHAL's $22


class GrblStage:
    class Settings(StageSection):
        address: SerialAddress
        baud: int = Field(115200, ge=300, le=10_000_000)
        dtr: bool = True
        boot_timeout_s: float = Field(10.0, gt=0, le=3600)
        timeout_s: float = Field(5.0, gt=0, le=3600)
        speed_mm_s: float = Field(10.0, ge=0.05, le=1e5)  # any slower, and $G would show the feed rate as 0

    def __init__(self, settings: Settings, bench: Bench) -> None:
        self._settings, self._bench = settings, bench
        self._serial = SerialLink(
            settings.address, baud=settings.baud, timeout_s=settings.timeout_s, dtr=settings.dtr
        )
        self._link = GrblLink(self._serial)
        self._stored: dict[int, float] = {}
        self._in_step = False
        self._feed_is_set = False
        self._moving = self._homing = False
        self._last_move_s = 0.0

    def open(self) -> dict[str, str]:
        try:
            build = self._introduce()
        except DeviceError as error:
            if not (self._link.lost or (isinstance(error, TransientError) and self._serial.is_open)):
                raise
            build = self._introduce()  # opening the port has reset the board late, and would do so again
        self._link.inches = bool(self._stored[_INCHES]) if _INCHES in self._stored else None
        firmware = next((name for name in ("grblHAL", "FluidNC") if name in "".join(build)), "GRBL")
        identity = {"identity": f"{firmware} {build[0].removeprefix('[VER:').rstrip(':]')}"}
        if self._link.report().state == "Alarm" and not (self._settings.homing and self._can_home):
            raise DeviceError(
                "the controller is locked, and unlocking it would leave a false origin. Let it home: set "
                "stage.homing = true and $22=1. Or send $X yourself, if you know that its position is right."
            )
        if self._can_home and firmware != "FluidNC":  # FluidNC's workspace is in a file that we cannot see
            self._check_workspace(build)
        warnings = []
        if self._settings.homing and not self._can_home:
            identity["homing"] = "unavailable"
            warnings.append(
                "Homing is off in the controller ($22=0), so positions count from wherever the carriage was at "
                "power-up. Make sure that stage.travel_mm is free from there, and set stage.homing = false."
            )
        if self._stored.get(_IDLE_DELAY, _ALWAYS_POWERED) != _ALWAYS_POWERED:
            warnings.append("The motors are released during each capture, and may slip. Set $1=255.")
        return identity | ({"warning": " ".join(warnings)} if warnings else {})

    def close(self) -> None:
        self._serial.close()

    def home(self) -> None:
        if not self._can_home:
            self.position_mm()
            return
        try:
            self.position_mm()
        except DeviceError:  # whatever went before, homing puts it right
            self._connect()
        with self._exchange():
            self._moving = self._homing = True
            self._link.run("$H", self._homing_s(), silent=True)
            self._link.resting_position_mm()
            self._moving = self._homing = False

    def move_to(self, position_mm: Position) -> None:
        targets = targets_mm(self._settings, position_mm)
        words = " ".join(f"{axis.upper()}{target:.4f}" for axis, target in targets.items())
        start_mm = self.position_mm()
        with self._exchange():
            self._last_move_s = self._move_s(math.dist(start_mm, position_mm))
            self._moving = True
            self._link.command(f"G21 G90 G53 G1 {words} F{60 * self._settings.speed_mm_s:.1f}")
            self._feed_is_set = True
            self._link.run("G4 P0", self._last_move_s)  # the move's own "ok" only means queued
            self._link.resting_position_mm()  # and this one's also follows an alarm
            self._moving = False

    def position_mm(self) -> Position:
        with self._exchange():
            x, y = self._link.resting_position_mm()
        return x if "x" in self._settings.axes else 0.0, y if "y" in self._settings.axes else 0.0

    def stop(self) -> None:
        if not self._moving:
            return
        self._in_step = self._feed_is_set = False
        # Homing ignores a hold, and after an alarm only a reset is heard.
        self._link.halt(gently=not (self._homing or self._link.lost))
        self._moving = self._homing = False

    def _introduce(self) -> list[str]:
        build = self._connect()
        self._stored = replies.parse_settings(self._link.command("$$"))
        return build

    def _connect(self) -> list[str]:
        build = self._link.connect(self._settings.boot_timeout_s)
        self._in_step, self._feed_is_set = True, False
        self._moving = self._homing = False
        return build

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        if self._link.lost:
            raise DeviceError(self._link.lost)
        if not self._in_step:
            self._link.resynchronise(self._last_move_s)
            self._check_not_reset()
        self._in_step = False
        yield
        self._in_step = True

    def _check_not_reset(self) -> None:
        """The banner may have been lost with the link, but a reset also clears the feed rate."""
        if not self._feed_is_set:
            return
        feed = replies.parse_feed(self._link.command("$G"))
        if feed is None:
            raise TransientError("the answer to $G has no feed rate. Check the cable and baud.")
        if feed == 0:
            self._link.lost = RESET_MESSAGE
            raise DeviceError(RESET_MESSAGE)

    @property
    def _can_home(self) -> bool:
        return bool(int(self._stored.get(_HOMING, 1)) & 1)

    def _check_workspace(self, build: list[str]) -> None:
        """The switch's end always binds. The far end is only a number, unless soft limits are on."""
        options = next((line[5:].split(",")[0] for line in build if line.startswith("[OPT:")), "")
        origin_at_home = "Z" in options or int(self._stored.get(_HOMING, 0)) & _HAL_ORIGIN_AT_HOME
        for axis in self._settings.axes:
            index = "xy".index(axis)
            if (length := self._stored.get(_TRAVEL + index)) is None:
                continue
            homes_low = int(self._stored.get(_HOMING_DIRECTIONS, 0)) >> index & 1
            low, high = (0.0, length) if origin_at_home and homes_low else (-length, 0.0)
            workspace = f"the controller's workspace is [{low:g}, {high:g}] mm (${_TRAVEL + index})"
            if not self._stored.get(_SOFT_LIMITS):
                low, high = (low, math.inf) if homes_low else (-math.inf, high)
            require_plan_within(self._bench, axis, low, high, workspace)

    def _value(self, number: int, axis: int = 0) -> float:
        stored = self._stored.get(number + axis, 0)
        return stored if stored > 0 else _STOCK[number]

    def _move_s(self, distance_mm: float) -> float:
        axes = ["xy".index(axis) for axis in self._settings.axes]
        speed = min(self._settings.speed_mm_s, *(self._value(_MAX_RATE, axis) / 60 for axis in axes))
        return distance_mm / speed + speed / min(self._value(_ACCELERATION, axis) for axis in axes)

    def _homing_s(self) -> float:
        """Each of three axes may search 1.5 times its travel, then creep over five times the pull-off."""
        creep_s = 60 * 5 * self._value(_PULL_OFF) / self._value(_HOMING_FEED)
        return sum(
            creep_s
            + 60
            * 1.5
            * self._value(_TRAVEL, axis)
            / min(self._value(_HOMING_SEEK), self._value(_MAX_RATE, axis))
            for axis in range(3)
        )
