"""Errors of the network's states. Where every stop takes the same states, they repeat, and do not average out."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.calibration import Calibration
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.term import MOST_ENTRIES, MOST_VALUES
from fahad_hil.numerics.arrays import Complex, Mask

DEEPEST_NULL = 0.03  # of the rms capture
SAME_STATE = 0.9995  # the correlation of two captures' gains; they differ by under 2° rms


class StateErrors(ElementTerm):
    """What leaks or is misjudged in each state adds to its captures, even to those that null the path."""

    cause, cure = Calibration.cause, Calibration.cure
    on_captures = True
    chance = 0.3

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        count = min(aperture.captures // aperture.stop_count, MOST_VALUES, MOST_ENTRIES // aperture.captures)
        is_plain = aperture.combiner.nnz <= aperture.captures  # its states are then the elements
        if is_plain or aperture.element_count < 2 or aperture.stop_count < 2:
            return None
        if (in_state := _in_each_state(aperture, count)) is None:
            return None
        levels = abs(aperture.combiner @ wave)
        levels = np.maximum(levels / np.sqrt(np.mean(levels**2)), DEEPEST_NULL)
        each = in_state / levels[:, None]
        return np.hstack([each, 1j * each])[None]


def _in_each_state(aperture: Aperture, most: int) -> Mask | None:
    """Captures × states, unless there are more states than so many."""
    gains = aperture.combiner @ aperture.is_element
    gains = gains / (np.linalg.norm(gains, axis=1, keepdims=True) + 1e-300)
    left = gains.any(axis=1)
    states: list[Mask] = []
    while left.any() and len(states) < most:
        states.append(left & (abs(gains @ gains[left.argmax()].conj()) > SAME_STATE))
        left = left & ~states[-1]
    return None if left.any() else np.column_stack(states)
