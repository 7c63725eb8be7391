"""What a real bench does to the data, and whether the result owns up to it."""

import numpy as np
import pytest

from fahad_hil.estimation import Caveat, estimate
from support import scenes

ELEMENTS = np.arange(192) % 8
COMBINERS = {
    "k-move": lambda rng: scenes.random_combiner(rng, combiners=1),
    "t-combiner": scenes.random_combiner,
    "switched": lambda rng: scenes.at_every_stop(np.eye(8, dtype=complex)),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def bench(rng, protocol="t-combiner", count=3, element_gains=None, capture_error=0.0, **options):
    """Aligned captures at 40 dB, from hardware whose gains are not quite those on record."""
    combiner = COMBINERS[protocol](rng)
    real = combiner.toarray() * (1 + capture_error * scenes.gaussian(rng, combiner.shape[0], 1))
    real *= 1 if element_gains is None else element_gains[ELEMENTS]
    options = {"tones": True, "snr_db": 40} | options
    return scenes.scene(rng, count, combiner=combiner, true_combiner=real, **options)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("protocol", COMBINERS)
@pytest.mark.parametrize("error", [0.01, 0.07])
def test_a_calibrated_bench_is_trusted_counted_right_and_honest(rng, protocol, error):
    inside = []
    for _ in range(8):
        scene = bench(rng, protocol, 3, 1 + error / 2 * scenes.gaussian(rng, 8), error)
        result = estimate(scene.as_run(element_index=ELEMENTS, calibrated=True))
        assert result.trusted
        assert len(result.sources) == 3
        inside.append(scenes.inside_ellipses(result, scene.uv))
    assert np.mean(inside) >= 0.8


@pytest.mark.heavy
def test_misfit_widens_the_error_bars_even_among_many_noisy_snapshots(rng):
    inside = []
    for _ in range(20):
        scene = bench(rng, capture_error=0.07, tones=False, snr_db=10)
        inside.append(scenes.inside_ellipses(estimate(scene.observations(), sources=3), scene.uv))
    assert np.mean(inside) >= 0.85


def test_element_phase_uncertainty_tilts_the_line_as_a_straight_line_fit_would(rng):
    scene = bench(rng, "switched", uv=[(0.2, 0.1)], snr_db=80)
    (source,) = estimate(scene.as_run(element_index=ELEMENTS, element_phase_std_deg=2.0)).sources
    lever = np.pi * (np.arange(8) - 3.5)
    assert source.covariance_uv[1][1] == pytest.approx(np.radians(2) ** 2 / (lever**2).sum(), rel=1e-3)
    assert source.covariance_uv[0][0] < 1e-3 * source.covariance_uv[1][1]


@pytest.mark.parametrize("protocol", COMBINERS)
@pytest.mark.parametrize(("count", "given"), [(1, 1), (1, None), (3, 3), (3, None)])
@pytest.mark.heavy
def test_an_uncalibrated_bench_is_never_trusted(rng, protocol, count, given):
    scene = bench(rng, protocol, count, np.exp(2j * np.pi * rng.random(8)))
    result = estimate(scene.as_run(calibrated=False), sources=given)
    assert not result.trusted
    assert result.fit < 0.9
    assert "no calibration: run `fahad-hil calibrate`" in result.warnings[0]


def test_small_offsets_end_trust_only_where_there_is_no_calibration(rng):
    scene = bench(rng, element_gains=np.exp(0.15j * np.array([1, -1, -1, 1, 1, -1, -1, 1])))
    assert estimate(scene.as_run(calibrated=True), sources=3).trusted
    result = estimate(scene.as_run(calibrated=False), sources=3)
    assert not result.trusted
    assert warned(result, "fahad-hil calibrate")


@pytest.mark.parametrize("given", [3, None])
@pytest.mark.parametrize("fault", ["random phase", "inverted spectrum", "all stale"])
def test_faults_of_the_whole_bench_are_a_poor_fit(rng, fault, given):
    scene = bench(rng)
    snapshots = {
        "random phase": scene.snapshots * np.exp(2j * np.pi * rng.random((72, 1))),
        "inverted spectrum": scene.snapshots.conj(),
        "all stale": np.roll(scene.snapshots, 1, axis=0),
    }[fault]
    result = estimate(scene.as_run(snapshots=snapshots), sources=given)
    assert not result.trusted
    assert warned(result, "calibration")


@pytest.mark.parametrize("given", [3, None])
@pytest.mark.parametrize("protocol", ["k-move", "t-combiner"])
@pytest.mark.parametrize("fault", ["stale", "glitch"])
def test_a_few_wild_captures_are_left_out(rng, protocol, fault, given):
    scene = bench(rng, protocol, capture_error=0.01)
    scene.snapshots[[5, 17]] = (
        scene.snapshots[[4, 16]] if fault == "stale" else 1e4 * scenes.gaussian(rng, 2, 3)
    )
    result = estimate(scene.as_run(), sources=given)
    assert result.trusted
    assert len(result.sources) == 3
    assert scenes.errors_deg(result, scene.uv).max() < 0.2
    assert warned(result, "from 0: 5, 17)")


def test_empty_and_repeated_rows_of_a_file_do_not_pass_for_quiet_ones(rng):
    scene = scenes.scene(rng, 3)
    scene.snapshots[9], scene.snapshots[30] = scene.snapshots[8], 0
    result = estimate(scene.observations())
    assert len(result.sources) == 3
    assert scenes.errors_deg(result, scene.uv).max() < 0.3
    assert warned(result, "from 0: 9, 30)")


@pytest.mark.parametrize("method", ["auto", "fa-had-music"])
def test_a_grating_lobe_is_reported_and_the_nearer_direction_chosen(rng, method):
    scene = scenes.scene(rng, uv=[(0.1, 0.4)], positions_m=scenes.swept_line(rng, spacing=1.0))
    result = estimate(scene.observations(), method)
    assert not result.trusted
    assert warned(result, "ambiguous: θ = 37.")  # v = 0.4 − 1
    assert scenes.errors_deg(result, scene.uv).max() < 0.2


def test_the_two_ends_of_a_half_wave_line_look_alike(rng):
    result = estimate(scenes.scene(rng, uv=[(0, 1)], snr_db=10).observations())
    assert not result.trusted
    assert warned(result, "ambiguous")


def test_a_source_at_the_horizon_has_a_wide_error_bar(rng):
    scene = scenes.scene(rng, uv=scenes.directions_of([88, 20], [20, 100]))
    result = estimate(scene.observations())
    (low, high), errors = scenes.matched(result, scene.uv)
    assert warned(result, "near the horizon")
    assert 10 * high.std_deg < low.std_deg < 5
    assert errors[0] < 3 * low.std_deg


def test_sources_within_one_beam_are_pointed_out(rng):
    assert warned(
        estimate(scenes.scene(rng, uv=[(0.1, 0.4), (0.11, 0.42)], snr_db=10).observations()), "close"
    )


@pytest.mark.parametrize("given", [1, None])
@pytest.mark.parametrize(("wavelengths", "trusted"), [(8, False), (20, False), (150, True)])
def test_a_curved_wavefront_is_fitted_or_named_and_not_taken_for_multipath(rng, wavelengths, trusted, given):
    scene = scenes.scene(rng, 1, snr_db=20, range_m=wavelengths * scenes.WAVELENGTH_M)
    result = estimate(scene.observations(), sources=given)
    assert (len(result.sources), result.warnings) == (1, [])
    assert result.sources[0].range_m == pytest.approx(wavelengths * scenes.WAVELENGTH_M, rel=0.02)
    assert scenes.errors_deg(result, scene.uv) < 4 * result.sources[0].std_deg

    result = estimate(scene.observations(), sources=given, near_field=False)
    assert (len(result.sources), result.trusted) == (1, trusted)
    assert warned(result, "--near-field")
    assert scenes.inside_ellipses(result, scene.uv).all()


def test_music_owns_up_to_multipath(rng):
    result = estimate(scenes.scene(rng, coherent=True).observations(), "fa-had-music", 6)
    assert not result.trusted
    assert warned(result, "try ml")


def test_auto_turns_to_music_on_a_diffuse_background(rng):
    positions_m = rng.uniform(0, 12 * scenes.WAVELENGTH_M, (48, 2))
    haze = rng.normal([0, 0.1], [0.5, 0.05], (300, 2)).clip(-0.7, 0.7)
    uv = np.array([(0.3, -0.5), (-0.4, 0.6)])
    amplitudes = [0.2, 0.15, *[0.02] * 300]
    scene = scenes.scene(
        rng, uv=[*uv, *haze], amplitudes=amplitudes, positions_m=positions_m, combiners=None, samples=4000
    )
    result = estimate(scene.observations(), sources=2)
    assert result.method == "fa-had-music"
    assert scenes.errors_deg(result, uv).max() < 1
    assert warned(result, "diffuse background")


@pytest.mark.parametrize("serious", [False, True])
def test_caveats_become_warnings(rng, serious):
    result = estimate(bench(rng).as_run(caveats=(Caveat("The run is unfinished.", serious),)))
    assert (result.warnings, result.trusted) == (["The run is unfinished."], not serious)


@pytest.mark.heavy
def test_leaking_switches_do_not_pass_for_an_echo(rng):
    """The leaks add the same field to every capture of a stop, which is a second path at v = 0."""
    for _ in range(6):
        leaks = 10 ** (-10 / 20) * np.exp(2j * np.pi * rng.random(8))
        real = scenes.at_every_stop(np.where(np.eye(8), 1, leaks))
        uv = [(0.5, 0.4), (-0.4, -0.5), (0.7, -0.3)]
        scene = scenes.scene(rng, uv=uv, combiner=COMBINERS["switched"](rng), true_combiner=real)
        assert not estimate(scene.observations(), sources=3).trusted
