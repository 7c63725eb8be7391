"""The result of an assessment: each source with its error budget, the findings, and whether to trust it."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation.assessment.assessment import Assessment
from fahad_hil.estimation.assessment.budget import CURES, RANGE, padded
from fahad_hil.estimation.assessment.directions import described, great_circle_std_deg, parts_deg
from fahad_hil.estimation.assessment.rules import findings_about
from fahad_hil.estimation.model.viewpoint import from_viewpoint, viewpoint_of
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.result import Result, Source
from fahad_hil.findings import Caveat


def judge(assessment: Assessment) -> Result:
    likelihood = assessment.likelihood
    observations, findings = likelihood.observations, likelihood.early_findings
    if not len(likelihood.sources):
        return judged(observations, likelihood.method, 0.0, [], [*findings, *likelihood.nothing_found()])
    findings = [*findings, *findings_about(assessment)]
    share = likelihood.share_explained(assessment.listed)
    result = judged(observations, likelihood.method, share, _sources(assessment), findings)
    return likelihood.completed(result, assessment.listing)


def judged(
    observations: Observations, method: str, fit: float, sources: list[Source], found: list[Caveat]
) -> Result:
    """A result that is trusted unless one of its findings is serious. Those come first."""
    findings = sorted(dict.fromkeys([*observations.caveats, *found]), key=lambda finding: not finding.serious)
    trusted = not any(finding.serious for finding in findings)
    if not trusted:
        findings = [each for each in findings if each.code != "unexplained"]  # it vouches for the error bars
    return Result(
        method=method,
        captures=observations.bursts.captures if observations.bursts else observations.captures,
        fit=fit,
        trusted=trusted,
        warnings=[finding.message for finding in findings],
        findings=findings,
        sources=sources,
        advice=_advice(sources[0]) if sources else None,
        origin_mm=observations.origin_mm,
        mount_deg=observations.mount_deg,
        stopped_by=observations.stopped_by,
    )


def _advice(source: Source) -> str:
    cause, part_deg = max(source.error_budget_deg.items(), key=lambda entry: entry[1])
    return (
        f"The largest part of source 1's error bar is from {cause.replace('_', ' ')}: {part_deg:.2g}° of "
        f"{source.std_deg:.2g}°. To reduce it, {CURES[cause]}."
    )


def _sources(assessment: Assessment) -> list[Source]:
    likelihood, listing, sight, sources = assessment.likelihood, assessment.listing, assessment.sight, []
    manifold, observations, axes = likelihood.manifold, likelihood.observations, likelihood.manifold.axes
    places, viewpoint = likelihood.as_reported(listing.sources), viewpoint_of(observations, manifold)
    direct_path_of = {path: paths[0] for paths in likelihood.transmitters for path in paths.tolist()}
    numbers: dict[int, int] = {}
    for path, placement in assessment.placements.items():
        place, parts = places[path], placement.parts
        if likelihood.is_seen_from_aside:
            place, jacobian, of_range = from_viewpoint(manifold, viewpoint, place, placement.covariance)
            parts = {cause: jacobian @ part @ jacobian.T for cause, part in parts.items()}
            parts[RANGE] = parts.get(RANGE, 0) + of_range
        bound = padded(likelihood.bounds[path], axes + 1)
        parts = {cause: sight.told(place, part)[1] for cause, part in parts.items()}
        place, bound = sight.told(place, bound)
        source = described(
            sight.manifold, place, replace(placement, parts=parts).covariance, observations.mount_deg
        )
        source.error_budget_deg = parts_deg(sight.manifold, place, parts, source.std_deg)
        source.bound_deg = great_circle_std_deg(
            place[: len(bound) - 1], bound[:-1, :-1], sight.manifold.chart
        )
        source.power_db = float(
            10 * np.log10(likelihood.power[path] / likelihood.power[~listing.made_by_bench].max() + 1e-30)
        )
        is_in_doubt = assessment.is_minor[path] and (len(assessment.rivals[path][0]) or listing.unclear[path])
        is_in_doubt = is_in_doubt or assessment.is_vague[path]
        source.doubtful = bool(likelihood.doubtful[path] or listing.made_by_bench[path] or is_in_doubt)
        source.transmitter = numbers.setdefault(direct_path_of[path], len(numbers) + 1)
        sources.append(source)
    return sources
