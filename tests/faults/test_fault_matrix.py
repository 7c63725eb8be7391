"""Every fault on every emulated driver ends in the right answer, at once or after a safe stop and a resume."""

from contextlib import contextmanager

import pytest

import fahad_hil
from fahad_hil.mock_devices.emulators.catalogue import EMULATORS
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.emulate import emulate
from support.benches import worst_error_deg
from support.emulated import TRUTH, case, small_bench

MATRIX = [
    (role, driver, kind)
    for role in ("stage", "turntable", "network", "receiver", "source")
    for driver, emulator in EMULATORS[role].items()
    for kind in emulator.fault_kinds
]
FATAL = {
    ("stage", "limit"),
    ("stage", "stall"),
    ("stage", "reset"),
    ("stage", "position"),
    ("stage", "halt"),
    *(("turntable", kind) for kind in ("limit", "stall", "reset", "position")),
    ("receiver", "reset"),
}
PASSING = [(role, driver, kind) for role, driver, kind in MATRIX if (role, kind) not in FATAL]
# Faults that last are tried where they differ for the driver: no reply at all, and a wrong one.
LASTING = [(role, driver, kind) for role, driver, kind in PASSING if kind not in ("late", "dropped")]
#: Operations that pass first. A source is switched only at the ends: off on opening, on, and off.
MID_RUN = {"stage": 3, "turntable": 1, "network": 7, "receiver": 7, "source": 1}
#: Captures before that. An ADAR1000 is latched once on opening.
KEPT = {"stage": [9], "turntable": [18], "network": [6, 7], "receiver": [7], "source": [0]}

IS_MOVING = {
    "grbl": lambda emulator: emulator.firmware.motors.busy,
    "marlin": lambda emulator: emulator.firmware.motors.busy,
    "zaber": lambda emulator: any(axis.target is not None for axis in emulator.axes),
    "newport-esp": lambda emulator: emulator.moving,
    "rotctld": lambda emulator: emulator.moving,
}


@contextmanager
def faulty_bench(folder, role, driver, retries, timeout_s=0.2):
    flags = {"stage": "newport-esp", "network": "scpi", "receiver": "vna"}
    sections = {"source": {"driver": "scpi"}, "measurement": {"retries": retries}}
    if role == "source":
        sections["source"]["driver"] = driver
        flags["receiver"] = "ad936x" if driver == "ad936x" else "vna"
    else:
        flags[role] = driver
    if role == "turntable":
        sections["turntable"] = {"driver": "mock", "axis": "z", "range_deg": [-100, 100]}
        sections["measurement"]["angles_deg"] = [-30, 40]
    sections.setdefault(role, {})["timeout_s"] = timeout_s
    with emulate(small_bench(folder, **sections), folder / "live.toml", **flags) as served:
        yield served, served.emulators[role].faults_of(role)


def assert_safe(served):
    stage, receiver = served.emulators["stage"], served.emulators["receiver"]
    with stage.lock:
        assert not IS_MOVING[served.world.bench.stage.driver](stage)
        if turntable := served.world.bench.turntable:
            assert not IS_MOVING[turntable.driver](served.emulators["turntable"])
            low, high = turntable.readings_deg
            if turntable.driver == "grbl":
                high = 0  # its home switch, which is one pull-off beyond the range
            assert low <= served.world.extremes_deg[0] and served.world.extremes_deg[1] <= high
        assert not served.world.transmitting
        assert not getattr(receiver, "output", False)


def assert_right(run):
    assert run.result.trusted, run.result.warnings
    assert run.result.fit > 0.9999  # one capture of a wrong state or place would spoil it
    assert worst_error_deg(run.result, TRUTH) < 0.1


def assert_stops_safely_and_resumes(served, faults, role, folder):
    with pytest.raises(fahad_hil.DeviceError, match=f"^{role} ") as caught:
        fahad_hil.run(served, folder, report=False)
    assert caught.value.exit_status == 3
    assert "fahad-hil resume" in caught.value.__notes__[0]
    assert_safe(served)
    assert Recording.open(folder).journal.taken.sum() in KEPT[role]
    faults.clear()
    assert_right(fahad_hil.resume(folder, report=False))
    assert_safe(served)


@pytest.mark.parametrize(("role", "driver", "kind"), [case(*cell) for cell in PASSING])
def test_a_passing_fault_is_retried_and_journalled(tmp_path, role, driver, kind):
    with faulty_bench(tmp_path, role, driver, retries=3) as (served, faults):
        faults.inject(kind, after=MID_RUN[role])
        if role == "source":  # and again when it is switched off
            faults.inject(kind, after=3)
        assert_right(fahad_hil.run(served, tmp_path / "run", report=False))
        assert faults.struck == [kind] * (1 + (role == "source"))
        assert role in [event["role"] for event in Recording.open(tmp_path / "run").journal.named("fault")]
        assert_safe(served)


@pytest.mark.heavy
@pytest.mark.parametrize(("role", "driver", "kind"), [case(*cell) for cell in LASTING])
def test_a_fault_that_lasts_stops_the_run(tmp_path, role, driver, kind):
    with faulty_bench(tmp_path, role, driver, retries=1) as (served, faults):
        faults.inject(kind, after=MID_RUN[role], times=1000)
        assert_stops_safely_and_resumes(served, faults, role, tmp_path / "run")


@pytest.mark.parametrize(("role", "driver", "kind"), [case(*cell) for cell in MATRIX if cell not in PASSING])
@pytest.mark.heavy
def test_a_fatal_fault_stops_the_run_at_once(tmp_path, role, driver, kind):
    with faulty_bench(tmp_path, role, driver, retries=3, timeout_s=0.3 if driver == "rotctld" else 2) as (
        served,
        faults,
    ):
        faults.inject(kind, after=MID_RUN[role])
        assert_stops_safely_and_resumes(served, faults, role, tmp_path / "run")
