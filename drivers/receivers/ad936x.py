"""An ADALM-Pluto or another AD936x radio as the receiver."""

import errno
import time
from typing import Any

import numpy as np
from pydantic import Field

from fahad_hil.bench import Bench, ReceiverSection
from fahad_hil.devices import Samples
from fahad_hil.drivers.links import ad936x_radio
from fahad_hil.drivers.links.iio_link import IioAddress
from fahad_hil.drivers.receivers.radio_rules import LOCKED_WARNING, require_tones_off_carrier
from fahad_hil.errors import DeviceError, InputError, TransientError

_FULL_SCALE_COUNTS = 2048  # a 12-bit ADC
_LARGEST_BUFFER_BYTES = 16 * 2**20
_USUAL_KERNEL_BUFFERS = 4  # libiio's default. It cannot tell the number in force.
# The chip's automatic corrections: IQ imbalance, and DC offset at RF and at baseband.
_TRACKING_LOOPS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")


class Ad936xReceiver(ad936x_radio.Ad936xDriver):
    """Receiver driver for an ADALM-Pluto or another AD936x radio, at a fixed gain."""

    transmits = False

    class Settings(ReceiverSection):
        """The `[receiver]` keys of this driver."""

        address: IioAddress
        gain_db: int = Field(30, ge=-10, le=73)
        reference_gain_db: int | None = Field(None, ge=-10, le=73)
        if_hz: float | None = Field(None, gt=0)
        sum_channels: bool = False
        tracking: bool = True
        mute_transmitter: bool = True
        discard_buffers: int = Field(1, ge=1, le=64)

    def __init__(self, settings: Settings, bench: Bench) -> None:
        buffer_timeout_s = 2 * settings.samples / settings.sample_rate_hz  # the radio waits only half of it
        super().__init__(settings.address, settings.timeout_s + buffer_timeout_s)
        self._settings = settings
        self._lo_hz = ad936x_radio.tuning_hz("receiver", settings.if_hz, bench.frequency_hz)
        chains = 2 if settings.sum_channels else settings.channels
        self._gains_db = [("gain_db", settings.gain_db)] * chains
        if settings.reference_gain_db is not None and settings.coherence == "reference":
            self._gains_db[1] = ("reference_gain_db", settings.reference_gain_db)
        sources = [source for source in (bench.source, bench.calibration.source) if source]
        self._source_addresses = [source.address for source in sources if source.driver == "ad936x"]
        self._is_first_connection = True
        self._radio: Any = None
        self._previous: Samples = np.empty(0, np.complex64)
        self._check(bench)

    def _check(self, bench: Bench) -> None:
        settings = self._settings
        if settings.sum_channels and settings.coherence == "reference":
            raise InputError(
                'receiver.sum_channels: adding both channels leaves none for a reference. Use coherence = "power".'
            )
        if not ad936x_radio.LOWEST_RATE_HZ <= settings.sample_rate_hz <= ad936x_radio.HIGHEST_RATE_HZ:
            raise InputError(
                f"receiver.sample_rate_hz: an AD936x samples at 521e3 to 61.44e6 Hz, not {settings.sample_rate_hz:g}."
            )
        most = _LARGEST_BUFFER_BYTES // (4 * len(self._gains_db))  # I and Q take two bytes each
        if settings.samples > most:
            raise InputError(f"receiver.samples: one of the radio's buffers holds at most {most:,}.")
        require_tones_off_carrier(settings, bench)

    def open(self) -> dict[str, str]:
        self._is_first_connection = True
        return super().open()

    def attach(self, context: Any) -> None:
        settings = self._settings
        self._radio = radio = ad936x_radio.find_radio(context, self.address)
        if len(radio.rx_enabled_channels) < len(self._gains_db):
            key = "sum_channels" if settings.sum_channels else 'coherence = "reference"'
            raise DeviceError(
                f"{key} needs two channels, and {self.address} has one. {ad936x_radio.UNLOCK_PLUTO}"
            )
        radio.rx_enabled_channels = list(range(len(self._gains_db)))
        radio.rx_buffer_size = settings.samples
        self._keep_one_kernel_buffer()
        if self._should_mute():
            ad936x_radio.mute(radio)
        if not self._found:
            self._remember_gains()
        self._is_first_connection = False
        self.set_up_direction(radio, settings.sample_rate_hz, self._lo_hz)
        for number, (key, gain_db) in enumerate(self._gains_db):
            self._fix_gain(number, f"receiver.{key}", gain_db)
        first = radio._ctrl.find_channel("voltage0")
        self.remember(radio._ctrl, _TRACKING_LOOPS, first)
        for loop in _TRACKING_LOOPS:
            first.attrs[loop].value = str(int(settings.tracking))

    def _remember_gains(self) -> None:
        """A gain under AGC is only a reading. A manual one goes back after the LO, on which its range depends."""
        control = self._radio._ctrl
        self.remember(control, ["frequency"], control.find_channel(ad936x_radio.RX_LO, True))
        for number in range(len(self._gains_db)):
            channel = control.find_channel(f"voltage{number}")
            self.remember(control, ["gain_control_mode"], channel)
            if channel.attrs["gain_control_mode"].value == "manual":
                self.remember(control, ["hardwaregain"], channel)

    def put_back(self, context: Any) -> None:
        super().put_back(context)
        ad936x_radio.find_radio(context, self.address)._rxadc.set_kernel_buffers_count(_USUAL_KERNEL_BUFFERS)

    def _should_mute(self) -> bool:
        """Whether to mute the radio's transmitter, which is otherwise as the last program left it.

        The source may be this same radio under another address, and is sending by the time of a reconnection.
        """
        if not self._settings.mute_transmitter or self.address in self._source_addresses:
            return False
        return self._is_first_connection or not self._source_addresses

    def _keep_one_kernel_buffer(self) -> None:
        """Use one kernel buffer. With the usual four, three reads after any change are old."""
        deadline = time.monotonic() + self.timeout_s
        while True:
            try:
                self._radio._rxadc.set_kernel_buffers_count(1)
                return
            except OSError as error:
                # A lost connection's buffer stays open until the radio notices the loss.
                if error.errno != errno.EBUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)

    def _fix_gain(self, number: int, key: str, gain_db: int) -> None:
        """Set a manual gain, since each change of gain steps the phase.

        Under automatic gain control (AGC), pyadi-iio silently ignores a new gain.
        """
        radio, gain = self._radio, f"rx_hardwaregain_chan{number}"
        setattr(radio, f"gain_control_mode_chan{number}", "manual")
        if getattr(radio, f"gain_control_mode_chan{number}") != "manual":
            raise DeviceError(f"RX{number + 1} stays under AGC. Close other programs that use the radio.")
        ad936x_radio.check_offered(radio._ctrl.find_channel(f"voltage{number}"), "hardwaregain", gain_db, key)
        setattr(radio, gain, gain_db)
        read_db = getattr(radio, gain)
        ad936x_radio.confirm(f"The gain of RX{number + 1}", read_db, gain_db, ad936x_radio.GAIN_TOLERANCE_DB)

    def detach(self) -> None:
        if self._radio is not None:
            self._radio.rx_destroy_buffer()
        self._radio = None

    def describe(self, context: Any) -> dict[str, str]:
        millidegrees = self._radio._ctrl.find_channel("temp0").attrs["input"].value  # the chip's thermometer
        identity = {
            "identity": context.attrs.get("hw_model", "AD936x"),
            "temperature_c": f"{float(millidegrees) / 1e3:.1f}",
            "tracking": "on" if self._settings.tracking else "off",
        }
        if self._settings.coherence == "locked":
            identity["warning"] = LOCKED_WARNING
        return identity

    def capture(self, step: int) -> Samples:
        counts = self._exchange(self._fresh_counts)
        if self._settings.sum_channels:
            counts = _mean_of_chains(counts)
        return np.asarray(counts / _FULL_SCALE_COUNTS, np.complex64)

    def _fresh_counts(self) -> Any:
        """The discarded reads flush the FIFOs ahead of the kernel's buffer."""
        wanted = self._settings.samples
        for _ in range(self._settings.discard_buffers + 1):
            channels = self._radio.rx()
            channels = channels if isinstance(channels, list) else [channels]
            if (shortest := min(map(len, channels))) != wanted:
                raise TransientError(f"A short buffer came: {shortest} samples of {wanted}.")
            counts = np.array(channels, np.complex64)
            if np.array_equal(counts, self._previous) and np.any(counts != counts[:, :1]):
                raise TransientError("The same buffer came twice, so the samples are stale.")
            self._previous = counts
        return counts


def _mean_of_chains(counts: Samples) -> Samples:
    """The mean of both chains. Where either clipped, it is set to full scale, so that the clipping shows."""
    parts = counts.view(np.float32)
    mean = parts.mean(axis=0, keepdims=True)
    for chain in parts:
        np.copyto(mean, chain, where=abs(chain) >= _FULL_SCALE_COUNTS - 1)
    return np.asarray(mean.view(np.complex64))
