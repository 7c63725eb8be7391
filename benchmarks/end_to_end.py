"""Accuracy of whole runs on the ideal simulated bench: python benchmarks/end_to_end.py [SEEDS]

Each seed has three new sources within 60° of the normal, at least 0.15 apart in (u, v), or in v under "power".
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from joblib import Parallel, delayed

import fahad_hil

TONES_HZ = [100e3, 200e3, -150e3]
PROTOCOLS = ["k-move", "t-combiner", "pairwise", "orthogonal", "switched"]


def directions(seed, apart_in):
    rng = np.random.default_rng([seed, 99])
    while True:
        uv = rng.uniform(-1, 1, (3, 2))
        gaps = [np.linalg.norm((a - b)[apart_in]) for a, b in itertools.combinations(uv, 2)]
        if np.hypot(*uv.T).max() < np.sin(np.radians(60)) and min(gaps) > 0.15:
            return uv


def unit_vectors(uv):
    return np.column_stack([uv, np.sqrt(1 - np.sum(np.square(uv), axis=1))])


def trial(seed, protocol, coherence, listed):
    """The worst error (degrees, or in v under "power"), and whether the result is trusted."""
    uv = directions(seed, slice(1, 2) if coherence == "power" else slice(0, 2))
    sources = [
        {
            "theta_deg": np.degrees(np.arcsin(np.hypot(u, v))),
            "phi_deg": np.degrees(np.arctan2(v, u)),
            "tone_hz": tone,
        }
        for (u, v), tone in zip(uv, TONES_HZ, strict=True)
    ]
    bench = {
        "frequency_hz": 5.8e9,
        "seed": seed,
        "array": {"elements": 8, "spacing_mm": 25.844},
        "stage": {"driver": "mock", "travel_mm": {"x": [0, 600]}},
        "network": {"driver": "mock", "phase_bits": 6},
        "receiver": {"driver": "mock", "sample_rate_hz": 1.024e6, "coherence": coherence},
        "measurement": {"protocol": protocol, **({"tones_hz": TONES_HZ, "sources": 3} if listed else {})},
        "scene": {"sources": sources},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bench.toml").write_text(tomli_w.dumps(bench))
        result = fahad_hil.run(Path(folder, "bench.toml"), Path(folder, "run"), report=False).result
    if len(result.sources) != 3:
        return np.inf, result.trusted
    if coherence == "power":
        return abs(np.sort([source.v for source in result.sources]) - np.sort(uv[:, 1])).max(), result.trusted
    cosines = unit_vectors(uv) @ unit_vectors([(source.u, source.v) for source in result.sources]).T
    return np.degrees(np.arccos(min(1, cosines.max(axis=1).min()))), result.trusted


def main(seeds):
    print(
        "| Coherence | Protocol | Tones and count | Median worst error | Largest | Within target | Trusted |"
    )
    print("|---|---|---|---|---|---|---|")
    rows = [(c, p, True) for c in ("locked", "reference") for p in PROTOCOLS] + [("power", "pairwise", True)]
    rows += [
        ("locked", "t-combiner", False),
        ("reference", "t-combiner", False),
        ("power", "pairwise", False),
    ]
    for coherence, protocol, listed in rows:
        trials = Parallel(-1)(delayed(trial)(seed, protocol, coherence, listed) for seed in range(seeds))
        errors, trusted = np.transpose(trials)
        target, unit = (0.01, " in v") if coherence == "power" else (0.1, "°")
        print(
            f"| {coherence} | {protocol} | {'given' if listed else 'found'} | {np.median(errors):.2g}{unit} "
            f"| {errors.max():.2g}{unit} | {np.mean(errors <= target):.1%} | {trusted.mean():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
