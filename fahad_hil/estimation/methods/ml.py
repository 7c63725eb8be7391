"""Deterministic maximum likelihood: the directions whose responses leave the least residual.

    minimise ‖Y − Φ·A·X‖² over the directions in A and the signals X

Y is M × S whitened captures, Φ is M × P, A is P × L and X is L × S. The model is the paper's equation (11), and
its bound is (19). The estimator is not in the paper: see Ziskind and Wax (1988), and for the weighting of the
eigenvectors Viberg and Ottersten (1991).
"""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.solving import search
from fahad_hil.estimation.solving.background import is_diffuse, standing_out
from fahad_hil.estimation.solving.continuation import followed
from fahad_hil.estimation.solving.counting import count_by_residual, prune
from fahad_hil.estimation.solving.independent_sources import refine_as_independent
from fahad_hil.estimation.solving.near_field import with_best_spreading, with_ranges
from fahad_hil.estimation.solving.significance import (
    Misfit,
    noise_cost,
    significance_ratios,
    unresolved_paths,
)
from fahad_hil.estimation.solving.transmitters import is_crowd, paths_by_transmitter
from fahad_hil.numerics.arrays import energy
from fahad_hil.numerics.newton import refine

Found = tuple[Fit, list[search.AmbiguousPeak]]
SAME_COST = 0.99  # two searches that end this close have found one minimum


def maximum_likelihood(
    problem: Problem, count: int | None, near_field: bool | None, *, echoes: bool = True
) -> Solution:
    """The likeliest `count` sources, or with None as many as are significant.

    If the sources leave more than noise and `echoes` is true, their echoes are fitted too, so that they do not bend
    the directions. With `near_field` None, the sources get ranges where the data show curvature.
    """
    solution = _as_points(problem, count, near_field, echoes)
    if solution is None or _has_strayed(solution):
        return _in_background(problem, count, near_field)
    return solution


def _has_strayed(solution: Solution) -> bool:
    """Whether the strongest path lies outside the field of view, in data that paths explain badly."""
    fit, view = solution.fit, solution.fit.manifold.view
    if view is None or not len(fit) or view.holds(fit.sources[[fit.contributions.argmax()], :2])[0]:
        return False
    return solution.misfit.poor and solution.misfit.share_explained < thresholds.FOCUSED


def _as_points(problem: Problem, count: int | None, near_field: bool | None, echoes: bool) -> Solution | None:
    """None if the data are too diffuse for that."""
    if count is None:
        if is_diffuse(problem, near_field):
            return None
        fit = count_by_residual(problem, near_field)
        if (len(fit) or not problem.subspace.rank) and _are_credible(problem, fit):
            return _counted(problem, fit)
        # The signal fits no credible set of paths, so show the best direction for each transmitter.
        count, echoes = max(min(len(paths_by_transmitter(problem, fit)), problem.subspace.rank), 1), False
    empty = problem.empty_fit()
    fit, peaks = _search(problem, empty, count)
    if fit.cost <= noise_cost(problem, empty, count, tolerant=False):
        return _with_given_count(problem, fit, peaks)
    if is_diffuse(problem, near_field):
        return None
    if echoes and problem.subspace.rank <= count and fit.cost > noise_cost(problem, empty, count):
        paths = count_by_residual(problem, near_field)
        is_better = len(paths) > count or (len(paths) == count and paths.cost < fit.cost * SAME_COST)
        if is_better and _are_credible(problem, paths):
            return _counted(problem, paths)
        if len(paths) < count and paths.manifold.near and not fit.manifold.near:
            fit, peaks = _search(problem, Fit.empty(paths.manifold, paths.data), count, paths)
    is_smeared = fit.cost > (1 - thresholds.FOCUSED) * empty.cost
    if near_field is None and (near := with_ranges(problem, fit, search=is_smeared)):
        fit, peaks = search.refine_globally(problem.grid, near)
    return _with_given_count(problem, fit, peaks)


def _in_background(problem: Problem, count: int | None, near_field: bool | None) -> Solution:
    fit = standing_out(problem, count, near_field)
    if not len(fit):
        return _counted(problem, fit)
    peaks = search.ambiguous_peaks(problem.grid, fit, problem.grid.in_view)
    return Solution(problem, "ml", fit, significance_ratios(problem, fit) < 1, peaks, fit)


