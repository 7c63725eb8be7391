"""Writes a calibration table without losing the file that it replaces."""

from collections.abc import Iterable
from pathlib import Path

from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.errors import InputError
from fahad_hil.recording.outputs import check_output


def write_table(table: CalibrationTable, path: Path) -> None:
    """Write the table. Whatever else was at `path` is kept as `path`.bak."""
    if not holds_table(path, table):
        check_replaceable(path, table.simulated)
        table.save(path)


def check_replaceable(path: Path, simulated: bool, inputs: Iterable[Path] = ()) -> None:
    check_output(path, inputs)
    there = _table_at(path)
    if simulated and there and not there.simulated:
        raise InputError(
            f"{path}: holds a table of real hardware, which a simulated one does not replace. Name another file."
        )


def _table_at(path: Path) -> CalibrationTable | None:
    try:
        return CalibrationTable.load(path)
    except InputError:
        return None


def holds_table(path: Path, table: CalibrationTable | None) -> bool:
    there = _table_at(path)
    return there is not None and table is not None and there.model_dump() == table.model_dump()
