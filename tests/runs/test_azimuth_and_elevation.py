"""Azimuth and elevation from end to end. Every expected angle is worked from places in metres."""

import math

import matplotlib.figure
import numpy as np
import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError, report
from fahad_hil.assembly import assemble
from fahad_hil.bench import load_bench
from fahad_hil.cli.terminal.tables import number_table
from fahad_hil.comparisons.score import score
from fahad_hil.mock_devices.devices import MockReceiver
from fahad_hil.report.summary import direction_table
from support.benches import make_bench, write_bench
from support.cli import in_process, json_of
from support.rigs import record_watched

WAVELENGTH_M = 299_792_458 / 5.8e9
EAST, NORTH, UP = np.eye(3)

# The mount, and where the frame's x and y then point. Someone behind the array has +x on their left.
MOUNTS = {
    "level, facing north": ({}, -EAST, UP),
    "level, facing east": ({"azimuth_deg": 90}, NORTH, UP),
    "tipped back onto a table": ({"elevation_deg": 90}, -EAST, -NORTH),
    "rolled clockwise": ({"roll_deg": 90}, UP, EAST),
}
# 30 m east and 40 m north is 36.870° clockwise from north, and 50 m away. 20 m above that is 21.801° up.
SOURCE_M, AZIMUTH_DEG, ELEVATION_DEG = 30 * EAST + 40 * NORTH + 20 * UP, 36.870, 21.801

ONE_TONE = {"protocol": None, "stops": None, "sources": 1, "tones_hz": [1e5]}
ONE_ANTENNA = {
    "array": None,
    "network": None,
    "stage": {"travel_mm": {"x": [0, 100], "y": [0, 100]}},
    "measurement": ONE_TONE,
}
STATED = {"azimuth_deg": AZIMUTH_DEG, "elevation_deg": ELEVATION_DEG}
ALL_ROUND = {
    "array": {
        "elements": None,
        "spacing_mm": None,
        "positions_mm": [[x, y, z] for x in (0, 20) for y in (0, 20) for z in (0, 20)],
    },
    "stage": None,
    "measurement": {**ONE_TONE, "protocol": "orthogonal", "field_of_view": {"theta_deg": [20, 180]}},
    "scene": {"sources": [{"azimuth_deg": 150, "elevation_deg": -20, "snr_db": 25}]},
}


@pytest.mark.parametrize(("mount", "x", "y"), MOUNTS.values(), ids=MOUNTS)
def test_the_signs_follow_from_places_in_metres(tmp_path, monkeypatch, mount, x, y):
    def capture(receiver, step):
        x_mm, y_mm = receiver._world.position_mm
        path_m = np.linalg.norm(SOURCE_M - ((x_mm - 50) * x + (y_mm - 50) * y) / 1e3)
        noise = np.random.default_rng(step).normal(0, 0.01, (1, 2048)).view(complex)
        return 0.1 * np.exp(2j * np.pi * (0.1 * np.arange(1024) - path_m / WAVELENGTH_M)) + noise

    monkeypatch.setattr(MockReceiver, "capture", capture)
    bench = write_bench(tmp_path, mount=mount, **ONE_ANTENNA)
    (source,) = fahad_hil.run(bench, tmp_path / "run", report=False).result.sources
    assert (source.azimuth_deg, source.elevation_deg) == pytest.approx((AZIMUTH_DEG, ELEVATION_DEG), abs=0.1)


@pytest.mark.parametrize(("mount", "x", "y"), MOUNTS.values(), ids=MOUNTS)
def test_a_typed_azimuth_and_elevation_give_the_same_place(mount, x, y):
    bench = make_bench(mount=mount, scene={"sources": [STATED]}, calibration=STATED)
    theta_deg = math.degrees(math.acos(SOURCE_M @ np.cross(x, y) / np.linalg.norm(SOURCE_M)))
    phi_deg = math.degrees(math.atan2(SOURCE_M @ y, SOURCE_M @ x))
    for section in (bench.scene.sources[0], bench.calibration):
        assert (section.theta_deg, section.phi_deg) == pytest.approx((theta_deg, phi_deg), abs=0.01)


def test_check_takes_azimuth_and_elevation(tmp_path):
    bench = write_bench(tmp_path, mount={"elevation_deg": 90}, scene={"sources": [STATED]}, **ONE_ANTENNA)
    for azimuth_deg, x_axis in ((AZIMUTH_DEG, "pass"), (-AZIMUTH_DEG, "fail")):
        flags = ("--azimuth-deg", azimuth_deg, "--elevation-deg", ELEVATION_DEG)
        lines = in_process("check", bench, "--move", *flags).stdout.splitlines()
        assert [line.split()[2] for line in lines if line[1:6] == " axis"] == [x_axis, "pass"]
    for flags in (("--azimuth-deg", 10), ("--azimuth-deg", 10, "--elevation-deg", 5, "--phi-deg", 0)):
        assert in_process("check", bench, *flags).exit_code == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scene": {"sources": [{"azimuth_deg": 10, "phi_deg": 5}]}}, "never a mixture"),
        ({"scene": {"sources": [{"elevation_deg": 10}]}}, "go together"),
        ({"scene": {"sources": [{"theta_deg": 10}]}}, "needs theta_deg and phi_deg"),
        ({"calibration": {**STATED, "splitter": True}}, "not both"),
        ({"calibration": {"azimuth_deg": 180, "elevation_deg": 0}}, "behind the array"),
        ({"measurement": {"field_of_view": {"theta_deg": [60, 20]}}}, "field_of_view: The θ range"),
        (
            {"scene": {"room": {}, "sources": [{"theta_deg": 120, "phi_deg": 0}]}},
            "In a room the antennas hear only",
        ),
    ],
)
def test_a_direction_that_cannot_be_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        assemble(make_bench(**changes))


