"""A stage that cannot home goes back to its start, because an Arduino counts from wherever it is left."""

import signal
from contextlib import contextmanager

import pytest

import fahad_hil
from fahad_hil import DeviceError
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.emulate import emulate
from support.benches import make_bench, worst_error_deg
from support.cli import in_process
from support.emulated import TRUTH, small_bench
from support.rigs import raising, record_watched

LEFT_OUT = "did not go back to its start"
CANNOT_HOME = {"stage.open": lambda _, call: call() | {"homing": "unavailable"}}
RETURN = 5  # the move after three stops and the repeat check


@contextmanager
def uno(folder):
    """A board with factory settings. Its start, 0, lies outside the travel."""
    stage = {"homing": False, "travel_mm": {"x": [-200, -2]}, "approach_mm": 1}
    bench = small_bench(folder, stage=stage, measurement={"retries": 0})
    with emulate(bench, folder / "live.toml", stage="grbl-uno", receiver="vna") as served:
        yield served


def record(folder, hooks, calls=None):
    measurement = {"stops": None, "positions_mm": [10, 30, 50], "combiners": 2}
    bench = make_bench(source={"driver": "mock"}, measurement=measurement)
    return record_watched(bench, folder, CANNOT_HOME | hooks, calls)


def targets(calls):
    return [call[1][0] for call in calls if call[0] == "stage.move_to"]


def interrupting(on):
    def hook(count, call):
        if count == on:
            signal.raise_signal(signal.SIGINT)
        return call()

    return hook


@pytest.mark.heavy
def test_the_origin_stays_put_from_command_to_command(tmp_path, caplog):
    with uno(tmp_path) as served:
        assert in_process("check", served.bench_file, "--move").exit_code == 0
        assert served.world.position_mm == (0, 0)
        for name in ("first", "second"):
            run = fahad_hil.run(served, tmp_path / name, report=False)
            assert worst_error_deg(run.result, TRUTH) < 0.1
            assert served.world.position_mm == (0, 0)
    assert LEFT_OUT not in caplog.text


def test_after_another_devices_fault_it_returns_and_resumes_without_being_vouched_for(tmp_path):
    with uno(tmp_path) as served:
        served.emulators["network"].faults.inject("garbled", after=7)
        with pytest.raises(DeviceError, match=r"^network"):
            fahad_hil.run(served, tmp_path / "run", report=False)
        assert served.world.position_mm == (0, 0)
        result = fahad_hil.resume(tmp_path / "run", report=False).result
        assert result.trusted and worst_error_deg(result, TRUTH) < 0.1
        assert served.world.position_mm == (0, 0)


@pytest.mark.parametrize("fault", ["limit", "reset", "position", "garbled"])
def test_after_a_stage_fault_it_stays_and_is_not_resumed_from_there(tmp_path, caplog, fault):
    with uno(tmp_path) as served:
        faults = served.emulators["stage"].faults
        faults.inject(fault, after=3)
        with pytest.raises(DeviceError, match=r"^stage"):
            fahad_hil.run(served, tmp_path / "run", report=False)
        assert LEFT_OUT in caplog.text
        with pytest.raises(DeviceError, match="--trust-position"):
            fahad_hil.resume(tmp_path / "run")
        assert faults.operations == 4


def test_the_rf_is_off_before_the_return(tmp_path):
    calls = []
    assert record(tmp_path, {}, calls).finished
    assert targets(calls) == [10, 30, 50, 10, 0]
    returning = calls.index(("stage.move_to", (0, 0)))
    assert {("source.rf_off",), ("receiver.close",)} <= set(calls[:returning])


def test_a_stage_that_can_home_stays(tmp_path):
    calls = []
    record(tmp_path, {"stage.open": lambda _, call: call()}, calls)
    assert targets(calls) == [10, 30, 50, 10]


def test_rf_that_may_still_be_on_is_reported_without_waiting_for_a_return(tmp_path):
    calls = []
    with pytest.raises(DeviceError, match="RF may still be on"):
        record(tmp_path, {"source.rf_off": raising(DeviceError("Refused."), on={1})}, calls)
    assert 0 not in targets(calls)


@pytest.mark.parametrize(
    ("name", "on"), [("receiver.capture", 3), ("stage.move_to", 2), ("source.rf_off", 1)]
)
def test_nothing_moves_after_ctrl_c(tmp_path, caplog, name, on):
    calls = []
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path, {name: interrupting(on)}, calls)
    assert 0 not in targets(calls)
    assert LEFT_OUT in caplog.text


def test_ctrl_c_halts_the_return_and_the_run_is_complete(tmp_path, caplog):
    calls = []
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path, {"stage.move_to": interrupting(RETURN)}, calls)
    assert calls[-3:] == [("stage.move_to", (0, 0)), ("stage.stop",), ("stage.close",)]
    assert Recording.open(tmp_path).finished
    assert LEFT_OUT in caplog.text


def test_a_return_that_fails_is_a_fault(tmp_path):
    with pytest.raises(DeviceError, match=r"Limit switch.*Every capture is recorded"):
        record(tmp_path, {"stage.move_to": raising(DeviceError("Limit switch."), on={RETURN})})


@pytest.mark.parametrize("arrived", [True, False])
def test_resume_believes_zero_only_if_the_stage_arrived_there(tmp_path, arrived):
    """A new mock stage wakes up at zero, as a controller does after a reset."""
    bench = make_bench(stage={"homing": False}, measurement={"stops": None, "positions_mm": [10, 0, 30]})
    name, on = ("receiver.capture", 4) if arrived else ("stage.move_to", 2)
    with pytest.raises(DeviceError, match="Unplugged"):
        record_watched(bench, tmp_path, {name: raising(DeviceError("Unplugged."), on={on})})
    if arrived:
        assert fahad_hil.resume(tmp_path, estimate=False).captures == 9
    else:
        with pytest.raises(DeviceError, match="--trust-position"):
            fahad_hil.resume(tmp_path, estimate=False)
