"""The closed loop on a real recording, and what can be said of it before anything moves."""

from dataclasses import replace

import numpy as np

from fahad_hil.adaptive.planner import Planner
from fahad_hil.adaptive.reach import BenchErrors, out_of_reach_text
from fahad_hil.adaptive.rehearsal import Rehearsal
from fahad_hil.alignment.aligned import UNFINISHED
from fahad_hil.bench import Bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.geometry import antenna_positions_m, unit_vector
from fahad_hil.calibration.on_bench import bench_gains
from fahad_hil.estimation import estimate
from fahad_hil.estimation.assessment.budget import NOISE
from fahad_hil.estimation.core import one_blas_thread
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.plans import Plan
from fahad_hil.plans.adaptive import NAME
from fahad_hil.plans.trajectories import stops_mm
from fahad_hil.recording.layout import FinishReason
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.load import observations_of

_USUAL_DIRECTIONS_DEG = ((30, 40), (40, -130), (20, 150), (45, -20), (35, 95), (15, -70))


def next_batch(recording: Recording) -> Plan | FinishReason:
    with one_blas_thread():
        observations = observations_of(recording)
        # The repeat check comes once the planner has finished, so the planner cannot wait for it.
        caveats = tuple(caveat for caveat in observations.caveats if caveat.code != UNFINISHED)
        so_far = replace(observations, caveats=caveats)
        planner = Planner(recording.bench, bench_gains(recording.bench), recording.plan(), so_far)
        return planner.next_batch()


def about_the_target(bench: Bench, gains: NetworkGains) -> list[str]:
    """Warnings if the target has no use, or if the bench's own errors put it out of reach."""
    measurement = bench.measurement
    if measurement.protocol != NAME:
        keys = " and ".join(key for key in ("target_deg", "max_captures") if getattr(measurement, key))
        return [f'Only protocol = "{NAME}" uses measurement.{keys}.'] if keys else []
    return about_the_floor(bench, gains)


def about_the_floor(bench: Bench, gains: NetworkGains) -> list[str]:
    """A warning if the bench's own errors put the closed loop's target out of reach."""
    measurement = bench.measurement
    if measurement.protocol != NAME or measurement.target_deg is None:
        return []
    scan_rad = 2e3 * np.pi / bench.wavelength_mm * antenna_positions_m(bench, stops_mm(bench))
    floor = BenchErrors.of(bench, gains).floor_deg(scan_rad, bench.array.count)
    return [out_of_reach_text(measurement.target_deg, floor)] if measurement.target_deg <= floor else []


def rehearsed(bench: Bench, gains: NetworkGains, snr_db: float) -> tuple[Plan, float, float]:
    """What the loop does with perfect parts, its widest error bar, and the part of that bar that is noise.

    There are as many far sources as the bench file lists, each at this SNR in one capture.
    """
    measurement = bench.measurement
    count = measurement.sources or len(bench.tones_hz) or 1
    towards = np.array([unit_vector(*direction) for direction in _USUAL_DIRECTIONS_DEG[:count]])

    def field(antennas_m: Real) -> Complex:
        return np.asarray(
            10 ** (snr_db / 20) * np.exp(2e3j * np.pi / bench.wavelength_mm * antennas_m @ towards.T)
        )

    noise = (
        np.random.default_rng(bench.seed)
        .normal(0, 0.5**0.5, (measurement.budget, 2 * len(towards)))
        .view(complex)
    )
    rehearsal = Rehearsal(bench, gains, field, noise)
    with one_blas_thread():
        plan, _ = rehearsal.run()
    widest = max(estimate(rehearsal.observations(plan)).sources, key=lambda each: each.std_deg, default=None)
    if widest is None:
        return plan, np.inf, np.inf
    return plan, widest.std_deg, widest.error_budget_deg.get(NOISE, 0.0)
