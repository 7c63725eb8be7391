import os
import subprocess
import sys
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

from fahad_hil.devices import OFF
from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices import contract
from fahad_hil.mock_devices.emulators.networks.adar1000 import Adar1000Emulator
from fahad_hil.mock_devices.emulators.protocols.iio_device import INPUT, OUTPUT, Attribute
from fahad_hil.mock_devices.emulators.radios.ad936x import Ad936xReceiverEmulator
from fahad_hil.mock_devices.emulators.radios.ad936x_chip import AD9361, STOCK_PLUTO
from support.libiio import needs_libiio
from support.radios import (
    PHASER,
    TONE_HZ,
    driver_for,
    driver_on,
    level_db,
    radio_world,
    settings_of,
    strongest_hz,
)

ALL_ON, ALL_OFF = (0,) * 8, (OFF,) * 8
ONE_CHANNEL = {
    "frequency_hz": 2.4e9,
    "receiver": {"coherence": "power"},
    "measurement": {"protocol": "pairwise"},
}


@pytest.fixture
def radio():
    """Starts an emulator, and returns it with a driver not yet opened. `keys` reach the driver alone."""
    with ExitStack() as stack:

        def start(*layers, model=None, keys=None, **changes):
            emulator = stack.enter_context(
                Ad936xReceiverEmulator(radio_world(*layers, **changes), model=model)
            )
            emulator.world.set_state(ALL_ON)
            driver = driver_on("receiver", emulator, **keys or {})
            stack.callback(driver.close)
            return emulator, driver

        yield start


def leave_a_tone_on(address, lo_hz=5_800_000_000):
    """Do as Analog Devices' examples do: start the FPGA's tone generator, and exit."""
    import adi

    other = adi.ad9361(address)
    other.sample_rate, other.tx_lo, other.tx_hardwaregain_chan1 = 1_000_000, lo_hz, 0
    other.dds_single_tone(300_000, 0.9, 1)


def transmit_gains_db(emulator):
    return [emulator.transceiver.number(OUTPUT, f"voltage{number}", "hardwaregain") for number in range(2)]


@needs_libiio
class TestContract(contract.ReceiverContract):
    @pytest.fixture(
        params=[
            ({}, None),
            (ONE_CHANNEL, STOCK_PLUTO),
            (PHASER, None),
            ({"receiver": {"sample_rate_hz": 6e7}}, AD9361),
        ],
        ids=["two-channel", "stock", "summed", "ad9361"],
    )
    def backend(self, request, radio):
        emulator, driver = radio(request.param[0], model=request.param[1])
        return contract.Backend(driver, emulator.world)


