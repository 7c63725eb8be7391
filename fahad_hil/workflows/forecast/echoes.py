"""A rough forecast of the error that a room's echoes leave.

Echoes act as noise that is new in each capture's state, and also as noise that is fixed to each place. With a
share P of the power, the error is width · √(P / 2 · (1 / captures + 1 / places)). Places are half a wavelength apart.
"""

import math

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.bench.scene import Room
from fahad_hil.numerics.arrays import Real
from fahad_hil.plans.stops import Stops
from fahad_hil.workflows.forecast.accuracy import beam_widths, virtual_array_rad

# Times the walls' power reflection. With the source 2 m away, walls of 0.25 give echoes of −13 dB in all.
_ECHOES_OF_WALLS = 0.8


def room_of(bench: Bench) -> Room | None:
    """The room that the bench file's scene has."""
    return bench.scene.stated_room if bench.scene else None


def error_deg(
    room: Room | None, bench: Bench, stops: Stops, captures: int, *, by_motion: bool = False
) -> float:
    """With `by_motion`, it is for what the stops alone tell."""
    points = virtual_array_rad(bench, stops)[:: bench.array.count if by_motion else 1]
    return math.hypot(*(_as_noise_deg(room, bench, points, count) for count in (captures, _places(points))))


def floor_deg(room: Room | None, bench: Bench, stops: Stops) -> float:
    """The part that no number of captures lowers."""
    if room is None:
        return 0.0
    points = virtual_array_rad(bench, stops)
    return _as_noise_deg(room, bench, points, _places(points))


def noise_deg(room: Room | None, bench: Bench, stops: Stops, captures: int) -> float:
    """The part that falls as noise does."""
    return _as_noise_deg(room, bench, virtual_array_rad(bench, stops), captures)


def _places(points_rad: Real) -> int:
    return len(np.unique(np.round(points_rad / np.pi), axis=0))


def _as_noise_deg(room: Room | None, bench: Bench, points_rad: Real, count: int) -> float:
    """A sweep has neither part, since it tells echoes by their delays."""
    if room is None or bench.measurement.sweep:
        return 0.0
    share = _ECHOES_OF_WALLS * room.reflection**2 + 10 ** (room.diffuse_db / 10)
    return math.degrees(float(np.linalg.norm(beam_widths(points_rad))) * math.sqrt(share / (2 * count)))
