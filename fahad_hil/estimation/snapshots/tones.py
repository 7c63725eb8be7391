"""Corrects each direction for its own tone. Above the carrier, a source seems further from the normal."""

import numpy as np

from fahad_hil.estimation.model.charts import SPHERE
from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold, far_sources
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.numerics.arrays import Real


def frequency_ratios(observations: Observations, problem: Problem, fit: Fit) -> Real:
    """Each source's own frequency over the carrier's, from the columns that hold its power."""
    tones_hz = observations.tones_hz
    if tones_hz is None or observations.snapshots is None:
        return np.ones(len(fit))
    columns = observations.snapshots[problem.rows, : len(tones_hz)] * problem.weights[:, None]
    power = np.abs(fit.inverse_gram @ (fit.response.conj().T @ columns)) ** 2
    ratios: Real = 1 + power @ tones_hz / (power.sum(axis=1) + 1e-300) / observations.frequency_hz
    return ratios


def at_own_frequency(manifold: Manifold, sources: Real, ratios: Real) -> Real:
    """Sources fitted at the carrier's wavelength, as they are at their own."""
    if manifold.chart is SPHERE:
        # The turn whose phases best imitate those of a longer direction vector, which (u, v) is on a plane.
        tangents = SPHERE.tangents(sources[:, :2])
        weighted = tangents @ manifold.spread
        turns = np.linalg.solve(
            weighted @ tangents.swapaxes(1, 2), weighted @ manifold.directions(sources)[:, :, None]
        )
        corrected = manifold.moved(sources, turns[:, :, 0] * (1 / ratios[:, None] - 1))
    else:
        corrected = far_sources(sources[:, :2] / ratios[:, None])
    corrected[:, CURVATURE] = sources[:, CURVATURE] / ratios
    return corrected
