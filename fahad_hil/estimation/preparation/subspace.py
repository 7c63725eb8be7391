"""The eigendecomposition of whitened data: the rank of the signal, and the level of the noise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.numerics.arrays import Complex, Real, energy

DYNAMIC_RANGE = 1e-12  # noise-free data are taken to have this much noise
ITERATE_ABOVE = 48  # rows and columns; smaller problems are decomposed whole
LARGE = 384  # rows of a covariance whose whole decomposition is worth avoiding
SPARE_VECTORS = 4
TYPICAL_SNAPSHOTS = 100.0
SEMICIRCLE_IQR = 1.616  # of the eigenvalues of white noise, in units of √(captures / snapshots)


@dataclass(frozen=True, eq=False)
class Subspace:
    """Whitened data with their signal subspace."""

    data: Complex
    """The whitened data Y, or any other square root of Y·Yᴴ."""
    leading: Complex
    """Eigenvectors of Y·Yᴴ, strongest first, each scaled by the root of its eigenvalue."""
    eigenvalues: Real
    total: float
    samples: float
    """The snapshots behind the data, which for a covariance is an estimate."""
    rank: int
    noise: float
    """The variance of one entry: as measured, or else what the signal's eigenvalues leave."""
    measured: bool
    samples_known: bool = True

    @property
    def floor(self) -> float:
        """The noise that rounding is taken to add."""
        return _noise_floor(self.total, len(self.data), self.samples)

    @property
    def has_all_eigenvalues(self) -> bool:
        """Whether there are at least as many snapshots as captures, as MDL and AIC need."""
        return len(self.eigenvalues) == len(self.data) <= self.samples

    @property
    def is_noise_free(self) -> bool:
        return self.noise < 100 * self.floor

    @property
    def rank_at_gap(self) -> int:
        """How many of the signal's eigenvalues come before the last gap. Those of a diffuse background have none."""
        # A gap before the last few shows only dead captures.
        values = np.append(self.eigenvalues, 0.0)[: min(self.rank, 3 * len(self.data) // 4) + 1]
        gaps = np.flatnonzero(values[:-1] > thresholds.EIGENVALUE_GAP * values[1:])
        return int(gaps.max(initial=-1)) + 1

    def signal_to_noise(self, noise: float) -> Real:
        """Each signal's true eigenvalue ℓ over the noise.

        With c captures for each snapshot, the sample covariance shows it as (1 + ℓ)(1 + c / ℓ).
        """
        ratio = len(self.data) / self.samples
        rise = self.eigenvalues[: self.rank] / (self.samples * noise) - 1 - ratio
        rise = np.maximum(rise, 2 * np.sqrt(ratio))
        return np.asarray((rise + np.sqrt(np.maximum(rise**2 - 4 * ratio, 0.0))) / 2)

    def knows_noise(self, sources: int) -> bool:
        """Whether noise can be told from a wrong model, which few snapshots alone cannot do."""
        return self.measured or self.samples - max(self.rank, sources) >= thresholds.SPARE_SNAPSHOTS

    def stands_clear(self, count: int, of: int, ratio: float) -> bool:
        """Whether eigenvalue number `count` rises over the noise by `ratio` times what number `of` does."""
        rise = self.eigenvalues - self.samples * self.noise
        return bool(rise[count - 1] > ratio * rise[of - 1])

    def lost_in_background(self, count: int) -> bool:
        """Whether `count` sources, fainter than the noise, rely on a whiteness that the data cannot confirm.

        Snapshots that are inferred from the eigenvalues' spread take a diffuse background for chance.
        """
        return (
            not self.samples_known
            and self.rank < count <= len(self.eigenvalues) / 2
            and bool(self.eigenvalues[0] < 2 * self.samples * self.noise)
            and self.stands_clear(count, 1, thresholds.BACKGROUND_EIGENVALUE)
        )

    def basis(self, count: int) -> Complex:
        """The first orthonormal eigenvectors."""
        return self.leading[:, :count] / np.sqrt(np.maximum(self.eigenvalues[:count], 1e-30 * self.total))


def decompose(data: Complex, samples: float, measured_noise: float | None, sources: int | None) -> Subspace:
    """The signal subspace of `data`. `samples` is NaN if it must be inferred from the eigenvalues.

    With a known number of `sources`, only the leading eigenvectors are found, if they stand out well.
    """
    total = energy(data)
    rows, columns = data.shape
    measured, samples_known = measured_noise is not None, not np.isnan(samples)
    if sources and samples_known:
        large = min(rows, columns) > max(ITERATE_ABOVE, 3 * (sources + SPARE_VECTORS))
        if large and columns <= 4 * rows and (found := _iterate(data, sources)):
            leading, eigenvalues = found
            rank, noise = _rank_and_noise(eigenvalues, total, rows, samples, measured_noise)
            if rank == sources:
                return Subspace(data, leading, eigenvalues, total, samples, rank, noise, measured)
    if columns > rows:
        eigenvalues, vectors = np.linalg.eigh(data @ data.conj().T)
        leading = vectors * np.sqrt(np.maximum(eigenvalues, 0.0))
    else:
        eigenvalues, vectors = np.linalg.eigh(data.conj().T @ data)
        leading = data @ vectors
    leading, eigenvalues = np.ascontiguousarray(leading[:, ::-1]), np.maximum(eigenvalues[::-1], 0.0)
    if not samples_known:
        samples = _inferred_snapshot_count(eigenvalues, rows)
        if measured_noise is not None:
            measured_noise /= samples  # a covariance is a mean over the snapshots, and these data are a sum
    rank, noise = _rank_and_noise(eigenvalues, total, rows, samples, measured_noise)
    if rows <= columns and rank > 0.75 * rows:
        # A dead or repeated capture leaves an eigenvalue far below the noise, and all others then seem signals.
        for dropped in range(1, rows // 4 + 1):
            kept = eigenvalues[:-dropped]
            kept_rank, kept_noise = _rank_and_noise(
                kept, float(kept.sum()), len(kept), samples, measured_noise
            )
            if kept_rank <= len(kept) / 2:
                rank, noise = kept_rank, kept_noise
                break
    return Subspace(leading, leading, eigenvalues, total, samples, rank, noise, measured, samples_known)


def square_root(covariance: Complex) -> Complex:
    """Columns whose outer products add up to the positive part of a Hermitian matrix, strongest first."""
    thin = _thin_root(covariance) if len(covariance) > LARGE else None
    if thin is not None:
        return thin
    eigenvalues, vectors = np.linalg.eigh(covariance)
    # Rounding, as in a file of single precision, scatters the empty eigenvalues evenly about zero.
    floor = max(1e-13 * eigenvalues[-1], min(-2 * eigenvalues[0], 1e-6 * eigenvalues[-1]), 0.0)
    kept = max(int((eigenvalues > floor).sum()), 1)
    root: Complex = (vectors * np.sqrt(np.maximum(eigenvalues, 0.0)))[:, ::-1][:, :kept]
    return root


def _thin_root(covariance: Complex) -> Complex | None:
    """A pivoted Cholesky factor. It saves seconds if there are far fewer snapshots than rows, or else is None."""
    from scipy.linalg.lapack import zpstrf

    tolerance = DYNAMIC_RANGE * np.abs(covariance.diagonal()).max()
    factor, pivots, rank, _ = zpstrf(covariance, tolerance, lower=True)
    if not 0 < rank < len(covariance) / 2:
        return None
    root = np.tril(factor[:, :rank])[np.argsort(pivots)]
    if np.abs(root @ root.conj().T - covariance).max() > 100 * tolerance:  # it is not positive
        return None
    ordered: Complex = root @ np.linalg.eigh(root.conj().T @ root)[1][:, ::-1]
    return ordered


def _iterate(data: Complex, sources: int) -> tuple[Complex, Real] | None:
    """Subspace iteration. None if the gap below the sources is too small for it to settle soon."""
    adjoint = data.conj().T
    # A fixed start: the same data give the same answer. One rough pass saves most data a second exact one.
    rough = data.astype(np.complex64)
    block = rough @ _fixed_start(data.shape[1], sources + SPARE_VECTORS)
    block = rough @ (block.conj().T @ rough).conj().T
    for _ in range(6):
        right = np.linalg.qr(adjoint @ block)[0]
        block = data @ right
        eigenvalues, rotation = np.linalg.eigh(block.conj().T @ block)
        eigenvalues, rotation = np.maximum(eigenvalues[::-1], 0.0), rotation[:, ::-1]
        block, right = block @ rotation, right @ rotation[:, :sources]
        product = adjoint @ block
        error = np.linalg.norm(product[:, :sources] - right * eigenvalues[:sources], axis=0)
        scale = np.sqrt(eigenvalues[:sources] * eigenvalues[sources]) + 1e-9 * eigenvalues[:sources]
        if np.all(error < 0.02 * scale):  # far inside what the noise does to the eigenvectors anyway
            return block, eigenvalues
        block = data @ (product / np.maximum(eigenvalues, 1e-30 * eigenvalues[0]))
    return None


@lru_cache(maxsize=4)
def _fixed_start(rows: int, columns: int) -> Complex:
    return np.random.default_rng(0).standard_normal((rows, 2 * columns), np.float32).view(np.complex64)


def _noise_floor(total: float, rows: int, samples: float) -> float:
    return DYNAMIC_RANGE * total / (rows * samples)


def _rank_and_noise(
    eigenvalues: Real, total: float, rows: int, samples: float, measured: float | None
) -> tuple[int, float]:
    """The rank is set by the last eigenvalue that exceeds the Tracy-Widom edge of those below it.

    See Kritchman and Nadler (2009). The arrays here run over every possible rank.
    """
    ranks = np.arange(len(eigenvalues) + 1)
    rest = np.maximum(total - np.concatenate([[0.0], np.cumsum(eigenvalues)]), 0.0)
    spare_rows, spare_samples = rows - ranks, samples - ranks
    degrees = spare_rows * spare_samples
    noise = np.where(degrees > 0, rest / np.maximum(degrees, 1), np.inf)
    if measured is None:
        margin = np.exp(thresholds.NOISE_ESTIMATE_SIGMAS / np.sqrt(np.maximum(degrees[1:], 1)))
    else:
        many = (spare_samples >= thresholds.MANY_SPARE_SNAPSHOTS) & (degrees > 0)
        error = thresholds.NOISE_MEASUREMENT_ERROR
        noise = np.where(many, np.clip(noise, measured / error, measured * error), measured)
        margin = np.where(many[1:], 1.0, thresholds.MEASURED_NOISE_MARGIN)
    noise = np.maximum(noise, _noise_floor(total, rows, samples))
    m, s = np.sqrt(spare_rows[:-1]), np.sqrt(np.maximum(spare_samples[:-1], 1.0))
    edge = (m + s) ** 2 + thresholds.TRACY_WIDOM_QUANTILE * (m + s) * (1 / m + 1 / s) ** (1 / 3)
    above = np.flatnonzero(eigenvalues > edge * margin * noise[1:])
    rank = min(int(above[-1]) + 1, rows - 1) if len(above) else 0
    return rank, float(noise[rank])


def _inferred_snapshot_count(eigenvalues: Real, rows: int) -> float:
    """How many snapshots would leave the noise eigenvalues as close together as they are."""
    count = len(eigenvalues)
    if count < max(rows, 2):
        return float(count)
    # The noise is the last tail of the eigenvalues that the one before it stands clear of.
    size = np.arange(count, 0, -1)
    mean = np.cumsum(eigenvalues[::-1])[::-1] / size
    variance = np.maximum(np.cumsum(eigenvalues[::-1] ** 2)[::-1] / size - mean**2, (1e-4 * mean) ** 2)
    # A short tail is often tight by chance, and the more sources it implies, the more it must prove.
    sigmas = 3.5 + (40 + 6 * (count - size[1:-1])) / size[1:-1] ** 2
    clear = np.flatnonzero(eigenvalues[:-2] > mean[1:-1] + sigmas * np.sqrt(variance[1:-1]))
    if not len(clear) and rows <= 4 and eigenvalues[-2] > 3 * eigenvalues[-1]:
        return TYPICAL_SNAPSHOTS  # too few eigenvalues to have a spread
    first = int(clear[-1]) + 1 if len(clear) else 0
    estimate = (size[first] - 1 / size[first]) * mean[first] ** 2 / max(variance[first], 1e-300)
    if size[first] >= 16:
        # A diffuse background or a bad antenna stretches the tail's ends. Its middle half shows the true spread.
        low, middle, high = np.percentile(eigenvalues[first:], [25, 50, 75])
        spread = max(high - low, 1e-4 * middle) / (SEMICIRCLE_IQR * middle)
        estimate = max(estimate, 0.7 * size[first] / spread**2)
    # Too high a count would make sources of noise, and too low a count does little harm.
    estimate *= max(1 - 6 / size[first], 0.5)
    return float(np.clip(estimate, rows, 1e6))


def leading_eigenvectors(covariance: Complex, count: int) -> Complex:
    """The first eigenvectors of a Hermitian matrix, each scaled by the root of its eigenvalue."""
    found = _iterate(covariance, count) if len(covariance) > LARGE else None
    if found is None:
        eigenvalues, vectors = np.linalg.eigh(covariance)
        eigenvalues, vectors = eigenvalues[::-1][:count], vectors[:, ::-1][:, :count]
    else:
        eigenvalues = np.sqrt(found[1][:count])
        vectors = found[0][:, :count] / eigenvalues
    leading: Complex = vectors * np.sqrt(np.maximum(eigenvalues / eigenvalues[0], 1e-12))
    return leading
