"""A field of view: aliases, arrays in any plane, and looking behind."""

import numpy as np
import pytest

from fahad_hil import InputError, estimate
from fahad_hil.estimation import METHODS, diagnostics, predicted_accuracy, spectrum
from fahad_hil.estimation.model.view import FieldOfView
from fahad_hil.estimation.sweeps.views import DelayViews
from support import geometries as g

X, Y, Z = np.eye(3)
KINDS = pytest.mark.parametrize("measure", [g.observed, g.swept, g.in_bursts])
PLANES = {
    "xz": (g.lattice(X, Z), (110, 60), [(0, 180), (0, 180)]),
    "yz": (g.lattice(Y, Z), (70, -160), [(0, 180), (100, -100)]),
    "tilted": (g.lattice(Y, [0.5, 0, -np.sqrt(0.75)]), (50, 20), [(0, 90), (-90, 90)]),
    "xy, behind": (g.lattice(X, Y), (140, -30), [(90, 180), (-180, 180)]),
}


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def is_right(result, directions, within_deg=1.0):
    count = len(np.atleast_2d(directions))
    return (
        result.trusted
        and len(result.sources) == count
        and g.errors_deg(result, directions).max() < within_deg
    )


@pytest.mark.parametrize("limits", [[(20, 70), (150, -150)], [(100, 180), (-10, 300)], [(0, 30), (0, 20)]])
def test_the_distance_to_a_field_of_view_is_that_to_its_nearest_direction(rng, limits):
    thetas, (start, end) = limits
    inside = g.towards(
        *np.meshgrid(np.linspace(*thetas, 200), np.linspace(start, start + (end - start) % 360, 400))
    )
    directions = g.towards(rng.uniform(0, 180, 40), rng.uniform(0, 360, 40))
    nearest_deg = np.degrees(np.arccos((inside.reshape(-1, 3) @ directions.T).max(axis=0)))
    assert FieldOfView.of(np.array(limits)).outside_deg(directions) == pytest.approx(nearest_deg, abs=0.5)


@KINDS
@pytest.mark.parametrize("plane", PLANES)
def test_a_plane_of_any_attitude_is_at_the_bound(rng, plane, measure):
    points, angles, limits = PLANES[plane]
    truth = g.towards(*angles)
    observations = measure(rng, points, truth, 20, field_of_view_deg=limits)
    result = estimate(observations)
    (source,) = result.sources
    samples = {g.observed: 50, g.swept: 41, g.in_bursts: 3}[measure]
    assert source.std_deg == pytest.approx(g.bound_deg(points, truth, 20, samples), rel=0.35)
    assert is_right(result, truth, 4 * source.std_deg)
    error = np.array([source.u, source.v]) - truth[:2]
    assert error @ np.linalg.solve(source.covariance_uv, error) < 16
    if measure is not g.in_bursts:
        assert np.mean(diagnostics(observations, result).residual) < 0.02


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_plane_and_two_refuse_depth(rng, method):
    truth = g.towards([110, 60], [60, 120])
    upright = g.observed(rng, g.lattice(X, Z), truth, 20, field_of_view_deg=PLANES["xz"][2])
    assert g.errors_deg(estimate(upright, method), truth).max() < 2
    sparse = g.observed(rng, g.lattice(2 * X, Y), g.towards(50, 0), 20)
    assert (
        g.errors_deg(estimate(sparse, method, theta_range=(35, 65), phi_range=(-20, 20)), g.towards(50, 0))
        < 1
    )
    solid = g.observed(rng, g.cloud(rng), truth, 20)
    if "rd-music" in method:
        with pytest.raises(InputError, match=r"plane.*Use fa-had-music"):
            estimate(solid, method, **g.EVERYWHERE)
    else:
        result = estimate(solid, method, **g.EVERYWHERE)
        assert g.errors_deg(result, truth).max() < 3 * max(each.std_deg for each in result.sources) < 10


