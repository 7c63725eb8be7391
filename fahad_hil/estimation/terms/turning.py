"""An array that turns, or a source that moves, steadily during the scan. The direction is then that of half-way."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.term import Term
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex

LEAST_TURN_RAD = 1e-3  # of a good rail, from end to end
LARGE_TURN_DEG = 3.0  # coupling twists the wavefront of a near source as a turn of 1° does


class Turning(Term):
    """Its values are the change of the direction's unit vector, from the first stop to the last."""

    cause = "turning"
    cure = "hold the source and the array still, and check that the rail is straight"
    chance = 0.005
    is_exponential = True

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        if aperture.element_count < 2 or aperture.stop_count < 3:
            return None
        times = aperture.stop_of_position / aperture.stop_of_position.max() - 0.5
        return np.asarray(1j * times[:, None] * aperture.points)[None]

    def finding(self, aperture: Aperture) -> Caveat:
        turn_deg = np.degrees(np.linalg.norm(self.values))
        message = f"The direction changes by about {turn_deg:.2g}° during the scan. To stop it, {self.cure}."
        return Caveat(message, bool(turn_deg > LARGE_TURN_DEG), "moved")
