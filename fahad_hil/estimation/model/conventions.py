"""Direction conventions. The array lies in the xy plane and looks along +z. θ is from +z, φ from +x towards +y."""

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.arguments import checked
from fahad_hil.numerics.arrays import Real


@checked
def uv_from_angles(theta_deg: ArrayLike, phi_deg: ArrayLike) -> tuple[Real, Real]:
    """u = sin θ cos φ and v = sin θ sin φ. A negative θ, as in the paper, is accepted."""
    radius, phi = np.sin(np.radians(theta_deg)), np.radians(phi_deg)
    return radius * np.cos(phi), radius * np.sin(phi)


@checked
def angles_from_uv(u: ArrayLike, v: ArrayLike) -> tuple[Real, Real]:
    """θ within [0°, 90°] and φ within (−180°, 180°]."""
    return np.degrees(np.arcsin(np.minimum(np.hypot(u, v), 1.0))), _phi_deg(u, v)


def directions_from_angles(theta_deg: ArrayLike, phi_deg: ArrayLike) -> Real:
    """(u, v, w) along the last axis, for any θ."""
    parts = np.broadcast_arrays(*uv_from_angles(theta_deg, phi_deg), np.cos(np.radians(theta_deg)))
    return np.stack(parts, axis=-1)


def angles_from_direction(direction: Real) -> tuple[Real, Real]:
    """θ within [0°, 180°] and φ within (−180°, 180°], for (u, v, w) along the last axis."""
    u, v, w = direction[..., 0], direction[..., 1], direction[..., 2]
    return np.degrees(np.arctan2(np.hypot(u, v), w)), _phi_deg(u, v)


def _phi_deg(u: ArrayLike, v: ArrayLike) -> Real:
    phi_deg: Real = np.degrees(np.arctan2(v, u))
    return phi_deg + 360.0 * (phi_deg <= -180.0)


def unit_vectors(uv: ArrayLike) -> Real:
    """(u, v, w) for (u, v) along the last axis."""
    flat = np.asarray(uv, dtype=float)
    w = np.sqrt(np.maximum(1.0 - (flat * flat).sum(axis=-1, keepdims=True), 0.0))
    return np.concatenate([flat, w], axis=-1)


@checked
def great_circle_deg(first_uv: ArrayLike, second_uv: ArrayLike) -> Real:
    """The angle between directions, each given as (u, v) along the last axis. Broadcasts."""
    return angle_between_deg(unit_vectors(first_uv), unit_vectors(second_uv))


def angle_between_deg(first: Real, second: Real) -> Real:
    """The same for unit vectors."""
    chord = np.linalg.norm(first - second, axis=-1)
    angle: Real = np.degrees(2.0 * np.arcsin(np.minimum(chord / 2.0, 1.0)))
    return angle
