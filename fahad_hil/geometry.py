"""From stage positions to antenna positions in the measurement frame."""

import numpy as np
from numpy.typing import NDArray

from fahad_hil.bench import Bench


def antenna_positions_m(bench: Bench, stage_mm: NDArray[np.float64]) -> NDArray[np.float64]:
    """The virtual array, stop by stop and element by element: (stops × elements) × 3."""
    flipped = bench.stage.reversed_axes if bench.stage else []
    carriage = np.zeros((len(stage_mm), 1, 3))
    carriage[:, 0, :2] = stage_mm * [-1 if axis in flipped else 1 for axis in "xy"]
    return (carriage + bench.array.layout_mm).reshape(-1, 3) / 1e3
