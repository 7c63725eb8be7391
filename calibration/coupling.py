"""The coupling between the antennas, from the S-parameters of the array's own ports.

Where antennas alone would pick up the waves a, their matched ports deliver (I − S)·a, with S measured at the feeds.
The diagonal stays, since it scales what each port hears of the others against its own wave.
"""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.bench.file import naming
from fahad_hil.bench.gains import ArrayCoupling, NetworkGains, amplitude_db
from fahad_hil.bench.geometry import centred_layout_m
from fahad_hil.calibration.on_bench import bench_gains, bench_table, source_for
from fahad_hil.calibration.source import TableSource
from fahad_hil.errors import InputError
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.traces.folder import read_sweep
from fahad_hil.traces.sweep import FrequencySweep

_KEY = "array.s_parameters"
_SAME_FREQUENCY = 1e-4  # relative; coupling hardly changes within it
_MOST_GAIN = 1.2  # antennas are passive; this leaves room for an analyser's errors
_STRONGEST_DB = -1.0  # so that those errors never make a coupling of 0 dB or more
_WIDEST_CHANGE = 1.0  # of the coupling from point to point: a turn of 60°, whose chord falls 13% short
_LEAST_RESPONSE = 0.01  # of a port to the calibration source; a smaller one cannot be divided out
_HARMLESS = 0.03  # −30 dB; so weak a coupling shows nothing of the order, and turns a phase by under 2°
_CLEARLY_MORE = 1.4  # 3 dB; in the right order, an element twice as far off couples by 6 dB less
_BEHIND_RATIO, _BEHIND_COSINE = 1.5, 0.85  # so much further off, and within about 30° of the same way


def measurement_gains(bench: Bench) -> NetworkGains:
    """The gains of the bench's table, or the nominal ones, with the coupling of its antennas if that is measured.

    A table with the array's response holds the coupling already, so the S-parameters are then only checked.
    """
    gains, matrices = bench_gains(bench), s_matrices(bench)
    if matrices is None or gains.coupling or bench.array.count == 1:
        return gains
    mixing = np.eye(bench.array.count) - matrices
    table = bench_table(bench)
    if table and (source := source_for(table, bench)).is_over_the_air:
        with naming(_KEY):
            mixing /= _held_by_table(bench, mixing, source)[:, :, None]
    strongest_db = min(float(amplitude_db(_between_ports(matrices)).max()), _STRONGEST_DB)
    over_sweep = mixing[1:] if bench.measurement.sweep else None
    return replace(gains, coupling=ArrayCoupling(mixing[0], over_sweep, strongest_db))


def s_matrices(bench: Bench) -> Complex | None:
    """The checked S-matrix at `frequency_hz`, and then at each point of a sweep. None if the bench names no file."""
    if bench.array.s_parameters is None:
        return None
    path = Path(bench.array.s_parameters)
    with naming(_KEY), naming(path):
        if not path.is_file():
            raise InputError("there is no such file. Name a Touchstone file of the array's own ports.")
        status = path.stat()
        sweep = _read(path, (status.st_mtime_ns, status.st_size))
        if (ports := sweep.matrices.shape[1]) != bench.array.count:
            raise InputError(
                f"is a {ports}-port file, but the array has {bench.array.count} elements. It needs a port for each."
            )
        matrices = _interpolated(sweep, _frequencies_hz(bench))
        if np.linalg.norm(matrices, 2, axis=(1, 2)).max() > _MOST_GAIN:
            raise InputError(
                "gives out more power than it takes in, which antennas cannot. Calibrate the analyser at the "
                "antennas' feeds, and measure again."
            )
        _check_order(bench.array.layout_mm, np.sqrt(np.mean(abs(_between_ports(matrices)) ** 2, axis=0)))
    return matrices


@lru_cache(maxsize=2)  # the closed loop asks after every batch
def _read(path: Path, version: tuple[int, int]) -> FrequencySweep:
    return read_sweep(path)


def _frequencies_hz(bench: Bench) -> Real:
    sweep = bench.measurement.sweep
    return np.append(bench.frequency_hz, sweep.frequencies_hz if sweep else [])


def _between_ports(matrices: Complex) -> Complex:
    return np.asarray(matrices * (1 - np.eye(matrices.shape[1])))


def _interpolated(sweep: FrequencySweep, wanted_hz: Real) -> Complex:
    known_hz, first = np.unique(sweep.frequencies_hz, return_index=True)
    inside_hz = np.clip(wanted_hz, known_hz[0], known_hz[-1])
    if outside_hz := wanted_hz[~np.isclose(inside_hz, wanted_hz, rtol=_SAME_FREQUENCY, atol=0)].tolist():
        raise InputError(
            f"covers {known_hz[0] / 1e9:.7g} to {known_hz[-1] / 1e9:.7g} GHz, and the bench needs "
            f"{outside_hz[-1] / 1e9:.7g} GHz. Measure the array over all of the bench's frequencies."
        )
    place = np.round(np.interp(inside_hz, known_hz, np.arange(len(known_hz))), 6)
    below, above = (sweep.matrices[first[end(place).astype(int)]] for end in (np.floor, np.ceil))
    if not (np.isfinite(below).all() and np.isfinite(above).all()):
        raise InputError("holds NaN or infinity at the bench's frequencies. Measure it again.")
    change, size = (abs(_between_ports(each)).max(axis=(1, 2)) for each in (above - below, below))
    if np.any(change > np.maximum(_WIDEST_CHANGE * size, _HARMLESS)):
        raise InputError("changes too much between its points to be interpolated. Sweep with more points.")
    return np.asarray(below + (place % 1)[:, None, None] * (above - below))


def _check_order(layout_mm: Real, sizes: Real) -> None:
    """Refuse a port that couples more to an element than to one in between. Other ways may differ by far more."""
    for port, (place, own) in enumerate(zip(layout_mm, sizes, strict=True)):
        distances = np.linalg.norm(layout_mm - place, axis=1)
        ways = (layout_mm - place) / np.where(distances > 0, distances, np.inf)[:, None]
        is_behind = (distances[:, None] >= _BEHIND_RATIO * distances) & (ways @ ways.T > _BEHIND_COSINE)
        is_strong = own > max(_HARMLESS, own.max() / _CLEARLY_MORE)
        for far, near in np.argwhere(is_behind & is_strong[:, None] & (own[:, None] > _CLEARLY_MORE * own)):
            raise InputError(
                f"its ports are not in the order of the elements. Port {port + 1} couples to port {far + 1} at "
                f"{amplitude_db(own[far]):.0f} dB, but at only {amplitude_db(own[near]):.0f} dB to port {near + 1}, "
                "whose element stands between them. Number the ports as [array] numbers the elements."
            )


def _held_by_table(bench: Bench, mixing: Complex, source: TableSource) -> Complex:
    """Frequencies × elements: what coupling did to the calibration source's wave, which the table took for gains."""
    if source.direction is None:
        raise InputError(
            "the calibration table holds the coupling towards its source, and does not say where that stood. "
            "State the source in [calibration], or calibrate again."
        )
    waves = source.waves(centred_layout_m(bench), _frequencies_hz(bench))
    held = np.einsum("fnm,mf->fn", mixing, waves) / waves.T
    if abs(held).min() < _LEAST_RESPONSE:
        raise InputError(
            f"says that port {abs(held).min(axis=0).argmin() + 1} is open, and hears nothing. Measure it again, "
            "with its antenna connected."
        )
    return np.asarray(held)
