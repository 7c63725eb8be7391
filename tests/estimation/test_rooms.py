"""Near sources, walls, scatter and coupling, with no flags and no count."""

import numpy as np
import pytest

from fahad_hil.estimation import estimate, thresholds
from support import rooms, scenes, verdicts


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def gathered(outcomes, field):
    return np.concatenate([getattr(each, field) for each in outcomes])


# The limits on the median lie three of its standard deviations above the figures of benchmarks/verdict.py.
@pytest.mark.heavy
@pytest.mark.parametrize(("reflection", "median_deg", "trusted"), [(0.25, 0.16, 0.9), (0.5, 0.35, 0.7)])
def test_the_direct_path_comes_first_in_a_room_with_a_fair_bar(rng, reflection, median_deg, trusted):
    outcomes = [verdicts.in_room(rng, reflection) for _ in range(50)]
    errors, bars = gathered(outcomes, "errors_deg"), gathered(outcomes, "bars_deg")
    assert np.median(errors) < median_deg
    assert errors.max() < 5
    assert np.median(bars) < 3 * np.median(errors)
    assert gathered(outcomes, "covered").mean() >= 0.9
    assert np.mean([each.trusted for each in outcomes]) >= trusted
    assert sum(each.trusted and each.wrong for each in outcomes) <= 1


@pytest.mark.heavy
def test_a_source_in_a_room_gets_its_range_and_a_far_one_gets_none(rng):
    near = [rooms.room_scene(rng, 0.25) for _ in range(12)]
    found = [estimate(scene.observations()).sources[0].range_m or np.inf for scene in near]
    assert np.median(abs(np.divide(found, [scene.ranges_m[0] for scene in near]) - 1)) < 0.1
    for _ in range(12):
        far = estimate(scenes.scene(rng, 3).observations())
        assert [source.range_m for source in far.sources] == [None] * 3


def test_plane_waves_can_be_forced_and_the_curvature_is_then_a_warning(rng):
    result = estimate(rooms.room_scene(rng, 0.0).as_run(), sources=1, near_field=False)
    assert result.sources[0].range_m is None
    assert any("curved" in warning for warning in result.warnings)


@pytest.mark.heavy
def test_paths_are_grouped_by_transmitter_and_a_count_lists_each_direct_path(rng):
    right = 0
    for _ in range(10):
        scene = rooms.room_scene(rng, 0.25, 2)
        counted, given = estimate(scene.as_run()), estimate(scene.as_run(), sources=2)
        assert {source.transmitter for source in counted.sources} == {1, 2}
        assert len(counted.sources) > 2
        assert [source.transmitter for source in given.sources] == [1, 2]
        right += scenes.errors_deg(given, scene.uv).max() < 1
    assert right >= 8


def test_an_echo_of_a_noisy_signal_stays_with_its_transmitter(rng):
    for _ in range(6):
        scene = scenes.scene(rng, 2, coherent=True, amplitudes=[1, 0.2], snr_db=-5)
        assert [source.transmitter for source in estimate(scene.observations()).sources] == [1, 1]


@pytest.mark.heavy
def test_errors_of_the_elements_in_noise_make_no_cancelling_pair(rng):
    for _ in range(80):
        combiner = scenes.random_combiner(rng)
        real = combiner.toarray() * np.tile(np.exp(1j * np.radians(8) * rng.standard_normal(8)), 24)
        scene = scenes.scene(rng, 1, snr_db=-5, combiner=combiner, true_combiner=real)
        assert rooms.first_error_deg(estimate(scene.observations(), sources=1), scene.uv) < 3


@pytest.mark.heavy
def test_echoes_too_many_to_resolve_count_as_noise_and_widen_the_bar(rng):
    outcomes = []
    for _ in range(20):
        scene = rooms.far_scene(rng, scatter_db=-3)
        outcomes.append(verdicts.Outcome.of(estimate(scene.observations()), scene.uv))
    assert gathered(outcomes, "errors_deg").max() < 7  # half the beam of eight elements
    assert gathered(outcomes, "covered").mean() >= 0.9
    assert np.mean([each.trusted for each in outcomes]) >= 0.7


@pytest.mark.heavy
@pytest.mark.parametrize("stops", [6, 24])
def test_scatter_with_no_direct_path_is_never_trusted(rng, stops):
    for _ in range(10):
        positions_m, combiner = scenes.swept_line(rng, stops=stops), scenes.random_combiner(rng, stops=stops)
        fields = rooms.scatter(rng, positions_m, 0.0, count=200)[:, None]
        assert not estimate(rooms.observed(rng, positions_m, combiner, [0, 0], fields, 30).as_run()).trusted


