"""The network's gains from a calibration that scanned. The first stop is at the origin."""

from dataclasses import replace

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.geometry import antenna_positions_m
from fahad_hil.calibration.fitting import GainFit
from fahad_hil.calibration.flown import Flights
from fahad_hil.calibration.scan.model import InFlight, ScanCaptures
from fahad_hil.calibration.scan.place import Survey
from fahad_hil.calibration.scan.solver import Misfit, SolvedScan, solve_scan
from fahad_hil.calibration.solvers import CalibrationCaptures, SolvedGains, from_factors, unit_shape
from fahad_hil.numerics.arrays import Index, Mask, Real
from fahad_hil.plans.trajectories import origin_m

_DRIFT_SIGMAS = 6.0  # the fit's errors are not Gaussian


def misfit_at_first_stop(captures: CalibrationCaptures, known: NetworkGains) -> Misfit:
    """What one factor an element leaves of the first stop's captures. Reflections add nothing to it."""
    rows = (captures.stop_of == 0) & ~captures.all_off
    design, values = unit_shape(known).of(captures.states[rows]), captures.values[rows]
    factors, _, rank, _ = np.linalg.lstsq(design, values)
    degrees_of_freedom = max(len(values) - int(rank), 1)
    return Misfit(float(np.sum(abs(values - design @ factors) ** 2)) / degrees_of_freedom, degrees_of_freedom)


def solve_offsets_along_scan(
    bench: Bench, captures: CalibrationCaptures, known: NetworkGains, used: Mask
) -> tuple[SolvedGains, SolvedScan]:
    """One complex factor an element, on states that are taken as known."""
    shape, fitted = unit_shape(known), used & ~captures.all_off
    scan = solve_scan(
        Survey.of(bench), _along_scan(bench, captures, shape), fitted, misfit_at_first_stop(captures, known)
    )
    found = scan.fit
    predicted, kept = captures.values - found.misses, (found.weight > 0) | ~fitted
    fit = GainFit(
        found.element_factors,
        predicted,
        found.scatter,
        found.common,
        kept,
        *_drift_and_outliers(scan, fitted),
    )
    # The leak is measured at the first stop, so it is divided by the field there, at that time.
    field = found.fields[0].sum(axis=1) * found.common[captures.all_off].mean()
    return from_factors(replace(captures, field=field), shape, fit, scan.offset_variance), scan


def corrected_by_scan(
    bench: Bench, captures: CalibrationCaptures, still: SolvedGains
) -> tuple[SolvedGains, SolvedScan]:
    """Gains that were measured at the first stop, with the offsets that the scan's `captures` show.

    With no reflections the first stop's offsets are right too, and the two are averaged by their variances.
    """
    shape = unit_shape(still.gains)
    sizes = np.sqrt(np.mean(abs(still.gains.on) ** 2, axis=1))
    capture_power = np.mean(abs(shape.of(captures.states)) ** 2 @ sizes**2)
    misfit = Misfit(still.fit.variance + still.state_variance * capture_power, len(captures.values))
    used = np.ones(len(captures.values), dtype=bool)
    scan = solve_scan(Survey.of(bench), _along_scan(bench, captures, shape), used, misfit)

    factors, variance = scan.fit.element_factors, scan.offset_variance
    if scan.summary.reflection_db is None:
        at_first_stop = sizes * captures.field / scan.fit.fields[0, :, 0]
        at_first_stop *= np.vdot(at_first_stop, factors) / np.vdot(at_first_stop, at_first_stop)
        share = variance / (variance + still.offset_variance)
        factors, variance = factors + share * (at_first_stop - factors), variance * (1 - share)

    drift_deg, outliers = _drift_and_outliers(scan, used)
    corrected = replace(
        still,
        gains=NetworkGains(shape.on * factors[:, None], shape.off * factors),
        fit=replace(
            still.fit,
            common=np.append(still.fit.common, scan.fit.common),
            kept=np.append(still.fit.kept, scan.fit.weight > 0),
            drift_deg=still.fit.drift_deg + drift_deg,
            outliers=still.fit.outliers + outliers,
        ),
        sizes=still.sizes * abs(factors) / sizes,
        offset_variance=variance,
    )
    return corrected, scan


def _along_scan(bench: Bench, captures: CalibrationCaptures, shape: NetworkGains) -> ScanCaptures:
    stops, first_of, stop_of = np.unique(captures.stop_of, return_index=True, return_inverse=True)
    antennas_m = antenna_positions_m(bench, captures.position_mm[first_of]) - origin_m(bench)
    return ScanCaptures(
        captures.values,
        shape.of(captures.states),
        stop_of,
        _scaled_time(bench, captures),
        antennas_m.reshape(len(stops), -1, 3),
        bench.wavelength_mm / 1e3,
        _in_flight(bench, captures.flights, first_of) if captures.flights else None,
        is_gated=bench.measurement.sweep is not None,
    )


def _in_flight(bench: Bench, flights: Flights, first_of: Index) -> InFlight:
    """A long capture in flight is a little weaker than one at rest.

    `resume` takes the phase back to that of the first stop, so any drift until then is left as a step.
    """
    centres_m = antenna_positions_m(bench, np.eye(3, 2)).reshape(3, -1, 3).mean(axis=1)
    shifts_mm = flights.shifts_mm[first_of][:, :, flights.shifts_mm.any(axis=(0, 1))]
    resumed = flights.segment[:, None] == np.unique(flights.segment)[1:]
    return InFlight(
        (centres_m[:2] - centres_m[2]).T @ shifts_mm, np.column_stack([flights.flight > 0, 1j * resumed])
    )


def _scaled_time(bench: Bench, captures: CalibrationCaptures) -> Real:
    """When each capture was taken, from -1 to 1, by the bench's speeds. A pause before `resume` is left out."""
    assert bench.stage is not None
    moved_mm = np.linalg.norm(np.diff(captures.position_mm, axis=0), axis=1)
    moving_s = moved_mm / bench.stage.speed_mm_s + bench.stage.settle_s * (moved_mm > 0)
    steps_s = moving_s + bench.receiver.capture_s + bench.network.settle_s
    time_s = np.append(
        0, np.cumsum(captures.flights.since_previous_s(steps_s) if captures.flights else steps_s)
    )
    return np.asarray(2 * time_s / time_s[-1] - 1)


def _drift_and_outliers(scan: SolvedScan, used: Mask) -> tuple[float, int]:
    """The span of the common phase in degrees, and the count of outliers.

    The span is 0 if the fit's error, or the reflections, could account for it.
    """
    fit, common = scan.fit, scan.fit.terms[-1].values
    significant = np.where(abs(common) > _DRIFT_SIGMAS * np.sqrt(fit.covariance(-1).diagonal()), common, 0)
    drift_deg = float(np.degrees(np.ptp(fit.scan.common_basis.imag @ significant)))
    reflection_db = scan.summary.reflection_db
    if reflection_db is not None and np.radians(drift_deg) < 10 ** (reflection_db / 20):
        drift_deg = 0.0
    return drift_deg, int(used.sum()) - int(np.count_nonzero(fit.weight))
