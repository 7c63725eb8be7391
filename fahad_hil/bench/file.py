"""Reads and writes bench files."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias, get_args

import tomli_w
from pydantic import ValidationError

from fahad_hil.arguments import checked
from fahad_hil.bench import limits
from fahad_hil.bench.dicts import plain_tables
from fahad_hil.bench.drivers import driver_settings
from fahad_hil.bench.measurement import Protocol
from fahad_hil.bench.messages import describe, keys_at
from fahad_hil.bench.model import Bench
from fahad_hil.bench.overrides import Overrides, checked_overrides, overridden, refuse_twice
from fahad_hil.bench.power import with_scene_following
from fahad_hil.control_codes import harmless
from fahad_hil.errors import InputError
from fahad_hil.files import read_text

#: A bench file, or its tables as nested dictionaries.
BenchSource: TypeAlias = PathLike[str] | str | Mapping[str, Any]

# Paths, relative to the bench file.
_FILE_KEYS = (("calibration", "table"), ("array", "s_parameters"), ("scene", "network_table"))
_MISSPELLING_SIMILARITY = 0.75  # above difflib's 0.6, so that a driver's own key is not taken for a slip


@contextmanager
def naming(origin: BenchSource) -> Iterator[None]:
    """Put the name of a file, or of a flag, in front of any `InputError` raised inside."""
    if isinstance(origin, Mapping):
        origin = "bench"
    try:
        yield
    except InputError as error:
        if str(error).startswith(harmless(f"{origin}:")):
            raise
        raise InputError(f"{origin}: {error}") from None


@checked
def load_bench(
    path: BenchSource,
    *,
    protocol: str | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    check_drivers: bool = True,
) -> Bench:
    """Read and check a bench file. `protocol` and `seed` replace the file's own, and `overrides` any dotted keys.

    A dict may stand for the file. Its relative paths, and those in `overrides`, start from the current folder.
    """
    path = path if isinstance(path, Mapping) else Path(path)
    if protocol is not None and str(protocol).lower() not in get_args(Protocol):
        raise InputError(f"There is no protocol {protocol!r}. Choose from: {', '.join(get_args(Protocol))}.")
    changes = checked_overrides(overrides)
    refuse_twice(changes, {"seed": seed, "measurement.protocol": protocol})
    for key in map(".".join, _FILE_KEYS):
        if isinstance(changes.get(key), str):
            changes[key] = str(Path(changes[key]).absolute())
    with naming(path):
        if isinstance(path, Path):
            tables, folder = _parse(read_text(path, limits.BENCH_FILE_BYTES)), path.absolute().parent
        else:
            tables, folder = plain_tables(path), Path.cwd()
        tables = _fold_keys(tables)
        if seed is not None:
            tables["seed"] = seed
        if protocol is not None and isinstance(tables.setdefault("measurement", {}), dict):
            tables["measurement"]["protocol"] = protocol
        for section, key in _FILE_KEYS:
            if isinstance(tables.get(section), dict) and isinstance(tables[section].get(key), str):
                named = PureWindowsPath(tables[section][key]).as_posix()
                tables[section][key] = str(folder / named)
        changed = _fold_keys(overridden(tables, changes)) if changes else tables
        bench = bench_from_tables(changed, check_drivers=check_drivers)
        if bench.measurement.states and (protocol or changes.get("measurement.protocol")):
            raise InputError("measurement.states: takes the place of a protocol. Leave one of the two out.")
        return with_scene_following(bench, tables) if changes else bench


def bench_from_tables(tables: dict[str, Any], *, check_drivers: bool = True) -> Bench:
    """Check a bench given as nested dictionaries. A recording opens without its drivers being installed."""
    try:
        bench = Bench.model_validate(tables)
    except ValidationError as error:
        raise InputError(describe(error.errors(), Bench) + _misspelt_device_keys(error, tables)) from None
    if check_drivers:
        for place, section in bench.devices.items():
            driver_settings(place, section, complete=False)
    return bench


def bench_tables(bench: Bench) -> dict[str, Any]:
    """The keys that were set, as nested dictionaries that may be edited."""
    return bench.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def bench_text(bench: Bench) -> str:
    # Escaped, a no-break space in the notes is not read back as a plain one.
    return tomli_w.dumps(bench_tables(bench)).replace("\u00a0", r"\u00a0")


def _parse(text: str) -> dict[str, Any]:
    text = text.replace("\u00a0", " ")  # as pasted from a web page
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is not valid TOML: it is nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:100] if found else ""
        raise InputError(f"is not valid TOML: {error}.\n  {line}\n  {_syntax_cure(line)}".rstrip()) from None


def _syntax_cure(line: str) -> str:
    code = line.partition("#")[0]
    for pattern, cure in (
        (r"=\s*[-+]?[\d.]+,\d", "That looks like a decimal comma. Write 25.8, not 25,8."),
        (r"[“”‘’„]", 'Use straight quotes ("), not typographic ones.'),
        (r"[−–—]", "Use a plain hyphen (-) as the minus sign."),
        (r'"[^"]*\\', "Put a Windows path in single quotes, or use forward slashes."),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"=\s*[-+]?[\d.]+\s*[a-df-zA-DF-Z°]", "Leave the unit out: the key's name says which it is."),
        (r"=\s*[A-Za-z/]", "Put names and paths in quotes."),
    ):
        if re.search(pattern, code):
            return cure
    return ""


def _fold_keys(value: Any) -> Any:
    """The same tables with every key in lower case."""
    if isinstance(value, list):
        return [_fold_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    folded: dict[str, Any] = {}
    for key, item in value.items():
        if key.lower() in folded:
            raise InputError(f"{key}: is given twice, in different letter case. Keep one.")
        folded[key.lower()] = _fold_keys(item)
    return folded


def _misspelt_device_keys(error: ValidationError, tables: dict[str, Any]) -> str:
    """Hints for misspelt keys in device sections.

    Device sections let unknown keys through to their driver, so a misspelt one shows only as missing.
    """
    failed = {found["loc"][0] for found in error.errors() if found["loc"]}
    hints = ""
    for place in ("stage", "turntable", "network", "receiver"):
        if place in failed and isinstance(tables.get(place), dict):
            known = keys_at(Bench, [place])
            for key in tables[place]:
                close = difflib.get_close_matches(key, known, n=1, cutoff=_MISSPELLING_SIMILARITY)
                if close and key not in known:
                    hints += f"\n  {place}.{key}: unknown key. Did you mean {close[0]}?"
    return hints
