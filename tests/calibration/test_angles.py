"""Calibration against angle on a bench, judged by the simulated world's own antennas."""

import json
import logging

import numpy as np
import pytest

import fahad_hil
from fahad_hil.bench import load_bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.calibration.coupling import measurement_gains
from fahad_hil.calibration.plans import calibration_plan
from fahad_hil.calibration.solution import solve
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.errors import DeviceError, InputError
from fahad_hil.mock_devices.antennas.dipoles import Dipoles
from fahad_hil.recording.reader import Recording
from fahad_hil.report.pages.calibration import calibration_page
from support.benches import make_bench, worst_error_deg, write_bench
from support.calibrations import POWERS, SWITCHES, TWO_AXES, calibrated, kinds, measure
from support.turntables import turntable

ACROSS = turntable(axis="x", range_deg=[-60, 60])
SOURCE = {"theta_deg": 30, "range_m": 2.0}
ASIDE = (45, 45)  # far from the calibration source, and on the cut that the turn measures
SWEEP = {"sweep": {"start_hz": 5.6e9, "stop_hz": 6e9, "points": 21}, "tones_hz": None}


def sections(direction=ASIDE, **changes):
    """Dipoles in line, which couple at about −11 dB, with few states so that a calibration is short."""
    source = {"theta_deg": direction[0], "phi_deg": direction[1], "range_m": 2.5, "snr_db": 30}
    usual = {
        "turntable": ACROSS,
        "network": {"phase_bits": 2},
        "receiver": {"samples": 64},
        "measurement": {"tones_hz": [120e3], "sources": 1},
        "calibration": SOURCE,
        "scene": {"realism": "typical", "antennas": "dipoles-y", "sources": [source]},
    }
    merged = {name: keys and usual.get(name, {}) | keys for name, keys in changes.items()}
    return usual | merged


def bench_in(folder, name="bench.toml", direction=ASIDE, **changes):
    folder.mkdir(exist_ok=True)
    return write_bench(folder, name, **sections(direction, **changes))


def standing(**changes):
    """With a turntable alone."""
    return {"stage": None, "measurement": {"stops": None, "protocol": "orthogonal"}} | changes


def planned(quick=False, **changes):
    bench = make_bench(**sections(**changes))
    return bench, calibration_plan(bench, NetworkGains.nominal(bench), quick=quick)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    return calibrated(bench_in(tmp_path_factory.mktemp("turned")))


# The plan


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"stage": {"speed_mm_s": 100}},
        {"stage": {"speed_mm_s": 2}},
        {"turntable": {"speed_deg_s": 1, "range_deg": [-180, 180]}},
        TWO_AXES,
    ],
)
def test_turning_takes_at_most_eight_times_as_long(changes):
    changes = changes | {"network": {"phase_bits": 6}, "receiver": {"samples": 1024}}
    (bench, turning), (_, still) = planned(**changes), planned(**changes | {"turntable": None})
    assert len(turning.angles_deg) >= 9
    assert turning.plan.duration_s(bench) <= 8 * still.plan.duration_s(bench)


@pytest.mark.parametrize(
    ("keys", "ends_deg"),
    [
        ({"axis": "x"}, (-60, 60)),
        ({"range_deg": [-25, 40], "approach_deg": 2}, (-23, 40)),
        ({"range_deg": [-720, 720]}, (-72.5, 72.5)),  # cos 30° × cos 72.6° = cos 75°
        ({"range_deg": [0, 720], "axis": "z"}, (0, 350)),
        ({"range_deg": [-720, 720], "axis": "z"}, (-180, 170)),
    ],
)
def test_the_angles_cover_the_range_while_the_source_is_in_front(keys, ends_deg):
    angles_deg = planned(**standing(turntable=keys))[1].angles_deg
    assert (angles_deg[0], angles_deg[-1]) == pytest.approx(ends_deg)
    assert 0 in angles_deg
    assert np.diff(angles_deg).max() <= 10 + 1e-9


