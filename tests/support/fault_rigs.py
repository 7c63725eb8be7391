"""The ways to scan that the fault matrix can use. Each remakes a scene of a step scan along a line."""

from dataclasses import dataclass, field, replace

import numpy as np

from support.scenes import WAVELENGTH_M

SQUARE_WAVELENGTHS, SQUARE_STOPS = 7, 50
LAG_M = 0.75e-3  # 15 ms at 50 mm/s
ANGLES_DEG, CENTRE_ERROR_M = (-25, 0, 25), 3e-3


@dataclass(frozen=True)
class Rig:
    """A scene, what the estimate is told of the rig, and the rig's own errors."""

    scene: object
    stated: dict = field(default_factory=dict)
    cables: np.ndarray | float = 1.0
    stop_errors_m: np.ndarray | float = 0.0


def _at(rng, scene, stops_m, captures_per_stop, **changes):
    """The scene at other stops, with its kind of states: random phases, or each element alone."""
    captures, elements = len(stops_m) * captures_per_stop, len(scene.elements_m)
    weights = np.exp(2j * np.pi * rng.random((captures, elements)))
    if not scene.weights.all():
        weights = np.eye(elements, dtype=complex)[np.arange(captures) % elements]
    stop_of = np.arange(captures) // captures_per_stop
    return replace(scene, stops_m=stops_m - stops_m.mean(axis=0), stop_of=stop_of, weights=weights, **changes)


def _per_stop(scene):
    return len(scene.weights) // len(scene.stops_m)


def line(rng, scene):
    """Steps along a line, with a table."""
    return Rig(scene)


def untabled(rng, scene):
    """50 stops over a square of 7 wavelengths, with cables of any phase and no table."""
    stops_m = np.pad(rng.random((SQUARE_STOPS, 2)) * SQUARE_WAVELENGTHS * WAVELENGTH_M, [(0, 0), (0, 1)])
    cables = np.exp(2j * np.pi * rng.random(len(scene.elements_m)))
    stated = {"calibrated": False, "element_phase_std_deg": 0.0}
    return Rig(_at(rng, scene, stops_m, _per_stop(scene)), stated, cables)


def flown(rng, scene):
    """Out and back along the line, each capture at its own place. The reports lag by 15 ms rms at 50 mm/s."""
    along = np.linspace(0, 2, len(scene.weights) + 1)[:-1] + 0.5 / len(scene.weights)
    stops_m = np.outer(np.ptp(scene.stops_m[:, 0]) * (1 - abs(along - 1)), [1, 0, 0])
    lag_m = np.outer(np.sign(1 - along), [LAG_M, 0, 0])
    stated = {"lag_shifts_m": np.repeat(lag_m, len(scene.elements_m), axis=0)[..., None]}
    return Rig(_at(rng, scene, stops_m, 1), stated, stop_errors_m=rng.normal() * lag_m)


def turned(rng, scene):
    """The line at three angles of a turntable about x, whose axis is 3 mm rms beside its stated place."""
    stops_m = np.vstack([scene.stops_m, scene.stops_m[::-1], scene.stops_m])
    angles_deg = np.repeat(ANGLES_DEG, len(scene.stops_m))
    axis = rng.normal(0, CENTRE_ERROR_M, 2) @ [1, 1j]  # as y + jz
    swing = axis * (1 - np.exp(1j * np.radians(angles_deg)))
    stated = {
        "attitudes_deg": np.outer(np.repeat(angles_deg, len(scene.elements_m)), [1, 0, 0]),
        "centre_error_m": CENTRE_ERROR_M,
    }
    errors_m = np.column_stack([0 * angles_deg, swing.real, swing.imag])
    return Rig(
        _at(rng, scene, stops_m, _per_stop(scene), angles_deg=angles_deg), stated, stop_errors_m=errors_m
    )


RIGS = {rig.__name__: rig for rig in (line, untabled, flown, turned)}
