import numpy as np
import pytest

from fahad_hil.errors import InputError
from fahad_hil.estimation import RECONSTRUCTIONS, estimate, virtual_covariance
from support import scenes


def noise_free(states, stops=24):
    rng = np.random.default_rng(0)
    scene = scenes.scene(rng, 3, stops=stops, samples=20, combiner=scenes.at_every_stop(states, stops))
    signals = scenes.fields(scene.positions_m, scene.uv) @ scene.signals
    scene.snapshots = scene.combiner @ signals
    return scene, signals @ signals.conj().T / 20


@pytest.mark.parametrize("reconstruction", RECONSTRUCTIONS)
@pytest.mark.parametrize("gain_error", [0, 0.02])
@pytest.mark.parametrize("dense", [False, True])
def test_without_noise_the_covariance_is_exact_between_stops_too(reconstruction, gain_error, dense):
    states = scenes.pairwise_states() + gain_error * scenes.gaussian(np.random.default_rng(1), 64, 8)
    scene, truth = noise_free(states)
    observations = scene.observations(combiner=scene.combiner.toarray() if dense else scene.combiner)
    assert abs(virtual_covariance(observations, reconstruction) - truth).max() < 1e-12


def test_with_noise_the_closed_form_is_the_papers_formula():
    states = scenes.pairwise_states(2, alpha_deg=30)
    scene = scenes.scene(
        np.random.default_rng(0),
        1,
        positions_m=scenes.swept_line(np.random.default_rng(0), 2, 2),
        combiner=scenes.at_every_stop(states, 2),
    )
    first, second, in_phase, turned = (scene.snapshots[:4] * scene.snapshots[4:].conj()).mean(axis=1)
    turn = np.exp(2j * np.radians(30))  # R(0, 1) is heard with this factor, and R(1, 0) with its inverse
    upper = ((turned - first - second) - (in_phase - first - second) / turn) / (turn - 1 / turn)
    expected = [[first, upper], [in_phase - first - second - upper, second]]
    np.testing.assert_allclose(virtual_covariance(scene.observations(), "closed-form")[:2, 2:], expected)


@pytest.mark.parametrize("method", ["auto", "fa-had-music", "jad-rd-music", "fa-rd-music"])
def test_the_method_really_uses_the_closed_form(method):
    combiner = scenes.at_every_stop(scenes.pairwise_states())
    scene = scenes.scene(np.random.default_rng(0), 3, combiner=combiner, samples=20, snr_db=5)
    best, closed = (estimate(scene.observations(), method, 3, reconstruction=r) for r in RECONSTRUCTIONS)
    assert scenes.errors_deg(closed, [(s.u, s.v) for s in best.sources]).max() > 0.01
    assert scenes.errors_deg(closed, scene.uv).max() < 1
    assert scenes.inside_ellipses(closed, scene.uv).all()


@pytest.mark.parametrize("reconstruction", RECONSTRUCTIONS)
def test_an_unfinished_run_uses_its_complete_stops(reconstruction):
    scene, _ = noise_free(scenes.pairwise_states(), stops=10)
    rows = np.delete(np.arange(9 * 64 + 5), [70, 200])
    observations = scene.observations(combiner=scene.combiner[rows], snapshots=scene.snapshots[rows])
    result = estimate(observations, "jad-rd-music", 3, reconstruction=reconstruction)
    assert scenes.errors_deg(result, scene.uv).max() < 1e-3
    assert virtual_covariance(observations, reconstruction) is None


def test_compressed_captures_have_no_virtual_covariance():
    observations = scenes.scene(np.random.default_rng(0)).observations()
    assert virtual_covariance(observations) is None
    with pytest.raises(InputError, match="needs a pairwise run"):
        estimate(observations, sources=6, reconstruction="closed-form")


def test_the_closed_form_refuses_an_alpha_of_ninety_degrees():
    with pytest.raises(InputError, match="α"):
        virtual_covariance(noise_free(scenes.pairwise_states(alpha_deg=90))[0].observations(), "closed-form")


def test_a_virtual_covariance_stands_for_the_captures():
    scene, truth = noise_free(scenes.pairwise_states())
    result = estimate(scene.observations(snapshots=None, covariance=truth))
    assert (result.captures, len(result.sources)) == (192, 3)
    assert scenes.errors_deg(result, scene.uv).max() < 1e-3
