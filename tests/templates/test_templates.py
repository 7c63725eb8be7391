"""Each hardware template finds its own scene in a lab once it is calibrated, in a dry run and over the wire."""

import json
import math
import subprocess
import time
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

import fahad_hil
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.emulate import emulate
from fahad_hil.workflows.prepare import prepare
from support.benches import separation_deg
from support.cli import COMMAND, in_subprocess, json_of
from support.libiio import needs_libiio
from support.soapy import needs_soapy
from support.swept_benches import C

NAMES = ["pluto", "vna", "adar1000", "phaser", "sweep", "soapy", "turntable"]
NEEDS = {"turntable": (), "vna": (), "sweep": (), "soapy": needs_soapy}
OVER_THE_WIRE = [pytest.param(name, marks=NEEDS.get(name, needs_libiio)) for name in NAMES]


@pytest.fixture
def bench(name, tmp_path):
    json_of("init", name, "--out", tmp_path / "bench.toml")
    return tmp_path / "bench.toml"


def tables_of(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def first_error_deg(result, bench):
    """The error of the first source listed. For a line, it is that of the angle along it."""
    tables, found = tables_of(bench), result["sources"][0]
    (source,) = tables["scene"]["sources"]
    truth = source["theta_deg"], source["phi_deg"]
    if ("stage" in tables and "array" in tables) or "y" in tables.get("stage", {}).get("travel_mm", ()):
        return separation_deg((found["theta_deg"], found["phi_deg"]), truth)
    theta, phi = map(math.radians, truth)
    along = math.cos(phi) if "stage" in tables else math.sin(phi)
    return abs(found["angle_deg"] - math.degrees(math.asin(math.sin(theta) * along)))


def assert_finds_the_scene(result, bench):
    assert result["trusted"], result["warnings"]
    if "sweep" in tables_of(bench)["measurement"]:
        range_m = tables_of(bench)["scene"]["sources"][0]["range_m"]
        assert result["sources"][0]["delay_s"] * C == pytest.approx(range_m, abs=0.01)
    assert first_error_deg(result, bench) < min(1, 3 * result["sources"][0]["std_deg"])


@contextmanager
def emulated(bench):
    """Yields the bench file that reaches the emulators, which run in a process of their own."""
    live = bench.with_name("live.toml")
    command = [COMMAND, "emulate", bench, "--out", live, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            devices = json.loads(process.stdout.readline())["devices"]
            assert not any("192.0.2." in device["address"] for device in devices.values())
            yield live
        finally:
            process.terminate()


def json_from_a_process(*arguments):
    outcome = in_subprocess(*arguments, "--json")
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    return json.loads(outcome.stdout)


@pytest.mark.heavy
@pytest.mark.parametrize("name", NAMES)
def test_a_dry_run_finds_the_scene_only_once_calibrated(bench, tmp_path):
    table, dry = tmp_path / "table.json", (bench, "--mock", "--seed", 7)
    raw = json_of("run", *dry, "--out", tmp_path / "raw")
    assert not raw["trusted"] or (raw["sources"][0]["v"] is None and "stage" in tables_of(bench))
    json_of("calibrate", *dry, "--out", table)
    assert_finds_the_scene(json_of("run", *dry, "--calibration", table, "--out", tmp_path / "run"), bench)


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["vna", "sweep"])
def test_a_dry_run_with_a_table_of_other_real_parts_finds_the_scene(bench, tmp_path):
    table = tmp_path / "table.json"
    json_of("calibrate", bench, "--mock", "--seed", 8, "--out", table)
    table.write_text(json.dumps({**json.loads(table.read_bytes()), "simulated": False}), encoding="utf-8")
    result = json_of("run", bench, "--mock", "--calibration", table, "--out", tmp_path / "run")
    assert first_error_deg(result, bench) < 1


@pytest.mark.heavy
@pytest.mark.parametrize("name", OVER_THE_WIRE)
def test_emulate_check_calibrate_and_run_in_separate_processes_find_the_scene(bench, tmp_path):
    # Real antennas and a misplaced source would hide an error of the drivers. The dry run above has both.
    plain = '[scene]\nantennas = "plain"\nsurvey_error_deg = 0\n'
    bench.write_text(bench.read_text(encoding="utf-8").replace("[scene]", plain), encoding="utf-8")
    with emulated(bench) as live:
        served, written = tables_of(live), tables_of(bench)
        assert "scene" not in served
        for role in {"stage", "turntable", "network", "receiver", "source"} & written.keys():
            assert served[role]["driver"] == written[role]["driver"]
        rows = json_from_a_process("check", live)["rows"]
        assert rows
        assert [row for row in rows if row["verdict"] != "pass"] == []
        table = tmp_path / "table.json"
        json_from_a_process("calibrate", live, "--out", table)
        result = json_from_a_process("run", live, "--calibration", table, "--out", tmp_path / "run")
    assert_finds_the_scene(result, bench)


@pytest.mark.heavy
@pytest.mark.parametrize("name", [pytest.param("soapy", marks=needs_soapy), "printer", "single-antenna"])
def test_an_interrupted_run_resumes_and_finds_an_ideal_scene(bench, tmp_path):
    text = bench.read_text(encoding="utf-8")
    bench.write_text(text.replace('realism = "lab"', 'realism = "ideal"'), encoding="utf-8")
    json_of("plan", bench)

    def interrupt_halfway(done, total):
        if done == total // 2:
            raise KeyboardInterrupt

    with emulate(bench, tmp_path / "live.toml") as served:
        assert {row["verdict"] for row in json_of("check", served.bench_file, "--move")["rows"]} == {"pass"}
        with pytest.raises(KeyboardInterrupt):
            fahad_hil.run(served, tmp_path / "run", progress=interrupt_halfway)
        assert 0.4 < Recording.open(tmp_path / "run").journal.taken.mean() < 0.6
        result = fahad_hil.resume(tmp_path / "run", report=False).result.model_dump()
    assert result["trusted"], result["warnings"]
    assert first_error_deg(result, bench) < 0.1


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["turntable"])
def test_the_turntable_goes_from_init_through_a_kill_to_its_result(bench, tmp_path):
    assert json_of("plan", bench)["extent_deg"] == [-20, 20]
    table, folder = tmp_path / "table.json", tmp_path / "run"
    with emulate(bench, tmp_path / "live.toml") as served:
        live = served.bench_file
        assert served.emulators["stage"] is served.emulators["turntable"]
        rows = {row["name"]: row["verdict"] for row in json_of("check", live, "--move")["rows"]}
        assert set(rows.values()) == {"pass"} and "turning" in rows
        json_of("calibrate", live, "--out", table)
        with subprocess.Popen([COMMAND, "run", live, "--calibration", table, "--out", folder]) as process:
            while served.world.angle_deg != 20 and process.poll() is None:
                time.sleep(0.001)
            process.kill()
        assert 0.6 < Recording.open(folder).journal.taken.mean() < 1
        result = json_of("resume", folder)
        assert served.world.extremes_deg == (-60, 60)  # the calibration takes the whole range, and no more
    assert_finds_the_scene(result, bench)
    assert "turned about x from -20.0° to 20.0°" in (folder / "report.html").read_text(encoding="utf-8")


