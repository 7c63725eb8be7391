"""The soapy driver, through the real library and our own device module. No test names a real module to the library."""

import ctypes.util
from contextlib import closing, contextmanager
from functools import cache

import numpy as np
import pytest

import fahad_hil
from fahad_hil.devices import OFF
from fahad_hil.drivers.receivers.soapy import library
from fahad_hil.drivers.receivers.soapy.driver import SoapyReceiver
from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.files import cached_module
from fahad_hil.mock_devices.contract import ReceiverContract
from fahad_hil.mock_devices.emulators.radios.soapy.build import compiled_module
from fahad_hil.mock_devices.emulators.radios.soapy.modules import Read
from fahad_hil.mock_devices.emulators.radios.soapy.radio import MODULES, SoapyEmulator
from fahad_hil.workflows.emulate import emulate
from support.benches import worst_error_deg
from support.cli import in_process
from support.emulated import TRUTH, small_bench
from support.radios import TONE_HZ, driver_for, driver_on, level_db, radio_world, strongest_hz
from support.soapy import needs_soapy
from support.stages import Joined

each_module = pytest.mark.parametrize("module", MODULES)
SOAPY = {"frequency_hz": 2.4e9, "receiver": {"driver": "soapy"}}
ALL_OFF = (OFF,) * 8


@contextmanager
def radio(module, keys=None, **changes):
    with SoapyEmulator(radio_world(SOAPY, **changes), module=module) as emulator:
        emulator.world.set_state((0,) * 8)
        with closing(driver_on("receiver", emulator, **keys or {})) as device:
            yield Joined(device, emulator.world, emulator)


def ratio(samples):
    return np.vdot(samples[1], samples[0]) / np.vdot(samples[1], samples[1])


@needs_soapy
class TestContract(ReceiverContract):
    @pytest.fixture(params=[*((module, "reference") for module in MODULES), ("bladerf", "power")], ids=str)
    def backend(self, request):
        module, coherence = request.param
        with radio(module, receiver={"coherence": coherence}, measurement={"protocol": "pairwise"}) as found:
            yield found


@needs_soapy
@each_module
def test_a_long_capture_is_one_unbroken_tone_at_the_set_gains(module):
    with radio(module, {"reference_gain_db": 36}, receiver={"samples": 10_000}) as (receiver, world, _):
        receiver.open()
        samples, expected = receiver.capture(0), world.capture(0)
    assert strongest_hz(samples[0]) == pytest.approx(TONE_HZ, abs=600)
    assert abs(np.angle(samples[0, 1:] / samples[0, :-1]) - 2 * np.pi * TONE_HZ / 1e6).max() < 0.2
    assert [
        level_db(got) - level_db(want) for got, want in zip(samples, expected, strict=True)
    ] == pytest.approx([0, 6], abs=0.1)


@needs_soapy
@each_module
@pytest.mark.parametrize("fault", [kind for kind in SoapyEmulator.fault_kinds if kind != "reset"])
def test_after_a_fault_the_samples_are_fresh_and_the_channels_keep_their_phase(module, fault):
    with radio(module) as (receiver, world, emulator):
        receiver.open()
        before = ratio(receiver.capture(0))
        emulator.faults.inject(fault)
        with pytest.raises(TransientError):
            receiver.capture(1)
        world.set_state((32,) * 8)
        assert ratio(receiver.capture(1)) == pytest.approx(-before, rel=0.02)


@needs_soapy
@pytest.mark.parametrize("coherence", ["reference", "power"])
@pytest.mark.parametrize(("version", "has_metadata"), [((0, 4, 1), True), ((0, 4, 2), False)])
def test_a_bladerf_reads_past_the_gap_behind_its_old_buffers(monkeypatch, coherence, version, has_metadata):
    monkeypatch.setattr(MODULES["bladerf"], "version", version)
    changes = {"receiver": {"coherence": coherence}, "measurement": {"protocol": "pairwise"}}
    with radio("bladerf", **changes) as (receiver, world, emulator):
        receiver.open()
        loud = receiver.capture(0)[0].std()
        world.set_state(ALL_OFF)
        assert receiver.capture(1)[0].std() < loud / 30
        assert emulator.radio.has_metadata == has_metadata


@needs_soapy
def test_a_bladerf_that_reports_overflows_for_ever_is_told_to_update():
    with radio("bladerf", {"timeout_s": 0.05}) as (receiver, _, emulator):
        receiver.open()
        emulator.radio.read = lambda _: Read(-4)
        with pytest.raises(TransientError, match=r"SoapyBladeRF 0\.4\.2"):
            receiver.capture(0)


@needs_soapy
@pytest.mark.parametrize(("module", "message"), [("uhd", "time align"), ("bladerf", None), ("lime", None)])
def test_the_emulator_catches_a_client_that_only_activates_and_reads(module, message):
    with radio(module) as (_, world, emulator):
        address, samples = emulator.section()["address"], np.zeros((2, 512), np.complex64)
        with closing(library.Radio(address, cached_module(compiled_module()))) as client:
            client.on_channel("setSampleRate", 0, 1e6)
            client.on_channel("setFrequency", 0, 2.4e9, None)
            client.set_up_stream(2)
            if message:
                with pytest.raises(TransientError, match=message):
                    client.activate(512)
                return
            for state in ((0,) * 8, ALL_OFF):
                world.set_state(state)
                client.activate(512)
                client.read(samples, 1)
    assert abs(np.fft.fft(samples[0])).max() ** 2 > 100 * np.sum(
        abs(samples[0]) ** 2
    )  # the tone is still there


@needs_soapy
@each_module
def test_clipping_shows_at_full_scale(module):
    with radio(module, {"gain_db": 60}) as (receiver, _, _):
        receiver.open()
        assert 0.999 <= abs(receiver.capture(0).view(np.float32)).max() <= 1


