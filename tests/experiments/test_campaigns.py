"""`--set` and `--vary`: checked before anything moves, interleaved, and finished by one resume."""

import logging
import shutil

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.bench import load_bench
from fahad_hil.cli.bench_keys import overrides_of, vary_of
from fahad_hil.mock_devices.devices import MockReceiver, MockStage
from fahad_hil.workflows.emulate import emulate
from support.cli import in_process, json_of
from support.experiments import small_bench
from support.libiio import needs_libiio

GENERATOR = {"driver": "mock", "power_dbm": -10}
POWER, STOPS, PROTOCOL = "source.power_dbm", "measurement.stops", "measurement.protocol"


def samples(folder):
    return [path.read_bytes() for path in sorted(folder.glob("**/recording.sigmf-data"))]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("8,16, 32", [8, 16, 32]),
        ("-40:-10:15", [-40, -25, -10]),
        ("0.1:0.35:0.1", [0.1, 0.2, 0.3]),
        ("10:0:-10,25", [10, 0, 25]),
        ("5.8e9:6e9:2e8", [5.8e9, 6e9]),
        ("k-move,pairwise", ["k-move", "pairwise"]),
        ('[1, 2],[3],"a,b"', [[1, 2], [3], "a,b"]),
        ("a.json,none,True,.5,−3", ["a.json", None, True, 0.5, -3]),
    ],
)
def test_the_values_of_a_flag(text, values):
    assert repr(vary_of([f"Key={text}"])) == repr({"key": values})


@pytest.mark.parametrize("word", ["key", "key=", "=1", "key=1,,2", "key=1:5:0", "key=5:1:1", "key=0:1e9:1"])
def test_a_flag_that_gives_no_values_is_refused(word):
    with pytest.raises(InputError, match=r"^--vary"):
        vary_of([word])


def test_an_override_is_the_same_as_an_edit_of_the_file(tmp_path):
    words = ["Measurement.Stops=5", "scene.sources[1].snr_db=3", "measurement.sources=none", "notes=10:20:30"]
    changed = load_bench(small_bench(tmp_path), overrides=overrides_of(words))
    source = {"theta_deg": 30, "phi_deg": -50, "snr_db": 3}
    edited = small_bench(tmp_path, measurement={"stops": 5}, scene={"sources": [source]}, notes="10:20:30")
    edited.write_text(edited.read_text().replace("sources = 1\n", ""))
    assert changed == load_bench(edited)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--set", "measurement.stop=4"], "Did you mean stops?"),
        (["--set", "measurement.stop=none"], "Did you mean stops?"),
        (["--set", "scene.sources[2].snr_db=4"], "lists 1 item"),
        (["--set", "scene.sources.snr_db=4"], "such as sources[1]"),
        (["--set", "seed.x=4"], "not a section"),
        (["--set", f"{STOPS}=4", "--vary", f"{STOPS}=5,6"], "given twice"),
        (["--protocol", "k-move", "--vary", f"{PROTOCOL}=k-move,pairwise"], "given twice"),
        (["--vary", f"{STOPS}=8,4000"], f"With {STOPS} = 4000"),
        (["--vary", f"{STOPS}=8,9", "--set", "measurement.start_mm=[10]"], "would move the origin"),
        (["--vary", f"{STOPS}=4:24:1", "--repeat", 1000], "limit is 10,000"),
    ],
)
@pytest.mark.parametrize("command", ["run", "plan"])
def test_a_bad_condition_is_refused_before_anything_is_taken(tmp_path, command, flags, said):
    out = ["--out", tmp_path / "c"] * (command == "run")
    outcome = in_process(command, small_bench(tmp_path), *flags, *out)
    assert (outcome.exit_code, said in outcome.stderr) == (2, True), outcome.stderr
    assert not (tmp_path / "c").exists()


