"""A conversation with Marlin that stays synchronised, and misses no reset and no halt."""

import re
import time
from collections.abc import Iterator
from functools import reduce
from operator import xor

from fahad_hil.drivers.links.serial_link import SerialLink
from fahad_hil.errors import DeviceError, TransientError

_KEEPALIVE_S = 2.0  # Marlin says "busy" this often while a command waits
_BOOT_POLL_S = 1.0  # a boot loader drops all input, so the first question is repeated
_QUICK_STOP_S = 2.0  # M410 blocks for a second as it is read, and again in its turn
_FIRMWARE = re.compile(r"FIRMWARE_NAME: ?(.*?)(?= [A-Z_]+:|$)")
_LINE_ERROR = re.compile(r"Error:.*Last Line: ?(\d+)")
_UNKNOWN = re.compile(r'Unknown command: ?"?([^ "]*)')
# An Ender-3 S1 switches levelling on after each homing, and says this if it has no mesh. The homing has worked.
_NO_MESH = "Error:Failed to enable Bed Leveling"
_RESET = "the printer was reset, so its position is lost. Check its power supply and USB cable."


class UnknownCommandError(DeviceError):
    """The firmware was built without a command."""


class MarlinLink:
    """Marlin's line protocol, with one command outstanding, which leaves room in its queue for a stop.

    Commands carry a line number and a checksum, so a damaged one is never obeyed. A reset puts the printer's line
    number back to 0, which shows even if its greeting was lost. `lost` says why its position is no longer known.
    `starts_afresh` says that it was reset or has halted, either of which brings back its stored settings.
    """

    def __init__(self, serial: SerialLink) -> None:
        self._serial, self._timeout_s = serial, serial.timeout_s
        self.lost: str | None = None
        self.starts_afresh = False
        self._number = self._markers = 0
        self._last_complaint = ""

    def connect(self, boot_timeout_s: float) -> str:
        """Wait for a board that may be starting, and return the name of its firmware."""
        self._serial.open()
        self.lost, self.starts_afresh = None, False
        name = self._await_name(boot_timeout_s)
        if not name.startswith("Marlin"):
            raise DeviceError(f"the firmware is {name[:60]!a}, and this driver needs Marlin 1.1.9 or later.")
        self._skip_to_marker(0, check=False)
        self._number = 0
        self.command("M110 N1")  # this is line 1
        return name

    def resynchronise(self, move_s: float) -> None:
        """After a passing fault: skip every late reply, and agree on the line number again."""
        self._serial.open()
        self._skip_to_marker(move_s, check=True)
        try:
            self.command("G90")
        except TransientError:  # a lost command leaves our number ahead, and the refusal has put it right
            self._skip_to_marker(0, check=True)
            self.command("G90")

    def command(self, text: str, expected_s: float = 0.0) -> list[str]:
        """Send a line, and return what came before its `ok`. `expected_s` adds to the timeout."""
        self._number += 1
        line = f"N{self._number} {text}".encode()
        self._serial.write(b"%s*%d\n" % (line, reduce(xor, line)))
        answer: list[str] = []
        for reply in self._lines(text, expected_s):
            if reply.partition(" ")[0] == "ok":
                break
            self._check_position_kept(reply, homing=text.startswith("G28"))
            if refusal := _LINE_ERROR.match(reply):
                self._number = int(refusal[1])
                raise TransientError(f"{text} was damaged on its way ({reply}). Check the cable and baud.")
            if not reply.isascii():
                raise TransientError(f"garbled reply {reply[:60]!a}. Check the cable and baud.")
            answer.append(reply)
        _require_obeyed(text, answer)  # a command that it refuses gets "ok" too
        return answer

    def quick_stop(self) -> None:
        """Abandon the move under way, even behind a command that waits for it."""
        self._serial.open()
        self._serial.write(b"\nM410\n")
        self._skip_to_marker(_QUICK_STOP_S, check=True)

    def _await_name(self, boot_timeout_s: float) -> str:
        deadline = time.monotonic() + boot_timeout_s
        last_line, ask_at = "", 0.0
        while (now := time.monotonic()) < deadline:
            if now >= ask_at:
                self._serial.write(b"\nM115\n")
                ask_at = now + _BOOT_POLL_S
            line = self._serial.poll_line(min(ask_at, deadline) - now) or ""
            last_line = line or last_line
            if found := _FIRMWARE.search(line):
                return found[1]
            if "busy: processing" in line:  # a killed program left a move or a homing behind
                ask_at = time.monotonic() + _KEEPALIVE_S + _BOOT_POLL_S
                deadline = max(deadline, ask_at + self._timeout_s)
        said = f" (it said {last_line[:60]!a})" if last_line else ""
        raise DeviceError(
            f"no Marlin answers at {self._serial.address} in {boot_timeout_s:g} s{said}. Check address and baud, "
            "which is 115200 or 250000. If the printer has halted, switch it off and on."
        )

    def _skip_to_marker(self, expected_s: float, *, check: bool) -> None:
        """Have a new word echoed, and skip all that comes before it."""
        self._markers += 1
        marker = f"sync {self._markers}"
        self._serial.write(f"\nM118 {marker}\n".encode())
        echoed = False
        for line in self._lines("M118", expected_s):
            if echoed and line.partition(" ")[0] == "ok":
                return
            if check:
                self._check_position_kept(line, homing=False)
            if "M118" in line:
                _require_obeyed("M118", [line])
            echoed = echoed or line.endswith(marker)

    def _lines(self, sent: str, expected_s: float) -> Iterator[str]:
        """Lines as they come, until the time is up. A printer that says that it is busy gets more."""
        deadline = time.monotonic() + expected_s + self._timeout_s
        while (left_s := deadline - time.monotonic()) > 0:
            line = (self._serial.poll_line(left_s) or "").strip()
            if "busy: paused" in line:
                raise DeviceError(
                    "the printer is paused, and waits for its button. Cancel that on its screen."
                )
            if "busy: processing" in line:
                deadline = max(deadline, time.monotonic() + _KEEPALIVE_S + self._timeout_s)
            elif line:
                yield line
        raise TransientError(
            f"no answer to {sent} in {expected_s + self._timeout_s:.3g} s. Check the cable and timeout_s."
        )

    def _check_position_kept(self, line: str, *, homing: bool) -> None:
        refusal = _LINE_ERROR.match(line)
        if line.endswith("start") or (refusal and int(refusal[1]) == 0 and self._number > 1):
            self.lost, self.starts_afresh = _RESET, True
        elif line.startswith(("Error:Printer halted", "Error:Printer stopped")):
            self.lost = f"the printer has halted ({self._last_complaint or line}). Switch it off and on."
            self.starts_afresh = True
        elif "endstops hit" in line and not homing:
            self.lost = "the carriage hit a limit switch. Check stage.travel_mm, and look for an obstacle."
        else:
            self._last_complaint = line.partition(":")[2] if line.startswith(("Error:", "echo:")) else ""
            return
        raise DeviceError(self.lost)


def _require_obeyed(text: str, answer: list[str]) -> None:
    code = text.split()[0]
    for line in answer:
        if unknown := _UNKNOWN.search(line):
            if unknown[1] != code:  # without its N, a line's checksum is not looked at
                raise TransientError(
                    f"{text} was damaged on its way ({line[:80]}). Check the cable and baud."
                )
            raise UnknownCommandError(
                f"the firmware does not know {code}. This driver needs Marlin 1.1.9 or later."
            )
        if re.match(r"echo: ?Home .*first", line, re.IGNORECASE):
            raise DeviceError("the printer does not move before it has homed. Set stage.homing = true.")
        if line.startswith("Error:") and (code, line) != ("G28", _NO_MESH):
            raise DeviceError(f"{text} failed with {line[:80]!a}. Look at the printer's screen.")
