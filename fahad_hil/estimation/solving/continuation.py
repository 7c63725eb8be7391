"""Follows the sources through an adaptive run, from its first captures to all of them.

Such a run ends with most captures at two stops, whose high grating lobes can mislead a greedy search. Its aperture grew
in steps that kept each phase predictable, so the same steps lead to the right lobe.
"""

import numpy as np

from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.model.sphere_grid import grid_for
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.solving.search import grow, refine_globally
from fahad_hil.numerics.newton import refine

CAPTURES_PER_SOURCE = 4  # in the first part, as the run explores
GROWTH = 1.3  # from one part to the next; no part then takes in more than one jump of the stage


def followed(problem: Problem, count: int) -> Fit:
    """So many far sources. In each part, a new search replaces those that were followed if it fits better."""
    empty = problem.empty_fit()
    rows, fit = CAPTURES_PER_SOURCE * (count + 1), None
    while rows < len(empty.data):
        part = Fit.empty(empty.manifold.of_captures(np.arange(rows)), empty.data[:rows])
        grid = grid_for(part.manifold)
        starts = [grow(grid, part, count), *([] if fit is None else [part.moved_to(fit.sources)])]
        fit = min((refine_globally(grid, start)[0] for start in starts), key=lambda found: found.cost)
        rows = int(np.ceil(GROWTH * rows))
    return refine(grow(problem.grid, empty, count) if fit is None else empty.moved_to(fit.sources))
