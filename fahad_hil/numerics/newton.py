"""The damped Newton iteration (Levenberg and Marquardt), for one problem or a batch of independent ones."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from fahad_hil.numerics.arrays import Real

_FIRST_DAMPING = 1e-9
_DAMPING_AFTER_FAILURE = 0.03
_DAMPING_FACTOR = 10
_ROUNDING = 1e-9


class _HasCost(Protocol):
    @property
    def cost(self) -> Any:
        """One number, or one for each problem of a batch."""


Point = TypeVar("Point", bound=_HasCost)


def _better_one(current: Point, trial: Point, improved: Any) -> Point:
    return trial if improved else current


def minimise(
    start: Point,
    step: Callable[[Point, Any], Point | None],
    iterations: int,
    merge: Callable[[Point, Point, Any], Point] = _better_one,
) -> Point:
    """Take steps, and keep those that lower the cost.

    `step(point, damping)` returns the point to try next, or None once it has converged. The damping rises after
    a step that fails, and falls after one that works. For a batch, `merge` keeps the trial where it improved.
    """
    current, damping = start, np.full(np.shape(start.cost), _FIRST_DAMPING)
    for _ in range(iterations):
        trial = step(current, damping)
        if trial is None:
            break
        with np.errstate(over="ignore", invalid="ignore"):  # a wild step has no finite cost, and is not kept
            improved = trial.cost < current.cost
        current = merge(current, trial, improved)
        raised = np.maximum(_DAMPING_FACTOR * damping, _DAMPING_AFTER_FAILURE)
        damping = np.where(improved, damping / _DAMPING_FACTOR, raised)
    return current


class NormalEquations(NamedTuple):
    """A sum of squares to second order: it falls by 2·step·gradient − step·hessian·step."""

    hessian: Real
    gradient: Real
    negligible: float
    """A fall of the cost that is not worth a step."""

    def step(self, damping: float = 0.0) -> Real:
        diagonal = self.hessian.diagonal()
        loading = (damping + _ROUNDING) * diagonal + _ROUNDING**2 * diagonal.max(initial=0) + 1e-200
        return np.asarray(np.linalg.solve(self.hessian + np.diag(loading), self.gradient))


class Fitted(Protocol):
    """A model's parameters, with the cost that they leave in some data."""

    @property
    def cost(self) -> float: ...

    def linearise(self) -> NormalEquations: ...

    def stepped(self, step: Real) -> Self: ...


AnyFit = TypeVar("AnyFit", bound=Fitted)


def refine(fit: AnyFit, iterations: int = 40, tolerance: float = 1.0) -> AnyFit:
    """The nearest minimum, by Levenberg-Marquardt. A `tolerance` above 1 stops that much sooner."""

    def step(current: AnyFit, damping: Any) -> AnyFit | None:
        equations = current.linearise()
        change = equations.step(float(damping))
        if not len(change) or change @ equations.gradient <= tolerance * equations.negligible:
            return None
        return current.stepped(change)

    return minimise(fit, step, iterations)
