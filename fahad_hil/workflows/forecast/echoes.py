"""A rough forecast of the error that a room's echoes leave.

Echoes act as noise that is new in each capture's state, and also as noise that is fixed to each place. With a
share P of the power, the error is width · √(P / 2 · (1 / captures + 1 / places)). Places are half a wavelength apart.
"""

import numpy as np

from fahad_hil.bench import Bench, priors
from fahad_hil.bench.scene import Room
from fahad_hil.numerics.arrays import Real

USUAL_RANGE_M = 2.0  # of a source in a room
# Times the walls' power reflection. With the source at the usual range, walls of 0.25 give echoes of −13 dB in all.
_ECHOES_OF_WALLS = 0.8
_IMAGE_ASIDE_M = 3.0  # from a source to its images in the floor and the ceiling: the height of a room
_QUIET_SHARE = 0.005  # of the power: a tenth of what an ordinary room gives


def stated_room(bench: Bench) -> Room | None:
    return bench.scene.stated_room if bench.scene else None


def room_of(bench: Bench) -> Room | None:
    """The scene's room. A real bench stands in one whatever its file says, so it gets a usual one."""
    return stated_room(bench) or (Room() if priors.is_lifelike(bench, bench.receiver) else None)


def source_range_m(bench: Bench) -> float | None:
    """That of the scene's first source. If it has none, it is across the room, or far in free space."""
    stated_m = bench.scene.sources[0].range_m if bench.scene and bench.scene.sources else None
    return stated_m or (USUAL_RANGE_M if room_of(bench) else None)


def power_share(room: Room | None, bench: Bench) -> float:
    """The echoes' power over the direct path's. A sweep has none, since it tells echoes by their delays."""
    if room is None or bench.measurement.sweep:
        return 0.0
    return _in_all(room, source_range_m(bench) or USUAL_RANGE_M)


def is_lively(room: Room) -> bool:
    """Whether its echoes are strong enough to mislead a short scan. Those of a chamber are not."""
    return _in_all(room, USUAL_RANGE_M) > _QUIET_SHARE


def places(points_rad: Real) -> int:
    cells = np.round(points_rad / np.pi)
    return 1 + int(np.count_nonzero(np.diff(cells[np.lexsort(cells.T)], axis=0).any(axis=1)))


def _in_all(room: Room, range_m: float) -> float:
    by_range = _image_power(range_m) / _image_power(USUAL_RANGE_M)
    return _ECHOES_OF_WALLS * by_range * room.reflection**2 + 10 ** (room.diffuse_db / 10)


def _image_power(range_m: float) -> float:
    """Over that of the source itself, before any loss in the wall."""
    return range_m**2 / (range_m**2 + _IMAGE_ASIDE_M**2)
