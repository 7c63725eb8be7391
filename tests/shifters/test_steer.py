"""`steer`: the beam that an emulated network is left with, and look-up tables."""

import csv
import itertools
import json
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.bench.file import bench_from_tables
from fahad_hil.calibration.table import CalibrationTable, ElementGains
from fahad_hil.devices import OFF
from fahad_hil.mock_devices.emulators.catalogue import EMULATORS
from fahad_hil.mock_devices.world import World
from fahad_hil.sequencer.rig import claiming
from support.benches import tables, write_bench
from support.cli import in_process, json_of
from support.emulated import case

X_BAND = {"frequency_hz": 10e9, "array": {"spacing_mm": 14.99}}
NOBODY_LISTENS = "socket://127.0.0.1:1"


def save_table(folder, on, frequency_hz=5.8e9, **keys):
    elements, codes = [ElementGains.of(gains) for gains in on], list(range(on.shape[1]))
    made = {"created": datetime.now(UTC), "method": "full", "verdict": "pass"} | keys
    CalibrationTable(frequency_hz=frequency_hz, codes=codes, elements=elements, **made).save(
        folder / "table.json"
    )
    return folder / "table.json"


def ideal(elements=8, states=64):
    return np.tile(np.exp(2j * np.pi * np.arange(states) / states), (elements, 1))


def uneven(theta_deg, **changes):
    """Elements with offsets of their own, and one strong source in the plane of their line."""
    scene = {"realism": "typical", "sources": [{"theta_deg": theta_deg, "phi_deg": 90, "snr_db": 50}]}
    measurement = {"tones_hz": [120e3], "sources": 1}
    calibration = {"splitter": True}
    return tables(**X_BAND, scene=scene, measurement=measurement, calibration=calibration, **changes)


@contextmanager
def emulated(driver, bench):
    with EMULATORS["network"][driver](World(bench_from_tables(bench))) as emulator:
        yield emulator, bench | {"emulated": True, "network": bench["network"] | emulator.section()}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    bench = uneven(0, receiver={"samples": 128})
    return fahad_hil.calibrate(bench, tmp_path_factory.mktemp("steer") / "table.json", report=False)


@pytest.mark.parametrize("driver", [case("scpi"), case("adar1000")])
def test_the_network_is_left_with_a_beam_that_points_there(table, driver):
    # Opening either of these would fail.
    others = {"stage": {"driver": "grbl", "address": NOBODY_LISTENS}}
    others["source"] = {"driver": "scpi", "address": NOBODY_LISTENS, "power_dbm": -20}
    with emulated(driver, uneven(0)) as (emulator, bench):
        others["stage"] |= {"travel_mm": {"x": [-600, -2]}}
        done = fahad_hil.steer(bench | others, 25, 90, calibration=table)
        held = emulator.world.state
    assert done.held
    assert list(held) == done.codes

    def level(theta_deg):
        world = World(bench_from_tables(uneven(theta_deg)))
        world.move_to((300, 0))
        world.set_state(held)
        return np.std(world.capture(0))

    thetas_deg = [-60, -25, 0, 10, 23, 24, 25, 26, 27, 40, 60]
    assert max(thetas_deg, key=level) == 25


@pytest.mark.parametrize("driver", [case("adar1000")])
def test_a_later_run_puts_the_held_beam_back(tmp_path, driver):
    with emulated(driver, uneven(0)) as (emulator, bench):
        codes = fahad_hil.steer(bench, 25, 90).codes
        bench["measurement"] |= {"stops": 2}
        fahad_hil.run(bench, tmp_path / "run", estimate=False)
        assert list(emulator.world.state) == codes


def test_a_network_that_cannot_be_set_is_a_device_error():
    bench = tables(network={"driver": "scpi", "address": NOBODY_LISTENS}, measurement={"retries": 1})
    with pytest.raises(DeviceError, match=r"network \(scpi\): .* The beam is not set"):
        fahad_hil.steer(bench, 0)
    with claiming([NOBODY_LISTENS]), pytest.raises(DeviceError, match="in use"):
        fahad_hil.steer(bench, 0)


def test_the_common_phase_gives_the_most_gain(tmp_path):
    """Shifters that cover only 200°, against a search of every state."""
    on = np.exp(1j * np.radians(np.linspace(0, 200, 8) + np.array([[0], [130], [250], [40]])))
    bench = tables(array={"elements": 4}, network={"phase_bits": 3})
    for theta_deg in (-50, 0, 20):
        heard = on * np.exp(1j * np.pi * np.sin(np.radians(theta_deg)) * np.arange(4))[:, None]
        best = max(abs(sum(each)) for each in itertools.product(*heard))
        (beam,) = fahad_hil.steer(bench, theta_deg, 90, calibration=save_table(tmp_path, on)).beams
        assert abs(heard[range(4), beam.codes].sum()) == pytest.approx(best, rel=1e-4)
        assert beam.gain_db == pytest.approx(20 * np.log10(best / 4), abs=0.002)


@pytest.mark.parametrize(
    ("theta_deg", "phi_deg", "warns"), [(20, 90, False), (20, -90, False), (0, 0, False), (20, 0, True)]
)
def test_a_line_says_that_it_steers_only_in_its_own_plane(tmp_path, theta_deg, phi_deg, warns):
    steering = fahad_hil.steer(tables(), theta_deg, phi_deg, calibration=save_table(tmp_path, ideal()))
    assert any("own plane, φ = 90°" in warning for warning in steering.warnings) == warns


