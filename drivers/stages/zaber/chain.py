"""The link to a chain of Zaber devices. It gives zaber-motion native units, so no device is looked up on the web."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import Field

from fahad_hil.bench.hardware import DeviceSection
from fahad_hil.drivers.links.serial_link import SerialAddress, tcp_endpoint
from fahad_hil.errors import DeviceError, TransientError

if TYPE_CHECKING:
    from zaber_motion.ascii import Connection, Response


DeviceAddress = Annotated[int, Field(ge=1, le=99)]
AxisNumber = Annotated[int, Field(ge=1, le=9)]


class Axis(NamedTuple):
    """One axis: its name on the bench, and its address in the chain of devices."""

    name: str
    device: int
    number: int

    def __str__(self) -> str:
        return f"{self.name} (device {self.device}, axis {self.number})"


class ZaberKeys(DeviceSection):
    """The keys of the link."""

    address: SerialAddress
    baud: int = Field(115200, ge=300, le=10_000_000)


class Chain:
    """The connection to a chain of devices. It is opened when it is needed."""

    def __init__(self, settings: ZaberKeys) -> None:
        self._settings = settings
        self._connection: Connection | None = None

    def ask(self, axis: Axis, command: str, whole_device: bool) -> "Response":
        """One exchange with an axis, or with its whole device. Message ids keep late replies apart."""
        with self._as_device_errors(f"'{command}' to {axis}"):
            return self._connected().generic_command(
                command,
                axis.device,
                0 if whole_device else axis.number,
                check_errors=False,
                timeout=max(1, round(1e3 * self._settings.timeout_s)),
            )

    def disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(DeviceError), self._as_device_errors("closing"):
                connection.close()

    def _connected(self) -> "Connection":
        from zaber_motion.ascii import Connection

        if self._connection is None:
            address = self._settings.address
            if endpoint := tcp_endpoint(address):
                self._connection = Connection.open_tcp(*endpoint)
            else:
                self._connection = Connection.open_serial_port(
                    address, self._settings.baud, direct=True, exclusive=True
                )
        return self._connection

    @contextmanager
    def _as_device_errors(self, doing: str) -> Iterator[None]:
        """Turn zaber-motion's errors into ours, and close a connection that has failed.

        A serial port stays open after a timeout: a new connection counts message ids from 0 again, and could take
        the old one's late reply for its own.
        """
        try:
            import zaber_motion
        except (ImportError, OSError) as error:
            raise DeviceError(f"it needs zaber-motion ({error}). Run: pip install zaber-motion") from error
        address = self._settings.address
        try:
            yield
        except zaber_motion.SerialPortBusyException as error:
            message = f"{address} is in use. Close Zaber Launcher, or whatever has it open."
            raise DeviceError(message) from error
        except zaber_motion.MotionLibException as error:
            if tcp_endpoint(address) or not isinstance(error, zaber_motion.RequestTimeoutException):
                self.disconnect()
            raise TransientError(
                f"{doing} at {address} failed ({error.message}). Check the address, cable and baud, and the "
                "numbers in device_axes or device_axis."
            ) from error


def listed_flags(reply: "Response") -> set[str]:
    """The answer to `warnings` is a count, and then the flags."""
    return set(reply.data.split()[1:])


def integer(data: str) -> int:
    try:
        return int(data)
    except ValueError:
        raise TransientError(f"garbled reply {data[:60]!a}. Check the cable and baud.") from None
