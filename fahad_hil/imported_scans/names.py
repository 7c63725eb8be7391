"""Reads the numbers in the names of a scan's files, such as x-20mm_y40mm, xm2p5cm or ant_15deg."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fahad_hil.errors import InputError
from fahad_hil.findings import Caveat
from fahad_hil.imported_scans.coordinates import COORDINATE_OF, POLAR, UNITS_DEG, is_turntable, units_of
from fahad_hil.numerics.arrays import Real

_WORD_START = r"(?:(?<![a-z])|(?<=\d[mc]m)|(?<=\ddeg))"
_NUMBER = re.compile(
    rf"""
    (?: {_WORD_START} (?:pos)? (?P<label>{"|".join(sorted(COORDINATE_OF, key=len, reverse=True))}) (?:_?pos)? )?
    (?P<joint>[_=: ]*)
    (?P<hyphens>-{{0,2}})
    (?P<sign> \+ | (?(label)|(?<![a-z])) (?:minus|neg|plus|m|n|p) )?
    (?P<digits> \d+ (?:[.,p]\d+)? (?:e[-+]\d\d?(?!\d))? | (?<![a-z])\.\d+ | (?(label)\.\d+|(?!)) )
    (?: (?P<unit> [_ ]?(?:mm|cm|um|μm|degrees?|deg) | inch | in | rad | m | ° | º )
        (?: (?![a-z\d]) | (?=[xyzr][-+_=mnp]?\d) ) )?
    """,
    re.VERBOSE,
)
_SAME_CHARACTERS = str.maketrans("−–‐", "---")
_MINUS = ("minus", "neg", "m", "n")


@dataclass(frozen=True)
class Quantity:
    """The number that the names hold at one place, for each name."""

    coordinate: str | None  # that its label or its unit gives
    values: Real  # as written
    units: list[str]  # "" where a name has none
    has_doubtful_sign: bool  # a hyphen stands before it in every name, and may be a minus sign or a separator

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.values)) or len(set(self.units) - {""}) > 1

    @property
    def counts(self) -> bool:
        """Whether it may only count files or steps: 0, 1, 2 and so on, with no unit."""
        distinct = np.unique(self.values)
        return not any(self.units) and distinct[0] in (0, 1) and bool(np.all(np.diff(distinct) == 1))

    def scaled(self, coordinate: str, default: float) -> Real:
        """In metres or degrees. `default` is the size of the unit for names that have none."""
        units = units_of(coordinate)
        written = [units.get(unit, np.nan) for unit in self.units if unit]
        default = written[0] if len(set(written)) == 1 else default
        return np.asarray(self.values * [units.get(unit, np.nan) if unit else default for unit in self.units])


def quantities_in(names: dict[Path, str], *, bare: bool = False) -> tuple[list[Path], list[Quantity]]:
    """The largest family of files whose names are built alike, and the numbers in them.

    Numbers with neither a label nor a unit are left out, unless `bare` is true.
    """
    found = {
        file: [each for each in _NUMBER.finditer(_plain(name)) if bare or each["label"] or each["unit"]]
        for file, name in names.items()
    }
    shapes = {file: tuple(each["label"] for each in numbers) for file, numbers in found.items() if numbers}
    if not shapes:
        return [], []
    ((shape, _),) = Counter(shapes.values()).most_common(1)
    files = [file for file in shapes if shapes[file] == shape]
    style = _hyphen_style([found[file] for file in files])
    return files, [_quantity([found[file][place] for file in files], style) for place in range(len(shape))]


def by_coordinate(quantities: list[Quantity]) -> dict[str, Quantity]:
    """One quantity for each coordinate. One that varies goes before one that does not, such as the 4 of "4x4"."""
    ranked = sorted(quantities, key=lambda quantity: (quantity.varies, any(quantity.units)))
    return {quantity.coordinate: quantity for quantity in ranked if quantity.coordinate}


def hold_positions(names: dict[Path, str]) -> bool:
    return any(quantity.varies and any(quantity.units) for quantity in quantities_in(names)[1])


def coordinates_in(names: dict[Path, str]) -> tuple[list[Path], dict[str, Real], list[Caveat]]:
    """The files whose names hold a position, their coordinates in metres and degrees, and any doubts."""
    files, quantities = quantities_in(names)
    found = by_coordinate(quantities)
    varying = [quantity for quantity in quantities if quantity.varies]
    findings = []
    if len(varying) == 1 and varying[0].coordinate is None and "x" not in found and "angle" not in found:
        found["x"] = varying[0]
        message = f"The names, such as {files[0].name}, give no axis, so their length is taken as x."
        findings.append(Caveat(message, code="unnamed-axis"))
    if not is_turntable({coordinate for coordinate, quantity in found.items() if quantity.varies}):
        found = {coordinate: quantity for coordinate, quantity in found.items() if coordinate not in POLAR}
    if any(
        all(quantity is not used for used in found.values()) for quantity in varying if any(quantity.units)
    ):
        raise InputError(
            f"a length or an angle differs between names such as {files[0].name}, and its axis is unclear. "
            "Write x, y or z before each length, or add a table of positions."
        )

    shared = {
        unit for axis, each in found.items() if each.varies and axis != "angle" for unit in each.units
    } - {""}
    coordinates = {}
    for coordinate, quantity in found.items():
        is_shared = len(shared) == 1 and coordinate not in POLAR  # as in x20_y40_mm
        values = quantity.scaled(coordinate, units_of("x").get(min(shared), np.nan) if is_shared else np.nan)
        if np.isfinite(values).all():
            coordinates[coordinate] = values
        elif quantity.varies:
            raise InputError(
                f"names such as {files[np.isfinite(values).argmin()].name} give no unit for {coordinate}. "
                "Write it after the number, as in x20mm or 15deg, or add a table of positions."
            )
    doubtful = [quantity for quantity in found.values() if quantity.varies and quantity.has_doubtful_sign]
    findings += [unclear_sign(files[0], quantity) for quantity in doubtful[:1]]
    return files, coordinates, findings


def unclear_sign(file: Path, quantity: Quantity) -> Caveat:
    reading = "a minus sign" if quantity.values.min() < 0 else "a separator"
    message = (
        f"In every name, such as {file.name}, a hyphen stands before the position, and it is read as {reading}. "
        "The other reading mirrors the direction. Write x_20mm or x_-20mm, or add a table of positions."
    )
    return Caveat(message, True, "unclear-sign")


def _plain(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[XYZ])", "_", name).casefold().translate(_SAME_CHARACTERS)


def _hyphen_style(names: list[list[re.Match[str]]]) -> str:
    """What one hyphen between a label and its number is: "minus", "separator" or "unclear"."""
    labelled = [each for numbers in names for each in numbers if each["label"] and not each["joint"]]
    labelled = [
        each for each in labelled if not each.string[: each.start()][-1:].isdigit() or each["unit"]
    ]  # 4x4
    if any(each["hyphens"] == "--" or (each["hyphens"] and each["sign"]) for each in labelled):
        return "separator"
    return "unclear" if all(each["hyphens"] for each in labelled) else "minus"


def _quantity(numbers: list[re.Match[str]], style: str) -> Quantity:
    first = numbers[0]
    units = [(each["unit"] or "").lstrip("_ ") for each in numbers]
    sizes = np.array([float(re.sub("[,p]", ".", each["digits"])) for each in numbers])
    hyphens = np.array([len(each["hyphens"]) for each in numbers])
    follows_word = not first["joint"] and first.string[: first.start("hyphens")][-1:].isalnum()
    may_separate = follows_word and hyphens.min() > 0
    if not first["label"]:
        style = "separator" if hyphens.max() > 1 or any(each["sign"] for each in numbers) else "unclear"
    is_doubtful = bool(may_separate and style == "unclear")
    likely_separates = not sizes.all() or not first["label"]  # few people write -0
    separates = (may_separate and style == "separator") or (is_doubtful and likely_separates)
    is_negative = (hyphens > separates) | np.array([each["sign"] in _MINUS for each in numbers])
    coordinate = COORDINATE_OF.get(first["label"]) or ("angle" if units[0] in UNITS_DEG else None)
    return Quantity(coordinate, np.where(is_negative, -sizes, sizes), units, is_doubtful)
