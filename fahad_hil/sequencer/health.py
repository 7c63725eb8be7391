"""Capture health: checks on each capture, so that the operator learns of trouble early."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy import fft

from fahad_hil.alignment.modulated.correlation import MOST_SAMPLES
from fahad_hil.alignment.modulated.signal_kind import BURSTS_WITHOUT_KEY, kind_of
from fahad_hil.alignment.reducers import CAPTURES_TO_DECIDE, data_decide, reducer_for
from fahad_hil.alignment.tone_detection import peak_and_floor
from fahad_hil.bench import Bench
from fahad_hil.devices import OFF, Samples, State
from fahad_hil.errors import TransientError
from fahad_hil.numerics.arrays import Real

RAIL = 0.999  # of full scale: the last count of a 12-bit converter
_SILENT_RUN = 8  # one capture may fall in a null of the combiner; this many in a row do not
_FAINT = 0.05  # of full scale; what switches with 26 dB of isolation leak of the strongest signal
_ROUNDING_NOISE = 0.5  # in counts²; rounding alone leaves 1/6, and this much makes every buffer differ
_STEADY = 2.0  # in amplitude; a steady tone's peak changes by 1.6 as it wanders between bins
_CLEAR_CHANGE = 3.0  # in amplitude, about 10 dB

_SILENT = (
    "The captures are silent, or so faint that each shows only noise. Check the sources, cables and tuning."
)
_MAY_BE_BURSTS = ' If the sender comes and goes, set measurement.signal = "bursts".'
SWAPPED = (
    "The sum and reference cables are swapped: the second channel follows the network's state, and the first "
    "does not. Connect the network's output to the first channel."
)


class Health:
    """Checks each capture for clipping, silence, stale or short buffers, a lost reference and swapped cables."""

    def __init__(self, bench: Bench, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._shape = (bench.receiver.channels, bench.receiver.samples)
        self._bench = bench
        self._signal = bench.measurement.signal or "tones"
        self._reducer = reducer_for(bench, bench.tones_hz, self._signal)
        self._latest: deque[Samples] = deque(maxlen=CAPTURES_TO_DECIDE if data_decide(bench) else 0)
        self._recent: deque[int] = deque(maxlen=8)
        self._recent_settings: deque[object] = deque(maxlen=8)
        self._silent = [0] * bench.receiver.channels
        self._seen = 0
        self._had_reference = False
        self._warned: set[str] = set()
        self._last_peaks: dict[bool, Real] = {}  # of both channels, by whether every element was off
        self.cables_swapped = False

    def inspect(self, samples: Samples, crc32: int, stop: int, state: State) -> int:
        """Return the number of clipped samples, or raise `TransientError` for a capture to take again."""
        if samples.shape != self._shape:
            raise TransientError(
                f"A short buffer came: {samples.shape} channels × samples, not {self._shape}."
            )
        sizes = abs(samples.view(np.float32)).ravel()
        peak = float(sizes[sizes.argmax()])
        if not math.isfinite(peak):
            raise TransientError("A buffer held NaN or infinity.")
        if crc32 in self._recent and not self._may_repeat(samples, crc32, (stop, state)):
            raise TransientError("The same buffer came twice, so the samples are stale.")

        self._seen += 1
        # Silence takes a run of captures to call, so a lone channel that was loud can skip a few spectra.
        if len(samples) > 1 or self._silent[0] or self._seen % 4 == 1:
            self._check_for_signal(samples, state)
        self._recent.append(crc32)
        self._recent_settings.append((stop, state))
        # A network analyser has no rails, and may read above 1.
        if not (self._reducer.can_clip and RAIL <= peak <= 1):
            return 0
        self._warn_once("The receiver is clipping. Lower its gain or the sources' power.")
        return int(np.count_nonzero(sizes >= RAIL))

    def _check_for_signal(self, samples: Samples, state: State) -> None:
        self._latest.append(samples[:, :MOST_SAMPLES].copy() if self._latest.maxlen else samples)
        peaks, from_noise = self._reducer.signal_levels(samples)
        is_due = np.equal(self._silent, _SILENT_RUN - 1)
        is_due[-1] |= self._had_reference
        if np.any(is_due & (peaks < from_noise)) and self._meets_another_kind():
            peaks, from_noise = self._reducer.signal_levels(samples)
        ratios = (peaks / (from_noise + 1e-18)).tolist()  # above 1, there is a signal
        if len(ratios) > 1:
            self._watch_for_swap(peaks, max(state) == OFF, first_is_loud=ratios[0] > _CLEAR_CHANGE)
            if self.cables_swapped:
                return
            if self._had_reference and ratios[1] < 1:
                raise TransientError(
                    "The reference signal is lost. Check its antenna and cable, the sources, and that the "
                    "two cables are not swapped." + (_MAY_BE_BURSTS if self._latest.maxlen else "")
                )
            self._had_reference = ratios[1] > _CLEAR_CHANGE
            self._count_silence(
                1, ratios[1], "No signal in the reference channel. Check its antenna and cable."
            )
        if max(state) != OFF:
            self._count_silence(0, ratios[0], _SILENT)

    def _meets_another_kind(self) -> bool:
        """Before calling a channel silent, see whether the signal is of another kind, and follow that."""
        if not self._latest:
            return False
        tones_hz = self._bench.tones_hz
        signal = kind_of(np.stack(self._latest), tones_are_listed=bool(tones_hz))
        if signal in ("tones", self._signal):
            return False
        if signal == "bursts":
            self._warn_once(BURSTS_WITHOUT_KEY)
        self._signal, self._reducer = signal, reducer_for(self._bench, tones_hz, signal)
        self._silent, self._had_reference = [0, 0], False
        self._last_peaks.clear()
        return True

    def _watch_for_swap(self, peaks: Real, all_off: bool, first_is_loud: bool) -> None:
        """Switching every element off must silence the first channel, and not the second."""
        self._last_peaks[all_off] = peaks
        if len(self._last_peaks) < 2 or not first_is_loud:
            return
        off, on = self._last_peaks[True], self._last_peaks[False]
        first_is_steady = max(off[0], on[0]) < _STEADY * min(off[0], on[0])
        if first_is_steady and on[1] > _CLEAR_CHANGE * off[1]:
            self.cables_swapped = True

    def _may_repeat(self, samples: Samples, crc32: int, setting: object) -> bool:
        """Only noise makes buffers differ. A repeated setting may have too little, and so may a dead element."""
        is_repeat = self._recent_settings[self._recent.index(crc32)] == setting
        return is_repeat or all(map(_is_under_the_last_bit, samples))

    def _count_silence(self, channel: int, ratio: float, message: str) -> None:
        self._silent[channel] = self._silent[channel] + 1 if ratio < 1 else 0
        if self._silent[channel] == _SILENT_RUN:
            self._warn_once(message)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._warn(message)


def _is_under_the_last_bit(channel: Samples) -> bool:
    """Whether one channel is constant, or faint and with no more noise than the converter's rounding."""
    if np.all(channel == channel[0]):
        return True
    varying = channel - channel.mean()
    count = np.concatenate([np.diff(np.unique(part)) for part in (channel.real, channel.imag)]).min()
    window = np.hanning(len(channel) + 2)[1:-1]
    _, floor = peak_and_floor(abs(fft.fft(varying * window)) ** 2 / np.sum(window**2))
    return bool(abs(varying).max() < _FAINT and floor < _ROUNDING_NOISE * count**2)
