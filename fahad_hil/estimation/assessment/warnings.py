"""The warnings of a result. A serious one ends trust."""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.ambiguity import about_ambiguities
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.model.charts import SPHERE
from fahad_hil.estimation.model.manifold import Manifold
from fahad_hil.estimation.observations import TRANSPOSE, Observations
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.numerics.arrays import Index, Real

FAULTS_OF_ONE_ANTENNA = "captures that are not phase-coherent, a cable that flexes, or wrong positions"

LEFT_OUT = "Left out"  # how the warning about outlying captures begins


def about_the_captures(problem: Problem) -> list[Caveat]:
    total = len(problem.captures.data)
    if len(problem.rows) == total:
        return []
    outliers = np.setdiff1d(np.arange(total), problem.rows)
    listed = ", ".join(map(str, outliers[:8])) + (", …" if len(outliers) > 8 else "")
    message = (
        f"{LEFT_OUT} {len(outliers)} of {total} captures as empty, repeated or at odds with the rest (counting "
        f"from 0: {listed}). Look for stale buffers, interference or a dead element."
    )
    return [Caveat(message)]


def nothing_found(problem: Problem) -> Caveat:
    cure = ", or take more samples."
    if not problem.subspace.knows_noise(0):
        cure = " and that the bench has a calibration. With so few snapshots, giving the number of sources helps."
    message = f"No source stands out of the noise. Check that one is transmitting at this frequency{cure}"
    return Caveat(message, serious=True)


def about_square_arrays(observations: Observations) -> list[Caveat]:
    """Warnings for imported arrays that fit nothing, and whose shape cannot show if they are transposed."""
    # A file's snapshots have been checked against its covariance, where it has one.
    snapshots = observations.snapshots if observations.covariance is None else None
    return [
        Caveat(
            f"{key} is square, so its shape cannot show if it is transposed. It needs one capture a row. "
            f"If each column is one: {TRANSPOSE}"
        )
        for key, array in (("snapshots", snapshots), ("combiner", observations.combiner))
        if observations.calibrated is None and array is not None and array.shape[0] == array.shape[1]
    ]


def about_the_count(solution: Solution, asked: int | None) -> list[Caveat]:
    subspace, count = solution.problem.subspace, len(solution.fit)
    found = []
    if asked and count < asked:
        message = f"{solution.method} found only {count} peaks for {asked} sources. Try ml."
        found.append(Caveat(message, serious=True))
    if subspace.lost_in_background(count) or (solution.counted and _fades_into_noise(solution)):
        message = (
            "The eigenvalues fade into the noise with no gap, so some sources may be patches of a diffuse "
            f"background. {'Ask for fewer, or add antennas' if asked else 'Give the number of sources'}."
        )
        found.append(Caveat(message, serious=True))
    return found


def curved_wavefront(solution: Solution, curvature: float) -> Caveat:
    range_m = 1 / (curvature * solution.fit.manifold.wavenumber)
    message = (
        f"The wavefront is curved, as from a source about {range_m:.2g} m away, and plane waves were fitted. "
        "Estimate again with --near-field and the method auto, or move the source further off."
    )
    return Caveat(message)


def about_the_rest(solution: Solution, share_explained: float) -> list[Caveat]:
    """A note on the signal that the listed sources leave, in a result that is trusted all the same."""
    subspace, count = solution.problem.subspace, len(solution.fit)
    shares = subspace.eigenvalues[count : subspace.rank] / subspace.eigenvalues[0]
    if solution.misfit.significant and np.any(shares > thresholds.MISSED_SIGNAL):
        return [Caveat(f"The eigenvalues show {subspace.rank} signals, not {count}. Try a higher count.")]
    is_misfit = subspace.knows_noise(count) or solution.misfit.poor
    if share_explained >= thresholds.GOOD_FIT or not is_misfit or solution.method == "fa-had-omp":
        return []
    if not solution.misfit.significant and share_explained == solution.misfit.share_explained:
        return []
    message = (
        f"The sources explain {share_explained:.1%} of the signal. The rest is echoes or errors of the "
        "bench, and the error bars allow for it."
    )
    return [Caveat(message)]


def about_the_sources(solution: Solution, covariance: Real, numbers: Index, is_poor: bool) -> list[Caveat]:
    """Warnings about single sources.

    `covariance` is parameter × source × parameter × source. `numbers` are the sources' places in the result, and 0
    for those that are not listed.
    """
    return [
        *_about_doubtful_sources(solution, numbers),
        *about_ambiguities(solution, numbers, is_poor),
        *_about_close_sources(solution, covariance, numbers),
        *about_the_horizon(
            solution.fit.manifold, solution.fit.sources, np.where(solution.doubtful, 0, numbers)
        ),
    ]


