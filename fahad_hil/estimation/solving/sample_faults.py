"""Faults of imported samples: no imaginary part, a DC offset, and snapshots that are not independent."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.preparation.problem import Captures, Problem
from fahad_hil.estimation.solving.search import grow
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex, energy, row_energy
from fahad_hil.numerics.newton import refine

FEWEST_SNAPSHOTS = 16  # to tell a steady or a filtered waveform from chance
STEADY_SHARE = 0.5  # of a constant waveform that the signals span; by chance it is rank / snapshots
ALIKE = 0.9  # squared correlation above which two responses are taken for the same


def about_real_samples(observations: Observations) -> list[Caveat]:
    """A warning if the samples are not complex. Real numbers fit a direction and its opposite equally."""
    key = "covariance" if observations.snapshots is None else "snapshots"
    data = getattr(observations, key)
    real, imaginary = data.real, data.imag
    # The quick look first.
    if _has_two_parts(real[:, :1], imaginary[:, :1]) or _has_two_parts(real, imaginary):
        return []
    message = (
        f"{key} holds real numbers, not complex ones, so a source cannot be told from its mirror image at "
        "φ + 180°. Give complex samples, I + jQ: not magnitudes, one part alone, or I and Q interleaved. "
        "Convert real IF samples with scipy.signal.hilbert, or MATLAB's hilbert."
    )
    return [Caveat(message, True, "real-samples")]


def screened_problem(captures: Captures, sources: int | None) -> tuple[Problem, list[Caveat]]:
    """The problem to solve, with any DC offset removed and only independent snapshots counted."""
    problem = Problem.of(captures, sources)
    if not captures.is_time_series or captures.samples < FEWEST_SNAPSHOTS:
        return problem, []
    caveats: list[Caveat] = []
    if _has_steady_part(problem):
        problem, caveats = _without_dc_offset(problem, sources)
    spacing = _snapshots_per_independent_one(problem)
    if spacing > thresholds.OVERSAMPLED:
        captures = problem.captures
        noise = None if captures.noise is None else captures.noise * spacing
        problem = Problem.of(replace(captures, samples=captures.samples / spacing, noise=noise), sources)
        message = (
            "The snapshots are not independent, as after a narrow filter, so they count as "
            f"{problem.captures.samples:,.0f}."
        )
        caveats.append(Caveat(message, code="dependent-snapshots"))
    return problem, caveats


def _has_two_parts(real: Complex, imaginary: Complex) -> bool:
    return bool(real.any() and imaginary.any() and (abs(real) != abs(imaginary)).any())


def _has_steady_part(problem: Problem) -> bool:
    subspace, data = problem.subspace, problem.captures.data
    steady = data.sum(axis=1)[problem.rows] * problem.weights / np.sqrt(data.shape[1])
    along_signals = abs(subspace.basis(subspace.rank).conj().T @ steady) ** 2
    return bool(np.sum(along_signals / subspace.eigenvalues[: subspace.rank]) > STEADY_SHARE)


def _without_dc_offset(problem: Problem, sources: int | None) -> tuple[Problem, list[Caveat]]:
    """The problem without its steady part, unless that arrives as a plane wave, like a source on the carrier."""
    captures = problem.captures
    mean = captures.data.mean(axis=1, keepdims=True)
    # A Householder reflection turns the constant waveform into the first column, and keeps the noise white.
    root = np.sqrt(captures.samples)
    varying = captures.data[:, 1:] - (captures.data[:, :1] + root * mean) / (root + 1)
    same_everywhere = len(mean) * abs(mean.mean()) ** 2 > ALIKE * energy(mean)
    rest = None
    if energy(varying) > 1e-12 * energy(captures.data):
        rest = Problem.of(replace(captures, data=varying, samples=captures.samples - 1), sources)
    if rest is None or not rest.subspace.rank:
        message = (
            "The only signal is steady, and the same in every capture. That is a DC offset of the receiver, "
            "unless a source is straight ahead and exactly on the carrier. Check that the source is on."
        )
        return problem, [Caveat(message, True, "only-dc-offset")] if same_everywhere else []

    steady = mean[rest.rows] * rest.weights[:, None]
    in_signals = energy(rest.subspace.basis(rest.subspace.rank).conj().T @ steady) / energy(steady)
    if in_signals > 1 - 0.1 * (1 - ALIKE) and not same_everywhere:
        return problem, []  # a source that varies slowly
    if not same_everywhere and (_plane_wave_share(rest, steady) > ALIKE or not _holds_plane_waves(rest)):
        return problem, []
    level_db = 10 * np.log10(captures.samples * energy(mean) / energy(varying))
    message = (
        f"The samples have a DC offset, {level_db:+.0f} dB against the rest, which is removed. A transmitter "
        "exactly on the carrier would be removed with it."
    )
    return rest, [Caveat(message, code="dc-offset")]


def _plane_wave_share(problem: Problem, column: Complex, count: int = 1) -> float:
    fit = refine(grow(problem.grid, Fit.empty(problem.manifold, column), count))
    return 1 - fit.cost / energy(column)


def _holds_plane_waves(problem: Problem) -> bool:
    """Whether the strongest varying part comes from sources, and is not just drift of the steady part."""
    return _plane_wave_share(problem, problem.subspace.leading[:, :1], problem.subspace.rank) > STEADY_SHARE


def _snapshots_per_independent_one(problem: Problem) -> float:
    """Σ |ρ(τ)|² over the noise's autocorrelation: 1 for white noise, and 1 / the share of the band that it fills."""
    subspace, (rows, snapshots) = problem.subspace, problem.captures.data.shape
    if subspace.rank < 2 or subspace.is_noise_free:
        return 1.0  # correlated noise shows as extra signals
    # The rank itself is in doubt, so the noise is taken from beyond at most half of the eigenvectors.
    basis = subspace.basis(min(subspace.rank, rows // 2, snapshots // 2))
    noise = problem.captures.data[problem.rows] * problem.weights[:, None]
    noise -= basis @ (basis.conj().T @ noise)
    if abs(np.vdot(noise[:, 1:], noise[:, :-1])) < 0.15 * energy(noise):
        return 1.0
    spectrum = row_energy(np.fft.fft(noise).T)
    spectrum = np.minimum(spectrum, np.sort(spectrum)[-min(4, snapshots // 8)])  # a few tones are not noise
    chance = 1 + 1 / (len(noise) - basis.shape[1])
    return float(np.mean(spectrum**2) / np.mean(spectrum) ** 2 / chance)
