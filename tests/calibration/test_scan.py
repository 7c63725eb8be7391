"""Calibration along the scan: in rooms, against the stated place, and where the stage stands still."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.bench import load_bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.plans import calibration_plan
from fahad_hil.calibration.scan.model import InFlight, ScanCaptures, ScanFit, waves
from support.benches import worst_error_deg
from support.calibrations import (
    DIRECTIONS,
    POWERS,
    SWITCHES,
    TWO_AXES,
    bench_in_room,
    calibrated,
    kinds,
    table_errors,
    typical_bench,
)
from support.cli import in_process

THREE_BITS = {"network": {"phase_bits": 3}}
AT_30 = {"calibration": {"theta_deg": 30}}


def plan_of(folder, quick=False, **changes):
    bench = load_bench(typical_bench(folder, **changes))
    return calibration_plan(bench, NetworkGains.nominal(bench), quick=quick).plan


def solved_as(done, changes, **stated):
    """Solve the recording again, with another place stated for its source."""
    typical_bench(done.run_dir, **changes, calibration=stated)
    return fahad_hil.resume(done.run_dir, report=False)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("changes", "quick", "most_deg"), [(THREE_BITS, False, 1.2), (SWITCHES, False, 1.5), ({}, True, 4)]
)
def test_the_scan_keeps_a_room_out_of_the_table(tmp_path_factory, changes, quick, most_deg):
    def offsets_deg(seed, **stated):
        bench = bench_in_room(tmp_path_factory.mktemp("room"), 0.5, seed=seed, calibration=stated, **changes)
        done = calibrated(bench, quick=quick)
        return table_errors(bench, done)[2], gains_for(done.table, load_bench(bench)).offset_std_deg

    left, stated = np.median([offsets_deg(seed) for seed in range(3)], axis=0)
    assert left < most_deg and left / 2 < stated < 3 * left
    assert np.median([offsets_deg(seed, stops=1)[0] for seed in range(3)]) > 2 * most_deg


def test_the_command_reports_the_room_and_the_source(tmp_path):
    bench, table = bench_in_room(tmp_path, 0.25, **THREE_BITS), tmp_path / "table.json"
    printed = in_process("calibrate", bench, "--out", table).stdout
    answer = json.loads(in_process("resume", f"{table}.run", "--json").stdout)
    assert (answer["verdict"], answer["findings"], answer["stops"]) == ("pass", [], 25)
    assert answer["source_seen"] == {
        "u": pytest.approx(0.5, abs=0.005),
        "v": None,
        "range_m": pytest.approx(2, rel=0.05),
    }
    # The floor and the ceiling each give about 0.25 × 2 m / 3.5 m, or −17 dB.
    assert -17 < answer["reflection_db"] < -9
    for text in (printed, (tmp_path / "table.json.run" / "report.html").read_text(encoding="utf-8")):
        assert "From 25 stops" in text and f"Echoes are at {answer['reflection_db']:.0f} dB" in text


@pytest.mark.heavy
def test_a_source_on_the_normal_draws_advice_that_is_marginal_only_in_a_room(tmp_path):
    done = calibrated(typical_bench(tmp_path, **THREE_BITS))
    assert (done.table.verdict, done.table.reflection_db) == ("pass", None)
    assert "theta_deg = 30, phi_deg = 0" in done.findings[0].message
    done = calibrated(bench_in_room(tmp_path, 0.5, calibration={"theta_deg": 0}, **THREE_BITS))
    assert (done.table.verdict, kinds(done)) == ("marginal", ["reflections"])


@pytest.mark.parametrize(
    ("stated", "verdict", "named"),
    [
        ({"theta_deg": 30, "range_m": 4}, "marginal", ["4.00 m", "shows 2.0", "shows 1.9"]),
        ({"theta_deg": 30, "range_m": None}, "pass", ["as far", "shows 2.0", "shows 1.9"]),
    ],
)
def test_a_wrong_range_is_named_and_does_not_reach_the_table(tmp_path, stated, verdict, named):
    bench = typical_bench(tmp_path, **THREE_BITS, **AT_30)
    again = solved_as(calibrated(bench), THREE_BITS, **stated)
    assert (again.table.verdict, kinds(again)) == (verdict, ["place"])
    assert sum(part in again.findings[0].message for part in named) == 2
    assert table_errors(bench, again)[2] < 0.4


def test_a_wrong_direction_fails_until_the_survey_is_corrected(tmp_path):
    bench = typical_bench(tmp_path, **THREE_BITS, **AT_30)
    done = calibrated(bench)
    with pytest.raises(DeviceError, match=r"(?s)u = 0.342.*u = 0.500.*resume.*is an earlier table"):
        solved_as(done, THREE_BITS, theta_deg=20)
    assert solved_as(done, THREE_BITS, theta_deg=30).table.verdict == "pass"


@pytest.mark.heavy
def test_a_reversed_axis_fails_until_the_bench_file_names_it(tmp_path):
    square = {"positions_mm": [[0, 0], [0, 26], [26, 0], [26, 26]], "elements": None, "spacing_mm": None}
    changes = {"array": square, "scene": {"reversed_axes": ["x"]}, **THREE_BITS, **AT_30}
    bench = typical_bench(tmp_path, **changes)
    with pytest.raises(DeviceError, match=r"u = 0.500.*u = -0\..*reversed_axes"):
        calibrated(bench)
    assert not (tmp_path / "table.json").exists()
    before = fahad_hil.run(bench, tmp_path / "before", estimate=False)

    bench = typical_bench(tmp_path / "table.json.run", stage={"reversed_axes": ["x"]}, **changes)
    done = fahad_hil.resume(tmp_path / "table.json.run", report=False)
    assert kinds(done) == [] and table_errors(bench, done)[2] < 0.5
    after = fahad_hil.run(bench, tmp_path / "after", calibration=done, report=False)
    assert after.result.trusted and worst_error_deg(after.result, DIRECTIONS) < 0.3
    mirrored = fahad_hil.estimate(fahad_hil.load(before, calibration=done))
    assert not mirrored.trusted and "reversed-axis" in [finding.code for finding in mirrored.findings]


@pytest.mark.parametrize(("scale", "theta_deg"), [(1.25, 30), (0.9, 30), (1.25, 0), (0.8, 0)])
def test_a_wrong_scale_fails_even_where_only_the_range_shows_it(tmp_path, scale, theta_deg):
    changes = {"scene": {"stage_scale": scale}, "calibration": {"theta_deg": theta_deg}}
    with pytest.raises(DeviceError, match="the stage's scale"):
        calibrated(typical_bench(tmp_path, **changes, **THREE_BITS))
    assert not (tmp_path / "table.json").exists()


def test_two_axes_need_no_survey(tmp_path):
    changes = {**TWO_AXES, **THREE_BITS}
    bench = bench_in_room(tmp_path, 0.25, calibration={"theta_deg": 30, "phi_deg": 120}, **changes)
    again = solved_as(calibrated(bench), changes, theta_deg=None, range_m=None)
    seen = again.as_json()["source_seen"]
    assert (seen["u"], seen["v"]) == pytest.approx((-0.25, 0.433), abs=0.005)
    assert again.findings == [] and table_errors(bench, again)[2] < 1.2


def test_a_real_bench_needs_no_survey_only_if_it_scans_on_two_axes(tmp_path):
    real = {"receiver": {"driver": "ad936x", "address": "ip:127.0.0.1:1"}, **TWO_AXES}
    unstated = {"theta_deg": None, "range_m": None}
    with pytest.raises(InputError, match="theta_deg"):
        calibrated(typical_bench(tmp_path, calibration={**unstated, "stops": 1}, **real))
    with pytest.raises(fahad_hil.DeviceError, match="receiver"):  # it gets as far as opening the devices
        calibrated(typical_bench(tmp_path, calibration=unstated, **real))


def test_a_stage_along_the_line_of_elements_needs_no_advice(tmp_path):
    along_y = {"travel_mm": {"y": [0, 600]}}
    bench = bench_in_room(tmp_path, 0.25, stage=along_y, calibration={"theta_deg": 0}, **THREE_BITS)
    done = calibrated(bench)
    assert done.findings == [] and table_errors(bench, done)[2] < 1.2
    assert done.as_json()["source_seen"]["u"] is None


def test_a_drift_along_the_scan_is_not_taken_for_a_direction(tmp_path):
    done = calibrated(typical_bench(tmp_path, scene={"drift_deg_per_min": 60}, **THREE_BITS, **AT_30))
    assert kinds(done) == ["drift"] and done.table.reflection_db is None
    assert done.as_json()["source_seen"]["u"] == pytest.approx(0.5, abs=0.002)


def test_a_calibration_resumes_in_the_middle_of_its_scan(tmp_path):
    def interrupt(done, planned):
        if done == planned - 100:
            raise KeyboardInterrupt

    bench = bench_in_room(tmp_path, 0.25, **THREE_BITS)
    with pytest.raises(KeyboardInterrupt):
        calibrated(bench, progress=interrupt)
    resumed = fahad_hil.resume(tmp_path / "table.json.run", report=False)
    assert resumed.table.stops == 25 and table_errors(bench, resumed)[2] < 1.2


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("stops", [2, 3, 6])
@pytest.mark.parametrize("axes", [{}, TWO_AXES], ids=["one axis", "two axes"])
def test_a_few_stops_do_no_harm(tmp_path, axes, stops, quick):
    bench = typical_bench(tmp_path, calibration={"theta_deg": 30, "stops": stops}, **axes, **THREE_BITS)
    done = calibrated(bench, quick=quick)
    assert (done.table.stops, done.findings) == (stops, []) and table_errors(bench, done)[2] < 2.5


@pytest.mark.parametrize(
    "changes",
    [
        POWERS,
        {"calibration": {"theta_deg": None, "range_m": None, "splitter": True}},
        {"calibration": {"stops": 1}},
        {"stage": None, "measurement": {"stops": 1}},
        {"stage": {"travel_mm": {"x": [0, 80]}}, "measurement": {"stops": 3}},
        {"stage": {"driver": "manual"}},
    ],
    ids=["powers", "splitter", "one stop", "no stage", "short travel", "manual"],
)
def test_these_benches_stand_still(tmp_path, changes):
    assert len(plan_of(tmp_path, **changes).stops_mm) == 1


@pytest.mark.parametrize("changes", [{}, SWITCHES])
def test_a_quick_scan_takes_64_captures_within_the_travel(tmp_path, changes):
    stage = {"travel_mm": {"x": [-100, 400]}, "approach_mm": 5}
    plan = plan_of(tmp_path, quick=True, stage=stage, **changes)
    x_mm = plan.stops_mm[:, 0]
    assert plan.captures == 64 and -95 <= x_mm.min() < -90 and 395 < x_mm.max() <= 400
    assert plan.travel_mm <= 2 * 500


def test_a_wave_follows_its_path_length():
    source, antenna = np.array([1.0, -0.5, 2.0]), np.array([0.3, 0.1, 0.02])
    range_m, distance_m = np.linalg.norm(source), np.linalg.norm(source - antenna)
    wave = waves(antenna[None], np.array([[*source[:2] / range_m, 1 / range_m]]), 0.05)
    assert wave[0, 0] == pytest.approx(
        range_m / distance_m * np.exp(2j * np.pi * (range_m - distance_m) / 0.05)
    )


def test_the_jacobian_of_a_lag_matches_finite_differences():
    rng = np.random.default_rng(0)
    gains = np.exp(2j * np.pi * rng.random((12, 3)))
    antennas_m = rng.uniform(-0.2, 0.2, (12, 1, 3)) * [1, 1, 0] + np.outer([-0.01, 0, 0.01], [0, 1, 0])
    flight = InFlight(rng.normal(0, 1e-3, (12, 3, 2)) * [[1], [1], [0]], np.zeros((12, 0)))
    scan = ScanCaptures(gains[:, 0], gains, np.arange(12), np.linspace(-1, 1, 12), antennas_m, 0.05, flight)
    places = rng.uniform(0.1, 0.5, (2, 3))
    fit = ScanFit.starting(scan, np.ones(12), places[0], 0.3)
    fit = replace(fit, paths=np.arange(2), sources=places * scan.per_radian, gains=np.array([1, 0.5j]))
    of_lag = fit.block_of == 2
    for column, step in zip(fit.design.T[of_lag], 1e-6 * np.eye(len(of_lag))[of_lag], strict=True):
        above, below = (fit.stepped(sign * step).residual for sign in (1, -1))
        assert np.linalg.norm(column - (below - above) / 2e-6) < 0.03 * np.linalg.norm(column)


def test_the_jacobian_matches_finite_differences():
    rng = np.random.default_rng(0)
    gains = np.exp(2j * np.pi * rng.random((12, 3)))
    antennas_m = rng.uniform(-0.2, 0.2, (4, 3, 3)) * [1, 1, 0]
    scan = ScanCaptures(gains[:, 0], gains, np.arange(12) // 3, np.linspace(-1, 1, 12), antennas_m, 0.05)
    places = rng.uniform(0.1, 0.5, (3, 3))
    fit = ScanFit.starting(scan, rng.uniform(0.5, 1, 12), places[0], 0.3)
    fit = replace(fit, paths=np.arange(3), sources=places * scan.per_radian, gains=np.array([1, 0.3j, -0.2]))
    weighted = fit.weight * fit.misses
    assert fit.residual == pytest.approx(np.append(weighted.real, weighted.imag))
    for column, step in zip(fit.design.T, 1e-7 * np.eye(len(fit.block_of)), strict=True):
        above, below = (fit.stepped(sign * step).residual for sign in (1, -1))
        assert column == pytest.approx((below - above) / 2e-7, abs=1e-4)
