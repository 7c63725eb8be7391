"""A run's settings by their dotted keys, and the calibration table that it is estimated with."""

import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fahad_hil.bench.scene import Scene
from fahad_hil.recording import layout
from fahad_hil.recording.later_tables import given_name, latest_table
from fahad_hil.recording.reader import Recording

TABLE_KEY = "calibration.table"

_NOT_OF_THE_SCENE = {"seed", "power_offset_db", "calibration_power_offset_db"}  # they follow from other keys


class UsedTable(NamedTuple):
    """Every run has its own copy of a table, so only the contents tell two tables apart."""

    name: str
    checksum: str
    path: Path


def used_table(recording: Recording | None, given: Path | None = None) -> UsedTable | None:
    """The table that is `given` now, or else the run's latest."""
    if given:
        return UsedTable(given.name, _checksum(given), given)
    if recording and (later := latest_table(recording.folder)):
        return UsedTable(given_name(later), _checksum(later), later)
    if recording and recording.bench.calibration.table:
        own = Path(recording.bench.calibration.table)
        return UsedTable(str(recording.manifest.options.get("table_name", own.name)), _checksum(own), own)
    return None


def settings_of(recording: Recording, table: UsedTable | None) -> dict[str, Any]:
    """The bench as used, with its defaults filled in, so that stating a default is no difference."""
    bench, manifest = recording.bench, recording.manifest
    tables = bench.model_dump(mode="json", exclude={"notes", "truth", "emulated", "scene"})
    if manifest.simulated and not bench.emulated:
        tables["scene"] = (bench.scene or Scene()).model_dump(mode="json", exclude=_NOT_OF_THE_SCENE)
    tables["calibration"]["table"] = table and table.checksum
    if len(bench.measurement.angles_deg or ()) == 1:
        (tables["measurement"]["angles_deg"],) = tables["measurement"]["angles_deg"]
    settings = dict(_flattened("", tables))
    if "scene.network_table" in settings:
        settings["scene.network_table"] = _checksum(recording.folder / layout.SCENE_TABLE)
    if bench.array.s_parameters:
        settings["array.s_parameters"] = _checksum(Path(bench.array.s_parameters))
    settings["simulated devices"] = ", ".join(manifest.simulated) or "nothing"
    settings["recorded with"] = manifest.versions.get("fahad-hil", "")
    return settings


def _checksum(file: Path) -> str:
    return f"checksum {zlib.crc32(file.read_bytes()):08x}" if file.is_file() else "missing"


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flattened(f"{key}.{name}" if key else name, inner)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for number, item in enumerate(value, 1):
            yield from _flattened(f"{key}[{number}]", item)
    elif value is not None:
        yield sys.intern(key), value  # thousands of runs share their keys
