"""The parts of an error bar against straight-line fits worked on paper, and the verdict's own evidence."""

from dataclasses import replace

import numpy as np
import pytest

from fahad_hil.estimation import Observations, estimate
from fahad_hil.estimation.bursts.assignment import assign_bursts
from fahad_hil.estimation.observations import Bursts
from support import rooms, scenes, sweeps
from support.fault_matrix import KINDS, Case
from support.scenes import FREQUENCY_HZ, WAVELENGTH_M, gaussian

SWITCHED = scenes.at_every_stop(np.eye(8, dtype=complex))


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


@pytest.mark.parametrize("kind", KINDS)
def test_the_parts_make_up_the_bar_and_the_largest_is_named(kind):
    result = estimate(Case(kind, "element-errors", "room", 2).observations())
    for source in result.sources:
        parts = list(source.error_budget_deg.values())
        assert np.linalg.norm(parts) == pytest.approx(source.std_deg) and parts == sorted(parts, reverse=True)
    largest = next(iter(result.sources[0].error_budget_deg))
    assert f"from {largest.replace('_', ' ')}:" in result.advice and "To reduce it" in result.advice


def test_noise_alone_makes_a_budget_of_one_part_at_the_bound(rng):
    (source,) = estimate(scenes.scene(rng, 1, snr_db=30).observations()).sources
    assert source.error_budget_deg == {"noise": pytest.approx(source.bound_deg)}


@pytest.mark.parametrize("kind", ["tone", "sweep"])
def test_the_phase_that_a_resume_leaves_open_tilts_the_scan_as_a_straight_line_fit_would(rng, kind):
    frequencies_hz = sweeps.band(2e8, 21) if kind == "sweep" else np.array([FREQUENCY_HZ])
    scene = sweeps.with_paths(rng, [[0, 0, 1e4]], [3], [1], frequencies_hz)
    scene.combiner = SWITCHED
    scene.measure(rng, scene.fields(), 50)
    is_later = np.arange(192) >= 80
    result = estimate(scene.observations(phase_errors_deg=3.0 * is_later[:, None]), near_field=False)
    x = 2 * np.pi * (scene.positions_m[:, 0] - scene.positions_m[:, 0].mean()) / WAVELENGTH_M
    assert result.sources[0].error_budget_deg["drift"] == pytest.approx(3.0 * x @ is_later / (x @ x), rel=0.1)


def test_a_range_lies_within_its_bar(rng):
    scores = []
    for range_m in np.linspace(1, 3, 20):
        (source,) = estimate(scenes.scene(rng, 1, range_m=range_m).observations()).sources
        scores.append((source.range_m - range_m) / source.range_std_m)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_an_unknown_range_is_in_the_bar_of_a_direction_that_is_seen_from_aside(rng):
    """Four stops show no curvature. From 0.2 m aside, a source 2 m ahead of them lies 5.7° off the normal."""
    positions_m = scenes.swept_line(rng, elements=4, stops=4)
    centred_m = np.column_stack([positions_m - positions_m.mean(axis=0), np.zeros(16)])
    wave = np.exp(-2j * np.pi * np.linalg.norm(centred_m - [0, 0, 2], axis=1) / WAVELENGTH_M)
    given = {"positions_m": centred_m, "frequency_hz": FREQUENCY_HZ, "noise_power": 0.01}
    observations = Observations(**given, snapshots=wave + 0.1 * gaussian(rng, 16), viewpoint_m=[0.2, 0, 0])
    (source,) = estimate(observations).sources
    from_the_middle = estimate(replace(observations, viewpoint_m=None)).sources[0]
    assert source.error_budget_deg["range"] > from_the_middle.std_deg
    assert 1 < source.std_deg < 10 and abs(np.degrees(np.arcsin(source.u)) + 5.7) < 3 * source.std_deg


def test_paths_that_fit_scatter_but_do_not_predict_it_are_no_clear_paths(rng):
    """Four paths leave next to nothing of 10 captures, whatever those hold."""
    unclear = []
    for _ in range(4):
        positions_m, combiner = (
            scenes.swept_line(rng, stops=10),
            scenes.random_combiner(rng, stops=10, combiners=1),
        )
        fields = rooms.scatter(rng, positions_m, 0.0, count=200)[:, None]
        result = estimate(rooms.observed(rng, positions_m, combiner, [0, 0], fields, 30).as_run(), sources=4)
        unclear.append(any(finding.code == "no-clear-path" for finding in result.findings))
        assert not result.trusted
    assert all(unclear)


def test_a_clear_path_is_trusted_however_little_of_the_signal_it_is(rng):
    positions_m = rng.uniform(0, 25 * WAVELENGTH_M, (400, 2))
    clutter = 2 * gaussian(rng, 400, 1)
    given = {"positions_m": positions_m, "frequency_hz": FREQUENCY_HZ, "noise_power": 1e-3}
    result = estimate(Observations(**given, snapshots=scenes.fields(positions_m, [(0.3, -0.2)]) + clutter))
    assert result.trusted and result.fit < 0.3
    assert scenes.errors_deg(result, [(0.3, -0.2)]) < 3 * result.sources[0].std_deg < 1.5


def test_a_path_that_only_half_of_the_captures_show_is_not_trusted(rng):
    positions_m = rng.uniform(0, 25 * WAVELENGTH_M, (400, 2))
    first, second = scenes.fields(positions_m, [(0.3, -0.2), (-0.5, 0.4)]).T
    snapshots = np.where(np.arange(400) < 230, first, second) + gaussian(rng, 400)
    observations = Observations(
        positions_m=positions_m, frequency_hz=FREQUENCY_HZ, snapshots=snapshots, noise_power=1e-3
    )
    assert not estimate(observations, sources=1).trusted


def test_bursts_far_from_the_carrier_are_steered_at_their_own_wavelength(rng):
    """They hop up to 3% above the carrier. At the carrier's wavelength, u would be 0.01 too large."""
    positions_m, capture = scenes.swept_line(rng), np.repeat(np.arange(192), 2)
    offset_hz = rng.choice([0, 0.03 * FREQUENCY_HZ], len(capture))
    lead = 2 * np.pi * (positions_m - positions_m.mean(axis=0))[capture] @ [0.7, 0.2] / WAVELENGTH_M
    ratios = np.exp(1j * lead * (1 + offset_hz / FREQUENCY_HZ)) + 0.02 * gaussian(rng, len(capture))
    observations = Observations(
        positions_m=positions_m,
        frequency_hz=FREQUENCY_HZ,
        snapshots=ratios,
        combiner=SWITCHED.tocsr()[capture],
        noise_power=0.02**2,
        bursts=Bursts(capture, offset_hz, np.ones(len(capture)), 0 * capture, 192, 0.01),
    )
    assert assign_bursts(observations).senders.sources[:, 0] == pytest.approx([0.7], abs=1e-3)
    result = estimate(observations)
    assert result.trusted and result.bursts.left_over < 8 and len(result.sources) == 1
    assert scenes.errors_deg(result, [(0.7, 0.2)]) < 0.05
    assert estimate(replace(observations, expected_sources=1)).sources[0].std_deg < 0.03
