"""Azimuth and elevation: their signs from geometry on paper, and their error bars."""

import numpy as np
import pytest

from fahad_hil import InputError, estimate
from fahad_hil.numerics.mount import azimuth_elevation, direction_from
from support import geometries as g

X, Y, Z = np.eye(3)
COS_30 = np.sqrt(3) / 2

# Someone stands behind the array and looks along +z. With no roll, +y is over their head and +x on their left.
ON_PAPER = [
    ((0, 0, 0), (-0.5, 0, COS_30), 30, 0),  # to the right is clockwise
    ((0, 0, 0), (0, 0.5, COS_30), 0, 30),
    ((90, 0, 0), (0.5, 0, COS_30), 60, 0),
    ((350, 20, 0), (0, -0.5, COS_30), 350, -10),
    ((0, 0, 90), (0.5, 0, COS_30), 0, 30),  # rolled clockwise: +x is up
    ((200, 0, 90), (0, 0.5, COS_30), 230, 0),  # and +y on the right
    ((10, 0, 180), (0, 0.5, COS_30), 10, -30),
    ((0, 0, 45), (0.5, 0.5, np.sqrt(0.5)), 0, 45),
    ((0, 90, 0), (0, -0.5, COS_30), 0, 60),  # tipped onto its back: +y points behind
    ((0, 90, 0), (0.5, 0, COS_30), 270, 60),
    ((40, 90, 90), (0.5, 0, COS_30), 220, 60),  # +x is where +y was
    ((0, -90, 0), (0, 0.5, COS_30), 0, -60),  # on the ceiling: +y points ahead
]


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def turn_deg(first, second):
    return (first - second + 180) % 360 - 180


@pytest.mark.parametrize(("mount", "direction", "azimuth", "elevation"), ON_PAPER)
def test_the_signs_are_those_on_paper(rng, mount, direction, azimuth, elevation):
    assert direction_from(azimuth, elevation, mount) == pytest.approx(direction)
    assert azimuth_elevation(direction, mount)[1] == pytest.approx(elevation)
    for measure in (g.observed, g.swept, g.in_bursts):
        (source,) = estimate(measure(rng, g.lattice(X, Y), np.array(direction), 40, mount_deg=mount)).sources
        assert 0 <= source.azimuth_deg < 360 and abs(turn_deg(source.azimuth_deg, azimuth)) < 0.2
        assert source.elevation_deg == pytest.approx(elevation, abs=0.1)


@pytest.mark.parametrize("elevation", [0, 4, 40, 88])
@pytest.mark.heavy
def test_the_bars_of_a_circle_on_a_table_hold_the_truth(rng, elevation):
    errors, bars = [], []
    for azimuth in rng.uniform(0, 360, 80):
        observations = g.observed(
            rng, g.circle(), g.towards(90 - elevation, -90 - azimuth), mount_deg=(0, 90, 0)
        )
        (source,) = estimate(observations, sources=1).sources
        errors.append((turn_deg(source.azimuth_deg, azimuth), source.elevation_deg - elevation))
        bars.append((source.azimuth_std_deg, source.elevation_std_deg))
    assert np.all(np.mean(np.abs(errors) < 2 * np.array(bars), axis=0) > 0.85)
    ratios = np.median(bars, axis=0) / np.sqrt(np.mean(np.square(errors), axis=0))
    assert 0.7 < ratios[0] < 1.4 and 0.7 < ratios[1] < 2.5
    at_the_bound = g.bound_deg(g.circle(), Z) / np.sqrt(2) / np.cos(np.radians(elevation))
    assert np.median(bars, axis=0)[0] == pytest.approx(at_the_bound, rel=0.15)


def test_straight_up_has_no_azimuth_to_speak_of(rng):
    (source,) = estimate(g.observed(rng, g.circle(), Z, mount_deg=(0, 90, 0))).sources
    assert source.azimuth_std_deg > 30 and source.elevation_std_deg < 0.3


@pytest.mark.parametrize(
    ("axis", "mount", "elevation"),
    [
        (Y, (70, 0, 0), 30),
        (Y, (0, 0, 180), -30),
        (X, (0, 0, 90), 0),
        (Z, (0, 90, 0), 60),
        (X, (0, 0, 0), None),
    ],
)
def test_only_a_vertical_line_gives_the_elevation(rng, axis, mount, elevation):
    (source,) = estimate(g.observed(rng, g.line(axis), g.towards(30, 90), 30, mount_deg=mount)).sources
    assert source.azimuth_deg is None and source.azimuth_std_deg is None
    assert source.elevation_deg == pytest.approx(elevation, abs=0.1)
    assert source.elevation_std_deg == (
        None if elevation is None else pytest.approx(source.std_deg, rel=0.02)
    )


@pytest.mark.parametrize("mount", [(0, 0), (0, 91, 0), (0, np.nan, 0)])
def test_a_bad_mount_is_refused(rng, mount):
    with pytest.raises(InputError, match="mount_deg"):
        g.observed(rng, g.circle(), Z, mount_deg=mount)


@pytest.mark.parametrize("theta", [0, 1, 3])
def test_a_sweep_finds_a_path_on_the_axis_of_a_circle(rng, theta):
    result = estimate(g.swept(rng, g.circle(), g.towards(theta, 40)))
    assert result.trusted and g.errors_deg(result, g.towards(theta, 40)) < 1
