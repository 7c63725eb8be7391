"""The drivers of motorised turntables. Above all, none may wind the cables up."""

import math
import signal
import threading
from contextlib import contextmanager

import pytest

import fahad_hil
from fahad_hil.assembly import assemble
from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices import contract
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.emulate import emulate
from support.benches import make_bench, worst_error_deg
from support.emulated import TRUTH, case, small_bench
from support.instruments import IMPATIENT, wait_until
from support.turntables import emulated_turntable, turntable, turntable_driver

ZABER = case("zaber").marks
DRIVERS = [case(name) for name in ("grbl", "zaber", "newport-esp", "rotctld")]


class TestContract(contract.TurntableContract):
    @pytest.fixture(
        params=[
            pytest.param(("grbl", {}), id="grbl on x"),
            pytest.param(("grbl", {"controller_axis": "A"}), id="grblhal on a"),
            pytest.param(("grbl", {"controller_axis": "z", "range_deg": [-200, 200]}), id="grbl, not homed"),
            pytest.param(("zaber", {}), id="zaber", marks=ZABER),
            pytest.param(("zaber", {"zero_deg": 0}), id="zaber, homed by hand", marks=ZABER),
            pytest.param(("newport-esp", {"axis_number": 3}), id="esp"),
            pytest.param(("rotctld", {"zero_deg": 180}), id="rotctld"),
        ]
    )
    def backend(self, request):
        with emulated_turntable(*request.param) as joined:
            yield joined


@pytest.mark.parametrize("name", DRIVERS)
def test_ctrl_c_and_stop_halt_it_on_the_way(name):
    with emulated_turntable(name, {"homing": False}, realtime=True) as (device, world, _):
        device.open()

        def interrupt():
            wait_until(lambda: world.angle_deg > 0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            device.turn_to(170)
        signal.signal(signal.SIGINT, previous)
        device.stop()
        assert 0.1 < device.angle_deg() == device.angle_deg() < 160


@pytest.mark.parametrize(("letter", "dialect"), [("z", "grbl"), ("a", "grblhal"), ("y", "fluidnc")])
def test_grbl_reports_a_linear_axis_in_inches_but_never_a_rotary_one(letter, dialect):
    options = {"settings": {13: 1}, "dialect": dialect}
    with emulated_turntable("grbl", {"controller_axis": letter}, **options) as (device, world, _):
        assert device.open()["identity"].endswith(f"axis {letter.upper()}")
        device.home()
        device.turn_to(-100)
        assert (device.angle_deg(), world.angle_deg) == pytest.approx((-100, -100), abs=0.003)


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"range_deg": [-90, 90], "zero_deg": -10}, id="beyond the switch"),
        pytest.param({"range_deg": [-90, 90], "zero_deg": -120}, id="short of the switch"),
        pytest.param({"range_deg": [-400, -1], "zero_deg": 0}, id="over a turn"),
    ],
)
def test_grbl_refuses_homing_that_could_leave_the_range(keys):
    with (
        emulated_turntable("grbl", driver=keys, angles_deg=-20) as (device, _, _),
        pytest.raises(DeviceError, match=r"homing could leave turntable\.range_deg"),
    ):
        device.open()


@pytest.mark.parametrize("pull_off", [1, 5])
def test_grbls_search_passes_the_end_of_the_range_by_its_pull_off(pull_off):
    keys = {"range_deg": [-90, 90], "zero_deg": -90 - pull_off}
    with emulated_turntable("grbl", driver=keys, settings={27: pull_off}) as (device, world, _):
        device.open()
        device.home()
        assert (world.extremes_deg[1], device.angle_deg()) == pytest.approx((0, -pull_off))


def test_grbl_refuses_a_switch_that_a_long_pull_off_puts_far_beyond_the_range():
    keys = {"range_deg": [-90, 90], "zero_deg": -110}
    with (
        emulated_turntable("grbl", driver=keys, settings={27: 20}) as (device, _, _),
        pytest.raises(DeviceError, match="end at most 5° before it"),
    ):
        device.open()


def test_grbl_names_an_axis_that_it_lacks_and_one_that_it_cannot_home():
    with (
        emulated_turntable("grbl", driver={"controller_axis": "a"}) as (device, _, _),
        pytest.raises(DeviceError, match="has the axes X, Y, Z, and no A"),
    ):
        device.open()
    with emulated_turntable("grbl", {"controller_axis": "a"}, settings={46: 0}) as (device, _, emulator):
        emulator.firmware.locked = False
        assert device.open()["homing"] == "unavailable"


