"""Each element's response over a sweep, where its states are known, and the direct path's part of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft

from fahad_hil.calibration.swept.delays import FrequencyAxis
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real, energy, row_energy

_VALUES_AT_ONCE = 2**21
_RIDGE = 1e-9  # of the mean, so that a capture that is left out cannot make a system singular
_NEAREST_REFLECTION_S = 0.5e-9  # what follows the direct path by less, 15 cm, is taken for the element's own
_POINTS_PER_TERM = 4
_SIGNIFICANT = 4.0  # in log-likelihood, over the logarithm of the terms tried; noise passes in about 2%
_MOST_ECHOES = 4  # of an element; the cosine transform takes what they leave
_NEIGHBOURS = 7  # a path spreads over about so many terms of a transform


@dataclass(frozen=True)
class Design:
    """What each capture multiplies each element's response by: its state's gain, times the source's field."""

    gains: Complex  # elements × (states + 1) × frequencies
    states: NDArray[np.int16]
    fields: Complex  # stops × elements × frequencies
    stop_of: Index

    def at(self, points: slice) -> Complex:
        """Frequencies × captures × elements."""
        gains = self.gains[np.arange(len(self.gains)), self.states, points]
        return np.asarray((gains * self.fields[self.stop_of, :, points]).transpose(2, 0, 1))

    @property
    def blocks(self) -> list[slice]:
        """Ranges of frequencies that are small enough to hold at once."""
        size = max(_VALUES_AT_ONCE // self.states.size, 1)
        return [slice(start, start + size) for start in range(0, self.gains.shape[2], size)]

    def captured(self, responses: Complex) -> Complex:
        """Captures × frequencies, for responses of elements × frequencies."""
        parts = [self.at(block) @ responses.T[block, :, None] for block in self.blocks]
        return np.concatenate(parts)[:, :, 0].T


@dataclass(frozen=True)
class RawResponses:
    """The least-squares fit at each frequency. It holds the reflections that did not average away."""

    values: Complex  # elements × frequencies
    errors: Complex  # groups × elements × frequencies; the sum of their squares is the variance of `values`
    residual: Complex  # captures × frequencies
    variance: float  # of a capture at one frequency

    @classmethod
    def fit(cls, design: Design, sweeps: Complex, used: Mask, group_of: Index) -> Self:
        """The captures of one group may share their errors, as those of one stop share its reflections."""
        elements, points = len(design.gains), sweeps.shape[1]
        members = np.equal.outer(np.unique(group_of[used]), group_of)
        values, residual = np.empty((elements, points), complex), np.empty_like(sweeps)
        errors = np.empty((len(members), elements, points), complex)
        for block in design.blocks:
            matrix = design.at(block)
            adjoint = matrix.conj().transpose(0, 2, 1) * used
            normal = adjoint @ matrix
            inverse = np.linalg.solve(normal + _RIDGE * abs(normal).mean() * np.eye(elements), adjoint)
            solved = inverse @ sweeps.T[block, :, None]
            miss = sweeps.T[block] - (matrix @ solved)[:, :, 0]
            values[:, block], residual[:, block] = solved[:, :, 0].T, miss.T
            errors[:, :, block] = ((inverse * miss[:, None]) @ members.T).T
        spare = max(int(used.sum()) - elements, 1)
        errors *= np.sqrt(used.sum() / spare)
        return cls(values, errors, residual, energy(residual[used]) / (spare * points))


@dataclass(frozen=True)
class Responses:
    """Each element's response to the direct path."""

    levels: Complex  # the mean over the band, less the delay
    shapes: Complex  # elements × frequencies: the response over its level
    delays_s: Real  # they are part of the shapes

    @classmethod
    def of(cls, axis: FrequencyAxis, raw: RawResponses, *, with_ripple: bool) -> Self:
        """Keep the strongest delay and what lies close to it.

        `with_ripple` also keeps other delays that stand out of the errors, such as an echo in a cable.
        """
        taper = axis.taper()
        delays_s = element_delays_s(axis, raw.values)
        turns = axis.delayed(delays_s)
        flat, errors = raw.values / turns, raw.errors / turns

        basis = axis.polynomials(own_order(axis), taper)
        terms = flat @ (basis * taper).T
        variance = np.sum(abs(errors @ (basis * taper).T) ** 2, axis=0)
        terms[:, 2:] *= _stands_out(terms, variance)[:, 2:]
        kept = terms @ basis
        if with_ripple:
            kept += _echoes(axis, flat - kept, errors)
            kept += _ripple(flat - kept, errors)
        levels = kept @ taper
        return cls(levels, kept * turns / levels[:, None], delays_s)

    @property
    def values(self) -> Complex:
        return np.asarray(self.levels[:, None] * self.shapes)


def element_delays_s(axis: FrequencyAxis, responses: Complex) -> Real:
    """The strongest delay of each element, within half a wrap of the strongest element's."""
    delays_s = axis.peak_delays_s(responses * axis.taper())
    return axis.wrapped(delays_s, delays_s[row_energy(responses).argmax()] - axis.wrap_s / 2)


def own_order(axis: FrequencyAxis) -> int:
    """The order of the polynomial that holds what lies close to an element's delay."""
    return 1 + min(int(np.pi * axis.span_hz * _NEAREST_REFLECTION_S), axis.points // _POINTS_PER_TERM)


def _echoes(axis: FrequencyAxis, rest: Complex, errors: Complex) -> Complex:
    """The sum of the single delays that stand out of their errors. One takes many terms of a cosine transform."""
    variance = _no_dips(np.array([axis.profiles(own).sum(axis=0) for own in errors.swapaxes(0, 1)]))
    echoes = np.zeros_like(rest)
    for _ in range(_MOST_ECHOES):
        clear = axis.profiles(rest - echoes) > significance(axis.points) * variance
        turns = axis.delayed(axis.peak_delays_s(rest - echoes, clear))
        echoes += (clear.any(axis=1) * np.mean((rest - echoes) / turns, axis=1))[:, None] * turns
    return echoes


def _ripple(rest: Complex, errors: Complex) -> Complex:
    """The terms of the cosine transform that stand out of their errors."""
    terms = fft.dct(rest, norm="ortho")
    variance = np.sum(abs(fft.dct(errors, norm="ortho")) ** 2, axis=0)
    return np.asarray(fft.idct(terms * _stands_out(terms, _no_dips(variance)), norm="ortho"))


def _stands_out(terms: Complex, variance: Real) -> Mask:
    return np.asarray(abs(terms) ** 2 > significance(terms.shape[1]) * variance)


def significance(tried: int) -> float:
    """The power, over its variance, from which one of so many terms stands out."""
    return float(np.log(tried)) + _SIGNIFICANT


def _no_dips(variance: Real) -> Real:
    """A variance from few groups is low here and there by chance."""
    return np.asarray(np.maximum(variance, scipy.ndimage.uniform_filter1d(variance, _NEIGHBOURS)))
