"""Senders that the user does not control, from the simulated bench to the result."""

import numpy as np
import pytest

import fahad_hil
from fahad_hil.bench import load_bench
from fahad_hil.mock_devices.world import World
from fahad_hil.recording.reader import Recording
from support.benches import write_bench
from support.cli import json_of
from support.transmitters import BURSTS, OFDM, SCENES, nearest, sender_bench


def run_of(folder, *scene, seed=40, **changes):
    bench, truth = sender_bench(folder, seed, *scene, **changes)
    return fahad_hil.run(bench, folder / "run", report=False), truth


def assert_finds(result, truth, within_deg=0.2):
    assert result.trusted, result.warnings
    assert len(result.sources) == len(truth)
    for direction in truth:
        source, error_deg = nearest(result, direction)
        assert error_deg < min(4 * source.std_deg, within_deg)


def warnings_during(run):
    return [event["message"] for event in Recording.open(run.run_dir).journal.named("warning")]


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.heavy
def test_every_sender_is_found_with_its_power(tmp_path, name):
    run, truth = run_of(tmp_path, *SCENES[name])
    assert_finds(run.result, truth)
    assert sorted(source.transmitter for source in run.result.sources) == list(range(1, len(truth) + 1))
    assert [source.power_db for source in run.result.sources] == pytest.approx([0] * len(truth), abs=1.5)
    assert warnings_during(run) == []


def test_a_weaker_sender_has_its_own_power_and_not_the_square(tmp_path):
    run, truth = run_of(tmp_path, [OFDM, {**OFDM, "snr_db": 4}])
    assert_finds(run.result, truth, 0.3)
    assert run.result.sources[1].power_db == pytest.approx(-6, abs=1)


@pytest.mark.parametrize("sender", [OFDM, BURSTS])
@pytest.mark.heavy
def test_a_sender_just_above_the_stated_limit_is_found(tmp_path, sender):
    limit_db = run_of(tmp_path, [sender])[0].result.weakest_sender_db
    assert -20 < limit_db < -5
    (tmp_path / "weak").mkdir()
    run, truth = run_of(tmp_path / "weak", [sender, {**sender, "snr_db": 10.5 + limit_db}])
    assert_finds(run.result, truth, 1)


def test_an_echo_belongs_to_its_sender(tmp_path):
    echo = {"echo_of": 1, "delay_s": 10e-9, "snr_db": 4}
    run, truth = run_of(tmp_path, [OFDM, echo])
    assert_finds(run.result, truth)
    assert [source.transmitter for source in run.result.sources] == [1, 1]
    assert run.result.sources[1].power_db == pytest.approx(-6, abs=1)


@pytest.mark.heavy
def test_senders_whose_power_swings_are_not_trusted_and_the_cause_is_named(tmp_path):
    result = run_of(tmp_path, [{**OFDM, "power_swing_db": 3}] * 3)[0].result
    assert not result.trusted and "power changes by" in " ".join(result.warnings)


def test_the_bursts_are_counted_and_an_export_gives_the_same_result(tmp_path):
    run, _ = run_of(tmp_path, [BURSTS] * 2)
    counts, sent = run.result.bursts, 2 * 72 * 0.034 * 16384 / 500
    assert counts.assigned == sum(source.bursts for source in run.result.sources)
    assert counts.assigned == pytest.approx(sent, rel=0.3) and counts.left_over < 0.15 * sent
    assert run.result.captures == 72
    for name in ("bursts.npz", "bursts.mat"):
        json_of("export", run.run_dir, "--out", tmp_path / name)
        assert fahad_hil.estimate(fahad_hil.load(tmp_path / name)) == run.result


@pytest.mark.heavy
def test_bursts_without_the_key_are_named_and_can_be_estimated_afterwards(tmp_path):
    run, truth = run_of(tmp_path, [BURSTS] * 2, measurement={"signal": None})
    assert not run.result.trusted and 'measurement.signal = "bursts"' in run.result.warnings[0]
    assert_finds(fahad_hil.Result(**json_of("estimate", run.run_dir, "--signal", "bursts")), truth)
    assert json_of("compare", run.run_dir, "--signal", "bursts")["runs"][0]["status"] == "trusted"


@pytest.mark.parametrize(
    ("duty", "snr_db", "cause"), [(0.001, 10, "Each needs bursts"), (0.03, -100, "No burst")]
)
@pytest.mark.heavy
def test_too_few_bursts_are_not_trusted(tmp_path, duty, snr_db, cause):
    result = run_of(tmp_path, [{**BURSTS, "duty": duty, "snr_db": snr_db}] * 2)[0].result
    assert not result.trusted and cause in " ".join(result.warnings)


@pytest.mark.parametrize("sender", [OFDM, BURSTS])
@pytest.mark.heavy
def test_the_repeat_check_finds_a_drift(tmp_path, sender):
    result = run_of(tmp_path, [sender] * 2, scene={"drift_deg_per_min": 30})[0].result
    assert not result.trusted and "drifted" in result.warnings[0]


@pytest.mark.parametrize("sender", [OFDM, BURSTS])
@pytest.mark.heavy
def test_a_phase_step_across_an_interruption_does_no_harm(tmp_path, monkeypatch, sender):
    def interrupt(done, planned):
        if done == 35:
            raise KeyboardInterrupt

    bench, truth = sender_bench(tmp_path, 41, [sender] * 2)
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(bench, tmp_path / "run", progress=interrupt)
    capture = World.capture
    monkeypatch.setattr(World, "capture", lambda *given: capture(*given) * np.array([[np.exp(0.7j)], [1]]))
    assert_finds(fahad_hil.resume(tmp_path / "run", report=False).result, truth)


@pytest.mark.parametrize("signal", ["continuous", "bursts"])
def test_a_modulated_signal_needs_a_reference(tmp_path, signal):
    with pytest.raises(fahad_hil.InputError, match='coherence = "reference"'):
        load_bench(write_bench(tmp_path, measurement={"signal": signal}))
