"""Runs with a turntable: turning as aperture, what is recorded, and how they stop and go on."""

import json
import signal
import tomllib

import numpy as np
import pytest
import tomli_w
from matplotlib.figure import Figure

import fahad_hil
from fahad_hil.bench.file import bench_from_tables
from fahad_hil.errors import DeviceError, InputError
from fahad_hil.mock_devices.world import World
from fahad_hil.recording.reader import Recording
from fahad_hil.report import plot_virtual_array
from support.benches import DIRECTIONS, make_bench, separation_deg, tables, worst_error_deg
from support.rigs import raising, record_watched
from support.turntables import ARM_MM, CIRCLE_DEG, arm, turntable

C = 299_792_458
SWEEP = {"sweep": {"start_hz": 5.3e9, "stop_hz": 6.3e9, "points": 41}}


def result_of(described, folder):
    return fahad_hil.run(described, folder, report=False).result


def small(angles_deg=(-40, 10, 50), **keys):
    measurement = {"stops": None, "positions_mm": [100, 115, 140], "angles_deg": list(angles_deg)}
    return make_bench(
        turntable=turntable(axis="z", **keys), measurement=measurement, source={"driver": "mock"}
    )


def turns(calls):
    return [call[1] for call in calls if call[0] == "turntable.turn_to"]


@pytest.mark.parametrize(
    ("axis", "source", "lead"),
    [
        ("z", (60, 40), lambda turn: np.sin(np.radians(60)) * np.cos(turn - np.radians(40))),
        ("y", (130, 0), lambda turn: np.sin(np.radians(130) - turn)),
        ("x", (130, 90), lambda turn: np.sin(np.radians(130) + turn)),
    ],
)
def test_the_simulated_antenna_leads_as_on_paper(axis, source, lead):
    world, heard = World(bench_from_tables(arm(axis, [source], scene={"noise": "after"}))), []
    for angle_deg in CIRCLE_DEG:
        world.turn_to(angle_deg)
        heard.append(world.capture(0)[0])
    on_paper = np.exp(2j * np.pi * 5.8e9 / C * ARM_MM / 1e3 * lead(np.radians(CIRCLE_DEG)))
    against_the_first = np.array(heard) @ heard[0].conj()
    assert abs(np.angle(against_the_first * on_paper[0] / on_paper)).max() < 0.02


@pytest.mark.parametrize(
    "scene", [{"room": {"reflection": 0, "diffuse_db": -200}}, {"antennas": "dipoles-y"}]
)
def test_patterns_and_coupling_ride_on_the_array(scene):
    """Turning the array by 35° is the same as moving its source by 35° the other way."""

    def elements_hear(theta_deg, angle_deg):
        source = {"theta_deg": theta_deg, "phi_deg": 90, "range_m": 1.0, "snr_db": 80, "phase_deg": 0}
        keys = {"stage": None, "measurement": {"stops": None}, "scene": {"sources": [source], **scene}}
        world, heard = World(make_bench(turntable=turntable(axis="x"), **keys)), []
        world.turn_to(angle_deg)
        for element in range(8):
            world.set_state(tuple(0 if each == element else -1 for each in range(8)))
            heard.append(world.capture(0)[0, 0])
        return np.array(heard)

    turned, moved = elements_hear(10, 35), elements_hear(45, 0)
    assert turned / turned[0] == pytest.approx(moved / moved[0], abs=2e-3)
    assert abs(elements_hear(10, 170)).max() < 0.01 * abs(turned).max()  # it has its back to the source


@pytest.mark.parametrize("measurement", [{}, SWEEP], ids=["one frequency", "sweep"])
@pytest.mark.parametrize(
    ("axis", "source"), [("z", (70, -150)), ("z", (35, 100)), ("y", (155, 180)), ("x", (100, -90))]
)
def test_one_antenna_on_an_arm_finds_sources_all_round(tmp_path, axis, source, measurement):
    result = result_of(arm(axis, [source], measurement=measurement), tmp_path)
    assert result.trusted, result.warnings
    assert worst_error_deg(result, [source]) < max(0.1, 3 * result.sources[0].std_deg) < 6


def test_an_upright_circle_does_not_guess_which_side_of_it_a_source_is(tmp_path):
    below = (120, -40)
    result = result_of(arm("y", [below]), tmp_path / "anywhere")
    assert not result.trusted and "ambiguous" in [finding.code for finding in result.findings]
    view = {"field_of_view": {"phi_deg": [-180, 0]}}
    result = result_of(arm("y", [below], measurement=view), tmp_path / "below")
    assert result.trusted and worst_error_deg(result, [below]) < 0.1


