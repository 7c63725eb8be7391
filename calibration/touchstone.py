"""A calibration table from a network analyser's files: one a state, in one folder or in one for each element."""

import io
import logging
import math
import re
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fahad_hil import limits
from fahad_hil.calibration import diagnosis
from fahad_hil.calibration.calibrating import write_table
from fahad_hil.calibration.fitting import Complexes, Reals
from fahad_hil.calibration.outcome import Calibration
from fahad_hil.calibration.solvers import element_sizes
from fahad_hil.calibration.state_names import by_number
from fahad_hil.calibration.table import FLOOR_DB, CalibrationTable, ElementGains
from fahad_hil.errors import InputError
from fahad_hil.files import read_text

_SUFFIX = re.compile(r"\.(s\d{1,2}p|ts)", re.IGNORECASE)
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))  # defaults first
_FILE_BYTES = 64 * 2**20
_WIDEST_STEP_DEG = 120  # between two frequencies; beyond it, the way round the circle is a guess

_log = logging.getLogger("fahad_hil")


def import_touchstone(
    folder: Path, frequency_hz: float, out: Path, parameter: str | None = None
) -> Calibration:
    """`parameter` names the path through the shifter. It is S21 if left out, for two-port files alone."""
    if not (math.isfinite(frequency_hz) and frequency_hz >= 1e6):
        raise InputError(f"--frequency-hz {frequency_hz:g}: must be in hertz. Write 5.8 GHz as 5.8e9.")
    ports = _ports(parameter)
    elements = _files_by_element(folder)
    codes = list(elements[0])
    on = np.array([[_gain(path, frequency_hz, ports) for path in files.values()] for files in elements])
    if abs(on).max() <= 10 ** (FLOOR_DB / 20):
        raise InputError(
            f"{folder}: {(parameter or 'S21').upper()} is zero in every file, so it was not measured. "
            "Name the path through the shifter with --parameter."
        )
    level_db = diagnosis.levels_db(element_sizes(on))
    nominal = np.exp(2j * np.pi * np.arange(len(codes)) / len(codes))
    findings = diagnosis.about_levels(level_db)
    findings += diagnosis.about_shifters(on, codes, nominal, level_db >= diagnosis.DEAD_DB)
    table = CalibrationTable(
        frequency_hz=frequency_hz,
        created=datetime.now(UTC).replace(microsecond=0),
        method="touchstone",
        verdict="marginal" if findings else "unverified",
        findings=[finding.message for finding in findings],
        codes=codes,
        elements=[ElementGains.of(gains) for gains in on],
    )
    write_table(table, out)
    return Calibration(out, table, findings)


def _ports(parameter: str | None) -> tuple[int, int] | None:
    if parameter is None:
        return None
    found = re.fullmatch(r"s?(?:([1-9])([1-9])|([1-9]\d?),([1-9]\d?))", parameter.strip().lower())
    if not found:
        raise InputError(f"--parameter {parameter}: is not an S-parameter. Write it as S21, or as S12,1.")
    leaving, entering = (int(port) - 1 for port in found.groups() if port)
    return leaving, entering


def _files_by_element(folder: Path) -> list[dict[int | float, Path]]:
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
    """Less what operating systems and editors leave beside people's files."""
    visible = (path for path in folder.iterdir() if not path.name.startswith((".", "~", "__MACOSX")))
    return sorted(visible, key=lambda path: path.name.casefold())


def _touchstone_files(folder: Path) -> dict[Path, str]:
    return {path: path.stem for path in _entries(folder) if path.is_file() and _SUFFIX.fullmatch(path.suffix)}


