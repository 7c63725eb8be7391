"""Capture health, the repeat check and resuming, when each capture is a sweep."""

import numpy as np
import pytest

from fahad_hil import DeviceError
from fahad_hil.alignment.aligned import align
from fahad_hil.workflows.record import finish_recording
from support.rigs import record_watched
from support.swept_benches import FREQUENCIES_HZ, C, make_swept_bench

STOPPED_AFTER = 10


def small_bench(**scene):
    return make_swept_bench(measurement={"stops": 6}, scene=scene)


def longer(length_m):
    return np.exp(-2j * np.pi * FREQUENCIES_HZ * length_m / C)


def resumed(folder, factor, **scene):
    """A run whose sweeps were multiplied by `factor` until it was interrupted."""

    def sweep(count, take):
        if count > STOPPED_AFTER:
            raise DeviceError("Unplugged.")
        return take() * factor

    bench = small_bench(**scene)
    with pytest.raises(DeviceError):
        record_watched(bench, folder, {"receiver.sweep": sweep})
    return align(finish_recording(folder))


@pytest.mark.parametrize("scene", [{}, {"realism": "lab"}, {"room": {"diffuse_db": 0}}])
def test_a_phase_step_is_corrected(tmp_path, scene):
    whole = align(record_watched(small_bench(**scene), tmp_path / "whole")).reduced.values
    aligned = resumed(tmp_path / "run", np.exp(-1j * np.radians(70)), **scene)
    phases_deg = np.angle(np.sum(whole.conj() * aligned.reduced.values, axis=1), deg=True)
    assert phases_deg == pytest.approx(np.full(18, -70), abs=3)
    assert [("phase step" in caveat.message, caveat.serious) for caveat in aligned.caveats] == [(True, False)]


@pytest.mark.parametrize(
    ("factor", "seen"),
    [
        (longer(0.012), "mm shorter"),
        (longer(-0.012), "mm longer"),
        (longer(0.5), "in shape"),
        (1 + 0.3 * longer(2), "in shape"),
    ],
    ids=["shorter cable", "longer cable", "other cable", "an echo has gone"],
)
def test_a_changed_cable_or_scene_stops_the_resume(tmp_path, factor, seen):
    with pytest.raises(DeviceError, match=f"changed while the run was stopped.*{seen}.*Nothing was recorded"):
        resumed(tmp_path, factor)


def test_a_drift_is_noticed(tmp_path):
    (caveat,) = align(record_watched(small_bench(drift_deg_per_min=200), tmp_path)).caveats
    assert "The phase drifted" in caveat.message


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda sweeps: sweeps[-1][:, :100], "short buffer"),
        (lambda sweeps: sweeps[-1] * np.where(np.arange(201) == 7, np.nan, 1), "NaN"),
        (lambda sweeps: sweeps[-2], "stale"),
    ],
)
def test_a_bad_sweep_is_taken_again(tmp_path, spoil, named):
    sweeps = []

    def sweep(count, take):
        sweeps.append(take())
        return spoil(sweeps) if count == 5 else sweeps[-1]

    recording = record_watched(small_bench(), tmp_path / "run", {"receiver.sweep": sweep})
    assert [named in fault["message"] for fault in recording.journal.named("fault")] == [True]
    whole = record_watched(small_bench(), tmp_path / "whole")
    assert np.array_equal(align(recording).reduced.values, align(whole).reduced.values)


def test_silence_is_reported_and_a_path_at_no_delay_is_not_silence(tmp_path, caplog):
    record_watched(small_bench(sources=[{"theta_deg": 0, "phi_deg": 0, "delay_s": 0}]), tmp_path / "heard")
    assert caplog.text == ""
    record_watched(small_bench(sources=[]), tmp_path / "silent")
    assert "The captures are silent" in caplog.text


def test_a_ratio_of_one_is_not_clipping(tmp_path, caplog):
    def up_to_one(_, take):
        values = take()
        return values / abs(values.view(np.float32)).max()

    recording = record_watched(small_bench(), tmp_path, {"receiver.sweep": up_to_one})
    assert not recording.journal.clipped.any()
    assert "clipping" not in caplog.text
