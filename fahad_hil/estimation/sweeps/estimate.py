"""From swept observations to a result."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fahad_hil.errors import InputError
from fahad_hil.estimation import thresholds
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.sweeps.counting import PathFinder
from fahad_hil.estimation.sweeps.fit import SweepFit
from fahad_hil.estimation.sweeps.noise import whitened_captures
from fahad_hil.estimation.sweeps.verdict import Assessment, about_a_patch, nothing_found
from fahad_hil.numerics.arrays import Mask, row_energy

MOST_NAMED = 8
NEIGHBOURS_SHARE = 0.05


def estimate_paths(observations: Observations, count: int | None, near_field: bool | None) -> Result:
    """Fit the delay, direction, curvature and gain of all paths together.

    Every significant path is fitted, whatever `count` is. It only says how many of them to list.
    """
    result, fit = _estimated(observations, count, near_field)
    is_outlier = _outliers(fit)
    if not is_outlier.any():
        return result
    again, _ = _estimated(_without(observations, is_outlier), count, near_field)
    if again.trusted or again.fit > thresholds.GOOD_FIT:  # otherwise the fault is not in those few sweeps
        return again.model_copy(update={"captures": observations.captures})
    return result


def _estimated(
    observations: Observations, count: int | None, near_field: bool | None
) -> tuple[Result, SweepFit]:
    finder = PathFinder(*whitened_captures(observations, near=near_field is not False))
    if (count or 1) > finder.most_paths:
        raise InputError(f"sources is {count}, but this sweep can hold at most {finder.most_paths} paths.")
    counted = finder.counted()
    if count and len(counted.fit) < count and counted.fit.data.any():
        counted = finder.with_count(count, counted.fit)
    if not len(counted.fit):
        return nothing_found(observations), counted.fit
    assessment = Assessment(observations, counted, count)
    if count and count < len(counted.fit) and assessment.is_one_patch:
        # No one of the many paths stands for the source. The best fit of so few does.
        return Assessment(observations, finder.with_count(count), count).result(
            [about_a_patch()]
        ), counted.fit
    return assessment.result([]), counted.fit


def _outliers(fit: SweepFit) -> Mask:
    """The few sweeps that fit far worse than the rest."""
    left = row_energy(fit.residual)
    least = max(
        thresholds.OUTLIER_SWEEP * np.median(left), thresholds.LEAST_OUTLIER * np.median(row_energy(fit.data))
    )
    # An outlier bends the fit, and so leaves a little in its neighbours too.
    is_outlier = left > max(least, NEIGHBOURS_SHARE * left.max())
    return np.asarray(is_outlier & (len(fit) > 0 and is_outlier.mean() <= thresholds.MOST_OUTLIERS))


def _without(observations: Observations, is_outlier: Mask) -> Observations:
    numbers = np.flatnonzero(is_outlier) + 1
    named = ", ".join(map(str, numbers[:MOST_NAMED])) + (", …" if len(numbers) > MOST_NAMED else "")
    caveat = Caveat(f"{len(numbers)} of the sweeps fit far worse than the rest, and are left out: {named}.")
    if observations.combiner is None:
        observations = replace(observations, combiner=sparse.eye_array(observations.captures, format="csr"))
    by_capture = ("snapshots", "combiner", "noise_power", "phase_errors_deg", "element_response")
    kept = np.flatnonzero(~is_outlier)
    rows = {key: value[kept] for key in by_capture if (value := getattr(observations, key)) is not None}
    return replace(observations, **rows, covariance=None, caveats=(*observations.caveats, caveat))
