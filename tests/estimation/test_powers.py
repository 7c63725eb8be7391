"""Beam sweeps on a power meter."""

from dataclasses import replace

import numpy as np
import pytest

from fahad_hil import InputError, estimate
from fahad_hil.estimation import spectrum
from fahad_hil.estimation.beams.fit import PowerFit, Readings
from fahad_hil.estimation.model.manifold import Manifold
from support import geometries as g

X, Y, Z = np.eye(3)
LINE = g.line(Y)


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def from_angles(angles_deg, points=LINE):
    return g.steering(points, g.towards(angles_deg, np.full(np.shape(angles_deg), 90)))


def beams(rng, kind, count):
    return g.scanned_beams(LINE, count) if kind == "swept" else g.random_beams(rng, LINE, count)


def test_the_jacobian_matches_finite_differences(rng):
    points = g.cloud(rng, 8)
    manifold = Manifold.of(points * g.WAVELENGTH_M, g.FREQUENCY_HZ, g.random_beams(rng, points, 20))
    sources = np.array([[0.2, 0.1, 0], [-0.4, 0.3, 0]])
    fit = PowerFit(
        Readings(manifold, rng.random(20)), sources, np.array([1, 0.2 + 0.3j]), np.zeros(2, int), np.ones(1)
    )
    step = 1e-7
    moved = [
        replace(fit, sources=sources + step * np.outer(path, axis)) for axis in (X, Y) for path in np.eye(2)
    ]
    moved += [replace(fit, gains=fit.gains + step * np.array(each)) for each in ([1, 0], [0, 1], [0, 1j])]
    moved.append(replace(fit, floor=fit.floor + step))
    slopes = np.transpose([(fit.residual - each.residual) / step for each in moved])
    assert fit.jacobian == pytest.approx(slopes, abs=1e-3)


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["swept", "random"])
def test_sixteen_beams_place_a_source_within_its_bar(rng, kind):
    ratios, bars = [], []
    for angle in rng.uniform(-50, 50, 8):
        result = estimate(g.metered(rng, LINE, beams(rng, kind, 16), from_angles(angle)))
        (source,) = result.sources
        assert result.trusted
        bars.append(source.std_deg)
        ratios.append((source.angle_deg - angle) / source.std_deg)
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 1.7 and np.median(bars) < 0.3


@pytest.mark.parametrize("kind", ["swept", "random"])
def test_three_sources_are_counted_with_their_powers(rng, kind):
    result = estimate(g.metered(rng, LINE, beams(rng, kind, 64), from_angles([20, -35, -5]) * [1, 0.7, 0.5]))
    assert result.trusted
    assert [each.angle_deg for each in result.sources] == pytest.approx([20, -35, -5], abs=0.7)
    assert [each.power_db for each in result.sources] == pytest.approx([0, -3.1, -6], abs=0.8)


def test_a_plane_gives_both_angles_even_without_noise_and_behind(rng):
    points, truth = g.lattice(X, Y, 4), g.towards(145, 70)
    readings = g.metered(rng, points, g.random_beams(rng, points, 32), g.steering(points, truth), 0, 0)
    result = estimate(readings, theta_range=(90, 180))
    assert result.trusted and len(result.sources) == 1 and g.errors_deg(result, truth) < 0.01


def test_real_gains_cannot_tell_the_side_but_a_field_of_view_can(rng):
    readings = g.metered(rng, LINE, rng.choice([-1, 1], (32, 8)), from_angles(25))
    result = estimate(readings)
    assert not result.trusted and "ambiguous" in result.warnings[0]
    for phi_range, angle in (((0, 180), 25), ((-180, 0), -25)):
        result = estimate(readings, phi_range=phi_range)
        assert result.trusted and result.sources[0].angle_deg == pytest.approx(angle, abs=0.5)


def test_beams_that_turn_about_one_axis_do_not_give_a_trusted_direction_on_a_plane(rng):
    points = g.lattice(X, Y, 4)
    assert not estimate(
        g.metered(rng, points, g.scanned_beams(points, 32), g.steering(points, g.towards(20, 60)))
    ).trusted


