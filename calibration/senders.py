"""Modulated captures as one value for each sender, and whether several senders are mixed in them.

A calibration and the check both need to know. Senders that share a band look like one sender with echoes, and a table
made from them would fit its own captures perfectly.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy
from scipy import fft

from fahad_hil.alignment.aligned import Aligned
from fahad_hil.alignment.modulated.correlation import tapered_spectra
from fahad_hil.alignment.modulated.spectrogram import Spectrogram
from fahad_hil.alignment.reducers.bursts import BurstTable, ReducedBursts, mean_of_each_capture
from fahad_hil.alignment.reducers.continuous import ReducedContinuous
from fahad_hil.devices import OFF
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real, energy
from fahad_hil.recording.reader import Recording

#: The least `mixed` that shows a second sender. A sender of that share leaves 2° in the offsets.
MIXED = 0.05

_BINS = 32  # narrow enough that a room's echoes stay coherent in each
_LAG_BINS = 256
# The lags to try around the reducer's, in samples. A step is under 1° at the band's edge.
_LAG_STEPS = np.linspace(-1.5, 1.5, 601)
_CLEAR_SNR = 10.0  # a weaker sub-band cannot show whose it is
_SAME_SENDER = 0.05  # the most of a sub-band's power that its neighbour may leave unexplained, beyond noise
_NOISE_SPREAD = 0.15  # how far the elements' noise powers may differ, rms: 0.6 dB
_SIGMAS = 4.0
# A share of the rms ratio. A room changes a hopping sender's by less, and two senders differ by 1.4.
_BURSTS_APART = 0.4
_FEWEST_CLASHES = 3  # one or two may be collisions


@dataclass(frozen=True)
class Senders:
    """What is on the air, for each capture of a recording."""

    values: Complex  # captures × the senders that have a band of their own, the strongest first
    noise_power: Real
    is_usable: Mask  # the captures that hold a burst, or no interference
    mixed: float  # the share of other senders in the values: of the power, or of the bursts
    self_noise: Real  # the sum's power that the reference does not explain, on the scale of the values
    is_steady: bool  # whether one state should always give one value
    lag_samples: float  # of the sum against the reference

    @classmethod
    def of(cls, recording: Recording, aligned: Aligned) -> Self | None:
        """None for tones and sweeps."""
        reduced = aligned.reduced
        if isinstance(reduced, ReducedBursts):
            return cls._of_bursts(recording, aligned.steps, reduced)
        if not isinstance(reduced, ReducedContinuous):
            return None
        is_clean = reduced.capture_power > 0
        values = _by_sender(reduced, is_clean)
        explained, left = _powers(recording, aligned.steps, reduced.lag_samples)
        elements_on = np.count_nonzero(aligned.states != OFF, axis=1)
        mixed = _other_senders_share(
            explained[is_clean], left[is_clean], elements_on[is_clean], recording.bench.receiver.samples
        )
        lag = reduced.lag_samples
        if mixed <= MIXED and values.shape[1] == 1:
            further, centres = _further_lag(recording, aligned.steps, lag, is_clean)
            values, lag = values * np.exp(2j * np.pi * centres * further)[:, None], lag + further
        scale = energy(values[is_clean]) / (explained[is_clean].sum() + 1e-60)
        # Where senders overlap, a change of one's power changes its share of each value.
        swing = reduced.unsteadiness if mixed > MIXED else 0.0
        noise_power = reduced.noise_power + swing**2 * np.mean(abs(values[:, 0]) ** 2)
        return cls(values, noise_power, is_clean, mixed, scale * left, swing < MIXED, lag)

    @classmethod
    def _of_bursts(cls, recording: Recording, steps: Index, reduced: ReducedBursts) -> Self:
        table, (further, _) = reduced.bursts, _further_lag(recording, steps, reduced.lag_samples)
        centres = table.offset_hz / recording.bench.receiver.sample_rate_hz
        table = replace(table, ratio=table.ratio * np.exp(2j * np.pi * centres * further))
        values, noise_power = mean_of_each_capture(table, len(steps))
        has_burst = np.isin(np.arange(len(values)), table.capture)
        mixed = _clashing_share(table)
        if mixed > MIXED:  # a mean over senders could cancel, so each capture takes its best burst
            by_quality = np.lexsort((table.variance, table.capture))
            best = by_quality[np.unique(table.capture[by_quality], return_index=True)[1]]
            values, noise_power = np.zeros_like(values), np.full(len(values), table.variance.max(initial=0))
            values[has_burst, 0], noise_power[has_burst] = table.ratio[best], table.variance[best]
        is_steady = mixed <= MIXED and not _hops(table)
        lag = reduced.lag_samples + further
        return cls(values, noise_power, has_burst, mixed, np.zeros(len(values)), is_steady, lag)

    @property
    def runner_up(self) -> float:
        """The power of the second strongest column, over the first's."""
        powers = np.sum(abs(self.values[self.is_usable]) ** 2, axis=0)
        return float(powers[1] / powers[0]) if len(powers) > 1 else 0.0


