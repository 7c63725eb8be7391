"""Significance tests: whether a fitted source is real, and whether a fit leaves more than noise."""

from dataclasses import dataclass

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.model.fit import LOOSE, Fit
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.numerics.arrays import Mask, Real, energy, row_energy
from fahad_hil.numerics.newton import refine


@dataclass(frozen=True)
class Misfit:
    """The signal that a fit leaves in its residual, over and above the noise."""

    excess: float
    signal: float
    significant: bool
    poor: bool

    @property
    def share_explained(self) -> float:
        return 1 - self.excess / self.signal if self.signal > 0 else 0.0

    @classmethod
    def of(cls, problem: Problem, whole: Fit) -> "Misfit":
        """`whole` is a fit to all of the data, and not only to the signal's eigenvectors."""
        subspace = problem.subspace
        explained = subspace.total - whole.cost
        if subspace.knows_noise(len(whole)):
            expected, deviation = _noise_in_residual(problem, whole)
            by_chance = thresholds.SIGMAS * deviation
            explained -= problem.noise_of(whole) * len(whole) * subspace.samples
            least_fit = thresholds.POOR_FIT
        else:
            expected, by_chance = 0.0, subspace.floor * whole.data.size
            least_fit = thresholds.POOR_FIT_WITH_NOISE
        excess = max(whole.cost - expected, 0.0)
        signal = max(explained, 0.0) + excess
        significant = bool(excess > by_chance)
        # Sources that nearly fill the array's dimensions absorb most of any misfit.
        visible = max(1 - used_dimensions(whole, subspace.rank) / problem.dimension, 0.05)
        return cls(excess, signal, significant, significant and excess > (1 - least_fit) * signal * visible)


def used_dimensions(fit: Fit, waveforms: int) -> float:
    """The complex dimensions that a fit takes from each waveform: the signals, and a share of the directions."""
    return len(fit) * (1 + len(fit.manifold.free) / (2 * max(waveforms, 1)))


def noise_cost(problem: Problem, empty: Fit, count: int, *, tolerant: bool = True) -> float:
    """The cost below which `count` sources leave only noise or, if `tolerant`, nothing worth searching for."""
    subspace = problem.subspace
    tolerated = thresholds.WEAKEST_ECHO / 2 * empty.cost / max(count, 1) if tolerant else 0.0
    if not subspace.knows_noise(count):
        return tolerated
    degrees = (len(empty.data) - count) * problem.columns_of(empty)
    return float(subspace.noise * (degrees + 3 * np.sqrt(degrees)) + tolerated)


def significance_ratios(problem: Problem, fit: Fit) -> Real:
    """Each source's contribution, over the most that noise, misfit or the bench could fake. Real above 1."""
    subspace, count = problem.subspace, len(fit)
    false_alarm = thresholds.FALSE_ALARM / int(problem.grid.visible.sum())
    noise = problem.noise_of(fit)
    contributions = _contributions_after_refitting(fit)
    contributions[unresolved_paths(problem, fit)] *= 1e-6

    # Misfit follows the transmitters' waveforms, so each source is held against the residual along its own.
    residual = row_energy((fit.residual @ fit.waveforms).T)
    spare = max(problem.dimension - used_dimensions(fit, min(subspace.rank, count)), 0.5)
    by_bench: Real = np.zeros(count)
    if count > subspace.rank:
        by_bench = thresholds.WEAKEST_ECHO * row_energy((fit.data @ fit.waveforms).T)
    if subspace.knows_noise(count):
        misfit = residual - noise * (len(fit.data) - problem.dimension + spare)
        deviation = noise * np.sqrt(spare)
        residual = np.maximum(misfit - 2 * deviation, 0.0)
        if np.count_nonzero(contributions < by_bench) <= 2:
            # Errors of the bench are not one or two plane waves. A faint path that leaves nearly nothing is real.
            by_bench = np.minimum(by_bench, thresholds.CLEAN_ECHO * (np.maximum(misfit, 0.0) + deviation))
    by_misfit = residual * ratio_by_chance(1, spare, false_alarm)
    by_noise = _contribution_of_noise(problem, fit, false_alarm)
    return np.asarray(contributions / np.maximum(np.maximum(by_misfit, by_bench), by_noise))


