"""What the page is told about a run, with the follower's threads played by hand."""

import json
import shutil
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import fahad_hil
from fahad_hil.errors import DeviceError, TransientError
from fahad_hil.recording.reader import Recording
from fahad_hil.watch import levels
from fahad_hil.watch.follower import Follower, Job
from fahad_hil.watch.pacing import DutyCycle
from fahad_hil.watch.state import plots_of, state_of
from fahad_hil.watch.status import Pace, status_of
from fahad_hil.workflows import record
from fahad_hil.workflows.load import observations_of
from support.benches import make_bench, worst_error_deg, write_bench
from support.cli import json_of
from support.experiments import small_bench
from support.planners import record_toy, toy_planner
from support.rigs import raising, record_watched
from support.swept_benches import write_swept_bench
from support.transmitters import BURSTS, sender_bench
from support.watching import until


def caught_up(follower):
    follower.read()
    for job in follower.jobs:
        until(lambda job=job: follower.work(job) or not job.is_due(follower.run))  # it may have to rest first
    return json.loads(json.dumps(state_of(follower), allow_nan=False))


def titles(follower):
    return [plot["title"] for group in plots_of(follower).values() for plot in group]


def stopped_run(bench, folder, after):
    def stop(done, most):
        if done == after:
            raise DeviceError("The fuse blew.")

    with pytest.raises(DeviceError):
        fahad_hil.run(bench, folder, progress=stop)
    return folder


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()}


@pytest.mark.heavy
def test_it_follows_a_run_from_before_its_start_through_a_stop_to_its_end(tmp_path):
    folder, estimated = tmp_path / "run", []

    def counting(recording):
        estimated.append(recording.journal.taken.sum())
        return observations_of(recording)

    follower = Follower(folder, counting)
    state = caught_up(follower)
    assert (state["state"], state["captures"], state["result"]) == ("waiting", 0, None)
    assert not folder.exists()

    stopped_run(write_bench(tmp_path), folder, 30)
    before = contents(folder)
    state = caught_up(follower)
    assert contents(folder) == before
    assert (state["state"], state["captures"], state["page"]["verdict"]) == ("stopped", 30, "Not trusted")
    assert state["reason"].startswith("The fuse blew.")
    assert worst_error_deg(state["result"]) < 0.3
    assert state["result"] == json_of("estimate", folder) and not state["result"]["trusted"]
    assert "unfinished" in state["page"]["warnings"][0]

    fahad_hil.resume(folder, estimate=False)
    state = caught_up(follower)
    assert (state["state"], state["page"]["verdict"], state["over"]) == ("finished", "Trusted", False)
    assert state["result"] == json_of("estimate", folder)
    assert {"Spectrum", "Level of each capture", "Error bar"} < set(titles(follower))
    assert caught_up(follower) == state
    assert estimated == [30, 72]

    shutil.rmtree(folder)
    stopped_run(write_bench(tmp_path, measurement={"stops": 12}), folder, 1)
    state = caught_up(follower)
    assert (state["captures"], state["result"], state["page"]["verdict"]) == (1, None, "No estimate yet")
    assert titles(follower) == ["Level of each capture"]


def test_a_run_is_provisional_only_while_it_goes_on(tmp_path):
    ended, states = threading.Event(), []
    follower = Follower(tmp_path / "run", observations_of, ended)

    def look(done, most):
        if done == 30:
            states.append(caught_up(follower))
            ended.set()  # as after a kill, which leaves no line in the journal
            states.append(caught_up(follower))

    fahad_hil.run(write_bench(tmp_path), tmp_path / "run", estimate=False, progress=look)
    running, killed = states
    assert (running["state"], running["page"]["verdict"]) == ("running", "Provisional")
    assert "unfinished" not in json.dumps(running["page"]["warnings"])
    assert (killed["state"], killed["page"]["verdict"]) == ("stopped", "Not trusted")


@pytest.mark.parametrize(
    ("bench", "column"),
    [
        (
            lambda at: write_bench(at, stage=None, measurement={"stops": None, "combiners": 16}),
            "from broadside (°)",
        ),
        (lambda at: write_swept_bench(at, measurement={"stops": 6}), "delay (ns)"),
        (lambda at: sender_bench(at, 1, [BURSTS], measurement={"stops": 8})[0], "bursts"),
    ],
    ids=["line", "sweep", "bursts"],
)
def test_each_kind_of_run_gets_its_table_and_its_plots(tmp_path, bench, column):
    follower = Follower(
        fahad_hil.run(bench(tmp_path), tmp_path / "run", estimate=False).run_dir, observations_of
    )
    assert column in caught_up(follower)["page"]["answer"]["header"]
    assert "Spectrum" in titles(follower)
    assert ("Delay profile" in titles(follower)) == (column == "delay (ns)")


