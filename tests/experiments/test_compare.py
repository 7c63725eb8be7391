"""`compare`: its table, its page, its CSV file and its statistics."""

import csv
import shutil
import statistics
from pathlib import Path

import numpy as np
import pytest

import fahad_hil
from fahad_hil import Comparison, InputError, Result
from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.score import Match, Score
from fahad_hil.estimation import Source
from fahad_hil.printing.spreadsheet import csv_bytes
from support.benches import separation_deg
from support.cli import in_process, json_of
from support.experiments import TRUE, contents, small_bench

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
NOTES = '=SUM(A1:A2), "Tür"\n<script>天线</script>'
STATUSES = {
    "=1+1": "trusted",
    "arrays.npz": "trusted",
    "broken": "unreadable",
    "day 2/position-2": "trusted",
    "day 2/position-10": "trusted",
    "old/finished": "trusted",
    "old/table.json.run": "not a measurement",
    "old/unfinished": "unfinished",
    "uncalibrated": "not trusted",
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    runs = folder / "runs"
    bench = small_bench(folder)
    fahad_hil.run(bench, runs / "=1+1", notes=NOTES, protocol="switched", estimate=False)
    for seed in (2, 10):
        run = fahad_hil.run(bench, runs / "day 2" / f"position-{seed}", seed=seed, report=False)
    json_of("export", run.run_dir, "--out", runs / "arrays.npz")
    bench = small_bench(folder, scene={"phase_offset_deg": 180, "state_phase_error_deg": 90})
    fahad_hil.run(bench, runs / "uncalibrated", estimate=False)
    shutil.copytree(FORMAT_1, runs / "old")
    (shutil.copytree(run.run_dir, runs / "broken") / "run.json").write_text("{")
    return runs


@pytest.fixture(scope="module")
def compared(runs):
    before = contents(runs)
    comparison = fahad_hil.compare(
        runs, [runs / "day 2"], out=runs.parent / "page.html", csv=runs.parent / "all.csv"
    )
    assert contents(runs) == before
    return comparison


@pytest.mark.heavy
def test_everything_is_named_once_and_in_order(compared):
    assert [(run["run"], run["status"]) for run in compared.as_json()["runs"]] == list(STATUSES.items())
    for text in (repr(compared), compared._repr_html_()):
        assert all(words in text for words in (*STATUSES, "NOT TRUSTED", "is damaged", "17 of 30 captures"))


def test_untrusted_runs_are_pooled_too(compared):
    errors_deg = [
        row["error_deg"] for row in compared.rows if row["trusted"] and row["error_deg"] is not None
    ]
    (untrusted,) = (row for row in compared.rows if row["trusted"] is False)
    assert untrusted["error_deg"] > max(errors_deg)
    assert (compared.accuracy.sources, compared.accuracy.worst_error_deg) == (6, untrusted["error_deg"])
    assert [row.runs for row in compared.scatter] == [[4, 5]]


def test_the_csv_file_keeps_text_as_text_and_numbers_as_numbers(runs, compared):
    path = runs.parent / "all.csv"
    assert path.read_bytes().startswith(b"\xef\xbb\xbfrun,source,")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["source"] for row in rows if row["run"].startswith("old")] == ["1", "2", ""]
    first = rows[0]
    assert (first["run"], first["notes"], first["measurement.protocol"]) == ("'=1+1", f"'{NOTES}", "switched")
    found = float(first["theta_deg"]), float(first["phi_deg"])
    assert float(first["error_deg"]) == pytest.approx(separation_deg(found, TRUE))
    assert (rows[1]["run"], rows[1]["error_deg"]) == ("arrays.npz", "")


