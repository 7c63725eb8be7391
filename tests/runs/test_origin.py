"""One fixed origin: where scans lie, what directions are seen from, and what saved runs keep."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.mock_devices.emulators.catalogue import adapted
from fahad_hil.mock_devices.world import World
from fahad_hil.plans.trajectories import origin_mm, stops_mm
from fahad_hil.recording.reader import Recording
from support.benches import make_bench, separation_deg, tables, write_bench
from support.calibrations import POWERS, calibrated, table_errors, typical_bench
from support.rigs import record_watched

SOURCE = {"theta_deg": 25, "phi_deg": 20, "range_m": 2.5, "snr_db": 10, "tone_hz": 120e3}
TRAVEL = {"travel_mm": {"x": [0, 900]}}
OLD = Path(__file__).resolve().parents[1] / "fixtures" / "near-source-format-2"


def fixed_source(measurement=None, stage=None, source=None, **sections):
    return {
        "stage": TRAVEL | (stage or {}),
        "measurement": {"tones_hz": [120e3], "sources": 1, **(measurement or {})},
        "scene": {"sources": [SOURCE | (source or {})]},
        **sections,
    }


def result_of(folder, **changes):
    return fahad_hil.run(tables(**fixed_source(**changes)), folder, report=False).result


def assert_sees_the_source(result, most_std_deg):
    found = result.sources[0]
    assert result.trusted and result.origin_mm == (450,)
    assert found.std_deg < most_std_deg
    assert separation_deg((found.theta_deg, found.phi_deg), (25, 20)) < 3 * found.std_deg


@pytest.mark.parametrize(
    ("stage", "measurement", "expected"),
    [
        ({}, {}, [300, 0]),
        ({"travel_mm": {"y": [-500, -100]}}, {}, [0, -300]),
        ({"origin_mm": [250]}, {}, [250, 0]),
        ({"origin_mm": [250]}, {"start_mm": [10]}, [250, 0]),
        ({}, {"stops": None, "positions_mm": [0, 10, 50]}, [20, 0]),
        ({}, {"stops": 11, "start_mm": [10], "step_mm": [10, 30]}, [110, 0]),
    ],
)
def test_where_the_origin_is_for_any_seed(stage, measurement, expected):
    for seed in range(3):
        assert origin_mm(make_bench(seed=seed, stage=stage, measurement=measurement)) == pytest.approx(
            expected
        )


def test_one_antenna_takes_as_many_stops_as_fit_and_keeps_its_origin():
    lone = {"array": None, "network": None, "measurement": {"stops": None, "start_mm": [400]}}
    benches = [make_bench(seed=seed, **lone) for seed in range(6)]
    assert len({len(stops_mm(bench)) for bench in benches}) > 1
    assert len({origin_mm(bench)[0] for bench in benches}) == 1


def test_scans_are_centred_on_it_and_give_way_only_to_the_travel():
    assert stops_mm(make_bench(stage={"origin_mm": [250]})).mean(axis=0) == pytest.approx([250, 0])
    two_axes = {"travel_mm": {"x": [0, 200], "y": [-90, 0]}}
    raster = make_bench(stage=two_axes, measurement={"stops": None, "raster": [4, 3]})
    assert stops_mm(raster).mean(axis=0) == pytest.approx([100, -45])
    length_mm = np.ptp(stops_mm(make_bench())[:, 0])
    tight = stops_mm(make_bench(stage={"travel_mm": {"x": [0, length_mm]}}))
    assert tight[[0, -1], 0] == pytest.approx([0, length_mm], abs=1e-9)


@pytest.mark.parametrize(
    ("origin", "cause"),
    [
        ([1, 2], r"origin_mm is \[x\]"),
        ([700], "outside the travel"),
        ([50], r"\d stops would fit.*centred on stage.origin_mm"),
    ],
)
def test_an_origin_that_does_not_suit_is_refused(origin, cause):
    with pytest.raises(InputError, match=cause):
        fahad_hil.plan(tables(stage={"origin_mm": origin}))


@pytest.mark.parametrize("realism", ["ideal", "lab"])
def test_the_simulated_source_stands_still_whatever_the_scan(realism):
    def heard(stops):
        changes = fixed_source({"stops": stops})
        changes["scene"]["realism"] = realism
        world = World(make_bench(**changes))
        world.move_to((200.0, 0.0))
        world.set_state((0,) * 8)
        return world.capture(0)

    assert np.array_equal(heard(12), heard(48))


@pytest.mark.parametrize(
    ("protocol", "stops", "seed"),
    [
        ("t-combiner", 12, 1),
        ("t-combiner", 48, 2),
        ("k-move", 40, 3),
        ("orthogonal", 20, 4),
        ("switched", 30, 5),
        ("pairwise", 12, 6),
        ("adaptive", 24, 7),
    ],
)
def test_one_source_has_one_direction(tmp_path, protocol, stops, seed):
    result = result_of(tmp_path, seed=seed, measurement={"protocol": protocol, "stops": stops})
    assert_sees_the_source(result, 0.1)


@pytest.mark.parametrize("start_mm", [0, 600])
def test_a_scan_to_one_side_gives_direction_and_range_from_the_origin(tmp_path, start_mm):
    result = result_of(
        tmp_path, stage={"origin_mm": [450]}, measurement={"stops": 16, "start_mm": [start_mm]}
    )
    assert_sees_the_source(result, 0.3)
    assert result.sources[0].range_m == pytest.approx(2.5, rel=0.03)


def test_powers_to_one_side_have_the_unknown_range_in_their_bar(tmp_path):
    aside = {"protocol": "pairwise", "stops": 2, "start_mm": [200]}
    square = {"positions_mm": [[0, 0], [0, 26], [26, 0], [26, 26]], "elements": None, "spacing_mm": None}
    result = result_of(
        tmp_path, stage={"origin_mm": [450]}, measurement=aside, array=square, receiver=POWERS["receiver"]
    )
    found = result.sources[0]
    assert separation_deg((found.theta_deg, found.phi_deg), (25, 20)) < 3 * found.std_deg


def test_a_sweep_to_one_side_gives_the_delay_from_the_origin(tmp_path):
    sweep = {"start_hz": 5.3e9, "stop_hz": 6.3e9, "points": 41}
    aside = {"stops": 12, "start_mm": [100], "tones_hz": None, "sweep": sweep}
    result = result_of(tmp_path, stage={"origin_mm": [450]}, measurement=aside, source={"snr_db": 30})
    assert_sees_the_source(result, 0.5)
    assert result.sources[0].delay_s * 299_792_458 == pytest.approx(2.5, abs=0.005)


@pytest.mark.heavy
def test_bursts_to_one_side_are_seen_from_the_origin(tmp_path):
    aside = {"stops": 16, "start_mm": [100], "tones_hz": None, "signal": "bursts"}
    result = result_of(
        tmp_path,
        stage={"origin_mm": [450]},
        measurement=aside,
        source={"waveform": "ofdm", "duty": 0.3, "tone_hz": 0, "snr_db": 25},
        receiver={"coherence": "reference", "samples": 4096},
    )
    assert_sees_the_source(result, 0.5)


def unfinished(folder, captures, **changes):
    def capture(count, take):
        if count > captures:
            raise DeviceError("Unplugged.")
        return take()

    with pytest.raises(DeviceError):
        record_watched(make_bench(**fixed_source(**changes)), folder, {"receiver.capture": capture})
    return folder


@pytest.mark.parametrize(("captures", "most_std_deg"), [(12, 6), (24, 1), (48, 0.1)])
def test_an_unfinished_run_has_the_same_direction(tmp_path, captures, most_std_deg):
    result = fahad_hil.estimate(fahad_hil.load(unfinished(tmp_path / "run", captures)))
    found = result.sources[0]
    assert result.origin_mm == (450,) and found.std_deg < most_std_deg
    assert separation_deg((found.theta_deg, found.phi_deg), (25, 20)) < 3 * found.std_deg


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_an_export_carries_the_origin_and_other_data_have_none(tmp_path, suffix):
    folder = unfinished(tmp_path / "run", 30)
    fahad_hil.export(folder, tmp_path / f"run{suffix}")
    own, exported = (fahad_hil.estimate(fahad_hil.load(path)) for path in (folder, tmp_path / f"run{suffix}"))
    assert exported.origin_mm == (450,) and exported.findings == own.findings
    for key in ("theta_deg", "phi_deg", "std_deg", "range_m"):
        assert getattr(exported.sources[0], key) == pytest.approx(getattr(own.sources[0], key), rel=1e-4)
    assert not fahad_hil.load(tmp_path / f"run{suffix}").adaptive

    data = fahad_hil.load(folder)
    plain = {
        "positions_m": data.positions_m,
        "snapshots": data.snapshots,
        "combiner": data.combiner.toarray(),
    }
    np.savez(tmp_path / "plain.npz", frequency_hz=5.8e9, **plain)
    assert fahad_hil.estimate(fahad_hil.load(tmp_path / "plain.npz")).model_dump()["origin_mm"] is None


def test_a_calibration_is_surveyed_from_the_origin(tmp_path):
    changes = {"network": {"phase_bits": 3}, "calibration": {"theta_deg": 30, "phi_deg": 40}}
    bench = typical_bench(tmp_path, stage={"origin_mm": [0], "approach_mm": 20}, **changes)
    done = calibrated(bench)
    assert Recording.open(done.run_dir).journal.position_mm[0].tolist() == [20, 0]
    assert done.table.verdict == "pass" and table_errors(bench, done)[2] < 0.5


def test_plan_check_and_the_report_say_where_it_is(tmp_path):
    bench = write_bench(tmp_path, **fixed_source({"stops": 8}, {"origin_mm": [412.5]}))
    forecast = fahad_hil.plan(bench)
    assert forecast.as_json()["origin_mm"] == (412.5,)
    run = fahad_hil.run(bench, tmp_path / "run")
    page = (run.run_dir / "report.html").read_text(encoding="utf-8")
    for text in (str(forecast), str(fahad_hil.check(bench)), page):
        assert "x = 412.5 mm" in " ".join(text.split())
    for name in ("run.json", "result.json"):
        assert json.loads((run.run_dir / name).read_text())["origin_mm"] == [412.5]


def test_an_emulator_that_shifts_the_travel_shifts_the_origin_alike():
    served, _ = adapted(make_bench(stage={"origin_mm": [250]}), {"stage": "grbl"})
    assert served.stage.travel_mm.x[0] < 0
    assert origin_mm(served)[0] - served.stage.travel_mm.x[0] == pytest.approx(250)


def test_a_proposed_plan_keeps_the_origin_of_a_stated_scan():
    stated = tables(**fixed_source({"stops": 11, "start_mm": [10], "step_mm": [10, 20]}))
    found = fahad_hil.plan(stated, target_deg=0.1)
    assert found.stops != 11
    lines = tomllib.loads(found.bench_lines)
    pasted = stated | {section: stated[section] | keys for section, keys in lines.items()}
    assert fahad_hil.plan(pasted).origin_mm == found.origin_mm == (85,)


def test_a_run_keeps_its_origin_against_another_bench_file(tmp_path):
    folder = unfinished(tmp_path / "run", 30)
    with pytest.raises(InputError, match=r"stage.origin_mm: was \[450"):
        fahad_hil.resume(folder, bench=tables(**fixed_source(stage={"origin_mm": [400]})))
    same = tables(**fixed_source(stage={"origin_mm": [450]}))
    assert_sees_the_source(fahad_hil.resume(folder, bench=same, report=False).result, 0.1)
    write_bench(folder, **fixed_source(stage={"origin_mm": [400]}))
    with pytest.raises(InputError, match="Undo the edit"):
        fahad_hil.load(folder)


def assert_as_then(result, then):
    """`then` is the JSON that the release which recorded the run gave."""
    found, expected = result.sources[0], then["sources"][0]
    assert (
        separation_deg((found.theta_deg, found.phi_deg), (expected["theta_deg"], expected["phi_deg"])) < 0.01
    )
    assert found.range_m == pytest.approx(expected["range_m"], rel=0.01)


@pytest.mark.parametrize("name", ["line", "adaptive"])
def test_a_run_of_format_2_is_seen_from_where_it_was_then(tmp_path, name):
    then = json.loads((OLD / "results.json").read_text())[name]
    folder = shutil.copytree(OLD / name, tmp_path / name)
    for signal in (None, "tones"):
        assert_as_then(fahad_hil.estimate(fahad_hil.load(folder, signal=signal)), then["unfinished"])
    resumed = fahad_hil.resume(folder, bench=OLD / name / "bench.toml", report=False).result
    assert_as_then(resumed, then["resumed"])
    assert_as_then(fahad_hil.estimate(fahad_hil.load(folder)), then["resumed"])
    assert resumed.origin_mm == pytest.approx([then["middle_mm"]])


def test_a_series_of_format_2_goes_on_where_its_scans_were(tmp_path):
    folder = tmp_path / "series"
    folder.mkdir()
    shutil.copy(OLD / "line" / "bench.toml", folder)
    shutil.copytree(OLD / "line", folder / "run-01")
    (folder / "series.json").write_text('{"format_version": 2, "runs": 2, "mock": true}')
    for run in fahad_hil.resume(folder, report=False):
        assert Recording.open(run.run_dir).journal.position_mm[0].tolist() == [0, 0]
        assert run.score.matches[0].error_deg < 0.1
