"""A sweep along its delay axis, for plots: the delay profile and the angle-delay map."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fahad_hil.estimation.assessment.directions import fitted_sources
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.model.viewpoint import seen_from, viewpoint_of
from fahad_hil.estimation.model.wavefront import wavefront
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.sweeps.fit import SweepFit
from fahad_hil.estimation.sweeps.likelihood import Sweeps
from fahad_hil.estimation.sweeps.model import SweepModel
from fahad_hil.estimation.sweeps.noise import Noise, whitened_captures
from fahad_hil.estimation.sweeps.paths import Paths
from fahad_hil.estimation.sweeps.search import Search, nested_apertures, searches_in_turn
from fahad_hil.estimation.sweeps.shared_response import with_shared_response
from fahad_hil.numerics.arrays import Complex, Index, Real, row_energy
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.numerics.windows import tukey


@dataclass(frozen=True, eq=False)
class DelayViews:
    """What a sweep holds at each delay. Powers are linear, and on one scale within each picture."""

    fit: SweepFit
    """The result's paths, on every capture and every point of the sweep."""

    @classmethod
    def of_fit(cls, sweeps: Sweeps, listed: Index) -> Self:
        fit, snapshots = sweeps.fit, sweeps.observations.snapshots
        assert snapshots is not None
        if fit.data.shape != snapshots.shape:  # captures were left out, or points were averaged
            paths = replace(fit.paths, length_m=fit.model.axis.wrapped(fit.paths.length_m))
            return cls._of_paths(*whitened_captures(sweeps.observations), paths[listed])
        white = Noise.white(fit.data, fit.model.axis)
        return cls(replace(fit, noise=white, paths=fit.paths[listed]))

    @classmethod
    def of(cls, observations: Observations, result: Result) -> Self:
        model, data = whitened_captures(observations)
        return cls._of_paths(model, data, _paths_of(observations, model.manifold, result))

    @classmethod
    def _of_paths(cls, model: SweepModel, data: Complex, paths: Paths) -> Self:
        """With their gains, and the response that they share, fitted again."""
        fit = SweepFit.at(model, Noise.white(data, model.axis), data, paths)
        return cls(with_shared_response(fit, _first_search(model)) if len(paths) else fit)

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


def _paths_of(observations: Observations, manifold: Manifold, result: Result) -> Paths:
    """The result gives them from the origin, and the fit takes them from the middle of the positions."""
    listed = [source for source in result.sources if source.delay_s is not None]
    lengths_m = np.array([source.delay_s for source in listed], float) * SPEED_OF_LIGHT_M_S
    sources, middle = fitted_sources(manifold, listed), -viewpoint_of(observations, manifold)
    sources[:, CURVATURE] = [1 / ((source.range_m or np.inf) * manifold.wavenumber) for source in listed]
    lead = wavefront(middle[None], manifold.directions(sources), sources[:, CURVATURE]).lead[0]
    sources = seen_from(replace(manifold, near=True), middle, sources)
    paths = Paths.far(lengths_m - lead / manifold.wavenumber, sources[:, :2])
    return replace(paths, curvature=sources[:, CURVATURE] * manifold.wavenumber)