def _are_credible(problem: Problem, paths: Fit) -> bool:
    """Whether the paths are no crowd, and are not plane waves that only imitate a curved wavefront."""
    if is_crowd(problem, paths):
        return False
    groups = paths_by_transmitter(problem, paths)
    if paths.manifold.near or len(groups) == len(paths):
        return True
    direct = refine(paths.moved_to(paths.sources[[group[0] for group in groups]]))
    near = with_ranges(problem, direct, search=True)
    by_chance = problem.noise_of(paths) * (thresholds.EXTENSION_LIKELIHOOD + 4 * len(paths) * len(groups))
    by_bench = thresholds.WEAKEST_ECHO / 2 * energy(paths.data)
    return near is None or near.cost > paths.cost + by_chance + by_bench


def _counted(problem: Problem, paths: Fit) -> Solution:
    fit, peaks = _finish(problem, paths)
    while (unresolved := unresolved_paths(problem, fit)).any():  # the last steps can draw two paths together
        fit, peaks = _finish(problem, prune(problem, refine(fit.without(int(unresolved.argmax())))))
    doubtful = np.zeros(len(fit), bool)
    return Solution(problem, "ml", refine_as_independent(problem, fit), doubtful, peaks, fit, counted=True)


def _with_given_count(problem: Problem, fit: Fit, peaks: list[search.AmbiguousPeak]) -> Solution:
    """The solution in which the sources that are not significant are marked as doubtful."""
    count = len(fit)
    doubtful = significance_ratios(problem, fit) < 1
    if doubtful.any() and problem.subspace.rank < count and fit.data is not problem.subspace.data:
        # A source that is too faint for an eigenvalue of its own may still show in the whole data.
        significant = prune(problem, fit)
        other, other_peaks = _search(
            problem, Fit.empty(fit.manifold, problem.subspace.data), count, significant
        )
        if len(prune(problem, other)) > len(significant):
            fit, peaks = other, other_peaks
            doubtful = significance_ratios(problem, fit) < 1
    if fit.manifold.near:
        fit, peaks = _finish(problem, fit)
    if not doubtful.any():
        return Solution(problem, "ml", refine_as_independent(problem, fit), doubtful, peaks, fit)
    kept = prune(problem, fit)
    if Misfit.of(problem, problem.whole_fit(kept)).poor:
        return Solution(problem, "ml", fit, doubtful, peaks, fit)
    # Left free, a surplus source would split a real one in two and spoil it.
    kept, peaks = _finish(problem, kept)
    return Solution(problem, "ml", _padded(problem, kept, count), np.arange(count) >= len(kept), peaks, kept)


def _search(problem: Problem, empty: Fit, count: int, known: Fit | None = None) -> Found:
    seed = None
    if known is not None:
        seed = known.sources
    elif problem.subspace.rank >= count and not empty.manifold.near:
        seed = search.subspace_seed(problem.grid, problem.subspace.basis(count))
    good_cost = noise_cost(problem, empty, count)
    found = search.best_fit(problem.grid, empty, count, good_cost, seed)
    if problem.captures.is_adaptive and found[0].cost > good_cost:
        other = search.refine_globally(problem.grid, empty.moved_to(followed(problem, count).sources))
        found = min(found, other, key=lambda each: each[0].cost)
    return found


def _finish(problem: Problem, fit: Fit) -> Found:
    return search.refine_globally(
        problem.grid, with_best_spreading(fit) if fit.manifold.near and len(fit) else fit
    )


def _padded(problem: Problem, fit: Fit, count: int) -> Fit:
    """The fit with the highest peaks of its residual added, each outside the beams of the others."""
    grid = problem.grid
    while len(fit) < count:
        score = (search.Scan(grid, fit).score + 1e-30) * grid.preference
        clear = grid.outside_beams(fit.sources, search.OWN_BEAM_RAD).all(axis=1)
        fit = fit.with_added(grid.sources_at((score * (clear + 1e-6)).argmax()))
    return fit
