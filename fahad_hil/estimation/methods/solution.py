"""`Solution`: what a method hands to the assessment."""

from dataclasses import dataclass
from functools import cached_property

from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.solving.search import AmbiguousPeak
from fahad_hil.estimation.solving.significance import Misfit
from fahad_hil.numerics.arrays import Mask, energy


@dataclass(frozen=True, eq=False)
class Solution:
    """The sources that a method found, and which of them are not significant."""

    problem: Problem
    method: str
    fit: Fit
    doubtful: Mask
    ambiguous_peaks: list[AmbiguousPeak]
    """Other peaks that come close, each for one source of `refined`."""
    refined: Fit
    """The sources at the nearest optimum of the likelihood, without any surplus ones."""
    at_optimum: bool = True
    """Whether `fit` is the likeliest for these captures, as only `ml` on the captures themselves is."""
    counted: bool = False
    """Whether paths were added until none was significant. There may then be more than were asked for."""

    @cached_property
    def whole(self) -> Fit:
        """The same sources, fitted to all of the data."""
        return self.problem.whole_fit(self.fit)

    @cached_property
    def misfit(self) -> Misfit:
        return Misfit.of(self.problem, self.whole)

    def noise_around(self, index: int) -> float:
        """The noise, or the misfit along this source's waveform if that is more."""
        fit = self.refined
        misfit = energy(fit.residual @ fit.waveforms[:, index]) / max(len(fit.data) - len(fit), 1)
        return max(self.problem.noise_of(fit), misfit)
