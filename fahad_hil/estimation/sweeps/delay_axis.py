"""The delay axis of a sweep: its resolution, where it wraps, and the transforms onto it.

Delays are held as path lengths, in metres: length = c · delay.
"""

from functools import cached_property

import numpy as np
import scipy
from scipy import fft

from fahad_hil.errors import InputError
from fahad_hil.estimation import thresholds
from fahad_hil.numerics.arrays import Complex, Mask, Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.numerics.delays import to_delays
from fahad_hil.numerics.windows import tukey

EVEN_TOLERANCE = 0.02  # of a step; it turns the phase of the longest path by 7°
OVERSAMPLING = 2  # a peak between two samples of the delay axis then loses at most 0.9 dB
CLOSE_STEPS = 0.25  # the share of an uneven sweep's steps that must be fine enough for a delay
NEWTON_STEPS = 4
MOST_UNEVEN_POINTS = 4001
MOST_KERNEL_ENTRIES = 100_000_000


class DelayAxis:
    """The delays that a sweep can tell apart. Its frequencies rise, and need not be evenly spaced.

    Attributes:
        wavenumbers: 2π f / c at each point.
        centre: The wavenumber in the middle of the band.
        cell_m: The resolution, c / span.
        wrap_m: Where an even sweep wraps, c / step. For an uneven one, how far it is searched.
        period_m: The part of that which the points in hand tell apart. It is less once they are averaged.
        lengths_m: The samples of the oversampled axis.
    """

    def __init__(self, frequencies_hz: Real, oversampling: int = OVERSAMPLING) -> None:
        self.wavenumbers = k = 2 * np.pi * frequencies_hz / SPEED_OF_LIGHT_M_S
        self.centre = float(k[0] + k[-1]) / 2
        self.offsets = k - self.centre
        mean_step = float(k[-1] - k[0]) / (len(k) - 1)
        self.is_even = bool(np.ptp(k - mean_step * np.arange(len(k))) < EVEN_TOLERANCE * mean_step)
        step = mean_step if self.is_even else float(np.quantile(np.diff(k), CLOSE_STEPS, method="lower"))
        self.wrap_m = self.period_m = 2 * np.pi / step
        self.cell_m = 2 * np.pi / (mean_step * len(k))
        samples = oversampling * round(self.wrap_m / self.cell_m)
        if not self.is_even and (len(k) > MOST_UNEVEN_POINTS or samples * len(k) > MOST_KERNEL_ENTRIES):
            raise InputError(
                f"The sweep is too large: its {len(k):,} points are unevenly spaced, and tell "
                f"{samples // oversampling:,} delays apart. Keep an evenly spaced part of it, or fewer points."
            )
        self.lengths_m = np.linspace(0, self.wrap_m, fft.next_fast_len(samples), endpoint=False)

    def phasors(self, lengths_m: Real) -> Complex:
        """Lengths × F: exp(−j k length), with the phase at the middle of the band taken out."""
        return np.exp(-1j * np.outer(lengths_m, self.offsets)).astype(np.complex64)

    def passed(self, lengths_m: Real) -> Real:
        """The share of a path's amplitude that the points hold."""
        return np.ones(len(lengths_m))

    def matched(self, sweeps: Complex) -> Complex:
        """The matched filter along the last axis: from F points to `lengths_m`, but for a phase."""
        if self.is_even:
            return to_delays(sweeps, len(self.lengths_m))
        return sweeps @ self._kernel

    def profiles(self, sweeps: Complex) -> Real:
        """Each sweep's power at `lengths_m`, behind a Hann window. White noise keeps its variance."""
        window = tukey(len(self.offsets), 1)
        matched = self.matched(sweeps * (window / np.linalg.norm(window)))
        return np.asarray(matched.real**2 + matched.imag**2)

    def peak_lengths_m(self, sweeps: Complex, among: Mask | bool = True) -> Real:
        """Where each group of sweeps (groups × sweeps × F) has the most power. `among` picks from `lengths_m`."""
        lengths_m = self.lengths_m[(np.sum(abs(self.matched(sweeps)) ** 2, axis=1) * among).argmax(axis=1)]
        for _ in range(NEWTON_STEPS):
            filters = np.exp(1j * np.outer(lengths_m, self.offsets))[:, :, None]
            level, first, second = (sweeps @ (filters * self.offsets[:, None] ** np.arange(3))).T
            slope = np.sum((level * first.conj()).imag, axis=0)
            bend = np.sum((level * second.conj()).real - abs(first) ** 2, axis=0)
            step_m = np.divide(slope, bend, out=np.zeros_like(slope), where=bend > 0)
            lengths_m = lengths_m + np.clip(step_m, -self.lengths_m[1] / 2, self.lengths_m[1] / 2)
        return np.asarray(lengths_m)

    def strongest_length_m(self, sweeps: Complex) -> float:
        """Where these sweeps, along their last axis, have the most power."""
        return float(self.peak_lengths_m(sweeps.reshape(1, -1, len(self.offsets)))[0])

    def wrapped(self, lengths_m: Real) -> Real:
        return lengths_m % self.wrap_m if self.is_even else lengths_m

    def signed_m(self, first_m: Real, second_m: Real | float) -> Real:
        """How much longer the first length is, the short way round where the axis wraps."""
        half, longer_m = self.period_m / 2, first_m - second_m
        return np.asarray((longer_m + half) % self.period_m - half if self.is_even else longer_m)

    def apart_m(self, first_m: Real, second_m: Real | float) -> Real:
        return abs(self.signed_m(first_m, second_m))

    def from_longest_gap(self, lengths_m: Real) -> Real:
        """The lengths, unwrapped so that they begin where the longest stretch without any ends."""
        around_m = np.sort(lengths_m % self.period_m)
        first_m = around_m[np.diff(around_m, prepend=around_m[-1] - self.period_m).argmax()]
        return np.asarray(first_m + (lengths_m % self.period_m - first_m) % self.period_m)

    def smoothed(self, profile: Real, cell_m: float | None = None) -> Real:
        """A delay profile without its single paths: the running median, which keeps the sharp start of a tail."""
        samples = thresholds.DIFFUSE_CELLS * (cell_m or self.cell_m) / self.lengths_m[1]
        if samples >= len(profile):
            return np.full(len(profile), np.median(profile))
        return np.asarray(scipy.ndimage.median_filter(profile, int(samples) | 1, mode="wrap"))

    @cached_property
    def _kernel(self) -> Complex:
        return np.ascontiguousarray(self.phasors(self.lengths_m).conj().T)
