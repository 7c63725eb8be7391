from contextlib import closing

import numpy as np
import pytest
import pyvisa

from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices.contract import ReceiverContract
from fahad_hil.mock_devices.emulators.analysers.channel import Channel
from fahad_hil.mock_devices.emulators.analysers.vna import VnaEmulator
from support.benches import make_bench
from support.instruments import IMPATIENT, joined
from support.radios import driver_for

DIALECTS = ["keysight-pna", "keysight-ena", "rs-znb", "rs-zva", "copper-mountain"]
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
        emulator.data_format, emulator.output, emulator.trigger = "REAL", False, "EXT"
        emulator.channels[1].averaging, emulator.channels[1].sweep_type = True, "LOG"
        if dialect.startswith("rs-"):
            emulator.channels[1].sweeps_per_trigger = 3
        world.set_state((0,) * 8)
        assert vna.open()["dialect"] == dialect
        assert not emulator.output
        for step in range(2):
            assert np.array_equal(vna.capture(step), world.capture(step))
        assert emulator.channels[1].power_dbm == -12
        vna.close()
        assert not emulator.output


@pytest.mark.parametrize(
    ("identity", "dialect"),
    [
        ("Agilent Technologies,E5071C,MY1,B.13", "keysight-ena"),
        ("Rohde&Schwarz,ZVB20-4Port,1,3.60", "rs-zva"),
        ("Rohde&Schwarz,ZVL-6,1,3.32", "rs-zva"),
        ("Rohde&Schwarz,ZVT8-8Port,1,3.60", "rs-zva"),
        ("Rohde-Schwarz,ZNA43-4Port,1,2.80", "rs-znb"),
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


def test_the_dialect_key_overrides_the_model():
    with analyser("rs-zva", {"dialect": "rs-zva"}) as (vna, _, emulator):
        emulator.identity = "Rohde-Schwarz,ZNB8-2Port,1,1"
        assert vna.open()["dialect"] == "rs-zva"


@pytest.mark.parametrize("dialect", DIALECTS)
def test_only_port_1_of_channel_1_transmits(dialect):
    with analyser(dialect) as (vna, _, emulator):
        emulator.channels[1].traces |= {"Trc2": "S22", "Trc3": "S12"}
        emulator.channels[1].correction = True
        emulator.channels[2], emulator.active_channel = Channel(traces={"Trc4": "S21"}), 2
        vna.open()
        emulator.radiated.clear()
        vna.capture(0)
        assert emulator.radiated == {(1, 1)}


@pytest.mark.parametrize(
    ("dialect", "sweep_type", "span_hz"),
    [
        ("keysight-pna", "CW", 0),
        ("rs-znb", "POIN", 0),
        ("rs-zva", "POIN", 0),
        ("keysight-ena", "LIN", 1),
        ("copper-mountain", "LIN", 1),
    ],
)
def test_it_uses_the_cw_mode_or_else_a_span_of_one_hertz(dialect, sweep_type, span_hz):
    with analyser(dialect) as (vna, _, emulator):
        vna.open()
        channel = emulator.channels[1]
        assert channel.sweep_type == sweep_type
        assert channel.frequencies_hz[[0, -1]].tolist() == [5.8e9, 5.8e9 + span_hz]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_it_opens_again_with_another_parameter(dialect):
    with analyser(dialect) as (vna, world, emulator):
        earlier = driver_for(
            "receiver", world.bench, **emulator.section(), parameter="S12", restore_setup=False
        )
        for device in (earlier, vna):
            device.open()
            device.close()
        vna.open()
        assert list(emulator.channels[1].traces.values()) == ["S21"]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_sweep_that_the_operator_slowed_is_waited_for(dialect):
    with analyser(dialect, IMPATIENT, realtime=True, samples=50) as (vna, _, emulator):
        slowed = {"point_delay_s": 0.01} if dialect == "copper-mountain" else {"least_sweep_s": 0.5}
        emulator.channels[1] = Channel(**slowed)
        vna.open()
        assert vna.capture(0).shape == (1, 50)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_retuning_by_hand_is_caught(dialect):
    with analyser(dialect) as (vna, _, emulator):
        vna.open()
        vna.capture(0)
        emulator.channels[1].sweep_type, emulator.channels[1].start_hz = "LIN", 1e9
        with pytest.raises(DeviceError, match="reset or retuned"):
            vna.capture(1)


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


def test_a_failed_command_cancels_the_rest_of_its_line():
    with analyser() as (_, _, emulator):
        resource = pyvisa.ResourceManager().open_resource(emulator.visa_address, read_termination="\n")
        with closing(resource):
            resource.write("CALC1:PAR:DEL 'absent';*CLS")
            assert resource.query("SYST:ERR?").startswith("-224")
