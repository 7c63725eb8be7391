"""Tells tones, continuous signals and bursts apart, from a few captures of the sum and the reference."""

import numpy as np
from scipy import fft

from fahad_hil.alignment.modulated import correlation
from fahad_hil.alignment.tone_detection import detection_threshold
from fahad_hil.bench.measurement import Signal
from fahad_hil.numerics.arrays import Complex, Mask

_STRETCH_SAMPLES = 128  # the power of so many samples is known to 9%
_LOUD = 1.6  # times the median power, which is six standard deviations
_FEWEST_EDGES = 4  # of bursts; a source that is switched on or off has one
_QUIET_COHERENCE = 0.02  # of that in the loud stretches; tones that beat keep more in their troughs
_WIDE_SHARE = 0.03  # of the tones' power; their phase noise is less
_WIDE_SHARE_IF_LISTED = 1.0  # a user who lists tones means them, unless something else is stronger

BURSTS_WITHOUT_KEY = (
    'The signal comes in bursts, and is silent in between. Set measurement.signal = "bursts". '
    "The captures of this run need not be taken again: estimate them with --signal bursts."
)


def kind_of(captures: Complex, *, tones_are_listed: bool) -> Signal:
    """The kind of signal in these captures × 2 × samples. With no signal at all, it is "tones"."""
    captures = captures[..., : correlation.MOST_SAMPLES]
    if _comes_in_bursts(captures):
        return "bursts"
    least = _WIDE_SHARE_IF_LISTED if tones_are_listed else _WIDE_SHARE
    return "continuous" if has_wide_signal(captures, least, pure=not tones_are_listed) else "tones"


def has_wide_signal(captures: Complex, least_share: float = _WIDE_SHARE, *, pure: bool = False) -> bool:
    """Whether the channels share more than lines, by this share of the lines' power. `pure` lines are tones alone."""
    spectra = correlation.tapered_spectra(captures, 1)
    cross, is_line = spectra[:, 0] * spectra[:, 1].conj(), correlation.lines_in(spectra, pure=pure)
    wide = cross * ~is_line
    levels = correlation.correlation_levels(wide)
    if not correlation.is_significant(levels, len(captures)):
        return False
    lag = int(correlation.lags_of(cross.shape[1])[levels.argmax()])
    in_wide, in_lines = abs(fft.ifft(wide, norm="forward")[:, lag]), np.sum(abs(cross) * is_line, axis=1)
    # The median passes over a tone that is there in only a few captures.
    return bool(np.median(in_wide - least_share * in_lines) > 0)


def _comes_in_bursts(captures: Complex) -> bool:
    """Whether the reference is loud now and then, and the channels share a signal only at those times."""
    stretches = captures.shape[-1] // _STRETCH_SAMPLES
    captures = captures[..., : stretches * _STRETCH_SAMPLES]
    captures = captures - captures.mean(axis=-1, keepdims=True)
    power = np.mean(abs(captures[:, 1].reshape(len(captures), stretches, -1)) ** 2, axis=2)
    is_loud = power > _LOUD * np.median(power)
    if np.count_nonzero(np.diff(is_loud.ravel())) < _FEWEST_EDGES:
        return False
    in_a_row = np.pad(is_loud, ((0, 0), (1, 1)), mode="edge")
    # A burst's ends lie in the stretches beside it.
    is_quiet = ~(in_a_row[:, :-2] | is_loud | in_a_row[:, 2:])
    loud, quiet = _coherence(captures, is_loud), _coherence(captures, is_quiet)
    return bool(is_quiet.any() and quiet < _QUIET_COHERENCE * loud)


def _coherence(captures: Complex, chosen: Mask) -> float:
    """The squared correlation coefficient of the channels in the chosen stretches, at the best lag, beyond chance."""
    rows = chosen.any(axis=1)
    if not rows.any():
        return 0.0
    gated = captures[rows] * np.repeat(chosen[rows], _STRETCH_SAMPLES, axis=1)[:, None]
    spectra = fft.fft(gated)
    lags = correlation.lags_of(gated.shape[-1]).astype(int)
    products = abs(fft.ifft(spectra[:, 0] * spectra[:, 1].conj())[:, lags]) ** 2
    energies = np.sum(abs(gated) ** 2, axis=2, dtype=float).prod(axis=1, keepdims=True) + 1e-60
    samples = _STRETCH_SAMPLES * chosen[rows].sum(axis=1)
    by_chance = detection_threshold(len(lags), len(gated)) * len(gated) / samples.sum()
    return max(float(np.average(products / energies, axis=0, weights=samples).max() - by_chance), 0.0)