@needs_libiio
@pytest.mark.parametrize("name", ["phaser"])
@pytest.mark.heavy
def test_a_phaser_is_served_under_its_real_device_names(bench):
    import iio

    with emulated(bench) as live:
        names = {device.name for device in iio.Context(tables_of(live)["network"]["address"]).devices}
    assert {"adar1000_0", "adar1000_1"} <= names
    assert "adar1000" not in names


@pytest.mark.parametrize(
    ("name", "key", "highest"),
    [
        ("phaser", "gain_db", 6),
        ("vna", "power_dbm", -20),
        ("sweep", "power_dbm", -20),
        ("single-antenna", "power_dbm", -20),
    ],
)
def test_a_template_starts_at_a_low_level(bench, key, highest):
    assert tables_of(bench)["receiver"][key] <= highest


@pytest.mark.parametrize("name", ["pluto"])
def test_no_address_can_be_the_plutos_own_console(bench):
    tables = tables_of(bench)
    assert tables["network"]["address"].startswith("/dev/serial/by-id/")
    assert "ttyACM" not in tables["stage"]["address"]


@pytest.mark.parametrize(
    "name", ["simulated", "pluto", "vna", "sweep", "soapy", "adar1000", "single-antenna"]
)
def test_adding_y_to_the_travel_is_enough_for_both_angles_with_no_table(bench):
    tables = tables_of(bench)
    travel_mm = tables["stage"]["travel_mm"]
    travel_mm["y"] = travel_mm["x"]
    expected = fahad_hil.plan(tables)
    assert np.ptp(expected.extent_mm["y"]) > 0.9 * np.ptp(expected.extent_mm["x"])
    assert not expected.needs_calibration and not expected.warnings


@pytest.mark.parametrize("name", ["printer"])
def test_a_printer_whose_bed_moves_only_needs_y_left_out(bench):
    tables = tables_of(bench)
    assert fahad_hil.plan(tables).stops == 36
    del tables["stage"]["travel_mm"]["y"]
    assert fahad_hil.plan(tables).stops >= 5


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["sweep"])
@pytest.mark.parametrize("seed", [1, 9, 21])
def test_a_swept_calibration_in_a_room_is_as_good_as_one_in_a_chamber(bench, tmp_path, seed):
    """The antennas' patterns change along the scan, and must not be taken for echoes."""

    def offsets(name, overrides):
        overrides = {"scene.survey_error_deg": 0, **overrides}
        done = fahad_hil.calibrate(
            bench, tmp_path / name, mock=True, seed=seed, report=False, overrides=overrides
        )
        assert done.table.verdict == "pass"
        return prepare(bench, calibration=done.path).gains.on[:, 0]

    chamber = {"calibration.stops": 1, "scene.room": {"reflection": 0, "diffuse_db": -200}}
    ratios = offsets("room.json", {}) / offsets("chamber.json", chamber)
    assert np.angle(ratios / ratios.mean(), deg=True).std() < 2  # the most that passes


@pytest.mark.parametrize("name", ["printer"])
def test_the_printers_antenna_faces_up(bench, tmp_path):
    source = fahad_hil.run(bench, tmp_path / "run", mock=True, report=False).result.sources[0]
    assert source.elevation_deg == pytest.approx(90 - 30, abs=2)
