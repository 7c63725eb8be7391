"""The driver and the emulator, each held against a recording of the real firmware."""

import math
import re
import time
from contextlib import contextmanager

import numpy as np
import pytest

from fahad_hil.errors import DeviceError, TransientError
from fahad_hil.mock_devices.emulators.serving import Emulator
from fahad_hil.mock_devices.emulators.stages.grbl.dialects import DIALECTS
from fahad_hil.mock_devices.emulators.stages.grbl.firmware import GrblFirmware
from fahad_hil.mock_devices.world import World
from support.benches import make_bench, needs_shared
from support.stages import grbl_transcript, stage_driver

pytestmark = needs_shared
MOVE = rb"G21 G90 G94 G53 G1 X-?\d+\.\d{4} Y-?\d+\.\d{4} F600\.0\n"


def said(section, sent, which=0):
    return [reply for request, reply in grbl_transcript()[section] if request == sent][which]


class Playback(Emulator):
    """Expects lines in order. Each step is a pattern, its reply, and what "?" is answered with from then on."""

    serial = True
    adapt = section = None

    def __init__(self, steps, boot):
        super().__init__(World(make_bench()))
        self.steps, self.unexpected = list(steps), []
        self._boot, self._reports = boot, [said("first boot", b"?")]

    def serve(self, connection):
        unread = b""
        while True:
            unread += connection.read()
            while request := re.match(rb"[?!\x18\x90]|.*\n", unread):
                unread = unread[request.end() :]
                connection.send(self._answer(request[0]))

    def _answer(self, request):
        if self._boot:  # the first request finds the board still starting
            boot, self._boot = self._boot, b""
            return boot
        if request == b"?":
            return self._reports.pop(0) if len(self._reports) > 1 else self._reports[0]
        if not self.steps or not re.fullmatch(self.steps[0][0], request):
            self.unexpected.append(request)
            return b""
        _, reply, *reports = self.steps.pop(0)
        self._reports = reports or self._reports
        if isinstance(reply, list):
            silence_s, reply = reply
            time.sleep(silence_s)
        return reply


@contextmanager
def played(*steps, changed=(b"$22=0", b"$22=1"), boot=b"", **keys):
    opening = [
        (rb"\x90", b""),
        (rb"\$I\n", said("first boot", b"$I\n")),
        (rb"\$\$\n", said("settings", b"$$\n").replace(*changed)),
        (rb"\$G\n", said("first boot", b"$G\n")),
    ]
    with Playback([*opening, *steps], boot) as playback:
        travel = {"x": [-199, 0], "y": [-199, 0]}
        device = stage_driver(driver="grbl", address=playback.serial_address, travel_mm=travel, **keys)
        try:
            yield device, device.open()
        finally:
            device.close()
    assert (playback.steps, playback.unexpected) == ([], [])


def test_driver_opens_through_the_noise_of_a_blank_eeprom():
    with played(changed=(b"", b""), boot=said("first boot", b"")) as (device, identity):
        device.home()
        assert identity["identity"] == "GRBL 1.1h.20190830"
        assert "$22=0" in identity["warning"]
        assert device.position_mm() == (0, 0)


def test_driver_homes_and_moves():
    with played(
        (rb"\$H\n", said("home", b""), said("home", b"?", -1)),
        (MOVE, said("move", b"G21 G90 G53 G1 X-10.0013 Y-2 F500\n"), said("move", b"?")),
        (rb"G4 P0\n", said("move", b"G4 P0\n"), said("move", b"?"), said("move", b"?", 1)),
    ) as (device, _):
        device.home()
        assert device.position_mm() == (-1, -1)
        device.move_to((-10.0013, -2))
        assert device.position_mm() == (-10, -2)


def test_driver_outwaits_the_silence_of_homing():
    with played((rb"\$H\n", [0.9, said("home", b"")], said("home", b"?", -1)), timeout_s=0.3) as (device, _):
        device.home()
        assert device.position_mm() == (-1, -1)


@pytest.mark.parametrize(
    ("section", "sent", "message"),
    [
        ("hard limit", b"G4 P0\n", "ALARM:1"),
        ("reset in motion with G4 pending", b"\x18", "ALARM:3"),
        ("soft limit while moving", b"G53 G0 X9\n", "ALARM:2"),
        ("hardware reset", b"", "was reset"),
    ],
)
@pytest.mark.parametrize("ok_first", [b"", b"ok\r\n"])
def test_driver_takes_no_failure_for_an_arrival(section, sent, message, ok_first):
    report = said(section, b"?") if section == "hardware reset" else b""  # after an alarm it is silent
    failure = (rb"G4 P0\n", ok_first + said(section, sent), report)
    reset = (rb"\x18", said("hard limit", b"\x18"), said("hard limit", b"?", -1))
    with played((MOVE, b"ok\r\n"), failure, reset) as (device, _):
        with pytest.raises(DeviceError, match=message) as raised:
            device.move_to((-5, -5))
        assert not isinstance(raised.value, TransientError)
        device.stop()


