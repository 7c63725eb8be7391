"""GRBL 1.1h as its serial port shows it, and the ways in which grblHAL and FluidNC differ. It does no I/O."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fahad_hil.mock_devices.emulators.grbl_gcode import Modes, RefusedError
from fahad_hil.mock_devices.emulators.grbl_motors import Motors

_STOCK: dict[int, float] = {
    **{0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0, 20: 0, 21: 0, 22: 0},
    **{23: 0, 24: 25, 25: 500, 26: 250, 27: 1, 30: 1000, 31: 0, 32: 0},
    **{
        first + axis: value
        for first, value in ((100, 250), (110, 500), (120, 10), (130, 200))
        for axis in range(3)
    },
}
_RECEIVE_BUFFER = 128
_UNLOCK = "[MSG:'$H'|'$X' to unlock]"


class Dialect(NamedTuple):
    banner: str
    build: tuple[str, ...]
    longest_line: int = 79
    stock: bool = (
        False  # CR LF is two lines, homing is silent, and a line cut short by a reset still earns "ok"
    )
    sticky_errors: bool = False
    unhomed_alarm: int | None = None
    extra_fields: str = ""
    after_error: tuple[str, ...] = ()
    listed: Callable[[int], bool] = lambda number: True


DIALECTS = {
    "grbl": Dialect("Grbl 1.1h ['$' for help]", ("[VER:1.1h.20190830:]", "[OPT:V,15,128]"), stock=True),
    "grblhal": Dialect(
        "GrblHAL 1.1f ['$' or '$HELP' for help]",
        ("[VER:1.1f.20260817:]", "[OPT:VNSL,35,1024,3,0]", "[FIRMWARE:grblHAL]"),
        longest_line=256,
        sticky_errors=True,
        unhomed_alarm=11,
        extra_fields="|A:|TLR:0",
    ),
    "fluidnc": Dialect(
        "Grbl 3.9 [FluidNC v3.9.9 (noradio) '$' for help]",
        ("[VER:3.9 FluidNC v3.9.9:]", "[OPT:PHS]"),
        longest_line=255,
        unhomed_alarm=14,
        after_error=("[MSG:ERR: Command failed]",),
        listed=lambda number: number in (10, 20, 21, 22, 23) or number >= 100,
    ),
}


class GrblFirmware:
    """Bytes go in through `receive`, time passes through `advance`, and replies collect in `output`."""

    _wait_s: float | None
    _homing: bool

    def __init__(self, dialect: Dialect, settings: dict[int, float], carriage_mm: ArrayLike) -> None:
        self.dialect, self.settings = dialect, _STOCK | settings
        self.motors = Motors(self.settings, carriage_mm)
        self.output = bytearray()
        #: Called as each move is queued.
        self.on_move: Callable[[], None] = lambda: None
        self.work_offset_mm: NDArray[np.float64] = np.zeros(3)
        self.power_up()

    @property
    def waiting(self) -> bool:
        """A dwell or a homing cycle has yet to be answered, and holds up every later line."""
        return self._wait_s is not None

    @property
    def state(self) -> str:
        if self._homing or self.locked:
            return "Home" if self._homing else "Alarm"
        if self.motors.held:
            return "Hold:1" if self.motors.speed_mm_s else "Hold:0"
        return "Run" if self.motors.busy else "Idle"

    def power_up(self) -> None:
        self.motors.abandon(self.motors.counted_mm)
        self.motors.recount(np.zeros(3))
        self.locked, self._homed = bool(self.settings[22]), False
        self._restart()

    def receive(self, data: bytes) -> None:
        for byte in data:
            if byte == 0x18:
                self._reset()
            elif self._deaf:
                continue
            elif byte == ord("?"):
                self._report_is_due = True
            elif byte in b"!~":
                self.motors.held = byte == ord("!") and self.state not in ("Alarm", "Home")
            elif byte < 0x80 and (len(self._unread) < _RECEIVE_BUFFER or not self.waiting):
                self._unread.append(byte)
                if (
                    self.waiting or byte not in b"\r\n" or b"?" in data
                ):  # a report overtakes lines sent with it
                    continue
                self._work()
        self._work()

    def advance(self, seconds: float) -> None:
        was_busy = self.motors.busy
        self.motors.advance(seconds)
        if was_busy and self.settings[21] and self.motors.carriage_mm.max() >= 0:
            self.motors.abandon(np.minimum(self.motors.carriage_mm, 0) - self.motors.origin_mm)
            self.critical_alarm(1)
        if self._wait_s is not None and not (self._deaf or self.motors.busy or self.motors.held):
            self._wait_s -= seconds
            if self._wait_s <= 0:
                if self._homing:
                    self._finish_homing()
                self._wait_s = None
                self._say("ok")
        self._work()

    def critical_alarm(self, code: int) -> None:
        """A hard or soft limit. Nothing but a reset is heard afterwards."""
        self.motors.abandon(self.motors.counted_mm)
        self._say(f"ALARM:{code}", "[MSG:Reset to continue]")
        self.locked = self._deaf = True

    def _restart(self) -> None:
        self._unread = bytearray()
        self._modes = Modes()
        self._wait_s = None
        self._sticky: int | None = None
        self._deaf = self._homing = self._report_is_due = self._after_return = self.motors.held = False
        self._until_offset = self._until_overrides = 0
        self._say("", self.dialect.banner)
        if self.locked:
            if self.dialect.unhomed_alarm and not self._homed:
                self._say(f"ALARM:{self.dialect.unhomed_alarm}")
            if self.settings[21] and self._pins():
                self._say("[MSG:Check Limits]")
            self._say(_UNLOCK)

    def _reset(self) -> None:
        if self.state in ("Run", "Hold:1", "Home"):
            self._say("ALARM:6" if self._homing else "ALARM:3")
            self.locked, self._homed = True, False
        if self.waiting and self.dialect.stock:
            self._say("ok")
        self.motors.abandon(self.motors.counted_mm)
        self._restart()

    def _work(self) -> None:
        if self._report_is_due and not (self._homing and self.dialect.stock):
            self._report()
        while not (self.waiting or self._deaf or self.motors.held) and (
            end := re.search(rb"[\r\n]", self._unread)
        ):
            line, ending = self._unread[: end.start()].decode(), bytes(end[0])
            del self._unread[: end.end()]
            second_half = self._after_return and ending == b"\n" and not line
            self._after_return = ending == b"\r"
            if self.dialect.stock or not second_half:
                self._answer(re.sub(r"\(.*?\)|;.*|[\x00- ]", "", line).upper())

    def _answer(self, line: str) -> None:
        try:
            if len(line) > self.dialect.longest_line:
                raise RefusedError(11)
            if line.startswith("$"):
                self._system(line[1:])
            elif line:
                self._gcode(line)
        except RefusedError as refusal:
            self._sticky = refusal.args[0] if self.dialect.sticky_errors else None
            self._say(f"error:{refusal}", *self.dialect.after_error)
        else:
            self._sticky = None
            if not self.waiting:
                self._say("ok")

    def _gcode(self, line: str) -> None:
        if self.locked or self._sticky:
            raise RefusedError(self._sticky or 9)
        block = self._modes.interpret(line, self.motors.destination_mm, self.work_offset_mm)
        if block.new_offset_mm is not None:
            self.work_offset_mm, self._until_offset = block.new_offset_mm, 0
        if block.dwell_s or (block.dwell_s == 0 and self.motors.busy):
            self._wait_s = block.dwell_s
        if block.target_mm is None:
            return
        outside = (block.target_mm > 0) | (block.target_mm < -self._per_axis(130))
        if self.settings[20] and outside.any() and (self._homed or self.dialect.stock):
            self._wait_s = 0
            self.critical_alarm(2)
        else:
            self.motors.queue(block.target_mm, math.inf if self._modes.rapid else self._modes.feed_mm_min)
            self.on_move()

    def _system(self, line: str) -> None:
        if not line:
            self._say("[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]")
        elif line == "G":
            self._say(str(self._modes))
        elif line == "X":
            if self.locked:
                self._say("[MSG:Caution: Unlocked]")
            self.locked = False
        elif self.motors.busy or (self.locked and line.startswith("J=")):
            raise RefusedError(8)
        elif line == "$":
            for number, value in self.settings.items():
                decimals = 3 if number >= 100 or number in (11, 12, 24, 25, 27) else 0
                if self.dialect.listed(number):
                    self._say(f"${number}={value:.{decimals}f}")
        elif line == "I":
            self._say(*self.dialect.build)
        elif line == "H":
            self._start_homing()
        else:
            self._store(line)

    def _store(self, line: str) -> None:
        match = re.fullmatch(r"(\d+)=(\d+\.?\d*)", line)
        if not match or int(match[1]) not in self.settings:
            raise RefusedError(3 if line[:1].isdigit() else 2)
        number, value = int(match[1]), float(match[2])
        if number == 20 and value and not self.settings[22]:
            raise RefusedError(10)
        if number >= 100 and not value:
            raise RefusedError(4)
        self.settings[number] = value
        if number == 13:
            self._until_offset = 0

    def _start_homing(self) -> None:
        if not self.settings[22]:
            raise RefusedError(5)
        towards_low = np.array([int(self.settings[23]) >> axis & 1 for axis in range(3)], dtype=bool)
        home_mm = np.where(towards_low, self.settings[27] - self._per_axis(130), -self.settings[27])
        self.motors.queue(home_mm - self.motors.origin_mm, self.settings[25])
        self._homing, self._wait_s = True, 60 * self.settings[27] / self.settings[24]

    def _finish_homing(self) -> None:
        self.motors.recount(self.motors.carriage_mm)
        if self._report_is_due:
            self._report()
        self._homing, self.locked, self._homed = False, False, True

    def _report(self) -> None:
        self._report_is_due = False
        mask, inches = int(self.settings[10]), self.settings[13]

        def spoken(values_mm: NDArray[np.float64]) -> str:
            return ",".join(f"{value / 25.4:.4f}" if inches else f"{value:.3f}" for value in values_mm)

        counted, feed = self.motors.counted_mm, 60 * self.motors.speed_mm_s
        text = f"MPos:{spoken(counted)}" if mask & 1 else f"WPos:{spoken(counted - self.work_offset_mm)}"
        text += "|Bf:15,128" * bool(mask & 2) + (
            f"|FS:{feed / 25.4:.1f},0" if inches else f"|FS:{feed:.0f},0"
        )
        text += f"|Pn:{pins}" if (pins := self._pins()) else ""
        busy = self.state not in ("Idle", "Alarm")
        self._until_offset, self._until_overrides = self._until_offset - 1, self._until_overrides - 1
        if self._until_offset < 0:
            self._until_offset, self._until_overrides = 29 if busy else 9, max(self._until_overrides, 0)
            text += f"|WCO:{spoken(self.work_offset_mm)}"
        if self._until_overrides < 0:
            self._until_overrides = 19 if busy else 9
            text += "|Ov:100,100,100"
        self._say(f"<{self.state}|{text}{self.dialect.extra_fields}>")

    def _pins(self) -> str:
        return "".join(axis for axis, at_mm in zip("XYZ", self.motors.carriage_mm, strict=True) if at_mm >= 0)

    def _per_axis(self, first: int) -> NDArray[np.float64]:
        return np.array([self.settings[first + axis] for axis in range(3)])

    def _say(self, *lines: str) -> None:
        self.output += "".join(f"{line}\r\n" for line in lines).encode()