@pytest.mark.parametrize("shape", ["upright", "solid", "sparse"])
def test_a_near_source_gets_its_direction_and_range(rng, shape):
    points, angles, limits = {
        "upright": (g.lattice(X, Z, 8), *PLANES["xz"][1:]),
        "solid": (g.cloud(rng, 48, 3), (120, 200), [(0, 180), (0, 360)]),
        "sparse": (g.lattice(X, Y, step=1), (50, 0), [(35, 65), (-20, 20)]),
    }[shape]
    result = estimate(g.observed(rng, points, g.towards(*angles), 20, distance=15, field_of_view_deg=limits))
    assert is_right(result, g.towards(*angles), 0.2)
    assert result.sources[0].range_m == pytest.approx(15 * g.WAVELENGTH_M, rel=0.05)


@KINDS
def test_an_array_with_depth_sees_ahead_beside_and_behind_at_once(rng, measure):
    truth = g.towards([30, 90, 135, 180], [10, -100, 70, 0])
    result = estimate(measure(rng, g.cloud(rng, 40), truth, 20), **g.EVERYWHERE)
    assert is_right(result, truth, 1.5)
    for source in result.sources:
        u, v, w = g.towards(source.theta_deg, source.phi_deg)
        assert (source.u, source.v, np.sin(np.radians(source.elevation_deg))) == pytest.approx((u, v, v))
        assert np.exp(1j * np.radians(source.azimuth_deg)) * np.hypot(u, w) == pytest.approx(w - 1j * u)


@pytest.mark.heavy
def test_the_bars_hold_around_90_degrees(rng):
    points, ratios = g.cloud(rng), []
    for theta in np.repeat([89.9, 90, 90.1], 20):
        truth = g.towards(theta, rng.uniform(0, 360))
        (source,) = estimate(
            g.observed(rng, points, truth, mount_deg=(0, 90, 0)), sources=1, **g.EVERYWHERE
        ).sources
        ratios.append((source.elevation_deg - (90 - theta)) / source.elevation_std_deg)
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.3


@KINDS
def test_grating_lobes_outside_are_no_rivals_and_those_inside_are(rng, measure):
    observations = measure(rng, g.lattice(X, Y, step=2), g.towards(50, 180), 20)
    if measure is not g.swept:  # there the band tells the lobes apart
        assert "--theta-range" in estimate(observations).warnings[0]
    assert is_right(estimate(observations, theta_range=(40, 60), phi_range=(170, -170)), g.towards(50, 180))
    both = estimate(observations, theta_range=(10, 60), phi_range=(170, 190))
    assert not both.trusted and both.warnings[0].count("θ =") == 1


@pytest.mark.parametrize(
    ("axis", "limits", "angle"),
    [(X, [(30, 80), (160, 200)], -50), (Y, [(30, 80), (80, 100)], 50), (Z, [(120, 170), (0, 360)], -50)],
)
def test_a_sparse_line_along_any_axis_is_settled(rng, axis, limits, angle):
    truth = np.sin(np.radians(angle)) * axis + np.cos(np.radians(angle)) * np.roll(axis, 1)
    result = estimate(g.observed(rng, g.line(axis, step=1), truth, field_of_view_deg=limits))
    assert result.trusted and [each.angle_deg for each in result.sources] == [pytest.approx(angle, abs=0.3)]


@KINDS
def test_a_flat_array_that_may_look_either_way_is_ambiguous_unless_the_source_is_in_its_plane(rng, measure):
    result = estimate(measure(rng, g.circle(), g.towards(60, 20), 40), **g.EVERYWHERE)
    assert not result.trusted and "mirror image" in result.warnings[0] and "θ = 120." in result.warnings[0]
    assert is_right(
        estimate(measure(rng, g.circle(), g.towards(60, 20), 40), theta_range=(0, 100)), g.towards(60, 20)
    )
    level = estimate(measure(rng, g.circle(), g.towards(90, 20), 20), **g.EVERYWHERE)
    assert is_right(level, g.towards(90, 20), 3 * level.sources[0].std_deg)


