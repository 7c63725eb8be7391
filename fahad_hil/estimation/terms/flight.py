"""Places that are only as good as a controller's reports: those of captures in motion, and coarse angles."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.terms.term import Incidence, Term
from fahad_hil.numerics.arrays import Complex, Real


def _of_shifts(shifts_m: Real | None, aperture: Aperture, path: Incidence) -> Complex | None:
    """A near source is seen in another direction from each position, so even a shift of them all turns it."""
    if shifts_m is None:
        return None
    towards = path.direction - path.curvature * aperture.points
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    return np.asarray(1j * aperture.wavenumber * np.einsum("pa,pak->pk", towards, shifts_m))


class Lag(Term):
    """The samples are earlier or later than the reports say.

    That shears a scan that goes both ways, which shows it. Each pass also has a small lag and a speed of its own.
    The errors of a turntable's coarse readings are fitted in the same way.
    """

    cause = "reports"
    cure = (
        "fly more slowly if the run flew, or read a turntable more finely and state turntable.angle_error_deg"
    )
    is_exponential = True

    @classmethod
    def stated(cls, aperture: Aperture, path: Incidence) -> Complex | None:
        return _of_shifts(aperture.observations.lag_shifts_m, aperture, path)


class TrackErrors(Term):
    """What no fit can show: the controller's clock, each capture's moment within its call, and a turntable's zero."""

    cause, cure = Lag.cause, Lag.cure
    is_never_fitted = True

    @classmethod
    def stated(cls, aperture: Aperture, path: Incidence) -> Complex | None:
        return _of_shifts(aperture.observations.track_errors_m, aperture, path)
