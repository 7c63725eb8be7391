"""One antenna on a stage, cabled to the receiver."""

import json
import math

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.bench import load_bench
from fahad_hil.bench.file import bench_from_tables
from fahad_hil.plans import measurement_plan
from fahad_hil.workflows.emulate import emulate
from support.benches import make_bench, tables, worst_error_deg, write_bench
from support.cli import in_process, json_of
from support.rigs import record_watched
from support.swept_benches import SWEEP, C
from support.transmitters import BURSTS, OFDM

DIRECTION = (30, 50)
BED = {"travel_mm": {"x": [0, 200], "y": [0, 120]}}
RAIL = {"travel_mm": {"x": [0, 200]}}
MODULATED = {"sample_rate_hz": 20e6, "samples": 4096, "coherence": "reference"}


def one_antenna(source=(), *, measurement=(), scene=(), **changes):
    source = {"theta_deg": DIRECTION[0], "phi_deg": DIRECTION[1], "snr_db": 15, **dict(source)}
    left_out = dict.fromkeys(("protocol", "stops", "sources", "tones_hz"))
    return {
        "array": None,
        "network": None,
        "stage": BED,
        "measurement": {**left_out, **dict(measurement)},
        "scene": {"sources": [source], **dict(scene)},
        **changes,
    }


def run(folder, changes, **options):
    return fahad_hil.run(write_bench(folder, **changes), folder / "run", report=False, **options).result


@pytest.mark.parametrize(
    "changes",
    [
        one_antenna(),
        one_antenna(array={"elements": 1, "spacing_mm": None}),
        one_antenna(receiver={"coherence": "reference"}, scene={"realism": "typical"}),
        one_antenna(OFDM, receiver=MODULATED),
        one_antenna({**BURSTS, "duty": 0.2}, receiver=MODULATED, measurement={"signal": "bursts"}),
        one_antenna(receiver={"sample_rate_hz": 1e4}, measurement={"sweep": {**SWEEP, "points": 21}}),
    ],
    ids=["locked", "one element", "reference", "continuous", "bursts", "sweep"],
)
def test_a_raster_gives_both_angles(tmp_path, changes):
    result = run(tmp_path, changes)
    assert result.trusted
    assert worst_error_deg(result, [DIRECTION]) < 0.1
    assert "calibrat" not in " ".join(result.warnings)


def test_a_line_gives_one_angle(tmp_path):
    (source,) = run(tmp_path, one_antenna(stage=RAIL)).sources
    assert source.theta_deg is None
    assert source.angle_deg == pytest.approx(
        math.degrees(math.asin(0.5 * math.cos(math.radians(50)))), abs=0.1
    )


def test_a_source_straight_ahead_is_kept_beside_another(tmp_path):
    sources = [{"theta_deg": 0, "phi_deg": 0}, {"theta_deg": 35, "phi_deg": -100}]
    result = run(tmp_path, one_antenna(scene={"sources": sources}))
    assert result.trusted
    assert worst_error_deg(result, [(0, 0), (35, -100)]) < 0.1
    assert ["straight ahead" in warning for warning in result.warnings] == [True]


def test_with_a_real_receiver_a_line_that_is_the_same_at_every_stop_ends_trust(tmp_path):
    receiver = {"driver": "ad936x", "address": "ip:127.0.0.1"}
    result = run(tmp_path, one_antenna({"theta_deg": 0}, receiver=receiver), mock=True)
    assert not result.trusted and "steady-line" in [finding.code for finding in result.findings]


@pytest.mark.parametrize(("leak_db", "is_trusted"), [(-6, True), (6, False), (20, False)])
def test_leakage_past_the_antenna_is_not_taken_for_the_direct_path(leak_db, is_trusted):
    rng, frequency_hz, side_m = np.random.default_rng(0), 5.8e9, 0.022 * np.arange(-4, 5)
    positions_m = np.array([(x, y, 0) for y in side_m for x in side_m])
    lengths_m = np.linalg.norm(positions_m - [0.75, 0.5, 2.3], axis=1)
    captures = np.exp(-2j * np.pi * frequency_hz * lengths_m / C) + 10 ** (leak_db / 20)
    observations = fahad_hil.Observations(
        positions_m=positions_m,
        frequency_hz=frequency_hz,
        snapshots=captures + rng.normal(0, 0.03, (81, 2)) @ [1, 1j],
        element_index=np.zeros(81),
    )
    result = fahad_hil.estimate(observations)
    assert result.trusted == is_trusted == ("leak" not in [finding.code for finding in result.findings])


@pytest.mark.parametrize("error_mm", [20, 60])
def test_a_poor_fit_blames_no_calibration_and_no_shifters(tmp_path, error_mm):
    result = run(tmp_path, one_antenna(scene={"position_error_mm": error_mm}))
    if (
        result.trusted
    ):  # a quarter of the signal may still show the direction, but a whole wavelength leaves none
        assert error_mm == 20 and worst_error_deg(result, [DIRECTION]) < 3 * result.sources[0].std_deg
    assert result.fit < 0.5 and result.warnings
    assert not any("calibrat" in warning or "shifter" in warning for warning in result.warnings)


def test_a_real_receiver_is_trusted_and_no_network_is_served(tmp_path):
    changes = one_antenna(measurement={"raster": [5, 5]}, receiver={"coherence": "reference"})
    with emulate(write_bench(tmp_path, **changes), tmp_path / "served.toml", receiver="vna") as served:
        assert "network" not in served.emulators
        result = fahad_hil.run(served, tmp_path / "run", report=False).result
    assert (result.trusted, result.warnings) == (True, [])
    assert worst_error_deg(result, [DIRECTION]) < 0.1
    assert fahad_hil.load(tmp_path / "run").coupling_db is None


