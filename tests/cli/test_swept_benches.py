"""`plan`, `emulate` and the refusals, for a bench that sweeps."""

import numpy as np
import pytest

import fahad_hil
from fahad_hil import InputError
from fahad_hil.bench import load_bench
from fahad_hil.workflows.emulate import emulate
from support.benches import write_bench
from support.cli import in_process, json_of
from support.libiio import needs_libiio
from support.swept_benches import FREQUENCIES_HZ, SWEEP, C, write_swept_bench


def warnings_of(bench):
    return " ".join(json_of("plan", bench)["warnings"])


def test_plan_gives_the_resolution_the_wrap_and_the_time(tmp_path):
    bench = write_swept_bench(tmp_path)
    planned, printed = json_of("plan", bench), in_process("plan", bench).stdout
    assert (planned["delay_resolution_s"], planned["delay_wrap_s"]) == pytest.approx(
        (0.5e-9, 100e-9), abs=1e-15
    )
    assert "0.5 ns (0.15 m); they wrap at 100 ns (30 m)" in printed
    slower = json_of("plan", write_swept_bench(tmp_path, receiver={"sample_rate_hz": 100}))
    assert slower["duration_s"] - planned["duration_s"] == pytest.approx(72 * 201 * (1e-2 - 1e-4), rel=0.1)
    single = json_of("plan", write_bench(tmp_path))
    assert (single["delay_resolution_s"], single["delay_wrap_s"]) == (None, None)


def test_the_accuracy_is_that_of_the_bound_worked_by_hand(tmp_path):
    side = 4  # a square of antennas, each alone, so that u and v have the same bound
    square_mm = [[20 * x, 20 * y] for x in range(side) for y in range(side)]
    array = {"elements": None, "spacing_mm": None, "positions_mm": square_mm}
    bench = write_swept_bench(
        tmp_path, array=array, stage=None, measurement={"protocol": "switched", "stops": 1}
    )
    information = (
        2 * 10 * np.sum((2 * np.pi * FREQUENCIES_HZ / C) ** 2) * side**2 * np.var(0.02 * np.arange(side))
    )
    at_60_deg = np.degrees(np.sqrt((1 + 1 / np.cos(np.radians(60)) ** 2) / information))
    assert json_of("plan", bench)["worst_std_deg"] == pytest.approx(at_60_deg, rel=0.01)


def test_grating_lobes_are_judged_at_the_top_frequency(tmp_path):
    assert warnings_of(write_swept_bench(tmp_path, array={"spacing_mm": 22})) == ""
    wide = {"start_hz": 2.8e9, "stop_hz": 8.8e9, "points": 601}
    found = warnings_of(write_swept_bench(tmp_path, array={"spacing_mm": 22}, measurement={"sweep": wide}))
    assert "Grating lobes" in found
    assert "8.8 GHz" in found


def test_plan_warns_of_a_span_that_separates_no_echoes(tmp_path):
    narrow = {"start_hz": 5.79e9, "stop_hz": 5.81e9, "points": 101}
    bench = write_swept_bench(tmp_path, measurement={"sweep": narrow})
    assert "differ by 15 m" in warnings_of(bench)
    assert "they wrap at 5,000 ns (1,500 m)" in str(fahad_hil.plan(bench))


def test_plan_warns_of_wrapping_and_its_advice_works(tmp_path):
    assert "135 points or more" in warnings_of(
        write_swept_bench(tmp_path, measurement={"sweep": {**SWEEP, "points": 134}})
    )
    assert "wrap" not in warnings_of(
        write_swept_bench(tmp_path, measurement={"sweep": {**SWEEP, "points": 135}})
    )


def test_a_sweep_may_hold_more_paths_than_antennas(tmp_path):
    assert (
        json_of("plan", write_swept_bench(tmp_path, measurement={"stops": 2, "sources": 20}))["captures"] == 6
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measurement": {"sources": 64}}, "can hold at most"),
        ({"receiver": {"driver": "ad936x"}}, "the ad936x receiver cannot sweep"),
        ({"measurement": {"sweep": {**SWEEP, "points": 20_001}, "combiners": 50}}, "The sweep is too large"),
    ],
)
def test_what_cannot_be_swept_is_refused_before_anything_is_written(tmp_path, changes, message):
    bench, out = write_swept_bench(tmp_path, **changes), tmp_path / "run"
    for command in (["plan"], ["check", "--mock"], ["run", "--mock", "--out", out], ["run", "--out", out]):
        outcome = in_process(command[0], bench, *command[1:])
        assert outcome.exit_code == 2
        assert message in " ".join(outcome.stderr.split())
    assert not out.exists()


def test_emulate_serves_an_analyser_and_refuses_a_radio(tmp_path):
    bench = write_swept_bench(tmp_path)
    with emulate(bench, tmp_path / "live.toml", stage="newport-esp") as served:
        assert (load_bench(served).receiver.driver, served.notes) == ("vna", [])
        assert load_bench(served).measurement.sweep == load_bench(bench).measurement.sweep
    with (
        pytest.raises(InputError, match="cannot sweep"),
        emulate(bench, tmp_path / "live.toml", receiver="ad936x"),
    ):
        pass


@needs_libiio
def test_a_sweep_moves_into_the_band_of_an_emulated_beamformer(tmp_path):
    with emulate(write_swept_bench(tmp_path), tmp_path / "live.toml", network="adar1000") as served:
        sweep, (path,) = served.world.bench.measurement.sweep, served.world.scene.sources
    assert sweep.start_hz > 8e9
    assert sweep.stop_hz / sweep.start_hz == pytest.approx(6.8 / 4.8)
    assert path.delay_s * C == pytest.approx(path.range_m)


def test_emulate_leaves_a_swept_bench_file_alone(tmp_path):
    own = write_swept_bench(tmp_path, "own.toml", frequency_hz=None)
    with pytest.raises(InputError, match="bench file of your own"), emulate(write_swept_bench(tmp_path), own):
        pass
