"""What every emulated network analyser does, whoever made it: channels, sweeps and the common commands."""

import math
from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fahad_hil.bench.power import power_db
from fahad_hil.mock_devices.emulators.analysers.channel import Channel
from fahad_hil.mock_devices.emulators.connections import Connection
from fahad_hil.mock_devices.emulators.protocols import scpi
from fahad_hil.mock_devices.emulators.protocols.scpi import ScpiEmulator, ScpiError, boolean, one_of, quantity
from fahad_hil.mock_devices.world import World

MOST_POINTS = 100_001

_BANDWIDTHS_HZ = [step * 10.0**decade for decade in range(6) for step in (1, 1.5, 2, 3, 5, 7)] + [1e6]
_ON_FREQUENCY_HZ = 1e3
_FREE_RUNNING_TRIGGERS = ("IMM", "INT")  # immediate, internal
_BINARY_TYPES = {"REAL,32": "f4", "REAL32": "f4", "REAL,64": "f8", "REAL": "f8"}
_SAVED = ("channels", "active_channel", "trigger", "trigger_scope", "output")  # not the format of replies
_frequency = quantity(9e3, 1.1e12, clips=True)


def nearest_bandwidth_hz(argument: str) -> float:
    """The widest IF bandwidth on offer that is no wider than the one asked for."""
    wanted_hz = quantity(1, _BANDWIDTHS_HZ[-1], clips=True)(argument)
    return max(step for step in _BANDWIDTHS_HZ if step <= wanted_hz)


def unquoted(argument: str) -> str:
    if len(argument) < 2 or argument[0] not in "'\"" or argument[-1] != argument[0]:
        raise ScpiError(-104 if argument else -109)
    return argument[1:-1]


