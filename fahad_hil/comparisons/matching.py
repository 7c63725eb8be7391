"""Pairs directions one to one."""

from collections.abc import Sequence

import numpy as np
import scipy

from fahad_hil.bench.geometry import unit_vector
from fahad_hil.estimation import Source
from fahad_hil.estimation.model.conventions import angle_between_deg
from fahad_hil.numerics.arrays import Real


def towards(source: Source) -> Real:
    """A unit vector whose angle to another source's is their separation, also on a line of antennas."""
    if source.angle_deg is not None:
        return unit_vector(source.angle_deg, 0)
    assert source.theta_deg is not None
    assert source.phi_deg is not None
    return unit_vector(source.theta_deg, source.phi_deg)


def separations_deg(first: Sequence[Real], second: Sequence[Real]) -> Real:
    """The angle from each unit vector of `first` (rows) to each of `second` (columns)."""
    return angle_between_deg(np.reshape(first, (-1, 1, 3)), np.reshape(second, (1, -1, 3)))


def best_pairs(apart_deg: Real, rows: Sequence[int], columns: Sequence[int]) -> dict[int, int]:
    """The best assignment of these rows to these columns.

    The cost is the square root of the separation, so that a stray direction cannot part a close pair.
    """
    chosen = scipy.optimize.linear_sum_assignment(np.sqrt(apart_deg[list(rows)][:, list(columns)]))
    return {rows[row]: columns[column] for row, column in zip(*chosen, strict=True)}
