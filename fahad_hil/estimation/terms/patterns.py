"""What measured patterns leave unknown: little among the measured directions, and all of it far from them."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.term import Incidence
from fahad_hil.numerics.arrays import Complex

LEAST_UNSEEN_RAD = (
    0.07  # 4°: what a coupling matrix leaves of dipoles' phases in NEC-2, far from where it was fitted
)


def unseen_variance(factors: Complex) -> float:
    """Of an element's phase, in rad², far from the directions at which it has these factors."""
    return max(float(np.mean(abs(factors - 1) ** 2)) / 2, LEAST_UNSEEN_RAD**2)


class PatternErrors(ElementTerm):
    cause = "patterns"
    cure = "calibrate an array at more angles around this direction, or use antennas with a wider beam"

    @classmethod
    def stated(cls, aperture: Aperture, path: Incidence) -> Complex | None:
        observations, patterns = aperture.observations, aperture.patterns
        if patterns is None or observations.patterns is None or (each := cls.each_element(aperture)) is None:
            return None
        variances = unseen_variance(observations.patterns) * patterns.unknown_share(
            aperture.as_seen(path.direction)
        )
        levels = np.sqrt(np.radians(observations.pattern_error_deg) ** 2 + variances)
        each = each * levels[aperture.attitude_of_position, None]
        return np.hstack([each, 1j * each])
