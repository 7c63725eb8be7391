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
from fahad_hil.estimation.solving.search import OWN_BEAM_RAD, Scan, focuses, matches, with_next_peak
from fahad_hil.estimation.solving.significance import noise_cost, significance_ratios
from fahad_hil.estimation.solving.transmitters import is_crowd
from fahad_hil.numerics.arrays import Real, energy, row_energy
from fahad_hil.numerics.newton import refine

REFOCUSED_POINTS = 100  # of the grid: the blur of a source that is a few apertures away covers fewer


def is_diffuse(problem: Problem, near_field: bool | None) -> bool:
    """Whether much of the signal lies in many eigenvalues with no gap, or in peaks too low to be a few paths."""
    empty, subspace = problem.empty_fit(), problem.subspace
    fit, distinct = empty, subspace.rank_at_gap
    most = max(2 * thresholds.PATIENCE, distinct)
    tolerated = max((1 - thresholds.POOR_FIT_WITH_NOISE) * (empty.cost - noise_cost(problem, empty, 0)), 0)
    if subspace.rank - distinct > most and energy(empty.data[:, distinct:]) > tolerated:
        return True
    while len(fit) < min(most, problem.dimension // 2):
        left = fit.cost - noise_cost(problem, empty, len(fit))
        if left <= tolerated:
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
    manifold = replace(problem.manifold, near=near_field is not False)
    fit = Fit.empty(manifold, data * np.sqrt(levels.max() / levels))
    least = count or min(problem.subspace.rank, 1)
    most = count or min(max(thresholds.FEW_SOURCES, problem.subspace.rank_at_gap), problem.most_sources)
    while len(fit) < most:
        trial = fit.with_added(_next_peak(problem.grid, fit))
        # Scatter comes in clusters, so its peaks have longer tails than those of noise.
        needed = thresholds.FAINT_ECHO_MARGIN if len(fit) else 1.0
        if len(fit) >= least and (
            significance_ratios(problem, trial)[-1] < needed or is_crowd(problem, trial)
        ):
            break
        fit = trial
    return fit


def _next_peak(grid: Grid, fit: Fit) -> Real:
    """The source at the residual's highest peak. One outside the field of view must stand clear of those inside."""
    score = Scan(grid, fit).score * grid.outside_beams(fit.sources, 2 * OWN_BEAM_RAD).all(axis=1)
    alone, view = Fit.empty(fit.manifold, fit.residual), fit.manifold.view
    anywhere = _focused(grid, alone, score)
    if view is None or grid.in_view is None:
        return refine(anywhere).sources
    inside = (
        anywhere if view.holds(anywhere.sources[:, :2])[0] else _focused(grid, alone, score * grid.in_view)
    )
    rival = fit.contributions[view.holds(fit.sources[:, :2])].max(initial=inside.contributions[0])
    if anywhere.contributions[0] > thresholds.CLEAR_OF_SCATTER * rival:
        return refine(anywhere).sources
    peak = refine(inside).sources
    return peak if view.holds(peak[:, :2])[0] else inside.sources


def _focused(grid: Grid, empty: Fit, score: Real) -> Fit:
    """The best source at any range, among the grid points with the highest scores."""
    curvatures = focuses(empty)
    points = np.argsort(-score)[: np.clip(np.count_nonzero(score), 1, REFOCUSED_POINTS)]
    starts = np.repeat(grid.sources_at(points), len(curvatures), axis=0)
    starts[:, CURVATURE] = np.resize(curvatures, len(starts))
    return empty.moved_to(starts[[matches(empty, starts).argmax()]])
