import numpy as np
import pytest

from fahad_hil.errors import InputError
from fahad_hil.estimation import count_sources, estimate
from support import scenes, trials


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.heavy
def test_one_to_six_sources_are_counted(rng, coherent):
    assert np.mean([trials.counted_right(rng, 7, sources, coherent) for sources in range(1, 7)]) >= 0.95


@pytest.mark.parametrize("samples", [1, 3, 72, 200])
@pytest.mark.parametrize("measured", [False, True])
def test_pure_noise_gives_no_source(rng, samples, measured):
    for _ in range(4):
        scene = scenes.scene(rng, 1, snr_db=-200, samples=samples)
        result = estimate(scene.as_run() if measured else scene.observations())
        assert (result.sources, result.trusted, result.fit) == ([], False, 0)
        assert "No source" in result.warnings[0]


@pytest.mark.parametrize("criterion", ["mdl", "aic"])
def test_eigenvalue_criteria_count_transmitters_and_the_residual_counts_paths(rng, criterion):
    independent, coherent = (scenes.scene(rng, 4, coherent=c).observations() for c in (False, True))
    assert (count_sources(independent, criterion), count_sources(coherent, criterion)) == (4, 1)
    assert count_sources(coherent) == 4
    with pytest.raises(InputError, match="Use residual"):
        count_sources(scenes.scene(rng, samples=10).observations(), criterion)


def test_aic_finds_a_source_that_is_too_faint_for_mdl(rng):
    observations = scenes.scene(rng, 1, combiners=1, snr_db=-15).observations()
    assert (count_sources(observations, "mdl"), count_sources(observations, "aic")) == (0, 1)


@pytest.mark.parametrize(("amplitudes", "coherent"), [([1000, 30, 1], False), ([10, 3, 1], True)])
def test_weak_sources_are_found_beside_strong_ones(rng, amplitudes, coherent):
    scene = scenes.scene(rng, 3, amplitudes=amplitudes, coherent=coherent)
    result = estimate(scene.observations())
    assert [s.power_db for s in result.sources] == pytest.approx(
        20 * np.log10(np.divide(amplitudes, amplitudes[0])), abs=0.5
    )


def test_a_floor_reflection_is_a_path_and_not_a_calibration_error(rng):
    scene = scenes.scene(rng, uv=[(0.1, 0.4), (0.1, -0.3)], snr_db=40, samples=1)
    result = estimate(scene.as_run(calibrated=False))
    assert result.trusted
    assert scenes.errors_deg(result, scene.uv).max() < 0.1


@pytest.mark.parametrize("method", ["auto", "fa-had-music"])
def test_the_surplus_of_a_count_that_is_too_high_is_doubtful(rng, method):
    scene = scenes.scene(rng, 3)
    result = estimate(scene.observations(), method, 5)
    assert [source.doubtful for source in result.sources] == [False] * 3 + [True] * 2
    assert scenes.errors_deg(result, scene.uv).max() < 0.3
    assert not result.trusted
    assert "Sources 4 and 5 are doubtful" in result.warnings[0]


def test_a_count_that_is_too_low_is_a_poor_fit(rng):
    result = estimate(scenes.scene(rng, 4).observations(expected_sources=2))
    assert not result.trusted
    assert "eigenvalues show 4" in result.warnings[0]


@pytest.mark.parametrize(("elements", "count"), [(2, 1), (4, 3), (8, 3)])
def test_small_lines_are_counted_from_their_covariance(rng, elements, count):
    v = np.array([0.1, -0.5, 0.6])[:count]
    uv = np.column_stack([np.zeros(count), v])
    scene = scenes.scene(
        rng, uv=uv, positions_m=scenes.swept_line(rng, elements, 1), combiners=None, snr_db=15
    )
    result = estimate(scene.observations(snapshots=None, covariance=np.cov(scene.snapshots)))
    assert sorted(source.v for source in result.sources) == pytest.approx(sorted(v), abs=0.02)
