"""The default scan of an array on two axes, and what is said of calibration."""

import numpy as np
import pytest

import fahad_hil
from fahad_hil.plans.plan import within_travel
from fahad_hil.plans.trajectories import origin_mm, stops_mm
from fahad_hil.recording.origin import with_recorded_scan
from support.benches import make_bench, tables, write_bench

TWO_AXES = {"travel_mm": {"x": [0, 600], "y": [-500, 0]}}
WAVELENGTH_MM = 51.688


def bench_with(stage=None, seed=0, **measurement):
    return make_bench(
        seed=seed, stage={**TWO_AXES, **(stage or {})}, measurement={"stops": None, **measurement}
    )


@pytest.mark.parametrize(("stops", "width", "lobe_db"), [(None, 7, -8), (12, 2.4, -3.5), (200, 7, -11)])
def test_the_stops_alone_have_low_side_lobes_and_a_short_path(stops, width, lobe_db):
    cosines = np.linspace(-2, 2, 281)
    for seed in range(4):
        places = stops_mm(bench_with(stops=stops, seed=seed)) / WAVELENGTH_MM
        assert len(places) == (stops or 50) and np.ptp(places, axis=0) == pytest.approx([width] * 2, rel=1e-3)
        along_x, along_y = np.exp(2j * np.pi * places.T[:, :, None] * cosines)
        apart = np.hypot(*np.meshgrid(cosines, cosines))
        highest = abs(along_x.T @ along_y)[(apart > 1 / width) & (apart <= 2)].max()
        assert 20 * np.log10(highest / len(places)) < lobe_db
        assert np.linalg.norm(np.diff(places, axis=0), axis=1).sum() < 1.15 * width * len(places) ** 0.5


@pytest.mark.parametrize(
    "stage",
    [{}, {"travel_mm": {"x": [10, 200], "y": [0, 60]}, "approach_mm": 3}, {"origin_mm": [50, -30]}],
)
@pytest.mark.parametrize("stops", [1, 2, 3, 50])
def test_the_scan_fits_and_is_centred_on_the_origin(stage, stops):
    bench = bench_with(stage, stops=stops)
    assert within_travel(bench, stops_mm(bench)).all()
    assert stops_mm(bench).mean(axis=0) == pytest.approx(origin_mm(bench))


def test_the_seed_decides_the_stops():
    first, again, other = (stops_mm(bench_with(seed=seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)


@pytest.mark.parametrize(
    "keys",
    [
        {"trajectory": "random"},
        {"step_mm": 10},
        {"step_wavelengths": [0.15, 0.45]},
        {"start_mm": [5, -5]},
        {"protocol": "adaptive"},
    ],
)
def test_a_scan_that_is_described_stays_a_line(keys):
    stops = stops_mm(bench_with(**keys))
    assert len(stops) == 24 and not np.ptp(stops[:, 1])


def test_a_run_of_an_earlier_format_keeps_its_line():
    stops = stops_mm(with_recorded_scan(bench_with(), 2))
    assert len(stops) == 24 and stops[0].tolist() == [0, -500] and not np.ptp(stops[:, 1])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stage": TWO_AXES}, "No calibration is needed"),
        ({"stage": TWO_AXES, "measurement": {"stops": 12}}, "No calibration is needed"),
        ({"stage": TWO_AXES, "measurement": {"stops": 11}}, "only the angle along the stage"),
        ({"stage": {"travel_mm": {"x": [0, 600], "y": [0, 90]}}}, "only the angle along the stage"),
        (
            {"stage": TWO_AXES, "measurement": {"positions_mm": [[11 * n, -11 * n] for n in range(24)]}},
            "only the angle along the stage",
        ),
        ({}, "only the angle along the stage"),
        (
            {"stage": TWO_AXES, "receiver": {"coherence": "power"}, "measurement": {"protocol": "pairwise"}},
            "turn every direction",
        ),
    ],
)
def test_plan_says_whether_a_calibration_is_needed(tmp_path, changes, words):
    expected = fahad_hil.plan(write_bench(tmp_path, **changes))
    assert words in expected.calibration_note and expected.needs_calibration == ("No" not in words)
    assert "Calibration" in str(expected)


@pytest.mark.parametrize(("stage", "is_urged"), [({}, True), (TWO_AXES, False)])
def test_run_and_check_urge_a_calibration_only_where_it_is_needed(tmp_path, caplog, stage, is_urged):
    bench = write_bench(tmp_path, stage=stage, scene={"realism": "lab"})
    fahad_hil.run(bench, tmp_path / "run", estimate=False)
    assert ("fahad-hil calibrate" in caplog.text) == is_urged
    bench = write_bench(tmp_path, stage=stage, scene={"realism": "typical"})
    rows = fahad_hil.check(bench, theta_deg=24, phi_deg=65, tone_hz=120e3).as_json()
    assert ("fahad-hil calibrate" in str(rows)) == is_urged


@pytest.mark.parametrize("protocol", ["t-combiner", "adaptive"])
@pytest.mark.heavy
def test_the_keys_for_a_target_give_the_plan_that_was_forecast(tmp_path, protocol):
    best = fahad_hil.plan(write_bench(tmp_path, stage=TWO_AXES), protocol=protocol, target_deg=0.1)
    again = fahad_hil.plan(write_bench(tmp_path, stage=TWO_AXES, measurement=best.measurement))
    assert best.reached and again.extent_mm == best.extent_mm
    assert best.needs_calibration == (protocol == "adaptive")


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"measurement": {"step_wavelengths": [0.15, 0.45]}}, "step_wavelengths"),
        ({"measurement": {"step_mm": 12, "start_mm": [0, -9]}}, "step_mm and start_mm"),
        ({"measurement": {"protocol": "k-move"}, "array": None, "network": None}, "stops"),
        ({"measurement": {"step_mm": 12, "trajectory": "random"}}, None),
        ({"measurement": {"step_mm": 12, "stops": None, "raster": [4, 4]}}, None),
        ({"measurement": {"step_mm": 12}, "stage": {}}, None),
        ({"measurement": {"step_mm": 12, "protocol": "pairwise"}, "receiver": {"coherence": "power"}}, None),
    ],
)
def test_plan_names_the_keys_that_keep_two_axes_on_a_line(changes, key):
    warnings = fahad_hil.plan(tables(**{"stage": TWO_AXES, **changes})).warnings
    named = [text for text in warnings if "the scan is a line" in text]
    assert [f"remove {key} from" in text for text in named] == [True] * bool(key)
