"""Rows and numbers of delimited text, as spreadsheets, scripts and analysers save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

from fahad_hil.errors import InputError

DELIMITERS = ";\t,| "  # a single column suits them all, and the first leaves its decimal commas whole

_MAY_GROUP_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPS_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:([.,])\d{3}(?:\1\d{3})+|( )\d{3}(?: \d{3})+)")  # beyond doubt
_TOTAL = re.compile(r"(total|sum|mean|average)s?:?", re.IGNORECASE)
_SAME_IN_NUMBERS = str.maketrans(",−–", ".--", "'")  # Excel keeps a number as text behind an apostrophe


class Row(NamedTuple):
    """A row that is not blank, and its line for messages."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def rows_of(text: str, delimiter: str, first_line: int = 1) -> list[Row]:
    """A space as the delimiter stands for any run of spaces and tabs, except before a unit in brackets."""
    if delimiter == " ":
        text = re.sub(r" (?=[(\[])", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(first_line - 1 + reader.line_num, list(map(str.strip, cells))) for cells in reader]
    except csv.Error:  # a cell is too long, so this is not the file's delimiter
        return []
    return [row for row in rows if any(row.cells)]


def number_in(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        plain = unicodedata.normalize("NFKC", cell)
    if grouped := _GROUPS_THOUSANDS.fullmatch(plain):
        plain = plain.replace(grouped[1] or grouped[2], "")
    try:
        return float(plain.translate(_SAME_IN_NUMBERS))
    except ValueError:
        return None


def without_footer(rows: list[Row]) -> list[Row]:
    """Leaves out the last rows if they are a spreadsheet's totals, or a note that has no number."""
    end = len(rows)
    while end and (
        _TOTAL.fullmatch(rows[end - 1].cells[0])
        or all(number_in(cell) is None for cell in rows[end - 1].cells)
    ):
        end -= 1
    return rows[:end]


def remove_unit(rows: Sequence[Row], column: int, units: Collection[str]) -> None:
    """Takes the column's own unit out of cells such as "20 mm"."""
    for row in rows:
        cell = row.cell(column)
        found = None if cell[-1:].isdigit() else re.fullmatch(r"(.*\d)\s*(\D+)", cell)
        if found and found[2].casefold() in units:
            row.cells[column] = found[1]


def delimiter_of(line: str) -> str:
    """The delimiter that splits a line of data into numbers best. Points rule out decimal commas."""

    def merit(delimiter: str) -> tuple[bool, int]:
        cells = [cell for row in rows_of(line, delimiter) for cell in row.cells if cell]
        numbers = [cell for cell in cells if number_in(cell) is not None and not cell.endswith(",")]
        is_whole = len(numbers) == len(cells) > 1 and not ("." in line and "," in "".join(numbers))
        return is_whole, 0 if is_whole else len(numbers)

    return max(DELIMITERS, key=merit)


def column_of(rows: Sequence[Row], column: int, name: str, *, finite: bool) -> list[float]:
    """The numbers of a column, which messages call `name`."""
    with suppress(ValueError, IndexError):  # most columns hold only plain numbers, which are read far faster
        numbers = [float(row.cells[column]) for row in rows]
        if all(map(math.isfinite, numbers)):
            return numbers
    numbers = []
    for row in rows:
        number = number_in(cell := row.cell(column))
        if number is None or (finite and not math.isfinite(number)):
            found = f'"{cell[:30]}"' if cell else "nothing"
            raise InputError(f"line {row.line} has {found} for {name}. Give a plain number.")
        numbers.append(number)
    return numbers


def check_width(rows: Sequence[Row], width: int) -> None:
    for row in rows:
        if any(row.cells[width:]):
            raise InputError(
                f"line {row.line} has more values than the header has names. If its numbers have decimal "
                "commas, save it with semicolons between the columns."
            )


def check_decimal_mark(cells: Sequence[str], delimiter: str) -> None:
    """Refuse numbers in which a point or a comma may group thousands."""
    usual = "," if delimiter == ";" else "."
    by_mark = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    if all(by_mark.values()):
        raise InputError(
            f'has both points and commas in its numbers, as in "{by_mark["."][0][:20]}" and '
            f'"{by_mark[","][0][:20]}". Use one decimal mark, and no mark between thousands.'
        )
    for mark, marked in by_mark.items():
        has_fixed_decimals = mark == "." and len(marked) == len(cells)  # as a script prints them
        if (
            marked
            and mark != usual
            and not has_fixed_decimals
            and all(map(_MAY_GROUP_THOUSANDS.fullmatch, marked))
        ):
            raise InputError(
                f'in "{marked[0]}", the "{mark}" may mark decimals or thousands. Write decimals with "{usual}", '
                "and no mark between thousands."
            )
