"""The fast scans against their plain definitions."""

import numpy as np
import pytest
from scipy.special import jv

from fahad_hil.estimation import diagnostics, estimate, spectrum
from fahad_hil.estimation.methods import jad_rd_music as jad
from fahad_hil.estimation.methods.jad_rd_music import TABLE_STEP, PhiSpectrum, bessel_table
from fahad_hil.estimation.model.manifold import Manifold
from support import scenes

U, V = np.linspace(-1, 1, 41), np.linspace(-0.9, 0.9, 31)


@pytest.mark.parametrize("height", [0, 0.1, 3])
@pytest.mark.parametrize("layout", ["sparse", "dense"])
def test_the_music_spectrum_is_the_normalised_one_of_the_noise_subspace(height, layout):
    rng = np.random.default_rng(0)
    positions_m = np.column_stack([scenes.swept_line(rng), rng.uniform(0, height * scenes.WAVELENGTH_M, 192)])
    combiner = (
        scenes.random_combiner(rng) if layout == "sparse" else np.exp(2j * np.pi * rng.random((72, 192)))
    )
    scene = scenes.scene(rng, 2, positions_m=positions_m, combiner=combiner, snr_db=-10)
    grid = spectrum(scene.as_run(), "fa-had-music", 2, U, V)

    uv = np.stack(np.meshgrid(U, V), axis=-1)
    visible = np.hypot(uv[..., 0], uv[..., 1]) <= 1 + 1e-9
    response = combiner @ scenes.fields(positions_m, uv[visible])
    noise_space = np.linalg.svd(scene.snapshots)[0][:, 2:]
    plain = (abs(response) ** 2).sum(axis=0) / (abs(noise_space.conj().T @ response) ** 2).sum(axis=0)
    np.testing.assert_allclose(grid[visible] / np.nanmedian(grid), plain / np.median(plain), rtol=0.05)
    assert np.isnan(grid[~visible]).all()
    assert np.nanmax(grid) == 1


def test_a_line_gives_stripes():
    rng = np.random.default_rng(0)
    scene = scenes.scene(rng, uv=[(0.5, 0.3)], stops=1, combiners=None)
    grid = spectrum(scene.observations(), "ml", 1, [-0.3, 0.0, 0.3], V)
    assert V[np.nanargmax(grid, axis=0)] == pytest.approx([0.3] * 3)


@pytest.mark.parametrize("reach", [3.8317, 27.0])  # the first is a zero of J₁, where the printed rule stops
@pytest.mark.parametrize("epsilon", [1e-2, 1e-3, 1e-6])
def test_the_bessel_table_is_right_and_ends_where_epsilon_says(reach, epsilon):
    table = bessel_table(reach, epsilon)
    rows, columns = table.shape
    np.testing.assert_allclose(
        table, jv(np.arange(columns), TABLE_STEP * np.arange(rows)[:, None]), atol=1e-10
    )
    assert columns > reach
    assert jv(columns, reach) < epsilon < 1.05 * jv(columns - 1, reach)


def test_the_jacobi_anger_spectrum_peaks_at_each_phi():
    positions_m = scenes.swept_line(np.random.default_rng(0))
    basis = np.linalg.qr(scenes.fields(positions_m, scenes.directions_of([30, 50], [25, 130])))[0]
    by_phi = PhiSpectrum(
        Manifold.of(np.pad(positions_m, [(0, 0), (0, 1)]), scenes.FREQUENCY_HZ, None), basis, 1e-3
    )
    values, phi_deg = by_phi.values(np.eye(2)), np.degrees(by_phi.phi)
    for half, expected in ((phi_deg > 0, 25), (phi_deg < 0, 130 - 180)):
        assert phi_deg[half][values[half].argmax()] == pytest.approx(expected, abs=1.5)


def recall(phis, uv, within):
    """The share of the sources that lie within this distance in (u, v) of a diameter at one of the φ."""
    distances = abs(np.outer(uv[:, 0], np.sin(phis)) - np.outer(uv[:, 1], np.cos(phis)))
    return np.mean(distances.min(axis=1) < within)


@pytest.mark.parametrize("combiners", [None, 3])
@pytest.mark.heavy
def test_jads_first_phi_candidates_hold_the_sources(monkeypatch, combiners):
    # Later rounds and the refinement find the sources even from poor candidates, so the result cannot show this.
    searched = []
    search_theta = jad._theta_peaks

    def recording(manifold, basis, phis, count):
        searched.append(phis)
        return search_theta(manifold, basis, phis, count)

    monkeypatch.setattr(jad, "_theta_peaks", recording)
    rng = np.random.default_rng(0)
    recalls = []
    for _ in range(20):
        scene = scenes.scene(rng, 3, combiners=combiners)
        searched.clear()
        estimate(scene.observations(), "jad-rd-music", 3)
        assert len(searched[0]) <= 2 * 3 + 2
        recalls.append(recall(searched[0], scene.uv, within=0.02))
    # The true recall is 0.99 or more, with a standard error of 0.014. A random spectrum gives 0.23.
    assert np.mean(recalls) >= 0.9


def test_jads_blunter_spectrum_holds_most_sources():
    rng = np.random.default_rng(0)
    recalls = []
    for _ in range(40):
        scene = scenes.scene(rng, 3)
        basis = np.linalg.svd(scene.snapshots, full_matrices=False)[0][:, :3]
        manifold = Manifold.of(
            np.pad(scene.positions_m, [(0, 0), (0, 1)]), scenes.FREQUENCY_HZ, scene.combiner
        )
        by_phi = PhiSpectrum(manifold, basis, 1e-3)
        candidates = jad.phi_candidates(by_phi.shares(np.eye(3)), 3, tried=np.zeros(len(by_phi.phi), bool))
        recalls.append(recall(by_phi.phi[candidates], scene.uv, within=0.04))
    # The true recall is 0.90, with a standard error of 0.03. A random spectrum gives 0.38.
    assert np.mean(recalls) >= 0.7


def test_diagnostics_single_out_a_bad_capture():
    scene = scenes.scene(np.random.default_rng(0), 3, snr_db=10)
    scene.snapshots[11] *= -1
    observations = scene.as_run()
    shown = diagnostics(observations, estimate(observations))
    np.testing.assert_allclose(shown.level, (abs(scene.snapshots) ** 2).mean(axis=1))
    assert shown.residual.argmax() == 11
    assert np.median(shown.residual) == pytest.approx(8, rel=0.25)
    assert shown.eigenvalues[0] == 1
    assert shown.eigenvalues[2] > 100 * shown.eigenvalues[3]
