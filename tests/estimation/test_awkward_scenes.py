"""Scenes at the edges of the model: diffuse skies, a source on the normal, faint faults, huge covariances."""

import numpy as np
import pytest

from fahad_hil.estimation import Observations, estimate
from support import scenes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def diffuse_sky(rng, antennas=32, brightness=1.0):
    """Positions, three point sources, and the covariance of those with a bright band and the noise."""
    positions_m = rng.uniform(0, 7, (antennas, 2)) * scenes.WAVELENGTH_M
    uv = scenes.separated_directions(rng, 3, apart=0.3)
    points = scenes.fields(positions_m, uv) * np.sqrt([0.15, 0.1, 0.07])
    band = scenes.fields(positions_m, rng.uniform(-1, 1, (400, 2)) * [0.9, 0.25]) * np.sqrt(0.4 / 400)
    sky = np.column_stack([points, band])
    return positions_m, uv, np.eye(antennas) + brightness * sky @ sky.conj().T


def test_patches_of_a_diffuse_sky_are_not_trusted_as_sources(rng):
    for _ in range(2):
        positions_m, _, covariance = diffuse_sky(rng)
        snapshots = np.linalg.cholesky(covariance) @ scenes.gaussian(rng, 32, 600)
        result = estimate(
            Observations(positions_m=positions_m, frequency_hz=scenes.FREQUENCY_HZ, snapshots=snapshots)
        )
        assert not result.trusted
        assert any("patches of a diffuse background" in warning for warning in result.warnings)


def test_some_rows_of_a_covariances_root_do_as_well_as_the_covariance_given_the_count(rng):
    positions_m, uv, covariance = diffuse_sky(rng, antennas=40, brightness=0.1)
    root = np.linalg.cholesky(covariance)[:32]
    given = {"positions_m": positions_m[:32], "frequency_hz": scenes.FREQUENCY_HZ, "snapshot_count": 10**5}
    from_root = estimate(Observations(snapshots=root, **given), sources=3)
    from_covariance = estimate(Observations(covariance=covariance[:32, :32], **given), sources=3)
    assert not any(source.doubtful for source in from_root.sources)
    assert scenes.errors_deg(from_root, uv) == pytest.approx(scenes.errors_deg(from_covariance, uv), abs=0.02)


def test_a_source_on_the_normal_hides_no_other_from_jad_rd_music(rng):
    for _ in range(4):
        scene = scenes.scene(rng, uv=[[0, 0], [-0.5, 0], [-0.8, 0]])
        assert scenes.errors_deg(estimate(scene.observations(), "jad-rd-music", 3), scene.uv).max() < 1


@pytest.mark.parametrize("spreading", [True, False])
def test_a_near_source_counts_once_whether_or_not_it_fades(rng, spreading):
    scene = scenes.scene(rng, uv=[0.6, 0.3], snr_db=20, range_m=20 * scenes.WAVELENGTH_M, spreading=spreading)
    result = estimate(scene.observations(), near_field=True)
    assert result.trusted and len(result.sources) == 1
    assert result.sources[0].range_m == pytest.approx(20 * scenes.WAVELENGTH_M, rel=0.05)


@pytest.mark.heavy
def test_element_offsets_near_the_noise_widen_the_error_bars(rng):
    inside = []
    for _ in range(40):
        combiner = scenes.random_combiner(rng)
        real = combiner.toarray() * np.tile(np.exp(1j * np.radians(8) * rng.standard_normal(8)), 24)
        scene = scenes.scene(rng, 1, snr_db=-5, combiner=combiner, true_combiner=real)
        inside.extend(scenes.inside_ellipses(estimate(scene.observations(), sources=1), scene.uv))
    assert np.mean(inside) >= 0.8


def test_a_large_covariance_of_few_snapshots_agrees_with_those_snapshots(rng):
    scene = scenes.scene(rng, 3, combiners=None, stops=50, samples=40)
    covariance = scene.snapshots @ scene.snapshots.conj().T / 40
    direct, through = (
        estimate(observations, sources=3)
        for observations in (scene.observations(), scene.observations(snapshots=None, covariance=covariance))
    )
    assert scenes.errors_deg(through, [(source.u, source.v) for source in direct.sources]).max() < 1e-3
    assert through.sources[0].std_deg == pytest.approx(direct.sources[0].std_deg, rel=0.02)


def test_very_unequal_noise_alone_gives_no_source(rng):
    for _ in range(6):
        scene = scenes.scene(rng, 1)
        noise = 10 ** rng.uniform(-1, 1, (72, 1)) * scenes.gaussian(rng, 72, 200)
        assert estimate(scene.observations(snapshots=noise)).sources == []


def test_two_equal_noise_eigenvalues_do_not_make_sources_of_the_rest(rng):
    scene = scenes.scene(rng, 3, combiners=1)
    values, vectors = np.linalg.eigh(scene.snapshots @ scene.snapshots.conj().T)
    values[1] = values[0] + (values[2] - values[0]) / 12
    result = estimate(scene.observations(snapshots=None, covariance=vectors * values @ vectors.conj().T))
    assert result.trusted and len(result.sources) == 3


@pytest.mark.heavy
def test_sources_just_above_the_noise_are_no_poor_fit(rng):
    for _ in range(30):
        result = estimate(scenes.scene(rng, 2, snr_db=-16.5).observations(), sources=2)
        assert not any("Poor fit" in warning for warning in result.warnings)


@pytest.mark.heavy
def test_six_paths_in_24_captures_are_found_or_not_trusted(rng):
    found = []
    for _ in range(20):
        scene = scenes.scene(rng, combiners=1, coherent=True)
        result = estimate(scene.observations(), sources=6)
        found.append(scenes.errors_deg(result, scene.uv).max() < 2)
        assert found[-1] or not result.trusted
    assert np.mean(found) >= 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [72, 200])
def test_data_without_noise_raise_no_numerical_warning(rng, samples):
    for count in (1, 3, 6):
        scene = scenes.scene(rng, count, samples=samples)
        clean = scene.combiner @ scenes.fields(scene.positions_m, scene.uv) @ scene.signals
        result = estimate(scene.observations(snapshots=clean))
        assert result.trusted and scenes.errors_deg(result, scene.uv).max() < 1e-4
