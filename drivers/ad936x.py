"""What the receiver and the source share: one AD936x, with one sample clock."""

from typing import Any

from fahad_hil.errors import DeviceError, InputError

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 521e3, 61.44e6
_LOWEST_LO_HZ, _HIGHEST_LO_HZ = 70e6, 6e9
_WIDEST_FILTER_HZ = 56e6
_SYNTHESISER_ERROR = 1e-5

UNLOCK_PLUTO = "On a Pluto of revision C or later, set compatible=ad9361 and mode=2r2t with fw_setenv."


def tuning_hz(role: str, if_hz: float | None, frequency_hz: float) -> int:
    """Where the radio's LO goes, as the plain int that pyadi-iio insists on."""
    tuned_hz = if_hz or frequency_hz
    if not _LOWEST_LO_HZ <= tuned_hz <= _HIGHEST_LO_HZ:
        raise InputError(
            f"{role}.if_hz: an AD936x tunes from 70 MHz to 6 GHz, not to {tuned_hz:g} Hz. Behind a frequency "
            "converter, set if_hz to the frequency at the radio, in hertz."
        )
    return round(tuned_hz)


def find_radio(context: Any, address: str) -> Any:
    """pyadi-iio's two-channel class constructs on a one-channel radio too, and fails only later."""
    import adi

    converter = context.find_device("cf-ad9361-lpc")
    if converter is None:
        found = ", ".join(device.name or device.id for device in context.devices)
        raise DeviceError(f"{address} has no AD936x, only: {found}. Check the address.")
    return (adi.ad9361 if converter.find_channel("voltage2") else adi.ad9364)(context)


def check_offered(channel: Any, attribute: str, value: float, key: str, cure: str = "") -> None:
    """Compare with the radio's own "[lowest step highest]", which depends on its firmware and its band."""
    if offered := channel.attrs.get(f"{attribute}_available"):
        lowest, _, highest = map(float, offered.value.strip("[] \n").split())
        if not lowest <= value <= highest:
            raise DeviceError(
                f"{key}: this radio offers {lowest:g} to {highest:g}, not {value:g}. {cure}".strip()
            )


def set_clock(radio: Any, sample_rate_hz: float) -> int:
    """Set the sample rate, and return a filter bandwidth to suit it."""
    rate_hz = round(sample_rate_hz)
    # Setting the rate reloads both FIR filters, under the other direction's running buffer.
    if abs(radio.sample_rate / rate_hz - 1) > _SYNTHESISER_ERROR:
        if rate_hz > HIGHEST_RATE_HZ / 2:  # the lowest on offer depends on a filter that is not loaded yet
            channel = radio._ctrl.find_channel("voltage0")
            check_offered(channel, "sampling_frequency", rate_hz, "receiver.sample_rate_hz")
        radio.sample_rate = rate_hz
        confirm("The sample rate", radio.sample_rate, rate_hz, rate_hz * _SYNTHESISER_ERROR)
    return round(min(rate_hz, _WIDEST_FILTER_HZ))


def confirm(what: str, read: float, wanted: float, tolerance: float) -> None:
    if abs(read - wanted) > tolerance:
        raise DeviceError(
            f"{what} reads {read:.10g} after being set to {wanted:.10g}. Close other programs that use the radio."
        )
