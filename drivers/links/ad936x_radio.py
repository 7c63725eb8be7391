"""What the receiver and the source share: one AD936x, with one sample clock.

In IIO, `voltage0` and `voltage1` are the transceiver's two channels. On a streaming device they are I and Q of the
first channel, so `voltage2` exists only on a radio with two.
"""

from typing import Any, ClassVar

from fahad_hil.drivers.links.iio_link import IioDriver
from fahad_hil.errors import DeviceError, InputError

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 521e3, 61.44e6
_LOWEST_LO_HZ, _HIGHEST_LO_HZ = 70e6, 6e9
_WIDEST_FILTER_HZ = 56e6
_SYNTHESISER_ERROR = 1e-5  # relative: the clock synthesiser cannot make every rate exactly
_TUNING_TOLERANCE_HZ = 100  # the LO's step is a few hertz
GAIN_TOLERANCE_DB = 0.01  # well under the finest step, 0.25 dB

MUTED_DB = -89.75  # the transmitter's full attenuation
RX_LO, TX_LO = "altvoltage0", "altvoltage1"  # the IIO channels of the two local oscillators

# An attr_val left from an earlier unlock makes the boot loader put mode back to 1r1t, so the pair is cleared.
UNLOCK_PLUTO = (
    "On a Pluto of revision C or later, run this in its own shell: "
    "fw_setenv attr_name; fw_setenv attr_val; fw_setenv compatible ad9361; fw_setenv mode 2r2t; reboot"
)


def tuning_hz(role: str, if_hz: float | None, frequency_hz: float) -> int:
    """Where the radio's LO goes, in whole hertz."""
    tuned_hz = if_hz or frequency_hz
    if not _LOWEST_LO_HZ <= tuned_hz <= _HIGHEST_LO_HZ:
        raise InputError(
            f"{role}.if_hz: an AD936x tunes from 70 MHz to 6 GHz, not to {tuned_hz:g} Hz. Behind a frequency "
            "converter, set if_hz to the frequency at the radio, in hertz."
        )
    return round(tuned_hz)


def find_radio(context: Any, address: str) -> Any:
    """pyadi-iio's object for the radio. Its two-channel class would accept a one-channel radio, and fail later."""
    import adi

    converter = context.find_device("cf-ad9361-lpc")  # the FPGA's receive stream
    if converter is None:
        found = ", ".join(device.name or device.id for device in context.devices)
        raise DeviceError(f"{address} has no AD936x, only: {found}. Check the address.")
    return (adi.ad9361 if converter.find_channel("voltage2") else adi.ad9364)(context)


def check_offered(channel: Any, attribute: str, value: float, key: str, cure: str = "") -> None:
    """Compare with the radio's own "[lowest step highest]", which depends on its firmware and its band."""
    if offered := channel.attrs.get(f"{attribute}_available"):
        lowest, _, highest = map(float, offered.value.strip("[] \n").split())
        if not lowest <= value <= highest:
            message = f"{key}: this radio offers {lowest:g} to {highest:g}, not {value:g}. {cure}"
            raise DeviceError(message.strip())


