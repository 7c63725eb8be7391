"""Every dialect sweeps a band."""

import numpy as np
import pytest

from fahad_hil.drivers.receivers.vna_dialects import DIALECTS
from fahad_hil.errors import DeviceError
from fahad_hil.mock_devices.contract import SweptReceiverContract
from fahad_hil.mock_devices.emulators.analysers.channel import Channel
from fahad_hil.mock_devices.emulators.analysers.vna import VnaEmulator
from fahad_hil.mock_devices.emulators.protocols.scpi import quantity
from support.instruments import joined
from support.swept_benches import FREQUENCIES_HZ, PATH, swept

dialects = pytest.mark.parametrize("dialect", DIALECTS)


def analyser(dialect="keysight-pna", **keys):
    changes = swept(
        receiver={"driver": "vna", "dialect": dialect}, scene={"sources": [{**PATH, "snr_db": 30}]}
    )
    return joined("receiver", VnaEmulator, {"dialect": None, **keys}, **changes)


class TestContract(SweptReceiverContract):
    @pytest.fixture(params=DIALECTS)
    def backend(self, request):
        with analyser(request.param) as backend:
            yield backend


@dialects
def test_a_sweep_is_the_worlds_whatever_the_last_user_left_set(dialect):
    left = Channel(
        start_hz=1e9, stop_hz=2e9, sweep_type="LOG", points=11, averaging=True, electrical_delay_s=3e-9
    )
    left.smoothing = left.gating = left.time_domain = True
    left.math = "DIV"
    if dialect.startswith("rs-"):
        left.port_networks = {(kind, port) for kind in ("EMBedding", "DEEMbedding") for port in (1, 2)}
    else:
        left.port_extension, left.port_delay_s, left.fixture = True, 1e-9, True
    with analyser(dialect) as (vna, world, emulator):
        emulator.channels[1] = left
        world.set_state((0,) * 8)
        vna.open()
        for step in range(2):
            assert np.array_equal(vna.sweep(step), world.sweep(step))
        assert np.array_equal(left.frequencies_hz, FREQUENCIES_HZ)


def test_a_model_without_the_time_domain_option_sweeps_too():
    with analyser() as (vna, world, emulator):
        emulator.handlers = {
            header: act for header, act in emulator.handlers.items() if "TIME:STAT" not in header
        }
        vna.open()
        assert np.array_equal(vna.sweep(0), world.sweep(0))


def test_setup_commands_can_put_a_delay_back():
    with analyser(setup_commands=["SENS1:CORR:EXT:PORT2 2e-9", "SENS1:CORR:EXT ON"]) as (vna, world, _):
        vna.open()
        assert vna.sweep(0) == pytest.approx(
            world.sweep(0) * np.exp(2j * np.pi * FREQUENCIES_HZ * 2e-9), rel=1e-5
        )


@pytest.mark.parametrize(
    ("header", "key", "taken"),
    [
        ("SENSe@:FREQuency:STARt", "start_hz", lambda text: round(float(text) / 7e3) * 7e3),
        ("SENSe@:FREQuency:STOP", "stop_hz", quantity(0, 6e9, clips=True)),
        ("SENSe@:FREQuency:STOP", "stop_hz", quantity(0, 6e9)),
        ("SENSe@:SWEep:POINts", "points", lambda _: 101),
    ],
    ids=["rounded", "clamped", "refused", "fewer points"],
)
def test_an_analyser_that_cannot_take_the_sweep_is_refused(header, key, taken):
    with analyser() as (vna, _, emulator):
        emulator.keep_per_channel(header, key, taken)
        with pytest.raises(DeviceError, match=rf"Change measurement\.sweep\.{key}"):
            vna.open()
        assert not emulator.output


@dialects
@pytest.mark.parametrize(
    ("key", "value"), [("start_hz", 4.9e9), ("stop_hz", 7e9), ("points", 401), ("sweep_type", "LOG")]
)
def test_retuning_by_hand_is_caught(dialect, key, value):
    with analyser(dialect) as (vna, _, emulator):
        vna.open()
        vna.sweep(0)
        setattr(emulator.channels[1], key, value)
        with pytest.raises(DeviceError, match="reset or retuned"):
            vna.sweep(1)
