"""Writes a run's arrays for NumPy or MATLAB, or a calibration table's rows."""

import logging
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from fahad_hil.arguments import checked
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations
from fahad_hil.printing.values import Printed, Sheet
from fahad_hil.recording.array_files import check_suffix, write_arrays
from fahad_hil.recording.outputs import check_output
from fahad_hil.workflows.data_sheet import is_table, write_gains
from fahad_hil.workflows.inputs import files_read
from fahad_hil.workflows.load import as_observations


@dataclass(frozen=True, repr=False)
class Export(Printed):
    """A file that has been written. It can be passed wherever its path can."""

    out: Path
    captures: int
    rows: int | None = None  # of a calibration table

    def __fspath__(self) -> str:
        return fspath(self.out)

    def as_json(self) -> dict[str, Any]:
        return {"out": fspath(self), **({"rows": self.rows} if self.rows else {"captures": self.captures})}

    def _sheet(self) -> Sheet:
        written = f"{self.rows:,} rows" if self.rows else f"{self.captures:,} captures"
        return Sheet(f"Wrote {written} to {self.out}")


@checked
def export(
    observations: Observations | PathLike[str] | str,
    out: PathLike[str] | str,
    *,
    calibration: PathLike[str] | str | None = None,
    signal: str | None = None,
    reconstruction: str = "least-squares",
) -> Export:
    """Write `Observations`, a `Run`, or any path that `load` reads, to the .npz or .mat file `out`.

    A calibration table goes to a .csv or .mat file, with a row for each element, code and frequency.
    """
    out = Path(out)
    origin = None if isinstance(observations, Observations) else Path(observations)
    check_output(out, files_read(origin, calibration))
    if origin and is_table(origin):
        if (calibration, signal, reconstruction) != (None, None, "least-squares"):
            raise InputError(
                f"{origin}: is a calibration table, which is exported as it is. Give only --out."
            )
        table = CalibrationTable.load(origin)
        if table.failure:
            logging.getLogger("fahad_hil").warning(table.failure)
        return Export(out, table.captures, write_gains(table, out))
    check_suffix(out)
    loaded = as_observations(observations, calibration=calibration, signal=signal)
    write_arrays(loaded, out, reconstruction.lower())
    return Export(out, loaded.captures)
