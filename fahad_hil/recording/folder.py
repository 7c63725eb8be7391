"""Makes and locks run folders. An existing run is never overwritten."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from fahad_hil.bench import Bench
from fahad_hil.bench.file import bench_tables
from fahad_hil.errors import InputError
from fahad_hil.files import replacing, write_text
from fahad_hil.plans import Plan
from fahad_hil.plans.plan import capture_bytes
from fahad_hil.plans.trajectories import origin_on_axes_mm
from fahad_hil.recording import layout
from fahad_hil.recording.layout import Manifest, resume_command
from fahad_hil.recording.outputs import remove_output
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.saved_bench import marked_text
from fahad_hil.recording.sigmf import write_metadata
from fahad_hil.recording.writer import disk_faults

_TEXT_BYTES_PER_CAPTURE = 400  # its journal line and its SigMF entry, the states apart
_EXTRA_CAPTURES = 4  # of the repeat check at the end
_SPARE_BYTES = 4 * 2**20


def disk_bytes(bench: Bench, captures: int) -> int:
    kept = captures + min(captures, _EXTRA_CAPTURES)
    return kept * (capture_bytes(bench) + _TEXT_BYTES_PER_CAPTURE + 10 * bench.array.count)


def check_free_disk(folder: Path, bench: Bench, captures: int) -> None:
    check_room_for(folder, run_bytes(bench, captures))


def run_bytes(bench: Bench, captures: int) -> int:
    """With room for the tables and the report."""
    return disk_bytes(bench, captures) + _SPARE_BYTES


def check_room_for(folder: Path, needed: int) -> None:
    existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
    free = shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"{folder}: the recording needs {needed / 1e6:,.0f} MB, and the disk has {free / 1e6:,.0f} MB free. "
            "Make room, or choose another place."
        )


def check_unused(folder: Path) -> None:
    """Accept a new or empty folder, or one whose run ended before it had anything to lose."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder}: is a file. Name a new folder for the run.")
    names = {entry.name for entry in folder.iterdir()}
    if layout.SERIES in names:
        raise InputError(
            f"{folder}: already holds a series of runs, which is never overwritten. "
            f"Choose another folder, or finish it with: {resume_command(folder)}"
        )
    if layout.MANIFEST in names:
        journal = Recording.open(folder).journal
        never_captured = journal.named("stopped") and not (journal.taken.any() or journal.unreadable_lines)
        worth_keeping = (layout.SAMPLES, layout.REPEATS, layout.RESULT, layout.SET_ASIDE)
        if not never_captured or _holds_anything(folder, *worth_keeping):
            raise InputError(
                f"{folder}: already holds a run, which is never overwritten. "
                f"Choose another folder, or finish it with: {resume_command(folder)}"
            )
        return
    # A process that was killed while it filled the folder leaves its lock, and only files of ours.
    whole_names = {re.sub(r"^\.(.+)\.partial$", r"\1", name) for name in names - {layout.LOCK}}
    half_filled = layout.LOCK in names and all(map(layout.is_recorded, whole_names))
    if names and (not half_filled or _holds_anything(folder, layout.SAMPLES, layout.REPEATS, layout.JOURNAL)):
        raise InputError(f"{folder}: is not empty. Name a new folder for the run.")


def _holds_anything(folder: Path, *names: str) -> bool:
    return any(
        path.is_dir() or (path.exists() and path.stat().st_size) for path in map(folder.joinpath, names)
    )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other processes. The system lets go if this one is killed."""
    lock = FileLock(folder / layout.LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another fahad-hil process is recording here. Let it finish.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}).") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def new_recording(folder: Path, manifest: Manifest, bench: Bench, plan: Plan) -> Iterator[Recording]:
    """Fill an unused folder, and hold it locked. A new one appears whole, so a kill never leaves half of one."""
    with ExitStack() as held:
        with disk_faults(folder):
            if folder.exists():
                held.enter_context(locked(folder))
                check_unused(folder)  # another process may have been quicker
                _fill(folder, manifest, bench, plan)
            else:
                with _staged(folder) as staging:
                    _fill(staging, manifest, bench, plan)
                held.enter_context(locked(folder))
        yield Recording.open(folder)


@contextmanager
def _staged(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder, and give it the name `folder` once it is filled."""
    staging = folder.with_name(f".{folder.name}.{os.getpid()}.partial")
    try:
        staging.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}).") from None
    try:
        yield staging
        staging.rename(folder)
    except OSError:
        check_unused(folder)  # the likeliest cause, and the clearer message
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _fill(folder: Path, manifest: Manifest, bench: Bench, plan: Plan) -> None:
    """Write all that the run needs to be resumed or estimated elsewhere."""
    for name in (layout.MANIFEST, layout.ALL_OFF):
        (folder / name).unlink(missing_ok=True)
    save_bench_and_tables(folder, bench)
    with replacing(folder / layout.PLAN) as file:
        flown: dict[str, Any] = {"pass_of": plan.pass_of} if len(plan.pass_of) else {}
        np.savez(
            file,
            stops_mm=plan.stops_mm,
            angles_deg=plan.angles_deg,
            stop_of=plan.stop_of,
            states=plan.states,
            **flown,
        )
    for name in (layout.JOURNAL, layout.SAMPLES):
        (folder / name).write_bytes(b"")
    manifest = manifest.model_copy(
        update={"origin_mm": origin_on_axes_mm(bench), "has_turntable": bench.turntable is not None}
    )
    write_text(folder / layout.MANIFEST, manifest.model_dump_json(indent=2) + "\n")
    write_metadata(Recording.open(folder))


def drop_outdated_report(folder: Path) -> None:
    """Remove the report, once there is a newer result than the one that it shows."""
    remove_output(folder / layout.REPORT)
    (folder / layout.OUTDATED).unlink(missing_ok=True)


def save_bench_and_tables(folder: Path, bench: Bench) -> None:
    for source, name in _copies(bench).values():
        with replacing(folder / name) as file:
            file.write(Path(source).read_bytes())
    save_bench(folder, bench)


def save_bench(folder: Path, bench: Bench) -> None:
    write_text(folder / layout.BENCH, marked_text(Bench.model_validate(portable_tables(bench))))


def portable_tables(bench: Bench) -> dict[str, Any]:
    """The bench as used, naming the run folder's own copies of its tables."""
    tables = bench_tables(bench)
    for (section, key), (_, name) in _copies(bench).items():
        tables[section][key] = name
    return tables


def _copies(bench: Bench) -> dict[tuple[str, str], tuple[str, str]]:
    """For each section and key that names a file: that file, and the name of its copy."""
    s_parameters = bench.array.s_parameters or ""
    files = {
        ("calibration", "table"): (bench.calibration.table, layout.TABLE),
        ("array", "s_parameters"): (s_parameters, layout.s_parameters_name(s_parameters, bench.array.count)),
        ("scene", "network_table"): (bench.scene.network_table if bench.scene else None, layout.SCENE_TABLE),
    }
    return {key: (source, name) for key, (source, name) in files.items() if source}
