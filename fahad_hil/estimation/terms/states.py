"""Errors of the network's states. Where every stop takes the same states, they repeat, and do not average out."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.calibration import Calibration
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.term import MOST_ENTRIES, MOST_VALUES
from fahad_hil.numerics.arrays import Complex, Mask

DEEPEST_NULL = 0.03  # of the rms capture
ONE_ELEMENT = 0.7  # of a capture's power; two neighbours that couple at −8 dB leave more, and a pair has 0.5
SAME_STATE = 0.9995  # the correlation of two captures' gains; they differ by under 2° rms


class StateErrors(ElementTerm):
    """What leaks or is misjudged in each state adds to its captures, even to those that null the path."""

    cause, cure = Calibration.cause, Calibration.cure
    on_captures = True
    chance = 0.3

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        count = min(aperture.captures // aperture.stop_count, MOST_VALUES, MOST_ENTRIES // aperture.captures)
        if aperture.element_count < 2 or aperture.stop_count < 2 or _states_are_elements(aperture):
            return None
        if (in_state := _in_each_state(aperture, count)) is None:
            return None
        levels = abs(aperture.combiner @ wave)
        levels = np.maximum(levels / np.sqrt(np.mean(levels**2)), DEEPEST_NULL)
        each = in_state / levels[:, None]
        return np.hstack([each, 1j * each])[None]


def _states_are_elements(aperture: Aperture) -> bool:
    """The elements' own terms then stand for this one. Fitted side by side, both would grow and cancel each other."""
    powers = abs(aperture.combiner).power(2)
    return bool(np.all(powers.max(axis=1).toarray().ravel() >= ONE_ELEMENT * powers.sum(axis=1)))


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
