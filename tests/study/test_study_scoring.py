"""The scores, against cases worked on paper."""

import numpy as np
import pytest

from fahad_hil.monte_carlo.scoring import matched, paper_angles_deg, scores, scores_at_bound
from support.scenes import directions_of


def test_paper_rmse_takes_the_root_for_each_source_and_then_the_mean():
    true = directions_of([30, -50], [10, 40])
    found = [directions_of([33, -50], [14, 40]), directions_of([30, -51], [10, 40])]
    expected = (np.sqrt((9 + 16) / 2 / 2) + np.sqrt(1 / 2 / 2)) / 2
    assert scores(np.array([true, true]), np.array(found))["rmse_deg"] == pytest.approx(expected)


def test_median_and_misses_are_along_the_great_circle():
    true = directions_of([10, 20, 30, 1, 50], [0, 0, 0, 0, 0])
    found = directions_of([10.1, 20.5, 31.9, 1, 52.1], [0, 0, 0, 60, 0])  # 60° of φ at θ = 1° is 1° of sky
    scored = scores(true[None], found[None])
    assert scored["median_deg"] == pytest.approx(1, abs=1e-3)
    assert scored["miss_rate"] == pytest.approx(1 / 5)


def test_an_estimate_across_the_seam_of_phi_is_near():
    scored = scores(directions_of([40], [89.5])[None], directions_of([-40], [-89.5])[None])
    assert scored["rmse_deg"] == pytest.approx(np.sqrt(1 / 2))


def test_the_papers_angles_come_back_with_their_signs():
    theta_deg, phi_deg = [-70, -5, 20, 89], [-80, 30, -10, 85]
    assert np.allclose(paper_angles_deg(directions_of(theta_deg, phi_deg)), [theta_deg, phi_deg])


def test_a_stray_estimate_does_not_take_a_good_ones_source():
    true = directions_of([0, 8], [0, 0])
    found = directions_of([-60, 0.1], [0, 0])  # the least total squared error would shift both along
    assert np.array_equal(matched(true, found), found[::-1])


@pytest.mark.parametrize("estimates", [0, 1])
def test_a_source_without_an_estimate_is_missed_even_at_the_normal(estimates):
    true = directions_of([40, 0.5], [0, 0])
    scored = scores(true[None], matched(true, true[:estimates])[None])
    assert scored["miss_rate"] == 1 - estimates / 2
    assert np.isfinite(list(scored.values())).all()


def test_scores_at_the_bound_follow_rayleighs_law_at_the_normal():
    std_deg = 1.5
    bound = np.eye(2)[None, None] * np.radians(std_deg) ** 2
    scored = scores_at_bound(np.zeros((1, 1, 2)), bound)
    assert scored["median_deg"] == pytest.approx(std_deg * np.sqrt(2 * np.log(2)), rel=0.02)
    assert scored["miss_rate"] == pytest.approx(np.exp(-(2**2) / (2 * std_deg**2)), rel=0.03)


def test_rmse_at_the_bound_is_the_bound_carried_over_to_the_angles():
    theta, phi = np.radians([60, 30])
    slopes = np.array(
        [
            [np.cos(theta) * np.cos(phi), -np.sin(theta) * np.sin(phi)],
            [np.cos(theta) * np.sin(phi), np.sin(theta) * np.cos(phi)],
        ]
    )
    bound = slopes @ np.diag(np.radians([0.3, 0.1]) ** 2) @ slopes.T
    scored = scores_at_bound(directions_of([60], [30])[None], bound[None, None])
    assert scored["rmse_deg"] == pytest.approx(np.sqrt((0.3**2 + 0.1**2) / 2), rel=0.02)
