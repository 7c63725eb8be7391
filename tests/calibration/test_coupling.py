"""`array.s_parameters`, against simulated dipoles whose coupling follows from their impedances."""

import shutil

import numpy as np
import pytest

import fahad_hil
from fahad_hil.errors import InputError
from fahad_hil.mock_devices import parts
from fahad_hil.mock_devices.antennas.interface import Antennas
from support.benches import make_bench, separation_deg, write_bench
from support.calibrations import POWERS, calibrated
from support.swept_benches import swept

SOURCE = {"theta_deg": 40, "phi_deg": 100, "snr_db": 40, "range_m": 30}
DIPOLES = {"antennas": "dipoles-y", "sources": [SOURCE]}
BAND_HZ = np.linspace(5.4e9, 6.2e9, 17)
SWEEP = {"start_hz": 5.5e9, "stop_hz": 6.1e9, "points": 31}
ONE_TONE = {"tones_hz": None, "sources": 1}
KINDS = {
    "tones": {"measurement": ONE_TONE, "scene": DIPOLES},
    "powers": {**POWERS, "measurement": {**ONE_TONE, "protocol": "pairwise", "stops": 1}, "scene": DIPOLES},
    "sweep": swept(measurement={"sweep": SWEEP, "stops": 8}, scene=DIPOLES),
}


def save_matrix(folder, change=lambda matrices: matrices, frequencies_hz=BAND_HZ, **array):
    bench = make_bench(scene=DIPOLES, array=array)
    layout_mm = bench.array.layout_mm
    antennas = parts.antennas(bench, bench.scene, (layout_mm - layout_mm.mean(axis=0)) / 1e3)

    class Measured:
        def s_matrix(self, frequencies_hz):
            return change(antennas.s_matrix(frequencies_hz))

    return Antennas.save_touchstone(Measured(), folder / "ports", frequencies_hz).name


def unexplained(observations):
    """The share of the data's amplitude that a plane wave from the true direction leaves, frequency by frequency."""
    theta, phi = np.radians([SOURCE["theta_deg"], SOURCE["phi_deg"]])
    lead_m = observations.positions_m[:, :2] @ [np.cos(phi), np.sin(phi)] * np.sin(theta)
    frequencies_hz = observations.frequencies_hz if observations.is_sweep else [observations.frequency_hz]
    combiner = np.eye(len(lead_m)) if observations.combiner is None else observations.combiner
    left = []
    for point, (hertz, heard) in enumerate(zip(frequencies_hz, observations.snapshots.T, strict=False)):
        gains = combiner
        if observations.element_response is not None:
            gains = combiner * observations.element_response[:, observations.element_index, point]
        model = gains @ np.exp(2j * np.pi * hertz / 299_792_458 * lead_m)
        left.append(
            1 - abs(np.vdot(model, heard)) ** 2 / (np.vdot(model, model) * np.vdot(heard, heard)).real
        )
    return np.sqrt(np.mean(left))


@pytest.mark.parametrize("source", [{"theta_deg": 30, "phi_deg": -70, "range_m": 1.0}, {"splitter": True}])
@pytest.mark.parametrize("kind", KINDS)
def test_the_matrix_explains_what_a_table_leaves(tmp_path, kind, source):
    changes = {**KINDS[kind], "calibration": {**source, "stops": 1}}
    table = calibrated(write_bench(tmp_path, **changes), quick=True)
    left = []
    for name, array in (("plain", {}), ("run", {"s_parameters": save_matrix(tmp_path)})):
        bench = write_bench(tmp_path, array=array, **changes)
        run = fahad_hil.run(bench, tmp_path / name, calibration=table, estimate=False)
        left.append(unexplained(fahad_hil.load(run)))
    assert left[1] < left[0] / 2


def test_a_run_keeps_its_matrix_wherever_it_goes(tmp_path):
    (folder := tmp_path / "bench").mkdir()
    bench = write_bench(folder, array={"s_parameters": save_matrix(folder)}, **KINDS["tones"])
    fahad_hil.run(bench, folder / "run", calibration=calibrated(bench, quick=True), estimate=False)
    moved = (folder / "run").rename(tmp_path / "moved")
    shutil.rmtree(folder)
    observations = fahad_hil.load(moved)
    (found,) = fahad_hil.estimate(observations).sources
    assert separation_deg((found.theta_deg, found.phi_deg), (40, 100)) < 0.5
    assert -14 < observations.coupling_db < -9
    with pytest.raises(InputError):
        fahad_hil.export(moved, moved / "array.s8p")


def reordered(order):
    return lambda matrices: matrices[:, order][:, :, order]


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ({"elements": 4}, "4-port file, but the array has 8"),
        ({"frequencies_hz": BAND_HZ[:5]}, "covers 5.4 to 5.6 GHz, and the bench needs 5.8"),
        ({"change": lambda matrices: matrices * np.nan}, "NaN"),
        ({"change": lambda matrices: matrices * 5}, "more power"),
        ({"change": lambda s: s * [[[1]], [[-1]]], "frequencies_hz": BAND_HZ[[7, 9]]}, "more points"),
        ({"change": reordered([0, 1, 3, 2, 4, 5, 6, 7])}, "not in the order"),
        ({"change": reordered([0, 2, 4, 6, 1, 3, 5, 7])}, "not in the order"),
        ({"change": reordered([1, 2, 3, 4, 5, 6, 7, 0])}, "not in the order"),
        (None, "no such file"),
    ],
)
def test_a_wrong_file_is_refused_before_anything_moves(tmp_path, saved, message):
    bench = write_bench(
        tmp_path, array={"s_parameters": save_matrix(tmp_path, **saved) if saved else "x.s8p"}
    )
    for command in (fahad_hil.plan, fahad_hil.check, calibrated):
        with pytest.raises(InputError, match=f"array.s_parameters: .*{message}"):
            command(bench)


@pytest.mark.parametrize(
    "layout",
    [{"radius_mm": 40}, {"positions_mm": [[x, y] for x in (0, 26) for y in (0, 36, 72, 108)]}],
)
def test_circles_and_grids_in_the_right_order_pass(tmp_path, layout):
    array = {"spacing_mm": None, **layout}
    bench = write_bench(tmp_path, array={**array, "s_parameters": save_matrix(tmp_path, **array)})
    assert fahad_hil.plan(bench).floor_deg > 0


@pytest.mark.heavy
def test_the_closed_loop_works_with_a_matrix(tmp_path):
    changes = {"measurement": {**ONE_TONE, "protocol": "adaptive", "max_captures": 24}, "scene": DIPOLES}
    bench = write_bench(tmp_path, array={"s_parameters": save_matrix(tmp_path)}, **changes)
    run = fahad_hil.run(bench, tmp_path / "run", calibration=calibrated(bench, quick=True), report=False)
    assert run.result.trusted and run.score.matches[0].error_deg < 0.5
