"""Runs whose planner adds batches while they go on."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.recording.reader import Recording
from fahad_hil.sequencer.planner import PlannerError
from fahad_hil.workflows.record import PLANNERS, finish_recording
from support.benches import make_bench, worst_error_deg
from support.planners import batch_at, record_toy, toy_planner
from support.rigs import raising, record_watched

SAMPLES, JOURNAL = "recording.sigmf-data", "journal.jsonl"
ENOUGH, BUDGET, CAPTURE_BYTES = 18, 40, 8 * 256
BENCH = make_bench(receiver={"samples": 256}, network={"phase_bits": 3}, source={"driver": "mock"})


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    monkeypatch.setitem(PLANNERS, "toy", toy_planner(ENOUGH))


@pytest.fixture
def folder(tmp_path):
    return record_toy(BENCH, tmp_path / "run", BUDGET).folder


def entries(folder):
    return [json.loads(line) for line in (folder / JOURNAL).read_text().splitlines()]


def same_plan(one, other):
    return all(
        np.array_equal(getattr(one, key), getattr(other, key)) for key in ("stops_mm", "stop_of", "states")
    )


def test_a_run_that_ends_below_its_budget_is_whole(tmp_path):
    calls, shown = [], []
    record_toy(BENCH, tmp_path, BUDGET, calls=calls, progress=lambda *counts: shown.append(counts))
    recording = Recording.open(tmp_path)
    plan = recording.plan()
    assert (recording.finished, recording.finish_reason, plan.captures) == (True, "target", ENOUGH)
    assert plan.stops_mm.tolist() == [[20, 0], [40, 0], [60, 0]]
    assert plan.stop_of.tolist() == recording.journal.stop.tolist() == [0] * 6 + [1] * 6 + [2] * 6
    assert (
        plan.states.tolist() == [list(call[1]) for call in calls if call[0] == "network.set_state"][:ENOUGH]
    )
    assert sum(entry.get("event") == "move" for entry in entries(tmp_path)) == 3 + 1  # and back, to repeat
    assert shown == [(done, BUDGET) for done in range(1, ENOUGH + 1)] + [(ENOUGH, ENOUGH)]
    labels = [call[1] for call in calls if call[0] == "receiver.capture"]
    assert labels == [*range(ENOUGH), *range(BUDGET, BUDGET + 4)]

    described = sigmf.fromfile(str(tmp_path / "recording.sigmf-meta"))
    described.validate()
    assert len(described.get_captures()) == ENOUGH
    run = fahad_hil.resume(tmp_path)
    assert run.captures == run.result.captures == ENOUGH and worst_error_deg(run.result) < 2
    assert run.duration_s == plan.duration_s(BENCH)
    assert not any("unfinished" in warning for warning in run.result.warnings)
    page = (tmp_path / "report.html").read_text()
    assert "The target is reached" in page and f"{BUDGET} captures" not in page


@pytest.mark.parametrize(("budget", "reason"), [(3, "budget"), (10, "budget"), (ENOUGH, "target")])
def test_no_run_goes_over_its_budget(tmp_path, budget, reason):
    record_toy(BENCH, tmp_path, budget)
    assert Recording.open(tmp_path).finish_reason == reason
    assert (tmp_path / SAMPLES).stat().st_size == budget * CAPTURE_BYTES


def test_a_fixed_plan_is_one_batch(tmp_path):
    recording = record_watched(make_bench(measurement={"stops": 3}), tmp_path)
    assert (recording.finish_reason, recording.manifest.budget) == ("plan", 9)


@pytest.mark.parametrize(("budget", "message"), [(2, "over the budget"), (10**7, "the limit is")])
def test_an_impossible_budget_is_refused_before_a_folder_is_made(tmp_path, budget, message):
    with pytest.raises(InputError, match=message):
        record_toy(BENCH, tmp_path / "run", budget)
    assert not (tmp_path / "run").exists()


def test_a_batch_is_synced_before_anything_moves(tmp_path, monkeypatch):
    synced, fsync = [b""], os.fsync

    def noting(descriptor):
        fsync(descriptor)
        if (tmp_path / JOURNAL).exists() and os.path.samestat(
            os.fstat(descriptor), (tmp_path / JOURNAL).stat()
        ):
            synced.append((tmp_path / JOURNAL).read_bytes())

    def setting(count, call):
        batches_on_disk.append(synced[-1].count(b'"batch"'))
        return call()

    batches_on_disk = []
    monkeypatch.setattr(os, "fsync", noting)
    record_toy(BENCH, tmp_path, BUDGET, {"network.set_state": setting})
    assert batches_on_disk[:ENOUGH] == [step // 3 for step in range(ENOUGH)]
    events = [entry.get("event") for entry in entries(tmp_path)]
    assert [events[at - 1] for at, event in enumerate(events) if event == "move"][1:3] == ["batch"] * 2


@pytest.mark.heavy
def test_a_kill_after_or_within_any_line_resumes_to_the_same_run(folder, tmp_path):
    whole, lines = Recording.open(folder), (folder / JOURNAL).read_bytes().splitlines(keepends=True)
    samples = (folder / SAMPLES).read_bytes()
    for count, line in enumerate(lines):
        killed = shutil.copytree(folder, tmp_path / str(count))
        (killed / JOURNAL).write_bytes(b"".join(lines[:count]) + line[: 40 * (count % 2)])
        captures = sum(line.startswith(b'{"step"') for line in lines[: count + 1])
        (killed / SAMPLES).write_bytes(samples[: captures * CAPTURE_BYTES])
        before = Recording.open(killed)
        assert not before.finished and not before.journal.unreadable_lines
        finish_recording(killed)
        after = Recording.open(killed)
        assert after.finish_reason == "target" and same_plan(after.plan(), whole.plan())
        assert (killed / SAMPLES).read_bytes() == samples


def test_resume_finishes_the_journalled_batch_before_it_asks_the_planner(folder, tmp_path, monkeypatch):
    with pytest.raises(DeviceError) as stopped:
        record_toy(
            BENCH, tmp_path / "cut", BUDGET, {"receiver.capture": raising(DeviceError("Off."), on={8})}
        )
    assert "7 of at most 40 captures are kept" in stopped.value.__notes__[0]
    assert "7 of at most 40 captures" in fahad_hil.load(tmp_path / "cut").caveats[0].message
    monkeypatch.delitem(PLANNERS, "toy")
    with pytest.raises(InputError, match='cannot add to a "toy" plan'):
        finish_recording(tmp_path / "cut")
    monkeypatch.setitem(PLANNERS, "toy", lambda recording: "target")
    resumed = finish_recording(tmp_path / "cut")
    assert np.array_equal(resumed.journal.states, Recording.open(folder).plan().states[:9])


def test_a_damaged_capture_of_a_finished_run_is_taken_again_with_no_planner(folder, monkeypatch):
    samples = (folder / SAMPLES).read_bytes()
    (folder / SAMPLES).write_bytes(samples[: -5 * CAPTURE_BYTES])
    monkeypatch.delitem(PLANNERS, "toy")
    assert finish_recording(folder).finish_reason == "target"
    assert (folder / SAMPLES).read_bytes() == samples


GOOD = batch_at(40.0, 1)
BAD_ANSWERS = {
    "ZeroDivisionError": lambda: 1 / 0,
    "neither a plan nor a reason": lambda: None,
    "the travel is 0 to 600": lambda: batch_at(600.1, 1),
    "finite": lambda: batch_at(np.nan, 1),
    "no such axis": lambda: replace(GOOD, stops_mm=np.array([[40.0, 5.0]])),
    "8 states": lambda: batch_at(40.0, 1, elements=7),
    "no captures": lambda: replace(GOOD, states=GOOD.states[:0]),
    "does not have": lambda: replace(GOOD, states=GOOD.states + 8),
    "does not list": lambda: replace(GOOD, stop_of=GOOD.stop_of - 1),
}


@pytest.mark.parametrize("message", BAD_ANSWERS)
def test_a_planner_that_fails_moves_nothing_and_loses_nothing(tmp_path, monkeypatch, message):
    calls = []
    with monkeypatch.context() as patch, pytest.raises(PlannerError, match=message) as stopped:
        patch.setitem(PLANNERS, "toy", lambda recording: BAD_ANSWERS[message]())
        record_toy(BENCH, tmp_path, BUDGET, calls=calls)
    names = [call[0] for call in calls]
    afterwards = set(names[len(names) - names[::-1].index("receiver.capture") :])
    assert {
        "source.rf_off",
        "stage.stop",
        "receiver.close",
    } <= afterwards and "stage.move_to" not in afterwards
    assert "fahad-hil resume" in stopped.value.__notes__[0]
    assert len(Recording.open(tmp_path).intact_steps()) == 3
    assert finish_recording(tmp_path).finish_reason == "target"


@pytest.mark.parametrize("first_step", [6, 9, 15])
@pytest.mark.parametrize("captures_lost", [0, 1, 3])
def test_a_damaged_batch_line_destroys_no_samples(folder, monkeypatch, first_step, captures_lost):
    whole, samples = Recording.open(folder).plan(), (folder / SAMPLES).read_bytes()
    text = (folder / JOURNAL).read_text().replace(f'"batch", "step": {first_step},', '"batch", "step": 1,')
    for step in range(first_step, first_step + captures_lost):
        text = text.replace(f'{{"step": {step},', "{")
    (folder / JOURNAL).write_text(text)
    assert fahad_hil.load(folder).captures == ENOUGH - captures_lost
    assert Recording.open(folder).finished == (captures_lost == 0)
    if not captures_lost:
        assert same_plan(Recording.open(folder).plan(), whole)

    capture = fahad_hil.mock_devices.devices.MockReceiver.capture  # fresh noise shows what is overwritten
    monkeypatch.setattr(
        "fahad_hil.mock_devices.devices.MockReceiver.capture", lambda self, step: capture(self, step + 1000)
    )
    run = fahad_hil.resume(folder, report=False)
    assert run.captures == ENOUGH and worst_error_deg(run.result) < 2
    kept = b"".join(path.read_bytes() for path in (folder / SAMPLES, *folder.glob("set-aside/step-*")))
    assert all(samples[at : at + CAPTURE_BYTES] in kept for at in range(0, len(samples), CAPTURE_BYTES))


def test_long_batches_are_read_from_a_reformatted_journal(tmp_path, monkeypatch):
    answers = iter([batch_at(40.0, 1, captures=700), "target"])
    monkeypatch.setitem(PLANNERS, "toy", lambda recording: next(answers))
    whole = record_toy(BENCH, tmp_path, 1000).plan()
    in_key_order = [dict(sorted(entry.items())) for entry in entries(tmp_path)]
    text = json.dumps(in_key_order, indent=4).replace(".0,", ",").replace(".0\n", "\n")
    (tmp_path / JOURNAL).write_text(text, encoding="utf-16")
    recording = Recording.open(tmp_path)
    assert (recording.journal.unreadable_lines, recording.finish_reason) == (0, "target")
    assert len(recording.journal.batched) == 700 and same_plan(recording.plan(), whole)
    assert len(recording.repeats(recording.journal.named("witness")[0])) == 3


WRITER = """
import sys
from pathlib import Path
from fahad_hil.workflows.record import PLANNERS
from support.benches import make_bench
from support.planners import batch_at, record_toy

folder = Path(sys.argv[1])
PLANNERS["toy"] = lambda run: "target" if (folder / "seen").exists() else batch_at(20.0, run.journal.planned, 8, 9)
record_toy(make_bench(receiver={"samples": 256}), folder, 100_000)
"""


@pytest.mark.heavy
def test_a_reader_in_another_process_always_sees_a_consistent_run(tmp_path):
    folder, counts = tmp_path / "run", set()
    process = subprocess.Popen([sys.executable, "-c", WRITER, folder], cwd=Path(__file__).parents[1])
    try:
        while len(counts) < 8:
            assert process.poll() is None
            if not folder.exists():
                continue
            recording = Recording.open(folder)
            journal, steps = recording.journal, recording.intact_steps()
            assert steps.tolist() == list(range(journal.taken.sum()))
            assert np.array_equal(recording.plan().states[steps], journal.states[steps])
            assert not journal.unreadable_lines and recording.unaccounted_captures <= 1
            counts.add(len(steps))
        (folder / "seen").touch()
        assert process.wait(timeout=60) == 0
    finally:
        process.kill()
    assert Recording.open(folder).finish_reason == "target"
