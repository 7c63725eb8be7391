"""Groups paths by transmitter: the paths of one transmitter share its waveform."""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.solving.significance import Misfit
from fahad_hil.numerics.arrays import Index, energy, row_energy


def transmitter_count(problem: Problem, paths: Fit) -> int:
    """How many independent waveforms the paths carry."""
    if problem.signal_stands_out or not len(paths):
        return min(problem.subspace.rank, len(paths))
    powers = np.linalg.svd(paths.signals, compute_uv=False) ** 2
    return int(np.count_nonzero(powers > thresholds.WEAKEST_ECHO * powers[0]))


def paths_by_transmitter(problem: Problem, paths: Fit) -> list[Index]:
    """The paths of each transmitter, strongest first. The first is taken for the direct path.

    A path begins a new transmitter if the waveforms of the stronger ones cannot make its own, noise aside.
    """
    groups: list[list[int]] = []
    columns, measured = problem.columns_of(paths), paths.signal_gram
    # Noise adds to each fitted signal, and alike to those whose beams overlap. Faint ones are mostly that.
    noise = problem.known_noise_of(paths) * paths.inverse_gram
    covariance, power = measured - columns * noise, measured.diagonal().real + 1e-300
    least_power = covariance.diagonal().real - 2 * np.sqrt(columns) * noise.diagonal().real
    measured = measured + np.diag(1e-9 * power)  # a surplus source may have no signal at all
    for path in np.argsort(-power, kind="stable").tolist():
        direct = [group[0] for group in groups]
        common = covariance[direct, path]
        shared = np.vdot(common, np.linalg.solve(measured[direct][:, direct], common)).real
        by_chance = min(thresholds.SHARED_BY_CHANCE * len(groups) / columns, thresholds.SAME_WAVEFORM)
        if not groups or shared < max(thresholds.SAME_WAVEFORM * least_power[path], by_chance * power[path]):
            groups.append([path])
        else:
            groups[int(np.argmax(abs(common) ** 2 / power[direct]))].append(path)
    return [np.array(group) for group in groups]


def is_crowd(problem: Problem, paths: Fit) -> bool:
    """Whether the paths only imitate something else, such as an extended source or strong scatter.

    That is so if a transmitter has no dominant path, and its paths leave a poor fit or fill one patch.
    """
    is_poor = Misfit.of(problem, problem.whole_fit(paths)).poor
    for group in paths_by_transmitter(problem, paths):
        waveform = paths.waveforms[:, group[0]]
        column = (paths.residual + paths.response[:, group] @ paths.signals[group]) @ waveform
        direct = paths.response[:, group[0]]
        explained = abs(np.vdot(direct, column)) ** 2 / (energy(direct) + 1e-300)
        signal = energy(column) - problem.known_noise_of(paths) * len(column)
        is_dominant = len(group) == 1 or explained > thresholds.CLEAR_DIRECT_PATH * signal
        if not is_dominant and (is_poor or _fill_one_patch(paths, group)):
            return True
    return False


def _fill_one_patch(paths: Fit, group: Index) -> bool:
    """Whether these paths lie side by side, about one in each beam, as the parts of an extended source do."""
    shares = row_energy(paths.signals[group]) / energy(paths.signals[group])
    distances = paths.manifold.beam_distance(paths.sources[group, None], paths.sources[group])
    variance, effective_count = shares @ distances**2 @ shares / 2, 1 / (shares @ shares)
    return len(group) >= thresholds.FEWEST_IN_PATCH and bool(
        variance < thresholds.PATCH_DENSITY * effective_count
    )
