"""`estimate`: observations in, directions and a verdict out. docs/inside-an-estimate.md follows its steps."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from fahad_hil.errors import InputError
from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.verdict import judge
from fahad_hil.estimation.beams.estimate import estimate_from_powers
from fahad_hil.estimation.bursts.estimate import estimate_senders
from fahad_hil.estimation.checks import checked_count
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.methods.dispatch import Request, check_method, solve
from fahad_hil.estimation.methods.into_view import moved_into_view
from fahad_hil.estimation.methods.outliers import without_outliers
from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.model.elements import element_index
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.preparation.narrow_band import narrow_band
from fahad_hil.estimation.preparation.problem import Captures, Problem
from fahad_hil.estimation.preparation.reconstruction import check_reconstruction
from fahad_hil.estimation.preparation.whitening import follows_gains, noise_before_combiner
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.solving.sample_faults import about_real_samples, screened_problem
from fahad_hil.estimation.sweeps.estimate import estimate_paths
from fahad_hil.numerics.arrays import row_energy
from fahad_hil.public.arguments import checked


@checked
def estimate(
    observations: Observations,
    method: str = "auto",
    sources: int | None = None,
    *,
    near_field: bool | None = None,
    reconstruction: str = "least-squares",
    epsilon: float = 1e-3,
    theta_range: ArrayLike | None = None,
    phi_range: ArrayLike | None = None,
) -> Result:
    """Estimate the directions of the sources, with error bars and a verdict.

    `sources` defaults to the observations' `expected_sources`, and failing that is counted from the data.
    `near_field` true fits each source's range, and false forces plane waves. With None, `auto` and `ml` fit ranges
    where the data show curvature. `reconstruction` applies to pairwise captures, and `epsilon` is where
    `jad-rd-music` cuts its Bessel series. On a sweep, `auto` and `ml` also give each path's delay.
    `theta_range` and `phi_range`, each (low, high) in degrees, replace those of the observations' field of view.
    """
    check_method(method)
    check_reconstruction(reconstruction)
    if not 0 < epsilon < 1:
        raise InputError(f"epsilon is {epsilon}, but must lie between 0 and 1. The paper uses 0.001.")
    if near_field and method not in ("auto", "ml"):
        raise InputError(f"{method} assumes plane waves, so it cannot fit a range. Use ml or auto.")
    count = observations.expected_sources if sources is None else checked_count("sources", sources)
    observations = observations.looking_at(theta_range, phi_range)
    with one_blas_thread():
        result = _estimated(observations, method, count, near_field, reconstruction, epsilon)
    result.origin_mm = observations.origin_mm
    return result


def _estimated(
    observations: Observations,
    method: str,
    count: int | None,
    near_field: bool | None,
    reconstruction: str,
    epsilon: float,
) -> Result:
    if observations.powers is not None:
        return estimate_from_powers(observations, method, count, near_field)
    if observations.bursts is not None:
        of_one_sender = partial(estimate, method=method, near_field=near_field, epsilon=epsilon)
        return estimate_senders(observations, count, of_one_sender)
    if observations.is_sweep:
        if method in ("auto", "ml"):
            return estimate_paths(observations, count, near_field)
        observations = _for_one_frequency(observations, method)
    captures = Captures.of(observations)
    if near_field:
        captures = replace(captures, manifold=replace(captures.manifold, near=True))
    problem, about_samples = screened_problem(captures, count)
    about_samples += about_real_samples(observations)
    elements = element_index(observations, captures.manifold)
    # With no combiner the data are the array's own already, as those of a run on powers are.
    closed_form = reconstruction == "closed-form" and observations.combiner is not None
    request = Request(method, count, near_field, closed_form, epsilon, elements)
    solution = solve(problem, request)
    solution = _with_noise_before_combiner(solution, request)
    solution = without_outliers(solution, request)
    return judge(observations, moved_into_view(solution), request, about_samples)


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
    return replace(narrow, caveats=(*narrow.caveats, Caveat(message)))


def _with_noise_before_combiner(solution: Solution, request: Request) -> Solution:
    """Solve again with new weights, if the noise was not known and the residual shows that it follows ‖g‖²."""
    problem = solution.problem
    gains = problem.captures.manifold.capture_gains
    residuals = row_energy(solution.fit.residual) + 1e-300
    if problem.subspace.knows_noise(0) or not follows_gains(residuals, gains[problem.rows]):
        return solution
    return solve(Problem.of(problem.captures, request.count, levels=noise_before_combiner(gains)), request)