def _fades_into_noise(solution: Solution) -> bool:
    """Whether many sources have no gap below their eigenvalues. Enough points can mimic any background."""
    subspace, count = solution.problem.subspace, len(solution.fit)
    return (
        count > max(thresholds.FEW_SOURCES, solution.problem.dimension / 5)
        and 0 < subspace.rank < len(subspace.eigenvalues)
        and not subspace.stands_clear(subspace.rank, subspace.rank + 1, thresholds.EIGENVALUE_GAP)
    )


def poor_fit(solution: Solution, observations: Observations, *, curved: bool) -> Caveat:
    subspace, method, count = solution.problem.subspace, solution.method, len(solution.fit)
    causes = ["a source in the near field"] if curved else []
    if subspace.rank > count:
        causes.append(f"a diffuse background, or more sources (the eigenvalues show {subspace.rank})")
    elif method in ("fa-had-omp", "fa-rd-music"):
        causes.append(f"a source that {method} missed (try ml)")
    elif method != "ml" and subspace.rank < count:
        causes.append(f"echoes, which {method} cannot resolve (try ml)")
    else:
        causes.append("strong echoes with no clear direct path")
    if not subspace.knows_noise(count):
        causes.append("plain noise, which so few snapshots cannot tell from misfit (give noise_power)")
    opening = f"Poor fit: the sources explain only {solution.misfit.share_explained:.0%} of the signal."
    if observations.is_one_antenna:
        return Caveat(f"{opening} Likely causes: {'; '.join(causes)}; {FAULTS_OF_ONE_ANTENNA}.", serious=True)
    causes.append("captures that are not phase-coherent, reversed phase shifters, or wrong positions")
    if observations.calibrated is False and not curved:
        advice = (
            "This run has no calibration: run `fahad-hil calibrate`, then estimate again with --calibration."
        )
        return Caveat(f"{opening} {advice} Other causes: {'; '.join(causes)}.", serious=True)
    causes.insert(int(curved), "a missing or outdated calibration (`fahad-hil calibrate`)")
    return Caveat(f"{opening} Likely causes: {'; '.join(causes)}.", serious=True)


def _about_doubtful_sources(solution: Solution, numbers: Index) -> list[Caveat]:
    if not solution.doubtful.any():
        return []
    message = f"{named(numbers[solution.doubtful])} doubtful: no stronger than what noise or misfit can make."
    if not solution.misfit.poor:
        message += " The source count may be too high; leave it out to have it counted."
    return [Caveat(message, serious=True)]


def _about_close_sources(solution: Solution, covariance: Real, numbers: Index) -> list[Caveat]:
    fit, real = solution.fit, ~solution.doubtful & (numbers > 0)
    axes = fit.manifold.axes
    blocks = covariance[:axes, :, :axes]
    unit = fit.response / (np.linalg.norm(fit.response, axis=0) + 1e-150)
    alike = np.triu(np.abs(unit.conj().T @ unit) ** 2 > thresholds.CLOSE_SOURCES, 1) & np.outer(real, real)
    found = []
    for i, j in zip(*np.nonzero(alike), strict=True):
        gap = fit.manifold.offsets(fit.sources[i], fit.sources[j])
        spread = blocks[:, i, :, i] + blocks[:, j, :, j] - blocks[:, i, :, j] - blocks[:, j, :, i]
        merged = bool((gap @ gap) ** 2 < thresholds.SEPARATED_SIGMAS**2 * (gap @ spread @ gap) + 1e-30)
        state = "so close that small errors of the bench move them a lot"
        if merged:
            state = "too close to separate"
        found.append(Caveat(f"{named(numbers[[i, j]])} {state}. A wider aperture would help.", merged))
    return found


def about_the_horizon(manifold: Manifold, uv: Real, numbers: Index) -> list[Caveat]:
    """A source whose number is 0 is passed over."""
    low = (np.hypot(*uv.T[:2]) > np.sin(np.radians(thresholds.HORIZON_DEG))) & (numbers > 0)
    if not low.any() or manifold.chart is SPHERE:
        return []
    message = (
        f"{named(numbers[low])} near the horizon, where the angle from the normal is poorly determined. "
        "Turn the array towards the source."
    )
    return [Caveat(message)]


def named(numbers: Index) -> str:
    *others, last = sorted(numbers.tolist())
    return f"Sources {', '.join(map(str, others))} and {last} are" if others else f"Source {last} is"
