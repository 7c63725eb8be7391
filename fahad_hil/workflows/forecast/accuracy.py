"""The accuracy that a plan can reach: what noise allows, and what the bench's own errors allow."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fahad_hil.adaptive.reach import BenchErrors
from fahad_hil.bench import Bench, priors
from fahad_hil.bench.drivers import MOCK
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.geometry import combiner_matrix, rotation_matrices
from fahad_hil.calibration.scan.stops import stop_count
from fahad_hil.calibration.source import TableSource
from fahad_hil.estimation import Accuracy, predicted_accuracy
from fahad_hil.estimation.bounds import median_error_deg
from fahad_hil.estimation.model.aperture import CAPTURES_PER_ELEMENT, FEWEST_STOPS, LEAST_MOTION_RAD
from fahad_hil.estimation.terms.coupling import Coupling
from fahad_hil.estimation.terms.geometry import TurnCentre
from fahad_hil.estimation.terms.stops import StopPhases
from fahad_hil.mock_devices.scene import position_error_mm
from fahad_hil.numerics.arrays import Real
from fahad_hil.plans.self_calibration import motion_suffices, needs_calibration
from fahad_hil.plans.stops import Stops, field_of_view
from fahad_hil.workflows.prepare import Prepared

_MOST_ENTRIES = 200_000  # captures × elements that the bound is worked out for; a longer plan is thinned
_USUAL_POSITION_ERROR_MM = 0.02  # rms, of a real stage; that of the simulated "typical" one
_USUAL_RANGE_M = 2.0  # of a source in a room
_FLAT = 1e-3  # a width under this share of the length makes the positions a line


def noise_accuracy(prepared: Prepared, snr_db: float) -> Accuracy:
    """For a locked tone at this SNR, with perfect parts. It warns of ambiguities."""
    sweep = prepared.bench.measurement.sweep
    accuracy = predicted_accuracy(**_bound_arguments(prepared, snr_db))
    scale = _noise_scale(prepared)
    warnings = list(accuracy.warnings)
    if sweep and accuracy.has_grating_lobes:
        warnings[0] += f" This is at the top of the sweep, {sweep.stop_hz / 1e9:g} GHz."
    return Accuracy(
        scale * accuracy.std_deg, scale * accuracy.worst_std_deg, tuple(warnings), accuracy.has_grating_lobes
    )


def noise_std_deg(prepared: Prepared, snr_db: float) -> float:
    """The `std_deg` of `noise_accuracy`, without its slow search for ambiguities."""
    return _noise_scale(prepared) * median_error_deg(**_bound_arguments(prepared, snr_db))


def virtual_array_rad(bench: Bench, stops: Stops) -> Real:
    """The antenna positions whose phases can be compared, in radians. With powers, those are of one stop."""
    compared = stops[:1] if bench.receiver.coherence == "power" else stops
    return 2e3 * np.pi / bench.wavelength_mm * compared.pose(bench).positions_m


def beam_widths(points_rad: Real) -> Real:
    """In radians: one for a line of antennas, and else two. Each is the inverse of an rms spread of the positions."""
    centred = points_rad - points_rad.mean(axis=0)
    spreads = np.linalg.svd(centred, compute_uv=False)[:2] / math.sqrt(len(centred))
    return np.asarray(1 / spreads[spreads > _FLAT * spreads[0]])


def bench_floor_deg(bench: Bench, gains: NetworkGains, stops: Stops) -> float:
    """The error that more captures at these stops cannot lower: from calibration, survey, coupling and motion."""
    return math.hypot(*bench_budget_deg(bench, gains, stops).values())


def bench_budget_deg(
    bench: Bench, gains: NetworkGains, stops: Stops, *, by_motion: bool = False
) -> dict[str, float]:
    """Each cause's part of the floor. With `by_motion`, it is for what the stops alone tell, however little."""
    points, elements = virtual_array_rad(bench, stops), bench.array.count
    if by_motion or _gains_are_free(bench, gains, stops):
        of_stops = points[::elements]
        parts = BenchErrors(scale_error=priors.scale_error(bench)).budget_deg(of_stops, 1)
        parts[Coupling.cause] = _of_the_phase_centre_deg(bench, gains) * math.sqrt(len(beam_widths(of_stops)))
    else:
        parts = _expected_errors(bench, gains).budget_deg(points, elements)
    parts[TurnCentre.cause] = _of_the_axis_deg(bench, stops, points)
    if bench.stage is None:
        return parts
    error_mm = position_error_mm(bench) if bench.stage.driver == MOCK else _USUAL_POSITION_ERROR_MM
    # A misplaced stop turns all its elements alike. This is the tilt that follows, for a source 45° off the normal.
    tilts = np.linalg.pinv((points - points.mean(axis=0))[:, :2], 1e-3).reshape(2, -1, elements).sum(axis=2)
    return parts | {StopPhases.cause: 360 * error_mm / bench.wavelength_mm * float(np.linalg.norm(tilts))}