def test_a_tilted_array_can_be_rehearsed_in_a_room(tmp_path):
    scene = {"room": {}, "sources": [{"azimuth_deg": 250, "elevation_deg": 60, "snr_db": 20}]}
    bench = write_bench(tmp_path, mount={"elevation_deg": 90}, scene=scene, measurement={"sources": 1})
    (source,) = fahad_hil.run(bench, tmp_path / "run", report=False).result.sources
    assert (source.azimuth_deg, source.elevation_deg) == pytest.approx((250, 60), abs=1.5)


def test_resume_takes_a_corrected_mount_and_field_of_view(tmp_path):
    def capture(count, take):
        if count > 20:
            raise DeviceError("Unplugged.")
        return take()

    changes = {**ONE_ANTENNA, "scene": {"sources": [STATED]}, "calibration": STATED}
    with pytest.raises(DeviceError):
        record_watched(make_bench(**changes), tmp_path / "run", {"receiver.capture": capture})
    changes["measurement"] = {**ONE_TONE, "field_of_view": {"theta_deg": [0, 60]}}
    corrected = write_bench(tmp_path, mount={"azimuth_deg": 100}, **changes)
    (source,) = fahad_hil.resume(tmp_path / "run", bench=corrected, report=False).result.sources
    assert source.azimuth_deg == pytest.approx(AZIMUTH_DEG + 100, abs=0.1)
    assert fahad_hil.load(tmp_path / "run").field_of_view_deg.tolist() == [[0, 60], [-180, 180]]


def test_plan_warns_of_grating_lobes_only_inside_the_field_of_view(tmp_path):
    def warnings(**keys):
        changes = {**ONE_ANTENNA, "measurement": {**ONE_TONE, "step_wavelengths": 0.9, **keys}}
        return " ".join(json_of("plan", write_bench(tmp_path, **changes))["warnings"])

    assert "Grating lobes" in warnings()
    assert "Grating lobes" not in warnings(field_of_view={"theta_deg": [0, 20]})


@pytest.fixture(scope="module")
def behind(tmp_path_factory):
    folder = tmp_path_factory.mktemp("behind")
    return fahad_hil.run(write_bench(folder, **ALL_ROUND), folder / "run", report=False)


def test_a_source_behind_is_found_and_keeps_its_place_in_the_saved_bench(behind):
    (source,) = behind.result.sources
    assert behind.result.trusted
    assert (source.azimuth_deg, source.elevation_deg) == pytest.approx((150, -20), abs=0.1)
    assert load_bench(behind.run_dir / "bench.toml") == make_bench(**ALL_ROUND)


def test_at_80_columns_azimuth_and_elevation_stay_together_with_their_bars(behind):
    header, rows = direction_table(behind.result, score(behind.result, [(144.5, -144)]))
    lines = number_table([header, *rows], 80)
    assert max(map(len, lines)) <= 80
    _, azimuth, azimuth_bar, elevation, elevation_bar = map(float, lines[-1].split())
    (source,) = behind.result.sources
    assert (azimuth, elevation) == pytest.approx((150, -20), abs=0.1)
    assert (azimuth_bar, elevation_bar) == pytest.approx(
        (source.azimuth_std_deg, source.elevation_std_deg), rel=0.06
    )


def test_the_spectrum_marks_a_source_behind_and_the_field_of_view(behind):
    ax = matplotlib.figure.Figure().subplots()
    report.plot_spectrum(ax, fahad_hil.load(behind), behind.result)
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    u, v = -0.5 * math.cos(math.radians(20)), -math.sin(math.radians(20))
    assert drawn["behind"][0] == pytest.approx((u, v), abs=0.002)
    assert np.hypot(*drawn["field of view"][:-1].T) == pytest.approx(math.sin(math.radians(20)))


@pytest.mark.heavy
def test_report_takes_another_field_of_view(behind, tmp_path):
    out = tmp_path / "page.html"
    answer = json_of(
        "report", behind.run_dir, "--out", out, "--theta-range", 100, 170, "--phi-range", 180, 270
    )
    assert answer["sources"][0]["azimuth_deg"] == pytest.approx(150, abs=0.1)
    for words in ("θ from 100° to 170°, φ from 180° to 270°", "azimuth (°)", "± el (°)"):
        assert words in out.read_text(encoding="utf-8")
