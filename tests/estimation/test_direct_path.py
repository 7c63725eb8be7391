"""Which path of a sweep is the direct one."""

import numpy as np
import pytest

from fahad_hil.estimation.sweeps.counting import PathFinder
from fahad_hil.estimation.sweeps.direct_path import direct_path
from fahad_hil.estimation.sweeps.noise import whitened_captures
from support import scenes, sweeps
from support.sweeps import C

DIRECT, ECHO, OTHER = (0.4, 0.3), (-0.3, 0.2), (0.1, -0.5)
HZ = sweeps.band(points=101)  # wraps at 15 m


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def images(rng, *paths, frequencies_hz=HZ, small=False):
    """Paths (direction, length, dB) whose wavefronts come from as far away as they have travelled."""
    uv, lengths_m, levels_db = map(np.array, zip(*paths, strict=True))
    places_m = lengths_m[:, None] * scenes.unit_vectors(uv)
    scene = sweeps.with_paths(rng, places_m, lengths_m, 10 ** (levels_db / 20), frequencies_hz)
    return sweeps.on_a_grid(scene) if small else scene


def cable(scene, length_m):
    return np.exp(-2j * np.pi * scene.frequencies_hz * length_m / C)


def chosen(scene, **more):
    """The direction of the direct path, and whether it is clear. Every path that was found is credible."""
    counted = PathFinder(*whitened_captures(scene.observations(**more))).counted()
    path, is_clear = direct_path(counted, np.ones(len(counted.fit), bool))
    return tuple(counted.fit.paths.uv[path]), is_clear


def near(uv):
    return pytest.approx(tuple(uv), abs=0.03)


@pytest.mark.heavy
@pytest.mark.parametrize("blocked_db", [0, 16])
@pytest.mark.parametrize("diffuse_db", [None, -6])
def test_the_direct_path_of_a_room_is_found_even_if_blocked(rng, blocked_db, diffuse_db):
    scene = sweeps.in_room(rng, diffuse_db=diffuse_db, blocked_db=blocked_db)
    assert chosen(scene) == (near(scene.uv[0]), True)


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("cable_m", [0, 5, 12, 40])
def test_cables_may_put_the_wrap_anywhere(rng, cable_m, small):
    scene = images(rng, (DIRECT, 2.5, -8), (ECHO, 3.5, 0), (OTHER, 6, -6), small=small)
    assert chosen(scene.measure(rng, scene.fields() * cable(scene, cable_m), 20)) == (near(DIRECT), True)


def test_only_credible_paths_count(rng):
    scene = images(rng, (DIRECT, 2.5, -8), (ECHO, 3.5, 0), small=True)
    counted = PathFinder(*whitened_captures(scene.measure(rng, scene.fields()).observations())).counted()
    is_late = counted.fit.paths.length_m > 3
    assert direct_path(counted, is_late) == (is_late.argmax(), True)


def test_the_wavefront_shows_that_a_late_echo_has_wrapped(rng):
    scene = images(rng, (DIRECT, 2.5, 0), (ECHO, 16.5, -12))
    assert chosen(scene.measure(rng, scene.fields(), 20)) == (near(DIRECT), True)


def test_a_small_array_cannot_tell_a_faint_early_path_from_a_late_one(rng):
    scene = images(rng, (DIRECT, 4, 0), (OTHER, 8, -10), (OTHER, 13, -14), (ECHO, 18, -17), small=True)
    assert chosen(scene.measure(rng, scene.fields(), 15)) == (near(DIRECT), False)


def test_paths_all_round_the_delay_axis_leave_the_order_open(rng):
    scene = images(rng, (DIRECT, 3, -1), (ECHO, 8, 0), (OTHER, 13, -1), small=True)
    assert not chosen(scene.measure(rng, scene.fields() * cable(scene, 9)))[1]


