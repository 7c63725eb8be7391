"""What a scan saw of the room and the source, in numbers and in words."""

import math
from dataclasses import dataclass
from typing import Any

from fahad_hil.calibration.scan.place import SourcePlace
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Real

_MUCH_REFLECTION_DB = -20.0  # as much again, unseen, turns the offsets by 4°
_MOST_LEFT_DEG = 2.0  # the most that passes, as for any error of the offsets


@dataclass(frozen=True)
class ScanSummary:
    """The outcome of a scan, apart from the gains."""

    stops: int
    is_flown: bool
    place: SourcePlace
    echoes: Real  # for each that was fitted: u, v and its level in dB against the direct path
    # All reflections against the direct path; None if none stand out of the noise.
    reflection_db: float | None
    left_deg: float  # the standard deviation of the offsets, with what the reflections leave
    blind_axis: int | None  # the axis of motion, if the source is too near to its normal

    def as_json(self) -> dict[str, Any]:
        u, v = (None if math.isnan(cosine) else round(cosine, 4) for cosine in self.place.seen[:2].tolist())
        range_m = self.place.range_m
        return {
            "reflection_db": self.reflection_db,
            "source_seen": {"u": u, "v": v, "range_m": range_m and round(range_m, 3)},
        }

    @property
    def text(self) -> str:
        """Two sentences, for the terminal and the page."""
        seen = [self._coordinate(self.place.seen[axis], axis) for axis in self._seen_axes]
        distance = f"{self.place.range_m:.2f} m away" if self.place.range_m else "too far to range"
        reflections = "No echoes stand out of the noise."
        if self.reflection_db is not None:
            reflections = f"Echoes are at {self.reflection_db:.0f} dB against the direct path."
        places = f"{self.stops:,} places in flight" if self.is_flown else f"{self.stops} stops"
        return f"From {places}, the source is seen at {', '.join(seen)}, {distance}. {reflections}"

    @property
    def findings(self) -> list[Caveat]:
        return self._about_direction() + self._about_range() + self._about_reflections()

    @property
    def _seen_axes(self) -> list[int]:
        return [axis for axis in (0, 1) if not math.isnan(self.place.seen[axis])]

    @staticmethod
    def _coordinate(cosine: float, axis: int) -> str:
        return f"{'uv'[axis]} = {cosine:z.3f}"

    def _about_direction(self) -> list[Caveat]:
        """A failure, since either the stage or the survey is wrong, and both would turn every direction."""
        place, findings = self.place, []
        for axis in self._seen_axes:
            if not place.disagrees[axis]:
                continue
            stated, seen = (self._coordinate(at[axis], axis) for at in (place.stated, place.seen))
            advice = (
                "Check the stage's scale, and calibration.theta_deg and phi_deg, as seen from the origin."
            )
            if axis in place.reversed_axes:
                advice = (
                    f"The stage's {'xy'[axis]} axis may be reversed, which mirrors every direction. "
                    "Check stage.reversed_axes and calibration.phi_deg."
                )
            message = f"The source is stated at {stated}, but the motion shows {seen}. {advice}"
            findings.append(Caveat(message, True, "place"))
        return findings

    def _about_range(self) -> list[Caveat]:
        place = self.place
        if not place.disagrees[2]:
            return []
        stated = f"at {1 / place.stated[2]:.2f} m" if place.stated[2] else "as far"
        seen = f"{place.range_m:.2f} m" if place.range_m else "a far source"
        found = f"The source is stated {stated}, but the motion shows {seen}."
        if place.stated[2] and place.range_may_show_scale:
            advice = "Check calibration.range_m, and the stage's scale, which would turn every direction."
            return [Caveat(f"{found} {advice}", True, "place")]
        advice = "The table follows the motion. Check calibration.range_m."
        return [Caveat(f"{found} {advice}", code="place", harmless=not place.stated[2])]

    def _about_reflections(self) -> list[Caveat]:
        level_db = self.reflection_db
        left = ""
        if level_db is not None:
            left = f"Echoes at {level_db:.0f} dB leave the offsets uncertain by {self.left_deg:.1f}°."
        if self.blind_axis is not None:
            much = level_db is not None and level_db > _MUCH_REFLECTION_DB
            surfaces = ("the floor and the ceiling", "the side walls")[self.blind_axis]
            message = (
                f"The source is near {'uv'[self.blind_axis]} = 0, where the scan cannot tell it from its images "
                f"in {surfaces}. In a room, move it about 30° along the stage's axis: theta_deg = 30, "
                f"phi_deg = {90 * self.blind_axis}."
            )
            return [Caveat(f"{left} {message}".strip(), code="reflections", harmless=not much)]
        if left and self.left_deg > _MOST_LEFT_DEG:
            advice = "Bring the source nearer, use absorber, or scan a longer travel with more stops."
            return [Caveat(f"{left} {advice}", code="reflections")]
        return []
