"""Coupling between the antennas. For one direction it is an error of each element's gain."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.numerics.arrays import Complex, Real


class Coupling(ElementTerm):
    cause = "coupling"
    cure = "calibrate with the source near the direction that you measure, or use antennas that couple less"

    @classmethod
    def stated(cls, aperture: Aperture) -> Complex | None:
        coupling_db = aperture.observations.coupling_db
        if coupling_db is None or aperture.element_count < 2:
            return None
        places = aperture.observations.positions_m[aperture.is_element.argmax(axis=0)]
        levels = np.sqrt(coupling_variances(places, coupling_db)) * aperture.is_element
        return np.hstack([levels, 1j * levels])


def coupling_variances(places: Real, coupling_db: float) -> Real:
    """Each element's phase variance from coupling of unknown phase, which falls as 1 / distance."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    distances[distances == 0] = np.inf
    if not np.isfinite(distances).any():
        return np.zeros(len(places))
    return np.asarray(10 ** (coupling_db / 10) / 2 * ((distances.min() / distances) ** 2).sum(axis=1))
