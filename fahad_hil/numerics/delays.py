"""The transform from an evenly spaced sweep to its delays, which run from 0 to the wrap."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fahad_hil.numerics.arrays import Complex


def to_delays(sweeps: Complex | NDArray[np.complex64], delays: int | None = None) -> Complex:
    """The matched filter along the last axis, at so many delays; by default, one for each point.

    White noise of unit variance gives a variance equal to the number of points.
    """
    return np.asarray(fft.ifft(sweeps, delays, norm="forward"))
