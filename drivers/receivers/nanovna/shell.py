"""The command shell of the NanoVNA-H and H4."""

import math
import re

import numpy as np

from fahad_hil.drivers.links import replies
from fahad_hil.drivers.links.serial_link import SerialLink
from fahad_hil.drivers.receivers.nanovna.points import PARKED_HZ, Points
from fahad_hil.errors import DeviceError, TransientError
from fahad_hil.numerics.arrays import Complex

PROMPT = b"ch> "

# NanoVNA-D calls an H plain "NanoVNA". An F has a suffix of its own.
_BOARD = re.compile(r"NanoVNA-H( ?4)?|(?<=Board: )NanoVNA(?= *$)", re.MULTILINE)
# The settings that we change: for each command, its answer when it is sent alone, and what sets that value again.
_CHANGED = {
    "sweep": (r"^\d+ \d+ (\d+)$", f"scan {PARKED_HZ} {PARKED_HZ} {{}}"),  # the points of a scan stay in force
    "bandwidth": (r"^bandwidth (\d+) ", "bandwidth {}"),
    "power": (r"^power: (\d+)$", "power {}"),
}
_MOST_SCREEN_POINTS = 401  # an H4's
_POINTS_PER_SCAN = 101  # the most that an H takes
_RAW_S21 = 0b111101  # print the frequency and S21, with no calibration, electrical delay or offset
_MOST_BUFFERS = 512  # that it averages for a point, which sets its narrowest bandwidth
_POINT_OVERHEAD_S = 0.005  # for retuning and printing
_SCAN_TIME_MARGIN = 2
_ROUNDING_HZ = 2
_SPECIFIED_HZ, _HIGHEST_HZ = 1.5e9, 2.7e9


class ShellAnalyser:
    """A NanoVNA-H or H4. Each `scan` measures afresh, and leaves it paused.

    `identify` fills `found` with the commands that put the screen's settings back. It outlasts any fault.
    """

    def __init__(
        self, serial: SerialLink, points: Points, bandwidth_hz: float, found: dict[str, str]
    ) -> None:
        self._serial, self._points, self._bandwidth_hz = serial, points, bandwidth_hz
        self._found = found

    def identify(self) -> dict[str, str]:
        info = self._command("info")
        board = _BOARD.search("\n".join(info))
        if board is None:  # a tinySA has the same shell, and another `scan`
            raise DeviceError(
                f"the instrument calls itself {' '.join(info)[:40]!a}, and this driver knows only the NanoVNA-H, "
                "H4, V2 and LiteVNA."
            )
        if self._points.stop_hz > _HIGHEST_HZ:
            raise DeviceError(
                f"a {board[0]} cannot reach {self._points.stop_hz / 1e9:g} GHz. Measure below "
                f"{_SPECIFIED_HZ / 1e9:g} GHz, or use a NanoVNA V2 or a LiteVNA."
            )
        self._remember()
        identity = {
            "identity": f"{board[0]}, firmware {' '.join(self._command('version'))}",
            "if_bandwidth_hz": f"{self._set_bandwidth():g}",
        }
        if self._points.stop_hz > _SPECIFIED_HZ:
            identity["warning"] = f"This model is specified only up to {_SPECIFIED_HZ / 1e9:g} GHz."
        return identity

    def put_back(self) -> None:
        self._bandwidth_hz = self._average_over(1)  # so that the scan is quick
        for command in self._found.values():
            self._command(command, self._scan_s(_MOST_SCREEN_POINTS))

    def tune(self, power_level: int) -> None:
        self._command(f"power {power_level}")
        self._bandwidth_hz = self._set_bandwidth()

    def park(self) -> None:
        if refusal := self._command(f"scan {PARKED_HZ} {PARKED_HZ} 2", self._scan_s(2)):
            raise TransientError(f"a scan was answered with {refusal[0][:60]!a}.")

    def measure(self) -> Complex:
        """A long sweep is split evenly, since a scan of one point would divide by zero."""
        total = self._points.total
        parts = np.array_split(np.arange(total), math.ceil(total / _POINTS_PER_SCAN))
        return np.concatenate(
            [self._scan([self._points.frequency_hz(i) for i in part.tolist()]) for part in parts]
        )

    def _remember(self) -> None:
        for name, (pattern, setter) in _CHANGED.items():
            if value := re.search(pattern, "\n".join(self._command(name)), re.MULTILINE):
                self._found.setdefault(name, setter.format(value[1]))

    def _scan(self, frequencies_hz: list[int]) -> Complex:
        count = len(frequencies_hz)
        command = f"scan {frequencies_hz[0]} {frequencies_hz[-1]} {count} {_RAW_S21}"
        lines = self._command(command, self._scan_s(count))
        try:
            rows = np.array([[replies.number(word) for word in line.split()] for line in lines])
        except ValueError:
            rows = np.empty(0)
        if rows.shape != (count, 3) or abs(rows[:, 0] - frequencies_hz).max() > _ROUNDING_HZ:
            raise TransientError(
                f"{command} was answered with {len(lines)} lines, starting {''.join(lines[:1])[:60]!a}, and not "
                "with those points."
            )
        return np.asarray(rows[:, 1] + 1j * rows[:, 2])

    def _scan_s(self, points: int) -> float:
        return _SCAN_TIME_MARGIN * points * (1 / self._bandwidth_hz + _POINT_OVERHEAD_S)

    def _set_bandwidth(self) -> float:
        """Set the nearest bandwidth on offer, and return it. The widest depends on the build."""
        widest_hz = self._average_over(1)
        return self._average_over(min(max(round(widest_hz / self._bandwidth_hz), 1), _MOST_BUFFERS))

    def _average_over(self, buffers: int) -> float:
        found = re.search(r"\((\d+)Hz\)", " ".join(self._command(f"bandwidth {buffers - 1}")))
        if found is None:
            raise DeviceError("the NanoVNA's firmware is too old. Install NanoVNA-D 1.0 or later.")
        return float(found[1])

    def _command(self, text: str, expected_s: float = 0.0) -> list[str]:
        """Send a line, and return what comes between its echo and the prompt."""
        serial, reply = self._serial, b""
        serial.write(f"{text}\r".encode())
        while not reply.endswith(PROMPT) and reply.isascii():
            if not (data := serial.poll_bytes(serial.timeout_s + expected_s)):
                raise TransientError(
                    f"no answer to {text} from {serial.address}. Check the cable and timeout_s."
                )
            reply += data
        echo, *lines = reply.removesuffix(PROMPT).decode("ascii", "replace").splitlines() or [""]
        if echo != text or not reply.isascii():
            raise TransientError(f"garbled reply {reply[:60]!a}. Check the cable.")
        return [line for line in lines if line.strip()]
