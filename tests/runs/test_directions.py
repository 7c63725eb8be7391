"""Bench file in, directions out."""

import math
import re
import shutil

import numpy as np
import pytest

import fahad_hil
from fahad_hil.recording.layout import Manifest
from support.benches import DIRECTIONS, SHARED, make_bench, needs_shared, worst_error_deg, write_bench
from support.cli import json_of
from support.rigs import record_watched, result_of

PROTOCOLS = ["k-move", "t-combiner", "pairwise", "orthogonal", "switched"]


def sources(*entries):
    return [{"theta_deg": theta, "phi_deg": phi, **more} for theta, phi, more in entries]


@pytest.mark.parametrize("coherence", ["locked", "reference"])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_protocol_finds_the_sources(tmp_path, protocol, coherence):
    result = result_of(
        make_bench(receiver={"coherence": coherence}, measurement={"protocol": protocol}), tmp_path
    )
    assert worst_error_deg(result) < 0.1
    assert result.trusted and not result.warnings


@pytest.mark.parametrize("listed", [True, False])
def test_powers_alone_give_v_and_no_u(tmp_path, listed):
    unlisted = {} if listed else {"tones_hz": None, "sources": None}
    bench = make_bench(
        receiver={"coherence": "power"}, measurement={"protocol": "pairwise", "stops": 6, **unlisted}
    )
    result = result_of(bench, tmp_path)
    true_v = sorted(math.sin(math.radians(theta)) * math.sin(math.radians(phi)) for theta, phi in DIRECTIONS)
    assert sorted(source.v for source in result.sources) == pytest.approx(true_v, abs=0.01)
    assert all(source.u is None and source.theta_deg is None for source in result.sources)
    assert result.trusted
    assert fahad_hil.estimate(fahad_hil.load(tmp_path), reconstruction="closed-form") == result


def test_powers_alone_give_both_angles_on_a_planar_array(tmp_path):
    square = [[25 * column, 25 * row] for column in range(3) for row in range(3)]
    bench = make_bench(
        array={"elements": None, "spacing_mm": None, "positions_mm": square},
        stage=None,
        receiver={"coherence": "power", "samples": 8192},
        measurement={"protocol": "pairwise", "stops": None},
    )
    assert worst_error_deg(result_of(bench, tmp_path)) < 0.5


@pytest.mark.parametrize("coherence", ["locked", "reference"])
def test_tones_and_count_come_from_the_data(tmp_path, coherence):
    scene = {"dc_offset": 0.05, "adc_bits": 12, "wander_hz": 3e3}
    bench = make_bench(
        receiver={"coherence": coherence}, measurement={"tones_hz": None, "sources": None}, scene=scene
    )
    assert worst_error_deg(result_of(bench, tmp_path)) < 0.1


def test_a_weak_source_beside_a_strong_one_comes_second(tmp_path):
    scene = sources((20, 10, {"snr_db": 10, "tone_hz": 100e3}), (45, 120, {"snr_db": 45, "tone_hz": 130e3}))
    bench = make_bench(
        receiver={"coherence": "reference"},
        measurement={"tones_hz": [100e3, 130e3], "sources": 2},
        scene={"sources": scene},
    )
    result = result_of(bench, tmp_path)
    assert worst_error_deg(result, [(20, 10), (45, 120)]) < 0.1
    assert [source.theta_deg for source in result.sources] == pytest.approx([45, 20], abs=0.1)
    assert result.sources[1].power_db == pytest.approx(-35, abs=0.2)


@pytest.mark.parametrize("coherence", ["locked", "reference"])
def test_multipath_on_one_tone(tmp_path, coherence):
    scene = sources((20, 10, {"snr_db": 14, "tone_hz": 1e5}), (45, 120, {"snr_db": 11, "tone_hz": 1e5}))
    bench = make_bench(
        receiver={"coherence": coherence},
        measurement={"tones_hz": [1e5], "sources": None},
        scene={"sources": scene},
    )
    assert worst_error_deg(result_of(bench, tmp_path), [(20, 10), (45, 120)]) < 0.1


def test_a_source_whose_power_swings_is_steadied_by_the_reference(tmp_path):
    def swinging(count, capture):
        return capture() * np.float32(1 + 0.5 * math.sin(count))

    result = result_of(
        make_bench(receiver={"coherence": "reference"}), tmp_path, {"receiver.capture": swinging}
    )
    assert worst_error_deg(result) < 0.1
    assert result.fit > 0.999