def test_driver_explains_a_stage_without_a_z_switch():
    homing = (rb"\$H\n", said("stage without a Z switch", b"$H\n"))
    with played(homing) as (device, _), pytest.raises(DeviceError, match="HOMING_CYCLE_0"):
        device.home()


def test_driver_resets_only_once_the_hold_is_complete():
    slowing, held = (said("hold/resume with G4 pending", b"?", which) for which in (0, 1))
    with played(
        (MOVE, b"\xff\r\n"),
        (rb"!", b"", slowing, slowing, held, b"ALARM:3\r\n"),
        (rb"\x18", said("hold then reset", b"\x18"), said("hold then reset", b"?", 1)),
        (rb"\$I\n", said("first boot", b"$I\n")),
    ) as (device, _):
        with pytest.raises(TransientError):
            device.move_to((-5, -5))
        device.stop()
        assert device.position_mm() == (-22.888, -2)


@pytest.mark.parametrize(("which", "inches"), [(0, 0), (1, 0), (3, 0), (4, 0), (5, 1)])
def test_driver_reads_every_kind_of_report(which, inches):
    arrival = (rb"G4 P0\n", b"ok\r\n", said("offsets", b"?", 5 * inches), said("offsets", b"?", which))
    with played((MOVE, b"ok\r\n"), arrival, changed=(b"$13=0", b"$13=%d" % inches)) as (device, _):
        device.move_to((-24.556, -2))
        assert device.position_mm() == pytest.approx((-24.556, -2), abs=0.002)


def lines_of(data):
    """How far a move has got when a report is asked for depends on the moment."""
    return [
        re.sub(rb"^(<(Run|Hold:1))\|MPos:[^|]*\|FS:\d+,0", rb"\1", line) for line in data.split(b"\r\n")[:-1]
    ]


def test_emulator_repeats_the_recording():
    firmware = GrblFirmware(DIALECTS["grbl"], {}, [-3, -3, -3])
    recorded, compared = grbl_transcript(), 0
    for section in list(recorded)[: list(recorded).index("stage without a Z switch")]:
        firmware.output.clear()
        if section == "hardware reset":
            firmware.power_up()
        expected = []
        for sent, reply in recorded[section]:
            jogging = b"<Jog" in reply or (section.startswith("jog") and sent.startswith((b"$J", b"G21")))
            if jogging or b"bytes]" in sent or (section, sent) == ("first boot", b""):
                if sent == b"?":  # jogs are not emulated, but their reports count towards the next WCO
                    length = len(firmware.output)
                    for byte in (b"!", sent, b"~"):
                        firmware.receive(byte)
                    del firmware.output[length:]
                continue
            if rests := re.search(rb"<(?:Hold:0|Alarm|Idle)\|MPos:(-\d\d\.\d{3}),-2.000", reply):
                stopped_anywhere = (
                    section.startswith(("hold", "reset in", "jog cancel")) and b"-25.000" not in reply
                )
                if stopped_anywhere:
                    firmware.motors.counted_mm = np.array([float(rests[1]), -2, -1])
            firmware.receive(sent)
            if sent.startswith((b"G53 G1", b"G21 G90 G53")):
                firmware.advance(0.3)
            elif b"Reset to continue" in reply:
                firmware.advance(0.5)
            elif (
                (reply.endswith(b"ok\r\n") and firmware.waiting)
                or sent == b""
                or section + sent.decode("latin-1") == "hold then reset!"
            ):
                firmware.advance(0.1 if (section, sent) == ("hold then reset", b"") else math.inf)
            expected += lines_of(reply)
        assert lines_of(bytes(firmware.output)) == expected, section
        compared += len(expected)
    assert compared > 150


@pytest.mark.parametrize(("length", "reply"), [(79, b"ok\r\n"), (80, b"error:11\r\n")])
def test_emulator_limits_a_line_as_recorded(length, reply):
    assert said("line length", b"G4P0.00000000000...[%d bytes]" % (length + 1)) == reply
    firmware = GrblFirmware(DIALECTS["grbl"], {}, [-3, -3, -3])
    firmware.output.clear()
    firmware.receive(b"G4 P0.".ljust(length + 1, b"0") + b"\n")
    assert firmware.output == reply


def test_emulator_overflows_and_hits_a_switch_as_recorded():
    firmware = GrblFirmware(DIALECTS["grbl"], {21: 1}, [-3, -3, -3])
    firmware.output.clear()
    firmware.receive(b"G4 P1\n" + b"G21 G90\n" * 25)
    firmware.advance(1)
    assert firmware.output == grbl_transcript()["rx overflow while blocked"][0][1]
    for sent, reply in grbl_transcript()["hard limit"][2:]:
        firmware.output.clear()
        firmware.receive(sent)
        firmware.advance(math.inf if firmware.waiting else 0)
        firmware.advance(0.5 if firmware.in_alarm_delay else 0)
        assert firmware.output == reply
