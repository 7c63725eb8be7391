"""Errors against one setting, or against the measured SNR, with a curve for each other setting and method."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np

from fahad_hil.bench.overrides import value_text
from fahad_hil.bench.power import POWER_KEYS
from fahad_hil.comparisons.entry import Entry, Found
from fahad_hil.comparisons.matching import towards
from fahad_hil.comparisons.statistics import rms

SNR, METHOD = "snr_db", "method"  # what runs can be compared by, besides their settings

_POWERS = [f"{place}.{key}" for place in ("source", "receiver") for key in POWER_KEYS[place]]
_SCENE_SNR = re.compile(r"scene\.sources\[\d+\]\.snr_db")
_SAME_SNR_DB = 1.5  # more than the error of a measured SNR, and less than a usual step of an attenuator
_LEAST_DEG, _WORST_DEG = 1e-12, 180.0
_INCIDENTAL = ("seed", "recorded with", "address", "timeout_s", "baud", "retries")


@dataclass(frozen=True)
class Point:
    """The runs of one curve that share a value. The errors are those of every source that has a truth."""

    value: Any
    runs: int
    trusted_share: float
    missed_truths: int  # they have no error, but count as the largest in the median
    rms_error_deg: float | None
    median_error_deg: float | None
    bias_deg: float | None  # the error of the mean direction; with several truths, the rms of theirs
    std_deg: float | None  # the rms of the stated bars
    bound_deg: float | None
    snr_db: float | None


@dataclass(frozen=True)
class Curve:
    """One method, with one value of every other setting that differs."""

    label: str
    method: str | None  # None if the methods are its points
    settings: dict[str, Any]
    points: list[Point]


class Best(NamedTuple):
    """The point with the least rms error, and the curve that has the least over the values that all curves share."""

    curve: Curve
    point: Point
    throughout: Curve | None


def curves(entries: Sequence[Entry], by: str, differing: Sequence[str]) -> list[Curve]:
    """Untrusted runs count, and so do finished ones that gave no result."""
    counted = [entry for entry in entries if entry.is_estimated]
    others = [key for key in differing if key != by and not _is_incidental(key, counted)]
    if by == SNR:
        others = [key for key in others if not _sets_the_level(key)]
    others = _independent(others, by, counted)
    several = by != METHOD and len({entry.method for entry in counted}) > 1
    groups: dict[tuple[str, ...], list[Entry]] = defaultdict(list)
    for entry in counted:
        groups[tuple(value_text(entry.settings.get(key)) for key in others)].append(entry)
    found = []
    for group in sorted(
        groups.values(), key=lambda group: [_order(group[0].settings.get(key)) for key in others]
    ):
        settings = {key: group[0].settings.get(key) for key in others}
        value_of = _measured_snrs_db(group) if by == SNR else None
        for method in [None] if by == METHOD else dict.fromkeys(entry.method for entry in group):
            at: dict[str, list[tuple[Any, Entry]]] = defaultdict(list)
            for entry in group:
                if method in (None, entry.method) and (value_of is None or entry.path in value_of):
                    value = _value(entry, by) if value_of is None else value_of[entry.path]
                    at[value_text(value)].append((value, entry))
            points = [_point(each[0][0], [entry for _, entry in each]) for each in at.values()]
            names = [*(setting_label(*each) for each in settings.items()), *[str(method)] * several]
            if points:
                points.sort(key=lambda point: _order(point.value))
                found.append(Curve(", ".join(names), method, settings, points))
    return found


def best(among: Sequence[Curve]) -> Best | None:
    """A setting that misses a truth is worse than any that misses fewer. None if there is nothing to choose from."""
    scored = [(curve, point) for curve in among for point in curve.points if point.rms_error_deg is not None]
    if len(scored) < 2:
        return None
    curve, point = min(scored, key=lambda pair: _badness(pair[1]))
    return Best(curve, point, _best_throughout(among) if len(among) > 1 else None)


def _best_throughout(among: Sequence[Curve]) -> Curve | None:
    """Over the values that all curves span. Numbers are interpolated, since no two measured SNRs are equal."""
    values = {value_text(point.value): point.value for curve in among for point in curve.points}
    if all(isinstance(value, int | float) for value in values.values()):
        low = max(curve.points[0].value for curve in among)
        high = min(curve.points[-1].value for curve in among)
        shared = [value for value in values.values() if low <= value <= high]
        places = [[point.value for point in curve.points] for curve in among]
    else:
        places = [[list(values).index(value_text(point.value)) for point in curve.points] for curve in among]
        shared = list(set(places[0]).intersection(*places))

    def total(index: int) -> list[float]:
        order = np.argsort(places[index])
        parts = np.array([_badness(point) for point in among[index].points])[order].T
        return [float(np.interp(shared, np.sort(places[index]), part).sum()) for part in parts]

    return among[min(range(len(among)), key=total)] if len(shared) > 1 else None


def setting_label(key: str, value: Any) -> str:
    """Such as "stops = 8". A name speaks for itself."""
    short = key.removeprefix("measurement.")
    return value if short in ("protocol", METHOD) else f"{short} = {value_text(value)}"


def _badness(point: Point) -> tuple[float, float]:
    """The missed truths a run, and the logarithm of the error, so that no single value outweighs the others."""
    error_deg = _WORST_DEG if point.rms_error_deg is None else max(point.rms_error_deg, _LEAST_DEG)
    return point.missed_truths / point.runs, round(math.log(error_deg), 3)  # of equals, the first wins


def _value(entry: Entry, by: str) -> Any:
    return entry.method if by == METHOD else entry.settings.get(by)


def _order(value: Any) -> tuple[bool, float]:
    """Numbers rise. Anything else keeps the order in which it was met."""
    is_number = isinstance(value, int | float)
    return not is_number, value if is_number else 0


def _is_incidental(key: str, entries: Sequence[Entry]) -> bool:
    return key.endswith(_INCIDENTAL) and not any(key in entry.varied for entry in entries)


def _sets_the_level(key: str) -> bool:
    return key in _POWERS or bool(_SCENE_SNR.fullmatch(key))


def _independent(keys: Sequence[str], by: str, entries: Sequence[Entry]) -> list[str]:
    """Without each key that changes exactly when an earlier one does, as the samples do with a sweep's points."""

    def pattern(key: str) -> tuple[int, ...]:
        numbers: dict[str, int] = {}
        return tuple(numbers.setdefault(value_text(_value(entry, key)), len(numbers)) for entry in entries)

    varied = {key for entry in entries for key in entry.varied}
    first_with = {pattern(by): by, (0,) * len(entries): by}
    for key in sorted(keys, key=lambda key: key not in varied):
        first_with.setdefault(pattern(key), key)
    return [key for key in keys if key in first_with.values()]


