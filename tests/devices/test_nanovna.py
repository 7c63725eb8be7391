import numpy as np
import pytest

from fahad_hil.devices import OFF
from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices.contract import ReceiverContract, SweptReceiverContract
from fahad_hil.mock_devices.emulators.analysers.nanovna import v2
from fahad_hil.mock_devices.emulators.analysers.nanovna.shell import NanoVnaHEmulator
from fahad_hil.mock_devices.emulators.analysers.nanovna.v2 import NanoVnaEmulator
from support.benches import make_bench
from support.instruments import IMPATIENT, StandIn, joined
from support.radios import driver_for
from support.swept_benches import swept

KINDS = {"V2": NanoVnaEmulator, "H": NanoVnaHEmulator}
both_kinds = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
PATH = {"theta_deg": 0, "phi_deg": 0, "snr_db": 80, "delay_s": 12e-9}
FIRST_ALONE = (0,) + (OFF,) * 7


def on_one_frequency(kind, keys=None, samples=32, **changes):
    receiver = {"driver": "nanovna", "sample_rate_hz": 1e3, "samples": samples}
    return joined(
        "receiver", kind, keys, serial=True, receiver=receiver, scene={"sources": [dict(PATH)]}, **changes
    )


def sweeping(kind, keys=None, points=51):
    changes = swept(
        frequency_hz=1.2e9,
        receiver={"driver": "nanovna"},
        measurement={"sweep": {"start_hz": 1.0e9, "stop_hz": 1.4e9, "points": points}},
        scene={"sources": [dict(PATH)]},
    )
    return joined("receiver", kind, keys, serial=True, **changes)


class TestContract(ReceiverContract):
    @pytest.fixture(params=KINDS.values(), ids=KINDS)
    def backend(self, request):
        with on_one_frequency(request.param) as found:
            yield found


class TestSweptContract(SweptReceiverContract):
    @pytest.fixture(params=KINDS.values(), ids=KINDS)
    def backend(self, request):
        with sweeping(request.param) as found:
            yield found


@both_kinds
@pytest.mark.parametrize("points", [2, 102, 1024])
def test_every_point_is_fresh_raw_and_in_its_place(kind, points):
    with sweeping(kind, points=points) as (analyser, world, _):
        analyser.open()
        for state in (FIRST_ALONE, (16,) + (OFF,) * 7, FIRST_ALONE):
            world.set_state(state)
            assert analyser.sweep(0) == pytest.approx(world.sweep(0), rel=2e-3)


@both_kinds
def test_a_long_capture_on_one_frequency_is_all_fresh(kind):
    with on_one_frequency(kind, samples=1500) as (analyser, world, _):
        analyser.open()
        for state in (FIRST_ALONE, (32,) + (OFF,) * 7):
            world.set_state(state)
            assert analyser.capture(0) == pytest.approx(world.capture(0), rel=2e-3)


@both_kinds
def test_it_radiates_only_from_the_first_capture_until_it_is_closed(kind):
    with on_one_frequency(kind) as (analyser, _, emulator):
        assert emulator.output
        analyser.open()
        assert not emulator.output
        analyser.capture(0)
        assert emulator.output
        analyser.close()
        assert not emulator.output


@both_kinds
@pytest.mark.parametrize("fault", NanoVnaEmulator.fault_kinds)
def test_after_a_fault_the_next_sweep_is_right(kind, fault):
    with sweeping(kind, IMPATIENT, points=11) as (analyser, world, emulator):
        analyser.open()
        emulator.faults.inject(fault)
        with pytest.raises(TransientError):
            analyser.sweep(0)
        world.set_state(FIRST_ALONE)
        assert analyser.sweep(0) == pytest.approx(world.sweep(0), rel=2e-3)


def test_a_v2_may_take_longer_than_the_timeout_while_records_keep_coming():
    with on_one_frequency(NanoVnaEmulator, {"timeout_s": 0.5}, samples=80, realtime=True) as (analyser, _, _):
        analyser.open()
        assert analyser.capture(0).shape == (1, 80)


