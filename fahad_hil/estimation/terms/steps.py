"""A step of phase or gain during the scan. Left out, it turns the direction and makes false echoes."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.term import GAIN_AND_PHASE, MOST_ENTRIES, Term
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex

FEWEST_PLACES = 16


class PhaseStep(Term):
    cause = "phase_steps"
    cure = "check the reference and its cable, and that the receiver does not retune or change its gain"
    on_captures = is_common = is_sudden = True

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex:
        captures = np.arange(aperture.captures)
        most = max(MOST_ENTRIES // len(captures), FEWEST_PLACES)
        starts = captures[1:]
        if len(starts) > most:
            starts = (
                np.flatnonzero(np.diff(aperture.stop_of_capture)) + 1 if aperture.stop_count > 1 else starts
            )
            starts = starts[:: -(-len(starts) // most)]
        return np.asarray((captures >= starts[:, None])[:, :, None] * GAIN_AND_PHASE)

    def finding(self, aperture: Aperture) -> Caveat:
        phase_deg, gain_db = self.change
        message = (
            f"The phase jumps by {phase_deg:z.0f}° and the level by {gain_db:z.1f} dB at capture "
            f"{self.shapes[:, 0].real.argmax()}, counting from 0. The fit allows for it. To remove it, {self.cure}."
        )
        return Caveat(message, code="phase-step")
