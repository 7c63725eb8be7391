"""The bench's errors as terms: each is put into data by hand, and must be named, fitted or covered."""

from dataclasses import replace

import numpy as np
import pytest

from fahad_hil.estimation import Observations, estimate
from fahad_hil.estimation.assessment.bench_fit import BenchFit
from fahad_hil.estimation.methods.dispatch import Request
from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.snapshots.likelihood import Snapshots
from fahad_hil.estimation.terms import KINDS
from support import geometries, rooms, scenes, sweeps, verdicts
from support.fault_matrix import Case
from support.scenes import FREQUENCY_HZ, WAVELENGTH_M, gaussian

ELEMENTS = np.arange(192) % 8
UV = [(0.4, 0.3)]


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def codes(result):
    return [finding.code for finding in result.findings]


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)


def turn(degrees):
    return np.exp(1j * np.radians(degrees))


def measured(rng, kind, capture_gains=1, element_gains=1, range_m=2.5):
    """The paper's bench at 30 dB, at one frequency or over a sweep, with these errors."""
    place_m = range_m * scenes.unit_vectors(UV)
    frequencies_hz = sweeps.band(5e8, 21) if kind == "sweep" else np.array([FREQUENCY_HZ])
    scene = sweeps.with_paths(rng, place_m, [range_m], [1], frequencies_hz)
    fields = scene.fields() * np.broadcast_to(element_gains, 8)[ELEMENTS, None]
    scene.measure(rng, fields, 17 if kind == "sweep" else 30)
    scene.snapshots *= np.reshape(capture_gains, (-1, 1))
    return scene.observations(element_index=ELEMENTS, calibrated=True)


def in_repeated_states(rng, stated, real, uv=UV):
    """Far paths of one waveform at 40 dB, through the same states at each of 24 stops."""
    positions_m = rooms.far_scene(rng).positions_m
    fields = np.kron(np.eye(24), real) @ scenes.fields(positions_m, uv).sum(axis=1)
    return Observations(
        positions_m=positions_m,
        frequency_hz=FREQUENCY_HZ,
        combiner=np.kron(np.eye(24), stated),
        snapshots=100 * fields + gaussian(rng, len(fields)),
        noise_power=np.ones(len(fields)),
        calibrated=True,
    )


BOTH = pytest.mark.parametrize("kind", ["tone", "sweep"])


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "stated" not in vars(kind)])
def test_every_derivative_matches_finite_differences(rng, kind):
    states = turn(rng.uniform(0, 360, (6, 8)))
    likelihood = Snapshots(
        in_repeated_states(rng, states, states, [*UV, (-0.3, 0.1)]), Request("ml", 2, True, False, 1e-3)
    )
    plain = BenchFit.of(likelihood.arrivals[0])
    shapes = kind.candidates(Aperture(likelihood.observations), plain.steering[:, 0])[-1]
    fit = replace(plain, terms=(kind(shapes, 0.1 * rng.standard_normal(shapes.shape[1]), 1.0),))
    for column, step in zip(fit.design.T, 1e-7 * np.eye(fit.design.shape[1]), strict=True):
        slope = (fit.stepped(-step).residual - fit.stepped(step).residual) / 2e-7
        assert np.linalg.norm(slope - column) <= 1e-4 * np.linalg.norm(column)


@BOTH
@pytest.mark.parametrize(("step_deg", "first"), [(12, 36), (-25, 20), (55, 47)])
def test_a_phase_step_is_found_and_taken_out(rng, kind, step_deg, first):
    result = estimate(measured(rng, kind, turn(step_deg * (np.arange(72) >= first))))
    (source,) = result.sources
    assert result.trusted and scenes.errors_deg(result, UV) < min(4 * source.std_deg, 0.2)
    words = message(result, "phase-step").replace("°", "").replace(",", "").split()
    assert float(words[words.index("by") + 1]) == pytest.approx(step_deg, abs=3)
    assert int(words[words.index("capture") + 1]) == pytest.approx(first, abs=2)


@pytest.mark.heavy
@BOTH
def test_a_walk_of_phase_is_in_the_bar(rng, kind):
    ratios = []
    for _ in range(6):
        result = estimate(measured(rng, kind, turn(np.cumsum(rng.normal(0, 20 / np.sqrt(72), 72)))))
        ratios.append(scenes.errors_deg(result, UV)[0] / result.sources[0].std_deg)
    assert 0.3 < np.sqrt(np.mean(np.square(ratios))) < 2


def test_errors_of_states_that_repeat_at_every_stop_are_no_wander(rng):
    stated = turn(rng.uniform(0, 360, (16, 8)))
    # A ramp within each stop is what a steady drift and a turn of u leave between them.
    result = estimate(in_repeated_states(rng, stated, stated * turn(np.linspace(-3, 3, 16))[:, None]))
    assert result.trusted and "wander" not in codes(result)
    assert result.sources[0].u == pytest.approx(UV[0][0], abs=5e-4)


