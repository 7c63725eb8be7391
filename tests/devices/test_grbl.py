import os

import pytest

from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices import contract
from support.grbl import grbl, homed, tell
from support.stages import interrupt_a_move, stage_driver

DIALECTS = ["grbl", "grblhal", "fluidnc"]
IMPATIENT = {"timeout_s": 0.25}
XY = {"travel_mm": {"x": [-100, -1], "y": [-50, -1]}}


class TestContract(contract.StageContract):
    @pytest.fixture(
        params=[
            {"stage": XY},
            {"stage": {"travel_mm": {"y": [0, 80]}}, "socket": True},
            {"stage": {"homing": False}},
            {"dialect": "grblhal", "settings": {10: 511}},
            {"dialect": "fluidnc", "socket": True},
        ]
    )
    def backend(self, request):
        with grbl(**request.param) as joined:
            yield joined


@pytest.mark.parametrize(
    ("dialect", "name"), [("grbl", "GRBL 1.1h"), ("grblhal", "grblHAL"), ("fluidnc", "FluidNC")]
)
def test_names_the_firmware(dialect, name):
    with grbl(dialect=dialect) as (device, _, _):
        identity = device.open()
    assert identity["identity"].startswith(name)
    assert "warning" not in identity


@pytest.mark.parametrize("dialect", ["grbl", "fluidnc"])
@pytest.mark.parametrize("settings", [{13: 1}, {10: 0}, {10: 2, 13: 1}])
def test_inches_work_offsets_and_modes_left_by_another_program(dialect, settings):
    with grbl(XY, dialect=dialect, settings=settings) as (device, world, emulator):
        tell(emulator, b"$X\nG10 L2 P1 X-7 Y3\nG20 G91\n??")  # the offset has just been reported
        device.open()
        device.home()
        device.move_to((-24.556, -2))
        assert world.position_mm == pytest.approx((-24.556, -2), abs=0.002)
        assert device.position_mm() == pytest.approx((-24.556, -2), abs=0.003)


def test_waits_for_arrival_in_real_time():
    with grbl({"homing": False, "speed_mm_s": 100}, realtime=True) as (device, world, _):
        device.open()
        device.move_to((30, 0))
        assert world.position_mm == pytest.approx((30, 0))


def test_a_controller_slower_than_its_settings_is_given_time_while_it_moves():
    with grbl({"homing": False, "speed_mm_s": 1000}, {"timeout_s": 0.45}, realtime=True) as (
        device,
        world,
        emulator,
    ):
        device.open()
        emulator.firmware.settings[110] = 60 * 30
        device.move_to((30, 0))
        assert world.position_mm == pytest.approx((30, 0))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_ctrl_c_holds_then_resets_and_keeps_the_position(dialect):
    with grbl({"homing": False}, realtime=True, dialect=dialect) as (device, world, emulator):
        device.open()
        start_mm = world.position_mm[0]

        interrupt_a_move(device, world, (100, 0))
        device.stop()
        assert emulator.firmware.state == "Idle"
        assert not emulator.firmware.motors.busy
        assert start_mm < world.position_mm[0] < 99
        assert device.position_mm() == pytest.approx(world.position_mm, abs=0.001)


@pytest.mark.parametrize("left", [b"G1 X90 F600\nG4 P0\n", b"!G1 X90 F600\n", b"G1 F600 X9"])
def test_opening_never_carries_out_what_a_killed_program_left(left):
    with grbl({"homing": False, "travel_mm": {"x": [20, 100]}}, realtime=True) as (device, world, emulator):
        start_mm = world.position_mm[0]
        emulator._run(None)
        tell(emulator, left)
        device.open()
        assert emulator.firmware.state == "Idle"
        assert abs(device.position_mm()[0] - start_mm) < 10


def test_opens_a_controller_left_deaf_by_a_limit_alarm():
    with grbl(driver={"boot_timeout_s": 1}) as (device, world, emulator):
        tell(emulator, b"$X\nG0 X5\n")
        homed(device)
        assert world.position_mm == (-10, 0)


@pytest.mark.parametrize("cue", [b"$I", b"$$", None])
def test_a_board_that_resets_a_moment_after_its_port_opens(cue):
    with grbl(driver=IMPATIENT) as (device, world, emulator):
        firmware, receive = emulator.firmware, emulator.firmware.receive

        def resetting(data):
            if cue and cue in data:
                firmware.receive = receive
                return firmware.power_up()
            return receive(data)

        firmware.receive = resetting
        device.open()
        with emulator.lock:
            firmware.power_up()
        device.home()
        device.move_to((-10, 0))
        assert world.position_mm == (-10, 0)


def test_a_locked_controller_is_never_unlocked_without_homing():
    with grbl(driver={"homing": False}) as (device, _, emulator):
        with pytest.raises(DeviceError, match=r"locked.*homing = true"):
            device.open()
        assert emulator.firmware.state == "Alarm"


def test_with_homing_off_it_warns_and_carries_on_from_where_it_is():
    with grbl(settings={20: 0, 22: 0, 1: 25}) as (device, world, _):
        before = world.position_mm
        identity = device.open()
        device.home()
        assert "$22=0" in identity["warning"]
        assert "$1=255" in identity["warning"]
        assert identity["homing"] == "unavailable"
        assert world.position_mm == before


