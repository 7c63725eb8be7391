"""The least-squares fit of given directions, and its local refinement.

For data Y (M × r) and responses B = Φ·A (M × L), the signals are X = B⁺·Y and the cost is ‖Y − B·X‖². The
directions are refined by variable projection: Gauss-Newton on that cost, with X eliminated (Golub and Pereyra;
Kaufman).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.numerics.arrays import Complex, Index, Real, energy, row_energy
from fahad_hil.numerics.newton import NormalEquations

MAX_CURVATURE = 1 / (2 * np.pi)  # a range of one wavelength
CONVERGED = 1e-3  # of one entry's residual
LOOSE = 300.0  # a tolerance for fits that will be refined again


@dataclass(frozen=True, eq=False)
class Fit:
    """The best signals X for data ≈ Φ·A(sources)·X. It has L sources, with F free parameters each."""

    manifold: Manifold
    data: Complex
    sources: Real
    response: Complex
    jacobian: Complex
    """M × (F·L): the derivative of each source's response by each of its parameters."""
    inverse_gram: Complex
    """(Bᴴ·B)⁻¹."""
    signals: Complex
    residual: Complex
    cost: float

    @classmethod
    def at(cls, manifold: Manifold, data: Complex, sources: Real) -> "Fit":
        response, jacobian = manifold.response_and_jacobian(sources)
        adjoint = response.conj().T
        gram = adjoint @ response
        gram.flat[:: len(gram) + 1] += 1e-11 * gram.trace().real + 1e-200  # two sources may coincide
        inverse_gram = np.linalg.inv(gram)
        signals = inverse_gram @ (adjoint @ data)
        residual = response @ -signals
        residual += data
        cost = energy(residual)
        return cls(manifold, data, sources, response, jacobian, inverse_gram, signals, residual, cost)

    @classmethod
    def empty(cls, manifold: Manifold, data: Complex) -> "Fit":
        """The fit with no sources."""
        none = np.zeros((len(data), 0), complex)
        return cls(manifold, data, np.zeros((0, 3)), none, none, none[:0], data[:0], data, energy(data))

    def __len__(self) -> int:
        return len(self.sources)

    def moved_to(self, sources: Real) -> "Fit":
        return Fit.at(self.manifold, self.data, sources)

    def with_added(self, sources: Real) -> "Fit":
        return self.moved_to(np.concatenate([self.sources, sources]))

    def without(self, index: int) -> "Fit":
        return self.moved_to(np.delete(self.sources, index, axis=0))

    @cached_property
    def contributions(self) -> Real:
        """How much the cost would rise without each source."""
        return row_energy(self.signals) / self.inverse_gram.diagonal().real

    @cached_property
    def waveforms(self) -> Complex:
        """r × L: each source's signal, conjugated and of unit length. Data @ waveforms is the part along each."""
        return np.asarray(self.signals.conj().T / np.sqrt(row_energy(self.signals) + 1e-300))

    @cached_property
    def signal_gram(self) -> Complex:
        """X·Xᴴ."""
        return self.signals @ self.signals.conj().T

    @cached_property
    def source_of(self) -> Index:
        """The source that each free parameter belongs to."""
        return np.arange(self.jacobian.shape[1]) % max(len(self), 1)

    def project_out(self, columns: Complex) -> Complex:
        """Π⊥·columns: the part of them that the sources' responses cannot explain."""
        return columns - self.response @ (self.inverse_gram @ (self.response.conj().T @ columns))

    @cached_property
    def projected_jacobian(self) -> Complex:
        """Π⊥·D."""
        return self.project_out(self.jacobian)

    def information(self, signal_gram: Complex) -> Real:
        """Re(Dᴴ·Π⊥·D ∘ (X·Xᴴ)ᵀ): half the Fisher matrix at unit noise."""
        gram = self.projected_jacobian.conj().T @ self.projected_jacobian
        return (gram * signal_gram.T[self.source_of[:, None], self.source_of]).real

    @cached_property
    def hessian(self) -> Real:
        """Half the Gauss-Newton approximation to the cost's Hessian."""
        return self.information(self.signal_gram)

    @cached_property
    def gradient(self) -> Real:
        """Minus half the cost's gradient, so that the Gauss-Newton step is hessian⁻¹·gradient."""
        along = self.residual @ self.signals.conj().T
        return np.asarray(np.einsum("mi,mi->i", self.jacobian.conj(), along[:, self.source_of]).real)

    def linearise(self) -> NormalEquations:
        negligible = CONVERGED * self.cost / self.data.size + 1e-20 * energy(self.data)
        return held_at_horizon(
            NormalEquations(self.hessian, self.gradient, negligible), self.manifold, self.sources
        )

    def stepped(self, step: Real) -> "Fit":
        sources = self.manifold.moved(self.sources, step.reshape(len(self.manifold.free), -1).T)
        sources[:, CURVATURE] = np.minimum(np.maximum(sources[:, CURVATURE], -MAX_CURVATURE), MAX_CURVATURE)
        return self.moved_to(sources)


def lowest_cost(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


def held_at_horizon(
    equations: NormalEquations, manifold: Manifold, sources: Real, first_layer: int = 0
) -> NormalEquations:
    """Stiffened, so that a source that is pressed against the horizon slides along it.

    The parameters come in layers, with one value for each source. Those of the direction begin at `first_layer`.
    """
    hessian, axes = equations.hessian, manifold.axes
    for source in np.flatnonzero(manifold.at_horizon(sources)):
        index, outward = source + len(sources) * (first_layer + np.arange(axes)), sources[source, :axes]
        if equations.gradient[index] @ outward > 0:
            hessian = hessian.copy()
            hessian[np.ix_(index, index)] += 1e6 * hessian[index, index].sum() * np.outer(outward, outward)
    return equations._replace(hessian=hessian)
