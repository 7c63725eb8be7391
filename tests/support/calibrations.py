"""The typical bench, and a table's errors against the simulated world's true gains."""

from pathlib import Path

import numpy as np

import fahad_hil
from fahad_hil.bench import load_bench
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.table import CalibrationTable, ElementGains
from fahad_hil.mock_devices.world import World
from support.benches import write_bench

DIRECTIONS = [(20, 30), (35, 150), (50, -80)]
TONES_HZ = [100e3, 200e3, -150e3]
POWERS = {"receiver": {"coherence": "power"}, "measurement": {"protocol": "pairwise"}}
SWITCHES = {"network": {"phase_bits": 0}, "measurement": {"protocol": "switched"}}
TWO_AXES = {"stage": {"travel_mm": {"x": [0, 600], "y": [0, 400]}}}

_TYPICAL = {
    "receiver": {"coherence": "reference"},
    "measurement": {"tones_hz": TONES_HZ},
    "calibration": {"theta_deg": 0, "range_m": 2.0},
    "scene": {
        "realism": "typical",
        "sources": [
            {"theta_deg": theta, "phi_deg": phi, "snr_db": 10, "tone_hz": tone}
            for (theta, phi), tone in zip(DIRECTIONS, TONES_HZ, strict=True)
        ],
    },
}


def typical_bench(folder, name="bench.toml", **changes):
    """8 elements with 64 states and a lab's usual flaws. Changes are as for `support.benches.tables`."""
    for section, keys in _TYPICAL.items():
        change = changes.get(section, {})
        changes[section] = change if change is None else {**keys, **change}
    return write_bench(folder, name, **changes)


def bench_in_room(folder, reflection, source=None, **changes):
    """The typical bench in a room drawn from its seed, with one source, and the calibration source at θ = 30°."""
    source = source or {"theta_deg": 20, "phi_deg": 30, "range_m": 2.5, "snr_db": 10, "tone_hz": 100e3}
    in_room = {
        "calibration": {"theta_deg": 30},
        "measurement": {"tones_hz": [100e3], "sources": None},
        "scene": {"room": {"reflection": reflection}, "sources": [source]},
    }
    for section, keys in in_room.items():
        changes[section] = {**keys, **changes.get(section, {})}
    return typical_bench(folder, **changes)


def write_table(path, on, codes=None, off=None, **fields):
    """A table of hand-made gains, elements × states."""
    defaults = {"frequency_hz": 5.8e9, "created": "2026-01-01T00:00:00Z", "method": "full", "simulated": True}
    CalibrationTable(
        **{**defaults, **fields},
        codes=list(range(on.shape[1])) if codes is None else codes,
        elements=list(map(ElementGains.of, on, np.zeros(len(on)) if off is None else off)),
    ).save(Path(path))
    return Path(path)


def table_errors(bench_file, table):
    """The rms of state phase (°), state gain (dB) and offset (°) errors, less one common factor."""
    bench = load_bench(bench_file)
    truth = World(bench).gains.on
    live = abs(truth).max(axis=1) > 0
    ratio = gains_for(CalibrationTable.load(Path(table)), bench).on[live] / truth[live]
    logs = np.log(ratio / ratio.mean())
    logs -= logs.mean()
    phase_deg, gain_db = np.degrees(logs.imag), logs.real * 20 / np.log(10)
    return tuple(float(np.sqrt(np.mean(part**2))) for part in (phase_deg, gain_db, phase_deg.mean(axis=1)))


def measure(bench_file, table, name="run", **options):
    """The result of a run with that table, recorded beside the bench file."""
    return fahad_hil.run(
        bench_file, Path(bench_file).with_name(name), calibration=table, report=False, **options
    ).result


def inside_ellipses(result, truth=DIRECTIONS):
    """For each true direction, whether the nearest source's 95% ellipse holds it."""
    inside = []
    for theta, phi in np.radians(truth):
        true_uv = np.sin(theta) * np.array([np.cos(phi), np.sin(phi)])
        source = min(result.sources, key=lambda source: np.hypot(*(true_uv - (source.u, source.v))))
        miss = true_uv - (source.u, source.v)
        inside.append(bool(miss @ np.linalg.solve(source.covariance_uv, miss) <= -2 * np.log(0.05)))
    return inside


def calibrated(bench_file, **options):
    """Calibrate into table.json, beside the bench file."""
    return fahad_hil.calibrate(bench_file, Path(bench_file).with_name("table.json"), report=False, **options)


def kinds(done):
    """The kind of each finding of a calibration, the worst first."""
    return [finding.code for finding in done.findings]
