"""Damage to the folders of flights, turntables and campaigns loses nothing more, and gives no wrong trusted result."""

import os
import random
import shutil
from contextlib import suppress
from functools import cache

import numpy as np
import pytest

import fahad_hil
from fahad_hil import InputError
from fahad_hil.mock_devices.devices import MockReceiver
from fahad_hil.plans.plan import capture_bytes
from fahad_hil.recording.reader import Recording
from fahad_hil.watch.follower import Follower
from fahad_hil.workflows.load import observations_of
from support.cli import in_process
from support.damage import damaged
from support.experiments import contents
from support.features import Mix, is_wrong, runs_in, stop_at

KINDS = [
    ("fly", "sweep"),
    ("fly", "angles"),
    ("arm", "fly"),
    ("two axes", "campaign"),
    ("fly", "campaign", "table"),
    ("states", "saved table"),
    ("two axes", "s-parameters"),
]
CALIBRATIONS = [("fly", "table"), ("angles", "table")]
SEEDS = int(os.environ.get("FAHAD_HIL_DAMAGE_SEEDS", "6"))  # for each kind


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The mix, an interrupted folder and the same one finished."""

    @cache
    def record(kind):
        place = tmp_path_factory.mktemp("recorded")
        mix = Mix.written(place, kind)
        mix.calibrate_if_wanted()
        with suppress(KeyboardInterrupt):
            fahad_hil.run(mix.bench, place / "half", **mix.options, report=False, progress=stop_at(0.4))
        whole = shutil.copytree(place / "half", place / "whole")
        fahad_hil.resume(whole, report=False)
        for run in runs_in(whole):
            mix.result_of(run)
        return mix, place / "half", whole

    return record


def damage_a_file(folder, rng):
    """No bench file gets another digit, since nothing could tell that from a user's correction."""
    files = sorted(path for path in contents(folder) if path.name != ".lock")
    path = folder / rng.choice(rng.choice([files, [path for path in files if path.name == "journal.jsonl"]]))
    content = damaged(path.read_bytes(), rng, digits_too=path.name != "bench.toml")
    path.unlink()
    if content is not None:
        path.write_bytes(content)
    return path


def captures_in(folder):
    captures = []
    for run in runs_in(folder):
        data, size = (run / "recording.sigmf-data").read_bytes(), capture_bytes(Recording.open(run).bench)
        captures += [data[start : start + size] for start in range(0, len(data), size)]
    return captures


def still_held(captures, folder):
    everything = b"".join(contents(folder).values())
    return [capture for capture in captures if capture in everything]


def assert_no_wrong_result(folder):
    for run in runs_in(folder):
        with suppress(InputError):
            assert not is_wrong(fahad_hil.estimate(run))


def try_damage(recorded, kind, seed, place):
    rng, (mix, *originals) = random.Random(f"{kind} {seed}"), recorded(kind)
    original = rng.choice(originals)
    folder = shutil.copytree(original, place / "run")
    print("Damaged:", damage_a_file(folder, rng))
    captures, run = still_held(captures_in(original), folder), rng.choice(runs_in(folder))
    assert_no_wrong_result(folder)
    Follower(folder, observations_of).read()
    others = [
        ("run", mix.bench, "--out", folder, *mix.flags),
        ("resume", folder, "--bench", mix.bench, "--no-estimate"),
        ("estimate", run, "--save"),
        ("export", run, "--out", place / "run.npz"),
        ("compare", folder),
    ]
    for command in (rng.choice(others), ("resume", folder, "--no-estimate")):
        outcome = in_process(*command)
        assert outcome.exit_code in (0, 2, 3), (command, outcome.output, outcome.exception)
        assert still_held(captures, folder) == captures, command
    assert_no_wrong_result(folder)


@pytest.mark.parametrize("seed", range(2))
def test_a_sample_of_the_damage(recorded, tmp_path, seed):
    try_damage(recorded, ("fly", "campaign"), seed, tmp_path)


@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("kind", KINDS, ids="+".join)
def test_any_damage_to_a_run(recorded, tmp_path, kind, seed):
    try_damage(recorded, kind, seed, tmp_path)


@pytest.mark.heavy
@pytest.mark.parametrize("kind", CALIBRATIONS, ids="+".join)
def test_any_damage_to_a_calibration(tmp_path, kind):
    mix = Mix.written(tmp_path, kind)
    original = fahad_hil.calibrate(mix.bench, mix.table, report=False).run_dir
    for seed in range(SEEDS // 2):
        folder = shutil.copytree(original, tmp_path / f"{seed}.json.run")
        print("Damaged:", damage_a_file(folder, random.Random(f"{kind} {seed}")))
        captures = still_held(captures_in(original), folder)
        outcome = in_process("resume", folder, "--no-estimate")
        assert outcome.exit_code in (0, 2, 3), (outcome.output, outcome.exception)
        assert still_held(captures, folder) == captures
        if outcome.exit_code == 0:
            run = fahad_hil.run(
                mix.bench, tmp_path / str(seed), calibration=folder.with_suffix(""), report=False
            )
            assert not is_wrong(run.result)


def cut_before(path, key):
    text = path.read_text()
    path.write_text(text[: text.index(key)])


def test_a_bench_file_that_is_cut_short_mirrors_no_direction(tmp_path):
    mix = Mix.written(tmp_path, (), {"receiver.inverted_spectrum": True})
    run = fahad_hil.run(mix.bench, tmp_path / "run", estimate=False).run_dir
    cut_before(run / "bench.toml", "inverted_spectrum")
    with pytest.raises(InputError, match="is cut short"):
        fahad_hil.estimate(run)


def test_a_condition_that_is_cut_short_is_not_measured_with_defaults(recorded, tmp_path):
    folder = shutil.copytree(recorded(("fly", "campaign"))[1], tmp_path / "run")
    cut_before(folder / "conditions" / "2" / "bench.toml", "[measurement]")
    with pytest.raises(InputError, match="is cut short"):
        fahad_hil.resume(folder)
    assert not (folder / "run-02").exists()


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["journal.jsonl", "recording.sigmf-data"])
def test_a_fragment_of_a_scan_is_not_trusted_until_it_is_resumed(tmp_path, name):
    run = fahad_hil.run(Mix.written(tmp_path, ("arm",)).bench, tmp_path / "run", estimate=False).run_dir
    data = (run / name).read_bytes()
    lost = 2 * len(data) // 3
    (run / name).write_bytes(bytes(lost) + data[lost:])
    result = fahad_hil.estimate(run)
    assert not result.trusted and "fragment" in [finding.code for finding in result.findings]
    assert fahad_hil.resume(run, report=False).result.trusted


def test_a_lost_page_of_the_journal_hides_no_phase_step(tmp_path, monkeypatch):
    run, capture = tmp_path / "run", MockReceiver.capture
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(Mix.written(tmp_path, ("fly",)).bench, run, progress=stop_at(0.5))
    start = (run / "journal.jsonl").stat().st_size
    monkeypatch.setattr(MockReceiver, "capture", lambda *given: capture(*given) * np.complex64(np.exp(0.2j)))
    assert fahad_hil.resume(run, report=False).result.trusted
    data = (run / "journal.jsonl").read_bytes()
    end = data.index(b'"when": "resume"')
    (run / "journal.jsonl").write_bytes(data[:start] + bytes(end - start) + data[end:])
    result = fahad_hil.estimate(run)
    assert not result.trusted and "A repeat check is missing" in " ".join(result.warnings)
