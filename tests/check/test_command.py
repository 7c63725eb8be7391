"""The command, on mocks and through real drivers."""

import json
from pathlib import Path

import pytest

import fahad_hil
from fahad_hil.errors import DeviceError
from fahad_hil.workflows.emulate import emulate
from support.benches import write_bench
from support.cli import in_process, json_of
from support.libiio import needs_libiio

TEMPLATES = Path(fahad_hil.__file__).with_name("templates")
ONE_SOURCE = [{"theta_deg": 30, "phi_deg": 50, "snr_db": 20}]
STATED = ("--theta-deg", 30, "--phi-deg", 50)


def troubles(answer):
    return {row["name"]: row["verdict"] for row in answer["rows"] if row["verdict"] != "pass"}


@pytest.mark.parametrize("template", sorted(TEMPLATES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_template_passes_its_dry_run(template):
    answer = json_of("check", template, "--mock")
    assert answer["ok"]
    assert troubles(answer) == {}
    assert "--theta-deg" in answer["untested"][0]


def test_a_failure_is_exit_3_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    bench = write_bench(tmp_path, scene={"dead_elements": [2]})
    table, answer = in_process("check", bench), in_process("check", bench, "--json")
    assert table.exit_code == answer.exit_code == 3
    assert "No signal from element 2" in table.stdout
    assert troubles(json.loads(answer.stdout)) == {"elements": "fail"}
    assert list(tmp_path.iterdir()) == [bench]


@pytest.mark.parametrize(
    "flags",
    [
        ("--theta-deg", 30),
        ("--tone-hz", 120e3),
        (*STATED, "--tone-hz", 7),
        ("--theta-deg", 120, "--phi-deg", 0),
        ("--theta-deg", "nan", "--phi-deg", 0),
    ],
)
def test_a_bad_direction_is_bad_input(tmp_path, flags):
    outcome = in_process("check", write_bench(tmp_path), *flags)
    assert outcome.exit_code == 2
    assert "--theta-deg" in outcome.stderr or "tones_hz" in outcome.stderr


def test_an_unreachable_device_is_exit_3(tmp_path):
    bench = write_bench(tmp_path, stage={"driver": "grbl", "address": str(tmp_path / "no-port")})
    outcome = in_process("check", bench)
    assert outcome.exit_code == 3
    assert "cannot open" in outcome.stdout


@pytest.mark.parametrize("receiver", ["vna", pytest.param("ad936x", marks=needs_libiio)])
@pytest.mark.heavy
def test_through_real_drivers(tmp_path, receiver):
    scene = {"sources": ONE_SOURCE, "reversed_axes": ["x"]}
    bench = write_bench(
        tmp_path,
        stage={"settle_s": 0},
        measurement={"stops": 4, "sources": 1, "tones_hz": [2e5]},
        scene=scene,
    )
    with emulate(bench, tmp_path / "live.toml", receiver=receiver) as served:
        stage = served.emulators["stage"]
        before = stage.world.position_mm
        assert troubles(json_of("check", served.bench_file, *STATED)) == {}
        assert (stage.world.position_mm, stage.firmware.state) == (before, "Alarm")

        outcome = in_process("check", served.bench_file, *STATED, "--move", "--json")
        assert (outcome.exit_code, troubles(json.loads(outcome.stdout))) == (3, {"x axis": "fail"})


def test_a_grbl_that_cannot_home_is_not_trusted_after_a_reset(tmp_path):
    bench = write_bench(
        tmp_path, stage={"settle_s": 0}, measurement={"stops": 4, "sources": 1}, scene={"sources": ONE_SOURCE}
    )
    with emulate(bench, tmp_path / "live.toml", receiver="vna", faults=["stage:reset:2"]) as served:
        served.emulators["stage"].firmware.settings.update({20: 0, 22: 0})
        served.emulators["stage"].firmware.power_up()
        assert troubles(json_of("check", served.bench_file)) == {"stage": "warn"}
        with pytest.raises(DeviceError, match="was reset"):
            fahad_hil.run(served.bench_file, tmp_path / "run")
        with pytest.raises(DeviceError, match="--trust-position"):
            fahad_hil.resume(tmp_path / "run")
