"""`run --repeat`: checked, taken and resumed as a whole."""

import shutil
from collections import namedtuple

import pytest

import fahad_hil
from fahad_hil import InputError
from fahad_hil.bench import load_bench
from fahad_hil.watch.follower import Follower
from fahad_hil.workflows.load import observations_of, reduced_observations
from fahad_hil.workflows.prepare import prepare
from support.cli import in_process, json_of
from support.experiments import contents, small_bench

CAPTURES = 24  # of one run


def samples(folder):
    return [path.read_bytes() for path in sorted(folder.glob("*/recording.sigmf-data"))]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A bench with imperfect parts, its table, and a series that nothing disturbed."""
    folder = tmp_path_factory.mktemp("lab")
    bench = small_bench(folder, network={"phase_bits": 3}, scene={"realism": "typical"})
    fahad_hil.calibrate(bench, folder / "table.json", report=False)
    return folder, fahad_hil.run(
        bench, folder / "whole", calibration=folder / "table.json", repeat=3, report=False
    )


def test_each_run_has_the_next_seed_and_one_calibration_serves_them_all(lab):
    answer = lab[1].as_json()
    assert [run["seed"] for run in answer["runs"]] == [3, 4, 5]
    assert len(set(samples(lab[1].run_dir))) == 3
    assert all(run["trusted"] and run["sources"][0]["error_deg"] < 1 for run in answer["runs"])
    assert (answer["captures"], answer["scatter"][0]["runs"]) == (3 * CAPTURES, [1, 2, 3])


def test_an_interrupted_series_is_finished_elsewhere_without_the_original_files(lab, tmp_path):
    def interrupt(done, total):
        assert total == 3 * CAPTURES
        if done == CAPTURES + 5:
            raise KeyboardInterrupt

    bench, table = (shutil.copy(lab[0] / name, tmp_path) for name in ("bench.toml", "table.json"))
    with pytest.raises(KeyboardInterrupt) as raised:
        fahad_hil.run(bench, tmp_path / "s", calibration=table, repeat=3, estimate=False, progress=interrupt)
    (note,) = raised.value.__notes__
    assert note.startswith("1 of 3 runs")
    assert note.endswith(f"fahad-hil resume {tmp_path / 's'}")
    small_bench(tmp_path, array={"elements": 2})
    (tmp_path / "table.json").unlink()
    moved = (tmp_path / "s").rename(tmp_path / "moved")
    statuses = [run["status"] for run in json_of("compare", moved)["runs"]]
    assert statuses == ["trusted", "unfinished", "not started"]
    follower = Follower(moved, observations_of)
    follower.read()
    assert follower.run.recording.folder.name == "run-02"

    assert len(json_of("resume", moved, "--no-estimate")["runs"]) == 3
    assert samples(moved) == samples(lab[1].run_dir)
    before = contents(moved)
    assert "Nothing was left to do" in in_process("resume", moved, "--no-estimate").stdout
    assert "already holds a series" in in_process("run", lab[0] / "bench.toml", "--out", moved).stderr
    assert contents(moved) == before


def test_after_a_kill_between_two_runs_the_rest_get_the_new_timing(lab, tmp_path):
    folder = shutil.copytree(lab[1].run_dir, tmp_path / "s")
    (folder / "run-03").rename(
        folder / ".run-03.99.partial"
    )  # as a kill leaves a folder that was being filled
    other = small_bench(tmp_path, network={"phase_bits": 4})
    with pytest.raises(InputError, match="phase_bits"):
        fahad_hil.resume(folder, bench=other)
    slower = small_bench(tmp_path, network={"phase_bits": 3, "settle_s": 0.5})
    series = fahad_hil.resume(folder, bench=slower, estimate=False)
    taken = load_bench(series[2].run_dir / "bench.toml")
    assert (taken.seed, taken.network.settle_s) == (5, 0.5)


def test_a_later_plan_that_leaves_the_travel_stops_the_series_before_it_starts(tmp_path):
    lengths_mm = [prepare(small_bench(tmp_path), seed=seed).plan.travel_mm for seed in range(3, 9)]
    assert max(lengths_mm) > lengths_mm[0] + 1
    bench = small_bench(tmp_path, stage={"travel_mm": {"x": [0, lengths_mm[0] + 1]}})
    prepare(bench)
    with pytest.raises(InputError, match=r"run \d, with seed \d"):
        fahad_hil.run(bench, tmp_path / "s", repeat=6)
    assert not (tmp_path / "s").exists()


def test_the_disk_must_hold_every_run(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: namedtuple("Usage", "free")(20e6))
    bench = small_bench(tmp_path, receiver={"samples": 2**15})  # 7 MB a run
    with pytest.raises(InputError, match="MB free"):
        fahad_hil.run(bench, tmp_path / "s", repeat=3)
    assert not (tmp_path / "s").exists()


def test_a_run_that_cannot_be_estimated_is_named_and_does_not_stop_the_others(tmp_path, monkeypatch):
    def refuse_the_first(recording):
        if recording.folder.name == "run-01":
            raise InputError("No signal.")
        return reduced_observations(recording)

    monkeypatch.setattr("fahad_hil.workflows.measure.reduced_observations", refuse_the_first)
    series = fahad_hil.run(small_bench(tmp_path), tmp_path / "s", repeat=2, report=False)
    assert [run.result is None for run in series] == [True, False]
    assert "run-01: No result. No signal." in repr(series)


def test_a_dry_run_of_a_real_bench_stays_dry_when_it_is_resumed(tmp_path):
    bench = small_bench(
        tmp_path, stage={"driver": "grbl"}, measurement={"protocol": "adaptive", "max_captures": 28}
    )
    json_of("run", bench, "--mock", "--repeat", 2, "--no-estimate", "--out", tmp_path / "s")
    whole = samples(tmp_path / "s")
    shutil.rmtree(tmp_path / "s" / "run-02")
    json_of("resume", tmp_path / "s", "--no-estimate")
    assert samples(tmp_path / "s") == whole
