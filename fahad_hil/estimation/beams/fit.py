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

from fahad_hil.estimation.model.fit import MAX_CURVATURE
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real
from fahad_hil.numerics.newton import NormalEquations, refine

KNEES = (3.0, 0.3, 0.03, 3e-3, 3e-4)  # of the mean power
SEARCH_KNEE = 0.3  # a lower one makes a false minimum of each null
LEAST_ERROR = 3e-4  # of the mean power, rms; no meter is better
CONVERGED = 0.1  # of one reading's variance
USUAL_ECHOES = 0.1  # the prior mean of their power; it keeps a path from splitting into a pair that cancels
EQUAL_GAINS = 0.01  # relative spread of ‖g‖², below which the two floors are one


@dataclass(frozen=True, eq=False)
class Readings:
    """M powers with a mean of 1, and the beams that gave them."""

    manifold: Manifold
    powers: Real

    @cached_property
    def near(self) -> Manifold:
        return replace(self.manifold, near=True)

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
    """L paths and a floor. The parameters are the directions, any curvatures, the gains' real and imaginary parts,
    and the floor. A curvature of 0 stays 0: there a swept beam's fit has a saddle."""

    readings: Readings
    sources: Real
    gains: Complex
    owner: Index
    """For each path, the first path of its transmitter."""
    floor: Real
    knee: float = SEARCH_KNEE

    @classmethod
    def empty(cls, readings: Readings) -> Self:
        floor = np.full(readings.floors.shape[1], 1 / readings.floors.shape[1])
        return cls(readings, np.zeros((0, 3)), np.zeros(0, complex), np.zeros(0, int), floor)

    def __len__(self) -> int:
        return len(self.sources)

    def with_added(self, source: Real, gain: complex, owner: int | None = None) -> Self:
        """With one more transmitter, or with an echo of `owner`."""
        sources, gains = np.vstack([self.sources, source]), np.append(self.gains, gain)
        owners = np.append(self.owner, len(self) if owner is None else owner)
        return replace(self, sources=sources, gains=gains, owner=owners, knee=SEARCH_KNEE)

    @cached_property
    def firsts(self) -> Index:
        """The first path of each transmitter."""
        return np.flatnonzero(~self._is_echo)

    @cached_property
    def direct(self) -> Index:
        """The strongest path of each transmitter, strongest first."""
        order = np.argsort(-abs(self.gains), kind="stable")
        return order[np.sort(np.unique(self.owner[order], return_index=True)[1])]

    @cached_property
    def manifold(self) -> Manifold:
        return self.readings.near if self.sources[:, CURVATURE].any() else self.readings.manifold

    @cached_property
    def is_free(self) -> Mask:
        """For each parameter. Powers show nothing of a transmitter's own phase."""
        every, curved = np.ones(len(self), bool), [self.sources[:, CURVATURE] > 0] * self.manifold.near
        return np.concatenate([*[every] * self.manifold.axes, *curved, every, self._is_echo, self.floor >= 0])

    @property
    def spare(self) -> int:
        """The readings beyond the parameters."""
        return len(self.readings.powers) - int(self.is_free.sum())

    @cached_property
    def fields(self) -> Complex:
        """M × L: for each path, the field of its whole transmitter."""
        return np.asarray((self._responses[0] * self.gains) @ (self.owner[:, None] == self.owner))

    @cached_property
    def predicted(self) -> Real:
        return np.asarray(abs(self.fields) ** 2 @ ~self._is_echo + self.readings.floors @ self.floor)

    @cached_property
    def residual(self) -> Real:
        ratios = (self.readings.powers + self.knee) / (self.predicted + self.knee)
        return np.asarray(self.readings.scales[self.knee] * np.log(ratios))

    @cached_property
    def cost(self) -> float:
        squares = self.residual @ self.residual + len(self.residual) * LEAST_ERROR**2
        return float(squares * (1 + self._echo_prices @ abs(self.gains) ** 2))

    @cached_property
    def _echo_prices(self) -> Real:
        """For each path, the share by which a unit of its power raises the cost."""
        own = abs(self.gains[self.owner]) ** 2 + 1e-30
        return np.asarray(self._is_echo * (2 / USUAL_ECHOES / len(self.residual)) / own)

    @cached_property
    def _is_echo(self) -> Mask:
        return np.asarray(self.owner != np.arange(len(self)))

    @cached_property
    def jacobian(self) -> Real:
        """By the free parameters."""
        response, slopes = self._responses
        by_path = np.concatenate([slopes, response, 1j * response], axis=1)
        by_path = by_path.reshape(len(response), len(self.manifold.free) + 2, len(self))
        by_path[:, :-2] *= self.gains
        by_path = (by_path * (2 * self.fields.conj())[:, None]).real.reshape(len(response), -1)
        columns = np.concatenate([by_path, self.readings.floors], axis=1)[:, self.is_free]
        return np.asarray(columns * self.by_power[:, None])

    @cached_property
    def by_power(self) -> Real:
        """How fast each residual falls as its predicted power rises."""
        return np.asarray(self.readings.scales[self.knee] / (self.predicted + self.knee))

    def refined(self, iterations: int = 12) -> "PowerFit":
        return refine(self, iterations)

    def with_best_knee(self) -> "PowerFit":
        """Refined at ever lower knees while that helps, or else at higher ones."""
        start = KNEES.index(self.knee)
        first = best = self.refined()
        for knees in (KNEES[start + 1 :], KNEES[:start][::-1]):
            for knee in knees:
                if (trial := replace(best, knee=knee).refined(4)).cost >= best.cost:
                    break
                best = trial.refined()
            if best is not first:
                break
        return best

    @cached_property
    def _responses(self) -> tuple[Complex, Complex]:
        return self.manifold.response_and_jacobian(self.sources)

    def linearise(self) -> NormalEquations:
        gradient, hessian = self.residual @ self.jacobian, self.jacobian.T @ self.jacobian
        prices = self._echo_prices * (self.residual @ self.residual)
        prices /= 1 + self._echo_prices @ abs(self.gains) ** 2
        of_gains = np.concatenate([prices, prices[self._is_echo]])
        at = np.arange(-len(of_gains), 0) - len(self.floor)
        hessian[at, at] += of_gains
        gradient[at] -= of_gains * np.concatenate([self.gains.real, self.gains.imag[self._is_echo]])
        at = np.arange(-len(self.floor), 0)
        hessian[at, at] *= 1 + 1e9 * ((self.floor == 0) & (gradient[at] < 0))  # it stays 0
        return NormalEquations(hessian, gradient, CONVERGED * self.cost / len(self.residual))

    def stepped(self, step: Real) -> Self:
        steps, floors = np.zeros(len(self.is_free)), len(self.floor)
        steps[self.is_free] = step
        by_path = steps[:-floors].reshape(len(self.manifold.free) + 2, len(self))
        sources = self.manifold.moved(self.sources, by_path[:-2].T)
        sources[:, CURVATURE] = np.minimum(np.maximum(sources[:, CURVATURE], 0), MAX_CURVATURE)
        gains = self.gains + by_path[-2] + 1j * by_path[-1]
        floor = np.maximum(self.floor + steps[-floors:], 0)
        return type(self)(self.readings, sources, gains, self.owner, floor, self.knee)
