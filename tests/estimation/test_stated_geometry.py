"""The survey, the stage's scale, a turntable's axis and measured patterns, against geometry on paper."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations, estimate
from support import scenes, sweeps
from support.scenes import FREQUENCY_HZ, WAVELENGTH_M, gaussian

ELEMENTS = np.arange(192) % 8
LINE_M = np.outer(np.arange(8) - 3.5, [0, WAVELENGTH_M / 2, 0])


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def clean(rng, uv, **stated):
    scene = scenes.scene(rng, uv=[uv], tones=True, snr_db=70)
    return estimate(scene.as_run(element_index=ELEMENTS, calibrated=True, **stated)).sources[0]


def test_the_survey_turns_only_the_cosine_that_the_elements_tell(rng):
    source = clean(rng, (0.5, 0.0), survey_covariance=np.radians(0.5) ** 2 * np.eye(3))
    assert source.error_budget_deg["survey"] == pytest.approx(0.5, rel=0.05)
    assert source.covariance_uv[0][0] < 0.02 * source.covariance_uv[1][1]


def test_a_scale_that_is_off_by_a_share_turns_a_source_by_that_share_of_the_tangent(rng):
    source = clean(rng, (np.sin(np.radians(40)), 0.0), scale_error=0.002)
    assert source.error_budget_deg["stage_scale"] == pytest.approx(
        np.degrees(0.002 * np.tan(np.radians(40))), rel=0.05
    )


def turned_about_x(angles_deg, centre_m):
    turns = Rotation.from_rotvec(np.outer(angles_deg, [1, 0, 0]), degrees=True)
    return np.concatenate([turn.apply(LINE_M - centre_m) + centre_m for turn in turns])


@pytest.mark.parametrize("off_m", [(0, 0.005, 0), (0, 0, 0.005), (0, -0.0035, 0.0035)])
def test_an_axis_beside_its_stated_place_is_found_or_covered(rng, off_m):
    angles_deg, towards = np.linspace(-40, 40, 9), np.array([0, np.sin(0.3), np.cos(0.3)])
    stops_m = np.repeat(np.outer(np.arange(9) * 4 % 9 * 0.02, [1, 0, 0]), 8, axis=0)
    true_m = turned_about_x(angles_deg, np.array(off_m)) + stops_m
    observations = Observations(
        positions_m=turned_about_x(angles_deg, 0) + stops_m,
        frequency_hz=FREQUENCY_HZ,
        snapshots=np.exp(2j * np.pi / WAVELENGTH_M * true_m @ towards) + 0.01 * gaussian(rng, 72),
        noise_power=1e-4,
        element_index=ELEMENTS[:72],
        attitudes_deg=np.repeat(np.outer(angles_deg, [1, 0, 0]), 8, axis=0),
        centre_error_m=0.003,
    )
    result = estimate(observations)
    error_deg = scenes.errors_deg(result, [towards[:2]])[0]
    assert result.trusted and error_deg < 0.15 and error_deg < 3 * result.sources[0].std_deg


def pattern(directions):
    """Phases that tilt by 1.5° of direction as v changes, and that also differ from element to element."""
    v = np.atleast_2d(directions)[:, 1:2]
    return np.exp(1j * np.sin(4 * v + 1) * (0.08 * (np.arange(8) - 3.5) + 0.15 * np.cos(np.arange(8) ** 2)))


def with_patterns(rng, kind, uv):
    cut = scenes.unit_vectors([(0.3, v) for v in np.linspace(-0.6, 0.6, 15)])
    factors = pattern(scenes.unit_vectors(uv))[0, ELEMENTS, None]
    frequencies_hz = sweeps.band(3e8, 21) if kind == "sweep" else np.array([FREQUENCY_HZ])
    scene = sweeps.with_paths(rng, 30 * scenes.unit_vectors(uv), [3.0], [1], frequencies_hz)
    scene.measure(rng, scene.fields() * factors, 40)
    stated = {"element_index": ELEMENTS, "calibrated": True}
    measured = {"pattern_directions": cut, "patterns": pattern(cut), "pattern_error_deg": 0.3}
    return (estimate(scene.observations(**stated, **more)) for more in ({}, measured))


@pytest.mark.parametrize("kind", ["tone", "sweep"])
def test_measured_patterns_correct_a_source_between_their_directions(rng, kind):
    without, corrected = with_patterns(rng, kind, (0.3, 0.13))
    assert scenes.errors_deg(without, [(0.3, 0.13)])[0] > 0.5
    assert scenes.errors_deg(corrected, [(0.3, 0.13)])[0] < 0.05
    assert corrected.trusted and len(corrected.sources) == 1 and corrected.sources[0].std_deg < 0.15


@pytest.mark.heavy
def test_bars_widen_outside_the_measured_directions(rng):
    _, result = with_patterns(rng, "tone", (-0.6, 0.13))
    source = result.sources[0]
    (inside,) = list(with_patterns(rng, "tone", (0.3, 0.13)))[1].sources
    assert source.error_budget_deg["patterns"] > 3 * inside.error_budget_deg["patterns"]
    assert scenes.errors_deg(result, [(-0.6, 0.13)])[0] < 3 * source.std_deg


def test_patterns_for_another_array_are_refused():
    with pytest.raises(InputError, match="patterns is 2 × 3, but must be 2 × 8"):
        Observations(
            positions_m=LINE_M,
            frequency_hz=FREQUENCY_HZ,
            snapshots=np.ones(8),
            pattern_directions=np.eye(3)[:2],
            patterns=np.ones((2, 3)),
        )


@pytest.mark.parametrize("angle_deg", [-60, 50])
def test_an_array_that_stands_turned_looks_to_its_own_front(rng, angle_deg):
    stops_m = np.repeat(np.outer(np.arange(12) * 0.02, [1, 0, 0]), 8, axis=0)
    positions_m, towards = turned_about_x([angle_deg] * 12, 0) + stops_m, scenes.unit_vectors([0.1, 0.05])[0]
    observations = Observations(
        positions_m=positions_m,
        frequency_hz=FREQUENCY_HZ,
        snapshots=np.exp(2j * np.pi / WAVELENGTH_M * positions_m @ towards) + 0.02 * gaussian(rng, 96),
        noise_power=4e-4,
        element_index=ELEMENTS[:96],
        attitudes_deg=np.tile([angle_deg, 0, 0], (96, 1)),
    )
    result = estimate(observations)
    assert result.trusted and scenes.errors_deg(result, [towards[:2]])[0] < 0.15


@pytest.mark.parametrize("exponent", [1, 3])
def test_antennas_with_a_beam_of_their_own_may_turn(rng, exponent):
    angles_deg, towards = np.linspace(-50, 50, 11), scenes.unit_vectors([0.3, -0.2])[0]
    positions_m = turned_about_x(angles_deg, 0) + np.repeat(
        np.outer(np.arange(11) * 4 % 11, [0.02, 0, 0]), 8, axis=0
    )
    fronts = Rotation.from_rotvec(np.outer(angles_deg, [1, 0, 0]), degrees=True).apply([0, 0, 1])
    fields = np.repeat(fronts @ towards, 8) ** exponent * np.exp(
        2j * np.pi / WAVELENGTH_M * positions_m @ towards
    )
    observations = Observations(
        positions_m=positions_m,
        frequency_hz=FREQUENCY_HZ,
        snapshots=fields + 0.01 * gaussian(rng, 88),
        noise_power=1e-4,
        element_index=ELEMENTS[:88],
        attitudes_deg=np.repeat(np.outer(angles_deg, [1, 0, 0]), 8, axis=0),
    )
    result = estimate(observations)
    assert result.trusted and len(result.sources) == 1 and scenes.errors_deg(result, [towards[:2]])[0] < 0.05
    assert not {finding.code for finding in result.findings} - {"unexplained"}