@pytest.mark.parametrize("kind", ["swept", "random"])
def test_a_weak_echo_is_no_source_and_a_strong_one_ends_trust(rng, kind):
    weak, strong = (
        estimate(g.metered(rng, LINE, beams(rng, kind, 48), from_angles([10, 32]) @ [[1], [gain]]))
        for gain in (0.15 - 0.1j, 0.6 + 0.3j)
    )
    assert weak.trusted and [each.angle_deg for each in weak.sources] == [pytest.approx(10, abs=0.5)]
    assert not strong.trusted and "echoes" in " ".join(strong.warnings)


@pytest.mark.parametrize("kind", ["swept", "random"])
def test_a_wrong_combiner_is_not_trusted(rng, kind):
    combiner = beams(rng, kind, 32)
    readings = g.metered(rng, LINE, combiner, from_angles(20))
    for wrong in (rng.permutation(combiner), combiner * np.exp(2j * np.pi * rng.random(8))):
        result = estimate(replace(readings, combiner=wrong))
        assert not result.trusted and "combiner" in " ".join(result.warnings)


@pytest.mark.parametrize("kind", ["swept", "random"])
def test_decibels_are_refused_and_linear_values_of_their_size_are_not(rng, kind):
    readings = g.metered(rng, LINE, beams(rng, kind, 32), from_angles(20))
    for offset_db in (0, 120):
        with pytest.raises(InputError, match="dB"):
            estimate(replace(readings, powers=10 * np.log10(readings.powers) + offset_db))
    assert estimate(replace(readings, powers=readings.powers * 1e9)).trusted


def test_what_powers_cannot_do_is_refused_with_the_reason(rng):
    readings = g.metered(rng, LINE, beams(rng, "swept", 16), from_angles(20))
    for reason, call in {
        "needs phases": lambda: estimate(readings, "fa-had-music"),
        "no range": lambda: estimate(readings, near_field=True),
        "are powers": lambda: spectrum(readings, "ml", 1, [0], [0]),
        "needs combiner": lambda: replace(readings, combiner=None),
        "needs 16 values": lambda: replace(readings, powers=readings.powers.reshape(4, 4)),
        "only one of them": lambda: replace(readings, snapshots=readings.powers),
        "at least 6 beams": lambda: estimate(
            replace(readings, combiner=readings.combiner[:4], powers=np.ones(4))
        ),
        "two antennas": lambda: estimate(replace(readings, combiner=np.eye(8), powers=np.ones(8))),
    }.items():
        with pytest.raises(InputError, match=reason):
            call()


def within_three_bars(source, angle_deg):
    return abs(source.angle_deg - angle_deg) < 3 * source.std_deg


@pytest.mark.parametrize("count", [16, 32])
@pytest.mark.heavy
def test_a_few_coarse_beams_of_many_elements_find_the_source_and_are_mostly_trusted(rng, count):
    found = trusted = 0
    for _ in range(10):
        readings, angle_deg = g.coarse_sweep(rng, count)
        result = estimate(readings, sources=1)
        source = result.sources[0]
        is_right = abs(source.angle_deg - angle_deg) < 1 and within_three_bars(source, angle_deg)
        assert is_right or not result.trusted
        found, trusted = found + is_right, trusted + result.trusted
    assert found >= 9 and trusted >= 6


@pytest.mark.heavy
@pytest.mark.parametrize("count", [16, 64])
def test_powers_that_do_not_belong_to_their_beams_are_trusted_only_by_a_rare_chance(rng, count):
    trusted = 0
    for _ in range(20):
        readings, _ = g.coarse_sweep(rng, count)
        shuffled = replace(readings, powers=rng.permutation(readings.powers))
        uncalibrated = replace(readings, combiner=readings.combiner * np.exp(2j * np.pi * rng.random(32)))
        trusted += sum(estimate(each, sources=1).trusted for each in (shuffled, uncalibrated))
    assert trusted <= 2


@pytest.mark.parametrize("kind", ["swept", "random"])
def test_a_near_source_is_not_imitated_by_echoes(rng, kind):
    points = g.line(Y, 16)
    combiner = g.scanned_beams(points, 64) if kind == "swept" else g.random_beams(rng, points, 64)
    result = estimate(g.metered(rng, points, combiner, g.steering(points, g.towards(25, 90), distance=20)))
    (source,) = result.sources
    assert result.trusted and not result.findings and source.range_m is None
    assert within_three_bars(source, 25) and source.std_deg < 0.15


