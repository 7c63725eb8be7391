"""`estimate --save` gives a run its table afterwards, and `--csv` lists its paths."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import fahad_hil
from support.cli import in_process, json_of
from support.experiments import TRUE, contents, small_bench


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    bench = small_bench(folder, network={"phase_bits": 3}, scene={"realism": "typical"})
    fahad_hil.run(bench, folder / "run", report=False)
    fahad_hil.calibrate(bench, folder / "monday.json", report=False)
    return folder


@pytest.mark.heavy
def test_every_later_reader_uses_the_saved_table_and_nothing_is_lost(lab, tmp_path):
    run, table = shutil.copytree(lab / "run", tmp_path / "run"), shutil.copy(lab / "monday.json", tmp_path)
    before = contents(run)
    assert json_of("estimate", run)["sources"][0]["theta_deg"] is None  # the motion alone gives one angle
    saved = json_of("estimate", run, "--calibration", table, "--save")
    Path(table).unlink()
    run = run.rename(tmp_path / "moved")
    after = contents(run)
    assert after.pop(Path("set-aside/result.json")) == before.pop(Path("result.json"))
    assert before.items() <= after.items()
    assert saved["sources"][0]["theta_deg"] == pytest.approx(TRUE[0], abs=1)
    assert saved == json.loads(after[Path("result.json")]) == json_of("estimate", run)
    assert json_of("report", run, "--out", tmp_path / "page.html")["sources"] == saved["sources"]
    assert "monday.json" in (tmp_path / "page.html").read_text(encoding="utf-8")
    exported = fahad_hil.estimate(fahad_hil.export(run, tmp_path / "arrays.npz"))
    assert exported.sources[0].u == pytest.approx(saved["sources"][0]["u"])
    (row,) = fahad_hil.compare(run).rows
    assert (row["u"], row["table"]) == (saved["sources"][0]["u"], "monday.json")


def test_after_an_interruption_resume_brings_the_result_up_to_date(lab, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run = shutil.copytree(lab / "run", tmp_path / "run")
    monkeypatch.setattr("fahad_hil.workflows.estimate.write_output", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.estimate(run, calibration=lab / "monday.json", save=True)
    fahad_hil.resume(run, report=False)
    (source,) = json.loads((run / "result.json").read_text())["sources"]
    assert source["theta_deg"] == pytest.approx(TRUE[0], abs=1)


def test_a_refused_command_leaves_the_run_as_it_was(lab, tmp_path):
    before, arrays = contents(lab / "run"), fahad_hil.export(lab / "run", tmp_path / "arrays.npz")
    assert in_process("estimate", lab / "run", "--calibration", lab / "bench.toml", "--save").exit_code == 2
    assert in_process("estimate", lab / "run", "--csv", lab / "run" / "run.json", "--save").exit_code == 2
    assert "is not a run folder" in in_process("estimate", arrays.out, "--save").stderr
    assert contents(lab / "run") == before


def test_the_csv_file_lists_each_path_of_a_sweep(tmp_path):
    sweep = Path(__file__).parents[1] / "fixtures" / "format-2" / "sweep"
    answer = json_of("estimate", sweep, "--csv", tmp_path / "paths.csv")
    with (tmp_path / "paths.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    for key in ("delay_s", "gain_db", "phase_deg"):
        assert [float(row[key]) for row in rows] == [source[key] for source in answer["sources"]]
    assert float(rows[0]["path_gain_db"]) == answer["channel"]["path_gain_db"]
