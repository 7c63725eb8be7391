"""The adaptive protocol, in whole runs on the simulated bench."""

import itertools
import json

import numpy as np
import pytest

import fahad_hil
from fahad_hil.adaptive import planner
from fahad_hil.adaptive.design import Design, Waveform
from fahad_hil.adaptive.rehearsal import Rehearsal
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.estimation import compressive_crlb, uv_from_angles
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows import record
from support import scenes
from support.adaptive import loop_bench
from support.benches import make_bench, worst_error_deg
from support.cli import json_of
from support.scenes import gaussian
from support.transmitters import OFDM, nearest, sender_bench

_NUMBERS = itertools.count()


def run_of(folder, *scene, seed=5, **changes):
    bench, truth = loop_bench(folder, seed, *scene, **changes)
    run = fahad_hil.run(bench, folder / f"run-{next(_NUMBERS)}", report=False)
    return run, Recording.open(run.run_dir).plan(), truth


def bounds_of(run, truth):
    """The variance of each direction that the run's captures allow, at an SNR that is the same for all runs."""
    seen, uv = fahad_hil.load(run), np.column_stack(uv_from_angles(*np.transpose(truth)))
    bound = compressive_crlb(seen.positions_m, seen.frequency_hz, seen.combiner, uv, snr_db=20, snapshots=3)
    return np.trace(bound, axis1=1, axis2=2)


def assert_finds(result, truth):
    assert result.trusted, result.warnings
    for direction in truth:
        source, error_deg = nearest(result, direction)
        assert error_deg < 4 * source.std_deg


def test_a_captures_worth_is_the_fall_of_the_bound_by_finite_differences():
    rng = np.random.default_rng(1)
    antennas_m, gains = rng.uniform(-0.1, 0.1, (12, 3)) * [1, 1, 0], 10 * gaussian(rng, 21, 12)
    towards = np.array([[0.36, 0.48, 0.8]])
    waveform = Waveform(towards, np.zeros(1), np.ones(1, complex), np.ones(1, bool), 120.0)

    def captures(du, dv, curvature, real, imaginary):
        u, v = towards[0, :2] + [du, dv]
        source_m = np.array([u, v, np.sqrt(1 - u**2 - v**2)]) / (1e-3 + curvature)
        further_m = np.linalg.norm(source_m - antennas_m, axis=1) - np.linalg.norm(source_m)
        return (1 + real + 1j * imaginary) * gains @ np.exp(-120j * further_m)

    def variance(count):
        slopes = np.array([captures(*step) - captures(*-step) for step in 1e-4 * np.eye(5)])[:, :count] / 2e-4
        of_uv = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)[:2, :2]
        return np.trace(of_uv) + towards[0, :2] @ of_uv @ towards[0, :2] / 0.8**2

    rows = gains @ waveform.jacobian(antennas_m)
    design = Design(waveform, antennas_m, rows[:20])
    assert design.variances[0] == pytest.approx(variance(20), rel=0.01)
    assert design.worth(rows[20:], np.ones(1))[0] == pytest.approx(variance(20) - variance(21), rel=0.02)


def test_a_near_path_has_the_same_phases_from_another_origin():
    source_m, origin_m = np.array([0.3, -0.4, 1.2]), np.array([0.15, 0.02, 0.0])
    antennas_m = np.random.default_rng(2).uniform(-0.2, 0.2, (9, 3))
    waveform = Waveform(source_m[None] / 1.3, np.array([1 / 1.3]), np.array([2j]), np.ones(1, bool), 120.0)
    moved = waveform.seen_from(origin_m)
    expected = 2j * np.exp(-120j * (np.linalg.norm(source_m - antennas_m, axis=1) - 1.3))
    expected *= 1.3 / np.linalg.norm(source_m - origin_m)
    assert (moved.gain * moved.fields(antennas_m - origin_m))[:, 0] == pytest.approx(expected)


