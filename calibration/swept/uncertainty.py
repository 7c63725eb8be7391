"""How well a swept calibration knows the delays, and what it leaves unexplained over the band."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fahad_hil.calibration.swept.delays import FrequencyAxis
from fahad_hil.calibration.swept.elements import RawResponses, Responses
from fahad_hil.numerics.arrays import Complex, Mask, Real, energy

_MISFIT_ORDER = 3  # of the polynomials that look for a misfit over the band
_MISFIT_SIGMAS = 3.0
_WEAKEST_DIRECTION = 0.2  # of the strongest; a weaker one adds more noise than misfit
_USUAL_REFLECTION = 0.2  # in amplitude: walls of 0.25, at paths half as long again, from floor and ceiling
_USUAL_EXCESS_S = 8e-9  # by which such a reflection follows the direct path: 2.4 m


@dataclass(frozen=True)
class ResponseErrors:
    """Standard deviations of the elements' responses."""

    element_delay_s: float
    common_delay_s: float
    offset_rad: float = 0.0  # what reflections add, unseen by the fit of the gated captures

    @classmethod
    def from_scatter(cls, axis: FrequencyAxis, raw: RawResponses, direct: Responses) -> Self:
        """From how much each group of captures pulls on the delays."""
        lever = axis.taper() * 2 * np.pi * axis.offsets_hz
        flat = raw.errors / (axis.delayed(direct.delays_s) * direct.levels[:, None])
        # The phase of a reflection's pull is chance, so both of its parts count, and half of each.
        pulls_s = flat @ lever / (lever @ (2 * np.pi * axis.offsets_hz)) / np.sqrt(2)
        common_s, own_s = _common_and_own(pulls_s, direct)
        return cls(float(np.linalg.norm(own_s)), float(np.linalg.norm(common_s)))

    def with_steady_reflections(self, axis: FrequencyAxis, raw: RawResponses, direct: Responses) -> Self:
        """Add what reflections leave where no motion averages them.

        A gate with no taper lets more of them through, so its difference measures those that the sweep resolves.
        Those that it cannot resolve are taken at a usual strength.
        """
        flat = raw.values / (axis.delayed(direct.delays_s) * direct.levels[:, None])
        omega = 2 * np.pi * axis.offsets_hz
        plain_and_tapered = np.array([np.full(axis.points, 1 / axis.points), axis.taper()])
        levers = plain_and_tapered * omega / (plain_and_tapered @ omega**2)[:, None]
        by_level = _common_and_own(np.diff(plain_and_tapered @ flat.T, axis=0), direct)
        by_delay = _common_and_own(np.diff(levers @ flat.T, axis=0), direct)
        unresolved = _USUAL_REFLECTION / np.sqrt(2) / (1 + (axis.span_hz * _USUAL_EXCESS_S) ** 2)
        unresolved_s = unresolved * _USUAL_EXCESS_S
        return type(self)(
            float(np.sqrt(self.element_delay_s**2 + energy(by_delay[1]) / 2 + unresolved_s**2)),
            float(np.sqrt(self.common_delay_s**2 + energy(by_delay[0]) / 2 + unresolved_s**2)),
            float(np.sqrt(energy(by_level[1]) / 2 + (len(flat) > 1) * unresolved**2)),
        )


def _common_and_own(errors: Complex, direct: Responses) -> tuple[Complex, Complex]:
    """For each row, the elements' mean, and their rms about it. Weak elements count for less."""
    shares: Real = abs(direct.levels) ** 2 / energy(direct.levels)
    common = errors @ shares
    own = abs(errors - common[:, None]) ** 2 @ shares
    return common, np.sqrt(own * len(shares) / max(len(shares) - 1, 1))


def misfit_over_band(axis: FrequencyAxis, sweeps: Complex, raw: RawResponses, used: Mask) -> float:
    """The error of the states that changes smoothly over the band, as a share of amplitude.

    A gate averages it away, so the gated captures do not show it. It is 0 unless it stands out of the noise.
    """
    residual, fitted = raw.residual[used], (sweeps - raw.residual)[used]
    order = min(_MISFIT_ORDER, axis.points - 1)
    basis = axis.polynomials(order, np.full(axis.points, 1 / axis.points))[1:]
    # An element's error has that element's curve, so each curve is tried. They span few dimensions if alike.
    curves = (raw.values[:, None] * basis).reshape(-1, axis.points)
    sizes, directions = np.linalg.svd(curves, full_matrices=False)[1:]
    directions = directions[sizes > _WEAKEST_DIRECTION * sizes[0]]
    captures, terms = len(residual), len(directions)
    if 2 * terms > axis.points:  # too few are left to measure the noise
        return 0.0
    spare = max(captures - len(raw.values), 1)
    inside = energy(residual @ directions.conj().T)
    noise = (energy(residual) - inside) / (axis.points - terms) * terms
    if inside < noise * (1 + _MISFIT_SIGMAS / np.sqrt(spare * terms)):
        return 0.0
    return float(np.sqrt((inside - noise) * captures / spare / energy(fitted)))
