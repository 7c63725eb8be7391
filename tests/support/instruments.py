"""Drivers of text instruments joined to their emulators, and stand-ins that answer from a function."""

import time
from contextlib import contextmanager

from fahad_hil.bench.file import bench_from_tables
from fahad_hil.mock_devices.emulators.serving import LineEmulator
from fahad_hil.mock_devices.world import World
from support.benches import make_bench, tables
from support.radios import driver_for
from support.stages import Joined

#: For tests that wait a timeout out.
IMPATIENT = {"timeout_s": 0.3}


@contextmanager
def joined(role, emulator_class, keys=None, *, serial=False, realtime=False, **changes):
    """`changes` describe the emulated bench, and `keys` are for the driver alone."""
    described = tables(**changes)
    emulator_class.adapt(described)
    emulator = emulator_class(World(bench_from_tables(described)), realtime)
    emulator.serial = serial
    with emulator:
        device = driver_for(role, emulator.world.bench, **emulator.section() | (keys or {}))
        try:
            yield Joined(device, emulator.world, emulator)
        finally:
            device.close()


class StandIn(LineEmulator):
    """Answers each line with `reply(line)`, and keeps what it `heard`."""

    def __init__(self, reply, serial=False, reply_end=b"\n"):
        super().__init__(World(make_bench()))
        self.reply, self.serial, self.reply_end, self.heard = reply, serial, reply_end, []

    @classmethod
    def adapt(cls, tables):
        """It serves no bench."""

    def section(self):
        return {"address": self.visa_address}

    def answer(self, line, connection):
        self.heard.append(line)
        self.connection = connection
        return self.reply(line)


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