def test_the_verdict_waits_for_the_last_stop(tmp_path, monkeypatch):
    spans_m, analyse = [], planner.analyse
    monkeypatch.setattr(
        planner,
        "analyse",
        lambda seen, **how: spans_m.append(np.ptp(seen.positions_m[:, 0])) or analyse(seen, **how),
    )
    plan = run_of(tmp_path, measurement={"max_captures": 24})[1]
    assert spans_m and spans_m == pytest.approx([np.ptp(plan.stops_mm[:, 0]) / 1e3] * len(spans_m), abs=1e-3)


@pytest.mark.heavy
@pytest.mark.parametrize(("levels_db", "budget"), [((0,), 24), ((0, 0, 0), 44), ((0, 0, -15), 44)])
def test_it_matches_72_random_captures_with_fewer_at_few_stops(tmp_path, levels_db, budget):
    ratios = []
    for seed in range(3):
        fixed = run_of(tmp_path, levels_db, seed=seed, measurement={"protocol": "t-combiner"})[0]
        run, plan, truth = run_of(tmp_path, levels_db, seed=seed, measurement={"max_captures": budget})
        assert_finds(run.result, truth)
        assert (run.captures, run.result.stopped_by, fixed.result.stopped_by) == (budget, "budget", None)
        assert len(run.result.sources) == len(truth) and len(plan.stops_mm) <= 8
        assert np.all(np.diff(plan.stops_mm[:, 0]) > 0)
        # The loop works on the widest bars, which are those of the weakest sources.
        weakest = slice(levels_db.index(min(levels_db)), None)
        ratios += list((bounds_of(run, truth) / bounds_of(fixed, truth))[weakest])
    assert np.mean(ratios) < 1.1**2


def test_a_finer_target_takes_more_captures_and_is_met(tmp_path):
    taken = []
    for target_deg in (0.2, 0.04):
        run, _, truth = run_of(tmp_path, measurement={"target_deg": target_deg, "max_captures": 300})
        assert_finds(run.result, truth)
        assert run.result.stopped_by == "target" and run.result.sources[0].std_deg <= target_deg
        taken.append(run.captures)
    assert taken[0] < 20 < taken[1] < 120
    json_of("export", run.run_dir, "--out", tmp_path / "run.mat")
    assert json_of("estimate", tmp_path / "run.mat")["stopped_by"] == "target"


def test_a_budget_that_runs_out_says_so(tmp_path):
    result = run_of(tmp_path, measurement={"target_deg": 0.01, "max_captures": 20})[0].result
    assert result.stopped_by == "budget" and "budget of 20 captures was spent" in result.warnings[0]


def test_a_target_under_the_benchs_floor_is_named_at_once_and_saves_the_budget(tmp_path, caplog):
    keys = {"target_deg": 0.02, "max_captures": 500}
    run, _, truth = run_of(tmp_path, measurement=keys, array={"coupling_db": -20})
    assert "out of reach" in caplog.messages[0]
    assert "out of reach" in json_of("plan", tmp_path / "bench.toml")["warnings"][0]
    assert (
        run.result.stopped_by == "budget" and run.captures < 40 and "out of reach" in run.result.warnings[0]
    )
    assert_finds(run.result, truth)


@pytest.mark.heavy
def test_an_uncalibrated_bench_never_stops_on_its_target(tmp_path):
    keys = {"target_deg": 20, "max_captures": 500}
    run = run_of(tmp_path, measurement=keys, scene={"realism": "typical"})[0]
    assert run.result.stopped_by == "budget" and run.captures < 200
    assert not run.result.trusted or all(source.v is None for source in run.result.sources)


def test_a_near_source_is_seen_from_the_middle_of_the_scan(tmp_path):
    run, plan, truth = run_of(tmp_path, (10,), source={"range_m": 1.2}, measurement={"max_captures": 30})
    assert abs(plan.stops_mm[:, 0].mean() - plan.stops_mm[[0, -1], 0].mean()) > 5
    assert_finds(run.result, truth)
    assert run.result.sources[0].std_deg < 0.1 and run.result.sources[0].range_m == pytest.approx(
        1.2, rel=0.03
    )


