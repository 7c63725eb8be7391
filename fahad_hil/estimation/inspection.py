"""What lies behind a result, for plots and reports."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.arguments import checked
from fahad_hil.errors import InputError
from fahad_hil.estimation.analysis import Analysis
from fahad_hil.estimation.assessment.directions import fitted_sources
from fahad_hil.estimation.core import estimate, one_blas_thread
from fahad_hil.estimation.methods.beamformers import weighted_eigenvectors
from fahad_hil.estimation.methods.dispatch import METHODS, SUBSPACE_METHODS, signal_basis
from fahad_hil.estimation.methods.outliers import capture_residuals
from fahad_hil.estimation.methods.own import installed
from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.model.grid import Grid
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.model.viewpoint import seen_from, viewpoint_of
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.preparation.problem import Captures, Problem
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.snapshots.likelihood import Snapshots
from fahad_hil.estimation.snapshots.tones import at_own_frequency, frequency_ratios
from fahad_hil.estimation.solving.counting import count_by_residual, information_count
from fahad_hil.estimation.solving.sample_faults import screened_problem
from fahad_hil.estimation.solving.search import SCANNED_COLUMNS
from fahad_hil.estimation.sweeps.likelihood import Sweeps
from fahad_hil.estimation.sweeps.views import DelayViews
from fahad_hil.numerics.arrays import Index, Real

CRITERIA = ("residual", "mdl", "aic")
DEEPEST_NULL = 2e-3  # that a scan in single precision resolves


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The levels behind a result. Powers are linear, per sample."""

    level: Real
    """Of each capture, in the units of the data."""
    residual: Real
    """What the sources leave of each capture."""
    eigenvalues: Real
    """Of the whitened captures' covariance, largest first, relative to the largest."""


@checked
def count_sources(observations: Observations, criterion: str = "residual") -> int:
    """The number of sources. `residual` is what `estimate` does. `mdl` and `aic` count coherent paths once."""
    if criterion not in CRITERIA:
        raise InputError(f"There is no criterion {criterion!r}. Choose from: {', '.join(CRITERIA)}.")
    if (observations.is_sweep or observations.powers is not None) and criterion == "residual":
        return len(estimate(replace(observations, expected_sources=None)).sources)
    with one_blas_thread():
        problem = screened_problem(Captures.of(observations), None)[0]
        if criterion == "residual":
            return len(count_by_residual(problem))
    subspace = problem.subspace
    if not subspace.has_all_eigenvalues:
        raise InputError(f"{criterion} needs at least as many snapshots as captures. Use residual.")
    return information_count(subspace, criterion)


@checked
def spectrum(
    observations: Observations, method: str, sources: int | None, u: ArrayLike, v: ArrayLike
) -> Real:
    """Linear power with a peak of 1, as len(v) × len(u) for `pcolormesh(u, v, …)`; NaN beyond the horizon.

    The MUSIC methods give their pseudo-spectrum for `sources` sources, `capon` its own, and the others the
    matched beam's power.
    A line of antennas gives stripes. A sweep gives the spectrum in the middle of its band. With a field of view
    that looks both ahead and behind, each (u, v) shows the higher of its two directions.
    """
    if method not in METHODS:
        installed(method, METHODS)
    u, v = np.atleast_1d(np.asarray(u, float)), np.atleast_1d(np.asarray(v, float))
    if u.ndim != 1 or v.ndim != 1:
        raise InputError("u and v must be the grid's two axes, each a one-dimensional array.")
    with one_blas_thread():
        problem = screened_problem(Captures.of(observations), None)[0]
    return spectrum_of(problem, method, sources or observations.expected_sources, u, v)


def spectrum_of(problem: Problem, method: str, sources: int | None, u: Real, v: Real) -> Real:
    count = sources or problem.subspace.rank
    with one_blas_thread():
        grids = [Grid(side, (u, v)) for side in _sides(problem.manifold)]
        is_music = bool(method in SUBSPACE_METHODS and count)
        columns = (
            signal_basis(problem, method, count)
            if is_music
            else problem.empty_fit().data[:, :SCANNED_COLUMNS]
        )
        if method == "capon":
            columns = weighted_eigenvectors(problem, method)
        power = np.max([grid.subspace_share(columns) for grid in grids], axis=0)
        if is_music or method == "capon":
            power = 1 / np.maximum(1 - power, DEEPEST_NULL)
    grid = grids[0]
    visible = np.hypot(*grid.uv.T) <= 1 + 1e-9
    image = np.where(visible, power.astype(float), np.nan).reshape(grid.shape).T
    return np.asarray(image / np.max(image, initial=1e-300, where=np.isfinite(image)))


