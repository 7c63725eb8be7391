"""One arrival's paths and the bench's terms, fitted together, and the evidence for that model.

The cost is ‖data − model‖² plus each term's prior. The evidence is its Laplace approximation (MacKay, 1992), so a
term that would fit anything pays for its freedom.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.likelihood import Arrival
from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.model.fit import MAX_CURVATURE
from fahad_hil.estimation.model.manifold import CURVATURE, phasor
from fahad_hil.estimation.terms.term import Term
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real, energy
from fahad_hil.numerics.newton import NormalEquations

CONVERGED = 0.05  # of one value's variance
RIDGE = 1e-10
NEAREST = 2.0  # one standard deviation of curvature is a source this many rms radii of the array away
#: A term's prior variance, over the variance that noise gives its best measured value.
RATIOS = np.geomspace(1e-1, 1e11, 49)
LARGEST_STD = 2.0
_OF_THE_MODEL = ("_at_positions", "path_fields", "phases", "residual", "design")


class Trial(NamedTuple):
    """A kind of term at each of its places and sizes. The arrays begin with places × sizes."""

    evidence: Real
    """What it adds to the log evidence, before its price."""
    prior_std: Real
    variance: Real
    """Of the noise, with it."""
    values: Real
    spreads: Real
    """The posterior variances of the values, along `modes`."""
    modes: Real
    """Places × K × K."""
    pull: Real
    """Places × parameters × K: how far each value would move the fit, if it were left out."""


class Shown(NamedTuple):
    """What the data show of a term's values at each of its places, beyond what the fit's parameters take up."""

    information: Real
    score: Real
    pull: Real
    cost: float
    """Of the fit without it."""


@dataclass(frozen=True, eq=False)
class BenchFit:
    """The real parameters come in blocks: each path's direction, curvature and gain, and then each term's values."""

    arrival: Arrival
    paths: Index
    """Those of the arrival's that are kept. The first always is."""
    sources: Real
    gains: Complex
    terms: tuple[Term, ...]
    variance: float
    """Of one real value's noise. It weighs the priors against the data."""

    @classmethod
    def of(cls, arrival: Arrival, terms: tuple[Term, ...] = ()) -> Self:
        paths = np.arange(len(arrival.paths))
        fit = cls(arrival, paths, arrival.sources, arrival.gains, terms, 0.0)
        return replace(fit, variance=float(fit.variance_for(energy(arrival.residual))))

    def keeping(self, kept: Mask) -> Self:
        """With only these blocks: the paths, and then the terms."""
        of_paths, of_terms = np.split(kept, [len(self.paths)])
        terms = tuple(term for term, is_kept in zip(self.terms, of_terms, strict=True) if is_kept)
        sources, gains = self.sources[of_paths], self.gains[of_paths]
        return replace(self, paths=self.paths[of_paths], sources=sources, gains=gains, terms=terms)

    # The model

    def factors(self, terms: tuple[Term, ...]) -> tuple[Complex, Complex]:
        """What these terms do to each capture in use, and to each position."""
        rows, positions = self.arrival.rows, len(self.arrival.manifold.points)
        by_capture, by_position = np.ones(len(rows), complex), np.ones(positions, complex)
        for term in terms:
            if term.on_captures:
                by_capture = by_capture * term.factors[rows]
            else:
                by_position = by_position * term.factors
        return by_capture, by_position

    @cached_property
    def steering(self) -> Complex:
        """P × paths."""
        return self._at_positions[0]

    @cached_property
    def path_fields(self) -> Complex:
        """M × paths: what each path adds to each capture."""
        return self.captures(self.steering * self.gains, self.terms)

    def captures(self, fields: Complex, terms: tuple[Term, ...]) -> Complex:
        """M × K, from K fields at the positions."""
        by_capture, by_position = self.factors(terms)
        return np.asarray(
            by_capture[:, None] * (self.arrival.manifold.combiner @ (by_position[:, None] * fields))
        )

    def columns(self, shapes: Complex, on_captures: bool, terms: tuple[Term, ...]) -> Real:
        """What each column of `shapes` does to the data, as a relative change of gain beside these terms."""
        return self._columns((self.steering @ self.gains)[:, None], shapes, on_captures, terms)

    def columns_of_path(self, index: int, shapes: Complex, on_captures: bool) -> Real:
        """The same, for a change of this path alone."""
        return self._columns(self.steering[:, [index]] * self.gains[index], shapes, on_captures, self.terms)

    def _columns(self, field: Complex, shapes: Complex, on_captures: bool, terms: tuple[Term, ...]) -> Real:
        if on_captures:
            return self._observed(shapes[self.arrival.rows] * self.captures(field, terms))
        return self._observed(self.captures(shapes * field, terms))

    def columns_by_place(self, shapes: Complex, on_captures: bool) -> Real:
        """Data × places × K, for a kind's candidates."""
        columns = self.columns(np.hstack(list(shapes)), on_captures, self.terms)
        return columns.reshape(len(columns), len(shapes), -1)

    @cached_property
    def phases(self) -> Complex:
        """Of the model's captures, as unit phasors."""
        total = self.path_fields.sum(axis=1)
        return np.asarray(total / (abs(total) + 1e-300))

    @cached_property
    def residual(self) -> Real:
        data = self.arrival.data * self.phases if self.arrival.levels_only else self.arrival.data
        return self._observed((data - self.path_fields.sum(axis=1))[:, None])[:, 0]

    @cached_property
    def design(self) -> Real:
        """The derivatives of the data by each parameter."""
        steering, jacobian = self._at_positions
        slopes = jacobian.reshape(len(steering), -1, len(self.paths)) * self.gains
        by_path = np.concatenate([slopes, steering[:, None], 1j * steering[:, None]], axis=1).swapaxes(1, 2)
        blocks = [self._observed(self.captures(by_path.reshape(len(steering), -1), self.terms))]
        for term in self.terms:
            others = tuple(other for other in self.terms if other is not term)
            blocks.append(self.columns(term.derivatives, term.on_captures, others))
        return np.hstack(blocks)

    @cached_property
    def _at_positions(self) -> tuple[Complex, Complex]:
        return self.arrival.at_positions.response_and_jacobian(self.sources)

    def _observed(self, changes: Complex) -> Real:
        return self.arrival.observed(changes, self.phases)

    def keep_their_phase(self, aperture: Aperture, *, within_stops: bool) -> Mask:
        """For each echo, whether it does so against the first path: from stop to stop, or within each stop."""
        against, elements = (
            phasor(np.angle(self.steering[:, 1:] * self.steering[:, :1].conj())),
            aperture.element_count,
        )
        if not against.size or elements < 2:
            return np.zeros(against.shape[1], bool)
        assert aperture.elements is not None
        groups = aperture.stop_of_position if within_stops else aperture.elements
        sums = np.zeros((groups.max() + 1, against.shape[1]), complex)
        np.add.at(sums, groups, against)
        return np.asarray(
            np.mean(abs(sums / np.bincount(groups)[:, None]) ** 2, axis=0) > thresholds.UNRESOLVED
        )

    def with_model_of(self, other: Self) -> Self:
        """This fit, which differs from the other only in its priors, with what that has worked out already."""
        vars(self).update({name: getattr(other, name) for name in _OF_THE_MODEL})
        return self

    # The parameters

    @property
    def per_path(self) -> int:
        return self.arrival.manifold.axes + 3

    @cached_property
    def block_of(self) -> Index:
        sizes = [self.per_path] * len(self.paths) + [len(term.values) for term in self.terms]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def values(self) -> Real:
        """How far each parameter is from where it would be without its block, or from its prior's mean."""
        by_path = np.zeros((len(self.paths), self.per_path))
        by_path[:, -3] = (self.sources - self.arrival.sources[self.paths])[:, CURVATURE]
        by_path[:, -2], by_path[:, -1] = self.gains.real, self.gains.imag
        return np.concatenate([by_path.ravel(), *(term.values for term in self.terms)])

    @cached_property
    def precision(self) -> Real:
        """Of each parameter's prior, in units of the noise's."""
        manifold = self.arrival.manifold
        by_path = np.zeros((len(self.paths), self.per_path))
        by_path[:, -3] = NEAREST**2 * np.trace(manifold.spread)
        if not manifold.near:
            by_path[1:, -3] /= RIDGE  # the echoes of a far source stay far
        of_terms = (np.full(len(term.values), term.prior_std**-2) for term in self.terms)
        return np.asarray(self.variance * np.concatenate([by_path.ravel(), *of_terms]))

    # The solver's protocol

    @cached_property
    def cost(self) -> float:
        return float(self.residual @ self.residual + self.precision @ self.values**2)

    @cached_property
    def hessian(self) -> Real:
        gram = self.design.T @ self.design
        of_gain = gram.diagonal()[self.per_path - 2 : self.per_path].sum()  # powers show nothing of its phase
        return np.asarray(gram + np.diag(self.precision + RIDGE * (gram.diagonal() + of_gain) + 1e-100))

    def linearise(self) -> NormalEquations:
        gradient = self.residual @ self.design - self.precision * self.values
        return NormalEquations(self.hessian, gradient, CONVERGED * max(self.variance, self.cost / self.spare))

    def stepped(self, step: Real) -> Self:
        of_paths = step[: len(self.paths) * self.per_path].reshape(-1, self.per_path)
        sources = self.arrival.at_positions.moved(self.sources, of_paths[:, :-2])
        sources[:, CURVATURE] = np.clip(sources[:, CURVATURE], -MAX_CURVATURE, MAX_CURVATURE)
        terms = tuple(
            replace(term, values=term.values + step[self.block_of == block])
            for block, term in enumerate(self.terms, len(self.paths))
        )
        return replace(self, sources=sources, gains=self.gains + of_paths[:, -2:] @ [1, 1j], terms=terms)

    # The evidence

    @cached_property
    def inverse(self) -> Real:
        return _inverse(self.hessian)

    @cached_property
    def spare(self) -> float:
        """The real numbers beyond those of the first path."""
        return max(self.arrival.size - self.per_path + 1, 1)

    def variance_for(self, cost: Real | float) -> Real:
        """The likeliest noise variance for such a cost."""
        return np.asarray(np.maximum(cost / self.spare, self.arrival.least_variance))

    def log_likelihood(self, cost: Real | float) -> Real:
        variance = self.variance_for(cost)
        return np.asarray(-self.spare / 2 * np.log(variance) - cost / (2 * variance))

    @cached_property
    def evidence(self) -> float:
        """Its log, before the prices of the echoes and the terms."""
        of_terms = self.block_of >= len(self.paths)
        narrowed = self.inverse[np.ix_(of_terms, of_terms)] * self.precision[of_terms]
        return float(self.log_likelihood(self.cost) + np.linalg.slogdet(narrowed)[1] / 2)

    def worth(self, block: int) -> float:
        """The evidence that would be lost without this echo or term."""
        own = self.block_of == block
        covariance, values = self.inverse[np.ix_(own, own)], self.values[own]
        lost = self.log_likelihood(self.cost + values @ _inverse(covariance) @ values)
        freedom = (
            np.linalg.slogdet(covariance * self.precision[own])[1] / 2 if block >= len(self.paths) else 0
        )
        return float(self.log_likelihood(self.cost) - lost + freedom)

    def shown(self, columns: Real, instead_of: int | None = None) -> Shown:
        """To first order. `columns` is data × places × K, and `instead_of` a block."""
        design, inverse, residual, cost = (
            self._optimum if instead_of is None else self._optimum_without(instead_of)
        )
        by_place = columns.transpose(1, 0, 2)
        overlaps = design.T @ columns.reshape(len(columns), -1)
        pull = (inverse @ overlaps).reshape(-1, *columns.shape[1:]).swapaxes(0, 1)
        overlaps = overlaps.reshape(-1, *columns.shape[1:]).transpose(1, 2, 0)
        return Shown(by_place.swapaxes(1, 2) @ by_place - overlaps @ pull, residual @ by_place, pull, cost)

    def trial(self, columns: Real, instead_of: int | None = None, less: float = 0.0) -> Trial:
        """What a term with these `columns` would do. `less` is taken off its evidence."""
        information, score, pull, cost = self.shown(columns, instead_of)
        strengths, modes = np.linalg.eigh(information)
        strengths, along = np.maximum(strengths, 0.0)[:, None], score[:, None] @ modes

        ratios = RATIOS[:, None] / (strengths.max() + RIDGE * energy(self.arrival.data))
        shrunk = ratios / (1 + ratios * strengths)
        left = np.maximum(cost - np.sum(shrunk * along**2, axis=2), RIDGE * cost)
        variance = self.variance_for(left)
        prior_std = np.sqrt(ratios[:, 0] * variance)
        freedom = np.log1p(ratios * strengths).sum(axis=2) / 2
        evidence = self.log_likelihood(left) - self.log_likelihood(cost) - freedom - less
        evidence[:, 1:][prior_std[:, 1:] > LARGEST_STD] = -np.inf
        values = (shrunk * along) @ modes.swapaxes(1, 2)
        return Trial(evidence, prior_std, variance, values, shrunk * variance[..., None], modes, pull)

    @cached_property
    def _optimum(self) -> tuple[Real, Real, Real, float]:
        return self._optimum_without(-1)

    def _optimum_without(self, block: int) -> tuple[Real, Real, Real, float]:
        """To first order: the design, the inverse of the Hessian, the residual and the cost."""
        kept = self.block_of != block
        design, precision = self.design[:, kept], self.precision[kept]
        inverse = self.inverse if kept.all() else _inverse(self.hessian[np.ix_(kept, kept)])
        residual = self.residual + self.design[:, ~kept] @ self.values[~kept]
        step = inverse @ (residual @ design - precision * self.values[kept])
        residual = residual - design @ step
        return (
            design,
            inverse,
            residual,
            float(residual @ residual + precision @ (self.values[kept] + step) ** 2),
        )


def _inverse(matrix: Real) -> Real:
    scale = np.abs(matrix.diagonal()) ** -0.5
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(matrix * scales + RIDGE * np.eye(len(matrix))) * scales)
