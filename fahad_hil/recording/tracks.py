"""The timed reports of one flight, and the steady motion that they show."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.numerics.arrays import Real

_SPEED_ERROR = 0.003  # a controller's clock may be a ceramic resonator
_EVEN_STD = 12**-0.5  # of a moment that may lie anywhere in an interval of 1
_LEAST_JITTER_S = 0.004
_PRIOR_REPORTS = 3  # the expected scatter counts as much as so many reports
_LEAST_SCATTER = 0.1  # of the expected variance


class Report(NamedTuple):
    """A place that the controller read at some moment between the question and the answer."""

    asked_s: float
    answered_s: float
    at: float


@dataclass(frozen=True)
class Line:
    """A steady motion: it passes `place` at `time_s`."""

    place: float
    time_s: float
    velocity: float
    covariance: Real  # of `time_s`, and of the relative error of the velocity

    @classmethod
    def through(cls, reports: list[Report], commanded: float) -> Self:
        """Slow answers count less. If their delays vary, the fit also finds at which end of them the place is read."""
        asked_s, answered_s, at = np.array(reports).T
        place, widths_s = float(at.mean()), answered_s - asked_s
        due_s = (at - place) / commanded
        design = np.column_stack([np.ones(len(at)), due_s, widths_s])
        offsets_s = (asked_s + answered_s) / 2 - due_s
        weights, scatter = 1 / (_LEAST_JITTER_S**2 + (_EVEN_STD * widths_s) ** 2), 1.0
        for _ in range(2):
            weighted = design.T * weights / scatter
            covariance = np.linalg.inv(weighted @ design + np.diag([0, _SPEED_ERROR**-2, _EVEN_STD**-2]))
            values = covariance @ weighted @ offsets_s
            misfit = weights @ (offsets_s - design @ values) ** 2
            scatter = max((misfit + _PRIOR_REPORTS) / (len(at) - 1 + _PRIOR_REPORTS), _LEAST_SCATTER)
        return cls(place, float(values[0]), commanded / (1 + float(values[1])), covariance[:2, :2])

    def place_at(self, time_s: ArrayLike) -> Real:
        return np.asarray(self.place + self.velocity * (np.asarray(time_s) - self.time_s))

    def time_at(self, place: float) -> float:
        return self.time_s + (place - self.place) / self.velocity

    def errors_s(self, time_s: ArrayLike) -> Real:
        """Times × 2: one standard deviation of each of two independent errors."""
        since_s = np.atleast_1d(time_s) - self.time_s
        return np.asarray(
            np.column_stack([np.ones(len(since_s)), since_s]) @ np.linalg.cholesky(self.covariance)
        )

    def clock_error_s(self, time_s: Real) -> Real:
        """One standard deviation of what the reports leave of an error of speed that all flights share."""
        return np.asarray((time_s - self.time_s) * self.covariance[1, 1] / _SPEED_ERROR)


@dataclass
class Track:
    """What the journal holds of one flight. Its times are seconds since the flight's start."""

    axis: str = ""
    velocity: float = 0.0  # as it was commanded
    reports: list[Report] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)
    line: Line | None = None  # None while there are reports or captures that it has not been fitted to
