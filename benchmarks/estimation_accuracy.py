"""Accuracy of every method against the bound, on fresh random scenes.

    python benchmarks/estimation_accuracy.py [--trials N] [--seed S]

The scene is 8 elements, 24 stops, 200 snapshots and 6 equal sources within 60° of the normal and 0.15 apart in
(u, v), at 0 dB with 3 combiners a stop, unless a row says otherwise.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import trials


def rows(rng, count):
    """Each row's name, its measured figure, its target, and whether it is met."""
    for snr_db, limit, least in ((0, 1.1, 0.90), (-10, 1.2, 0.85)):
        for name, options in trials.VARIANTS.items():
            ratio, coverage = trials.against_bound(rng, count, snr_db=snr_db, **options)
            yield f"auto, {name}, {snr_db} dB: rms error / CRLB", f"{ratio:.3f}", f"≤ {limit}", ratio <= limit
            target = f"{least:.0%} to 99%"
            yield "    95% ellipses hold the truth", f"{coverage:.1%}", target, least <= coverage <= 0.99

    missed = trials.missed_in_paper_scene(rng, count)
    yield "the paper's scene: missed by over 2°", f"{missed:.1%}", "≤ 5%", missed <= 0.05

    for coherent in (False, True):
        right = min(trials.counted_right(rng, count // 3, sources, coherent) for sources in range(1, 7))
        name = f"count right, {'coherent' if coherent else 'independent'}: worst of 1 to 6 sources"
        yield name, f"{right:.1%}", "≥ 95%", right >= 0.95

    for method, (combiners, median_limit, miss_limit) in trials.METHOD_TARGETS.items():
        median, missed = trials.median_and_missed(rng, count, method, combiners)
        name = f"{method}{'' if combiners else ', whole virtual array'}: median error"
        yield name, f"{median:.3f}°", f"≤ {median_limit}°", median <= median_limit
        yield "    missed by over 2°", f"{missed:.1%}", f"≤ {miss_limit:.0%}", missed <= miss_limit
    median, missed = trials.median_and_missed(rng, count, "jad-rd-music", 3)
    yield "jad-rd-music, compressed: median error", f"{median:.3f}°", "", True
    yield "    missed by over 2°", f"{missed:.1%}", "", True

    worst = trials.second_pipeline(rng, count // 10)
    yield "pairwise, closed form, jad-rd-music: worst error", f"{worst:.3f}°", "≤ 0.2°", worst <= 0.2

    angle, distance = trials.near_field(rng, count // 3)
    yield "one source at 20 λ, 20 dB, near field: worst error", f"{angle:.3f}°", "≤ 0.05°", angle <= 0.05
    yield "    worst range error", f"{distance:.2%}", "≤ 5%", distance <= 0.05


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=300, help="scenes for each row, 10 or more")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(f"{'':58}{'measured':>10}{'target':>12}")
    for name, measured, target, met in rows(np.random.default_rng(arguments.seed), max(arguments.trials, 10)):
        print(f"{name:58}{measured:>10}{target:>12}{'' if met else '  MISSED'}", flush=True)


if __name__ == "__main__":
    main()