@needs_soapy
@pytest.mark.parametrize(
    ("module", "keys", "message"),
    [
        ("uhd", {"sample_rate_hz": 40e6}, "sample_rate_hz is 40000000, but channel 0 took 30720000"),
        ("uhd", {"reference_gain_db": 90}, "reference_gain_db is 90, but channel 1 took 76"),
        ("lime", {"if_hz": 5e9}, "if_hz is 5000000000, but channel 0 took 3800000000"),
        ("lime", {"antenna": "RX2"}, "unknown antenna name RX2"),
        ("bladerf", {"antenna": "RX2"}, "antenna is RX2, but channel 0 took RX"),
    ],
)
def test_a_setting_that_the_radio_does_not_take_is_named(module, keys, message):
    with radio(module, keys) as (receiver, _, _), pytest.raises(DeviceError, match=message):
        receiver.open()


@needs_soapy
@pytest.mark.parametrize(
    ("module", "change", "message"),
    [
        ("lime", {"inputs": 1}, "needs two channels, and this LimeSDR-USB has 1"),
        ("bladerf", {"set_agc": lambda *_: None}, "stays under automatic gain control"),
    ],
)
def test_a_radio_that_cannot_serve_gets_one_sentence(module, change, message):
    with radio(module) as (receiver, _, emulator), pytest.raises(DeviceError, match=message):
        other = emulator.new_radio()
        vars(other).update(change)
        emulator.new_radio = lambda: other
        receiver.open()


@needs_soapy
def test_an_unplugged_radio_gets_one_sentence():
    with radio("uhd") as (receiver, _, emulator):
        receiver.open()
        emulator.stop()
        with pytest.raises(DeviceError, match="Check the radio's cable"):
            receiver.capture(0)
        with pytest.raises(DeviceError, match=r"cannot open .*No devices found.*Check the cable"):
            receiver.open()


@needs_soapy
def test_a_module_that_is_not_installed_is_told_from_a_missing_radio():
    with pytest.raises(library.NoModuleError):
        library.Radio("driver=not_installed", cached_module(compiled_module()))


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("serial=31A", "must name a SoapySDR module"),
        ("driver=", "must name a SoapySDR module"),
        ("driver=rtlsdr", "not supported.* uhd, bladerf, lime"),
        ("driver=uhd,driver=remote", "not supported"),
        ("driver=uhd,type=x300,serial=31A", "needs addr=HOST"),
        ("driver=uhd,type=x300,addr=", "needs addr=HOST"),
        ("driver=emulated_uhd,port=1,build=../x", "not as fahad-hil emulate wrote it"),
    ],
)
def test_an_address_must_name_a_supported_module(address, message):
    with pytest.raises(InputError, match=message):
        driver_for("receiver", radio_world(SOAPY).bench, address=address)


@pytest.mark.parametrize(
    ("address", "added"),
    [
        ("driver=uhd", ",type=b200"),
        ("driver=uhd,serial=31A", ",type=b200"),
        ("driver=uhd,addr=192.0.2.1", ""),
    ],
)
def test_a_usrp_with_no_host_is_looked_for_on_usb_alone(address, added):
    settings = SoapyReceiver.Settings(
        driver="soapy", address=address, sample_rate_hz=1e6, coherence="reference"
    )
    assert settings.address == address + added


def test_without_the_library_there_is_one_sentence_and_other_drivers_work(tmp_path, monkeypatch):
    find = ctypes.util.find_library
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: None if name == "SoapySDR" else find(name))
    monkeypatch.setattr(library, "_library", cache(library._library.__wrapped__))
    receiver = driver_for("receiver", radio_world(SOAPY).bench, address="driver=emulated_uhd,build=0")
    with pytest.raises(DeviceError, match=r"SoapySDR library is not installed.*apt-get install"):
        receiver.open()
    outcome = in_process(
        "emulate", small_bench(tmp_path), "--out", tmp_path / "live.toml", "--receiver", "soapy"
    )
    assert (outcome.exit_code, "the library is not installed" in " ".join(outcome.stderr.split())) == (
        2,
        True,
    )
    with emulate(small_bench(tmp_path), tmp_path / "live.toml", receiver="nanovna-h") as served:
        assert worst_error_deg(fahad_hil.run(served, tmp_path / "run", report=False).result, TRUTH) < 0.1


@needs_soapy
@pytest.mark.parametrize(
    ("compiler", "cause"),
    [("no-compiler", "no-compiler was not found"), ("c++ -nostdinc", "SoapySDR/Device.hpp")],
)
def test_without_a_compiler_or_the_headers_emulate_says_so(tmp_path, monkeypatch, compiler, cause):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CXX", compiler)
    with pytest.raises(InputError, match=f"needs a C.. compiler and SoapySDR's headers .*{cause}"):
        compiled_module()


@needs_soapy
@pytest.mark.parametrize(
    ("address", "flag", "model"),
    [("driver=Lime, serial=1", None, "LimeSDR-USB"), (None, "bladerf", "bladerf2")],
)
def test_a_run_survives_the_new_phase_of_a_radio_that_was_plugged_in_again(tmp_path, address, flag, model):
    bench = small_bench(tmp_path, receiver={"driver": "soapy", "address": address})
    with emulate(bench, tmp_path / "live.toml", receiver=flag, faults=["receiver:reset:9"]) as served:
        with pytest.raises(DeviceError, match="no device"):
            fahad_hil.run(served, tmp_path / "run", report=False)
        result = fahad_hil.resume(tmp_path / "run", report=False).result
        assert served.emulators["receiver"].radio.model == model
    assert result.trusted, result.warnings
    assert worst_error_deg(result, TRUTH) < 0.1