def test_repeats_are_interleaved_and_the_time_is_told_first(tmp_path, caplog):
    bench, vary = small_bench(tmp_path), {STOPS: np.array([4, 6]), PROTOCOL: ("k-move", "t-combiner")}
    counts = []
    with caplog.at_level(logging.INFO, "fahad_hil"):
        series = fahad_hil.run(
            bench, tmp_path / "c", vary=vary, repeat=2, estimate=False, progress=lambda *of: counts.append(of)
        )
    assert [run.captures for run in series] == [4, 12, 6, 18] * 2
    assert [run["seed"] for run in series.as_json()["runs"]] == list(range(3, 11))
    assert {total for _, total in counts} == {80}
    assert caplog.messages[0].startswith("8 runs in 4 conditions will take about")
    assert f"run-06: {STOPS} = 4, {PROTOCOL} = t-combiner" in caplog.messages
    planned = fahad_hil.plan(bench, vary=vary, repeat=2)
    assert (planned.runs, planned.captures) == (8, 80)
    assert planned.duration_s == pytest.approx(series.duration_s, abs=0.1)
    alone_s = [fahad_hil.plan(run.run_dir / "bench.toml").total_s for run in series]
    assert planned.total_s == pytest.approx(sum(alone_s), abs=0.5)


@pytest.mark.heavy
def test_a_campaign_is_finished_elsewhere_with_each_conditions_own_table(tmp_path):
    def interrupt(done, total):
        if done == 30:
            raise KeyboardInterrupt

    bench = small_bench(tmp_path, network={"phase_bits": 2}, scene={"realism": "typical"}, source=GENERATOR)
    for seed, name in enumerate(("monday.json", "friday.json"), 3):
        fahad_hil.calibrate(bench, tmp_path / name, quick=True, overrides={"seed": seed}, report=False)
    vary = {"calibration.table": [tmp_path / "monday.json", tmp_path / "friday.json", None]}
    flags = {
        "vary": vary,
        "overrides": {POWER: -15, "measurement.combiners": 2},
        "repeat": 2,
        "estimate": False,
    }
    whole = fahad_hil.run(bench, tmp_path / "whole", **flags)
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(bench, tmp_path / "c", **flags, progress=interrupt)
    for table in tmp_path.glob("*.json"):
        table.unlink()
    moved = shutil.move(tmp_path / "c", tmp_path / "moved")
    json_of("resume", moved, "--bench", bench, "--no-estimate")
    assert samples(tmp_path / "moved") == samples(whole.run_dir)
    answer = json_of("compare", moved)
    assert [point["value"] for point in answer["curves"][0]["points"]] == ["monday.json", "friday.json", None]
    assert answer["best"]["value"] == "monday.json"  # the other one is of other parts