@pytest.mark.parametrize(
    ("travel", "settings", "workspace"),
    [
        ([0, 100], {20: 0, 130: 200}, "-200, -1"),  # into the switch
        ([-300, -1], {130: 200}, "-200, -1"),
        ([-300, -1], {130: 200, 20: 0}, None),  # nobody has set $130
        ([-300, -1], {130: 200, 20: 0, 23: 1}, "-199, 0"),  # the switch is at the low end
    ],
)
def test_a_plan_outside_the_workspace_is_refused_on_opening(travel, settings, workspace):
    with grbl(driver={"travel_mm": {"x": travel}}, settings=settings, stops_mm=travel[:1]) as (device, _, _):
        if workspace:
            with pytest.raises(DeviceError, match=rf"workspace is \[{workspace}\].*travel_mm"):
                device.open()
        else:
            assert device.open()["identity"]


@pytest.mark.parametrize(
    ("settings", "alarm"), [({130: 50}, "ALARM:2.*workspace"), ({20: 0, 21: 1}, "ALARM:1.*limit switch")]
)
def test_limits_stop_a_move_although_ok_follows(settings, alarm):
    with grbl(driver={"travel_mm": {"x": [-100, 0]}}) as (device, _, emulator):
        homed(device)
        emulator.firmware.settings.update(settings)
        with pytest.raises(DeviceError, match=alarm):
            device.move_to((0 if 21 in settings else -80, 0))


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(("fault", "message"), [("limit", "ALARM:1"), ("reset", "was reset")])
def test_a_lost_position_stays_a_fault_until_homed(dialect, fault, message):
    with grbl(dialect=dialect) as (device, world, emulator):
        homed(device)
        emulator.faults.inject(fault)
        for _ in range(2):
            with pytest.raises(DeviceError, match=message) as raised:
                device.move_to((-50, 0))
            assert not isinstance(raised.value, TransientError)
        device.stop()
        assert emulator.firmware.state == "Alarm"
        device.home()
        device.move_to((-50, 0))
        assert world.position_mm == (-50, 0)


@pytest.mark.parametrize("socket", [False, True])
@pytest.mark.parametrize("fault", ["timeout", "garbled", "late", "dropped"])
def test_the_same_move_works_after_a_passing_fault(fault, socket):
    with grbl(driver=IMPATIENT, socket=socket) as (device, world, emulator):
        homed(device)
        emulator.faults.inject(fault)
        with pytest.raises(TransientError):
            device.move_to((-50, 0))
        for target in (-50, -20):
            device.move_to((target, 0))
            assert world.position_mm == device.position_mm() == (target, 0)


def test_a_reset_whose_banner_was_lost_with_the_link_is_still_noticed():
    with grbl({"homing": False}, IMPATIENT, socket=True) as (device, _, emulator):
        device.open()
        device.move_to((10, 0))
        emulator.faults.inject("dropped")
        with pytest.raises(TransientError):
            device.move_to((50, 0))
        with emulator.lock:
            emulator.firmware.power_up()
            emulator.firmware.output.clear()
        with pytest.raises(DeviceError, match="was reset"):
            device.move_to((50, 0))


def test_a_stage_that_stops_short_reports_where_it_is():
    with grbl() as (device, world, emulator):
        homed(device)
        emulator.faults.inject("position")
        device.move_to((-50, 0))
        assert device.position_mm() == pytest.approx(world.position_mm)
        assert abs(world.position_mm[0] + 50) > world.bench.stage_tolerance_mm


def test_a_hold_button_is_a_fault():
    with grbl() as (device, _, emulator):
        homed(device)
        tell(emulator, b"!")
        with pytest.raises(DeviceError, match="hold button"):
            device.move_to((-50, 0))


def test_grblhal_does_not_go_on_repeating_an_error():
    with grbl(dialect="grblhal") as (device, world, emulator):
        homed(device)
        tell(emulator, b"~5")  # noise on the line
        with pytest.raises(TransientError, match="error:1"):
            device.move_to((-50, 0))
        device.move_to((-50, 0))
        assert world.position_mm == (-50, 0)


def test_a_silent_board_names_dtr():
    master, slave = os.openpty()
    device = stage_driver(driver="grbl", address=os.ttyname(slave), boot_timeout_s=0.1)
    with pytest.raises(DeviceError, match="dtr = false"):
        device.open()
    device.close()
    os.close(master), os.close(slave)


@pytest.mark.parametrize("address", [None, "", "hwgrep://USB", "socket://127.0.0.1"])
def test_the_address_is_explicit(address):
    with pytest.raises(InputError, match=r"stage\.address"):
        stage_driver(driver="grbl", address=address)


@pytest.mark.parametrize("interrupted", [False, True])
def test_the_modes_of_another_program_are_left_as_they_were_found(interrupted):
    with grbl({"homing": False}, realtime=interrupted, socket=True) as (device, world, emulator):
        tell(emulator, b"G20 G91\n")
        device.open()
        if interrupted:
            interrupt_a_move(device, world, (90, 0))
            device.stop()
        else:
            device.move_to((5, 0))
        assert "G21 G90" in str(emulator.firmware._modes)
        device.close()
        assert "G20 G91" in str(emulator.firmware._modes)
