"""The command, and what happens to files: nothing good is ever lost."""

import json
import tempfile

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError, templates
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.workflows.emulate import emulate
from support.benches import worst_error_deg
from support.calibrations import POWERS, calibrated, typical_bench, write_table
from support.cli import in_process
from support.emulated import small_bench

NOMINAL = np.tile(np.exp(2j * np.pi * np.arange(64) / 64), (8, 1))


def interrupt_at(capture):
    def progress(done, _):
        if done == capture:
            raise KeyboardInterrupt

    return progress


@pytest.mark.heavy
def test_the_command_prints_a_verdict_and_resume_solves_again(tmp_path):
    table = tmp_path / "tables" / "june.json"
    outcome = in_process("calibrate", typical_bench(tmp_path), "--out", table, "--quick")
    assert outcome.exit_code == 0 and "Pass: " in outcome.stdout and "% before" in outcome.stdout
    first = table.read_bytes()
    table.unlink()
    answer = json.loads(in_process("resume", f"{table}.run", "--no-estimate", "--json").stdout)
    assert (answer["captures"], answer["states"], answer["run_dir"]) == (64, 64, f"{table}.run")
    assert answer["phase_range_deg"] == pytest.approx(354.4, abs=0.1)
    assert table.read_bytes() == first


def test_an_interrupted_calibration_resumes_after_a_move(tmp_path):
    bench = typical_bench(tmp_path)
    with pytest.raises(KeyboardInterrupt) as stopped:
        calibrated(bench, quick=True, progress=interrupt_at(30))
    assert "fahad-hil resume" in stopped.value.__notes__[0] and not (tmp_path / "table.json").exists()
    moved = (tmp_path / "table.json.run").rename(tmp_path / "moved.json.run")
    resumed = fahad_hil.resume(moved, report=False)
    assert resumed.path == tmp_path / "moved.json"
    assert resumed.table.elements == calibrated(bench, quick=True).table.elements


def test_calibrating_again_keeps_the_earlier_recording_and_table(tmp_path):
    bench, table = typical_bench(tmp_path, calibration={"table": "table.json"}), tmp_path / "table.json"
    assert calibrated(bench, quick=True).network.drift_deg is None
    first = table.read_bytes()
    assert calibrated(bench, quick=True, seed=4).network.drift_deg is not None
    second = table.read_bytes()
    assert first != second and (tmp_path / "table.json.bak").read_bytes() == first
    again = fahad_hil.resume(tmp_path / "table.json.run.1", report=False)
    assert again.path.read_bytes() == first and table.read_bytes() == second


@pytest.mark.parametrize(("stops", "lead_deg"), [(1, 3.14), (None, 3.12)])
def test_solving_again_with_the_source_corrected_drops_the_old_report(tmp_path, stops, lead_deg):
    done = calibrated(typical_bench(tmp_path, calibration={"stops": stops}), quick=True)
    (done.run_dir / "report.html").write_text("old")
    typical_bench(done.run_dir, calibration={"theta_deg": 1, "phi_deg": 90})
    again = fahad_hil.resume(done.run_dir, report=False)
    # Half a wavelength on, a wave from 1° leads by 180° × sin 1°. Along the scan the source is 0.6% further.
    assert again.network.offset_deg[1] - done.network.offset_deg[1] == pytest.approx(-lead_deg, abs=0.02)
    assert not (done.run_dir / "report.html").exists()


def test_a_failure_leaves_the_good_table(tmp_path):
    good = write_table(tmp_path / "table.json", NOMINAL).read_bytes()
    with pytest.raises(DeviceError, match="No signal") as failed:
        calibrated(typical_bench(tmp_path, scene={"sources": []}), quick=True)
    assert failed.value.exit_status == 3 and (tmp_path / "table.json").read_bytes() == good


def test_an_unsuitable_table_that_is_being_replaced_is_no_obstacle(tmp_path, caplog):
    write_table(tmp_path / "table.json", NOMINAL, frequency_hz=2.4e9)
    done = calibrated(typical_bench(tmp_path, calibration={"table": "table.json"}), quick=True)
    assert done.table.frequency_hz == 5.8e9 and not done.table.states_measured