@BOTH
def test_a_dead_element_is_named_and_makes_no_echo(rng, kind):
    result = estimate(measured(rng, kind, element_gains=np.arange(8) != 5))
    assert result.trusted and len(result.sources) == 1 and scenes.errors_deg(result, UV) < 0.15
    assert "Element 6 seems dead" in message(result, "odd-element")


@BOTH
def test_half_of_the_array_that_is_shifted_is_taken_out(rng, kind):
    result = estimate(measured(rng, kind, element_gains=turn(50 * (np.arange(8) >= 4))))
    assert result.trusted and scenes.errors_deg(result, UV) < 0.3
    assert "Elements 5 to 8" in message(result, "element-bank")


def test_a_shifted_half_of_one_snapshot_is_covered_or_not_trusted(rng):
    x = np.arange(8) / 2
    for angle_deg in (-30, 5, 20):
        wave = np.exp(2j * np.pi * x * np.sin(np.radians(angle_deg))) * turn(60 * (x >= 2))
        given = {"positions_m": np.outer(x, [WAVELENGTH_M, 0]), "frequency_hz": FREQUENCY_HZ}
        result = estimate(Observations(**given, snapshots=wave + 0.03 * gaussian(rng, 8)))
        first = result.sources[0]
        assert not result.trusted or abs(first.angle_deg - angle_deg) < 3 * first.std_deg


