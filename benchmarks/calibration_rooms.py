"""Calibration in simulated rooms, along the scan and standing still, and the runs that use its table.

    python benchmarks/calibration_rooms.py [--rooms N] [--first S] [--only CASE] [--walls R] [--no-runs]

Each seed draws a room and a set of typical parts. The calibration source is 2 m away at θ = 30°, φ = 0, unless the
case moves it. "Offsets" is the rms error over the elements, less their common phase. "Stated" is the table's own
uncertainty over that error. Each run has one source in the same room, 1.5 to 3 m away and within 45° of the normal.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import fahad_hil
from fahad_hil.bench import load_bench
from fahad_hil.calibration.on_bench import gains_for

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import calibrations as typical
from support.benches import separation_deg

# For each case: changes to the bench, and whether it is --quick.
CASES = {
    "full": ({}, False),
    "lab": ({"scene": {"realism": "lab"}}, False),
    "full-still": ({"calibration": {"stops": 1}}, False),
    "full-normal": ({"calibration": {"theta_deg": 0}}, False),
    "full-two-axes": (typical.TWO_AXES, False),
    "quick": ({}, True),
    "quick-still": ({"calibration": {"stops": 1}}, True),
    "switched": (typical.SWITCHES, False),
}


def trial(case, reflection, seed, with_run):
    """The table, its offsets' stated and true error, and the run's error, error bar and verdict."""
    changes, quick = CASES[case]
    rng = np.random.default_rng(seed)
    theta_deg, phi_deg, range_m = rng.uniform([0, -180, 1.5], [45, 180, 3]).tolist()
    source = {"theta_deg": theta_deg, "phi_deg": phi_deg, "range_m": range_m, "snr_db": 10, "tone_hz": 100e3}
    with tempfile.TemporaryDirectory() as folder:
        bench = typical.bench_in_room(folder, reflection, source, seed=seed, **changes)
        done = fahad_hil.calibrate(bench, Path(folder, "table.json"), quick=quick, report=False)
        error_deg = bar_deg = trusted = np.nan
        if with_run:
            result = typical.measure(bench, done)
            first, trusted = result.sources[0], result.trusted
            error_deg = separation_deg((first.theta_deg, first.phi_deg), (theta_deg, phi_deg))
            bar_deg = first.std_deg
        stated_deg = gains_for(done.table, load_bench(bench)).offset_std_deg
        return done.table, stated_deg, typical.table_errors(bench, done)[2], error_deg, bar_deg, trusted


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=30)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--walls", type=float, action="append")
    parser.add_argument("--no-runs", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.rooms)
    for case in arguments.only or CASES:
        for reflection in arguments.walls or (0.25, 0.5):
            trials = [trial(case, reflection, seed, not arguments.no_runs) for seed in seeds]
            tables, stated_deg, offsets, errors, bars, trusted = zip(*trials, strict=True)
            stated = np.divide(stated_deg, offsets)
            print(
                f"{case}, walls {reflection}: {tables[0].captures} captures, "
                f"{np.mean([table.verdict == 'pass' for table in tables]):.0%} pass; "
                f"offsets {np.median(offsets):.2f}° (95%: {np.quantile(offsets, 0.95):.2f}°); "
                f"stated / true {np.median(stated):.2f} (least {stated.min():.2f})"
            )
            if not arguments.no_runs:
                print(
                    f"    run: error {np.median(errors):.3f}° (95%: {np.quantile(errors, 0.95):.3f}°), "
                    f"bar {np.median(bars):.3f}°, {np.mean(np.divide(errors, bars) <= 3):.0%} within three bars, "
                    f"{np.mean(trusted):.0%} trusted"
                )


if __name__ == "__main__":
    main()
