"""Time 1,536 captures through the real drivers and fast emulators: python benchmarks/wire.py

The emulators run in a process of their own, as users run them. The time is that of recording, from opening the
devices to closing them. It exits with 1 if a run takes 15 s or more, or misses the scene by 0.1°.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomli_w

import fahad_hil

TARGET_S, TARGET_DEG = 15, 0.1
SOURCES = [(20, 30, 100e3), (35, 150, 200e3), (50, -80, -150e3)]
BENCH = {
    "frequency_hz": 5.8e9,
    "seed": 1,
    "array": {"elements": 8, "spacing_mm": 25.844},
    "stage": {"driver": "mock", "travel_mm": {"x": [0, 600]}},
    "network": {"driver": "mock", "phase_bits": 6},
    "receiver": {"driver": "mock", "sample_rate_hz": 1e6, "samples": 1024, "coherence": "locked"},
    "measurement": {"stops": 24, "combiners": 64, "tones_hz": [tone for *_, tone in SOURCES], "sources": 3},
    "scene": {
        "sources": [dict(zip(("theta_deg", "phi_deg", "tone_hz"), source, strict=True)) for source in SOURCES]
    },
}


def towards(directions_deg):
    theta, phi = np.radians(directions_deg).T
    return np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def measure(bench, folder):
    """Captures, seconds, this process's CPU seconds, and the worst error in degrees."""
    started_s, started_cpu_s = time.perf_counter(), time.process_time()
    run = fahad_hil.run(bench, folder, estimate=False)
    seconds, cpu_s = time.perf_counter() - started_s, time.process_time() - started_cpu_s
    found = [(source.theta_deg, source.phi_deg) for source in fahad_hil.estimate(fahad_hil.load(run)).sources]
    nearest = (towards([source[:2] for source in SOURCES]) @ towards(found).T).max(axis=1)
    return run.captures, seconds, cpu_s, np.degrees(np.arccos(min(nearest.min(), 1)))


def emulated(bench, folder, drivers):
    flags = [f"--{role}={name}" for role, name in zip(("stage", "network", "receiver"), drivers, strict=True)]
    command = [sys.executable, "-m", "fahad_hil", "emulate", bench, "--out", folder / "live.toml", "--json"]
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, text=True) as process:
        try:
            return measure(json.loads(process.stdout.readline())["out"], folder / "-".join(drivers))
        finally:
            process.terminate()


def main():
    stages = itertools.cycle(["grbl", "newport-esp", "grbl", "zaber"])
    met = True
    print(f"{os.cpu_count()} cores")
    print(f"{'drivers':<30}{'captures':>9}{'seconds':>9}{'× mocks':>9}{'driver CPU s':>14}{'error °':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        folder, bench = Path(scratch), Path(scratch, "bench.toml")
        bench.write_text(tomli_w.dumps(BENCH))
        measure(bench, folder / "warm-up")
        rows = {"mocks": measure(bench, folder / "mocks")}
        for network, receiver in itertools.product(["scpi", "adar1000"], ["ad936x", "vna"]):
            drivers = (next(stages), network, receiver)
            rows[" + ".join(drivers)] = emulated(bench, folder, drivers)
    for name, (captures, seconds, cpu_s, error_deg) in rows.items():
        ratio = seconds / rows["mocks"][1]
        print(f"{name:<30}{captures:>9}{seconds:>9.1f}{ratio:>9.0f}{cpu_s:>14.1f}{error_deg:>9.4f}")
        met &= seconds < TARGET_S and error_deg < TARGET_DEG
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
