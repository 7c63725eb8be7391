"""Resuming, the witness, and the guards on run folders."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.bench.changes import with_new_connections
from fahad_hil.mock_devices.devices import MockReceiver
from fahad_hil.recording.folder import locked
from fahad_hil.recording.reader import Recording
from fahad_hil.sequencer.rig import Rig
from fahad_hil.workflows.record import finish_recording
from support.benches import DIRECTIONS, TONES_HZ, make_bench, tables, worst_error_deg, write_bench
from support.cli import in_process, in_subprocess, json_of
from support.rigs import raising, record_watched
from support.scenes import directions_of, inside_ellipses

SAMPLES = "recording.sigmf-data"


def stopped_run(folder, after=40, spoil=lambda samples: samples, **changes):
    def capture(count, take):
        if count > after:
            raise DeviceError("Unplugged.")
        return spoil(take())

    with pytest.raises(DeviceError):
        record_watched(make_bench(**changes), folder, {"receiver.capture": capture})
    return folder


def resume(folder, **options):
    return fahad_hil.resume(folder, report=False, **options).result


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return record_watched(make_bench(), tmp_path_factory.mktemp("unbroken")).folder


def test_an_unfinished_run_is_estimated_and_says_so(tmp_path):
    answer = json_of("estimate", stopped_run(tmp_path))
    assert answer["captures"] == 40
    assert "unfinished, with 40 of 72" in answer["warnings"][0]
    assert worst_error_deg(answer) < 0.2


def test_torn_tails_are_set_aside(tmp_path, unbroken):
    stopped_run(tmp_path)
    with (tmp_path / SAMPLES).open("ab") as file:
        file.write(b"\x01" * 12345)
    with (tmp_path / "journal.jsonl").open("ab") as file:
        file.write(b'{"step": 40, "stop": 13, "posi')
    assert resume(tmp_path).warnings == []
    assert (tmp_path / SAMPLES).read_bytes() == (unbroken / SAMPLES).read_bytes()
    entries = [json.loads(line) for line in (tmp_path / "journal.jsonl").read_text().splitlines()]
    assert [entry["step"] for entry in entries if "event" not in entry] == list(range(72))
    assert [entry["when"] for entry in entries if entry.get("event") == "witness"] == ["resume", "end"]
    kept = b"".join(path.read_bytes() for path in sorted((tmp_path / "set-aside").iterdir()))
    assert kept == b"\x01" * 12345 + b'{"step": 40, "stop": 13, "posi'


@pytest.mark.parametrize(("name", "offset"), [(SAMPLES, 100_000), ("journal.jsonl", 3000)])
def test_damage_is_caught_and_the_capture_taken_again(tmp_path, unbroken, name, offset):
    folder = shutil.copytree(unbroken, tmp_path / "run")
    data = bytearray((folder / name).read_bytes())
    if name != SAMPLES:
        offset = data.index(b'"position_mm": [', offset) + 16
    data[offset] ^= 1
    (folder / name).write_bytes(data)
    damaged = fahad_hil.estimate(fahad_hil.load(folder))
    assert damaged.captures == 71 and "fahad-hil resume" in damaged.warnings[0]
    assert resume(folder).warnings == []
    assert (folder / SAMPLES).read_bytes() == (unbroken / SAMPLES).read_bytes()


@pytest.mark.heavy
def test_resuming_a_finished_run_only_prints_it(tmp_path):
    first = json_of("run", write_bench(tmp_path), "--out", tmp_path / "run")
    before = contents(tmp_path / "run")
    (tmp_path / "run" / ".lock").unlink()
    assert json_of("resume", tmp_path / "run") == first
    assert not (tmp_path / "run" / ".lock").exists()  # so a read-only copy does as well
    assert contents(tmp_path / "run") == before
    printed = in_process("resume", tmp_path / "run").stdout
    assert "Nothing was left to do" in printed and "Recorded" not in printed


@pytest.mark.parametrize("coherence", ["locked", "reference"])
def test_a_common_phase_step_is_corrected(tmp_path, coherence):
    def turned(samples):
        samples[0] *= np.exp(-1j * np.radians(70))
        return samples

    result = resume(stopped_run(tmp_path, spoil=turned, receiver={"coherence": coherence}))
    assert worst_error_deg(result) < 0.1 and result.trusted
    assert float(re.search(r"phase step of (\S+)°", result.warnings[0])[1]) == pytest.approx(70, abs=1)


@pytest.mark.parametrize("after", [3, 40], ids=["on leaving zero", "later"])
def test_a_stage_that_cannot_home_must_be_where_it_was_left(tmp_path, after):
    stopped_run(
        tmp_path, after, stage={"homing": False}
    )  # a new mock stage wakes up at zero, as a reset GRBL does
    with pytest.raises(DeviceError, match="--trust-position"):
        resume(tmp_path)
    assert worst_error_deg(resume(tmp_path, trust_position=True)) < 0.1


def test_a_new_bench_file_may_change_only_the_connections(tmp_path):
    def on_port(address, **more):
        return {"driver": "grbl", "address": address, **more}

    recorded = make_bench(stage=on_port("/dev/a"))
    offered = make_bench(stage=on_port("/dev/b", timeout_s=9, approach_mm=0), scene=None)
    merged = with_new_connections(recorded, offered)
    assert (merged.stage.address, merged.stage.timeout_s, merged.scene) == ("/dev/b", 9, recorded.scene)

    folder = stopped_run(tmp_path / "run")
    before = contents(folder)
    for changes in ({"frequency_hz": 5.7e9}, {"array": {"spacing_mm": 25}}, {"receiver": {"samples": 512}}):
        outcome = in_process("resume", folder, "--bench", write_bench(tmp_path, **changes))
        assert outcome.exit_code == 2 and "changes the measurement" in outcome.stderr
    assert contents(folder) == before
    assert resume(folder, bench=write_bench(tmp_path, stage={"settle_s": 3})).trusted


@pytest.mark.parametrize(
    "edit",
    [("samples = 1024", "samples = 512"), ('"locked"', '"reference"'), ("elements = 8", "elements = 7")],
)
def test_an_edit_that_would_void_every_capture_is_refused(tmp_path, edit):
    path = stopped_run(tmp_path) / "bench.toml"
    path.write_text(path.read_text().replace(*edit))
    before = contents(tmp_path)
    with pytest.raises(InputError, match="no longer describes the recording"):
        resume(tmp_path)
    assert contents(tmp_path) == before


def test_a_folder_that_could_not_be_filled_never_appears(tmp_path):
    bench = make_bench().with_table(tmp_path / "vanished.json")
    with pytest.raises(DeviceError, match="cannot write"):
        record_watched(bench, tmp_path / "run")
    assert list(tmp_path.iterdir()) == []


def test_an_existing_run_or_a_strangers_folder_is_never_overwritten(tmp_path):
    bench = write_bench(tmp_path)
    for folder, why in ((stopped_run(tmp_path / "run"), "already holds a run"), (tmp_path, "is not empty")):
        before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        with pytest.raises(InputError, match=why):
            fahad_hil.run(bench, folder)
        assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_a_run_that_never_connected_can_be_started_again(tmp_path):
    with pytest.raises(DeviceError):
        record_watched(make_bench(), tmp_path, {"receiver.open": raising(DeviceError("Wrong port."), on={1})})
    assert record_watched(make_bench(seed=8), tmp_path).finished


@pytest.mark.heavy
def test_two_processes_cannot_share_a_folder(tmp_path):
    with locked(stopped_run(tmp_path)):
        outcome = in_subprocess("resume", tmp_path)
    assert outcome.returncode == 2 and "another fahad-hil process" in outcome.stderr


@pytest.mark.heavy
def test_two_processes_cannot_share_a_device(tmp_path):
    port = tmp_path / "port"
    bench = write_bench(
        tmp_path, stage={"driver": "grbl", "address": str(port), "travel_mm": {"x": [-600, -1]}}
    )
    with Rig(network=None, receiver=None, addresses=(f"ASRL{port}::INSTR",)).claimed():
        outcome = in_subprocess("run", bench, "--out", tmp_path / "run")
    assert outcome.returncode == 3 and "in use by another" in outcome.stderr
    assert not (tmp_path / "run").exists()


def test_too_little_disk_is_refused_before_starting(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(10**9, 10**9, 10**6))
    with pytest.raises(InputError, match="1 MB free"):
        fahad_hil.run(write_bench(tmp_path), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.heavy
def test_a_disk_that_fills_up_loses_nothing(tmp_path, unbroken):
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000));"
        "from fahad_hil.cli import main; main()"
    )
    command = [sys.executable, "-c", limited, "run", write_bench(tmp_path), "--out", tmp_path / "run"]
    outcome = subprocess.run(command, capture_output=True, text=True, check=False, cwd=tmp_path)
    assert outcome.returncode == 3 and "disk" in outcome.stderr and "fahad-hil resume" in outcome.stderr
    assert len(Recording.open(tmp_path / "run").intact_steps()) == 300_000 // 8192
    resume(tmp_path / "run")
    assert (tmp_path / "run" / SAMPLES).read_bytes() == (unbroken / SAMPLES).read_bytes()


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("coherence", "sources", "step_deg", "interruptions"),
    [("locked", 3, 70, [36]), ("reference", 1, 70, [20, 45]), ("locked", 1, 2, [36])],
    ids=["one step", "two steps", "a step too small to correct"],
)
def test_error_bars_allow_for_a_phase_step(
    tmp_path, monkeypatch, coherence, sources, step_deg, interruptions
):
    capture, session = MockReceiver.capture, 0

    def stepping(receiver, step):
        if session < len(interruptions) and step == interruptions[session]:
            raise DeviceError("Unplugged.")
        samples = capture(receiver, step)
        samples[0] *= np.exp(1j * np.radians(step_deg * session))
        return samples

    monkeypatch.setattr(MockReceiver, "capture", stepping)
    inside = []
    for seed in range(100):
        bench = make_bench(
            seed=seed,
            receiver={"coherence": coherence, "samples": 256},
            measurement={"sources": sources, "tones_hz": TONES_HZ[:sources]},
            scene={"sources": tables()["scene"]["sources"][:sources]},
        )
        for session in range(len(interruptions) + 1):
            with suppress(DeviceError):
                finish_recording(tmp_path / str(seed)) if session else record_watched(
                    bench, tmp_path / str(seed)
                )
        result = fahad_hil.estimate(fahad_hil.load(tmp_path / str(seed)))
        inside += inside_ellipses(result, directions_of(*np.transpose(DIRECTIONS[:sources]))).tolist()
    assert np.mean(inside) >= 0.9  # without the allowance, 40 to 65%


def test_an_export_keeps_the_allowance_for_a_phase_step(tmp_path):
    result = resume(stopped_run(tmp_path / "run"))
    for name in ("run.npz", "run.mat"):
        json_of("export", tmp_path / "run", "--out", tmp_path / name)
        exported = json_of("estimate", tmp_path / name)["sources"][0]
        assert exported["std_deg"] == pytest.approx(result.sources[0].std_deg, rel=1e-3)
