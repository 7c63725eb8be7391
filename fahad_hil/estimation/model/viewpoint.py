"""Near sources as they are seen from another point than the mean of the positions."""

import numpy as np

from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.observations import Observations
from fahad_hil.numerics.arrays import Real

NEAR_M = 3.0  # the usual range in a lab, for a source whose range the data do not show


def viewpoint_of(observations: Observations, manifold: Manifold) -> Real:
    """The observations' `viewpoint_m` in the frame and the units of the manifold's points."""
    if observations.viewpoint_m is None:
        return np.zeros(3)
    mean_m = observations.positions_m.mean(axis=0)
    to_points = np.linalg.lstsq(observations.positions_m - mean_m, manifold.points, rcond=1e-6)[0]
    return np.asarray((observations.viewpoint_m - mean_m) @ to_points)


def seen_from(manifold: Manifold, viewpoint: Real, sources: Real) -> Real:
    """The same places, as rows (u, v, κ) from the viewpoint. Far sources stay as they are."""
    if not (manifold.near and viewpoint.any()):
        return sources
    towards = manifold.directions(sources) - sources[:, [CURVATURE]] * viewpoint
    distance = np.linalg.norm(towards, axis=1)  # over the range from the mean
    return np.column_stack(
        [manifold.chart.pairs(towards / distance[:, None]), sources[:, CURVATURE] / distance]
    )


def covariance_from(manifold: Manifold, viewpoint: Real, source: Real, covariance: Real) -> Real:
    """A source's covariance from the viewpoint, where an error of its curvature turns its direction too."""
    if not viewpoint.any():
        return covariance
    direction = manifold.directions(source)
    across = viewpoint - (viewpoint @ direction) * direction
    tangents = manifold.chart.tangents(source[None, :2])[0]
    by_curvature = -np.linalg.lstsq(tangents.T, across)[0][: manifold.axes]
    if not manifold.near:
        return covariance + np.outer(by_curvature, by_curvature) / (NEAR_M * manifold.wavenumber) ** 2
    jacobian = np.eye(len(covariance))
    jacobian[:-1, -1] = by_curvature
    return np.asarray(jacobian @ covariance @ jacobian.T)
