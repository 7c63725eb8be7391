"""Modulated and bursty senders, from the simulated bench to the result, with the count not given.

    python benchmarks/transmitters.py [--seeds N] [--first S] [--lab] [--only TEXT]

With --lab, each bench stands in a room, has typical parts, and is calibrated first. A sender is found if a source
lies within 3° or three error bars. A result is wrong if it lacks a sender, or, outside a room, has a source
that is none. tests/support/transmitters.py has the scenes.
"""

import argparse
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import fahad_hil
from support import transmitters

FOUND_DEG = 3.0
IN_A_LAB = {"scene": {"realism": "lab"}, "calibration": {"theta_deg": 30, "range_m": 2.0}}


def lab_table(folder, seed):
    """The parts and the room follow from the seed, so one table, taken on a tone, serves every scene."""
    table = folder / f"table-{seed}.json"
    if not table.exists():
        tone = [{"tone_hz": 1e6}]
        bench, _ = transmitters.sender_bench(folder, seed, tone, receiver={"samples": 1024}, **IN_A_LAB)
        fahad_hil.calibrate(bench, table, report=False)
    return table


def one_run(folder, seed, scene, table):
    bench, truth = transmitters.sender_bench(folder, seed, *scene, **(IN_A_LAB if table else {}))
    with tempfile.TemporaryDirectory() as scratch:
        run = fahad_hil.run(bench, Path(scratch, "run"), calibration=table, estimate=False)
        start = time.process_time()
        result = fahad_hil.estimate(fahad_hil.load(run))
    return result, truth, time.process_time() - start


def report(name, outcomes, in_lab):
    errors, covered, powers, right, trusted = [], [], [], [], []
    for result, truth, _ in outcomes:
        pairs = [(transmitters.nearest(result, each), each) for each in truth if result.sources]
        found = [
            (source, error, each)
            for (source, error), each in pairs
            if error < max(FOUND_DEG, 3 * source.std_deg)
        ]
        errors += [error for _, error, _ in found]
        covered += [transmitters.in_ellipse(source, each) for source, _, each in found]
        powers += [source.power_db for source, _, _ in found]
        right.append(len(found) == len(truth) and (in_lab or len(result.sources) == len(truth)))
        trusted.append(result.trusted)
    right, trusted = np.array(right), np.array(trusted)
    known_db = [power for power in powers if power is not None]
    print(
        f"{name:28} {np.sqrt(np.mean(np.square(errors))):6.3f}° {np.median(errors):6.3f}° {right.mean():6.0%} "
        f"{np.mean(covered):8.0%} {trusted.mean():8.0%} {np.sum(trusted & ~right):6} "
        f"{len(known_db) / len(powers):5.0%}, {min(known_db, default=0):4.1f} dB "
        f"{max(seconds for *_, seconds in outcomes):5.1f} s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--lab", action="store_true")
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"{'':28}     rms  median  right ellipses  trusted  wrong  power: given, worst; longest estimate")
    with tempfile.TemporaryDirectory() as scratch:
        folder, seeds = Path(scratch), range(arguments.first, arguments.first + arguments.seeds)
        for name, scene in transmitters.SCENES.items():
            if arguments.only in name:
                tables = [lab_table(folder, seed) if arguments.lab else None for seed in seeds]
                outcomes = [
                    one_run(folder, seed, scene, table) for seed, table in zip(seeds, tables, strict=True)
                ]
                report(name, outcomes, arguments.lab)
