"""`Aperture`: which element and which stop of the stage lie behind each position and each capture."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fahad_hil.estimation.observations import Observations
from fahad_hil.numerics.arrays import Complex, Index, Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S

MAX_ELEMENTS = 64  # that are looked for in positions that repeat
RIGID_TOLERANCE_RAD = 0.05


@dataclass(frozen=True, eq=False)
class Aperture:
    """The layout of some observations. Their captures are taken to be in the order of time."""

    observations: Observations

    @property
    def captures(self) -> int:
        return self.observations.captures

    @cached_property
    def points(self) -> Real:
        """The positions about their mean, in radians of phase."""
        positions_m, frequency_hz = self.observations.positions_m, self.observations.frequency_hz
        return np.asarray(
            (positions_m - positions_m.mean(axis=0)) * (2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S)
        )

    @cached_property
    def combiner(self) -> sparse.csr_array:
        given = self.observations.combiner
        # A covariance of the virtual array itself has a row for each position.
        is_identity = given is None or given.shape[0] != self.captures
        return sparse.csr_array(sparse.eye_array(self.captures) if is_identity else given)

    @cached_property
    def elements(self) -> Index | None:
        """The element at each position, from 0: as given, or from positions that repeat stop after stop."""
        if self.observations.element_index is not None:
            return np.unique(self.observations.element_index, return_inverse=True)[1]
        points, widest = self.points, int(np.diff(self.combiner.indptr).max())
        if widest == len(points):
            return np.arange(len(points))
        steps = np.diff(points[: MAX_ELEMENTS + 1], axis=0)
        turns = np.flatnonzero(np.abs(steps - steps[0]).max(axis=1) > RIGID_TOLERANCE_RAD) + 1
        for size in (widest, *turns[:8]):
            if 2 < size < len(points) and len(points) % size == 0:
                stops = points.reshape(-1, size, 3)
                if np.ptp(stops - stops[:, :1], axis=0).max() < RIGID_TOLERANCE_RAD:
                    return np.arange(len(points)) % size
        return None

    @property
    def element_count(self) -> int:
        return 0 if self.elements is None else int(self.elements.max()) + 1

    @cached_property
    def is_element(self) -> Real:
        """Positions × elements: 1 where that element stood."""
        assert self.elements is not None
        return np.eye(self.element_count)[self.elements]

    @cached_property
    def stop_of_position(self) -> Index:
        return np.arange(len(self.observations.positions_m)) // max(self.element_count, 1)

    @cached_property
    def stop_of_capture(self) -> Index:
        """Numbered from 0, without the stops that have no capture."""
        combiner = self.combiner
        first = combiner.indices[np.minimum(combiner.indptr[:-1], combiner.nnz - 1)]
        return np.unique(self.stop_of_position[first], return_inverse=True)[1]

    @property
    def stop_count(self) -> int:
        return int(self.stop_of_capture.max()) + 1

    def with_gains(self, by_capture: Complex, by_position: Complex) -> Observations:
        """The observations, with these factors in their combiner."""
        combiner = sparse.diags_array(by_capture) @ self.combiner @ sparse.diags_array(by_position)
        return replace(self.observations, combiner=sparse.csr_array(combiner), element_index=self.elements)
