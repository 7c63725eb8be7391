"""The paths behind the powers of a beam sweep, as the assessment takes them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.budget import ECHOES
from fahad_hil.estimation.beams.fit import SEARCH_KNEE, PowerFit, Readings
from fahad_hil.estimation.beams.readings import searched
from fahad_hil.estimation.findings import Caveat
from fahad_hil.estimation.likelihood import Arrival, Likelihood, Listing
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.solving.search import OWN_BEAM_RAD
from fahad_hil.numerics.arrays import Index, Mask, Real, safe_inverse

_COMBINER = "a combiner that is not what the hardware did (row order, element order, calibration)"


class Powers(Likelihood):
    """Every significant path is fitted, whatever `count` is."""

    lists_echoes = False

    def __init__(self, observations: Observations, count: int | None) -> None:
        self.observations, self.count, self.early_findings = observations, count, []
        self.search = searched(observations, count)
        self.fit, self.manifold = self.search.best, self.search.readings.manifold
        self.sources, self.doubtful = self.fit.sources, np.zeros(len(self.fit), bool)
        order = np.argsort(-self.power, kind="stable")
        self.transmitters = [order[self.fit.owner[order] == self.fit.owner[path]] for path in self.fit.direct]

    @property
    def power(self) -> Real:
        return np.asarray(abs(self.fit.gains) ** 2)

    @cached_property
    def arrivals(self) -> list[Arrival]:
        """A small change of a field's level is that of the reading, times a weight for each beam."""
        fit, found = self.fit, []
        by_power = fit.readings.scales[fit.knee] / (fit.predicted + fit.knee)
        for paths in self.transmitters:
            levels = abs(fit.fields[:, paths[0]])
            weights = 2 * levels * by_power
            others = np.column_stack(
                [fit.readings.floors, abs(fit.fields[:, np.setdiff1d(fit.firsts, paths)]) ** 2]
            )
            arrival = Arrival(
                paths,
                np.arange(len(levels)),
                self.manifold.weighted(weights),
                fit.sources[paths],
                fit.gains[paths],
                data=weights * levels + fit.residual,
                residual=np.asarray(fit.residual),
                noise=2 * fit.cost / fit.spare,
                noise_is_known=False,
                others=others * by_power[:, None],
                levels_only=True,
            )
            found.append(arrival)
        return found

    @cached_property
    def covariances(self) -> Real:
        fit, axes = self.fit, self.manifold.axes
        inverse = safe_inverse(fit.jacobian.T @ fit.jacobian)[: axes * len(fit), : axes * len(fit)]
        return np.asarray(
            np.einsum("albl->lab", inverse.reshape(2 * (axes, len(fit)))) * fit.cost / fit.spare
        )

    @cached_property
    def spreads(self) -> dict[str, Real]:
        return {ECHOES: np.array([self._spread_over_fits(path) for path in range(len(self.fit))])}

    @property
    def unlisted(self) -> Mask:
        return np.asarray(self.power < thresholds.FAINT_ECHO * self.power.max(initial=0))

    def share_explained(self, listed: Index) -> float:
        """Of the readings' variation from beam to beam."""
        fit, empty = (replace(each, knee=SEARCH_KNEE) for each in (self.fit, self.search.empty))
        return max(1 - fit.cost / empty.refined().cost, 0.0)

    def rivals(self, path: int, listing: Listing) -> tuple[Real, bool]:
        places = self._other_places(self.sources[path])
        return places[
            [not self._is_among(place, places[:index]) for index, place in enumerate(places)]
        ], False

    def findings(self, listing: Listing) -> list[Caveat]:
        found, axes = [], self.manifold.axes
        if (share := self.share_explained(listing.listed)) < thresholds.POOR_FIT_WITH_NOISE:
            message = (
                f"Poor fit: the sources explain only {share:.0%} of how the powers vary. Likely causes: {_COMBINER}; "
                "echoes; a source whose power changed during the sweep; or noise (average for longer)."
            )
            found.append(Caveat(message, True, "no-clear-path"))
        if self.count and len(listing.listed) < self.count:
            message = (
                f"Only {len(listing.listed)} of the {self.count} sources stand out in the powers. Add beams."
            )
            found.append(Caveat(message, True, "too-few-sources"))
        for number, path in enumerate(listing.listed.tolist(), 1):
            is_own = (self.fit.owner == self.fit.owner[path]) & ~listing.made_by_bench
            if (
                echoes := self.power[is_own].sum() / (self.power[path] + 1e-30) - 1
            ) > thresholds.WEAKEST_ECHO:
                is_strong = bool(echoes > thresholds.STRONG_ECHOES_IN_POWERS)
                message = (
                    f"Source {number} comes with other paths of its own signal, at {10 * np.log10(echoes):.0f} dB "
                    f"together. They are echoes, or come from {_COMBINER}."
                )
                found.append(
                    Caveat(message + " Powers alone cannot place it then." * is_strong, is_strong, "echoes")
                )
            in_radians = np.trace(
                listing.covariances[path, :axes, :axes] @ self.manifold.spread[:axes, :axes]
            )
            if in_radians > thresholds.LOOSE_IN_POWERS_RAD**2:
                message = f"Source {number} is poorly determined. Add beams that point to either side of it."
                found.append(Caveat(message, True, "poorly-determined"))
        return found

    def nothing_found(self) -> list[Caveat]:
        message = (
            f"No source explains the powers. Likely causes: too few beams, too much noise, or {_COMBINER}."
        )
        return [Caveat(message, True, "no-source")]

    def likely_causes(self) -> list[str]:
        return [_COMBINER]

    def _spread_over_fits(self, path: int) -> Real:
        """The covariance to add because other fits, as with one more echo, put this path a little elsewhere."""
        source, fits = self.fit.sources[path], [self.fit, *self.search.tried]
        places = np.array([self._nearest_path(fit, source) for fit in fits])
        is_near = ~self._is_elsewhere(places, source)
        log_odds = np.array([self.search.log_odds(fit, self.fit, strict=False) for fit in fits])
        offsets = self.manifold.offsets(places[is_near], source)
        return np.asarray((offsets.T * special.softmax(log_odds[is_near])) @ offsets)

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
