"""The maximum-likelihood fit of all paths together, by Levenberg-Marquardt with variable projection.

It minimises ‖W (Y − Σ γₗ Bₗ)‖². Y is the M × F data, Bₗ a path's response, and W whitens the noise and the diffuse
power. This is the specular part of RiMAX (Richter, "Estimation of Radio Channel Parameters", 2005).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from fahad_hil.estimation.model.fit import held_at_horizon
from fahad_hil.estimation.sweeps.model import Block, SweepModel
from fahad_hil.estimation.sweeps.noise import Noise
from fahad_hil.estimation.sweeps.paths import Paths
from fahad_hil.numerics.arrays import Complex, Index, Real, row_energy, safe_inverse
from fahad_hil.numerics.newton import NormalEquations, refine

CONVERGED = 0.05  # in log-likelihood: a step of a third of one standard deviation, in all parameters together
SHARE_OF_MISFIT = 2e-4  # a step that gains less is small against the errors that the misfit itself causes
RIDGE = 1e-6  # about the rounding of a Gram matrix in single precision


@dataclass(frozen=True, eq=False)
class SweepFit:
    """Paths with their least-squares gains, and the first and second derivatives of the cost there.

    Real parameters come in layers of L: one layer for each name in `model.free`, then the gains' real parts, then
    their imaginary parts.
    """

    model: SweepModel
    noise: Noise
    data: Complex
    paths: Paths
    cost: float
    """The negative log-likelihood, but for a constant."""
    gram: Complex
    """Of the whitened responses and their derivatives, at unit gain."""
    overlaps: Complex
    """Of the same with the whitened residual."""

    @classmethod
    def at(cls, model: SweepModel, noise: Noise, data: Complex, paths: Paths) -> Self:
        count = len(paths)
        size = count * (1 + len(model.free))
        gram, overlaps, cost = np.zeros((size, size), complex), np.zeros(size, complex), 0.0
        for block in model.blocks:
            left = noise.whiten(data[block.rows])
            if count:
                columns = _whitened_columns(model, noise, block, paths)
                left -= (paths.gain.astype(np.complex64) @ columns[:count]).reshape(left.shape)
                gram += scipy.linalg.blas.cherk(1.0, columns.T, trans=2)
                overlaps += (columns @ left.ravel().conj()).conj()
            cost += float(row_energy(left).sum(dtype=float))
        gram = gram + np.triu(gram, 1).conj().T
        # Only a correction of the gains is solved for, which single precision can do at any SNR.
        correction = np.linalg.solve(ridged(gram[:count, :count]), overlaps[:count])
        cost -= float(np.vdot(overlaps[:count], correction).real)
        cost += float(np.sum((paths.curvature * model.radius_m) ** 2))  # see `information`
        paths = replace(paths, gain=paths.gain + correction)
        return cls(model, noise, data, paths, cost, gram, overlaps - gram[:, :count] @ correction)

    def __len__(self) -> int:
        return len(self.paths)

    def moved_to(self, paths: Paths) -> Self:
        return self.at(self.model, self.noise, self.data, paths)

    @cached_property
    def residual(self) -> Complex:
        """M × F, not whitened."""
        return self.data - self.model.captures(self.paths)

    @property
    def energies(self) -> Real:
        """Each path's whitened energy: the log-likelihood that it would add alone."""
        return np.asarray(abs(self.paths.gain) ** 2 * self.gram.diagonal()[: len(self)].real)

    @property
    def contributions(self) -> Real:
        """The log-likelihood that each path adds, once the others' gains have adapted."""
        inverse = np.linalg.inv(ridged(self.gram[: len(self), : len(self)]))
        return np.asarray(abs(self.paths.gain) ** 2 / inverse.diagonal().real)

    @cached_property
    def information(self) -> Real:
        """The Fisher information, 2 Re(Jᴴ J). A weak prior keeps a source from coming nearer than the array's size."""
        columns, factors = self.real_parameters
        information = 2 * (factors.conj()[:, None] * self.gram[np.ix_(columns, columns)] * factors).real
        return np.asarray(information + np.diag(self._in_layer("curvature", 2 * self.model.radius_m**2)))

    @cached_property
    def covariance(self) -> Real:
        return safe_inverse(ridged(self.information))

    @property
    def gain_to_error(self) -> Real:
        """|γ|² over its variance. It is small for two paths that cancel.

        The curvatures are held: on the axis of a circle, one only turns the gain's phase, by any amount.
        """
        free = self._in_layer("curvature", 1.0) == 0
        covariance = safe_inverse(ridged(self.information[np.ix_(free, free)]))
        variances = covariance.diagonal().reshape(-1, len(self))[-2:].sum(axis=0)
        return np.asarray(abs(self.paths.gain) ** 2 / variances)

    def linearise(self) -> NormalEquations:
        descent = self._gradient_of(self.overlaps)
        descent -= self._in_layer("curvature", 2 * self.model.radius_m**2 * self.paths.curvature)
        negligible = max(CONVERGED, SHARE_OF_MISFIT * (self.cost - self.data.size))
        equations = NormalEquations(ridged(self.information) / 2, descent / 2, negligible)
        return held_at_horizon(equations, self.model.manifold, self.paths.uv, self.model.free.index("u"))

    def stepped(self, step: Real) -> Self:
        *layers, real, imaginary = step.reshape(-1, len(self))
        moved = self.paths.moved(self.model.free, np.array(layers), self.model.manifold.chart)
        return self.moved_to(replace(moved, gain=moved.gain + real + 1j * imaginary))

    def refined(self, steps: int) -> Self:
        return refine(self, steps)

    @cached_property
    def real_parameters(self) -> tuple[Index, Complex]:
        """For each real parameter, its column of the Gram matrix and the factor that makes that its derivative."""
        count, layers = len(self), len(self.model.free)
        own = np.arange(count)
        columns = np.concatenate([np.arange(count, count * (1 + layers)), own, own])
        return columns, np.concatenate([np.tile(self.paths.gain, layers), np.ones(count), np.full(count, 1j)])

    def _gradient_of(self, overlaps: Complex) -> Real:
        columns, factors = self.real_parameters
        return np.asarray(2 * (factors.conj() * overlaps[..., columns]).real)

    def _in_layer(self, name: str, values: Real | float) -> Real:
        layers = np.zeros((len(self.model.free) + 2, len(self)))
        if name in self.model.free:
            layers[self.model.free.index(name)] = values
        return layers.ravel()


def _whitened_columns(model: SweepModel, noise: Noise, block: Block, paths: Paths) -> Complex:
    responses = noise.whiten(model.responses(block, paths, with_jacobian=True), overwrite=True)
    return responses.reshape(responses.shape[0] * len(paths), -1)


def ridged(gram: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(gram + np.diag(RIDGE * gram.diagonal().real + 1e-30))
