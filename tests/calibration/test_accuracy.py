"""Tables against the simulated world's true gains, and directions against the scene."""

import numpy as np
import pytest

import fahad_hil
from fahad_hil import templates
from fahad_hil.bench import load_bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.calibration.plans import calibration_plan
from fahad_hil.calibration.solvers import source_field
from fahad_hil.workflows import emulate as emulation
from support.benches import make_bench, worst_error_deg
from support.calibrations import (
    DIRECTIONS,
    POWERS,
    SWITCHES,
    calibrated,
    inside_ellipses,
    kinds,
    measure,
    table_errors,
    typical_bench,
    write_table,
)
from support.libiio import needs_libiio


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    bench = typical_bench(tmp_path_factory.mktemp("full"))
    return bench, calibrated(bench)


@pytest.mark.heavy
def test_a_full_calibration_measures_every_state(full):
    bench, done = full
    state_deg, state_db, _ = table_errors(bench, done)
    assert done.table.captures <= 1300
    assert state_deg <= 0.8 and state_db <= 0.12
    assert done.table.uncertainty.state_deg == pytest.approx(state_deg, rel=0.3)
    assert (done.table.verdict, kinds(done)) == ("pass", ["reflections"])  # the advice about u = 0
    assert done.network.verification.error_before > 0.5 > 0.03 > done.network.verification.error_after


def test_the_table_gives_the_directions_when_planned_with(full):
    result = measure(*full)
    assert result.trusted and worst_error_deg(result, DIRECTIONS) <= 0.1


def test_the_table_mends_a_run_taken_without_it(full):
    bench, done = full
    assert all(source.theta_deg is None for source in measure(bench, None, "raw").sources)
    result = fahad_hil.estimate(fahad_hil.load(bench.with_name("raw"), calibration=done))
    assert result.trusted and worst_error_deg(result, DIRECTIONS) <= 0.1


@pytest.mark.heavy
def test_pairwise_works_where_switches_leak(tmp_path):
    bench = typical_bench(
        tmp_path, scene={"isolation_db": 20}, measurement={"protocol": "pairwise", "stops": 10}
    )
    result = measure(bench, calibrated(bench))
    assert result.trusted and result.fit > 0.99 and worst_error_deg(result, DIRECTIONS) <= 0.1


@pytest.mark.heavy
def test_quick_tables_give_trusted_directions_with_honest_ellipses(tmp_path_factory):
    offsets, worst, inside = [], [], []
    for seed in range(12):
        bench = typical_bench(tmp_path_factory.mktemp("quick"), seed=seed)
        done = calibrated(bench, quick=True)
        result = measure(bench, done)
        assert done.table.captures <= 64 and not done.table.states_measured and result.trusted
        offsets.append(table_errors(bench, done)[2])
        worst.append(worst_error_deg(result, DIRECTIONS))
        inside += inside_ellipses(result)
    assert sorted(offsets)[-2] <= 1.5 and max(worst) <= 0.3 and np.mean(inside) >= 0.85


def test_quick_refreshes_an_earlier_table_and_reports_the_drift(full, tmp_path):
    bench, done = full
    gains = done.table.gains
    change = np.ones(8, dtype=complex)
    change[2], change[6] = np.exp(1j * np.radians(20)), 10 ** (-2 / 20)
    earlier = write_table(tmp_path / "earlier.json", gains.on / change[:, None], off=gains.off / change)
    refreshed = calibrated(typical_bench(tmp_path), quick=True, calibration=earlier)
    assert refreshed.as_json()["drift_deg"] == pytest.approx([0, 0, 20, 0, 0, 0, 0, 0], abs=1)
    assert refreshed.as_json()["drift_db"] == pytest.approx([0, 0, 0, 0, 0, 0, -2, 0], abs=0.15)
    assert refreshed.table.states_measured and table_errors(bench, refreshed)[0] < 0.9


@pytest.mark.parametrize("elements", [2, 8])
def test_powers_alone_give_the_offsets(tmp_path, elements):
    bench = typical_bench(tmp_path, array={"elements": elements}, **POWERS)
    done = calibrated(bench)
    assert done.table.method == "power" and done.table.captures <= 300
    assert table_errors(bench, done)[2] <= 2


def test_a_run_on_powers_survives_a_dead_element(tmp_path):
    bench = typical_bench(
        tmp_path,
        stage=None,
        scene={"dead_elements": [3]},
        receiver=POWERS["receiver"],
        measurement={"protocol": "pairwise", "stops": 1, "alpha_deg": 45},
    )
    found = sorted(source.v for source in measure(bench, calibrated(bench)).sources)
    assert found == pytest.approx([-0.7544, 0.1710, 0.2868], abs=0.02)


