"""A finished result, scored against true directions."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from fahad_hil.bench.directions import Mount
from fahad_hil.bench.geometry import unit_vector
from fahad_hil.bench.truth import Direction, Truth
from fahad_hil.comparisons.matching import best_pairs, separations_deg, towards
from fahad_hil.estimation import Observations, Result, Source
from fahad_hil.numerics.arrays import Real
from fahad_hil.recording.reader import Recording

_NEAR_DEG = 10.0  # far above a working bench's error, and below the usual angle between a path and its echo
_WRONG_DEG, _WRONG_BARS = 1.0, 5.0  # an error beyond both is no bad luck


@dataclass(frozen=True)
class Match:
    """A source's truth, and its error: the great-circle angle, or that of `angle_deg` if it has only that."""

    true_theta_deg: float
    true_phi_deg: float
    true_angle_deg: float | None  # from broadside, on a line of antennas
    error_deg: float

    @property
    def towards(self) -> Real:
        """The truth, in the terms of `matching.towards`."""
        if self.true_angle_deg is not None:
            return unit_vector(self.true_angle_deg, 0)
        return unit_vector(self.true_theta_deg, self.true_phi_deg)


@dataclass(frozen=True)
class Score:
    """The truths, the match of each source in the result's order, and the truths that no source has."""

    truth_deg: list[Direction]
    matches: list[Match | None]
    missed_deg: list[Direction]
    of_scene: bool = False  # nobody stated the truths: they are a simulated scene's
    far_off: tuple[int, ...] = ()  # the sources, from 1, whose error bars cannot explain their errors


def score_of(
    result: Result, observations: Observations, recording: Recording | None, stated: Sequence[Truth] = ()
) -> Score | None:
    """Score against what is stated now, or else against the run's own truth. An array file has no `recording`."""
    azimuth_deg, elevation_deg, roll_deg = observations.mount_deg
    mount = Mount.model_construct(azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, roll_deg=roll_deg)
    if stated or recording is None:
        return score(result, [truth.direction_deg(mount) for truth in stated])
    scored = score(result, recording.truth_deg)
    return replace(scored, of_scene=not recording.bench.truth) if scored else None


def score(result: Result, truth_deg: Sequence[Direction] | None) -> Score | None:
    """Match sources and truths one to one. Without a truth there is no score."""
    if not truth_deg:
        return None
    seen = [[_as_seen_by(source, truth) for truth in truth_deg] for source in result.sources]
    apart_deg = np.reshape(
        [
            separations_deg([towards(source)], [vector for vector, _ in truths])
            for source, truths in zip(result.sources, seen, strict=True)
        ],
        (-1, len(truth_deg)),
    )
    truth_of = _assigned(apart_deg, [source.transmitter for source in result.sources])
    matches: list[Match | None] = [None] * len(result.sources)
    for source, truth in truth_of.items():
        matches[source] = Match(*truth_deg[truth], seen[source][truth][1], float(apart_deg[source, truth]))
    missed_deg = [truth for index, truth in enumerate(truth_deg) if index not in truth_of.values()]
    far_off = tuple(
        number
        for number, (found, match) in enumerate(zip(result.sources, matches, strict=True), 1)
        if result.trusted and match and match.error_deg > max(_WRONG_DEG, _WRONG_BARS * found.std_deg)
    )
    return Score(list(truth_deg), matches, missed_deg, far_off=far_off)


def _as_seen_by(source: Source, truth: Direction) -> tuple[Real, float | None]:
    """A truth in the terms of `towards`, and its angle from broadside if the source has only that."""
    if source.axis is None:
        return unit_vector(*truth), None
    angle_deg = math.degrees(math.asin(np.clip(unit_vector(*truth) @ source.axis, -1, 1)))
    return unit_vector(angle_deg, 0), angle_deg


def _assigned(apart_deg: Real, transmitters: list[int]) -> dict[int, int]:
    """The truth of each source that has one.

    An echo gets only a truth that is near, and only once its direct path has one. So a wrong direct path keeps its
    large error, and is not hidden by one of its many echoes that happens to fit.
    """
    truth_of: dict[int, int] = {}

    def assign(sources: list[int], within_deg: float) -> None:
        free = [truth for truth in range(apart_deg.shape[1]) if truth not in truth_of.values()]
        for source, truth in best_pairs(apart_deg, sources, free).items():
            if apart_deg[source, truth] <= within_deg:
                truth_of[source] = truth

    direct_path_of = [transmitters.index(transmitter) for transmitter in transmitters]
    direct = sorted(set(direct_path_of))
    assign(direct, _NEAR_DEG)
    echoes = [path for path, first in enumerate(direct_path_of) if path != first and first in truth_of]
    assign(echoes, _NEAR_DEG)
    assign([path for path in direct if path not in truth_of], math.inf)
    return truth_of


def scored_json(result: Result, scored: Score | None) -> dict[str, Any]:
    """The result's JSON, with the score's keys added if there is one."""
    answer = result.model_dump(mode="json")
    if scored is None:
        return answer
    for source, match in zip(answer["sources"], scored.matches, strict=True):
        source |= asdict(match) if match else dict.fromkeys(field.name for field in fields(Match))
    answer["missed_truths"] = [{"theta_deg": theta, "phi_deg": phi} for theta, phi in scored.missed_deg]
    return answer


def result_json(result: Result, scored: Score | None) -> dict[str, Any]:
    """The JSON of one result. Only a stated truth adds to it, so a simulated run answers as a real one would."""
    return scored_json(result, None if scored and scored.of_scene else scored)


def truth_text(match: Match | None) -> str:
    """A source's truth for a table: θ and φ, or on a line of antennas the one angle."""
    if match is None:
        return ""
    on_line = match.true_angle_deg is not None
    angles = [match.true_angle_deg or 0.0] if on_line else [match.true_theta_deg, match.true_phi_deg]
    return ", ".join(f"{round(angle, 3):zg}" for angle in angles)


def missed_text(scored: Score | None) -> list[str]:
    """A sentence for each truth that has no source, and for each trusted source that is far from its truth."""
    if scored is None:
        return []
    unmatched = [
        f"No source matches the truth at θ = {round(theta, 3):zg}°, φ = {round(phi, 3):zg}°."
        for theta, phi in scored.missed_deg
    ]
    cure = "" if scored.of_scene else " Check the truth, the sense of the axes and the order of the elements."
    return unmatched + [
        f"Source {number} is over {_WRONG_BARS:g} error bars from its truth.{cure}"
        for number in scored.far_off
    ]
