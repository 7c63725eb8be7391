"""Checks that a scan's positions say all of how its antenna moved, and that it did move."""

from pathlib import Path

import numpy as np

from fahad_hil.errors import InputError
from fahad_hil.findings import Caveat
from fahad_hil.imported_scans.coordinates import UNITS_M
from fahad_hil.imported_scans.names import quantities_in
from fahad_hil.imported_scans.positions import Column, words_of
from fahad_hil.numerics.arrays import Complex, Real, energy
from fahad_hil.traces.cells import number_in
from fahad_hil.traces.repeats import REPEAT_WORDS, without_repeat

_ABOUT_THE_VISIT = {
    *REPEAT_WORDS,
    "time",
    "timestamp",
    "date",
    "temp",
    "temperature",
    "note",
    "notes",
    "comment",
}
_SMALL_MOVE = 0.02  # of the scan's extent; it turns a direction by about 1°
_STILL = 0.02  # rms, of the gain: 1.1°, which is what a cable drifts by
_STILL_IN_NOISE = 0.05  # the same for single numbers, in which noise cannot be told from a change
_UNLIKE = 0.3  # rms, of the gain: 17°, the most that the verdict allows for errors of the stops
_NOISE_SIGMAS = 4


def about_unread_columns(columns: list[Column], rows: list[int], positions_m: Real) -> list[Caveat]:
    """Refuses a column that tells rows at one position apart, since it is likely an axis."""
    groups = _sharing_a_position(positions_m)
    is_mostly_shared = _are_most(groups, len(rows))
    for column in columns:
        cells = [column.cells[row] for row in rows]
        counts = len(set(cells)) == len(cells) and all(cell.isdigit() for cell in cells)
        may_be_axis = (
            is_mostly_shared and not counts and _ABOUT_THE_VISIT.isdisjoint(words_of(column.heading))
        )
        if (column.unit or may_be_axis) and any(
            len({cells[index] for index in group}) > 1 for group in groups
        ):
            if column.unit in UNITS_M and not _is_large(column, positions_m):
                continue
            raise InputError(
                f'has rows at one position that differ in the column "{column.heading[:40]}", which is not read. '
                "If it is an axis, name it x, y or z with its unit, as in y_mm. If it counts repeats, name it "
                '"repeat". Otherwise keep the rows of one value.'
            )
    lengths = [column for column in columns if column.unit in UNITS_M]
    if not lengths:
        return []
    moves = any(_is_large(column, positions_m) for column in lengths)
    headings = ", ".join(column.heading for column in lengths)
    message = f"Only x, y and z are read from the table of positions, and not: {headings}."
    cure = " That length varies. If it is an axis, name it x, y or z. If it is not, remove the column."
    return [Caveat(message + cure * moves, moves, "unused-columns")]


def check_names_agree(names: dict[Path, str], positions_m: Real, *, are_listed: bool) -> None:
    """Refuse files at one position whose names tell of another axis. `are_listed` says that a table names each."""
    files, groups = list(names), _sharing_a_position(positions_m)
    if not groups:
        return
    plain = {file: without_repeat(name) for file, name in names.items()}
    family, quantities = quantities_in(plain)
    stated = {file: tuple(each.values[index] for each in quantities) for index, file in enumerate(family)}
    is_mostly_shared = _are_most(groups, len(files))
    for group in groups:
        first, *others = (files[index] for index in group)
        for other in others:
            positions_differ = first in stated and stated[first] != stated.get(other, stated[first])
            if positions_differ or (plain[first] != plain[other] and is_mostly_shared and not are_listed):
                raise InputError(
                    f"{names[first]} and {names[other]} have the same position, but their names differ in something "
                    "that is not read. If that is an axis, give it as x, y or z with its unit. If they are repeats, "
                    "end their names in _run1 and _run2."
                )


def about_repeats(gains: Complex, positions_m: Real) -> list[Caveat]:
    """Ends trust if most traces share a position with others, and are not like them."""
    groups = _sharing_a_position(positions_m)
    if not _are_most(groups, len(gains)):
        return []
    lasting, by_chance = _change(np.vstack([_from_their_mean(gains[group]) for group in groups]))
    is_unlike = lasting > max(_UNLIKE**2 * energy(gains) / gains.size, by_chance)
    message = (
        "Traces that have the same position differ by far more than noise. An axis is missing from the "
        "positions, or the phase or the source changed between the repeats. Add the axis, or keep one pass."
    )
    return [Caveat(message, True, "unlike-repeats")] if is_unlike else []


def about_standing_still(gains: Complex) -> list[Caveat]:
    """Ends trust if the traces (positions × points) differ by no more than noise and drift."""
    changes = _from_their_mean(gains)
    power, scatter = energy(gains.mean(axis=0)) / gains.shape[1], energy(changes) / changes.size
    lasting, by_chance = _change(changes)
    least = _STILL if gains.shape[1] > 1 else _STILL_IN_NOISE
    is_still = scatter < power and lasting < max(least**2 * power, by_chance)
    message = (
        "The traces are the same at every position, apart from noise. The stage stood still, the analyser held "
        "one sweep, or the signal leaks past the antenna. A far source straight ahead looks the same: to rule the "
        "others out, move it aside by a few degrees."
    )
    return [Caveat(message, True, "stood-still")] if is_still else []


def _from_their_mean(gains: Complex) -> Complex:
    """How each trace differs from the mean of all, with the mean's phase taken out."""
    mean = gains.mean(axis=0)
    return np.asarray((gains - mean) * np.exp(-1j * np.angle(mean)))


def _change(changes: Complex) -> tuple[float, float]:
    """The power of a change that lasts from one point to the next, as noise does not, and what noise may fake."""
    power = energy(changes) / changes.size
    if changes.shape[1] == 1:
        return power, 0.0
    lasting = abs(np.vdot(changes[:, :-1], changes[:, 1:])) / changes[:, 1:].size
    return float(lasting), float(_NOISE_SIGMAS * power / np.sqrt(changes.size))


def _are_most(groups: list[list[int]], count: int) -> bool:
    return 2 * sum(map(len, groups)) > count


def _sharing_a_position(positions_m: Real) -> list[list[int]]:
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, position in enumerate(positions_m.round(9).tolist()):
        groups.setdefault(tuple(position), []).append(index)
    return [group for group in groups.values() if len(group) > 1]


def _is_large(column: Column, positions_m: Real) -> bool:
    """Whether a column of lengths varies by enough to matter."""
    lengths = [number for cell in column.cells if (number := number_in(cell)) is not None] or [0.0]
    spread_m = np.ptp(lengths) * UNITS_M[column.unit or "m"]
    return bool(spread_m > _SMALL_MOVE * np.ptp(positions_m, axis=0).max())
