from contextlib import closing

import numpy as np
import pytest

from fahad_hil.errors import InputError, TransientError
from fahad_hil.mock_devices import contract
from fahad_hil.mock_devices.emulators.protocols.iio_device import OUTPUT, Attribute
from fahad_hil.mock_devices.emulators.radios.ad936x import Ad936xReceiverEmulator, Ad936xSourceEmulator
from support.libiio import needs_libiio
from support.radios import TONE_HZ, driver_for, driver_on, level_db, radio_world, settings_of

SOURCE = {"source": {"driver": "ad936x", "timeout_s": 0.25}, "receiver": {"timeout_s": 0.25}}


@pytest.fixture
def backend(request):
    world = radio_world(SOURCE, getattr(request, "param", {}))
    with Ad936xSourceEmulator(world) as emulator, closing(driver_on("source", emulator)) as driver:
        driver.emulator = emulator
        yield contract.Backend(driver, world)


def gains_db(emulator):
    return [emulator.transceiver.number(OUTPUT, f"voltage{number}", "hardwaregain") for number in range(2)]


@needs_libiio
class TestSource(contract.SourceContract):
    @pytest.mark.parametrize(
        "backend",
        [
            {"measurement": {"tones_hz": [-210e3, 120e3, 310e3]}},
            {"measurement": {"tones_hz": [123456.7]}},
            {"frequency_hz": 10.3e9, "source": {"if_hz": 2.2e9, "inverted_spectrum": True, "channel": 2}},
            {"receiver": {"driver": "mock", "sample_rate_hz": 100e6}},
        ],
        indirect=True,
    )
    def test_sends_the_listed_tones_without_a_seam_or_an_overflow(self, backend, device):
        device.rf_on()
        device.rf_on()
        assert device.emulator.sent_tones_hz() == pytest.approx(backend.world.bench.tones_hz, abs=2)
        (wave,) = device.emulator.transmit_dma.repeating.values()
        powers = np.sort(abs(np.fft.fft(wave)) ** 2)[::-1]
        assert powers[len(backend.world.bench.tones_hz) :].sum() < 1e-7 * powers[0]
        assert abs(wave).max() == pytest.approx(2**14, abs=1)

    def test_off_mutes_the_leaking_lo_and_the_fpgas_tones(self, device):
        device.rf_on()
        assert gains_db(device.emulator) == [-30, -89.75]
        device.rf_off()
        assert gains_db(device.emulator) == [-89.75, -89.75]
        assert not device.emulator.transmit_dma.buffer_is_open
        assert not any(device.emulator.transmit_dma.number(OUTPUT, f"altvoltage{n}", "raw") for n in range(8))

    def test_the_fpgas_interpolator_is_switched_off(self, backend):
        import adi

        device = backend.device
        adi.Pluto(device.address).tx_int8_filter_en = True
        assert device.emulator.transmit_dma.rate_hz == 30.72e6 / 8
        device.rf_on()
        assert device.emulator.sent_tones_hz() == [TONE_HZ]

    def test_an_oscillator_that_was_powered_down_is_started(self, backend):
        device = backend.device
        device.emulator.transceiver.values[Attribute(OUTPUT, "altvoltage1", "powerdown")] = "1"
        device.rf_on()
        assert backend.world.transmitting

    def test_closing_while_on_switches_off(self, backend, device):
        device.rf_on()
        device.close()
        assert not backend.world.transmitting
        assert gains_db(device.emulator) == [-89.75, -89.75]

    @pytest.mark.parametrize("kind", Ad936xSourceEmulator.fault_kinds)
    def test_each_call_works_after_a_passing_fault(self, backend, device, kind):
        for call, transmitting in ((device.rf_on, True), (device.rf_off, False)):
            device.emulator.faults.inject(kind)
            with pytest.raises(TransientError):
                call()
            call()
            assert backend.world.transmitting == transmitting


@needs_libiio
def test_one_radio_is_source_and_receiver_over_one_context_and_both_survive_a_fault():
    world = radio_world(SOURCE)
    world.set_state((0,) * 8)
    with (
        Ad936xReceiverEmulator(world) as radio,
        closing(driver_on("receiver", radio)) as receiver,
        closing(driver_on("source", radio)) as source,
    ):
        receiver.open()
        source.open()
        assert len(radio._connections) == 1  # over USB a second would be refused
        silent_db = level_db(receiver.capture(0)[0])
        source.rf_on()
        loud_db = level_db(receiver.capture(1)[0])
        assert loud_db > silent_db + 30
        radio.faults.inject("dropped")
        with pytest.raises(TransientError):
            receiver.capture(2)
        assert level_db(receiver.capture(2)[0]) == pytest.approx(loud_db, abs=0.1)
        source.close()
        assert level_db(receiver.capture(3)[0]) < loud_db - 30


@needs_libiio
@pytest.mark.parametrize("roles", [["source"], ["source", "receiver"], ["receiver", "source"]], ids=str)
def test_the_radio_is_left_as_it_was_found_whichever_driver_closes_first(roles):
    with Ad936xReceiverEmulator(radio_world(SOURCE)) as radio:
        radio.transmit_dma.factor = 8
        found = settings_of(radio)
        drivers = {role: driver_on(role, radio) for role in sorted(roles)}
        for driver in drivers.values():
            driver.open()
        drivers["source"].rf_on()
        for role in roles:
            drivers[role].close()
        assert settings_of(radio) == found
        assert gains_db(radio) == [-89.75, -89.75]


@needs_libiio
def test_a_calibration_source_lights_the_calibration_scene_alone():
    world = radio_world(SOURCE, calibration={"source": {"driver": "ad936x"}})
    with (
        Ad936xSourceEmulator(world, calibration=True) as emulator,
        closing(driver_on("calibration.source", emulator)) as source,
    ):
        source.rf_on()
        assert (world.calibrating, world.transmitting) == (True, False)
        assert emulator.sent_tones_hz() == [TONE_HZ]
        source.rf_off()
        assert not world.calibrating


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"measurement": {"tones_hz": []}}, "measurement.tones_hz"),
        ({"measurement": {"tones_hz": [40e6]}, "receiver": {"sample_rate_hz": 1e8}}, "measurement.tones_hz"),
        ({"frequency_hz": 10e9}, "source.if_hz"),
        ({"source": {"gain_db": 3}}, "source.gain_db"),
    ],
)
def test_a_bench_that_it_cannot_serve_is_refused_unopened(changes, key):
    with pytest.raises(InputError, match=key):
        driver_for("source", radio_world(SOURCE, changes).bench, address="ip:127.0.0.1:1")
