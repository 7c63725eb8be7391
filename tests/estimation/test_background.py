"""Point sources in a diffuse background: a bright sky, and a reverberant room."""

import numpy as np
import pytest

from fahad_hil.estimation import Observations, estimate
from support import scenes
from support.scenes import FREQUENCY_HZ, WAVELENGTH_M, directions_of, fields, gaussian


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def sky(rng, antennas, uv, powers, glow, snapshots):
    """The covariance of faint sources, a band of light across the sky with `glow` in all, and noise of 1."""
    positions_m = rng.uniform(0, 1.2 * np.sqrt(antennas) * WAVELENGTH_M, (antennas, 2))
    band = np.column_stack([rng.uniform(-0.8, 0.8, 2000), rng.normal(-0.4, 0.08, 2000)])
    waves = np.hstack(
        [fields(positions_m, uv) * np.sqrt(powers), fields(positions_m, band) * (glow / 2000) ** 0.5]
    )
    root = np.linalg.cholesky(waves @ waves.conj().T + np.eye(antennas))
    error = gaussian(rng, antennas, antennas) / np.sqrt(2 * snapshots)
    covariance = root @ (np.eye(antennas) + error + error.conj().T) @ root.conj().T
    return Observations(
        positions_m=positions_m, frequency_hz=FREQUENCY_HZ, covariance=covariance, snapshot_count=snapshots
    )


@pytest.mark.parametrize(("antennas", "snapshots"), [(48, 100_000), (96, 200_000), (96, 5_000)])
def test_the_brightest_sources_on_a_diffuse_sky_come_first(rng, antennas, snapshots):
    uv = directions_of([40, 25], [40, 130])
    result = estimate(sky(rng, antennas, uv, [0.05, 0.04], 0.4, snapshots))
    assert len(result.sources) <= 6
    result.sources = result.sources[:2]
    assert scenes.errors_deg(result, uv).max() < 1.2


def test_faint_sources_whose_beams_overlap_are_not_echoes_of_one(rng):
    uv = np.array([[0.3, 0.3], [0.36, 0.3], [-0.4, 0.5]])
    result = estimate(sky(rng, 48, uv, [0.008, 0.006, 0.005], 0.0, 200_000), sources=3)
    assert sorted(source.transmitter for source in result.sources) == [1, 2, 3]


def room(rng, direct, range_m, echo):
    """One antenna on a flat track, with five subcarriers. Most of the signal is scatter."""
    positions_m = rng.uniform(0, 1, (150, 2)) * [16 * WAVELENGTH_M, 8 * WAVELENGTH_M]
    scatter = gaussian(rng, 150, 5) * [1.5, 0.7, 0.5, 0.3, 0.2]
    snapshots = scatter + 0.35 * fields(positions_m, direct, range_m) * np.exp(2j * np.pi * rng.random(5))
    snapshots += echo * fields(positions_m, directions_of([25], [-100])) * np.exp(2j * np.pi * rng.random(5))
    return Observations(positions_m=positions_m, frequency_hz=FREQUENCY_HZ, snapshots=snapshots)


@pytest.mark.parametrize("count", [1, None])
def test_a_near_source_in_a_reverberant_room_is_sought_inside_the_field_of_view(rng, count):
    observations = room(rng, directions_of([78], [70]), 30 * WAVELENGTH_M, echo=0.4)
    assert estimate(observations, sources=1).sources[0].theta_deg == pytest.approx(25, abs=2)
    first = estimate(observations, sources=count, theta_range=(70, 90)).sources[0]
    assert first.phi_deg == pytest.approx(70, abs=1)
    assert first.range_m == pytest.approx(30 * WAVELENGTH_M, rel=0.3)


def test_a_source_that_stands_clear_outside_the_field_of_view_is_listed(rng):
    observations = room(rng, directions_of([78], [70]), 30 * WAVELENGTH_M, echo=1.2)
    result = estimate(observations, sources=1, theta_range=(70, 90))
    assert result.sources[0].theta_deg == pytest.approx(25, abs=1) and not result.trusted


def test_many_equal_sources_are_no_background(rng):
    scene = scenes.scene(rng, 16, combiners=None, snr_db=10)
    result = estimate(scene.observations())
    assert len(result.sources) == 16 and scenes.errors_deg(result, scene.uv).max() < 0.3
