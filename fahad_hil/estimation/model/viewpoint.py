"""Near sources as they are seen from another point than the mean of the positions."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.observations import Observations
from fahad_hil.numerics.arrays import Real

NEAREST_USUAL_M = 2.0  # in a lab; the curvature of this range is one standard deviation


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


def from_viewpoint(
    manifold: Manifold, viewpoint: Real, source: Real, covariance: Real
) -> tuple[Real, Real, Real]:
    """A source from the viewpoint, the Jacobian of that, and the covariance that an unknown range adds.

    An error of the curvature turns the direction. Where the data hardly show it, the nearest usual range bounds it.
    """
    prior = (NEAREST_USUAL_M * manifold.wavenumber) ** -2
    pull = covariance[:, -1] / (covariance[-1, -1] + prior) * (not manifold.near)
    source = manifold.moved(source[None], -pull[None] * source[CURVATURE])
    source = seen_from(replace(manifold, near=True), viewpoint, source)[0]
    direction, tangents = manifold.directions(source), manifold.chart.tangents(source[None, :2])[0]
    across = viewpoint - (viewpoint @ direction) * direction
    turn = np.eye(len(covariance))
    turn[:-1, -1] = -np.linalg.lstsq(tangents.T, across)[0][: manifold.axes]
    by_prior = turn @ pull
    return source, turn - np.outer(by_prior, turn[-1]), np.outer(by_prior, by_prior) * prior