@pytest.mark.parametrize("text", ["=1", "+1", "-1", "@a", "\t1", "\r1", " =1", "\uff1d1"])
def test_no_text_can_start_a_formula(text):
    written = csv_bytes([{text: text, "number": -1.5}]).decode("utf-8-sig")
    assert list(csv.reader(written.splitlines(keepends=True))) == [
        [f"'{text}", "number"],
        [f"'{text}", "-1.5"],
    ]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "text", ["ok;=1+1", "ok\t@a", "a,b; +1", 'ok;"=1"', " \n=1", "a\r\n-1;\t=2", "ok;\uff1d1", ["a;=1"]]
)
def test_no_cell_is_a_formula_however_a_spreadsheet_splits_the_lines(text, delimiter):
    written = csv_bytes([{"run": "first", str(text): text, "last": "x"}]).decode("utf-8-sig")
    cells = [
        cell for row in csv.reader(written.splitlines(keepends=True), delimiter=delimiter) for cell in row
    ]
    assert not [cell for cell in cells if cell.lstrip(' \t\r\n"').startswith(tuple("=+-@\uff1d"))]
    (row,) = csv.DictReader(written.splitlines(keepends=True))
    assert list(row.values())[1].replace("'", "") == str(text).replace("'", "")


def test_the_page_has_its_plots_and_escapes_the_notes(runs, compared):
    page = (runs.parent / "page.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 3
    assert "<script>" not in page
    assert all(words in page for words in ("&lt;script&gt;天线", "Not all trusted", "switched (#1)"))


def test_the_command_shows_only_the_settings_that_differ_and_saves_a_figure(runs, tmp_path):
    outcome = in_process("compare", runs / "=1+1", runs / "day 2", "--out", tmp_path / "errors.svg")
    assert "switched (#1);  t-combiner (#2-3)" in outcome.stdout
    assert "frequency_hz" not in outcome.stdout
    assert "true θ (°)" in (tmp_path / "errors.svg").read_text(encoding="utf-8")


def test_an_array_file_is_scored_against_a_stated_truth(runs):
    (row,) = fahad_hil.compare(runs / "arrays.npz", truth=np.array([TRUE[0] + 2, TRUE[1]])).rows
    assert row["error_deg"] == pytest.approx(2, abs=0.5)


def test_what_cannot_be_compared_is_refused(runs, tmp_path):
    for arguments, said in (
        ((), "nothing to compare"),
        ((tmp_path,), "holds no run"),
        ((runs, tmp_path / "absent"), "no such file"),
        ((runs / "broken",), "is damaged"),
        (([3],), "a path"),
    ):
        with pytest.raises(InputError, match=said):
            fahad_hil.compare(*arguments)
    with pytest.raises(InputError, match=r"end in \.csv"):
        fahad_hil.compare(runs, csv=runs / "=1+1" / "run.json")


def entry(path, angle_deg, true_deg=None, *, trusted=True):
    source = Source(angle_deg=angle_deg, std_deg=0.5)
    result = Result(method="ml", captures=8, fit=1, trusted=trusted, warnings=[], sources=[source])
    score = true_deg and Score(
        [(true_deg, 90)], [Match(true_deg, 90, true_deg, abs(angle_deg - true_deg))], []
    )
    return Entry(path, "trusted" if trusted else "not trusted", result=result, score=score)


def test_scatter_is_the_sample_standard_deviation_and_bias_the_error_of_the_mean(tmp_path):
    angles_deg = [-20.1, -20.5, -20.6, -19.9]
    entries = [entry(tmp_path / "run", angle, -20, trusted=angle > -20.6) for angle in angles_deg]
    others = [entry(tmp_path / "run", -21, -21)]
    (row,) = Comparison(entries + others).scatter
    expected = statistics.mean(angles_deg), statistics.stdev(angles_deg), 0.275, 0.5
    assert (row.angle_deg, row.scatter_deg, row.bias_deg, row.std_deg) == pytest.approx(expected, abs=1e-4)


def test_without_a_truth_a_far_source_is_another_position_unless_it_is_in_a_series(tmp_path):
    entries = [entry(tmp_path / "run", angle) for angle in (10, 30, 10.2, 30.2)]
    assert [row.runs for row in Comparison(entries).scatter] == [[1, 3], [2, 4]]
    (tmp_path / "series.json").touch()
    assert [row.runs for row in Comparison(entries).scatter] == [[1, 2, 3, 4]]
