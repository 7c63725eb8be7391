"""The frequencies of one capture, and what each kind of NanoVNA does with them."""

from typing import NamedTuple, Protocol

from fahad_hil.numerics.arrays import Complex

#: A NanoVNA cannot switch its source off. At its lowest frequency, a bench's antenna radiates next to nothing.
PARKED_HZ = 50_000


class Points(NamedTuple):
    """Evenly spaced frequencies. At one frequency, `step_hz` is 0."""

    start_hz: float
    step_hz: float
    total: int

    def frequency_hz(self, index: int) -> int:
        return round(self.start_hz + index * self.step_hz)

    @property
    def stop_hz(self) -> int:
        return self.frequency_hz(self.total - 1)


class Analyser(Protocol):
    """One kind of NanoVNA, on a link that is synchronised."""

    def identify(self) -> dict[str, str]:
        """Return its identity, or refuse a model that cannot measure the points."""

    def tune(self, power_level: int) -> None:
        """Set it up for the points."""

    def measure(self) -> Complex:
        """S21 at each point, measured wholly after this call began, with no calibration applied."""

    def park(self) -> None:
        """Leave it at `PARKED_HZ`."""
