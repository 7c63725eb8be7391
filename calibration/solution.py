"""Solves a calibration's recording: the table, its verification, and all that a report shows."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self, cast

import numpy as np

from fahad_hil.alignment.aligned import Aligned, align
from fahad_hil.alignment.reducers.bursts import ReducedBursts
from fahad_hil.alignment.reducers.sweeps import ReducedSweeps
from fahad_hil.alignment.reducers.tones import ReducedTones
from fahad_hil.bench import Bench
from fahad_hil.bench.fields import Axis
from fahad_hil.bench.gains import FLOOR_GAIN, NetworkGains, amplitude_db
from fahad_hil.bench.geometry import centred_layout_m
from fahad_hil.calibration import diagnosis, modulated, solvers, verification
from fahad_hil.calibration.angles.captures import Turns
from fahad_hil.calibration.band import Band
from fahad_hil.calibration.flown import Flights
from fahad_hil.calibration.methods import Task
from fahad_hil.calibration.on_bench import bench_table, gains_for
from fahad_hil.calibration.response import ArrayResponse
from fahad_hil.calibration.scan.solver import SolvedScan
from fahad_hil.calibration.scan.stops import stated_place
from fahad_hil.calibration.scan.summary import ScanSummary
from fahad_hil.calibration.senders import Senders
from fahad_hil.calibration.solvers import CalibrationCaptures, SolvedGains, best_factors, element_sizes
from fahad_hil.calibration.source import TableSource
from fahad_hil.calibration.swept.solver import solve_sweeps
from fahad_hil.calibration.table import CalibrationTable, ElementGains, Method, Uncertainty
from fahad_hil.calibration.verification import Verification
from fahad_hil.errors import InputError
from fahad_hil.findings import Caveat, Verdict
from fahad_hil.numerics.arrays import Mask, Real
from fahad_hil.recording.layout import resume_command
from fahad_hil.recording.reader import Recording

_OWN_STATES_DEG = 1.5  # a table that is less sure of its states than this began as one shifter's


@dataclass(frozen=True)
class StateErrors:
    """What each element gives when it is asked for each nominal state: elements × states, NaN if dead.

    Before, it is sent the state's own code and taken to have unit gain. After, it is sent the code whose
    measured phase is nearest, and its mean gain is known. Estimation allows for even what is left after.
    """

    before_deg: Real
    before_db: Real
    after_deg: Real
    after_db: Real

    @classmethod
    def of(cls, gains: NetworkGains, nominal: NetworkGains, live: Mask) -> Self:
        aimed = gains.of(gains.nearest_states(np.angle(nominal.on.T))).T / element_sizes(gains.on)[:, None]
        before, after = (np.where(live[:, None], got / nominal.on, np.nan) for got in (gains.on, aimed))
        return cls(
            np.angle(before, deg=True), amplitude_db(before), np.angle(after, deg=True), amplitude_db(after)
        )


@dataclass(frozen=True)
class MeasuredNetwork:
    """The network as it was measured. Its median element has unit gain."""

    gains: NetworkGains
    live: Mask
    offset_deg: Real  # each element against its nominal states
    gain_db: Real
    drift_deg: Real | None  # each element against the earlier table, less the common change
    drift_db: Real | None
    errors: StateErrors
    verification: Verification
    scan: ScanSummary | None = None  # None if the stage stood still
    band: Band | None = None  # None at one frequency
    response: ArrayResponse | None = None  # None if the array was not turned

    @property
    def delay_ns(self) -> Real | None:
        """Each element's delay, as the mean over its states. NaN if dead."""
        if self.band is None:
            return None
        return np.where(self.live, [1e9 * element.delay_s for element in self.band.elements], np.nan)


@dataclass(frozen=True)
class SolvedCalibration:
    """The outcome of solving a calibration, whether it passed or failed."""

    method: Method
    findings: list[Caveat]  # the worst first
    network: MeasuredNetwork | None = None  # None if there was no signal
    table: CalibrationTable | None = None  # None if the verdict is "fail"

    @property
    def verdict(self) -> Verdict:
        return self.findings[0].verdict if self.findings else "pass"


