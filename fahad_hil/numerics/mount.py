"""Between the array's unit vector (u, v, w) and azimuth and elevation, for a mount.

A mount is (azimuth, elevation, roll) in degrees. The first two say where the array's +z points. Azimuth runs
clockwise seen from above, and elevation is up from level. With no roll, +x is level and to the left of someone who
stands behind the array and looks along +z. A positive roll turns +x towards +y: clockwise for that person.
"""

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.numerics.arrays import Real

LEVEL = (0.0, 0.0, 0.0)


def axes_at(azimuth_deg: float, elevation_deg: float) -> Real:
    """Rows: leftwards, upwards and ahead, when looking this way. Columns: azimuth 90°, azimuth 0° and the zenith."""
    angles = np.radians([azimuth_deg, elevation_deg])
    (east, rise), (north, level) = np.sin(angles).tolist(), np.cos(angles).tolist()
    return np.array(
        [[-north, east, 0.0], [-east * rise, -north * rise, level], [east * level, north * level, rise]]
    )


def array_axes(mount_deg: ArrayLike = LEVEL) -> Real:
    """Rows: the array's x, y and z. Columns as in `axes_at`."""
    azimuth_deg, elevation_deg, roll_deg = np.asarray(mount_deg, float)
    left, up, ahead = axes_at(azimuth_deg, elevation_deg)
    cos, sin = np.cos(np.radians(roll_deg)), np.sin(np.radians(roll_deg))
    return np.array([cos * left + sin * up, cos * up - sin * left, ahead])


def azimuth_elevation(direction: ArrayLike, mount_deg: ArrayLike = LEVEL) -> tuple[Real, Real]:
    """Azimuth within [0°, 360°) and elevation, for (u, v, w) along the last axis."""
    east, north, up = np.moveaxis(np.asarray(direction, float) @ array_axes(mount_deg), -1, 0)
    # The second remainder is for a tiny negative angle, which the first rounds to 360.
    return np.degrees(np.arctan2(east, north)) % 360 % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


def direction_from(azimuth_deg: ArrayLike, elevation_deg: ArrayLike, mount_deg: ArrayLike = LEVEL) -> Real:
    """The unit vector (u, v, w), along the last axis."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    vector = np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)
    return np.asarray(vector @ array_axes(mount_deg).T)
