import json
import math
import os
import subprocess
import sys

import pytest

import fahad_hil
from fahad_hil import templates
from support.benches import worst_error_deg, write_bench
from support.cli import in_process, in_subprocess, json_of

COMMANDS = [
    "init",
    "plan",
    "check",
    "calibrate",
    "run",
    "resume",
    "estimate",
    "report",
    "export",
    "steer",
    "emulate",
    "study",
    "watch",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(command):
    assert command in in_process("--help").stdout
    assert f"fahad-hil {command} " in in_process(command, "--help").stdout.partition("Example")[2]


def loaded_by(*arguments):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from fahad_hil.cli import main; main()"
    command = [sys.executable, "-P", "-c", script, *map(str, arguments)]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_help_and_plan_import_nothing_heavy():
    clients = {"matplotlib", "pyvisa", "adi", "iio", "zaber_motion", "skrf", "joblib"}
    seldom_needed = {"scipy.io", "scipy.optimize", "scipy.spatial"}
    assert not loaded_by("--help") & {"numpy", "pydantic", *clients}
    assert not loaded_by("plan", templates.path_of("pluto")) & (clients | seldom_needed)


def test_the_built_in_run_prints_one_json_object(tmp_path):
    outcome = in_subprocess("run", "--json", cwd=tmp_path)
    answer = json.loads(outcome.stdout)
    assert {"method", "captures", "fit", "trusted", "warnings", "sources", "run_dir"} <= answer.keys()
    assert {"theta_deg", "phi_deg", "u", "v", "std_deg", "covariance_uv"} <= answer["sources"][0].keys()
    assert answer["trusted"] and worst_error_deg(answer, [(25, 40), (40, 160), (45, -70)]) < 0.1
    assert "72 of 72 captures" in outcome.stderr
    assert (
        json.loads((tmp_path / answer["run_dir"] / "result.json").read_text())["sources"] == answer["sources"]
    )


@pytest.mark.heavy
def test_people_see_the_truth_beside_the_estimate_on_any_terminal(tmp_path):
    narrow = {**os.environ, "PYTHONIOENCODING": "ascii"}
    outcome = in_subprocess("run", write_bench(tmp_path), "--out", tmp_path / "run", env=narrow)
    assert outcome.returncode == 0
    for expected in ("theta (deg)", "41, -160", "Trusted", "A real bench would take about"):
        assert expected in outcome.stdout


def test_the_three_python_calls(tmp_path):
    run = fahad_hil.run(str(write_bench(tmp_path)), out=str(tmp_path / "first"))
    result = fahad_hil.estimate(fahad_hil.load(str(tmp_path / "first")), method="auto", sources=3)
    assert result == run.result == fahad_hil.estimate(fahad_hil.load(run))
    assert worst_error_deg(result) < 0.1


def test_flags_replace_the_files_protocol_and_seed(tmp_path):
    bench = write_bench(tmp_path)
    answer = json_of(
        "run", bench, "--protocol", "K-Move", "--seed", 9, "--no-estimate", "--out", tmp_path / "run"
    )
    assert answer["captures"] == 24 and "sources" not in answer
    assert not (tmp_path / "run" / "report.html").exists()
    assert "seed = 9" in (tmp_path / "run" / "bench.toml").read_text()


@pytest.mark.heavy
def test_a_traceback_needs_debug(tmp_path):
    quiet, loud = (
        in_subprocess("estimate", tmp_path / "none", "--json", *more) for more in ([], ["--debug"])
    )
    assert quiet.returncode == loud.returncode == json.loads(quiet.stdout)["exit_status"] == 2
    assert "Traceback" not in quiet.stderr and "Traceback" in loud.stderr


@pytest.mark.parametrize("template", templates.descriptions())
def test_init_writes_a_bench_that_plans_and_never_overwrites(tmp_path, template):
    assert template in in_process("init", "--help").stdout
    json_of("init", template, "--out", tmp_path / "new" / "bench.toml")
    assert json_of("plan", tmp_path / "new" / "bench.toml")["captures"] > 0
    assert in_process("init", "--out", tmp_path / "new" / "bench.toml").exit_code == 2
    assert (tmp_path / "new" / "bench.toml").read_bytes() == templates.path_of(template).read_bytes()


def test_plan_predicts_the_textbook_bound_and_the_disk(tmp_path):
    square = {"elements": None, "spacing_mm": None, "positions_mm": [[0, 0], [0, 25], [25, 0], [25, 25]]}
    bench = write_bench(
        tmp_path, array=square, stage=None, measurement={"protocol": "switched", "stops": None, "sources": 1}
    )
    ahead = json_of("plan", bench, "--snr-db", 0)
    # Each direction cosine has the variance 1 / (2 · SNR · samples · Σ (k x)²); at 60° one is stretched twofold.
    variance = 1 / (2 * 1024 * 4 * (2 * math.pi * 12.5 / 51.688) ** 2)
    assert ahead["worst_std_deg"] == pytest.approx(math.degrees(math.sqrt(variance * (1 + 4))), rel=0.01)
    assert (ahead["captures"], ahead["stops"]) == (4, 1)

    bench = write_bench(tmp_path)
    json_of("run", bench, "--no-estimate", "--out", tmp_path / "run")
    used = sum(path.stat().st_size for path in (tmp_path / "run").iterdir())
    assert json_of("plan", bench)["disk_bytes"] == pytest.approx(used, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"array": {"spacing_mm": 50}}, "Grating lobes"),
        ({"measurement": {"tones_hz": [1e5, -1e5]}}, "inverted spectrum"),
        (
            {
                "frequency_hz": 1e8,
                "stage": None,
                "receiver": {"coherence": "power"},
                "measurement": {"protocol": "pairwise", "stops": 1},
            },
            "0.1% from frequency_hz",
        ),
        ({"stage": {"driver": "grbl"}}, "stage.address"),
    ],
)
def test_plan_warns(tmp_path, changes, warning):
    assert json_of("plan", write_bench(tmp_path))["warnings"] == []
    assert warning in " ".join(json_of("plan", write_bench(tmp_path, **changes))["warnings"])
