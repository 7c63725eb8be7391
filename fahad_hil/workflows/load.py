"""Observations from whatever holds them: a run folder, an .npz or a .mat file, or a scan of traces."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from fahad_hil.alignment.aligned import align
from fahad_hil.alignment.reducers.base import Reduced
from fahad_hil.alignment.to_observations import to_observations
from fahad_hil.arguments import checked
from fahad_hil.bench.file import bench_from_tables, bench_tables, naming
from fahad_hil.calibration.coupling import measurement_gains
from fahad_hil.calibration.on_bench import bench_table
from fahad_hil.calibration.reference.applying import with_table
from fahad_hil.calibration.suitability import caveats_for, refuse_if_simulated
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.errors import InputError
from fahad_hil.estimation import Caveat, Observations
from fahad_hil.estimation.core import one_blas_thread
from fahad_hil.imported_scans.locating import is_scan
from fahad_hil.imported_scans.reader import one_position_error, read_scan
from fahad_hil.plans.trajectories import origin_on_axes_mm
from fahad_hil.recording import layout
from fahad_hil.recording.array_files import SUFFIXES, read_arrays
from fahad_hil.recording.reader import Recording
from fahad_hil.traces.folder import check_format_is_read, is_touchstone
from fahad_hil.workflows.estimable import why_no_directions


@checked
def load(
    path: PathLike[str] | str, *, calibration: PathLike[str] | str | None = None, signal: str | None = None
) -> Observations:
    """Read a run folder, an array file or a scan.

    `calibration` replaces the run's own table, and `signal` its `measurement.signal`.
    Arrays and scans take a table with one gain for each element, as from `calibrate_reference`.
    """
    path = locate(Path(path))
    if is_run_folder(path):
        return observations_of(with_signal(Recording.open(path), signal), calibration)
    if signal is not None:
        raise InputError(
            f"{path}: holds no raw samples, so its kind of signal cannot be changed. Name the run folder."
        )
    return _calibrated(read_imported(path, with_elements=calibration is not None), calibration, path)


def read_imported(path: Path, *, with_elements: bool) -> Observations:
    """An array file or a scan. `with_elements` is that of `read_arrays`."""
    if is_scan(path):
        return read_scan(path)
    if path.suffix.lower() not in SUFFIXES:
        check_format_is_read(path)
        raise InputError(
            f"{path}: is not a run folder, an .npz or a .mat file, or a CSV of positions beside traces."
        )
    return read_arrays(path, with_elements=with_elements)


def _calibrated(
    observations: Observations, calibration: PathLike[str] | str | None, name: Path | str
) -> Observations:
    if calibration is None:
        return observations
    return with_table(observations, CalibrationTable.load(Path(calibration)), str(name))


def as_observations(
    data: Observations | PathLike[str] | str, *, calibration: PathLike[str] | str | None, signal: str | None
) -> Observations:
    if not isinstance(data, Observations):
        return load(data, calibration=calibration, signal=signal)
    if signal is not None:
        raise InputError(
            "signal cannot be applied to Observations, which hold no raw captures. Give the run or its folder."
        )
    return _calibrated(data, calibration, "observations")


def with_signal(recording: Recording, signal: str | None) -> Recording:
    """The recording, to be read as this kind of signal. Its folder stays as it is."""
    if signal is None:
        return recording
    tables = bench_tables(recording.bench)
    tables.setdefault("measurement", {})["signal"] = signal
    with naming("--signal"):
        bench = bench_from_tables(tables, check_drivers=False)
    return replace(recording, bench=bench.with_origin(origin_on_axes_mm(recording.bench)))


def is_run_folder(path: Path) -> bool:
    """Whether to open the path as a run. A folder that is neither a run nor a scan is then told what it lacks."""
    return path.is_dir() and not is_scan(path)


def locate(path: Path) -> Path:
    """The run folder for one of its SigMF files, and otherwise `path`. A near miss is told what to name."""
    metadata = Path(f"{path}.sigmf-meta")  # SigMF tools take the bare name
    if not path.exists() and metadata.exists():
        path = metadata
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    if path.name in (layout.METADATA, layout.SAMPLES) and path.with_name(layout.MANIFEST).is_file():
        return path.parent
    if is_scan(path):
        return path
    if path.is_file() and is_touchstone(path):
        raise one_position_error(path)
    if _is_foreign_sigmf(path):
        raise InputError(
            f"{path}: is a SigMF recording without our run.json and journal, so it lacks the antennas' positions "
            "and the network's states. Read it with the sigmf package, and save it with numpy.savez: positions_m "
            "(antennas × 3), frequency_hz, and snapshots (antennas × samples)."
        )
    if path.is_dir() and not (path / layout.MANIFEST).exists():
        if inside := sorted(path.glob(f"[!.]*/{layout.MANIFEST}")):
            raise InputError(f"{path}: is a folder of runs. Name one of them, such as {inside[-1].parent}")
        if scan := next(filter(is_scan, filter(Path.is_dir, sorted(path.glob("[!._]*")))), None):
            raise InputError(f"{path}: is a folder of scans. Name one of them, such as {scan}")
    elif path.is_file() and Path(f"{path}.run", layout.MANIFEST).is_file():
        raise InputError(f"{path}: is a calibration table. Its recording is {path}.run")
    return path


def _is_foreign_sigmf(path: Path) -> bool:
    if not path.is_dir():
        return any(suffix.lower().startswith(".sigmf") for suffix in path.suffixes[-2:])
    is_ours = any((path / name).exists() for name in (layout.MANIFEST, layout.JOURNAL))
    return not is_ours and any(path.glob("*.sigmf*"))


def observations_of(recording: Recording, calibration: PathLike[str] | str | None = None) -> Observations:
    return reduced_observations(recording, calibration)[0]


def reduced_observations(
    recording: Recording, calibration: PathLike[str] | str | None = None
) -> tuple[Observations, Reduced]:
    """The observations, and what the reducer saw of the signal, which a report shows."""
    if recording.manifest.kind != "measurement":
        raise InputError(
            f"{recording.folder}: holds a {recording.manifest.kind}, which has no directions to estimate."
        )
    bench = recording.bench_with_table(calibration)
    gains, table = measurement_gains(bench), bench_table(bench)
    if table:
        refuse_if_simulated(table, recording.manifest.simulated, recording.identities)
    why_not = why_no_directions(bench, gains)
    if why_not and bench.receiver.coherence == "power":
        raise InputError(f"{recording.folder}: {why_not}")
    with one_blas_thread():
        aligned = align(recording)
        observations = to_observations(recording, aligned, gains)
    about_table = caveats_for(table, recording) if table else ()
    about_states = [Caveat(why_not, serious=True, code="own-states")] if why_not else []
    return replace(
        observations, caveats=(*about_states, *observations.caveats, *about_table)
    ), aligned.reduced
