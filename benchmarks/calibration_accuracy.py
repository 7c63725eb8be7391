"""Calibration of the typical simulated bench against its true gains, over many seeds.

    python benchmarks/calibration_accuracy.py [--seeds N] [--first S] [--only CASE]

Each error is the one that 95% of the seeds stay within. "Stated" is the table's own uncertainty over its true
rms error: of single states where it measured them, else of offsets.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import fahad_hil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import calibrations as typical
from support.benches import worst_error_deg

# For each case: changes to the bench, whether it is --quick, and the protocols that its table is tried with.
CASES = {
    "full": ({}, False, ["t-combiner"]),
    "quick": ({}, True, ["t-combiner"]),
    "power": (typical.POWERS, False, ["pairwise"]),
    "switched": (typical.SWITCHES, False, ["switched"]),
    "protocols": ({}, False, ["k-move", "orthogonal", "switched", "pairwise"]),
    "locked": ({"receiver": {"coherence": "locked"}}, False, ["t-combiner"]),
    "noise-after": ({"scene": {"noise": "after"}}, False, ["t-combiner"]),
}


def worst_along_line_deg(result):
    """Powers give only the angle from the line of antennas' broadside."""
    theta, phi = np.radians(typical.DIRECTIONS).T
    truth = np.sort(np.degrees(np.arcsin(np.sin(theta) * np.sin(phi))))
    found = np.sort([source.angle_deg for source in result.sources])
    return abs(found - truth).max() if len(found) == len(truth) else np.inf


def trial(case, seed):
    changes, quick, protocols = CASES[case]
    with tempfile.TemporaryDirectory() as folder:
        bench = typical.typical_bench(folder, seed=seed, **changes)
        done = fahad_hil.calibrate(bench, Path(folder, "table.json"), quick=quick, report=False)
        results = [typical.measure(bench, done, protocol, protocol=protocol) for protocol in protocols]
        return done.table, typical.table_errors(bench, done), results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--only", choices=CASES, action="append")
    arguments = parser.parse_args()
    for case in arguments.only or CASES:
        seeds = range(arguments.first, arguments.first + arguments.seeds)
        tables, errors, results = zip(*(trial(case, seed) for seed in seeds), strict=True)
        state_deg, state_db, offset_deg = np.quantile(errors, 0.95, axis=0)
        key, column = ("state_deg", 0) if tables[0].states_measured else ("offset_deg", 2)
        stated = [getattr(table.uncertainty, key) for table in tables]
        print(
            f"{case}: {tables[0].captures} captures, {np.mean([t.verdict == 'pass' for t in tables]):.0%} pass; "
            f"states {state_deg:.2f}°, {state_db:.3f} dB; offsets {offset_deg:.2f}°; "
            f"stated / true {np.linalg.norm(stated) / np.linalg.norm(np.array(errors)[:, column]):.2f}"
        )
        for protocol, runs in zip(CASES[case][2], zip(*results, strict=True), strict=True):
            if case == "power":
                worst, held = [worst_along_line_deg(run) for run in runs], ""
            else:
                worst = [worst_error_deg(run, typical.DIRECTIONS) for run in runs]
                held = f", {np.mean([typical.inside_ellipses(run) for run in runs]):.0%} in the 95% ellipse"
            print(
                f"    {protocol:<11} worst direction {np.quantile(worst, 0.95):.3f}°, "
                f"{np.mean([run.trusted for run in runs]):.0%} trusted{held}"
            )


if __name__ == "__main__":
    main()