def _of_the_phase_centre_deg(bench: Bench, gains: NetworkGains) -> float:
    """On each axis. Coupling moves the array's phase centre, from where a near source lies in another direction."""
    coupling_db = priors.coupling_db(bench, gains)
    if bench.scene and bench.scene.sources:
        range_m = bench.scene.sources[0].range_m
    else:
        range_m = _USUAL_RANGE_M if priors.is_lifelike(bench, bench.receiver) else None
    if coupling_db is None or range_m is None:
        return 0.0
    return math.degrees(10 ** (coupling_db / 20) * bench.wavelength_mm / 2e3 / range_m)


def lacks_a_table(prepared: Prepared) -> bool:
    """Whether the elements' unknown gains will spoil a direction. A simulation's perfect parts need no table."""
    bench, gains = prepared.bench, prepared.gains
    if gains.measured or not needs_calibration(bench, prepared.plan.stops_mm):
        return False
    return bench.receiver.driver != MOCK or (bench.scene is not None and bench.scene.realism != "ideal")


def tells_only_along_the_stage(prepared: Prepared) -> bool:
    """Whether a run that lacks a table will still give the one angle that a straight scan tells by itself."""
    bench, plan = prepared.bench, prepared.plan
    of_stops = virtual_array_rad(bench, plan.stops)[:: bench.array.count]
    return (
        lacks_a_table(prepared)
        and not np.ptp(plan.angles_deg)
        and len(of_stops) >= FEWEST_STOPS
        and plan.captures >= CAPTURES_PER_ELEMENT * bench.array.count
        and bool(of_stops.std(axis=0).max() >= LEAST_MOTION_RAD)
        and len(beam_widths(of_stops)) == 1
    )


def _of_the_axis_deg(bench: Bench, stops: Stops, points_rad: Real) -> float:
    """An axis that lies elsewhere moves all elements of a turned stop alike. This is the rms tilt that follows."""
    error_m = priors.centre_error_m(bench)
    if not error_m or not np.ptp(stops.angles_deg):
        return 0.0
    attitudes_deg, elements = stops.pose(bench).attitudes_deg, bench.array.count
    assert attitudes_deg is not None
    moves = (np.eye(3) - rotation_matrices(attitudes_deg[::elements])).reshape(-1, 9)
    tilts = np.linalg.pinv(points_rad - points_rad.mean(axis=0), 1e-3).reshape(3, -1, elements).sum(axis=2)
    # A third of the square falls to any one direction of the source.
    return 360e3 * error_m / bench.wavelength_mm * float(np.linalg.norm(tilts @ moves)) / math.sqrt(3)


def _gains_are_free(bench: Bench, gains: NetworkGains, stops: Stops) -> bool:
    """Whether directions will come from the motion alone, because it can tell them, and the elements are in doubt."""
    is_in_doubt = not gains.measured or priors.coupling_db(bench, gains) is not None
    return is_in_doubt and motion_suffices(bench, stops.stage_mm)


def _noise_scale(prepared: Prepared) -> float:
    """The plan's error over the bound's. With free gains, the array's own length tells nothing of a direction."""
    bench, stops = prepared.bench, prepared.plan.stops
    of_gains = motion_scale(bench, stops) if _gains_are_free(bench, prepared.gains, stops) else 1.0
    return _sweep_scale(bench) * of_gains


def motion_scale(bench: Bench, stops: Stops) -> float:
    """The error in what the stops alone tell, over that of the whole virtual array."""
    points = virtual_array_rad(bench, stops)
    return float(
        np.linalg.norm(beam_widths(points[:: bench.array.count])) / np.linalg.norm(beam_widths(points))
    )


def _expected_errors(bench: Bench, gains: NetworkGains) -> BenchErrors:
    """A bench that still needs its calibration gets the survey that this will leave."""
    errors = BenchErrors.of(bench, gains)
    if gains.measured:
        return errors
    covariance = TableSource.presumed(bench, stop_count(bench)).survey_covariance
    return replace(errors, survey_covariance=None if covariance is None else np.array(covariance))


def top_frequency_hz(bench: Bench) -> float:
    return bench.measurement.sweep.stop_hz if bench.measurement.sweep else bench.frequency_hz


def _bound_arguments(prepared: Prepared, snr_db: float) -> dict[str, Any]:
    bench, plan = prepared.bench, prepared.plan
    stops, view = len(plan.stops), field_of_view(bench)
    if bench.receiver.coherence == "power":  # stops only repeat the array's own covariance
        kept = np.array([0])
    else:
        most = max(2, _MOST_ENTRIES * stops // plan.states.size)
        kept = np.sort(np.random.default_rng(0).permutation(stops)[:most])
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
