"""Fits tables to a width, with no word or number cut. The first row of cells is the header."""

from collections.abc import Sequence

from rich import box
from rich.cells import cell_len

from fahad_hil.printing.drawing import GAP, drawn, table_of
from fahad_hil.printing.wrapping import wrap

Cells = Sequence[Sequence[str]]

_NARROWEST_TEXT = 20  # about three words
_BOUND_TO_THE_LEFT = ("±", "elevation", "error")  # titles that no split parts from the column before them


def text_table(cells: Cells, width: int) -> list[str]:
    """The lines of a table whose last column takes the width that the others leave."""
    room = width - sum(column + GAP for column in _widths(cells)[:-1])
    if room < _NARROWEST_TEXT:
        return wrap("\n".join(f"{' '.join(row[:-1])}\n  {row[-1]}" for row in cells[1:]), width).split("\n")
    header, *rows = (
        [*row[:-1], wrap(row[-1], room)] for row in cells
    )  # rich would break a path or a command
    titles, rule, *lines = drawn(table_of(header, rows, rule=box.SIMPLE_HEAD))
    return [titles, rule[:width], *lines]


def number_table(cells: Cells, width: int) -> list[str]:
    """The lines of a table of numbers. If it is too wide, its titles are broken, and then it is split in parts."""
    if sum(column + GAP for column in _widths(cells)) - GAP > width:
        cells = [list(map(wrap, cells[0], _widths(cells[1:]))), *cells[1:]]
    lines: list[str] = []
    for columns in _parts(cells[0], _widths(cells), width):
        header, *rows = ([row[column] for column in columns] for row in cells)
        lines += ["", *drawn(table_of(header, rows, numbers=True, rule=box.SIMPLE_HEAD))]
    return lines[1:]


def _parts(header: Sequence[str], widths: list[int], width: int) -> list[list[int]]:
    """The columns of each part. Every part repeats the first column, which names the rows."""

    def fits(columns: list[int]) -> bool:
        return sum(widths[column] + GAP for column in columns) - GAP <= width

    groups: list[list[int]] = []
    for column, title in enumerate(header[1:], 1):
        if groups and title.startswith(_BOUND_TO_THE_LEFT) and fits([0, *groups[-1], column]):
            groups[-1].append(column)
        else:
            groups.append([column])
    parts = [[0]]
    for group in groups:
        if len(parts[-1]) > 1 and not fits(parts[-1] + group):
            parts.append([0])
        parts[-1] += group
    return parts


def _widths(cells: Cells) -> list[int]:
    return [max(map(cell_len, "\n".join(column).split("\n"))) for column in zip(*cells, strict=True)]
