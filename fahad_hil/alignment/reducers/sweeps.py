"""The reducer for frequency sweeps. It keeps every point, and measures the noise in the delay profile."""

from dataclasses import dataclass

import numpy as np

from fahad_hil.alignment.reducers.base import Blocks, Reduced, bins_sharing_noise, shrunk_noise
from fahad_hil.alignment.tone_detection import detection_threshold, peak_and_floor
from fahad_hil.bench import Bench
from fahad_hil.devices import Samples
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex, Mask, Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.numerics.delays import to_delays

_KAISER_BETA = 12  # sidelobes of −90 dB, so that a strong path does not raise the floor
_FEWEST_POINTS = 32  # that window spreads a path over 8 delays; a shorter sweep may have no quiet ones
_STRETCHES = 8  # noise is looked for in stretches of this share of the delays
_SKIRT = 4  # delays on each side of a path, which hold all but 5% of its power
_SIGMAS = 4  # the quietest stretch is about 1.5 below the mean by chance, and few are 2.5 above it
_NO_PATH = (
    "No path stands out of the noise at any delay. Check the source's power, the antennas and the cables."
)


@dataclass(frozen=True)
class ReducedSweeps(Reduced):
    """Column f holds the sweep's frequency f."""

    heard: bool  # a path stands out of the noise, or the sweep is too short to tell
    noise_is_measured: bool  # if not, `noise_power` may hold paths too, and is only an upper limit


class SweepReducer:
    """A sweep is a signal if some delay stands out of its delay profile."""

    can_clip = False  # a network analyser gives ratios, which may be 1 or more

    def __init__(self, bench: Bench) -> None:
        self._inverted = bench.receiver.inverted_spectrum
        self._points = bench.receiver.samples
        self._resolves_delays = self._points >= _FEWEST_POINTS

    def reduce(self, blocks: Blocks) -> ReducedSweeps:
        sweeps = np.concatenate([block[:, 0] for block in blocks()])
        if self._inverted:
            sweeps = sweeps.conj()
        window = np.kaiser(self._points + 2, _KAISER_BETA)[1:-1]
        sharing = bins_sharing_noise(window)
        profiles = abs(to_delays(sweeps * window)) ** 2 / np.sum(window**2)  # white noise keeps its variance
        quiet = _quiet_delays(profiles, sharing)
        noise = shrunk_noise(profiles[:, quiet].mean(axis=1), max(quiet.sum() / sharing, 1))
        heard = not self._resolves_delays or _holds_a_path(profiles, noise, quiet.sum() / sharing)
        caveats = () if heard else (Caveat(_NO_PATH, code="no-path"),)
        return ReducedSweeps(sweeps.astype(complex), noise, caveats, heard, self._resolves_delays)

    def signal_levels(self, samples: Samples) -> tuple[Real, Real]:
        peaks, floors = peak_and_floor(abs(to_delays(samples) / self._points) ** 2)
        if not self._resolves_delays:
            floors = np.zeros_like(floors)
        return np.sqrt(peaks), np.sqrt(detection_threshold(self._points) * floors)


def at_heard_delays(sweeps: Complex, noise_power: Real) -> Complex:
    """Captures × the delays that stand out of the noise, or lie around the strongest.

    A value's noise stays as it was.
    """
    by_delay = to_delays(sweeps) / np.sqrt(sweeps.shape[1])
    level = np.mean(abs(by_delay) ** 2 / noise_power[:, None], axis=0)
    heard = level > detection_threshold(len(level), len(sweeps))
    heard[(level.argmax() + np.arange(-_SKIRT, _SKIRT + 1)) % len(level)] = True
    return np.asarray(by_delay[:, heard])


def significant_lengthening_mm(
    before: Complex, after: Complex, noise_power: Real, frequencies_hz: Real, sigmas: float
) -> float:
    """How much longer every path has become, from the slope of the phase; 0 if noise can explain the slope.

    It is meant for changes well under the resolution.
    """
    products = before.conj() * after * np.exp(-1j * np.angle(np.vdot(before, after)))
    rad_per_mm = 2e-3 * np.pi * (frequencies_hz - frequencies_hz.mean()) / SPEED_OF_LIGHT_M_S
    gradient = -products.imag.sum(axis=0) @ rad_per_mm
    variance = noise_power @ (abs(before) ** 2 + abs(after) ** 2) @ rad_per_mm**2 / 2
    if gradient**2 <= sigmas**2 * variance:
        return 0.0
    return float(gradient / (abs(products.sum(axis=0)) @ rad_per_mm**2))


def _quiet_delays(profiles: Real, sharing: float) -> Mask:
    """The delays that hold noise alone: the quietest stretch, and all that differ from it only by chance.

    A median would not do, because a diffuse tail can fill most of the delays.
    """
    captures, points = profiles.shape
    peaks, floors = peak_and_floor(profiles)
    level = np.mean(profiles / np.maximum(floors, 1e-14 * peaks + 1e-30)[:, None], axis=0)
    width = max(points // _STRETCHES, 1)
    stretches = _circular_means(level, width)
    by_chance = np.sqrt(min(sharing / width, 1) / captures)
    is_quiet = stretches <= stretches.min() * np.exp(_SIGMAS * by_chance)
    return _covered(is_quiet, width)


def _circular_means(values: Real, width: int) -> Real:
    """The mean of each value and those after it. Delays wrap, so the first follow the last."""
    return np.convolve(np.concatenate([values, values[: width - 1]]), np.ones(width) / width, "valid")


def _covered(starts: Mask, width: int) -> Mask:
    """Every delay that lies in a stretch with one of these starts."""
    return np.roll(_circular_means(starts.astype(float), width) > 0, width - 1)


def _holds_a_path(profiles: Real, noise: Real, independent_bins: float) -> bool:
    captures, points = profiles.shape
    level = np.mean(profiles / noise[:, None], axis=0)
    floor_error = _SIGMAS / np.sqrt(captures * independent_bins)
    return bool(level.max() > detection_threshold(points, captures) * (1 + floor_error))
