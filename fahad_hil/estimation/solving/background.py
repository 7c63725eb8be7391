"""Sources in a diffuse background, such as a bright sky or a reverberant room.

No set of points explains such data. A search for the best fit would spend its paths on the background, in clusters
that cancel each other. So the peaks are taken one by one, as a beamformer shows them, and each stays on its own peak.
"""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.model.grid import Grid
from fahad_hil.estimation.model.manifold import CURVATURE
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.solving.search import OWN_BEAM_RAD, SCANNED_COLUMNS, Scan, focuses, with_next_peak
from fahad_hil.estimation.solving.significance import noise_cost, significance_ratios
from fahad_hil.numerics.arrays import Real, energy, row_energy
from fahad_hil.numerics.newton import refine

REFOCUSED_POINTS = 100  # of the grid: the blur of a source that is a few apertures away covers fewer


def is_diffuse(problem: Problem, near_field: bool | None) -> bool:
    """Whether a poor fit is left, once the next peak is too small a part of the rest to be one of a few paths."""
    empty = problem.empty_fit()
    most = max(2 * thresholds.PATIENCE, problem.subspace.rank_at_gap)
    fit, signal = empty, empty.cost - noise_cost(problem, empty, 0)
    while len(fit) < min(most, problem.dimension // 2):
        left = fit.cost - noise_cost(problem, empty, len(fit))
        if left <= max((1 - thresholds.POOR_FIT_WITH_NOISE) * signal, 0):
            break
        trial = with_next_peak(problem.grid, fit)
        if fit.cost - trial.cost < left / most:
            if near_field is False or fit.manifold.near:
                return True
            # Sources that are very near are smeared too, until they are focused.
            near = Fit.empty(replace(fit.manifold, near=True), fit.residual)
            return fit.cost - with_next_peak(problem.grid, near).cost < left / thresholds.PATIENCE
        fit = trial
    return False


def standing_out(problem: Problem, count: int | None, near_field: bool | None) -> Fit:
    """The `count` highest peaks. With None, the few that are significant, or else the highest."""
    # The background is stronger along some waveforms than along others, so each is weighed against its own level.
    data = problem.empty_fit().data
    levels = row_energy(data.T) + energy(data) / problem.dimension
    fit = Fit.empty(
        replace(problem.manifold, near=near_field is not False), data * np.sqrt(levels.max() / levels)
    )
    while len(fit) < (count or min(thresholds.FEW_SOURCES, problem.most_sources)):
        trial = fit.with_added(_next_peak(problem.grid, fit))
        if (
            count is None
            and (len(fit) or not problem.subspace.rank)
            and significance_ratios(problem, trial)[-1] < 1
        ):
            break
        fit = trial
    return fit


def _next_peak(grid: Grid, fit: Fit) -> Real:
    """The source at the residual's highest peak. One outside the field of view must stand clear of those inside."""
    score = Scan(grid, fit).score * grid.outside_beams(fit.sources, 2 * OWN_BEAM_RAD).all(axis=1)
    view, inside = fit.manifold.view, score * (grid.in_view if grid.in_view is not None else False)
    if inside.max() * thresholds.CLEAR_OF_SCATTER > score.max():
        score = inside
    else:
        view = None
    alone = Fit.empty(fit.manifold, fit.residual)
    curvatures = focuses(alone)
    starts = np.repeat(grid.sources_at(np.argsort(-score)[:REFOCUSED_POINTS]), len(curvatures), axis=0)
    starts[:, CURVATURE] = np.resize(curvatures, len(starts))
    adjoint = fit.manifold.response(starts).conj().T
    match = row_energy(adjoint @ fit.residual[:, :SCANNED_COLUMNS]) / (row_energy(adjoint) + 1e-200)
    start = starts[[match.argmax()]]
    peak = refine(alone.moved_to(start)).sources
    return start if view is not None and not view.holds(peak[:, :2])[0] else peak