def test_the_report_shows_an_upright_circle_as_a_circle(tmp_path):
    fahad_hil.run(arm("y", [(40, 0)]), tmp_path, estimate=False)
    ax = Figure().add_subplot()
    plot_virtual_array(ax, fahad_hil.load(tmp_path))
    z_mm, x_mm = ax.collections[0].get_offsets().T
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("z (mm)", "x (mm)")
    assert abs(np.hypot(z_mm, x_mm + ARM_MM) - ARM_MM).max() < 1e-6


@pytest.mark.parametrize("offset_mm", [[5, 0, 0], [0, -5, 0]])
def test_an_axis_that_is_5_mm_off_is_covered_by_the_bars_of_a_real_bench(tmp_path, offset_mm):
    described = arm("z", [(50, 40)], keys={"driver": "rotctld"}, scene={"axis_offset_mm": offset_mm})
    result = fahad_hil.run(described, tmp_path, mock=True, report=False).result
    assert 1 < worst_error_deg(result, [(50, 40)]) < 3 * result.sources[0].std_deg


@pytest.mark.parametrize("angle_deg", [0, 30])
@pytest.mark.parametrize("coherence", ["locked", "power"])
def test_a_scale_that_is_read_by_eye_widens_the_bars_also_at_angle_0(tmp_path, angle_deg, coherence):
    """A source at right angles to the axis is turned by the whole of both errors, each of 0.3°."""
    changes = {
        "stage": None,
        "receiver": {"coherence": coherence},
        "turntable": turntable(driver="manual", axis="x"),
    }
    measurement = {
        "stops": None,
        "protocol": "pairwise",
        "angles_deg": angle_deg,
        "sources": 1,
        "tones_hz": [120e3],
    }
    scene = {"sources": [{"theta_deg": 10, "phi_deg": 90, "snr_db": 30}]}
    described = tables(measurement=measurement, scene=scene, **changes)
    (source,) = fahad_hil.run(described, tmp_path, mock=True, report=False).result.sources
    assert source.error_budget_deg["reports"] == pytest.approx(0.3 * np.sqrt(2), rel=0.05)


def test_an_array_with_its_back_to_a_source_is_not_trusted(tmp_path):
    described = tables(turntable=turntable(axis="x"), measurement={"stops": 8, "angles_deg": 175})
    assert not result_of(described, tmp_path).trusted


@pytest.mark.heavy
def test_an_arm_in_a_room_hears_a_source_behind_it(tmp_path):
    view = {"field_of_view": {"phi_deg": [0, 180]}}
    result = result_of(arm("y", [(140, 30)], scene={"room": {}}, measurement=SWEEP | view), tmp_path)
    assert separation_deg((result.sources[0].theta_deg, result.sources[0].phi_deg), (140, 30)) < 2


@pytest.mark.parametrize("axis", "xyz")
@pytest.mark.parametrize("angles_deg", [12, [-25, 0, 30]], ids=["one angle", "three"])
def test_a_source_keeps_its_direction_as_the_array_turns(tmp_path, axis, angles_deg):
    keys = turntable(axis=axis, centre_mm=[15, -20, -40], zero_deg=77, reversed=axis == "y")
    result = result_of(tables(turntable=keys, measurement={"stops": 12, "angles_deg": angles_deg}), tmp_path)
    assert result.trusted, result.warnings
    assert worst_error_deg(result, DIRECTIONS) < 0.1


def test_the_observations_say_how_the_array_was_turned_and_how_well_its_axis_is_known(tmp_path):
    keys = {"driver": "rotctld", "reversed": True}
    for name, angles_deg in (("turned", [10, -20]), ("level", 0)):
        described = tables(turntable=turntable(**keys), measurement={"stops": 3, "angles_deg": angles_deg})
        fahad_hil.run(described, tmp_path / name, mock=True, estimate=False)
    turned, level = fahad_hil.load(tmp_path / "turned"), fahad_hil.load(tmp_path / "level")
    assert turned.attitudes_deg.tolist() == [[0, -10, 0]] * 24 + [[0, 20, 0]] * 24
    assert (turned.centre_error_m, level.centre_error_m, level.attitudes_deg) == (0.003, 0, None)


