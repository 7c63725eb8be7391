"""The accuracy that noise allows a plan, and what a plan with no table can tell."""

import math
from typing import Any

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.bench.geometry import combiner_matrix
from fahad_hil.estimation import Accuracy, predicted_accuracy
from fahad_hil.estimation.bounds import median_error_deg
from fahad_hil.estimation.model.aperture import CAPTURES_PER_ELEMENT, FEWEST_STOPS, LEAST_MOTION_RAD
from fahad_hil.plans.stops import Stops, field_of_view
from fahad_hil.workflows.forecast.budget import beam_widths, gains_are_free, virtual_array_rad
from fahad_hil.workflows.prepare import Prepared

_MOST_ENTRIES = 200_000  # captures × elements that the bound is worked out for; a longer plan is thinned
# For an array that turns, the search for ambiguities costs the square of the stops. So many of them, drawn at
# random, keep every grating lobe, and add no side lobe above −9 dB.
_MOST_TURNED_STOPS = 100


def noise_accuracy(prepared: Prepared, snr_db: float) -> Accuracy:
    """For a locked tone at this SNR, with perfect parts. It warns of ambiguities."""
    sweep = prepared.bench.measurement.sweep
    if np.ptp(prepared.plan.angles_deg) and len(prepared.plan.stops) > _MOST_TURNED_STOPS:
        accuracy = predicted_accuracy(**_bound_arguments(prepared, snr_db, _MOST_TURNED_STOPS))
        scale = noise_std_deg(prepared, snr_db) / accuracy.std_deg
    else:
        accuracy, scale = predicted_accuracy(**_bound_arguments(prepared, snr_db)), _noise_scale(prepared)
    warnings = list(accuracy.warnings)
    if sweep and accuracy.has_grating_lobes:
        warnings[0] += f" This is at the top of the sweep, {sweep.stop_hz / 1e9:g} GHz."
    return Accuracy(
        scale * accuracy.std_deg, scale * accuracy.worst_std_deg, tuple(warnings), accuracy.has_grating_lobes
    )


def noise_std_deg(prepared: Prepared, snr_db: float) -> float:
    """The `std_deg` of `noise_accuracy`, without its slow search for ambiguities."""
    return _noise_scale(prepared) * median_error_deg(**_bound_arguments(prepared, snr_db))


def tells_only_along_the_stage(prepared: Prepared) -> bool:
    """Whether a run that lacks a table would still give the one angle that a straight scan tells by itself."""
    bench, plan = prepared.bench, prepared.plan
    of_stops = virtual_array_rad(bench, plan.stops)[:: bench.array.count]
    return (
        not np.ptp(plan.angles_deg)
        and len(of_stops) >= FEWEST_STOPS
        and plan.captures >= CAPTURES_PER_ELEMENT * bench.array.count
        and bool(of_stops.std(axis=0).max() >= LEAST_MOTION_RAD)
        and len(beam_widths(of_stops)) == 1
    )


def _noise_scale(prepared: Prepared) -> float:
    """The plan's error over the bound's. With free gains, the array's own length tells nothing of a direction."""
    bench, stops = prepared.bench, prepared.plan.stops
    of_gains = motion_scale(bench, stops) if gains_are_free(bench, prepared.gains, stops) else 1.0
    return _sweep_scale(bench) * of_gains


def motion_scale(bench: Bench, stops: Stops) -> float:
    """The error in what the stops alone tell, over that of the whole virtual array."""
    points = virtual_array_rad(bench, stops)
    return float(
        np.linalg.norm(beam_widths(points[:: bench.array.count])) / np.linalg.norm(beam_widths(points))
    )


def top_frequency_hz(bench: Bench) -> float:
    return bench.measurement.sweep.stop_hz if bench.measurement.sweep else bench.frequency_hz


def _bound_arguments(prepared: Prepared, snr_db: float, most_stops: int | None = None) -> dict[str, Any]:
    bench, plan = prepared.bench, prepared.plan
    stops, view = len(plan.stops), field_of_view(bench)
    if bench.receiver.coherence == "power":  # stops only repeat the array's own covariance
        kept = np.array([0])
    else:
        most = max(2, _MOST_ENTRIES * stops // plan.states.size)
        kept = np.sort(np.random.default_rng(0).permutation(stops)[:most][:most_stops])
    rows = np.flatnonzero(np.isin(plan.stop_of, kept))
    stop_of = np.searchsorted(kept, plan.stop_of[rows])
    return {
        "positions_m": plan.stops[kept].pose(bench).positions_m,
        "frequency_hz": top_frequency_hz(bench),
        "combiner": combiner_matrix(prepared.gains.of(plan.states[rows]), stop_of, len(kept)),
        "snr_db": snr_db + 10 * math.log10(stops / len(kept)),
        "snapshots": bench.receiver.samples,
        "field_of_view_deg": view.limits_deg if view else None,
    }


def _sweep_scale(bench: Bench) -> float:
    """From the top of a sweep to all of it. What a point tells of direction grows with the square of its frequency."""
    sweep = bench.measurement.sweep
    return sweep.stop_hz / math.sqrt(np.mean(sweep.frequencies_hz**2)) if sweep else 1.0
