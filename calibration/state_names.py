"""Reads states and element numbers from the names of files and folders."""

import logging
import re
from pathlib import Path

from fahad_hil.errors import InputError

_NUMBER = re.compile(r"([-−]?)(\d+(?:[.,p]\d+)?)", re.IGNORECASE)
_log = logging.getLogger("fahad_hil")


def by_number(names: dict[Path, str], what: str) -> dict[int | float, Path]:
    """The paths in order of the one number that differs between their names. `what` is what it counts."""
    found = {path: list(_NUMBER.finditer(name)) for path, name in names.items()}
    for path in [path for path, numbers in found.items() if not numbers]:
        _log.warning("%s has no %s number in its name, so it is left out.", path, what)
        del found[path]
    for end in (0, -1):  # a frequency or a part number that every name has
        while (
            len(found) > 1
            and all(len(numbers) > 1 for numbers in found.values())
            and len({numbers[end][0] for numbers in found.values()}) == 1
        ):
            for numbers in found.values():
                del numbers[end]
    for path, numbers in found.items():
        if len(numbers) > 1:
            raise InputError(
                f"{path}: has {len(numbers)} numbers in its name ({', '.join(n[2] for n in numbers)}), so its "
                f"{what} is unclear. Rename it so that one number alone differs between the names, or move it away."
            )
    # In state-03 the hyphen joins words. In V-3 beside V3, and in bias_-3, it is a minus sign.
    joins = all(number[1] and number.string[: number.start()][-1:].isalnum() for (number,) in found.values())
    paths: dict[int | float, Path] = {}
    for path, (number,) in found.items():
        value = float(re.sub("[,pP]", ".", number[2])) * (-1 if number[1] and not joins else 1)
        if value in paths:
            raise InputError(
                f"{path}: is {what} {value:g}, and so is {paths[value].name}. Move one of them away."
            )
        paths[int(value) if value.is_integer() else value] = path
    return dict(sorted(paths.items()))
