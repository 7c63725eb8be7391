"""What a trial captures, against the tests' own waves and the definitions of its settings."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from fahad_hil.monte_carlo import outcomes, tables
from fahad_hil.monte_carlo.catalogue import Curve, Study, Sweep
from fahad_hil.monte_carlo.scenes import draw_sources
from fahad_hil.monte_carlo.simulation import Setup, Trial
from support.scenes import WAVELENGTH_M, fields

LAB = Setup(scene="lab")


def noise_of(trial, setup):
    return trial.observations(setup).snapshots - trial.rig(setup).combiner @ trial.antenna_signals(setup)


def one_point(*curves):
    return Study("", "", (Sweep("snr_db", "", (0,), curves),))


@pytest.mark.parametrize("range_wavelengths", [None, 20])
def test_waves_match_the_tests_own(range_wavelengths):
    trial, setup = Trial(0, 0), replace(LAB, range_wavelengths=range_wavelengths)
    rig = trial.rig(setup)
    range_m = range_wavelengths and range_wavelengths * WAVELENGTH_M
    ratio = rig.field / fields(rig.positions_m[:, :2], trial.directions_uv(setup), range_m)
    assert np.allclose(ratio, ratio[0], atol=1e-5)
    assert np.allclose(abs(ratio), 1)


def test_the_papers_scene_has_its_geometry_and_its_statistics():
    positions = Trial(0, 0).rig(Setup()).positions_m.reshape(24, 8, 3) / WAVELENGTH_M
    steps = np.diff(positions[:, 0, 0])
    assert 0.15 <= steps.min() < steps.max() <= 0.45
    assert np.allclose(positions[:, :, 1], np.arange(8) / 2)
    rng = np.random.default_rng(0)
    theta_deg, phi_deg, gain_db = np.hstack([draw_sources("paper", rng) for _ in range(2000)])
    assert [theta_deg.std(), phi_deg.std()] == pytest.approx([180 / np.sqrt(12)] * 2, rel=0.02)
    assert np.mean(10 ** (gain_db / 10)) == pytest.approx(1, rel=0.04)
    assert np.mean(gain_db < -10) == pytest.approx(1 - np.exp(-0.1), rel=0.1)


@pytest.mark.parametrize(
    ("changes", "variance"),
    [({}, 8), ({"noise": "after"}, 1), ({"combiners": 4, "captures_per_stop": 64}, 8 / 16)],
)
def test_snr_is_per_source_and_element(changes, variance):
    trial, setup = Trial(0, 0), replace(LAB, snr_db=10, **changes)
    assert np.mean(abs(trial.antenna_signals(setup)) ** 2) == pytest.approx(3 * 10, rel=0.05)
    assert np.mean(abs(noise_of(trial, setup)) ** 2) == pytest.approx(variance, rel=0.04)


def test_the_points_of_a_curve_share_their_random_numbers_and_trials_do_not():
    short, trial = Setup(stops=20, snapshots=25), Trial(3, 1)
    few = trial.observations(short).snapshots
    assert np.allclose(noise_of(trial, Setup(stops=40, snr_db=20))[:60, :25], noise_of(trial, short))
    assert np.array_equal(trial.rig(Setup(stops=40)).positions_m[:160], trial.rig(short).positions_m)
    assert np.array_equal(trial.observations(short).snapshots, few)
    for other in (Trial(3, 2), Trial(4, 1)):
        assert not np.allclose(noise_of(other, short), noise_of(trial, short))
        assert not np.allclose(other.directions_uv(short), trial.directions_uv(short))


def test_architectures_cover_one_virtual_array_at_their_own_costs():
    trial = Trial(0, 0)
    rigs = {name: trial.rig(Setup(name)) for name in ("hybrid", "digital", "single")}
    assert [astuple(rig.cost) for rig in rigs.values()] == [(24, 72, 1), (24, 24, 8), (192, 192, 1)]
    assert all(np.allclose(rig.positions_m, rigs["hybrid"].positions_m) for rig in rigs.values())
    planar = trial.rig(Setup("planar"))
    assert astuple(planar.cost) == (0, 1, len(planar.positions_m))
    assert np.allclose(np.diff(np.unique(planar.positions_m[:, 0])), WAVELENGTH_M / 2)
    assert np.allclose(planar.positions_m.max(0), rigs["hybrid"].positions_m.max(0), atol=WAVELENGTH_M / 4)


@pytest.mark.parametrize(
    ("changes", "rms"),
    [
        ({"phase_bits": 4, "gains_told": "unrounded"}, np.radians(22.5) / np.sqrt(12)),
        ({"state_error_deg": 5, "gains_told": "nominal"}, np.radians(5) * np.sqrt(2)),
        ({"isolation_db": 20, "protocol": "switched", "gains_told": "nominal"}, 0.1 * np.sqrt(7)),
        ({"isolation_db": 20, "state_error_deg": 5, "phase_bits": 2}, 0),
    ],
)
def test_the_estimator_is_misled_by_as_much_as_the_flaw(changes, rms):
    rig = Trial(0, 0).rig(replace(LAB, **changes))
    true, told = rig.combiner.toarray(), rig.combiner_told.toarray()
    assert np.linalg.norm(true - told) / np.linalg.norm(told) == pytest.approx(rms, rel=0.1)


def test_landing_errors_move_the_antennas_and_are_not_read_back():
    trial, exact = Trial(0, 0), replace(LAB, architecture="single")
    rig = trial.rig(replace(exact, position_error_wavelengths=0.02))
    assert np.array_equal(rig.positions_m, trial.rig(exact).positions_m)
    expected_rad = 2 * np.pi * 0.02 * np.hypot(*trial.directions_uv(exact).T)
    assert np.angle(rig.field / trial.rig(exact).field).std(axis=0) == pytest.approx(expected_rad, rel=0.2)


@pytest.mark.heavy
def test_maximum_likelihood_meets_the_bound_of_the_table():
    study = one_point(Curve("ml", replace(LAB, snapshots=50), "ml"))
    (row,) = tables.by_point(study, np.stack([outcomes.directions(study, Trial(0, i)) for i in range(100)]))
    assert row["median_deg"] == pytest.approx(row["bound_median_deg"], rel=0.15)
    assert row["miss_rate"] == 0


def test_least_squares_meets_the_covariance_bound_and_the_closed_form_does_not():
    setup = Setup(protocol="pairwise", stops=6)
    study = one_point(*(Curve(name, setup, reconstruction=name) for name in ("least-squares", "closed-form")))
    records = np.stack([outcomes.covariances(study, Trial(0, index)) for index in range(8)])
    least_squares, closed_form = tables.by_reconstruction(study, records)
    assert least_squares["nse"] == pytest.approx(least_squares["bound_nse"], rel=0.15)
    assert closed_form["nse"] > 5 * closed_form["bound_nse"]
