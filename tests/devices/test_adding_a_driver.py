"""The example in the manual, saved as its reader would save it, and found through its entry point."""

import importlib
import tomllib
from pathlib import Path

import pytest

import fahad_hil
from fahad_hil.bench import drivers
from fahad_hil.mock_devices.world import World
from support.benches import make_bench, worst_error_deg, write_bench
from support.play_page import blocks

PAGE = Path(__file__).resolve().parents[2] / "docs" / "adding-a-driver.md"
DRIVER, PROJECT, _, EMULATOR, TESTS = (code for _, code in blocks(PAGE))


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    """The files that pip leaves behind."""
    project = tomllib.loads(PROJECT)["project"]
    ((group, entries),) = project["entry-points"].items()
    metadata = tmp_path / "lab_shifters-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items())
    )
    (tmp_path / "lab_shifters.py").write_text(DRIVER, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.invalidate_caches()
    drivers._installed.cache_clear()
    yield
    drivers._installed.cache_clear()


page = {}
exec(EMULATOR + TESTS.replace("from lab_emulator import LabEmulator\n", ""), page)
TestLabShifters = page["TestLabShifters"]


def test_a_run_through_it_survives_passing_faults(tmp_path):
    with page["LabEmulator"](World(make_bench())) as emulator:
        for after, fault in enumerate(["late", "garbled", "timeout"]):
            emulator.faults.inject(fault, after=10 * after + 5)
        bench = write_bench(tmp_path, network=emulator.section() | {"timeout_s": 0.1}, stage={"settle_s": 0})
        run = fahad_hil.run(bench, tmp_path / "run", report=False)
    assert emulator.faults.struck == ["late", "garbled", "timeout"]
    assert worst_error_deg(run.result) < 0.1
