"""Wild captures: a stale buffer, a glitch, a dead element. Least squares would follow them."""

import numpy as np

from fahad_hil.estimation.arrays import Index, Real, row_energy
from fahad_hil.estimation.fitting import Fit
from fahad_hil.estimation.problem import Problem

MOST_WILD = 0.2  # of the captures; more than that is a fault of the bench, not of a few captures
LEAST_ERROR = 0.05  # of a typical capture's power; smaller errors are left to the error bars
FEWEST_SPARE = 10  # captures beyond the sources', without which any could be blamed


def capture_residuals(problem: Problem, fit: Fit) -> tuple[Real, Real]:
    """The measured and the unexplained energy of every capture, used or not, in the units of the data."""
    captures = problem.captures
    response = fit.manifold.steering(fit.sources)
    response = captures.manifold.combiner @ response
    used = problem.rows
    whitened = response[used] * problem.weights[:, None]
    signals = np.linalg.lstsq(whitened, captures.data[used] * problem.weights[:, None], rcond=1e-6)[0]
    return row_energy(captures.data), row_energy(captures.data - response @ signals)


def tame_captures(problem: Problem, fit: Fit) -> Index:
    """The captures that agree with the fit about as well as most do."""
    level, residual = capture_residuals(problem, fit)
    everyone = np.arange(len(level))
    if len(level) < 2 * len(fit) + FEWEST_SPARE:
        return everyone
    noise = problem.captures.noise
    weights = np.full(len(level), np.median(problem.weights) ** 2)
    if noise is not None and noise.any():
        weights = 1 / noise
    else:
        weights[problem.rows] = problem.weights**2
    level, residual = level * weights, residual * weights
    most = int(MOST_WILD * len(level))
    typical_level = np.sort(level)[: len(level) - most].mean()
    limit = max(np.median(residual) * (6 + 14 / max(problem.subspace.rank, 1)), LEAST_ERROR * typical_level)
    wild = np.argsort(-residual)[:most]
    wild = wild[residual[wild] > limit]
    above = np.maximum(residual - np.median(residual), 0.0)
    if above[wild].sum() < 0.3 * above.sum():  # they are only the tail of a misfit that all captures share
        return everyone
    return np.setdiff1d(everyone, wild, assume_unique=True)
