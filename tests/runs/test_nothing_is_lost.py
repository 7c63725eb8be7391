"""Whatever happens to a run folder, no command destroys a capture, a result or a user's file."""

import json
import random
import shutil
from contextlib import suppress

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.mock_devices import devices
from fahad_hil.workflows.emulate import emulate
from support.benches import write_bench
from support.cli import in_process, json_of
from support.damage import damaged

SAMPLES, JOURNAL, METADATA = "recording.sigmf-data", "journal.jsonl", "recording.sigmf-meta"
CAPTURES, CAPTURE_BYTES = 18, 8 * 256
SMALL = {"receiver": {"samples": 256}, "measurement": {"stops": 6}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    place = tmp_path_factory.mktemp("finished")
    folder = fahad_hil.run(write_bench(place, **SMALL), place / "run", report=False).run_dir
    (folder / "report.html").write_text("the earlier report")
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.fixture(autouse=True)
def fresh_noise(finished, monkeypatch):
    """A mock repeats its captures exactly, which would hide an overwritten one."""
    capture = devices.MockReceiver.capture
    monkeypatch.setattr(devices.MockReceiver, "capture", lambda self, step: capture(self, step + 1000))


def fail(monkeypatch, device, method, after=0):
    working, calls = getattr(device, method), iter(range(10**6))

    def failing(*arguments):
        if next(calls) >= after:
            raise DeviceError("Unplugged.")
        return working(*arguments)

    monkeypatch.setattr(device, method, failing)


def files_in(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def rewritten(folder, form):
    def as_jq(text):  # it writes 1.0 as 1
        return int(float(text)) if float(text).is_integer() and not text.startswith("-0") else float(text)

    entries = [json.loads(line, parse_float=as_jq) for line in (folder / JOURNAL).read_text().splitlines()]
    (folder / JOURNAL).write_bytes(form(entries))


def lines(entries, end="\n", **options):
    return "".join(json.dumps(entry, **options) + end for entry in entries)


FORMS = {
    "compact": lambda entries: lines(entries, separators=(",", ":")).encode(),
    "indented": lambda entries: lines(entries, indent=2).encode(),
    "one array": lambda entries: json.dumps(entries, indent=2).encode(),
    "blank lines": lambda entries: lines(entries, end="\r\n\r\n").encode(),
    "no last line break": lambda entries: lines(entries).rstrip().encode(),
    "byte-order mark": lambda entries: lines(entries).encode("utf-8-sig"),
    "UTF-16": lambda entries: lines(entries, end="\r\n").encode("utf-16"),
    "sorted keys": lambda entries: lines({key: e[key] for key in sorted(e)} for e in entries).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_reformatted_journal_is_read_and_can_be_added_to(folder, finished, form):
    rewritten(folder, FORMS[form])
    before = files_in(folder)
    assert json_of("estimate", folder) == json_of("estimate", finished)
    assert "Nothing was left to do" in in_process("resume", folder).stdout
    assert files_in(folder) == before

    (folder / SAMPLES).write_bytes(before[SAMPLES][:-CAPTURE_BYTES])
    result = fahad_hil.resume(folder, report=False).result
    assert (result.captures, result.warnings) == (CAPTURES, [])


def test_a_line_whose_values_changed_is_counted_and_not_believed(folder):
    def with_two_moved(entries):
        for entry in entries:
            if entry.get("step") in (3, 7):
                entry["position_mm"][0] += 1
        return FORMS["compact"](entries)

    rewritten(folder, with_two_moved)
    answer = json_of("estimate", folder)
    assert answer["captures"] == CAPTURES - 2
    assert "Lines of the journal that cannot be read: 2." in answer["warnings"]


@pytest.mark.parametrize("when", ["resume", "end"])
def test_a_repeat_check_that_cannot_be_read_ends_trust(folder, when):
    if when == "resume":
        (folder / SAMPLES).write_bytes((folder / SAMPLES).read_bytes()[:-CAPTURE_BYTES])
        assert fahad_hil.resume(folder, report=False).result.trusted
    (folder / JOURNAL).write_text((folder / JOURNAL).read_text().replace(f'"when": "{when}"', '"when": "?"'))
    answer = json_of("estimate", folder)
    assert not answer["trusted"] and "A repeat check is missing" in answer["warnings"][0]


@pytest.mark.parametrize("kept_share", [0, 0.5])
def test_a_failed_resume_leaves_a_folder_with_a_short_journal_as_it_was(folder, monkeypatch, kept_share):
    before = files_in(folder)
    (folder / JOURNAL).write_bytes(before[JOURNAL][: int(kept_share * len(before[JOURNAL]))])
    assert "that the journal does not account for" in " ".join(in_process("estimate", folder).output.split())
    fail(monkeypatch, devices.MockReceiver, "open")
    assert in_process("resume", folder).exit_code == 3
    with pytest.raises(InputError, match="already holds a run"):
        fahad_hil.run(write_bench(folder.parent, **SMALL), folder)
    after = files_in(folder)
    assert [name for name in before if after[name] != before[name]] == [JOURNAL]


def test_samples_without_a_line_are_set_aside_with_their_list(folder):
    before = files_in(folder)
    (folder / JOURNAL).write_bytes(b"")
    assert fahad_hil.resume(folder, report=False).result.trusted
    after = files_in(folder)
    assert b"".join(after[f"set-aside/step-{step}.cf32"] for step in range(CAPTURES)) == before[SAMPLES]
    assert after[f"set-aside/{METADATA}"] == before[METADATA] and after[SAMPLES] != before[SAMPLES]


@pytest.mark.heavy
def test_a_result_is_replaced_once_there_is_a_newer_one(folder, monkeypatch):
    before = files_in(folder)
    (folder / SAMPLES).write_bytes(before[SAMPLES][: -6 * CAPTURE_BYTES])
    with monkeypatch.context() as patch, pytest.raises(DeviceError):
        fail(patch, devices.MockReceiver, "capture", after=6)
        fahad_hil.resume(folder)
    fahad_hil.resume(folder, estimate=False)
    assert all(files_in(folder)[name] == before[name] for name in ("result.json", "report.html"))

    result = fahad_hil.resume(folder).result
    after = files_in(folder)
    assert (
        json.loads(after["result.json"])
        == result.model_dump(mode="json")
        != json.loads(before["result.json"])
    )
    assert after["report.html"].startswith(b"<!")


@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(8))
def test_any_damage_and_any_command_with_any_fault_keep_every_capture(finished, tmp_path, monkeypatch, seed):
    monkeypatch.setattr("fahad_hil.report.pages.page.Page.write", lambda page, path: None)
    monkeypatch.setattr(
        "fahad_hil.workflows.measure.save_measurement_report", lambda *arguments: None
    )  # slow to draw
    original, bench = files_in(finished), write_bench(tmp_path, **SMALL)
    captures = [bytes(row) for row in np.frombuffer(original[SAMPLES], np.uint8).reshape(CAPTURES, -1)]
    faults = [
        (devices.MockStage, "home"),
        (devices.MockStage, "move_to"),
        (devices.MockNetwork, "set_state"),
        (devices.MockReceiver, "open"),
        (devices.MockReceiver, "capture"),
    ]
    for trial in range(25):
        rng = random.Random(f"{seed} {trial}")
        folder = shutil.copytree(finished, tmp_path / str(trial))
        for name in {rng.choice([JOURNAL, SAMPLES, "run.json"]), rng.choice(sorted(original))}:
            content = damaged(original[name], rng)
            (folder / name).unlink()
            if content is not None:
                (folder / name).write_bytes(content)
        held = files_in(folder).get(SAMPLES, b"")
        intact = [
            capture
            for step, capture in enumerate(captures)
            if held[step * CAPTURE_BYTES :].startswith(capture)
        ]
        had_result = (folder / "result.json").exists()

        for _ in range(3):
            target = folder / rng.choice([SAMPLES, JOURNAL, "plan.npz"])
            command = rng.choice(
                [
                    *[("resume", folder)] * 4,
                    ("resume", folder, "--bench", bench),
                    ("run", bench, "--out", folder),
                    ("estimate", folder),
                    ("export", folder, "--out", target),
                    ("report", folder, "--out", target),
                    ("calibrate", bench, "--quick", "--out", folder / SAMPLES),
                    ("init", "--out", folder / "bench.toml"),
                ]
            )
            with monkeypatch.context() as patch:
                fail(patch, *rng.choice(faults), after=rng.choice([0, 0, 3, 7, 100]))
                outcome = in_process(*command)
            assert outcome.exit_code in (0, 2, 3), (trial, command, outcome.output)
            everything = files_in(folder).values()
            assert all(any(capture in content for content in everything) for capture in intact), (
                trial,
                command,
            )
            assert (folder / "result.json").exists() or not had_result


def test_a_strangers_folder_with_a_lock_file_is_not_filled(tmp_path):
    bench = write_bench(tmp_path)
    (tmp_path / ".lock").touch()
    (tmp_path / "notes.txt").write_text("mine")
    before = files_in(tmp_path)
    with pytest.raises(InputError, match="is not empty"):
        fahad_hil.run(bench, tmp_path)
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("name", ["mine.npz", "mine.mat"])
def test_export_keeps_a_file_that_it_did_not_write(finished, tmp_path, name):
    (tmp_path / name).write_bytes(b"a week of measurements")
    for _ in range(2):
        json_of("export", finished, "--out", tmp_path / name)
    assert {key: value for key, value in files_in(tmp_path).items() if key != name} == {
        f"{name}.bak": b"a week of measurements"
    }


def test_every_earlier_table_is_kept(tmp_path):
    bench, table = write_bench(tmp_path, **SMALL), tmp_path / "table.json"
    written = []
    for seed in range(3):
        with suppress(FileNotFoundError):
            written.append(table.read_bytes())
        fahad_hil.calibrate(bench, table, quick=True, seed=seed, report=False)
    assert [(tmp_path / name).read_bytes() for name in ("table.json.bak.2", "table.json.bak")] == written


def test_a_result_owes_nothing_to_the_scene_or_the_truth(folder, finished):
    text = (folder / "bench.toml").read_text()
    (folder / "bench.toml").write_text(
        text[: min(text.find(mark) % len(text) for mark in ("[scene", "[[scene"))]
    )
    manifest = json.loads((folder / "run.json").read_text())
    assert manifest.pop("truth_deg")
    (folder / "run.json").write_text(json.dumps(manifest))
    assert b"theta_deg" not in b"".join(
        files_in(folder)[name] for name in ("bench.toml", "run.json", JOURNAL)
    )
    (folder / "result.json").unlink()
    assert json_of("estimate", folder) == json_of("estimate", finished)


def test_emulate_keeps_a_file_that_it_did_not_write(folder, tmp_path):
    bench, notes = write_bench(tmp_path, **SMALL), tmp_path / "notes.txt"
    notes.write_text("mine")
    with emulate(bench, notes, receiver="vna"):
        assert (tmp_path / "notes.txt.bak").read_text() == "mine"
    with pytest.raises(InputError, match="part of a run"), emulate(bench, folder / SAMPLES, receiver="vna"):
        pass
