"""One ADAR1000, through the attributes of Analog Devices' Linux driver.

pyadi-iio's class writes the same attributes. It is not used because it cannot open a chip that has no label.
"""

import re
from collections.abc import Callable
from typing import Any

from fahad_hil.errors import DeviceError

INPUTS = 4

# Bias codes as pyadi-iio's `initialize` sets them. 85 is 1010101 in binary, which no idle SPI bus returns.
_LNA_BIAS, _VGA_BIAS = 8, 85
_INPUT_SETTINGS = ("phase", "hardwaregain", "attenuation", "powerdown")

#: `IioDriver.remember`.
Remember = Callable[..., None]


class Chip:
    """One ADAR1000's receive side. Its inputs RX1 to RX4 are the IIO channels `voltage0` to `voltage3`."""

    def __init__(self, device: Any, title: str) -> None:
        self.device, self._title = device, title
        self._channels = [device.find_channel(f"voltage{index}", False) for index in range(INPUTS)]
        self._inputs = [channel.attrs for channel in self._channels]

    def write(self, remember: Remember | None = None, **values: int) -> None:
        """Set attributes of the whole chip, in the order given. With `remember`, closing puts them back."""
        if remember:
            remember(self.device, values)
        for name, value in values.items():
            self.device.attrs[name].value = str(value)

    def set_to_receive(self, gain_code: int, remember: Remember) -> None:
        """Receive, with every input off. The bias outputs for external amplifiers are left alone."""
        for channel in self._channels:
            remember(self.device, _INPUT_SETTINGS, channel)
        # Take phases and gains from the registers, not from the chip's beam memory.
        self.write(remember, sequencer_enable=0, beam_mem_enable=0, bias_mem_enable=0)
        # Choose between transmit and receive (TR) over SPI, not by the TR pin. It is never put back to transmit.
        self.write(tr_source=0, tr_spi=0, tx_en=0)
        # Power the low-noise amplifiers, vector modulators and variable-gain amplifiers.
        self.write(remember, rx_en=1, rx_lna_enable=1, rx_vm_enable=1, rx_vga_enable=1)
        self.write(remember, bias_current_rx_lna=_LNA_BIAS, bias_current_rx=_VGA_BIAS)
        self._confirm_powered()
        for index, attributes in enumerate(self._inputs):
            self.switch(index, on=False)
            attributes["attenuation"].value = "1"  # 1 bypasses the attenuator
            attributes["hardwaregain"].value = str(gain_code)

    def _confirm_powered(self) -> None:
        """Linux lists a chip, and accepts writes to it, even when it has no power. Only a read can tell."""
        read = int(self.device.attrs["bias_current_rx"].value)
        if read != _VGA_BIAS:
            raise DeviceError(
                f"ADAR1000 {self._title} does not answer: a register reads {read} after being set to "
                f"{_VGA_BIAS}. Check the board's power and its SPI wires."
            )

    def switch(self, index: int, on: bool) -> None:
        self._inputs[index]["powerdown"].value = "0" if on else "1"

    def set_phase(self, index: int, phase_deg: float) -> None:
        """Set one input's phase, which takes effect at the next `latch`."""
        self._inputs[index]["phase"].value = str(phase_deg)

    def latch(self) -> None:
        """Load the phases and gains from the SPI registers into the signal path."""
        self.write(rx_load_spi=1)


def find_chips(context: Any, titles: list[str], address: str) -> list[Chip]:
    """Find a chip for each title, which is its label or its name in the board's device tree.

    The device tree chooses each device's name, so an ADAR1000 is recognised by its receive latch, `rx_load_spi`.
    """
    present = {device.id: device for device in context.devices if "rx_load_spi" in device.attrs}
    labels = {identifier: _label_of(device) for identifier, device in present.items()}
    known = {}
    for identifier, device in present.items():
        known[device.name.lower()] = device
        # Analog Devices' device trees give adar1000_0 the label BEAM0, but not every listing carries labels.
        if not labels[identifier] and (match := re.fullmatch(r"adar1000_(\d+)", device.name)):
            known[f"beam{match[1]}"] = device
    known |= {label.lower(): present[identifier] for identifier, label in labels.items() if label}

    if not present:
        raise DeviceError(f"network.chips: {address} has no ADAR1000 at all. Check the address.")
    for title in titles:
        if title.lower() not in known:
            listed = ", ".join(sorted(labels[key] or device.name for key, device in present.items()))
            raise DeviceError(f"network.chips: {address} has no ADAR1000 called {title}. It has: {listed}.")
    chips = [Chip(known[title.lower()], title) for title in titles]
    if len({chip.device.id for chip in chips}) < len(chips):
        raise DeviceError(
            f"network.chips: two of {', '.join(titles)} are the same chip. List each chip once."
        )
    return chips


def _label_of(device: Any) -> str | None:
    """Older versions of libiio give the label as an attribute."""
    label: str | None = device.attrs["label"].value if "label" in device.attrs else device.label
    return label
