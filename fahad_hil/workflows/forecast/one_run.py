"""Works out what a plan will cost and achieve, before any device opens."""

import math
from dataclasses import replace

import numpy as np

from fahad_hil.alignment.bands import about_low_tones
from fahad_hil.assembly import assemble
from fahad_hil.bench import Bench
from fahad_hil.bench.drivers import driver_settings
from fahad_hil.bench.measurement import Sweep
from fahad_hil.errors import InputError
from fahad_hil.estimation import Accuracy
from fahad_hil.estimation.assessment.budget import NOISE
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.plans import adaptive
from fahad_hil.plans.route import Route
from fahad_hil.plans.self_calibration import needs_calibration
from fahad_hil.plans.stops import field_of_view, own_antennas_m
from fahad_hil.plans.trajectories import keys_that_keep_a_line, origin_on_axes_mm
from fahad_hil.recording.folder import disk_bytes
from fahad_hil.workflows import adapt
from fahad_hil.workflows.estimable import why_no_directions
from fahad_hil.workflows.forecast import echoes
from fahad_hil.workflows.forecast.accuracy import (
    motion_scale,
    noise_accuracy,
    tells_only_along_the_stage,
    top_frequency_hz,
)
from fahad_hil.workflows.forecast.budget import Budget, lacks_a_table
from fahad_hil.workflows.forecast.result import BurstForecast, Forecast, RoomForecast
from fahad_hil.workflows.prepare import Prepared, calibration_note

# A reference as noisy as one element adds half as much noise again. Powers keep a quarter of the information, and
# the reconstruction loses more; their figure is that of mock runs at α = 45°.
_COHERENCE_LOSS_DB = {"locked": 0.0, "reference": 1.8, "power": 8.5}
_WIDEST_TONE = 1e-3  # of the carrier: it moves a source at 45° by 0.06°
_NARROWEST_SPAN_HZ = 100e6  # that separates the echoes of a room; see the sweeps in docs/figures.md
_ROOM_PATHS_M = 15.0  # the longest strong echo in an ordinary room: twice its length
_LEAST_PART_DEG = 1e-6  # anything less is rounding
_CABLES_M = 5.0  # the electrical length of usual cables, which is in every delay until it is calibrated out


def check_assumptions(bench: Bench, snr_db: float, duty: float | None) -> None:
    if not abs(snr_db) <= 200:
        raise InputError("--snr-db must lie between -200 and 200.")
    if duty is not None and bench.measurement.signal != "bursts":
        raise InputError('--duty has a use only with measurement.signal = "bursts".')
    if duty is not None and not 1e-9 <= duty < 1:
        raise InputError(
            "--duty is the share of the time in which a sender is on: above 0 and below 1, such as 0.05."
        )


def tone_snr_db(bench: Bench, snr_db: float, duty: float | None) -> float:
    """The SNR of a locked tone that is worth as much as the bench's signal."""
    signal = bench.measurement.signal
    if bench.receiver.coherence == "power":  # the reconstruction divides by sin 2α
        snr_db += 20 * math.log10(math.sin(math.radians(2 * bench.measurement.alpha_deg)))
    if signal in (None, "tones"):
        return snr_db - _COHERENCE_LOSS_DB[bench.receiver.coherence]
    share = BurstForecast.of(bench, 0, duty).duty if signal == "bursts" else 1.0
    return _modulated_snr_db(snr_db, _senders(bench), share)


