"""A bench that sweeps, and its table's errors against the simulated world's true network."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fahad_hil.bench import load_bench
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.mock_devices.world import World
from support.benches import write_bench

LIGHT_M_S = 299_792_458
SOURCE = {"theta_deg": 20, "phi_deg": 30, "range_m": 2.5, "snr_db": 10}


def sweep_of(span_hz, points=201, middle_hz=5.8e9):
    return {"start_hz": middle_hz - span_hz / 2, "stop_hz": middle_hz + span_hz / 2, "points": points}


def swept_bench(folder, name="bench.toml", span_hz=2e9, points=201, **changes):
    """A `lab` bench with cables of 2 m that differ by 2 cm, and the calibration source 2 m away at θ = 30°.

    Its antennas are plain and its survey exact, so that the table can be compared with the network alone.
    """
    defaults = {
        "receiver": {"samples": None, "sample_rate_hz": 10e3},
        "measurement": {"sweep": sweep_of(span_hz, points), "tones_hz": None, "sources": None},
        "calibration": {"theta_deg": 30, "range_m": 2.0},
        "scene": {"realism": "lab", "antennas": "plain", "survey_error_deg": 0, "sources": [SOURCE]},
    }
    for section, keys in defaults.items():
        changes[section] = {**keys, **changes.get(section, {})}
    return write_bench(folder, name, **changes)


def gains_over_sweep(gains):
    """States × elements × frequencies."""
    elements, states = gains.on.shape
    each_state = np.repeat(np.arange(states, dtype=np.int16)[:, None], elements, axis=1)
    return gains.of(each_state)[:, :, None] * gains.response.factors(each_state)


@dataclass
class BandErrors:
    """A table's errors. Delays are lengths in air."""

    offsets_deg: float  # rms, of the elements' mean phases about their common one
    element_delays_mm: float  # rms, about the common delay
    common_delay_mm: float  # signed
    rest: float  # rms share of a gain, over all states and frequencies, without the three above


def band_errors(bench_file, table):
    bench = load_bench(bench_file)
    truth = gains_over_sweep(World(bench).gains)
    live = abs(truth).max(axis=(0, 2)) > 0
    ratio = gains_over_sweep(gains_for(CalibrationTable.load(Path(table)), bench))[:, live] / truth[:, live]
    frequencies_hz = bench.measurement.sweep.frequencies_hz
    rad_per_mm = -2e-3 * np.pi * (frequencies_hz - frequencies_hz.mean()) / LIGHT_M_S
    delays_mm = np.polyfit(rad_per_mm, np.unwrap(np.angle(ratio.mean(axis=0))).T, 1)[0]
    ratio /= np.exp(1j * np.outer(delays_mm, rad_per_mm))
    offsets = ratio.mean(axis=(0, 2))
    return BandErrors(
        float(np.std(np.angle(offsets / offsets.mean(), deg=True))),
        float(np.std(delays_mm)),
        float(np.mean(delays_mm)),
        float(np.std(ratio / offsets[:, None])),
    )
