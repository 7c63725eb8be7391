"""Rows as a CSV file that a spreadsheet opens safely."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from numbers import Number
from typing import Any

# A spreadsheet that splits on semicolons or tabs does not see our quotes, and starts a cell after any of these.
_CELL_START = re.compile(r"(?<=[;\t\r\n])")
_FORMULA = re.compile(r'[\s"\x00-\x1f]*[-=+@]')


def csv_bytes(rows: Sequence[dict[str, Any]], encoding: str = "utf-8-sig") -> bytes:
    """The rows, which share their keys, under a header. Excel needs the byte-order mark to read it as UTF-8."""
    text = io.StringIO()
    if rows:
        writer = csv.DictWriter(text, list(rows[0]))
        header = {key: key for key in rows[0]}
        writer.writerows({key: _defused(cell) for key, cell in row.items()} for row in (header, *rows))
    return text.getvalue().encode(encoding, errors="replace")  # a file's name need not be valid Unicode


def _defused(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front. Numbers stay as they are."""
    if cell is None or isinstance(cell, Number):
        return cell
    text = "".join(f"'{part}" if _is_formula(part) else part for part in _CELL_START.split(str(cell)))
    return f"'{text}" if text.startswith(("\t", "\r")) else text


def _is_formula(text: str) -> bool:
    """Some spreadsheets take a full-width sign for the plain one."""
    return bool(_FORMULA.match(unicodedata.normalize("NFKC", text)))
