"""An array of half-wave dipoles before a reflector, as a workshop would build it.

Its response is not a coupling matrix times equal patterns, and its S-matrix does not tell all of it. Each dipole has
its tolerances, the network does not match it exactly, and a bracket with no port scatters into it.
"""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from fahad_hil.mock_devices.antennas.interface import REFERENCE_OHM, Antennas
from fahad_hil.mock_devices.antennas.wires import Wires
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S

_STREAM = 22

# In wavelengths. A half-wave dipole is cut a little short, to resonate.
_LENGTH, _HEIGHT, _RADIUS = 0.455, 0.2, 0.003
_TOLERANCE = 0.01  # rms: of a length, of a height, and of the spacing up to half a wavelength
_MISMATCH = 0.1  # rms reflection of the network's inputs: a return loss of 20 dB
# The least and the most of the bracket's length, height and distance from the outermost dipole, in wavelengths.
_BRACKET = ((0.5, 0.25, 0.5), (0.6, 0.4, 0.8))

_GRID_STEP = math.log(1.02)  # between frequencies at which impedances are exact; between them, right to 0.2%
_LEAST_HZ = 1.0  # a receiver's band may reach below 0 Hz
_ENTRIES_AT_ONCE = 2**20  # to bound the memory of a long sweep


class Dipoles(Antennas):
    """Wires of which the first have ports, each with its load. The others only scatter."""

    def __init__(self, wires: Wires, loads_ohm: Complex, frequency_hz: float) -> None:
        super().__init__(wires.feet_m, frequency_hz)
        self.wires, self._loads_ohm = wires, loads_ohm
        self._apart_m = _distances_m(wires.feet_m)
        self._on_grid: dict[int, Complex] = {}

    @classmethod
    def drawn(cls, layout_m: Real, axis: int, frequency_hz: float, seed: int) -> Self:
        """Dipoles along x (0) or y (1), with their phase centres at `layout_m`, and a bracket beside them."""
        rng = np.random.default_rng([seed, _STREAM])
        count, wavelength_m = len(layout_m), SPEED_OF_LIGHT_M_S / frequency_hz
        bracket_length_m, bracket_height_m, gap_m = wavelength_m * rng.uniform(*_BRACKET)
        low_m, high_m = layout_m.min(axis=0), layout_m.max(axis=0)
        bracket_m = np.append(rng.uniform(low_m[:2], high_m[:2]), low_m[2])
        narrow = np.argmin((high_m - low_m)[:2])  # so it stands by a long side
        gap_m += bracket_length_m / 2 * (narrow == axis)
        bracket_m[narrow] = rng.choice([low_m[narrow] - gap_m, high_m[narrow] + gap_m])

        spacing_m = _distances_m(layout_m)[np.triu_indices(len(layout_m), 1)].min(initial=wavelength_m / 2)
        feet_m = layout_m + rng.normal(0, _TOLERANCE * spacing_m, (count, 3)) * [1, 1, 0]
        lengths, heights = rng.normal(1, _TOLERANCE, (2, count))
        wires = Wires(
            axis,
            np.vstack([feet_m, bracket_m]),
            np.append(_HEIGHT * wavelength_m * heights, bracket_height_m),
            np.append(_LENGTH * wavelength_m * lengths, bracket_length_m),
            _RADIUS * wavelength_m,
        )
        reflections = rng.normal(0, _MISMATCH / math.sqrt(2), 2 * count).view(complex)
        return cls(wires, REFERENCE_OHM * (1 + reflections) / (1 - reflections), frequency_hz)

    def pattern(self, conductor: int, directions: Real, frequencies_hz: Real) -> Real:
        return self.wires.pattern(conductor, directions, _wavenumbers(frequencies_hz))

    def delivered(self, picked_up: Complex, frequencies_hz: Real) -> Complex:
        ports = len(self._loads_ohm)
        by_frequency = picked_up.T[..., None] if len(frequencies_hz) != 1 else picked_up[None]
        currents = np.empty((len(by_frequency), ports, by_frequency.shape[2]), complex)
        for part, impedances_ohm, at_feeds in self._circuits(frequencies_hz, self._loads_ohm):
            currents[part] = np.linalg.solve(impedances_ohm, by_frequency[part])[:, :ports] * at_feeds
        # The wave that enters each input of the network.
        waves = currents * (self._loads_ohm[:, None] + REFERENCE_OHM) / 2
        return np.asarray(waves.transpose(1, 0, 2).reshape(ports, picked_up.shape[1]))

    def s_matrix(self, frequencies_hz: Real) -> Complex:
        ports = len(self._loads_ohm)
        admittances = [
            at_feeds * np.linalg.inv(impedances_ohm)[:, :ports, :ports] * at_feeds.transpose(0, 2, 1)
            for _, impedances_ohm, at_feeds in self._circuits(frequencies_hz, REFERENCE_OHM)
        ]
        return np.asarray(np.eye(ports) - 2 * REFERENCE_OHM * np.concatenate(admittances))

    def _circuits(
        self, frequencies_hz: Real, loads_ohm: Complex | float
    ) -> Iterator[tuple[slice, Complex, Real]]:
        """For some frequencies at a time: the loaded wires' impedances, and the share of each current at its feed."""
        ports = np.arange(len(self._loads_ohm))
        at_once = max(_ENTRIES_AT_ONCE // self._apart_m.size, 1)
        for first in range(0, len(frequencies_hz), at_once):
            part = slice(first, first + at_once)
            wavenumbers = _wavenumbers(frequencies_hz[part])
            at_feeds = np.sin(np.outer(wavenumbers, self.wires.lengths_m[ports] / 2))
            impedances_ohm = self._impedances_ohm(wavenumbers)
            impedances_ohm[:, ports, ports] += loads_ohm * at_feeds**2
            yield part, impedances_ohm, at_feeds[..., None]

    def _impedances_ohm(self, wavenumbers: Real) -> Complex:
        """Without the delay from wire to wire they change slowly, so they are interpolated."""
        centre = 2 * np.pi * self.frequency_hz / SPEED_OF_LIGHT_M_S
        below, share = np.divmod(np.log(wavenumbers / centre) / _GRID_STEP, 1)
        steps, which = np.unique([below, below + 1], return_inverse=True)
        for step in steps:
            if step not in self._on_grid:
                exact = centre * math.exp(step * _GRID_STEP)
                self._on_grid[step] = self.wires.impedances_ohm(exact) * np.exp(1j * exact * self._apart_m)
        low, high = np.array([self._on_grid[step] for step in steps])[which.reshape(2, -1)]
        delays = np.exp(-1j * wavenumbers[:, None, None] * self._apart_m)
        return np.asarray((low + share[:, None, None] * (high - low)) * delays)


def _wavenumbers(frequencies_hz: Real) -> Real:
    return np.asarray(2 * np.pi / SPEED_OF_LIGHT_M_S * np.maximum(frequencies_hz, _LEAST_HZ))


def _distances_m(places_m: Real) -> Real:
    """Between every two places. scipy.spatial takes longer to load than a plan takes to work out."""
    return np.asarray(np.linalg.norm(places_m[:, None] - places_m, axis=-1))
