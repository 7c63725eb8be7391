"""Arrays with no table: the motion alone tells the direction."""

from dataclasses import replace

import numpy as np
import pytest

import fahad_hil
from fahad_hil.estimation import estimate
from support import fault_matrix, scenes, verdicts
from support.fault_matrix import Hardware, Scene, turn
from support.scenes import FREQUENCY_HZ, WAVELENGTH_M

LINE_M = np.outer(np.arange(8) - 3.5, [0, WAVELENGTH_M / 2, 0])
UV = np.array([(0.35, -0.3), (-0.4, 0.2), (0.05, 0.5)])


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def in_a_square(rng):
    return np.pad(rng.uniform(-3.5, 3.5, (40, 2)) * WAVELENGTH_M, [(0, 0), (0, 1)])


def on_a_line(rng):
    return np.outer(np.cumsum(rng.uniform(0.15, 0.45, 24)) * WAVELENGTH_M, [1, 0, 0])


def uncalibrated(rng, stops_m, kind="tones", count=1, gains=None, combiners=3):
    """Offsets of any size, and neighbours that couple at −13 dB."""
    stops_m = stops_m - stops_m.mean(axis=0)
    weights = turn(rng.uniform(0, 360, (combiners * len(stops_m), 8)))
    places_m, stop_of = 3 * scenes.unit_vectors(UV[:count]), np.arange(len(weights)) // combiners
    scene = Scene(LINE_M, stops_m, stop_of, weights, places_m, np.ones(count), None, 0.0, False)
    gains = fault_matrix.gain_errors(rng, 8, 180, 1.5) if gains is None else gains
    given = fault_matrix.KINDS[kind](rng, scene, Hardware(gains, 0.22 * turn(rng.uniform(0, 360))))
    combiner = np.zeros((len(weights), len(stops_m), 8), complex)
    combiner[np.arange(len(weights)), stop_of] = weights
    combiner = combiner.reshape(len(weights), -1)
    return fahad_hil.Observations(
        positions_m=(stops_m[:, None] + LINE_M).reshape(-1, 3),
        frequency_hz=FREQUENCY_HZ,
        combiner=combiner[given["bursts"].capture] if kind == "bursts" else combiner,
        element_index=np.arange(8 * len(stops_m)) % 8,
        calibrated=False,
        coupling_db=-13,
        **given,
    )


def codes(result):
    return [finding.code for finding in result.findings]


def assert_found(result, count, within_deg=0.4):
    errors_deg = scenes.errors_deg(result.model_copy(update={"sources": result.sources[:count]}), UV[:count])
    assert result.trusted and errors_deg.max() < within_deg, (errors_deg, result)
    assert errors_deg.max() < max(3 * max(source.std_deg for source in result.sources[:count]), 0.02)


@pytest.mark.parametrize(
    ("kind", "count"),
    [("tones", 1), ("tones", 3), ("sweeps", 1), ("continuous", 1), ("bursts", 1), ("bursts", 2)],
)
def test_two_axes_need_no_table(rng, kind, count):
    result = estimate(uncalibrated(rng, in_a_square(rng), kind, count))
    assert_found(result, count)
    assert "no-calibration" not in codes(result)


def test_a_tilt_of_the_cables_does_not_turn_a_source_on_two_axes(rng):
    assert_found(estimate(uncalibrated(rng, in_a_square(rng), gains=turn(25 * np.arange(8)))), 1)


def test_cables_of_unequal_lengths_do_not_split_a_sweep(rng):
    observations = uncalibrated(rng, in_a_square(rng), "sweeps", combiners=8)
    # With one element a capture, each sweep can be delayed by its element's cable.
    stops_m = observations.positions_m
    lengths_m = np.linalg.norm(3 * scenes.unit_vectors(UV[0]) - stops_m, axis=1) + np.tile(
        rng.uniform(0, 2, 8), 40
    )
    snapshots = np.exp(
        -2j * np.pi * np.outer(lengths_m, observations.frequencies_hz) / (FREQUENCY_HZ * WAVELENGTH_M)
    )
    snapshots += 0.1 * scenes.gaussian(rng, *snapshots.shape)
    result = estimate(replace(observations, snapshots=snapshots, combiner=None, noise_power=0.01))
    assert_found(result, 1, within_deg=0.1)
    assert len(result.sources) == 1


def test_a_table_that_is_far_out_of_date_is_set_aside_on_two_axes(rng):
    result = estimate(replace(uncalibrated(rng, in_a_square(rng)), calibrated=True))
    assert_found(result, 1)
    assert "unequal-elements" in codes(result)


