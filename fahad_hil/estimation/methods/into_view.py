"""Of directions that fit alike, the field of view chooses the one inside."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.solving.search import alias_peaks, ambiguous_peaks, on_best_lobe


def moved_into_view(solution: Solution) -> Solution:
    """The solution with each source at its alias nearest to the field of view, and with all that may rival it."""
    grid, view = solution.problem.grid, solution.fit.manifold.view
    if view is None or not len(solution.refined):
        return solution
    before = solution
    for index in np.argsort(-solution.refined.contributions).tolist():
        solution = replace(
            solution, refined=on_best_lobe(grid, solution.refined, index, solution.noise_around(index))
        )
    refined, fit = solution.refined, solution.fit
    if refined is not before.refined:
        # A method keeps its own distance from the optimum.
        sources, own = fit.sources.copy(), slice(len(refined))
        sources[own] = fit.manifold.moved(
            refined.sources, fit.manifold.offsets(sources[own], before.refined.sources)
        )
        fit = fit.moved_to(sources)
    peaks = [peak for index in range(len(refined)) for peak in alias_peaks(grid, refined, index)]
    peaks += ambiguous_peaks(grid, refined, among=view.holds(grid.uv))
    return replace(solution, fit=fit, ambiguous_peaks=peaks)