def test_a_single_run_is_resumed_with_the_file_that_it_was_set_from(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    bench = small_bench(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(bench, tmp_path / "r", overrides={STOPS: 5}, progress=interrupt)
    assert fahad_hil.resume(tmp_path / "r", bench=bench, estimate=False).captures == 15


def failing(monkeypatch, device, call, seeds):
    def fail(self, *arguments):
        if self._world.bench.seed in seeds:
            raise DeviceError("It broke.")
        return works(self, *arguments)

    works = getattr(device, call)
    monkeypatch.setattr(device, call, fail)


def test_a_failed_run_does_not_end_the_night(tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        failing(patch, MockReceiver, "capture", {4})
        with pytest.raises(DeviceError, match=r"1 run failed.\s+run-02: receiver") as raised:
            fahad_hil.run(
                small_bench(tmp_path), tmp_path / "c", vary={STOPS: [4, 5]}, repeat=2, estimate=False
            )
    assert raised.value.__notes__[0].startswith("3 of 4 runs finished")
    assert any(message.startswith("run-02: It failed") for message in caplog.messages)
    assert fahad_hil.resume(tmp_path / "c", estimate=False).captures == 54


@pytest.mark.parametrize(
    ("device", "call", "started"), [(MockStage, "move_to", 2), (MockReceiver, "capture", 4)]
)
def test_a_fault_in_motion_ends_it_and_so_does_one_that_stays(tmp_path, monkeypatch, device, call, started):
    failing(monkeypatch, device, call, range(4, 99))
    with pytest.raises(DeviceError, match="It broke"):
        fahad_hil.run(small_bench(tmp_path), tmp_path / "c", vary={STOPS: [4, 5]}, repeat=4, estimate=False)
    assert len(list((tmp_path / "c").glob("run-*"))) == started


def test_the_scene_holds_at_the_written_power_and_follows_an_override(tmp_path):
    plain = fahad_hil.run(small_bench(tmp_path), tmp_path / "plain", estimate=False)
    bench = small_bench(tmp_path, source={"driver": "scpi", "power_dbm": -10})
    series = fahad_hil.run(bench, tmp_path / "c", mock=True, vary={POWER: [-10, -25, 5]}, report=False)
    assert samples(series[0].run_dir) == samples(plain.run_dir)
    assert [run.result.sources[0].snr_db for run in series] == pytest.approx([20, 5, 35], abs=1)
    assert json_of("plan", bench, "--set", f"{POWER}=-25")["snr_db"] == -5
    assert json_of("check", bench, "--mock", "--set", f"{POWER}=-15")["ok"]
    assert in_process("check", bench, "--mock", "--set", f"{POWER}=-100").exit_code == 3


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("changes", "receiver", "key", "values"),
    [
        ({"source": GENERATOR}, "vna", POWER, [-10, -25]),
        ({}, "vna", "receiver.power_dbm", [-20, -35]),
        pytest.param(
            {"source": {"driver": "ad936x"}}, "ad936x", "source.gain_db", [-30, -45], marks=needs_libiio
        ),
    ],
)
def test_an_emulator_follows_the_power_that_its_driver_sets(tmp_path, changes, receiver, key, values):
    bench = small_bench(tmp_path, receiver={"samples": 256}, **changes)
    with emulate(bench, tmp_path / "emulated.toml", receiver=receiver) as emulated:
        series = fahad_hil.run(emulated, tmp_path / "c", vary={key: values}, report=False)
        with pytest.raises(InputError, match="only mock devices read the scene"):
            fahad_hil.run(emulated, tmp_path / "d", vary={"scene.noise": ["before", "after"]})
    assert [run.result.sources[0].snr_db for run in series] == pytest.approx([20, 5], abs=1)


@pytest.mark.heavy
def test_above_the_threshold_each_protocol_meets_its_bound(tmp_path):
    """An rms of 120 errors on two axes is known to about 6%."""
    vary = {PROTOCOL: ["k-move", "t-combiner", "pairwise"], POWER: [-20, -10]}
    bench = small_bench(tmp_path, source=GENERATOR)
    series = fahad_hil.run(bench, tmp_path / "c", vary=vary, repeat=60, estimate=False)
    for curve in fahad_hil.compare(series, by="snr_db").curves:
        assert [point.value for point in curve.points] == pytest.approx([10, 20], abs=1)
        ratios = [point.rms_error_deg / point.bound_deg for point in curve.points]
        assert np.sqrt(np.mean(np.square(ratios))) == pytest.approx(1, abs=0.2), curve.label


def test_each_run_stands_at_one_of_the_turntables_angles(tmp_path):
    turntable = {"driver": "mock", "axis": "y", "range_deg": [-60, 60]}
    bench = small_bench(tmp_path, turntable=turntable)
    flags = ["--vary", "measurement.angles_deg=-20:20:20", "--no-estimate", "--out", tmp_path / "c"]
    json_of("run", bench, *flags)
    (curve,) = fahad_hil.compare(tmp_path / "c", by="measurement.angles_deg").curves
    assert [point.value for point in curve.points] == [-20, 0, 20]
    assert all(point.rms_error_deg < 5 * point.bound_deg for point in curve.points)