def test_measured_coupling_is_allowed_for(tmp_path):
    # With S12 = 0.5j alone, a wave of (1, 1) leaves (1 − 0.5j, 1), and element 1 must make up 26.6°, or 4.7 steps.
    (tmp_path / "array.s2p").write_text("# GHz S RI R 50\n5.8 0 0 0 0 0 0.5 0 0\n")
    bench = tables(array={"elements": 2, "s_parameters": str(tmp_path / "array.s2p")})
    first, second = fahad_hil.steer(bench, 0).codes
    assert (first - second) % 64 == 5


def test_a_measured_response_is_allowed_for(tmp_path):
    """The table's element 2 leads by 45° more, which is 8 steps, towards θ = 30° than straight ahead."""
    angles_deg = list(range(0, 61, 5))
    directions = [[0, np.sin(angle), np.cos(angle)] for angle in np.radians(angles_deg)]
    response = {
        "angles_deg": angles_deg,
        "directions": directions,
        "level_db": [0] * 13,
        "coupling": {"gain_db": [[0, -200], [-200, 0]], "phase_deg": [[0, 0], [0, 0]]},
        "patterns": {"gain_db": [[0, 0]] * 13, "phase_deg": [[0, 1.5 * angle] for angle in angles_deg]},
        "coupling_left_db": -40,
        "error_deg": 1,
        "error_before_deg": 10,
    }
    keys = {"layout_m": [[0, -0.012922, 0], [0, 0.012922, 0]], "source": {"direction": directions[0]}}
    table = save_table(tmp_path, ideal(2), response=response, **keys)
    first, second = fahad_hil.steer(tables(array={"elements": 2}), 30, 90, calibration=table).codes
    assert (first - second) % 64 == 16 + 8


def test_a_dead_element_is_switched_off_if_the_network_can(tmp_path):
    table = save_table(tmp_path, ideal() * (np.arange(8) != 2)[:, None])
    with emulated("scpi", tables()) as (emulator, bench):
        done = fahad_hil.steer(bench, 0, calibration=table)
        assert emulator.world.state == (0, 0, OFF, 0, 0, 0, 0, 0)
    assert (done.codes[2], done.beams[0].gain_db) == ("off", 0)
    bench["network"]["commands"] = [{"send": "V {codes}", "expect": "*"}]
    assert fahad_hil.steer(bench, 0, calibration=table, mock=True).codes == [0] * 8


def test_a_look_up_table_opens_no_device(tmp_path):
    bench = write_bench(tmp_path, network={"driver": "scpi", "address": NOBODY_LISTENS})
    assert json_of("steer", bench, "--csv", tmp_path / "beams.csv")["beams"] == 37
    rows = list(csv.DictReader((tmp_path / "beams.csv").read_text().splitlines()))
    assert [float(row["theta_deg"]) for row in rows] == list(range(-90, 91, 5))
    for row in rows:
        phases = [2 * np.pi * int(row[f"code_{number}"]) / 64 for number in range(1, 9)]
        wave = np.pi * np.sin(np.radians(float(row["theta_deg"]))) * np.arange(8)
        assert abs(np.exp(1j * (phases + wave)).sum()) > 7.99
    printed = in_process("steer", bench, "--theta-deg", 30, "--phi-deg", 90, "--mock").stdout
    assert json.loads(printed.split("Codes:")[1]) == [0, 48, 32, 16] * 2


def test_a_flat_arrays_table_covers_the_front_or_one_plane(tmp_path):
    bench = tables(array={"spacing_mm": None, "radius_mm": 30})
    assert len(fahad_hil.steer(bench, csv=tmp_path / "a.csv", step_deg=30).beams) == 1 + 3 * 12
    cut = fahad_hil.steer(bench, 12, 40, csv=tmp_path / "a.csv", step_deg=45).beams
    assert [(beam.theta_deg, beam.phi_deg) for beam in cut] == [
        (theta, 40) for theta in (-90, -45, 0, 12, 45, 90)
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "Give the beam's direction"),
        ({"theta_deg": 20}, "Give the beam's direction"),
        ({"theta_deg": 120, "phi_deg": 0}, "between -90 and 90"),
        ({"theta_deg": 20, "phi_deg": float("nan")}, "--phi-deg"),
        ({"theta_deg": 0, "step_deg": 1}, "Add --csv"),
        ({"csv": "beams.csv", "step_deg": 0}, "--step-deg is 0"),
        ({"csv": "table.json"}, "is read by this command"),
    ],
)
def test_slips_are_refused(tmp_path, monkeypatch, keys, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        fahad_hil.steer(tables(), calibration=save_table(tmp_path, ideal()), **keys)


@pytest.mark.parametrize(
    ("keys", "words"), [({"simulated": True}, "simulated"), ({"verdict": "fail"}, "failed")]
)
def test_a_table_that_says_nothing_of_the_network_is_refused(tmp_path, keys, words):
    bench = tables(network={"driver": "scpi", "address": NOBODY_LISTENS})
    with pytest.raises(InputError, match=words):
        fahad_hil.steer(bench, 0, calibration=save_table(tmp_path, ideal(), **keys))
