"""Of directions that fit alike, the field of view chooses the one inside."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.solving.search import AmbiguousPeak, alias_peaks, ambiguous_peaks, on_best_lobe


def moved_into_view(solution: Solution) -> Solution:
    """The solution with each source at its alias nearest to the field of view, and with all that may rival it."""
    grid, view = solution.problem.grid, solution.fit.manifold.view
    if view is None or not len(solution.refined):
        return solution
    refined, fit = solution.refined, solution.fit
    peaks: list[AmbiguousPeak] = []
    for index in np.argsort(-refined.contributions).tolist():
        aliases = alias_peaks(grid, refined, index)
        refined = on_best_lobe(
            refined, index, aliases, replace(solution, refined=refined).noise_around(index)
        )
        peaks += aliases
    if refined is not solution.refined:
        # A method keeps its own distance from the optimum.
        sources, own = fit.sources.copy(), slice(len(refined))
        offsets = fit.manifold.offsets(sources[own], solution.refined.sources)
        sources[own] = fit.manifold.moved(refined.sources, offsets)
        fit = fit.moved_to(sources)
        peaks = [peak for index in range(len(refined)) for peak in alias_peaks(grid, refined, index)]
    peaks += ambiguous_peaks(grid, refined, grid.in_view)
    return replace(solution, fit=fit, refined=refined, ambiguous_peaks=peaks)
