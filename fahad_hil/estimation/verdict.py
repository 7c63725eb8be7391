"""From a method's directions to a result: error bars, warnings, and whether to trust it."""

from dataclasses import dataclass, replace

import numpy as np

from fahad_hil.estimation.arrays import Index, Real, row_energy
from fahad_hil.estimation.conventions import angles_from_uv, great_circle_deg
from fahad_hil.estimation.fitting import Fit, refine
from fahad_hil.estimation.manifold import CURVATURE, Manifold
from fahad_hil.estimation.observations import Caveat, Observations
from fahad_hil.estimation.problem import Problem
from fahad_hil.estimation.result import Result, Source
from fahad_hil.estimation.significance import WEAKEST_ECHO, Misfit
from fahad_hil.estimation.solution import Solution
from fahad_hil.estimation.uncertainty import great_circle_std_deg, parameter_covariance, safe_inverse

HORIZON_DEG = 80.0
RIVAL_ODDS = 10.0  # log-likelihood by which a source must beat its next peak
ALIKE = 0.8  # squared correlation of two responses, at about a quarter of a beam apart
ALONG_AXIS = 0.99999


@dataclass(frozen=True, eq=False)
class _Curvature:
    """The same sources with their ranges free, where that explains most of the misfit."""

    sources: Real
    nearest_m: float


def judge(
    observations: Observations,
    problem: Problem,
    solution: Solution,
    elements: Index | None,
    notes: list[Caveat],
) -> Result:
    whole = problem.whole_fit(solution.fit)
    caveats = [*observations.caveats, *notes]
    if not len(whole):
        caveats.append(Caveat(_nothing_found(problem), serious=True))
        return _result(observations, solution.method, 0.0, caveats, [])

    manifold, count = whole.manifold, len(whole)
    misfit = Misfit.of(problem, whole)
    curvature = _curvature(problem, solution.fit)
    covariance = parameter_covariance(
        problem, whole, elements, np.radians(observations.element_phase_std_deg)
    )
    # Known offsets count as error too: from the best fit for another method, and from a near-field fit.
    offsets = []
    if solution.method != "ml":
        offsets.append(safe_inverse(solution.fit.hessian) @ solution.fit.pull(solution.fit.residual))
    if curvature is not None:
        offsets.append((curvature.sources - whole.sources)[:, manifold.free].T.ravel())
    covariance = covariance + sum(np.outer(offset, offset) for offset in offsets)
    blocks = covariance.reshape(len(manifold.free), count, len(manifold.free), count)

    power = row_energy(whole.signals)
    power = np.maximum(
        power - problem.noise_of(whole) * problem.subspace.samples * whole.inverse_gram.diagonal().real,
        0.01 * power + 1e-300,
    )
    order = np.argsort(-power, kind="stable")
    number = np.argsort(order) + 1
    sources = [
        _source(
            manifold, whole.sources[i], blocks[:, i, :, i], power[i] / power.max(), bool(solution.doubtful[i])
        )
        for i in order
    ]
    if misfit.poor:
        caveats.append(Caveat(_poor_fit(observations, problem, solution, misfit, curvature), serious=True))
    if curvature is not None:
        caveats.append(
            Caveat(
                f"The wavefront is curved, as from a source about {curvature.nearest_m:.2g} m away. "
                "Estimate again with --near-field, or move the source further off."
            )
        )
    if not misfit.poor:
        caveats += _more_sources(problem, count)
    caveats += _doubts(solution, number)
    caveats += _ambiguities(problem, solution, number, misfit)
    caveats += _crowding(whole, blocks, solution, number)
    caveats += _horizon(sources)
    return _result(observations, solution.method, misfit.share_explained, caveats, sources)


def _result(
    observations: Observations, method: str, fit: float, caveats: list[Caveat], sources: list[Source]
) -> Result:
    return Result(
        method=method,
        captures=observations.captures,
        fit=fit,
        trusted=not any(caveat.serious for caveat in caveats),
        warnings=[caveat.message for caveat in sorted(caveats, key=lambda caveat: not caveat.serious)],
        sources=sources,
    )


