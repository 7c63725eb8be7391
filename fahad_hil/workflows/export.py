"""Writes a run's arrays for NumPy or MATLAB."""

from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from fahad_hil.estimation import Observations
from fahad_hil.public.arguments import checked
from fahad_hil.public.printing import Printed, Sheet
from fahad_hil.recording.array_files import check_suffix, write_arrays
from fahad_hil.recording.outputs import check_output
from fahad_hil.workflows.inputs import files_read
from fahad_hil.workflows.load import as_observations


@dataclass(frozen=True, repr=False)
class Export(Printed):
    """An array file that has been written. It can be passed wherever its path can."""

    out: Path
    captures: int

    def __fspath__(self) -> str:
        return fspath(self.out)

    def as_json(self) -> dict[str, Any]:
        return {"out": fspath(self), "captures": self.captures}

    def _sheet(self) -> Sheet:
        return Sheet(f"Wrote {self.captures:,} captures to {self.out}")


@checked
def export(
    observations: Observations | PathLike[str] | str,
    out: PathLike[str] | str,
    *,
    calibration: PathLike[str] | str | None = None,
    signal: str | None = None,
    reconstruction: str = "least-squares",
) -> Export:
    """Write `Observations`, a `Run`, or any path that `load` reads, to the .npz or .mat file `out`."""
    out = Path(out)
    origin = None if isinstance(observations, Observations) else Path(observations)
    check_output(out, files_read(origin, calibration))
    check_suffix(out)
    loaded = as_observations(observations, calibration=calibration, signal=signal)
    write_arrays(loaded, out, reconstruction.lower())
    return Export(out, loaded.captures)