def solve(recording: Recording) -> SolvedCalibration:
    """Solve a calibration's recording, and write nothing. One that fails is returned too, with its findings."""
    bench, manifest = _tuned_to_middle(recording.bench), recording.manifest
    aligned, held_out = _aligned(recording)
    captures, findings = (
        _captures_of(bench, recording, aligned),
        verification.about_recording(aligned),
    )
    method = cast(Method, manifest.plan)
    turn_start, planned_deg = _turns_of(recording)
    fits_states, in_scan = method in ("full", "switched"), _in_scan(recording, turn_start)
    at_zero, usable = np.arange(manifest.captures) < turn_start, np.ones(manifest.captures, bool)
    if senders := Senders.of(recording, aligned):
        usable = senders.is_usable
        captures = replace(
            captures, values=senders.values[:, 0].astype(complex), noise_power=senders.noise_power
        )
        unfit = modulated.about_senders(senders)
        unfit += modulated.about_missing(
            captures.only(at_zero), usable[at_zero], held_out[at_zero], in_scan[at_zero], fits_states
        )
        if unfit:
            return SolvedCalibration(method, worst_first(unfit + findings))
    turns = Turns(bench, captures.only(usable & (in_scan | ~at_zero)), planned_deg) if planned_deg else None
    captures, held_out, in_scan = (
        captures.only(usable & at_zero),
        held_out[usable & at_zero],
        in_scan[usable & at_zero],
    )
    if silent := verification.about_signal(captures, aligned.reduced):
        return SolvedCalibration(method, worst_first(silent + findings))

    nominal = NetworkGains.nominal(bench)
    earlier = bench_table(bench)
    known = gains_for(earlier, bench) if earlier else nominal
    states_measured = fits_states or (earlier is not None and earlier.states_measured)
    task = Task(bench, held_out, in_scan, known, fits_states, known if states_measured else None)
    swept = None
    if isinstance(aligned.reduced, ReducedSweeps):
        swept = solve_sweeps(task, captures, earlier, noise_is_measured=aligned.reduced.noise_is_measured)
    found = swept.solved if swept else task.solve(captures)
    solved, check, error = found.gains, found.check, found.error
    scan = found.scan.summary if found.scan else None
    source, turned = _source_of(bench, found.scan), None
    if turns and not (scan and any(finding.serious for finding in scan.findings)):
        turned = turns.solve(solved, found.scan, source)
        solved, source = solved.times(turned.factors), turned.source

    # A shifter that was measured alone had no cables, so nothing has drifted from it.
    network = _measured_network(
        solved, nominal, known if earlier and not earlier.one_shifter else None, check
    )
    network = replace(network, scan=scan, response=turned.response if turned else None)
    if swept:
        network = replace(network, band=swept.band(bench, network.gains, network.live))
    inherited_deg, shared_states = 0.0, False
    if earlier and states_measured and not fits_states:
        inherited_deg = earlier.uncertainty.state_deg
    if earlier and not fits_states:
        shared_states = earlier.one_shifter or inherited_deg > _OWN_STATES_DEG
    uncertainty = Uncertainty(
        offset_deg=_degrees(solved.offset_variance),
        state_deg=max(_degrees((solved.state_variance if fits_states else error**2) / 2), inherited_deg),
    )
    own_states = states_measured and not shared_states
    findings += verification.about_accuracy(
        check,
        error,
        _degrees(found.noise_offset_variance),
        own_states=own_states,
        fits_states=fits_states,
        over_band=swept.misfit if swept else None,
    )
    if not any(finding.serious for finding in findings):  # else the gains mean nothing
        findings += _about_network(
            bench, solved, network.live, captures.coherent, isinstance(aligned.reduced, ReducedTones)
        )
        findings += verification.about_fit(solved.fit)
        findings += scan.findings if scan else []
    if turned and not any(finding.serious for finding in findings):
        findings += turned.findings
    response = network.response
    if earlier and manifest.options.get("keeps_response"):
        response, about_kept = _kept_response(earlier, network.live)
        findings += about_kept
    if earlier and earlier.failure and not (fits_states or scan):
        message = (
            f"This builds on an earlier table, and has no scan to show its fault cured. {earlier.failure}"
        )
        findings.append(Caveat(message, True, "earlier table"))
    solution = SolvedCalibration(method, worst_first(findings), network)
    if solution.verdict == "fail":
        return solution
    table = CalibrationTable(
        frequency_hz=bench.frequency_hz,
        created=datetime.fromisoformat(manifest.created),
        method=method,
        states_measured=states_measured,
        captures=manifest.captures,
        simulated=bool({"network", "receiver"} & set(manifest.simulated)),
        devices=recording.identities,
        verdict=solution.verdict,
        findings=[finding.message for finding in solution.findings],
        residual=round(check.error_after, 5),
        uncertainty=uncertainty,
        stops=scan.stops if scan else 1,
        source=source,
        reflection_db=scan.reflection_db if scan else None,
        axis_is_reversed=_confirmed_senses(bench, scan),
        layout_m=np.round(centred_layout_m(bench), 6).tolist() if response else None,
        response=response,
        codes=bench.network.codes,
        elements=list(map(ElementGains.of, network.gains.on, network.gains.off)),
    )
    return replace(solution, table=table.with_band(network.band) if network.band else table)


