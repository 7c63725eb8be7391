"""What the antennas and cables do to every path alike. Left out, it would hide the paths, or add false ones.

A common delay could belong to the response or to the paths. It is given to the paths: a path's delay is the middle of
its pulse, so it includes the antennas' group delay.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.sweeps.fit import SweepFit, ridged
from fahad_hil.estimation.sweeps.model import SweepModel
from fahad_hil.estimation.sweeps.noise import Noise
from fahad_hil.estimation.sweeps.paths import Paths
from fahad_hil.estimation.sweeps.pulse import middle_m, pulse_shapes, unit, without
from fahad_hil.estimation.sweeps.search import Search
from fahad_hil.numerics.arrays import Complex, Real, energy
from fahad_hil.numerics.newton import NormalEquations, refine

SPREADING_STEP = 0.1
SPREADING_RANGE = (0.0, 3.0)  # from no fading across the array, to a pattern of cos² θ


def with_shared_response(fit: SweepFit, search: Search) -> SweepFit:
    """The fit with the band response and the spreading exponent that the data show, and the noise that is left."""
    model, paths = _with_band_response(fit, search) if len(fit) else (fit.model.flat, fit.paths)
    modelled = model.captures(paths)
    left = fit.data - modelled
    noise = Noise.white(left, model.axis)
    nudged = replace(model, spreading=model.spreading + SPREADING_STEP).captures(paths)
    slope = (nudged - modelled) / SPREADING_STEP
    overlap = float(np.vdot(slope, left).real)
    if overlap**2 > thresholds.EXTENSION_LIKELIHOOD * noise.floor * energy(slope):
        spreading = np.clip(model.spreading + overlap / energy(slope), *SPREADING_RANGE)
        model = replace(model, spreading=float(spreading))
    return SweepFit.at(model, noise, fit.data, paths)


def _with_band_response(fit: SweepFit, search: Search) -> tuple[SweepModel, Paths]:
    model, paths = _centred(fit.model, fit.paths)
    model, axis = model.flat, model.axis
    sweeps = model.captures(paths)
    sizes, seen = _along(sweeps, fit.data)
    # No response can explain what is left across the captures. That, and not the pulse itself, sets the noise.
    across = fit.data - sweeps * (seen / sizes).astype(np.complex64)
    noise = Noise.white(across, axis)
    levels, own_m = search.map_of(model, noise, across), paths.length_m[fit.energies.argmax()]
    floor = noise.floor * len(across) / max(len(across) - 1, 1)
    shapes = pulse_shapes(axis, sizes, seen, lambda later_m: floor * levels.diffuse_level_at(own_m + later_m))
    response = (shapes.conj() @ seen) @ shapes / sizes
    if len(shapes) == 1:
        return model, replace(paths, gain=paths.gain * response[0])
    return _centred(replace(model, band_response=response, response_shapes=shapes / sizes), paths)


def _centred(model: SweepModel, paths: Paths) -> tuple[SweepModel, Paths]:
    """The same sweeps, from a response that has unit power and no delay of its own."""
    if model.band_response is None or model.response_shapes is None:
        return model, paths
    own_m, size = middle_m(model.axis, model.band_response), np.sqrt(np.mean(abs(model.band_response) ** 2))
    delayed = model.axis.phasors(np.array([own_m]))[0]
    response = (model.band_response / (size * delayed)).astype(np.complex64)
    model = replace(model, band_response=response, response_shapes=model.response_shapes / delayed)
    return model, replace(paths, length_m=paths.length_m + own_m, gain=paths.gain * size)


def _along(sweeps: Complex, data: Complex) -> tuple[Real, Complex]:
    """At each frequency, the norm of the sweeps over the captures, and the data's component along them."""
    sizes = np.sqrt(np.sum(abs(sweeps) ** 2, axis=0, dtype=float)) + 1e-20
    return sizes, np.sum(sweeps.conj() * data, axis=0, dtype=complex) / sizes


@dataclass(frozen=True, eq=False)
class JointFit:
    """A fit whose band response moves with its paths. Fitted in turn, the two would trade an echo very slowly.

    The response is held once diffuse power is whitened.
    """

    fit: SweepFit

    @property
    def cost(self) -> float:
        return self.fit.cost

    def refined(self, steps: int) -> Self:
        return refine(self, steps) if self._is_free else type(self)(self.fit.refined(steps))

    @property
    def contributions(self) -> Real:
        """The log-likelihood that each path adds, once the response and the other paths' gains have adapted."""
        if not self._is_free:
            return self.fit.contributions
        count, (_, changes, columns, _) = len(self.fit), self._by_response
        taken = changes.conj() @ columns[:count].T
        inverse = np.linalg.inv(ridged(self.fit.gram[:count, :count]) - taken.conj().T @ taken)
        return np.asarray(abs(self.fit.paths.gain) ** 2 / abs(inverse.diagonal()))

    def linearise(self) -> NormalEquations:
        own, (_, _, columns, left) = self.fit.linearise(), self._by_response
        chosen, factors = self.fit.real_parameters
        mixed = (self._real_changes.conj() @ columns[chosen].T * factors).real
        hessian = np.block([[own.hessian, mixed.T], [mixed, np.eye(len(mixed))]])
        gradient = np.append(own.gradient, (self._real_changes.conj() @ left).real)
        return NormalEquations(hessian, gradient, own.negligible)

    def stepped(self, step: Real) -> Self:
        fit, (of_paths, of_response) = self.fit, np.split(step, [-len(self._real_changes)])
        assert fit.model.band_response is not None
        change = of_response @ self._real_changes / self._by_response[0]
        model = replace(fit.model, band_response=(fit.model.band_response + change).astype(np.complex64))
        return type(self)(replace(fit, model=model).stepped(of_paths))

    @property
    def _is_free(self) -> bool:
        return len(self.fit) > 0 and self.fit.model.band_response is not None and self.fit.noise.modes is None

    @cached_property
    def _by_response(self) -> tuple[Real, Complex, Complex, Complex]:
        """Whitened, at each frequency: the size of the paths' sum, and three things along that sum.

        They are orthonormal changes of the response, the columns of the fit's Gram matrix, and the residual.
        No change is a common gain, which belongs to the paths. The first is a slope.
        """
        fit, model = self.fit, self.fit.model
        assert model.band_response is not None and model.response_shapes is not None
        sweeps = fit.noise.whiten(model.flat.captures(fit.paths))
        sizes, seen = _along(sweeps, fit.noise.whiten(fit.data))
        columns = np.zeros((len(fit.gram), len(sizes)), complex)
        for block in model.blocks:
            responses = model.responses(block, fit.paths, with_jacobian=True)
            responses *= fit.noise.whiten(sweeps[block.rows].conj())
            columns += responses.sum(axis=2).reshape(columns.shape)
        own = sizes * model.band_response
        held = np.linalg.qr(np.column_stack([own, own * model.axis.offsets]))[0].T
        _, shares, others = np.linalg.svd(
            without(held, np.linalg.qr((model.response_shapes * sizes).T)[0].T), False
        )
        slope = unit(without(held[:1], own * model.axis.offsets))
        return sizes, np.vstack([slope, others[shares**2 > 0.5]]), np.asarray(columns / sizes), seen - own

    @cached_property
    def _real_changes(self) -> Complex:
        """A slope of phase is left out: it is a delay, and belongs to the paths."""
        changes = self._by_response[1]
        return np.vstack([changes, 1j * changes[1:]])
