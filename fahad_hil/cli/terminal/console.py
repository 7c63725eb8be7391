"""Prints a command's answer on standard output, as JSON or as a table."""

import json
import sys
from collections.abc import Sequence
from typing import Any

from fahad_hil.cli.terminal.streams import as_shown, terminal_width, write_unwrapped
from fahad_hil.printing.wrapping import wrap

_FILE_WIDTH = 200  # of a table in a file or a pipe


def print_json(answer: dict[str, Any]) -> None:
    write_unwrapped(sys.stdout, json.dumps(answer, allow_nan=False) + "\n")


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], *, numbers: bool = True, widest: int | None = None
) -> None:
    """Print a table of numbers, or one whose last column is text."""
    from fahad_hil.cli.terminal.tables import number_table, text_table

    width = _width(widest)
    cells = [[as_shown(cell, sys.stdout) for cell in row] for row in (header, *rows)]
    for line in number_table(cells, width) if numbers else text_table(cells, width):
        write_unwrapped(sys.stdout, line + "\n")


def print_within(widest: int, *paragraphs: str) -> None:
    """Print with long lines broken, in a file or a pipe too."""
    for paragraph in paragraphs:
        write_unwrapped(sys.stdout, wrap(as_shown(paragraph, sys.stdout), _width(widest)) + "\n")


def _width(widest: int | None) -> int:
    room = terminal_width(sys.stdout) if sys.stdout.isatty() else _FILE_WIDTH
    return min(room, widest or room)
