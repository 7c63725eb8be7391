"""The spherical wavefront, in any unit of length."""

from typing import NamedTuple

import numpy as np

from fahad_hil.numerics.arrays import Real

NEAREST = 1e-6  # of the squared range: a source may pass through an antenna while it is being fitted


class Wavefront(NamedTuple):
    """What L sources look like from P points. Each array is P × L."""

    lead: Real
    """How much shorter the path to each point is than that to the origin. For a plane wave it is r·d."""
    distance: Real
    """The length of the path, over the range."""
    by_curvature: Real
    """The derivative of `lead` by the curvature. By r·d it is 1 / `distance`."""
    stretch: Real
    """The derivative of `distance` by the curvature."""


def wavefront(points: Real, directions: Real, curvature: Real) -> Wavefront:
    """`directions` are L unit vectors from the origin, and `curvature` is 1 / range, or 0 for a plane wave."""
    plane, square = points @ directions.T, np.sum(points**2, axis=1, keepdims=True)
    distance = np.sqrt(np.maximum(1 - 2 * curvature * plane + curvature**2 * square, NEAREST))
    lead = (2 * plane - curvature * square) / (1 + distance)  # (1 − distance) / curvature, safe at 0
    stretch = (curvature * square - plane) / distance
    return Wavefront(lead, distance, -(square + lead * stretch) / (1 + distance), stretch)