def test_switches_alone_get_one_gain_an_element(tmp_path):
    bench = typical_bench(tmp_path, **SWITCHES)
    done = calibrated(bench)
    result = measure(bench, done)
    assert (done.table.method, done.as_json()["states"]) == ("switched", 1)
    assert table_errors(bench, done)[0] < 1.5
    assert result.trusted and worst_error_deg(result, DIRECTIONS) <= 0.4


@pytest.mark.parametrize(
    "changes",
    [
        {"calibration": {"theta_deg": 35, "phi_deg": 70, "range_m": 0.4}, "stage": {"reversed_axes": ["x"]}},
        {"calibration": {"theta_deg": None, "range_m": None, "splitter": True}},
        {"receiver": {"coherence": "locked"}, "measurement": {"tones_hz": None}},
        {"network": {"phase_bits": 1}},
    ],
    ids=["near and oblique", "splitter", "no tone listed", "one bit"],
)
def test_other_benches_calibrate(tmp_path, changes):
    bench = typical_bench(tmp_path, **{"network": {"phase_bits": 3}, **changes})
    state_deg, state_db, _ = table_errors(bench, calibrated(bench))
    assert state_deg < 1.2 and state_db < 0.2


def test_a_near_source_bends_the_wavefront_as_on_paper():
    # 1 m from 8 elements 14.28 mm apart: the ends are 49.98² / 2000 − 7.14² / 2000 = 1.223 mm further.
    bench = make_bench(
        frequency_hz=10.5e9,
        array={"spacing_mm": 14.28},
        stage=None,
        measurement={"stops": 1},
        calibration={"theta_deg": 0, "range_m": 1},
    )
    field = source_field(bench, np.zeros(2))
    assert np.angle(field[0] / field[3], deg=True) == pytest.approx(-360 * 1.223 / 28.55, abs=0.05)


def test_a_shifter_that_is_off_centre_is_not_mistaken_for_a_leak(tmp_path):
    circle = np.exp(2j * np.pi * np.arange(16) / 16)
    parts = write_table(tmp_path / "parts.json", np.tile(circle + 0.2, (8, 1)))
    bench = typical_bench(tmp_path, network={"phase_bits": 4}, scene={"network_table": str(parts)})
    done = calibrated(bench)
    assert table_errors(bench, done)[0] < 1.5 and kinds(done) == ["reflections"]


def test_a_drift_is_fitted_not_failed(tmp_path):
    bench = typical_bench(tmp_path, network={"phase_bits": 3}, scene={"drift_deg_per_min": 400})
    done = calibrated(bench)
    assert kinds(done) == ["drift", "reflections"] and done.table.verdict == "pass"
    assert table_errors(bench, done)[0] < 1.2


def test_the_verifying_combinations_are_new_to_the_fit(tmp_path):
    bench = load_bench(typical_bench(tmp_path))
    planned = calibration_plan(bench, NetworkGains.nominal(bench), quick=False)
    fitted = np.delete(planned.plan.states, planned.held_out, axis=0)
    assert len(planned.held_out) > 30
    assert not set(map(tuple, fitted)) & set(map(tuple, planned.plan.states[planned.held_out]))
    assert all(set(column) == set(range(-1, 64)) for column in fitted.T)


def test_the_phaser_template_calibrates(tmp_path):
    text = templates.path_of("phaser").read_text(encoding="utf-8")
    bench = tmp_path / "bench.toml"
    bench.write_text(text.replace('realism = "lab"', 'realism = "typical"'), encoding="utf-8")
    done = calibrated(bench, mock=True)
    assert done.table.captures <= 300 and table_errors(bench, done)[2] <= 2
    assert measure(bench, done, mock=True).sources[0].angle_deg == pytest.approx(20, abs=1)


@pytest.mark.heavy
@needs_libiio
def test_through_the_real_drivers_with_the_table_applied_afterwards(tmp_path):
    bench = typical_bench(tmp_path)
    with emulation.emulate(bench, tmp_path / "live.toml") as served:
        done = calibrated(served.bench_file)
        measure(served.bench_file, None)
    state_deg, state_db, _ = table_errors(bench, done)
    result = fahad_hil.estimate(fahad_hil.load(tmp_path / "run", calibration=done))
    assert state_deg <= 0.8 and state_db <= 0.12
    assert done.table.simulated and "emulated" in done.table.devices["receiver"]["identity"]
    assert result.trusted and not result.warnings and worst_error_deg(result, DIRECTIONS) <= 0.1
