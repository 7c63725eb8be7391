"""The coordinates that a table or a file's name may give, their units, and the positions that they make."""

import numpy as np

from fahad_hil.errors import InputError
from fahad_hil.numerics.arrays import Real

CARTESIAN = ("x", "y", "z")
POLAR = ("angle", "radius")

UNITS_M = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "μm": 1e-6,
    "in": 0.0254,
    "inch": 0.0254,
    "inches": 0.0254,
}
UNITS_M |= {
    prefix + ending: size
    for prefix, size in (("", 1.0), ("centi", 1e-2), ("milli", 1e-3))
    for ending in ("metre", "metres", "meter", "meters")
}
UNITS_DEG = dict.fromkeys(("deg", "degree", "degrees", "°", "º"), 1.0)
UNITS_DEG |= dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi)

#: The coordinate that each word names.
COORDINATE_OF = {axis: axis for axis in CARTESIAN} | dict.fromkeys(("radius", "r"), "radius")
COORDINATE_OF |= dict.fromkeys(("angle", "ang", "azimuth", "az", "phi", "theta", "rotation", "rot"), "angle")


def units_of(coordinate: str) -> dict[str, float]:
    return UNITS_DEG if coordinate == "angle" else UNITS_M


def is_turntable(coordinates: set[str]) -> bool:
    """Beside x or y, an angle is something else, such as the probe's polarisation."""
    return coordinates.isdisjoint("xy") and "angle" in coordinates


def positions_m(coordinates: dict[str, Real]) -> Real:
    """Rows × 3, from metres and degrees. A turntable's angle goes from +x towards +y."""
    if is_turntable(set(coordinates)):
        if "radius" not in coordinates:
            raise InputError(
                "gives the turntable's angles, but not the antenna's distance from its axis. Add a column "
                "radius_mm to a table of positions, or put it in every name, as in r60mm_15deg."
            )
        if coordinates["radius"].min() < 0:
            raise InputError("has a negative radius. Give the antenna's distance from the turntable's axis.")
        place = coordinates["radius"] * np.exp(1j * np.radians(coordinates["angle"]))
        coordinates = coordinates | {"x": place.real, "y": place.imag}
    zeros = np.zeros(len(next(iter(coordinates.values()))))
    return np.column_stack([coordinates.get(axis, zeros) for axis in CARTESIAN])
