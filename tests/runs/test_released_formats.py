"""Files saved by a release must open, whole, in every later one. The fixtures are never regenerated."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import fahad_hil
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.mock_devices.world import World
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.prepare import prepare
from support.benches import worst_error_deg

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
TRUTH = [(30, 50), (45, -120)]


@pytest.fixture(params=sorted(path.name for path in FIXTURES.glob("format-*")))
def saved(request, tmp_path):
    return shutil.copytree(FIXTURES / request.param, tmp_path / "saved")


def test_a_recording_gives_the_directions_that_it_gave_then(saved):
    then = json.loads((saved / "finished" / "result.json").read_text())
    now = fahad_hil.estimate(fahad_hil.load(saved / "finished"))
    assert now.captures == 30 and now.trusted
    assert (
        worst_error_deg(now, [(source["theta_deg"], source["phi_deg"]) for source in then["sources"]]) < 0.05
    )
    assert worst_error_deg(now, TRUTH) < 0.3


def test_an_unfinished_recording_resumes(saved):
    kept = (saved / "unfinished" / "recording.sigmf-data").read_bytes()
    run = fahad_hil.resume(saved / "unfinished", report=False)
    assert (saved / "unfinished" / "recording.sigmf-data").read_bytes().startswith(kept)
    assert run.result.captures == 30 and worst_error_deg(run.result, TRUTH) < 0.3


def test_an_earlier_lab_keeps_its_world(tmp_path):
    first = shutil.copytree(FIXTURES / "format-2" / "finished", tmp_path / "run-01")
    tables = tomllib.loads((first / "bench.toml").read_text(encoding="utf-8"))
    tables["scene"]["realism"] = "lab"
    shutil.copy(first / "calibration.json", tmp_path)
    for folder in (first, tmp_path):
        (folder / "bench.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    (tmp_path / "series.json").write_text('{"format_version": 2, "runs": 2, "mock": true}')
    for run in fahad_hil.resume(tmp_path, estimate=False, report=False):
        world = World(Recording.open(run.run_dir).bench)
        assert (world.antennas, world.scene.coupling_db, world.scene.survey_error_deg) == (None, -20, 0)


def test_a_bench_file_and_its_table_open_whole(saved):
    prepared = prepare(saved / "bench.toml")
    elements = json.loads((saved / "table.json").read_text())["elements"]
    assert prepared.plan.captures == 30
    assert 20 * np.log10(abs(prepared.gains.on)) == pytest.approx(np.array([e["gain_db"] for e in elements]))
    assert np.angle(prepared.gains.on, deg=True) == pytest.approx(
        np.array([e["phase_deg"] for e in elements])
    )


def test_a_calibrations_recording_solves_again(saved):
    then = CalibrationTable.load(saved / "table.json")
    now = fahad_hil.resume(saved / "table.json.run", report=False).table
    bench = prepare(saved / "bench.toml").bench
    assert abs(gains_for(now, bench).on - gains_for(then, bench).on).max() < 0.02


def test_format_1_is_one_batch_and_stays_format_1(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-1" / "unfinished", tmp_path / "run")
    assert Recording.open(folder).progress_text == "17 of 30 captures"
    fahad_hil.resume(folder, estimate=False)
    recording = Recording.open(folder)
    assert (recording.manifest.format_version, recording.finish_reason) == (1, "plan")
    assert [recording.repeats(witness) for witness in recording.journal.named("witness")] == [{}, {}]
    assert not (folder / "repeats.cf32").exists()


def test_a_run_of_batches_that_ended_below_its_budget_opens_whole():
    recording = Recording.open(FIXTURES / "format-2" / "batches")
    plan = recording.plan()
    assert (recording.finish_reason, plan.captures, recording.manifest.budget) == ("target", 24, 60)
    assert plan.stops_mm[:, 0].tolist() == [20, 40, 60, 80]
    assert np.array_equal(plan.states, recording.journal.states)
    assert list(recording.repeats(recording.journal.named("witness")[0])) == [0, 1, 2, 3]
    now = fahad_hil.estimate(fahad_hil.load(recording.folder))
    assert now.trusted and worst_error_deg(now, TRUTH) < 1


def test_a_sweep_opens_with_its_table():
    observations = fahad_hil.load(FIXTURES / "format-2" / "sweep")
    assert observations.frequencies_hz == pytest.approx(np.linspace(5.3e9, 6.3e9, 31))
    now = fahad_hil.estimate(observations)
    assert now.trusted and worst_error_deg(now, TRUTH) < 0.3
    assert [source.delay_s * 299_792_458 for source in now.sources] == pytest.approx([1.5, 3.0], abs=0.01)


def test_an_interrupted_series_is_finished_and_keeps_what_it_had(tmp_path):
    folder = shutil.copytree(FIXTURES / "series-format-2", tmp_path / "series")
    kept = {path: path.read_bytes() for path in folder.glob("run-*/recording.sigmf-data")}
    series = fahad_hil.resume(folder, report=False)
    assert len(kept) == 2 and all(path.read_bytes().startswith(samples) for path, samples in kept.items())
    assert [run["seed"] for run in series.as_json()["runs"]] == [7, 8, 9]
    then = json.loads((FIXTURES / "series-format-2" / "run-01" / "result.json").read_text())["sources"]
    assert worst_error_deg(series[0].result, [(each["theta_deg"], each["phi_deg"]) for each in then]) < 0.05
    for result in (run.result for run in series):
        assert result.trusted and worst_error_deg(result, TRUTH) < 3 * result.sources[0].std_deg