def test_a_calibration_shows_its_progress_and_levels(tmp_path):
    bench = write_bench(tmp_path, network={"phase_bits": 2}, calibration={"theta_deg": 0})
    fahad_hil.calibrate(bench, tmp_path / "table.json", report=False)
    follower = Follower(tmp_path / "table.json.run", observations_of)
    state = caught_up(follower)
    assert (state["state"], state["result"], state["page"]["verdict"]) == ("finished", None, "")
    assert state["captures"] == state["most_captures"] > 32
    assert titles(follower) == ["Level of each capture"]


def test_a_failed_calibration_is_never_shown_as_finished(tmp_path):
    bench = write_bench(tmp_path, scene={"sources": []}, calibration={"theta_deg": 0})
    with pytest.raises(DeviceError, match="No signal"):
        fahad_hil.calibrate(bench, tmp_path / "table.json", quick=True, report=False)
    follower = Follower(tmp_path / "table.json.run", observations_of)
    follower.read()
    assert state_of(follower)["state"] == "running"  # it is not solved yet
    state = caught_up(follower)
    assert (state["state"], state["page"]["tone"], state["page"]["verdict"]) == ("stopped", "bad", "Failed")
    assert "No signal" in state["page"]["reason"]


def test_a_series_is_finished_only_when_every_run_is(tmp_path):
    folder, ended = tmp_path / "series", threading.Event()
    follower, advice = Follower(folder, observations_of, ended), f"Carry on with: fahad-hil resume {folder}"

    def state_now(of=follower):
        of.read()
        return state_of(of)

    def stop(done, most):
        if done == 30:
            raise DeviceError("The fuse blew.")

    with pytest.raises(DeviceError):
        fahad_hil.run(small_bench(tmp_path), folder, repeat=3, estimate=False, progress=stop)
    state = state_now()
    assert state["reason"] == f"The fuse blew.\n{advice}"
    assert state_now(Follower(folder / "run-02", observations_of))["reason"].endswith(advice)
    assert state["page"]["progress"] == "1 of 3 runs finished. run-02 has 6 of 24 captures."
    assert state["page"]["share"] == pytest.approx(30 / 72)

    fahad_hil.resume(folder / "run-02", estimate=False)
    assert state_now()["state"] == "running"
    run = follower.run
    later = status_of(run.recording, run.pace, time.time() + 3600, series=run.series)
    assert later.state == "stalled" and later.reason.endswith(advice)
    ended.set()
    assert state_now()["state"] == "stopped" and state_now()["reason"].endswith(advice)

    fahad_hil.resume(folder, estimate=False)
    assert state_now()["state"] == "finished"
    (folder / "run-01" / "journal.jsonl").unlink()
    assert state_now()["state"] == "stopped"
    shutil.rmtree(folder / "run-01")
    assert state_now()["state"] == "stopped"


@pytest.mark.parametrize(("budget", "why"), [(30, "target is reached"), (7, "budget of captures is spent")])
def test_a_closed_loop_says_why_it_finished(tmp_path, monkeypatch, budget, why):
    monkeypatch.setitem(record.PLANNERS, "toy", toy_planner(12))
    follower, pages = Follower(tmp_path / "run", observations_of), []

    def look(done, most):
        follower.read()
        pages.append(state_of(follower)["page"])

    record_toy(make_bench(), tmp_path / "run", budget, progress=look)
    assert (pages[1]["progress"], pages[1]["may_end_early"]) == (f"2 of at most {budget} captures", True)
    follower.read()
    assert why in state_of(follower)["reason"]


@pytest.mark.heavy
def test_an_adaptive_run_shows_its_target_beside_its_bar(tmp_path):
    bench = write_bench(tmp_path, measurement={"protocol": "adaptive", "stops": None, "target_deg": 0.05})
    follower = Follower(fahad_hil.run(bench, tmp_path / "run", estimate=False).run_dir, observations_of)
    state = caught_up(follower)
    assert state["result"] == json_of("estimate", tmp_path / "run")
    widest_deg = max(source["std_deg"] for source in state["result"]["sources"])
    assert state["page"]["target"] == f"Target ± 0.05°, widest error bar ± {widest_deg:.2g}°"