def _source(manifold: Manifold, source: Real, covariance: Real, power: float, doubtful: bool) -> Source:
    axes = manifold.axes
    of_cosines = (covariance[:axes, :axes] + covariance[:axes, :axes].T) / 2
    of_cosines = of_cosines / max(float(np.trace(of_cosines)), 1.0)  # no error is wider than the disc
    described = Source(
        std_deg=great_circle_std_deg(source[:axes], of_cosines),
        power_db=10 * np.log10(power),
        doubtful=doubtful,
    )
    if manifold.near and source[CURVATURE] > 2 * np.sqrt(abs(covariance[-1, -1])):
        described.range_m = float(1 / (source[CURVATURE] * manifold.wavenumber))
    u, v = float(source[0]), float(source[1])
    if manifold.line is None:
        described.theta_deg, described.phi_deg = map(float, angles_from_uv(u, v))
        described.u, described.v, described.covariance_uv = u, v, of_cosines.tolist()
    else:
        described.angle_deg = float(np.degrees(np.arcsin(np.clip(u, -1, 1))))
        described.u, described.v = (u if part > ALONG_AXIS else None for part in manifold.line[:2])
    return described


def _curvature(problem: Problem, fit: Fit) -> _Curvature | None:
    if fit.manifold.near or problem.dimension < 2 * len(fit) + 2:
        return None
    noise = problem.noise_of(fit)
    left = fit.cost - noise * problem.freedom(fit) * problem.subspace.knows_noise(len(fit))
    worth = max(noise * (12 + 2 * len(fit)), WEAKEST_ECHO / 4 * float(fit.contributions.min()))
    near = Fit.at(replace(fit.manifold, near=True), fit.data, fit.sources)
    pull = near.pull(near.residual)
    if pull @ safe_inverse(near.hessian) @ pull < worth / 2:
        return None
    far, near = refine(fit), refine(near, 15)
    strongest = float(near.sources[:, CURVATURE].max())
    if far.cost - near.cost < max(worth, (left - fit.cost + far.cost) / 2) or strongest <= 0:
        return None
    return _Curvature(near.sources, 1 / (strongest * fit.manifold.wavenumber))


def _nothing_found(problem: Problem) -> str:
    message = "No source stands out of the noise. Check that one is transmitting at this frequency"
    if problem.subspace.knows_noise(0):
        return f"{message}, or take more samples."
    return f"{message} and that the bench is calibrated. With so few snapshots, giving the number of sources helps."


def _poor_fit(
    observations: Observations,
    problem: Problem,
    solution: Solution,
    misfit: Misfit,
    curvature: _Curvature | None,
) -> str:
    subspace, count = problem.subspace, len(solution.fit)
    causes = []
    if curvature is not None:
        causes.append("a source in the near field")
    if subspace.rank > count:
        causes.append(
            f"more sources than {count} (the eigenvalues show {subspace.rank}), or a diffuse background"
        )
    elif solution.method in ("fa-had-omp", "fa-rd-music"):
        causes.append(f"a source that {solution.method} missed (try ml)")
    elif solution.method != "ml" and subspace.rank < count:
        causes.append(f"multipath, which {solution.method} cannot resolve (try ml)")
    else:
        causes.append("reflections that were not counted")
    if not subspace.knows_noise(count):
        causes.append("plain noise, which so few snapshots cannot tell from misfit (give noise_power)")
    causes.append("captures that are not phase-coherent, reversed phase shifters, or wrong positions")
    opening = f"Poor fit: the sources explain only {misfit.share_explained:.0%} of the signal."
    if observations.calibrated is False and curvature is None:
        return (
            f"{opening} This run has no calibration: run `fahad-hil calibrate`, then estimate again with "
            f"--calibration. Other causes: {'; '.join(causes)}."
        )
    causes.insert(curvature is not None, "a missing or outdated calibration (`fahad-hil calibrate`)")
    return f"{opening} Likely causes: {'; '.join(causes)}."


