"""Reads a table of antenna positions, as spreadsheets and scripts save it."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fahad_hil.errors import InputError
from fahad_hil.imported_scans.coordinates import (
    CARTESIAN,
    COORDINATE_OF,
    POLAR,
    UNITS_DEG,
    UNITS_M,
    units_of,
)
from fahad_hil.numerics.arrays import Real
from fahad_hil.traces.cells import (
    DELIMITERS,
    Row,
    check_decimal_mark,
    check_width,
    column_of,
    delimiter_of,
    number_in,
    remove_unit,
    rows_of,
    without_footer,
)

_MOST_ROWS_ABOVE_HEADER = 50
_UNITS = UNITS_M.keys() | UNITS_DEG.keys()
_FILLERS = {
    "pos",
    "position",
    "axis",
    "coord",
    "coordinate",
    "stage",
    "probe",
    "antenna",
    "turntable",
    "table",
}
_JOINED_WORDS = re.compile(r"\b(pos|position)?([xyz])(pos|position)?(m|cm|mm)?\b")  # as in "xmm" or "posx"
_EXAMPLE = "x_mm, y (cm) or angle_deg"


class Column(NamedTuple):
    """A column that is no coordinate."""

    heading: str
    cells: list[str]

    @property
    def unit(self) -> str | None:
        """Its unit, if that is one of length or of angle, as in "height (mm)"."""
        return next((word for word in words_of(self.heading)[-1:] if word in _UNITS), None)


@dataclass(frozen=True)
class PositionTable:
    """The coordinates, and the columns beside them."""

    coordinates: dict[str, Real]  # in metres or degrees, for each row
    units: dict[str, float]  # that each was written in
    lines: list[int]  # of each row in the file
    other_columns: list[Column]


def read_positions(text: str) -> PositionTable:
    delimiter, headings, rows = _split(text)
    found = _coordinate_columns(headings)
    used = {column for column, _ in found.values()}
    for coordinate, (column, unit) in found.items():
        remove_unit(rows, column, [name for name, size in units_of(coordinate).items() if size == unit])
    rows = without_footer([row for row in rows if not _is_remark(row, used, headings)])
    if not rows:
        raise InputError("has no rows below its header. Give one for each trace.")
    check_width(rows, len(headings))
    check_decimal_mark([row.cell(column) for row in rows for column in sorted(used)], delimiter)
    return PositionTable(
        coordinates={
            coordinate: np.array(column_of(rows, column, coordinate, finite=True)) * unit
            for coordinate, (column, unit) in found.items()
        },
        units={coordinate: unit for coordinate, (_, unit) in found.items()},
        lines=[row.line for row in rows],
        other_columns=[
            Column(heading, [row.cell(column) for row in rows])
            for column, heading in enumerate(headings)
            if column not in used
        ],
    )


def has_positions(text: str) -> bool:
    """Whether the text has a header with a coordinate and its unit, above numbers."""
    try:
        _, headings, rows = _split(text)
        used = {column for column, _ in _coordinate_columns(headings).values()}
    except InputError:
        return False
    return any(_has_number(row, used) for row in rows[:1])


def words_of(heading: str) -> list[str]:
    """The words that matter, in lower case: "Stage X in mm" gives x and mm."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[XYZ]\b)", " ", re.sub("[°º]", " deg ", heading))
    spaced = _JOINED_WORDS.sub(r"\2 \4", re.sub(r"[\W_]+", " ", spaced.casefold()))
    words = dict.fromkeys(re.sub(r" in (?=\w)", " ", spaced).split())  # a row of units may repeat the unit
    return [word for word in words if word not in _FILLERS]


