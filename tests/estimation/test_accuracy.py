"""Small versions of the rows of benchmarks/estimation_accuracy.py.

The limits must hold for any seed. So each lies over four standard errors from the true value, which was measured on
400 to 3,000 other scenes.
"""

import numpy as np
import pytest

from fahad_hil.estimation import METHODS, estimate
from support import scenes, trials


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("variant", "snr_db", "count", "limit"),
    [
        # The comments give the true ratio to the bound, and its standard error over `count` scenes.
        ("T = 3", 0, 200, 1.1),  # 1.01 ± 0.017
        ("T = 1", 0, 200, 1.1),  # 1.02 ± 0.018
        ("coherent", 0, 350, 1.1),  # 1.00 ± 0.020; a few scenes have a wide bound, and weigh most
        ("T = 3", -10, 100, 1.2),  # 1.06 ± 0.025
        ("T = 1", -10, 200, 1.3),  # 1.18 ± 0.023; 24 noisy captures do not reach the bound
        ("coherent", -10, 200, 1.2),  # 1.01 ± 0.029
    ],
)
def test_auto_is_at_the_bound_with_honest_ellipses(rng, variant, snr_db, count, limit):
    ratio, coverage = trials.against_bound(rng, count, snr_db, **trials.VARIANTS[variant])
    assert 0.85 < ratio <= limit
    assert 0.90 <= coverage <= 0.99  # truly 0.95 to 0.97, ± 0.005 to 0.008


@pytest.mark.heavy
def test_few_sources_are_missed_in_the_papers_scene(rng):
    assert trials.missed_in_paper_scene(rng, 120) <= 0.05  # truly 0.021 ± 0.005


@pytest.mark.parametrize("method", trials.METHOD_TARGETS)
@pytest.mark.heavy
def test_each_method_of_the_paper_meets_its_target(rng, method):
    # The tightest limit is fa-had-music's median of 0.08°, which is truly 0.054° ± 0.005°.
    combiners, median_limit, miss_limit = trials.METHOD_TARGETS[method]
    median, missed = trials.median_and_missed(rng, 15, method, combiners)
    assert median <= median_limit
    assert missed <= miss_limit


def test_pairwise_closed_form_then_jad(rng):
    assert trials.second_pipeline(rng, 3) <= 0.2


def test_one_near_source(rng):
    angle_deg, range_error = trials.near_field(rng, 10)
    assert angle_deg <= 0.05
    assert range_error <= 0.05


@pytest.mark.parametrize(("wavelengths", "coherent"), [(5, False), (20, True)])
def test_several_near_sources_are_counted_and_ranged(rng, wavelengths, coherent):
    range_m = wavelengths * scenes.WAVELENGTH_M
    scene = scenes.scene(rng, 3, snr_db=20, range_m=range_m, coherent=coherent)
    result = estimate(scene.observations(), near_field=True)
    assert [source.range_m for source in result.sources] == pytest.approx([range_m] * 3, rel=0.05)
    assert scenes.errors_deg(result, scene.uv).max() < 0.05


@pytest.mark.heavy
def test_a_far_source_has_no_range(rng):
    # Noise gives a range to 2% of far sources. Six or more of 30 then happen once in 40,000 seeds.
    results = [estimate(scenes.scene(rng, 1).observations(), near_field=True) for _ in range(30)]
    assert sum(source.range_m is not None for result in results for source in result.sources) <= 5


def test_twenty_four_captures_never_fall_into_a_sidelobe(rng):
    for _ in range(100):
        scene = scenes.scene(rng, 3, combiners=1, tones=True, snr_db=40)
        result = estimate(scene.as_run(), sources=3)
        assert result.trusted
        assert scenes.errors_deg(result, scene.uv).max() < 0.1


@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_with_one_snapshot_a_source(rng, method):
    combiner = scenes.at_every_stop(scenes.pairwise_states())
    uv = scenes.directions_of([20, 35, 50], [30, 150, -80])
    scene = scenes.scene(rng, uv=uv, combiner=combiner, tones=True, snr_db=40, amplitudes=[1, 4, 2])
    result = estimate(scene.as_run(), method)
    if method == "bartlett":  # the weakest source lies below the strongest one's sidelobes
        assert not result.trusted and scenes.errors_deg(result, uv).max() > 1
        return
    assert result.trusted
    assert result.method == ("ml" if method == "auto" else method)
    assert scenes.errors_deg(result, uv).max() < (1.5 if method == "fa-had-omp" else 0.1)
    assert [source.power_db for source in result.sources] == pytest.approx([0, -6, -12], abs=0.2)


