"""Every state's gain over a sweep, from captures at one place. The room is the same in every state, and drops out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fahad_hil.bench.gains import NetworkGains
from fahad_hil.calibration.curves import common_curve
from fahad_hil.calibration.fitting import solve_sparse
from fahad_hil.calibration.solvers import best_factors, state_design
from fahad_hil.calibration.swept.delays import FrequencyAxis
from fahad_hil.numerics.arrays import Complex, Mask, Real, row_energy
from fahad_hil.numerics.shrinkage import shrinkage_weight

_HIGHEST_ORDER = 8  # of a state's polynomial; it follows about three periods of ripple
_POINTS_PER_TERM = 4
_ALIGNING_ROUNDS = 3
_SIGMAS = 2.0  # noise passes for a shape in about 3% of the terms
_TINY = 1e-12  # of the greatest weight, so that a notch leaves the polynomials defined


@dataclass(frozen=True)
class StateCurves:
    """Each state's gain over the sweep, but for a curve that the element's states share."""

    levels: Complex  # elements × (states + 1), the last for off: the mean over the band, less the delay
    shapes: Complex  # elements × (states + 1) × frequencies: the gain over its level
    delays_s: Real  # as `levels`; they are part of the shapes

    @property
    def gains(self) -> Complex:
        return np.asarray(self.levels[:, :, None] * self.shapes)

    @property
    def mean_shapes(self) -> Complex:
        """Elements × frequencies."""
        return np.asarray(self.shapes[:, :-1].mean(axis=1))

    def levels_of(self, states: NDArray[np.int16]) -> Complex:
        """Captures × elements."""
        return np.asarray(self.levels[np.arange(len(self.levels)), states])

    def with_leaks_of(self, gains: NetworkGains) -> "StateCurves":
        """Add leaks like those of `gains`, to states that were measured above them. They follow the element's curve."""
        leaks = gains.off * best_factors(self.levels[:, :-1], gains.on - gains.off[:, None])
        levels = self.levels + leaks[:, None]
        leak_share = np.divide(leaks[:, None], levels, out=np.zeros_like(levels), where=levels != 0)
        return StateCurves(levels, self.shapes + leak_share[:, :, None] * (1 - self.shapes), self.delays_s)


def solve_each_frequency(
    states: NDArray[np.int16], sweeps: Complex, used: Mask, shape: tuple[int, int]
) -> tuple[Complex, Complex, Complex]:
    """What each state adds to its element's leak, the sum of all leaks, and what that leaves of every capture.

    `shape` is elements × states.
    """
    design = state_design(states, shape)
    unknowns = solve_sparse(design, sweeps, used)
    return unknowns[:-1].reshape(*shape, -1), unknowns[-1], sweeps - design @ unknowns


def smooth_states(axis: FrequencyAxis, measured: Complex) -> StateCurves:
    """Fit a delay and a polynomial to each state of `measured`: elements × states × frequencies.

    What noise could explain of them is left out. Each element's levels get unit rms size, and off gets 0.
    """
    delays_s, fields = map(np.array, zip(*(_aligned(axis, states) for states in measured), strict=True))
    weights = abs(fields) ** 2 + _TINY * abs(fields).max() ** 2
    energies = weights.sum(axis=1, keepdims=True)
    weights /= energies
    order = min(_HIGHEST_ORDER, axis.points // _POINTS_PER_TERM)
    bases = np.array([axis.polynomials(order, weight) for weight in weights])

    def fitted(delays_s: Real) -> tuple[Complex, Real]:
        """The polynomials' coefficients, and the variance of either part of one over the level."""
        flat = measured / axis.delayed(delays_s)
        terms = (flat * (fields.conj() / energies)[:, None]) @ bases.transpose(0, 2, 1)
        noise = row_energy(flat - terms @ bases * fields[:, None]).mean(axis=1) / (axis.points - order - 1)
        power = np.mean(abs(terms[:, :, 0]) ** 2, axis=1) * energies[:, 0]
        return terms, np.maximum(noise / (2 * power), _TINY)

    variance = fitted(delays_s)[1]
    omega = 2 * np.pi * axis.offsets_hz
    delays_s = _shrunk(delays_s, variance / (weights @ omega**2 - (weights @ omega) ** 2))
    terms = fitted(delays_s)[0]
    levels = terms[:, :, 0]
    shapes = np.ones(measured.shape, dtype=complex)
    for term, polynomial in zip(terms.transpose(2, 0, 1)[1:], bases.transpose(1, 0, 2)[1:], strict=True):
        share = term / levels
        kept = _shrunk(share.real, variance) + 1j * _shrunk(share.imag, variance)
        shapes += kept[:, :, None] * polynomial[:, None]

    last = ((0, 0), (0, 1))
    return StateCurves(
        np.pad(levels / np.sqrt(np.mean(abs(levels) ** 2, axis=1, keepdims=True)), last),
        np.pad(shapes * axis.delayed(delays_s), (*last, (0, 0)), constant_values=1),
        np.pad(delays_s, last),
    )


def _aligned(axis: FrequencyAxis, states: Complex) -> tuple[Real, Complex]:
    """Each state's delay against the mean of one element's, and the curve that they then share."""
    field = common_curve(states)
    for _ in range(_ALIGNING_ROUNDS):
        delays_s = axis.peak_delays_s(states * field.conj())
        delays_s -= delays_s.mean()
        field = common_curve(states / axis.delayed(delays_s))
    return delays_s, field


def _shrunk(values: Real, variance: Real) -> Real:
    """Shrink elements × states: first what all elements share, since their shifters are alike, then the rest.

    `variance` is the noise of each element's values.
    """
    by_chance = 1 + _SIGMAS * np.sqrt(2 / values.shape[1])  # the scatter of a mean square
    shared_variance = 1 / np.sum(1 / variance)
    shared = shared_variance * (1 / variance) @ values
    shared *= shrinkage_weight(float(np.mean(shared**2)), by_chance * shared_variance)
    own = values - shared
    return np.asarray(shared + own * shrinkage_weight(np.mean(own**2, axis=1), by_chance * variance)[:, None])
