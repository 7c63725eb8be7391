"""Sweeps through antennas that are not flat."""

import numpy as np
import pytest

from fahad_hil import estimate
from fahad_hil.estimation.sweeps.counting import PathFinder
from fahad_hil.estimation.sweeps.noise import whitened_captures
from support import scenes, sweeps
from support.sweeps import C

HZ = sweeps.band(points=101)
GHZ_OFF = (HZ - 5.8e9) / 1e9
RESPONSES = {
    "mild patches": sweeps.patches(HZ, 5),
    "patches": sweeps.patches(HZ, 20),
    "sharp patches off the middle": sweeps.patches(HZ, 60, 5.5e9),
    "slight dispersion": sweeps.dispersion(HZ, 1e-9),
    "strong dispersion": sweeps.dispersion(HZ, 8e-9),
    "dispersion that fills the delay axis": sweeps.dispersion(HZ, 45e-9),
    "a filter that rings": sweeps.band_pass(HZ, 8e8),
    "a cut-off": (1 + np.exp(-40 * (GHZ_OFF + 0.5))) ** -0.5,
    "ripple": np.exp(0.2 * np.cos(5 * GHZ_OFF) + 0.3j * np.sin(8 * GHZ_OFF + 1)),
}


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def measured(rng, response, snr_db, uv=((0.4, 0.3),), lengths_m=(2.5,), gains=(1,)):
    places_m = np.array(lengths_m)[:, None] * scenes.unit_vectors(uv)
    scene = sweeps.on_a_grid(sweeps.with_paths(rng, places_m, lengths_m, gains, HZ))
    return scene.measure(rng, scene.fields() * response, snr_db)


def fit_of(scene):
    return PathFinder(*whitened_captures(scene.observations())).counted().fit


@pytest.mark.parametrize("snr_db", [15, 50])
@pytest.mark.parametrize("antennas", RESPONSES)
def test_one_path_is_one_trusted_source(rng, antennas, snr_db):
    scene = measured(rng, RESPONSES[antennas], snr_db)
    result = estimate(scene.observations())
    (source,) = result.sources
    assert result.trusted and sweeps.errors(source, scene)[0] < 4 * source.std_deg


@pytest.mark.parametrize("antennas", ["patches", "strong dispersion", "a filter that rings"])
def test_echoes_inside_the_pulse_and_the_beam_are_kept(rng, antennas):
    uv, lengths_m, gains = [(0.4, 0.3), (0.2, 0.35), (-0.3, -0.4)], [2.5, 3.0, 3.4], [1, 0.4, 0.2j]
    scene = measured(rng, RESPONSES[antennas], 40, uv, lengths_m, gains)
    paths = fit_of(scene).paths
    paths = paths[np.argsort(paths.length_m)]
    assert paths.uv == pytest.approx(np.array(uv), abs=0.01)
    assert np.diff(paths.length_m) == pytest.approx(np.diff(lengths_m), abs=0.02)
    assert abs(paths.gain / paths.gain[0]) == pytest.approx(np.abs(gains), rel=0.1)


@pytest.mark.parametrize("later_m", [0.3, 0.45, 1.0])
@pytest.mark.parametrize("gain", [0.7, 0.1])
def test_an_echo_from_the_same_direction_is_not_taken_for_the_antennas(rng, later_m, gain):
    fit = fit_of(measured(rng, 1, 30, [(0.4, 0.3)] * 2, [2.5, 2.5 + later_m], [1, gain]))
    assert np.sort(fit.paths.length_m) == pytest.approx([2.5, 2.5 + later_m], abs=0.005)
    assert fit.model.band_response is None


@pytest.mark.parametrize("antennas", [1, RESPONSES["mild patches"]], ids=["flat", "patches"])
@pytest.mark.parametrize(
    "ripple",
    [1 / (1 - 0.25j * np.exp(-2j * np.pi * HZ * 9e-9)), 1 + 0.3 * np.cos(2 * np.pi * HZ * 6e-9)],
    ids=["a mismatched cable", "of the level alone"],
)
def test_a_ripple_that_several_paths_show_makes_no_copies(rng, antennas, ripple):
    uv = [(0.4, 0.3), (-0.3, 0.2), (0.1, -0.5)]
    paths = fit_of(measured(rng, antennas * ripple, 30, uv, [2.5, 3.5, 4.1], [1, 0.5, 0.3])).paths
    paths = paths[abs(paths.gain) ** 2 > 1e-3 * np.max(abs(paths.gain) ** 2)]
    assert paths.uv[np.argsort(paths.length_m)] == pytest.approx(np.array(uv), abs=0.01)


def test_an_echo_from_the_same_direction_that_other_paths_lack_stays_a_path(rng):
    uv = [(0.4, 0.3), (-0.3, 0.2), (0.4, 0.3)]
    paths = fit_of(measured(rng, 1, 30, uv, [2.5, 3.5, 4.3], [1, 0.5, 0.3])).paths
    assert np.sort(paths.length_m) == pytest.approx([2.5, 3.5, 4.3], abs=0.005)


def test_a_delay_is_the_middle_of_the_pulse(rng):
    # The group delay runs evenly from 0 to 8 ns, so the pulse is centred 4 ns after the wave's own flight.
    response = RESPONSES["strong dispersion"] * np.exp(-2j * np.pi * HZ * 4e-9)
    (source,) = estimate(measured(rng, response, 40).observations()).sources
    assert source.delay_s == pytest.approx(2.5 / C + 4e-9, abs=5e-11)


def test_a_pulse_that_fills_the_delay_axis_is_not_taken_for_noise(rng):
    fit = fit_of(measured(rng, RESPONSES["dispersion that fills the delay axis"], 30))
    assert fit.noise.floor / np.mean(abs(fit.data) ** 2) == pytest.approx(1e-3, rel=0.3)


def test_diffuse_power_alone_has_no_response_and_no_path(rng):
    scene = sweeps.with_paths(rng, [[0, 0, 2.5]], [2.5], [1], HZ)
    assert not len(fit_of(scene.measure(rng, sweeps.diffuse_tail(rng, scene), 20)))