def test_the_bandwidth_of_an_h_is_the_nearest_on_offer():
    with on_one_frequency(NanoVnaHEmulator, {"sample_rate_hz": 300}) as (analyser, _, emulator):
        assert analyser.open()["if_bandwidth_hz"] == "307"
        analyser.capture(0)
        assert emulator.bandwidth_hz == 4000 // 13


@pytest.mark.parametrize(
    ("versions", "frequency_hz", "model", "warned"),
    [
        ((2, 1, 2, 1, 3), 3.5e9, "NanoVNA V2", True),
        ((2, 1, 4, 1, 3), 3.5e9, "NanoVNA V2", False),
        ((2, 1, 2, 2, 2), 5.8e9, "LiteVNA", False),
    ],
)
def test_a_v2_beyond_its_band_earns_a_warning(versions, frequency_hz, model, warned):
    with on_one_frequency(NanoVnaEmulator, frequency_hz=frequency_hz) as (analyser, _, emulator):
        emulator.registers[0xF0:0xF5] = versions
        identity = analyser.open()
    assert identity["identity"].startswith(model)
    assert ("only up to 3 GHz" in identity.get("warning", "")) == warned


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        (NanoVnaEmulator, lambda e: e.registers.__setitem__(0xF3, 0xFF), "boot loader"),
        (NanoVnaEmulator, lambda e: e.registers.__setitem__(0xF0, 3), "variant 3"),
        (NanoVnaHEmulator, lambda e: setattr(e, "board", "tinySA v0.3"), "calls itself 'Board: tinySA"),
        (NanoVnaHEmulator, lambda e: setattr(e, "board", "NanoVNA-F"), "calls itself 'Board: NanoVNA-F"),
        (NanoVnaHEmulator, lambda e: setattr(e, "board", "NanoVNA_V2"), "calls itself 'Board: NanoVNA_V2"),
        (NanoVnaHEmulator, lambda e: e.commands.pop("bandwidth"), "too old"),
    ],
)
def test_an_unsupported_model_gets_one_sentence(kind, change, message):
    with on_one_frequency(kind) as (analyser, _, emulator), pytest.raises(DeviceError, match=message):
        change(emulator)
        analyser.open()


@pytest.mark.parametrize("board", ["NanoVNA", "NanoVNA-H", "NanoVNA-H 4"])
def test_each_name_of_an_h_is_known(board):
    with on_one_frequency(NanoVnaHEmulator) as (analyser, _, emulator):
        emulator.board = board
        assert analyser.open()["identity"].startswith(f"{board}, firmware")


@both_kinds
@pytest.mark.parametrize(("keys", "power"), [({}, 0), ({"power_level": 2}, 2)])
def test_it_sends_its_lowest_power_unless_told_otherwise(kind, keys, power):
    with on_one_frequency(kind, keys) as (analyser, _, emulator):
        analyser.open()
        analyser.capture(0)
        assert emulator.power == power


@pytest.mark.parametrize("captures", [0, 1])
def test_an_h_is_left_as_it_was_found_but_parked(captures):
    with on_one_frequency(NanoVnaHEmulator, {"sample_rate_hz": 300}) as (analyser, _, emulator):
        emulator.frequencies_hz, emulator.power = np.linspace(1e6, 30e6, 51), 2
        analyser.open()
        for step in range(captures):
            analyser.capture(step)
        analyser.close()
        assert (len(emulator.frequencies_hz), emulator.bandwidth_hz, emulator.power) == (51, 1000, 2)
        assert not emulator.output


@pytest.mark.parametrize("bench", [sweeping, on_one_frequency])
def test_a_v2_in_cw_mode_is_refused_though_no_signal_arrives(bench):
    with bench(NanoVnaEmulator) as (analyser, world, emulator):
        emulator.registers[0xF0:0xF5], emulator.cw_mode = (2, 1, 3, 1, 3), True
        world.set_state((OFF,) * 8)
        analyser.open()
        with pytest.raises(DeviceError, match="CW mode"):
            analyser.capture(0)
        emulator.cw_mode = False
        world.set_state(FIRST_ALONE)
        expected = world.sweep(0) if bench is sweeping else world.capture(0)
        assert analyser.capture(0) == pytest.approx(expected, rel=2e-3)