@checked
def diagnostics(observations: Observations, result: Result) -> Diagnostics:
    """Each capture's level and residual, and the eigenvalues."""
    return Inspection(Analysis(observations, result)).diagnostics


class Inspection:
    """The numbers that the plots of one analysis draw. For a bare result, its sources' signals are fitted again."""

    def __init__(self, analysis: Analysis) -> None:
        self.observations, self.result = analysis.observations, analysis.result
        self._assessment = analysis.assessment
        self._likelihood = analysis.assessment.likelihood if analysis.assessment else None

    @cached_property
    def problem(self) -> Problem:
        """The whitened captures. For a sweep they are those of the middle of its band."""
        if isinstance(self._likelihood, Snapshots):
            return self._likelihood.problem
        with one_blas_thread():
            return screened_problem(Captures.of(self.observations), None)[0]

    @cached_property
    def delay_views(self) -> DelayViews:
        if not self.observations.is_sweep:
            raise InputError("These observations are at one frequency. Only a sweep has delays to plot.")
        with one_blas_thread():
            if isinstance(self._likelihood, Sweeps):
                return DelayViews.of_fit(self._likelihood, self._listed)
            return DelayViews.of(self.observations, self.result)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        with one_blas_thread():
            if self.observations.is_sweep and self.result.method == "ml":
                return _of_sweep(self.observations, self.delay_views)
            problem = self.problem
            level, residual = capture_residuals(problem, self._listed_fit())
        samples, eigenvalues = problem.captures.averaged_over, problem.subspace.eigenvalues
        return Diagnostics(level / samples, residual / samples, eigenvalues / eigenvalues[0])

    @property
    def _listed(self) -> Index:
        """The places of the result's sources among the paths of the fit."""
        return self._assessment.listed if self._assessment and self.result.sources else np.zeros(0, int)

    def _listed_fit(self) -> Fit:
        if isinstance(self._likelihood, Snapshots):
            fit = self._likelihood.solution.fit
            return fit.moved_to(fit.sources[self._listed])
        return _fitted_again(self.observations, self.problem, self.result)


def _sides(manifold: Manifold) -> list[Manifold]:
    """The array in the user's frame, if it looks ahead, and with z reversed, if it looks behind."""
    view, points = manifold.view, manifold.points
    if manifold.line is not None:
        points = np.outer(points[:, 0], manifold.line)
    elif view is not None:
        points = points @ view.frame
    looks = {1: view is None or view.field.looks_ahead, -1: view is not None and view.field.looks_behind}
    return [
        replace(manifold, points=points * [1, 1, sign], view=None, near=False)
        for sign in looks
        if looks[sign]
    ]


def _of_sweep(observations: Observations, views: DelayViews) -> Diagnostics:
    assert observations.snapshots is not None
    level = np.mean(abs(observations.snapshots) ** 2, axis=1)
    eigenvalues = np.linalg.svd(views.fit.data, compute_uv=False).astype(float) ** 2 + 1e-300
    return Diagnostics(level, level * views.residual_shares, eigenvalues / eigenvalues[0])


def _fitted_again(observations: Observations, problem: Problem, result: Result) -> Fit:
    """A result's sources as the fit had them: from the middle of the positions, and at the carrier's frequency."""
    sources = fitted_sources(problem.manifold, result.sources)
    ranges_m = np.array([source.range_m or np.inf for source in result.sources])
    sources[:, CURVATURE] = 1 / (ranges_m * problem.manifold.wavenumber)
    manifold = replace(problem.manifold, near=bool(sources[:, CURVATURE].any()))
    sources = seen_from(manifold, -viewpoint_of(observations, manifold), sources)
    fit = Fit.at(manifold, problem.subspace.data, sources)
    return fit.moved_to(at_own_frequency(manifold, sources, 1 / frequency_ratios(observations, problem, fit)))