def test_a_dry_run_never_replaces_a_real_table(tmp_path):
    write_table(tmp_path / "table.json", NOMINAL, simulated=False)
    with pytest.raises(InputError, match="real hardware"):
        calibrated(typical_bench(tmp_path), quick=True)


def test_a_real_bench_must_say_where_its_source_is(tmp_path):
    receiver = {"driver": "ad936x", "address": "ip:127.0.0.1:1"}
    bench = typical_bench(tmp_path, receiver=receiver, calibration=None)
    with pytest.raises(InputError, match="theta_deg"):
        calibrated(bench)
    assert not (tmp_path / "table.json.run").exists()
    assert calibrated(bench, quick=True, mock=True).table.simulated


@pytest.mark.parametrize(
    ("arguments", "changes", "cause"),
    [
        ([], {}, "Name a bench file"),
        (["bench.toml", "--out", "bench.toml"], {}, "is read by this command"),
        (["bench.toml", "--out", "."], {}, "is a folder"),
        (["bench.toml", "--frequency-hz", "1e9"], {}, "go with --touchstone"),
        (["bench.toml", "--touchstone", "."], {}, "takes no BENCH"),
        (["--touchstone", "."], {}, "holds no Touchstone file"),
        (["bench.toml", "--quick", "--calibration", "none.json"], {}, "none.json: cannot be read"),
        (["bench.toml", "--quick"], {"calibration": {"table": "none.json"}}, "none.json: cannot be read"),
        (["bench.toml"], {"network": {"phase_bits": 1}, **POWERS}, "two phase states"),
        (["bench.toml"], {"network": {"phase_bits": 12}, "array": {"elements": 256}}, "limit"),
    ],
)
def test_bad_input_makes_nothing(tmp_path, monkeypatch, arguments, changes, cause):
    monkeypatch.chdir(tmp_path)
    typical_bench(tmp_path, **changes)
    outcome = in_process("calibrate", "--out", "table.json", *arguments)
    assert outcome.exit_code == 2 and cause in outcome.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bench.toml"]


@pytest.mark.heavy
def test_the_built_in_run_calibrates_first_and_cleans_up(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    done = fahad_hil.run(out=tmp_path / "run", seed=7, protocol="k-move", report=False)
    assert done.result.trusted and worst_error_deg(done.result, [(25, 40), (40, 160), (45, -70)]) < 0.2
    assert CalibrationTable.load(tmp_path / "run" / "calibration.json").method == "full"
    assert not list((tmp_path / "scratch").iterdir())
    raw = fahad_hil.run(templates.path_of("simulated"), tmp_path / "raw", seed=7, report=False)
    assert all(source.theta_deg is None for source in raw.result.sources)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))  # so that calibrating would fail
    with pytest.raises(InputError, match="already holds a run"):
        fahad_hil.run(out=tmp_path / "run")


def test_a_trip_beyond_the_controllers_limits_is_refused_before_moving(tmp_path):
    """The measurement's stops fit within the limits, and the calibration's do not."""
    bench = small_bench(tmp_path, stage={"travel_mm": {"x": [0, 600]}}, measurement={"stops": 3})
    with emulate(
        bench, tmp_path / "live.toml", stage="newport-esp", network="scpi", receiver="vna"
    ) as served:
        served.emulators["stage"].axes[0].limits_mm = [0, 450]
        start_mm = served.world.position_mm
        refusal = r"takes x from .* software limits are \[0, 450\]"
        with pytest.raises(DeviceError, match=refusal):
            fahad_hil.calibrate(served, tmp_path / "table.json", quick=True, report=False)
        with pytest.raises(DeviceError, match=refusal):
            fahad_hil.resume(tmp_path / "table.json.run", report=False)
        assert served.world.position_mm == start_mm
        fahad_hil.run(served, tmp_path / "run", estimate=False, report=False)
