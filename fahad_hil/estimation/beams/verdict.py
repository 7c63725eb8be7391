"""The result of a beam sweep: one direction for each transmitter, its error bar, and whether to trust it."""

from dataclasses import replace

import numpy as np
from scipy import special

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment import warnings
from fahad_hil.estimation.assessment.ambiguity import ambiguity_text
from fahad_hil.estimation.assessment.directions import described, place_text
from fahad_hil.estimation.assessment.error_bars import safe_inverse
from fahad_hil.estimation.assessment.field_of_view import about_the_view, is_rival
from fahad_hil.estimation.assessment.verdict import judged
from fahad_hil.estimation.beams.fit import SEARCH_KNEE, PowerFit, Readings
from fahad_hil.estimation.beams.search import PowerSearch
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.result import Result
from fahad_hil.estimation.solving.search import OWN_BEAM_RAD
from fahad_hil.numerics.arrays import Mask, Real, energy

METHOD = "ml"
_COMBINER = "a combiner that is not what the hardware did (row order, element order, calibration)"


class Assessment:
    """The best fit of a search, judged. `count` is how many transmitters to list, or None for all."""

    def __init__(self, observations: Observations, search: PowerSearch, count: int | None) -> None:
        self.observations, self.search, self.count = observations, search, count
        self.fit, self.manifold = search.best, search.readings.manifold
        self.power = abs(self.fit.gains) ** 2
        direct = self.fit.direct
        is_clear = self.power[direct] >= thresholds.FAINT_ECHO * self.power.max(initial=0)
        self.listed = direct[is_clear] if count is None else direct[:count]

    def result(self) -> Result:
        observations, fit, listed = self.observations, self.fit, self.listed
        if not len(fit):
            message = f"No source explains the powers. Likely causes: too few beams, too much noise, or {_COMBINER}."
            caveats = [*observations.caveats, Caveat(message, serious=True)]
            return judged(METHOD, observations.captures, 0.0, [], caveats)
        own = fit.covariances()[listed]
        covariances = own + np.array(
            [self._spread_over_fits(path) + self._from_elements(path) for path in listed]
        )
        caveats, sources = [*observations.caveats, *self._about_the_fit()], []
        for number, (path, covariance) in enumerate(zip(listed, covariances, strict=True), 1):
            source = described(self.manifold, fit.sources[path], covariance, observations.mount_deg)
            source.power_db = float(10 * np.log10(self.power[path] / self.power.max() + 1e-30))
            source.transmitter = number
            doubts = self._doubts(path, covariance, own[number - 1])
            source.doubtful = any(doubt.serious for doubt in doubts)
            caveats += [replace(doubt, message=f"Source {number} {doubt.message}") for doubt in doubts]
            sources.append(source)
        caveats += warnings.about_the_horizon(self.manifold, fit.sources[listed], np.arange(len(listed)) + 1)
        caveats += about_the_view(self.manifold, fit.sources[listed], covariances)
        return judged(METHOD, observations.captures, self._share_explained(), sources, caveats)

    def _share_explained(self) -> float:
        """Of the readings' variation from beam to beam."""
        fit, empty = (replace(each, knee=SEARCH_KNEE) for each in (self.fit, self.search.empty))
        return max(1 - fit.cost / empty.refined().cost, 0.0)

    def _about_the_fit(self) -> list[Caveat]:
        found = []
        if (share := self._share_explained()) < thresholds.POOR_FIT_WITH_NOISE:
            message = (
                f"Poor fit: the sources explain only {share:.0%} of how the powers vary. Likely causes: {_COMBINER}; "
                "echoes; a source whose power changed during the sweep; or noise (average for longer)."
            )
            found.append(Caveat(message, serious=True))
        if self.count and len(self.listed) < self.count:
            message = (
                f"Only {len(self.listed)} of the {self.count} sources stand out in the powers. Add beams."
            )
            found.append(Caveat(message, serious=True))
        return found

    def _spread_over_fits(self, path: int) -> Real:
        """The covariance to add because other fits, as with one more echo, put this path a little elsewhere."""
        source, fits = self.fit.sources[path], [self.fit, *self.search.tried]
        places = np.array([self._nearest_path(fit, source) for fit in fits])
        is_near = ~self._is_elsewhere(places, source)
        log_odds = np.array([self.search.log_odds(fit, self.fit, strict=False) for fit in fits])
        offsets = self.manifold.offsets(places[is_near], source)
        return np.asarray((offsets.T * special.softmax(log_odds[is_near])) @ offsets)

    def _from_elements(self, path: int) -> Real:
        """The covariance to add for phase errors of the elements, whose tilt fits perfectly.

        What looks like echoes may be the rest of those errors, so they are taken to be as large.
        """
        manifold, source = self.manifold, self.fit.sources[path]
        fit = max(
            [self.fit, *self.search.tried], key=lambda fit: self.search.log_odds(fit, self.fit, strict=False)
        )
        own = fit.owner == fit.owner[manifold.apart_deg(fit.sources, source).argmin()]
        others = self.fit.sources[self.fit.direct[self.fit.direct != path]]
        is_other = np.array([self._is_among(place, others) for place in fit.sources])
        own &= ~is_other | ~self._is_elsewhere(fit.sources, source)
        if not own.any():
            own[manifold.apart_deg(fit.sources, source).argmin()] = True
        field = manifold.steering(fit.sources[own]) @ fit.gains[own]
        plane = manifold.steering(fit.sources[own][[abs(fit.gains[own]).argmax()]])[:, 0]
        uneven = 1 - abs(np.vdot(plane, field)) ** 2 / (len(field) * energy(field) + 1e-30)
        variance = max(uneven, np.radians(self.observations.element_phase_std_deg) ** 2)
        slopes = manifold.points @ manifold.chart.tangents(source[None, :2])[0, : manifold.axes].T
        return np.asarray(variance * safe_inverse(slopes.T @ slopes))

    def _doubts(self, path: int, covariance: Real, own_covariance: Real) -> list[Caveat]:
        """Each message continues "Source 1 …"."""
        fit, source, axes = self.fit, self.fit.sources[path], self.manifold.axes
        found = []
        echoes = self.power[fit.owner == fit.owner[path]].sum() / (self.power[path] + 1e-30) - 1
        if echoes > thresholds.WEAKEST_ECHO:
            message = (
                f"comes with other paths of its own signal, at {10 * np.log10(echoes):.0f} dB together. "
                f"They are echoes, or come from {_COMBINER}."
            )
            is_strong = bool(echoes > thresholds.STRONG_ECHOES_IN_POWERS)
            found.append(Caveat(message + " Powers alone cannot place it then." * is_strong, is_strong))
        places = self._other_places(source)
        others = places[[is_rival(self.manifold, source, other, own_covariance) for other in places]]
        others = others[[not self._is_among(other, others[:index]) for index, other in enumerate(others)]]
        if texts := [
            place_text(self.manifold, each[:2]) for each in others if not self._is_among(each, fit.sources)
        ]:
            text = ambiguity_text(texts, mirror=False)
            found.append(Caveat(f"is ambiguous: {text} More beams, with random phases, also help.", True))
        elif len(others):
            found.append(
                Caveat("is doubtful: echoes of another source explain the powers about as well.", True)
            )
        if np.trace(covariance @ self.manifold.spread[:axes, :axes]) > thresholds.LOOSE_IN_POWERS_RAD**2:
            found.append(Caveat("is poorly determined. Add beams that point to either side of it.", True))
        return found

    def _other_places(self, source: Real) -> Real:
        """Where the source is in the fits that do as well, and the directions that give its very powers."""
        fits = [
            fit for fit in self.search.tried if len(fit) >= len(self.fit) and self.search.fits_as_well(fit)
        ]
        places = [self._nearest_path(fit, source) for fit in fits]
        pattern = abs(self.manifold.response(source[None])[:, 0]) ** 2
        empty = PowerFit.empty(Readings(self.manifold, pattern / pattern.mean()))
        for start in self.search.patterns.lookalikes(source):
            alias = replace(empty, floor=0 * empty.floor).with_added(start, pattern.mean() ** -0.5).refined()
            if alias.cost < thresholds.AMBIGUITY_FLOOR * empty.cost:
                places.append(alias.sources[0])
        found = np.reshape(places, (-1, 3))
        return found[self._is_elsewhere(found, source)]

    def _nearest_path(self, fit: PowerFit, source: Real) -> Real:
        """The path of another fit that stands for this source: the strongest in its beam, or else a new one."""
        is_elsewhere = self._is_elsewhere(fit.sources, source)
        is_known = [self._is_among(place, self.fit.sources) for place in fit.sources] & is_elsewhere
        return np.asarray(fit.sources[np.lexsort((-abs(fit.gains), is_known, is_elsewhere))[0]])

    def _is_among(self, place: Real, others: Real) -> bool:
        return not self._is_elsewhere(others, place).all()

    def _is_elsewhere(self, places: Real, source: Real) -> Mask:
        """Outside the source's beam. A mirror image is too, so the beam is taken as no wider than in the plane."""
        spread = np.sqrt(abs(np.linalg.eigvalsh(self.manifold.spread)[1]))
        by_angle = np.radians(self.manifold.apart_deg(places, source)) * spread * (not self.manifold.flat)
        return np.asarray(np.maximum(self.manifold.beam_distance(places, source), by_angle) > OWN_BEAM_RAD)