@pytest.mark.parametrize(("span_hz", "is_clear"), [(2e6, False), (5e8, True)])
def test_a_narrow_band_leaves_the_order_open(rng, span_hz, is_clear):
    scene = images(rng, (DIRECT, 2.5, -8), (ECHO, 3, 0), frequencies_hz=sweeps.band(span_hz, 21), small=True)
    assert chosen(scene.measure(rng, scene.fields()))[1] == is_clear


def test_of_two_paths_that_arrive_together_the_stronger_is_first(rng):
    scene = images(rng, (DIRECT, 3, 0), (ECHO, 3, -3))
    assert chosen(scene.measure(rng, scene.fields())) == (near(DIRECT), True)


@pytest.mark.parametrize("antennas", ["patches", "dispersion", "ripple"])
@pytest.mark.parametrize("direct_db", [6, -10])
def test_the_antennas_response_makes_no_early_path(rng, antennas, direct_db):
    response = {
        "patches": sweeps.patches(HZ, 20),
        "dispersion": sweeps.dispersion(HZ, 5e-9),
        "ripple": 1 + 0.3 * np.cos(2 * np.pi * HZ * 6e-9),
    }[antennas]
    scene = images(rng, (DIRECT, 2.5, direct_db), (ECHO, 3.5, 0))
    assert chosen(scene.measure(rng, scene.fields() * response, 25)) == (near(DIRECT), True)


@pytest.mark.heavy
def test_errors_of_the_elements_make_no_early_path(rng):
    scene = images(rng, (DIRECT, 2.5, 0), (ECHO, 3.5, -6), frequencies_hz=sweeps.band(points=41))
    errors = np.tile(np.exp(1j * np.radians(15 * rng.standard_normal((8, 1)))), (24, 1))
    assert chosen(scene.measure(rng, scene.fields() * errors, 25)) == (near(DIRECT), True)


@pytest.mark.parametrize(("side", "leak_m"), [(4, 0), (12, 0), (12, 1.5)])
@pytest.mark.parametrize("leak_db", [-6, -18])
def test_the_analysers_crosstalk_is_no_path(rng, side, leak_m, leak_db):
    scene = sweeps.on_a_grid(images(rng, (DIRECT, 2.5, 0), (ECHO, 3.5, -6)), side)
    scene.measure(rng, scene.fields() * cable(scene, 2) + 10 ** (leak_db / 20) * cable(scene, leak_m), 25)
    assert chosen(scene) == (near(DIRECT), True)


@pytest.mark.heavy
def test_crosstalk_is_no_path_after_a_calibration_either(rng):
    scene = images(rng, (DIRECT, 2.5, 0))
    scene.combiner = np.eye(192)
    cables = np.array([cable(scene, 2 + each) for each in rng.uniform(-0.02, 0.02, 8)])
    scene.measure(rng, scene.fields() * np.tile(cables, (24, 1)) + 0.3, 25)
    known = {"element_index": np.arange(192) % 8, "element_response": np.tile(cables, (192, 1, 1))}
    assert chosen(scene, **known) == (near(DIRECT), True)


def test_crosstalk_above_the_signal_leaves_the_order_open(rng):
    scene = images(rng, (DIRECT, 2.5, 0), small=True)
    assert chosen(scene.measure(rng, scene.fields() + 3, 25)) == (near(DIRECT), False)


@pytest.mark.parametrize("direct_db", [6, -10])
def test_a_source_at_broadside_is_no_crosstalk(rng, direct_db):
    scene = sweeps.on_a_grid(images(rng, ((0, 0), 2.5, direct_db), (ECHO, 3.5, 0)), 12)
    assert chosen(scene.measure(rng, scene.fields(), 20)) == (near((0, 0)), True)


def test_diffuse_power_that_could_hide_the_direct_path_leaves_the_order_open(rng):
    scene = images(rng, (DIRECT, 2.5, -30), (ECHO, 3.5, -8), frequencies_hz=sweeps.band(5e8, 51))
    assert not chosen(scene.measure(rng, scene.fields() + sweeps.diffuse_tail(rng, scene)))[1]
