"""Judges whether the captures of a continuous or bursty source can give a table."""

import numpy as np

from fahad_hil.calibration.senders import MIXED, Senders
from fahad_hil.calibration.solvers import CalibrationCaptures
from fahad_hil.devices import OFF
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Index, Mask

_RIVAL = 0.25  # of the strongest sender's power; with more, either could be the calibration source
_LEAST_SHARE = 0.4  # of the held-out captures, and of those of the scan
_SPARE_CAPTURES = 2  # beyond one for each element, to show how well the first stop fits


def about_senders(senders: Senders) -> list[Caveat]:
    """A failure if more than one sender is on the air."""
    if senders.mixed <= MIXED and senders.runner_up <= _RIVAL:
        return []
    message = (
        "Several senders are on the air, and the table would mix their directions. Switch the others off, or "
        "calibrate with a source that is 15 dB stronger than they are, or through a splitter."
    )
    return [Caveat(message, True, "senders")]


def about_missing(
    captures: CalibrationCaptures, is_usable: Mask, held_out: Mask, in_scan: Mask, fits_states: bool
) -> list[Caveat]:
    """A failure if the usable captures do not determine the table, or cannot verify it."""
    elements = captures.states.shape[1]
    at_first_stop = (captures.stop_of == 0) & ~captures.all_off
    fitted = ~held_out & ~in_scan if fits_states else ~held_out
    needs = [
        (captures.all_off & fitted, 1),
        (at_first_stop, min(elements + _SPARE_CAPTURES, at_first_stop.sum())),
        *((rows, _LEAST_SHARE * rows.sum()) for rows in (held_out, in_scan, fitted)),
    ]
    planned, left = (_settings(captures, rows, fits_states) for rows in (fitted, fitted & is_usable))
    if len(left) == len(planned) and all(
        np.count_nonzero(rows & is_usable) >= least for rows, least in needs
    ):
        return []
    message = (
        f"Only {np.count_nonzero(is_usable):,} of the {len(is_usable):,} captures hold a clean signal from the "
        "source, which is too few. Raise receiver.samples until nearly every capture holds a burst, make the source "
        "send more often, or switch off what interferes."
    )
    return [Caveat(message, True, "few captures")]


def _settings(captures: CalibrationCaptures, rows: Mask, each_state: bool) -> Index:
    """The elements that are on in these captures, or the pairs of element and state."""
    states = captures.states[rows]
    on = states != OFF
    return np.unique(np.column_stack([np.nonzero(on)[1], states[on] * each_state]), axis=0)