def _gain(path: Path, frequency_hz: float, ports: tuple[int, int] | None) -> complex:
    """Interpolated in size and phase, because a straight line between two points cuts the corner."""
    swept_hz, matrices = _read(path)
    count = matrices.shape[1]
    if (ports is None and count != 2) or (ports and max(ports) >= count):
        example = "S11" if count == 1 else "S21"
        raise InputError(
            f"{path}: is a {count}-port file. Name the path through the shifter, as in --parameter {example}."
        )
    if not swept_hz[0] * (1 - 1e-9) <= frequency_hz <= swept_hz[-1] * (1 + 1e-9):
        raise InputError(
            f"{path}: covers {swept_hz[0] / 1e9:.7g} to {swept_hz[-1] / 1e9:.7g} GHz, and {frequency_hz / 1e9:.7g} "
            "GHz is outside that. A table is never extrapolated: measure there, or change --frequency-hz."
        )
    gains = matrices[:, *(ports or (1, 0))]
    nearest = int(np.argmin(abs(swept_hz - frequency_hz)))
    above = int(np.searchsorted(swept_hz, frequency_hz))
    on_a_point = abs(swept_hz[nearest] / frequency_hz - 1) < 2e-9
    around = [nearest] if on_a_point else [above - 1, above]
    if not np.all(abs(gains[around]) < 1e9):
        raise InputError(f"{path}: holds NaN or infinity at {frequency_hz / 1e9:.7g} GHz. Measure it again.")
    phases = np.unwrap(np.angle(gains[around]))
    if np.degrees(np.ptp(phases)) > _WIDEST_STEP_DEG:
        raise InputError(
            f"{path}: the phase turns by {np.degrees(np.ptp(phases)):.0f}° between the points on either side of "
            f"{frequency_hz / 1e9:.7g} GHz, too far to interpolate. Sweep with more points."
        )
    size, phase = (np.interp(frequency_hz, swept_hz[around], part) for part in (abs(gains[around]), phases))
    return complex(size * np.exp(1j * phase))


def _read(path: Path) -> tuple[Reals, Complexes]:
    from skrf.io.touchstone import Touchstone  # not skrf.Network, which would try to unpickle the file

    text = io.StringIO(_tidied(path))
    text.name = f"state{path.suffix.lower()}"
    try:
        with warnings.catch_warnings(action="ignore"):
            swept_hz, matrices = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # the parser raises whatever it meets
        raise InputError(
            f"{path}: is cut short, or is not a Touchstone file with the ports that its suffix says "
            f"({str(error).strip()[:80]}). Save it again from the analyser."
        ) from None
    if len(swept_hz) == 0:
        raise InputError(f"{path}: holds no data. Save it again from the analyser.")
    if not (np.all(np.diff(swept_hz) >= 0) and np.isfinite(swept_hz).all()):
        raise InputError(
            f"{path}: its frequencies do not rise from line to line. Save it again from the analyser."
        )
    return swept_hz, matrices


def _tidied(path: Path) -> str:
    """The text without comments, some of which the parser would take for data."""
    lines = []
    for number, whole in enumerate(read_text(path, _FILE_BYTES).split("\n"), 1):
        line = " ".join(whole.partition("!")[0].replace("−", "-").split())
        if not line.startswith(("#", "[")) and (comma := re.search(r"\S*,\S*", line)):
            raise InputError(
                f"{path}: line {number} has a comma, in {comma[0][:30]}. Touchstone takes decimal points, and "
                "spaces between numbers: replace the commas, or save it again with English number settings."
            )
        if line:
            lines.append(_in_usual_order(line, path) if line.startswith("#") else line)
    if lines and not any(line.startswith("#") for line in lines):
        raise InputError(
            f'{path}: has no option line, such as "# Hz S RI R 50", so its units are unknown. Add it.'
        )
    return "\n".join(lines) + "\n"


def _in_usual_order(option_line: str, path: Path) -> str:
    """The format lets options stand in any order, or be left out. The parser does not."""
    words = option_line[1:].lower().split()
    impedance = "50"
    if "r" in words[:-1]:
        impedance = words.pop(words.index("r") + 1)
        words.remove("r")
    chosen = [next((word for word in words if word in choices), choices[0]) for choices in _OPTIONS]
    if unclear := [word for word in words if word not in chosen]:
        raise InputError(
            f'{path}: its option line has "{unclear[0][:20]}", which is unknown or contradicts another option. '
            'Write it as in "# Hz S RI R 50".'
        )
    return f"# {' '.join(chosen)} r {impedance}"
