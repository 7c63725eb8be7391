"""Each hardware template in its own lab, with a new room for each seed: python benchmarks/templates.py [SEEDS]

Each trial calibrates an array, then runs. "Emulated" also checks, all through the real drivers.
The error is that of the first source listed. That of a line of antennas is along the line.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

import fahad_hil
from fahad_hil import templates
from fahad_hil.bench import load_bench
from fahad_hil.workflows.calibrate import calibrate
from fahad_hil.workflows.emulate import emulate

NAMES = ["pluto", "vna", "sweep", "turntable", "soapy", "adar1000", "phaser", "single-antenna", "printer"]


def towards(theta_deg, phi_deg):
    theta, phi = np.radians([theta_deg, phi_deg])
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def error_deg(result, truth_deg):
    found, true = result.sources[0], towards(*truth_deg)
    if found.theta_deg is None:
        along = true[0] if found.v is None else true[1]
        return abs(found.angle_deg - np.degrees(np.arcsin(along)))
    return np.degrees(np.linalg.norm(towards(found.theta_deg, found.phi_deg) - true))


def calibrated_run(bench, folder, **options):
    table = None
    if load_bench(bench).has_network:
        table = calibrate(bench, folder / "table.json", report=False, **options).path
    return fahad_hil.run(bench, folder / "run", calibration=table, report=False, **options).result


def trial(name, seed):
    """The dry run's error, the emulated run's, and whether both are covered, both trusted, and all checks pass."""
    bench = templates.path_of(name)
    with (
        tempfile.TemporaryDirectory() as folder,
        emulate(bench, Path(folder, "live.toml"), seed=seed) as live,
    ):
        dry = calibrated_run(bench, Path(folder, "dry"), mock=True, seed=seed)
        passed = all(row.verdict == "pass" for row in fahad_hil.check(live).rows)
        wired = calibrated_run(live.bench_file, Path(folder, "wired"))
    (truth_deg,) = live.truth_deg
    dry_deg, wired_deg = error_deg(dry, truth_deg), error_deg(wired, truth_deg)
    covered = dry_deg < 3 * dry.sources[0].std_deg and wired_deg < 3 * wired.sources[0].std_deg
    return dry_deg, wired_deg, covered, dry.trusted and wired.trusted, passed


def main(seeds):
    logging.getLogger("fahad_hil").setLevel(logging.ERROR)  # every emulated run warns that it is one
    errors = "Dry run: median, largest error | Emulated: median, largest error"
    print(f"| Template | {errors} | Within three bars | Trusted | Every check passed |")
    print("|---|---|---|---|---|---|")
    for name in NAMES:
        dry, wired, *flags = np.transpose([trial(name, seed) for seed in range(seeds)])
        cells = [f"{np.median(values):.2f}°, {values.max():.2f}°" for values in (dry, wired)]
        cells += [f"{values.sum():.0f} of {seeds}" for values in flags]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
