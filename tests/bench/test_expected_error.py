"""`plan` leads with one expected error, which is about the error bar that the run then states."""

import math
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import fahad_hil
from fahad_hil import templates
from fahad_hil.adaptive.reach import BenchErrors
from fahad_hil.bench.gains import MeasuredPatterns, NetworkGains
from fahad_hil.bench.geometry import unit_vector
from support.benches import make_bench, tables, write_bench
from support.cli import in_process, json_of

SOURCE = {"theta_deg": 35, "phi_deg": -60, "range_m": 2.0, "snr_db": 10, "tone_hz": 120e3}
ONE_TONE = {"measurement": {"sources": 1, "tones_hz": [120e3]}}
LAB = ONE_TONE | {
    "network": {"phase_bits": 3},
    "calibration": {"theta_deg": 20, "range_m": 2.0},
    "scene": {"realism": "lab", "sources": [SOURCE]},
}
PERFECT = ONE_TONE | {"scene": {"sources": [SOURCE | {"range_m": None}]}}
TWO_AXES = {"stage": {"travel_mm": {"x": [0, 300], "y": [0, 300]}}}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("lab") / "table.json"
    return fahad_hil.calibrate(tables(**LAB), path, report=False).path


def forecast_and_source(bench, folder, **options):
    expected = fahad_hil.plan(bench, **options)
    source = fahad_hil.run(bench, folder / "run", report=False, **options).result.sources[0]
    assert 0.5 < expected.expected_deg / source.std_deg < 2
    assert math.hypot(*expected.error_budget_deg.values()) == pytest.approx(expected.expected_deg)
    assert expected.only_along_the_stage == (source.theta_deg is None)
    return expected, source


@pytest.mark.parametrize("changes", [PERFECT, LAB, LAB | TWO_AXES], ids=["perfect", "one axis", "two axes"])
def test_with_no_table_it_is_about_the_bar_of_the_run(tmp_path, changes):
    expected, _ = forecast_and_source(tables(**changes), tmp_path)
    assert (expected.calibrated_deg is not None) == (changes is LAB)


@pytest.mark.parametrize("stage", [{}, TWO_AXES], ids=["one axis", "two axes"])
def test_it_holds_the_errors_of_states_that_no_table_has_measured(tmp_path, stage):
    typical = PERFECT | stage | {"scene": PERFECT["scene"] | {"realism": "typical"}}
    expected, _ = forecast_and_source(tables(**typical), tmp_path)
    assert expected.expected_deg > 3 * expected.error_budget_deg["noise"]


def test_it_holds_the_error_of_a_quick_flights_speed(tmp_path):
    flown = PERFECT | {
        "stage": {"speed_mm_s": 100},
        "measurement": ONE_TONE["measurement"] | {"motion": "fly"},
    }
    expected, source = forecast_and_source(tables(**flown), tmp_path)
    assert expected.floor_deg == pytest.approx(source.error_budget_deg["reports"], rel=0.5)
    assert expected.floor_deg > 2 * expected.std_deg


@pytest.mark.parametrize(("axis", "angles_deg"), [("x", 10), ("z", 0), ("x", [-20, 0, 20])])
def test_it_holds_the_error_of_a_scale_that_is_read_by_eye(tmp_path, axis, angles_deg):
    turned = PERFECT | {
        "array": {"radius_mm": 30, "spacing_mm": None},
        "stage": None,
        "turntable": {"driver": "mock", "axis": axis, "range_deg": [-30, 30], "angle_error_deg": 0.3},
        "measurement": ONE_TONE["measurement"] | {"stops": None, "combiners": 24, "angles_deg": angles_deg},
    }
    expected, _ = forecast_and_source(tables(**turned), tmp_path)
    assert next(iter(expected.error_budget_deg)) == "reports"


def real_bench(scene):
    """The template's drivers, which `plan` never opens."""
    bench = tomllib.loads(templates.path_of("single-antenna").read_text(encoding="utf-8"))
    del bench["scene"]
    return bench | ({"scene": scene} if scene else {})