def _measured_snrs_db(entries: Sequence[Entry]) -> dict[Path, float]:
    """Where each run lies on an axis of SNR. Repeats lie together, and every method takes the same place.

    Below the threshold an estimate finds a peak of the noise, or nothing. Those runs are placed by their power,
    from the nearest that are trusted.
    """
    repeats: dict[tuple[float | None, Path], list[Entry]] = defaultdict(list)
    for entry in entries:
        repeats[_level_db(entry), entry.series or entry.path].append(entry)
    sure = {
        key: snr_db
        for key, group in repeats.items()
        if (snr_db := _snr_db([entry for entry in group if entry.is_trusted])) is not None
        and 2 * len({entry.path for entry in group if entry.is_trusted})
        > len({entry.path for entry in group})
    }
    by_level: dict[float | None, list[tuple[float, list[Entry]]]] = defaultdict(list)
    for (level_db, place), group in repeats.items():
        snr_db = sure.get((level_db, place), _snr_db(group))
        if level_db is not None and (level_db, place) not in sure:
            known = [
                (at != place, abs(level - level_db), there + level_db - level)
                for (level, at), there in sure.items()
                if level is not None and level != level_db
            ]
            snr_db = min(known)[2] if known else snr_db
        if snr_db is not None:
            by_level[level_db].append((snr_db, group))
    places: dict[Path, float] = {}
    for measured in by_level.values():
        measured.sort(key=lambda pair: pair[0])
        while measured:
            together = [pair for pair in measured if pair[0] <= measured[0][0] + _SAME_SNR_DB]
            middle_db = round(median(snr_db for snr_db, _ in together), 2)
            places |= {entry.path: middle_db for _, group in together for entry in group}
            del measured[: len(together)]
    return places


def _level_db(entry: Entry) -> float | None:
    """The SNR that the settings give, but for a constant. None if none of them bears on it."""
    powers = [entry.settings[key] for key in _POWERS if isinstance(entry.settings.get(key), int | float)]
    of_scene = [value for key, value in entry.settings.items() if _SCENE_SNR.fullmatch(key)]
    return sum(powers[:1]) + fmean(of_scene or [0]) if powers or of_scene else None


def _snr_db(entries: Sequence[Entry]) -> float | None:
    """The median over the runs, of the mean over each run's sources."""
    of_runs = [
        [found.source.snr_db for found in _scored(entry) if found.source.snr_db is not None]
        for entry in entries
    ]
    means = [fmean(each) for each in of_runs if each]
    return median(means) if means else None


def _scored(entry: Entry) -> list[Found]:
    return [found for found in entry.main_sources if found.match or not entry.score]


def _point(value: Any, entries: Sequence[Entry]) -> Point:
    sources = [found for entry in entries for found in _scored(entry)]
    errors_deg = [found.match.error_deg for found in sources if found.match]
    missed = sum(len(entry.score.missed_deg) for entry in entries if entry.score)
    truths = max((len(entry.score.truth_deg) for entry in entries if entry.score), default=0)
    missed += truths * sum(entry.result is None for entry in entries)
    middle_deg = median([*errors_deg, *[math.inf] * missed] or [math.inf])
    return Point(
        value=value,
        runs=len(entries),
        trusted_share=fmean(entry.is_trusted for entry in entries),
        missed_truths=missed,
        rms_error_deg=rms(errors_deg) if errors_deg else None,
        median_error_deg=middle_deg if math.isfinite(middle_deg) else None,
        bias_deg=_bias_deg(sources),
        std_deg=rms(found.source.std_deg for found in sources) if sources else None,
        bound_deg=_bound_deg(entries),
        snr_db=_snr_db(entries),
    )


def _bound_deg(entries: Sequence[Entry]) -> float | None:
    """The rms over the trusted runs. With none, the median, since a stray direction has a stray bound."""

    def bounds_deg(chosen: Sequence[Entry]) -> list[float]:
        return [bound for entry in chosen for found in _scored(entry) if (bound := found.source.bound_deg)]

    if trusted := bounds_deg([entry for entry in entries if entry.is_trusted]):
        return rms(trusted)
    return median(every) if (every := bounds_deg(entries)) else None


def _bias_deg(sources: Sequence[Found]) -> float | None:
    misses = defaultdict(list)
    for _, source, match, _ in sources:
        if match:
            on_line = match.true_angle_deg is not None
            misses[match.true_theta_deg, match.true_phi_deg, on_line].append(towards(source) - match.towards)
    chords = [float(np.linalg.norm(np.mean(each, axis=0))) for each in misses.values()]
    return rms(2 * math.degrees(math.asin(min(chord / 2, 1))) for chord in chords) if chords else None
