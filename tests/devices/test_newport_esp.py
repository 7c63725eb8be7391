import signal
import threading
from contextlib import suppress

import pytest

from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices.contract import StageContract
from fahad_hil.mock_devices.emulators.stages.newport_esp import NewportEspEmulator
from support.instruments import IMPATIENT, wait_until
from support.stages import emulated_stage, stage_driver

XY = {"driver": "newport-esp", "travel_mm": {"x": [-50, 50], "y": [0, 40]}, "axis_numbers": [3, 1]}


def esp(stage=None, driver=None, **options):
    return emulated_stage(NewportEspEmulator, stage, driver, **options)


class TestContract(StageContract):
    @pytest.fixture(params=[(None, False), (XY, True)], ids=["x on a serial port", "xy on a socket"])
    def backend(self, request):
        with esp(request.param[0], socket=request.param[1]) as joined:
            yield joined


@pytest.mark.parametrize("unit", [3, 4], ids=["micrometres", "inches"])
def test_the_controllers_unit_is_converted(unit):
    with esp({"speed_mm_s": 7}) as (stage, world, emulator):
        emulator.axes[0].unit = unit
        stage.open()
        stage.home()
        stage.move_to((25.4, 0))
        assert world.position_mm == pytest.approx((25.4, 0))
        assert stage.position_mm() == pytest.approx((25.4, 0))
        assert emulator.axes[0].speed_mm_s == pytest.approx(7, rel=1e-5)


@pytest.mark.parametrize("unit", [0, 1, 7])
def test_a_unit_that_is_no_length_is_refused(unit):
    with esp() as (stage, _, emulator), pytest.raises(DeviceError, match="not in a length"):
        emulator.axes[0].unit = unit
        stage.open()


def test_an_absent_axis_is_named():
    with (
        esp(driver={"axis_numbers": [2]}) as (stage, _, _),
        pytest.raises(DeviceError, match="208 on axis 2"),
    ):
        stage.open()


def test_a_plan_beyond_the_software_limits_is_refused_before_moving():
    with esp() as (stage, _, emulator):
        emulator.axes[0].limits_mm = [0, 1]
        with pytest.raises(DeviceError, match=r"software limits are \[0, 1\]"):
            stage.open()


def test_old_errors_are_ignored_but_a_refused_move_does_not_look_done():
    with esp() as (stage, world, emulator):
        emulator.errors += [104] * 10
        stage.open()
        stage.home()
        emulator.axes[0].limits_mm = [0, 30]
        with pytest.raises(DeviceError, match="positive software limit"):
            stage.move_to((60, 0))
        assert world.position_mm == (0, 0)


@pytest.mark.parametrize(
    ("fault", "message"), [("limit", "limit switch"), ("stall", "stalled"), ("reset", "position is lost")]
)
def test_faults_in_a_move_are_not_passing_ones(fault, message):
    with esp() as (stage, _, emulator):
        stage.open()
        stage.home()
        emulator.faults.inject(fault)
        with pytest.raises(DeviceError, match=message) as caught:
            stage.move_to((60, 0))
        assert not isinstance(caught.value, TransientError)


def test_a_move_whose_reply_is_late_can_be_asked_for_again():
    with esp(IMPATIENT) as (stage, _, emulator):
        stage.open()
        stage.home()
        emulator.faults.inject("late")
        with pytest.raises(TransientError):
            stage.move_to((60, 0))
        stage.move_to((60, 0))
        assert stage.position_mm() == (60, 0)


def test_the_silence_after_a_limit_is_waited_out():
    with esp() as (stage, _, emulator):
        emulator.silence_after_limit_s = 2.1  # the short end of an ESP300's range
        stage.open()
        stage.home()
        emulator.faults.inject("limit")
        with pytest.raises(DeviceError, match="positive limit switch"):
            stage.move_to((60, 0))


@pytest.mark.parametrize("repeat", [lambda stage: stage.move_to((60, 0)), lambda stage: stage.home()])
def test_nothing_is_sent_again_before_the_errors_are_read(repeat):
    with esp(IMPATIENT) as (stage, world, emulator):
        emulator.silence_after_limit_s = 1
        stage.open()
        stage.home()
        emulator.faults.inject("limit")
        with pytest.raises(TransientError):
            stage.move_to((60, 0))
        with pytest.raises(DeviceError, match="positive limit switch"):
            for _ in range(20):
                with suppress(TransientError):
                    repeat(stage)
        assert (emulator.faults.operations, world.position_mm) == (1, (30, 0))


def test_without_homing_the_motors_are_still_switched_on():
    with esp({"homing": False}) as (stage, world, _):
        stage.open()
        stage.move_to((60, 0))
        assert world.position_mm == (60, 0)


@pytest.mark.parametrize("homing", [False, True], ids=["a move", "homing"])
def test_ctrl_c_and_stop_halt_it_on_the_way(homing):
    with esp({"homing": homing, "speed_mm_s": 0.1}, realtime=True) as (stage, world, emulator):
        stage.open()
        start = world.position_mm

        def interrupt():
            wait_until(lambda: world.position_mm != start)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            stage.home() if homing else stage.move_to((90, 0))
        signal.signal(signal.SIGINT, previous)
        stage.stop()
        assert not emulator.moving
        assert 0 < world.position_mm[0] < 90
        assert emulator.errors == []


def test_each_axis_needs_its_own_number():
    with pytest.raises(InputError, match="axis_numbers"):
        stage_driver(**XY | {"axis_numbers": [1, 1], "address": "ASRL1::INSTR"})


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("socket", [True, False])
def test_pymeasure_drives_the_emulator(socket):
    from pymeasure.instruments.newport import ESP300

    with esp(socket=socket) as (_, world, emulator):
        client = ESP300(emulator.visa_address, write_termination="\r", read_termination="\r\n")
        try:
            client.x.position = 5
            assert [error.message for error in client.errors] == ["MOTOR NOT ENABLED"]
            client.x.enable()
            client.x.home()
            client.x.wait_for_stop()
            client.x.position = 12.5
            assert not client.x.motion_done
            client.x.wait_for_stop()
            assert (client.x.position, client.x.units, client.x.right_limit) == (12.5, "millimeter", 100)
            assert world.position_mm == (12.5, 0)
            assert float(client.ask("01 tp?;")) == 12.5  # as EPICS writes it
            assert client.errors == []
        finally:
            client.adapter.close()


@pytest.mark.parametrize("unit", [2, 4], ids=["millimetres", "inches"])
def test_the_speed_is_left_as_it_was_found(unit):
    with esp({"speed_mm_s": 7}) as (stage, _, emulator):
        emulator.axes[0].unit, emulator.axes[0].speed_mm_s = unit, 2.54
        stage.open()
        stage.home()
        stage.close()
        assert emulator.axes[0].speed_mm_s == pytest.approx(2.54)
