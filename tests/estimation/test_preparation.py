"""What is done to the captures before the search: their weights, and the screening of a time series."""

from dataclasses import replace

import numpy as np
import pytest

import fahad_hil
from fahad_hil.estimation import estimate
from fahad_hil.estimation.preparation.narrow_band import narrow_band
from fahad_hil.estimation.preparation.problem import Captures, Problem
from fahad_hil.recording.array_files import write_arrays
from support import geometries as g
from support import scenes


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def noise_like(rng, values):
    return rng.normal(0, 0.5**0.5, (*values.shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("samples", [1, 100])
@pytest.mark.parametrize(
    ("gain", "stated_db"),
    [(0, -120), (0, -np.inf), (0, None), (1e-3, -60), (1e-3, -120), (1e-3, None), (1, -120)],
)
def test_a_dead_element_does_not_outweigh_the_others(rng, samples, gain, stated_db):
    scene = scenes.scene(rng, 1, combiners=None, stops=12, snr_db=20, samples=samples)
    dead = np.arange(len(scene.snapshots)) % 8 == 3
    snapshots, noise = scene.snapshots.copy(), np.full(len(dead), np.mean(scene.noise_power))
    if gain < 1:  # what is left of it is a leak at −40 dB, which no table describes
        snapshots[dead] = 0.01 * noise_like(rng, snapshots[dead, :1]) * scene.signals
    stated = None if stated_db is None else np.where(dead, 10 ** (stated_db / 10), 1) * noise
    observations = scene.observations(
        snapshots=snapshots, combiner=np.diag(np.where(dead, gain, 1.0)), noise_power=stated
    )
    problem = Problem.of(Captures.of(observations), None)
    assert problem.weights.max() < 2 * np.median(problem.weights)
    result = estimate(observations)
    assert len(result.sources) == 1 and scenes.errors_deg(result, scene.uv).max() < 1


def test_captures_that_are_truly_quieter_keep_their_weight(rng):
    scene = scenes.scene(rng, 1)
    jammed = np.arange(len(scene.snapshots)) % 5 < 3
    observations = scene.observations(noise_power=np.where(jammed, 1e6, 1.0))
    weights = Problem.of(Captures.of(observations), None).weights
    assert weights[~jammed].min() / weights[jammed].max() == pytest.approx(1e3)


@pytest.mark.parametrize("calibrated", [None, True, False])
def test_a_dc_offset_is_removed_whatever_is_said_of_the_calibration(rng, calibrated, tmp_path):
    scene = scenes.scene(rng, 1, snr_db=10)
    offset = 3 * abs(scene.snapshots).mean()
    observations = scene.observations(snapshots=scene.snapshots + offset, calibrated=calibrated)
    write_arrays(observations, tmp_path / "saved.npz")
    for each in (observations, fahad_hil.load(tmp_path / "saved.npz")):
        result = estimate(each)
        assert any("DC offset" in warning for warning in result.warnings)
        assert len(result.sources) == 1 and scenes.errors_deg(result, scene.uv).max() < 0.1


def test_columns_that_are_no_time_series_are_not_screened(rng, tmp_path):
    scene = scenes.scene(rng, 1, snr_db=10)
    observations = scene.observations(snapshots=scene.snapshots + 3 * abs(scene.snapshots).mean())
    write_arrays(replace(observations, time_series=False), tmp_path / "saved.npz")
    assert not any(
        "DC offset" in warning for warning in estimate(fahad_hil.load(tmp_path / "saved.npz")).warnings
    )


def test_the_middle_of_a_sweep_is_no_time_series_and_has_no_tones(rng):
    narrow = narrow_band(g.swept(rng, g.lattice(*np.eye(3)[:2]), g.towards(30, 20), 20))
    assert narrow.tones_hz is None and not Captures.of(narrow).is_time_series