@pytest.mark.heavy
def test_echoes_make_it_take_more_stops(tmp_path):
    run, plan, truth = run_of(tmp_path, (10,), scene={"room": {"reflection": 0.4}})
    assert len(plan.stops_mm) >= 20
    # With no table, so strong a floor passes for gains that differ, and leaves the angle along the stage.
    theta, phi = np.radians(truth[0])
    assert run.result.sources[0].u == pytest.approx(np.sin(theta) * np.cos(phi), abs=np.radians(0.5))


def test_it_serves_continuous_signals(tmp_path):
    bench, truth = sender_bench(
        tmp_path, 3, [OFDM] * 2, measurement={"protocol": "adaptive", "target_deg": 0.05}
    )
    run = fahad_hil.run(bench, tmp_path / "run", report=False)
    assert_finds(run.result, truth)
    assert run.result.stopped_by == "target" and run.captures < 60


def test_it_serves_a_bench_with_no_stage(tmp_path):
    run, _, (truth,) = run_of(tmp_path, stage=None, measurement={"stops": None, "target_deg": 0.08})
    (source,), (theta, phi) = run.result.sources, np.radians(truth)
    assert run.result.stopped_by == "target" and run.captures < 30
    assert source.angle_deg == pytest.approx(np.degrees(np.arcsin(np.sin(theta) * np.sin(phi))), abs=0.32)


def test_with_no_source_it_spends_the_budget_on_random_states(tmp_path):
    run, plan, _ = run_of(tmp_path, (-100,), measurement={"max_captures": 30, "target_deg": 1})
    assert not run.result.trusted and run.captures == 30 and len(np.unique(plan.states, axis=0)) == 30


@pytest.mark.parametrize("stopped_after", [2, 6, 9, 15, 24])
def test_an_interrupted_run_resumes_its_journalled_batch(tmp_path, stopped_after):
    def interrupt(done, planned):
        if done == stopped_after:
            raise KeyboardInterrupt

    bench, truth = loop_bench(tmp_path, 6, measurement={"max_captures": 24})
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(bench, tmp_path / "run", progress=interrupt)
    before = Recording.open(tmp_path / "run").plan()
    run = fahad_hil.resume(tmp_path / "run", report=False)
    assert Recording.open(run.run_dir).plan().states[: before.captures].tolist() == before.states.tolist()
    assert run.captures == 24 and run.result.stopped_by == "budget"
    assert_finds(run.result, truth)
    assert json.loads((run.run_dir / "result.json").read_text())["stopped_by"] == "budget"


def test_a_failure_in_the_planner_loses_nothing(tmp_path, monkeypatch):
    bench, truth = loop_bench(tmp_path, 7, measurement={"max_captures": 24})
    with monkeypatch.context() as patch:
        patch.setitem(record.PLANNERS, "adaptive", lambda recording: np.linalg.inv(np.zeros((2, 2))))
        with pytest.raises(fahad_hil.FahadHilError, match="could not be planned"):
            fahad_hil.run(bench, tmp_path / "run")
    assert Recording.open(tmp_path / "run").journal.taken.sum() == 6
    assert_finds(fahad_hil.resume(tmp_path / "run", report=False).result, truth)


