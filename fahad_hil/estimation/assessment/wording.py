"""Phrases that several findings share."""

import numpy as np

from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Index

CALIBRATE = "run `fahad-hil calibrate`, then estimate again with --calibration."
MOST_DIRECTIONS = 24
MOST_CAPTURES = 8


def named(numbers: Index) -> str:
    *others, last = sorted(numbers.tolist())
    return f"Sources {', '.join(map(str, others))} and {last} are" if others else f"Source {last} is"


def ambiguity_text(others: list[str], mirror: bool) -> str:
    listed = "; ".join(others[:MOST_DIRECTIONS])
    if len(others) > MOST_DIRECTIONS:
        listed += "; and more"
    cures = []
    if mirror:
        cures.append("A flat array cannot tell a direction from its mirror image in the array's own plane.")
    if len(others) > 1 or not mirror:
        cures.append(
            "Grating lobes and too few captures do this: keep elements and steps under half a wavelength "
            "apart, or add stops."
        )
    cures.append("A field of view that holds only one of them settles it (--theta-range, --phi-range).")
    return f"{listed} {'fit' if len(others) > 1 else 'fits'} about as well. {' '.join(cures)}"


def about_left_out(rows: Index, captures: int) -> list[Caveat]:
    """`rows` are the captures in use."""
    if len(rows) == captures:
        return []
    outliers = np.setdiff1d(np.arange(captures), rows)
    listed = ", ".join(map(str, outliers[:MOST_CAPTURES])) + (", …" if len(outliers) > MOST_CAPTURES else "")
    message = (
        f"Left out {len(outliers)} of {captures} captures as empty, repeated or at odds with the rest (counting "
        f"from 0: {listed}). Look for stale buffers, interference or a dead element."
    )
    return [Caveat(message, code="outliers")]
