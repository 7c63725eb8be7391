import sys

import pytest

from fahad_hil.drivers.links.serial_link import SerialLink
from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices import contract
from fahad_hil.mock_devices.emulators.stages.zaber import ZaberEmulator
from support.stages import emulated_stage, interrupt_a_move, stage_driver

zaber_motion = pytest.importorskip("zaber_motion")
XY = {"travel_mm": {"x": [-50, 50], "y": [0, 40]}}


def zaber(*arguments, **options):
    return emulated_stage(ZaberEmulator, *arguments, **options)


def homed(device):
    device.open()
    device.home()
    device.move_to((10, 0))


class TestContract(contract.StageContract):
    @pytest.fixture(
        params=[
            {"stage": XY},
            {"stage": {**XY, "driver": "zaber", "microstep_um": [0.5, 0.1], "device_axes": [[3, 2], [3, 1]]}},
            {"stage": {"travel_mm": {"y": [0, 80]}}, "socket": True},
        ]
    )
    def backend(self, request):
        with zaber(**request.param) as joined:
            yield joined


@pytest.mark.parametrize("socket", [False, True])
def test_zabers_own_client_drives_the_emulator(socket):
    from zaber_motion.ascii import Connection

    with zaber(socket=socket) as (_, world, emulator):
        connection = (
            Connection.open_tcp("127.0.0.1", emulator.port)
            if socket
            else Connection.open_serial_port(emulator.pty_path, direct=True)
        )
        with connection:
            (device,) = connection.detect_devices(identify_devices=False)
            axis = device.get_axis(1)
            assert not axis.is_homed()
            with pytest.raises(zaber_motion.BadDataException):
                axis.move_absolute(10000)
            axis.home()
            axis.move_absolute(10000)
            assert axis.get_position() == 10000
            assert world.position_mm == pytest.approx((0.47625, 0))
            emulator.faults.inject("stall")
            with pytest.raises(zaber_motion.MovementFailedException):
                axis.move_absolute(20000)
            with pytest.raises(zaber_motion.BadCommandException):
                axis.generic_command("dance")


def test_the_emulator_echoes_ids_and_ignores_a_wrong_checksum():
    with zaber() as (_, _, emulator):
        link = SerialLink(emulator.serial_address, baud=115200, timeout_s=5)
        link.open()
        link.write(b"/1 1 04 home:32\n/1 1 03 warnings:72\n/1 get pos\r\n")
        assert [link.read_line(), link.read_line()] == ["@01 1 03 OK IDLE WR 01 WR:C0", "@01 0 OK IDLE WR 0"]
        link.close()


@pytest.mark.parametrize(("fault", "message"), [("stall", "FS.*stalled"), ("limit", "FE"), ("reset", "WR")])
def test_idle_with_a_flag_is_not_arrival(fault, message):
    with zaber() as (device, world, emulator):
        homed(device)
        emulator.faults.inject(fault)
        with pytest.raises(DeviceError, match=message) as raised:
            device.move_to((50, 0))
        assert not isinstance(raised.value, TransientError)
        device.stop()
        device.close()
        homed(device)
        assert world.position_mm == pytest.approx((10, 0), abs=1e-4)


def test_a_harmless_flag_is_let_pass_but_hides_no_other():
    with zaber() as (device, _, emulator):
        homed(device)
        emulator.axes[0].flags.add("WT")
        device.move_to((20, 0))
        emulator.axes[0].flags.add("WM")
        with pytest.raises(DeviceError, match="pushed"):
            device.position_mm()


@pytest.mark.parametrize(
    "notice", [lambda device: device.position_mm(), lambda device: device.move_to((20, 0))]
)
def test_a_knob_turned_between_moves_is_a_fault(notice):
    with zaber() as (device, _, emulator):
        homed(device)
        emulator.axes[0].turn_knob(100)
        with pytest.raises(DeviceError, match="NC: its knob"):
            notice(device)