@pytest.mark.heavy
def test_plan_forecasts_the_run(tmp_path):
    run, plan, _ = run_of(tmp_path, measurement={"target_deg": 0.05, "max_captures": 200})
    forecast = json_of("plan", tmp_path / "bench.toml", "--snr-db", -1.1)
    assert forecast["max_captures"] == 200 and forecast["std_deg"] <= 0.05
    assert forecast["captures"] == pytest.approx(run.captures, rel=0.6)
    assert forecast["duration_s"] == pytest.approx(run.duration_s, rel=0.05)
    assert abs(forecast["stops"] - len(plan.stops_mm)) <= 1


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"measurement": {"signal": "bursts"}, "receiver": {"coherence": "reference"}}, "whose burst"),
        (
            {"measurement": {"sweep": {"start_hz": 5e9, "stop_hz": 6e9, "points": 11}, "tones_hz": None}},
            "not for a sweep",
        ),
        ({"receiver": {"coherence": "power"}}, "pairwise"),
        ({"network": {"phase_bits": 0}}, "needs phase shifters"),
        ({"array": None, "network": None}, "one antenna"),
        ({"measurement": {"max_captures": 5}}, "max_captures"),
        ({"stage": {"travel_mm": {"x": [0, 100]}}}, "travel"),
    ],
)
def test_a_bench_that_it_cannot_serve_is_refused_before_anything_moves(tmp_path, changes, reason):
    with pytest.raises(fahad_hil.InputError, match=reason):
        fahad_hil.run(loop_bench(tmp_path, 1, **changes)[0], tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_target_without_the_protocol_is_pointed_out(tmp_path):
    bench, _ = loop_bench(tmp_path, 1, measurement={"protocol": "k-move", "target_deg": 0.1})
    assert 'Only protocol = "adaptive" uses measurement.target_deg.' in json_of("plan", bench)["warnings"]


@pytest.mark.heavy
def test_the_narrow_peak_of_many_difference_beams_is_not_lost_between_grid_points():
    """Three stops alias a source in u. The one step between the first two tells the lobes apart."""
    rng = np.random.default_rng(0)
    positions = np.array([(x, y / 2, 0) for x in (0, 0.3, 3.3, 6.6) for y in range(8)])
    for u, v in rng.uniform(-0.6, 0.6, (30, 2)):
        wave = np.exp(2j * np.pi * positions[:, :2] @ [u, v])
        combiner = np.zeros((24, 4, 8), complex)
        combiner[np.arange(6), np.arange(6) % 3] = np.exp(2j * np.pi * rng.random((6, 8)))
        combiner[6, 3] = wave[:8].conj()
        combiner[7:, 3] = wave[:8].conj() * np.repeat([1, -1], 4)
        combiner = combiner.reshape(24, -1)
        observations = fahad_hil.Observations(
            positions_m=positions,
            frequency_hz=299_792_458,
            combiner=combiner,
            snapshots=combiner @ wave + 0.05 * gaussian(rng, 24),
            noise_power=0.05**2,
            adaptive=True,
        )
        (source,) = fahad_hil.estimate(observations).sources
        assert (source.u, source.v) == pytest.approx((u, v), abs=0.01)


@pytest.mark.parametrize("seed", [14, 18, 27])  # a greedy search alone takes a wrong lobe in each
def test_sources_that_share_v_are_followed_to_the_right_lobes(seed):
    rng = np.random.default_rng(seed)
    uv = np.column_stack(
        [np.linspace(-0.6, 0.5, 3) + rng.uniform(-0.1, 0.1, 3), np.full(3, rng.uniform(-0.5, 0.5))]
    )
    amplitudes = 10 ** (23 / 20) * np.exp(2j * np.pi * rng.random(3))
    keys = {"protocol": "adaptive", "sources": None, "tones_hz": None, "max_captures": 44}
    bench = make_bench(seed=seed, measurement=keys)

    def field(antennas_m):
        return amplitudes * np.exp(
            2e3j * np.pi / bench.wavelength_mm * antennas_m @ scenes.unit_vectors(uv).T
        )

    rehearsal = Rehearsal(bench, NetworkGains.nominal(bench), field, gaussian(rng, 5000, 3))
    plan, _ = rehearsal.run()
    found = sorted((each.u, each.v) for each in fahad_hil.estimate(rehearsal.observations(plan)).sources)
    assert len(plan.stops_mm) <= 8 and np.array(found) == pytest.approx(uv, abs=0.01)


def test_two_equal_transmitters_over_few_stops_are_not_taken_for_unequal_elements(tmp_path):
    bench, truth = loop_bench(tmp_path, 3007, (0, 0, -15), measurement={"max_captures": 44})
    result = fahad_hil.run(bench, tmp_path / "run", report=False).result
    assert result.trusted and worst_error_deg(result, truth) < 1