@pytest.mark.parametrize("name", [case("zaber")])
def test_a_zaber_below_its_sensor_is_never_sent_searching(name):
    with emulated_turntable(name, {"zero_deg": 0}) as (device, world, emulator):
        device.open()
        device.turn_to(-30)
        device.home()
        assert device.angle_deg() == pytest.approx(-30)
        emulator.axes[0].power_up()
        for attempt in (device.home, device.open):
            with pytest.raises(DeviceError, match="could go once round"):
                attempt()
        assert world.extremes_deg == pytest.approx((-30, 0))
        emulator.axes[0].search()  # what the driver has spared it
        emulator.axes[0].advance(math.inf)
        assert emulator.axes[0].carriage * emulator.axes[0].microstep == pytest.approx(-360)


@pytest.mark.parametrize("name", [case("zaber")])
def test_nor_is_one_that_its_knob_has_taken_out_of_the_range(name):
    with emulated_turntable(name) as (device, world, emulator):
        device.open()
        device.home()
        emulator.axes[0].turn_knob(-40_000)
        device.home()
        assert world.angle_deg == pytest.approx(-9.375)


@pytest.mark.parametrize("name", [case("zaber")])
@pytest.mark.parametrize(
    ("setting", "value", "advice"),
    [("limit.cycle.mode", 1, "short cut"), ("limit.cycle.dist", 0, "microstep_deg")],
)
def test_a_zaber_that_wraps_or_is_not_rotary_is_refused(name, setting, value, advice):
    with emulated_turntable(name) as (device, _, emulator), pytest.raises(DeviceError, match=advice):
        emulator.axes[0].settings[setting] = value
        device.open()


@pytest.mark.parametrize("unit", [8, 9], ids=["gradians", "radians"])
def test_an_esps_unit_of_angle_is_converted(unit):
    with emulated_turntable("newport-esp") as (device, world, emulator):
        emulator.axes[0].unit = unit
        device.open()
        device.home()
        device.turn_to(45)
        assert (world.angle_deg, device.angle_deg()) == pytest.approx((45, 45), abs=1e-4)


def test_an_esp_refuses_a_linear_axis_and_a_home_outside_the_range():
    with emulated_turntable("newport-esp") as (device, _, emulator):
        emulator.axes[0].unit = 2
        with pytest.raises(DeviceError, match=r"not in an angle. Check turntable\.axis_number"):
            device.open()
    with pytest.raises(InputError, match="homing ends where the controller reads 0°"):
        turntable_driver(driver="newport-esp", address="ASRL1::INSTR", zero_deg=180)


@contextmanager
def esp_at(angle_deg, range_deg, *, counts_from=0, **keys):
    """The stage stands at this angle from its switch. After power-up it counts from there."""
    driver = {"range_deg": range_deg, **keys}
    with emulated_turntable("newport-esp", driver=driver) as (device, world, emulator):
        (axis,) = emulator.axes
        axis.carriage_mm, axis.origin_mm, axis.limits_mm = angle_deg, counts_from, [-1e4, 1e4]
        emulator.catch_up()
        world.forget_extremes()
        device.open()
        yield device, world, emulator


def test_an_esp_goes_back_the_way_that_it_came_before_it_searches():
    with esp_at(300, [-10, 340]) as (device, world, _):
        device.home()
        assert (world.angle_deg, device.angle_deg(), world.extremes_deg) == (0, 0, (0, 300))


@pytest.mark.parametrize("angle_deg", [-20, 40])
def test_an_esp_finds_home_from_either_end_after_power_up(angle_deg):
    with esp_at(angle_deg, [-20, 40], counts_from=angle_deg) as (device, world, _):
        device.home()
        assert (world.angle_deg, device.angle_deg()) == (0, 0)


@pytest.mark.parametrize(
    ("angle_deg", "range_deg", "far_edge_deg", "farthest_deg"),
    [(340, [-10, 340], 180, 348), (-200, [-200, 100], 180, -208), (-25, [-30, 30], 340, -63)],
    ids=["over half a turn up", "over half a turn down", "a short origin signal"],
)
def test_an_esps_search_that_goes_on_round_is_stopped_and_undone(
    angle_deg, range_deg, far_edge_deg, farthest_deg
):
    with esp_at(angle_deg, range_deg, counts_from=angle_deg) as (device, world, emulator):
        emulator.axes[0].far_edge_deg = far_edge_deg
        with pytest.raises(DeviceError, match=r"home search was stopped.*own keys"):
            device.home()
        assert world.angle_deg == pytest.approx(angle_deg) and not emulator.moving
        assert max(map(abs, world.extremes_deg)) <= abs(farthest_deg)


