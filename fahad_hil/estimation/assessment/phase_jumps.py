"""Finds jumps of the common phase during a scan, which a bundle of false paths would otherwise explain."""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.model.fit import LOOSE, Fit
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.solving.search import grow
from fahad_hil.estimation.solving.transmitters import transmitter_count
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.numerics.newton import refine

FEWEST_CAPTURES = 16
MOST_TRANSMITTERS = 6
MOST_JUMPS = 8
WINDOWS = 16  # in a scan: short enough that an error of direction turns the phase little within one
PROGRESS = 0.85  # of the misfit before a jump is added


def about_phase_jumps(solution: Solution) -> list[Caveat]:
    """A warning if one source for each transmitter, and a few jumps, explain the data as well as the result."""
    problem, paths = solution.problem, solution.refined
    transmitters = transmitter_count(problem, paths)
    unexplained = len(paths) > transmitters or solution.misfit.poor
    if not unexplained or not 0 < transmitters <= MOST_TRANSMITTERS or len(paths.data) < FEWEST_CAPTURES:
        return []
    empty = Fit.empty(paths.manifold, paths.data)
    fit = refine(grow(problem.grid, empty, transmitters))
    noise = problem.noise_of(paths) * problem.degrees_of_freedom(fit)
    chance = 3 * noise / np.sqrt(problem.degrees_of_freedom(fit))
    misfit = fit.cost - noise
    as_good_as_paths = paths.cost + thresholds.WEAKEST_ECHO / 2 * empty.cost
    good_cost = min(noise + thresholds.JUMP_LEFT_OVER * misfit, as_good_as_paths) + chance
    if misfit < 4 * chance:
        return []

    jumps_rad: dict[int, float] = {}
    promising: list[tuple[Fit, dict[int, float]]] = []
    stalled = 0
    for _ in range(min(MOST_JUMPS, len(fit.data) // 8)):
        before = fit.cost
        row, jump_rad = _largest_jump(fit)
        jumps_rad[row] = jumps_rad.get(row, 0.0) + jump_rad
        corrected = Fit.empty(empty.manifold, _without(empty.data, jumps_rad))
        fit = _refined_with_jumps(grow(problem.grid, corrected, transmitters), empty.data, jumps_rad)
        if fit.cost < good_cost:
            return [Caveat(_message(solution, jumps_rad), serious=True)]
        stalled = stalled + 1 if fit.cost - noise > PROGRESS * (before - noise) else 0
        if stalled == 2:  # the first of two jumps may gain nothing
            break
        if not stalled:
            promising.append((fit, dict(jumps_rad)))
    for fit, jumps_rad in promising:
        if _fits_better_with_echoes(problem, fit, paths):
            return [Caveat(_message(solution, jumps_rad), serious=True)]
    return []


def _fits_better_with_echoes(problem: Problem, corrected: Fit, paths: Fit) -> bool:
    """Whether the data without their jumps take as many paths much better. In a room, echoes are left over."""
    if len(corrected) == len(paths):
        return False
    return refine(grow(problem.grid, corrected, len(paths))).cost < thresholds.JUMPS_FIT_BETTER * paths.cost


def _largest_jump(fit: Fit) -> tuple[int, float]:
    """The capture at which the phase against the model changes most between two short windows, and by how much."""
    against_model = _against_model(fit)
    sums = np.concatenate([[0], np.cumsum(against_model)])
    rows, width = np.arange(1, len(against_model)), max(len(against_model) // WINDOWS, 3)
    before = sums[rows] - sums[np.maximum(rows - width, 0)]
    after = sums[np.minimum(rows + width, len(against_model))] - sums[rows]
    best = int(np.argmax(abs(before) + abs(after) - abs(before + after)))
    return int(rows[best]), float(np.angle(after[best] * before[best].conj()))


def _masks(rows: int, jumps_rad: dict[int, float]) -> Real:
    return (np.arange(rows)[:, None] >= list(jumps_rad)).astype(float)


def _without(data: Complex, jumps_rad: dict[int, float]) -> Complex:
    return np.asarray(data * np.exp(-1j * _masks(len(data), jumps_rad) @ list(jumps_rad.values()))[:, None])


def _refined_with_jumps(fit: Fit, data: Complex, jumps_rad: dict[int, float]) -> Fit:
    """Gauss-Newton on the directions and the jumps together, since a jump looks much like a turn of direction."""
    for _ in range(3):
        masks = _masks(len(data), jumps_rad)
        fit = refine(fit, 5, LOOSE)
        model = fit.data - fit.residual
        columns = [fit.project_out(1j * mask[:, None] * model) for mask in masks.T]
        columns += map(np.outer, fit.projected_jacobian.T, fit.signals[fit.source_of])
        design = np.array([column.ravel() for column in columns]).view(float).T
        step = np.linalg.lstsq(design, fit.residual.ravel().view(float))[0]
        for row, change_rad in zip(jumps_rad, step, strict=False):
            jumps_rad[row] += float(change_rad)
        fit = Fit.at(fit.manifold, _without(data, jumps_rad), fit.sources)
        _move_to_best_rows(fit, jumps_rad)
        fit = Fit.at(fit.manifold, _without(data, jumps_rad), fit.sources)
    return refine(fit)


def _move_to_best_rows(fit: Fit, jumps_rad: dict[int, float]) -> None:
    """Move each jump to the capture where it fits best. A weak capture can put the first guess a few off."""
    against_model = _against_model(fit)
    rows = np.arange(len(against_model))
    for row in list(jumps_rad):
        turn = np.exp(1j * jumps_rad[row])
        without_it = np.where(rows >= row, against_model * turn, against_model)
        gain_from = np.cumsum((without_it / turn - without_it).real[::-1])[::-1]
        best = 1 + int(np.argmax(gain_from[1:]))
        against_model = np.where(rows >= best, without_it / turn, without_it)
        moved = jumps_rad.pop(row)
        jumps_rad[best] = jumps_rad.get(best, 0.0) + moved


def _against_model(fit: Fit) -> Complex:
    """Each capture times the conjugate of what the fit predicts for it."""
    return np.asarray((fit.data * (fit.data - fit.residual).conj()).sum(axis=1))


def _message(solution: Solution, jumps_rad: dict[int, float]) -> str:
    jumps_deg = {row: np.angle(np.exp(1j * jump), deg=True) for row, jump in sorted(jumps_rad.items())}
    largest_deg = max(map(abs, jumps_deg.values()))
    listed = ", ".join(
        f"by {jump_deg:.0f}° at capture {solution.problem.rows[row]}"
        for row, jump_deg in jumps_deg.items()
        if abs(jump_deg) > largest_deg / 4
    )
    return (
        f"The phase jumps during the scan ({listed}, counting from 0), which makes false sources. Check the "
        "reference and its cable, and that the receiver does not retune or change its gain."
    )
