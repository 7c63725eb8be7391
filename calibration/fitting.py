"""Least squares for a calibration's captures: of complex amplitudes under a slow drift, or of magnitudes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse

from fahad_hil.numerics.arrays import Complex, Mask, Matrix, Real, energy
from fahad_hil.numerics.newton import minimise

_MOST_ROUNDS, _MOST_STEPS = 8, 20  # of leaving out outliers, and of the fit between them
_CONVERGED = 0.05  # of one capture's variance
_OUTLIER_MEDIANS = 6  # Gaussian noise exceeds this many median residuals once in 10¹⁰ captures
_LEAST_OUTLIER = 0.05  # of the rms level, so that captures without noise have no outliers
_QUIET_SHARE = 0.1  # of the usual noise; captures with everything off may have far less
_CAPTURES_FOR_QUARTIC_DRIFT = 200  # fewer determine only a quadratic
_STARTS, _PROJECTIONS = 8, 200


@dataclass(frozen=True)
class GainFit:
    """The result of a least-squares fit to the captures."""

    unknowns: Complex
    predicted: Complex  # for every capture, fitted or not
    variance: float  # of a complex capture about the model: noise and misfit together
    common: Complex  # the drift's factor on every capture
    kept: Mask  # the captures that are no outliers
    drift_deg: float = 0.0  # the span of the common phase over the run
    outliers: int = 0


class _Drifting(NamedTuple):
    """A step on the way to a `GainFit`."""

    unknowns: Complex
    log_drift: Complex
    predicted: Complex
    cost: float


def fit_amplitudes(design: Any, values: Complex, noise_power: Real, used: Mask) -> GainFit:
    """Solve values = drift(step) × (design @ unknowns) on the used captures, leaving out outliers.

    The drift's logarithm is a polynomial in time. A state table has too many unknowns for dense normal equations.
    """
    design = sparse.csr_array(design)
    captures, size = design.shape
    degree = 2 if captures < _CAPTURES_FOR_QUARTIC_DRIFT else 4
    drift_basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, captures), degree)[:, 1:]
    weight = used / np.sqrt(np.maximum(noise_power / (np.median(noise_power) + 1e-300), 1))
    kept, typical = used, used & (noise_power >= _QUIET_SHARE * np.quantile(noise_power[used], 0.75))

    def at(unknowns: Complex, log_drift: Complex) -> _Drifting:
        log_drift.real = np.clip(log_drift.real, -1, 1)  # noise alone must not run away
        predicted = np.exp(log_drift) * (design @ unknowns)
        return _Drifting(unknowns, log_drift, predicted, energy(weight * kept * (values - predicted)))

    def step(fit: _Drifting, damping: Any) -> _Drifting | None:
        drift = np.exp(fit.log_drift)
        jacobian = sparse.hstack([design, (fit.predicted / drift)[:, None] * drift_basis])
        change = solve_sparse(jacobian, (values - fit.predicted) / drift, weight * kept * abs(drift), damping)
        if energy(weight * kept * (jacobian @ change)) <= _CONVERGED * fit.cost / captures:
            return None
        turn = drift_basis @ change[size:]
        return at(fit.unknowns + change[:size], fit.log_drift + turn / max(1, abs(turn).max()))

    fit = at(solve_sparse(design, values, weight), np.zeros(captures, complex))
    for _ in range(_MOST_ROUNDS):
        fit = minimise(at(fit.unknowns, fit.log_drift), step, _MOST_STEPS)
        residual = abs(values - fit.predicted)
        before, kept = kept, inliers(residual, values, used, typical)
        if np.array_equal(kept, before):
            break
    variance = energy(residual[kept]) / max(int(kept.sum()) - size - degree, 1)
    drift_deg, outliers = float(np.degrees(np.ptp(fit.log_drift.imag))), int(used.sum() - kept.sum())
    return GainFit(
        fit.unknowns, fit.predicted, variance, np.exp(fit.log_drift), kept | ~used, drift_deg, outliers
    )


def inliers(residual: Real, values: Complex, used: Mask, typical: Mask) -> Mask:
    """The used captures that are no outliers, by the size of their residuals against the typical ones'."""
    level = np.sqrt(np.mean(abs(values) ** 2))
    limit = max(_OUTLIER_MEDIANS * np.median(residual[typical]), _LEAST_OUTLIER * level)
    return np.asarray(used & (residual <= limit))


def solve_sparse(matrix: Matrix, targets: Complex, weight: Real | Mask, damping: float = 0.0) -> Complex:
    """Weighted least squares for one column of targets, or for several at once."""
    weighted = sparse.diags_array(weight.astype(float)) @ matrix
    norms = np.sqrt(abs(weighted).power(2).sum(axis=0))
    scale = sparse.diags_array(1 / np.where(norms > 0, norms, np.inf))
    scaled, columns = sparse.csr_array(weighted @ scale), targets.shape[1:]
    adjoint = scaled.conj().T
    for_every_column = scipy.sparse.linalg.LinearOperator(
        np.multiply(scaled.shape, targets[0].size),
        lambda unknowns: (scaled @ unknowns.reshape(-1, *columns)).ravel(),
        lambda values: (adjoint @ values.reshape(-1, *columns)).ravel(),
        dtype=complex,
    )
    solved = scipy.sparse.linalg.lsmr(
        for_every_column, (targets.T * weight).T.ravel(), damping**0.5, 1e-7, 1e-7, maxiter=500
    )[0]
    return np.asarray(scale @ solved.reshape(-1, *columns), dtype=complex)


def fit_magnitudes(design: Complex, magnitudes: Real, used: Mask) -> GainFit:
    """Solve magnitudes = |design @ unknowns| by alternating projections, from several starts.

    One start is the spectral initialisation of phase retrieval. The others are random.
    """
    rows, wanted = design[used], magnitudes[used]
    size = design.shape[1]
    centred = rows - rows.mean(axis=0)
    weighted_covariance = centred.conj().T @ ((wanted**2 - np.mean(wanted**2))[:, None] * centred)
    starts = np.exp(2j * np.pi * np.random.default_rng(0).random((size, _STARTS)))
    starts[:, 0] = np.linalg.eigh(weighted_covariance)[1][:, -1]
    inverse = np.linalg.pinv(rows)
    for _ in range(_PROJECTIONS):
        starts = inverse @ (wanted[:, None] * np.exp(1j * np.angle(rows @ starts)))
    costs = np.sum((abs(rows @ starts) - wanted[:, None]) ** 2, axis=0)
    best = starts[:, costs.argmin()]
    variance = 2 * float(costs.min()) / max(len(rows) - 2 * size, 1)  # a magnitude shows half of the error
    predicted = abs(design @ best).astype(complex)
    return GainFit(best, predicted, variance, np.ones_like(predicted), np.ones_like(used))
