"""The maximum-likelihood fit of a beam sweep's powers.

    powerₘ = Σₜ |Σₗ γₗ · gₘ·aₗ|² + floorₘ

t runs over the transmitters, and l over the paths of one. The floor is the meter's own noise, plus noise that has
passed the combiner. The errors are Gaussian in log(power + knee): proportional to the power above the knee, and
constant below it. Their size and the knee are fitted too (Box and Cox, 1964).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fahad_hil.estimation.model.manifold import Manifold
from fahad_hil.numerics.arrays import Complex, Index, Real
from fahad_hil.numerics.newton import NormalEquations, refine

KNEES = (3.0, 0.3, 0.03, 3e-3, 3e-4)  # of the mean power
SEARCH_KNEE = 0.3  # a lower one makes a false minimum of each null
LEAST_ERROR = 3e-4  # of the mean power, rms; no meter is better
CONVERGED = 0.01  # of one reading's variance
EQUAL_GAINS = 0.01  # relative spread of ‖g‖², below which the two floors are one


@dataclass(frozen=True, eq=False)
class Readings:
    """M powers with a mean of 1, and the beams that gave them."""

    manifold: Manifold
    powers: Real

    @cached_property
    def floors(self) -> Real:
        """M × 1 or M × 2: the shapes that the noise floor may have."""
        gains = self.manifold.capture_gains / self.manifold.capture_gains.mean()
        return np.column_stack([np.ones(len(gains)), gains][: 1 + int(gains.std() > EQUAL_GAINS)])

    @cached_property
    def scales(self) -> dict[float, float]:
        """For each knee, the factor that makes its cost comparable with the others': the Jacobian of the log."""
        return {knee: float(np.exp(np.log(self.powers + knee).mean())) for knee in KNEES}


@dataclass(frozen=True, eq=False)
class PowerFit:
    """L paths and a floor. The parameters are the directions, each gain's real part, each echo's imaginary part, and
    the floor."""

    readings: Readings
    sources: Real
    gains: Complex
    owner: Index
    """For each path, the first path of its transmitter."""
    floor: Real
    knee: float = SEARCH_KNEE

    @classmethod
    def empty(cls, readings: Readings) -> Self:
        shapes = readings.floors.shape[1]
        return cls(
            readings, np.zeros((0, 3)), np.zeros(0, complex), np.zeros(0, int), np.ones(shapes) / shapes
        )

    def __len__(self) -> int:
        return len(self.sources)

    def with_added(self, source: Real, gain: complex, owner: int | None = None) -> Self:
        """With one more transmitter, or with an echo of `owner`."""
        return replace(
            self,
            sources=np.vstack([self.sources, source]),
            gains=np.append(self.gains, gain),
            owner=np.append(self.owner, len(self) if owner is None else owner),
            knee=SEARCH_KNEE,
        )

    @cached_property
    def firsts(self) -> Index:
        """The first path of each transmitter."""
        return np.flatnonzero(self.owner == np.arange(len(self)))

    @cached_property
    def direct(self) -> Index:
        """The strongest path of each transmitter, strongest first."""
        order = np.argsort(-abs(self.gains), kind="stable")
        return order[np.sort(np.unique(self.owner[order], return_index=True)[1])]

    @property
    def spare(self) -> int:
        """The readings beyond the parameters."""
        paths = len(self) * (self.readings.manifold.axes + 2) - len(self.firsts)
        return len(self.readings.powers) - paths - len(self.floor)

    @cached_property
    def fields(self) -> Complex:
        """M × L: for each path, the field of its whole transmitter."""
        return np.asarray((self._responses[0] * self.gains) @ (self.owner[:, None] == self.owner))

    @cached_property
    def predicted(self) -> Real:
        return np.asarray(
            (abs(self.fields[:, self.firsts]) ** 2).sum(axis=1) + self.readings.floors @ self.floor
        )

    @cached_property
    def residual(self) -> Real:
        ratios = (self.readings.powers + self.knee) / (self.predicted + self.knee)
        return np.asarray(self.readings.scales[self.knee] * np.log(ratios))

    @cached_property
    def cost(self) -> float:
        return float(self.residual @ self.residual + len(self.residual) * LEAST_ERROR**2)

    @cached_property
    def jacobian(self) -> Real:
        response, by_direction = self._responses
        twice = 2 * self.fields.conj()
        by_gain = twice * response
        columns = [
            (by_direction * np.tile(twice * self.gains, self.readings.manifold.axes)).real,
            by_gain.real,
            -by_gain.imag[:, self._echoes],
            self.readings.floors,
        ]
        return np.asarray(
            np.hstack(columns) * (self.readings.scales[self.knee] / (self.predicted + self.knee))[:, None]
        )

    def refined(self, iterations: int = 30) -> "PowerFit":
        return refine(self, iterations)

    def with_best_knee(self) -> "PowerFit":
        """Refined at ever lower knees while that helps, or else at higher ones."""
        start = KNEES.index(self.knee)
        first = best = self.refined()
        for knees in (KNEES[start + 1 :], KNEES[:start][::-1]):
            for knee in knees:
                if (trial := replace(best, knee=knee).refined()).cost >= best.cost:
                    break
                best = trial
            if best is not first:
                break
        return best

    @cached_property
    def _responses(self) -> tuple[Complex, Complex]:
        return self.readings.manifold.response_and_jacobian(self.sources)

    @property
    def _echoes(self) -> Index:
        return np.flatnonzero(self.owner != np.arange(len(self)))

    def linearise(self) -> NormalEquations:
        gradient, hessian = self.residual @ self.jacobian, self.jacobian.T @ self.jacobian
        loading, floors = np.full(len(gradient), 1e-12), slice(-len(self.floor), None)
        loading[floors] += (
            1e9 * hessian.diagonal()[floors] * ((self.floor == 0) & (gradient[floors] < 0))
        )  # it stays 0
        return NormalEquations(
            hessian + np.diag(loading), gradient, CONVERGED * self.cost / len(self.residual)
        )

    def stepped(self, step: Real) -> Self:
        manifold, count, floors = self.readings.manifold, len(self), slice(-len(self.floor), None)
        turns, real, imaginary = np.split(
            step[: floors.start], [count * manifold.axes, count * (manifold.axes + 1)]
        )
        gains = self.gains + real
        gains[self._echoes] += 1j * imaginary
        sources = manifold.moved(self.sources, turns.reshape(manifold.axes, count).T)
        return replace(self, sources=sources, gains=gains, floor=np.maximum(self.floor + step[floors], 0.0))
