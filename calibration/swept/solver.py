"""Solves a swept calibration: curves over frequency here, and levels by the methods for one frequency.

Each sweep is gated to one value: what the direct path alone would give in the middle of the band. The methods for
one frequency solve those, and so give the levels, the drift, the source's place and all findings. The curves need
the drift and the place, so it takes two rounds.

A gate is never exact. So it is applied to what the curves leave of a sweep, and their own level is added.
"""

from dataclasses import dataclass, replace

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.calibration.methods import Solved, Task
from fahad_hil.calibration.on_bench import delays_for
from fahad_hil.calibration.scan.model import waves
from fahad_hil.calibration.scan.solver import SolvedScan
from fahad_hil.calibration.solvers import CalibrationCaptures, source_wavefront, unit_shape
from fahad_hil.calibration.swept.delays import FrequencyAxis, gate, with_noise_limited
from fahad_hil.calibration.swept.elements import Design, RawResponses, Responses
from fahad_hil.calibration.swept.result import SolvedSweeps
from fahad_hil.calibration.swept.states import StateCurves, smooth_states, solve_each_frequency
from fahad_hil.calibration.swept.uncertainty import ResponseErrors, misfit_over_band
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.devices import OFF
from fahad_hil.numerics.arrays import Complex, Mask, Real, energy, row_energy
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.plans.trajectories import nearest_to_origin_mm

_GROUPS = 25  # of the first stop's captures; the scatter of so many gives a variance to 20%
_LEAST_STOPS_TO_AVERAGE = 6  # the scatter of fewer does not measure the reflections
_CLEARLY_BETTER = 0.9  # in variance; over a whole sweep, chance gives far less


@dataclass(frozen=True)
class _Sweeps:
    """A swept calibration's captures."""

    captures: CalibrationCaptures  # their values are captures × frequencies
    axis: FrequencyAxis
    noise_is_measured: bool


@dataclass(frozen=True)
class _Gated:
    """Some captures, gated, and the elements' responses that they show."""

    values: Complex
    noise_gain: Real | float
    raw: RawResponses
    direct: Responses


def solve_sweeps(
    task: Task, captures: CalibrationCaptures, earlier: CalibrationTable | None, *, noise_is_measured: bool
) -> SolvedSweeps:
    """`task.bench` has its frequency_hz in the middle of the sweep."""
    assert task.bench.measurement.sweep is not None
    sweeps = _Sweeps(captures, FrequencyAxis(task.bench.measurement.sweep.frequencies_hz), noise_is_measured)
    assumed = None
    if not task.fits_states:
        gains = task.assumed or _nominal_or_reversed(task, sweeps)
        assumed = _curves_of(gains, sweeps.axis, delays_for(earlier, task.bench) if earlier else None)
        task = replace(task, assumed=gains)
    first = _round(task, sweeps, assumed, None)
    return _round(task, sweeps, assumed, first.solved).at_middle()


def _round(task: Task, sweeps: _Sweeps, assumed: StateCurves | None, before: Solved | None) -> SolvedSweeps:
    axis, captures, moved = sweeps.axis, sweeps.captures, task.in_scan
    common = before.gains.fit.common if before else np.ones(len(moved), dtype=complex)
    used = before.gains.fit.kept if before else np.ones_like(moved)
    steady = replace(captures, values=captures.values / common[:, None])

    at_first_stop = steady.only(~moved)
    if assumed is None:
        states, first = _with_states_fitted(axis, at_first_stop, used[~moved], task.known.on.shape)
    else:
        states, first = assumed, _with_states_assumed(axis, at_first_stop, used[~moved], assumed)
    values, noise_gain = np.empty(len(moved), complex), np.empty(len(moved))
    values[~moved], noise_gain[~moved] = first.values, first.noise_gain

    scanned = None
    if before and before.scan:
        known = states if assumed else states.with_leaks_of(before.gains.gains)
        scanned = _along_scan(axis, steady.only(moved), used[moved], known, before.scan)
        values[moved], noise_gain[moved] = scanned.values, scanned.noise_gain
    elif moved.any():
        weights = _gate_for_any_place(axis, captures, states, first.direct)
        values[moved], noise_gain[moved] = steady.values[moved] @ weights, energy(weights)

    noise_power = captures.noise_power
    if not sweeps.noise_is_measured:
        noise_power = np.minimum(noise_power, first.raw.variance)
    gated = replace(captures, values=values * common, noise_power=noise_power * noise_gain)
    solved = task.solve(gated)
    elements, errors = _responses(task.bench, axis, first, scanned, before.scan if before else None)
    misfit = misfit_over_band(axis, at_first_stop.values, first.raw, used[~moved] & ~at_first_stop.all_off)
    if assumed is None:
        states = states.with_leaks_of(solved.gains.gains)
    shapes, delays_s = states.shapes * elements.shapes[:, None], states.delays_s + elements.delays_s[:, None]
    return SolvedSweeps(axis, gated, solved, shapes, delays_s, errors, misfit)


def _with_states_fitted(
    axis: FrequencyAxis, captures: CalibrationCaptures, used: Mask, shape: tuple[int, int]
) -> tuple[StateCurves, _Gated]:
    """The states, less the leaks, and the captures of the first stop."""
    above_leak, leak, residual = solve_each_frequency(captures.states, captures.values, used, shape)
    states = smooth_states(axis, above_leak)
    raw, direct = _at_first_stop(axis, replace(captures, values=captures.values - leak), used, states)
    weights = _gate(axis, states, direct)
    values = states.levels_of(captures.states) @ direct.levels + (residual + leak) @ weights
    return states, _Gated(values, energy(weights), raw, direct)


