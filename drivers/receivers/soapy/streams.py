"""Fresh samples from each SoapySDR module. The interface is common, but each module keeps old samples its own way."""

import time
from abc import ABC, abstractmethod
from itertools import pairwise
from typing import ClassVar

import numpy as np

from fahad_hil.devices import Samples
from fahad_hil.drivers.receivers.soapy.library import END_BURST, HAS_TIME, LostSamplesError, Packet, Radio
from fahad_hil.errors import TransientError

_START_DELAY_S = 0.05  # for a timed command to reach a USRP
_BLADERF_BACKLOG = 32 * 4096  # its buffers on the host, in samples of all channels together
_BLADERF_MARGIN = 1.5  # for the buffers in its FPGA and its USB chip


class Stream(ABC):
    """A radio's one stream. Setting one up makes a LimeSDR calibrate, which turns the phase between its channels."""

    package: ClassVar[str]  # Debian's name for the module
    arguments: ClassVar[dict[str, str]] = {}

    def __init__(self, radio: Radio, channels: int, timeout_s: float) -> None:
        self._radio, self._channels, self._timeout_s = radio, channels, timeout_s
        radio.set_up_stream(channels, **self.arguments)
        self.rate_hz = float(radio.on_channel("getSampleRate", 0))  # setting up may have changed it

    @abstractmethod
    def fresh(self, samples: int) -> Samples:
        """Channels × samples, all taken after this call began. It may be called again after any error."""

    def _read(
        self, samples: int, delay_s: float = 0.0, *, at_a_time: int | None = None, across_gaps: bool = False
    ) -> tuple[Samples, list[Packet]]:
        """Read without a pause. A read may give fewer samples than it was asked for."""
        block = np.empty((self._channels, samples), np.complex64)
        packets: list[Packet] = []
        timeout_s = self._timeout_s + delay_s + samples / self.rate_hz
        done, deadline = 0, time.monotonic() + timeout_s
        while done < samples:
            try:
                packet = self._radio.read(block[:, done : done + (at_a_time or samples)], timeout_s)
            except LostSamplesError:
                if across_gaps and time.monotonic() < deadline:
                    continue
                raise
            if packet.samples:
                packets.append(packet)
                done += packet.samples
            elif time.monotonic() > deadline:
                raise TransientError(f"A short buffer came: {done} samples of {samples}.")
        return block, packets

    def _require_no_gap(self, packets: list[Packet]) -> None:
        for before, after in pairwise(packets):
            if before.time_ns is None or after.time_ns is None:
                continue
            if round((after.time_ns - before.time_ns) * self.rate_hz / 1e9) != before.samples:
                raise TransientError(
                    "the computer lost samples. Close other programs, or lower sample_rate_hz."
                )


class UsrpStream(Stream):
    """A burst that the radio times and counts. Two channels start together only at a set time."""

    package = "soapysdr-module-uhd"
    _has_leftovers = False

    def fresh(self, samples: int) -> Samples:
        radio = self._radio
        if self._has_leftovers:  # only a new stream drops them; UHD leaves the tuning alone
            radio.set_up_stream(self._channels)
        self._has_leftovers = True
        now_ns = radio.time_ns()
        radio.activate(samples, HAS_TIME | END_BURST, now_ns + round(1e9 * _START_DELAY_S))
        block, packets = self._read(samples, _START_DELAY_S)
        if packets[0].time_ns is None or packets[0].time_ns < now_ns:
            raise TransientError("the samples are older than the capture, so they are stale.")
        self._require_no_gap(packets)
        self._has_leftovers = False
        return block


class LimeStream(Stream):
    """Stopping and starting empties its FIFO.

    An overflow shows only as a jump in the timestamps. A read has one of them, so each read takes one packet.
    """

    package = "soapysdr-module-lms7"
    _is_active = False

    def fresh(self, samples: int) -> Samples:
        if self._is_active:
            self._radio.deactivate()
        self._is_active = True
        self._radio.activate(samples)
        block, packets = self._read(samples, at_a_time=self._radio.packet_samples)
        self._radio.deactivate()
        self._is_active = False
        self._require_no_gap(packets)
        return block


class BladeRfStream(Stream):
    """Nothing empties its buffers, so all that may be old is read off, and with it the gap behind them.

    Metadata are unreliable on two channels. Version 0.4.1 of the module uses them all the same, and reports gaps.
    """

    package = "soapysdr-module-bladerf"
    arguments: ClassVar[dict[str, str]] = {"meta": "normal"}  # no metadata

    def fresh(self, samples: int) -> Samples:
        stale = round(_BLADERF_MARGIN * _BLADERF_BACKLOG / self._channels)
        self._radio.deactivate()  # drops a command that an error left unfinished
        self._radio.activate(stale + samples)
        try:
            self._read(stale, across_gaps=True)
            return self._read(samples)[0]
        except LostSamplesError as error:
            raise TransientError(
                f"{error} If that does not help, install SoapyBladeRF 0.4.2 or later."
            ) from error


#: By the name of the module, as `driver=` has it in an address.
STREAMS: dict[str, type[Stream]] = {"uhd": UsrpStream, "bladerf": BladeRfStream, "lime": LimeStream}
