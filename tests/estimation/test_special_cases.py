"""A scene for each special case in the estimators. Each comment gives the score with the case, and without it."""

import numpy as np
import pytest

from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations, estimate
from support import scenes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def is_right(scene, observations, **options):
    result = estimate(observations, **options)
    return len(result.sources) == len(scene.uv) and scenes.errors_deg(result, scene.uv).max() < 2


@pytest.mark.heavy
def test_counting_restarts_where_captures_are_few(rng):
    drawn = [scenes.scene(rng, combiners=1, coherent=True) for _ in range(25)]
    assert np.mean([is_right(scene, scene.observations()) for scene in drawn]) >= 0.72  # 0.93; 0.5


def test_of_equal_grating_lobes_the_one_nearest_the_normal_is_reported(rng):
    for _ in range(10):  # always; half of the time
        scene = scenes.scene(rng, uv=[(0.1, 0.4)], positions_m=scenes.swept_line(rng, spacing=1.0))
        assert is_right(scene, scene.observations())


def test_a_source_without_an_eigenvalue_is_sought_in_the_whole_data(rng):
    drawn = [scenes.scene(rng, 3, amplitudes=[1, 1, 0.1]) for _ in range(20)]
    assert np.mean([is_right(scene, scene.observations(), sources=3) for scene in drawn]) >= 0.6  # 0.9; 0.03


@pytest.mark.heavy
def test_faint_independent_sources_are_refined_together(rng, monkeypatch):
    drawn = [scenes.scene(rng, combiners=1, snr_db=-10) for _ in range(60)]

    def mean_error_deg():
        errors = [scenes.errors_deg(estimate(scene.observations(), sources=6), scene.uv) for scene in drawn]
        return np.mean(np.minimum(errors, 2))

    refined = mean_error_deg()
    monkeypatch.setattr("fahad_hil.estimation.methods.ml.refine_as_independent", lambda problem, fit: fit)
    assert refined < 0.98 * mean_error_deg()  # 0.88 of it


@pytest.mark.heavy
def test_a_faint_echo_counts_if_it_leaves_nothing(rng):
    drawn = [scenes.scene(rng, 2, amplitudes=[1, 0.05], samples=1, snr_db=60) for _ in range(20)]
    assert np.mean([is_right(scene, scene.as_run()) for scene in drawn]) >= 0.15  # 0.5; 0


def test_many_snapshots_overrule_a_noise_level_that_is_stated_too_low(rng):
    for _ in range(3):  # always; never
        scene = scenes.scene(rng, 3)
        assert is_right(scene, scene.observations(noise_power=0.65 * scene.noise_power))


@pytest.mark.heavy
def test_a_stale_capture_is_not_absorbed_by_extra_paths(rng):
    right = []
    for _ in range(60):
        scene = scenes.scene(rng, 2, combiners=1, tones=True, snr_db=35)
        scene.snapshots[5] = scene.snapshots[4]
        right.append(is_right(scene, scene.as_run()))
    assert np.mean(right) >= 0.9  # 1.0; 0.77


@pytest.mark.heavy
def test_stray_paths_do_not_average_out_over_many_captures(rng):
    inside = []
    for _ in range(20):
        scene = scenes.scene(
            rng, 1, combiner=scenes.at_every_stop(scenes.pairwise_states()), samples=1, snr_db=30
        )
        stray = scenes.fields(scene.positions_m, rng.uniform(-0.7, 0.7, (60, 2))) @ scenes.gaussian(
            rng, 60, 1
        )
        result = estimate(scene.as_run(snapshots=scene.snapshots + 0.6 * scene.combiner @ stray), sources=1)
        inside.extend(scenes.inside_ellipses(result, scene.uv))
    assert np.mean(inside) >= 0.75  # 0.97; 0.55


def test_a_weak_antenna_does_not_make_signals_of_the_noise(rng):
    scene = scenes.scene(rng, 2, combiners=None, stops=4, samples=20_000, snr_db=-10)
    scene.snapshots[7] *= 0.7
    covariance = np.cov(scene.snapshots)
    result = estimate(scene.observations(snapshots=None, covariance=covariance, noise_power=1.0))
    assert len(result.sources) == 2 and result.fit > 0.9


def test_a_stated_snapshot_count_gives_what_the_snapshots_do(rng):
    scene = scenes.scene(rng, 3, combiners=1, snr_db=-5, samples=500)
    covariance = scene.snapshots @ scene.snapshots.conj().T / 500
    root = np.linalg.cholesky(covariance) * np.sqrt(24)
    for noise in ({}, {"noise_power": scene.noise_power}):
        direct = estimate(scene.observations(**noise))
        for given in ({"snapshots": None, "covariance": covariance}, {"snapshots": root}):
            stated = estimate(scene.observations(**given, **noise, snapshot_count=500))
            assert stated.trusted and len(stated.sources) == 3
            assert stated.sources[0].std_deg == pytest.approx(direct.sources[0].std_deg, rel=0.01)
            assert stated.sources[0].u == pytest.approx(direct.sources[0].u, abs=1e-4)


@pytest.mark.parametrize("count", [0, -3, [5, 5], "many"])
def test_a_snapshot_count_must_be_a_count(count):
    with pytest.raises(InputError, match="snapshot_count"):
        Observations(positions_m=np.eye(3), frequency_hz=1e9, covariance=np.eye(3), snapshot_count=count)
