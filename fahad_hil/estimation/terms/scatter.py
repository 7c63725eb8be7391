"""Echoes from near the path's own direction that are too weak to fit.

They are no fault of the bench, but they bend the wavefront smoothly, as many faults do. They change its level as
much as its phase, and a fault must explain the data better than they can.
"""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.manifold import Manifold, phasor
from fahad_hil.estimation.terms.term import Term
from fahad_hil.numerics.arrays import Complex

SPACING_RAD = 1.6  # of rms phase; the first null lies at 1.8


class Scatter(Term):
    cause = "echoes"
    cure = "put absorber around the bench, scan a wider aperture, or sweep the frequency"

    @staticmethod
    def around(manifold: Manifold) -> Complex:
        """Positions × K: plane waves on a lattice of directions about the path, fading with their distance."""
        variances, axes = np.linalg.eigh(manifold.spread)
        along = manifold.points @ axes[:, -manifold.axes :] / np.sqrt(variances[-manifold.axes :])
        steps = np.arange(-3, 4) * SPACING_RAD
        offsets = np.stack(np.meshgrid(*[steps] * manifold.axes), axis=-1).reshape(-1, manifold.axes)
        weights = np.exp(-0.25 * np.sum(offsets**2, axis=1) / thresholds.NEIGHBOURHOOD_RAD**2)
        kept = np.linalg.norm(offsets, axis=1) < 3.2 * SPACING_RAD
        waves = phasor(along @ offsets[kept].T) * weights[kept] / np.sqrt(2 * np.sum(weights[kept] ** 2))
        return np.hstack([waves, 1j * waves])
