"""Captures in motion, on the mock's virtual clock and through the real drivers."""

import itertools
import json
import subprocess
import time
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.assembly import assemble
from fahad_hil.bench.file import bench_from_tables
from fahad_hil.errors import TransientError
from fahad_hil.mock_devices.devices import MockReceiver, MockStage
from fahad_hil.plans import measurement_plan
from fahad_hil.recording import writer
from fahad_hil.recording.reader import Recording
from fahad_hil.watch.follower import Follower
from fahad_hil.watch.status import status_of
from fahad_hil.workflows.emulate import emulate
from fahad_hil.workflows.load import observations_of
from fahad_hil.workflows.record import record
from support.benches import tables, worst_error_deg, write_bench
from support.cli import COMMAND
from support.emulated import case
from support.rigs import raising, record_watched
from support.turntables import arm

TRUTH = [(35, 25)]
SOURCE = {"theta_deg": 35, "phi_deg": 25, "snr_db": 25}
XY = {"travel_mm": {"x": [0, 400], "y": [0, 400]}}


def flown(stage=None, measurement=None, scene=None, **others):
    described = {
        "stage": {"speed_mm_s": 50, "settle_s": 0.3, **(stage or {})},
        "receiver": {"samples": 128},
        "measurement": {
            "motion": "fly",
            "stops": 12,
            "tones_hz": [120e3],
            "sources": 1,
            **(measurement or {}),
        },
        "scene": {"sources": [SOURCE], "report_delay_s": [0.005, 0.04], **(scene or {})},
    }
    return tables(**described | others)


def raster(stage=None, measurement=None, scene=None, **others):
    measurement = {"stops": None, "protocol": None, "raster": [13, 9], **(measurement or {})}
    return flown(
        XY | (stage or {}), measurement, scene, array=None, network=None, frequency_hz=28e9, **others
    )


def result_of(described, folder):
    return fahad_hil.run(described, folder, report=False).result


def watched(described, folder, hooks=None, calls=None):
    return record_watched(bench_from_tables(described), folder, hooks, calls)


def assert_right(result, truth=TRUTH):
    assert result.trusted, result.warnings
    assert worst_error_deg(result, truth) < min(0.1, 3 * result.sources[0].std_deg)


@pytest.mark.parametrize(
    "described",
    [
        flown(),
        pytest.param(raster(measurement={"raster": [21, 21]}), marks=pytest.mark.heavy),
        raster(
            {"approach_mm": 1}, {"raster": [21, 21]}, {"backlash_mm": 0.5, "report_delay_s": [0.03, 0.04]}
        ),
    ],
    ids=["line", "raster", "lag and backlash"],
)
def test_late_reports_leave_the_direction_right(tmp_path, described):
    result = result_of(described, tmp_path / "run")
    assert_right(result)
    assert result.sources[0].error_budget_deg["reports"] > 0


def test_an_export_keeps_the_errors_of_the_flight(tmp_path):
    result = result_of(flown(), tmp_path / "run")
    fahad_hil.export(tmp_path / "run", tmp_path / "run.mat")
    again = fahad_hil.estimate(fahad_hil.load(tmp_path / "run.mat"))
    assert again.sources[0].std_deg == pytest.approx(result.sources[0].std_deg, rel=1e-3)


@pytest.mark.heavy
def test_two_axes_need_no_calibration(tmp_path):
    described = flown(XY, {"stops": None}, {"realism": "typical"})
    assert not fahad_hil.plan(described).needs_calibration
    assert_right(result_of(described, tmp_path / "run"))


def test_a_turntable_flies(tmp_path):
    described = arm("z", [(60, -150)], keys={"zero_deg": 7, "speed_deg_s": 40}, measurement={"motion": "fly"})
    assert_right(result_of(described, tmp_path / "run"), [(60, -150)])


@pytest.mark.heavy
def test_a_sweep_keeps_its_delay(tmp_path):
    sweep = {"sweep": {"start_hz": 27.5e9, "stop_hz": 28.5e9, "points": 51}, "tones_hz": None}
    described = raster(
        None, sweep, {"sources": [SOURCE | {"delay_s": 7e-9}]}, receiver={"sample_rate_hz": 1e3}
    )
    result = result_of(described, tmp_path / "run")
    assert result.trusted and abs(result.sources[0].delay_s - 7e-9) * 3e11 < 0.2