def forecast(prepared: Prepared, snr_db: float, duty: float | None = None) -> Forecast:
    bench, plan = prepared.bench, prepared.plan
    check_assumptions(bench, snr_db, duty)
    assemble(bench, mock=True)  # for whatever the drivers object to
    signal, sweep = bench.measurement.signal, bench.measurement.sweep
    bursts = BurstForecast.of(bench, plan.captures, duty) if signal == "bursts" else None
    if signal in (None, "tones"):
        about_the_signal = (
            _about_wrapping(sweep, prepared) + _about_the_span(sweep) if sweep else _about_the_tones(bench)
        )
    else:
        about_the_signal = _about_senders(bench, plan.captures, bursts)
    effective_db = tone_snr_db(bench, snr_db, duty)
    why_not = why_no_directions(bench, prepared.gains)
    accuracy = Accuracy(math.inf, math.inf, (why_not,)) if why_not else noise_accuracy(prepared, effective_db)
    most_captures, noise_deg = plan.captures, accuracy.std_deg
    if plan.name == adaptive.NAME:
        plan, std_deg, noise_deg = adapt.rehearsed(
            bench, prepared.gains, effective_db + 10 * math.log10(bench.receiver.samples)
        )
        accuracy = replace(
            accuracy, std_deg=std_deg, worst_std_deg=std_deg * accuracy.worst_std_deg / accuracy.std_deg
        )
    about_the_signal += adapt.about_the_target(bench, prepared.gains)
    low, high = plan.stops_mm.min(axis=0), plan.stops_mm.max(axis=0)
    scanned_mm = np.zeros(2) if bench.receiver.coherence == "power" else high - low
    across_mm = math.hypot(*(np.append(scanned_mm, 0) + 1e3 * np.ptp(own_antennas_m(bench), axis=0)))
    axes = bench.stage.axes if bench.stage else ()
    room, times, gains = echoes.room_of(bench), plan.times(bench), prepared.gains
    has_direction = math.isfinite(accuracy.std_deg)
    needs_table = has_direction and lacks_a_table(bench, gains, prepared.plan.stops)
    is_one_angle = needs_table and plan.name != adaptive.NAME and tells_only_along_the_stage(prepared)
    floor_deg = echo_deg = 0.0
    whole: dict[str, float] = {}
    if not why_not:
        budget = Budget.of_plan(bench, gains, prepared.plan)
        floor_deg = budget.bench_floor_deg
        echo_deg = (budget if room else budget.in_a_usual_room(bench)).echoes_deg(most_captures)
        whole = _ranked(noise_deg, budget, most_captures) if has_direction else {}
    parts = whole
    if is_one_angle:
        of_motion = Budget.of_plan(bench, gains, plan, by_motion=True)
        parts = _ranked(noise_deg * motion_scale(bench, plan.stops), of_motion, plan.captures)
    return Forecast(
        protocol=plan.name,
        coherence=bench.receiver.coherence,
        stops=len(plan.stops_mm),
        captures=plan.captures,
        travel_mm=round(plan.travel_mm, 3),
        extent_mm={
            axis: (round(float(low[i]), 3), round(float(high[i]), 3))
            for i, axis in enumerate("xy")
            if axis in axes
        },
        turn_deg=round(plan.stops.turn_deg, 3),
        extent_deg=(float(plan.angles_deg.min()), float(plan.angles_deg.max())) if bench.turntable else None,
        origin_mm=origin_on_axes_mm(bench),
        motion=bench.measurement.motion,
        duration_s=round(times.duration_s, 1),
        travel_s=round(times.travel_s, 1),
        settling_s=round(times.settling_s, 1),
        capture_s=round(times.capture_s, 1),
        total_s=round(times.total_s, 1),
        approach_s=round(times.approach_s, 1),
        repeat_check_s=round(times.repeat_check_s, 1),
        flying_s=_flying_s(bench, plan.captures // len(plan.stops_mm)),
        disk_bytes=disk_bytes(bench, most_captures),
        snr_db=snr_db,
        expected_deg=math.hypot(*parts.values()) if has_direction else None,
        error_budget_deg=parts,
        only_along_the_stage=is_one_angle,
        calibrated_deg=math.hypot(*whole.values()) if needs_table else None,
        std_deg=accuracy.std_deg if has_direction else None,
        worst_std_deg=accuracy.worst_std_deg if math.isfinite(accuracy.worst_std_deg) else None,
        floor_deg=floor_deg,
        echo_deg=echo_deg,
        has_room=room is not None,
        room=RoomForecast.of(bench),
        has_field_of_view=field_of_view(bench) is not None,
        needs_calibration=not prepared.gains.measured and needs_calibration(bench, prepared.plan.stops_mm),
        calibration_note=calibration_note(prepared),
        far_field_m=round(2 * (across_mm / 1e3) ** 2 * top_frequency_hz(bench) / SPEED_OF_LIGHT_M_S, 3),
        delay_resolution_s=1 / (sweep.stop_hz - sweep.start_hz) if sweep else None,
        delay_wrap_s=1 / sweep.step_hz if sweep else None,
        signal=signal,
        senders=_senders(bench),
        bursts=bursts,
        max_captures=most_captures if plan.name == adaptive.NAME else None,
        warnings=[
            *accuracy.warnings,
            *about_the_signal,
            *_about_the_unused_axis(bench),
            *_about_the_drivers(bench),
        ],
    )


def _ranked(noise_deg: float, budget: Budget, captures: int) -> dict[str, float]:
    """Each cause's part of the expected error, the largest first."""
    parts = {NOISE: noise_deg, **budget.parts_deg(captures)}
    ranked = sorted(parts.items(), key=lambda entry: -entry[1])
    return {cause: part for cause, part in ranked if cause == NOISE or part >= _LEAST_PART_DEG}


def _flying_s(bench: Bench, each: int) -> float | None:
    if bench.measurement.motion == "fly":
        return None
    try:
        return round(Route.of(bench, each).plan().duration_s(bench), 1)
    except InputError:
        return None


def _senders(bench: Bench) -> int:
    """How many are on the air at once."""
    return (bench.measurement.sources or 1) if bench.measurement.signal == "continuous" else 1


def _modulated_snr_db(snr_db: float, senders: int, duty: float) -> float:
    """The SNR of a locked tone that is worth as much as one of so many equal senders that fill the band.

    At an SNR of s, the reference holds the power R = senders·s + 1. A sender's part of the ratio to it is s / R. The
    ratio leaves R − senders·s² / R of the sum: noise, and the other senders' self-noise.
    """
    snr = 10 ** (snr_db / 10)
    return 10 * math.log10(duty * snr**2 / (senders * (senders - 1) * snr**2 + 2 * senders * snr + 1))


def _about_senders(bench: Bench, captures: int, bursts: BurstForecast | None) -> list[str]:
    warnings = []
    if bench.tones_hz and not bench.source:  # a source of the bench's own is tuned to them
        warnings.append(
            f'measurement.tones_hz has no use with signal = "{bench.measurement.signal}". Leave it out.'
        )
    if bursts and captures < bursts.captures_needed:
        warnings.append(
            f"A sender at {100 * bursts.duty:.3g}% duty may be lost: it needs about {bursts.captures_needed:,} "
            f"captures, and the plan has {captures:,}. Raise receiver.samples, or add stops or combiners."
        )
    return warnings


def _about_wrapping(sweep: Sweep, prepared: Prepared) -> list[str]:
    cables_m = 0 if prepared.gains.response else _CABLES_M
    longest_m, wrap_m = _ROOM_PATHS_M + cables_m, SPEED_OF_LIGHT_M_S / sweep.step_hz
    if wrap_m >= longest_m:
        return []
    points = math.ceil(longest_m * (sweep.stop_hz - sweep.start_hz) / SPEED_OF_LIGHT_M_S) + 1
    cables = f", and uncalibrated cables add about {cables_m:g} m" if cables_m else ""
    return [
        f"Delays wrap: a path longer than {wrap_m:.3g} m is taken for a shorter one. Echoes in an ordinary room "
        f"reach {_ROOM_PATHS_M:g} m{cables}. Use {points:,} points or more, or a narrower sweep."
    ]


def _about_the_span(sweep: Sweep) -> list[str]:
    span_hz = sweep.stop_hz - sweep.start_hz
    if span_hz >= _NARROWEST_SPAN_HZ:
        return []
    return [
        f"A span of {span_hz / 1e6:.3g} MHz separates only paths that differ by {SPEED_OF_LIGHT_M_S / span_hz:.3g} m. "
        f"In a room, the echoes then add an error that is not counted. Use {_NARROWEST_SPAN_HZ / 1e6:g} MHz or more."
    ]


def _about_the_tones(bench: Bench) -> list[str]:
    tones = bench.tones_hz
    warnings = about_low_tones(tones, bench.receiver.sample_rate_hz / bench.receiver.samples)
    if tones != [0] and all(-tone in tones for tone in tones):
        warnings.append(
            "An inverted spectrum would mirror every direction unnoticed, because measurement.tones_hz "
            + ("is symmetric about the carrier." if tones else "lists no tone.")
        )
    widest_hz = max(map(abs, tones), default=0)
    if bench.receiver.coherence == "power" and widest_hz > _WIDEST_TONE * bench.frequency_hz:
        warnings.append(
            "A tone lies over 0.1% from frequency_hz, at which directions from powers are worked out; "
            "its sin θ will be off by the same share."
        )
    return warnings


def _about_the_unused_axis(bench: Bench) -> list[str]:
    """A stated trajectory says that a line is meant."""
    keys = [] if bench.measurement.trajectory else keys_that_keep_a_line(bench)
    if not keys:
        return []
    return [
        f"The stage has two axes, but the scan is a line. To scan both axes, remove {' and '.join(keys)} from "
        '[measurement]. If you want a line, state trajectory = "random".'
    ]


def _about_the_drivers(bench: Bench) -> list[str]:
    warnings = []
    for place, section in bench.devices.items():
        try:
            driver_settings(place, section)
        except InputError as error:
            warnings.append(f"Only a dry run is possible yet. {error}")
    return warnings
