"""A resume into a changed scene records nothing, and no run is trusted without a check that could see a drift."""

import tomllib

import numpy as np
import pytest
import tomli_w

import fahad_hil
from fahad_hil import DeviceError
from fahad_hil.mock_devices.world import World
from fahad_hil.recording.reader import Recording
from support.benches import worst_error_deg, write_bench
from support.transmitters import BURSTS, HOPS, OFDM, nearest, sender_bench

SAMPLES = "recording.sigmf-data"
RARE = {**BURSTS, "duty": 0.01}
SOURCE = {
    "theta_deg": 30,
    "phi_deg": 0,
    "tone_hz": 120e3,
}  # moving it in θ changes nothing along the elements


def one_tone(folder, snr_db=10, scene=None, measurement=None, **changes):
    return write_bench(
        folder,
        measurement={"tones_hz": [120e3], "sources": 1, **(measurement or {})},
        scene={"sources": [{**SOURCE, "snr_db": snr_db}], **(scene or {})},
        **changes,
    )


def record(bench, folder, stop_at=None):
    def interrupt(done, planned):
        if done == stop_at:
            raise KeyboardInterrupt

    try:
        fahad_hil.run(bench, folder, estimate=False, progress=interrupt)
    except KeyboardInterrupt:
        assert stop_at
    return folder


def result_of(folder):
    return fahad_hil.estimate(fahad_hil.load(folder))


def serious_codes(folder):
    return {caveat.code for caveat in fahad_hil.load(folder).caveats if caveat.serious}


def change_scene(folder, source=None, **keys):
    """Returns what puts it back."""
    path = folder / "bench.toml"
    text = path.read_text()
    tables = tomllib.loads(text)
    tables["scene"] |= keys
    tables["scene"]["sources"][0] |= source or {}
    path.write_text(tomli_w.dumps(tables))
    return lambda: path.write_text(text)


def flip_a_byte(folder, offset=100_000):
    data = bytearray((folder / SAMPLES).read_bytes())
    data[offset] ^= 1
    (folder / SAMPLES).write_bytes(data)


def files_but_the_journal(folder):
    return {
        path.name: path.read_bytes()
        for path in folder.iterdir()
        if path.name not in ("journal.jsonl", ".lock")
    }


def turning(monkeypatch, rad_at):
    """Turn the sum's phase, by the capture's label."""
    capture = World.capture

    def turned(world, step):
        samples = capture(world, step)
        samples[0] *= np.exp(1j * rad_at(step))
        return samples

    monkeypatch.setattr(World, "capture", turned)


@pytest.mark.parametrize("stop_at", [None, 40], ids=["damaged", "unfinished"])
@pytest.mark.parametrize(
    "moved",
    [{"phi_deg": 80}, {"theta_deg": 31}, {"snr_db": -20}],
    ids=["across", "along the stage", "weaker"],
)
def test_a_resume_into_a_changed_scene_stops_and_leaves_the_run_as_it_was(tmp_path, stop_at, moved):
    folder = record(one_tone(tmp_path), tmp_path / "run", stop_at)
    flip_a_byte(folder)
    before = result_of(folder)
    assert before.trusted == (stop_at is None)
    put_back = change_scene(folder, moved)
    files = files_but_the_journal(folder)
    with pytest.raises(DeviceError, match=r"changed while the run was stopped.*Nothing was recorded"):
        fahad_hil.resume(folder)
    assert files_but_the_journal(folder) == files and result_of(folder) == before
    put_back()
    result = fahad_hil.resume(folder, report=False).result
    assert result.trusted and result.warnings == [] and worst_error_deg(result, [(30, 0)]) < 0.1


@pytest.mark.parametrize(
    "senders",
    [[OFDM], pytest.param([BURSTS], marks=pytest.mark.heavy), [BURSTS] * 2],
    ids=["steady", "bursts", "one of two"],
)
def test_a_sender_that_has_moved_stops_a_resume(tmp_path, senders):
    folder = record(sender_bench(tmp_path, 1, senders)[0], tmp_path / "run", 40)
    change_scene(folder, {"theta_deg": 35, "phi_deg": 100})
    with pytest.raises(DeviceError, match="Nothing was recorded"):
        fahad_hil.resume(folder)
    assert Recording.open(folder).journal.taken.sum() == 40


@pytest.mark.parametrize("ending", ["drift", "interruption"])
def test_mending_that_goes_wrong_after_the_check_cannot_spoil_a_sound_run(tmp_path, monkeypatch, ending):
    folder = record(one_tone(tmp_path), tmp_path / "run")
    flip_a_byte(folder)
    before, labels = result_of(folder), []

    def interrupt(done, planned):
        if ending == "interruption":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises((DeviceError, KeyboardInterrupt)):
        turning(patch, lambda label: labels.append(label) or float(min(labels) < 72))
        fahad_hil.resume(folder, progress=interrupt)
    after = result_of(folder)
    assert after.trusted and (after.captures, after.sources) == (71, before.sources)
    mended = fahad_hil.resume(folder, report=False).result
    assert mended.trusted and (mended.captures, mended.warnings) == (72, [])