def test_an_esps_search_is_still_watched_after_a_lost_reply():
    with esp_at(340, [-10, 340], counts_from=340, **IMPATIENT) as (device, world, emulator):
        answer, lost = emulator.answer, []

        def lose_the_first_report(line, connection):
            if "TP" in line and emulator.moving and not lost:
                return lost.append(line)
            return answer(line, connection)

        emulator.answer = lose_the_first_report
        with pytest.raises(TransientError):
            device.home()
        with pytest.raises(DeviceError, match="home search was stopped"):
            device.home()
        assert world.extremes_deg[1] <= 348


def test_an_esp_outside_its_range_or_with_a_home_preset_is_not_moved():
    with esp_at(200, [-60, 60]) as (device, world, emulator):
        with pytest.raises(DeviceError, match=r"reads 200°, outside turntable\.range_deg"):
            device.home()
        emulator.axes[0].preset_mm = 30
        with pytest.raises(DeviceError, match=r"home preset \(SH\)"):
            device.open()
        assert world.extremes_deg == (200, 200)
    with pytest.raises(InputError, match="passes the home switch twice"):
        turntable_driver(driver="newport-esp", address="ASRL1::INSTR", range_deg=[0, 360])


def test_a_plan_beyond_the_controllers_own_limits_is_refused_on_opening():
    with emulated_turntable("rotctld", {"zero_deg": 180}, angles_deg=[0, 170]) as (device, _, emulator):
        emulator.limits_deg = 0, 340
        with pytest.raises(DeviceError, match=r"from 180.0 to 350.0°, but its limits are \[0, 340\]"):
            device.open()


def one_controller(folder, name, stage=None, **keys):
    link = {"driver": name, "address": "socket://192.0.2.1:23"}  # `emulate` replaces it
    sections = {"stage": link | (stage or {}), "turntable": turntable(axis="z", **link | keys)}
    bench = small_bench(folder, measurement={"angles_deg": [-30, 100]}, **sections)
    return bench, folder / "live.toml"


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("grbl", {}),
        ("grbl", {"controller_axis": "a"}),
        ("newport-esp", {}),
        pytest.param("zaber", {}, marks=ZABER),
    ],
)
def test_one_controller_serves_both_roles_over_one_port(tmp_path, name, keys):
    with emulate(*one_controller(tmp_path, name, **keys), receiver="vna") as served:
        controller = served.emulators["stage"]
        assert controller is served.emulators["turntable"]
        controller.faults_of("turntable").inject("limit", after=1)
        with pytest.raises(
            DeviceError, match=r"^turntable .*Check turntable\.range_deg|check turntable\.range_deg"
        ):
            fahad_hil.run(served, tmp_path / "run", report=False)
        assert Recording.open(tmp_path / "run").journal.taken.sum() == 18
        result = fahad_hil.resume(tmp_path / "run", report=False).result
    assert result.trusted and worst_error_deg(result, TRUTH) < 0.1


@pytest.mark.heavy
def test_an_arduino_that_cannot_home_takes_both_back_the_way_they_came(tmp_path):
    stage = {"homing": False, "travel_mm": {"x": [-200, -2]}}
    with emulate(
        *one_controller(tmp_path, "grbl", stage, homing=False), stage="grbl-uno", receiver="vna"
    ) as served:
        for name in ("first", "second"):
            assert worst_error_deg(fahad_hil.run(served, tmp_path / name, report=False).result, TRUTH) < 0.1
            assert (served.world.position_mm, served.world.angle_deg) == ((0, 0), 0)
        assert served.world.extremes_deg == (-30, 100)
        served.emulators["stage"].faults_of("turntable").inject("position", after=1)
        with pytest.raises(DeviceError, match="beyond the tolerance"):
            fahad_hil.run(served, tmp_path / "third")
        left_at = served.world.position_mm, served.world.angle_deg
        assert left_at[0] != (0, 0)  # after a fault in motion, neither moves again
        with pytest.raises(DeviceError, match="--trust-position"):
            fahad_hil.run(served, tmp_path / "fourth")
        assert (served.world.position_mm, served.world.angle_deg) == left_at


@pytest.mark.parametrize(
    ("stage", "keys", "message"),
    [
        ({"driver": "grbl"}, {"controller_axis": "X"}, "the stage has the x axis"),
        ({"driver": "grbl"}, {"homing": False}, "one homing cycle"),
        ({"driver": "newport-esp"}, {"axis_number": 1}, "the stage has axis 1"),
        ({"driver": "zaber", "microstep_um": 1}, {"device_axis": [1, 1]}, "the stage has that axis"),
        ({"driver": "marlin"}, {"driver": "grbl"}, "One controller has one driver"),
    ],
)
def test_roles_that_cannot_share_their_controller_are_refused_also_in_a_dry_run(stage, keys, message):
    link = {"driver": stage["driver"], "address": "COM9"}
    with pytest.raises(InputError, match=message):
        assemble(make_bench(stage=link | stage, turntable=turntable(**link | keys)), mock=True)
