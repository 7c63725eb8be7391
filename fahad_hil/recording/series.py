"""The folder of a series: one run folder for each repeat, and all that it takes to start those that are missing."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field, ValidationError

from fahad_hil.bench import Bench, limits
from fahad_hil.errors import InputError
from fahad_hil.files import read_text, write_text
from fahad_hil.recording import folder as folders
from fahad_hil.recording import layout
from fahad_hil.recording.writer import disk_faults


class _Manifest(BaseModel):
    """The contents of series.json. It is written last, so a folder that has it can be resumed."""

    format_version: int = layout.FORMAT_VERSION
    runs: int = Field(ge=1, le=limits.REPEATS)
    mock: bool


@dataclass(frozen=True)
class SeriesFolder:
    """An opened series. Its bench.toml is that of the first run."""

    folder: Path
    runs: int
    mock: bool
    format_version: int

    @classmethod
    def open(cls, folder: Path) -> Self:
        path = folder / layout.SERIES
        try:
            fields = json.loads(read_text(path, limits.BENCH_FILE_BYTES))
            layout.refuse_newer(folder, fields["format_version"])
            manifest = _Manifest.model_validate(fields)
        except (json.JSONDecodeError, ValidationError, KeyError, TypeError):
            raise InputError(f"{path}: is damaged. Restore it from a copy.") from None
        return cls(folder, manifest.runs, manifest.mock, manifest.format_version)

    @property
    def run_folders(self) -> list[Path]:
        """Where each run is, or will be."""
        digits = max(len(str(self.runs)), 2)
        return [self.folder / f"run-{number:0{digits}}" for number in range(1, self.runs + 1)]


def is_series(folder: Path) -> bool:
    return (folder / layout.SERIES).is_file()


def is_started(run_folder: Path) -> bool:
    return (run_folder / layout.MANIFEST).exists()


def resume_command(folder: Path) -> str:
    """The command that finishes this folder or, if it is one run of a series, the whole series."""
    named = folder if folder.name else folder.resolve()  # "." has no parent
    return layout.resume_command(named.parent if is_series(named.parent) else folder)


def check_unused(folder: Path) -> None:
    folders.check_unused(folder)
    if is_started(folder):  # one that captured nothing can give way to a run, but not to a folder of runs
        raise InputError(f"{folder}: holds the start of a single run. Name a new folder for the series.")


@contextmanager
def new_series(folder: Path, bench: Bench, runs: int, *, mock: bool) -> Iterator[SeriesFolder]:
    """Fill an unused folder, and hold it locked."""
    with ExitStack() as held:
        with disk_faults(folder):
            held.enter_context(folders.locked(folder))
            check_unused(folder)  # another process may have been quicker
            folders.save_bench_and_tables(folder, bench)
            manifest = _Manifest(runs=runs, mock=mock)
            write_text(folder / layout.SERIES, manifest.model_dump_json(indent=2) + "\n")
        yield SeriesFolder.open(folder)