@pytest.mark.parametrize("homing", [False, True])
@pytest.mark.parametrize("flag", ["WM", "NC"])
def test_an_old_flag_that_only_a_move_clears_is_excused_once(flag, homing):
    with zaber({"homing": homing}) as (device, world, emulator):
        emulator.axes[0].flags.add(flag)
        device.open()
        if homing:
            device.home()
        device.move_to(device.position_mm())  # an axis that stays where it is keeps its WM
        device.move_to((30, 0))
        assert world.position_mm == pytest.approx((30, 0), abs=1e-4)
        emulator.axes[0].flags.add(flag)
        with pytest.raises(DeviceError, match=flag):
            device.position_mm()


@pytest.mark.parametrize(
    ("state", "advice"), [("parked", "PARKED.*unpark"), ("in_lockstep", "LOCKSTEP.*group")]
)
def test_an_axis_that_may_not_move_says_why(state, advice):
    with zaber({"homing": False}) as (device, _, emulator):
        setattr(emulator.axes[0], state, True)
        emulator.axes[0].flags.add("WM")
        device.open()
        with pytest.raises(DeviceError, match=advice) as raised:
            device.move_to((30, 0))
        assert "microstep_um" not in str(raised.value)


@pytest.mark.parametrize("socket", [False, True])
@pytest.mark.parametrize("fault", ["timeout", "garbled", "late", "dropped"])
def test_the_same_move_works_after_a_passing_fault(fault, socket):
    with zaber(driver={"timeout_s": 0.25}, socket=socket) as (device, world, emulator):
        homed(device)
        emulator.faults.inject(fault)
        with pytest.raises(TransientError):
            device.move_to((50, 0))
        device.move_to((50, 0))
        assert world.position_mm == device.position_mm() == pytest.approx((50, 0), abs=1e-4)


def test_ctrl_c_stops_both_axes_and_the_stage_can_move_again():
    with zaber({**XY, "homing": False}, realtime=True) as (device, world, emulator):
        device.open()
        interrupt_a_move(device, world, (100, 40))
        device.stop()
        x, y = world.position_mm
        assert [axis.target for axis in emulator.axes] == [None, None]
        assert x < 99
        device.move_to((x + 0.5, y))
        assert world.position_mm == pytest.approx((x + 0.5, y), abs=1e-4)


def test_the_speed_is_set_in_the_controllers_units():
    with zaber(driver={"speed_mm_s": 4.7625}) as (device, _, emulator):
        device.open()
        assert emulator.axes[0].settings["maxspeed"] == 163840  # 100,000 microsteps a second


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"homing": False}, "must be homed"),
        ({"travel_mm": {"x": [-100, 80]}}, r"range is \[0, 100\]"),
        ({"device_axes": [[1, 2]]}, "BADAXIS"),
        ({"device_axes": [[2, 1]], "timeout_s": 0.05}, "device_axes"),
    ],
)
def test_opening_says_what_to_change(keys, message):
    with zaber(driver=keys) as (device, _, _), pytest.raises(DeviceError, match=message):
        device.open()


def test_without_the_extra_it_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "zaber_motion", None)
    with pytest.raises(DeviceError, match="pip install zaber-motion"):
        stage_driver(driver="zaber", address=str(tmp_path / "port"), microstep_um=0.1).open()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "microstep_um"),
        ({"microstep_um": [1, 2]}, "microstep_um"),
        ({"microstep_um": 1, "device_axes": [[1, 1], [1, 2]]}, "device_axes"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(InputError, match=message):
        stage_driver(driver="zaber", address="COM3", **keys)


def test_the_speed_which_it_stores_for_good_is_left_as_it_was_found():
    with zaber(XY) as (device, _, emulator):
        emulator.axes[1].settings["maxspeed"] = 5000
        homed(device)
        assert emulator.axes[1].settings["maxspeed"] != 5000
        device.open()  # as after a passing fault
        device.close()
        assert [axis.settings["maxspeed"] for axis in emulator.axes] == [153600, 5000]
