"""How three SoapySDR modules behave, after the sources of SoapyUHD, SoapyBladeRF and LimeSuite's SoapyLMS7.

Each public method of a module answers the request of that name from module.cpp.
"""

from collections import deque
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from fahad_hil.devices import Samples

_END_BURST, _HAS_TIME = 2, 4
_TIMEOUT, _STREAM_ERROR, _CORRUPTION, _OVERFLOW = -1, -2, -3, -4
_ENDLESS_BLOCK = 2**16  # samples at a time, for a stream with no set length
_SNAPSHOT = 4096  # samples of the old world, which are repeated to fill a backlog
_LAST_SAMPLES = 64  # a fault strikes among these, and so behind any that a client throws away
_QUESTION_NS = 1_000_000  # the time that passes with each look at the clock


class ModuleError(Exception):
    """What the module throws."""


class _Packet(NamedTuple):
    time_ns: int
    samples: Samples


class Read(NamedTuple):
    """What `readStream` returns: a count or an error, the flags, the time of the first sample, and the samples."""

    result: int
    flags: int = 0
    time_ns: int = 0
    samples: Samples | None = None


class Module:
    """A radio that has just been opened. Both channels share one oscillator and one clock.

    `receive` gives a number of new samples. `begin_capture` is called at each activation, and gives its fault.
    """

    name: ClassVar[str]
    model: ClassVar[str]
    antennas: ClassVar[tuple[str, ...]]  # the first is the default
    band_hz: ClassVar[tuple[float, float]]
    gains_db: ClassVar[tuple[float, float]]
    first_gain_db: ClassVar[float] = 0
    full_scale: ClassVar[float]  # what the converter's 2048 counts come out as
    packet_samples: ClassVar[int]

    def __init__(
        self, receive: Callable[["Module", int], Samples], begin_capture: Callable[[], str | None]
    ) -> None:
        self._receive, self._begin_capture = receive, begin_capture
        self.inputs, self.channels = 2, 0  # those that it has, and those that it streams
        self.frequency_hz, self.rate_hz = 1e9, 1e6
        self.gain_db, self.automatic = [self.first_gain_db] * 2, [False] * 2
        self.antenna_names = [self.antennas[0]] * 2
        self.tunings = 0  # each gives the second channel a new phase
        self.unplugged = False
        self._now_ns = 0
        self._queue: deque[_Packet | int] = deque()  # an int is an error
        self._left: float = 0  # samples that the command in force still allows

    def hardware_key(self) -> str:
        return self.model

    def channel_count(self) -> int:
        return self.inputs

    def hardware_time(self) -> int:
        self._now_ns += _QUESTION_NS
        return self._now_ns

    def set_antenna(self, channel: int, name: str) -> None:
        if name not in self.antennas:
            raise ModuleError(f"unknown antenna name {name}")
        self.antenna_names[channel] = name

    def antenna(self, channel: int) -> str:
        return self.antenna_names[channel]

    def has_agc(self, channel: int) -> int:
        return 1

    def set_agc(self, channel: int, automatic: int) -> None:
        self.automatic[channel] = bool(automatic)

    def agc(self, channel: int) -> int:
        return int(self.automatic[channel])

    def set_gain(self, channel: int, gain_db: float) -> None:
        if not self.automatic[channel]:
            self.gain_db[channel] = float(np.clip(round(gain_db), *self.gains_db))

    def gain(self, channel: int) -> float:
        return self.gain_db[channel]

    def set_frequency(self, frequency_hz: float) -> None:
        self.frequency_hz = float(np.clip(frequency_hz, *self.band_hz))
        self.tunings += 1

    def frequency(self) -> float:
        return self.frequency_hz

    def set_rate(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz

    def rate(self) -> float:
        return self.rate_hz

    def set_up(self, channels: int, meta: str) -> None:
        if channels > self.inputs:
            raise ModuleError("invalid channel selection")
        self.channels = channels

    def mtu(self) -> int:
        return self.packet_samples

    def close_stream(self) -> None:
        self._queue.clear()
        self.channels = self._left = 0

    def activate(self, flags: int, time_ns: int, count: int) -> int:
        """Whatever is queued counts towards `count`, as it does where the host counts."""
        self._left = count or np.inf
        queued = sum(item.samples.shape[1] for item in self._queue if isinstance(item, _Packet))
        self._acquire(max(count - queued, 0) if count else _ENDLESS_BLOCK, self._begin_capture())
        return 0

    def deactivate(self) -> int:
        self._left = 0
        return 0

    def read(self, count: int) -> Read:
        if self._left == np.inf and not self._queue:
            self._acquire(_ENDLESS_BLOCK, None)
        if not (self._left and self._queue):
            return Read(_TIMEOUT)
        item = self._queue.popleft()
        if isinstance(item, int):
            return Read(item)
        count = int(min(count, self._left, self.packet_samples, item.samples.shape[1]))
        if count < item.samples.shape[1]:
            self._queue.appendleft(_Packet(item.time_ns + self._span_ns(count), item.samples[:, count:]))
        self._left -= count
        if not self._left:
            self._burst_ended()
        return Read(
            count, _HAS_TIME | (0 if self._left else _END_BURST), item.time_ns, item.samples[:, :count]
        )

    def _acquire(self, count: int, fault: str | None) -> None:
        """Queue new samples. A fault strikes near their end."""
        if fault is None:
            self._queue_new(count)
        elif fault == "reset":
            self.unplugged = True
        elif fault == "late":
            self._queue.append(_TIMEOUT)
            self._queue_new(count)
        elif fault != "timeout":
            last = self._samples_after_fault(count)
            self._queue_new(count - last)
            if fault == "garbled":
                self._queue.append(_CORRUPTION)
            elif fault == "dropped":
                self._overflow(last)

    def _samples_after_fault(self, count: int) -> int:
        return min(count // 16, _LAST_SAMPLES)

    def _overflow(self, count: int) -> None:
        """Lose a packet without a word, and carry on."""
        self._now_ns += self._span_ns(self.packet_samples)
        self._queue_new(count)

    def _burst_ended(self) -> None:
        """Called when the command's last sample has been read."""

    def _queue_new(self, count: int) -> None:
        if count:
            self._queue.append(_Packet(self._now_ns, self._receive(self, count)))
            self._now_ns += self._span_ns(count)

    def _fill_backlog(self, count: int) -> None:
        """The hardware streams on, until the buffers are full of the world as it is now."""
        self._queue = deque(
            [_Packet(self._now_ns, np.tile(self._receive(self, _SNAPSHOT), count // _SNAPSHOT))]
        )
        self._now_ns += self._span_ns(count)

    def _span_ns(self, count: int) -> int:
        return round(1e9 * count / self.rate_hz)


class Usrp(Module):
    """A B210. A burst is counted in the hardware, and what a client leaves unread stays queued."""

    name, model, antennas = "uhd", "B210", ("RX2", "TX/RX")
    band_hz, gains_db = (50e6, 6e9), (0, 76)
    full_scale, packet_samples = 32768 / 32767, 2040
    _HIGHEST_CLOCK_HZ = 61.44e6

    def set_up(self, channels: int, meta: str) -> None:
        super().set_up(channels, meta)
        self.rate_hz = min(self.rate_hz, self._HIGHEST_CLOCK_HZ / channels)

    def activate(self, flags: int, time_ns: int, count: int) -> int:
        if self.channels > 1 and not flags & _HAS_TIME:
            raise ModuleError("stream now on multiple channels in a single streamer will fail to time align")
        self._left = np.inf if not count else self._left + count
        if flags & _HAS_TIME and time_ns < self._now_ns:
            self._queue.append(_STREAM_ERROR)  # a late command
        else:
            self._now_ns = time_ns if flags & _HAS_TIME else self._now_ns
            self._acquire(count or _ENDLESS_BLOCK, self._begin_capture())
        return 0

    def _overflow(self, count: int) -> None:
        self._queue.append(_OVERFLOW)


class BladeRf(Module):
    """A bladeRF 2.0. It streams from `setupStream` on, and nothing flushes its 32 buffers.

    With metadata, each gap is reported as an overflow, and so is the one behind full buffers. Version 0.4.1 of the
    module always uses metadata. 0.4.2 takes the stream argument `meta`, and by default uses them for one channel.
    """

    name, model, antennas = "bladerf", "bladerf2", ("RX",)
    band_hz, gains_db, first_gain_db = (70e6, 6e9), (-15, 60), 60
    full_scale, packet_samples = 1.0, 4096
    _BUFFERS = 32
    version = (0, 4, 1)  # Debian 12's
    has_metadata = False
    _asked_ns = 0

    def __init__(
        self, receive: Callable[[Module, int], Samples], begin_capture: Callable[[], str | None]
    ) -> None:
        super().__init__(receive, begin_capture)
        self.automatic = [True] * 2

    def has_agc(self, channel: int) -> int:
        """It finds out by switching AGC on and back. The gain is taken to stay where AGC has put it."""
        self.gain_db[channel] = self.first_gain_db
        return 1

    def set_antenna(self, channel: int, name: str) -> None:
        """It has nothing to set, and says nothing."""

    def set_rate(self, rate_hz: float) -> None:
        self.rate_hz = float(int(rate_hz))

    def set_up(self, channels: int, meta: str) -> None:
        super().set_up(channels, meta)
        self.has_metadata = self.version < (0, 4, 2) or meta == "meta" or (meta == "auto" and channels == 1)
        self._burst_ended()

    def activate(self, flags: int, time_ns: int, count: int) -> int:
        self._asked_ns = time_ns
        return super().activate(flags, time_ns, count)

    def deactivate(self) -> int:
        if self._left:
            self._burst_ended()
        return super().deactivate()

    def read(self, count: int) -> Read:
        read = super().read(count)
        return read._replace(flags=_HAS_TIME, time_ns=read.time_ns if self.has_metadata else self._asked_ns)

    def _overflow(self, count: int) -> None:
        if self.has_metadata:
            self._queue.append(_OVERFLOW)
        super()._overflow(count)

    def _burst_ended(self) -> None:
        self._fill_backlog(self._BUFFERS * self.packet_samples // self.channels)
        self._overflow(0)


class LimeSdr(Module):
    """A LimeSDR-USB. It streams on after a burst, until it is deactivated, and its clock starts with the stream."""

    name, model, antennas = "lime", "LimeSDR-USB", ("LNAW", "LNAH", "LNAL")
    band_hz, gains_db, first_gain_db = (100e3, 3.8e9), (-12, 61), 32
    full_scale, packet_samples = 32768 / 32767, 1020
    _FIFO_SAMPLES = 2**16
    _has_rate = _must_calibrate = False

    def has_agc(self, channel: int) -> int:
        return 0

    def set_agc(self, channel: int, automatic: int) -> None:
        """It has none, and says nothing."""

    def set_rate(self, rate_hz: float) -> None:
        self.rate_hz, self._has_rate = rate_hz * (1 - 1e-8), True  # its clock generator has steps

    def set_up(self, channels: int, meta: str) -> None:
        super().set_up(channels, meta)
        self._must_calibrate = True

    def activate(self, flags: int, time_ns: int, count: int) -> int:
        if not self._has_rate:
            raise ModuleError("the sample rate has not been configured!")
        self.tunings += self._must_calibrate
        self._must_calibrate = False
        return super().activate(flags, time_ns, count)

    def deactivate(self) -> int:
        self._queue.clear()
        self._now_ns = 0
        return super().deactivate()

    def read(self, count: int) -> Read:
        """Its FIFO fills a whole request, across any gap, and gives only the first packet's time."""
        first = last = super().read(count)
        if first.samples is None:
            return first
        parts, count = [first.samples], count - first.result
        while count and self._left and self._queue and isinstance(self._queue[0], _Packet):
            last = super().read(count)
            assert last.samples is not None
            parts.append(last.samples)
            count -= last.result
        samples = np.concatenate(parts, axis=1)
        return Read(samples.shape[1], last.flags, first.time_ns, samples)

    def _samples_after_fault(self, count: int) -> int:
        """It loses whole packets."""
        return count % self.packet_samples or self.packet_samples

    def _burst_ended(self) -> None:
        self._fill_backlog(self._FIFO_SAMPLES)
