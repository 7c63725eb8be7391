"""GRBL 1.1h, grblHAL or FluidNC as its serial port shows it. It does no I/O.

The stored settings that have an effect, of which the last four are for X, with the other axes following:

$10 fields of a report      $13 report in inches    $20 soft limits         $21 hard limits
$22 homing                  $23 homing direction    $24 homing feed rate    $25 homing seek rate
$27 pull-off from a switch
$100 steps per mm           $110 highest rate       $120 acceleration       $130 travel
"""

import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.mock_devices.emulators.stages.grbl.dialects import Dialect
from fahad_hil.mock_devices.emulators.stages.grbl.gcode import LETTERS, Modes, RefusedError
from fahad_hil.mock_devices.emulators.stages.grbl.motors import Motors
from fahad_hil.mock_devices.emulators.stages.grbl.switches import Switches
from fahad_hil.numerics.arrays import Real

_AXIS_DEFAULTS = {100: 250, 110: 500, 120: 10, 130: 200}
_STOCK: dict[int, float] = {
    **{0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0, 20: 0, 21: 0, 22: 0},
    **{23: 0, 24: 25, 25: 500, 26: 250, 27: 1, 30: 1000, 31: 0, 32: 0},
    **{first + axis: value for first, value in _AXIS_DEFAULTS.items() for axis in range(3)},
}
# grblHAL homes Z, then X and Y, then A, and $376 marks A as rotary.
_FOURTH_AXIS = {44: 4, 45: 3, 46: 8, 376: 1, **{first + 3: value for first, value in _AXIS_DEFAULTS.items()}}
_RECEIVE_BUFFER = 128
_UNLOCK = "[MSG:'$H'|'$X' to unlock]"
_RESET, _NORMAL_FEED = 0x18, 0x90  # Ctrl-X; feed override back to 100%
_FEED_STEPS_PERCENT = {0x91: 10, 0x92: -10, 0x93: 1, 0x94: -1}
_EMERGENCY_STOP, _DOOR = "E", "D"  # as Pn: names them