@pytest.mark.parametrize(
    "changes",
    [
        {"stage": {"reversed_axes": ["x"], "travel_mm": {"x": [-500, -1]}}},
        {"network": {"reversed_shifters": True}},
        {"receiver": {"inverted_spectrum": True}},
        {"network": {"phase_bits": None, "phase_codes": [0, 2.5, 9, 4], "phases_deg": [0, 70, 250, 160]}},
        {"network": {"phase_bits": 0}, "measurement": {"protocol": "switched"}},
        {"stage": {"approach_mm": 1}, "scene": {"backlash_mm": 0.9}},
        {"scene": {"noise": "after"}},
        {
            "array": {
                "elements": 3,
                "spacing_mm": None,
                "positions_mm": [[0, 0, 0], [9, 22, 2], [-7, 47, -3]],
            },
            "stage": {"travel_mm": {"x": [0, 200], "y": [0, 200]}},
            "measurement": {"stops": None, "raster": [7, 7], "step_wavelengths": 0.45},
        },
    ],
    ids=["axis", "shifters", "spectrum", "codes", "switches", "backlash", "noise after", "raster with z"],
)
def test_other_benches(tmp_path, changes):
    result = result_of(make_bench(**changes), tmp_path)
    assert worst_error_deg(result) < 0.1
    assert result.trusted


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"scene": {"realism": "typical"}, "measurement": {"stops": 5}}, "calibrat"),
        ({"scene": {"reversed_shifters": True}}, "reversed"),
        (
            {"scene": {"inverted_spectrum": True}, "measurement": {"protocol": "switched"}},
            "inverted_spectrum = true",
        ),
        ({"scene": {"inverted_spectrum": True, "reversed_shifters": True}}, "wrong side of the carrier"),
        ({"scene": {"drift_deg_per_min": 30}}, "drifted"),
        ({"scene": {"adc_bits": 12, "level_dbfs": 15}}, "clipped"),
        ({"measurement": {"tones_hz": [440e3], "tone_tolerance_hz": 5e3}}, "Tones are heard at"),
    ],
    ids=["uncalibrated", "shifters", "spectrum", "spectrum and shifters", "drift", "clipping", "mistuned"],
)
def test_a_faulty_bench_is_not_trusted(tmp_path, changes, cause):
    result = result_of(make_bench(**changes), tmp_path)
    assert not result.trusted
    assert cause in " ".join(result.warnings)


@pytest.mark.parametrize("coherence", ["locked", "reference", "power"])
def test_no_source_on_the_air(tmp_path, coherence, caplog):
    protocol = {"protocol": "pairwise", "stops": 3} if coherence == "power" else {}
    measurement = {"tones_hz": None, "sources": None, **protocol}
    result = result_of(
        make_bench(receiver={"coherence": coherence}, measurement=measurement, scene={"sources": []}),
        tmp_path,
    )
    assert result.sources == []
    assert "silent" in caplog.text


def test_the_second_pipeline_of_the_paper(tmp_path):
    bench = make_bench(measurement={"protocol": "pairwise"})
    result = result_of(bench, tmp_path, method="jad-rd-music", reconstruction="closed-form")
    assert result.method == "jad-rd-music"
    assert worst_error_deg(result) < 0.2


def test_a_near_source_gets_its_range(tmp_path):
    scene = sources((35, 60, {"snr_db": 20, "range_m": 1.034}))
    bench = make_bench(measurement={"tones_hz": [1e5], "sources": 1}, scene={"sources": scene})
    result = result_of(bench, tmp_path, near_field=True)
    assert worst_error_deg(result, [(35, 60)]) < 0.05
    assert result.sources[0].range_m == pytest.approx(1.034, rel=0.05)
    assert result.trusted


def test_a_moved_folder_without_its_scene_gives_the_same_result(tmp_path):
    first = result_of(make_bench(), tmp_path / "here")
    moved = shutil.move(tmp_path / "here", tmp_path / "there")
    text = (moved / "bench.toml").read_text()
    (moved / "bench.toml").write_text(re.split(r"\[+scene", text)[0])
    assert fahad_hil.estimate(fahad_hil.load(moved)) == first


def test_a_dry_run_of_a_real_bench_gets_a_scene(tmp_path):
    real = {"driver": "grbl", "address": "/dev/not-opened", "travel_mm": {"x": [-600, -1]}}
    run = fahad_hil.run(
        write_bench(tmp_path, stage=real, scene=None), tmp_path / "run", mock=True, report=False
    )
    truth = Manifest.load(run.run_dir).truth_deg
    assert len(truth) == 3 and worst_error_deg(run.result, truth) < 0.1


def test_the_forecast_duration_is_what_the_virtual_clock_spends(tmp_path):
    bench = make_bench(
        stage={"speed_mm_s": 2, "settle_s": 1.5}, network={"settle_s": 0.3}, scene={"drift_deg_per_min": 1}
    )
    recording = record_watched(bench, tmp_path)
    [witness] = recording.journal.named("witness")
    way_back_s = recording.plan().travel_mm / 2 + 1.5
    assert witness["phase_deg"] * 60 == pytest.approx(
        recording.plan().duration_s(bench) + way_back_s, rel=0.1
    )


@needs_shared
@pytest.mark.heavy
def test_the_shared_benches_run_unchanged(tmp_path):
    ideal = json_of("run", SHARED / "benches" / "ideal.toml", "--out", tmp_path / "ideal")
    assert worst_error_deg(ideal, [(20, 30), (35, 150), (50, -80)]) < 0.1
    typical = json_of("run", SHARED / "benches" / "typical.toml", "--out", tmp_path / "typical")
    assert "calibrat" in " ".join(typical["warnings"])
    assert [source["v"] for source in typical["sources"]] == [None] * 3
    assert sorted(source["u"] for source in typical["sources"]) == pytest.approx(
        [-0.497, 0.133, 0.296], abs=0.005
    )
