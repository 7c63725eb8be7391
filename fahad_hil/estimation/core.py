"""`estimate`: observations in, directions and a verdict out."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from fahad_hil.errors import InputError
from fahad_hil.estimation.arrays import row_energy
from fahad_hil.estimation.elements import element_index
from fahad_hil.estimation.methods import Request, check_method, solve
from fahad_hil.estimation.observations import Caveat, Observations, checked_count
from fahad_hil.estimation.outliers import tame_captures
from fahad_hil.estimation.problem import Captures, Problem
from fahad_hil.estimation.reconstruction import check_reconstruction
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.significance import Misfit
from fahad_hil.estimation.solution import Solution
from fahad_hil.estimation.verdict import judge
from fahad_hil.estimation.whitening import follows_gains

OUTLIER_ROUNDS = 4


def estimate(
    observations: Observations,
    method: str = "auto",
    sources: int | None = None,
    *,
    near_field: bool = False,
    reconstruction: str = "least-squares",
    epsilon: float = 1e-3,
) -> Result:
    """Estimate the directions of the sources, with error bars and a verdict.

    `sources` defaults to the observations' `expected_sources`, and failing that is counted from the data.
    `near_field` also fits each source's range. `reconstruction` applies to pairwise captures, and `epsilon`
    is where `jad-rd-music` cuts its Bessel series.
    """
    check_method(method)
    check_reconstruction(reconstruction)
    if not 0 < epsilon < 1:
        raise InputError(f"epsilon is {epsilon}, but must lie between 0 and 1. The paper uses 0.001.")
    if near_field and method not in ("auto", "ml"):
        raise InputError(f"{method} assumes plane waves, so it cannot fit a range. Use ml or auto.")
    count = observations.expected_sources if sources is None else checked_count("sources", sources)
    with one_blas_thread():
        captures = Captures.of(observations)
        if near_field:
            captures = replace(captures, manifold=replace(captures.manifold, near=True))
        problem = Problem.of(captures, count)
        if (count or 1) > problem.most_sources:
            raise InputError(
                f"sources is {count or 1}, but these data ({observations.captures} captures of "
                f"{len(observations.positions_m)} positions) can hold at most {problem.most_sources}. "
                "Ask for fewer, or add stops or captures."
            )
        elements = element_index(observations, captures.manifold)
        request = Request(method, count, reconstruction == "closed-form", epsilon, elements)
        solution = solve(problem, request)
        problem, solution = _with_noise_before_combiner(problem, solution, request)
        problem, solution, notes = _without_wild_captures(problem, solution, request)
        if count and len(solution.fit) < count:
            message = f"{method} found only {len(solution.fit)} peaks for {count} sources. Try ml."
            notes.append(Caveat(message, serious=True))
        return judge(observations, problem, solution, elements, notes)


def one_blas_thread() -> AbstractContextManager[Any]:
    """These matrices are so small that BLAS threads spend longer waking each other than working."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=1, user_api="blas")
    return limit


@cache
def _blas() -> Any:
    return ThreadpoolController()


def _with_noise_before_combiner(
    problem: Problem, solution: Solution, request: Request
) -> tuple[Problem, Solution]:
    """With too few snapshots to see the noise by itself, the residual shows whether it follows ‖g‖²."""
    captures = problem.captures
    gains = captures.manifold.capture_gains
    if problem.subspace.knows_noise(0) or not follows_gains(
        row_energy(solution.fit.residual) + 1e-300, gains
    ):
        return problem, solution
    problem = Problem.of(captures, request.count, levels=np.maximum(gains, 1e-6 * gains.max()))
    return problem, solve(problem, request)


def _without_wild_captures(
    problem: Problem, solution: Solution, request: Request
) -> tuple[Problem, Solution, list[Caveat]]:
    """Leave out the few captures that disagree with the rest, if the rest then fit well."""
    total = len(problem.rows)
    if request.closed_form or not _misfit(problem, solution).significant:
        return problem, solution, []
    trial, trial_solution = problem, solution
    for _ in range(OUTLIER_ROUNDS):
        rows = tame_captures(trial, trial_solution.fit)
        if np.array_equal(rows, trial.rows):
            break
        before = _excess_power(trial, trial_solution)
        trial = Problem.of(problem.captures, request.count, rows)
        if (request.count or 1) > trial.most_sources:
            return problem, solution, []
        try:
            trial_solution = solve(trial, request)
        except InputError:  # the method needs captures that are now gone
            return problem, solution, []
        if _excess_power(trial, trial_solution) > 0.6 * before:
            break
    wild = np.setdiff1d(np.arange(total), trial.rows)
    if not len(wild) or not len(trial_solution.fit) or _misfit(trial, trial_solution).poor:
        return problem, solution, []
    listed = ", ".join(map(str, wild[:8])) + (", …" if len(wild) > 8 else "")
    message = (
        f"{len(wild)} of {total} captures disagree with the rest and were left out (counting from 0: {listed}). "
        "Look for stale buffers, interference or a dead element."
    )
    return trial, trial_solution, [Caveat(message)]


def _misfit(problem: Problem, solution: Solution) -> Misfit:
    return Misfit.of(problem, problem.whole_fit(solution.fit))


def _excess_power(problem: Problem, solution: Solution) -> float:
    """In the units of the data, so that problems with different captures compare."""
    return _misfit(problem, solution).excess / float(np.median(problem.weights)) ** 2
