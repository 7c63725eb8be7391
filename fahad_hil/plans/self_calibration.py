"""Whether a measurement's motion alone tells its directions, so that it needs no calibration."""

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.numerics.arrays import Real

_FEWEST_STOPS = 12  # with fewer, a side lobe of the stops alone can outgrow their peak
_NARROWEST_WAVELENGTHS = 2.0  # on each axis; the beam of a narrower scan holds most of a room
_THINNEST_WAVELENGTHS = 0.5  # rms in any direction, so that a slanting line does not pass


def motion_suffices(bench: Bench, stops_mm: Real) -> bool:
    """The closed loop never counts, since it may leave out most of its stops."""
    if bench.receiver.coherence == "power" or bench.measurement.protocol == "adaptive":
        return False
    if _turns(bench):
        return False
    distinct = np.unique(stops_mm @ [1, 1j]) / bench.wavelength_mm  # far quicker than unique rows
    places = np.column_stack([distinct.real, distinct.imag])
    if len(places) < _FEWEST_STOPS or np.ptp(places, axis=0).min() < _NARROWEST_WAVELENGTHS - 1e-9:
        return False
    return bool(np.linalg.eigvalsh(np.cov(places.T))[0] >= _THINNEST_WAVELENGTHS**2)


def needs_calibration(bench: Bench, stops_mm: Real) -> bool:
    return bench.array.count > 1 and not motion_suffices(bench, stops_mm)


def without_calibration_text(bench: Bench, stops_mm: Real) -> str:
    """What an array with no table gives at these stops."""
    if motion_suffices(bench, stops_mm):
        return "No calibration is needed: on two axes, the motion alone gives both angles."
    if bench.receiver.coherence == "power" or _turns(bench) or not np.ptp(stops_mm, axis=0).any():
        return (
            "Without a calibration, the elements' own offsets turn every direction. Run fahad-hil calibrate."
        )
    return (
        "Without a calibration, a run may give only the angle along the stage. For both angles, run fahad-hil "
        f"calibrate, or take a fixed scan of {_FEWEST_STOPS} stops or more over {_NARROWEST_WAVELENGTHS:g} wavelengths "
        "on each of two axes."
    )


def _turns(bench: Bench) -> bool:
    """With several angles, the elements no longer all take the same path."""
    return len(set(bench.measurement.angles_deg or ())) > 1