def test_a_stopped_run_resumes_and_holds_no_network(tmp_path):
    def capture(count, take):
        if count > 30:
            raise DeviceError("Unplugged.")
        return take()

    folder, bench = tmp_path / "run", make_bench(**one_antenna())
    with pytest.raises(DeviceError):
        record_watched(bench, folder, {"receiver.capture": capture})
    result = fahad_hil.resume(folder, bench=write_bench(tmp_path, **one_antenna()), report=False).result
    assert worst_error_deg(result, [DIRECTION]) < 0.1
    assert load_bench(folder / "bench.toml") == bench
    assert json.loads((folder / "run.json").read_text())["simulated"] == ["stage", "receiver"]
    for name in ("bench.toml", "journal.jsonl"):
        assert "network" not in (folder / name).read_text()


def test_the_default_plan_fits_the_travel_with_one_capture_a_stop():
    raster = measurement_plan(make_bench(**one_antenna(measurement={"step_mm": 20})))
    assert {*map(tuple, raster.stops_mm)} == {(x, y) for x in range(0, 201, 20) for y in range(0, 121, 20)}
    assert raster.captures == 77
    line = measurement_plan(make_bench(**one_antenna(stage=RAIL)))
    assert 200 - 0.45 * C / 5.8e6 < line.stops_mm[-1, 0] <= 200
    assert line.captures == len(line.stops_mm)
    assert (
        measurement_plan(make_bench(**one_antenna(measurement={"stops": 5, "combiners": 2}))).captures == 10
    )


@pytest.mark.parametrize(
    ("keys", "shortest", "longest"),
    [
        ({"step_mm": [10, 20]}, 10, 20),
        ({"step_mm": 12}, 12, 12),
        ({"step_mm": [10, 20], "trajectory": "equal"}, 15, 15),
    ],
)
def test_steps_in_millimetres_serve_an_array_too(keys, shortest, longest):
    steps = np.diff(measurement_plan(make_bench(measurement=keys)).stops_mm[:, 0])
    assert (steps.min(), steps.max()) == pytest.approx(
        (shortest, longest), abs=(longest - shortest) / 4 + 1e-9
    )
    assert shortest - 1e-9 <= steps.min() <= steps.max() <= longest + 1e-9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"network": None}, "network: is missing, and 8 elements need one"),
        ({"array": None}, "array: is missing"),
        (one_antenna(stage=None), "one antenna in one place gives no direction"),
        (one_antenna(receiver={"coherence": "power"}), '"power" has no phase'),
        ({"measurement": {"step_mm": 10, "step_wavelengths": 0.3}}, "not both"),
        ({"measurement": {"step_mm": [20, 10]}}, r"step_mm is \[shortest, longest\]"),
        ({"measurement": {"step_mm": 0.02}}, "not metres"),
    ],
)
def test_what_cannot_work_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        bench_from_tables(tables(**changes))


def test_there_is_nothing_to_calibrate_at_one_frequency(tmp_path):
    outcome = in_process(
        "calibrate", write_bench(tmp_path, **one_antenna()), "--out", tmp_path / "table.json"
    )
    assert outcome.exit_code == 2
    assert "nothing to calibrate" in " ".join(outcome.stderr.split())
    assert [path.name for path in tmp_path.iterdir()] == ["bench.toml"]


def test_calibrating_a_sweep_takes_out_the_cables(tmp_path):
    changes = one_antenna(
        {"range_m": 2.5},
        receiver={"sample_rate_hz": 1e4},
        measurement={"sweep": {**SWEEP, "points": 101}, "raster": [5, 5]},
        scene={"realism": "typical", "cable_length_m": 3, "cable_spread_mm": 0},
        calibration={"range_m": 1.5},
    )
    table = tmp_path / "table.json"
    answer = json_of("calibrate", write_bench(tmp_path, **changes), "--out", table)
    assert (answer["verdict"], answer["findings"]) == ("pass", [])
    assert answer["delay_s"] == pytest.approx([3 / C], abs=2e-11)
    result = run(tmp_path, changes, calibration=table)
    assert result.trusted
    assert result.sources[0].delay_s == pytest.approx(2.5 / C, abs=2e-11)


@pytest.mark.parametrize(
    "changes",
    [
        one_antenna(measurement={"tones_hz": [1e5]}),
        one_antenna(OFDM, receiver=MODULATED),
        one_antenna({**BURSTS, "duty": 0.2}, receiver=MODULATED, measurement={"signal": "bursts"}),
        one_antenna(receiver={"sample_rate_hz": 1e4}, measurement={"sweep": {**SWEEP, "points": 21}}),
    ],
    ids=["tone", "continuous", "bursts", "sweep"],
)
def test_check_finds_a_reversed_axis_and_has_no_rows_of_a_network(tmp_path, changes):
    bench = write_bench(tmp_path, **{**changes, "scene": {**changes["scene"], "reversed_axes": ["y"]}})
    outcome = in_process("check", bench, "--move", "--theta-deg", 30, "--phi-deg", 50, "--json")
    verdicts = {row["name"]: row["verdict"] for row in json.loads(outcome.stdout)["rows"]}
    assert verdicts.pop("y axis") == "fail"
    assert set(verdicts.values()) == {"pass"}
    assert {"signal", "repeatability", "motion", "x axis"} <= set(verdicts)
    assert not {"network", "buffers", "elements", "shifters", "element order"} & set(verdicts)
