"""A USRP, a bladeRF or a LimeSDR as the receiver."""

import re
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from fahad_hil.bench import Bench, ReceiverSection
from fahad_hil.devices import Samples
from fahad_hil.drivers.receivers.radio_rules import LOCKED_WARNING, require_tones_off_carrier
from fahad_hil.drivers.receivers.soapy.library import NoModuleError, Radio
from fahad_hil.drivers.receivers.soapy.streams import STREAMS, Stream
from fahad_hil.errors import DeviceError
from fahad_hil.files import cached_module

_EMULATED = "emulated_"  # before a module's name, in the addresses that `emulate` writes
_USB_USRPS = ("b200", "b100", "usrp1")  # UHD's types; the first is also that of a B210
_FREQUENCY_TOLERANCE_HZ = 1e3
_RATE_TOLERANCE = 1e-5  # as a fraction: it moves a tone by less than a crystal's error does
_GAIN_TOLERANCE_DB = 1.0  # these radios have steps of 1 dB


def _arguments(address: str) -> dict[str, str]:
    pairs = (item.partition("=") for item in address.split(",") if item.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def _naming_a_module(address: str) -> str:
    """Check an address, and write it as SoapySDR wants it. With no driver, every module would search."""
    arguments = _arguments(address)
    if not (address.isprintable() and arguments.get("driver")):
        raise ValueError('must name a SoapySDR module, as in "driver=uhd,type=b200" or "driver=lime"')
    name = arguments["driver"] = arguments["driver"].lower()
    if name.removeprefix(_EMULATED) not in STREAMS:
        raise ValueError(
            f"names a module that is not supported, since each needs its own rule against stale samples. "
            f"Choose from {', '.join(STREAMS)}"
        )
    if name.startswith(_EMULATED) and not re.fullmatch(r"[0-9a-f]+", arguments.get("build", "")):
        raise ValueError("is not as fahad-hil emulate wrote it")
    if name == "uhd":
        arguments = _without_broadcast(arguments)
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def _without_broadcast(arguments: dict[str, str]) -> dict[str, str]:
    """Unless UHD is given a place or a USB type, it calls out on every network, and may open another bench's radio."""
    if any(value and re.fullmatch(r"(mgmt_)?addr\d*|resource", key) for key, value in arguments.items()):
        return arguments
    if arguments.get("type", _USB_USRPS[0]) not in _USB_USRPS:
        raise ValueError(
            "needs addr=HOST for a USRP that is not on USB, or UHD would search the whole network"
        )
    return {**arguments, "type": arguments.get("type", _USB_USRPS[0])}


class SoapyReceiver:
    """Receiver driver for radios behind SoapySDR, at a fixed gain. Channel 0 has the network, and 1 the reference.

    It never tunes again after a fault, which could hide a step in phase. A resume measures that step.
    """

    class Settings(ReceiverSection):
        """The `[receiver]` keys of this driver."""

        address: Annotated[str, AfterValidator(_naming_a_module)]
        gain_db: float = Field(30, ge=-100, le=200)
        reference_gain_db: float | None = Field(None, ge=-100, le=200)
        antenna: str | None = Field(None, pattern=r"^[!-~]+$")
        if_hz: float | None = Field(None, gt=0)

    def __init__(self, settings: Settings, bench: Bench) -> None:
        require_tones_off_carrier(settings, bench)
        self._settings = settings
        self._tuning = (
            ("receiver.if_hz", settings.if_hz) if settings.if_hz else ("frequency_hz", bench.frequency_hz)
        )
        self._gains_db = [("receiver.gain_db", settings.gain_db)] * settings.channels
        if settings.reference_gain_db is not None and settings.channels > 1:
            self._gains_db[1] = ("receiver.reference_gain_db", settings.reference_gain_db)
        self._arguments = _arguments(settings.address)
        self._stream_class = STREAMS[self._arguments["driver"].removeprefix(_EMULATED)]
        self._radio: Radio | None = None
        self._stream: Stream | None = None

    def open(self) -> dict[str, str]:
        self.close()
        settings = self._settings
        self._radio = radio = self._make()
        model, channels = radio.model, range(settings.channels)
        if radio.channel_count < settings.channels:
            raise DeviceError(
                f'coherence = "reference" needs two channels, and this {model} has {radio.channel_count}. Use a '
                "B210, a bladeRF 2.0 or a full-size LimeSDR."
            )
        for channel in channels:
            radio.on_channel("setSampleRate", channel, settings.sample_rate_hz)
            radio.on_channel("setFrequency", channel, self._tuning[1], None)
            if settings.antenna:
                radio.on_channel("setAntenna", channel, settings.antenna.encode())
        # Asked once, before any gain is set: a bladeRF finds out by switching AGC on and back.
        has_agc = [radio.on_channel("hasGainMode", channel) for channel in channels]
        for channel in channels:  # after the tuning, on which a gain's range depends
            if has_agc[channel]:
                radio.on_channel("setGainMode", channel, False)
            radio.on_channel("setGain", channel, self._gains_db[channel][1])
        stream = self._stream_class(radio, settings.channels, settings.timeout_s)
        for channel in channels:
            self._confirm(radio, channel, has_agc[channel])
        self._stream = stream
        identity = {"identity": model, "antenna": radio.antenna(0)}
        return identity | ({"warning": LOCKED_WARNING} if settings.coherence == "locked" else {})

    def close(self) -> None:
        radio, self._radio, self._stream = self._radio, None, None
        if radio:
            radio.close()

    def capture(self, step: int) -> Samples:
        if self._stream is None:
            raise DeviceError("the radio is closed.")
        samples = np.ascontiguousarray(self._stream.fresh(self._settings.samples))
        parts = samples.view(np.float32)
        np.clip(parts, -1, 1, out=parts)  # some modules scale by 32767, which puts the lower rail past −1
        return samples

    def _make(self) -> Radio:
        name = self._arguments["driver"]
        emulated = name.startswith(_EMULATED)
        try:
            return Radio(
                self._settings.address, cached_module(self._arguments["build"]) if emulated else None
            )
        except NoModuleError as error:
            install = (
                f"On Debian or Ubuntu: apt-get install --no-install-recommends {self._stream_class.package}"
            )
            advice = "Start fahad-hil emulate again, as this user." if emulated else install
            raise DeviceError(f"SoapySDR has no {name} module. {advice}") from error

    def _confirm(self, radio: Radio, channel: int, has_agc: bool) -> None:
        """Read each setting back, since a module clips or ignores one without a word."""
        settings = self._settings
        if has_agc and radio.on_channel("getGainMode", channel):
            raise DeviceError(
                f"channel {channel} stays under automatic gain control. Update the radio's firmware."
            )
        rate_hz = settings.sample_rate_hz
        for getter, (key, wanted), tolerance in (
            ("getSampleRate", ("receiver.sample_rate_hz", rate_hz), _RATE_TOLERANCE * rate_hz),
            ("getFrequency", self._tuning, _FREQUENCY_TOLERANCE_HZ),
            ("getGain", self._gains_db[channel], _GAIN_TOLERANCE_DB),
        ):
            value = radio.on_channel(getter, channel)
            if not abs(value - wanted) <= tolerance:
                raise DeviceError(
                    f"{key} is {wanted:.10g}, but channel {channel} took {value:.10g}. Choose a value that this "
                    "radio offers."
                )
        if settings.antenna and (antenna := radio.antenna(channel)) != settings.antenna:
            raise DeviceError(
                f"receiver.antenna is {settings.antenna}, but channel {channel} took {antenna}."
            )
