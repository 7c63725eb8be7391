from contextlib import closing

import numpy as np
import pytest
import pyvisa

from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices.emulators.vna import VnaEmulator
from support.benches import make_bench
from support.contract import ReceiverContract
from support.instruments import IMPATIENT, joined
from support.radios import driver_for

DIALECTS = ["keysight-pna", "rs-znb", "copper-mountain"]
ONE_SOURCE = {"sources": [{"theta_deg": 0, "phi_deg": 0, "snr_db": 30}]}


def analyser(dialect="keysight-pna", keys=None, realtime=False, **receiver):
    """The driver is not told the dialect."""
    receiver = {"driver": "vna", "dialect": dialect, "samples": 64, **receiver}
    keys = {"dialect": None, **(keys or {})}
    return joined("receiver", VnaEmulator, keys, realtime=realtime, receiver=receiver, scene=ONE_SOURCE)


class TestContract(ReceiverContract):
    @pytest.fixture(params=DIALECTS)
    def backend(self, request):
        with analyser(request.param) as backend:
            yield backend


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_capture_is_the_worlds_whatever_the_last_user_left_set(dialect):
    with analyser(dialect, {"power_dbm": -12}, samples=1001, parameter="s31") as (vna, world, emulator):
        emulator.averaging, emulator.data_format, emulator.output, emulator.trigger = (
            True,
            "REAL",
            False,
            "EXT",
        )
        world.set_state((0,) * 8)
        assert vna.open()["dialect"] == dialect
        assert not emulator.output
        for step in range(2):
            assert np.array_equal(vna.capture(step), world.capture(step))
        assert emulator.power_dbm == -12
        vna.close()
        assert not emulator.output


@pytest.mark.parametrize(
    ("identity", "dialect"),
    [
        ("Agilent Technologies,E5071C,MY1,B.13", "copper-mountain"),
        ("Agilent Technologies,E8364B,1,A", "keysight-pna"),
    ],
)
def test_related_models_are_recognised(identity, dialect):
    with analyser(dialect) as (vna, _, emulator):
        emulator.identity = identity
        assert vna.open()["dialect"] == dialect


@pytest.mark.parametrize(("stated", "message"), [(None, "Set receiver.dialect"), ("rs-znb", "rs-znb right")])
def test_an_unknown_model_or_a_wrong_dialect_is_named(stated, message):
    with analyser(keys={"dialect": stated}) as (vna, _, emulator):
        emulator.identity = "Other,Model,1,1"
        with pytest.raises(DeviceError, match=message):
            vna.open()


def test_a_clipped_setting_is_a_fault_and_a_rounded_bandwidth_a_warning():
    with analyser(keys={"sample_rate_hz": 1234}) as (vna, _, _):
        assert "1000 Hz" in vna.open()["warning"]
    with (
        analyser(keys={"samples": 200_000}) as (vna, _, _),
        pytest.raises(DeviceError, match=r"receiver\.samples"),
    ):
        vna.open()


def test_a_sweep_may_outlast_timeout_s():
    with analyser(keys=IMPATIENT, realtime=True, sample_rate_hz=100, samples=50) as (vna, _, _):
        vna.open()
        assert vna.capture(0).shape == (1, 50)


@pytest.mark.parametrize("dialect", DIALECTS[1:])
def test_an_ignored_trigger_does_not_yield_the_old_trace(dialect):
    with analyser(dialect) as (vna, _, emulator):
        vna.open()
        vna.capture(0)
        emulator.trigger = "EXT"
        with pytest.raises(TransientError, match="ignored"):
            vna.capture(1)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_preset_is_caught_though_the_trace_has_the_right_length(dialect):
    with analyser(dialect, samples=201) as (vna, _, emulator):
        vna.open()
        vna.capture(0)
        emulator.preset()
        with pytest.raises(DeviceError, match="reset or retuned"):
            vna.capture(1)


@pytest.mark.parametrize(
    ("coherence", "tones_hz", "key"),
    [("reference", [0], "receiver.coherence"), ("locked", [1e5], "tones_hz"), ("locked", None, "tones_hz")],
)
def test_a_bench_that_no_analyser_can_serve_is_refused(coherence, tones_hz, key):
    receiver = {"driver": "vna", "address": "GPIB0::16::INSTR", "coherence": coherence}
    with pytest.raises(InputError, match=key):
        driver_for("receiver", make_bench(receiver=receiver, measurement={"tones_hz": tones_hz}))


def test_the_emulator_serves_the_old_trace_until_a_sweep_is_waited_for():
    with analyser() as (_, world, emulator):
        world.set_state((0,) * 8)
        resource = pyvisa.ResourceManager().open_resource(emulator.visa_address, read_termination="\n")
        with closing(resource):
            resource.write(
                "CALC1:PAR:EXT 'm',S21;SEL 'm';:SENS:FREQ:STAR 5.8 GHz;STOP 5.8e9;:SENS:SWE:POIN 64"
            )
            resource.write("FORM REAL,64;:FORM:BORD SWAP;:SENS1:SWE:MODE SING")
            stale = resource.query_binary_values("CALC1:DATA? SDATA", "d")
            fresh = resource.query_binary_values("*WAI;:CALC1:DATA? SDATA", "d")
        assert not any(stale)
        assert np.array_equal(np.array(fresh).view(complex), world.capture(0)[0])
