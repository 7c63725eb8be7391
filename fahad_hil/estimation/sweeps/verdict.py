"""The result of a sweep: the paths to list, their error bars, and whether the strongest can be trusted."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment import trust, warnings
from fahad_hil.estimation.assessment.ambiguity import ambiguity_text
from fahad_hil.estimation.assessment.directions import described, place_text
from fahad_hil.estimation.assessment.error_bars import great_circle_std_deg
from fahad_hil.estimation.assessment.field_of_view import about_the_view
from fahad_hil.estimation.assessment.verdict import judged
from fahad_hil.estimation.assessment.warnings import FAULTS_OF_ONE_ANTENNA
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.model.elements import can_fit_gains, element_index
from fahad_hil.estimation.model.viewpoint import covariance_from, seen_from, viewpoint_of
from fahad_hil.estimation.model.wavefront import wavefront
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.result import Result, Source
from fahad_hil.estimation.sweeps import error_bars
from fahad_hil.estimation.sweeps.ambiguity import ambiguous_direction, ambiguous_length_m
from fahad_hil.estimation.sweeps.counting import Counted
from fahad_hil.estimation.sweeps.element_errors import SeenErrors
from fahad_hil.numerics.arrays import Index, Mask, Real, energy
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S

METHOD = "ml"
SIDE_CELLS = 1.5  # a path's errors show within so many delay cells of it
SIGMAS = 3.0


def nothing_found(observations: Observations) -> Result:
    message = (
        "No path stands out of the noise. Check the source's power and the cables, and that every sweep is "
        "phase-coherent with the others."
    )
    return _result(observations, [], 0.0, [Caveat(message, serious=True)])


class Assessment:
    """The fitted paths of a sweep, judged. `count` is how many to list, or None for all that are real."""

    def __init__(self, observations: Observations, counted: Counted, count: int | None) -> None:
        self.observations, self.counted, self.fit = observations, counted, counted.fit
        self.axis, self.paths = self.fit.model.axis, self.fit.paths
        self.power = abs(self.paths.gain) ** 2
        self.strongest = int(self.power.argmax())
        self.levels = error_bars.residual_levels(counted)
        self.together = self._arriving_with_the_strongest()
        self.elements = element_index(observations, self.fit.model.manifold)
        self.seen = self._seen_errors()
        self.beside = self._beside_the_strongest()
        self.listed = self._listed_paths(count)
        self.covariances = self._covariances()
        self.others = {
            int(path): ambiguous_direction(counted, path, self.levels[path], self.covariances[path, 1:, 1:])
            for path in self.listed
        }

    @property
    def is_one_patch(self) -> bool:
        """Whether the strongest path is only one of several that imitate something wider."""
        others = ~np.isin(self.together, self.seen.lookalikes)
        shares = self.power[self.together] / self.power[self.strongest]
        is_split = self.power[self.beside].sum() > thresholds.SPLIT_SHARE * self.power[self.strongest]
        is_crowded = np.count_nonzero(others & (shares > thresholds.FAINT_ECHO)) > thresholds.MOST_TOGETHER
        return bool(is_split or is_crowded)

    def result(self, found_before: list[Caveat]) -> Result:
        fit, covariances = self.fit, self.covariances
        bounds, is_copy = error_bars.bound_at(fit), self._copies()
        is_weak = self.counted.significance < thresholds.STILL_SIGNIFICANT
        manifold, axes = replace(fit.model.manifold, near=fit.model.near), fit.model.manifold.axes
        per_radian = np.array([1.0] * axes + [1 / manifold.wavenumber] * fit.model.near)
        sources, viewpoint = [], viewpoint_of(self.observations, manifold)
        for path in self.listed:
            place = np.append(self.paths.uv[path], self.paths.curvature[path] / manifold.wavenumber)
            covariance = covariances[path, 1:, 1:] * np.outer(per_radian, per_radian)
            lead = wavefront(viewpoint[None], manifold.directions(place[None]), place[2:]).lead[0]
            length_m = self.paths.length_m[[path]] - lead / manifold.wavenumber
            place = seen_from(manifold, viewpoint, place[None])[0]
            covariance = covariance_from(manifold, viewpoint, place, covariance)
            source = described(manifold, place, covariance, self.observations.mount_deg)
            source.delay_s = float(self.axis.wrapped(length_m)[0]) / SPEED_OF_LIGHT_M_S
            source.delay_std_s = float(np.sqrt(covariances[path, 0, 0])) / SPEED_OF_LIGHT_M_S
            source.delay_bound_s = float(np.sqrt(bounds[path, 0, 0])) / SPEED_OF_LIGHT_M_S
            source.bound_deg = great_circle_std_deg(
                place[:axes], bounds[path, 1 : 1 + axes, 1 : 1 + axes], manifold.chart
            )
            source.power_db = float(10 * np.log10(self.power[path] / self.power[self.strongest] + 1e-30))
            source.doubtful = bool(is_weak[path] or is_copy[path] or self.others[path] is not None)
            sources.append(source)
        caveats = [
            *found_before,
            *self._about_the_strongest(),
            *self._about_ambiguities(),
            *self._about_doubtful_paths(is_weak, is_copy),
            *self._about_delays(sources, covariances),
            *warnings.about_the_horizon(manifold, self.paths.uv[self.listed[:1]], np.array([1])),
            *about_the_view(manifold, self.paths.uv[self.listed], covariances[self.listed, 1:, 1:]),
        ]
        return _result(self.observations, sources, self._share_explained(), caveats)

    def _covariances(self) -> Real:
        fit, directions = self.fit, slice(1, 1 + self.fit.model.manifold.axes)
        covariances = error_bars.path_covariances(
            self.observations, fit, self.levels, self.elements, self.seen.power
        )
        covariances[:, directions, directions] += error_bars.spread_by_distortion(
            fit, self.strongest, self.beside
        )
        return covariances

    def _arriving_with_the_strongest(self) -> Index:
        lengths_m = self.paths.length_m
        deviations_m = np.sqrt(error_bars.per_path(self.fit, self.fit.covariance)[:, 0, 0] * self.levels)
        reach_m = np.minimum(thresholds.SAME_LENGTH_M + SIGMAS * deviations_m, self.axis.cell_m)
        is_together = self.axis.apart_m(lengths_m, lengths_m[self.strongest]) < reach_m
        is_together[self.strongest] = False
        return np.flatnonzero(is_together)

    def _beside_the_strongest(self) -> Index:
        others = np.setdiff1d(self.together, self.seen.lookalikes)
        distances = self.fit.model.manifold.beam_distance(
            self.paths.uv[others], self.paths.uv[self.strongest]
        )
        return others[distances < thresholds.NEIGHBOURHOOD_RAD]

    def _seen_errors(self) -> SeenErrors:
        if self.elements is None or not can_fit_gains(self.elements):
            return SeenErrors(0.0, np.zeros(0, int))
        level = float(self.counted.left.diffuse_level_at(self.paths.length_m)[self.strongest])
        may_be_echo = self.observations.calibrated is not False
        return SeenErrors.of(self.fit, self.elements, self.strongest, self.together, level, may_be_echo)

    def _listed_paths(self, count: int | None) -> Index:
        """Strongest first. A path that the bench's errors could have made only keeps the fit from bending the rest."""
        lengths_m = self.paths.length_m
        is_beside = self.axis.apart_m(lengths_m[:, None], lengths_m) < SIDE_CELLS * self.axis.cell_m
        hidden = self.power < thresholds.WEAKEST_ECHO * (is_beside * self.power).max(axis=1)
        is_faint = self.power[self.together] < thresholds.FAINT_ECHO * self.power[self.strongest]
        hidden[self.together[is_faint]] = hidden[self.seen.lookalikes] = True
        order = np.lexsort((-self.power, hidden))
        wanted = order[: np.count_nonzero(~hidden) if count is None else count]
        return wanted[np.argsort(-self.power[wanted], kind="stable")]

    @property
    def _elements_differ(self) -> bool:
        if self.observations.calibrated is not False:
            return self.seen.power > thresholds.LARGE_ELEMENT_ERRORS
        if self.elements is not None and self.elements.any() and not can_fit_gains(self.elements):
            # With so few stops, whatever else arrives with the strongest path may be the elements' errors.
            others = self.power[self.together].sum() / self.power[self.strongest]
            return bool(others + self._share_left > thresholds.VISIBLE_OFFSETS)
        return self.seen.power > thresholds.VISIBLE_OFFSETS

    @property
    def _share_left(self) -> float:
        """What is left at the strongest path's own delay, beyond the receiver's noise, as a share of that path."""
        fit, (captures, points) = self.fit, self.fit.data.shape
        own = self.paths[[self.strongest]]
        left = energy(fit.residual @ self.axis.phasors(own.length_m)[0].conj()) / points
        by_chance = fit.noise.floor * (captures + thresholds.MISFIT_SIGMAS * np.sqrt(captures))
        return float(max(left - by_chance, 0) / (energy(fit.model.captures(own)) + 1e-300))

    def _copies(self) -> Mask:
        """The paths that come from the very direction of a much stronger one, as an echo in a cable does."""
        directions = slice(1, 1 + self.fit.model.manifold.axes)
        is_copy = np.zeros(len(self.paths), bool)
        bounds = error_bars.per_path(self.fit, self.fit.covariance)
        for path in self.listed[1:]:
            gap = self.fit.model.manifold.offsets(self.paths.uv[path], self.paths.uv[self.strongest])
            spread = (bounds[path] * self.levels[path] + bounds[self.strongest])[directions, directions]
            is_faint = self.power[path] < self.power[self.strongest] / thresholds.CLEAR_OF_SCATTER**2
            is_copy[path] = is_faint and gap @ np.linalg.solve(spread, gap) < thresholds.SEPARATED_SIGMAS**2
        return is_copy

    def _about_the_strongest(self) -> list[Caveat]:
        if self._elements_differ:
            return [trust.about_unequal_elements(self.observations.calibrated)]
        if self.is_one_patch:
            return [about_a_patch()]
        if (share := 1 / (1 + self._share_left)) < thresholds.CLEAR_DIRECT_PATH:
            faults = FAULTS_OF_ONE_ANTENNA
            if not self.observations.is_one_antenna:
                faults = (
                    "sweeps that are not phase-coherent, a missing or outdated calibration "
                    "(`fahad-hil calibrate`), reversed phase shifters, wrong positions"
                )
            message = (
                f"Poor fit: the strongest path holds only {share:.0%} of what arrives at its delay. "
                f"Likely causes: {faults}, or an extended source."
            )
            return [Caveat(message, serious=True)]
        if self.counted.reached_limit:
            message = (
                f"Counting stopped at its limit of {len(self.fit)} paths. Weaker ones count as diffuse power."
            )
            return [Caveat(message)]
        return []

    def _about_ambiguities(self) -> list[Caveat]:
        found = []
        if (other := self.others[self.strongest]) is not None:
            manifold = self.fit.model.manifold
            text = ambiguity_text([place_text(manifold, other)], mirror=not manifold.flat)
            found.append(Caveat(f"Source 1 is ambiguous: {text}", serious=True))
        if fringe_m := ambiguous_length_m(self.fit):
            message = (
                "The sweep has a wide gap, so each delay may be off by whole steps of "
                f"{1e9 * fringe_m / SPEED_OF_LIGHT_M_S:.2g} ns. Add frequencies in between."
            )
            found.append(Caveat(message, serious=True))
        return found

    def _about_doubtful_paths(self, is_weak: Mask, is_copy: Mask) -> list[Caveat]:
        is_ambiguous = np.array([self.others[path] is not None for path in self.listed])
        is_ambiguous[0] = False
        reasons = (
            (
                is_weak[self.listed],
                True,
                "no stronger than noise or diffuse power. The count may be too high.",
            ),
            (is_ambiguous, False, "another direction fits about as well."),
            (
                is_copy[self.listed],
                False,
                "from the direction of source 1, as an echo in a cable or antenna is.",
            ),
        )
        return [
            Caveat(f"{warnings.named(np.flatnonzero(which) + 1)} doubtful: {reason}", serious)
            for which, serious, reason in reasons
            if which.any()
        ]

    def _about_delays(self, sources: list[Source], covariances: Real) -> list[Caveat]:
        """Notes where the strongest path is not the first, or its delay disagrees with its wavefront."""
        first, found = sources[0], []
        assert first.delay_s is not None
        length_m = first.delay_s * SPEED_OF_LIGHT_M_S
        lead_m = length_m - self.axis.wrapped(self.paths.length_m[self.listed])
        is_earlier = (lead_m > self.axis.cell_m) & ~np.array([source.doubtful for source in sources])
        if is_earlier.any():
            message = (
                f"{warnings.named(np.flatnonzero(is_earlier) + 1)} earlier than the strongest. Either the direct "
                f"path is weakened, or paths longer than {self.axis.wrap_m:.3g} m have wrapped; more points cure that."
            )
            found.append(Caveat(message))
        elif first.range_m is not None:
            margin = thresholds.RANGE_MISMATCH + SIGMAS * first.range_m * np.sqrt(
                covariances[self.strongest, -1, -1]
            )
            if abs(length_m / first.range_m - 1) > margin:
                message = (
                    f"The strongest path's delay is that of {length_m:.3g} m, but its wavefront comes from "
                    f"{first.range_m:.3g} m away. The delays include cables, or have wrapped at "
                    f"{self.axis.wrap_m:.3g} m. Their differences are still right."
                )
                found.append(Caveat(message))
        return found

    def _share_explained(self) -> float:
        fit = self.fit
        real = self.listed[self.counted.significance[self.listed] >= thresholds.STILL_SIGNIFICANT]
        total, noise = energy(fit.data.astype(complex)), fit.noise.floor * fit.data.size
        explained = total - energy((fit.data - fit.model.captures(self.paths[real])).astype(complex))
        return float(np.clip(explained / max(total - noise, explained, 1e-300), 0, 1))


def about_a_patch() -> Caveat:
    message = (
        "Several paths arrive together, at the strongest one's delay, so none of them may be real. Likely causes: "
        "an extended or very near source, a jump of phase during the scan, an uncalibrated array, or wrong positions."
    )
    return Caveat(message, serious=True)


def _result(observations: Observations, sources: list[Source], fit: float, found: list[Caveat]) -> Result:
    caveats = dict.fromkeys([*observations.caveats, *found])
    return judged(METHOD, observations.captures, fit, sources, list(caveats))
