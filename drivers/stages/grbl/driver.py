"""Stage driver for GRBL 1.1, grblHAL and FluidNC controllers."""

import math
from collections.abc import Callable
from typing import TypeVar

from pydantic import Field

from fahad_hil.bench import Bench, StageSection
from fahad_hil.devices import Position
from fahad_hil.drivers.links.restoring import as_found, restore
from fahad_hil.drivers.links.serial_link import SerialAddress, SerialLink
from fahad_hil.drivers.stages.grbl import replies
from fahad_hil.drivers.stages.grbl.link import RESET_MESSAGE, BannerError, GrblLink
from fahad_hil.drivers.stages.grbl.replies import Report
from fahad_hil.drivers.stages.grbl.settings import StoredSettings
from fahad_hil.drivers.stages.limits import require_plan_within, targets_mm
from fahad_hil.errors import DeviceError, TransientError

# Millimetres, absolute, feed per minute, machine coordinates, straight move. Other programs leave other modes.
_MOVE = "G21 G90 G94 G53 G1"
_REPLACED_MODES = ("G20", "G91", "G93")  # inches, relative, inverse time
_AWAIT_REST = "G4 P0"  # a dwell of no time, which is answered once motion has ended

Answer = TypeVar("Answer")


class GrblStage:
    """Stage driver for the GRBL family, which moves in machine coordinates.

    A start-up banner can mean a reset, or only a new connection. A reset clears the G-code modes and the position in
    the controller, so `_modes_are_set` and `_expected_mm` are kept to tell the two apart.
    """

    class Settings(StageSection):
        """The `[stage]` keys of this driver."""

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
        self._stored = StoredSettings()
        self._synchronised = False
        self._moving = self._homing = False
        self._last_move_s = 0.0
        self._start_mm: Position | None = None  # where a stage that cannot home was on opening
        self._modes_are_set = self._has_moved = False
        self._expected_mm: list[Position] = []  # the last position, or both ends of a move under way
        self._found_modes: list[str] = []  # those of another program, which a move replaces

    def open(self) -> dict[str, str]:
        try:
            version, report = self._connect_and_read_settings()
        except DeviceError as error:
            if not (self._link.lost or (isinstance(error, TransientError) and self._serial.is_open)):
                raise
            # The board printed its banner or reset late. Opening the port again would make it do so again.
            version, report = self._connect_and_read_settings()
        identity = {"identity": f"{self._link.firmware} {version}", **as_found(self._found_modes)}
        if self._settings.homing and self._stored.can_home:
            self._require_switches_open(report)
        elif report.state == "Alarm":
            raise DeviceError(
                "the controller is locked, and unlocking it would leave a false origin. Let it home: set "
                "stage.homing = true and $22=1. Or send $X yourself, if you know that its position is right."
            )
        warnings = []
        if self._stored.can_home:
            self._check_workspace()
        else:
            identity["homing"] = "unavailable"
            warnings.append(
                "Homing is off in the controller ($22=0), so positions count from wherever the carriage was at "
                "the last reset, and an Arduino resets at each opening of its port. Make sure that "
                "stage.travel_mm is free from there. The carriage goes back to its start when a command ends."
            )
        if self._stored.releases_motors:
            warnings.append("The motors are released during each capture, and may slip. Set $1=255.")
        if warnings:
            identity["warning"] = " ".join(warnings)
        return identity

    def close(self) -> None:
        try:
            if self._has_moved and not self._link.lost:  # an alarm's reset clears them anyway
                restore(self._settings.address, self._found_modes, self._put_back)
            self._found_modes, self._has_moved = [], False
        finally:
            self._serial.close()

    def home(self) -> None:
        if not self._stored.can_home:
            self.position_mm()
            return
        try:
            self.position_mm()
        except DeviceError:  # whatever went before, homing puts it right
            self._connect()
        self._exchange(self._home)

    def move_to(self, position_mm: Position) -> None:
        if position_mm != self._start_mm:  # the carriage has been there, so it may lie outside travel_mm
            targets_mm(self._settings, position_mm)
        self._exchange(lambda: self._move(position_mm))

    def position_mm(self) -> Position:
        return self._exchange(self._read_position)

    def stop(self) -> None:
        """Stop a move. No hold is sent while homing, which ignores one, or after an alarm, when only a reset works."""
        if not self._moving:
            return
        self._synchronised = self._modes_are_set = False
        self._link.halt(hold_first=not (self._homing or self._link.lost))
        self._moving = self._homing = False

    def _connect_and_read_settings(self) -> tuple[str, Report]:
        """Connect and read the settings. Returns the firmware's version and a status report."""
        build = self._connect()
        self._stored = StoredSettings(self._link.command("$$"), build)  # $$ lists the settings
        self._link.inches = self._stored.reports_inches
        modes = replies.parse_modes(self._link.command("$G"))
        self._found_modes = self._found_modes or [mode for mode in modes if mode in _REPLACED_MODES]
        report = self._link.report()
        self._start_mm = None
        if report.state == "Idle" and not self._stored.can_home:
            self._start_mm = self._read_position()
        return build[0].removeprefix("[VER:").rstrip(":]"), report

    def _connect(self) -> list[str]:
        build = self._link.connect(self._settings.boot_timeout_s)
        self._synchronised, self._modes_are_set = True, False
        self._moving = self._homing = False
        self._expected_mm = [(0.0, 0.0)]  # nothing is known yet, so zero proves nothing
        return build

    def _put_back(self) -> None:
        self._exchange(lambda: self._link.command(" ".join(self._found_modes)))

    def _home(self) -> None:
        self._require_switches_open(self._link.report_ignoring_alarms())
        self._last_move_s = self._stored.homing_s()
        self._expected_mm = []
        self._moving = self._homing = True
        self._link.home(self._last_move_s)
        self._read_position()
        self._moving = self._homing = False

    def _move(self, target_mm: Position) -> None:
        axes, speed_mm_s = self._settings.axes, self._settings.speed_mm_s
        words = " ".join(f"{axis.upper()}{target_mm['xy'.index(axis)]:.4f}" for axis in axes)
        start_mm = self._read_position()
        self._last_move_s = self._stored.move_s(axes, math.dist(start_mm, target_mm), speed_mm_s)
        self._expected_mm = [start_mm, target_mm]
        self._moving = self._has_moved = True
        self._link.command(f"{_MOVE} {words} F{60 * speed_mm_s:.1f}")
        self._modes_are_set = True
        self._link.run(_AWAIT_REST, self._last_move_s)  # the move's own "ok" only means queued
        self._read_position()  # and this one's also follows an alarm
        self._moving = False

    def _read_position(self) -> Position:
        x, y = self._link.resting_position_mm()
        position_mm = x if "x" in self._settings.axes else 0.0, y if "y" in self._settings.axes else 0.0
        self._expected_mm = [position_mm]
        return position_mm

    def _exchange(self, action: Callable[[], Answer]) -> Answer:
        """Carry out an action that is safe to repeat. It is repeated after a banner that was not from a reset."""
        try:
            return self._attempt(action)
        except BannerError:
            return self._attempt(action)

    def _attempt(self, action: Callable[[], Answer]) -> Answer:
        if self._link.lost:
            raise DeviceError(self._link.lost)
        if not self._synchronised:
            was_moving = self._link.resynchronise(self._last_move_s)
            # A reset stops the motors, so a move that was still under way has kept its count.
            if self._modes_were_cleared() or (not was_moving and self._count_was_cleared()):
                self._link.lost = RESET_MESSAGE
                raise DeviceError(RESET_MESSAGE)
        self._synchronised = False
        answer = action()
        self._synchronised = True
        return answer

    def _modes_were_cleared(self) -> bool:
        """A reset puts G0 and F0 in place of the last move's G1 and feed rate."""
        if not self._modes_are_set:
            return False
        modes = self._link.command("$G")  # the G-code modes in force
        feed = replies.parse_feed(modes)
        if feed is None:
            raise TransientError("the answer to $G has no feed rate. Check the cable and baud.")
        return feed == 0 or any(line.startswith("[GC:G0 ") for line in modes)

    def _count_was_cleared(self) -> bool:
        """Whether it reports exactly zero, as after power-up, where zero is not expected."""
        tolerance_mm = self._bench.stage_tolerance_mm
        zero_is_expected = any(math.hypot(*place) <= tolerance_mm for place in self._expected_mm)
        return not zero_is_expected and not any(self._read_position())

    def _require_switches_open(self, report: Report) -> None:
        """Refuse to home while a limit switch is closed.

        Both ends share a pin. Homing would take the far switch for its own, and pull off into the end stop.
        """
        for axis in self._settings.axes:
            if axis.upper() in report.pins:
                raise DeviceError(
                    f"the {axis} limit switch is closed, and homing could push the carriage further in. With "
                    "the motors off, move the carriage off the switch by hand. If it is on no switch, check the "
                    "wiring and $5."
                )

    def _check_workspace(self) -> None:
        if self._link.firmware == "FluidNC":  # its workspace is in a file that we cannot see
            return
        for axis in self._settings.axes:
            if workspace := self._stored.workspace(axis):
                require_plan_within(self._bench, axis, *workspace)
