"""Pairs the rows of a table of positions with a scan's files. A pairing that is only a guess ends trust."""

import unicodedata
from collections.abc import Iterator
from itertools import permutations, product
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from fahad_hil.errors import InputError
from fahad_hil.findings import Caveat
from fahad_hil.imported_scans.coordinates import units_of
from fahad_hil.imported_scans.names import Quantity, by_coordinate, quantities_in
from fahad_hil.imported_scans.positions import Column, PositionTable, words_of
from fahad_hil.numerics.arrays import Real
from fahad_hil.traces.cells import number_in
from fahad_hil.traces.folder import TraceFolder, is_touchstone, listed
from fahad_hil.traces.repeats import without_repeat

_FILE_HEADINGS = {"file", "files", "filename", "name", "path", "touchstone"}
_COUNTER_HEADINGS = {
    "point",
    "pt",
    "index",
    "idx",
    "i",
    "n",
    "no",
    "nr",
    "num",
    "number",
    "id",
    "step",
    "stop",
}
_NEAR = 0.25  # of the step between the names' positions; a table may hold measured ones, and the names planned ones
_MOST_BARE_NUMBERS = 4  # in a name, that are tried as its position

#: The row of each file.
Rows = dict[Path, int]


class Pairing(NamedTuple):
    """`column` is the one that the rows were paired by, if any."""

    rows: Rows
    column: Column | None = None
    findings: tuple[Caveat, ...] = ()


def pair(table: PositionTable, folder: TraceFolder, names: dict[Path, str]) -> Pairing:
    """`names` has the files to choose from if the table names none."""
    by_name = _by_name(folder)
    column = _file_column(table, by_name)
    if column is None:
        plain = {file: without_repeat(name) for file, name in names.items()}
        if (
            found := _by_labelled_positions(table, plain)
            or _by_counter(table, names)
            or _by_bare(table, plain)
        ):
            return found
        headed = (
            each for each in table.other_columns if not _FILE_HEADINGS.isdisjoint(words_of(each.heading))
        )
        column = next(headed, None)
    if column is None:
        return _in_order(table, list(names))
    rows: Rows = {}
    for row, (line, name) in enumerate(zip(table.lines, column.cells, strict=True)):
        file = _file_named(name, line, folder, by_name)
        if file in rows:
            raise InputError(
                f"lines {table.lines[rows[file]]} and {line} both name {file.name}. Keep one row for each file."
            )
        rows[file] = row
    return Pairing(rows, column)


def _parts(name: str) -> tuple[str, ...]:
    """macOS stores é as two characters, and Windows has its own slash and ignores case."""
    return PureWindowsPath(unicodedata.normalize("NFKC", name).casefold()).parts


def _by_name(folder: TraceFolder) -> dict[str, list[Path]]:
    """The files that each name may mean: with or without its suffix, or as the folder that holds it."""
    by_name: dict[str, list[Path]] = {}
    counted = set(folder.traces)
    for file in folder.files:
        for name in {
            file.name,
            *([file.stem, *folder.name_of(file).split("/")[-2:-1]] if file in counted else []),
        }:
            by_name.setdefault(unicodedata.normalize("NFKC", name).casefold(), []).append(file)
    return by_name


def _file_column(table: PositionTable, by_name: dict[str, list[Path]]) -> Column | None:
    """The column that names the files. One name that fits is enough, so that a typo does not hide the column."""
    candidates = []
    for column in table.other_columns:
        found = [cell for cell in column.cells if cell and "".join(_parts(cell)[-1:]) in by_name]
        has_heading = not _FILE_HEADINGS.isdisjoint(words_of(column.heading))
        has_suffixes = any(is_touchstone(Path(cell)) for cell in column.cells)
        has_names = any(number_in(cell) is None for cell in found)
        if has_suffixes or has_names or (found and has_heading):
            candidates.append(((has_suffixes, has_heading and bool(found), len(found)), column))
    return max(candidates, key=lambda each: each[0])[1] if candidates else None


def _file_named(name: str, line: int, folder: TraceFolder, by_name: dict[str, list[Path]]) -> Path:
    if not (parts := _parts(name)):
        raise InputError(f"line {line} names no file. Add the name, or remove the row.")
    matches = by_name.get(parts[-1], [])
    if len(parts) > 1 or len(matches) != 1:
        written = PureWindowsPath(name)
        if not written.anchor and (on_disk := folder.root.joinpath(*written.parts)).is_file():
            return on_disk
        matches = _nearest(matches, written, folder)
    if not matches:
        raise InputError(
            f'line {line} names "{name[:80]}", and there is no such trace in its folder. '
            "Correct the name, or remove the row."
        )
    if len(matches) > 1:
        raise InputError(
            f'line {line} names "{name}", which could be any of {listed(matches)}. Give the whole path.'
        )
    return matches[0]


def _nearest(matches: list[Path], written: PureWindowsPath, folder: TraceFolder) -> list[Path]:
    """The files whose folders agree with the written ones, then those at the top, then those in the same case."""
    folders = _parts(str(written))[-2::-1]

    def merit(file: Path) -> tuple[bool, int, bool]:
        own = _parts(folder.name_of(file))[-2::-1]
        agreeing = [one == other for one, other in zip(own, folders, strict=False)]
        return all(agreeing), len(agreeing) or -len(own), written.name in (file.name, file.stem)

    merits = {file: merit(file) for file in matches}
    best = max(merits.values(), default=None)
    return [file for file in matches if merits[file] == best and merits[file][0]]


def _varying(table: PositionTable) -> list[str]:
    return [coordinate for coordinate, values in table.coordinates.items() if np.ptp(values)]