class Ad936xDriver(IioDriver):
    """Base of the receiver and the source, which leave the radio as they found it, but with its transmitters muted.

    They may share one radio, so each puts back only its own direction, and the clock only if it changed that.
    """

    transmits: ClassVar[bool]
    _found_rate_hz: float | None = None
    _found_fpga_divisor: int | None = None

    def set_up_direction(self, radio: Any, sample_rate_hz: float, lo_hz: int) -> None:
        """Set the sample rate, and this direction's filters and LO."""
        control, rate_hz = radio._ctrl, round(sample_rate_hz)
        channel = control.find_channel("voltage0", self.transmits)
        oscillator = control.find_channel(TX_LO if self.transmits else RX_LO, True)
        self.remember(control, ["rf_bandwidth"], channel)
        self.remember(control, ["frequency", "powerdown"], oscillator)
        self._set_clock(radio, rate_hz)
        channel.attrs["rf_bandwidth"].value = str(round(min(rate_hz, _WIDEST_FILTER_HZ)))
        self._bypass_fpga_filter(radio)
        _tune(oscillator, lo_hz, "The transmit LO" if self.transmits else "The receive LO")

    def put_back(self, context: Any) -> None:
        radio = find_radio(context, self.address)
        if self._found_rate_hz:
            radio.sample_rate = max(self._found_rate_hz, round(LOWEST_RATE_HZ))
        if self._found_fpga_divisor:
            self._fpga_rate(radio).value = str(round(radio.sample_rate / self._found_fpga_divisor))
        super().put_back(context)

    def close(self) -> None:
        super().close()
        self._found_rate_hz = self._found_fpga_divisor = None

    def _set_clock(self, radio: Any, rate_hz: int) -> None:
        """A rate that is right is left alone: setting it reloads both FIR filters, under the other's buffer."""
        control, found_hz = radio._ctrl, radio.sample_rate
        if abs(found_hz / rate_hz - 1) <= _SYNTHESISER_ERROR:
            return
        if rate_hz > HIGHEST_RATE_HZ / 2:  # the lowest on offer depends on a filter that is not loaded yet
            check_offered(
                control.find_channel("voltage0"), "sampling_frequency", rate_hz, "receiver.sample_rate_hz"
            )
        self._found_rate_hz = self._found_rate_hz or found_hz
        self.remember(control, ["voltage_filter_fir_en"], control.find_channel("out"))
        radio.sample_rate = rate_hz
        confirm("The sample rate", radio.sample_rate, rate_hz, rate_hz * _SYNTHESISER_ERROR)

    def _bypass_fpga_filter(self, radio: Any) -> None:
        """Make the streaming device run at the chip's rate.

        A Pluto's FPGA can divide each direction's rate by 8. SoapySDR uses that for low rates, and leaves it on.
        """
        if (stream_rate := self._fpga_rate(radio)) is None:
            return
        rate_hz, found_hz = radio.sample_rate, float(stream_rate.value)
        tolerance_hz = rate_hz * _SYNTHESISER_ERROR
        if abs(found_hz - rate_hz) > tolerance_hz:
            self._found_fpga_divisor = self._found_fpga_divisor or round(rate_hz / found_hz)
            stream_rate.value = str(rate_hz)
            confirm("The sample rate of the FPGA", float(stream_rate.value), rate_hz, tolerance_hz)

    def _fpga_rate(self, radio: Any) -> Any:
        stream = radio._txdac if self.transmits else radio._rxadc
        return stream.find_channel("voltage0", self.transmits).attrs.get("sampling_frequency")


def _tune(oscillator: Any, lo_hz: int, what: str) -> None:
    """Start an LO, and set its frequency."""
    check_offered(oscillator, "frequency", lo_hz, "The tuning", UNLOCK_PLUTO)
    if powerdown := oscillator.attrs.get("powerdown"):
        powerdown.value = "0"  # programs such as SDR++ power down the LO that they do not use
    frequency = oscillator.attrs["frequency"]
    frequency.value = str(lo_hz)
    confirm(what, float(frequency.value), lo_hz, _TUNING_TOLERANCE_HZ)


def transmitter_count(radio: Any) -> int:
    return 2 if radio._txdac.find_channel("voltage2", True) else 1


def set_transmit_gain(radio: Any, number: int, gain_db: float) -> None:
    name = f"tx_hardwaregain_chan{number}"
    setattr(radio, name, gain_db)
    confirm(f"The gain of TX{number + 1}", getattr(radio, name), gain_db, GAIN_TOLERANCE_DB)


def mute(radio: Any) -> None:
    """Silence every transmitter. Without a buffer the LO still leaks, and the FPGA's tone generators take over."""
    for number in range(transmitter_count(radio)):
        set_transmit_gain(radio, number, MUTED_DB)
    radio.tx_destroy_buffer()
    radio.disable_dds()


def confirm(what: str, read: float, wanted: float, tolerance: float) -> None:
    """Raise unless a setting was read back as it was written."""
    if abs(read - wanted) > tolerance:
        raise DeviceError(
            f"{what} reads {read:.10g} after being set to {wanted:.10g}. Close other programs that use the radio."
        )