def test_every_file_has_the_angle_that_was_read_back(tmp_path):
    record_watched(small(zero_deg=100), tmp_path, {"turntable.angle_deg": lambda _, call: call() + 0.125})
    recording, read_back = Recording.open(tmp_path), np.repeat([-39.875, 10.125, 50.125], 9).tolist()
    assert recording.journal.angle_deg.tolist() == read_back
    assert recording.plan().angles_deg.tolist() == np.repeat([-40, 10, 50], 3).tolist()
    metadata = json.loads((tmp_path / "recording.sigmf-meta").read_bytes())
    assert [capture["fahad_hil:angle_deg"] for capture in metadata["captures"]] == read_back
    journal = tmp_path / "journal.jsonl"
    entries = [json.loads(line) for line in journal.read_bytes().splitlines()]
    journal.write_text(json.dumps(entries, indent=1, sort_keys=True), encoding="utf-8")
    reformatted = Recording.open(tmp_path).journal
    assert reformatted.angle_deg.tolist() == read_back
    assert reformatted.last_moves == recording.journal.last_moves
    assert len(reformatted.named("witness")) == 1


def test_a_run_whose_bench_file_has_lost_its_turntable_is_refused(tmp_path):
    record_watched(small([30]), tmp_path)
    edited = tomllib.loads((tmp_path / "bench.toml").read_text(encoding="utf-8"))
    del edited["turntable"], edited["measurement"]["angles_deg"]
    (tmp_path / "bench.toml").write_text(tomli_w.dumps(edited), encoding="utf-8")
    with pytest.raises(InputError, match="which has a turntable"):
        fahad_hil.load(tmp_path)


def test_it_turns_only_when_the_angle_changes_and_always_arrives_going_up(tmp_path):
    calls = []
    record_watched(small([10, 50, -40], approach_deg=2), tmp_path, calls=calls)
    assert turns(calls)[:5] == [8, 10, 50, -42, -40]
    assert turns(calls)[-1] == 10  # the repeat check


def test_backlash_shows_in_the_repeat_check_unless_there_is_a_run_up(tmp_path):
    def run(approach_deg):
        described = arm("z", [(80, 60)], keys={"approach_deg": approach_deg}, scene={"backlash_deg": 2})
        return result_of(described, tmp_path / str(approach_deg))

    assert not run(0).trusted
    assert run(3).trusted


def test_a_turntable_that_is_found_outside_its_range_is_not_moved(tmp_path):
    calls = []
    with pytest.raises(DeviceError, match=r"stands at 200.000°, outside turntable\.range_deg"):
        record_watched(small(), tmp_path, {"turntable.angle_deg": lambda *_: 200}, calls)
    assert not {"turntable.turn_to", "stage.move_to", "source.rf_on"} & {call[0] for call in calls}


def test_a_turntable_that_is_pushed_while_only_the_stage_should_move_ends_the_run(tmp_path):
    with pytest.raises(DeviceError, match=r"turntable \(mock\): moved from -40.000° to -37.000°"):
        record_watched(
            small(), tmp_path, {"turntable.angle_deg": lambda count, call: call() + 3 * (count > 3)}
        )
    assert "stage-disturbed" in [caveat.code for caveat in fahad_hil.load(tmp_path).caveats]


@pytest.mark.parametrize(
    ("moving", "other"), [("turntable.turn_to", "stage"), ("stage.move_to", "turntable")]
)
def test_ctrl_c_first_stops_the_one_that_moves(tmp_path, moving, other):
    calls = []
    with pytest.raises(KeyboardInterrupt):
        record_watched(small(), tmp_path, {moving: lambda *_: signal.raise_signal(signal.SIGINT)}, calls)
    stops = [call[0] for call in calls if call[0].endswith(".stop")]
    assert stops == [f"{moving.partition('.')[0]}.stop", f"{other}.stop"]
    assert ("source.rf_off",) in calls


@pytest.mark.parametrize("homing", [True, False])
def test_it_resumes_unless_its_origin_may_be_lost(tmp_path, homing):
    """A new mock turntable wakes up at zero, as a controller does after a reset."""
    with pytest.raises(DeviceError, match="Unplugged"):
        record_watched(
            small(homing=homing), tmp_path, {"receiver.capture": raising(DeviceError("Unplugged."), {22})}
        )
    if not homing:
        with pytest.raises(DeviceError, match=r"^turntable .* --trust-position"):
            fahad_hil.resume(tmp_path)
    result = fahad_hil.resume(tmp_path, trust_position=not homing, report=False).result
    assert result.trusted and worst_error_deg(result) < 0.1


def test_a_calibration_is_taken_at_angle_0_and_serves_a_turned_array(tmp_path):
    keys = turntable(axis="x", zero_deg=-30)
    described = tables(turntable=keys, measurement={"angles_deg": [-15, 20]}, scene={"realism": "typical"})
    table = fahad_hil.calibrate(described, tmp_path / "table.json", quick=True, report=False)
    assert not Recording.open(table.run_dir).journal.angle_deg.any()
    run = fahad_hil.run(described, tmp_path / "run", calibration=table.path, report=False)
    assert worst_error_deg(run.result) < 0.5
