import os
import signal
import threading

import pytest

from fahad_hil.errors import DeviceError, TransientError
from fahad_hil.mock_devices.contract import StageContract
from fahad_hil.mock_devices.emulators.stages.marlin.board import MarlinEmulator
from support.instruments import IMPATIENT, StandIn, wait_until
from support.stages import emulated_stage, interrupt_a_move, stage_driver

XY = {"driver": "marlin", "travel_mm": {"x": [0, 200], "y": [0, 150]}}


def printer(stage=None, driver=None, **options):
    return emulated_stage(MarlinEmulator, XY | (stage or {}), driver, **options)


def ready(stage):
    stage.open()
    stage.home()


class TestContract(StageContract):
    @pytest.fixture(params=[({"x": [0, 100]}, False), ({"y": [-20, 80]}, True), (XY["travel_mm"], False)])
    def backend(self, request):
        travel_mm, native_usb = request.param
        with printer({"travel_mm": travel_mm}, socket=native_usb, resets_on_opening=not native_usb) as joined:
            yield joined


@pytest.mark.parametrize("has_levelling", [False, True])
def test_z_never_moves_and_the_motors_stay_on(has_levelling):
    with printer() as (stage, _, emulator):
        firmware = emulator.firmware
        firmware.has_levelling = has_levelling
        ready(stage)
        stage.move_to((180, 40))
        stage.close()
        firmware.advance(3600)
        assert firmware.motors.carriage_mm.tolist() == [180, 40, 0]
        assert firmware.motors_on


@pytest.mark.parametrize("mesh_mm", [None, -0.2, 0.9])
def test_a_printer_that_switches_levelling_on_after_homing_homes(mesh_mm):
    with printer(resets_on_opening=False) as (stage, _, emulator):
        emulator.firmware.has_levelling, emulator.firmware.mesh_mm = True, mesh_mm
        ready(stage)
        stage.move_to((180, 40))
        assert emulator.firmware.motors.carriage_mm == pytest.approx([180, 40, 0], abs=0.002)


@pytest.mark.parametrize("levelling", [False, True])
@pytest.mark.parametrize("ending", ["move", "refusal", "ctrl-c"])
def test_levelling_and_the_feed_rate_are_left_as_they_were_found(levelling, ending):
    stops_mm = [[0, 0], [290, 0]] if ending == "refusal" else None
    keys = {"travel_mm": {"x": [0, 300], "y": [0, 150]}} if stops_mm else None
    options = {"resets_on_opening": False, "realtime": ending == "ctrl-c", "stops_mm": stops_mm}
    with printer({"homing": ending != "ctrl-c"}, keys, **options) as (stage, world, emulator):
        firmware = emulator.firmware
        firmware.has_levelling, firmware.levelling, firmware.feed_percent = True, levelling, 80
        if ending == "refusal":
            with pytest.raises(DeviceError, match="endstops"):
                stage.open()
        elif ending == "move":
            ready(stage)
            stage.move_to((30, 20))
        else:
            stage.open()
            interrupt_a_move(stage, world, (150, 0))
            stage.stop()
        assert (firmware.levelling, firmware.feed_percent) == (False, 100)
        stage.close()
        assert (firmware.levelling, firmware.feed_percent) == (levelling, 80)


def test_an_offset_that_homing_clears_refuses_no_plan():
    with printer(resets_on_opening=False, stops_mm=[[10, 10], [190, 10]]) as (stage, world, emulator):
        emulator.firmware.receive(b"G92 X50\n")
        ready(stage)
        stage.move_to((10, 10))
        assert world.position_mm == (10, 10)


def test_an_offset_that_homing_clears_lets_no_plan_through():
    keys, stops_mm = {"travel_mm": {"x": [0, 300], "y": [0, 150]}}, [[100, 10], [240, 10]]
    with printer(driver=keys, resets_on_opening=False, stops_mm=stops_mm) as (stage, _, emulator):
        emulator.firmware.receive(b"G92 X50\n")
        with pytest.raises(DeviceError, match=r"takes x .* endstops are \[0, 200\]"):
            ready(stage)


@pytest.mark.parametrize("lift_mm", [None, 0.2])
def test_a_firmware_that_lifts_z_all_the_same_is_refused(lift_mm):
    with printer() as (stage, _, emulator):
        home = emulator.firmware._commands["G28"]
        emulator.firmware._commands["G28"] = lambda words: home(words | {"R": lift_mm})
        with pytest.raises(DeviceError, match="moves Z when it homes"):
            ready(stage)


def test_what_another_program_left_does_no_harm():
    with printer(resets_on_opening=False) as (stage, world, emulator):
        emulator.firmware.receive(b"N77 M110*20\nG92 X3\nG91\nM220 S900\nG1 Y9\nG1 X")
        ready(stage)
        for target in ((30, 20), (31, 20)):
            stage.move_to(target)
            assert world.position_mm == pytest.approx(target)
        assert emulator.firmware.feed_percent == 100


def test_a_plan_beyond_the_bed_is_refused_on_opening():
    keys = {"travel_mm": {"x": [0, 300], "y": [0, 300]}}
    with (
        printer(driver=keys, stops_mm=[[10, 10], [10, 250]]) as (stage, _, _),
        pytest.raises(DeviceError, match=r"takes y .* endstops are \[0, 200\]"),
    ):
        stage.open()


