"""Where the sources of a study stand, and how strong they are. Angles are the paper's: both within ±90°."""

from typing import Literal, NamedTuple

import numpy as np

from fahad_hil.estimation import uv_from_angles
from fahad_hil.numerics.arrays import Real

SceneName = Literal["paper", "eight", "eight-rayleigh", "lab"]

# The paper does not list its eight. These are evenly spaced in each angle, and paired to spread over (u, v).
_EIGHT_THETA_DEG = np.linspace(-70, 70, 8)
_EIGHT_PHI_DEG = np.linspace(-70, 70, 8)[3 * np.arange(1, 9) % 8]
_LAB_APART_UV = 0.15


class Sources(NamedTuple):
    """The direction and the gain of each source in a scene."""

    theta_deg: Real
    phi_deg: Real
    gain_db: Real


def draw_sources(scene: SceneName, rng: np.random.Generator) -> Sources:
    """Draw a scene's sources at random.

    `paper`: six anywhere, with Rayleigh gains. `lab`: three equal ones, apart, within 60° of the normal.
    """
    if scene == "paper":
        return Sources(rng.uniform(-90, 90, 6), rng.uniform(-90, 90, 6), _rayleigh_db(rng, 6))
    if scene != "lab":
        gain_db = np.zeros(8) if scene == "eight" else _rayleigh_db(rng, 8)
        return Sources(_EIGHT_THETA_DEG, _EIGHT_PHI_DEG, gain_db)
    while True:
        radius = np.sin(np.radians(60)) * np.sqrt(rng.random(3)) * rng.choice([-1, 1], 3)
        sources = Sources(np.degrees(np.arcsin(radius)), rng.uniform(-90, 90, 3), np.zeros(3))
        u, v = uv_from_angles(sources.theta_deg, sources.phi_deg)
        if np.hypot(u - np.roll(u, 1), v - np.roll(v, 1)).min() >= _LAB_APART_UV:
            return sources


def _rayleigh_db(rng: np.random.Generator, count: int) -> Real:
    return np.asarray(10 * np.log10(rng.exponential(1.0, count)))
