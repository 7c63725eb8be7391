"""What Analog Devices' Phaser board (CN0566) needs beyond its two ADAR1000s.

pyadi-iio's own class is not used: it sleeps, retunes the LO, and sends GPIO writes to whichever board came last.
"""

from typing import Any

from fahad_hil.bench import Bench
from fahad_hil.drivers.networks.adar1000_chip import Chip, Remember
from fahad_hil.errors import DeviceError, InputError, TransientError

#: The element on each of RX1 to RX4, for BEAM0 and BEAM1.
ELEMENT_MAP = [[7, 8, 5, 6], [3, 4, 1, 2]]

_USUAL_IF_HZ = 2.2e9
_LOWEST_LO_HZ, _HIGHEST_LO_HZ = 10.5e9, 12.7e9
_PRESCALER = 4  # the synthesiser sees the LO divided by this
_TUNING_TOLERANCE_HZ = 100  # the synthesiser's step is 3 Hz: a 100 MHz reference over 2**25
_VGA_BIAS = 22  # as pyadi-iio's CN0566.configure sets it
# The on-board LO to all mixers, the beamformers receiving, and the transmit path held on OUT2.
_HIGH_PINS = ("VCTRL_1", "VCTRL_2")
_LOW_PINS = ("TR", "RX_LOAD", "DIV_MR", "DIV_S0", "DIV_S1", "DIV_S2", "TX_SW")


def lo_hz(bench: Bench, chains: int) -> float:
    """Where the board's LO must be, once the receiver is seen to suit a board with this many chains in use."""
    receiver = bench.receiver
    own_keys = receiver.model_extra or {}
    if not receiver.inverted_spectrum:
        raise InputError(
            "receiver.inverted_spectrum: must be true, because the Phaser's LO lies above the signal."
        )
    if receiver.driver == "ad936x" and chains == 2 and not own_keys.get("sum_channels"):
        raise InputError(
            "receiver.sum_channels: must be true, because each half of the Phaser has its own chain."
        )
    if_hz = own_keys.get("if_hz")
    tuned_hz = bench.frequency_hz + (if_hz if isinstance(if_hz, int | float) else _USUAL_IF_HZ)
    if not _LOWEST_LO_HZ <= tuned_hz <= _HIGHEST_LO_HZ:
        raise InputError(
            f"receiver.if_hz: frequency_hz + if_hz puts the Phaser's LO at {tuned_hz / 1e9:g} GHz, and it tunes "
            "from 10.5 to 12.7 GHz. Change one of them."
        )
    return tuned_hz


def set_up(context: Any, chips: list[Chip], tuned_hz: float, remember: Remember) -> None:
    """Set the board's pins, its LO, and what its beamformers need beyond receiving.

    The device tree chooses each device's name, so each is recognised by its attributes.
    """
    outputs = [
        (device, channel) for device in context.devices for channel in device.channels if channel.output
    ]
    synthesisers = [(device, channel) for device, channel in outputs if "ramp_mode" in channel.attrs]
    pins = {
        channel.attrs["label"].value.upper(): (device, channel)
        for device, channel in outputs
        if "label" in channel.attrs and "raw" in channel.attrs
    }
    if not synthesisers or not pins:
        raise DeviceError(
            'network.board = "cn0566", but there is no Phaser here. Give its Raspberry Pi\'s address.'
        )
    for label in _HIGH_PINS + _LOW_PINS:
        if label not in pins:
            raise TransientError(f"The Phaser does not list its pin {label}. Check its device tree overlay.")
        device, pin = pins[label]
        if label != "TR":  # the board is never put back to transmit
            remember(device, ["raw"], pin)
        pin.attrs["raw"].value = "1" if label in _HIGH_PINS else "0"
    device, synthesiser = synthesisers[0]
    remember(device, ["ramp_mode", "frequency", "powerdown"], synthesiser)
    _tune(synthesiser.attrs, tuned_hz)

    for chip in chips:
        chip.write(bias_current_rx=_VGA_BIAS)
        chip.write(remember, lna_bias_out_enable=0)  # the board's LNAs bias themselves
        # Of the chip's drivers for external switches, the board uses transmit/receive and not polarisation.
        chip.write(remember, sw_drv_en_pol=0, sw_drv_en_tr=1, sw_drv_tr_state=1)


def _tune(synthesiser: Any, tuned_hz: float) -> None:
    """Set the LO. `synthesiser` holds the attributes of the ADF4159's output."""
    divided_hz = round(tuned_hz / _PRESCALER)
    synthesiser["ramp_mode"].value = "disabled"  # no frequency sweep
    synthesiser["frequency"].value = str(divided_hz)
    synthesiser["powerdown"].value = "0"  # last, because this write loads every register
    read_hz = float(synthesiser["frequency"].value)
    if abs(read_hz - divided_hz) > _TUNING_TOLERANCE_HZ:
        lo_read_hz = _PRESCALER * read_hz
        raise DeviceError(f"The Phaser's LO reads {lo_read_hz:.0f} Hz, not {tuned_hz:.0f}. Restart it.")
