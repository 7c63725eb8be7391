"""Observations from whatever holds them: a run folder, an .npz or a .mat file."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from fahad_hil.alignment.aligned import align
from fahad_hil.alignment.observations import to_observations
from fahad_hil.arrays import SUFFIXES, read_arrays
from fahad_hil.assembly import bench_gains
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations
from fahad_hil.estimation.core import one_blas_thread
from fahad_hil.recording.reader import Recording


def load(path: PathLike[str] | str, *, calibration: PathLike[str] | str | None = None) -> Observations:
    """Read a run folder or an array file. `calibration` replaces the table that the run was taken with."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    if path.is_dir():
        return observations_of(Recording.open(path), calibration)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: is not a run folder, an .npz or a .mat file.")
    if calibration is not None:
        raise InputError(
            f"{path}: holds gains, not network states, so a calibration cannot be applied to it. "
            "Apply the table to the run folder."
        )
    return read_arrays(path)


def observations_of(recording: Recording, calibration: PathLike[str] | str | None = None) -> Observations:
    if recording.manifest.kind != "measurement":
        raise InputError(
            f"{recording.folder}: holds a {recording.manifest.kind}, which has no directions to estimate."
        )
    bench = recording.bench.with_table(calibration)
    gains = bench_gains(bench)
    with one_blas_thread():
        observations = to_observations(recording, align(recording), gains)
    if bench.calibration.table is None:
        return observations
    from fahad_hil.calibration.table import CalibrationTable

    about_table = CalibrationTable.load(Path(bench.calibration.table)).caveats_for(recording)
    return replace(observations, caveats=(*observations.caveats, *about_table))
