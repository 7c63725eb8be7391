"""Calibration over the air with a sweep, against the simulated world's true network."""

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError
from fahad_hil.bench import load_bench
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.mock_devices.world import World
from support.benches import separation_deg
from support.calibrations import SWITCHES, calibrated, kinds, measure
from support.cli import json_of
from support.swept_calibrations import LIGHT_M_S, SOURCE, band_errors, gains_over_sweep, swept_bench

MM_PER_S = 1e3 * LIGHT_M_S
SPLITTER = {"splitter": True, "theta_deg": None, "range_m": None}


def small_bench(folder, snr_db=15, scene=None, **changes):
    """8 states and 101 points, in a lively room. The true network has no coupling in it, so there is none."""
    lively = {"room": {"reflection": 0.5}, "coupling_db": -200, "sources": [{**SOURCE, "snr_db": snr_db}]}
    changes = {"network": {"phase_bits": 3}, "points": 101} | changes
    return swept_bench(folder, scene=lively | (scene or {}), **changes)


def assert_honest(bench, done):
    errors, gains = band_errors(bench, done), gains_for(done.table, load_bench(bench))
    assert errors.offsets_deg <= 3 * gains.offset_std_deg
    assert errors.element_delays_mm <= 3 * gains.response.element_delay_std_s * MM_PER_S
    assert abs(errors.common_delay_mm) <= 3 * gains.response.common_delay_std_s * MM_PER_S
    return errors


@pytest.mark.parametrize(
    "changes",
    [
        {"scene": {"shifters": "delay", "cable_echo_db": -20}},
        {"scene": {"cable_length_m": 12.99, "cable_spread_mm": 200}},  # with the 2 m of air, across the wrap
        {"scene": {"shifters": "delay"}, "frequency_hz": 4.8e9},
        {"scene": {"drift_deg_per_min": 20, "dead_elements": [1]}},
        {"scene": {"cable_echo_db": -20}, "calibration": SPLITTER},
        {"array": {"elements": 1}, **SWITCHES},
    ],
    ids=["true delays and an echo", "long cables", "off the middle", "drift", "splitter", "one antenna"],
)
def test_the_table_is_the_true_network(tmp_path, changes):
    bench = small_bench(tmp_path, **changes)
    done = calibrated(bench)
    errors = assert_honest(bench, done)
    assert errors.offsets_deg < 0.6 and errors.rest < 0.035
    assert errors.element_delays_mm < 1 and abs(errors.common_delay_mm) < 2
    assert kinds(done) == (["dead", "drift"] if "dead_elements" in changes.get("scene", {}) else [])


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("span_hz", "stops", "most_deg"), [(2e9, 1, 1.5), (500e6, 1, 4), (500e6, None, 1), (20e6, None, 1.5)]
)
def test_delay_or_motion_keeps_the_room_out(tmp_path, span_hz, stops, most_deg):
    """At one frequency, standing still in such a room leaves about 16°."""
    bench = small_bench(tmp_path, span_hz=span_hz, calibration={"stops": stops} if stops else {})
    assert assert_honest(bench, calibrated(bench)).offsets_deg < most_deg


@pytest.mark.heavy
def test_a_run_gives_the_time_of_flight_and_the_page_shows_the_curves(tmp_path):
    bench, table = small_bench(tmp_path, scene={"room": {"reflection": 0.25}}), tmp_path / "table.json"
    answer = json_of("calibrate", bench, "--out", table)
    cables_m = World(load_bench(bench)).swept_network.cables_m
    assert np.array(answer["delay_s"]) * LIGHT_M_S == pytest.approx(cables_m, abs=0.002)
    assert answer["delay_origin"] == "range" and np.shape(answer["response_db"]) == (8, 101)
    page = (tmp_path / "table.json.run" / "report.html").read_text(encoding="utf-8")
    assert "Gain against frequency" in page and "delay (ns)" in page
    direct = measure(bench, table).sources[0]
    assert separation_deg((direct.theta_deg, direct.phi_deg), (20, 30)) < 0.3
    assert direct.delay_s * LIGHT_M_S == pytest.approx(2.5, abs=0.003)


def test_without_a_range_a_run_says_what_its_delays_mean(tmp_path):
    bench = swept_bench(tmp_path, points=101, calibration={"range_m": None}, scene={"realism": "typical"})
    done = calibrated(bench, quick=True)
    run = fahad_hil.run(bench, tmp_path / "run", calibration=done, estimate=False)
    assert any(
        "less that from the calibration source" in c.message for c in fahad_hil.load(run.run_dir).caveats
    )


@pytest.mark.heavy
def test_a_wrong_range_is_found_and_widens_the_common_delay(tmp_path):
    bench = small_bench(tmp_path)
    folder = calibrated(bench).run_dir
    stated = (folder / "bench.toml").read_text(encoding="utf-8")
    (folder / "bench.toml").write_text(stated.replace("range_m = 2.0", "range_m = 1.2"), encoding="utf-8")
    answer = json_of("resume", folder)
    assert [finding["kind"] for finding in answer["findings"]] == ["place"]
    assert answer["common_delay_std_s"] * LIGHT_M_S == pytest.approx(0.8, abs=0.1)


def test_quick_notices_true_delays_unless_one_shifter_s_files_give_them(tmp_path):
    exact_states = {"state_phase_error_deg": 0, "state_gain_error_db": 0, "shifters": "delay"}
    bench = small_bench(tmp_path, scene=exact_states)
    alone = calibrated(bench, quick=True)
    assert kinds(alone) == ["accuracy"] and "change with frequency" in alone.findings[0].message

    hertz = np.linspace(4e9, 7e9, 61)
    for code in range(8):
        lag_deg = -45 * code % 360 * hertz / 5.8e9 + 360 * hertz * 1e-9
        rows = [f"{at:.0f} 0 0 0.5 {-lag:.4f} 0 0 0 0" for at, lag in zip(hertz, lag_deg, strict=True)]
        (tmp_path / f"state_{code}.s2p").write_text("\n".join(["# Hz S MA R 50", *rows]), encoding="utf-8")
    shifter = json_of("calibrate", "--touchstone", tmp_path, "--out", tmp_path / "shifter.json")["table"]
    completed = calibrated(bench, quick=True, calibration=shifter)
    errors = assert_honest(bench, completed)
    assert completed.table.verdict == "pass" and errors.rest < 0.03 and abs(errors.common_delay_mm) < 2


def test_quick_shows_no_drift_from_a_table_with_ripple_and_keeps_the_ripple(tmp_path):
    bench = small_bench(tmp_path, snr_db=25, scene={"cable_echo_db": -15}, calibration=SPLITTER)
    before = gains_over_sweep(gains_for(calibrated(bench).table, load_bench(bench)))
    refreshed = calibrated(bench, quick=True)
    assert abs(refreshed.network.drift_deg).max() < 1
    assert np.std(gains_over_sweep(gains_for(refreshed.table, load_bench(bench))) / before) < 0.015


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"snr_db": -300}, "No signal"),
        ({"scene": {"reversed_shifters": True}}, "Check receiver.inverted_spectrum"),
    ],
)
def test_a_calibration_that_cannot_be_trusted_fails(tmp_path, changes, cause):
    with pytest.raises(DeviceError, match=cause):
        calibrated(small_bench(tmp_path, **changes), quick=True)
