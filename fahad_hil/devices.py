"""What the sequencer asks of a stage, a turntable, a network, a receiver and a source.

A driver is a class with a nested `Settings` model, a subclass of its role's section, and a constructor
`(settings, bench)`. The constructor does no I/O, and raises `InputError` for a bench that the instrument cannot
serve. Every other method raises `TransientError` for a fault that the same call may get past, and `DeviceError`
for the rest.
"""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

#: x and y in millimetres, in the controller's own coordinates. An axis that the stage lacks is 0.
Position = tuple[float, float]

#: For each element, an index into the network's codes, or OFF.
State = tuple[int, ...]
OFF = -1

#: Channels × samples, with the converter's rails at ±1. Channel 0 is the network's sum, 1 the reference.
Samples = NDArray[np.complex64]


@runtime_checkable
class Device(Protocol):
    def open(self) -> dict[str, str]:
        """Connect, without moving or transmitting, and return the instrument's identity.

        The key "identity" names it in one line. A key "warning" is shown to the operator. A stage whose
        controller turns out to have no homing says so with "homing": "unavailable". At the end it is moved
        back to the position that it first reported, which it must accept even outside `travel_mm`.
        """

    def close(self) -> None:
        """Let go of everything. It may be called twice, and after an `open` that failed or never came."""


@runtime_checkable
class Stage(Device, Protocol):
    """Ctrl-C raises `KeyboardInterrupt` anywhere inside `home`, `move_to` and `position_mm`; `stop` comes next."""

    def home(self) -> None:
        """Find the reference position, and return once at rest."""

    def move_to(self, position_mm: Position) -> None:
        """Return once the controller says that the move is over."""

    def position_mm(self) -> Position:
        """Ask the controller where it is."""

    def stop(self) -> None:
        """Halt any motion. It does no harm at rest.

        It and the `close` after it are called from another thread, so that switching the RF off never waits.
        """


@runtime_checkable
class Turntable(Device, Protocol):
    """It is opened, interrupted and stopped as a stage is. Angles are the controller's own readings, and never wrap.

    No call may take it outside the settings' `readings_deg`, or a short cut through 360°, since cables wind up.
    Only `home` may pass an end, by up to `HOMING_MARGIN_DEG`.
    If one controller can serve both roles, the driver also has `share_link(stage)`. That is called before `open`,
    where the bench file gives both the same driver and address.
    """

    def home(self) -> None:
        """Find the reference angle, and return once at rest."""

    def turn_to(self, angle_deg: float) -> None:
        """Return once the turn is over."""

    def angle_deg(self) -> float:
        """Ask the controller where it is."""

    def stop(self) -> None:
        """Halt any motion. It does no harm at rest."""


class Flying(Protocol):
    """What a stage or a turntable has besides, if captures can be taken while it moves. `stop` may end a flight."""

    def fly(self, axis: str, to: float, speed: float) -> None:
        """Start to move "x", "y" or "angle" at this steady speed, and return at once."""

    def report(self) -> float | None:
        """That axis's place at some moment during this call, or None if no answer came. It may be in another thread."""

    def land(self) -> None:
        """Return once the controller says that the move is over."""


class Limited(Protocol):
    """A stage or a turntable whose controller tells how it moves."""

    def limits(self) -> tuple[float | None, float | None]:
        """Its highest speed and its acceleration, in millimetres or degrees. None is not known."""


@runtime_checkable
class Network(Device, Protocol):
    """A driver that puts settings back on closing also has `hold()`. The next `close` then leaves the state set."""

    def set_state(self, state: State) -> None:
        """Return once every element has its new state."""


@runtime_checkable
class Receiver(Device, Protocol):
    def capture(self, step: int) -> Samples:
        """Return samples taken wholly after this call began. Simulated receivers draw their noise from `step`."""


@runtime_checkable
class SweptReceiver(Device, Protocol):
    """A receiver for a bench with `measurement.sweep`. A driver may be a `Receiver` too."""

    def sweep(self, step: int) -> Samples:
        """Return 1 × points: the transmission at each frequency, measured wholly after this call began."""


@runtime_checkable
class Source(Device, Protocol):
    def rf_on(self) -> None:
        """Start transmitting."""

    def rf_off(self) -> None:
        """Stop transmitting, reopening the link if that is what it takes."""


class Clock(Protocol):
    """The `time` module, or a virtual clock for a dry run."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...
