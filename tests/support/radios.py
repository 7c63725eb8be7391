"""Benches for the Analog Devices drivers, each driver joined to its running emulator."""

import numpy as np

from fahad_hil.bench.drivers import driver_class, driver_settings
from fahad_hil.bench.file import bench_from_tables
from fahad_hil.mock_devices.world import World
from support.benches import tables

TONE_HZ = 125e3

PHASER = {
    "frequency_hz": 10.3e9,
    "array": {"spacing_mm": 14},
    "stage": None,
    "network": {"driver": "adar1000", "phase_bits": 7, "board": "cn0566"},
    "receiver": {"coherence": "power", "if_hz": 2.2e9, "sum_channels": True, "inverted_spectrum": True},
    "measurement": {"protocol": "pairwise", "stops": 1},
}


def radio_tables(*layers, **changes):
    """One strong source on the normal, heard by an ad936x, with each layer of changes on top in turn."""
    merged = tables(
        receiver={"driver": "ad936x", "coherence": "reference", "timeout_s": 1.0},
        measurement={"tones_hz": [TONE_HZ], "sources": 1},
        scene={"sources": [{"theta_deg": 0, "phi_deg": 0, "snr_db": 30}]},
    )
    for layer in (*layers, changes):
        for name, change in layer.items():
            merged[name] = merged.get(name, {}) | change if isinstance(change, dict) else change
    return {name: value for name, value in merged.items() if value is not None}


def radio_world(*layers, **changes):
    return World(bench_from_tables(radio_tables(*layers, **changes)))


def driver_for(role, bench, **keys):
    section = bench.devices[role]
    section = type(section).model_validate(section.model_dump(exclude_unset=True) | keys)
    return driver_class(role, section)(driver_settings(role, section), bench)


def driver_on(role, emulator, **keys):
    return driver_for(role, emulator.world.bench, **emulator.section() | keys)


def strongest_hz(samples, rate_hz=1e6):
    return np.fft.fftfreq(len(samples), 1 / rate_hz)[abs(np.fft.fft(samples)).argmax()]


def level_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2))


def settings_of(emulator):
    """A radio's settings, but for its transmit gains, a gain under AGC and the filter's taps."""
    chip = emulator.transceiver

    def counts(scope, channel, name):
        if name == "hardwaregain":
            return chip.values.get((scope, channel, "gain_control_mode")) == "manual"
        return name != "filter_fir_config"

    streams = (emulator.receive_dma, emulator.transmit_dma)
    values = {key: value for key, value in chip.values.items() if counts(*key)}
    return values, [(stream.factor, stream.kernel_buffers) for stream in streams]
