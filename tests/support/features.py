"""Small simulated benches that have any mix of the product's features, and one source in a known direction."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w

import fahad_hil
from fahad_hil.bench import load_bench
from fahad_hil.mock_devices import parts
from support.benches import separation_deg

TRUTH = (33, 52)
_REFERENCE = {
    "receiver.coherence": "reference",
    "receiver.sample_rate_hz": 20e6,
    "measurement.tones_hz": None,
}
_OFDM = {"waveform": "ofdm", "bandwidth_hz": 16.25e6}
_PLAIN = {
    "frequency_hz": 5.8e9,
    "array.elements": 4,
    "array.spacing_mm": 25.844,
    "stage.driver": "mock",
    "stage.travel_mm": {"x": [0, 300]},
    "stage.speed_mm_s": 100,
    "network.driver": "mock",
    "network.phase_bits": 3,
    "receiver.driver": "mock",
    "receiver.sample_rate_hz": 1e6,
    "receiver.samples": 64,
    "receiver.coherence": "locked",
    "measurement.stops": 12,
    "measurement.tones_hz": [125e3],
    "measurement.sources": 1,
    "calibration.theta_deg": 10,
    "calibration.range_m": 3.0,
}

#: The dotted keys that each feature changes. None removes a key, and "sender" holds those of the scene's source.
FEATURES = {
    "arm": {
        **dict.fromkeys(key for key in _PLAIN if key.startswith(("array", "network", "stage"))),
        "turntable": {"driver": "mock", "axis": "z", "range_deg": [-178, 178], "centre_mm": [-60, 0, 0]},
        "turntable.speed_deg_s": 60,
        "measurement.stops": None,
        "measurement.angles_deg": list(range(-165, 180, 15)),
    },
    "angles": {
        "turntable": {"driver": "mock", "axis": "x", "range_deg": [-40, 40]},
        "measurement.angles_deg": [-20, 0, 20],
    },
    "fly": {"measurement.motion": "fly"},
    "two axes": {
        "stage.driver": "mock",
        "stage.travel_mm": {"x": [0, 400], "y": [0, 160]},
        "stage.speed_mm_s": 100,
        "measurement.stops": 16,
        "scene.phase_offset_deg": 180,
    },
    "campaign": {},
    "states": {"measurement.states": [[0, 0, 0, 0], [0, 2, 4, 6], [0, 4, 0, 4], [0, 6, 4, 2]]},
    "table": {"scene.realism": "typical"},
    "saved table": {"scene.realism": "typical"},
    "s-parameters": {"scene.antennas": "dipoles-y", "array.s_parameters": "ports.s4p"},
    "sweep": {
        "measurement.sweep": {"start_hz": 5.5e9, "stop_hz": 6.1e9, "points": 21},
        "measurement.tones_hz": None,
        "receiver.sample_rate_hz": 1e4,
        "receiver.samples": None,
    },
    "continuous": {
        **_REFERENCE,
        "receiver.samples": 512,
        "measurement.signal": "continuous",
        "sender": _OFDM,
    },
    "bursts": {
        **_REFERENCE,
        "receiver.samples": 4096,
        "measurement.signal": "bursts",
        "sender": {**_OFDM, "duty": 0.2, "burst_s": 15e-6},
    },
    "power": {"receiver.coherence": "power", "measurement.protocol": "pairwise", "measurement.alpha_deg": 45},
    "adaptive": {"measurement.protocol": "adaptive", "measurement.max_captures": 24},
}


@dataclass(frozen=True)
class Mix:
    """A bench file with some features, and what the commands need to use them."""

    features: tuple[str, ...]
    bench: Path

    @classmethod
    def written(cls, folder, features, changes=None):
        keys = dict(_PLAIN)
        for name in sorted(features, key=list(FEATURES).index):
            keys |= FEATURES[name]
        source = {"theta_deg": TRUTH[0], "phi_deg": TRUTH[1], "snr_db": 25, "range_m": 3.0}
        keys["scene.sources"] = [source | keys.pop("sender", {})]
        tables = {}
        for key, value in (keys | (changes or {})).items():
            section, _, name = key.rpartition(".")
            if value is not None:
                (tables.setdefault(section, {}) if section else tables)[name] = (
                    dict(value) if isinstance(value, dict) else value
                )
        folder.mkdir(parents=True, exist_ok=True)
        if "s-parameters" in features:
            _save_ports(folder)
        (folder / "bench.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
        return cls(tuple(features), folder / "bench.toml")

    @property
    def table(self):
        return self.bench.with_name("table.json")

    @property
    def options(self):
        """Those of `plan` and `run`."""
        options = {"calibration": self.table} if "table" in self.features else {}
        if "campaign" in self.features:
            options |= {"vary": {"measurement.combiners": [3, 4]}, "overrides": {"seed": 5}}
        return options

    @property
    def flags(self):
        """The same, for the command line."""
        flags = ["--calibration", self.table] if "table" in self.features else []
        if "campaign" in self.features:
            flags += ["--vary", "measurement.combiners=3,4", "--set", "seed=5"]
        return flags

    def calibrate_if_wanted(self):
        """With the seed of the runs, which also draws the simulated parts."""
        if {"table", "saved table"} & set(self.features):
            fahad_hil.calibrate(self.bench, self.table, overrides=self.options.get("overrides"), report=False)

    def result_of(self, run):
        """The estimate of one finished run. A table that is to be saved with it is saved first."""
        if "saved table" in self.features:
            fahad_hil.estimate(run, calibration=self.table, save=True)
        return fahad_hil.estimate(run)


def _save_ports(folder):
    """What an analyser measures at the feeds of the simulated dipoles."""
    described = Mix.written(folder, (), {"scene.antennas": "dipoles-y"})
    bench = load_bench(described.bench)
    layout_m = (bench.array.layout_mm - bench.array.layout_mm.mean(axis=0)) / 1e3
    parts.antennas(bench, bench.scene, layout_m).save_touchstone(
        folder / "ports", np.linspace(5.4e9, 6.2e9, 9)
    )


def stop_at(share):
    """A `progress` that presses Ctrl-C once that share of the captures is taken."""

    def progress(done, total):
        if done >= share * total:
            raise KeyboardInterrupt

    return progress


def runs_in(folder):
    """The run folders of a series, or the one run."""
    return sorted(path.parent for path in folder.glob("run-*/run.json")) or [folder]


def error_deg(result):
    """Of the first source. One that has only its angle along an axis is judged on that."""
    source = result.sources[0]
    if source.theta_deg is not None and source.angle_deg is None:
        return separation_deg((source.theta_deg, source.phi_deg), TRUTH)
    theta, phi = np.radians(TRUTH)
    towards = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return abs(source.angle_deg - np.degrees(np.arcsin(towards @ source.axis)))


def is_wrong(result):
    """Trusted, and yet off by over both 0.3° and three error bars."""
    return result.trusted and error_deg(result) > max(0.3, 3 * result.sources[0].std_deg)
