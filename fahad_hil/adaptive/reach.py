"""The accuracy that the bench's own errors allow, however many captures are taken."""

import numpy as np

from fahad_hil.estimation.terms.coupling import coupling_variances
from fahad_hil.numerics.arrays import Real


def floor_deg(scan_rad: Real, elements: int, offset_std_deg: float, coupling_db: float | None) -> float:
    """The error bar that errors of the elements' phases leave, for a source on the normal. Elsewhere it is wider.

    `scan_rad` holds the antenna positions, stop by stop, in radians of phase. An element's error is the same at every
    stop, and the part of it that tilts the wavefront cannot be told from a direction.
    """
    points = scan_rad - scan_rad.mean(axis=0)
    variances = np.full(elements, np.radians(offset_std_deg) ** 2)
    if coupling_db is not None:
        variances += coupling_variances(points[:elements], coupling_db)
    tilts = np.linalg.pinv(points[:, :2], 1e-3).reshape(2, -1, elements).sum(axis=1)
    return float(np.degrees(np.sqrt(np.sum(tilts**2 @ variances))))


def out_of_reach_text(target_deg: float, floor: float) -> str:
    return (
        f"The target of {target_deg:g}° is out of reach: the uncertainty of the calibration and the coupling between "
        f"the antennas leave at least {floor:.2g}°. The run will stop near that. For more, calibrate in full, or "
        "state a lower array.coupling_db if it is true."
    )
