"""The middle of a sweep as observations at one frequency, for the methods that know no other kind."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.observations import Observations


def narrow_band(observations: Observations) -> Observations:
    """The points nearest to `frequency_hz` as snapshots. Anything but a sweep is returned as it is."""
    frequencies_hz, snapshots = observations.frequencies_hz, observations.snapshots
    if frequencies_hz is None or snapshots is None:
        return observations
    middle = int(abs(frequencies_hz - observations.frequency_hz).argmin())
    offsets = abs(frequencies_hz / frequencies_hz[middle] - 1)
    points = np.argsort(offsets, kind="stable")[: np.count_nonzero(offsets <= thresholds.NARROW_BAND)]
    combiner = observations.combiner
    if observations.element_response is not None:
        entries = sparse.coo_array(sparse.eye_array(len(snapshots)) if combiner is None else combiner)
        elements = (
            entries.col if observations.element_index is None else observations.element_index[entries.col]
        )
        gains = entries.data * observations.element_response[entries.row, elements, middle]
        combiner = sparse.csr_array((gains, (entries.row, entries.col)), entries.shape)
    return replace(
        observations,
        frequencies_hz=None,
        element_response=None,
        frequency_hz=float(frequencies_hz[points].mean()),
        snapshots=snapshots[:, points],
        snapshot_count=None,
        covariance=None,
        combiner=combiner,
        time_series=False,
    )