@needs_libiio
class TestOnTheWire:
    def test_network_is_on_channel_0_and_the_reference_on_1(self, radio):
        _, driver = radio()
        total, reference = driver.capture(0)
        assert level_db(total) - level_db(reference) == pytest.approx(20 * np.log10(8), abs=0.1)
        assert strongest_hz(total) == pytest.approx(TONE_HZ, abs=1.5e3)

    def test_full_scale_is_2048_counts(self, radio):
        _, driver = radio(scene={"level_dbfs": -12})
        # The scene's level is that of the signal's peak plus three times the noise.
        signal = 8 * 10**1.5
        assert level_db(driver.capture(0)[0]) == pytest.approx(
            -12 + 20 * np.log10(signal / (signal + 3 * 8**0.5)), abs=0.1
        )

    def test_takes_the_radio_out_of_agc_and_fixes_each_gain(self, radio):
        emulator, driver = radio(keys={"gain_db": 24, "reference_gain_db": 40})
        total, reference = driver.capture(0)
        assert level_db(total) - level_db(reference) == pytest.approx(20 * np.log10(8) - 16, abs=0.1)
        emulator.world.set_state((0, *ALL_OFF[1:]))
        assert level_db(driver.capture(1)[0]) - level_db(total) == pytest.approx(-20 * np.log10(8), abs=0.1)

    def test_a_gain_that_does_not_take_is_a_fault(self, radio):
        emulator, driver = radio()
        write = emulator.transceiver.write
        stuck = Attribute(INPUT, "voltage0", "hardwaregain")
        emulator.transceiver.write = lambda key, text: key == stuck or write(key, text)
        with pytest.raises(DeviceError, match="gain of RX1 reads 71"):
            driver.open()

    @pytest.mark.parametrize("tracking", [True, False])
    def test_tracking_is_set_and_recorded(self, radio, tracking):
        emulator, driver = radio(receiver={"tracking": tracking})
        assert driver.open()["tracking"] == ("on" if tracking else "off")
        for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
            assert (
                emulator.transceiver.values[Attribute(INPUT, "voltage0", f"{loop}_tracking_en")]
                == f"{tracking:d}"
            )

    def test_one_kernel_buffer_is_kept_and_closing_destroys_it(self, radio):
        emulator, driver = radio()
        driver.capture(0)
        assert (emulator.receive_dma.kernel_buffers, emulator.receive_dma.buffer_is_open) == (1, True)
        driver.close()
        assert not emulator.receive_dma.buffer_is_open

    @pytest.mark.parametrize(
        "keys", [{"tracking": False}, {"gain_db": 70}], ids=["after use", "after a refusal"]
    )
    @pytest.mark.parametrize("rate_hz", [None, 600_000])
    def test_the_radio_is_left_as_it_was_found_but_muted(self, radio, keys, rate_hz):
        import adi

        emulator, driver = radio(keys=keys)
        other = adi.ad9361(driver.address)
        other.rx_lo, other.gain_control_mode_chan1, other.rx_hardwaregain_chan1 = 433_000_000, "manual", 68
        if rate_hz:
            other.sample_rate, emulator.receive_dma.factor = rate_hz, 8
        found = settings_of(emulator)
        with suppress(DeviceError):
            driver.capture(0)
        assert settings_of(emulator) != found
        driver.close()
        assert settings_of(emulator) == found
        assert transmit_gains_db(emulator) == [-89.75, -89.75]

    def test_clipping_reaches_the_rails(self, radio):
        _, driver = radio(keys={"gain_db": 45})
        total = driver.capture(0)[0]
        assert (total.real.min(), total.real.max()) == (-1, 2047 / 2048)

    def test_one_clipping_chain_shows_in_the_sum(self, radio):
        emulator, driver = radio(PHASER, keys={"gain_db": 44})
        emulator.world.set_state((0,) * 4 + (OFF,) * 4)
        assert abs(driver.capture(0).real).max() > 0.999

    def test_both_chains_are_summed(self, radio):
        emulator, driver = radio(PHASER)
        whole_db = level_db(driver.capture(0))
        for half in ((0,) * 4 + (OFF,) * 4, (OFF,) * 4 + (0,) * 4):
            emulator.world.set_state(half)
            assert level_db(driver.capture(0)) - whole_db == pytest.approx(-6.02, abs=0.1)

    @pytest.mark.parametrize(("inverted", "expected_hz"), [(False, TONE_HZ - 50e3), (True, -TONE_HZ - 50e3)])
    def test_tunes_to_the_if_and_leaves_an_inversion_in(self, radio, inverted, expected_hz):
        converter = {"if_hz": 1e9, "inverted_spectrum": inverted}
        _, driver = radio(frequency_hz=24e9, receiver=converter, keys={"if_hz": 1e9 + 50e3})
        assert strongest_hz(driver.capture(0)[0]) == pytest.approx(expected_hz, abs=1.5e3)

    @pytest.mark.parametrize("rate_hz", [521e3, 2e6, 30.72e6])
    def test_sample_rate_is_in_force(self, radio, rate_hz):
        _, driver = radio(receiver={"sample_rate_hz": rate_hz})
        assert strongest_hz(driver.capture(0)[0], rate_hz) == pytest.approx(TONE_HZ, abs=rate_hz / 1024 + 500)

    @pytest.mark.parametrize("kind", Ad936xReceiverEmulator.fault_kinds)
    def test_a_passing_fault_is_reported_and_the_next_capture_is_fresh(self, radio, kind):
        emulator, driver = radio(receiver={"timeout_s": 0.25})
        emulator.faults.inject(kind, after=1)
        loud_db = level_db(driver.capture(0)[0])
        with pytest.raises(TransientError):
            driver.capture(1)
        emulator.world.set_state(ALL_OFF)
        assert level_db(driver.capture(1)[0]) < loud_db - 40
        assert emulator.faults.struck == [kind]

    def test_settings_come_back_after_the_radio_lost_them(self, radio):
        emulator, driver = radio()
        at_boot = dict(emulator.transceiver.values)
        before_db = level_db(driver.capture(0)[0])
        emulator.faults.inject("dropped")
        with pytest.raises(TransientError):
            driver.capture(1)
        emulator.transceiver.values, emulator.receive_dma.kernel_buffers = at_boot, 4
        assert level_db(driver.capture(1)[0]) == pytest.approx(before_db, abs=0.1)
        assert emulator.receive_dma.kernel_buffers == 1

    @pytest.mark.parametrize("other_source", [None, {"driver": "ad936x", "address": "ip:127.0.0.1:1"}])
    def test_a_tone_that_the_last_program_left_on_is_muted(self, radio, other_source):
        emulator, driver = radio(source=other_source)
        emulator.world.set_state(ALL_OFF)
        leave_a_tone_on(driver.address)
        assert level_db(driver.capture(0)[0]) < -55
        assert transmit_gains_db(emulator) == [-89.75, -89.75]
        assert emulator.transmit_dma.generated_tone(1)[1] == 0

    def test_a_key_leaves_the_transmitter_alone(self, radio):
        emulator, driver = radio(receiver={"mute_transmitter": False})
        emulator.world.set_state(ALL_OFF)
        leave_a_tone_on(driver.address)
        assert strongest_hz(driver.capture(0)[0]) == pytest.approx(300e3, abs=1.5e3)
        assert transmit_gains_db(emulator) == [-10, 0]

    def test_a_transmitter_that_is_this_benchs_source_is_left_to_its_own_driver(self, radio):
        emulator, _ = radio()
        address = emulator.section()["address"]
        bench = radio_world(source={"driver": "ad936x", "address": address}).bench
        with closing(driver_for("receiver", bench, address=address)) as driver:
            driver.open()
        assert transmit_gains_db(emulator) == [-10, -10]

    def test_a_source_under_another_address_is_not_muted_on_reconnecting(self, radio):
        emulator, driver = radio(source={"driver": "ad936x", "address": "usb:1.4.5"})
        driver.open()
        leave_a_tone_on(driver.address)
        emulator.faults.inject("dropped")
        with pytest.raises(TransientError):
            driver.capture(0)
        driver.capture(0)
        assert transmit_gains_db(emulator)[1] == 0

    def test_the_fpgas_decimator_is_switched_off(self, radio):
        import adi

        emulator, driver = radio()
        adi.Pluto(driver.address).rx_dec8_filter_en = True
        assert emulator.receive_dma.rate_hz == 30.72e6 / 8
        assert strongest_hz(driver.capture(0)[0]) == pytest.approx(TONE_HZ, abs=1.5e3)

    def test_a_decimator_that_stays_on_is_a_fault(self, radio):
        emulator, driver = radio()
        emulator.receive_dma.factor = 8
        emulator.receive_dma.write = lambda key, text: None
        with pytest.raises(DeviceError, match="FPGA reads 125000 after being set to 1000000"):
            driver.open()

    def test_an_oscillator_that_was_powered_down_is_started(self, radio):
        emulator, driver = radio()
        emulator.transceiver.values[Attribute(OUTPUT, "altvoltage0", "powerdown")] = "1"
        assert level_db(driver.capture(0)[0]) > -10

    def test_a_radio_that_another_program_streams_from_is_busy(self, radio):
        import adi

        _, driver = radio(receiver={"timeout_s": 0.2})
        other = adi.ad9361(driver.address)
        try:
            other.rx()
            with pytest.raises(TransientError, match="busy"):
                driver.open()
        finally:
            other.rx_destroy_buffer()
        assert driver.open()

    @pytest.mark.parametrize(
        ("changes", "model", "message"),
        [
            (
                {"frequency_hz": 2.4e9},
                STOCK_PLUTO,
                "needs two channels.*fw_setenv attr_name; fw_setenv attr_val;.*2r2t",
            ),
            (ONE_CHANNEL | {"frequency_hz": 5.8e9}, STOCK_PLUTO, r"3.8e\+09, not 5.8e\+09.*ad9361"),
            ({"keys": {"gain_db": 70}}, None, "receiver.gain_db.*-10 to 62"),
            ({"keys": {"sample_rate_hz": 40e6}}, None, r"receiver.sample_rate_hz.*3.072e\+07"),
        ],
    )
    def test_what_this_radio_cannot_do_is_named(self, radio, changes, model, message):
        _, driver = radio(model=model, **changes)
        with pytest.raises(DeviceError, match=message) as raised:
            driver.open()
        assert not isinstance(raised.value, TransientError)

    def test_locked_coherence_is_warned_of(self, radio):
        assert "random phase" in radio(keys={"coherence": "locked"})[1].open()["warning"]
        assert "warning" not in radio()[1].open()

    def test_the_wrong_board_and_a_dead_one(self):
        world = radio_world(PHASER)
        with Adar1000Emulator(world) as board:
            driver = driver_for("receiver", world.bench, address=board.section()["address"])
            with pytest.raises(DeviceError, match=r"no AD936x.*adar1000"):
                driver.open()
        with pytest.raises(TransientError, match=r"Cannot connect to ip:127\.0\.0\.1:\d+"):
            driver.open()
        driver.close()


