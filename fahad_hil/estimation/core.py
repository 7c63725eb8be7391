"""`estimate`: observations in, directions and a verdict out. docs/inside-an-estimate.md follows its steps."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from fahad_hil.arguments import checked
from fahad_hil.errors import InputError
from fahad_hil.estimation import thresholds
from fahad_hil.estimation.analysis import Analysis
from fahad_hil.estimation.assessment.assessment import assessed
from fahad_hil.estimation.assessment.verdict import judge
from fahad_hil.estimation.beams.likelihood import Powers
from fahad_hil.estimation.bursts.estimate import analyse_senders
from fahad_hil.estimation.checks import checked_count
from fahad_hil.estimation.likelihood import Likelihood
from fahad_hil.estimation.methods.dispatch import METHODS, Request
from fahad_hil.estimation.methods.own import OwnMethod, directions_by, installed
from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.preparation.narrow_band import narrow_band
from fahad_hil.estimation.preparation.reconstruction import check_reconstruction
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.self_calibration import SURELY_FOUND, SelfCalibration
from fahad_hil.estimation.snapshots.likelihood import Snapshots
from fahad_hil.estimation.sweeps.likelihood import Sweeps
from fahad_hil.findings import Caveat

EPSILON = 1e-3  # the paper's


@checked
def estimate(
    observations: Observations,
    method: str | OwnMethod = "auto",
    sources: int | None = None,
    *,
    near_field: bool | None = None,
    reconstruction: str = "least-squares",
    epsilon: float = EPSILON,
    theta_range: ArrayLike | None = None,
    phi_range: ArrayLike | None = None,
) -> Result:
    """Estimate the directions of the sources, with error bars and a verdict.

    `method` is a name, or a `function(observations, sources)` that returns a row (u, v) for each source.
    `sources` defaults to the observations' `expected_sources`, and failing that is counted from the data.
    `near_field` true fits each source's range, and false forces plane waves. With None, `auto` and `ml` fit ranges
    where the data show curvature. `reconstruction` applies to pairwise captures, and `epsilon` is where
    `jad-rd-music` cuts its Bessel series. On a sweep, `auto` and `ml` also give each path's delay.
    `theta_range` and `phi_range`, each (low, high) in degrees, replace those of the observations' field of view.
    """
    observations = observations.looking_at(theta_range, phi_range)
    return analyse(
        observations, method, sources, near_field=near_field, reconstruction=reconstruction, epsilon=epsilon
    ).result


def analyse(
    observations: Observations,
    method: str | OwnMethod = "auto",
    sources: int | None = None,
    *,
    near_field: bool | None = None,
    reconstruction: str = "least-squares",
    epsilon: float = EPSILON,
    self_calibrate: bool = True,
) -> Analysis:
    """The result of `estimate`, with the fit that lies behind it. Without `self_calibrate`, the given gains stay."""
    method, function = _named(method)
    check_reconstruction(reconstruction)
    if not 0 < epsilon < 1:
        raise InputError(f"epsilon is {epsilon}, but must lie between 0 and 1. The paper uses 0.001.")
    if near_field and method not in ("auto", "ml"):
        raise InputError(f"{method} assumes plane waves, so it cannot fit a range. Use ml or auto.")
    count = observations.expected_sources if sources is None else checked_count("sources", sources)
    # With no combiner the data are the array's own already, as those of a run on powers are.
    closed_form = reconstruction == "closed-form" and observations.combiner is not None
    own = function and partial(directions_by, function, method, observations)
    if own and observations.bursts is not None:
        raise InputError(
            f"{method} cannot be used on bursts, which are first sorted by sender. Use auto or ml."
        )
    request = Request(method, count, near_field, closed_form, epsilon, own)
    with one_blas_thread():
        return (
            _analysed(observations, request) if self_calibrate else _as_it_is(Aperture(observations), request)
        )


def _named(method: str | OwnMethod) -> tuple[str, OwnMethod | None]:
    """The method's name, and its function unless it is one of ours."""
    if isinstance(method, str):
        return method, None if method in METHODS else installed(method, METHODS)
    name = getattr(method, "__name__", type(method).__name__)
    return (f"own-{name}" if name in METHODS else name), method


def _analysed(observations: Observations, request: Request, gains_are_free: bool = False) -> Analysis:
    """With the elements' gains as they are given or, where the motion allows it and they are of no use, left free."""
    aperture, has_no_table = Aperture(observations), observations.calibrated is False
    may_be_free = request.method in ("auto", "ml") and not request.closed_form and aperture.motion is not None
    if not (may_be_free and (has_no_table or aperture.moves_on_two_axes)):
        return _as_it_is(aperture, request)
    own = SelfCalibration(aperture)
    free = cache(
        lambda: replace(_as_it_is(Aperture(own.observations, True), request), observations=observations)
    )
    if gains_are_free or (has_no_table and aperture.moves_on_two_axes):
        return free()
    # A search with unequal gains takes long. But two transmitters over few stops can look like one with such gains.
    if (
        has_no_table
        and own.gains_surely_differ
        and free().result.trusted
        and free().result.fit > SURELY_FOUND
    ):
        return free()
    given = _as_it_is(aperture, request)
    return free() if given.doubts_the_elements and free().result.trusted else given


def _as_it_is(aperture: Aperture, request: Request) -> Analysis:
    observations = aperture.observations
    if observations.bursts is not None:
        of_one = partial(
            _analysed, request=replace(request, count=None), gains_are_free=aperture.gains_are_free
        )
        return analyse_senders(observations, request.count, of_one)
    assessment = assessed(aperture, partial(likelihood_of, request=request), request.count)
    return Analysis(observations, judge(assessment), assessment)


def searched(observations: Observations) -> Likelihood:
    """The paths alone, as `estimate` first finds them: without the bench's terms, the error bars and the verdict."""
    request = Request("auto", observations.expected_sources, None, False, EPSILON)
    with one_blas_thread():
        return likelihood_of(observations, request)


def likelihood_of(observations: Observations, request: Request) -> Likelihood:
    """Search the data for their paths. What follows is the same for every kind of data."""
    is_likeliest = request.method in ("auto", "ml")
    if observations.powers is not None:
        if not is_likeliest:
            raise InputError(f"{request.method} needs phases, and these data are powers. Use auto or ml.")
        if request.near_field:
            raise InputError("Powers give no range. Leave --near-field out.")
        return Powers(observations, request.count)
    if observations.is_sweep and is_likeliest:
        return Sweeps(observations, request.count, request.near_field)
    if observations.is_sweep:
        observations = _for_one_frequency(observations, request.method)
    return Snapshots(observations, request)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limits BLAS to one thread. These matrices are so small that more threads only slow them down."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=1, user_api="blas")
    return limit


@cache
def _blas() -> Any:
    return ThreadpoolController()


def _for_one_frequency(sweep: Observations, method: str) -> Observations:
    """The middle of the sweep, with a warning that says so."""
    narrow = narrow_band(sweep)
    assert narrow.snapshots is not None and sweep.snapshots is not None
    message = (
        f"{method} works at one frequency, and gives no delays. It took the {narrow.snapshots.shape[1]} of "
        f"{sweep.snapshots.shape[1]} points within {thresholds.NARROW_BAND:.0%} of {narrow.frequency_hz / 1e9:.4g} GHz "
        "as snapshots. Use auto or ml for the whole sweep."
    )
    return replace(narrow, caveats=(*narrow.caveats, Caveat(message, code="one-frequency")))
