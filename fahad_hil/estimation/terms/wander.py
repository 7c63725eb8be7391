"""A phase that wanders during the scan, as a random walk. Its steady part looks like a turn of direction."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.term import Term
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex

MOST_MODES = 24  # the others hold under 3% of the walk


class Wander(Term):
    """`prior_std` is the rms change from the first capture to the last, in radians."""

    cause = "wander"
    cure = "let the instruments warm up, use a reference antenna, or scan faster"
    chance = 0.1
    on_captures = is_common = is_exponential = True

    @classmethod
    def candidates(cls, aperture: Aperture, wave: Complex) -> Complex:
        times = (np.arange(aperture.captures) + 0.5) / aperture.captures
        # These are the principal components of a random walk about its own mean.
        orders = np.pi * np.arange(1, min(MOST_MODES, aperture.captures - 1) + 1)
        return np.asarray(1j * np.sqrt(2) * np.cos(np.outer(times, orders)) / orders)[None]

    def finding(self, aperture: Aperture) -> Caveat:
        message = (
            f"The phase wanders by about {np.degrees(self.prior_std):.2g}° during the scan, and the error bars allow "
            f"for it. To reduce it, {self.cure}."
        )
        return Caveat(message, code="wander")