@pytest.mark.heavy
def test_an_extended_source_is_no_crowd_of_trusted_points(rng):
    """A square aperture of 4 λ, 6 λ in front of a planar scan of 10 λ."""
    side = np.arange(-10, 11) * scenes.WAVELENGTH_M / 2
    positions_m = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    aperture_m = positions_m[abs(positions_m).max(axis=1) < 2.1 * scenes.WAVELENGTH_M]
    apart_m = np.hypot(np.linalg.norm(positions_m[:, None] - aperture_m, axis=2), 6 * scenes.WAVELENGTH_M)
    field = (np.exp(-2j * np.pi * apart_m / scenes.WAVELENGTH_M) / apart_m).sum(axis=1, keepdims=True)
    noisy = field / abs(field).max() + 1e-3 * scenes.gaussian(rng, len(field), 1)
    result = estimate(scenes.Scene(positions_m, None, None, None, noisy, None).observations())
    assert not result.trusted or len(result.sources) == 1


def test_reaching_the_cap_on_the_count_ends_trust(rng, monkeypatch):
    scene = scenes.scene(rng, 4, coherent=True, amplitudes=[1, 0.5, 0.4, 0.3], snr_db=20)
    assert estimate(scene.as_run()).trusted
    monkeypatch.setattr(thresholds, "MOST_COUNTED", 4)
    result = estimate(scene.as_run())
    assert not result.trusted
    assert "limit of 4 paths" in result.warnings[0]


@pytest.mark.parametrize("coupling_db", [-30, -25, -15])
@pytest.mark.heavy
def test_three_bars_cover_coupling_that_nobody_stated(rng, coupling_db):
    outcomes = [verdicts.with_coupling(rng, coupling_db) for _ in range(15)]
    assert gathered(outcomes, "covered").mean() >= 0.9


@pytest.mark.parametrize("calibrated_v", [None, -0.3])
def test_stated_coupling_gives_bars_as_wide_as_the_errors_of_coupled_antennas(rng, calibrated_v):
    def heard(v, phase_rad):
        """Through nearest neighbours alone, as with dipoles in line."""
        wave = np.exp(1j * np.pi * v * np.arange(8))
        return 1 + 0.1 * np.exp(1j * phase_rad) * np.convolve(wave, [1, 0, 1], "same") / wave

    errors, variances = [], []
    for v in (-0.1, 0.2, 0.5):
        for phase_rad in np.arange(12) * np.pi / 6:
            gains = heard(v, phase_rad) / (1 if calibrated_v is None else heard(calibrated_v, phase_rad))
            errors.append(np.polyfit(np.pi * np.arange(8), np.angle(gains), 1)[0])
        scene = scenes.scene(rng, uv=[(0.2, v)], combiners=None, tones=True, snr_db=80)
        towards = None if calibrated_v is None else scenes.unit_vectors([0.2, calibrated_v])[0]
        observations = scene.as_run(
            element_index=np.arange(192) % 8, coupling_db=-20, calibrated_towards=towards
        )
        variances.append(estimate(observations).sources[0].covariance_uv[1][1])
    # The bar also allows for further neighbours, and for antennas that are not all alike.
    assert 1 < np.sqrt(np.mean(variances) / np.mean(np.square(errors))) < 2.5


def test_coupling_does_no_harm_in_the_direction_of_the_calibration(rng):
    scene = scenes.scene(rng, uv=[(0.2, 0.1)], combiners=None, tones=True, snr_db=40)
    stated = {"element_index": np.arange(192) % 8, "coupling_db": -15}
    here, elsewhere = (
        estimate(scene.as_run(**stated, calibrated_towards=scenes.unit_vectors([0.2, v])[0])).sources[0]
        for v in (0.1, -0.4)
    )
    assert here.error_budget_deg.get("coupling", 0) < 0.01 < 0.2 < elsewhere.error_budget_deg["coupling"]


@pytest.mark.heavy
def test_a_jump_of_phase_in_a_room_is_seldom_trusted_while_wrong(rng):
    outcomes = [verdicts.on_random_bench(rng, "phase jump") for _ in range(20)]
    assert sum(not each.trusted for each in outcomes) >= 5  # most of these jumps are over 66°
    assert sum(each.wrong and each.trusted for each in outcomes) <= 3
