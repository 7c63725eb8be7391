"""The source count: from the eigenvalues (MDL and AIC), or by fitting paths until the residual is noise."""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.fit import LOOSE, Fit
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.preparation.subspace import Subspace
from fahad_hil.estimation.solving.continuation import followed
from fahad_hil.estimation.solving.near_field import with_ranges
from fahad_hil.estimation.solving.search import (
    OWN_BEAM_RAD,
    RESTARTS,
    add_source,
    grow,
    refine_globally,
    subspace_seed,
)
from fahad_hil.estimation.solving.significance import noise_cost, significance_ratios, unresolved_paths
from fahad_hil.numerics.arrays import energy
from fahad_hil.numerics.newton import refine

MOST_SEEDED = 8
FEW_CAPTURES = 48  # with fewer, the highest peak of all may be a sidelobe


def information_count(subspace: Subspace, criterion: str) -> int:
    """Wax and Kailath's MDL or AIC: the count beyond which the eigenvalues look equal."""
    rows, samples = len(subspace.data), subspace.samples
    values = np.maximum(subspace.eigenvalues, subspace.floor * samples)[::-1]
    size = np.arange(1, rows + 1)
    log_likelihood = samples * (size * np.log(np.cumsum(values) / size) - np.cumsum(np.log(values)))[::-1]
    count = np.arange(rows)
    penalty = np.log(samples) / 2 if criterion == "mdl" else 1.0
    return int(np.argmin(log_likelihood + penalty * count * (2 * rows - count)))


def count_by_residual(problem: Problem, near_field: bool | None = None, start: Fit | None = None) -> Fit:
    """Add paths until the residual is noise, then drop those that noise or misfit could have made.

    With `near_field` None, the paths get ranges as soon as the data show curvature.
    """
    empty = problem.empty_fit()
    may_curve = near_field is None
    fit = _evident_sources(problem, empty) if start is None else start
    if may_curve and fit.cost > noise_cost(problem, empty, len(fit)):
        fit = _with_any_curvature(problem, grow(problem.grid, fit, 1))
    fit = _grow_and_prune(problem, fit, may_curve)
    has_dominant_path = len(fit) and fit.contributions.max() > thresholds.FOCUSED * energy(fit.data) / 2
    if problem.dimension < FEW_CAPTURES and not has_dominant_path:
        empty = Fit.empty(fit.manifold, fit.data)
        for peak_rank in range(1, RESTARTS + 1):
            if fit.cost <= noise_cost(problem, empty, len(fit)):
                break
            other = _grow_and_prune(problem, add_source(problem.grid, empty, peak_rank), may_curve)
            extra = max(len(other) - len(fit), 0.1)
            if other.cost < fit.cost * thresholds.COST_RATIO_PER_EXTRA_SOURCE**extra:
                fit = other
    return _or_as_followed(problem, fit, may_curve) if problem.captures.is_adaptive else fit


def prune(problem: Problem, fit: Fit) -> Fit:
    """Drop the least significant source until all the others are significant."""
    while len(fit):
        ratios = significance_ratios(problem, fit)
        if ratios.min() >= 1:
            break
        fit = refine(fit.without(int(ratios.argmin())), 10, LOOSE / 3)
    return fit


def most_counted(problem: Problem) -> int:
    """Where counting stops. Paths with no eigenvalue of their own need spare dimensions, or they fit anything."""
    subspace = problem.subspace
    paths = min(thresholds.MOST_COUNTED, max(problem.dimension // 2, subspace.rank, 1))
    return min(problem.most_sources, max(subspace.rank_at_gap, paths))


def _or_as_followed(problem: Problem, fit: Fit, may_curve: bool) -> Fit:
    """The paths that grow from the sources as followed through the run, unless the others are better."""
    empty, count = problem.empty_fit(), min(problem.subspace.rank, most_counted(problem))
    if not count or (len(fit) <= count and fit.cost <= noise_cost(problem, empty, len(fit))):
        return fit
    start = followed(problem, count)
    distances = fit.manifold.beam_distance(start.sources[:, None], fit.sources)
    if distances.min(axis=1, initial=np.inf).max() < OWN_BEAM_RAD:
        return fit
    other = _grow_and_prune(problem, start, may_curve)
    is_better = fit.cost < other.cost * thresholds.COST_RATIO_PER_EXTRA_SOURCE ** (len(fit) - len(other))
    return fit if is_better else other


def _evident_sources(problem: Problem, empty: Fit) -> Fit:
    """The sources that MDL counts, from one scan. Starting from them saves a third of the time."""
    subspace = problem.subspace
    if not subspace.has_all_eigenvalues or empty.manifold.near:
        return empty
    count = min(information_count(subspace, "mdl"), subspace.rank)
    seed = subspace_seed(problem.grid, subspace.basis(count)) if 0 < count <= MOST_SEEDED else None
    return empty if seed is None else refine_globally(problem.grid, empty.moved_to(seed))[0]


def _with_any_curvature(problem: Problem, fit: Fit) -> Fit:
    """The fit with ranges, if they are significant. Where plane waves explain little, the sources may be very near."""
    unfocused_cost = (1 - thresholds.FOCUSED) * energy(fit.data)
    if fit.cost > unfocused_cost:
        fit = grow(problem.grid, fit, min(problem.subspace.rank, most_counted(problem)))
    return with_ranges(problem, fit, search=fit.cost > unfocused_cost) or fit


def _grow_and_prune(problem: Problem, fit: Fit, may_curve: bool) -> Fit:
    empty = Fit.empty(fit.manifold, fit.data)
    masked = fit.sources[:0]  # where a path would only cancel against another
    failures = 0  # additions in a row after which some path was not significant
    while len(fit) < most_counted(problem):
        is_noise = fit.cost <= noise_cost(problem, empty, len(fit))
        if failures >= _patience(fit, is_noise):
            break
        trial = add_source(problem.grid, fit, avoiding=masked)
        if may_curve and not is_noise:
            trial = with_ranges(problem, trial) or trial
        if unresolved_paths(problem, trial).any():
            masked = np.concatenate([masked, trial.sources[-1:]])
            failures += 1
            continue
        fit = trial
        failures = 0 if significance_ratios(problem, fit).min() >= 1 else failures + 1
    fit = refine_globally(problem.grid, fit)[0] if failures > 1 else refine(fit)
    fit = prune(problem, fit)
    return prune(problem, refine_globally(problem.grid, fit)[0])


def _patience(fit: Fit, is_noise: bool) -> int:
    """How many insignificant paths to try. Of several equal ones, none stands out until most are fitted."""
    if is_noise:
        return 1
    if fit.cost < (1 - thresholds.FOCUSED) * energy(fit.data) and len(fit.data) >= FEW_CAPTURES:
        return thresholds.PATIENCE // 2
    return thresholds.PATIENCE
