"""The elements' gains at each frequency, by least squares: capture = combiner · (gain × the source's field)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from scipy import sparse

from fahad_hil.calibration.reference.capture import Reference
from fahad_hil.calibration.reference.elements import NAME_THE_ELEMENTS
from fahad_hil.calibration.reference.source import KnownSource, points_m
from fahad_hil.errors import InputError
from fahad_hil.numerics.arrays import Complex, Real, energy, row_energy

_LEAST_EIGENVALUE = 1e-10  # of the largest; rounding leaves less of a singular system


@dataclass(frozen=True, eq=False)
class RawGains:
    """The gains with whatever noise and echoes the captures hold."""

    values: Complex  # elements × frequencies
    noise_gain: Real  # the variance of each element's value, over that of a capture
    scatter: float | None  # the variance of a capture about the fit; None if no capture is left over
    power: float  # of a capture, summed over the band

    @classmethod
    def fit(cls, reference: Reference, source: KnownSource) -> Self:
        elements, weights = reference.elements, reference.weights
        combiner, points = sparse.diags_array(weights) @ elements.combiner, points_m(elements.observations)
        data = weights[:, None] * reference.values

        def design_at(frequency_hz: float) -> sparse.csr_array:
            field = sparse.diags_array(source.field(points, frequency_hz))
            return sparse.csr_array(combiner @ field @ elements.is_element)

        noise_gain = _noise_gain(design_at(reference.frequencies_hz.mean()))
        values, predicted = np.empty((elements.count, data.shape[1]), complex), np.empty_like(data)
        for point, design in enumerate(map(design_at, reference.frequencies_hz)):
            adjoint = design.conj().T
            values[:, point] = scipy.sparse.linalg.spsolve(
                sparse.csc_array(adjoint @ design), adjoint @ data[:, point]
            )
            predicted[:, point] = design @ values[:, point]
        # Only the part of a sweep's residual that keeps step with the direct path can change its gain.
        power = row_energy(predicted)
        in_step = np.sum((data - predicted) * predicted.conj(), axis=1) / np.sqrt(power + 1e-300)
        spare = len(data) - elements.count
        return cls(values, noise_gain, energy(in_step) / spare if spare else None, float(power.mean()))


def _noise_gain(design: sparse.csr_array) -> Real:
    captures, elements = design.shape
    normal = design.conj().T @ design
    if np.diff(design.indptr).max() <= 1:  # each capture is one antenna
        eigenvalues, shares = normal.diagonal().real, sparse.eye_array(elements)
    else:
        eigenvalues, vectors = np.linalg.eigh(normal.toarray())
        shares = abs(vectors) ** 2
    if (rank := np.count_nonzero(eigenvalues > _LEAST_EIGENVALUE * eigenvalues.max())) < elements:
        raise InputError(
            f"its {captures:,} captures tell only {rank:,} of the gains of {elements:,} elements. Take at least "
            f"one capture for each element, with independent rows of the combiner. {NAME_THE_ELEMENTS}"
        )
    return np.asarray(shares @ (1 / eigenvalues))
