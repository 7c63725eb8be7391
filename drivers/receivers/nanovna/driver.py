"""A NanoVNA as the receiver: each capture is one fresh sweep of S21, over a band or on one frequency."""

import time

import numpy as np
from pydantic import Field

from fahad_hil.bench import Bench, ReceiverSection
from fahad_hil.devices import Samples
from fahad_hil.drivers.links.restoring import as_found, restore
from fahad_hil.drivers.links.serial_link import SerialAddress, SerialLink
from fahad_hil.drivers.receivers.nanovna.points import Analyser, Points
from fahad_hil.drivers.receivers.nanovna.shell import PROMPT, ShellAnalyser
from fahad_hil.drivers.receivers.nanovna.v2 import MOST_POINTS, RegisterAnalyser
from fahad_hil.drivers.receivers.vna import require_own_source
from fahad_hil.errors import DeviceError, InputError, TransientError

_HIGHEST_HZ = 6.3e9  # a LiteVNA's
_BAUD = 115200  # which USB ignores
# A V2 takes the zeros as the end of any half-sent command, and answers CR with "2". A shell answers with its prompt.
_WAKE = bytes(8) + b"\r"
_QUIET_S = 0.1  # longer than the gap between two records of a V2
_LONGEST_BACKLOG_S = 30.0  # a V2 first sends the rest of what an earlier program asked for


class NanoVnaReceiver:
    """Receiver driver for the NanoVNA V2, the LiteVNA, and the NanoVNA-H and H4. It finds out which it has."""

    class Settings(ReceiverSection):
        """The `[receiver]` keys of this driver."""

        address: SerialAddress
        power_level: int = Field(0, ge=0, le=3)

    def __init__(self, settings: Settings, bench: Bench) -> None:
        require_own_source(settings, bench)
        sweep = bench.measurement.sweep
        start_hz, step_hz = (sweep.start_hz, sweep.step_hz) if sweep else (bench.frequency_hz, 0.0)
        self._points = Points(start_hz, step_hz, settings.samples)
        if self._points.stop_hz > _HIGHEST_HZ:
            key = "measurement.sweep.stop_hz" if sweep else "frequency_hz"
            raise InputError(f"{key}: no NanoVNA reaches above {_HIGHEST_HZ / 1e9:g} GHz.")
        if sweep and sweep.points > MOST_POINTS:
            raise InputError(f"measurement.sweep.points: a NanoVNA takes at most {MOST_POINTS}.")
        self._bandwidth_hz, self._power_level = settings.sample_rate_hz, settings.power_level
        self._serial = SerialLink(settings.address, baud=_BAUD, timeout_s=settings.timeout_s)
        self._tuned: Analyser | None = None  # None until it is set up, and again after a fault
        self._must_park = False
        self._found: dict[str, str] = {}  # only an H tells its settings

    def open(self) -> dict[str, str]:
        """A NanoVNA sweeps from power-up, so it is parked until the first capture."""
        self._tuned = None
        analyser = self._synchronise()
        identity = analyser.identify()
        analyser.park()
        return identity | as_found(self._found.values())

    def close(self) -> None:
        """Park it, since the VNA is the bench's transmitter too. Then put its settings back."""
        analyser, self._tuned = self._tuned, None
        try:
            if self._must_park:
                (analyser or self._synchronise()).park()
                self._must_park = False
            restore(self._serial.address, self._found.values(), self._put_back)
            self._found.clear()
        except DeviceError as error:
            raise type(error)(f"{error} The VNA may still be transmitting.") from error
        finally:
            self._serial.close()

    def capture(self, step: int) -> Samples:
        return self.sweep(step)

    def sweep(self, step: int) -> Samples:
        """After a fault it is set up again, since it may have lost power. S21 is a ratio, and keeps its phase."""
        analyser, self._tuned = self._tuned, None
        self._must_park = True
        if analyser is None:
            analyser = self._synchronise()
            analyser.tune(self._power_level)
        values = analyser.measure()
        self._tuned = analyser
        return np.array([values], np.complex64)

    def _put_back(self) -> None:
        if isinstance(analyser := self._synchronise(), ShellAnalyser):
            analyser.put_back()

    def _synchronise(self) -> Analyser:
        """Skip all that is still on its way. What comes last tells the kind of analyser."""
        serial, tail = self._serial, b""
        serial.open()
        serial.write(_WAKE)
        deadline = time.monotonic() + _LONGEST_BACKLOG_S
        while time.monotonic() < deadline:
            is_answer = tail.endswith((b"2", PROMPT))
            if data := serial.poll_bytes(_QUIET_S if is_answer else serial.timeout_s):
                tail = (tail + data)[-40:]
            elif tail.endswith(PROMPT):
                return ShellAnalyser(serial, self._points, self._bandwidth_hz, self._found)
            elif is_answer:
                return RegisterAnalyser(serial, self._points)
            else:
                break
        said = f" (it said {tail.decode('ascii', 'replace')!a})" if tail else ""
        raise TransientError(
            f"no NanoVNA answers at {serial.address}{said}. Check the address, cable and power."
        )
