"""Runs the self-tests in order, leaving out any whose answer an earlier failure would spoil."""

import tempfile
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np

from fahad_hil.alignment.aligned import Aligned, align
from fahad_hil.alignment.reducers.bursts import ReducedBursts
from fahad_hil.alignment.reducers.continuous import ReducedContinuous
from fahad_hil.alignment.reducers.sweeps import ReducedSweeps
from fahad_hil.alignment.reducers.tones import ReducedTones
from fahad_hil.alignment.reducers.two_channels import SWAPPED
from fahad_hil.arguments import checked
from fahad_hil.assembly import assemble
from fahad_hil.bench import Bench
from fahad_hil.bench.drives import MOVING_ROLES, Drive
from fahad_hil.bench.file import BenchSource, naming
from fahad_hil.bench.overrides import Overrides
from fahad_hil.calibration.on_bench import bench_gains
from fahad_hil.calibration.senders import MIXED, Senders
from fahad_hil.checks import channels, instruments, mirrors, modulated, switching, turning
from fahad_hil.checks.mirrors import KnownSource
from fahad_hil.checks.plans import MovingTest, StandingTest, trial_angles_deg
from fahad_hil.checks.readings import Readings
from fahad_hil.checks.rows import Findings, Row
from fahad_hil.checks.shifters import shifters_row
from fahad_hil.errors import DeviceError, InputError
from fahad_hil.plans import Plan, measurement_plan
from fahad_hil.plans.plan import check_size
from fahad_hil.plans.stops import angles_deg
from fahad_hil.plans.trajectories import changed, nearest_to_origin_mm
from fahad_hil.recording.reader import Recording
from fahad_hil.sequencer.engine import Progress
from fahad_hil.sequencer.rig import Rig
from fahad_hil.workflows.prepare import prepare, stated_bench
from fahad_hil.workflows.record import record


@checked
def check(
    bench: BenchSource,
    *,
    theta_deg: float | None = None,
    phi_deg: float | None = None,
    azimuth_deg: float | None = None,
    elevation_deg: float | None = None,
    tone_hz: float | None = None,
    move: bool = False,
    trust_position: bool = False,
    calibration: PathLike[str] | str | None = None,
    overrides: Overrides | None = None,
    mock: bool = False,
    progress: Progress | None = None,
) -> Findings:
    """Connect, and test that the bench can measure. Nothing moves without `move`.

    The angles, and `tone_hz`, state a known source, which shows mirroring. A failed test makes `ok` false.
    """
    loaded = stated_bench(bench, calibration=calibration, overrides=overrides)
    if (azimuth_deg, elevation_deg) != (None, None):
        if (theta_deg, phi_deg) != (None, None):
            raise InputError(
                "Give --theta-deg and --phi-deg, or --azimuth-deg and --elevation-deg, never a mixture."
            )
        theta_deg, phi_deg = _in_the_frame(loaded, azimuth_deg, elevation_deg)
    if (theta_deg is None) != (phi_deg is None) or (theta_deg is None and tone_hz is not None):
        raise InputError("Give both --theta-deg and --phi-deg, to say where the source stands.")
    source = None if theta_deg is None or phi_deg is None else KnownSource(theta_deg, phi_deg, tone_hz)
    if all(row.verdict == "pass" for row in instruments.range_rows(loaded)):
        # Whatever else a run would refuse is bad input here too.
        prepare(bench, calibration=calibration, overrides=overrides)
    with naming(bench):
        rig = assemble(_with_trial_angles(loaded) if move else loaded, mock=mock)
    if trust_position:
        rig.trust_position()
    return check_rig(loaded, rig, move=move, source=source, progress=progress)


def _with_trial_angles(bench: Bench) -> Bench:
    """So that a controller compares those with its own limits too, before anything moves."""
    if bench.turntable is None:
        return bench
    return changed(bench, {"angles_deg": [*angles_deg(bench), *trial_angles_deg(bench)]})


def _in_the_frame(
    bench: Bench, azimuth_deg: float | None, elevation_deg: float | None
) -> tuple[float, float]:
    if (
        azimuth_deg is None
        or elevation_deg is None
        or not (abs(azimuth_deg) <= 360 and abs(elevation_deg) <= 90)
    ):
        raise InputError("Give both --azimuth-deg, within ±360, and --elevation-deg, within ±90.")
    return bench.mount.theta_phi_deg(azimuth_deg, elevation_deg)


