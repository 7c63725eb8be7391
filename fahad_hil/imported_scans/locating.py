"""Tells a scan from other paths, and finds its table of positions."""

from pathlib import Path

from fahad_hil.bench import limits
from fahad_hil.errors import InputError
from fahad_hil.imported_scans.names import by_coordinate, hold_positions, quantities_in
from fahad_hil.imported_scans.positions import has_positions
from fahad_hil.recording import layout
from fahad_hil.traces.folder import TEXT_SUFFIXES, TraceFolder, is_touchstone, is_zip, listed

TABLE_NAME = "positions"

_TABLE_SUFFIXES = (".csv", ".tsv")  # a .txt or a .dat file is more often a note


def is_scan(path: Path) -> bool:
    """Whether the path is a scan's folder, its zip, or its table of positions. A folder of scans is not one."""
    if not path.is_dir():
        return is_zip(path) or (
            path.suffix.lower() in TEXT_SUFFIXES and _has_traces(TraceFolder(path.parent))
        )
    if any((path / name).exists() for name in (layout.MANIFEST, layout.JOURNAL)):
        return False
    top = TraceFolder(path, depth=0)
    if _has_traces(top):
        return True
    subfolders = {each: each.name for each in path.iterdir() if each.is_dir()}
    is_named = any(map(_has_the_name, top.tables))
    if not (is_named or tables_in(top) or hold_positions(subfolders)) or not _has_traces(TraceFolder(path)):
        return False
    # Its traces lie in subfolders. These are parts of one scan, unless they are scans of their own.
    are_rows = not by_coordinate(quantities_in(subfolders)[1]).keys().isdisjoint("xy")
    inner = [TraceFolder(each, depth=0) for each in subfolders]
    return is_named or not any(
        tables_in(each) or (not are_rows and hold_positions({file: file.stem for file in each.traces}))
        for each in inner
        if each.traces
    )


def files_of_scan(path: Path) -> list[Path]:
    """The files on disk that reading it may use."""
    if is_zip(path):
        return [path]
    folder = TraceFolder(path if path.is_dir() else path.parent)
    return [*(tables_in(folder) if path.is_dir() else [path]), *folder.traces]


def tables_in(folder: TraceFolder) -> list[Path]:
    """The files that may be the table of positions."""
    tables = [file for file in folder.tables if file.parent == folder.root]
    return (
        [file for file in tables if _has_the_name(file) and file.suffix.lower() in _TABLE_SUFFIXES]
        or [file for file in tables if _has_the_name(file)]
        or [
            file
            for file in tables
            if file.suffix.lower() in _TABLE_SUFFIXES or _holds_positions(folder, file)
        ]
    )


def table_in(folder: TraceFolder, names: dict[Path, str]) -> Path | None:
    """The table of positions, or None if the files' names hold the positions in its place."""
    tables = tables_in(folder)
    if not any(_has_the_name(file) or _holds_positions(folder, file) for file in tables) and hold_positions(
        names
    ):
        return None
    if not tables:
        raise InputError(
            f"{folder.root}: holds traces, but no CSV of their positions. Add {TABLE_NAME}.csv, with a row for each "
            "file and a header such as: file,x_mm,y_mm. Or put each position in its file's name, with the unit, "
            "as in x-20mm_y40mm."
        )
    if len(tables) > 1:
        raise InputError(
            f"{folder.root}: holds several CSV files: {listed(tables)}. Give the path of the one with the positions, "
            f"or name it {TABLE_NAME}.csv."
        )
    return tables[0]


def check_not_taken_for_positions(csv: Path, folder: Path) -> None:
    """Refuse a new CSV in a scan's folder, unless the table of positions can still be told from it."""
    is_clear = any(map(_has_the_name, TraceFolder(folder, depth=0).tables))
    if csv.parent.resolve() == folder.resolve() and not is_clear:
        raise InputError(
            f"{csv}: would be taken for the positions of the scan. Name a file in another folder."
        )


def _has_traces(folder: TraceFolder) -> bool:
    return any(map(is_touchstone, folder.files)) or bool(folder.traces)


def _has_the_name(file: Path) -> bool:
    return file.stem.lower() == TABLE_NAME


def _holds_positions(folder: TraceFolder, file: Path) -> bool:
    try:
        return has_positions(folder.text(file, limits.BENCH_FILE_BYTES))
    except InputError:
        return False
