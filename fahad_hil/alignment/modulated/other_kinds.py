"""Finds senders of another kind than the one that a run is read as. They would otherwise be left out unnoticed."""

import numpy as np

from fahad_hil.alignment.modulated import correlation
from fahad_hil.alignment.modulated.burst_detection import occupied
from fahad_hil.alignment.modulated.spectrogram import CELLS_SHARING_NOISE, Spectrogram
from fahad_hil.alignment.tone_detection import detection_threshold
from fahad_hil.numerics.arrays import Complex, Mask, Real

_BINS = 64  # frames are then 32 samples apart, so short bursts show
_CHANCE_MARGIN = 2.0
_BANDS = 8  # a narrow burst stands out in one of so many
_FRAMES_IN_STRETCH = 8  # at most
_FEWEST_STRETCHES = 15  # in a capture, whose median then stands for its usual power
_SIGMAS = 6.0
_LEAST_RISE = 0.05  # of the reference's power; the weakest steady sender that can be found has 9%
_FEWEST_CAPTURES = 2


def steady_power(total: Complex, reference: Complex, floor: Real) -> float:
    """The power of what the two channels share between the bursts, which `floor` takes for noise.

    The cells are captures × frames × bins. The sender is taken to stand as far above the noise in both channels.
    """
    is_quiet = ~np.array([occupied(abs(each) ** 2 / floor) for each in reference])
    total, reference, frames = total * is_quiet, reference * is_quiet, is_quiet.sum(axis=1)
    energies = np.sum(abs(total) ** 2, axis=1, dtype=float) * np.sum(abs(reference) ** 2, axis=1, dtype=float)
    coherence = abs(np.sum(total * reference.conj(), axis=1)) ** 2 / (energies + 1e-60)
    measured = np.average(coherence, axis=0, weights=frames + 1e-9)
    by_chance = CELLS_SHARING_NOISE / (frames.mean(axis=0) + 1e-9)
    is_shared = measured > _CHANCE_MARGIN * detection_threshold(len(floor), len(total)) * by_chance
    return float(np.mean(np.sqrt(measured) * is_shared * floor))


def has_bursts_too(captures: Complex, sample_rate_hz: float) -> bool:
    """Whether something comes and goes on top of a steady signal, in these captures × 2 × samples.

    A burst shows in the reference, in a part of its band, or in what the reference does not explain of the sum. A
    chirp shows in the last two as well, but only a burst adds to the reference's whole power.
    """
    lag = correlation.channel_lag(captures)
    total, reference = Spectrogram.for_samples(captures.shape[-1], _BINS, lag, sample_rate_hz).of(captures)
    if reference.shape[1] < _FEWEST_STRETCHES:
        return False
    power = abs(reference) ** 2
    ratio = np.sum(total * reference.conj(), axis=1, keepdims=True) / (
        power.sum(axis=1, keepdims=True) + 1e-30
    )
    whole = _rises(power, 1)
    candidates = (whole, _rises(power, _BANDS), _rises(abs(total - ratio * reference) ** 2, 1))
    for is_loud in map(_stands_out, candidates):
        if np.count_nonzero(is_loud.any(axis=1)) >= _FEWEST_CAPTURES:
            by_chance = _SIGMAS * min(_deviation(whole).item(), _LEAST_RISE) / np.sqrt(is_loud.sum())
            if whole[is_loud].mean() > max(by_chance, _LEAST_RISE):
                return True
    return False


def _rises(power: Real, bands: int) -> Real:
    """Captures × stretches × bands: the logarithm of the power, over that which is usual in its capture."""
    captures, frames, _ = power.shape
    length = min(frames // _FEWEST_STRETCHES, _FRAMES_IN_STRETCH)
    stretches = frames // length
    cells = power[:, : stretches * length].reshape(captures, stretches, length, bands, -1)
    logs = np.log(cells.sum(axis=(2, 4), dtype=float) + 1e-60)
    return np.asarray(logs - np.median(logs, axis=1, keepdims=True))


def _deviation(rises: Real) -> Real:
    """Of each band, from the falls alone, to which bursts add nothing."""
    return np.asarray(-np.quantile(rises, 0.16, axis=(0, 1)))


def _stands_out(rises: Real) -> Mask:
    return np.asarray((rises > np.maximum(_SIGMAS * _deviation(rises), _LEAST_RISE)).any(axis=2))
