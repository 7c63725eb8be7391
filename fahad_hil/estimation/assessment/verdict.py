"""The result of a solution: each source with its error bar, the warnings, and whether to trust it."""

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment import ambiguity, error_bars, field_of_view, senders, trust, warnings
from fahad_hil.estimation.assessment.directions import described
from fahad_hil.estimation.assessment.phase_jumps import about_phase_jumps
from fahad_hil.estimation.assessment.tones import at_own_frequency, frequency_ratios
from fahad_hil.estimation.assessment.transmitter import ElementErrors, Transmitter
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.methods.dispatch import Request
from fahad_hil.estimation.methods.solution import Solution
from fahad_hil.estimation.model.elements import can_fit_gains
from fahad_hil.estimation.model.manifold import CURVATURE
from fahad_hil.estimation.model.viewpoint import covariance_from, seen_from, viewpoint_of
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.result import Result, Source
from fahad_hil.estimation.solving.near_field import with_ranges
from fahad_hil.estimation.solving.significance import Misfit, significance_ratios
from fahad_hil.numerics.arrays import Index, Real, row_energy


def judge(
    observations: Observations, solution: Solution, request: Request, about_samples: list[Caveat]
) -> Result:
    """Describe the solution's sources, and gather every warning about them."""
    problem = solution.problem
    caveats = [*observations.caveats, *about_samples, *warnings.about_the_captures(problem)]
    sources: list[Source] = []
    share = solution.misfit.share_explained
    if len(solution.fit):
        assessment = _Assessment(observations, solution, request)
        sources, share = assessment.sources(), assessment.share_explained
        caveats += assessment.caveats()
    else:
        caveats += [warnings.nothing_found(problem), *warnings.about_square_arrays(observations)]
    fit = share if problem.subspace.rank or not solution.doubtful.all() else 0.0
    result = judged(solution.method, observations.captures, fit, sources, caveats)
    result.stopped_by = observations.stopped_by
    if observations.capture_power is not None and sources:
        result.sources = senders.with_true_powers(
            sources, assessment.listed, solution, observations.capture_power
        )
        result.weakest_sender_db = senders.weakest_sender_db(solution)
    return result


def judged(method: str, captures: int, fit: float, sources: list[Source], caveats: list[Caveat]) -> Result:
    """A result that is trusted unless one of its warnings is serious. Those come first."""
    findings = sorted(caveats, key=lambda caveat: not caveat.serious)
    return Result(
        method=method,
        captures=captures,
        fit=fit,
        trusted=not any(caveat.serious for caveat in caveats),
        warnings=[finding.message for finding in findings],
        findings=findings,
        sources=sources,
    )


