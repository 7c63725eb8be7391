"""Calibration over a frequency sweep in simulated rooms, and the runs that use its table.

    python benchmarks/calibration_sweeps.py [--rooms N] [--first S] [--only CASE] [--walls R] [--tables]

Each seed draws a `lab` bench: a room, typical parts, and cables of 2 m that differ by 2 cm. A sweep has 201 points
at 10 dB each, over 2 GHz unless the case says otherwise. The calibration source is 2 m away at θ = 30°, φ = 0.
Errors are rms over the rooms, with the table's own uncertainty in brackets. The common delay's has the tape measure
in it, which the simulation has not. "Rest" is the error of a gain that remains without offsets and delays.
Each run has one source in the same room, 1.5 to 3 m away and within 45° of the normal.
--tables takes no runs, and leaves out the coupling between antennas, which the true network does not include.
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
from support.benches import separation_deg
from support.calibrations import SWITCHES, measure
from support.swept_calibrations import LIGHT_M_S, band_errors, swept_bench

MM_PER_S = 1e3 * LIGHT_M_S
STILL = {"calibration": {"stops": 1}}
CASES = {
    "full": {},
    "true-delay": {"scene": {"shifters": "delay"}},
    "500MHz": {"span_hz": 500e6},
    "20MHz": {"span_hz": 20e6},
    "cables-20cm": {"scene": {"cable_spread_mm": 200, "cable_length_m": 27}},
    "cable-echo": {"scene": {"cable_echo_db": -20}},
    "on-normal": {"calibration": {"theta_deg": 0}},
    "still": STILL,
    "still-500MHz": {"span_hz": 500e6, **STILL},
    "still-20MHz": {"span_hz": 20e6, **STILL},
    "quick": {},
    "quick-still": STILL,
    "switched": SWITCHES,
}


def trial(case, reflection, seed, with_run):
    theta_deg, phi_deg, range_m = np.random.default_rng(seed).uniform([0, -180, 1.5], [45, 180, 3]).tolist()
    source = {"theta_deg": theta_deg, "phi_deg": phi_deg, "range_m": range_m, "snr_db": 10}
    scene = {**CASES[case].get("scene", {}), "room": {"reflection": reflection}, "sources": [source]}
    if not with_run:
        scene["coupling_db"] = -200
    with tempfile.TemporaryDirectory() as folder:
        bench = swept_bench(folder, seed=seed, **CASES[case] | {"scene": scene})
        done = fahad_hil.calibrate(bench, Path(folder, "table.json"), quick="quick" in case, report=False)
        gains = gains_for(done.table, load_bench(bench))
        row = vars(band_errors(bench, done)) | {
            "passed": done.table.verdict == "pass",
            "offset_std": gains.offset_std_deg,
            "element_std": gains.response.element_delay_std_s * MM_PER_S,
            "common_std": gains.response.common_delay_std_s * MM_PER_S,
        }
        if with_run:
            result = measure(bench, done)
            direct = result.sources[0]
            row |= {
                "error_deg": separation_deg((direct.theta_deg, direct.phi_deg), (theta_deg, phi_deg)),
                "bar_deg": direct.std_deg,
                "delay_mm": direct.delay_s * MM_PER_S - 1e3 * range_m,
                "trusted": result.trusted,
            }
        return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=20)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--walls", type=float, action="append")
    parser.add_argument("--tables", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.rooms)
    for case in arguments.only or CASES:
        for reflection in arguments.walls or (0.25, 0.5):
            rows = [trial(case, reflection, seed, not arguments.tables) for seed in seeds]
            each = {key: np.array([row[key] for row in rows], float) for key in rows[0]}
            rms = {key: np.sqrt(np.mean(values**2)) for key, values in each.items()}
            print(
                f"{case}, walls {reflection}: {each['passed'].mean():.0%} pass; "
                f"offsets {rms['offsets_deg']:.2f}° ({rms['offset_std']:.2f}°); "
                f"element delays {rms['element_delays_mm']:.2f} mm ({rms['element_std']:.2f}); "
                f"common delay {rms['common_delay_mm']:.2f} mm ({rms['common_std']:.1f}); rest {rms['rest']:.1%}",
                flush=True,
            )
            if not arguments.tables:
                print(
                    f"    run: error {rms['error_deg']:.3f}° (worst {each['error_deg'].max():.3f}°), "
                    f"bar {rms['bar_deg']:.3f}°, {np.mean(each['error_deg'] <= 3 * each['bar_deg']):.0%} within three "
                    f"bars; delay {rms['delay_mm']:.2f} mm; {each['trusted'].mean():.0%} trusted",
                    flush=True,
                )


if __name__ == "__main__":
    main()
