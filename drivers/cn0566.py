"""What Analog Devices' Phaser board (CN0566) needs beyond its two ADAR1000s.

pyadi-iio's own class is not used: it sleeps, retunes the LO, and sends GPIO writes to whichever board came last.
"""

from typing import Any

from fahad_hil.bench import Bench
from fahad_hil.errors import DeviceError, InputError, TransientError

#: The element on each of RX1 to RX4, for BEAM0 and BEAM1.
ELEMENT_MAP = [[7, 8, 5, 6], [3, 4, 1, 2]]

_USUAL_IF_HZ = 2.2e9
_LOWEST_LO_HZ, _HIGHEST_LO_HZ = 10.5e9, 12.7e9
_PRESCALER = 4
# The on-board LO to all mixers, the beamformers receiving, and the transmit path held on OUT2.
_PINS = {"VCTRL_1": 1, "VCTRL_2": 1} | dict.fromkeys(
    ("TR", "RX_LOAD", "DIV_MR", "DIV_S0", "DIV_S1", "DIV_S2", "TX_SW"), 0
)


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


def set_up(context: Any, chips: list[Any], tuned_hz: float) -> None:
    synthesiser, pins = context.find_device("adf4159"), context.find_device("one-bit-adc-dac")
    if synthesiser is None or pins is None:
        raise DeviceError(
            'network.board = "cn0566", but there is no Phaser here. Give its Raspberry Pi\'s address.'
        )
    by_label = {pin.attrs["label"].value.upper(): pin for pin in pins.channels}
    for label, level in _PINS.items():
        if label not in by_label:
            raise TransientError(f"The Phaser does not list its pin {label}. Check its device tree overlay.")
        by_label[label].attrs["raw"].value = str(level)

    output = synthesiser.find_channel("altvoltage0", True).attrs
    divided_hz = round(tuned_hz / _PRESCALER)
    output["ramp_mode"].value = "disabled"
    output["frequency"].value = str(divided_hz)
    output["powerdown"].value = "0"  # last, because this write loads every register
    if abs((read_hz := float(output["frequency"].value)) - divided_hz) > 100:
        raise DeviceError(
            f"The Phaser's LO reads {_PRESCALER * read_hz:.0f} Hz, not {tuned_hz:.0f}. Restart it."
        )

    for chip in chips:
        chip.rx_vga_vm_bias_current = 22
        chip.lna_bias_out_enable = False  # the board's LNAs bias themselves
        chip.pol_switch_enable = False
        chip.tr_switch_enable = chip.external_tr_polarity = True
