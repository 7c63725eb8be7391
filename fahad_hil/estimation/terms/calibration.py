"""What the calibration leaves unknown of each element's gain. Without one, that is everything."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.term import Incidence
from fahad_hil.numerics.arrays import Complex

FREE = 3.0  # in radians and nepers: so wide a prior says nothing


class Calibration(ElementTerm):
    cause = "calibration"
    cure = "give the calibration a stronger source, and let it measure every state"
    is_exponential = True

    @classmethod
    def stated(cls, aperture: Aperture, path: Incidence) -> Complex | None:
        if aperture.gains_are_free:
            return np.asarray(FREE * np.hstack([aperture.is_element, 1j * aperture.is_element]))
        std_rad = np.radians(aperture.observations.element_phase_std_deg)
        return 1j * std_rad * aperture.is_element if std_rad and aperture.element_count > 1 else None
