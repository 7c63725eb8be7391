"""`plan --target-deg`, and what a plan that leaves the travel says would fit."""

import itertools
import math
import re
import tomllib

import numpy as np
import pytest

import fahad_hil
from fahad_hil import InputError
from support.benches import tables, write_bench
from support.cli import in_process, json_of

TWO_AXES = {"travel_mm": {"x": [0, 150], "y": [0, 120]}}
ONE_ANTENNA = {"array": None, "network": None}
SWEEP = {"start_hz": 5.6e9, "stop_hz": 6e9, "points": 51}


def one_source(measurement=None, **sections):
    measurement = {"sources": 1, "tones_hz": [120e3], **(measurement or {})}
    return {"measurement": measurement, "scene": None, **sections}


def bench_of(measurement=None, **sections):
    return tables(**one_source(measurement, **sections))


def pasted(bench, lines):
    stated = tomllib.loads(lines)
    return bench | stated | {"measurement": bench["measurement"] | stated.get("measurement", {})}


KINDS = {
    "a line": (bench_of(), {}),
    "another protocol and seed": (bench_of(), {"protocol": "k-move", "seed": 11}),
    "too many stops as it stands": (bench_of({"stops": 500}), {}),
    "no stage": (bench_of({"stops": None}, stage=None), {}),
    "a raster": (bench_of({"stops": 9, "raster": [3, 3]}, stage=TWO_AXES), {}),
    "one antenna": (bench_of({"stops": None, "protocol": None}, stage=TWO_AXES, **ONE_ANTENNA), {}),
    "switches": (bench_of({"protocol": "switched"}, network={"phase_bits": 0}), {}),
    "powers": (bench_of({"protocol": "pairwise"}, receiver={"coherence": "power"}), {}),
    "a sweep": (bench_of({"tones_hz": None, "sweep": SWEEP}), {}),
    "bursts": (bench_of({"tones_hz": None, "signal": "bursts"}, receiver={"coherence": "reference"}), {}),
    "a list": (bench_of({"stops": 8, "positions_mm": [0, 11, 30, 44, 65, 80, 101, 700]}), {}),
    "a field of view": (bench_of({"field_of_view": {"theta_deg": [10, 50], "phi_deg": [0, 90]}}), {}),
    "steps that make grating lobes": (bench_of({"trajectory": "equal", "step_mm": 52}), {}),
    "adaptive": (bench_of({"protocol": "adaptive"}), {}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_pasted_lines_give_the_same_plan(kind):
    bench, options = KINDS[kind]
    found = fahad_hil.plan(bench, target_deg=0.06, **options)
    assert found.reached and found.std_deg <= 0.06
    assert not re.search("Grating lobes|may be lost", " ".join(found.warnings))
    again = fahad_hil.plan(pasted(bench, found.bench_lines)).as_json()
    assert again == found.as_json() | dict.fromkeys(("target_deg", "reached", "measurement", "bench_lines"))


def test_no_plan_nearby_is_quicker():
    found = fahad_hil.plan(bench_of({"motion": "step"}), target_deg=0.012)
    stops, combiners = found.measurement["stops"], found.measurement["combiners"]
    quicker = []
    for more_stops, share in itertools.product((-2, -1, 0, 1), (0.7, 0.9, 1.2)):
        size = {"stops": stops + more_stops, "combiners": round(share * combiners)}
        other = fahad_hil.plan(bench_of(size))
        if other.duration_s < 0.98 * found.duration_s:
            quicker.append(other.std_deg)
    assert len(quicker) > 5 and min(quicker) > 0.012


@pytest.mark.parametrize(
    ("coherence", "protocol", "target_deg"), [("locked", "t-combiner", 0.1), ("power", "pairwise", 0.07)]
)
@pytest.mark.heavy
def test_mock_runs_reach_the_target(tmp_path, coherence, protocol, target_deg):
    rng, errors = np.random.default_rng(1), []
    for seed in range(8):
        scene = {
            "sources": [{"theta_deg": rng.uniform(20, 55), "phi_deg": rng.uniform(-180, 180), "snr_db": 0}]
        }
        bench = bench_of({"protocol": protocol}, receiver={"coherence": coherence}, seed=seed, scene=scene)
        lines = fahad_hil.plan(bench, target_deg=target_deg, snr_db=0).bench_lines
        run = fahad_hil.run(pasted(bench, lines), tmp_path / str(seed), report=False)
        assert run.result.trusted
        errors.append(run.score.matches[0].error_deg)
    assert 0.4 < math.sqrt(np.mean(np.square(errors))) / target_deg < 1.7


def test_the_command_prints_the_lines(tmp_path):
    path = write_bench(tmp_path, **one_source({"motion": "step"}))
    answer = json_of("plan", path, "--target-deg", 0.02)
    assert answer["reached"] and 0.015 < answer["std_deg"] <= 0.02
    assert answer["captures"] == answer["stops"] * answer["measurement"]["combiners"]
    printed = in_process("plan", path, "--target-deg", 0.02).stdout
    assert printed.endswith(answer["bench_lines"]) and "least bench time" in printed


def test_beyond_the_travel_it_gives_the_longest_scan_and_a_cure_that_works():
    bench = bench_of({"protocol": "k-move", "motion": "step"})
    best = fahad_hil.plan(bench, target_deg=0.004)
    assert not best.reached and f"The best is about ±{best.std_deg:.2g}°" in best.warnings[0]
    with pytest.raises(InputError, match="travel"):
        fahad_hil.plan(bench_of({"protocol": "k-move", "stops": best.stops + 1}))
    bench["receiver"]["samples"] = int(re.search(r"receiver.samples = (\d+)", best.warnings[0])[1])
    assert fahad_hil.plan(bench, target_deg=0.004).reached


def test_below_the_floor_it_wastes_no_time():
    best = fahad_hil.plan(bench_of(array={"coupling_db": -20}), target_deg=0.05)
    assert not best.reached and best.floor_deg > 0.05 and "coupling" in best.warnings[0]
    assert best.std_deg < best.floor_deg / 2 and best.captures < 100


def test_an_imperfect_stage_needs_a_longer_scan():
    ideal = fahad_hil.plan(bench_of(), target_deg=0.05)
    rough = fahad_hil.plan(bench_of(scene={"position_error_mm": 0.1}), target_deg=0.05)
    assert rough.stops > ideal.stops and math.hypot(rough.std_deg, rough.floor_deg) <= 0.05


@pytest.mark.parametrize(
    ("bench", "snr_db", "reason"),
    [
        (bench_of(array={"spacing_mm": 60}), 10, "grating lobes"),
        (bench_of({"protocol": "k-move"}), -35, "too weak"),
    ],
)
@pytest.mark.heavy
def test_a_small_bound_alone_does_not_reach_the_target(bench, snr_db, reason):
    found = fahad_hil.plan(bench, target_deg=5, snr_db=snr_db)
    assert found.std_deg < 5 and not found.reached and reason in found.warnings[0]


@pytest.mark.parametrize("target", ["0", "-1", "nan", "inf"])
def test_a_bad_target_is_bad_input(tmp_path, target):
    outcome = in_process("plan", write_bench(tmp_path), "--target-deg", target)
    assert outcome.exit_code == 2 and "--target-deg" in outcome.stderr


def refusal(bench):
    with pytest.raises(InputError, match="would fit") as raised:
        fahad_hil.plan(bench)
    return str(raised.value)


@pytest.mark.parametrize("seed", range(3))
def test_the_stops_that_would_fit_do_and_one_more_does_not(seed):
    def with_stops(stops):
        return bench_of({"stops": stops, "start_mm": [300]}, seed=seed)

    message = refusal(with_stops(99))
    fitting = int(re.search(r"(\d+) stops would fit", message)[1])
    assert fahad_hil.plan(with_stops(fitting)).stops == fitting
    refusal(with_stops(fitting + 1))
    assert "13 with any" in message  # 300 mm holds 12 steps of 0.45 × 51.7 mm


def test_what_would_fit_of_other_trajectories():
    raster = bench_of({"stops": None, "raster": [20, 3], "step_mm": 20}, stage=TWO_AXES)
    assert "24 stops would fit, as raster = [8, 3]" in refusal(raster)
    assert "2 stops would fit, and number 2" in refusal(
        bench_of({"stops": None, "positions_mm": [0, 700, 9]})
    )
    assert "No stop would fit" in refusal(bench_of({"start_mm": [-5]}))


def in_a_room(seed=0):
    rng = np.random.default_rng(seed)
    source = {"theta_deg": rng.uniform(10, 45), "phi_deg": rng.uniform(-180, 180), "range_m": 2.0}
    scene = {"room": {}, "seed": seed, "sources": [{**source, "tone_hz": 120e3}]}
    return bench_of({"sources": None}) | {"scene": scene}


@pytest.mark.heavy
@pytest.mark.parametrize("target_deg", [0.2, 0.5])
def test_a_plan_for_a_room_comes_near_its_target_there(tmp_path, target_deg):
    """In steps, since a flight takes further captures for free, and so does better than it must."""
    in_steps = {"target_deg": target_deg, "overrides": {"measurement.motion": "step"}}
    proposed = fahad_hil.plan(in_a_room(), **in_steps)
    assert proposed.reached and proposed.stops > fahad_hil.plan(bench_of(), **in_steps).stops
    runs = [
        fahad_hil.run(pasted(in_a_room(seed), proposed.bench_lines), tmp_path / str(seed), report=False)
        for seed in range(10)
    ]
    assert 0.15 * target_deg < np.median([run.score.matches[0].error_deg for run in runs]) < target_deg


def test_echoes_can_put_a_target_out_of_reach_and_are_shown_without_a_room_too():
    best, bare = (fahad_hil.plan(bench, target_deg=0.02) for bench in (in_a_room(), bench_of()))
    assert not best.reached and "Echoes decide it" in best.warnings[0]
    assert bare.reached and bare.echo_deg > 0.1 and "without echoes" in str(bare)


def test_a_tone_given_in_kilohertz_is_named_before_and_after_the_run(tmp_path):
    bench = bench_of({"tones_hz": [100]})
    for answer in (fahad_hil.plan(bench), fahad_hil.run(bench, tmp_path / "run", report=False).result):
        assert "The unit is Hz" in " ".join(answer.warnings)
