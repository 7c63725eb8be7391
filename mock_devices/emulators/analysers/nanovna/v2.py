"""The binary protocol of the NanoVNA V2 and the LiteVNA, after main2.cpp and command_parser.cpp of the V2."""

import numpy as np

from fahad_hil.mock_devices.emulators.analysers.nanovna.base import PocketAnalyser
from fahad_hil.mock_devices.emulators.connections import Connection
from fahad_hil.mock_devices.world import World

_START, _STEP, _POINTS, _VALUES_PER_POINT, _FIFO, _VERSIONS = 0x00, 0x10, 0x20, 0x22, 0x30, 0xF0
_POWER = 0x42
_READ_BYTES = {0x10: 1, 0x11: 2, 0x12: 4}
_WRITE_BYTES = {0x20: 1, 0x21: 2, 0x22: 4, 0x23: 8}
_NOTHING, _INDICATE, _READ_FIFO = 0x00, 0x0D, 0x18
_MOST_POINTS, _FIFO_RECORDS, _RECORD_BYTES = 1024, 127, 32
_FORWARD_WAVE = 2**30
_RECORDS_PER_S = 100
_DROPPED_RECORDS = 37  # while the FIFO is full; any number would do
_V2_HIGHEST_HZ = 4.4e9
_REFLECTION, _REFLECTION_NOISE = 0.1 + 0.05j, 1e-3  # of the antenna on port 1; chosen, not measured
_PHASE_STREAM = 17
# The variant, the protocol, the board, and the firmware's major and minor number.
_V2_PLUS4, _LITEVNA = (2, 1, 4, 1, 3), (2, 1, 2, 2, 2)


class NanoVnaEmulator(PocketAnalyser):
    """An emulated NanoVNA V2, or a LiteVNA for a bench above its band. It sweeps all the time, into a FIFO.

    Between commands the FIFO fills, and one more record is under way. Both show the world as it was then.

    `cw_mode` is the screen's CW, on a V2 or V2 Plus. The forward wave is then measured only as a sweep is set, so
    every ratio carries the phase at which the synthesisers happened to lock on their last step.
    """

    highest_hz = 6.3e9

    def __init__(self, world: World, realtime: bool = False) -> None:
        super().__init__(world, realtime)
        sweep = world.bench.measurement.sweep
        top_hz = sweep.stop_hz if sweep else world.bench.frequency_hz
        self.versions = _LITEVNA if top_hz > _V2_HIGHEST_HZ else _V2_PLUS4
        self._fault: str | None = None
        self.cw_mode = False
        self._rng = np.random.default_rng(world.bench.seed)
        self.power_up()

    def power_up(self) -> None:
        self.registers = bytearray(256)
        self.registers[_VERSIONS : _VERSIONS + len(self.versions)] = self.versions
        self.registers[_VALUES_PER_POINT] = 1
        self.frequencies_hz = np.linspace(100e6, 900e6, 101)
        self.power = 3  # of the synthesiser above 140 MHz, from 0 to 3
        self._measured = 0  # records since the sweep began
        self._fifo = self._under_way = b""

    def serve(self, connection: Connection) -> None:
        while True:
            (opcode,) = connection.read_exactly(1)
            if opcode == _INDICATE:
                connection.send(b"2")
            elif opcode != _NOTHING:
                self._obey(opcode, connection.read_exactly(1)[0], connection)

    def _obey(self, opcode: int, address: int, connection: Connection) -> None:
        if opcode in _READ_BYTES:
            connection.send(bytes(self.registers[address : address + _READ_BYTES[opcode]]))
            return
        argument = connection.read_exactly(_WRITE_BYTES.get(opcode, 1))
        if opcode in _WRITE_BYTES:
            self.registers[address : address + len(argument)] = argument
            self._written(address, connection)
        elif (opcode, address) == (_READ_FIFO, _FIFO):
            records = self._take(argument[0] or self._register(_POINTS, 2))
            if connection.fault == "dropped":
                self.power_up()
            self._send_as_measured(records, connection)

    def _send_as_measured(self, records: bytes, connection: Connection) -> None:
        size = _RECORD_BYTES if self.realtime else len(records) or 1
        for first in range(0, len(records), size):
            self.pause(1 / _RECORDS_PER_S)
            connection.send(records[first : first + size])

    def _written(self, address: int, connection: Connection) -> None:
        if address in (_START, _STEP, _POINTS, _VALUES_PER_POINT):  # the FIFO keeps what it has
            self._fill()
            points = min(self._register(_POINTS, 2), _MOST_POINTS) or 1
            self.frequencies_hz = self._register(_START, 8) + np.arange(points, dtype=float) * self._register(
                _STEP, 8
            )
            self._measured = 0
        elif address == _POWER:
            self.power = self.registers[_POWER]
        elif address == _FIFO:  # the sweep carries on from wherever it is
            self._fault = self.begin_operation(connection)
            self._fifo, self._under_way = self._under_way, b""
            self._measured += _DROPPED_RECORDS + 1 if self._fifo else 0

    def _take(self, count: int) -> bytes:
        fault, self._fault = self._fault, None
        if fault == "gap":
            self._fifo += self._records(count // 2)
            self._measured += _DROPPED_RECORDS
        missing = count - len(self._fifo) // _RECORD_BYTES
        if missing > 0:
            self._fifo += self._records(missing)
        taken, self._fifo = self._fifo[: count * _RECORD_BYTES], self._fifo[count * _RECORD_BYTES :]
        self._fill()
        return taken[: len(taken) // 2] if fault == "short" else taken

    def _fill(self) -> None:
        """A client that goes on reading is taken to be quick enough to lose no record."""
        room = _FIFO_RECORDS - len(self._fifo) // _RECORD_BYTES
        if room > 0:
            self._fifo += self._records(room)
            self._under_way = self._records(1, ahead=_DROPPED_RECORDS)

    def _records(self, count: int, ahead: int = 0) -> bytes:
        """The next records. Those that lie `ahead` are ones that only a cleared FIFO has room for."""
        numbers = self._measured + ahead + np.arange(count)
        self._measured += 0 if ahead else count
        visits = numbers // (self._register(_VALUES_PER_POINT, 2) or 1)
        indices = visits % len(self.frequencies_hz)
        noise = _REFLECTION_NOISE * self._rng.standard_normal(2 * count).view(complex)
        waves = np.array([_REFLECTION + noise, self.transmission(indices)]) * _FORWARD_WAVE
        if self.cw_mode and np.ptp(self.frequencies_hz):
            turns = [np.random.default_rng([_PHASE_STREAM, visit]).random() for visit in visits.tolist()]
            waves *= np.exp(2j * np.pi * np.array(turns))
        words = np.zeros((count, _RECORD_BYTES // 4), "<i4")  # forward, reflected, through, then the index
        words[:, 0], words[:, 6] = _FORWARD_WAVE, indices
        words[:, [2, 4]], words[:, [3, 5]] = waves.real.T, waves.imag.T
        octets = words.view(np.uint8)
        checksum = np.full(count, 0b01000110, np.uint8)
        for column in octets.T[:-1]:
            checksum = checksum ^ (checksum << 1 | 1) ^ column
        octets[:, -1] = checksum
        return octets.tobytes()

    def _register(self, address: int, size: int) -> int:
        return int.from_bytes(self.registers[address : address + size], "little")