def _by_labelled_positions(table: PositionTable, names: dict[Path, str]) -> Pairing | None:
    """For names such as x-20_y40, which hold the table's own numbers."""
    files, quantities = quantities_in(names)
    found = by_coordinate(quantities)
    if not (coordinates := _varying(table)) or not found.keys() >= set(coordinates):
        return None
    readings = product(*(_readings(found[each], each, table.units[each]) for each in coordinates))
    rows = max(
        (_matched(table, files, reading) for reading in readings), key=lambda rows: len(set(rows.values()))
    )
    unpaired = sorted(set(range(len(table.lines))) - set(rows.values()))
    if 0 < len(unpaired) < len(table.lines) / 2:
        raise InputError(
            f"names such as {files[0].name} hold the table's positions, but none holds that of line "
            f'{table.lines[unpaired[0]]}. Add its file, or remove the row, or add a column "file".'
        )
    return None if unpaired else Pairing(rows)


def _readings(quantity: Quantity, coordinate: str, table_unit: float) -> Iterator[Real]:
    """The positions that a number in the names may mean, the likeliest first."""
    units = [table_unit, *([] if quantity.counts or any(quantity.units) else units_of(coordinate).values())]
    for unit, sign in product(dict.fromkeys(units), (1, -1) if quantity.has_doubtful_sign else (1,)):
        yield sign * quantity.scaled(coordinate, unit)


def _matched(table: PositionTable, files: list[Path], reading: tuple[Real, ...]) -> Rows:
    """The row at the position of each file. Of several at one position, each takes the next."""
    in_names, in_table = [], []
    for coordinate, values in zip(_varying(table), reading, strict=True):
        distinct, places = np.unique(values.round(12), return_inverse=True)
        if len(distinct) < 2 or not np.isfinite(distinct).all():
            return {}
        wanted = table.coordinates[coordinate]
        nearest = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, wanted)
        is_near = abs(distinct[nearest] - wanted) <= _NEAR * np.diff(distinct).min()
        in_names.append(places.tolist())
        in_table.append(np.where(is_near, nearest, -1).tolist())
    rows_at: dict[tuple[int, ...], list[int]] = {}
    for row, place in enumerate(zip(*in_table, strict=True)):
        rows_at.setdefault(place, []).append(row)
    rows = {}
    for file, place in zip(files, zip(*in_names, strict=True), strict=True):
        if waiting := rows_at.get(place):
            rows[file] = waiting.pop(0) if len(waiting) > 1 else waiting[0]
    return dict(sorted(rows.items(), key=lambda item: item[1]))


def _by_bare(table: PositionTable, names: dict[Path, str]) -> Pairing | None:
    """For names such as scan_20_40. On a square grid, nothing tells which number is x."""
    files, quantities = quantities_in(names, bare=True)
    numbers = [each for each in quantities if each.varies and not each.counts and not each.coordinate]
    coordinates = _varying(table)
    if not coordinates or len(numbers) > _MOST_BARE_NUMBERS:
        return None
    fitting = []
    for chosen in permutations(numbers, len(coordinates)):
        pairs = list(zip(chosen, coordinates, strict=True))
        reading = tuple(number.scaled(each, table.units[each]) for number, each in pairs)
        rows = _matched(table, files, reading)
        if len(set(rows.values())) == len(table.lines) and rows not in fitting:
            fitting.append(rows)
    if len(fitting) < 2:
        return Pairing(fitting[0]) if fitting else None
    message = (
        f"Names such as {files[-1].name} hold the table's positions, but do not say which number is which axis. "
        f'They are taken in the order {", ".join(coordinates)}, which is a guess. Add a column "file".'
    )
    return Pairing(fitting[0], findings=(Caveat(message, True, "paired-in-order"),))


def _counters(table: PositionTable) -> Iterator[tuple[Column, list[float]]]:
    """The columns that number the rows. One with no heading is a program's own index, and says nothing of files."""
    for column in table.other_columns:
        numbers = [
            number for cell in column.cells if (number := number_in(cell)) is not None and number % 1 == 0
        ]
        if column.heading and not column.unit and len(set(numbers)) == len(column.cells):
            yield column, numbers


def _by_counter(table: PositionTable, names: dict[Path, str]) -> Pairing | None:
    """For a column of the numbers that the names have, as 7 for p7."""
    files, quantities = quantities_in(names, bare=True)
    varying = [abs(quantity.values).tolist() for quantity in quantities if quantity.varies]
    found: list[Pairing] = []
    for (column, numbers), in_names in product(_counters(table), varying):
        file_of = dict(zip(in_names, files, strict=True))
        is_counter = set(words_of(column.heading)) <= _COUNTER_HEADINGS | _FILE_HEADINGS
        # A table that starts at another number than the names may be counted from 1, and they from 0.
        is_part = is_counter and file_of.keys() >= set(numbers) and min(numbers) == min(in_names)
        if len(file_of) == len(files) and (is_part or file_of.keys() == set(numbers)):
            found.append(Pairing({file_of[number]: row for row, number in enumerate(numbers)}, column))
    return found[0] if found and all(each.rows == found[0].rows for each in found) else None


def _in_order(table: PositionTable, files: list[Path]) -> Pairing:
    count = len(table.lines)
    if count != len(files):
        raise InputError(
            f"has {count:,} rows and no column of file names, and its folder has {len(files):,} traces. "
            'Add a column "file".'
        )
    column, numbers = next(_counters(table), (None, list(range(count))))
    message = (
        "The table of positions names no files, so its rows are paired with the files in the order of their "
        f'names: {listed(files)}. That is a guess, and another order gives another direction. Add a column "file".'
    )
    rows = dict(zip(files, np.argsort(numbers).tolist(), strict=True))
    return Pairing(rows, column, (Caveat(message, True, "paired-in-order"),))