def _with_states_assumed(
    axis: FrequencyAxis, captures: CalibrationCaptures, used: Mask, states: StateCurves
) -> _Gated:
    raw, direct = _at_first_stop(axis, captures, used, states)
    weights = _gate(axis, states, direct)
    values = states.levels_of(captures.states) @ direct.levels + raw.residual @ weights
    return _Gated(values, energy(weights), raw, direct)


def _at_first_stop(
    axis: FrequencyAxis, captures: CalibrationCaptures, used: Mask, states: StateCurves
) -> tuple[RawResponses, Responses]:
    """The responses as they arrive, with the source's field in them."""
    no_field = np.ones((1, len(states.levels), axis.points), dtype=complex)
    design = Design(states.gains, captures.states, no_field, np.zeros(len(used), dtype=int))
    raw = RawResponses.fit(design, captures.values, used & ~captures.all_off, np.arange(len(used)) % _GROUPS)
    return raw, Responses.of(axis, raw, with_ripple=False)


def _along_scan(
    axis: FrequencyAxis, captures: CalibrationCaptures, used: Mask, states: StateCurves, scan: SolvedScan
) -> _Gated:
    """The scan's captures, which are the last of those that `scan` fitted."""
    scanned, place = scan.fit.scan, scan.fit.places[:1]
    stop_of = scanned.stop_of[-len(used) :]
    fields = waves(scanned.antennas_m, place, SPEED_OF_LIGHT_M_S / axis.frequencies_hz)
    in_middle = waves(scanned.antennas_m, place, scanned.wavelength_m)
    design = Design(states.gains, captures.states, fields, stop_of)
    raw = RawResponses.fit(design, captures.values, used, stop_of)
    direct = Responses.of(axis, raw, with_ripple=_averages_reflections(scan))

    weights = np.array([_gate(axis, states, direct, squint) for squint in fields / in_middle])[stop_of]
    levels = (states.levels_of(captures.states) * in_middle[stop_of, :, 0]) @ direct.levels
    residual = captures.values - design.captured(direct.values)
    return _Gated(levels + np.sum(residual * weights, axis=1), row_energy(weights), raw, direct)


def _gate(
    axis: FrequencyAxis, states: StateCurves, direct: Responses, squint: Complex | float = 1.0
) -> Complex:
    taper = axis.taper()
    return with_noise_limited(gate(direct.values * states.mean_shapes * squint, direct.levels, taper), taper)


def _gate_for_any_place(
    axis: FrequencyAxis, captures: CalibrationCaptures, states: StateCurves, direct: Responses
) -> Complex:
    """A gate on so narrow a band that the direct path stays in it along the scan, wherever the source is."""
    farthest_m = np.linalg.norm(captures.position_mm - captures.position_mm[0], axis=1).max() / 1e3
    taper = axis.taper(SPEED_OF_LIGHT_M_S / (2 * farthest_m))
    return gate(direct.values * states.mean_shapes, direct.levels, taper)


def _averages_reflections(scan: SolvedScan) -> bool:
    """Whether the scan tells an echo in the room from one in a cable."""
    return scan.summary.stops >= _LEAST_STOPS_TO_AVERAGE and scan.summary.blind_axis is None


def _responses(
    bench: Bench, axis: FrequencyAxis, first: _Gated, scanned: _Gated | None, scan: SolvedScan | None
) -> tuple[Responses, ResponseErrors]:
    """The elements' own responses, from the scan if it is long enough."""
    if scanned and scan and scan.summary.stops >= _LEAST_STOPS_TO_AVERAGE:
        errors = ResponseErrors.from_scatter(axis, scanned.raw, scanned.direct)
        if not _averages_reflections(scan):
            errors = errors.with_steady_reflections(axis, scanned.raw, scanned.direct)
        return scanned.direct, errors
    errors = ResponseErrors.from_scatter(axis, first.raw, first.direct)
    if bench.calibration.splitter:
        return Responses.of(axis, first.raw, with_ripple=True), errors
    lead_s = source_wavefront(bench, nearest_to_origin_mm(bench)).lead[:, 0] / SPEED_OF_LIGHT_M_S
    direct = first.direct
    own = Responses(direct.levels, direct.shapes * axis.delayed(lead_s), direct.delays_s + lead_s)
    return own, errors.with_steady_reflections(axis, first.raw, direct)


def _curves_of(gains: NetworkGains, axis: FrequencyAxis, delays_s: Real | None) -> StateCurves:
    """Gains from an earlier table, or nominal ones, which are the same at every frequency."""
    unit = unit_shape(gains)
    levels = np.column_stack([unit.on, unit.off])
    if gains.response is None or delays_s is None:
        return StateCurves(levels, np.ones((*levels.shape, axis.points), complex), np.zeros(levels.shape))
    elements, states = gains.on.shape
    each_state = np.repeat(np.append(np.arange(states), OFF)[:, None], elements, axis=1).astype(np.int16)
    return StateCurves(levels, gains.response.factors(each_state).transpose(1, 0, 2), delays_s)


def _nominal_or_reversed(task: Task, sweeps: _Sweeps) -> NetworkGains:
    """The nominal states, or their mirror image if that clearly fits better."""
    nominal, captures = NetworkGains.nominal(task.bench), sweeps.captures.only(~task.in_scan)
    mirrored, used = NetworkGains(nominal.on.conj(), nominal.off), np.ones(len(captures.values), dtype=bool)
    stated, other = (
        _at_first_stop(sweeps.axis, captures, used, _curves_of(gains, sweeps.axis, None))[0].variance
        for gains in (nominal, mirrored)
    )
    return mirrored if other < _CLEARLY_BETTER * stated else nominal
