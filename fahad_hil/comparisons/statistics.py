"""What several runs show together. Untrusted results count, or the worst would never be seen."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.matching import best_pairs, separations_deg, towards
from fahad_hil.comparisons.score import Match
from fahad_hil.estimation import Source
from fahad_hil.estimation.model.conventions import angle_between_deg, angles_from_direction

_SAME_DIRECTION_DEG = 3.0  # with no truth, a source further than this from an earlier one may have been moved


class _Setup(NamedTuple):
    """What repeats have in common. Two series may differ in something that no setting shows."""

    settings: str  # all but the seed
    series: Path | None
    on_line: bool


class _Sighting(NamedTuple):
    """One source in one run."""

    run: int
    source: Source
    match: Match | None


@dataclass(frozen=True)
class Accuracy:
    """The errors of all the sources that have a truth, beside their stated error bars."""

    sources: int
    missed_truths: int
    rms_error_deg: float | None
    worst_error_deg: float | None
    std_deg: float | None  # the rms of the stated bars


@dataclass(frozen=True)
class Scatter:
    """One source, over the runs that repeat its measurement."""

    runs: list[int]  # counted from 1
    theta_deg: float | None  # of the mean direction
    phi_deg: float | None
    angle_deg: float | None  # in their place, on a line of antennas
    scatter_deg: float  # the standard deviation about the mean direction
    std_deg: float  # the rms of the stated bars
    bias_deg: float | None  # from the mean direction to the truth
    rms_error_deg: float | None


def accuracy(entries: Sequence[Entry]) -> Accuracy | None:
    """None if no run has a truth."""
    scored = [entry for entry in entries if entry.is_estimated and entry.score]
    if not scored:
        return None
    missed = sum(len(entry.score.missed_deg) for entry in scored if entry.score)
    pairs = [
        (match.error_deg, source.std_deg)
        for entry in scored
        for _, source, match, _ in entry.sources
        if match
    ]
    if not pairs:
        return Accuracy(0, missed, None, None, None)
    errors_deg, bars_deg = zip(*pairs, strict=True)
    return Accuracy(len(pairs), missed, rms(errors_deg), max(errors_deg), rms(bars_deg))


def scatter(entries: Sequence[Entry]) -> list[Scatter]:
    """A row for each source that two or more runs repeat."""
    with_truth: dict[tuple[_Setup, float, float], list[_Sighting]] = defaultdict(list)
    without_truth: dict[_Setup, list[list[_Sighting]]] = defaultdict(list)
    for run, entry in enumerate(entries, 1):
        if not (entry.is_estimated and entry.sources):
            continue
        setup, unscored = _setup_of(entry), []
        for _, source, match, _ in entry.main_sources:
            sighting = _Sighting(run, source, match)
            if match:
                with_truth[setup, match.true_theta_deg, match.true_phi_deg].append(sighting)
            elif not source.doubtful:
                unscored.append(sighting)
        # Nothing is moved during a series, so there a stray direction belongs to the scatter.
        _join(without_truth[setup], unscored, np.inf if setup.series else _SAME_DIRECTION_DEG)
    groups = [*with_truth.values(), *(group for groups in without_truth.values() for group in groups)]
    return sorted((_scatter_of(group) for group in groups if len(group) > 1), key=lambda row: row.runs[0])


def _setup_of(entry: Entry) -> _Setup:
    return _Setup(
        settings=repr(sorted(item for item in entry.settings.items() if item[0] != "seed")),
        series=entry.series,
        on_line=entry.sources[0].source.angle_deg is not None,
    )


def _join(groups: list[list[_Sighting]], sightings: list[_Sighting], within_deg: float) -> None:
    """Add each of one run's sources to the group that it repeats, or to a new one."""
    apart_deg = separations_deg(
        [towards(each.source) for each in sightings], [towards(group[0].source) for group in groups]
    )
    group_of = best_pairs(apart_deg, range(len(sightings)), range(len(groups)))
    for index, sighting in enumerate(sightings):
        if index in group_of and apart_deg[index, group_of[index]] <= within_deg:
            groups[group_of[index]].append(sighting)
        else:
            groups.append([sighting])


def _scatter_of(group: list[_Sighting]) -> Scatter:
    vectors = np.array([towards(each.source) for each in group])
    mean = vectors.sum(axis=0) / np.linalg.norm(vectors.sum(axis=0))
    theta_deg, phi_deg = map(float, angles_from_direction(mean))
    on_line = group[0].source.angle_deg is not None
    bias_deg = rms_error_deg = None
    if match := group[0].match:
        bias_deg = float(angle_between_deg(mean, match.towards))
        rms_error_deg = rms(each.match.error_deg for each in group if each.match)
    return Scatter(
        runs=[each.run for each in group],
        theta_deg=None if on_line else theta_deg,
        phi_deg=None if on_line else phi_deg,
        angle_deg=float(np.copysign(theta_deg, mean[0])) if on_line else None,
        scatter_deg=float(np.sqrt(np.sum(angle_between_deg(vectors, mean) ** 2) / (len(group) - 1))),
        std_deg=rms(each.source.std_deg for each in group),
        bias_deg=bias_deg,
        rms_error_deg=rms_error_deg,
    )


def rms(values: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(values)))))