@pytest.mark.parametrize(
    "address", ["", " ", "ip:", "ip: ", "ip::30431", "usb:", "192.0.2.1", "xml:radio.xml"]
)
def test_an_address_that_libiio_would_guess_at_is_refused(address):
    with pytest.raises(InputError, match=r"receiver\.address"):
        driver_for("receiver", radio_world().bench, address=address)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"frequency_hz": 10e9}, "receiver.if_hz"),
        ({"receiver": {"if_hz": 2.2}}, "receiver.if_hz"),
        ({"receiver": {"sample_rate_hz": 500e3}}, "receiver.sample_rate_hz"),
        ({"receiver": {"samples": 2**21 + 1}}, "receiver.samples"),
        ({"receiver": {"sum_channels": True}}, "receiver.sum_channels"),
        ({"receiver": {"gain_db": 30.5}}, "receiver.gain_db"),
        ({"measurement": {"tones_hz": [2e3]}}, "measurement.tones_hz"),
        ({"calibration": {"tone_hz": 0}}, "calibration.tone_hz"),
    ],
)
def test_a_bench_that_no_ad936x_can_serve_is_refused_unopened(changes, key):
    with pytest.raises(InputError, match=key):
        driver_for("receiver", radio_world(**changes).bench, address="ip:127.0.0.1:1")


