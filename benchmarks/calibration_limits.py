"""What calibration does not correct: the error that each flaw leaves in the directions after a full calibration.

    python benchmarks/calibration_limits.py [--seeds N]

Each row is the typical simulated bench with one more flaw. The error is that of the worst of its three sources.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

import fahad_hil
from fahad_hil.mock_devices.propagation import Transmitters

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import calibrations as typical
from support.benches import worst_error_deg


def with_scene(folder, seed, **scene):
    bench = typical.typical_bench(folder, seed=seed, scene=scene)
    return typical.measure(bench, fahad_hil.calibrate(bench, Path(folder, "table.json"), report=False))


def with_patterns(folder, seed, std_deg):
    """Each element's phase pattern has a slope of its own, which gives `std_deg` rms at 30° off the normal."""
    slopes = np.random.default_rng(seed).normal(0, np.radians(std_deg) / 0.5, (8, 2))
    isotropic = Transmitters.field

    def field(transmitters, *where):
        places_m = transmitters._radiators.places_m
        cosines = places_m[:, :2] / np.linalg.norm(places_m, axis=1, keepdims=True)
        return isotropic(transmitters, *where) * np.exp(1j * slopes @ cosines.T)

    with patch.object(Transmitters, "field", field):
        return with_scene(folder, seed)


def with_source(folder, seed, **stated):
    """The source stands straight ahead at 2 m, and the calibration is solved as if it stood where stated."""
    bench = typical.typical_bench(folder, seed=seed)
    done = fahad_hil.calibrate(bench, Path(folder, "table.json"), report=False)
    typical.typical_bench(done.run_dir, seed=seed, calibration=stated)
    return typical.measure(bench, fahad_hil.resume(done.run_dir, report=False))


FLAWS = {
    "none": (with_scene, {}),
    "coupling of -25 dB between neighbours": (with_scene, {"coupling_db": -25}),
    "coupling of -15 dB": (with_scene, {"coupling_db": -15}),
    "element patterns that differ by 3° rms at 30°": (with_patterns, {"std_deg": 3}),
    "element patterns that differ by 10° rms": (with_patterns, {"std_deg": 10}),
    "source misplaced by 1° along the line of elements": (with_source, {"theta_deg": 1, "phi_deg": 90}),
    "source misplaced by 1° across it": (with_source, {"theta_deg": 1, "phi_deg": 0}),
    "source at 2 m, stated as far": (with_source, {"range_m": None}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(1, parser.parse_args().seeds + 1)
    print(f"{'Flaw':<52}{'median error':>13}{'fit':>8}{'trusted':>9}")
    for name, (measure, flaw) in FLAWS.items():
        results = []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                results.append(measure(folder, seed, **flaw))
        error = np.median([worst_error_deg(result, typical.DIRECTIONS) for result in results])
        fit, trusted = np.mean([(result.fit, result.trusted) for result in results], axis=0)
        print(f"{name:<52}{error:>12.2f}°{fit:>8.1%}{trusted:>9.0%}")


if __name__ == "__main__":
    main()