class GrblFirmware:
    """The controller's program.

    Bytes go in through `receive`, time passes through `advance`, and replies collect in `output`. `inputs` has the
    active control inputs, by their letters in Pn:. `on_move` is called with each move's line, and
    `on_switches` with the place where homing closed the switches.
    """

    _wait_s: float | None
    _homing: bool
    _door_hold: bool
    _alarm_delay_s: float | None
    _feed_percent: int

    def __init__(self, dialect: Dialect, settings: dict[int, float], carriage_mm: ArrayLike) -> None:
        self.letters = LETTERS[: np.size(carriage_mm)]
        self.dialect, self.settings = (
            dialect,
            _STOCK | (_FOURTH_AXIS if "A" in self.letters else {}) | settings,
        )
        self.motors = Motors(self.settings, carriage_mm)
        self.switches = Switches(self.settings, len(self.letters))
        self.inputs: set[str] = set()
        self.output = bytearray()
        self.on_move: Callable[[str], None] = lambda line: None
        self.on_switches: Callable[[Real], None] = lambda carriage_mm: None
        self.work_offset_mm: Real = np.zeros(len(self.letters))
        self.power_up()

    @property
    def waiting(self) -> bool:
        """A dwell or a homing cycle has yet to be answered, and holds up every later line."""
        return self._wait_s is not None

    @property
    def in_alarm_delay(self) -> bool:
        """A limit alarm has been announced, and not even a reset is accepted yet."""
        return self._alarm_delay_s is not None

    @property
    def state(self) -> str:
        if self._homing:
            return "Home"
        if self.locked:
            return "Alarm"
        if self._door_hold:
            return "Door:2" if self.motors.speed_mm_s else f"Door:{int(_DOOR in self.inputs)}"
        if self.motors.held:
            return "Hold:1" if self.motors.speed_mm_s else "Hold:0"
        return "Run" if self.motors.busy else "Idle"

    def power_up(self) -> None:
        self.motors.abandon(self.motors.counted_mm)
        self.motors.recount(np.zeros(len(self.letters)))
        self.locked, self._homed = bool(self.settings[22]), False
        self._restart()

    def greet(self) -> None:
        """Print the banner, and change nothing."""
        self._print("", self.dialect.banner)

    def open_door(self) -> None:
        self.inputs.add(_DOOR)
        self._door_hold = self.motors.held = not self.locked

    def press_emergency_stop(self) -> None:
        """As on grblHAL. Stock GRBL has no such input."""
        self.inputs.add(_EMERGENCY_STOP)
        self.motors.abandon(self.motors.counted_mm)
        self._print("ALARM:10", "[MSG:Emergency stop]")
        self.locked = self._blocked = True

    def receive(self, data: bytes) -> None:
        if self.in_alarm_delay:
            return
        for byte in data:
            if byte == _RESET:
                self._reset()
            elif byte == ord("?"):  # status report
                self._report_is_due = self.dialect.reports_when_blocked or not self._blocked
            elif self._blocked:
                continue
            elif byte == ord("!"):  # hold
                self.motors.held = self.state not in ("Alarm", "Home")
            elif byte == ord("~"):  # resume
                self._door_hold = self.motors.held = self._door_hold and _DOOR in self.inputs
            elif byte == _NORMAL_FEED:
                self._feed_percent = 100
            elif byte in _FEED_STEPS_PERCENT:
                self._feed_percent = min(max(self._feed_percent + _FEED_STEPS_PERCENT[byte], 10), 200)
            elif byte < 0x80 and (len(self._unread) < _RECEIVE_BUFFER or not self.waiting):
                self._unread.append(byte)
                line_is_ready = byte in b"\r\n" and not self.waiting
                if line_is_ready and b"?" not in data:  # a report overtakes lines sent with it
                    self._process_input()
        self._process_input()

    def advance(self, seconds: float) -> None:
        if self._alarm_delay_s is not None:
            self._continue_alarm_delay(self._alarm_delay_s - seconds)
        was_closed = self.switches.closed(self.motors.carriage_mm)
        self.motors.advance(seconds)
        newly_closed = self.switches.closed(self.motors.carriage_mm) & ~was_closed
        if self.settings[21] and newly_closed.any() and not self._homing:
            at_switch_mm = np.clip(self.motors.carriage_mm, *self.switches.ends_mm)
            self.motors.abandon(at_switch_mm - self.motors.origin_mm)
            self.critical_alarm(1)  # hard limit
        if self._wait_s is not None and not (self._blocked or self.motors.busy or self.motors.held):
            self._wait_s -= seconds
            if self._wait_s <= 0:
                self._finish_waiting()
        self._process_input()

    def critical_alarm(self, code: int) -> None:
        """A hard or soft limit. No command but a reset is accepted afterwards."""
        self.motors.abandon(self.motors.counted_mm)
        self._print(f"ALARM:{code}")
        self.locked = self._blocked = True
        self._continue_alarm_delay(self.dialect.alarm_delay_s)

    def _continue_alarm_delay(self, left_s: float) -> None:
        if left_s > 0:
            self._alarm_delay_s = left_s
        else:
            self._alarm_delay_s = None
            self._print("[MSG:Reset to continue]")

    def _finish_waiting(self) -> None:
        self._wait_s = None
        if self._homing and self.switches.closed(self.motors.carriage_mm).any():
            self._print("ALARM:8", "ok")  # the pull-off did not open the switch
            self.locked, self._homed = True, False
            self._restart()
            return
        if self._homing:
            self._finish_homing()
        self._print("ok")

    def _restart(self) -> None:
        self._unread = bytearray()
        self._modes = Modes()
        self._wait_s = self._alarm_delay_s = None
        self._feed_percent = 100
        self._sticky_error: int | None = None
        self._blocked = self._homing = self._report_is_due = self._after_return = False
        self._door_hold = self.motors.held = _DOOR in self.inputs and not self.locked
        self._reports_until_offset = self._reports_until_overrides = 0
        self.greet()
        if self._door_hold:
            self._print("[MSG:Check Door]")
        if self.locked:
            if self.dialect.unhomed_alarm and not self._homed:
                self._print(f"ALARM:{self.dialect.unhomed_alarm}")
            if self.settings[21] and self.switches.closed(self.motors.carriage_mm).any():
                self._print("[MSG:Check Limits]")
            self._print(_UNLOCK)

    def _reset(self) -> None:
        if _EMERGENCY_STOP in self.inputs:
            return
        if self.state in ("Run", "Hold:1", "Door:2", "Home"):
            self._print("ALARM:6" if self._homing else "ALARM:3")  # reset while homing, or while moving
            self.locked, self._homed = True, False
        if self.waiting and self.dialect.stock:
            self._print("ok")
        self.motors.abandon(self.motors.counted_mm)
        self._restart()

    def _process_input(self) -> None:
        if self._report_is_due and not (self._homing and self.dialect.stock):
            self._report()
        while not (self.waiting or self._blocked or self.motors.held):
            end = re.search(rb"[\r\n]", self._unread)
            if not end:
                return
            line, ending = self._unread[: end.start()].decode(), bytes(end[0])
            del self._unread[: end.end()]
            second_half = self._after_return and ending == b"\n" and not line
            self._after_return = ending == b"\r"
            if self.dialect.stock or not second_half:
                self._answer(re.sub(r"\(.*?\)|;.*|[\x00- ]", "", line).upper())

    def _answer(self, line: str) -> None:
        try:
            if len(line) > self.dialect.longest_line:
                raise RefusedError(11)  # line too long
            if line.startswith("$"):
                self._system(line[1:])
            elif line:
                self._gcode(line)
        except RefusedError as refusal:
            self._sticky_error = refusal.args[0] if self.dialect.sticky_errors else None
            self._print(f"error:{refusal}", *self.dialect.after_error)
        else:
            self._sticky_error = None
            if not self.waiting:
                self._print("ok")

    def _gcode(self, line: str) -> None:
        if self.locked or self._sticky_error:
            raise RefusedError(self._sticky_error or 9)  # 9: locked
        block = self._modes.interpret(line, self.motors.destination_mm, self.work_offset_mm)
        if block.new_offset_mm is not None:
            self.work_offset_mm, self._reports_until_offset = block.new_offset_mm, 0
        if block.dwell_s or (block.dwell_s == 0 and self.motors.busy):
            self._wait_s = block.dwell_s
        if block.target_mm is None:
            return
        margin_mm = self.settings[27] if self.settings[21] and self.dialect.soft_limits_keep_pull_off else 0
        outside = (block.target_mm > -margin_mm) | (block.target_mm < margin_mm - self.switches.travel_mm)
        outside &= self.switches.fitted & (self.switches.travel_mm > 0)  # a travel of 0 sets no limit
        if self.settings[20] and outside.any() and (self._homed or self.dialect.stock):
            self._wait_s = 0
            self.critical_alarm(2)  # soft limit
        else:
            feed_mm_min = self._modes.speed_mm_min(math.dist(block.target_mm, self.motors.destination_mm))
            self.motors.queue(block.target_mm, feed_mm_min * self._feed_percent / 100)
            self.on_move(line)

    def _system(self, line: str) -> None:
        if not line:
            self._print("[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]")
        elif line == "G":  # G-code modes
            self._print(str(self._modes))
        elif line == "X":  # unlock
            if self.locked:
                self._print("[MSG:Caution: Unlocked]")
            self.locked = False
        elif self.motors.busy or (self.locked and line.startswith("J=")):
            raise RefusedError(8)  # not idle
        elif line == "$":  # list the settings
            for number, value in self.settings.items():
                decimals = 3 if number >= 100 or number in (11, 12, 24, 25, 27) else 0
                if self.dialect.listed(number):
                    self._print(f"${number}={value:.{decimals}f}")
        elif line == "I":  # build
            self._print(*self.dialect.build)
            if "A" in self.letters:
                self._print(f"[AXS:{len(self.letters)}:{self.letters}]")
        elif line == "H":
            self._start_homing()
        else:
            self._store(line)

    def _store(self, line: str) -> None:
        match = re.fullmatch(r"(\d+)=(\d+\.?\d*)", line)
        if not match or int(match[1]) not in self.settings:
            raise RefusedError(3 if line[:1].isdigit() else 2)  # unknown setting, or a bad number
        number, value = int(match[1]), float(match[2])
        if number == 20 and value and not self.settings[22]:
            raise RefusedError(10)  # soft limits need homing
        if number >= 100 and not value:
            raise RefusedError(4)  # must be positive
        self.settings[number] = value
        if number == 13:
            self._reports_until_offset = 0

    def _start_homing(self) -> None:
        """Begin $H, the homing cycle. A closed switch is taken for the home switch, at whichever end it is."""
        if not self.settings[22]:
            raise RefusedError(5)  # homing is off
        if _EMERGENCY_STOP in self.inputs:
            raise RefusedError(50)
        if _DOOR in self.inputs:
            raise RefusedError(13)
        carriage_mm = self.motors.carriage_mm
        found_mm = np.where(self.switches.closed(carriage_mm), carriage_mm, self.switches.home_mm)
        end_mm = np.where(self.switches.fitted, found_mm + self.switches.pull_off_mm, carriage_mm)
        self.motors.queue(end_mm - self.motors.origin_mm, self.settings[25])
        self._homing, self._wait_s = True, 60 * self.settings[27] / self.settings[24]

    def _finish_homing(self) -> None:
        self.on_switches(self.motors.carriage_mm - self.switches.fitted * self.switches.pull_off_mm)
        homed_mm = self.switches.home_mm + self.switches.pull_off_mm
        self.motors.recount(np.where(self.switches.fitted, homed_mm, self.motors.counted_mm))
        if self._report_is_due:
            self._report()
        self._homing, self.locked, self._homed = False, False, True

    def _report(self) -> None:
        """Print a status report.

        MPos or WPos is the machine or work position, Bf the free buffers, FS the feed rate and spindle speed, and Pn
        the active inputs. WCO (work offset) comes in every 10th report and Ov (overrides) likewise, or every 30th and
        20th when busy, as in GRBL's config.h.
        """
        self._report_is_due = False
        mask, inches = int(self.settings[10]), self.settings[13]

        def formatted(values_mm: Real) -> str:
            return ",".join(
                f"{value / 25.4:.4f}" if inches and letter != "A" else f"{value:.3f}"
                for letter, value in zip(self.letters, values_mm, strict=True)
            )

        counted, feed = self.motors.counted_mm, 60 * self.motors.speed_mm_s
        work = counted - self.work_offset_mm
        fields = [self.state, f"MPos:{formatted(counted)}" if mask & 1 else f"WPos:{formatted(work)}"]
        if mask & 2:
            fields.append("Bf:15,128")
        fields.append(f"FS:{feed / 25.4:.1f},0" if inches else f"FS:{feed:.0f},0")
        if pins := self._pins():
            fields.append(f"Pn:{pins}")
        busy = self.state not in ("Idle", "Alarm")
        self._reports_until_offset -= 1
        self._reports_until_overrides -= 1
        if self._reports_until_offset < 0:
            self._reports_until_offset = 29 if busy else 9
            self._reports_until_overrides = max(self._reports_until_overrides, 0)  # never in the same report
            fields.append(f"WCO:{formatted(self.work_offset_mm)}")
        if self._reports_until_overrides < 0:
            self._reports_until_overrides = 19 if busy else 9
            fields.append(f"Ov:{self._feed_percent},100,100")
        self._print(f"<{'|'.join(fields)}{self.dialect.extra_fields}>")

    def _pins(self) -> str:
        closed = self.switches.closed(self.motors.carriage_mm)
        limits = [axis for axis, is_closed in zip(self.letters, closed, strict=True) if is_closed]
        return "".join(limits + sorted(self.inputs))

    def _print(self, *lines: str) -> None:
        self.output += "".join(f"{line}\r\n" for line in lines).encode()