@BOTH
def test_six_stops_that_are_half_a_turn_off_give_no_wrong_trusted_direction(rng, kind):
    result = estimate(measured(rng, kind, turn(180 * np.isin(np.arange(72) // 3, [2, 9, 10, 11, 12, 20]))))
    assert not result.trusted or scenes.errors_deg(result, UV) < 0.3


@pytest.mark.parametrize("kind", ["tones", "sweeps", "continuous", "bursts", "powers"])
def test_a_level_that_drifts_is_named_in_every_kind_of_data(kind):
    case = next(
        case
        for trial in range(50)
        if len((case := Case(kind, "none", "free", trial)).scene.places_m) == 1
        and np.ptp(np.angle(case.scene.weights[0])) > 5  # random states
    )
    observations = case.observations()
    gains = 10 ** (np.linspace(0, 6, observations.captures) / 20)
    drifted = (
        replace(observations, powers=observations.powers * gains**2)
        if kind == "powers"
        else replace(observations, snapshots=observations.snapshots * gains[:, None])
    )
    assert "fading" not in codes(estimate(observations)) and "fading" in codes(estimate(drifted))


@BOTH
def test_a_converging_wave_is_called_conjugated(rng, kind):
    sound = measured(rng, kind)
    assert estimate(sound).trusted
    for combiner in (sound.combiner.conj(), sound.combiner):  # with and without a table from the same cables
        result = estimate(replace(sound, snapshots=sound.snapshots.conj(), combiner=combiner))
        assert not result.trusted and ("conjugated" in codes(result) or not result.sources)


@pytest.mark.heavy
def test_far_sources_are_not_called_conjugated(rng):
    assert not any("conjugated" in codes(estimate(scenes.scene(rng, 2).observations())) for _ in range(30))


@pytest.mark.parametrize("turn_deg", [0, 40])
def test_an_array_that_turns_during_the_snapshots_is_not_trusted(rng, turn_deg):
    points = geometries.lattice([1, 0, 0], [0, 1, 0], count=3)
    phi_deg = 70 + np.linspace(-0.5, 0.5, 300) * turn_deg
    waves = geometries.steering(points, geometries.towards(np.full(300, 60), phi_deg))
    snapshots = 20 * waves * gaussian(rng, 300) + gaussian(rng, 9, 300)
    result = estimate(
        Observations(positions_m=points * WAVELENGTH_M, frequency_hz=FREQUENCY_HZ, snapshots=snapshots)
    )
    assert result.trusted == (turn_deg == 0) and ("moved" in codes(result)) == (turn_deg > 0)


def test_two_close_sources_that_stand_still_have_not_moved(rng):
    result = estimate(scenes.scene(rng, uv=[(0.1, 0.4), (0.16, 0.42)], snr_db=20).observations())
    assert result.trusted and len(result.sources) == 2


def test_a_rig_that_turns_during_the_scan_is_not_trusted(rng):
    scene = rooms.far_scene(rng)
    angles = np.radians(np.repeat(np.linspace(-8, 8, 24), 8))
    flat = (scene.positions_m - scene.positions_m.mean(axis=0)) @ [1, 1j] * np.exp(1j * angles)
    fields = scenes.fields(np.column_stack([flat.real, flat.imag]), UV)
    result = estimate(rooms.observed(rng, scene.positions_m, scene.combiner, UV, fields, 30).as_run())
    assert not result.trusted and "moved" in codes(result)


@pytest.mark.heavy
def test_a_jump_of_phase_does_not_split_a_sender_of_bursts_into_two_trusted_ones(rng):
    for step_deg in (100, 140, 180):
        case = next(
            case
            for trial in rng.permutation(50).tolist()
            if len((case := Case("bursts", "none", "free", trial)).scene.places_m) == 1
        )
        sound = case.observations()
        jump = turn(step_deg * (sound.bursts.capture > 0.4 * sound.bursts.captures))
        (truth,) = estimate(sound).sources
        result = estimate(replace(sound, snapshots=sound.snapshots * jump[:, None], expected_sources=None))
        assert not result.trusted or all(
            np.degrees(abs(each.u - truth.u)) < 3 * each.std_deg for each in result.sources
        )


def test_a_shifted_half_that_echoes_imitate_is_tried_in_their_place():
    case = Case("continuous", "half-shifted", "room", trial=1, seed=47)
    assert not case.outcome().wrong_yet_trusted


def test_a_step_that_one_sender_of_bursts_shows_widens_the_bars_of_the_others():
    case = Case("bursts", "step-15-60", "free", trial=1, seed=52)
    result = estimate(case.observations())
    assert codes(result).count("phase-step") == 1
    assert all(source.error_budget_deg["phase_steps"] > 0.1 for source in result.sources)
    assert not case.outcome().wrong


def test_an_echo_is_not_trusted_as_the_second_of_two_transmitters_in_one_beam(rng):
    positions_m, direct, echoes = (
        scenes.swept_line(rng),
        [(0.30, 0.2), (0.30, 0.21)],
        [(0.2, -0.6), (-0.5, 0.3)],
    )
    fields = scenes.fields(positions_m, direct) + 0.4 * scenes.fields(positions_m, echoes)
    scene = rooms.observed(rng, positions_m, scenes.random_combiner(rng), direct, fields, 20)
    result = estimate(scene.as_run(tones_hz=[1e5, 2e5]))
    assert not result.trusted and "echoes differ" in message(result, "close-sources")


@pytest.mark.parametrize(("flaw", "trial"), [("drift", 10), ("phase jump", 18)])
@pytest.mark.heavy
def test_a_fault_that_each_transmitters_echoes_hide_shows_in_all_of_them_together(flaw, trial):
    rng = np.random.default_rng([6, verdicts.FLAWS.index(flaw)]).spawn(trial + 1)[trial]
    outcome = verdicts.on_random_bench(rng, flaw)
    assert outcome.errors_deg.max() > 1 and outcome.covered.all()


@pytest.mark.parametrize(("width_wavelengths", "trusted"), [(0.07, False), (0.35, True)])
def test_a_direction_with_an_error_bar_across_the_sky_is_not_trusted(rng, width_wavelengths, trusted):
    across = np.arange(16) % 2 * width_wavelengths
    positions_m = np.column_stack([np.arange(16) // 2 / 2, across, np.zeros(16)]) * WAVELENGTH_M
    snapshots = scenes.fields(positions_m, UV) * turn([0, 70, 200, 310]) + gaussian(rng, 16, 4)
    result = estimate(Observations(positions_m=positions_m, frequency_hz=FREQUENCY_HZ, snapshots=snapshots))
    assert result.trusted == trusted and ("vague" in codes(result)) != trusted, result
    assert result.sources[0].doubtful != trusted


@pytest.mark.parametrize(("elements", "stops", "is_short"), [(4, 8, True), (8, 24, False)])
def test_a_fault_in_a_short_scan_may_be_echoes(rng, elements, stops, is_short):
    places = [(0.3 * stop, 0.5 * element, 0) for stop in range(stops) for element in range(elements)]
    positions_m = WAVELENGTH_M * np.array(places)
    step = turn(40 * (np.arange(len(places)) >= len(places) // 2))[:, None]
    snapshots = step * scenes.fields(positions_m, UV) + 0.03 * gaussian(rng, len(places), 1)
    result = estimate(Observations(positions_m=positions_m, frequency_hz=FREQUENCY_HZ, snapshots=snapshots))
    assert "phase-step" in codes(result) and ("short-scan" in codes(result)) == is_short


def test_an_echo_is_not_trusted_in_the_place_of_a_weak_sender_in_the_same_band():
    observations = Case("continuous", "none", "room", trial=2, seed=61).observations()
    result = estimate(observations)
    assert not result.trusted and "a sender of its own" in message(result, "more-signals")
    assert estimate(observations, sources=1).trusted


@pytest.mark.parametrize(("theta_range", "is_vague"), [((70, 90), False), ((0, 180), True)])
def test_a_narrow_field_of_view_bounds_a_wide_error_bar(rng, theta_range, is_vague):
    steps = np.arange(16)
    positions_m = np.column_stack([steps // 2 / 2, steps // 2 % 2 * 0.1, steps % 2 * 0.1]) * WAVELENGTH_M
    field = np.exp(2j * np.pi * positions_m[:, 1:2] / WAVELENGTH_M)  # from θ = 90°, φ = 90°
    snapshots = field * turn([0, 70, 200, 310]) + gaussian(rng, 16, 4)
    observations = Observations(positions_m=positions_m, frequency_hz=FREQUENCY_HZ, snapshots=snapshots)
    result = estimate(observations, sources=1, theta_range=theta_range)
    assert result.sources[0].std_deg > 10 and ("vague" in codes(result)) == is_vague, result
