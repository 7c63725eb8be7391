"""ADAR1000 beamformers, four elements to a chip, as the network."""

from typing import Annotated, Any, Literal

from pydantic import Field

from fahad_hil.bench import AnyCase, Bench, NetworkSection
from fahad_hil.devices import OFF, State
from fahad_hil.drivers.links.iio_link import IioAddress, IioDriver
from fahad_hil.drivers.networks import cn0566
from fahad_hil.drivers.networks.adar1000_chip import INPUTS, Chip, find_chips
from fahad_hil.errors import InputError

_UNUSED = 0
_PHASE_BITS = 7
_BAND_HZ = (8e9, 16e9)

ChipElements = Annotated[list[int], Field(min_length=4, max_length=4)]


class Adar1000Network(IioDriver):
    """Network driver for ADAR1000 beamformers, by themselves or on a Phaser board (CN0566)."""

    class Settings(NetworkSection):
        """The `[network]` keys of this driver."""

        address: IioAddress
        board: Annotated[Literal["generic", "cn0566"], AnyCase] = "generic"
        chips: list[str] | None = Field(None, min_length=1)
        element_map: list[ChipElements] | None = Field(None, min_length=1)
        gain_code: int = Field(127, ge=1, le=127)

    def __init__(self, settings: Settings, bench: Bench) -> None:
        super().__init__(settings.address, settings.timeout_s)
        if settings.phase_bits is None or settings.phase_bits > _PHASE_BITS:
            raise InputError(
                "network.phase_bits: an ADAR1000 has 128 even phases. Set phase_bits to 7 or fewer."
            )
        self._settings, self._frequency_hz = settings, bench.frequency_hz
        self._step_deg = 360 / 2**settings.phase_bits
        self._map = _element_map(settings, bench.array.count)
        self._labels = settings.chips or [f"BEAM{index}" for index in range(len(self._map))]
        if not len(self._map) == len(self._labels) == len({label.lower() for label in self._labels}):
            raise InputError(f"network.chips: needs {len(self._map)} different labels, one for each chip.")
        self._phaser_lo_hz = None
        if settings.board == "cn0566":
            self._phaser_lo_hz = cn0566.lo_hz(bench, chains=sum(map(any, self._map)))
        self._chips: list[Chip] = []
        self._wanted = self._in_force = (OFF,) * bench.array.count

    def attach(self, context: Any) -> None:
        self._chips = find_chips(context, self._labels, self.address)
        for chip in self._chips:
            chip.set_to_receive(self._settings.gain_code, self.remember)
        if self._phaser_lo_hz:
            cn0566.set_up(context, self._chips, self._phaser_lo_hz, self.remember)
        self._in_force = (OFF,) * len(self._wanted)
        self._apply()

    def detach(self) -> None:
        self._chips = []

    def put_back(self, context: Any) -> None:
        super().put_back(context)
        for chip in find_chips(context, self._labels, self.address):
            chip.latch()

    def describe(self, context: Any) -> dict[str, str]:
        board = "CN0566 with " if self._phaser_lo_hz else ""
        identity = {"identity": f"{board}ADAR1000 {', '.join(self._labels)}"}
        if not _BAND_HZ[0] <= self._frequency_hz <= _BAND_HZ[1]:
            stated_hz = self._frequency_hz
            identity["warning"] = f"An ADAR1000 works from 8 to 16 GHz, and frequency_hz is {stated_hz:g}."
        return identity

    def open(self) -> dict[str, str]:
        self._wanted = (OFF,) * len(self._wanted)
        return super().open()

    def set_state(self, state: State) -> None:
        self._wanted = state
        self._exchange(self._apply)

    def _apply(self) -> None:
        """Write what differs from the state in force, and latch each chip."""
        for chip, elements in zip(self._chips, self._map, strict=True):
            for index, element in enumerate(elements):
                if element == _UNUSED:
                    continue
                old, new = self._in_force[element - 1], self._wanted[element - 1]
                if new not in (old, OFF):
                    # Exactly on the chip's grid and within [0, 360): the kernel driver rounds the rest wrongly.
                    chip.set_phase(index, new * self._step_deg)
                if (old == OFF) != (new == OFF):
                    chip.switch(index, on=new != OFF)  # the lowest gain would still leak
            chip.latch()
        self._in_force = self._wanted


def _element_map(settings: Adar1000Network.Settings, elements: int) -> list[list[int]]:
    """For each chip, the element on each of its inputs. Elements count from 1."""
    numbers = list(range(1, elements + 1))
    padded = numbers + [_UNUSED] * (INPUTS - 1)
    in_order = [padded[first : first + INPUTS] for first in range(0, elements, INPUTS)]
    rows = settings.element_map or (cn0566.ELEMENT_MAP if settings.board == "cn0566" else in_order)
    if sorted(number for row in rows for number in row if number != _UNUSED) != numbers:
        raise InputError(
            f"network.element_map: must name each of the array's elements, 1 to {elements}, once. Give each chip "
            "a row with the elements on its RX1 to RX4, and 0 for an unused input."
        )
    return rows
