"""A stage that is not homed moves no more once its origin may be lost, whichever command comes next."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import fahad_hil
from fahad_hil import DeviceError
from fahad_hil.sequencer.whereabouts import Whereabouts
from fahad_hil.workflows.emulate import emulate
from support.cli import in_process
from support.emulated import small_bench

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
LOST = "origin may be lost.*--trust-position"


@contextmanager
def unhomed(folder, driver="grbl-uno"):
    stage = {"homing": False, "travel_mm": {"x": [0, 200]}}
    bench = small_bench(folder, stage=stage, calibration={"theta_deg": 20, "phi_deg": 30, "range_m": 2})
    with emulate(bench, folder / "live.toml", stage=driver, receiver="vna") as served:
        yield served


def ctrl_c(done, planned):
    if done == 10:
        signal.raise_signal(signal.SIGINT)


def interrupted(served, folder, **options):
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(served, folder, progress=ctrl_c, **options)
    assert any(served.world.position_mm)
    return served.world.position_mm


def notes():
    return [path for path in Path(os.environ["XDG_STATE_HOME"]).rglob("*.json") if "stages" in str(path)]


@pytest.mark.parametrize("driver", ["grbl-uno", "marlin"])
def test_after_ctrl_c_a_new_run_does_not_move(tmp_path, driver):
    with unhomed(tmp_path, driver) as served:
        left_at = interrupted(served, tmp_path / "first")
        with pytest.raises(DeviceError, match=LOST):
            fahad_hil.run(served, tmp_path / "second")
        assert served.world.position_mm == left_at
    assert notes() == []  # an emulator takes its note with it


@pytest.mark.heavy
@pytest.mark.parametrize(
    "command",
    [
        ("run", "--out", "next"),
        ("run", "--out", "next", "--repeat", 2),
        ("calibrate", "--out", "t.json"),
        ("check", "--move"),
    ],
    ids=["run", "series", "calibrate", "check"],
)
def test_every_command_refuses_until_it_is_told_and_then_needs_no_more_telling(
    tmp_path, monkeypatch, command
):
    monkeypatch.chdir(tmp_path)
    with unhomed(tmp_path) as served:
        left_at = interrupted(served, tmp_path / "first")
        in_process(
            "run", served.bench_file, "--mock", "--no-estimate", "--trust-position"
        )  # vouches for nothing
        refused = in_process(command[0], served.bench_file, *command[1:], "--json")
        assert refused.exit_code == 3 and "--trust-position" in refused.stdout + refused.stderr
        assert served.world.position_mm == left_at
        again = ("resume", "next") if "--repeat" in command else (command[0], served.bench_file, *command[1:])
        in_process(*again, "--trust-position")
        assert notes() == []
        fahad_hil.run(served, tmp_path / "last", estimate=False)


@pytest.mark.heavy
def test_a_kill_is_remembered_by_a_run_that_had_itself_ended_in_order(tmp_path):
    script = (
        "import fahad_hil, os, sys;"
        "fahad_hil.run(*sys.argv[1:], progress=lambda done, _: done == 10 and os.kill(os.getpid(), 9))"
    )
    with unhomed(tmp_path) as served:
        samples = fahad_hil.run(served, tmp_path / "first", estimate=False).run_dir / "recording.sigmf-data"
        samples.write_bytes(samples.read_bytes()[:-1])
        killed = subprocess.run(
            [sys.executable, "-c", script, served.bench_file, tmp_path / "killed"], check=False
        )
        assert killed.returncode == -9
        left_at = served.world.position_mm
        with pytest.raises(DeviceError, match=LOST):
            fahad_hil.resume(tmp_path / "first")
        assert served.world.position_mm == left_at


def test_homing_clears_it(tmp_path):
    with unhomed(tmp_path, "marlin") as served:
        interrupted(served, tmp_path / "first")
        homing = tmp_path / "homing.toml"
        homing.write_text(served.bench_file.read_text().replace("homing = false", "homing = true"))
        fahad_hil.run(homing, tmp_path / "homed", estimate=False)
        assert notes() == []


def test_a_controller_that_keeps_count_is_believed_until_it_is_reset(tmp_path):
    with unhomed(tmp_path, "newport-esp") as served:
        interrupted(served, tmp_path / "first")
        served.emulators["stage"].faults.inject("reset", after=3)
        with pytest.raises(DeviceError) as reset:
            fahad_hil.run(served, tmp_path / "second")
        assert "origin may be lost" not in str(reset.value)
        left_at = served.world.position_mm
        with pytest.raises(DeviceError, match=LOST):
            fahad_hil.run(served, tmp_path / "third")
        assert served.world.position_mm == left_at


def test_a_board_that_comes_back_on_another_port_is_still_lost(tmp_path):
    old_port = tmp_path / "ttyUSB0"
    old_port.touch()
    Whereabouts("grbl", str(old_port)).keep((0, 0), (90, 0), (0, 0))
    on_new_port = Whereabouts("grbl", str(tmp_path / "ttyUSB1"))
    assert on_new_port.recall() is None  # that is another stage
    old_port.unlink()
    assert on_new_port.recall().to_mm == (90, 0)
    on_new_port.forget()
    assert notes() == []


def test_a_note_that_is_damaged_or_cannot_be_kept_stops_the_stage(tmp_path, monkeypatch):
    with unhomed(tmp_path) as served:
        left_at = interrupted(served, tmp_path / "first")
        notes()[0].write_bytes(b"\xff")
        with pytest.raises(DeviceError, match=LOST):
            fahad_hil.run(served, tmp_path / "second")
        monkeypatch.setenv("XDG_STATE_HOME", str(served.bench_file))
        with pytest.raises(DeviceError, match="XDG_STATE_HOME"):
            fahad_hil.run(served, tmp_path / "third")
        assert served.world.position_mm == left_at
