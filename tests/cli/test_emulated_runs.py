"""An emulated run meets the bench's room, and never passes for a measurement on hardware."""

import json

import numpy as np
import pytest

import fahad_hil
from fahad_hil.bench import load_bench
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.mock_devices.emulators.catalogue import adapted
from fahad_hil.mock_devices.scene import full_scene
from fahad_hil.workflows.emulate import emulate
from support.benches import make_bench
from support.cli import in_process, in_subprocess
from support.emulated import small_bench


@pytest.mark.heavy
def test_a_run_says_that_it_is_emulated(tmp_path):
    folder = tmp_path / "run"
    with emulate(small_bench(tmp_path), tmp_path / "live.toml", receiver="vna") as served:
        outcome = in_subprocess("run", served.bench_file, "--out", folder)
    assert outcome.returncode == 0
    assert "The instruments are emulated" in outcome.stderr
    assert "on emulated instruments" in in_process("estimate", folder).stdout
    assert "on emulated instruments" in (folder / "report.html").read_text(encoding="utf-8")
    metadata = json.loads((folder / "recording.sigmf-meta").read_text(encoding="utf-8"))
    assert metadata["global"]["core:description"].startswith("Simulated measurement on emulated instruments")


@pytest.mark.heavy
def test_a_dry_run_of_the_emulated_file_is_only_simulated(tmp_path):
    with emulate(small_bench(tmp_path), tmp_path / "live.toml", receiver="vna") as served:
        pass
    outcome = in_subprocess("run", served.bench_file, "--mock", "--no-estimate", "--out", tmp_path / "run")
    assert "Simulated" in outcome.stdout
    assert "emulated" not in outcome.stderr


@pytest.mark.heavy
def test_an_emulated_table_is_simulated_and_suits_only_simulated_runs(tmp_path):
    table, unmarked = tmp_path / "table.json", tmp_path / "unmarked.toml"
    bench = small_bench(tmp_path, network={"phase_bits": 2})
    with emulate(bench, tmp_path / "live.toml", receiver="vna") as served:
        outcome = in_subprocess("calibrate", served.bench_file, "--out", table)
        emulated = fahad_hil.run(served, tmp_path / "emulated", calibration=table, report=False)
        text = served.bench_file.read_text(encoding="utf-8")
        unmarked.write_text(text.replace("emulated = true", ""), encoding="utf-8")
        with pytest.raises(fahad_hil.InputError, match="simulated devices"):
            fahad_hil.run(unmarked, tmp_path / "real", calibration=table, report=False)
    assert "This calibration is a simulation" in outcome.stderr
    assert CalibrationTable.load(table).simulated
    page = (tmp_path / "table.json.run" / "report.html").read_text(encoding="utf-8")
    assert "on emulated instruments" in page
    assert "simulated devices" not in " ".join(emulated.result.warnings)


def test_the_emulators_serve_the_dry_runs_room(tmp_path):
    sources = [{"theta_deg": 25, "phi_deg": 40, "snr_db": 60, "tone_hz": 0, "phase_deg": 0}]
    measurement = {"tones_hz": [0], "sources": 1}
    heard = {}
    for name, room in (("free", {"reflection": 0, "diffuse_db": -200}), ("room", {})):
        bench = small_bench(tmp_path, scene={"sources": sources, "room": room}, measurement=measurement)
        heard[name] = fahad_hil.load(fahad_hil.run(bench, tmp_path / name, estimate=False)).snapshots
    with emulate(bench, tmp_path / "live.toml", receiver="vna") as served:
        assert served.world.scene.room == full_scene(load_bench(bench)).room
        wired = fahad_hil.load(fahad_hil.run(served, tmp_path / "wired", estimate=False)).snapshots
    alike = {
        name: abs(np.vdot(wired, z)) / np.linalg.norm(wired) / np.linalg.norm(z) for name, z in heard.items()
    }
    assert alike["room"] > 0.9999
    assert alike["free"] < 0.995


@pytest.mark.parametrize("frequency_hz", [2.4e9, 28e9])
def test_a_room_keeps_its_size_in_wavelengths_when_the_band_moves(frequency_hz):
    array, stage = {"spacing_mm": 1.5e11 / frequency_hz}, {"travel_mm": {"x": [0, 2000]}}
    bench = make_bench(frequency_hz=frequency_hz, array=array, stage=stage, scene={"realism": "lab"})
    before, after = full_scene(bench), full_scene(adapted(bench, {"network": "adar1000"})[0])
    scale = frequency_hz / 10.25e9
    assert after.room.size_m == pytest.approx(np.multiply(before.room.size_m, scale))
    assert after.room.array_m == pytest.approx(np.multiply(before.room.array_m, scale))
    assert [source.range_m for source in after.sources] == pytest.approx([2 * scale] * 3)
