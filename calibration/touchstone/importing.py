"""A calibration table from a network analyser's files: one a state, in one folder or in one for each element."""

import logging
import math
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fahad_hil.bench import limits
from fahad_hil.bench.gains import FLOOR_GAIN
from fahad_hil.calibration import diagnosis
from fahad_hil.calibration.outcome import Calibration
from fahad_hil.calibration.saving import check_replaceable, write_table
from fahad_hil.calibration.table import CalibrationTable, ElementGains
from fahad_hil.calibration.touchstone.state_names import by_number
from fahad_hil.calibration.touchstone.trace import LOWEST_HZ, Trace
from fahad_hil.calibration.touchstone.whole_band import whole_band
from fahad_hil.errors import InputError

_SUFFIX = re.compile(r"\.(s\d{1,2}p|ts)", re.IGNORECASE)
_HIDDEN = re.compile(r"\.(?!\d)|~|__MACOSX")  # .5V.s2p is a state

_log = logging.getLogger("fahad_hil")


def import_touchstone(
    folder: Path, frequency_hz: float | None, out: Path, parameter: str | None = None
) -> Calibration:
    """Read the folder's files at one frequency, or else over their whole band, and write their table to `out`.

    `parameter` names the path through the shifter. It is S21 if left out, for two-port files alone.
    """
    if frequency_hz is not None and not (math.isfinite(frequency_hz) and frequency_hz >= LOWEST_HZ):
        raise InputError(f"--frequency-hz {frequency_hz:g}: must be in hertz. Write 5.8 GHz as 5.8e9.")
    ports = _ports(parameter)
    elements = _files_by_element(folder)
    check_replaceable(out, simulated=False, inputs=[path for files in elements for path in files.values()])
    codes = list(elements[0])
    traces = [[Trace.read(path, ports) for path in files.values()] for files in elements]
    band = None
    if frequency_hz is None:
        band, frequency_hz = whole_band(traces)
    if band:
        on = band.at(np.array([frequency_hz]))[:, :-1, 0]
    else:
        on = np.array([[trace.at(frequency_hz) for trace in states] for states in traces])
    if abs(on).max() <= FLOOR_GAIN:
        raise InputError(
            f"{folder}: {(parameter or 'S21').upper()} is zero in every file, so it was not measured. "
            "Name the path through the shifter with --parameter."
        )
    findings = diagnosis.about_imported(on, codes)
    has_failed = any(finding.serious for finding in findings)
    table = CalibrationTable(
        frequency_hz=frequency_hz,
        created=datetime.now(UTC).replace(microsecond=0),
        method="touchstone",
        verdict="fail" if has_failed else "marginal" if findings else "unverified",
        findings=[finding.message for finding in findings],
        codes=codes,
        elements=[ElementGains.of(gains) for gains in on],
    )
    if band:
        table = table.with_band(band)
    write_table(table, out)
    return Calibration(out, table, findings)


def _ports(parameter: str | None) -> tuple[int, int] | None:
    """The leaving and the entering port of an S-parameter's name, counted from 0."""
    if parameter is None:
        return None
    found = re.fullmatch(r"s?(?:([1-9])([1-9])|([1-9]\d?),([1-9]\d?))", parameter.strip().lower())
    if not found:
        raise InputError(f"--parameter {parameter}: is not an S-parameter. Write it as S21, or as S12,1.")
    leaving, entering = (int(port) - 1 for port in found.groups() if port)
    return leaving, entering


def _files_by_element(folder: Path) -> list[dict[int | float, Path]]:
    """For each element, its files by state code."""
    if not folder.is_dir():
        raise InputError(
            f"{folder}: is not a folder. Name the folder that holds one Touchstone file a state."
        )
    subfolders = {path: path.name for path in _entries(folder) if path.is_dir() and _touchstone_files(path)}
    if own := by_number(_touchstone_files(folder), "state"):
        if subfolders:
            _log.warning("%s has states of its own, so its subfolders are left out.", folder)
        folders, elements = [folder], [own]
    else:
        numbered = any(re.search(r"\d", name) for name in subfolders.values())
        folders = list(by_number(subfolders, "element").values() if numbered else subfolders)
        elements = [by_number(_touchstone_files(path), "state") for path in folders]
    codes = set().union(*elements)
    if not codes:
        raise InputError(
            f"{folder}: holds no Touchstone file with a state in its name, such as state_03.s2p or V0.5.s2p."
        )
    for path, files in zip(folders, elements, strict=True):
        if missing := sorted(codes - set(files)):
            raise InputError(
                f"{path}: has no file for state {', '.join(f'{code:g}' for code in missing[:8])}, which another "
                "element has. Every element needs the same states."
            )
    if len(codes) > limits.PHASE_STATES or len(elements) > limits.ELEMENTS:
        raise InputError(
            f"{folder}: is over the limit of {limits.PHASE_STATES} states or {limits.ELEMENTS} elements."
        )
    return elements


def _entries(folder: Path) -> list[Path]:
    """A folder's entries, without those that operating systems and editors leave there."""
    visible = (path for path in folder.iterdir() if not _HIDDEN.match(path.name))
    return sorted(visible, key=lambda path: path.name.casefold())


def _touchstone_files(folder: Path) -> dict[Path, str]:
    return {path: path.stem for path in _entries(folder) if path.is_file() and _SUFFIX.fullmatch(path.suffix)}