@pytest.mark.parametrize("motion", ["step", "fly"])
@pytest.mark.parametrize("make", [flown, raster])
def test_the_forecast_is_what_the_virtual_clock_spends(tmp_path, make, motion):
    bench = bench_from_tables(make({"approach_mm": 1, "acceleration_mm_s2": 100}, {"motion": motion}))
    rig, plan, times_s = assemble(bench), measurement_plan(bench), []
    record(bench, plan, rig, tmp_path, progress=lambda *_: times_s.append(rig.clock.monotonic()))
    assert plan.times(bench).duration_s == pytest.approx(np.ptp(times_s), rel=0.07)
    assert plan.times(bench).total_s == pytest.approx(rig.clock.monotonic(), rel=0.07)


def test_the_plan_says_what_flying_saves_and_a_target_can_be_flown():
    stepped, flying = (
        fahad_hil.plan(flown(measurement={"motion": each, "stops": 24})) for each in ("step", "fly")
    )
    assert stepped.flying_s == flying.duration_s < stepped.duration_s / 2.1
    found = fahad_hil.plan(flown(), target_deg=0.05)
    assert found.reached and found.motion == "fly"


def test_a_target_is_flown_where_that_is_quicker_unless_the_bench_says_step():
    free, stepped = (
        fahad_hil.plan(flown(measurement={"motion": each}, scene={"room": {}}), target_deg=0.3)
        for each in (None, "step")
    )
    assert free.reached and 'motion = "fly"' in free.bench_lines and free.total_s < stepped.total_s - 1
    assert stepped.reached and stepped.motion == "step"
    marlin = flown({"driver": "marlin", "address": "/dev/not-opened"}, {"motion": None}, {"room": {}})
    assert fahad_hil.plan(marlin, target_deg=0.3).motion == "step"


def test_no_flight_is_proposed_for_a_target_that_its_reports_would_miss():
    found = fahad_hil.plan(flown(measurement={"motion": None}), target_deg=0.005, snr_db=30)
    assert found.reached and found.motion == "step"


def test_a_fine_raster_pays_one_run_up_a_row(tmp_path):
    calls = []
    watched(
        raster({"approach_mm": 1}, {"motion": "step", "raster": [8, 4], "step_mm": 2}), tmp_path, calls=calls
    )
    x_mm = [call[1][0] for call in calls if call[0] == "stage.move_to"]
    assert np.count_nonzero(np.diff(x_mm) < 0) <= 3 + 2  # and twice for the repeat check


def test_the_run_up_stays_within_a_travel_that_the_scan_fills(tmp_path):
    described = flown({"travel_mm": {"x": [0, 150]}, "acceleration_mm_s2": 10}, {"stops": 11, "step_mm": 15})
    assert watched(described, tmp_path).finished  # the mock has limit switches