def test_a_weak_second_source_may_be_an_echo_unless_it_is_asked_for_or_the_beams_are_random(rng):
    for kind, count, is_doubtful in (("swept", None, True), ("swept", 2, False), ("random", None, False)):
        readings = g.metered(rng, LINE, beams(rng, kind, 64), from_angles([20, -35]) * [1, 0.35])
        result = estimate(readings, sources=count)
        assert result.trusted and [each.doubtful for each in result.sources] == [False, is_doubtful]


def tilt_deg(variances_rad2, angle_deg):
    """The slope of a straight line through phases with these variances, half a wavelength apart, as an angle."""
    levers = np.pi * (np.arange(len(variances_rad2)) - (len(variances_rad2) - 1) / 2)
    slope_std = np.sqrt(levers**2 @ variances_rad2) / (levers @ levers)
    return np.degrees(slope_std / np.cos(np.radians(angle_deg)))


def many_readings(rng, gains=1, **stated):
    """So many random beams weigh all the elements alike, as a straight-line fit does."""
    return g.metered(rng, LINE, beams(rng, "random", 256), from_angles(30) * gains, 0.2, 1, **stated)


def test_the_stated_phase_errors_of_the_elements_are_in_the_bar(rng):
    (source,) = estimate(many_readings(rng, element_phase_std_deg=5)).sources
    expected_deg = tilt_deg(np.full(8, np.radians(5) ** 2), 30)
    assert source.error_budget_deg["calibration"] == pytest.approx(expected_deg, rel=0.15)
    assert source.std_deg == pytest.approx(expected_deg, rel=0.15)


def test_the_stated_coupling_is_in_the_bar(rng):
    (source,) = estimate(many_readings(rng, coupling_db=-20)).sources
    # An element n places away adds a phasor of 0.1 / n, and half of its power turns the phase.
    variances = [sum((0.1 / (m - n)) ** 2 / 2 for n in range(8) if n != m) for m in range(8)]
    assert source.error_budget_deg["coupling"] == pytest.approx(tilt_deg(variances, 30), rel=0.15)
    assert source.std_deg == pytest.approx(tilt_deg(variances, 30), rel=0.25)


@pytest.mark.heavy
def test_errors_of_the_elements_that_the_powers_show_are_in_the_bar(rng):
    # These have no tilt, so the direction is right. The bar must allow for the tilt that such errors usually have.
    errors_rad = np.radians([9, -13, -4, 12, 3, -12, 14, -9.0])
    errors_rad -= np.polyval(np.polyfit(np.arange(8), errors_rad, 1), np.arange(8))
    (source,) = estimate(many_readings(rng, np.exp(1j * errors_rad)[:, None])).sources
    expected_deg = tilt_deg(np.full(8, errors_rad @ errors_rad / 6), 30)
    # At one place, echoes could have made the same field, so the budget may name either cause.
    assert 0.9 * expected_deg < source.std_deg < 2 * expected_deg


def test_errors_of_many_elements_are_named_in_the_budget(rng):
    # A few echoes cannot imitate so many.
    points, errors_rad = g.line(Y, 24), rng.normal(0, np.radians(10), 24)
    fields = from_angles(30, points) * np.exp(1j * errors_rad)[:, None]
    (source,) = estimate(g.metered(rng, points, g.random_beams(rng, points, 256), fields, 0.1, 0.1)).sources
    expected_deg = tilt_deg(np.full(24, errors_rad.var()), 30)
    # Errors that are smooth across the array would tilt it more, and the bar allows for those too.
    assert 0.8 * expected_deg < source.error_budget_deg["elements"] < 3 * expected_deg


@pytest.mark.parametrize(
    ("gains", "code"),
    [(np.arange(8) != 2, "odd-element"), (np.exp(0.7j * (np.arange(8) > 3)), "element-bank")],
)
def test_a_dead_element_and_a_shifted_half_are_named_and_fitted(rng, gains, code):
    result = estimate(g.metered(rng, LINE, beams(rng, "random", 64), from_angles(20) * gains[:, None], 0.1))
    (source,) = result.sources
    assert result.trusted and code in [finding.code for finding in result.findings]
    assert within_three_bars(source, 20) and source.std_deg < 0.5
