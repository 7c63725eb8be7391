"""The channel of a sweep, against a room of three paths that is worked out on paper."""

import numpy as np
import pytest

from fahad_hil.estimation import Observations, estimate
from fahad_hil.report.summary import FirstScreen
from support import scenes, sweeps
from support.scenes import gaussian

LIGHT_M_S = 299_792_458
# In the plane φ = 0: the direct path, and two echoes with a quarter of its power each.
THETA_DEG, LENGTHS_M = np.array([0.0, 40.0, -40.0]), np.array([3.0, 6.0, 9.0])
AMPLITUDES = 2e-3 * np.array([1, 0.5j, -0.5])


def result_of(points, count=3, viewpoint_m=None):
    rng = np.random.default_rng(1)
    positions_m = 0.024 * np.array([(x - 3.5, y - 2, 0) for x in range(8) for y in range(5)])
    frequencies_hz = np.linspace(5.3e9, 6.3e9, points)
    towards = scenes.unit_vectors(np.outer(np.sin(np.radians(THETA_DEG)), [1, 0]))
    lengths_m = (LENGTHS_M - (positions_m - (viewpoint_m or 0)) @ towards.T)[:, :count]
    clean = (
        np.exp(-2j * np.pi * lengths_m[:, None] * frequencies_hz[:, None] / LIGHT_M_S) @ AMPLITUDES[:count]
    )
    snapshots = 1e-5 * gaussian(rng, *clean.shape) + clean
    return estimate(
        Observations(
            positions_m=positions_m,
            frequencies_hz=frequencies_hz,
            snapshots=snapshots,
            viewpoint_m=viewpoint_m,
        )
    )


@pytest.mark.parametrize(("points", "viewpoint_m"), [(100, None), (101, (0.04, 0, 0)), (1601, None)])
def test_each_path_has_its_complex_amplitude_and_its_snr(points, viewpoint_m):
    sources = sorted(result_of(points, viewpoint_m=viewpoint_m).sources, key=lambda source: source.delay_s)
    found = [10 ** (source.gain_db / 20) * np.exp(1j * np.radians(source.phase_deg)) for source in sources]
    assert found == pytest.approx(AMPLITUDES, rel=0.03)
    assert [source.snr_db for source in sources] == pytest.approx([46, 40, 40], abs=1)


def test_the_channel_has_the_figures_of_its_paths():
    channel = result_of(101).channel
    # The powers are 4 : 1 : 1. The mean length is 4.5 m, and the mean direction is straight ahead.
    assert channel.path_gain_db == pytest.approx(10 * np.log10(1.5 * 2e-3**2), abs=0.05)
    assert channel.k_factor_db == pytest.approx(3.01, abs=0.05)
    assert channel.delay_spread_s * LIGHT_M_S == pytest.approx(
        np.sqrt((4 * 1.5**2 + 1.5**2 + 4.5**2) / 6), rel=0.01
    )
    assert channel.angular_spread_deg == pytest.approx(40 / np.sqrt(3), rel=0.01)


def test_the_first_screen_gives_the_channel():
    (remark,) = FirstScreen.of(result_of(101), None).remarks
    assert "delay spread of 7.6" in remark and "K-factor of 3.0 dB" in remark


def test_one_path_has_no_spread_and_no_k_factor():
    channel = result_of(41, count=1).channel
    assert channel.k_factor_db is None
    assert (channel.delay_spread_s, channel.angular_spread_deg) == pytest.approx((0, 0), abs=1e-5)


def test_diffuse_power_counts_in_the_gain_and_the_k_factor():
    rng = np.random.default_rng(2)
    scene = sweeps.with_paths(rng, 3 * scenes.unit_vectors([(0.2, 0.1)]), [3.0], [1], sweeps.band(1e9, 101))
    tail = sweeps.diffuse_tail(rng, scene)
    tail *= np.sqrt(0.25 / np.mean(abs(tail) ** 2))
    channel = estimate(scene.measure(rng, scene.fields() + tail, 25).observations()).channel
    assert channel.k_factor_db == pytest.approx(6, abs=1) and channel.path_gain_db == pytest.approx(
        0.97, abs=0.3
    )