def test_stated_angles_are_taken_and_checked_before_anything_moves():
    assert planned(calibration={"angles_deg": [40, -30, 15]})[1].angles_deg == (-30, 0, 15, 40)
    assert planned(calibration={"angles_deg": 0})[1].turn_start is None
    with pytest.raises(InputError, match=r"turntable\.range_deg"):
        planned(calibration={"angles_deg": [-30, 70]})


def test_a_turntable_that_is_turned_by_hand_is_turned_once_to_each_angle():
    turning = planned(turntable={"driver": "manual"})[1]
    assert np.count_nonzero(np.diff(turning.plan.angles_deg)) == len(turning.angles_deg) - 1


@pytest.mark.parametrize(
    ("changes", "quick", "reason"),
    [
        ({"turntable": {"axis": "y"}}, False, "shows nothing new"),
        ({"turntable": {"range_deg": [-3, 3]}}, False, "shows nothing new"),
        ({"turntable": {"axis": "z"}, "calibration": {"theta_deg": 0}}, False, "shows nothing new"),
        ({"calibration": {"angles_deg": 40}}, False, "at least 3 different angles"),
        ({"calibration": {"splitter": True, "theta_deg": None, "range_m": None}}, False, "a splitter"),
        ({"measurement": SWEEP, "receiver": {"samples": None}}, False, "this bench sweeps"),
        (POWERS, False, "powers have no phase"),
        ({}, True, "--quick does not turn"),
    ],
)
def test_where_no_response_can_be_had_that_is_said_first_and_nothing_turns(
    tmp_path, caplog, changes, quick, reason
):
    said = []

    def progress(*_):
        said.append(caplog.text)
        raise KeyboardInterrupt

    with caplog.at_level(logging.WARNING), pytest.raises(KeyboardInterrupt):
        calibrated(bench_in(tmp_path, **changes), quick=quick, progress=progress)
    assert reason in said[0]
    assert not Recording.open(tmp_path / "table.json.run").plan().angles_deg.any()


# The table


def test_the_response_removes_what_coupling_does_to_a_direction(tmp_path, done):
    bench = bench_in(tmp_path, turntable=None)  # the table belongs to the array
    with_response, plain = measure(bench, done), measure(bench, calibrated(bench), "plain")
    assert done.table.verdict == "pass"
    assert worst_error_deg(with_response, [ASIDE]) < 0.1 < 0.5 < worst_error_deg(plain, [ASIDE])
    assert with_response.trusted
    response = done.as_json()["response"]
    assert response["error_deg"] < 1 < 5 < response["error_before_deg"]


def test_the_fitted_matrix_is_the_coupling_of_the_world(tmp_path):
    scene = {"antennas": "plain", "coupling_db": -18}
    response = calibrated(bench_in(tmp_path, **standing(scene=scene))).table.response
    neighbours = np.concatenate([response.coupling.values.diagonal(side) for side in (1, -1)])
    assert neighbours == pytest.approx(np.full(14, -(10 ** (-18 / 20))), abs=0.02)  # half a turn away


@pytest.mark.heavy
def test_it_serves_a_run_that_turns(tmp_path, done):
    result = measure(bench_in(tmp_path, measurement={"angles_deg": [-40, -20, 0, 20], "stops": 12}), done)
    assert result.trusted
    assert worst_error_deg(result, [ASIDE]) < min(0.1, 3 * result.sources[0].std_deg)


@pytest.mark.parametrize("direction", [(45, 90), (30, 180)])
def test_the_bars_cover_directions_beside_the_cut(tmp_path, done, direction):
    result = measure(bench_in(tmp_path, direction=direction), done)
    assert worst_error_deg(result, [direction]) < 3 * result.sources[0].std_deg


