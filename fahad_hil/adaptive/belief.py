"""What the captures so far say of the scene, in the form that planning needs."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import scipy

from fahad_hil.adaptive.design import Design, Waveform
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.snapshots.likelihood import Snapshots
from fahad_hil.numerics.arrays import Complex, Index, Real, energy, row_energy

_RIVAL = 0.4  # of its waveform's strongest path; so strong a path may be a sender of its own
_MISFIT_SIGMAS = 4.0
_NOISE_ERROR = 0.2  # of the measured noise
_CLUTTER = 0.01  # of the signal; a calibrated bench without echoes leaves less


@dataclass(frozen=True, eq=False)
class Belief:
    """The paths that have been found, and the noise. With no arguments, nothing is known yet.

    Attributes:
        wanted: The paths of the fit whose error bars must reach the target.
        found: How many paths are significant, echoes included.
        misfit: The share of the signal that the wanted paths leave beyond noise: echoes, scatter or bench errors.
        lacks_a_sender: Whether the data hold more waveforms than the fit has. Echoes bring none of their own.
        noise: The variance of a capture with no signal, and what each unit of signal power adds to it. A reference
            antenna's noise, and other senders' self-noise, grow with the signal.
    """

    waveforms: list[Waveform] = field(default_factory=list)
    wanted: list[int] = field(default_factory=list)
    found: int = 0
    misfit: float = 0.0
    lacks_a_sender: bool = False
    noise: tuple[float, float] = (1.0, 0.0)
    _taken: list[Complex] = field(default_factory=list)
    """For each waveform, the whitened Jacobian of the captures so far."""

    @classmethod
    def of(cls, likelihood: Snapshots, origin_m: Real) -> Self:
        """The waveforms are given from `origin_m`, as the result's directions are."""
        observations, problem, fit = likelihood.observations, likelihood.problem, likelihood.solution.whole
        data, variance, combiner = observations.snapshots, observations.noise_power, observations.combiner
        assert data is not None and variance is not None and combiner is not None
        if not len(fit):
            return cls(misfit=_misfit(data[:, :0], data / np.sqrt(variance[:, None])))
        weights, responses = variance[:, None] ** -0.5, combiner @ fit.manifold.steering(fit.sources)
        # The fit has brought its combiner to unit size.
        unit = np.sqrt(problem.captures.manifold.capture_gains[problem.rows] @ problem.weights**2)
        real = np.flatnonzero(~likelihood.doubtful & ~likelihood.unlisted)
        is_wanted = np.isin(np.arange(len(fit)), _wanted(likelihood, real))

        gain = np.zeros(len(fit), complex)
        for arrival in likelihood.arrivals:
            gain[arrival.paths] = arrival.gains / unit
        wavenumber, sources = fit.manifold.wavenumber, fit.sources[real]
        paths = Waveform(
            _towards(fit.manifold, sources),
            sources[:, CURVATURE] * wavenumber,
            gain[real],
            is_wanted[real],
            wavenumber,
        ).seen_from(origin_m - observations.positions_m.mean(axis=0))
        groups = (np.flatnonzero(np.isin(real, each)) for each in likelihood.transmitters)
        waveforms = [paths.only(group) for group in groups if len(group)]

        power = abs(responses) ** 2 @ row_energy(fit.signals) / unit**2
        scale = np.array([1.0, power.mean() or 1.0])
        steady, growth = (
            scipy.optimize.nnls(np.column_stack([power**0, power]) / scale, variance / variance.mean())[0]
            / scale
        )
        return cls(
            waveforms,
            np.flatnonzero(is_wanted).tolist(),
            len(real),
            _misfit(responses[:, is_wanted] * weights, data * weights),
            _misfit(
                np.linalg.svd(data * weights, full_matrices=False)[0][:, : len(waveforms)], data * weights
            )
            > 0,
            (max(steady * variance.mean(), variance.min() / 4), growth * variance.mean()),
            [combiner @ each.jacobian(observations.positions_m - origin_m) * weights for each in waveforms],
        )

    @property
    def is_cluttered(self) -> bool:
        return self.misfit > _CLUTTER

    def designs(self, scan_m: Real) -> list[Design]:
        return [Design(each, scan_m, rows) for each, rows in zip(self.waveforms, self._taken, strict=True)]


def _wanted(likelihood: Snapshots, real: Index) -> Index:
    """Of the `real` paths: as many as are expected, direct ones first. With no count, the direct ones and rivals."""
    power, is_direct, is_rival = likelihood.power, *np.zeros((2, len(likelihood.power)), bool)
    for paths in likelihood.transmitters:
        is_direct[paths[0]], is_rival[paths] = True, power[paths] > _RIVAL * power[paths[0]]
    if count := likelihood.observations.expected_sources:
        return real[np.lexsort((-power[real], ~is_direct[real]))][:count]
    return real[(is_direct | is_rival)[real]]


def _towards(manifold: Manifold, sources: Real) -> Real:
    """Unit vectors in the user's frame. For a line of antennas, any one on each source's cone."""
    directions, line, view = manifold.directions(sources), manifold.line, manifold.view
    if line is not None:
        return np.asarray(directions[:, [0, 2]] @ np.array([line, np.linalg.svd(line[None])[2][-1]]))
    if view is None:
        return directions
    frames = np.reshape([view.frame_of(source[:2]) for source in sources], (-1, 3, 3))
    return np.asarray(np.einsum("la,lab->lb", directions, frames))


def _misfit(responses: Complex, data: Complex) -> float:
    """Both are whitened. It is 0 if noise could leave as much."""
    spare = (len(data) - responses.shape[1]) * data.shape[1]
    excess = energy(data - responses @ np.linalg.lstsq(responses, data)[0]) - spare
    is_significant = excess > _MISFIT_SIGMAS * np.sqrt(max(spare, 0)) + _NOISE_ERROR * spare
    return excess / max(energy(data) - data.size, excess) if is_significant else 0.0