def test_a_move_that_is_silently_clamped_is_noticed():
    with printer(driver={"travel_mm": {"x": [0, 300], "y": [0, 150]}}) as (stage, _, emulator):
        emulator.firmware.lacks.add("M211")
        ready(stage)
        with pytest.raises(DeviceError, match=r"x = 200 mm, not 200\.1"):
            stage.move_to((200.1, 5))


@pytest.mark.parametrize("code", ["M400", "M84", "M118", "G28"])
def test_an_unknown_command_is_named_although_it_gets_ok(code):
    with printer() as (stage, _, emulator), pytest.raises(DeviceError, match=f"does not know {code}"):
        emulator.firmware.lacks.add(code)
        ready(stage)


def test_without_homing_it_warns_and_may_go_back_outside_the_travel():
    with printer({"homing": False, "travel_mm": {"x": [10, 100]}}) as (stage, world, emulator):
        identity = stage.open()
        assert identity["homing"] == "unavailable"
        assert "guards no end" in identity["warning"]
        stage.move_to((50, 0))
        stage.move_to((0, 0))
        assert world.position_mm == (0, 0)
        emulator.firmware.must_home_first = True
        with pytest.raises(DeviceError, match=r"stage\.homing = true"):
            stage.move_to((50, 0))


@pytest.mark.parametrize(
    ("damage", "failures"),
    [
        pytest.param(lambda line: line.replace(b"G1 X", b"G1 Z"), 1, id="changed"),
        pytest.param(lambda line: b"", 1, id="lost"),
        pytest.param(lambda line: line[1:], 1, id="without its first byte"),
        pytest.param(lambda line: line[:12], 2, id="cut, so that its refusal takes the next line with it"),
    ],
)
def test_a_damaged_command_is_never_obeyed(damage, failures):
    with printer(driver=IMPATIENT) as (stage, _, emulator):
        ready(stage)
        firmware, receive = emulator.firmware, emulator.firmware.receive

        def damaged_once(data):
            if b"G1 " in data:
                firmware.receive, data = receive, damage(data)
            receive(data)

        firmware.receive = damaged_once
        for _ in range(failures):
            with pytest.raises(TransientError):
                stage.move_to((1, 2))
        assert firmware.motors.carriage_mm.tolist() == [0, 0, 0]
        stage.move_to((1, 2))
        assert firmware.motors.carriage_mm.tolist() == [1, 2, 0]


def test_a_reset_is_noticed_although_its_greeting_was_lost():
    with printer() as (stage, _, emulator):
        ready(stage)
        with emulator.lock:
            emulator.firmware.power_up()
            emulator.firmware.output.clear()
        for _ in range(2):
            with pytest.raises(DeviceError, match="was reset"):
                stage.move_to((30, 20))


def test_a_halt_names_its_cause():
    with printer() as (stage, _, emulator):
        ready(stage)
        emulator.faults.inject("halt")
        with pytest.raises(DeviceError, match=r"halted \(MINTEMP.*off and on"):
            stage.move_to((30, 20))


def test_ctrl_c_stops_a_move_and_keeps_the_position():
    with printer(realtime=True) as (stage, world, emulator):
        ready(stage)
        interrupt_a_move(stage, world, (150, 0))
        stage.stop()
        assert not emulator.firmware.motors.busy
        assert 0 < world.position_mm[0] < 100
        assert stage.position_mm() == pytest.approx(world.position_mm, abs=0.01)


def test_ctrl_c_stops_a_homing_and_says_that_the_printer_halted(caplog):
    with printer(realtime=True) as (stage, _, emulator):
        stage.open()
        motors = emulator.firmware.motors
        motors.origin_mm[0] = 190

        def press():
            wait_until(lambda: motors.carriage_mm[0] < 189)
            os.kill(os.getpid(), signal.SIGINT)

        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with pytest.raises(KeyboardInterrupt):
                threading.Thread(target=press).start()
                stage.home()
        finally:
            signal.signal(signal.SIGINT, previous)
        stage.stop()
        assert not motors.busy
        assert motors.carriage_mm[0] > 0
        assert "Homing Failed" in caplog.text


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ({"M115": "FIRMWARE_NAME:Klipper FIRMWARE_VERSION:v0.12\nok"}, "is 'Klipper', and this driver needs"),
        ({"M115": "error:20"}, r"no Marlin answers .* \(it said 'error:20'\)"),
        (
            {
                "M115": "FIRMWARE_NAME:Marlin 2.0.9\nok",
                "M118": "sync 1\nok",
                "M114": "X:0.00 Y:0.00 Z:300.00 E:0.00 Count A:41200 B:41200 C:41200\nok",
            },
            "as on a delta",
        ),
    ],
)
def test_another_machine_gets_one_sentence_and_no_move(replies, message):
    def reply(line):
        return next((text for code, text in replies.items() if code in line), "ok")

    with StandIn(reply, serial=True) as other:
        stage = stage_driver(**XY, address=other.serial_address, boot_timeout_s=0.3)
        with pytest.raises(DeviceError, match=message):
            stage.open()
        stage.close()
    assert not [line for line in other.heard if " G1 " in line or "G28" in line]


def test_an_unplugged_printer_gets_one_sentence(tmp_path):
    with pytest.raises(DeviceError, match=r"no such port.*Check the address, cable and power"):
        stage_driver(**XY, address=str(tmp_path / "ttyUSB0")).open()
