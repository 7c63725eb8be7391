"""Array types, and sums of squared magnitudes."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Index: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # a NumPy array or a scipy.sparse array; SciPy ships no types


def energy(values: Complex | Real) -> float:
    """Sum of squared magnitudes."""
    return float(np.vdot(values, values).real)


def row_energy(values: Complex) -> Real:
    """Sum of squared magnitudes along the last axis."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    total: Real = np.einsum("...i,...i->...", parts, parts)
    return total


def safe_inverse(information: Real) -> Real:
    """The inverse, in which a parameter that the data say nothing about gets a huge variance."""
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-20 * information.diagonal().max()) + 1e-100)
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(information / scales + 1e-10 * np.eye(len(scale))) / scales)
