"""Errors of the elements' gains. They repeat at every stop, and their tilt looks like a turn of direction."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.term import GAIN_AND_PHASE, MOST_ENTRIES, MOST_VALUES, Term
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex, Index, Real

DEAD_DB = -10.0
SMOOTH_SHARES = np.array([0.1, 0.5, 0.9])[:, None, None]  # of what the data show of the errors
SMOOTH_VISIBLE = 2 / 15  # the share of a smooth error that a gain and a tilt leave


class ElementTerm(Term):
    cause = "elements"
    cure = "make a new table (`fahad-hil calibrate`), and put absorber on the floor and the ceiling"

    @classmethod
    def is_always_fitted(cls, aperture: Aperture) -> bool:
        return aperture.gains_are_free or aperture.moves_on_two_axes  # the motion then tells the direction

    @staticmethod
    def each_element(aperture: Aperture) -> Real | None:
        """Positions × elements, unless there is only one element, there are very many, or their gains are free."""
        count, positions = aperture.element_count, len(aperture.observations.positions_m)
        is_of_use = (
            1 < count <= min(MOST_VALUES, 5 * MOST_ENTRIES // positions) and not aperture.gains_are_free
        )
        return aperture.is_element if is_of_use else None

    @classmethod
    def patterns(cls, aperture: Aperture) -> Real | None:
        """Smoothnesses × positions × elements. The smoother the errors are, the more tilt they hide."""
        if (each := cls.each_element(aperture)) is None:
            return None
        places = aperture.points[each.argmax(axis=0)]
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        smooth = np.exp(-distances / (distances.max() + 1e-30)) / SMOOTH_VISIBLE
        covariances = (1 - SMOOTH_SHARES) * np.eye(len(places)) + SMOOTH_SHARES * smooth
        return np.asarray(each @ np.linalg.cholesky(covariances))

    def touched(self, aperture: Aperture) -> Index:
        """The elements that it changes, numbered from 1 as on the bench."""
        assert aperture.elements is not None
        return np.asarray(np.unique(aperture.elements[self.shapes[:, 0] != 0]) + 1)


class ElementPhases(ElementTerm):
    """A random phase for each element, as from a stale table."""

    chance = 0.2
    is_exponential = True

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        patterns = cls.patterns(aperture)
        return None if patterns is None else 1j * patterns


class ElementGains(ElementTerm):
    """A random complex gain for each element, as from coupling or from patterns that differ."""

    chance = 0.3

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        patterns = cls.patterns(aperture)
        return None if patterns is None else np.concatenate([patterns, 1j * patterns], axis=2)


class OddElement(ElementTerm):
    """One element that is off by any amount, or dead."""

    is_common = is_sudden = True

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        each = cls.each_element(aperture)
        return None if each is None or aperture.element_count < 4 else each.T[:, :, None] * GAIN_AND_PHASE

    def finding(self, aperture: Aperture) -> Caveat:
        (phase_deg, gain_db), (number,) = self.change, self.touched(aperture)
        state = "seems dead" if gain_db < DEAD_DB else f"is off by {phase_deg:z.0f}° and {gain_db:z.1f} dB"
        message = f"Element {number} {state}. The fit allows for it. Check its cable, and calibrate again."
        return Caveat(message, code="odd-element")


class ElementBank(ElementTerm):
    """All the elements from one onwards are off together, as those behind one chip or one cable are."""

    chance = 0.05
    is_common = is_sudden = True

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        each = cls.each_element(aperture)
        if each is None or aperture.element_count < 4:
            return None
        return np.asarray((1 - each.cumsum(axis=1)).T[1:-2, :, None] * GAIN_AND_PHASE)

    def finding(self, aperture: Aperture) -> Caveat:
        (phase_deg, gain_db), numbers = self.change, self.touched(aperture)
        message = (
            f"Elements {numbers[0]} to {numbers[-1]} are off by {phase_deg:z.0f}° and {gain_db:z.1f} dB against the "
            "others. The fit allows for it. Check their common cable, and calibrate again."
        )
        return Caveat(message, code="element-bank")