def _split(text: str) -> tuple[str, list[str], list[Row]]:
    """The delimiter, the headings and the rows below them. A title, or Excel's "sep=;", may stand above."""
    tables = {delimiter: rows_of(text, delimiter) for delimiter in DELIMITERS}
    candidates = [
        (delimiter, row, *_with_units(row, rows[index + 1 :]))
        for delimiter, rows in tables.items()
        for index, row in enumerate(rows[:_MOST_ROWS_ABOVE_HEADER])
        if any(_likeness_to_header(row.cells, []))
    ]
    if not candidates:
        raise InputError(f"has no header that names an axis and its unit, such as {_EXAMPLE}. Add one.")
    delimiter, header, headings, rows = max(candidates, key=lambda each: _likeness_to_header(*each[2:]))
    if header.cells[0].startswith(("#", "%")) and rows and len(rows[0].cells) == 1 < len(headings):
        # numpy.savetxt writes the header as it was typed, whatever the delimiter of its rows.
        delimiter = delimiter_of(rows[0].cells[0])
        rows = [row for row in tables[delimiter] if row.line >= rows[0].line]
    if headings[0] in ("#", "%") and rows and len(rows[0].cells) < len(headings):
        headings = headings[1:]
    return delimiter, headings, rows


def _with_units(header: Row, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The headings and the rows of data. The units may have a row of their own."""
    below = [words_of(cell) for row in rows[:1] for cell in row.cells]
    is_units = any(len(words) == 1 and words[0] in _UNITS for words in below)
    if not is_units or any(number_in(cell) is not None for cell in rows[0].cells):
        return header.cells, rows
    return [f"{cell} {rows[0].cell(column)}".strip() for column, cell in enumerate(header.cells)], rows[1:]


def _likeness_to_header(headings: list[str], rows: list[Row]) -> tuple[int, bool, int]:
    """How many cells name a coordinate and a unit, whether numbers follow, and how many begin with a coordinate.

    A title such as "x in mm, y in mm" has no numbers below it, so it names nothing.
    """
    words = [words_of(cell) for cell in headings if not re.search(r"[;\t,|]$|^[;\t,|]", cell)]
    named = [each for each in words if each[:1] and each[0] in COORDINATE_OF]
    with_unit = sum(len(each) == 2 and each[1] in units_of(COORDINATE_OF[each[0]]) for each in named)
    below = [row for row in rows[:_MOST_ROWS_ABOVE_HEADER] if not row.cells[0].startswith("# ")][:1]
    parts = [part for row in below for cell in row.cells for part in re.split(r"[\s,;|]+", cell)]
    is_above_header = any(any(_likeness_to_header(row.cells, [])) for row in below)
    has_numbers = any(number_in(part) is not None for part in parts)
    is_data = has_numbers and (
        not is_above_header or any(number_in(cell) is not None for cell in below[0].cells)
    )
    return with_unit * is_data, is_data, len(named)


def _coordinate_columns(headings: list[str]) -> dict[str, tuple[int, float]]:
    """For each coordinate that the header names, its column and its unit in metres or degrees."""
    words = [words_of(heading) for heading in headings]
    has_plane = any("x" in each or "y" in each for each in words)
    found = {}
    for coordinate in CARTESIAN if has_plane else (*CARTESIAN, *POLAR):
        units = units_of(coordinate)
        mentions = {
            column: each for column, each in enumerate(words) if coordinate in map(COORDINATE_OF.get, each)
        }
        clear = [
            (column, units[each[-1]])
            for column, each in mentions.items()
            if each[-1] in units and all(COORDINATE_OF.get(word) == coordinate for word in each[:-1])
        ]
        if len(clear) > 1:
            raise InputError(f"has {len(clear)} columns for {coordinate}. Keep one.")
        if clear:
            found[coordinate] = clear[0]
        elif mentions:  # to take it as 0, or to guess its unit, would give a wrong direction
            unit, known = ("deg", "deg and rad") if units is UNITS_DEG else ("mm", "m, cm, mm, um and in")
            raise InputError(
                f'the heading "{headings[min(mentions)][:40]}" does not give an axis and its unit alone. '
                f"Write it as {coordinate}_{unit} or {coordinate} ({unit}). The units are {known}."
            )
    return found


def _has_number(row: Row, columns: set[int]) -> bool:
    return any(re.match(r"\W*\d", row.cell(column)) for column in columns)


def _is_remark(row: Row, columns: set[int], headings: list[str]) -> bool:
    """A comment, or the header once more, as a script writes it when it appends."""
    is_comment = row.cells[0].startswith(("#", "%")) and not _has_number(row, columns - {0})
    return is_comment or row.cells[0].startswith("# ") or row.cells == headings