@pytest.mark.heavy
def test_the_bars_widen_outside_the_measured_angles(tmp_path):
    table = calibrated(bench_in(tmp_path, turntable={"range_deg": [-50, 0]}))
    inside, outside = (
        measure(bench_in(tmp_path, direction=(42, phi)), table, f"run{phi}").sources[0] for phi in (-41, 60)
    )
    assert outside.error_budget_deg["patterns"] > 3 * inside.error_budget_deg["patterns"]


def test_s_parameters_beside_a_response_correct_nothing_twice(tmp_path, done):
    plain = load_bench(bench_in(tmp_path)).with_table(done)
    dipoles = Dipoles.drawn((plain.array.layout_mm - plain.array.layout_mm.mean(axis=0)) / 1e3, 1, 5.8e9, 3)
    file = dipoles.save_touchstone(tmp_path / "array", np.array([5.79e9, 5.8e9, 5.81e9]))
    both = load_bench(bench_in(tmp_path, array={"s_parameters": str(file)})).with_table(done)
    assert np.array_equal(measurement_gains(both).coupling.matrix, measurement_gains(plain).coupling.matrix)


def test_it_is_refused_for_an_array_of_another_shape(tmp_path, done):
    with pytest.raises(InputError, match="another geometry"):
        measure(bench_in(tmp_path, array={"spacing_mm": 30}), done)


def test_quick_refreshes_the_gains_and_keeps_the_response(tmp_path, done):
    """The cables have changed, and the source stands elsewhere on the measured cut."""
    changes = {"scene": {"phase_offset_deg": 90}, "calibration": {"theta_deg": 40, "phi_deg": -39}}
    bench = bench_in(tmp_path, turntable=None, **changes)
    fresh = calibrated(bench, quick=True, calibration=done)
    assert fresh.table.response.model_dump() == done.table.response.model_dump()
    assert worst_error_deg(measure(bench, fresh), [ASIDE]) < 0.2


def test_a_splitter_cannot_refresh_a_response(tmp_path, done, caplog):
    bench = bench_in(tmp_path, calibration={"splitter": True, "theta_deg": None, "range_m": None})
    assert calibrated(bench, quick=True, calibration=done).table.response is None
    assert "will lack the earlier one's response" in caplog.text


@pytest.mark.parametrize("key", ["directions", "level_db", "coupling", "patterns"])
def test_a_damaged_response_is_refused(tmp_path, done, key):
    fields = json.loads(done.path.read_text())
    part = fields["response"][key]
    (part["gain_db"] if isinstance(part, dict) else part).pop()
    (tmp_path / "table.json").write_text(json.dumps(fields))
    with pytest.raises(InputError, match="is damaged"):
        CalibrationTable.load(tmp_path / "table.json")


@pytest.mark.heavy
def test_the_report_shows_the_patterns_and_the_coupling(done):
    recording = Recording.open(done.run_dir)
    titles = [panel.title for row in calibration_page(recording, solve(recording)).rows for panel in row]
    assert titles[:2] == ["Phase against angle", "Gain against angle"]
    assert titles[2].startswith("Coupling: ")


# What a bench does wrong


@pytest.mark.parametrize(
    ("scene", "words"),
    [({"reversed_turntable": True}, "turns the other way"), ({"survey_error_deg": 8}, "stated direction")],
)
def test_a_wrong_geometry_fails(tmp_path, scene, words):
    with pytest.raises(DeviceError, match=words):
        calibrated(bench_in(tmp_path, **standing(scene=scene)))
    assert not (tmp_path / "table.json").exists()


