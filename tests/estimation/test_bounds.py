import numpy as np
import pytest

from fahad_hil.estimation import compressive_crlb, fully_digital_crlb, predicted_accuracy, single_source_crlb
from support import scenes
from support.scenes import FREQUENCY_HZ, WAVELENGTH_M


@pytest.mark.parametrize("noise_before_combiner", [True, False])
def test_the_general_bound_is_the_inverse_of_a_finite_difference_fisher_matrix(noise_before_combiner):
    rng = np.random.default_rng(0)
    positions_m = np.column_stack([scenes.swept_line(rng, 3, 5), rng.normal(0, 0.1 * WAVELENGTH_M, 15)])
    # More captures a stop than elements, where whitening by Φ·Φᴴ would be singular.
    combiner = scenes.random_combiner(rng, 3, 5, 4).toarray() * rng.uniform(0.5, 2, (20, 1))
    noise = (abs(combiner) ** 2).sum(axis=1) if noise_before_combiner else np.ones(20)
    uv, signals = scenes.separated_directions(rng, 2), scenes.gaussian(rng, 2, 3)

    def whitened_mean(unknowns):
        mean = combiner @ scenes.fields(positions_m, unknowns[:4]) @ unknowns[4:].view(complex).reshape(2, 3)
        return (mean / np.sqrt(noise)[:, None]).ravel()

    truth = np.concatenate([uv.ravel(), signals.ravel().view(float)])
    slopes = np.array([whitened_mean(truth + h) - whitened_mean(truth - h) for h in 1e-6 * np.eye(16)]) / 2e-6
    expected = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)

    gram = signals @ signals.conj().T / 3
    power = gram.diagonal().real
    bound = compressive_crlb(
        positions_m,
        FREQUENCY_HZ,
        combiner,
        uv,
        snr_db=10 * np.log10(power),
        snapshots=3,
        correlation=gram / np.sqrt(np.outer(power, power)),
        noise_power=None if noise_before_combiner else 1,
    )
    np.testing.assert_allclose(bound, [expected[:2, :2], expected[2:4, 2:4]], rtol=1e-5)


def test_the_closed_form_is_the_general_bound_averaged_over_random_combiners():
    rng = np.random.default_rng(0)
    positions_m = scenes.swept_line(rng) @ [[1, 0.3], [0, 1]]
    combiners = (scenes.random_combiner(rng) for _ in range(150))
    bounds = [
        compressive_crlb(positions_m, FREQUENCY_HZ, c, [(0.3, -0.4)], snr_db=3, snapshots=200)
        for c in combiners
    ]
    averaged = np.linalg.inv(np.linalg.inv(bounds).mean(axis=0))[0]
    np.testing.assert_allclose(
        single_source_crlb(positions_m, FREQUENCY_HZ, 72, snr_db=3, snapshots=200), averaged, rtol=0.06
    )


def test_the_fully_digital_bound_of_a_uniform_line_is_the_textbook_one():
    line_m = np.outer(np.arange(8), [0, WAVELENGTH_M / 2])
    bound = fully_digital_crlb(line_m, FREQUENCY_HZ, [(0.1, 0.5)], snr_db=10, snapshots=100)
    assert bound.shape == (1, 1, 1)
    assert bound.item() == pytest.approx(6 / (10 * 100 * 8 * (8**2 - 1) * np.pi**2))

    accuracy = predicted_accuracy(line_m, FREQUENCY_HZ, None, snr_db=10, snapshots=100)
    assert accuracy.worst_std_deg == pytest.approx(np.degrees(np.sqrt(bound.item())) / np.cos(np.radians(60)))
    assert "line" in accuracy.warnings[0]


@pytest.mark.parametrize(("spacing", "lobes"), [(0.5, False), (0.7, True)])
def test_a_plan_warns_of_grating_lobes(spacing, lobes):
    rng = np.random.default_rng(0)
    positions_m, combiner = scenes.swept_line(rng, spacing=spacing), scenes.random_combiner(rng)
    accuracy = predicted_accuracy(positions_m, FREQUENCY_HZ, combiner, snr_db=0, snapshots=200)
    assert 0.03 < accuracy.std_deg < accuracy.worst_std_deg < 0.15
    assert ["Grating lobes" in warning for warning in accuracy.warnings] == [True] * lobes
