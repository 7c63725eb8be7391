"""The driver and the emulator, each held against Hamlib's own server."""

import socket

import pytest

import fahad_hil
from fahad_hil.errors import DeviceError, InputError
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.emulate import emulate
from support.benches import tables, worst_error_deg
from support.emulated import TRUTH, small_bench
from support.turntables import dummy_rotator, emulated_turntable, needs_hamlib, turntable, turntable_driver


def replies_to(address, *lines):
    """The lines that answer each command, which must all end in a report."""
    with socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), timeout=20) as client:
        heard, replies = client.makefile(), []
        for line in lines:
            client.sendall(f"{line}\n".encode())
            replies.append([heard.readline()])
            while not replies[-1][-1].startswith("RPRT"):
                replies[-1].append(heard.readline())
        return replies


@needs_hamlib
def test_the_emulator_answers_as_hamlib_does():
    lines = ("+p", r"+\get_pos", "+S", "S", "+P abc 0", r"+\set_pos 0.00 0.00", "P 0 0")
    with dummy_rotator() as address, emulated_turntable("rotctld") as (_, _, emulator):
        ours = emulator.section()["address"]
        assert replies_to(ours, *lines) == replies_to(address, *lines)
        assert set(*replies_to(ours, r"+\dump_state")) <= set(*replies_to(address, r"+\dump_state"))


@needs_hamlib
def test_it_waits_for_hamlibs_rotator_and_stops_a_move_that_it_finds():
    with dummy_rotator() as address:
        replies_to(address, "P -170 0")  # as a killed run leaves it
        device = turntable_driver(driver="rotctld", address=address)
        assert device.open() == {"identity": "Dummy rotator, through rotctld"}
        start = device.angle_deg()
        assert device.angle_deg() == start > -170
        device.turn_to(start + 1.25)
        assert device.angle_deg() == pytest.approx(start + 1.25)
        device.close()


@needs_hamlib
def test_hamlibs_limits_are_found_before_a_move_and_its_refusal_is_a_fault():
    with dummy_rotator() as address:
        keys = {"driver": "rotctld", "address": address, "range_deg": [-300, 300]}
        with pytest.raises(DeviceError, match=r"its limits are \[-180, 450\]"):
            turntable_driver([-200, 0], **keys).open()
        device = turntable_driver(**keys)
        with pytest.raises(DeviceError, match="was refused"):
            device._ask("set_pos", "-181 0")
        device.close()


@needs_hamlib
@pytest.mark.heavy
def test_a_whole_run_on_hamlibs_rotator(tmp_path):
    with dummy_rotator() as address:
        keys = turntable(driver="rotctld", address=address, axis="z", settle_s=0)
        bench = tables(
            turntable=keys, stage={"settle_s": 0}, measurement={"stops": 12, "angles_deg": [-2, 3.456]}
        )
        result = fahad_hil.run(bench, tmp_path, report=False).result
    assert set(Recording.open(tmp_path).journal.angle_deg) == {-2, 3.46}
    assert result.trusted and worst_error_deg(result) < 0.1


@pytest.mark.parametrize("address", [None, "4533", ":4533", "localhost", "/dev/ttyUSB0", "hwgrep://x:1"])
def test_there_is_no_default_host_or_port(address):
    with pytest.raises(InputError, match=r"turntable\.address"):
        turntable_driver(driver="rotctld", address=address)


def test_a_rotator_that_takes_the_shortest_way_is_led_the_long_way_round():
    with emulated_turntable("rotctld", {"zero_deg": 180}) as (device, world, emulator):
        emulator.wraps = True
        device.open()
        for angle in (5, 355, 5):
            device.turn_to(angle)
        assert world.extremes_deg == pytest.approx((5, 355))


def test_a_rotator_whose_angles_wrap_within_the_range_is_stopped():
    with emulated_turntable("rotctld", realtime=True) as (device, world, emulator):
        emulator.wraps = True
        device.open()
        with pytest.raises(DeviceError, match="may wrap"):
            device.turn_to(-170)
        assert not emulator.moving and world.angle_deg > -170


@pytest.mark.parametrize(("angles_deg", "read_deg"), [([-20.4, 10.6], {-20, 11}), (20, {20})])
def test_a_coarse_rotators_reading_is_recorded_and_its_rounding_is_in_the_bars(
    tmp_path, angles_deg, read_deg
):
    keys = turntable(driver="rotctld", axis="x")
    measurement = {"angles_deg": angles_deg, "sources": 1, "tones_hz": [120e3]}
    scene = {"sources": [{"theta_deg": 24, "phi_deg": 65, "snr_db": 35}]}
    bench = small_bench(tmp_path, turntable=keys, measurement=measurement, scene=scene)
    with emulate(bench, tmp_path / "live.toml", receiver="vna") as served:
        served.emulators["turntable"].step_deg = 1
        result = fahad_hil.run(served, tmp_path / "run", report=False).result
    assert set(Recording.open(tmp_path / "run").journal.angle_deg) == read_deg
    assert worst_error_deg(result, [(24, 65)]) < 2 * result.sources[0].error_budget_deg["reports"] < 1


def test_the_rounding_is_in_the_bars_of_an_echo_too(tmp_path):
    """To a VNA, both sources are paths of one signal."""
    keys = turntable(driver="rotctld", axis="x")
    bench = small_bench(tmp_path, turntable=keys, measurement={"angles_deg": [-20.4, 10.6]})
    with emulate(bench, tmp_path / "live.toml", receiver="vna") as served:
        served.emulators["turntable"].step_deg = 1
        result = fahad_hil.run(served, tmp_path / "run", report=False).result
    assert worst_error_deg(result, TRUTH) < 3 * min(source.std_deg for source in result.sources) < 3