@pytest.mark.parametrize(
    "changes",
    [
        {"scene": {"axis_offset_mm": [0, 3, -4]}, "turntable": {"centre_error_mm": 3}},
        {"scene": {"dead_elements": [3]}},
        pytest.param({"scene": {"drift_deg_per_min": 2}}, marks=pytest.mark.heavy),
        pytest.param(
            {"scene": {"backlash_deg": 0.2}, "turntable": {"approach_deg": 1}}, marks=pytest.mark.heavy
        ),
        pytest.param({"turntable": {"centre_mm": [0, 20, -60], "reversed": True}}, marks=pytest.mark.heavy),
        pytest.param({"network": {"phase_bits": 1}}, marks=pytest.mark.heavy),
        pytest.param(SWITCHES, marks=pytest.mark.heavy),
        pytest.param(TWO_AXES, marks=pytest.mark.heavy),
        pytest.param({"array": {"spacing_mm": None, "radius_mm": 34}}, marks=pytest.mark.heavy),
    ],
)
def test_other_benches_get_right_directions(tmp_path, changes):
    table = calibrated(bench_in(tmp_path, **changes))
    steady = changes | {"scene": changes.get("scene", {}) | {"drift_deg_per_min": 0}}
    result = measure(bench_in(tmp_path, **steady), table)
    assert "response" not in kinds(table)
    assert table.table.response.error_deg < 1.5
    assert worst_error_deg(result, [ASIDE]) < min(0.3, 3 * result.sources[0].std_deg)


@pytest.mark.heavy
def test_coarse_angles_leave_their_error_in_the_table(tmp_path):
    keys = {"turntable": {"angle_error_deg": 1}, "calibration": {"survey_deg": 0}}
    covariance = calibrated(bench_in(tmp_path, **standing(**keys))).table.source.survey_covariance
    # The source is 60° from the x axis, and a turn about that axis moves it along y.
    assert np.degrees(np.sqrt(np.diag(covariance))) == pytest.approx([0, np.sin(np.radians(60)), 0], abs=0.02)


@pytest.mark.heavy
def test_the_scan_keeps_the_room_out(tmp_path):
    scene = {"room": {"reflection": 0.25}, "antennas": "plain"}  # so all that a table finds is the room
    scanned, still = (
        calibrated(bench_in(tmp_path / str(stops), scene=scene, calibration={"stops": stops})).table.response
        for stops in (25, 1)
    )
    assert scanned.error_before_deg < 1 < 4 < still.error_before_deg


@pytest.mark.heavy
def test_the_turn_measures_a_source_that_was_surveyed_badly(tmp_path):
    changes = {"scene": {"survey_error_deg": 1.5}, "calibration": {"survey_deg": 1.5}}
    errors_deg = []
    for seed in range(3):
        bench = bench_in(tmp_path / str(seed), **changes)
        result = measure(bench, calibrated(bench, seed=seed), seed=seed)
        assert result.sources[0].error_budget_deg["survey"] < 0.5
        errors_deg.append(worst_error_deg(result, [ASIDE]))
    assert max(errors_deg) < 0.5


@pytest.mark.heavy
@pytest.mark.parametrize("signal", ["continuous", "bursts"])
def test_a_modulated_source_gives_a_response(tmp_path, signal):
    source = {"theta_deg": 45, "phi_deg": 70, "snr_db": 25, "waveform": "ofdm"}
    changes = {
        "receiver": {"coherence": "reference", "samples": 2048},
        "measurement": {"signal": signal, "tones_hz": None, "stops": None, "protocol": "orthogonal"},
        "scene": {"sources": [source | ({"duty": 0.3} if signal == "bursts" else {})]},
    }
    response = calibrated(bench_in(tmp_path, stage=None, **changes)).table.response
    assert response.error_deg < 1.5 < 5 < response.error_before_deg


def test_a_calibration_that_is_stopped_among_the_turns_resumes(tmp_path):
    bench = bench_in(tmp_path, **standing())
    whole, calls = calibrated(bench), iter(range(10**6))

    def progress(*_):
        if next(calls) == whole.table.captures - 150:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fahad_hil.calibrate(bench, tmp_path / "cut.json", progress=progress)
    fahad_hil.resume(tmp_path / "cut.json.run", report=False)
    resumed = CalibrationTable.load(tmp_path / "cut.json").response
    assert resumed.coupling.values == pytest.approx(whole.table.response.coupling.values, abs=0.02)
