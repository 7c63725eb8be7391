"""Signs and frames, from geometry worked on paper. Nothing here is computed by a steering formula."""

import numpy as np
import pytest

from fahad_hil.estimation import (
    METHODS,
    Observations,
    angles_from_uv,
    estimate,
    great_circle_deg,
    uv_from_angles,
)

ONE_METRE_HZ = 299_792_458.0

# Half a metre apart at a wavelength of one metre. A source 30° from the normal towards +x is a quarter of a
# wavelength nearer each next antenna along x, which therefore leads by 90°: 1, j, −1, −j.
SQUARE = [(x, y) for x in (0, 0.5, 1, 1.5) for y in (0, 0.5, 1, 1.5)]
LEADING, LAGGING, LEVEL = [1, 1j, -1, -1j], [1, -1j, -1, 1j], [1, 1, 1, 1]


def only_source(positions_m, snapshots, method="auto", **given):
    observations = Observations(
        positions_m=positions_m, frequency_hz=ONE_METRE_HZ, snapshots=snapshots, **given
    )
    (source,) = estimate(observations, method, 1).sources
    return source


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("along_x", "along_y", "theta_deg", "phi_deg"),
    [
        (LEADING, LEVEL, 30, 0),
        (LEVEL, LEADING, 30, 90),
        (LEVEL, LAGGING, 30, -90),
        (LAGGING, LEADING, 45, 135),
    ],
)
def test_the_antenna_nearer_the_source_leads(method, along_x, along_y, theta_deg, phi_deg):
    source = only_source(SQUARE, np.kron(along_x, along_y), method)
    assert (source.theta_deg, source.phi_deg) == pytest.approx((theta_deg, phi_deg), abs=0.5)


def test_a_raised_antenna_leads_for_a_source_overhead():
    raised = [(x, y, x / 2) for x, y in SQUARE]  # a quarter of a wavelength higher at each step
    assert only_source(raised, np.kron(LEADING, LEVEL)).theta_deg == pytest.approx(0, abs=1e-3)


def test_the_combiner_is_the_gain_itself_and_not_its_conjugate():
    # Gains that lag as the wave leads add up to 4; the other three patterns cancel.
    combiner = [LAGGING, LEADING, LEVEL, [1, -1, 1, -1]]
    source = only_source([(0, y) for y in (0, 0.5, 1, 1.5)], [4, 0, 0, 0], combiner=combiner)
    assert source.v == pytest.approx(0.5)


def test_covariance_is_y_times_its_conjugate_transpose():
    source = only_source([(0, 0), (0, 0.5)], None, covariance=[[1, -1j], [1j, 1]])
    assert source.angle_deg == pytest.approx(30)


@pytest.mark.parametrize(
    ("step", "angle_deg", "u", "v"),
    [
        ((0, 0.5), 30, None, 0.5),
        ((0, -0.5), -30, None, -0.5),
        ((0.5, 0), 30, 0.5, None),
        ((-0.3, 0.4), 30, None, None),
    ],
)
def test_a_line_gives_the_angle_from_broadside_and_nothing_it_cannot_know(step, angle_deg, u, v):
    jitter = np.random.default_rng(0).normal(0, 1e-6, (4, 2))
    source = only_source(np.outer(range(4), step) + jitter + 1000, LEADING)
    assert (source.angle_deg, source.u, source.v) == pytest.approx((angle_deg, u, v), abs=1e-2)
    assert (source.theta_deg, source.phi_deg, source.covariance_uv) == (None, None, None)


def test_range_is_from_the_centre_of_the_array():
    # A source 12 m in front of the middle of a line is 13, 15 and 20 m from points 5, 9 and 16 m to the side.
    aside_m = np.array([-16, -9, -5, 0, 5, 9, 16])
    paths_m = np.array([20, 15, 13, 12, 13, 15, 20])
    wavelength_m = 9.0
    observations = Observations(
        positions_m=np.column_stack([np.zeros(7), aside_m + 100]),
        frequency_hz=ONE_METRE_HZ / wavelength_m,
        snapshots=np.exp(-2j * np.pi * paths_m / wavelength_m) / paths_m,
    )
    (source,) = estimate(observations, sources=1, near_field=True).sources
    assert (source.angle_deg, source.range_m) == pytest.approx((0, 12), abs=1e-3)


def test_angles_and_direction_cosines():
    assert uv_from_angles(30, 90) == pytest.approx((0, 0.5))
    assert angles_from_uv(*uv_from_angles(-30, 45)) == pytest.approx((30, -135))
    assert angles_from_uv(-0.5, -0.0) == pytest.approx((30, 180))
    assert great_circle_deg([[0.5, 0], [1, 0]], [[-0.5, 0], [0, 1]]) == pytest.approx([60, 90])


def test_a_tone_above_the_carrier_has_a_shorter_wavelength():
    # At 1.25 times the frequency, a lead of 90° over half a metre needs sin θ = 0.4 instead of 0.5.
    line = [(0, y) for y in (0, 0.5, 1, 1.5)]
    observations = Observations(
        positions_m=line,
        frequency_hz=ONE_METRE_HZ,
        snapshots=np.column_stack([2 * np.array(LEADING), LAGGING]),
        tones_hz=[0.25 * ONE_METRE_HZ, 0],
    )
    assert [source.v for source in estimate(observations, sources=2).sources] == pytest.approx([0.4, -0.5])