@pytest.mark.parametrize("scene", [None, {"realism": "typical"}])
def test_a_real_bench_is_planned_for_a_usual_room_and_is_told_so(scene):
    assumed, stated = fahad_hil.plan(real_bench(scene)), fahad_hil.plan(real_bench({"room": {}}))
    assert assumed.expected_deg == stated.expected_deg > 0.1
    assert "an ordinary room is assumed" in str(assumed) and "assumed" not in str(stated)
    assert not fahad_hil.plan(real_bench(scene), target_deg=0.05).reached


def test_the_keys_that_it_names_state_a_chamber():
    words = " ".join(str(fahad_hil.plan(real_bench(None))).split())
    keys = re.search(r"set (reflection.*) and (.*) in \[scene.room\]", words)
    chamber = real_bench({"room": tomllib.loads("\n".join(keys.groups()))})
    assert fahad_hil.plan(chamber, target_deg=0.05).reached


@pytest.mark.heavy
def test_with_a_table_it_is_too_and_was_foreseen_without_one(tmp_path, table):
    expected, source = forecast_and_source(tables(**LAB), tmp_path, calibration=table)
    assert expected.error_budget_deg["survey"] == pytest.approx(source.error_budget_deg["survey"], rel=0.3)
    assert fahad_hil.plan(tables(**LAB)).calibrated_deg == pytest.approx(expected.expected_deg, rel=0.1)


@pytest.mark.heavy
@pytest.mark.parametrize(
    "options",
    [{}, {"target_deg": 0.3}, {"protocol": "adaptive", "overrides": {"measurement.target_deg": 0.1}}],
)
def test_with_a_table_it_does_not_advise_calibrating(table, options):
    expected = fahad_hil.plan(tables(**LAB), calibration=table, **options)
    assert not expected.needs_calibration and "calibrate" not in str(expected).lower()
    assert ("out of reach" in str(expected)) == bool(options)


def test_the_command_leads_with_it_and_its_budget(tmp_path):
    bench = write_bench(tmp_path, **LAB)
    answer = json_of("plan", bench)
    first, second, *_ = in_process("plan", bench).stdout.splitlines()
    assert f"±{answer['expected_deg']:.2g}° in the angle along the stage" in first
    assert f"echoes {answer['error_budget_deg']['echoes']:.2g}°" in second


def test_where_a_run_with_no_table_gives_nothing_it_is_for_a_calibrated_one():
    still = LAB | {"stage": None, "measurement": LAB["measurement"] | {"stops": None, "combiners": 24}}
    expected = fahad_hil.plan(tables(**still))
    assert expected.expected_deg == expected.calibrated_deg and "once calibrated" in str(expected)


def test_measured_patterns_leave_their_error_and_all_of_their_shape_where_they_were_not_measured():
    bench = make_bench()
    line_rad = np.pi * np.outer(np.arange(8), [0, 1, 0])
    # Independent phase errors turn N elements, half a wavelength apart, by σ / (π √(N (N² − 1) / 12)).
    per_degree = 1 / (np.pi * math.sqrt(42))

    def floor_deg(theta_deg):
        directions = np.array([unit_vector(theta_deg, phi_deg) for phi_deg in range(0, 360, 5)])
        factors = 1 + 0.2 * np.exp(1j * (directions[:, :1] + np.arange(8)))
        patterns = MeasuredPatterns(directions, factors, error_deg=2.0, coupling_left_db=-200)
        gains = replace(NetworkGains.nominal(bench), patterns=patterns)
        return BenchErrors.of(bench, gains).floor_deg(line_rad, 8)

    assert floor_deg(30) == pytest.approx(2 * per_degree, rel=0.03)
    assert floor_deg(150) == pytest.approx(
        math.hypot(2, math.degrees(0.2 / math.sqrt(2))) * per_degree, rel=0.03
    )
