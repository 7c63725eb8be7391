"""The binary protocol of the NanoVNA V2 and the LiteVNA."""

import struct

import numpy as np
from numpy.typing import NDArray

from fahad_hil.drivers.links.serial_link import SerialLink
from fahad_hil.drivers.receivers.nanovna.points import PARKED_HZ, Points
from fahad_hil.errors import DeviceError, TransientError
from fahad_hil.numerics.arrays import Complex

MOST_POINTS = 1024  # USB_POINTS_MAX, to which a longer sweep is silently cut

# Opcodes, then registers.
_READ, _READ_FIFO, _WRITE, _WRITE2, _WRITE8 = 0x10, 0x18, 0x20, 0x21, 0x23
_START, _STEP, _POINTS, _VALUES_PER_POINT = 0x00, 0x10, 0x20, 0x22
_DATA_MODE, _FIFO, _POWER, _VERSIONS = 0x26, 0x30, 0x42, 0xF0
_RECORD = np.dtype(
    [
        ("forward", "<i4", 2),
        ("reflected", "<i4", 2),
        ("through", "<i4", 2),
        ("index", "<u2"),
        ("spare", "u1", 6),
    ]
)
_RECORDS_PER_READ = 255
_RECORDS_UNDER_WAY = 2  # clearing the FIFO leaves the point that is being measured; one more is a margin
_CW_POINTS = 101  # as its own CW mode has
_KNOWN_PROTOCOL = (2, 1)  # the variant, and the protocol's version
_BOOT_LOADER, _LITEVNA = 0xFF, 2  # as the firmware's major number; NanoVNA-Saver knows a LiteVNA by it too
_LAST_WITH_BAD_FIRST_POINT = (1, 1)  # NanoVNA-Saver measures one more point on such firmware
_FIRST_WITH_POWER = (1, 2)  # as NanoVNA-Saver has it
_FIRST_PLUS4_BOARD = 4
_V2_HIGHEST_HZ, _PLUS4_HIGHEST_HZ = 3e9, 4.4e9
# The test for CW mode steps between two close frequencies, and takes a few values on each visit.
_TEST_STEP_HZ, _TEST_VISITS, _TEST_VALUES = 100_000, 6, 4
# S11 must repeat to -40 dB, or to this many times its noise. Both are chosen: CW mode scatters it by its whole size.
_REPEATS_TO, _NOISE_MARGIN = 0.01, 5
_POINTS_MISSING = "points are missing from the sweep. The computer may have been too busy."


