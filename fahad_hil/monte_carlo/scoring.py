"""How far estimates are from the truth. Directions are (u, v) along the last axis, and NaN if not found."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from fahad_hil.estimation import angles_from_uv, great_circle_deg
from fahad_hil.numerics.arrays import Real

MISS_DEG = 2.0
_LOST_DEG = 90.0  # the error counted for a source with no estimate
_STRAY_DEG = 10.0  # beyond it distance only breaks ties, or a false peak would separate good pairs
_BOUND_DRAWS = 50_000


def matched(true_uv: Real, found_uv: Real) -> Real:
    """Each source's own estimate, in the order of `true_uv`."""
    apart_deg = great_circle_deg(true_uv[:, None], found_uv)
    sources, estimates = linear_sum_assignment(np.minimum(apart_deg, _STRAY_DEG) + 1e-3 * apart_deg)
    ordered = np.full(true_uv.shape, np.nan)
    ordered[sources] = found_uv[estimates]
    return ordered


def paper_angles_deg(uv: Real, near_phi_deg: Real | float = 0.0) -> tuple[Real, Real]:
    """θ with a sign, and φ within 90° of `near_phi_deg`: (θ, φ) and (−θ, φ ± 180°) are one direction."""
    theta_deg, phi_deg = angles_from_uv(uv[..., 0], uv[..., 1])
    half_turns = np.rint((phi_deg - near_phi_deg) / 180)
    return np.where(half_turns % 2, -theta_deg, theta_deg), phi_deg - 180 * half_turns


def scores(true_uv: Real, found_uv: Real) -> dict[str, float]:
    """The paper's RMSE, the median great-circle error and the miss rate, from trials × sources × 2.

    A source without an estimate is a miss, and enters the RMSE as if it had been put at the normal.
    """
    theta_deg, phi_deg = paper_angles_deg(true_uv)
    found_theta_deg, found_phi_deg = paper_angles_deg(np.nan_to_num(found_uv), phi_deg)
    squares = ((found_theta_deg - theta_deg) ** 2 + (found_phi_deg - phi_deg) ** 2) / 2
    error_deg = np.nan_to_num(great_circle_deg(true_uv, found_uv), nan=_LOST_DEG)
    return {
        "rmse_deg": float(np.sqrt(squares.mean(axis=0)).mean()),
        "median_deg": float(np.median(error_deg)),
        "miss_rate": float(np.mean(error_deg > MISS_DEG)),
    }


def scores_at_bound(true_uv: Real, bound: Real) -> dict[str, float]:
    """What an estimator would score whose errors were Gaussian, with each source's bound as their covariance.

    The bound's own mean over the paper's scene is infinite: on φ at the normal, on θ at the horizon, and on
    both as a Rayleigh gain nears zero. Errors drawn from it stay within the horizon, as an estimator's do.
    """
    repeats = math.ceil(_BOUND_DRAWS / true_uv[..., 0].size)
    variances, axes = np.linalg.eigh(bound)
    along = np.random.default_rng(0).standard_normal((repeats, *true_uv.shape)) * np.sqrt(abs(variances))
    drawn = true_uv + (axes @ along[..., None])[..., 0]
    drawn /= np.maximum(np.linalg.norm(drawn, axis=-1, keepdims=True), 1)
    return scores(np.tile(true_uv, (repeats, 1, 1)), np.concatenate(drawn))
