"""The rule for trusting the directions: either the paths explain the signal, or the direct path stands clear."""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.transmitter import ElementErrors, Transmitter
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.solving.counting import most_counted
from fahad_hil.numerics.arrays import Index, energy, row_energy

_CALIBRATE = "run `fahad-hil calibrate`, then estimate again with --calibration."


def has_clear_direct_paths(solution: Solution, transmitters: list[Transmitter]) -> bool:
    """Whether every transmitter's strongest path is clear of its scatter, and no other signal is left over."""
    problem, whole = solution.problem, solution.whole
    if solution.doubtful.any() or not all(_is_clear(solution, each) for each in transmitters):
        return False
    waveforms = np.linalg.qr(whole.waveforms[:, [each.paths[0] for each in transmitters]])[0]
    other_entries = (len(whole.data) - len(whole)) * max(problem.subspace.samples - waveforms.shape[1], 0)
    noise = problem.known_noise_of(whole) * (
        other_entries + thresholds.MISFIT_SIGMAS * np.sqrt(other_entries)
    )
    other_signals = whole.cost - energy(whole.residual @ waveforms) - noise
    return bool(other_signals < (1 - thresholds.POOR_FIT) * solution.misfit.signal)


def about_extra_paths(solution: Solution, transmitters: list[Transmitter]) -> list[Caveat]:
    """Warnings if the fit rests on paths that may be false. With enough of them, anything can be fitted."""
    problem, count = solution.problem, len(solution.fit)
    if count == len(transmitters):
        return []
    if solution.counted and count >= most_counted(problem) and count > problem.subspace.rank:
        message = (
            f"Counting stopped at its limit of {count} paths, so they may only imitate an extended source or "
            "diffuse echoes. Move the source further off, add absorber, or add captures."
        )
        return [Caveat(message, serious=True)]
    least_fit = thresholds.GOOD_FIT if problem.subspace.knows_noise(count) else thresholds.POOR_FIT_WITH_NOISE
    good = 1 - thresholds.PREDICTION_LOSS * (1 - least_fit)
    for each in transmitters:
        if len(each.paths) == 1:
            continue
        predicted = each.predicted_share
        needed = (
            min(each.direct_share - thresholds.PREDICTION_SLACK, good) if _is_clear(solution, each) else good
        )
        if predicted < needed:
            message = (
                f"The paths predict only {max(predicted, 0):.0%} of the signal in captures that they were not "
                "fitted to, so some of them may be false. Add stops or combiners, or weaken the echoes."
            )
            return [Caveat(message, serious=True)]
    return []


def elements_differ(errors: list[ElementErrors], calibrated: bool | None) -> bool:
    """Whether the elements' gains are too wrong to trust the directions.

    The part of their phase offsets that tilts the wavefront fits perfectly. So where the rest is large, or shows
    at all in a run with no calibration, the directions may be off by any amount.
    """
    if not errors:
        return False
    weights = [each.direct_power for each in errors]  # in a weak transmitter, noise can pass for large errors
    unexplained = np.average([each.residual_power for each in errors], weights=weights)
    lookalikes = np.average(
        [each.lookalike_powers[int(each.may_be_echo) :].sum() for each in errors], weights=weights
    )
    most = thresholds.VISIBLE_OFFSETS if calibrated is False else thresholds.LARGE_ELEMENT_ERRORS
    return bool(unexplained + lookalikes > most or unexplained > 1 - thresholds.POOR_FIT)


def about_unequal_elements(calibrated: bool | None) -> Caveat:
    if calibrated is False:
        return Caveat(f"The elements' gains differ. This run has no calibration: {_CALIBRATE}", serious=True)
    message = (
        "The elements' gains seem to differ: the calibration is missing or outdated (`fahad-hil calibrate`), "
        "or strong echoes arrive from above and below the source."
    )
    return Caveat(message, serious=True)


def about_no_calibration(solution: Solution, elements: Index, gains_were_fitted: bool) -> list[Caveat]:
    """Warnings for a run without a calibration, where too few stops or elements hide the elements' errors."""
    misfit = solution.misfit
    if not elements.any():
        return []
    if not gains_were_fitted and misfit.significant and misfit.share_explained < thresholds.GOOD_FIT:
        return [about_unequal_elements(False)]
    if elements.max() <= solution.fit.manifold.axes:
        message = "With so few elements, phase offsets between them would turn the directions and still fit."
        return [Caveat(f"{message} This run has no calibration: {_CALIBRATE}")]
    return []


def _is_clear(solution: Solution, transmitter: Transmitter) -> bool:
    """Whether the strongest path holds much of the signal, and stands above its echoes and every peak that is left."""
    direct, *echoes = row_energy(transmitter.path_fields.T)
    has_rival = direct < thresholds.CLEAR_OF_ECHOES * max(echoes, default=0.0)
    if has_rival or transmitter.direct_share < thresholds.CLEAR_DIRECT_PATH:
        return False
    grid = solution.problem.grid
    highest = grid.subspace_share(transmitter.fit.residual)[grid.visible].max()
    return bool(direct > thresholds.CLEAR_OF_SCATTER * highest)
