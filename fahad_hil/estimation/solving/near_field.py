"""Whether the data show a curved wavefront, and fits in which each source has a range."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.fit import LOOSE, Fit, lowest_cost
from fahad_hil.estimation.model.manifold import CURVATURE
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.solving.search import grow
from fahad_hil.estimation.solving.significance import ratio_by_chance, unresolved_paths, used_dimensions
from fahad_hil.numerics.arrays import energy, row_energy
from fahad_hil.numerics.newton import refine

MOST_REFOCUSED = 6  # sources; each costs a scan at every trial range


def with_best_spreading(fit: Fit) -> Fit:
    """The better fit with or without a near source's 1 / distance, which antenna patterns can hide."""
    other = Fit.at(replace(fit.manifold, spreading=not fit.manifold.spreading), fit.data, fit.sources)
    return lowest_cost(refine(fit), refine(other))


def with_ranges(problem: Problem, far: Fit, *, search: bool = False) -> Fit | None:
    """The same number of sources with their ranges free, if that fits significantly better. Otherwise None.

    A very near source is smeared over many beams. Only a new `search` at several ranges finds it.
    """
    if far.manifold.near or not len(far) or problem.dimension < 4 * len(far) + 2:
        return None
    manifold = replace(far.manifold, near=True)
    start = Fit.at(manifold, far.data, far.sources)
    candidates = []
    if _first_step_gain(start) > _needed_gain(problem, far) / 2:
        candidates.append(refine(start, 12, LOOSE))
    if search and len(far) <= min(MOST_REFOCUSED, problem.grid.affordable_columns // 10):
        candidates.append(grow(problem.grid, Fit.empty(manifold, far.data), len(far)))
    if not candidates:
        return None
    near = lowest_cost(*candidates)
    noise = problem.known_noise_of(near) * problem.degrees_of_freedom(near)
    # Where most of the signal is left over, a range only imitates the echoes beside the source.
    explains_much = near.cost - noise < (1 - thresholds.CLEAR_DIRECT_PATH) * (energy(far.data) - noise)
    is_better = far.cost - near.cost > _needed_gain(problem, near)
    curvature = near.sources[:, CURVATURE]
    diverges = near.contributions @ (curvature * abs(curvature)) > 0  # no source makes a converging wave
    is_possible = diverges and not unresolved_paths(problem, near).any()
    return near if explains_much and is_better and is_possible else None


def _first_step_gain(fit: Fit) -> float:
    """How much one Gauss-Newton step would lower the cost: the score test."""
    diagonal = fit.hessian.diagonal()
    return float(
        fit.gradient @ np.linalg.solve(fit.hessian + np.diag(1e-9 * diagonal + 1e-200), fit.gradient)
    )


def _needed_gain(problem: Problem, fit: Fit) -> float:
    """What the ranges must explain, to be more than noise, the bench's own errors or chance misfit."""
    count, noise = len(fit), problem.noise_of(fit)
    by_noise = noise * (thresholds.EXTENSION_LIKELIHOOD + 2 * count)
    by_bench = thresholds.WEAKEST_ECHO / 4 * float(fit.contributions.max())
    spare = max(problem.dimension - used_dimensions(fit, min(problem.subspace.rank, count)), 0.5)
    residual = float(row_energy((fit.residual @ fit.waveforms).T).max())
    misfit = max(residual - problem.known_noise_of(fit) * (len(fit.data) - problem.dimension), 0.0)
    return max(by_noise, by_bench, misfit * ratio_by_chance(count / 2, spare, thresholds.FALSE_ALARM))
