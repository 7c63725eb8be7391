"""The findings that only snapshots can have."""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.wording import named
from fahad_hil.estimation.likelihood import Listing
from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.observations import TRANSPOSE, Observations
from fahad_hil.estimation.preparation.problem import Problem
from fahad_hil.estimation.solving.counting import most_counted
from fahad_hil.findings import Caveat


def nothing_found(problem: Problem) -> Caveat:
    cure = "Raise the source's power, or take more samples."
    if not problem.subspace.knows_noise(0):
        cure = "Check that the bench has a calibration. With so few snapshots, giving the number of sources helps."
    message = (
        f"No source stands out of the noise. The captures are too noisy, or none is at this frequency. {cure}"
    )
    return Caveat(message, True, "no-source")


def about_square_arrays(observations: Observations) -> list[Caveat]:
    """Warnings for imported arrays that fit nothing, and whose shape cannot show if they are transposed."""
    # A file's snapshots have been checked against its covariance, where it has one.
    snapshots = observations.snapshots if observations.covariance is None else None
    return [
        Caveat(
            f"{key} is square, so its shape cannot show if it is transposed. It needs one capture a row. "
            f"If each column is one: {TRANSPOSE}",
            code="square-array",
        )
        for key, array in (("snapshots", snapshots), ("combiner", observations.combiner))
        if observations.calibrated is None and array is not None and array.shape[0] == array.shape[1]
    ]


def about_the_count(solution: Solution, asked: int | None) -> list[Caveat]:
    subspace, count = solution.problem.subspace, len(solution.fit)
    found = []
    if asked and count < asked:
        message = f"{solution.method} found only {count} peaks for {asked} sources. Try ml."
        found.append(Caveat(message, True, "too-few-sources"))
    # Against measured noise, an eigenvalue is a transmitter. One that counting could not place is a bad sign.
    lead = 1 / thresholds.WEAK_ECHO if solution.counted and subspace.knows_noise(0) else thresholds.CLEAR_LEAD
    if solution.misfit.poor and count < subspace.rank and not subspace.stands_clear(count, count + 1, lead):
        message = (
            f"Poor fit: the eigenvalues show {subspace.rank} signals, and the next is nearly as strong as the last "
            f"of the {count} that are listed. Try a higher count, unless the rest is a diffuse background, or the "
            "calibration is missing or outdated."
        )
        found.append(Caveat(message, True, "more-signals"))
    if solution.counted and count >= most_counted(solution.problem) and count > subspace.rank:
        message = (
            f"Counting stopped at its limit of {count} paths, so they may only imitate an extended source or "
            "diffuse echoes. Move the source further off, add absorber, or add captures."
        )
        found.append(Caveat(message, True, "count-limit"))
    if subspace.lost_in_background(count) or (solution.counted and _fades_into_noise(solution)):
        message = (
            "The eigenvalues fade into the noise with no gap, so some sources may be patches of a diffuse "
            f"background. {'Ask for fewer, or add antennas' if asked else 'Give the number of sources'}."
        )
        found.append(Caveat(message, True, "diffuse-background"))
    return found


def curved_wavefront(solution: Solution, curvature: float) -> Caveat:
    range_m = 1 / (curvature * solution.fit.manifold.wavenumber)
    message = (
        f"The wavefront is curved, as from a source about {range_m:.2g} m away, and plane waves were fitted. "
        "Estimate again with --near-field and the method auto, or move the source further off."
    )
    return Caveat(message, solution.misfit.poor, "curved-wavefront")


def about_the_rest(solution: Solution, share_explained: float) -> list[Caveat]:
    """A note on the signal that the listed sources leave, in a result that is trusted all the same."""
    subspace, count = solution.problem.subspace, len(solution.fit)
    shares = subspace.eigenvalues[count : subspace.rank] / subspace.eigenvalues[0]
    if solution.misfit.significant and np.any(shares > thresholds.MISSED_SIGNAL):
        message = (
            f"The eigenvalues show {subspace.rank} signals, not {count}. Try a higher count, unless the rest is a "
            "diffuse background."
        )
        return [Caveat(message, code="more-signals")]
    is_misfit = subspace.knows_noise(count) or solution.misfit.poor
    if share_explained >= thresholds.GOOD_FIT or not is_misfit or solution.method == "fa-had-omp":
        return []
    is_all_listed = share_explained == solution.misfit.share_explained
    if solution.doubtful.all() or (is_all_listed and not solution.misfit.significant):
        return []
    message = (
        f"The sources explain {share_explained:.1%} of the signal. The rest is echoes, fainter sources or errors of "
        "the bench, and the error bars allow for it."
    )
    return [Caveat(message, code="unexplained")]


def _fades_into_noise(solution: Solution) -> bool:
    """Whether many sources have no gap below their eigenvalues. Enough points can mimic any background."""
    subspace, count = solution.problem.subspace, len(solution.fit)
    return (
        count > max(thresholds.FEW_SOURCES, solution.problem.dimension / 5)
        and 0 < subspace.rank < len(subspace.eigenvalues)
        and not subspace.stands_clear(subspace.rank, subspace.rank + 1, thresholds.EIGENVALUE_GAP)
    )


def likely_causes(solution: Solution, *, curved: bool) -> list[str]:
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
    return causes


def about_close_sources(solution: Solution, listing: Listing) -> list[Caveat]:
    fit, axes = solution.fit, solution.fit.manifold.axes
    paths = listing.listed[~solution.doubtful[listing.listed]]
    unit = fit.response[:, paths] / (np.linalg.norm(fit.response[:, paths], axis=0) + 1e-150)
    found = []
    for pair in paths[np.argwhere(np.triu(abs(unit.conj().T @ unit) ** 2 > thresholds.CLOSE_SOURCES, 1))]:
        gap, spread = (
            fit.manifold.offsets(*fit.sources[pair]),
            listing.covariances[pair, :axes, :axes].sum(axis=0),
        )
        merged = bool((gap @ gap) ** 2 < thresholds.SIGMAS**2 * (gap @ spread @ gap) + 1e-30)
        state = (
            "too close to separate" if merged else "so close that small errors of the bench move them a lot"
        )
        message = f"{named(listing.numbers(pair))} {state}. A wider aperture would help."
        found.append(Caveat(message, merged, "close-sources"))
    return found
