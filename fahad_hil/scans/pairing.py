"""Finds a scan's files, and pairs each row of its table with one Touchstone file."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from fahad_hil.errors import InputError
from fahad_hil.estimation import Caveat
from fahad_hil.scans.positions import PositionTable, words_of

TOUCHSTONE_NAME = re.compile(r".*\.(s\d{1,2}p|ts)", re.IGNORECASE)

_PREFERRED_TABLE = "positions.csv"
_HIDDEN = ("._", "~$")  # what macOS and Excel leave beside a file
_FILE_HEADINGS = {"file", "files", "filename", "name", "path", "touchstone"}
_MOST_NAMES_SHOWN = 3


def touchstone_files(folder: Path) -> list[Path]:
    return [path for path in _files(folder) if TOUCHSTONE_NAME.fullmatch(path.name)]


def tables_in(folder: Path) -> list[Path]:
    """The files that may be the table of positions."""
    tables = [path for path in _files(folder) if path.suffix.lower() == ".csv"]
    return [path for path in tables if path.name.lower() == _PREFERRED_TABLE] or tables


def check_not_taken_for_positions(csv: Path, folder: Path) -> None:
    """Refuse a new CSV in a scan's folder, unless the table of positions can still be told from it."""
    is_clear = any(path.name.lower() == _PREFERRED_TABLE for path in tables_in(folder))
    if csv.parent.resolve() == folder.resolve() and not is_clear:
        raise InputError(
            f"{csv}: would be taken for the positions of the scan. Name a file in another folder."
        )


def table_in(folder: Path) -> Path:
    tables = tables_in(folder)
    if not tables:
        raise InputError(
            f"{folder}: holds Touchstone files, but no CSV of their positions. Add {_PREFERRED_TABLE}, with a row "
            "for each file and a header such as: file,x_mm,y_mm"
        )
    if len(tables) > 1:
        raise InputError(
            f"{folder}: holds several CSV files: {_listed(tables)}. Give the path of the one with the positions, "
            f"or name it {_PREFERRED_TABLE}."
        )
    return tables[0]


def pair(table: PositionTable, folder: Path) -> tuple[list[Path], list[Caveat]]:
    """The file of each row, and what the user should know about the pairing."""
    files = touchstone_files(folder)
    by_name: dict[str, list[Path]] = {}
    for path in files:
        for name in (path.name, path.stem):
            by_name.setdefault(name.casefold(), []).append(path)
    names = _file_column(table, by_name)
    if names is None:
        return files, [_about_pairing_in_order(len(table.lines), files)]

    line_of: dict[Path, int] = {}
    for line, name in zip(table.lines, names, strict=True):
        path = _file_named(name, line, folder, by_name)
        if path in line_of:
            raise InputError(
                f"lines {line_of[path]} and {line} both name {path.name}. Keep one row for each file."
            )
        line_of[path] = line
    unlisted = [path for path in files if path not in line_of]
    left_out = Caveat(
        f"Files that the table of positions does not list are left out: {_listed(unlisted)}.",
        code="unlisted-files",
    )
    return list(line_of), [left_out] if unlisted else []


def _file_column(table: PositionTable, by_name: dict[str, list[Path]]) -> list[str] | None:
    """The column that names the files, known by its heading or by its cells. The one that finds most wins."""
    candidates = []
    for heading, cells in table.other_columns:
        found = sum(_key(cell) in by_name for cell in cells)
        has_heading = not _FILE_HEADINGS.isdisjoint(words_of(heading))
        has_suffixes = any(map(TOUCHSTONE_NAME.fullmatch, cells))
        if has_heading or has_suffixes or found == len(cells):
            candidates.append(((has_suffixes, has_heading and found > 0, found), cells))
    return max(candidates, key=lambda each: each[0])[1] if candidates else None


def _file_named(name: str, line: int, folder: Path, by_name: dict[str, list[Path]]) -> Path:
    if not name:
        raise InputError(f"line {line} names no file. Add the name, or remove the row.")
    written = PureWindowsPath(name)  # it takes both kinds of slash
    matches = by_name.get(_key(name), [])
    if len(written.parts) > 1 and not written.anchor and (below := folder.joinpath(*written.parts)).is_file():
        return below
    matches = [path for path in matches if written.name in (path.name, path.stem)] or matches
    if not matches:
        raise InputError(
            f'line {line} names "{name[:80]}", and there is no such Touchstone file in its folder. '
            "Correct the name, or remove the row."
        )
    if len(matches) > 1:
        raise InputError(
            f'line {line} names "{name}", which could be any of {_listed(matches)}. Give the whole name.'
        )
    return matches[0]


def _about_pairing_in_order(rows: int, files: list[Path]) -> Caveat:
    if rows != len(files):
        raise InputError(
            f"has {rows:,} rows and no column of file names, and its folder has {len(files):,} Touchstone files. "
            'Add a column "file".'
        )
    return Caveat(
        "The table of positions names no files, so its rows are paired with the files in the order of their "
        f'names: {_listed(files)}. If they were taken in another order, add a column "file".',
        code="paired-in-order",
    )


def _key(name: str) -> str:
    return PureWindowsPath(name).name.casefold()


def _files(folder: Path) -> list[Path]:
    """In natural order: p2 comes before p10."""

    def natural(path: Path) -> list[str | int]:
        parts = re.split(r"(\d+)", path.stem.casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from None
    return sorted((path for path in paths if not path.name.startswith(_HIDDEN)), key=natural)


def _listed(paths: Sequence[Path]) -> str:
    more = len(paths) - _MOST_NAMES_SHOWN
    return ", ".join(path.name for path in paths[:_MOST_NAMES_SHOWN]) + (
        f" and {more:,} more" if more > 0 else ""
    )
