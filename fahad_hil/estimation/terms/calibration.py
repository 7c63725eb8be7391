"""What the calibration leaves unknown of each element's phase."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.numerics.arrays import Complex


class Calibration(ElementTerm):
    cause = "calibration"
    cure = "calibrate in full, with a stronger source"

    @classmethod
    def stated(cls, aperture: Aperture) -> Complex | None:
        std_rad = np.radians(aperture.observations.element_phase_std_deg)
        return 1j * std_rad * aperture.is_element if std_rad and aperture.element_count > 1 else None