@pytest.mark.heavy
def test_ml_resolves_six_paths_in_a_single_snapshot(rng):
    # The worst of the six errors is typically 0.16°, and over 0.5° in about one scene of 250.
    drawn = [scenes.scene(rng, samples=1, snr_db=20) for _ in range(8)]
    worst_deg = [scenes.errors_deg(estimate(s.observations(), "ml", 6), s.uv).max() for s in drawn]
    assert sum(error_deg >= 0.5 for error_deg in worst_deg) <= 2
    assert np.median(worst_deg) < 0.35


@pytest.mark.parametrize("epsilon", [1e-6, 1e-3, 1e-1])
def test_jad_separates_two_sources_with_one_phi_from_compressed_captures(rng, epsilon):
    scene = scenes.scene(rng, uv=scenes.directions_of([15, 45, 30], [40, 40, -140]))
    result = estimate(scene.observations(), "jad-rd-music", 3, epsilon=epsilon)
    assert scenes.errors_deg(result, scene.uv).max() < 0.3


def test_music_splits_two_sources_within_one_beam(rng):
    scene = scenes.scene(rng, uv=[(0.1, 0.4), (0.12, 0.45)], snr_db=20)
    assert scenes.errors_deg(estimate(scene.observations(), "fa-had-music", 2), scene.uv).max() < 0.2


@pytest.mark.parametrize("method", ["ml", "fa-had-music"])
@pytest.mark.parametrize("height", [0.2, 4])
def test_positions_out_of_the_plane_and_far_from_the_origin(rng, method, height):
    positions_m = rng.uniform(0, [4, 4, height], (100, 3)) * scenes.WAVELENGTH_M + 500
    scene = scenes.scene(rng, 3, positions_m=positions_m, combiners=None)
    assert scenes.errors_deg(estimate(scene.observations(), method, 3), scene.uv).max() < 0.3


def test_rd_music_finds_the_lines_in_any_order_of_positions(rng):
    uv = scenes.directions_of([20, 35], [30, 150])
    scene = scenes.scene(rng, uv=uv, positions_m=rng.permutation(scenes.swept_line(rng)), combiners=None)
    assert scenes.errors_deg(estimate(scene.observations(), "fa-rd-music", 2), uv).max() < 0.5


def test_the_form_and_units_of_the_data_do_not_matter(rng):
    scene = scenes.scene(rng, 3)
    covariance = scene.snapshots @ scene.snapshots.conj().T / 200
    expected = estimate(scene.observations(), sources=3)
    uv = [(source.u, source.v) for source in expected.sources]
    for changes in (
        {"combiner": scene.combiner.toarray() * 1e-12, "snapshots": scene.snapshots * 1e20},
        {"snapshots": None, "covariance": covariance},
        {"snapshots": None, "covariance": covariance, "noise_power": scene.noise_power},
    ):
        result = estimate(scene.observations(**changes))
        assert len(result.sources) == 3
        assert scenes.errors_deg(result, uv).max() < 0.01
        assert result.sources[0].std_deg == pytest.approx(expected.sources[0].std_deg, rel=0.3)


@pytest.mark.heavy
def test_unequal_noise_is_found_and_whitened(rng):
    inside, ratios = [], []
    for _ in range(20):
        scene = scenes.scene(rng, snr_db=40)
        levels = 1e4 * 10 ** rng.uniform(-1.5, 1.5, 72)
        snapshots = scene.snapshots + np.sqrt(8 * levels)[:, None] * scenes.gaussian(rng, 72, 200)
        found = estimate(scene.observations(snapshots=snapshots))
        told = estimate(scene.observations(snapshots=snapshots, noise_power=8 * (levels + 1)))
        assert found.trusted
        assert len(found.sources) == 6
        inside.append(scenes.inside_ellipses(found, scene.uv))
        ratios.append(sum(s.std_deg for s in found.sources) / sum(s.std_deg for s in told.sources))
    assert np.mean(inside) > 0.85  # truly 0.95 ± 0.02
    # One scene's ratio is 1.00 ± 0.009, but one scene in some hundreds is off by nearly 0.1.
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)
    assert sum(abs(ratio - 1) > 0.1 for ratio in ratios) <= 1


@pytest.mark.parametrize("samples", [1, 50])
def test_noise_before_a_very_uneven_combiner_is_recognised(rng, samples):
    combiner = scenes.random_combiner(rng).toarray() * 10 ** rng.uniform(-1, 1, (72, 1))
    scene = scenes.scene(rng, 2, combiner=combiner, samples=samples, snr_db=25)
    found, told = (estimate(given, sources=2) for given in (scene.observations(), scene.as_run()))
    assert scenes.errors_deg(found, [(s.u, s.v) for s in told.sources]).max() < 0.1 * told.sources[0].std_deg
