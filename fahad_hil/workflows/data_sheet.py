"""Puts a calibration table on paper: as a data sheet, or as rows for a spreadsheet or MATLAB."""

from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy

from fahad_hil.arguments import checked
from fahad_hil.calibration.data_sheet import DataSheet, StateGains
from fahad_hil.calibration.table import FORMAT, CalibrationTable
from fahad_hil.errors import InputError
from fahad_hil.recording.outputs import write_output
from fahad_hil.workflows.inputs import files_read
from fahad_hil.workflows.page_files import PageFiles

if TYPE_CHECKING:
    from fahad_hil.report.pages.page import Page

_HEAD_BYTES = 128  # a table's format is its first key


@checked
def data_sheet(table: PathLike[str] | str, out: PathLike[str] | str | None = None) -> DataSheet:
    """The figures of a table's shifters. With `out`, their page is written too: .html, .pdf, .svg or .png."""
    files = PageFiles(None if out is None else Path(out), None, "pdf", files_read(table))
    sheet = DataSheet.of(CalibrationTable.load(Path(table)))
    if files.are_wanted:
        files.write(sheet_page(sheet, Path(table)))
    return sheet


def sheet_page(sheet: DataSheet, path: Path) -> "Page":
    from fahad_hil.report.pages.data_sheet import data_sheet_page

    return data_sheet_page(sheet, path)


def is_table(path: Path) -> bool:
    """Whether to read the path as a table. A .json file that is none is then told so."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() == ".json" or f'"{FORMAT}"'.encode() in file.read(_HEAD_BYTES)


def write_gains(table: CalibrationTable, out: Path) -> int:
    """Write a row for each element, code and frequency, and return how many."""
    if out.suffix.lower() not in (".csv", ".mat"):
        raise InputError(f"{out}: must end in .csv or .mat, for a calibration table.")
    columns, file = StateGains.of(table).columns(), BytesIO()
    rows = np.column_stack(list(columns.values()))
    if out.suffix.lower() == ".mat":
        scipy.io.savemat(file, columns, do_compression=True, oned_as="column")
    else:
        np.savetxt(file, rows, "%.15g", ",", header=",".join(columns), comments="")
    write_output(out, file.getvalue())
    return len(rows)
