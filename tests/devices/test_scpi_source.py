from contextlib import suppress

import pytest

from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices.contract import SourceContract
from fahad_hil.mock_devices.emulators.generator import GeneratorEmulator
from support.benches import make_bench
from support.instruments import IMPATIENT, joined, wait_until
from support.radios import driver_for


def generator(keys=None, **options):
    return joined("source", GeneratorEmulator, keys, source={"driver": "scpi"}, **options)


class TestContract(SourceContract):
    @pytest.fixture(params=[False, True], ids=["socket", "serial"])
    def backend(self, request):
        with generator(serial=request.param) as backend:
            yield backend


@pytest.mark.parametrize(
    ("keys", "frequency_hz"),
    [({}, 28_000_120_000), ({"tone_hz": -210e3}, 27_999_790_000), ({"output_hz": 7e9 + 1}, 7_000_000_001)],
)
def test_the_frequency_keeps_every_digit(keys, frequency_hz):
    with generator(keys | {"power_dbm": -7.5}, frequency_hz=28e9) as (source, _, emulator):
        source.open()
        assert (emulator.frequency_hz, emulator.power_dbm) == (frequency_hz, -7.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_dbm": 40}, "left the instrument at 25. Change power_dbm"),
        ({"output_hz": 1}, "-222 Data out of range"),
        ({"setup_commands": ["NO:SUCH 1"]}, "NO:SUCH 1 was refused"),
    ],
)
def test_a_clipped_or_refused_setting_stops_it_with_the_rf_off(keys, message):
    with generator(keys) as (source, _, emulator):
        emulator.output = True
        with pytest.raises(DeviceError, match=message):
            source.open()
        assert not emulator.output


@pytest.mark.parametrize(
    "left", [{"power_unit": "DBUV"}, {"frequency_mode": "LIST"}, {"power_mode": "SWE"}, {"modulated": True}]
)
def test_it_sends_a_steady_tone_in_dbm_whatever_the_last_user_left_set(left):
    with generator() as (source, world, emulator):
        vars(emulator).update(left)
        source.open()
        source.rf_on()
        assert (world.transmitting, emulator.power_dbm) == (True, -20)


@pytest.mark.parametrize("keys", [{}, {"power_dbm": 40}], ids=["after use", "after a refusal"])
def test_it_is_left_as_it_was_found_but_with_the_rf_off(keys):
    found = {"frequency_hz": 2_400_000_001, "power_dbm": 15, "power_unit": "DBUV", "modulated": True}
    found |= {"frequency_mode": "LIST", "power_mode": "SWE"}
    with generator(keys) as (source, _, emulator):
        vars(emulator).update(found, output=True)
        with suppress(DeviceError):
            assert "POW +1.5" in source.open()["found"]
            source.rf_on()
        assert emulator.power_dbm != 15
        source.close()
        assert {name: getattr(emulator, name) for name in found} == found
        assert not emulator.output


def test_the_power_that_was_found_never_comes_back_while_the_rf_is_on(caplog):
    with generator() as (source, _, emulator):
        emulator.power_dbm = 15.0
        source.open()
        source.rf_on()
        switch, emulator.handlers["OUTPut#[:STATe]"] = emulator.handlers["OUTPut#[:STATe]"], lambda _: None
        source.close()
        assert "did not switch off" in caplog.text and "POW +1.5" in caplog.text
        assert emulator.power_dbm == -20
        emulator.handlers["OUTPut#[:STATe]"] = switch


def test_a_generator_with_no_modes_or_units_still_works():
    with generator() as (source, world, emulator):
        for header in list(emulator.handlers):
            if "MOD" in header or "UNIT" in header:
                del emulator.handlers[header]
        source.open()
        source.rf_on()
        assert world.transmitting


def test_setup_commands_can_turn_the_modulation_on_again():
    with generator({"setup_commands": ["OUTP:MOD ON"]}) as (source, _, emulator):
        source.open()
        source.rf_on()
        assert emulator.modulated


def test_a_preset_generator_is_tuned_again_before_it_sends():
    with generator() as (source, world, emulator):
        source.open()
        emulator.preset()
        source.rf_on()
        assert world.transmitting


def test_rf_goes_off_even_when_no_reply_comes():
    with generator(IMPATIENT) as (source, world, emulator):
        source.open()
        source.rf_on()
        emulator.faults.inject("timeout", times=9)
        with pytest.raises(TransientError):
            source.rf_off()
        wait_until(lambda: not world.transmitting)


@pytest.mark.parametrize(
    ("tones_hz", "keys", "message"),
    [
        (None, {}, "needs a tone"),
        ([1e5], {"tone_hz": 2e5}, "not listened"),
        (None, {"tone_hz": 5.8e9}, "Nyquist"),
    ],
)
def test_a_tone_that_would_not_be_heard_is_refused(tones_hz, keys, message):
    bench = make_bench(
        source={"driver": "scpi", "address": "GPIB0::1::INSTR"}, measurement={"tones_hz": tones_hz}
    )
    with pytest.raises(InputError, match=message):
        driver_for("source", bench, **keys)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_drives_the_emulator():
    from pymeasure.instruments.agilent import Agilent8257D

    with generator() as (_, world, emulator):
        client = Agilent8257D(emulator.visa_address, write_termination="\n", read_termination="\n")
        try:
            client.frequency, client.power = 5.80012e9, -10
            client.enable()
            assert (client.frequency, client.power, client.is_enabled) == (5.80012e9, -10, True)
            assert world.transmitting
            assert client.ask("source:frequency 2.4 GHz;pow -3;:OUTP:STAT 1;:FREQ?;POW?").split(";") == [
                "+2.4000000000000E+09",
                "-3.0000000000000E+00",
            ]
            assert not world.transmitting  # on, but far from the bench's frequency
            client.disable()
            assert client.ask("OUTP?") == "0"
            assert client.check_errors() == []
            assert client.ask("OUTP:STAT 0;FREQ 1e9;:SYST:ERR?").startswith("-113")  # OUTP:FREQ is no header
        finally:
            client.adapter.close()
