"""Each capture's noise level, from the data alone: what the signal's few waveforms leave in its row."""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.preparation.subspace import Subspace, decompose
from fahad_hil.numerics.arrays import Complex, Real, row_energy
from fahad_hil.numerics.shrinkage import shrinkage_weight

ROUNDS = 8
FEWEST_CAPTURES = 4
CLEAR_DEVIATION = 12  # a squared deviation of so many variances is no chance, and is not shrunk


def find_noise_levels(data: Complex, first: Subspace, capture_gains: Real) -> Real | None:
    """Relative noise variances of the rows of `data`, or None if `first` shows no sign of unequal ones."""
    rows = len(data)
    if first.is_noise_free or not first.knows_noise(0) or rows < FEWEST_CAPTURES:
        return None
    row_noise, degrees = _row_noise(first)
    # Unequal noise can pass for many sources, and then leaves no residual to compare.
    high_rank = first.rank > rows / 2
    by_gain = follows_gains(row_noise, capture_gains)
    if not (by_gain or high_rank or _are_unequal(row_noise, degrees)):
        return None
    if by_gain or (high_rank and _vary(capture_gains)):
        levels = noise_before_combiner(capture_gains)
        trial = _whitened(data, first, levels)
        if trial.rank <= min(first.rank, rows / 2) and not _are_unequal(*_row_noise(trial)):
            return levels
    levels = with_dead_captures_raised(_iterated_levels(data, first), capture_gains)
    if np.log(levels).std() < thresholds.SLIGHTLY_UNEQUAL_NOISE and not first.samples_known:
        return None
    rank = _whitened(data, first, levels).rank
    if (rows - rank) ** 2 < rows + 4:
        return None  # Ledermann's bound: with so few rows left over, some set of levels fits any covariance
    return levels if rank < first.rank or (rank <= rows / 2 and not high_rank) else None


def noise_before_combiner(capture_gains: Real) -> Real:
    """The relative levels of noise that enters before the combiner: ‖g‖²."""
    return with_dead_captures_raised(capture_gains, capture_gains)


def with_dead_captures_raised(levels: Real, capture_gains: Real) -> Real:
    """The noise levels, with a usual one for each capture that has hardly any gain or any noise.

    Such a capture holds leaks and rounding, which its noise says nothing of. Being quiet, it would outweigh the rest.
    """
    is_live = capture_gains >= thresholds.DEAD_CAPTURE * capture_gains.mean()
    noisy = np.sort(levels[is_live & (levels > 0)])
    if not len(noisy):
        return np.full(len(levels), levels.max())
    usual = noisy[len(noisy) // 3]  # most captures may hold an interferer
    is_live &= levels > thresholds.DEAD_CAPTURE * usual
    return np.where(is_live, levels, np.maximum(levels, usual))


def follows_gains(row_noise: Real, capture_gains: Real) -> bool:
    """Whether noise before the combiner is likelier than noise after it, which is white."""
    if not _vary(capture_gains):
        return False
    levels = noise_before_combiner(capture_gains)
    log_likelihood = np.log(row_noise.mean() / (row_noise / levels).mean()) - np.log(levels).mean()
    return bool(log_likelihood * len(levels) > 1.0)


def _vary(capture_gains: Real) -> bool:
    return bool(np.ptp(capture_gains) > 0.1 * capture_gains.max())


def _iterated_levels(data: Complex, first: Subspace) -> Real:
    """Factor analysis: whiten, take each row's noise from what the signal subspace leaves, and repeat."""
    levels = _first_guess(data)
    for iteration in range(ROUNDS):
        row_noise, degrees = _row_noise(_whitened(data, first, levels), most=len(data) // 2)
        levels = _without_dead_captures(levels * row_noise, data, first.samples)
        if iteration > 0 and np.log(row_noise).std() < 0.3 / np.sqrt(degrees):
            break
    logs = np.log(levels / np.median(levels))
    by_chance = _log_variance(degrees)
    weight = np.where(logs**2 > CLEAR_DEVIATION * by_chance, 1.0, shrinkage_weight(logs.var(), by_chance))
    return np.asarray(np.exp(logs * weight))


def _whitened(data: Complex, first: Subspace, levels: Real) -> Subspace:
    return decompose(data / np.sqrt(levels)[:, None], first.samples, None, None)


def _row_noise(subspace: Subspace, most: int | None = None) -> tuple[Real, float]:
    """Each row's noise variance, and its degrees of freedom. `most` limits the rank of the signal."""
    rank = subspace.rank if most is None else min(subspace.rank, most)
    residual = row_energy(subspace.data) - row_energy(subspace.leading[:, :rank])
    noise_share = np.maximum(1 - row_energy(subspace.basis(rank)), 1e-6)
    # A very noisy row gets an eigenvector of its own, and would then seem quiet.
    noise_share *= np.minimum(4 * noise_share / noise_share.mean(), 1.0)
    degrees = max(subspace.samples - rank, 1.0)
    return np.maximum(residual / noise_share / degrees, 1e-6 * subspace.noise), degrees


def _log_variance(degrees: float) -> float:
    """The variance of the logarithm of a variance estimate: the trigamma function."""
    return 1 / degrees + 1 / (2 * degrees**2) + 1 / (6 * degrees**3)


def _are_unequal(row_noise: Real, degrees: float) -> bool:
    """Whether the levels spread more than chance allows, or one of them stands out."""
    spread_error = thresholds.UNEQUAL_NOISE_SIGMAS * np.sqrt(2 / len(row_noise))
    widest = _log_variance(degrees) * (1 + spread_error) + 1e-3
    highest = 1.1 + thresholds.OUTLIER_SIGMAS / np.sqrt(degrees) + CLEAR_DEVIATION / degrees
    return bool(np.log(row_noise).var() > widest or row_noise.max() > highest * np.median(row_noise))


def _first_guess(data: Complex) -> Real:
    """What the other rows cannot predict of each row, or all of it where snapshots are few."""
    power: Real = row_energy(data)
    power += 1e-9 * power.max()
    if data.shape[1] < len(data):
        return power
    scaled = data / np.sqrt(power)[:, None]
    gram = scaled @ scaled.conj().T
    return np.asarray(power / np.linalg.inv(gram + 1e-11 * np.eye(len(gram))).diagonal().real)


def _without_dead_captures(levels: Real, data: Complex, samples: float) -> Real:
    """The levels, with a typical one for each dead capture. Being quiet, it would outweigh the live ones."""
    typical = np.median(levels)
    power = row_energy(data) / samples
    dead = (power < 0.2 * typical) & (power < 2 * levels)
    if dead.mean() > thresholds.MOST_OUTLIERS:  # then they are just unequal noise under a faint signal
        dead[:] = False
    return np.where(dead | (levels < 1e-6 * typical), typical, levels)
