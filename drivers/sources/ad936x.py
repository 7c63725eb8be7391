"""An AD936x radio that sends the bench's tones from a cyclic buffer. It may be the receiver too."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import Field

from fahad_hil.bench import Bench, SourceSection
from fahad_hil.drivers.links import ad936x_radio
from fahad_hil.drivers.links.iio_link import IioAddress
from fahad_hil.errors import DeviceError, InputError
from fahad_hil.numerics.arrays import Complex

_GAIN_STEP_DB = 0.25  # of the transmit attenuator
_PEAK_COUNTS = 2**14  # half of full scale; pyadi-iio wraps what is too large instead of clipping it
_SHORTEST_BUFFER, _LONGEST_BUFFER = 2**12, 2**18
_OWN_RATE_HZ = 30.72e6  # the radio's rate at power-up


class Ad936xSource(ad936x_radio.Ad936xDriver):
    """Source driver for an ADALM-Pluto or another AD936x radio."""

    transmits = True

    class Settings(SourceSection):
        """The `[source]` keys of this driver."""

        address: IioAddress
        gain_db: float = Field(-30.0, ge=ad936x_radio.MUTED_DB, le=0)
        channel: int = Field(1, ge=1, le=2)
        if_hz: float | None = Field(None, gt=0)
        inverted_spectrum: bool = False

    def __init__(self, settings: Settings, bench: Bench) -> None:
        super().__init__(settings.address, settings.timeout_s)
        self._settings = settings
        self._lo_hz = ad936x_radio.tuning_hz("source", settings.if_hz, bench.frequency_hz)
        # One chip has one sample clock, so the receiver's rate is taken wherever it is possible.
        self._rate_hz = bench.receiver.sample_rate_hz
        if not ad936x_radio.LOWEST_RATE_HZ <= self._rate_hz <= ad936x_radio.HIGHEST_RATE_HZ:
            self._rate_hz = _OWN_RATE_HZ
        self._tones_hz = [-tone_hz if settings.inverted_spectrum else tone_hz for tone_hz in bench.tones_hz]
        if not self._tones_hz:
            raise InputError(
                "measurement.tones_hz: the ad936x source sends these tones, so list at least one."
            )
        nyquist_hz = self._rate_hz / 2
        if max(map(abs, self._tones_hz)) >= nyquist_hz:
            raise InputError(f"measurement.tones_hz: the ad936x source reaches only ±{nyquist_hz:g} Hz.")
        self._radio: Any = None
        self._wanted_on = self._sending = False

    def attach(self, context: Any) -> None:
        self._radio = radio = ad936x_radio.find_radio(context, self.address)
        self._mute()
        if self._settings.channel > ad936x_radio.transmitter_count(radio):
            raise DeviceError(
                f"source.channel: {self.address} has one transmitter. {ad936x_radio.UNLOCK_PLUTO}"
            )
        self.set_up_direction(radio, self._rate_hz, self._lo_hz)
        radio.tx_enabled_channels = [self._settings.channel - 1]
        radio.tx_cyclic_buffer = True
        if self._wanted_on:
            self._send()

    def detach(self) -> None:
        if self._radio is not None:
            self._radio.tx_destroy_buffer()
        self._radio, self._sending = None, False

    def describe(self, context: Any) -> dict[str, str]:
        return {"identity": context.attrs.get("hw_model", "AD936x")}

    def rf_on(self) -> None:
        self._wanted_on = True
        self._exchange(self._send)

    def rf_off(self) -> None:
        self._wanted_on = False
        self._exchange(self._mute, alone=True)

    def close(self) -> None:
        if self._wanted_on:
            with suppress(DeviceError):  # closing destroys the buffer, which ends the tones in any case
                self.rf_off()
        super().close()

    def put_back(self, context: Any) -> None:
        ad936x_radio.mute(
            ad936x_radio.find_radio(context, self.address)
        )  # nothing may leak at the old tuning
        super().put_back(context)

    def _send(self) -> None:
        if not self._sending:  # a second cyclic buffer is an error
            self._radio.tx(_whole_periods(self._tones_hz, round(self._rate_hz)))
            gain_db = round(self._settings.gain_db / _GAIN_STEP_DB) * _GAIN_STEP_DB
            ad936x_radio.set_transmit_gain(self._radio, self._settings.channel - 1, gain_db)
            self._sending = True

    def _mute(self) -> None:
        ad936x_radio.mute(self._radio)
        self._sending = False


def _whole_periods(tones_hz: list[float], rate_hz: int) -> Complex:
    """A buffer that repeats without a jump. Tones with no short common period move to the nearest that have."""
    period = math.lcm(4, rate_hz // math.gcd(rate_hz, *map(round, tones_hz)))
    length = min(period * math.ceil(_SHORTEST_BUFFER / period), _LONGEST_BUFFER)
    spectrum = np.zeros(length, complex)
    for index, tone_hz in enumerate(tones_hz):  # quadratic phases keep the tones from peaking together
        spectrum[round(tone_hz / rate_hz * length)] = np.exp(1j * np.pi * index**2 / len(tones_hz))
    wave = np.fft.ifft(spectrum)
    return np.asarray(np.round(wave * (_PEAK_COUNTS / abs(wave).max())))
