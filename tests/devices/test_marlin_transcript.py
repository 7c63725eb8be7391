"""The driver and the emulator, each held against a recording of the real firmware."""

import re
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest

from fahad_hil.errors import DeviceError
from fahad_hil.mock_devices.emulators.stages.marlin.firmware import MarlinFirmware
from support.benches import SHARED, needs_shared
from support.instruments import StandIn
from support.stages import stage_driver

pytestmark = needs_shared
BUSY = "echo:busy: processing"
TICK_S = 0.05
NUMBER = r"-?\d+(?:\.\d+)?"


@dataclass
class Exchange:
    sent: str | None  # None for a start of the firmware
    replies: list = field(default_factory=list)
    pause_s: float = 0.0  # before the next line is sent


def exchanges():
    found = []
    for line in (SHARED / "hardware" / "marlin-transcript.txt").read_text(encoding="utf-8").splitlines():
        if line.startswith(("# =====", "# Restarted")):
            found.append(Exchange(None))
        elif line.startswith(">"):
            found.append(Exchange(line[2:]))
        elif line.startswith("<"):
            found[-1].replies.append(line[2:].partition("   # +")[0])
        elif pause := re.match(r"# host waits (\S+) s", line):
            found[-1].pause_s = float(pause[1])
    return found


def said(sent, which=0):
    return [exchange.replies for exchange in exchanges() if exchange.sent == sent][which]


def unknown(command):
    return [line.replace("M9999", command) for line in said("M9999")]


def test_the_emulator_answers_the_whole_recording_as_the_firmware_did():
    assert sum(exchange.sent is not None for exchange in exchanges()) == 97
    for exchange in exchanges():
        if exchange.sent is None:
            firmware, stopped_by_time = MarlinFirmware((200, 200), [100, 100, 0]), False
            assert firmware.output.startswith(b"start\n")
            firmware.output.clear()
            continue
        firmware.receive(f"{exchange.sent}\n".encode())
        waited_s = 0.0
        while waited_s < exchange.pause_s or (firmware.waiting and exchange.replies):
            firmware.advance(TICK_S)
            waited_s += TICK_S
        heard = firmware.output.decode().splitlines()
        firmware.output.clear()
        if exchange.sent == "M400" and not exchange.pause_s:
            assert abs(heard.count(BUSY) - exchange.replies.count(BUSY)) <= 1
        got, expected = ([line for line in lines if line != BUSY] for lines in (heard, exchange.replies))
        stopped_by_time = exchange.sent == "M410" or (stopped_by_time and exchange.sent == "M114")
        if exchange.sent == "M115" and expected:
            assert got[0].startswith("FIRMWARE_NAME:Marlin ")
            assert set(got[1:]) <= set(expected)
        elif stopped_by_time:  # where it stops depends on the moment
            assert [re.sub(NUMBER, "", line) for line in got] == [re.sub(NUMBER, "", x) for x in expected]
            millimetres = (re.findall(r"\d+\.\d+", " ".join(lines)) for lines in (got, expected))
            assert all(abs(float(a) - float(b)) < 2 for a, b in zip(*millimetres, strict=True))
        elif exchange.sent != "M503":  # the emulator has no list of settings
            assert got == expected, exchange.sent


@contextmanager
def played(**changed):
    """A printer that answers each code with its recorded replies in turn, and then keeps to the last."""
    recorded = {
        "M115": [exchanges()[0].replies + said("M115")],
        "M110": [said("N0 M110 N0*125")],
        "M211": [said("M211")],
        "M420": [unknown("M420 S0")],
        "M92": [said("M92")],
        "M114": [said("M114")],
        "M400": [said("M400", 1)],
        "G28": [said("G28 X Y R0")],
    } | changed

    def reply(line):
        code, _, rest = re.sub(r"^N\d+ |\*\d+$", "", line).partition(" ")
        if code == "M118":
            return "\n".join(said("M118 sync 17")).replace("sync 17", rest)
        turns = recorded.get(code, [said("G90")])
        return "\n".join(turns.pop(0) if len(turns) > 1 else turns[0])

    with StandIn(reply, serial=True) as printer:
        travel_mm = {"x": [0, 300], "y": [-10, 200]}
        stage = stage_driver([[5, 5]], driver="marlin", address=printer.serial_address, travel_mm=travel_mm)
        try:
            yield stage, printer.heard
        finally:
            stage.close()


def test_the_driver_opens_homes_and_moves_on_the_recorded_replies():
    with played(M114=[said("M114")] * 4 + [said("M114", 3)]) as (stage, heard):
        assert stage.open()["identity"].startswith("Marlin bugfix-2.1.x")
        stage.home()
        stage.move_to((50, 20))
        assert stage.position_mm() == (50, 20)
    commands = [re.sub(r"^N\d+ |\*\d+$", "", line) for line in heard]
    assert {"G28 X Y R0", "M84 S0"} <= set(commands)
    move = commands.index("G1 X50.000 Y20.000 F600.0")
    assert commands[move + 1 : move + 3] == ["M400", "M114"]
    firmware = MarlinFirmware((200, 200), [0, 0, 0])  # whose checksums the recording has confirmed
    firmware.receive("".join(f"{line}\n" for line in heard[:4]).encode())
    assert b"Error" not in firmware.output


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (lambda: {"M114": [said("M114", 7)]}, "x = 200 mm, not 250"),
        (lambda: {"M114": [said("M114"), said("M114"), said("M114", 3)]}, "moves Z"),
        (lambda: {"G1": [unknown("G1 X250")]}, "does not know G1"),
        (lambda: {"G1": [unknown("9 G1 X250")]}, "damaged on its way"),
        (lambda: {"G1": [said("N2 G90*1")]}, "damaged on its way"),
        (lambda: {"G1": [exchanges()[0].replies]}, "was reset"),
        (lambda: {"G28": [said("M410", 3)]}, r"halted \(Homing Failed\)"),
        (lambda: {"G1": [said("M112")]}, r"halted \(M112 Shutdown\)"),
    ],
)
def test_the_driver_understands_each_recorded_fault(changed, message):
    with played(**changed()) as (stage, _), pytest.raises(DeviceError, match=message):
        stage.open()
        stage.home()
        stage.move_to((250, -10))
