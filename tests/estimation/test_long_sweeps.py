"""Sweeps with far more points than their paths need."""

import numpy as np
import pytest

from fahad_hil import estimate
from fahad_hil.estimation.sweeps.noise import whitened_captures
from fahad_hil.estimation.sweeps.shortening import shortened
from support import scenes, sweeps
from support.sweeps import C

HZ = sweeps.band(points=1201)  # wraps at 180 m
UV = [(0.4, 0.3), (-0.3, 0.2), (0.1, -0.5)]


def measured(lengths_m, gains=(1, 0.5, 0.2), snr_db=0):
    rng = np.random.default_rng(0)
    scene = sweeps.on_a_grid(sweeps.with_paths(rng, 3 * scenes.unit_vectors(UV), lengths_m, gains, HZ))
    return scene.measure(rng, scene.fields(), snr_db)


def points_kept(scene):
    return shortened(*whitened_captures(scene.observations()))[1].shape[1]


@pytest.mark.parametrize("cable_m", [0, 100, 175])
def test_a_shortened_sweep_keeps_its_delays_powers_and_bounds(cable_m):
    scene = measured(cable_m + np.array([3.0, 6, 11]))
    assert points_kept(scene) < len(HZ) / 4
    sources, bound = estimate(scene.observations()).sources, sweeps.bound(scene, 0)
    wrap_m = C / (HZ[1] - HZ[0])
    assert [C * each.delay_s for each in sources] == pytest.approx(scene.lengths_m % wrap_m, abs=0.01)
    assert [each.power_db for each in sources] == pytest.approx(20 * np.log10(scene.gains), abs=0.5)
    # The latest echo may lose 0.9 dB, which is 11%, and its fitted gain has an error of 3%.
    assert [C * each.delay_bound_s for each in sources] == pytest.approx(bound[:, 0], rel=0.2)
    assert C * sources[0].delay_bound_s == pytest.approx(bound[0, 0], rel=0.03)


def test_a_faint_path_far_out_keeps_every_point():
    # One capture holds it at 6 dB over the noise of its delay, so only the whole array shows it.
    scene = measured([3, 6, 80], (1, 0.5, 0.06))
    assert points_kept(scene) == len(HZ)
    assert len(sweeps.matches(estimate(scene.observations()), scene, within_deg=10)) == 3