class _Assessment:
    """A solution's paths, grouped by transmitter, with their covariance and the choice of which to list."""

    def __init__(self, observations: Observations, solution: Solution, request: Request) -> None:
        self.observations, self.solution, self.request = observations, solution, request
        self.is_all_noise = (
            not solution.misfit.significant and len(solution.fit) <= solution.problem.subspace.rank
        )
        self.transmitters = Transmitter.all_in(solution.problem, solution.whole)
        self.element_errors = self._element_errors()
        self.elements_differ = trust.elements_differ(self.element_errors, observations.calibrated)
        self.near = self._near_sources()
        self.covariance = self._covariance()
        self.solution = field_of_view.without_rivals_outside(solution, self.covariance)
        self.power = self._relative_powers()
        self.listed = self._listed_paths()
        self.share_explained = solution.misfit.share_explained
        if len(self.listed) < len(solution.fit):
            listed_alone = solution.whole.moved_to(solution.fit.sources[self.listed])
            self.share_explained = Misfit.of(solution.problem, listed_alone).share_explained

    def sources(self) -> list[Source]:
        solution = self.solution
        ratios = frequency_ratios(self.observations, solution.problem, solution.fit)
        manifold = solution.fit.manifold
        viewpoint = viewpoint_of(self.observations, manifold)
        found = seen_from(manifold, viewpoint, at_own_frequency(manifold, solution.fit.sources, ratios))
        direct_path_of = {path: each.paths[0] for each in self.transmitters for path in each.paths}
        numbers: dict[int, int] = {}
        sources = []
        for path in self.listed:
            covariance = covariance_from(manifold, viewpoint, found[path], self.covariance[:, path, :, path])
            source = described(manifold, found[path], covariance, self.observations.mount_deg)
            source.power_db = float(10 * np.log10(self.power[path] / self.power[self.listed].max()))
            source.doubtful = bool(solution.doubtful[path])
            source.transmitter = numbers.setdefault(direct_path_of[path], len(numbers) + 1)
            sources.append(source)
        return sources

    def caveats(self) -> list[Caveat]:
        observations, solution, elements = self.observations, self.solution, self.request.elements
        found = ambiguity.about_sources_behind(solution) or about_phase_jumps(solution)
        plane_waves_fit = self.near is None
        is_poor = solution.misfit.poor and not (
            plane_waves_fit
            and solution.at_optimum
            and trust.has_clear_direct_paths(solution, self.transmitters)
        )
        if is_poor:
            found.append(warnings.poor_fit(solution, observations, curved=not plane_waves_fit))
        elif self.elements_differ and plane_waves_fit:
            found.append(trust.about_unequal_elements(observations.calibrated))
        elif observations.calibrated is False and elements is not None and plane_waves_fit:
            found += trust.about_no_calibration(solution, elements, can_fit_gains(elements))
        if not is_poor:
            found += trust.about_extra_paths(solution, self.transmitters)
        found += warnings.about_the_count(solution, self.request.count)
        if self.near is not None:
            found.append(warnings.curved_wavefront(solution, float(self.near[:, CURVATURE].max())))
        if not found:
            found += warnings.about_the_rest(solution, self.share_explained)
        numbers = np.zeros(len(solution.fit), int)
        numbers[self.listed] = np.arange(1, len(self.listed) + 1)
        found += warnings.about_the_sources(solution, self.covariance, numbers, is_poor)
        found += field_of_view.about_the_view(
            solution.fit.manifold,
            solution.fit.sources[self.listed],
            self.covariance[:, self.listed, :, self.listed],
        )
        return found + warnings.about_square_arrays(observations) if is_poor else found

    def _element_errors(self) -> list[ElementErrors]:
        elements = self.request.elements
        if elements is None or not can_fit_gains(elements):
            return []
        # A calibration rules out large errors, so strong lookalikes are then the floor's and the ceiling's echoes.
        expected_echoes = 2 if self.observations.calibrated else 0
        return [
            ElementErrors.of(each, elements, expected_echoes)
            for each in self.transmitters
            if not self.solution.doubtful[each.paths[0]]
        ]

    def _near_sources(self) -> Real | None:
        """The sources with their ranges free, if plane waves were fitted and the data show curvature."""
        solution, far = self.solution, self.solution.refined
        if self.is_all_noise or (self.request.near_field is None and solution.method == "ml"):
            return None
        if any(peak.fit.cost < far.cost / 2 for peak in solution.ambiguous_peaks):
            return None  # the method missed a plane wave
        near = with_ranges(solution.problem, far, search=solution.misfit.poor)
        if near is None:
            return None
        # A new search finds them in its own order, and any doubtful ones at the end stay as they are.
        sources = solution.fit.sources.copy()
        distance = far.manifold.beam_distance(far.sources[:, None], near.sources)
        sources[: len(far)] = near.sources[distance.argmin(axis=1)]
        return sources if sources[:, CURVATURE].max() > 0 else None

    def _covariance(self) -> Real:
        """Parameter × source × parameter × source. Known offsets count as error too."""
        problem, fit, whole = self.solution.problem, self.solution.fit, self.solution.whole
        covariance = error_bars.parameter_covariance(problem, whole, self._from_elements())
        shifts = []
        if self.observations.phase_errors_deg is not None:
            errors_rad = np.radians(self.observations.phase_errors_deg[problem.rows])
            shifts += list(error_bars.shifts_by_phase_errors(whole, errors_rad).T)
        if not self.solution.at_optimum:
            shifts.append(error_bars.safe_inverse(fit.hessian) @ fit.gradient)
        if self.near is not None:
            steps = [*fit.manifold.offsets(self.near, fit.sources).T, (self.near - fit.sources)[:, CURVATURE]]
            shifts.append(np.ravel(steps[: len(fit.manifold.free)]))
        for shift in shifts:
            covariance += np.outer(shift, shift)
        blocks = covariance.reshape(2 * (len(fit.manifold.free), len(fit)))
        if self.solution.misfit.poor:
            axes = fit.manifold.axes
            for source, level in enumerate(error_bars.residual_in_beams(problem, whole)):
                blocks[:axes, source, :axes, source] += error_bars.spread_over_peaks(
                    problem, whole, source, level
                )
        return blocks

    def _from_elements(self) -> Real | float:
        observations, whole, elements = self.observations, self.solution.whole, self.request.elements
        if elements is None:
            return 0.0
        calibration = np.radians(observations.element_phase_std_deg) ** 2
        coupling: Real = np.zeros(1)
        if observations.coupling_db is not None:
            coupling = error_bars.coupling_variances(
                whole.manifold.points, elements, observations.coupling_db
            )
        seen = {int(each.direct): each.variances for each in self.element_errors}
        by_transmitter = [
            (each.paths, np.maximum(seen.get(int(each.paths[0]), 0.0) - calibration, coupling))
            for each in self.transmitters
        ]
        return error_bars.gradient_covariance_from_elements(whole, elements, calibration, by_transmitter)

    def _relative_powers(self) -> Real:
        whole, problem = self.solution.whole, self.solution.problem
        fitted = row_energy(whole.signals)
        noise = problem.noise_of(whole) * problem.subspace.samples * whole.inverse_gram.diagonal().real
        return np.asarray(np.maximum(fitted - noise, 0.01 * fitted + 1e-30 * fitted.max() + 1e-300))

    def _listed_paths(self) -> Index:
        """The paths to report, strongest first. The others only keep the fit from bending the listed ones."""
        solution, count = self.solution, self.request.count
        order = np.argsort(-self.power, kind="stable")
        if not solution.counted:
            return order
        hidden = np.zeros(len(order), bool)
        is_echo = np.ones(len(order), bool)
        for each in self.transmitters:
            is_echo[each.paths[0]] = False
            relative = self.power[each.paths] / self.power[each.paths[0]]
            weak = each.paths[relative < 1 / thresholds.CLEAR_OF_SCATTER]
            hidden[weak] = ambiguity.are_ambiguous(solution, weak)
            if len(faint := each.paths[relative < thresholds.FAINT_ECHO]):
                ratios = significance_ratios(solution.problem, solution.refined)
                hidden[faint] |= ratios[faint] < thresholds.FAINT_ECHO_MARGIN
        for errors in self.element_errors:
            is_weak = errors.lookalike_powers < thresholds.FAINT_ECHO
            hidden[errors.lookalikes[is_weak | self.elements_differ]] = True
        if count is None:
            return order[~hidden[order]]
        # Every transmitter is listed before any echo is.
        wanted = order[np.lexsort((is_echo[order], hidden[order]))][:count]
        return order[np.isin(order, wanted)]