def _by_sender(reduced: ReducedContinuous, is_clean: Mask) -> Complex:
    """Neighbouring sub-bands that follow the states alike, combined by their first principal component."""
    clean, noise = reduced.values[is_clean], float(reduced.noise_power[is_clean].sum())
    powers = np.sum(abs(clean) ** 2, axis=0)
    clear = np.flatnonzero(powers > _CLEAR_SNR * noise)
    groups = [np.arange(len(powers))]
    if len(clear):
        lower, upper = clear[:-1], clear[1:]
        overlap = abs(np.sum(clean[:, lower].conj() * clean[:, upper], axis=0)) ** 2
        unexplained = 1 - overlap / (powers[lower] * powers[upper])
        by_noise = 2 * noise * (1 / powers[lower] + 1 / powers[upper])
        groups = np.split(clear, 1 + np.flatnonzero(unexplained > _SAME_SENDER + by_noise))
    columns = []
    for group in sorted(groups, key=lambda group: -powers[group].sum()):
        weights = np.linalg.eigh(clean[:, group].conj().T @ clean[:, group])[1][:, -1]
        columns.append(reduced.values[:, group] @ weights)
    return np.column_stack(columns)


def _further_lag(
    recording: Recording, steps: Index, lag_samples: float, is_clean: Mask | slice = slice(None)
) -> tuple[float, Real]:
    """The lag that the reducer left, from those without interference, and each capture's centre in cycles a sample.

    It is a fraction of a sample, but it turns the phase of a sender that hops or sweeps by tens of degrees.
    """
    parts = []
    for block in recording.blocks(steps):
        spectra = tapered_spectra(block.conj() if recording.bench.receiver.inverted_spectrum else block)
        cycles = fft.fftfreq(spectra.shape[-1])
        cross = fft.fftshift(
            spectra[:, 0] * spectra[:, 1].conj() * np.exp(2j * np.pi * cycles * lag_samples), 1
        )
        starts = np.linspace(0, len(cycles), _LAG_BINS, endpoint=False).astype(int)
        parts.append(np.add.reduceat(cross, starts, axis=1))
    cross, cycles = np.concatenate(parts), (np.arange(_LAG_BINS) + 0.5) / _LAG_BINS - 0.5
    peak = np.sum(
        abs(cross[is_clean] @ np.exp(2j * np.pi * np.outer(cycles, _LAG_STEPS))) ** 2, axis=0
    ).argmax()
    power = abs(cross) ** 2 + 1e-60
    return float(_LAG_STEPS[peak]), power @ cycles / power.sum(axis=1)


def _powers(recording: Recording, steps: Index, lag_samples: float) -> tuple[Real, Real]:
    """Each capture's power in the sum: what the reference explains, bin by bin, and what it leaves."""
    receiver = recording.bench.receiver
    spectrogram = Spectrogram.for_samples(receiver.samples, _BINS, lag_samples, receiver.sample_rate_hz)
    explained, whole = [], []
    for block in recording.blocks(steps):
        total, reference = spectrogram.of(block)
        cross = np.mean(total * reference.conj(), axis=1).astype(complex)
        explained.append(np.mean(abs(cross) ** 2 / (np.mean(abs(reference) ** 2, axis=1) + 1e-30), axis=1))
        whole.append(np.mean(abs(total) ** 2, axis=(1, 2), dtype=float))
    return np.concatenate(explained), np.concatenate(whole) - np.concatenate(explained)


def _other_senders_share(explained: Real, left: Real, elements_on: Index, samples: int) -> float:
    """With one sender, what the reference leaves is noise: of the receiver, the elements and the reference itself.

    Another sender adds its own power, which changes with the state in a way that none of these does.
    """
    if not explained.any():
        return 0.0
    noises = np.column_stack([np.ones(len(left)), elements_on, explained / explained.mean()])
    expected = noises @ scipy.optimize.nnls(noises, left / explained.mean())[0]
    by_chance = expected * (_NOISE_SPREAD / np.sqrt(np.maximum(elements_on, 1)) + _SIGMAS / np.sqrt(samples))
    beyond = np.mean((left / explained.mean() - expected) ** 2 - by_chance**2)
    return float(np.sqrt(max(beyond, 0) / np.mean((elements_on / elements_on.mean()) ** 2)))


def _clashing_share(table: BurstTable) -> float:
    """The share of the bursts whose ratio is far from that of the burst before, within one capture."""
    second = 1 + np.flatnonzero(np.diff(table.capture) == 0)
    if len(second) == 0:
        return 0.0
    sizes = abs(table.ratio[second]) ** 2 + abs(table.ratio[second - 1]) ** 2
    noise = _SIGMAS**2 * (table.variance[second] + table.variance[second - 1])
    apart = abs(table.ratio[second] - table.ratio[second - 1]) ** 2
    usual = np.median(abs(table.ratio) ** 2)
    clashes = np.count_nonzero(apart > noise + _BURSTS_APART**2 * np.maximum(sizes / 2, usual))
    return clashes / np.count_nonzero(sizes > noise) if clashes >= _FEWEST_CLASHES else 0.0


def _hops(table: BurstTable) -> bool:
    """Whether the bursts' centres are further apart than a burst is wide."""
    if len(table.offset_hz) == 0:
        return False
    low_hz, high_hz = np.quantile(table.offset_hz, [0.1, 0.9])
    return bool(high_hz - low_hz > np.median(np.diff(table.band_hz)) / 2)