def test_a_noisy_v2_is_not_taken_to_be_in_cw_mode(monkeypatch):
    monkeypatch.setattr(v2, "_REFLECTION_NOISE", 0.1)
    with on_one_frequency(NanoVnaEmulator) as (analyser, _, emulator):
        emulator.registers[0xF0:0xF5] = (2, 1, 2, 1, 3)
        analyser.open()
        assert analyser.capture(0).shape == (1, 32)


def receiver_for(frequency_hz=2.4e9, **keys):
    bench = make_bench(frequency_hz=frequency_hz, measurement={"tones_hz": [0]}, scene=None)
    return driver_for("receiver", bench, driver="nanovna", **{"address": "/dev/null"} | keys)


def test_an_h_is_refused_far_beyond_its_band():
    with on_one_frequency(NanoVnaHEmulator) as (_, _, emulator):
        analyser = receiver_for(5.8e9, address=emulator.serial_address)
        with pytest.raises(DeviceError, match=r"cannot reach 5\.8 GHz"):
            analyser.open()
        analyser.close()


def test_an_unplugged_analyser_and_another_instrument_get_one_sentence(tmp_path):
    with pytest.raises(DeviceError, match="no such port"):
        receiver_for(address=str(tmp_path / "ttyACM0")).open()
    with StandIn(lambda _: "error:1", serial=True) as other:
        other.command_ends = b"\r"
        analyser = receiver_for(address=other.serial_address, **IMPATIENT)
        with pytest.raises(DeviceError, match="no NanoVNA answers"):
            analyser.open()
        analyser.close()


def test_a_bench_that_no_nanovna_can_serve_is_refused():
    with pytest.raises(InputError, match=r"above 6\.3 GHz"):
        receiver_for(10e9)
    with pytest.raises(InputError, match="locked"):
        receiver_for(coherence="reference")
    with pytest.raises(InputError, match="at most 1024"), sweeping(NanoVnaEmulator, points=1025):
        pass


def delay_s(frequencies_hz, values):
    return -np.polyfit(frequencies_hz, np.unwrap(np.angle(values)), 1)[0] / (2 * np.pi)


def test_scikit_rf_reads_a_paths_delay():
    import skrf
    from skrf.vi.vna.nanovna import NanoVNAv2

    with sweeping(NanoVnaEmulator) as (_, world, emulator):
        world.set_state(FIRST_ALONE)
        client = NanoVNAv2(emulator.visa_address)
        try:
            client.timeout = 5000
            assert "Variant:2" in client.device_info
            client.frequency = skrf.Frequency(1, 2, 301, unit="GHz")
            client.get_s11_s21()  # it keeps the record that was under way, which is from the last band
            _, network = client.get_s11_s21()
        finally:
            client._resource.close()
    assert network.group_delay.real.ravel() == pytest.approx(np.full(301, PATH["delay_s"]), rel=0.01)


@pytest.mark.parametrize(
    ("kind", "name", "set_on_screen_s"),
    [(NanoVnaEmulator, "NanoVNA-V2", 0), (NanoVnaHEmulator, "NanoVNA", 3e-9)],
)
def test_pynanovna_knows_the_model_and_reads_a_paths_delay(monkeypatch, kind, name, set_on_screen_s):
    from pynanovna.hardware import Hardware, NanoVNA_V2, Serial

    monkeypatch.setattr(NanoVNA_V2, "sleep", lambda _: None)  # it would wait 4 s
    with sweeping(kind) as (_, world, emulator):
        world.set_state(FIRST_ALONE)
        port = Serial.Interface("serial", "")
        port.port, port.timeout = emulator.pty_path, 0.2
        with port:
            client = Hardware.get_VNA(port)  # on a port that is given, it looks for no other
            assert client.name == name
            client.set_sweep(1_000_000_000, 1_400_000_000)
            frequencies_hz = client.read_frequencies()
            for _ in range(2):
                client.read_values("data 0")
            values = [complex(*map(float, line.split())) for line in client.read_values("data 1")]
    assert delay_s(frequencies_hz, values) == pytest.approx(PATH["delay_s"] - set_on_screen_s, rel=1e-3)
