"""The cost of sequencing and recording, as ratios in one run: python benchmarks/acquisition.py

The comparison with QCoDeS needs the `benchmarks` extra.
"""

import contextlib
import io
import tempfile
import time
import tracemalloc
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from fahad_hil.assembly import assemble
from fahad_hil.bench.file import bench_from_tables
from fahad_hil.plans import measurement_plan
from fahad_hil.workflows.record import record

SAMPLES = 256
CAPTURES = 9600
_names = count()


class Idle:
    """Any device, doing as little as it can."""

    def __init__(self):
        self._buffers = (
            np.random.default_rng(0).normal(0.1, 0.01, (16, 1, 2 * SAMPLES)).astype("f4").view("c8")
        )
        self._buffers *= np.exp(2j * np.pi * np.arange(SAMPLES) / 8).astype("c8")
        self._position, self._calls = (0.0, 0.0), count()

    def open(self):
        return {"identity": "idle"}

    def move_to(self, position_mm):
        self._position = position_mm

    def position_mm(self):
        return self._position

    def capture(self, step):
        return self._buffers[next(self._calls) % 16]

    def set_state(self, state=None):
        pass

    close = home = stop = set_state


def ours(folder, captures, idle):
    bench = bench_from_tables(
        {
            "frequency_hz": 5.8e9,
            "array": {"elements": 8, "spacing_mm": 25.844},
            "stage": {"driver": "mock", "travel_mm": {"x": [0, 1e5]}},
            "network": {"driver": "mock", "phase_bits": 6},
            "receiver": {"driver": "mock", "sample_rate_hz": 1e6, "samples": SAMPLES, "coherence": "locked"},
            "measurement": {"protocol": "pairwise", "stops": captures // 64},
        }
    )
    plan, rig = measurement_plan(bench), assemble(bench)
    if idle:
        rig = replace(rig, stage=Idle(), network=Idle(), receiver=Idle())
    started = time.perf_counter()
    record(bench, plan, rig, folder / f"run-{next(_names)}")
    return (time.perf_counter() - started) / captures


def draw_and_append(folder, captures):
    rng = np.random.default_rng(0)
    started = time.perf_counter()
    with (folder / f"plain-{next(_names)}").open("wb", buffering=0) as file:
        for _ in range(captures):
            file.write(
                (rng.standard_normal(SAMPLES) + 1j * rng.standard_normal(SAMPLES)).astype("c8").tobytes()
            )
    return (time.perf_counter() - started) / captures


def qcodes_dond(folder, captures):
    from qcodes.dataset import LinSweep, dond, initialise_or_create_database_at, load_or_create_experiment  # pyright: ignore[reportMissingImports]
    from qcodes.parameters import Parameter  # pyright: ignore[reportMissingImports]
    from qcodes.validators import Arrays  # pyright: ignore[reportMissingImports]

    initialise_or_create_database_at(folder / f"qcodes-{next(_names)}.db")
    experiment = load_or_create_experiment("benchmark", "idle")
    buffer = Idle().capture(0)[0]
    stop, state = (Parameter(name, set_cmd=None) for name in ("stop", "state"))
    iq = Parameter(
        "iq", get_cmd=lambda: buffer, vals=Arrays(shape=(SAMPLES,), valid_types=(np.complexfloating,))
    )
    started = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        dond(
            LinSweep(stop, 0, 1, captures // 64),
            LinSweep(state, 0, 63, 64),
            iq,
            exp=experiment,
            do_plot=False,
        )
    return (time.perf_counter() - started) / captures


def peak_megabytes(folder, captures):
    tracemalloc.start()
    ours(folder, captures, idle=False)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


def main():
    contenders = {
        "sequencer and recording, idle devices": lambda folder: ours(folder, CAPTURES, idle=True),
        "QCoDeS dond, idle parameters": lambda folder: qcodes_dond(folder, CAPTURES),
        "with the mock world": lambda folder: ours(folder, CAPTURES, idle=False),
        "drawing and appending random samples": lambda folder: draw_and_append(folder, CAPTURES),
        "with the mock world, ten times the captures": lambda folder: ours(folder, 10 * CAPTURES, idle=False),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rounds = [[contender(folder) for contender in contenders.values()] for _ in range(3)]
        memory = [peak_megabytes(folder, captures) for captures in (CAPTURES, 10 * CAPTURES)]
    idle, qcodes, mock, plain, longer = seconds = np.median(rounds, axis=0)
    for title, each in zip(contenders, seconds, strict=True):
        print(f"{title:<46} {each * 1e3:.4f} ms a capture")
    print(f"QCoDeS over ours: {qcodes / idle:.1f}; mock world over plain drawing: {mock / plain:.1f}")
    print(f"Ten times the captures: {10 * longer / mock:.1f} times the time")
    recorded = [captures * SAMPLES * 8 / 1e6 for captures in (CAPTURES, 10 * CAPTURES)]
    print("Peak memory: {:.1f} and {:.1f} MB, for {:.0f} and {:.0f} MB of samples".format(*memory, *recorded))


if __name__ == "__main__":
    main()