class RegisterAnalyser:
    """A NanoVNA V2 or a LiteVNA. It sweeps all the time, into a FIFO of records."""

    def __init__(self, serial: SerialLink, points: Points) -> None:
        self._serial, self._points = serial, points
        self._period = points.total if points.step_hz else _CW_POINTS

    def identify(self) -> dict[str, str]:
        variant, protocol, board, major, minor = self._read_registers(_VERSIONS, 5)
        if major == _BOOT_LOADER:
            raise DeviceError("the NanoVNA is in its boot loader. Switch it off and on, with no button held.")
        if (variant, protocol) != _KNOWN_PROTOCOL:
            raise DeviceError(
                f"the VNA is variant {variant} with protocol {protocol}, and this driver knows only the "
                "NanoVNA V2 and the LiteVNA, which are variant 2 with protocol 1."
            )
        model = "LiteVNA" if major == _LITEVNA else "NanoVNA V2"
        identity = {"identity": f"{model}, board {board}, firmware {major}.{minor}"}
        warnings = []
        highest_hz = _PLUS4_HIGHEST_HZ if board >= _FIRST_PLUS4_BOARD else _V2_HIGHEST_HZ
        if major != _LITEVNA and self._points.stop_hz > highest_hz:
            warnings.append(f"This model is specified only up to {highest_hz / 1e9:g} GHz.")
        if self._points.step_hz and (major, minor) <= _LAST_WITH_BAD_FIRST_POINT:
            warnings.append("This firmware may spoil the first point of each sweep. Update it.")
        return identity | ({"warning": " ".join(warnings)} if warnings else {})

    def tune(self, power_level: int) -> None:
        _, _, board, major, minor = self._read_registers(_VERSIONS, 5)
        if (major, minor) >= _FIRST_WITH_POWER:
            self._serial.write(bytes([_WRITE, _POWER, power_level]))
        if major != _LITEVNA and board < _FIRST_PLUS4_BOARD:
            self._require_no_cw_mode()
        self._set_sweep(round(self._points.start_hz), round(self._points.step_hz), self._period)

    def park(self) -> None:
        self._set_sweep(PARKED_HZ, 0, _CW_POINTS)

    def measure(self) -> Complex:
        records = self._fresh_records(self._points.total)
        first = int(records["index"][0])
        if not np.array_equal(records["index"], (first + np.arange(len(records))) % self._period):
            raise TransientError(_POINTS_MISSING)
        return np.asarray(np.roll(_ratio(records, "through"), first if self._points.step_hz else 0))

    def _require_no_cw_mode(self) -> None:
        """In CW mode a V2 or V2 Plus measures the forward wave only once, and no register shows that.

        Its synthesisers lock at a new phase after each step, which is then no longer divided out. So S11 is steady
        during a visit to one frequency, but differs from visit to visit. S11 needs no signal at port 2.
        """
        self._set_sweep(round(self._points.start_hz), _TEST_STEP_HZ, 2, _TEST_VALUES)
        records = self._fresh_records(2 * _TEST_VISITS * _TEST_VALUES)
        visits = np.split(records, np.flatnonzero(np.diff(records["index"])) + 1)
        whole = [visit for visit in visits if len(visit) == _TEST_VALUES and visit["index"][0] == 0]
        if len(whole) < _TEST_VISITS - 1:  # the first or the last may be cut short
            raise TransientError(_POINTS_MISSING)
        reflections = _ratio(np.array(whole), "reflected")
        noise = np.sqrt(reflections.var(axis=1, ddof=1).mean())
        if reflections.mean(axis=1).std() > max(_REPEATS_TO, _NOISE_MARGIN * noise):
            raise TransientError(
                "the NanoVNA's phase does not repeat from sweep to sweep, as in its CW mode. Switch it off and on, "
                "and on its screen choose a span and the mode ECAL. If it starts in CW mode, save that as set-up 0."
            )

    def _fresh_records(self, count: int) -> NDArray[np.void]:
        """Clearing the FIFO does not restart the sweep, so the records begin anywhere in it."""
        self._serial.write(bytes([_WRITE, _FIFO, 0]))
        data, wanted = b"", _RECORDS_UNDER_WAY + count
        for done in range(0, wanted, _RECORDS_PER_READ):
            asked = min(_RECORDS_PER_READ, wanted - done)
            data += self._ask(bytes([_READ_FIFO, _FIFO, asked]), asked * _RECORD.itemsize)
        _require_checksums(np.frombuffer(data, np.uint8).reshape(wanted, -1))
        return np.frombuffer(data, _RECORD)[_RECORDS_UNDER_WAY:]

    def _set_sweep(self, start_hz: int, step_hz: int, points: int, values_per_point: int = 1) -> None:
        """Writes get no answer, so each is read back. The step goes first, to keep within the band meanwhile."""
        self._serial.write(bytes([_WRITE, _DATA_MODE, 0]))  # another program may have asked for raw samples
        settings = [
            (_WRITE8, _STEP, struct.pack("<Q", 0)),
            (_WRITE8, _START, struct.pack("<Q", start_hz)),
            (_WRITE2, _POINTS, struct.pack("<H", points)),
            (_WRITE2, _VALUES_PER_POINT, struct.pack("<H", values_per_point)),
            (_WRITE8, _STEP, struct.pack("<Q", step_hz)),
        ]
        for opcode, address, value in settings:
            self._serial.write(bytes([opcode, address]) + value)
            if self._read_registers(address, len(value)) != value:
                raise TransientError(f"register {address:#04x} did not keep its value. Check the cable.")

    def _read_registers(self, first: int, count: int) -> bytes:
        return self._ask(b"".join(bytes([_READ, first + offset]) for offset in range(count)), count)

    def _ask(self, request: bytes, size: int) -> bytes:
        """`timeout_s` is the longest silence, since a sweep's records come as they are measured."""
        serial, reply = self._serial, b""
        serial.write(request)
        while len(reply) < size and (data := serial.poll_bytes(serial.timeout_s)):
            reply += data
        if len(reply) != size:
            raise TransientError(
                f"{len(reply)} bytes of {size} came from {serial.address}. Check the cable and timeout_s."
            )
        return reply


def _ratio(records: NDArray[np.void], wave: str) -> Complex:
    forward, received = (records[name] @ np.array([1, 1j]) for name in ("forward", wave))
    if not forward.all():
        raise TransientError("a point of the sweep has no forward wave.")
    return np.asarray(received / forward)


def _require_checksums(records: NDArray[np.uint8]) -> None:
    """The manual calls the last byte reserved, so a firmware may leave it at 0."""
    checksums = np.full(len(records), 0x46, np.uint8)
    for octets in records.T[:-1]:
        checksums ^= (checksums << 1 | 1) ^ octets
    if records[:, -1].any() and not np.array_equal(checksums, records[:, -1]):
        raise TransientError("a point of the sweep has a wrong checksum. Check the cable.")
