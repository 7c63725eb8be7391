"""A sweep along its delay axis, for plots: the delay profile and the angle-delay map."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fahad_hil.estimation.assessment.directions import fitted_sources
from fahad_hil.estimation.model.manifold import Manifold
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.sweeps.fit import SweepFit
from fahad_hil.estimation.sweeps.model import SweepModel
from fahad_hil.estimation.sweeps.noise import Noise, whitened_captures
from fahad_hil.estimation.sweeps.paths import Paths
from fahad_hil.estimation.sweeps.search import Search, nested_apertures, searches_in_turn
from fahad_hil.estimation.sweeps.shared_response import with_shared_response
from fahad_hil.numerics.arrays import Real, row_energy
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.numerics.windows import tukey


@dataclass(frozen=True, eq=False)
class DelayViews:
    """What a sweep holds at each delay. Powers are linear, and on one scale within each picture."""

    fit: SweepFit
    """The result's paths, with their gains fitted again."""

    @classmethod
    def of(cls, observations: Observations, result: Result) -> Self:
        model, data = whitened_captures(observations)
        noise, paths = Noise.white(data, model.axis), _paths_of(model.manifold, result)
        fit = SweepFit.at(model, noise, data, paths)
        if len(paths):
            fit = with_shared_response(fit, _first_search(model))
        return cls(fit)

    @property
    def delays_s(self) -> Real:
        return self.fit.model.axis.lengths_m / SPEED_OF_LIGHT_M_S

    @property
    def profiles(self) -> tuple[Real, Real, float]:
        """The mean delay profile of the captures, that of what the paths leave, and the receiver's noise."""
        axis = self.fit.model.axis
        measured, left = (axis.profiles(each).mean(axis=0) for each in (self.fit.data, self.fit.residual))
        return measured, left, Noise.white(self.fit.residual, axis).floor

    @property
    def residual_shares(self) -> Real:
        """What the paths leave of each capture."""
        return np.asarray(row_energy(self.fit.residual) / (row_energy(self.fit.data) + 1e-30))

    def angle_delay_maps(self) -> list[tuple[Real, Real]]:
        """For u, and for v unless the antennas lie on a line: its values, and the best beam's power at each delay."""
        fit = self.fit
        search = _first_search(fit.model)
        windowed = fit.data * tukey(fit.data.shape[1], 1)
        power = search.map_of(fit.model.flat, fit.noise, windowed).power
        if fit.model.manifold.view is not None and fit.model.manifold.line is None:
            return _in_the_users_frame(search, power)
        maps = []
        for axis, cosines in enumerate((search.grid.u, search.grid.v)[: fit.model.manifold.axes]):
            maps.append(
                (cosines, np.array([power[search.uv[:, axis] == each].max(axis=0) for each in cosines]))
            )
        return maps


def _first_search(model: SweepModel) -> Search:
    return searches_in_turn(model, nested_apertures(model))[0]


def _in_the_users_frame(search: Search, power: Real) -> list[tuple[Real, Real]]:
    """The maps along u and v, from a search grid that does not run along them."""
    grid, view = search.grid, search.grid.manifold.view
    assert view is not None
    directions = grid.manifold.directions(search.uv) @ view.frames
    cosines = np.linspace(-1, 1, 2 * int(np.ceil(1 / grid.steps.max())) + 1)
    maps: list[tuple[Real, Real]] = []
    for axis in range(2):
        distances = (abs(directions[..., axis] - each).min(axis=0) for each in cosines)
        rows = [power[each <= each.min() + grid.steps.max() / 2].max(axis=0) for each in distances]
        maps.append((cosines, np.array(rows)))
    return maps


def _paths_of(manifold: Manifold, result: Result) -> Paths:
    sources = [source for source in result.sources if source.delay_s is not None]
    lengths_m = np.array([source.delay_s for source in sources], float) * SPEED_OF_LIGHT_M_S
    curvature = np.array([1 / (source.range_m or np.inf) for source in sources])
    return replace(Paths.far(lengths_m, fitted_sources(manifold, sources)[:, :2]), curvature=curvature)
