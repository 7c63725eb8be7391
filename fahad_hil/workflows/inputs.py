"""The files that a command reads, so that none of its outputs takes their place."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from fahad_hil.bench import Bench
from fahad_hil.bench.file import BenchSource
from fahad_hil.imported_scans.locating import files_of_scan, is_scan
from fahad_hil.recording import layout


def files_read(*named: PathLike[str] | str | None) -> list[Path]:
    """The files behind these arguments: each one itself, or those of its run or its scan. Some may not exist."""
    files = []
    for path in (Path(each) for each in named if each is not None):
        folder = path if path.is_dir() else path.parent
        files.append(path)
        if is_scan(path):
            files += files_of_scan(path)
        elif (folder / layout.MANIFEST).exists():
            files += layout.recorded_files(folder)
    return files


def files_of_bench(source: BenchSource, bench: Bench) -> list[Path]:
    """The bench file and the files that it names. Whether its calibration table may be replaced is up to the caller."""
    named = (
        None if isinstance(source, Mapping) else source,
        bench.array.s_parameters,
        bench.scene and bench.scene.network_table,
    )
    return [Path(each) for each in named if each]