def _kept_response(earlier: CalibrationTable, live: Mask) -> tuple[ArrayResponse | None, list[Caveat]]:
    """The earlier table's response, unless it lacks an element that works now."""
    was_dead = diagnosis.levels_db(element_sizes(earlier.gains.on)) < diagnosis.DEAD_DB
    if not np.any(live & was_dead):
        return earlier.response, []
    message = (
        "The earlier table's response against angle is left out, because it lacks an element that works now. "
        "Calibrate without --quick, on the turntable."
    )
    return None, [Caveat(message, code="response")]


def _source_of(bench: Bench, scan: SolvedScan | None) -> TableSource:
    if scan is None:
        return TableSource.at(bench, stated_place(bench))
    return TableSource.at(bench, scan.fit.places[0], scan.fit.measured_axes)


def _confirmed_senses(bench: Bench, scan: ScanSummary | None) -> dict[Axis, bool]:
    if bench.stage is None or scan is None:
        return {}
    names: tuple[Axis, Axis] = ("x", "y")
    return {names[axis]: names[axis] in bench.stage.reversed_axes for axis in scan.place.confirmed_axes}


def _tuned_to_middle(bench: Bench) -> Bench:
    """A sweep is solved about its middle, where an error of a delay turns the phases least."""
    sweep = bench.measurement.sweep
    return bench.model_copy(update={"frequency_hz": (sweep.start_hz + sweep.stop_hz) / 2}) if sweep else bench


def _aligned(recording: Recording) -> tuple[Aligned, Mask]:
    """The captures, and which of them are held out."""
    folder, manifest = recording.folder, recording.manifest
    if manifest.kind != "calibration":
        raise InputError(f"{folder}: holds a {manifest.kind}, not a calibration.")
    aligned = align(recording)
    if isinstance(aligned.reduced, ReducedBursts) and not aligned.reduced.heard:
        aligned = align(_taken_as_steady(recording))
    if len(aligned.steps) < manifest.captures:
        raise InputError(
            f"{folder}: has {len(aligned.steps)} of the calibration's {manifest.captures} captures intact. "
            f"Take the rest with: {resume_command(folder)}"
        )
    held_out = np.isin(aligned.steps, manifest.options.get("held_out", []))
    if not held_out.any():
        raise InputError(f"{folder}: its run.json is damaged. Restore it from a copy.")
    return aligned, held_out


def _taken_as_steady(recording: Recording) -> Recording:
    """A bench that listens for bursts may still be calibrated with a generator, which never falls silent."""
    measurement = recording.bench.measurement.model_copy(update={"signal": "continuous"})
    return replace(recording, bench=recording.bench.model_copy(update={"measurement": measurement}))


def _captures_of(bench: Bench, recording: Recording, aligned: Aligned) -> CalibrationCaptures:
    """Each capture's whole sweep, or else its strongest tone."""
    values = aligned.reduced.values
    if not bench.measurement.sweep:
        values = values[:, np.argmax(np.sum(abs(values) ** 2, axis=0))]
    stop_of, position_mm = recording.journal.stop.astype(np.intp), recording.journal.position_mm
    return CalibrationCaptures(
        aligned.states,
        values.astype(complex),
        aligned.reduced.noise_power,
        stop_of,
        position_mm,
        recording.journal.angle_deg,
        solvers.source_field(bench, position_mm[stop_of == 0].mean(axis=0)),
        coherent=bench.receiver.coherence != "power",
        flights=Flights.of(recording),
    )