def error_on_opening(address, bindings, folder):
    """Open a driver in a process whose `iio` module is the given text. Nothing is dialled."""
    (folder / "iio.py").write_text(bindings)
    (folder / "adi.py").write_text("")
    script = f"from fahad_hil.drivers.links.iio_link import IioDriver; IioDriver({address!r}, 1).open()"
    environment = os.environ | {"PYTHONPATH": str(folder)}
    outcome = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    return outcome.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("address", "minor", "message"),
    [
        ("ip:127.0.0.1:50901", 23, "needs libiio 0.24 or later, and this is 0.23"),
        ("ip:127.0.0.1:50901", 24, "reached Context"),
        ("ip:127.0.0.1", 23, "reached Context"),
    ],
)
def test_a_port_in_the_address_needs_libiio_0_24(tmp_path, address, minor, message):
    bindings = f"version = (0, {minor}, '')\ndef Context(address): raise OSError('reached Context')"
    assert message in error_on_opening(address, bindings, tmp_path)


@pytest.mark.parametrize(
    "bindings",
    [
        "raise AttributeError('undefined symbol: iio_get_backends_count')",
        "raise FileNotFoundError(2, 'Could not find libiio C library')",
        "version = (1, 0, 'v1.0')",
    ],
)
def test_without_a_usable_libiio_the_driver_says_how_to_install_it(tmp_path, bindings):
    last_line = error_on_opening("ip:127.0.0.1:1", bindings, tmp_path)
    assert "DeviceError" in last_line
    assert "apt-get install libiio0" in last_line
