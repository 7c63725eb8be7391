"""Speed of the estimators beside the paper's grid search and doa-py, and how it grows with the stops.

    python benchmarks/estimation_speed.py [--rounds N]

Every round draws a new geometry, and times both sides in turn. Times are medians of process CPU time on one BLAS
thread, and ours run from the raw arrays to the finished result with its error bars.

The paper's search is timed in two ways. It builds its steering table, as it must for a new geometry. Or it is given
the table, as when one plan is measured again and again. Ours keep nothing in either case.
"""

import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from fahad_hil.estimation import estimate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import scenes

SOURCES = 6
GRID_RAD = np.radians(np.arange(-90, 91))
THETA, PHI = (angles.ravel() for angles in np.meshgrid(GRID_RAD, GRID_RAD))


def steering_table(scene):
    directions = np.stack([np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI)])
    return np.exp(1j * ((2 * np.pi / scenes.WAVELENGTH_M * scene.positions_m) @ directions))


def noise_subspace(scene):
    return np.linalg.eigh(scene.snapshots @ scene.snapshots.conj().T)[1][:, :-SOURCES].conj().T


def paper_search(scene):
    """Algorithm 1 as printed: 181 × 181 directions, a dense steering table and the noise subspace."""
    steering = steering_table(scene)
    noise_space = noise_subspace(scene)
    if scene.combiner is not None:
        noise_space = noise_space @ scene.combiner
    return 1 / (np.abs(noise_space @ steering) ** 2).sum(axis=0)


def with_kept_table(scene):
    """The scene, with the steering table already passed through its combiner. This work is not timed."""
    scene.kept_table = scene.combiner @ steering_table(scene)
    return scene


def kept_table_search(scene):
    return 1 / (np.abs(noise_subspace(scene) @ scene.kept_table) ** 2).sum(axis=0)


def doa_py_search(scene):
    from doa_py.algorithm import music  # pyright: ignore[reportMissingImports]
    from doa_py.arrays import Array  # pyright: ignore[reportMissingImports]

    array = Array(*scene.positions_m.T, np.zeros(len(scene.positions_m)))
    grid = np.stack([PHI, np.pi / 2 - THETA])
    return music(scene.snapshots, SOURCES, array, scenes.FREQUENCY_HZ, grid, unit="rad")


def ours(method):
    def run(scene):
        result = estimate(scene.observations(), method, SOURCES)
        return lambda: scenes.errors_deg(result, scene.uv).max()

    return run


def dense(scene):
    """As a file gives it."""
    scene.combiner = scene.combiner.toarray()
    return scene


def scattered(rng):
    return scenes.scene(rng, combiners=None, positions_m=rng.uniform(0, 7 * scenes.WAVELENGTH_M, (200, 2)))


def timed(function, scene, clock=time.process_time):
    start = clock()
    outcome = function(scene)
    return clock() - start, outcome


def compare(name, draw, method, yardstick, target, rounds):
    ours_s, theirs_s, worst_deg = [], [], 0.0
    for _ in range(rounds + 1):  # the first round pays for imports on both sides
        scene = draw()
        seconds, worst_error_deg = timed(ours(method), scene)
        ours_s.append(seconds)
        worst_deg = max(worst_deg, worst_error_deg())
        theirs_s.append(timed(yardstick, scene)[0])
    mine, theirs = np.median(ours_s[1:]), np.median(theirs_s[1:])
    print(
        f"{name:52}{mine * 1e3:9.1f}{theirs * 1e3:11.0f}{theirs / mine:8.1f}{target:>8}{worst_deg:13.2f}"
        + ("" if theirs / mine >= target else "  MISSED")
    )


def growth(rng, rounds):
    print(f"\n{'stops':>6}{'auto, ms':>10}{'counting too, ms':>18}{'peak memory, MB':>17}")
    for stops in (24, 60, 120, 240, 480):
        drawn = [scenes.scene(rng, stops=stops) for _ in range(max(rounds // 3, 1))]
        given = np.median([timed(ours("auto"), scene)[0] for scene in drawn])
        counting = np.median([timed(lambda s: estimate(s.observations()), scene)[0] for scene in drawn])
        tracemalloc.start()
        estimate(drawn[0].observations())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{stops:6}{given * 1e3:10.1f}{counting * 1e3:18.1f}{peak / 1e6:17.1f}")


def threads(rng, rounds):
    default, single = [], []
    for _ in range(5 * rounds):
        default.append(timed(ours("auto"), scenes.scene(rng), time.perf_counter)[0])
        with threadpool_limits(1):
            single.append(timed(ours("auto"), scenes.scene(rng), time.perf_counter)[0])
    print(f"\nauto, wall time: {np.median(default) * 1e3:.1f} ms on the default BLAS threads, ", end="")
    print(f"{np.median(single) * 1e3:.1f} ms on one")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=11)
    rounds = parser.parse_args().rounds
    rng = np.random.default_rng(1)
    rows = [
        ("auto / the paper's search", lambda: dense(scenes.scene(rng)), "auto", paper_search, 35),
        (
            "auto / that search, with its steering table kept",
            lambda: with_kept_table(dense(scenes.scene(rng))),
            "auto",
            kept_table_search,
            1,
        ),
        (
            "jad-rd-music / the paper's search",
            lambda: dense(scenes.scene(rng)),
            "jad-rd-music",
            paper_search,
            2,
        ),
        (
            "    both on the whole virtual array",
            lambda: scenes.scene(rng, combiners=None),
            "jad-rd-music",
            paper_search,
            2,
        ),
        (
            "fa-had-music / doa-py, 200 scattered elements",
            lambda: scattered(rng),
            "fa-had-music",
            doa_py_search,
            60,
        ),
    ]
    print(f"{'':52}{'ours, ms':>9}{'theirs, ms':>11}{'ratio':>8}{'target':>8}{'our worst, °':>13}")
    with threadpool_limits(1):
        for row in rows:
            try:
                compare(*row, rounds)
            except ModuleNotFoundError:
                print(f"{row[0]:52}needs `pip install doa-py`")
        growth(rng, rounds)
    threads(rng, rounds)


if __name__ == "__main__":
    main()