@pytest.mark.parametrize("stop_at", [None, 40], ids=["damaged", "unfinished"])
def test_a_bench_that_is_still_warming_up_may_not_add_to_sound_captures(tmp_path, stop_at):
    folder = record(one_tone(tmp_path), tmp_path / "run", stop_at)
    flip_a_byte(folder)
    warmed_up = change_scene(folder, drift_deg_per_min=30)
    with pytest.raises(DeviceError, match=r"Nothing was recorded.*warm up"):
        fahad_hil.resume(folder)
    warmed_up()
    assert fahad_hil.resume(folder, report=False).result.trusted


def test_a_drift_before_the_interruption_is_never_trusted(tmp_path):
    folder = record(one_tone(tmp_path, scene={"drift_deg_per_min": 120}), tmp_path / "run", 60)
    change_scene(folder, drift_deg_per_min=0)
    with pytest.raises(DeviceError, match="or drifted before that"):
        fahad_hil.resume(folder)
    assert not result_of(folder).trusted


@pytest.mark.parametrize("coherence", ["locked", "power"])
def test_an_unfinished_run_is_trusted_only_where_drift_cannot_matter(tmp_path, coherence):
    measurement = {"protocol": "pairwise", "stops": 3}
    bench = one_tone(tmp_path, receiver={"coherence": coherence}, measurement=measurement)
    folder = record(bench, tmp_path / "run", 150)
    assert serious_codes(folder) == ({"unfinished"} if coherence == "locked" else set())
    assert ("no repeat check" in " ".join(result_of(folder).warnings)) == (coherence == "locked")


def test_a_run_whose_check_is_gone_from_the_journal_is_not_trusted(tmp_path):
    journal = record(one_tone(tmp_path), tmp_path / "run") / "journal.jsonl"
    journal.write_text(
        "".join(line for line in journal.read_text().splitlines(True) if "witness" not in line)
    )
    assert serious_codes(tmp_path / "run") == {"no-repeat-check"}


def test_a_run_too_noisy_to_compare_is_not_called_checked(tmp_path):
    assert "no-repeat-check" in serious_codes(record(one_tone(tmp_path, snr_db=-40), tmp_path / "run"))


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_a_drift_of_whole_turns_is_seen(tmp_path, monkeypatch, turns):
    # The three captures of the first stop come again with the very phases that they had.
    turning(monkeypatch, lambda label: 2 * np.pi * turns / 72 * (label if label < 72 else label % 3))
    assert serious_codes(record(one_tone(tmp_path), tmp_path / "run")) == {"drift"}


@pytest.mark.parametrize("drift_rad", [0, 0.9])
def test_a_weak_signal_is_repeated_until_a_drift_would_show(tmp_path, monkeypatch, drift_rad):
    turning(monkeypatch, lambda label: drift_rad * min(label, 480) / 480)
    bench = one_tone(tmp_path, snr_db=-24, measurement={"combiners": 20})
    assert serious_codes(record(bench, tmp_path / "run")) == ({"drift"} if drift_rad else set())


def test_a_drift_that_is_allowed_is_in_the_error_bar(tmp_path, monkeypatch):
    turning(monkeypatch, lambda label: np.radians(4) * min(label, 72) / 72)
    result = result_of(record(one_tone(tmp_path, snr_db=25), tmp_path / "run"))
    source, error_deg = nearest(result, (30, 0))
    assert result.trusted and 0.03 < error_deg < 2 * source.std_deg


@pytest.mark.parametrize("drift", [0, 120])
@pytest.mark.parametrize(
    ("senders", "stop_at"),
    [
        pytest.param([RARE], None, marks=pytest.mark.heavy),
        ([BURSTS] * 2, 40),
        pytest.param([RARE] * 2, 40, marks=pytest.mark.heavy),
        pytest.param([RARE], 70, marks=pytest.mark.heavy),
        pytest.param([RARE], 2, marks=pytest.mark.heavy),
        pytest.param([{**OFDM, "power_swing_db": 3}], None, marks=pytest.mark.heavy),
    ],
    ids=["rare", "resumed", "rare and resumed", "resumed late", "resumed early", "swinging power"],
)
@pytest.mark.heavy
def test_senders_are_trusted_unless_the_phase_drifts(tmp_path, senders, stop_at, drift):
    bench, truth = sender_bench(tmp_path, 5, senders, scene={"drift_deg_per_min": drift})
    folder = record(bench, tmp_path / "run", stop_at)
    result = fahad_hil.resume(folder, report=False).result
    assert serious_codes(folder) == ({"drift"} if drift else set())
    assert result.trusted == (not drift)
    assert drift or all(nearest(result, direction)[1] < 0.2 for direction in truth)


@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(4))
def test_the_phases_of_another_hop_are_no_drift(tmp_path, seed):
    bench, _ = sender_bench(tmp_path, seed, [HOPS] * 3, receiver={"samples": 4096})
    assert serious_codes(record(bench, tmp_path / "run")) == set()


@pytest.mark.parametrize("drift", [0, 120])
def test_a_resumed_adaptive_run_is_checked_too(tmp_path, drift):
    measurement = {"protocol": "adaptive", "target_deg": 1, "max_captures": 60}
    bench = one_tone(tmp_path, measurement=measurement, scene={"drift_deg_per_min": drift})
    folder = record(bench, tmp_path / "run", 9)
    assert serious_codes(folder) == {"unfinished"}
    result = fahad_hil.resume(folder, report=False).result
    assert result.trusted == (not drift) and (drift or result.stopped_by == "target")
