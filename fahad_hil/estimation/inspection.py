"""What lies behind a result, for plots and reports."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.errors import InputError
from fahad_hil.estimation.assessment.directions import fitted_sources
from fahad_hil.estimation.core import estimate, one_blas_thread
from fahad_hil.estimation.methods.dispatch import SUBSPACE_METHODS, check_method, signal_basis
from fahad_hil.estimation.methods.outliers import capture_residuals
from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.model.grid import Grid
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.model.viewpoint import seen_from, viewpoint_of
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.preparation.problem import Captures
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.snapshots.tones import at_own_frequency, frequency_ratios
from fahad_hil.estimation.solving.counting import count_by_residual, information_count
from fahad_hil.estimation.solving.sample_faults import screened_problem
from fahad_hil.estimation.solving.search import SCANNED_COLUMNS
from fahad_hil.estimation.sweeps.views import DelayViews
from fahad_hil.numerics.arrays import Real
from fahad_hil.public.arguments import checked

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

    The MUSIC methods give their pseudo-spectrum for `sources` sources, and the others the matched beam's power.
    A line of antennas gives stripes. A sweep gives the spectrum in the middle of its band. With a field of view
    that looks both ahead and behind, each (u, v) shows the higher of its two directions.
    """
    check_method(method)
    u, v = np.atleast_1d(np.asarray(u, float)), np.atleast_1d(np.asarray(v, float))
    if u.ndim != 1 or v.ndim != 1:
        raise InputError("u and v must be the grid's two axes, each a one-dimensional array.")
    with one_blas_thread():
        problem = screened_problem(Captures.of(observations), None)[0]
        count = sources or observations.expected_sources or problem.subspace.rank
        grids = [Grid(side, (u, v)) for side in _sides(problem.manifold)]
        is_music = bool(method in SUBSPACE_METHODS and count)
        columns = (
            signal_basis(problem, method, count)
            if is_music
            else problem.empty_fit().data[:, :SCANNED_COLUMNS]
        )
        power = np.max([grid.subspace_share(columns) for grid in grids], axis=0)
        if is_music:
            power = 1 / np.maximum(1 - power, DEEPEST_NULL)
    grid = grids[0]
    visible = np.hypot(*grid.uv.T) <= 1 + 1e-9
    image = np.where(visible, power.astype(float), np.nan).reshape(grid.shape).T
    return np.asarray(image / np.max(image, initial=1e-300, where=np.isfinite(image)))


@checked
def diagnostics(observations: Observations, result: Result) -> Diagnostics:
    """Each capture's level and residual, and the eigenvalues."""
    with one_blas_thread():
        if observations.is_sweep and result.method == "ml":
            return _of_sweep(observations, result)
        problem = screened_problem(Captures.of(observations), None)[0]
        sources = _sources_of(problem.manifold, result)
        manifold = replace(problem.manifold, near=bool(sources[:, CURVATURE].any()))
        sources = seen_from(manifold, -viewpoint_of(observations, manifold), sources)
        fit = Fit.at(manifold, problem.subspace.data, sources)
        at_carrier = at_own_frequency(manifold, sources, 1 / frequency_ratios(observations, problem, fit))
        level, residual = capture_residuals(problem, fit.moved_to(at_carrier))
    samples = problem.captures.averaged_over
    eigenvalues = problem.subspace.eigenvalues
    return Diagnostics(level / samples, residual / samples, eigenvalues / eigenvalues[0])


def _sides(manifold: Manifold) -> list[Manifold]:
    """The array in the user's frame, if it looks ahead, and with z reversed, if it looks behind."""
    view, points = manifold.view, manifold.points
    if manifold.line is not None:
        points = np.outer(points[:, 0], manifold.line)
    elif view is not None:
        points = points @ view.frame
    looks = {1: view is None or view.field.looks_ahead, -1: view is not None and view.field.looks_behind}
    return [replace(manifold, points=points * [1, 1, sign], view=None) for sign in looks if looks[sign]]


def _of_sweep(observations: Observations, result: Result) -> Diagnostics:
    assert observations.snapshots is not None
    views = DelayViews.of(observations, result)
    level = np.mean(abs(observations.snapshots) ** 2, axis=1)
    eigenvalues = np.linalg.svd(views.fit.data, compute_uv=False).astype(float) ** 2 + 1e-300
    return Diagnostics(level, level * views.residual_shares, eigenvalues / eigenvalues[0])


def _sources_of(manifold: Manifold, result: Result) -> Real:
    sources = fitted_sources(manifold, result.sources)
    sources[:, CURVATURE] = [
        1 / ((source.range_m or np.inf) * manifold.wavenumber) for source in result.sources
    ]
    return sources
