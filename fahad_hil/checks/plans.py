"""The self-tests, as plans for the sequencer."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.devices import OFF
from fahad_hil.numerics.arrays import Index
from fahad_hil.plans import Plan
from fahad_hil.plans.trajectories import nearest_to_origin_mm

_STREAM = 4  # keeps the switching independent of everything else drawn from the seed
_LEAST_REPEATS, _LEAST_SWITCHINGS = 4, 32
_PHASES = 7  # a prime, so that a digital shifter's low bits are used too
_ALL_ON = 24
_STEPS, _STEP_WAVELENGTHS = 4, 0.25  # short enough that no direction changes the phase by more than 90°
_CAPTURES_PER_STOP = 2


@dataclass(frozen=True)
class StandingTest:
    """The test with no motion: elements switched at random, each shifter's phase swept, then all on for the peak.

    A network of switches may be one selector, so it never has two elements on at once. With no network there
    is nothing to switch, and the one antenna is captured again and again.
    """

    plan: Plan
    switched: Index  # for each of the first captures, the one element that is on, or OFF
    phase_sweeps: Index  # elements × phases: the captures that sweep each shifter; none for switches

    @classmethod
    def of(cls, bench: Bench, gains: NetworkGains) -> Self:
        rng = np.random.default_rng([bench.seed, _STREAM])
        elements, codes = gains.on.shape
        each_on = np.repeat(np.arange(elements), max(_LEAST_REPEATS, _LEAST_SWITCHINGS // elements))
        switched = rng.permutation(
            np.concatenate([each_on, np.full(len(each_on) if bench.has_network else 0, OFF)])
        )
        alone = np.where(switched[:, None] == np.arange(elements), 0, OFF)

        phases = _PHASES if codes > 1 else 0
        circle = gains.nearest_states(np.tile(2 * np.pi * np.arange(phases)[:, None] / _PHASES, elements))
        sweeps = np.full((elements, phases, elements), OFF)
        for element in range(elements):
            if bench.receiver.coherence == "power":  # a phase shows only against a neighbour
                sweeps[element, :, element - 1] = 0
            sweeps[element, :, element] = circle[:, element]
        states = np.concatenate([alone, sweeps.reshape(-1, elements)])
        if codes > 1:
            states = np.concatenate([states, rng.integers(codes, size=(_ALL_ON, elements))])
        phase_sweeps = len(alone) + np.arange(elements * phases).reshape(elements, phases)
        return cls(Plan.visiting("check", np.zeros((1, 2)), states[None]), switched, phase_sweeps)

    def repeated(self, rounds: int) -> Plan:
        """The whole test so many times over. Each capture follows the same ones in every round."""
        return Plan.visiting("check", self.plan.stops_mm, np.tile(self.plan.states, (1, rounds, 1)))


@dataclass(frozen=True)
class MovingTest:
    """The test with motion: one element on, at both ends of the path and at a few short steps about the origin."""

    plan: Plan
    stops_along: dict[str, slice]  # for each axis that the measurement moves

    @classmethod
    def of(cls, bench: Bench, measurement: Plan, element: int, rounds: int = 1) -> Self:
        low, high = measurement.stops_mm.min(axis=0), measurement.stops_mm.max(axis=0)
        stops, stops_along = [low], {}
        for index in np.flatnonzero(high > low):
            step_mm = min(_STEP_WAVELENGTHS * bench.wavelength_mm, (high - low)[index] / _STEPS)
            stops_along["xy"[index]] = slice(len(stops), len(stops) + _STEPS + 1)
            centre_mm = nearest_to_origin_mm(bench, step_mm * _STEPS / 2)
            for step in range(_STEPS + 1):
                stops.append(centre_mm + np.eye(2)[index] * step_mm * (step - _STEPS / 2))
        stops.append(high)
        states = np.full(
            (len(stops), max(_CAPTURES_PER_STOP, rounds), bench.array.count), OFF, dtype=np.int16
        )
        states[..., element] = 0
        return cls(Plan.visiting("check", np.array(stops), states), stops_along)
