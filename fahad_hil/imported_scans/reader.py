"""Observations from a scan: one trace for each position of an antenna."""

from pathlib import Path

import numpy as np

from fahad_hil.bench import limits
from fahad_hil.bench.file import naming
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations
from fahad_hil.estimation.checks import check_sweep_size, checked_positions
from fahad_hil.findings import Caveat
from fahad_hil.imported_scans import motion
from fahad_hil.imported_scans.coordinates import POLAR, positions_m
from fahad_hil.imported_scans.locating import table_in
from fahad_hil.imported_scans.names import by_coordinate, coordinates_in, quantities_in, unclear_sign
from fahad_hil.imported_scans.pairing import pair
from fahad_hil.imported_scans.positions import read_positions
from fahad_hil.numerics.arrays import Real
from fahad_hil.traces.folder import TraceFolder, is_zip, listed, open_folder
from fahad_hil.traces.grid import on_one_grid
from fahad_hil.traces.reading import read_traces
from fahad_hil.traces.repeats import without_repeat
from fahad_hil.traces.trace import NO_SIGNAL

#: The files, the position of each, and the findings about them.
_Placed = tuple[list[Path], Real, list[Caveat]]


def read_scan(path: Path) -> Observations:
    """`path` is the scan's folder, its zip, or its table of positions."""
    is_table = not path.is_dir() and not is_zip(path)
    with open_folder(path.parent if is_table else path) as folder:
        if not folder.traces:
            raise InputError(
                f"{path}: holds no Touchstone file, and no analyser's CSV export. If it is a run, unpack it."
            )
        if is_table and path in folder.traces:
            raise one_position_error(path)
        at_the_top = [file for file in folder.traces if file.parent == folder.root]
        names = {file: folder.name_of(file) for file in at_the_top or folder.traces}
        table = path if is_table else table_in(folder, names)
        with naming(table or path):
            files, placed_m, findings = _by_table(table, folder, names) if table else _by_names(names)
            checked_positions(placed_m)
        with naming(files[0]):
            check_sweep_size(len(files), len(folder.sweep(files[0]).frequencies_hz), 1)
        traces, about_traces = read_traces(folder, files)
        findings += _about_unused(folder, files)
    frequencies_hz, gains, about_grid = on_one_grid(traces)
    if silent := [file for file, trace in zip(files, gains, strict=True) if abs(trace).max() < NO_SIGNAL]:
        raise InputError(
            f"{silent[0]}: its transmission is zero at every frequency. Measure it again, or leave it out."
        )
    findings += [*about_traces, *about_grid]
    if not any(finding.serious for finding in about_traces):
        findings += motion.about_standing_still(gains) + motion.about_repeats(gains, placed_m)
    is_sweep = len(frequencies_hz) > 1
    with naming(path):
        return Observations(
            positions_m=placed_m,
            frequency_hz=float(frequencies_hz[[0, -1]].mean()),
            frequencies_hz=frequencies_hz if is_sweep else None,
            snapshots=gains,
            time_series=is_sweep,  # at zero span the signal is steady, and must not be taken for a DC offset
            caveats=tuple(findings),
        )


def one_position_error(path: Path) -> InputError:
    return InputError(
        f"{path}: is the sweep of one position, and a direction needs several. Name its folder, with a CSV of "
        "the positions in it."
    )


def _by_names(names: dict[Path, str]) -> _Placed:
    files, coordinates, findings = coordinates_in(
        {file: without_repeat(name) for file, name in names.items()}
    )
    if not coordinates:
        raise InputError(
            "its names give no position. Write them as x-20mm_y40mm, or add a table of positions."
        )
    placed_m = positions_m(coordinates)
    motion.check_names_agree({file: names[file] for file in files}, placed_m, are_listed=False)
    return files, placed_m, findings


def _by_table(path: Path, folder: TraceFolder, names: dict[Path, str]) -> _Placed:
    table = read_positions(folder.text(path, limits.BENCH_FILE_BYTES))
    pairing = pair(table, folder, names)
    files, rows = list(pairing.rows), list(pairing.rows.values())
    paired = {file: folder.name_of(file) for file in files}
    coordinates = {coordinate: values[rows] for coordinate, values in table.coordinates.items()}
    findings = list(pairing.findings)
    if len(coordinates.keys() & set(POLAR)) == 1:  # the names may hold the other
        named, quantities = quantities_in(paired)
        for coordinate, quantity in by_coordinate(quantities).items():
            if (
                coordinate in POLAR
                and coordinate not in coordinates
                and named == files
                and all(quantity.units)
            ):
                coordinates[coordinate] = quantity.scaled(coordinate, np.nan)
                findings += [unclear_sign(files[0], quantity)] if quantity.has_doubtful_sign else []
    if "radius" in coordinates and "angle" not in coordinates:
        raise InputError("gives a radius, but no angle. Add a column angle_deg.")
    placed_m = positions_m(coordinates)
    unread = [column for column in table.other_columns if column is not pairing.column]
    findings += motion.about_unread_columns(unread, rows, placed_m)
    motion.check_names_agree(paired, placed_m, are_listed=len(set(rows)) == len(rows))
    return files, placed_m, findings


def _about_unused(folder: TraceFolder, files: list[Path]) -> list[Caveat]:
    used, folders = set(files), {folder.root, *(file.parent for file in files)}
    stems = {(file.parent, file.stem) for file in files}
    unused = [
        file
        for file in folder.traces
        if file not in used and file.parent in folders and (file.parent, file.stem) not in stems
    ]
    message = f"Files that have no position are left out: {listed(unused)}."
    return [Caveat(message, code="unlisted-files")] if unused else []