class Analyser(ScpiEmulator):
    """Base of the emulated network analysers.

    A trace changes only when a triggered sweep has been waited for. Until then, the old one is served. Each maker sets
    `preset_trigger`, `preset_scope`, `preset_format` and `least_span_hz`, the narrowest span of a linear sweep.
    `radiated` has every (channel, port) that has transmitted, and `strongest_dbm` is the most that any has sent.
    `files` has the saved states, or is None for a disk that cannot be written to.
    """

    drops_line_after_error = True
    preset_trigger, preset_scope, preset_format = "IMM", "ALL", "ASC,0"
    save_type = "CST"  # what a saved state holds, on the models that have this setting
    least_span_hz = 0.0

    def __init__(self, world: World, realtime: bool = False) -> None:
        super().__init__(world, realtime)
        self._wired = str((world.bench.receiver.model_extra or {}).get("parameter", "S21")).upper()
        self._sweeps = 0
        self._fault: str | None = None
        self.radiated: set[tuple[int, int]] = set()
        self.strongest_dbm = -math.inf
        self.files: dict[str, dict[str, Any]] | None = {}
        self.preset()
        self.keep("OUTPut#[:STATe]", "output", boolean)
        self.keep("FORMat:BORDer", "byte_order", one_of("NORMal", "SWAPped"))
        self.keep_per_channel("SENSe@:FREQuency:STARt", "start_hz", self._new_start)
        self.keep_per_channel("SENSe@:FREQuency:STOP", "stop_hz", self._new_stop)
        self.keep_per_channel("SENSe@:FREQuency:CW", "cw_hz", _frequency)
        self.keep_per_channel("SENSe@:SWEep:POINts", "points", scpi.whole_number(1, MOST_POINTS, clips=True))
        self.keep_per_channel("SENSe@:BWIDth[:RESolution]", "bandwidth_hz", nearest_bandwidth_hz)
        self.keep_per_channel("SENSe@:BANDwidth[:RESolution]", "bandwidth_hz", nearest_bandwidth_hz)
        self.keep_per_channel("SENSe@:AVERage[:STATe]", "averaging", boolean)
        self.keep_per_channel("SENSe@:CORRection:STATe", "correction", boolean)
        self.keep_per_channel("CALCulate@:SMOothing[:STATe]", "smoothing", boolean)
        self.keep_per_channel("CALCulate@:MATH:FUNCtion", "math", scpi.one_of("NORMal", "DIVide"))
        self.keep_per_channel("CALCulate@:FILTer[:GATE]:TIME:STATe", "gating", boolean)
        self.keep_per_channel("CALCulate@:TRANsform:TIME:STATe", "time_domain", boolean)
        self.keep_per_channel("SOURce@:POWer[:LEVel]", "power_dbm", quantity(-90, 15, clips=True))
        self.keep_per_channel("DISPlay:WINDow@:TITLe:DATA", "title", unquoted)
        self.handlers["DISPlay:WINDow@:TITLe:DATA?"] = lambda _: f'"{self.channel.title}"'
        self.handlers |= {"MMEMory:COPY": self._copy_file, "MMEMory:DELete": self._delete_file}

    def preset(self) -> None:
        self.channels = {1: Channel()}
        self.active_channel = 1
        self.trigger, self.trigger_scope = self.preset_trigger, self.preset_scope
        self.data_format, self.byte_order = self.preset_format, "NORM"
        self.output = True
        self._sweeping: list[int] = []

    @property
    def channel(self) -> Channel:
        """The channel that the command being obeyed names by its first suffix."""
        if self.suffixes[0] not in self.channels:
            raise ScpiError(-114)
        return self.channels[self.suffixes[0]]

    def keep_per_channel(self, header: str, name: str, parse: Callable[[str], object]) -> None:
        """As `keep`, for a setting of the channel that the header names."""
        self.keep(header, name, parse, lambda: self.channel)

    def store(self, name: str, *, with_calibration: bool) -> None:
        """Save the state, in place of any file of that name."""
        if self.files is None:
            raise ScpiError(-250)
        self.files[name] = state = deepcopy({key: getattr(self, key) for key in _SAVED})
        for channel in state["channels"].values():
            channel.correction &= with_calibration

    def load(self, name: str) -> None:
        vars(self).update(deepcopy(self._disk_with(name)[name]), _sweeping=[])

    def answer(self, line: str, connection: Connection) -> bytes | None:
        reply = super().answer(line, connection)
        if self.trigger in _FREE_RUNNING_TRIGGERS:
            self._radiate(number for number, channel in self.channels.items() if channel.continuous)
        return reply

    def begin_sweep(self, numbers: list[int]) -> None:
        """Trigger these channels. `finish` completes their sweeps."""
        self._fault = self.begin_operation(self.client)
        self._sweeping = numbers

    def finish(self) -> None:
        numbers, self._sweeping = self._sweeping, []
        if not numbers:
            return
        self._radiate(numbers)
        channels = [self.channels[number] for number in numbers]
        self.lock.release()  # so that the other instruments answer meanwhile
        try:
            self.listen(sum(channel.sweep_s * channel.sweeps_per_trigger for channel in channels))
        finally:
            self.lock.acquire()
        if self._fault == "reset":
            self.preset()
        elif self._fault != "repeat":
            for channel in channels:
                for _ in range(channel.sweeps_per_trigger):
                    self._sweep(channel)

    def trace_reply(self) -> str | bytes:
        """The selected trace: real and imaginary parts in turn."""
        data = self.channel.data
        if self._fault == "short":
            data = data[: len(data) // 2]
        return self.numbers_reply(data.view(np.float32))

    def numbers_reply(self, numbers: NDArray[np.floating]) -> str | bytes:
        """Numbers in the format in force: text, or a binary block that starts with its length."""
        if self.data_format not in _BINARY_TYPES:
            form = "%+.8E," if numbers.dtype == np.float32 else "%+.16E,"  # enough digits to lose nothing
            return (form * len(numbers) % tuple(numbers.tolist()))[:-1]
        order = "<" if self.byte_order == "SWAP" else ">"
        data = numbers.astype(order + _BINARY_TYPES[self.data_format]).tobytes()
        return b"#%d%d%s" % (len(str(len(data))), len(data), data)

    def _disk_with(self, name: str) -> dict[str, dict[str, Any]]:
        if not self.files or name not in self.files:
            raise ScpiError(-256)
        return self.files

    def _copy_file(self, argument: str) -> None:
        source, _, target = argument.partition(",")
        disk = self._disk_with(unquoted(source))
        disk[unquoted(target.strip())] = disk[unquoted(source)]

    def _delete_file(self, argument: str) -> None:
        del self._disk_with(unquoted(argument))[unquoted(argument)]

    def _radiate(self, numbers: Iterable[int]) -> None:
        if self.output:
            for number in numbers:
                channel = self.channels[number]
                for port in channel.driven_ports:
                    self.radiated.add((number, port))
                    self.strongest_dbm = max(self.strongest_dbm, channel.port_power_dbm(port))

    def _sweep(self, channel: Channel) -> None:
        data = self._measure(channel)
        self._sweeps += 1
        has_signal = self.output and channel.traces.get(channel.selected) == self._wired
        data *= 1 if has_signal else 0
        if channel.averaging and len(data) == len(channel.data):
            data = (data + channel.data) / 2
        channel.data = channel.processed(data)

    def _measure(self, channel: Channel) -> NDArray[np.complex64]:
        """A swept world answers at any frequency, and any other at its carrier alone."""
        world = self.world
        if world.bench.source is None:  # the analyser's own port feeds the antenna
            sent_dbm = max(map(channel.port_power_dbm, channel.driven_ports), default=channel.power_dbm)
            world.power_changes_db[0] = sent_dbm - power_db(world.bench, "receiver")
        if world.bench.measurement.sweep:
            return np.asarray(world.sweep(self._sweeps, channel.frequencies_hz)[0])
        data = world.receive(self._sweeps, channel.points, channel.bandwidth_hz)[0]
        data[abs(channel.frequencies_hz - world.bench.frequency_hz) > _ON_FREQUENCY_HZ] = 0
        return np.asarray(data)

    def _new_start(self, argument: str) -> float:
        start_hz = _frequency(argument)
        self.channel.stop_hz = max(self.channel.stop_hz, start_hz + self.least_span_hz)
        return start_hz

    def _new_stop(self, argument: str) -> float:
        stop_hz = _frequency(argument)
        self.channel.start_hz = min(self.channel.start_hz, stop_hz - self.least_span_hz)
        return stop_hz
