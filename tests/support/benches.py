"""Benches for tests, and errors measured without the product's own geometry."""

import copy
import itertools
import math
from pathlib import Path

import pytest
import tomli_w

from fahad_hil.bench.file import bench_from_tables

SHARED = Path(__file__).resolve().parents[3] / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the ../shared folder of measured data is absent"
)

DIRECTIONS = [(24, 65), (41, -160), (52, -35)]
TONES_HZ = [120e3, -210e3, 310e3]

_TABLES = {
    "frequency_hz": 5.8e9,
    "seed": 3,
    "array": {"elements": 8, "spacing_mm": 25.844},
    "stage": {"driver": "mock", "travel_mm": {"x": [0, 600]}},
    "network": {"driver": "mock", "phase_bits": 6},
    "receiver": {"driver": "mock", "sample_rate_hz": 1e6, "samples": 1024, "coherence": "locked"},
    "measurement": {"protocol": "t-combiner", "stops": 24, "tones_hz": TONES_HZ, "sources": 3},
    "scene": {
        "sources": [
            {"theta_deg": theta, "phi_deg": phi, "snr_db": 10, "tone_hz": tone}
            for (theta, phi), tone in zip(DIRECTIONS, TONES_HZ, strict=True)
        ]
    },
}


def tables(**changes):
    """The default bench's tables. A dictionary is merged into its section, and None removes a key."""
    merged = copy.deepcopy(_TABLES)
    for name, change in changes.items():
        if isinstance(change, dict):
            change = {
                key: value for key, value in {**merged.get(name, {}), **change}.items() if value is not None
            }
        merged[name] = change
    return {name: value for name, value in merged.items() if value is not None}


def make_bench(**changes):
    return bench_from_tables(tables(**changes))


def write_bench(folder, name="bench.toml", **changes):
    path = Path(folder) / name
    path.write_text(tomli_w.dumps(tables(**changes)), encoding="utf-8")
    return path


def separation_deg(first, second):
    (theta1, phi1), (theta2, phi2) = (map(math.radians, direction) for direction in (first, second))
    cosine = math.cos(theta1) * math.cos(theta2) + math.sin(theta1) * math.sin(theta2) * math.cos(phi1 - phi2)
    return math.degrees(math.acos(min(1, cosine)))


def worst_error_deg(result, truth=DIRECTIONS):
    """The largest great-circle error under the best pairing. `result` is a Result or its JSON."""
    sources = result["sources"] if isinstance(result, dict) else result.model_dump()["sources"]
    found = [(source["theta_deg"], source["phi_deg"]) for source in sources]
    if len(found) != len(truth):
        return math.inf
    return min(max(map(separation_deg, order, truth)) for order in itertools.permutations(found))