def _in_scan(recording: Recording, turn_start: int) -> Mask:
    """The captures of the scan that follows the measurement of the states. None, if the stage stood still."""
    steps = np.arange(recording.manifest.captures)
    start = recording.manifest.options.get("scan_start", turn_start)
    if not isinstance(start, int) or start < 1 or recording.journal.stop[:start].any():
        raise InputError(f"{recording.folder}: its run.json is damaged. Restore it from a copy.")
    return np.asarray((steps >= start) & (steps < turn_start))


def _turns_of(recording: Recording) -> tuple[int, list[float]]:
    """The first capture after those at angle 0, and the planned angles. There are none if the array was not turned."""
    captures, options = recording.manifest.captures, recording.manifest.options
    start, angles_deg = options.get("turn_start", captures), options.get("angles_deg", [])
    is_list = isinstance(angles_deg, list) and all(isinstance(each, int | float) for each in angles_deg)
    if not (is_list and isinstance(start, int) and start > 0 and (start < captures) == bool(angles_deg)):
        raise InputError(f"{recording.folder}: its run.json is damaged. Restore it from a copy.")
    return start, angles_deg


def _measured_network(
    solved: SolvedGains, nominal: NetworkGains, earlier: NetworkGains | None, check: Verification
) -> MeasuredNetwork:
    """Scale the solved gains to the median element, and compare them with the nominal and the earlier ones.

    What was fitted for a dead element is noise. It keeps its nominal phases, so that plans can choose its states.
    """
    level_db = diagnosis.levels_db(solved.sizes)
    live = level_db >= diagnosis.DEAD_DB
    on, off = solved.gains.on, solved.gains.off
    reversed_ones = diagnosis.is_reversed(on, nominal.on[0])
    offsets = best_factors(on, np.where(reversed_ones[:, None], nominal.on.conj(), nominal.on))
    common = np.median(solved.sizes[live]) * np.exp(1j * np.angle(offsets[live][0]))
    gains = NetworkGains(
        np.where(live[:, None], on / common, nominal.on * FLOOR_GAIN),
        np.where(live, off / common, 0),
        measured=True,
    )
    drift_deg = drift_db = None
    if earlier is not None:
        compared = live & (diagnosis.levels_db(element_sizes(earlier.on)) >= diagnosis.DEAD_DB)
        if compared.any():
            change = np.where(compared, best_factors(gains.on, earlier.on), np.nan)
            drift_deg = np.angle(change * np.nansum(change).conj(), deg=True)
            drift_deg -= np.nanmedian(drift_deg)
            drift_db = amplitude_db(change) - np.nanmedian(amplitude_db(change))
    offset_deg = np.where(live, np.angle(offsets / common, deg=True), np.nan)
    errors = StateErrors.of(gains, nominal, live)
    return MeasuredNetwork(gains, live, offset_deg, level_db, drift_deg, drift_db, errors, check)


def _about_network(
    bench: Bench, solved: SolvedGains, live: Mask, coherent: bool, of_tones: bool
) -> list[Caveat]:
    network, gains, nominal = bench.network, solved.gains, NetworkGains.nominal(bench).on[0]
    findings = diagnosis.about_levels(diagnosis.levels_db(solved.sizes))
    findings += diagnosis.about_shifters(gains.on, network.codes, nominal, live)
    findings += diagnosis.about_isolation(gains, solved.sizes, live, solved.leak_power)
    # Bare codes, such as voltages, say nothing of which way the phase should turn.
    if coherent and (network.phase_bits or network.phases_deg):
        reversed_ones = diagnosis.is_reversed(gains.on, nominal)
        listed = of_tones and bench.calibration_tone_hz is not None
        findings += diagnosis.about_reversal(
            reversed_ones, live, network.reversed_shifters, tone_listed=listed, of_tones=of_tones
        )
    return findings


def worst_first(findings: list[Caveat]) -> list[Caveat]:
    return sorted(findings, key=lambda finding: (not finding.serious, finding.harmless))


def _degrees(variance_rad2: float) -> float:
    return round(min(float(np.degrees(np.sqrt(variance_rad2))), 180), 4)