@KINDS
def test_a_source_outside_is_named_where_it_is(rng, measure):
    result = estimate(measure(rng, g.lattice(X, Y), g.towards(50, 20), 20), theta_range=(0, 30))
    assert not result.trusted and "outside the field of view" in result.warnings[0]
    assert g.errors_deg(result, g.towards(50, 20)) < 1
    behind = estimate(measure(rng, g.cloud(rng), g.towards(130, 20), 20), theta_range=(0, 90))
    assert not behind.trusted and "θ = 1" in behind.warnings[0] and behind.sources[0].theta_deg == 90


@pytest.mark.parametrize("measure", [g.observed, g.swept])
def test_a_high_lobe_inside_does_not_take_the_place_of_a_source_outside(rng, measure):
    points = g.lattice(X, Y, step=1) + np.outer(rng.normal(0, 0.03, 25), X)
    result = estimate(measure(rng, points, g.towards(50, 0), 20), theta_range=(0, 25))
    assert not result.trusted and g.errors_deg(result, g.towards(50, 0)) < 1


def test_a_source_on_the_edge_is_not_taken_for_its_alias(rng):
    for _ in range(10):  # its alias at 19.5° is well inside
        observations = g.observed(rng, g.line(Y, step=1.2), g.towards(30, 90), -5)
        assert not estimate(observations, theta_range=(0, 30)).trusted


def test_an_interferer_outside_is_only_noted(rng):
    truth = g.towards([10, 60], [0, 100])
    result = estimate(g.observed(rng, g.lattice(X, Y), truth), theta_range=(0, 30))
    assert is_right(result, truth) and "outside the field of view" in result.warnings[0]


def test_all_of_the_front_changes_nothing_for_a_flat_array(rng):
    observations = g.observed(rng, g.lattice(X, Y), g.towards([10, 60], [0, 100]))
    plain, viewed = estimate(observations), estimate(observations, theta_range=(0, 90))
    for first, second in zip(plain.sources, viewed.sources, strict=True):
        assert (first.u, first.v, first.std_deg) == pytest.approx((second.u, second.v, second.std_deg))
        assert np.allclose(first.covariance_uv, second.covariance_uv, atol=0)


def test_the_pictures_peak_at_a_source_behind(rng):
    truth, axis, points = g.towards(140, 30), np.linspace(-1, 1, 101), g.cloud(rng)
    limits = [(0, 180), (0, 360)]
    image = spectrum(g.observed(rng, points, truth, field_of_view_deg=limits), "ml", 1, axis, axis)
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    assert (axis[column], axis[row]) == pytest.approx(truth[:2], abs=0.03)
    sweep = g.swept(rng, points, truth, field_of_view_deg=limits)
    maps = DelayViews.of(sweep, estimate(sweep)).angle_delay_maps()
    assert [cosines[power.max(axis=1).argmax()] for cosines, power in maps] == pytest.approx(
        truth[:2], abs=0.2
    )


@pytest.mark.parametrize(
    ("points", "narrow", "wide", "word"),
    [
        (g.lattice(X, Y, step=1), [(0, 25), (0, 360)], [(0, 45), (0, 360)], "Grating"),
        (g.lattice(X, Z), [(40, 140), (30, 150)], [(40, 140), (-150, 150)], "mirror"),
    ],
)
def test_a_forecast_warns_only_of_aliases_inside(points, narrow, wide, word):
    def forecast(limits):
        return predicted_accuracy(
            points * g.WAVELENGTH_M, g.FREQUENCY_HZ, None, snr_db=10, snapshots=50, field_of_view_deg=limits
        )

    assert not forecast(narrow).warnings and forecast(narrow).worst_std_deg < 0.5
    assert word in forecast(wide).warnings[0]


@pytest.mark.parametrize(
    "view",
    [{"theta_range": each} for each in [(-30, 30), (60, 20), (0, 181), (5, 5), (1, 2, 3), (0, np.nan)]]
    + [{"phi_range": each} for each in [(10, 10), (180, -180), (-200, 200), (0, 400), (90,)]],
)
def test_a_bad_range_is_refused(rng, view):
    with pytest.raises(InputError, match=r"The [θφ] range"):
        estimate(g.observed(rng, g.circle(), Z), **view)
