"""Accuracy, counting, time and memory of the estimate from sweeps.

The bench has 8 elements, 24 stops, 3 combiners and 201 points at 10 dB each. The count is not given.

python benchmarks/sweeps.py [rooms] [paths] [noise] [growth] [template] [blocked] [--trials N] [--seed S]
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import fahad_hil
from support import sweeps
from support.scenes import gaussian


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def timed(scene):
    observations, start = scene.observations(), time.process_time()
    return fahad_hil.estimate(observations), time.process_time() - start


def rooms(rng, trials):
    print("Walls of 0.5. Span, diffuse power: direct path rms, bar, within three bars, trusted, time")
    for span_hz, diffuse_db in ((2e9, None), (5e8, None), (2e9, 0), (5e8, 0), (1e8, None), (2e7, None)):
        rows = []
        for _ in range(trials):
            scene = sweeps.in_room(rng, 0.5, sweeps.band(span_hz), diffuse_db)
            result, seconds = timed(scene)
            first = result.sources[0]
            rows.append(
                (*sweeps.errors(first, scene), first.std_deg, first.delay_std_s, result.trusted, seconds)
            )
        angle_deg, length_m, bar_deg, bar_s, trusted, seconds = np.transpose(rows)
        print(
            f"  {span_hz / 1e6:4.0f} MHz, {'none' if diffuse_db is None else 'equal':5}: "
            f"{rms(angle_deg):.3f}°, {1e3 * rms(length_m):.2f} mm; bar {rms(bar_deg):.3f}°; "
            f"{np.mean(angle_deg < 3 * bar_deg):.0%}, {np.mean(abs(length_m) < 3 * sweeps.C * bar_s):.0%}; "
            f"{trusted.mean():.0%}; {np.median(seconds):.1f} s"
        )


def paths(rng, trials):
    print(
        "6 to 20 random paths. Span: rms over the bound in length, u, v and curvature; found; ghosts a scene"
    )
    for span_hz in (2e9, 5e8):
        ratios, true, ghosts = [], 0, 0
        for _ in range(trials):
            scene = sweeps.random_paths(rng, rng.integers(6, 21), sweeps.band(span_hz))
            result, bound = timed(scene)[0], sweeps.bound(scene)
            found = sweeps.matches(result, scene)
            true, ghosts = true + len(scene.gains), ghosts + len(result.sources) - len(found)
            for path, source in found.items():
                curvature = 1 / np.linalg.norm(scene.places_m[path])
                # A range is given only where it is clear of infinity, so only near paths give a fair sample.
                is_clear = source.range_m and curvature > 5 * bound[path, 3]
                in_curvature = 1 / source.range_m - curvature if is_clear else np.nan
                in_uv = (source.u, source.v) - scene.uv[path]
                ratios.append(
                    np.array([sweeps.errors(source, scene, path)[1], *in_uv, in_curvature]) / bound[path]
                )
        over_bound = ", ".join(f"{each:.2f}" for each in np.sqrt(np.nanmean(np.square(ratios), axis=0)))
        print(f"  {span_hz / 1e6:4.0f} MHz: {over_bound}; {len(ratios)} of {true}; {ghosts / trials:.2f}")


def noise(rng, trials):
    alarms = 0
    for _ in range(25 * trials):
        scene = sweeps.with_paths(rng, [], [], [])
        scene.snapshots = gaussian(rng, 72, 201)
        alarms += bool(timed(scene)[0].sources)
    print(f"Noise alone gave a path in {alarms} of {25 * trials}")


def growth(rng, trials):
    print("20 paths on one core. Stops × points: time, and peak memory; each against the first row; found")
    first = None
    for stops, points in ((24, 201), (24, 2001), (240, 201)):
        scenes = [sweeps.random_paths(rng, 20, sweeps.band(points=points), stops) for _ in range(3)]
        results, seconds = zip(*map(timed, scenes), strict=True)
        tracemalloc.start()
        timed(scenes[0])
        cost = np.array([np.median(seconds), tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
        first = cost if first is None else first
        found = sum(len(sweeps.matches(*pair)) for pair in zip(results, scenes, strict=True))
        print(
            f"  {stops:3} × {points:4}: {cost[0]:.2f} s, {cost[1]:.0f} MB; "
            f"{cost[0] / first[0]:.1f}×, {cost[1] / first[1]:.1f}×; {found} of 60"
        )


def template(rng, trials):
    print(
        "The sweep template, calibrated. Points: time of the estimate, and against the first row; direction"
    )
    text, first = (Path(fahad_hil.__file__).parent / "templates" / "sweep.toml").read_text("utf-8"), None
    for points in (201, 2001):
        with tempfile.TemporaryDirectory() as folder:
            bench, table, run = (Path(folder) / name for name in ("bench.toml", "table.json", "run"))
            bench.write_text(text.replace("points = 201", f"points = {points}"), "utf-8")
            fahad_hil.calibrate(bench, table, mock=True, report=False)
            fahad_hil.run(bench, run, mock=True, calibration=table, estimate=False, report=False)
            observations, start = fahad_hil.load(run), time.process_time()
            source, seconds = fahad_hil.estimate(observations).sources[0], time.process_time() - start
        first = first or seconds
        print(
            f"  {points:4}: {seconds:.1f} s, {seconds / first:.1f}×; θ {source.theta_deg:.2f}°, φ {source.phi_deg:.2f}°"
        )


def blocked(rng, trials):
    print(
        "Walls of 0.5, and a weakened direct path. Points, loss: first source right; trusted; wrong yet trusted"
    )
    for points, blocked_db in ((201, 0), (201, 16), (101, 0), (101, 16)):
        rows = []
        for _ in range(trials):
            scene = sweeps.in_room(rng, 0.5, sweeps.band(points=points), -6, blocked_db=blocked_db)
            result = timed(scene)[0]
            rows.append((sweeps.errors(result.sources[0], scene)[0] < 3, result.trusted))
        right, trusted = np.transpose(rows)
        print(
            f"  {points}, {blocked_db:2} dB: {right.mean():.0%}; {trusted.mean():.0%}; {np.mean(trusted & ~right):.0%}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rooms, paths, noise, growth, template, blocked)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](np.random.default_rng(arguments.seed), arguments.trials)
