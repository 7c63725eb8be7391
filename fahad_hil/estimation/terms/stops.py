"""Errors that all the captures of one stop share: a stage that lands off its mark, or a receiver that slips."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.term import GAIN_AND_PHASE, MOST_ENTRIES, MOST_VALUES, Term
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex, Mask


def _in_each_stop(aperture: Aperture, most: int) -> Mask | None:
    """Stops × captures. With very many stops, their errors are no different from noise."""
    if not 2 < aperture.stop_count <= most:
        return None
    return np.asarray(aperture.stop_of_capture == np.arange(aperture.stop_count)[:, None])


class StopPhases(Term):
    """A random phase at every stop."""

    cause = "stops"
    cure = (
        "let the stage settle for longer, check that it reaches its positions, and use a phase-stable cable"
    )
    on_captures = is_exponential = True

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        in_stop = _in_each_stop(aperture, min(MOST_VALUES, aperture.captures - 1))
        return None if in_stop is None else 1j * in_stop.T[None]

    def finding(self, aperture: Aperture) -> Caveat:
        message = (
            f"The phase scatters by {np.degrees(self.prior_std):.2g}° from stop to stop, and the error bars allow for "
            f"it. To reduce it, {self.cure}."
        )
        return Caveat(message, code="stop-scatter")


class OddStop(Term):
    """One stop whose phase or level is off by any amount, such as half a turn."""

    cause, cure = StopPhases.cause, StopPhases.cure
    on_captures = is_common = is_sudden = True

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex | None:
        in_stop = _in_each_stop(aperture, MOST_ENTRIES // aperture.captures)
        return None if in_stop is None else in_stop[:, :, None] * GAIN_AND_PHASE

    def finding(self, aperture: Aperture) -> Caveat:
        phase_deg, gain_db = self.change
        message = (
            f"The stop that begins at capture {self.shapes[:, 0].real.argmax()}, counting from 0, is off by "
            f"{phase_deg:z.0f}° and {gain_db:z.1f} dB. The fit allows for it. Check the reference and the stage."
        )
        return Caveat(message, code="odd-stop")
