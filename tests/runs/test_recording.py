"""The run folder's formats, read back by us and by others."""

import io
import json
import shutil

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

import fahad_hil
from fahad_hil import InputError
from fahad_hil.recording.journal import Journal
from fahad_hil.recording.journal_lines import CaptureEntry
from fahad_hil.recording.reader import Recording
from support.benches import make_bench
from support.rigs import record_watched


@pytest.mark.parametrize("coherence", ["locked", "reference"])
def test_the_sigmf_package_validates_and_reads_a_recording(tmp_path, coherence):
    given_out = []

    def keep(count, capture):
        given_out.append(capture())
        return given_out[-1]

    bench = make_bench(receiver={"coherence": coherence}, measurement={"stops": 3})
    plan = record_watched(bench, tmp_path, {"receiver.capture": keep}).plan()
    recording = sigmf.fromfile(str(tmp_path / "recording.sigmf-meta"))
    recording.validate()
    captures = recording.get_captures()
    assert [capture["fahad_hil:state"] for capture in captures] == plan.states.tolist()
    assert captures[4]["fahad_hil:position_mm"] == pytest.approx(plan.stops_mm[1])
    read = recording.read_samples(captures[4]["core:sample_start"], 1024)
    assert np.array_equal(read.reshape(1024, -1).T, given_out[4])
    assert recording.sample_count == 9 * 1024  # the witness is not among the samples


@pytest.mark.parametrize("name", ["run.json", "recording.sigmf-meta"])
def test_a_recording_from_a_newer_version_is_refused(tmp_path, name):
    record_watched(make_bench(measurement={"stops": 3}), tmp_path)
    (tmp_path / name).write_text(
        (tmp_path / name).read_text().replace('format_version": 3', 'format_version": 4')
    )
    for call in (fahad_hil.load, fahad_hil.resume):
        with pytest.raises(InputError, match="newer fahad-hil"):
            call(tmp_path)


@pytest.mark.parametrize("name", ["run.json", "bench.toml", "journal.jsonl", "recording.sigmf-data"])
@pytest.mark.parametrize("damage", ["missing", "garbage"])
def test_a_folder_without_a_vital_file_is_refused_by_name(tmp_path, name, damage):
    folder = record_watched(make_bench(measurement={"stops": 3}), tmp_path / "run").folder
    (folder / name).unlink()
    if damage == "garbage":
        (folder / name).write_text("[1, 2")
    with pytest.raises(InputError, match=str(folder.name)):
        fahad_hil.load(folder)


def test_a_zipped_run_opens_elsewhere(tmp_path):
    record_watched(make_bench(), tmp_path / "run")
    shutil.unpack_archive(shutil.make_archive(tmp_path / "run", "zip", tmp_path / "run"), tmp_path / "copy")
    expected = fahad_hil.load(tmp_path / "run").snapshots
    shutil.rmtree(tmp_path / "run")
    assert np.array_equal(fahad_hil.load(tmp_path / "copy").snapshots, expected)
    assert str(tmp_path).encode() not in b"".join(path.read_bytes() for path in (tmp_path / "copy").iterdir())


def journal_lines():
    written, rng = Journal(20, 3), np.random.default_rng(0)
    lines = [written.add_event("opened", devices={"stage": {"identity": 'Grbl "1.1h" µ\n'}})]
    for step in range(20):
        state = tuple(rng.integers(-1, 64, 3).tolist())
        lines.append(
            written.add_capture(
                CaptureEntry(step, step // 4, (step * 1.25, -3.5), state, int(rng.integers(2**32)), 0), 1.0
            )
        )
    return written, lines


def test_every_journal_line_is_plain_json():
    assert [json.loads(line).get("step") for line in journal_lines()[1]] == [None, *range(20)]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    cut=st.integers(0, 3500),
    damage=st.lists(st.tuples(st.integers(0, 3500), st.integers(0, 40), st.binary(max_size=8)), max_size=3),
)
@pytest.mark.heavy
def test_the_journal_reader_keeps_every_whole_line_and_invents_none(cut, damage):
    written, lines = journal_lines()
    data = b"".join(lines)[:cut]
    for start, length, patch in damage:
        data = data[:start] + patch + data[start + length :]
    read = Journal.read(io.BytesIO(data), 20, 3)
    assert all(read.taken[step] for step, line in enumerate(lines[1:]) if line.rstrip() in data)
    for column in ("stop", "position_mm", "states", "crc32"):
        assert np.array_equal(getattr(read, column)[read.taken], getattr(written, column)[read.taken])


@pytest.mark.parametrize("coherence", ["locked", "reference"])
def test_the_repeats_are_kept_and_only_ever_added_to(tmp_path, coherence):
    given_out = []

    def keep(count, capture):
        given_out.append(capture())
        return given_out[-1]

    bench = make_bench(receiver={"coherence": coherence}, measurement={"stops": 3})
    record_watched(bench, tmp_path, {"receiver.capture": keep})
    repeats, samples = tmp_path / "repeats.cf32", tmp_path / "recording.sigmf-data"
    cut_short = repeats.read_bytes()[:-5]
    repeats.write_bytes(cut_short)
    samples.write_bytes(samples.read_bytes()[:-5])
    fahad_hil.resume(tmp_path, estimate=False)

    recording = Recording.open(tmp_path)
    first, on_resuming, last = map(recording.repeats, recording.journal.named("witness"))
    assert (list(first), list(on_resuming), list(last)) == ([0, 1], [4, 5, 6, 7], [0, 1, 2])
    assert np.array_equal(first[1], given_out[10]) and repeats.read_bytes().startswith(cut_short)


SWEEP = {"sweep": {"start_hz": 5e9, "stop_hz": 6e9, "points": 21}, "tones_hz": None, "stops": 3}


def test_a_sweep_is_recorded_with_its_frequencies(tmp_path):
    record_watched(make_bench(measurement=SWEEP, scene=None), tmp_path)
    described = sigmf.fromfile(str(tmp_path / "recording.sigmf-meta"))
    described.validate()
    assert (
        described.get_global_field("fahad_hil:sweep") == SWEEP["sweep"] and described.sample_count == 9 * 21
    )
    assert json.loads((tmp_path / "run.json").read_text())["sweep"] == SWEEP["sweep"]

    bench_file = tmp_path / "bench.toml"
    bench_file.write_text(bench_file.read_text().replace("6000000000.0", "6100000000.0"))
    for call in (fahad_hil.load, fahad_hil.resume):
        with pytest.raises(InputError, match=r"21 points from 5000000000 to 6000000000 Hz\. Undo the edit"):
            call(tmp_path)
