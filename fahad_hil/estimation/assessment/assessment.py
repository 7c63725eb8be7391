"""`Assessment`: a likelihood's paths with the bench's terms fitted, their error budgets, and which to list."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.account import Account
from fahad_hil.estimation.assessment.budget import (
    ELEMENTS,
    FAULTS,
    Parts,
    Placement,
    doubts_about_the_bench,
    larger_of,
    placed,
    shared_doubts,
    shift,
)
from fahad_hil.estimation.assessment.explanations import Explanation, Stated, explanations, has_many_faults
from fahad_hil.estimation.assessment.field_of_view import is_rival, spans_the_view
from fahad_hil.estimation.assessment.sight import Sight
from fahad_hil.estimation.likelihood import Likelihood, Listing
from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.model.manifold import CURVATURE
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.terms import KINDS
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.term import Incidence, Term
from fahad_hil.numerics.arrays import Index, Mask, Real

MOST_SEARCHES = 3


def assessed(
    aperture: Aperture, solve: Callable[[Observations], Likelihood], count: int | None
) -> "Assessment":
    """Search for the paths and fit the bench. A fault that all paths share is taken out, and the search repeated."""
    assessment = Assessment(solve(aperture.observations), aperture, count)
    for _ in range(MOST_SEARCHES - 1):
        if not assessment.likelihood.is_likeliest or not assessment.spoils_the_search:
            break
        aperture = replace(aperture, observations=assessment.corrected_observations())
        likelihood = solve(aperture.observations)
        if not len(likelihood.sources):
            break
        assessment = Assessment(likelihood, aperture, count, assessment)
    return assessment


class Assessment:
    """`count` is how many paths to list, or None for all that are real.

    Attributes:
        applied: The terms that `earlier` assessments have put into the likelihood's combiner.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        aperture: Aperture,
        count: int | None,
        earlier: "Assessment | None" = None,
    ) -> None:
        self.likelihood, self.count, self.earlier = likelihood, count, earlier
        is_same = aperture.observations is likelihood.observations  # a method may take a part of a sweep
        self.aperture = aperture if is_same else replace(aperture, observations=likelihood.observations)
        self.applied: tuple[Term, ...] = (
            (*earlier.applied, *earlier.new_terms(common=True)) if earlier else ()
        )
        self.direct_paths = np.array([paths[0] for paths in likelihood.transmitters], int)
        self.is_direct = np.zeros(len(likelihood.sources), bool)
        self.is_direct[self.direct_paths] = True
        self._accounts: dict[int, list[Account]] = {}
        self._seen_by_others: Parts = {}

    def beside(self, others: list["Assessment"]) -> "Assessment":
        """This one, allowing for the faults that other data from the same bench show. They move all paths alike."""
        widened = Assessment(self.likelihood, self.aperture, self.count, self.earlier)
        vars(widened).update(strongest=self.strongest, _accounts=self._accounts)
        own = {term.cause for term in self.strongest[0].fit.terms if term.is_common}
        for other in others:
            first, uncorrected = int(other.listed[0]), other.searches[-1].likelihood
            parts = {cause: part for cause, part in other.placements[first].parts.items() if cause in FAULTS}
            for cause in {term.cause for term in other.strongest[0].fit.terms if term.is_common} - own:
                source = uncorrected.sources[uncorrected.transmitters[0][0]]
                parts[cause] = parts.get(cause, 0) + shift(
                    uncorrected.manifold, source, other.listing.sources[first]
                )
            widened._seen_by_others = larger_of(widened._seen_by_others, parts)
        return widened

    # The bench

    @cached_property
    def _stated(self) -> list[Stated]:
        """For each arrival, the errors that the bench is said to have."""
        return [self._stated_for(arrival.sources[0]) for arrival in self.likelihood.arrivals]

    def _stated_for(self, source: Real) -> Stated:
        path = Incidence(self.likelihood.manifold.in_space(source[None])[0], source[CURVATURE])
        return {kind: shapes for kind in KINDS if (shapes := kind.stated(self.aperture, path)) is not None}

    def _stated_for_path(self, path: int) -> Stated:
        """An echo comes from another direction than its arrival's first path, so the same errors move it otherwise."""
        number = self._arrival_of(path)
        arrival = self.likelihood.arrivals[number]
        if path == arrival.paths[0]:
            return self._stated[number]
        return self._stated_for(arrival.sources[arrival.paths == path][0])

    def _always_fitted(self, stated: Stated) -> tuple[Term, ...]:
        return tuple(kind.as_stated(stated[kind]) for kind in stated if kind.is_always_fitted(self.aperture))

    @cached_property
    def strongest(self) -> list[Account]:
        """The plausible accounts of the strongest arrival, which shows the bench best."""
        # Their values are in the combiner now, but they are no better known for that.
        known = tuple(replace(term, values=0 * term.values) for term in self.applied)
        known += self._always_fitted(self._stated[0])
        found = explanations(self.likelihood.arrivals[0], self.aperture, known, self._stated[0])
        return [Account(each, self.aperture) for each in found]

    def _arrival_of(self, path: int) -> int:
        return next(at for at, arrival in enumerate(self.likelihood.arrivals) if path in arrival.paths)

    def accounts_of(self, path: int) -> list[Account]:
        """Those of this path's arrival. There are none if noise alone disturbs it."""
        number = self._arrival_of(path)
        if number not in self._accounts:
            self._accounts[number] = self._of_weaker_arrival(number) if number else self.strongest
        return self._accounts[number]

    def _of_weaker_arrival(self, number: int) -> list[Account]:
        arrival, likelihood, stated = self.likelihood.arrivals[number], self.likelihood, self._stated[number]
        known = tuple(
            term if term.is_common else replace(term, values=0 * term.values)
            for term in self.strongest[0].fit.terms
            if type(term) not in self._stated[0]
        )
        known += self._always_fitted(stated)
        is_plain = arrival.leaves_only_noise and len(arrival.paths) == 1
        if is_plain and not (known or stated or likelihood.is_seen_from_aside):
            return []
        if is_plain or not self.is_direct[arrival.paths].any():
            return [Account(Explanation.with_only(known, arrival), self.aperture)]
        # A fault that all paths share would have shown in the strongest.
        kinds = tuple(kind for kind in KINDS if not kind.is_common)
        found = explanations(arrival, self.aperture, known, stated, kinds)
        return [Account(each, self.aperture) for each in found]

    @cached_property
    def of_direct_paths(self) -> dict[int, Account]:
        """The likeliest account of each listed direct path, unless noise alone disturbs it."""
        paths = sorted(self.listed[self.is_direct[self.listed]].tolist())
        return {path: best for path in paths for best in self.accounts_of(path)[:1]}

    @cached_property
    def of_major_paths(self) -> dict[int, Account]:
        """The same, without those of minor paths."""
        return {path: best for path, best in self.of_direct_paths.items() if not self.is_minor[path]}

    def new_terms(self, *, common: bool = False) -> tuple[Term, ...]:
        """The faults that this search has shown, or only those of them that all paths share."""
        terms = self.strongest[0].fit.terms[len(self.applied) :] if len(self.direct_paths) else ()
        return tuple(term for term in terms if term.price and (term.is_common or not common))

    @property
    def spoils_the_search(self) -> bool:
        """Whether a new search would gain. After a large fault nothing is trusted, so none is made."""
        if not (terms := self.new_terms(common=True)):
            return False
        return self.strongest[0].disturbance(terms) > thresholds.VISIBLE_FAULT and not self.has_large_faults

    @property
    def searches(self) -> list["Assessment"]:
        """This assessment and the earlier ones, the last first."""
        return [self, *(self.earlier.searches if self.earlier else [])]

    @cached_property
    def has_large_faults(self) -> bool:
        """Whether the fitted terms are too large or too many to be corrected with confidence."""
        best = self.strongest[0]
        disturbance = sum(
            each.strongest[0].disturbance(each.new_terms(common=each is not self)) for each in self.searches
        )
        random = tuple(term for term in self.new_terms() if term.on_captures and not term.is_common)
        return (
            disturbance > thresholds.LARGE_FAULT
            or has_many_faults(best.fit.terms)
            or self._fit_any_tilt(best.fit.terms)
            or best.disturbance(random) > thresholds.LARGE_RANDOM_ERRORS
        )

    def _fit_any_tilt(self, terms: tuple[Term, ...]) -> bool:
        """Whether faults of single elements leave none to confirm a direction. Any two elements agree on one."""
        faults = sum(isinstance(term, ElementTerm) and term.is_sudden for term in terms)
        return faults > 0 and self.aperture.element_count - faults <= 2

    def corrected_observations(self) -> Observations:
        fit = self.strongest[0].fit
        by_capture = np.ones(self.aperture.captures, complex)
        by_position = np.ones(len(fit.arrival.manifold.points), complex)
        for term in self.new_terms(common=True):
            factors = by_capture if term.on_captures else by_position
            factors *= term.factors
        return self.aperture.with_gains(by_capture, by_position)

    # The paths

    @cached_property
    def made_by_bench(self) -> Mask:
        """The paths that only imitated a term."""
        imitations = np.zeros(len(self.likelihood.sources), bool)
        for path in {int(self.likelihood.arrivals[0].paths[0]), *self.direct_paths.tolist()}:
            for best in self.accounts_of(path)[:1]:
                imitations[np.delete(best.arrival.paths, best.fit.paths)] = True
        imitations[self.direct_paths] = False
        return imitations

    @cached_property
    def listed(self) -> Index:
        """Every transmitter's direct path comes before any echo, and then the strongest comes first."""
        likelihood = self.likelihood
        is_echo = ~self.is_direct
        hidden = likelihood.unlisted | self.made_by_bench
        order = np.lexsort((-likelihood.power, is_echo, likelihood.doubtful, hidden))
        if not likelihood.lists_echoes:
            order = order[~is_echo[order]]
        return order[: self.count or np.count_nonzero(~hidden[order])]

    @cached_property
    def _doubts(self) -> Parts:
        """Those about the bench, from this search and the earlier ones. Its faults move all the paths alike."""
        manifold, best = self.likelihood.manifold, self.strongest[0]
        together = shared_doubts(manifold, list(dict.fromkeys([best, *self.of_major_paths.values()])))
        doubts = larger_of(doubts_about_the_bench(manifold, self.strongest), together)
        return larger_of(doubts, self.earlier._doubts) if self.earlier else doubts

    @cached_property
    def placements(self) -> dict[int, Placement]:
        found = {}
        for path in self.listed.tolist():
            accounts, doubts = self.accounts_of(path), self._doubts
            if accounts and accounts is not self.strongest:
                doubts = larger_of(doubts, doubts_about_the_bench(self.likelihood.manifold, accounts))
            found[path] = placed(self.likelihood, path, accounts, self._stated_for_path(path), doubts)
        # A few elements may show their errors in one transmitter only, but they turn all of them.
        seen, are_few = (
            self._seen_by_others,
            self.aperture.element_count < thresholds.FEWEST_ELEMENTS_FOR_ECHO,
        )
        for path in set(found) & set(self.direct_paths[~self.is_minor[self.direct_paths] & are_few].tolist()):
            seen = larger_of(
                seen, {cause: part for cause, part in found[path].parts.items() if cause == ELEMENTS}
            )
        return {path: replace(each, parts=larger_of(each.parts, seen)) for path, each in found.items()}

    @cached_property
    def unclear(self) -> Mask:
        """The listed direct paths that do not stand clear of what the fit leaves."""
        unclear = np.zeros(len(self.likelihood.sources), bool)
        for path, best in self.of_direct_paths.items():
            unclear[path] = not best.is_clear
        return unclear

    @cached_property
    def is_minor(self) -> Mask:
        """The paths that nobody has asked for, and that are weak beside the first. They may be unclear or ambiguous."""
        power, first = self.likelihood.power, self.listed[0]
        is_asked_for = self.is_direct & bool(self.count)
        return np.asarray((power < thresholds.WEAK_ECHO * power[first]) & ~is_asked_for)

    @cached_property
    def listing(self) -> Listing:
        sources, size = self.likelihood.sources.copy(), self.likelihood.manifold.axes + 1
        covariances, scatter = np.zeros((len(sources), size, size)), np.ones(len(sources))
        for path, placement in self.placements.items():
            sources[path], covariances[path], scatter[path] = (
                placement.source,
                placement.covariance,
                placement.scatter,
            )
        return Listing(self.listed, sources, covariances, scatter, self.made_by_bench, self.unclear)

    @cached_property
    def sight(self) -> Sight:
        return Sight(self.likelihood.manifold, self.aperture)

    @cached_property
    def told(self) -> tuple[Real, Real]:
        """The listing's sources and covariances, without what cannot be told."""
        each = map(self.sight.told, self.listing.sources, self.listing.covariances)
        sources, covariances = map(np.array, zip(*each, strict=True))
        return sources, covariances

    @cached_property
    def is_vague(self) -> Mask:
        """The paths whose error bars span much of the sky."""
        return np.array([spans_the_view(self.sight.manifold, *each) for each in zip(*self.told, strict=True)])

    @cached_property
    def rivals(self) -> dict[int, tuple[Real, bool]]:
        """For each listed path, the other directions that fit and that the field of view leaves possible."""
        listing, sight, found = self.listing, self.sight, {}
        for path in self.listed.tolist():
            places, mirror = self.likelihood.rivals(path, listing)
            source, covariance = (each[path] for each in self.told)
            places = sight.rivals(listing.sources[path], places)
            found[path] = (
                places[[is_rival(sight.manifold, source, each, covariance) for each in places]],
                mirror,
            )
        return found
