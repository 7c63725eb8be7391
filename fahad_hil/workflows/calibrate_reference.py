"""A calibration table from imported data of a known source."""

from os import PathLike
from pathlib import Path

from fahad_hil.arguments import checked
from fahad_hil.bench.file import naming
from fahad_hil.calibration.outcome import Calibration
from fahad_hil.calibration.reference.capture import Reference
from fahad_hil.calibration.reference.solution import solve_reference
from fahad_hil.calibration.reference.source import KnownSource
from fahad_hil.calibration.reference.turn_files import read_turned
from fahad_hil.calibration.reference.turns import TurnedReference, is_turned
from fahad_hil.calibration.saving import check_replaceable, write_table
from fahad_hil.errors import DeviceError, InputError
from fahad_hil.estimation import Observations
from fahad_hil.estimation.core import one_blas_thread
from fahad_hil.recording.array_files import SUFFIXES
from fahad_hil.workflows.inputs import files_read
from fahad_hil.workflows.load import is_run_folder, locate, read_imported


@checked
def calibrate_reference(
    reference: Observations | PathLike[str] | str,
    out: PathLike[str] | str,
    *,
    theta_deg: float,
    phi_deg: float | None = None,
    range_m: float | None = None,
    survey_deg: float = 0.0,
) -> Calibration:
    """Write the table `out` from `Observations`, an array file or a scan of one source at a known place.

    On a line of antennas, `theta_deg` without `phi_deg` is the angle from broadside. Without `range_m` the source
    is far. `survey_deg` is how well its direction is known. A calibration that fails raises `DeviceError`.
    """
    out, origin = Path(out), "reference" if isinstance(reference, Observations) else Path(reference)
    if isinstance(reference, Observations):
        check_replaceable(out, simulated=False)
    else:
        path = locate(Path(reference))
        if is_run_folder(path):
            raise InputError(
                f"{path}: is not an .npz or a .mat file, or a scan. A bench is calibrated by fahad-hil calibrate BENCH."
            )
        check_replaceable(out, simulated=False, inputs=files_read(path))
        turned = read_turned(path) if path.suffix.lower() in SUFFIXES and path.is_file() else None
        reference = turned or read_imported(path, with_elements=True)
    with naming(origin), one_blas_thread():
        captures = TurnedReference(reference) if is_turned(reference) else Reference.of(reference)
        source = KnownSource.stated(captures.elements, theta_deg, phi_deg, range_m, survey_deg)
        solution = (
            solve_reference(captures, source) if isinstance(captures, Reference) else captures.solve(source)
        )
    if solution.table is None:
        lines = [f"{origin}: the calibration failed, so no table is written."]
        lines += [finding.message for finding in solution.findings]
        if out.is_file():
            lines.append(f"{out} is an earlier table, which knows nothing of this.")
        raise DeviceError("\n  ".join(lines))
    write_table(solution.table, out)
    return Calibration(out, solution.table, solution.findings)
