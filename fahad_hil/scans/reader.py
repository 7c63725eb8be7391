"""Observations from a scan: one Touchstone file for each position of an antenna."""

from itertools import chain
from pathlib import Path

import numpy as np

from fahad_hil.bench.file import naming
from fahad_hil.calibration.touchstone.sweep import FrequencySweep, read_sweep
from fahad_hil.errors import InputError
from fahad_hil.estimation import Caveat, Observations
from fahad_hil.estimation.checks import check_sweep_size, checked_frequencies
from fahad_hil.numerics.arrays import Complex
from fahad_hil.recording import layout
from fahad_hil.scans.pairing import TOUCHSTONE_NAME, pair, table_in, touchstone_files
from fahad_hil.scans.positions import read_positions

_TABLE_SUFFIXES = (".csv", ".tsv")
_SAME_FREQUENCY = 1e-6  # relative; some programs write only seven digits
_NOT_MEASURED = 1e-10  # analysers fill a parameter that they did not measure with 0, or with −200 dB
_LARGEST_GAIN = 1e9  # they write 9.9e37 for infinity

_ONE_PORT = (
    "The files have one port, so their only trace is taken as the transmission to the moving antenna. If it is a "
    "reflection (S11), the wave goes both ways and the directions are wrong. Save two-port files to be sure."
)


def is_scan(path: Path) -> bool:
    """Whether the path is a scan's folder, or its table of positions."""
    if not path.is_dir():
        nearby = chain(path.parent.glob("*"), path.parent.glob("*/*"))
        return path.suffix.lower() in _TABLE_SUFFIXES and any(
            TOUCHSTONE_NAME.fullmatch(each.name) for each in nearby
        )
    is_run = any((path / name).exists() for name in (layout.MANIFEST, layout.JOURNAL))
    return not is_run and bool(touchstone_files(path))


def read_scan(path: Path) -> Observations:
    table_path = table_in(path) if path.is_dir() else path
    table = read_positions(table_path)
    with naming(table_path):
        files, caveats = pair(table, table_path.parent)
    if unused := table.unused_lengths:
        caveats.append(
            Caveat(
                f"Only x, y and z are read from the table of positions, and not: {', '.join(unused)}.",
                code="unused-columns",
            )
        )
    first = read_sweep(files[0])
    with naming(files[0]):
        frequencies_hz = checked_frequencies(first.frequencies_hz)
        check_sweep_size(len(files), len(frequencies_hz), 1)
        ports, about_ports = _transmission(first.matrices)
    snapshots = np.array([_trace(file, ports, first, files[0]) for file in files])
    with naming(table_path):
        return Observations(
            positions_m=table.positions_m,
            frequencies_hz=frequencies_hz,
            snapshots=snapshots,
            caveats=(*caveats, *about_ports),
        )


def _transmission(matrices: Complex) -> tuple[tuple[int, int], list[Caveat]]:
    """The leaving and the entering port of the parameter to read, counted from 0."""
    ports = matrices.shape[1]
    if ports == 1:
        return (0, 0), [Caveat(_ONE_PORT, True, "one-port")]
    about_ports = f"The files have {ports} ports, and only ports 1 and 2 are read."
    caveats = [Caveat(about_ports, code="unused-ports")] if ports > 2 else []
    if _is_measured(matrices[:, 1, 0]):
        return (1, 0), caveats
    if _is_measured(matrices[:, 0, 1]):
        return (0, 1), [
            *caveats,
            Caveat("S21 is zero in the files, so S12 is read in its place.", code="s12-read"),
        ]
    raise InputError("S21 and S12 are zero, so no transmission was measured. Save the sweeps again with S21.")


def _is_measured(trace: Complex) -> bool:
    return not np.all(abs(trace) < 2 * _NOT_MEASURED)


def _trace(path: Path, ports: tuple[int, int], first: FrequencySweep, first_path: Path) -> Complex:
    sweep = read_sweep(path)
    with naming(path):
        if sweep.matrices.shape != first.matrices.shape:
            raise InputError(
                f"has {_described(sweep)}, but {first_path.name} has {_described(first)}. "
                "Every file needs the same ports and frequencies."
            )
        differs = ~np.isclose(sweep.frequencies_hz, first.frequencies_hz, rtol=_SAME_FREQUENCY, atol=0)
        if differs.any():
            here_hz, there_hz = (each.frequencies_hz[differs][0] for each in (sweep, first))
            raise InputError(
                f"has a point at {here_hz / 1e9:.9g} GHz, where {first_path.name} has {there_hz / 1e9:.9g} GHz. "
                "Every file needs the same frequencies."
            )
        trace = sweep.matrices[:, *ports].copy()
        name = f"S{ports[0] + 1}{ports[1] + 1}"
        if not np.all(abs(trace) < _LARGEST_GAIN):
            raise InputError(f"{name} holds NaN or infinity. Measure it again, or remove its row.")
        if not _is_measured(trace):
            raise InputError(f"{name} is zero at every frequency. Measure it again, or remove its row.")
    return trace


def _described(sweep: FrequencySweep) -> str:
    points, ports, _ = sweep.matrices.shape
    return f"{ports}-port data at {points:,} frequencies"