def unresolved_paths(problem: Problem, fit: Fit) -> Mask:
    """The weaker of each two paths of one transmitter that lie in one beam.

    Such a pair can imitate any small error of the model, often with huge opposite gains. It is accepted only if it
    leaves nothing but noise, stands far above any misfit that the noise could hide, and does not cancel.
    """
    norms = np.linalg.norm(fit.response, axis=0) + 1e-150
    overlap = (fit.response.conj().T @ fit.response) / np.outer(norms, norms)
    same_waveform = abs(fit.waveforms.conj().T @ fit.waveforms) ** 2 > thresholds.SAME_WAVEFORM
    pairs = np.triu((abs(overlap) ** 2 > thresholds.UNRESOLVED) & same_waveform, 1)
    unresolved = np.zeros(len(fit), bool)
    for pair in np.argwhere(pairs):
        powers = norms[pair] ** 2 * row_energy(fit.signals[pair])
        together = energy(fit.response[:, pair] @ fit.signals[pair])
        degrees = problem.degrees_of_freedom(fit)
        noise = problem.known_noise_of(fit)
        misfit = fit.cost - noise * (degrees + 3 * np.sqrt(degrees))
        is_clean = misfit < thresholds.WEAKEST_ECHO * powers.min()
        is_faint = fit.contributions[pair].min() < thresholds.CLEAN_ECHO * noise * np.sqrt(degrees)
        if not is_clean or is_faint or together < thresholds.CANCELLING * powers.min():
            unresolved[pair[powers.argmin()]] = True
    return unresolved


def _contribution_of_noise(problem: Problem, fit: Fit, false_alarm: float) -> float:
    """The most that a source fitted to noise contributes: a χ² test, or an F test if the noise is not known."""
    from scipy.special import gammainccinv  # slow to import, and planning does not need it

    subspace, noise, columns = problem.subspace, problem.noise_of(fit), problem.columns_of(fit)
    if not subspace.knows_noise(len(fit)):
        degrees = problem.degrees_of_freedom(fit)
        return noise * degrees * ratio_by_chance(columns, degrees, false_alarm)
    if not subspace.measured:
        noise *= 1 + 3 / np.sqrt(len(fit.data) * subspace.samples)
    return float(noise * gammainccinv(columns, false_alarm))


def _noise_in_residual(problem: Problem, whole: Fit) -> tuple[float, float]:
    """The cost that noise alone leaves, and its standard deviation."""
    subspace, rows = problem.subspace, len(whole.data)
    noise, degrees = problem.noise_of(whole), problem.degrees_of_freedom(whole)
    # An eigenvalue just above the noise is inflated by it, which makes the rest look too quiet.
    inflation = 1 / subspace.signal_to_noise(noise)
    variance = degrees
    if not subspace.measured:
        variance = rows * max(float(np.sum((1 + inflation) ** 2)), 1.0)
    return noise * (degrees + rows * float(inflation.sum())), noise * np.sqrt(variance)


def _contributions_after_refitting(fit: Fit) -> Real:
    """Two sources in one beam each seem essential, until the other is allowed to move into the gap."""
    contributions = fit.contributions.copy()
    inflation = fit.inverse_gram.diagonal().real * row_energy(fit.response.T)
    for index in np.argsort(-inflation)[:2]:
        if inflation[index] > thresholds.CROWDED:
            contributions[index] = max(refine(fit.without(int(index)), 8, LOOSE).cost - fit.cost, 0.0)
    return contributions


def ratio_by_chance(degrees: float, other_degrees: float, chance: float) -> float:
    """The ratio that two sums of squared complex noise exceed with this chance."""
    from scipy.special import betainccinv

    share = float(betainccinv(degrees, other_degrees, chance))
    return share / max(1 - share, 1e-12)