def check_rig(
    bench: Bench,
    rig: Rig,
    *,
    move: bool = False,
    source: KnownSource | None = None,
    progress: Progress | None = None,
) -> Findings:
    if source:
        source.check(bench)
    with tempfile.TemporaryDirectory(prefix="fahad-hil-") as scratch:
        tests = _Check(bench, rig, source, Path(scratch), progress, Findings())
        tests.run(move)
    if not bench.has_network:
        tests.findings.untested.append("Stale buffers, which only switching a network shows.")
    return tests.findings


@dataclass
class _Check:
    """One run of the self-tests, which fills `findings`."""

    bench: Bench
    rig: Rig
    source: KnownSource | None
    scratch: Path
    progress: Progress | None
    findings: Findings
    standing: Rig = field(init=False)  # what takes the captures that need no motion
    rounds: int = 1  # how often a capture must be taken, to be usable once
    why_no_phases: str = "The later rows, which would mislead until the signal is put right."

    def run(self, move: bool) -> None:
        bench, findings = self.bench, self.findings
        gains = bench_gains(bench)
        travel = instruments.range_rows(bench)
        fits = all(row.verdict == "pass" for row in travel)
        measurement = measurement_plan(bench, gains) if fits else None
        test = StandingTest.of(bench, gains)
        check_size(bench, test.plan.captures)

        identities = instruments.identity_rows(self.rig)
        findings.add(*identities, *travel)
        unreachable = {row.name for row in identities if row.verdict == "fail"}
        if unreachable - set(MOVING_ROLES):
            findings.untested.append("Everything that needs a signal, until the devices answer.")
            return

        # Only at angle 0 do the elements stand where the bench file says.
        may_move = move and fits and not unreachable
        is_level = bench.turntable is None or (may_move and bench.turntable.nearest_to_zero_deg() == 0)
        readings, self.standing = None, replace(self.rig, stage=None, turntable=None)
        if bench.turntable and is_level:
            self.standing = self.rig
            test = test.at(nearest_to_origin_mm(bench))
        if recording := self._record("captures", test.plan, self.standing):
            readings = self._judge_signals(recording, test)
        if readings is None:
            findings.untested.append(self.why_no_phases)
        elif self.source is None:
            findings.untested.append(
                "Mirrored directions. Put a source about 30° off the normal, and give --theta-deg and --phi-deg."
            )
        elif bench.array.count > 1 and not is_level:
            findings.untested.append("The order of the elements, which needs angle 0. Add --move.")
        elif bench.array.count > 1:
            findings.add(mirrors.order_row(readings, self.source))

        movers = " and the ".join(Drive.all_of(bench))
        if not movers:
            return
        if not move:
            findings.untested.append(
                f"Motion and the axes' sense. Add --move, which homes and moves the {movers}."
            )
        elif measurement is None or unreachable:
            findings.untested.append(f"Motion, until the {movers} can be reached and the plan fits.")
        elif recording is None and self.standing is self.rig:
            findings.untested.append("Motion, until that fault is put right.")
        else:
            self._move(measurement, readings)

    def _judge_signals(self, recording: Recording, test: StandingTest) -> Readings | None:
        """Return the readings, if their phases can be trusted."""
        bench, add = self.bench, self.findings.add
        add(*instruments.retry_rows(recording))
        if not add(*channels.swap_rows(recording, test)):
            return None
        aligned = align(recording)
        reduced = aligned.reduced
        if isinstance(reduced, ReducedContinuous | ReducedBursts):
            return self._judge_modulated(recording, test, aligned)
        if isinstance(reduced, ReducedSweeps):
            signal = [channels.sweep_row(bench, reduced)]
        else:
            signal = [channels.channel_row(recording, channel) for channel in range(bench.receiver.channels)]
            if any(row.verdict == "fail" for row in signal) and modulated.meets_bursts(recording):
                signal = [modulated.MET_BURSTS]
        if not add(*signal):
            return None
        sideband = channels.sideband_rows(bench, reduced.survey) if isinstance(reduced, ReducedTones) else []
        add(*sideband)
        readings = Readings.of(bench, test, bench_gains(bench), reduced)
        sideband_known = all(row.verdict != "warn" for row in sideband)
        if self._judge_levels(readings) and add(switching.repeatability_row(readings)):
            return readings if self._judge_shifters(readings, sideband_known) else None
        return None

    def _judge_modulated(self, recording: Recording, test: StandingTest, aligned: Aligned) -> Readings | None:
        reduced, add, untested = aligned.reduced, self.findings.add, self.findings.untested
        assert isinstance(reduced, ReducedContinuous | ReducedBursts)
        if SWAPPED in reduced.caveats:
            add(channels.SWAPPED_CABLES)
            return None
        if modulated.meets_bursts(recording):
            add(modulated.MET_BURSTS)
            return None
        if not add(*modulated.signal_rows(recording, reduced)):
            return None
        senders = Senders.of(recording, aligned)
        assert senders is not None
        if reduced.heard:
            add(modulated.lag_row(senders, self.bench.receiver.sample_rate_hz))
        senders = self._completed(senders, test)
        if senders is None:
            self.why_no_phases = modulated.TOO_FEW
            return None
        untested.append(modulated.SIDEBAND)
        readings = Readings.of_senders(self.bench, test, bench_gains(self.bench), senders)
        if not self._judge_levels(readings):
            return None
        if senders.mixed > MIXED and isinstance(reduced, ReducedBursts):
            self.why_no_phases = modulated.SEVERAL_IN_BURSTS
            return None
        if not senders.is_steady:
            untested.append(modulated.UNSTEADY)
        elif not add(switching.repeatability_row(readings)):
            return None
        if not self._judge_shifters(readings, sideband_known=False):
            return None
        if senders.mixed > MIXED:
            self.why_no_phases = modulated.SEVERAL_IN_A_BAND
            return None
        self.source = self.source and self.source._replace(tone_hz=None)
        return readings

    def _completed(self, first: Senders, test: StandingTest) -> Senders | None:
        """A usable value for each capture of the test. If some are silent or disturbed, it is taken in rounds."""
        captures = test.plan.captures
        rounds = modulated.rounds_needed(first, captures)
        if rounds > modulated.MOST_ROUNDS:
            return None
        self.rounds = rounds
        if rounds == 1:
            return first
        again = self._record("more captures", test.repeated(rounds), self.standing)
        if again is None or (senders := Senders.of(again, align(again))) is None:
            return None
        senders = modulated.best_of(senders, np.arange(rounds * captures).reshape(rounds, captures).T)
        return senders if senders.is_usable.all() else None

    def _judge_levels(self, readings: Readings) -> bool:
        """Add the rows that need no phases, and return whether the others can follow."""
        if not self.bench.has_network:
            return True
        if not self.findings.add(switching.buffers_row(readings)):
            return False
        self.findings.add(switching.elements_row(readings))
        return not switching.leak_hides_elements(readings) and bool(readings.alive.any())

    def _judge_shifters(self, readings: Readings, sideband_known: bool) -> bool:
        return not readings.test.phase_sweeps.size or self.findings.add(
            shifters_row(readings, sideband_known)
        )

    def _move(self, measurement: Plan, readings: Readings | None) -> None:
        strongest = int(readings.levels.argmax()) if readings and self.bench.has_network else 0
        # Powers do not depend on where the stage stands, so its axes cannot mirror them.
        has_phases, compared = readings is not None and readings.coherent, []
        if readings and has_phases and self.bench.turntable:
            compared = turning.compared_elements(self.bench, readings.alive, self.source)
        test = MovingTest.of(self.bench, measurement, strongest, self.rounds, compared)
        recording = self._record("motion", test.plan, self.rig)
        if recording is None:
            return
        self.findings.add(*instruments.retry_rows(recording), instruments.motion_row(recording, test.plan))
        if self.bench.turntable and not compared:
            self.findings.untested.append(
                "The way that the turntable turns. That needs phases, and a source whose direction is given."
            )
        if not (has_phases and (self.source or compared)):
            return
        at_stops = mirrors.values_at_stops(recording, len(test.plan.stops), self.source)
        if self.source and self.bench.stage:
            self.findings.add(*mirrors.axis_rows(recording, test, at_stops, self.source))
        if compared:
            self.findings.add(turning.sense_row(recording, test, at_stops, self.source))

    def _record(self, name: str, plan: Plan, rig: Rig) -> Recording | None:
        try:
            return record(self.bench, plan, rig, self.scratch / name, kind="check", progress=self.progress)
        except DeviceError as error:
            self.findings.add(Row(name, "fail", str(error)))
            return None
