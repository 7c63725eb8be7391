"""Errors of the network's states. Where every stop takes the same states, they repeat, and do not average out."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.calibration import Calibration
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.term import MOST_ENTRIES, MOST_VALUES
from fahad_hil.numerics.arrays import Complex

DEEPEST_NULL = 0.03  # of the rms capture


class StateErrors(ElementTerm):
    """What leaks or is misjudged in each state adds to its captures, even to those that null the path."""

    cause, cure = Calibration.cause, Calibration.cure
    on_captures = True
    chance = 0.3

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        count = aperture.captures // aperture.stop_count
        is_plain = aperture.combiner.nnz <= aperture.captures  # its states are then the elements
        if is_plain or aperture.stop_count < 2 or count > min(MOST_VALUES, MOST_ENTRIES // aperture.captures):
            return None
        if (states := aperture.state_of_capture).max() >= count:
            return None
        levels = abs(aperture.combiner @ wave)
        levels = np.maximum(levels / np.sqrt(np.mean(levels**2)), DEEPEST_NULL)
        each = np.eye(count)[states] / levels[:, None]
        return np.hstack([each, 1j * each])[None]
