"""The virtual array: where its antennas are, and which of them each capture sums."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fahad_hil.bench import Bench
from fahad_hil.numerics.arrays import Complex, Real


def unit_vector(theta_deg: float, phi_deg: float) -> Real:
    """The unit vector towards a source. θ is from +z, and φ from +x towards +y."""
    theta, phi = np.radians([theta_deg, phi_deg])
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def antenna_positions_m(bench: Bench, stage_mm: Real) -> Real:
    """The virtual array, stop by stop and element by element: (stops × elements) × 3."""
    flipped = bench.stage.reversed_axes if bench.stage else []
    carriage = np.zeros((len(stage_mm), 1, 3))
    carriage[:, 0, :2] = stage_mm * [-1 if axis in flipped else 1 for axis in "xy"]
    return (carriage + bench.array.layout_mm).reshape(-1, 3) / 1e3


def origin_text(axes: Sequence[str], origin_mm: Sequence[float] | None) -> str:
    """Where directions are seen from, such as "the array's centre at x = 300.0 mm"."""
    places = [f"{axis} = {place:z.1f} mm" for axis, place in zip(axes, origin_mm or (), strict=True)]
    return "the array's centre" + (f" at {', '.join(places)}" if places else "")


def combiner_matrix(gains: Complex, stop_of: NDArray[Any], stops: int) -> sparse.csr_array:
    """Φ, from each capture's element gains and its stop: captures × (stops × elements)."""
    captures, elements = gains.shape
    columns = stop_of[:, None] * elements + np.arange(elements)
    combiner = sparse.csr_array(
        (gains.flatten(), columns.ravel(), np.arange(captures + 1) * elements),
        shape=(captures, stops * elements),
    )
    combiner.eliminate_zeros()
    return combiner
