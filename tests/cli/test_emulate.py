import itertools
import json
import signal
import subprocess
import tomllib

import pytest

import fahad_hil
from fahad_hil.mock_devices.emulators.catalogue import EMULATORS
from fahad_hil.workflows.calibrate import calibrate
from fahad_hil.workflows.emulate import emulate
from support.benches import SHARED, needs_shared, worst_error_deg
from support.cli import COMMAND, in_process
from support.emulated import TRUTH, case, small_bench
from support.libiio import needs_libiio

COMBINATIONS = [
    drivers
    for drivers in itertools.product(EMULATORS["stage"], EMULATORS["network"], EMULATORS["receiver"])
    if drivers[1:] != ("adar1000", "nanovna")  # their bands do not meet
]


def tables_of(served):
    return tomllib.loads(served.bench_file.read_text(encoding="utf-8"))


def error_deg(served, folder, truth=TRUTH, **options):
    result = fahad_hil.run(served, folder, report=False, **options).result
    assert result.trusted, result.warnings
    return worst_error_deg(result, truth)


@pytest.mark.heavy
@pytest.mark.parametrize(("stage", "network", "receiver"), [case(*drivers) for drivers in COMBINATIONS])
def test_every_combination_finds_the_scene(tmp_path, stage, network, receiver):
    awkward = {"travel_mm": {"x": [-20, 200], "y": [0, 50]}, "reversed_axes": ["x"], "approach_mm": 1}
    bench = small_bench(
        tmp_path, stage=awkward, network={"reversed_shifters": True}, scene={"backlash_mm": 0.5}
    )
    with emulate(bench, tmp_path / "live.toml", stage=stage, network=network, receiver=receiver) as served:
        tables = tables_of(served)
        assert [tables[role]["driver"] for role in ("stage", "network", "receiver")] == [
            stage,
            network,
            receiver,
        ]
        assert "scene" not in tables
        assert error_deg(served, tmp_path / "run") < 0.1


@needs_shared
@pytest.mark.parametrize("receiver", [case("ad936x"), case("vna")])
def test_the_papers_bench_keeps_its_accuracy(tmp_path, receiver):
    with emulate(SHARED / "benches" / "ideal.toml", tmp_path / "live.toml", receiver=receiver) as served:
        assert error_deg(served, tmp_path / "run", [(20, 30), (35, 150), (50, -80)]) < 0.03


@needs_libiio
def test_a_vna_bench_can_be_served_by_a_radio(tmp_path):
    sources = [{"theta_deg": theta, "phi_deg": phi, "snr_db": 35} for theta, phi in TRUTH]
    bench = small_bench(
        tmp_path,
        receiver={"driver": "vna", "dialect": "rs-znb", "sample_rate_hz": 1e3, "samples": 16},
        measurement={"tones_hz": [0]},
        scene={"sources": sources},
    )
    with emulate(bench, tmp_path / "live.toml", receiver="ad936x") as served:
        assert error_deg(served, tmp_path / "run") < 0.1


def test_a_scene_left_to_the_defaults_is_the_dry_runs(tmp_path):
    bench = small_bench(tmp_path, measurement={"sources": None, "stops": 12}, scene=None)
    rehearsed = fahad_hil.run(bench, tmp_path / "mock", report=False).result
    with emulate(bench, tmp_path / "live.toml", receiver="vna") as served:
        assert worst_error_deg(rehearsed, served.truth_deg) < 0.2
        assert error_deg(served, tmp_path / "run", served.truth_deg) < 0.2


@pytest.mark.heavy
def test_calibrating_and_running_each_switch_their_own_generator(tmp_path):
    bench = small_bench(
        tmp_path,
        network={"phase_bits": 3},
        source={"driver": "mock"},
        calibration={"table": "table.json"},
        scene={"phase_offset_deg": 180},
    )
    out = tmp_path / "elsewhere" / "live.toml"
    with emulate(bench, out, receiver="vna") as served:
        calibration = tables_of(served)["calibration"]
        assert (calibration["table"], calibration["theta_deg"]) == ("../table.json", 0)
        on_the_air = set()
        calibrate(
            out,
            tmp_path / "table.json",
            report=False,
            progress=lambda *_: on_the_air.add((served.world.calibrating, served.world.transmitting)),
        )
        assert on_the_air == {(True, False)}
        assert error_deg(served, tmp_path / "run") < 0.1
        assert not served.world.calibrating
        assert not served.world.transmitting
    with emulate(bench, out, network="adar1000") as served:  # which moves the band
        assert "table" not in tables_of(served)["calibration"]
        assert any("calibration.table" in note for note in served.notes)


