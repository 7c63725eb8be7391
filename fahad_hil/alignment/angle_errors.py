"""What a turntable's coarse readings add to the observations: errors of their places."""

from dataclasses import replace

import numpy as np

from fahad_hil.bench import Bench, priors
from fahad_hil.bench.geometry import pose
from fahad_hil.estimation import Observations
from fahad_hil.numerics.arrays import Mask, Real

_MOST_ERRORS = 36  # with more angles, neighbours share one; that bounds the size, and errs on the wide side


def with_angle_errors(
    observations: Observations, bench: Bench, angles_deg: Real, elements: Mask | slice = slice(None)
) -> Observations:
    """`angles_deg` has one angle for each stop of the observations, whose positions are those of `elements`.

    Each angle has an error of its own, and all share another. A rotator stops as soon as its reading is right, so
    on one side of every angle, and its zero was set from the same readings.
    """
    if not (error_deg := priors.angle_error_deg(bench)):
        return observations
    at_origin_mm = np.zeros((len(angles_deg), 2))
    below_m, above_m = (
        pose(bench, at_origin_mm, angles_deg + side * error_deg / 2).positions_m for side in (-1, 1)
    )
    shifts_m = (above_m - below_m).reshape(len(angles_deg), -1, 3, 1)[:, elements]
    distinct, angle_of = np.unique(angles_deg, return_inverse=True)
    count = min(len(distinct), _MOST_ERRORS)
    shares = np.eye(count)[angle_of * count // len(distinct)]
    own_m = (shifts_m * shares[:, None, None]).reshape(-1, 3, count)
    # The shared error turns every path alike, so no fit can show it.
    return replace(
        observations,
        lag_shifts_m=_joined(observations.lag_shifts_m, own_m),
        track_errors_m=_joined(observations.track_errors_m, shifts_m.reshape(-1, 3, 1)),
    )


def _joined(earlier_m: Real | None, more_m: Real) -> Real:
    return more_m if earlier_m is None else np.dstack([earlier_m, more_m])