def _more_sources(problem: Problem, count: int) -> list[Caveat]:
    values, rank = problem.subspace.eigenvalues, problem.subspace.rank
    if rank <= count or values[count] - values[-1] * (rank < len(values)) < 0.01 * values[0]:
        return []
    return [
        Caveat(f"The eigenvalues show {rank} signals, more than the {count} reported. Try a higher count.")
    ]


def _doubts(solution: Solution, number: Index) -> list[Caveat]:
    doubtful = sorted(number[solution.doubtful])
    if not doubtful:
        return []
    cure = "" if solution.method == "ml" else " If there is multipath, use ml."
    return [
        Caveat(
            f"{_named(doubtful)} doubtful: no stronger than what noise or the bench's errors can make. "
            f"The source count may be too high; leave it out to have it counted.{cure}",
            serious=True,
        )
    ]


def _ambiguities(problem: Problem, solution: Solution, number: Index, misfit: Misfit) -> list[Caveat]:
    base, found = solution.rival_base, []
    for rival in solution.rivals:
        index = rival.index
        waveform = base.signals[index].conj() / (np.linalg.norm(base.signals[index]) + 1e-150)
        left = float(np.sum(np.abs(base.residual @ waveform) ** 2)) / max(len(base.data) - len(base), 1)
        needed = RIVAL_ODDS * max(problem.noise_of(base), left) + 1e-3 * base.contributions[index]
        other = rival.fit.sources[index]
        if rival.fit.cost - base.cost < needed and not solution.doubtful[index] and not misfit.poor:
            apart = float(great_circle_deg(other[:2], base.sources[index, :2]))
            found.append(
                Caveat(
                    f"Source {number[index]} is ambiguous: {_place(base.manifold, other)}, {apart:.0f}° away, fits "
                    "about as well. Grating lobes and too few captures do this: keep elements and steps under "
                    "half a wavelength apart, or add stops.",
                    serious=True,
                )
            )
    return found


def _crowding(whole: Fit, blocks: Real, solution: Solution, number: Index) -> list[Caveat]:
    axes = whole.manifold.axes
    unit = whole.response / (np.linalg.norm(whole.response, axis=0) + 1e-150)
    alike = np.triu(np.abs(unit.conj().T @ unit) ** 2 > ALIKE, 1) & np.outer(
        ~solution.doubtful, ~solution.doubtful
    )
    found = []
    for i, j in zip(*np.nonzero(alike), strict=True):
        gap = (whole.sources[i] - whole.sources[j])[:axes]
        spread = (blocks[:, i, :, i] + blocks[:, j, :, j] - blocks[:, i, :, j] - blocks[:, j, :, i])[
            :axes, :axes
        ]
        merged = bool((gap @ gap) ** 2 < 16 * (gap @ spread @ gap) + 1e-30)
        state = (
            "too close to separate"
            if merged
            else "well within one beam, so small errors of the bench move them a lot"
        )
        first, second = sorted((number[i], number[j]))
        found.append(
            Caveat(f"Sources {first} and {second} are {state}. A wider aperture would help.", merged)
        )
    return found


def _horizon(sources: list[Source]) -> list[Caveat]:
    low = [
        number
        for number, source in enumerate(sources, 1)
        if abs(source.theta_deg or source.angle_deg or 0.0) > HORIZON_DEG and not source.doubtful
    ]
    if not low:
        return []
    return [
        Caveat(
            f"{_named(low)} near the horizon, where the angle from the normal is poorly determined. "
            "Turn the array towards the source."
        )
    ]


def _named(numbers: list[int]) -> str:
    return f"Source {numbers[0]} is" if len(numbers) == 1 else f"Sources {', '.join(map(str, numbers))} are"


def _place(manifold: Manifold, source: Real) -> str:
    if manifold.line is not None:
        return f"{np.degrees(np.arcsin(np.clip(source[0], -1, 1))):.1f}° from broadside"
    theta_deg, phi_deg = angles_from_uv(source[0], source[1])
    return f"θ = {theta_deg:.1f}°, φ = {phi_deg:.1f}°"