def test_a_real_benchs_drivers_and_keys_stay_but_no_address_does(tmp_path):
    bench = small_bench(
        tmp_path,
        stage={"driver": "manual"},
        network={"driver": "scpi", "address": "socket://192.0.2.1:23", "settle_s": 0.5, "identify": "MN?"},
        receiver={"driver": "vna", "address": "TCPIP::192.0.2.2::INSTR", "dialect": "copper-mountain"},
        source={"driver": "scpi", "address": "TCPIP::192.0.2.3::INSTR", "power_dbm": -3},
    )
    for realtime, settle_s in ((False, 0), (True, 0.5)):
        with emulate(bench, tmp_path / "live.toml", realtime=realtime, seed=9) as served:
            tables = tables_of(served)
            assert "192.0.2" not in str(tables)
            assert (tables["seed"], tables["network"]["settle_s"]) == (9, settle_s)
            assert (tables["source"]["power_dbm"], served.emulators["receiver"].dialect) == (
                -3,
                "copper-mountain",
            )
            assert "manual cannot be emulated" in served.notes[0]


def test_the_scene_drifts_as_captures_are_taken(tmp_path):
    bench = small_bench(tmp_path, scene={"drift_deg_per_min": 3000})
    with emulate(bench, tmp_path / "live.toml", receiver="vna") as served:
        assert not fahad_hil.run(served, tmp_path / "run", report=False).result.trusted


def test_true_directions_are_given_as_results_are(tmp_path):
    sources = [
        {"theta_deg": -30, "phi_deg": 20},
        {"theta_deg": 10, "phi_deg": -180},
        {"theta_deg": 5, "phi_deg": 270},
    ]
    with emulate(small_bench(tmp_path, scene={"sources": sources}), tmp_path / "live.toml") as served:
        assert served.truth_deg == [(30, -160), (10, 180), (5, -90)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--stage", "manual"], "what an operator types"),
        (["--receiver", "mock"], "inside the run"),
        (["--network", "adar1000", "--receiver", "nanovna-h"], "does not reach"),
        (["--stage", "zabber"], "Did you mean zaber"),
        (["--fault", "stage"], "ROLE:KIND"),
        (["--fault", "stage:limit:-1"], "ROLE:KIND"),
        (["--fault", "source:late"], "has no source"),
        (["--fault", "stage:stall"], "It has: timeout"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(tmp_path, flags, message):
    outcome = in_process("emulate", small_bench(tmp_path), "--out", tmp_path / "live.toml", *flags)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert not (tmp_path / "live.toml").exists()


def test_a_stage_is_not_invented(tmp_path):
    bench = small_bench(tmp_path, stage=None, measurement={"stops": 1})
    assert (
        "no [stage]"
        in in_process("emulate", bench, "--out", tmp_path / "live.toml", "--stage", "grbl").stderr
    )


def test_a_bench_of_ones_own_is_not_overwritten(tmp_path):
    bench, other = small_bench(tmp_path), tmp_path / "other.toml"
    text = bench.read_text(encoding="utf-8")
    for out, encoding in ((bench, "utf-8"), (other, "utf-16")):
        out.write_text(text, encoding=encoding)
        assert in_process("emulate", bench, "--out", out).exit_code == 2
        assert out.read_text(encoding=encoding) == text


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.heavy
def test_it_serves_another_process_until_it_is_stopped(tmp_path, stop):
    live, run = tmp_path / "live.toml", tmp_path / "run"
    faults = ["--fault", "network:garbled", "--fault", "stage:limit:2"]
    command = [
        COMMAND,
        "emulate",
        small_bench(tmp_path),
        "--out",
        live,
        "--receiver",
        "VNA",
        "--json",
        *faults,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            announced = json.loads(process.stdout.readline())
            with pytest.raises(fahad_hil.DeviceError, match="limit"):
                fahad_hil.run(live, run, report=False)
            result = fahad_hil.resume(run, report=False).result
            process.send_signal(stop)
            assert process.communicate(timeout=30) == ("", "")
        finally:
            process.kill()
    assert process.returncode == 0
    assert [(source["theta_deg"], source["phi_deg"]) for source in announced["sources"]] == TRUTH
    assert worst_error_deg(result, TRUTH) < 0.1