@pytest.mark.parametrize(
    ("described", "named"),
    [
        (flown({"driver": "marlin", "address": "/dev/not-opened"}), "marlin"),
        (flown({"driver": "manual"}), "manual"),
        (flown(measurement={"protocol": "pairwise"}), "pairwise"),
        (flown(measurement={"protocol": "adaptive"}), "adaptive"),
        (flown(measurement={"stops": None, "positions_mm": [10, 50, 20]}), "positions_mm"),
        (flown(measurement={"signal": "bursts"}, receiver={"coherence": "reference"}), "bursts"),
        (flown(measurement={"stops": 1}), "one stop"),
    ],
)
def test_what_cannot_fly_is_refused_by_name(tmp_path, described, named):
    with pytest.raises(InputError, match=f"cannot be flown.*{named}"):
        fahad_hil.run(described, tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("error", [KeyboardInterrupt(), DeviceError("Unplugged.")])
def test_a_fault_stops_the_stage_and_resume_flies_the_rest(tmp_path, error):
    calls = []
    with pytest.raises(type(error)):
        watched(flown(), tmp_path, {"receiver.capture": raising(error, on={40})}, calls)
    names = [call[0] for call in calls]
    assert "stage.stop" in names and "stage.land" not in names
    assert len(Recording.open(tmp_path).intact_steps()) == 39
    assert_right(fahad_hil.resume(tmp_path, report=False).result)


LAGGING = raster(measurement={"raster": [21, 9]}, scene={"report_delay_s": [0.03, 0.04]})


def resumed_raster(folder):
    with pytest.raises(KeyboardInterrupt):
        watched(LAGGING, folder, {"receiver.capture": raising(KeyboardInterrupt(), on={120})})
    return fahad_hil.resume(folder, report=False).result


@pytest.mark.heavy
def test_resume_does_not_take_a_lag_for_a_drift(tmp_path):
    result, unbroken = resumed_raster(tmp_path / "resumed"), result_of(LAGGING, tmp_path / "unbroken")
    assert_right(result)
    assert result.sources[0].std_deg < 1.5 * unbroken.sources[0].std_deg


@pytest.mark.heavy
@pytest.mark.parametrize("drift_deg", [3, 12])
def test_a_drift_that_hides_behind_the_lag_stays_in_the_error_bar(tmp_path, monkeypatch, drift_deg):
    capture = MockReceiver.capture
    count = itertools.count()

    def drifting(self, step):
        return capture(self, step) * np.complex64(
            np.exp(1j * np.radians(drift_deg) * min(next(count) / 120, 1))
        )

    monkeypatch.setattr(MockReceiver, "capture", drifting)
    result = resumed_raster(tmp_path)
    assert worst_error_deg(result, TRUTH) < 3 * result.sources[0].std_deg
    assert result.sources[0].error_budget_deg["drift"] > drift_deg / 200


def test_a_kill_loses_no_capture_even_if_the_journal_is_reformatted(tmp_path):
    whole = watched(flown(), tmp_path).journal.position_mm.copy()
    path = tmp_path / "journal.jsonl"
    entries = [json.loads(line) for line in path.read_text().splitlines()[1:70]]
    path.write_text("".join(json.dumps(entry, sort_keys=True, indent=1) + "\n" for entry in entries))
    journal = Recording.open(tmp_path).journal
    assert (
        journal.taken.sum() == sum("event" not in entry for entry in entries) and not journal.unreadable_lines
    )
    assert journal.position_mm[journal.taken] == pytest.approx(whole[journal.taken], abs=0.5)


@pytest.mark.parametrize("name", ["receiver.capture", "network.set_state", "stage.report"])
def test_a_passing_fault_breaks_the_flight_off_and_the_rest_is_flown_again(tmp_path, name):
    recording = watched(flown(), tmp_path, {name: raising(TransientError("No reply."), on={15})})
    assert recording.finished and len(recording.journal.tracks) == 2
    assert_right(fahad_hil.estimate(fahad_hil.load(tmp_path)))


def test_the_live_page_follows_a_flight(tmp_path):
    follower, seen = Follower(tmp_path, observations_of), []

    def look(count, capture):
        if count == 70:
            follower.read()
            run = follower.run
            run.estimates.update(run.recording)
            seen.extend([status_of(run.recording, run.pace, run.pace.last_line_at), run.estimates.latest])
        return capture()

    watched(flown(), tmp_path, {"receiver.capture": look})
    status, estimate = seen
    assert status.state == "running" and not estimate.failure
    assert estimate.captures == 69 and worst_error_deg(estimate.result, TRUTH) < 0.5


def test_a_full_disk_stops_the_stage(tmp_path, monkeypatch):
    def fill_the_disk(count, capture):
        if count == 20:
            monkeypatch.setattr(
                writer, "_write_all", Mock(side_effect=OSError(28, "No space left on device"))
            )
        return capture()

    calls = []
    with pytest.raises(DeviceError, match=r"^disk: cannot write"):
        watched(flown(), tmp_path, {"receiver.capture": fill_the_disk}, calls)
    names = [call[0] for call in calls]
    assert names.index("stage.stop") < names.index("receiver.close") and "stage.land" not in names


def test_captures_after_the_last_sure_report_are_withdrawn(tmp_path):
    calls = []
    with pytest.raises(DeviceError, match="Limit"):
        watched(flown(), tmp_path, {"stage.report": raising(DeviceError("Limit switch."), on={15})}, calls)
    taken = Recording.open(tmp_path).journal.taken.sum()
    assert 25 < taken <= sum(call[0] == "receiver.capture" for call in calls) - 4


def test_a_controller_that_is_slower_than_it_says_is_flown_more_slowly(tmp_path):
    class Capped(MockStage):
        def fly(self, axis, to, speed):
            super().fly(axis, to, min(speed, 30))

    bench = bench_from_tables(flown())
    rig = assemble(bench)
    record(bench, measurement_plan(bench), replace(rig, stage=Capped(rig.stage._world)), tmp_path)
    assert_right(fahad_hil.estimate(fahad_hil.load(tmp_path)))


def test_a_receiver_that_is_slower_than_planned_sets_the_pace(tmp_path, caplog):
    bench = bench_from_tables(flown(receiver={"samples": 128, "overhead_s": 0.08}))
    planned = bench_from_tables(flown())
    assert record(planned, measurement_plan(planned), assemble(bench), tmp_path).finished
    assert "A capture takes 80 ms" in caplog.text


def test_the_repeat_check_sees_a_drift(tmp_path):
    result = result_of(flown(scene={"drift_deg_per_min": 200}), tmp_path / "run")
    assert not result.trusted and "drift" in [finding.code for finding in result.findings]


def served_bench(folder, **stage):
    described = flown(
        {"settle_s": 0, "homing": False, **stage}, {"stops": 6}, {"sources": [SOURCE | {"snr_db": 35}]}
    )
    return write_bench(
        folder,
        **described
        | {
            "receiver": {"samples": 128, "sample_rate_hz": 1e5},
            "measurement": described["measurement"] | {"tones_hz": [0]},
        },
    )


@pytest.mark.heavy
@pytest.mark.parametrize("stage", [case("grbl"), case("zaber"), case("newport-esp")])
def test_the_real_drivers_fly_through_a_passing_fault(tmp_path, stage):
    with emulate(
        served_bench(tmp_path),
        tmp_path / "live.toml",
        stage=stage,
        receiver="vna",
        faults=["receiver:short:30"],
    ) as served:
        result = result_of(served, tmp_path / "run")
    assert result.trusted and result.sources[0].u == pytest.approx(0.5198, abs=0.01)  # sin θ cos φ


@pytest.mark.heavy
@pytest.mark.parametrize("stage", [case("grbl"), case("zaber")])
def test_a_process_that_is_killed_in_flight_loses_no_capture_and_resumes(tmp_path, stage):
    folder, bench = tmp_path / "run", served_bench(tmp_path, homing=True, travel_mm={"x": [0, 200]})
    with emulate(bench, tmp_path / "live.toml", stage=stage, receiver="vna") as served:
        journal = folder / "journal.jsonl"
        with subprocess.Popen([COMMAND, "run", served.bench_file, "--out", folder]) as process:
            try:
                while not (journal.exists() and journal.read_bytes().count(b'"between_s"') >= 15):
                    assert process.poll() is None
                    time.sleep(0.005)
            finally:
                process.kill()
        killed = Recording.open(folder)
        kept = killed.intact_steps()
        samples = np.concatenate(list(killed.blocks(kept)))
        assert np.count_nonzero(killed.journal.flight[kept]) >= 15 and len(kept) < killed.manifest.captures
        assert len(kept) == killed.journal.taken.sum()
        result = fahad_hil.resume(folder, report=False).result
    resumed = Recording.open(folder)
    assert resumed.finished and len(resumed.journal.tracks) > len(killed.journal.tracks)
    assert np.array_equal(np.concatenate(list(resumed.blocks(kept))), samples)
    assert result.trusted and result.sources[0].u == pytest.approx(0.5198, abs=0.01)


@pytest.mark.heavy
def test_a_receiver_that_hangs_stops_the_stage(tmp_path):
    bench = served_bench(tmp_path, speed_mm_s=10)
    with emulate(bench, tmp_path / "live.toml", stage="grbl", receiver="vna") as served:
        live = fahad_hil.bench.load_bench(served.bench_file)
        motors = served.emulators["stage"].firmware.motors

        def hang(count, capture):
            if count < 8:
                return capture()
            start_mm = served.world.position_mm[0]
            while motors.busy:
                served.emulators["stage"].pause(0.01)
            raise DeviceError(f"Went on for {abs(served.world.position_mm[0] - start_mm) < 40}")

        with pytest.raises(DeviceError, match="Went on for True"):
            record_watched(live, tmp_path / "run", {"receiver.capture": hang})


def test_a_controller_that_caps_the_speed_is_named_before_the_scan(tmp_path, caplog):
    bench = write_bench(tmp_path, **flown(measurement={"motion": "step", "stops": 6, "tones_hz": [0]}))
    with emulate(bench, tmp_path / "live.toml", stage="grbl", receiver="vna") as served:
        served.emulators["stage"].firmware.settings[110] = 500
        fahad_hil.run(served, tmp_path / "run", estimate=False)
    assert "allow the stage 8.33 mm/s" in caplog.text


def test_the_fitted_lag_does_not_magnify_coupling_that_the_data_do_not_show(tmp_path):
    def of_coupling(motion):
        near = {"sources": [SOURCE | {"range_m": 2.0, "snr_db": 40}]}
        described = flown(measurement={"motion": motion}, scene=near, array={"coupling_db": -15})
        return result_of(described, tmp_path / motion).sources[0].error_budget_deg["coupling"]

    assert of_coupling("fly") < 1.5 * of_coupling("step")
