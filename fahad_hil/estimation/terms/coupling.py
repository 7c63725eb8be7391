"""Coupling between the antennas, and patterns that differ. For one direction they are errors of the elements' gains."""

import numpy as np

from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.model.manifold import phasor
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.term import Incidence, Term
from fahad_hil.numerics.arrays import Complex, Real

REACH = 3.5  # times the nearest spacing; further elements couple by 10 dB less
SPACINGS_ALIKE = 8  # pairs whose spacings agree to one part in so many couple alike
IRREGULAR = (
    0.3  # of the coupling: what tolerances, edges and brackets add to each element. From dipoles in NEC-2.
)
LEFT_BY_MATRIX = 0.2  # of the rest, where I − S corrects it; also from NEC-2
STEADY_RAD = 0.3  # the irregular part stays alike over such an angle


class Coupling(ElementTerm):
    """Each element also hears its neighbours, by one unknown factor for each spacing. A table holds one direction's."""

    cause = "coupling"
    cure = "give array.s_parameters, scan along the line of elements too, or calibrate near the measured direction"

    @classmethod
    def stated(cls, aperture: Aperture, path: Incidence) -> Complex | None:
        observations = aperture.observations
        if observations.coupling_db is None or cls.each_element(aperture) is None:
            return None
        local, calibrated = aperture.as_seen(path.direction), observations.calibrated_towards
        irregular = np.full(len(local), IRREGULAR)
        if calibrated is not None:
            irregular *= np.sqrt(-2 * np.expm1(np.minimum(local @ calibrated - 1, 0) / STEADY_RAD**2))
        regular = _regular(aperture, path) * (LEFT_BY_MATRIX if observations.coupling_is_corrected else 1)
        shapes = np.hstack([regular, irregular[aperture.attitude_of_position, None] * aperture.is_element])
        return _at_level(shapes, observations.coupling_db)


class WrongMatrix(Term):
    """A matrix whose reference plane is off corrects nothing. One run cannot show that it is right."""

    cause, cure = Coupling.cause, Coupling.cure
    is_never_fitted = True

    @classmethod
    def stated(cls, aperture: Aperture, path: Incidence) -> Complex | None:
        given = aperture.observations
        if (
            not given.coupling_is_corrected
            or given.coupling_db is None
            or Coupling.each_element(aperture) is None
        ):
            return None
        return _at_level(_regular(aperture, path), given.coupling_db)


class PhaseCentre(Term):
    """Coupling also moves the array's phase centre. From there, a near source lies in another direction."""

    cause, cure = "phase_centre", "move the source further away"
    is_never_fitted = True

    @classmethod
    def stated(cls, aperture: Aperture, path: Incidence) -> Complex | None:
        coupling_db = aperture.observations.coupling_db
        if coupling_db is None or aperture.element_count < 2 or not path.curvature:
            return None
        # Two neighbours turn an element's phase by this much for each unit of v, rms.
        return np.asarray(1j * np.pi * 10 ** (coupling_db / 20) * path.curvature * aperture.carriage)


def _at_level(shapes: Complex, coupling_db: float) -> Complex:
    """Each with a factor of unknown phase."""
    return np.asarray(np.hstack([shapes, 1j * shapes]) * 10 ** (coupling_db / 20) / np.sqrt(2))


def _regular(aperture: Aperture, path: Incidence) -> Complex:
    """Positions × spacings: what the neighbours add, beyond what they added for the calibration source."""
    shapes = _from_neighbours(aperture.layout, aperture.as_seen(path.direction))
    if (calibrated := aperture.observations.calibrated_towards) is not None:
        shapes = shapes - _from_neighbours(aperture.layout, calibrated[None])
    return np.asarray(shapes[aperture.attitude_of_position, aperture.elements])


def _from_neighbours(layout: Real, directions: Real) -> Complex:
    """Directions × elements × spacings: the neighbours' fields over the element's own, falling as 1 / distance."""
    baselines = layout - layout[:, None]
    distances = np.linalg.norm(baselines, axis=2)
    distances[distances == 0] = np.inf
    distances /= min(distances.min(), np.finfo(float).max)
    classes = np.rint(SPACINGS_ALIKE * np.log(distances))
    is_of_class = classes[:, :, None] == np.unique(classes[distances < REACH])
    return np.asarray(
        np.einsum("nmd,nmk->dnk", phasor(baselines @ directions.T), is_of_class / distances[..., None])
    )


def coupling_variances(places: Real, coupling_db: float) -> Real:
    """For a forecast: independent phase variances, in rad², that turn a direction about as far as coupling does."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    distances[distances == 0] = np.inf
    neighbours = np.count_nonzero(distances < (1 + 1 / SPACINGS_ALIKE) * distances.min(), axis=1)
    # What all elements share turns nothing, so only the neighbours that an element lacks count.
    return np.asarray(10 ** (coupling_db / 10) * (neighbours.max() - neighbours + IRREGULAR**2))
