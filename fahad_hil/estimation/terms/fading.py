"""A level that drifts during the scan, as that of a source that warms up. It turns a swept beam's peak."""

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.wander import Wander
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex

DB_PER_NEPER = 8.686


class Fading(Wander):
    """A random walk of the level. `prior_std` is its rms change from the first capture to the last, in nepers."""

    cause = "fading"
    cure = "let the source and the receiver warm up, and switch off automatic gain control"
    chance = 0.02
    is_common = False  # each source has its own

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex:
        return -1j * super().candidates(aperture, wave)

    def finding(self, aperture: Aperture) -> Caveat:
        message = (
            f"The level drifts by about {DB_PER_NEPER * self.prior_std:.2g} dB during the scan, and the error bars "
            f"allow for it. To reduce it, {self.cure}."
        )
        return Caveat(message, code="fading")
