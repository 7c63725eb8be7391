"""The study command, as a user meets it."""

import csv
import os
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from matplotlib.image import imread

from fahad_hil.monte_carlo import scoring
from fahad_hil.monte_carlo.catalogue import STUDIES
from support.cli import COMMAND, in_process, in_subprocess, json_of

SCORES = {"rmse_deg", "median_deg", "miss_rate", "bound_rmse_deg", "bound_median_deg", "bound_miss_rate"}
COLUMNS = {
    "scatter": SCORES | {"theta_deg", "phi_deg"},
    "snr": SCORES,
    "stops": SCORES,
    "alpha": {"nse", "bound_nse"},
    "methods": SCORES,
    "architectures": SCORES | {"moves", "captures", "chains"},
    "runtime": SCORES | {"seconds", "paper_seconds"},
    "impairments": SCORES | {"trusted_rate"},
    "adaptive": {"rmse_deg", "miss_rate", "captures", "stops", "bench_s", "slow_bench_s"},
}


@pytest.mark.heavy
@pytest.mark.parametrize("name", COLUMNS)
def test_each_study_writes_its_table_and_picture(name, tmp_path, monkeypatch):
    """On the last value of each sweep, to be quick."""
    ends = []
    if study := STUDIES.get(name):
        ends = [replace(sweep, values=sweep.values[-1:]) for sweep in study.sweeps]
        monkeypatch.setitem(STUDIES, name, replace(study, sweeps=tuple(ends)))
    monkeypatch.setattr(scoring, "_BOUND_DRAWS", 100)
    answer = json_of("study", name, "--trials", 1, "--out", tmp_path / "new")
    with (tmp_path / "new" / f"{name}.csv").open(encoding="ascii") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(answer["rows"]) >= sum(len(sweep.curves) for sweep in ends)
    for written, printed in zip(rows, answer["rows"], strict=True):
        for column in COLUMNS[name]:
            assert printed[column] == (float(written[column]) if written[column] else None)
    assert imread(answer["png"]).std() > 0.05


@pytest.mark.heavy
def test_a_seed_gives_the_same_figures_on_any_number_of_workers(tmp_path):
    arguments = ("study", "scatter", "--trials", 5, "--seed", 7, "--out")
    alone = in_process(*arguments, tmp_path / "one", "--workers", 1)
    assert "5 of 5 trials" in alone.stderr
    assert "fa-had-music, equal gains" in alone.stdout
    assert in_subprocess(*arguments, tmp_path / "two", "--workers", 2).returncode == 0
    assert (tmp_path / "one/scatter.csv").read_bytes() == (tmp_path / "two/scatter.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["SNR2"], "scatter, snr, stops, alpha, methods, architectures, runtime, impairments"),
        (["snr", "--trials", 0], "--trials"),
        (["snr", "--trials", -3], "--trials"),
        (["snr", "--trials", 10**9], "--trials"),
        (["snr", "--trials", "many"], "--trials"),
        (["snr", "--workers", 0], "--workers"),
        (["snr", "--workers", 10**6], "--workers"),
        (["snr", "--seed", -1], "--seed"),
    ],
)
def test_bad_input_is_refused_before_anything_is_made(arguments, said, tmp_path):
    outcome = in_process("study", *arguments, "--out", tmp_path / "out")
    assert outcome.exit_code == 2
    assert said in outcome.stderr
    assert not (tmp_path / "out").exists()


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "notes").write_text("mine")
    outcome = in_process("study", "snr", "--out", tmp_path / "notes")
    assert outcome.exit_code == 2
    assert "notes" in outcome.stderr


def test_the_help_lists_every_study():
    listed = {line.split()[0] for line in in_process("study", "--help").stdout.splitlines() if line.strip()}
    assert {*STUDIES, "adaptive"} == set(COLUMNS) <= listed


@pytest.mark.heavy
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_stops_every_worker_and_keeps_the_earlier_table(tmp_path):
    (tmp_path / "scatter.csv").write_text("earlier")
    with subprocess.Popen(
        [COMMAND, "study", "scatter", "--trials", "10000", "--workers", "2", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.readline() == "1 of 10,000 trials\n"
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        # Workers share this pipe, so it ends only when they all have.
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert [line for line in said.splitlines() if "trials" not in line] == ["Interrupted."]
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("scatter.csv", "earlier")]