def test_warnings_and_faults_show_before_there_is_an_estimate(tmp_path):
    def overdriven(count, capture):
        if count == 2:
            raise DeviceError("The fuse blew.")
        return np.clip(100 * capture().astype("c8").view("f4"), -1, 1).view("c8")

    hooks = {
        "network.set_state": raising(TransientError("No reply."), on=[1, 2]),
        "receiver.capture": overdriven,
    }
    with pytest.raises(DeviceError):
        record_watched(make_bench(), tmp_path / "run", hooks)
    clipping, faults = caught_up(Follower(tmp_path / "run", observations_of))["page"]["warnings"]
    assert "clipping" in clipping
    assert faults == "2 passing faults so far. The last: network: No reply."


def test_a_damaged_folder_is_named_and_taken_up_again_once_it_is_restored(tmp_path):
    folder = stopped_run(write_bench(tmp_path), tmp_path / "run", 1)
    manifest = (folder / "run.json").read_text()
    (folder / "run.json").write_text("{")
    follower = Follower(folder, observations_of)
    state = caught_up(follower)
    assert state["state"] == "unreadable" and "run.json: is damaged" in state["reason"]
    (folder / "run.json").write_text(manifest)
    assert caught_up(follower)["captures"] == 1


def test_it_is_over_only_when_the_last_captures_are_estimated(tmp_path):
    ended = threading.Event()
    follower = Follower(tmp_path / "run", observations_of, ended)
    follower.read()
    stopped_run(write_bench(tmp_path), tmp_path / "run", 1)
    ended.set()
    assert not follower.is_over
    follower.read()
    assert not follower.is_over
    assert caught_up(follower)["over"]


def test_time_left_and_stalls_follow_the_pace_since_the_last_resume(tmp_path, monkeypatch):
    now, seen = [1e9], {}
    monkeypatch.setattr(time, "time", lambda: now[0])
    folder = stopped_run(write_bench(tmp_path), tmp_path / "run", 10)
    now[0] += 86400

    def every_4_s(done, most):
        if done == 40:
            recording = Recording.open(folder)
            seen.update({late: status_of(recording, Pace.of(recording), now[0] + late) for late in (25, 40)})
        now[0] += 4

    fahad_hil.resume(folder, estimate=False, progress=every_4_s)
    assert (seen[25].state, seen[25].seconds_left) == ("running", pytest.approx(32 * 4))
    assert (seen[40].state, seen[40].seconds_silent) == ("stalled", 40)


def test_levels_are_those_of_the_sample_file_and_a_long_run_is_sampled(tmp_path, monkeypatch):
    monkeypatch.setattr(levels, "_MOST_CAPTURES", 20)
    bench = write_bench(tmp_path, receiver={"coherence": "reference"})
    folder = fahad_hil.run(bench, tmp_path / "run", estimate=False).run_dir
    recording, found = Recording.open(folder), levels.Levels()
    recording.journal.clipped[[5, 6]] = 1  # neither is among those shown
    found.update(recording)
    samples = np.fromfile(folder / "recording.sigmf-data", "<f4").reshape(72, 1024, 2, 2)
    assert list(found.power) == list(range(0, 72, 4))
    np.testing.assert_allclose(list(found.power.values()), (samples**2).sum(3).mean(1)[::4], rtol=1e-4)
    assert found.panel.caption.endswith("One capture in 4 is shown. Clipped: 2 captures.")


@pytest.mark.parametrize("turn_s", [1, 30, 500])
def test_work_keeps_to_its_share_however_long_a_turn_is(tmp_path, turn_s):
    follower = Follower(stopped_run(write_bench(tmp_path), tmp_path / "run", 1), observations_of)
    follower.read()
    now, turns = [0], []

    def work(run):
        turns.append(now[0])
        now[0] += turn_s

    job = Job(DutyCycle(0.25, lambda: now[0]), work)
    while len(turns) < 3:
        job.step(replace(follower.run, estimates=object()), has_ended=False)  # always something new
        now[0] += 1
    assert turns == [0, 4 * turn_s, 8 * turn_s]
    job.step(follower.run, has_ended=True)
    assert len(turns) == 4  # the final state does not wait
