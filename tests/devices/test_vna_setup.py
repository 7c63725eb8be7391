"""A VNA is left as it was found, but with its RF off."""

import os
import signal
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np
import pytest

import fahad_hil
from fahad_hil.drivers.receivers.vna_dialects import DIALECTS
from fahad_hil.errors import DeviceError, TransientError
from fahad_hil.mock_devices.emulators.analysers.channel import Channel
from fahad_hil.mock_devices.emulators.analysers.vna import VnaEmulator
from fahad_hil.workflows.emulate import emulate
from support.emulated import small_bench
from support.instruments import IMPATIENT, joined
from support.radios import driver_on
from support.swept_benches import swept

dialects = pytest.mark.parametrize("dialect", DIALECTS)


def set_up_by_hand(emulator):
    """A colleague's calibrated measurement of a filter, still sweeping."""
    first = Channel(start_hz=1e9, stop_hz=2e9, points=401, bandwidth_hz=300.0, power_dbm=15.0, title="Filter")
    first.traces, first.selected = {"Trc1": "S11", "Trc2": "S21", "Trc3": "S22"}, "Trc3"
    first.averaging = first.correction = first.smoothing = first.gating = first.port_extension = True
    first.electrical_delay_s = 3e-9
    first.ports_coupled, first.own_power_dbm = False, {2: 12.0}
    emulator.channels = {1: first, 2: Channel(traces={"Trc4": "S12"}, selected="Trc4", correction=True)}
    emulator.active_channel, emulator.data_format = 2, "REAL,64" if "," in emulator.data_format else "REAL"
    emulator.save_type = "STAT"
    return setup_of(emulator)


def setup_of(emulator):
    channels = {number: asdict(channel) | {"data": None} for number, channel in emulator.channels.items()}
    names = ("active_channel", "trigger", "trigger_scope", "data_format", "save_type")
    return {"channels": channels} | {name: getattr(emulator, name) for name in names}


@contextmanager
def borrowed(dialect="keysight-pna", **keys):
    changes = swept(receiver={"driver": "vna", "dialect": dialect})
    with joined("receiver", VnaEmulator, keys, **changes) as (vna, _, emulator):
        yield vna, emulator, set_up_by_hand(emulator)


def kill(vna):
    """Drop the link, and forget all that the driver knew."""
    vna._scpi.close()
    vna.close = lambda: None


@dialects
def test_the_setup_comes_back_with_the_rf_off(dialect):
    with borrowed(dialect, setup_commands=["SENS1:BAND 10"]) as (vna, emulator, found):
        for _ in range(2):
            vna.open()
            vna.sweep(0)
            vna.close()
            assert setup_of(emulator) == found
            assert not (emulator.output or emulator.files)


def test_a_pna_that_allows_no_copying_or_deleting_gets_its_setup_back():
    with borrowed() as (vna, emulator, found):
        del emulator.handlers["MMEMory:COPY"], emulator.handlers["MMEMory:DELete"]
        vna.open()
        vna.close()
        assert setup_of(emulator) == found


@dialects
@pytest.mark.parametrize("parameter", ["S21", "S12"])
def test_without_power_dbm_it_sends_little_whatever_was_left_on(dialect, parameter):
    with borrowed(dialect, parameter=parameter) as (vna, emulator, _):
        vna.open()
        emulator.strongest_dbm = -np.inf
        vna.sweep(0)
        vna.close()
        assert emulator.strongest_dbm == -20


@dialects
def test_the_setup_comes_back_after_a_refused_setting(dialect):
    with borrowed(dialect, power_dbm=40) as (vna, emulator, found):
        with pytest.raises(DeviceError, match="power_dbm"):
            vna.open()
        vna.close()
        assert setup_of(emulator) == found


@dialects
def test_the_next_command_after_a_kill_brings_the_setup_back(dialect):
    with borrowed(dialect) as (vna, emulator, found):
        for killed in (vna, driver_on("receiver", emulator, parameter="S12")):
            killed.open()
            killed.sweep(0)
            kill(killed)
        emulator.channels[1].points = 77  # somebody has worked on since
        later = driver_on("receiver", emulator)
        later.open()
        later.close()
        assert setup_of(emulator) | {"data_format": found["data_format"]} == found
        assert not emulator.output
        assert 77 in [state["channels"][1].points for state in emulator.files.values()]


@dialects
def test_a_setup_that_was_made_after_a_kill_comes_back_and_the_earlier_one_is_kept(dialect):
    with borrowed(dialect) as (vna, emulator, earlier):
        vna.open()
        kill(vna)
        emulator.preset()
        emulator.channels[1].points = 77
        found, later = setup_of(emulator), driver_on("receiver", emulator)
        for _ in range(2):
            later.open()
            later.close()
        assert setup_of(emulator) == found
        emulator.load(DIALECTS[dialect].state_file.format(name="fahad-hil-earlier"))
        assert setup_of(emulator)["channels"] == earlier["channels"]


@dialects
def test_a_vna_that_cannot_save_is_not_touched_unless_the_bench_allows_it(dialect):
    with borrowed(dialect) as (vna, emulator, found):
        emulator.files = None
        with pytest.raises(DeviceError, match=r"receiver\.restore_setup = false"):
            vna.open()
        vna.close()
        assert setup_of(emulator) == found
        careless = driver_on("receiver", emulator, restore_setup=False)
        careless.open()
        careless.sweep(0)
        careless.close()
        assert not emulator.output


def test_a_failed_closing_names_the_file_and_can_be_tried_again():
    with borrowed(**IMPATIENT) as (vna, emulator, found):
        vna.open()
        vna.sweep(0)
        answer, emulator.answer = emulator.answer, lambda *_: None
        with pytest.raises(TransientError, match=r"RF may still be on.*recall fahad-hil\.csa"):
            vna.close()
        emulator.answer = answer
        vna.close()
        assert setup_of(emulator) == found


@pytest.mark.parametrize("ending", ["check", "preset", "ctrl-c"])
def test_each_way_out_of_a_command_brings_the_setup_back(tmp_path, ending):
    with emulate(small_bench(tmp_path), tmp_path / "live.toml", receiver="vna") as served:
        emulator = served.emulators["receiver"]
        found = set_up_by_hand(emulator)
        if ending == "check":
            fahad_hil.check(served)
        elif ending == "preset":
            emulator.faults.inject("reset", after=3)
            with pytest.raises(DeviceError, match="reset or retuned"):
                fahad_hil.run(served, tmp_path / "run")
        else:
            with pytest.raises(KeyboardInterrupt):
                fahad_hil.run(
                    served, tmp_path / "run", progress=lambda *_: os.kill(os.getpid(), signal.SIGINT)
                )
        assert emulator.faults.operations > 0
        assert setup_of(emulator) == found
        assert not emulator.output