def test_a_dead_element_is_named(rng):
    gains = turn(rng.uniform(0, 360, 8)) * np.where(np.arange(8) == 2, 0.01, 1)
    result = estimate(uncalibrated(rng, in_a_square(rng), gains=gains))
    assert_found(result, 1)
    assert any("Element 3 seems dead" in warning for warning in result.warnings)


def test_grating_lobes_of_the_stops_end_trust_although_the_elements_are_close(rng):
    stops_m = WAVELENGTH_M * np.array([(0.4 * x, 1.2 * y, 0) for x in range(8) for y in range(5)])
    result = estimate(uncalibrated(rng, stops_m))
    assert not result.trusted and "ambiguous" in codes(result)


@pytest.mark.parametrize(("kind", "count"), [("tones", 1), ("tones", 2), ("sweeps", 1), ("bursts", 1)])
@pytest.mark.parametrize("offsets_deg", [15, 180])
def test_one_axis_gives_the_angle_along_the_stage_alone(rng, kind, count, offsets_deg):
    gains = fault_matrix.gain_errors(rng, 8, offsets_deg, 1)
    result = estimate(uncalibrated(rng, on_a_line(rng), kind, count, gains))
    assert result.trusted and "no-calibration" in codes(result), result
    sources = sorted(result.sources[:count], key=lambda source: -source.u)
    for source, (u, _) in zip(sources, UV, strict=False):
        assert source.v is source.theta_deg is source.phi_deg is source.elevation_deg is None
        assert source.axis == pytest.approx((1, 0, 0)) and source.std_deg < 1
        assert source.angle_deg == pytest.approx(np.degrees(np.arcsin(u)), abs=max(3 * source.std_deg, 0.1))
        assert np.linalg.norm(list(source.error_budget_deg.values())) == pytest.approx(source.std_deg)


def test_a_file_that_states_its_elements_and_no_calibration_is_treated_alike(rng, tmp_path):
    observations = uncalibrated(rng, in_a_square(rng))
    keys = ("positions_m", "frequency_hz", "snapshots", "combiner", "element_index", "calibrated")
    np.savez(
        tmp_path / "array.npz", **{key: getattr(observations, key) for key in keys}, fahad_hil_coupling_db=-13
    )
    assert_found(fahad_hil.estimate(tmp_path / "array.npz"), 1)


@pytest.mark.parametrize("trial", [2, 11])
@pytest.mark.heavy
def test_transmitters_in_one_beam_of_the_motion_are_not_trusted_with_spoilt_gains(trial):
    rng = np.random.default_rng([6, verdicts.FLAWS.index("no table")]).spawn(trial + 1)[trial]
    outcome = verdicts.on_random_bench(rng, "no table")
    assert not (outcome.trusted and outcome.wrong)


@pytest.mark.parametrize("stops", [1, 24])
def test_two_elements_with_no_table_give_no_angle_along_themselves(rng, stops):
    """Any offset between two elements looks like another direction."""
    stops_m = on_a_line(rng)[:stops]
    positions_m = (stops_m[:, None] + LINE_M[:2]).reshape(-1, 3)
    wave = turn(360 / WAVELENGTH_M * positions_m[:, :2] @ UV[0]) * np.tile([1, turn(70)], stops)
    result = estimate(
        fahad_hil.Observations(
            positions_m=positions_m,
            frequency_hz=FREQUENCY_HZ,
            snapshots=wave[:, None] * scenes.gaussian(rng, 1, 50) + 0.1 * scenes.gaussian(rng, 2 * stops, 50),
            element_index=np.arange(2 * stops) % 2,
            calibrated=False,
        )
    )
    assert "no-calibration" in codes(result) and result.trusted == (stops > 1)
    if result.trusted:
        assert result.sources[0].v is None and result.sources[0].u == pytest.approx(UV[0, 0], abs=0.003)


@pytest.mark.heavy
def test_two_odd_elements_of_four_end_trust():
    """The other two fit any direction, so nothing says which two are the odd ones."""
    case = fault_matrix.Case("continuous", "half-shifted", "room", trial=8, seed=3)
    assert len(case.scene.elements_m) == 4 and not case.outcome().wrong_yet_trusted


def test_gains_are_not_taken_for_equal_while_half_of_the_signal_is_unexplained():
    outcome = verdicts.on_random_bench(np.random.default_rng([27, 3]).spawn(20)[19], "no table")
    assert not (outcome.trusted and outcome.wrong)
