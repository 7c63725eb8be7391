"""Chooses the terms that an arrival shows, and the echoes that only imitated them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.bench_fit import BenchFit, Trial
from fahad_hil.estimation.likelihood import Arrival
from fahad_hil.estimation.model.aperture import Aperture
from fahad_hil.estimation.model.manifold import CURVATURE
from fahad_hil.estimation.terms import KINDS
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.estimation.terms.scatter import Scatter
from fahad_hil.estimation.terms.term import MOST_ENTRIES, Term
from fahad_hil.estimation.terms.turning import LEAST_TURN_RAD, Turning
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real, energy, row_energy
from fahad_hil.numerics.newton import refine

STEPS = 8
FEWEST_SPARE = 6  # real numbers beyond the paths' and the terms' own
SIZES_IN_PRIOR = 16  # of the sizes that are tried, so many are likely: errors of about 1° to 100°
SIZES_ALIKE = 4  # and so many fit about equally well
NO_SCATTER = 1e-4
SEEN = 3.0  # the log evidence at which the data show a term that has no price
PARTS = 8
HINT = 0.5  # of log evidence
HINT_SIGMAS = 2.0
USUAL_FAULT = 0.6  # 35°, the size from which a fault is tried in the place of some echoes
FAINT_START = 0.3  # of its earlier gain, for an echo that is put back

Candidates = dict[type[Term], Complex]
Stated = dict[type[Term], Complex]
Kinds = tuple[type[Term], ...]


@dataclass(frozen=True, eq=False)
class Proposal:
    """A kind of term that a fit does not have, tried at each of its places."""

    kind: type[Term]
    shapes: Complex
    trial: Trial
    base: BenchFit

    @property
    def price(self) -> float:
        """The log of the odds against one place, with about the right size."""
        return float(np.log(len(self.shapes) / self.kind.chance * SIZES_IN_PRIOR / SIZES_ALIKE))

    @property
    def log_odds(self) -> Real:
        """Places × sizes: that it is there, against that it is not."""
        evidence = np.where(self.trial.prior_std > thresholds.LEAST_FAULT, self.trial.evidence, -np.inf)
        return np.asarray(evidence - self.price - np.log(SIZES_ALIKE))

    @cached_property
    def gain(self) -> float:
        return float(self.trial.evidence.max()) - self.price

    def accepted(self, least_size: float = 0.0) -> BenchFit:
        evidence = np.where(self.trial.prior_std >= least_size, self.trial.evidence, -np.inf)
        place, size = np.unravel_index(evidence.argmax(), evidence.shape)
        shapes = self.shapes[place]
        term = self.kind(shapes, np.zeros(shapes.shape[1]), self.trial.prior_std[place, size], self.price)
        return replace(self.base, terms=(*self.base.terms, term), variance=self.trial.variance[place, size])


@dataclass(frozen=True, eq=False)
class Explanation:
    """One way to explain an arrival.

    Attributes:
        fit: The bench's terms, and the echoes that are more than imitations of them.
        simplest: The same, with weak echoes left to the scatter. Explanations are compared in this form.
        chance: That it is the right one.
        unproven: The terms that `simplest` lacks, for those that the data neither show nor rule out.
        is_borrowed: Whether its terms were only seen in another arrival.
    """

    fit: BenchFit
    simplest: BenchFit
    chance: float = 1.0
    unproven: tuple[Proposal, ...] = ()
    is_borrowed: bool = False

    @property
    def shows_scatter(self) -> bool:
        fit = self.simplest
        return any(
            isinstance(term, Scatter) and fit.worth(block) > SEEN
            for block, term in enumerate(fit.terms, len(fit.paths))
        )

    @classmethod
    def with_only(cls, known: tuple[Term, ...], arrival: Arrival) -> "Explanation":
        fit = refine(BenchFit.of(arrival, known), STEPS)
        return cls(fit, fit, is_borrowed=True)


def explanations(
    arrival: Arrival, aperture: Aperture, known: tuple[Term, ...], stated: Stated, kinds: Kinds = KINDS
) -> list[Explanation]:
    """The plausible ones, the likeliest first. The `known` terms are in all of them, and those `kinds` are tried."""
    plain = refine(BenchFit.of(arrival, known), STEPS)
    is_plain = arrival.leaves_only_noise and len(plain.paths) == 1
    if len(arrival.manifold.points) > MOST_ENTRIES or (is_plain and not _shows_anything(plain, aperture)):
        return [Explanation(plain, plain)]
    # No explanation is to pay for the errors that the bench is said to have.
    expected = tuple(
        kind.as_stated(shapes)
        for kind, shapes in stated.items()
        if not (kind.is_never_fitted or any(isinstance(term, kind) for term in known))
    )
    # Where nothing says that the bench is a real one, only a fair chance of a fault widens the bars.
    least = thresholds.PLAUSIBLE if is_plain and not stated else thresholds.PLAUSIBLE_FAULT
    return _Search(plain, aperture, expected, kinds).explanations(least)


def has_many_faults(terms: tuple[Term, ...]) -> bool:
    """So many sudden faults can imitate almost anything, such as an extended source or another lobe."""
    return sum(term.is_sudden for term in terms) > thresholds.MOST_SUDDEN_FAULTS


def _shows_anything(fit: BenchFit, aperture: Aperture) -> bool:
    """A quick score test of the smooth kinds of term. Each also takes up much of some sudden kind."""
    for kind in KINDS:
        if not kind.is_sudden and (shapes := kind.candidates(aperture, fit.steering[:, 0])) is not None:
            columns = fit.columns(shapes[0], kind.on_captures, fit.terms)
            overlaps = fit.design.T @ columns
            gram = columns.T @ columns - overlaps.T @ fit.inverse @ overlaps
            if energy(fit.residual @ columns) / fit.variance > gram.trace() + HINT_SIGMAS * np.sqrt(
                2 * energy(gram)
            ):
                return True
    return False


class _Search:
    """Adds terms greedily. Echoes may have imitated a term, and one smooth term several sudden ones, so it starts
    several times: with all the echoes, without those that a term could have made, and with sudden terms alone."""

    def __init__(self, plain: BenchFit, aperture: Aperture, expected: tuple[Term, ...], kinds: Kinds) -> None:
        arrival, self._known, self._aperture = plain.arrival, (*plain.terms, *expected), aperture
        self._plain, terms = plain, self._known
        self._left: dict[BenchFit, list[Proposal]] = {}
        self._candidates = {
            kind: shapes
            for kind in kinds
            if (shapes := kind.candidates(aperture, plain.steering[:, 0])) is not None and len(shapes)
        }
        if not arrival.leaves_only_noise or len(plain.paths) > 1:
            shapes = Scatter.around(arrival.manifold)
            terms = (*terms, Scatter(shapes, np.zeros(shapes.shape[1]), NO_SCATTER))
        self._start = plain if terms == plain.terms else self._settled(replace(plain, terms=terms))
        self._fixed = len(self._start.terms)
        # Schwarz's criterion, and the choice of a beam.
        axes, beams = arrival.manifold.axes, arrival.manifold.beams
        clarity = np.maximum(row_energy(plain.path_fields.T) / self._start.variance, 1)
        # The images in the floor and the ceiling move with the path, so they have few beams to choose from.
        self._are_lookalikes = plain.keep_their_phase(aperture, within_stops=False)
        choices = np.where([False, *self._are_lookalikes], np.minimum(beams, aperture.element_count), beams)
        self._echo_prices = np.log(choices) + (1 + axes / 2) * np.log(clarity)

    def explanations(self, least_chance: float) -> list[Explanation]:
        start = self._start
        sudden = {kind: shapes for kind, shapes in self._candidates.items() if kind.is_sudden}
        fits = [self._pruned(start)]
        for echoes in (sets := self._sets_of_echoes()):
            first = start
            if not all(echoes):
                first = self._settled(start.keeping(np.array([True, *echoes, *[True] * len(start.terms)])))
            grown = [self._grown(first, self._candidates)]
            is_smooth = not all(term.is_sudden for term in grown[0].terms[self._fixed :])
            if echoes is sets[-1] and (is_smooth or self._is_split):
                first = self._aimed_by_parts(first) if self._is_split else first
                grown.append(self._grown(self._grown(first, sudden, patience=1), self._candidates))
            for fit in grown:
                if len(fit.terms) > self._fixed or self._score(fit) > self._score(fits[0]):
                    fits += [fit, self._pruned(self._with_echoes(fit, True))]
        of_elements = {kind: shapes for kind, shapes in sudden.items() if not kind.on_captures}
        fits += self._in_place_of_echoes(of_elements)
        if start.arrival.levels_only:
            fits += self._from_the_bare_path(of_elements)
        best = max(fits, key=self._score)
        unproven = tuple(self._left.get(best) or self._proposals(best, self._candidates))
        hints = {
            hint.kind: hint
            for hint in sorted([*self._left.get(grown[0], []), *unproven], key=lambda hint: hint.gain)
        }
        for hint in hints.values():
            if hint.kind.is_sudden and hint.gain > np.log(least_chance) and hint.gain + hint.price > HINT:
                fit = self._settled(hint.accepted())
                fits += [fit, self._pruned(self._with_echoes(fit, True), only_echoes=True)]
        ranked = {_structure(fit.terms[self._fixed :]): fit for fit in sorted(fits, key=self._score)}
        fits = sorted(ranked.values(), key=self._score, reverse=True)
        chances = special.softmax([self._score(fit) for fit in fits]).tolist()
        return [
            Explanation(self._as_reported(fit), fit, chance, unproven if fit is fits[0] is best else ())
            for fit, chance in zip(fits, chances, strict=True)
            if chance > least_chance
        ]

    def _in_place_of_echoes(self, candidates: Candidates) -> list[BenchFit]:
        """A fault of some elements hides behind the echoes that imitate it. It pays only once those are dropped."""
        if not self._are_lookalikes.any():
            return []
        starts = [each.accepted(USUAL_FAULT) for each in self._proposals(self._start, candidates)]
        fits = [self._pruned(refine(start, STEPS), only_echoes=True) for start in starts]
        return [self._settled(fit) for fit in fits if len(fit.paths) < len(self._start.paths)]

    def _from_the_bare_path(self, sudden: Candidates) -> list[BenchFit]:
        """Powers have no phase. Scatter that is fitted first settles on false ones, and hides a sudden fault."""
        *known, scatter = self._start.terms
        terms = (*known, replace(scatter, prior_std=NO_SCATTER))
        plain = self._plain
        bare = replace(
            plain.keeping(np.arange(len(plain.paths) + len(plain.terms)) == 0),
            terms=tuple(replace(term, values=0 * term.values) for term in terms),
        )
        proposals = [each for each in self._proposals(refine(bare, STEPS), sudden) if each.gain > 0]
        fits = [self._settled(each.accepted()) for each in proposals]
        return [*fits, *(self._pruned(self._with_echoes(fit, True)) for fit in fits)]

    def _sets_of_echoes(self) -> list[tuple[bool, ...]]:
        """A term's imitations lie near the path, or keep their phase against it over each element or each stop."""
        fit, aperture = self._plain, self._aperture
        distances = fit.arrival.manifold.beam_distance(fit.sources[1:], fit.sources[0])
        is_own = distances > 1.5 * thresholds.NEIGHBOURHOOD_RAD
        is_own &= ~self._are_lookalikes & ~fit.keep_their_phase(aperture, within_stops=True)
        sets = [is_own | True, is_own]
        if aperture.element_count < 2 or self._is_split:
            sets.append(is_own & False)
        return list(dict.fromkeys(map(tuple, sets)))

    @property
    def _is_split(self) -> bool:
        """Whether a large fault may have split the path into several, none of them in its own direction."""
        return energy(self._plain.path_fields[:, 0]) < (1 - thresholds.LARGE_FAULT) * energy(
            self._plain.arrival.data
        )

    def _aimed_by_parts(self, fit: BenchFit) -> BenchFit:
        """With its one path where short parts of the scan put it, each with a phase of its own."""
        arrival = fit.arrival
        if arrival.levels_only:
            return fit
        parts = np.arange(len(arrival.rows))[:, None] * PARTS // len(arrival.rows) == np.arange(PARTS)
        power = arrival.grid.subspace_share(arrival.data[:, None] * parts) * arrival.grid.preference
        power *= arrival.grid.beam_distances(fit.sources)[:, 0] < thresholds.NEIGHBOURHOOD_RAD
        source = arrival.grid.sources_at(power.argmax())
        source[:, CURVATURE] = fit.sources[:, CURVATURE]
        response = arrival.manifold.response(source)[:, 0]
        overlaps = (arrival.data * response.conj()) @ parts
        gain = abs(overlaps).sum() / energy(response) * np.exp(1j * np.angle(overlaps[0]))
        terms = (
            *self._known,
            *(replace(term, values=0 * term.values) for term in fit.terms[len(self._known) :]),
        )
        return replace(fit, sources=source, gains=np.array([gain]), terms=terms)

    def _score(self, fit: BenchFit) -> float:
        prices = sum(term.price for term in fit.terms[self._fixed :])
        return float(fit.evidence - prices - self._echo_prices[fit.paths].sum())

    def _as_reported(self, fit: BenchFit) -> BenchFit:
        """The scatter was there to compete with the terms. It goes back to the echoes and the residual."""
        expected = range(len(self._plain.terms), len(self._known))
        terms = tuple(
            term
            for index, term in enumerate(fit.terms)
            if not isinstance(term, Scatter)
            and (index not in expected or fit.worth(len(fit.paths) + index) > SEEN)
        )
        if len(terms) == len(self._plain.terms):
            same = refine(replace(self._plain, terms=terms), STEPS) if terms else self._plain
            is_free = any(
                term.is_always_fitted(self._aperture) for term in terms
            )  # the search knew nothing of it
            return self._pruned(same, only_echoes=True, proven=fit.paths) if is_free else same
        terms = (*terms, *self._least_turn(terms))
        scatter = sum(term.prior_std**2 for term in fit.terms if isinstance(term, Scatter))
        in_scatter = abs(self._plain.gains / self._plain.gains[0]) ** 2 < 2 * scatter
        restored = refine(self._with_echoes(replace(fit, terms=terms), in_scatter), STEPS)
        return self._pruned(restored, only_echoes=True, proven=fit.paths)

    def _least_turn(self, terms: tuple[Term, ...]) -> list[Term]:
        """The twist of a near wavefront would seem to show the tilt of the elements' errors. No rail is so straight."""
        hides_a_tilt = any(isinstance(term, ElementTerm) and not term.is_sudden for term in terms)
        if not hides_a_tilt or Turning not in self._candidates or Turning in map(type, terms):
            return []
        return [Turning(self._candidates[Turning][0], np.zeros(3), LEAST_TURN_RAD)]

    def _proposals(self, fit: BenchFit, candidates: Candidates) -> list[Proposal]:
        if (
            fit.arrival.size - len(fit.paths) * (fit.per_path - 1) - 2 * len(fit.terms[self._fixed :])
            < FEWEST_SPARE
        ):
            return []
        # Scatter that is large may have taken the term's place, so the term is also tried in its place.
        bases, scatter = [(fit, 0.0)], len(self._known)
        if self._fixed > scatter and (worth := fit.worth(len(fit.paths) + scatter)) > SEEN:
            terms = list(fit.terms)
            terms[scatter] = replace(terms[scatter], prior_std=NO_SCATTER)
            bases.append((replace(fit, terms=tuple(terms)).with_model_of(fit), worth))
        present, found = {type(term) for term in fit.terms}, []
        for kind, shapes in candidates.items():
            if kind.is_sudden or kind not in present:
                columns = fit.columns_by_place(shapes, kind.on_captures)
                tried = [Proposal(kind, shapes, base.trial(columns, less=lost), base) for base, lost in bases]
                found.append(max(tried, key=lambda proposal: proposal.gain))
        return found

    def _grown(self, fit: BenchFit, candidates: Candidates, patience: int = 0) -> BenchFit:
        """With the terms that pay for themselves, and so many that do not: the first of two steps may gain little."""
        while not has_many_faults(fit.terms) and (proposals := self._proposals(fit, candidates)):
            best = max(proposals, key=lambda proposal: proposal.gain)
            if best.gain <= 0 and (patience := patience - 1) < 0:
                if candidates is self._candidates:
                    self._left[fit] = proposals
                break
            fit = self._settled(best.accepted())
        return fit

    def _with_echoes(self, fit: BenchFit, wanted: Mask | bool) -> BenchFit:
        """With these of the arrival's paths put back."""
        start = self._plain
        kept = np.isin(start.paths, fit.paths) | wanted
        if kept.sum() == len(fit.paths):
            return fit
        sources, gains = start.sources.copy(), start.gains * (fit.gains[0] / start.gains[0]) * FAINT_START
        sources[fit.paths], gains[fit.paths] = fit.sources, fit.gains
        return refine(replace(fit, paths=start.paths[kept], sources=sources[kept], gains=gains[kept]), STEPS)

    def _pruned(self, fit: BenchFit, *, only_echoes: bool = False, proven: Index | int = 0) -> BenchFit:
        """Without the echoes and the terms that do not pay, dropped one at a time. The `proven` paths stay."""
        given = fit
        while True:
            prices = [*self._echo_prices[fit.paths], *(term.price for term in fit.terms)]
            blocks = [
                *np.flatnonzero(~np.isin(fit.paths, proven)).tolist(),
                *([] if only_echoes else range(len(fit.paths) + self._fixed, len(prices))),
            ]
            margins = [fit.worth(block) - prices[block] for block in blocks]
            if min(margins, default=0) >= 0:
                break
            fit = refine(fit.keeping(np.arange(len(prices)) != blocks[np.argmin(margins)]), 1)
        if only_echoes:
            return refine(fit, STEPS)
        return fit if given is fit and fit in (self._start, *self._left) else self._settled(fit)

    def _settled(self, fit: BenchFit) -> BenchFit:
        """Refined, with each term as large as the data show it."""
        fit = refine(fit, STEPS)
        for index, term in reversed(list(enumerate(fit.terms))):
            if index >= len(self._known):
                fit = _resized(fit, index)
            elif (
                term.price and not term.is_common
            ):  # it may be larger here than in the arrival that showed it
                fit = _resized(fit, index, self._known[index].prior_std)
        return refine(fit, STEPS)


def _resized(fit: BenchFit, index: int, least: float | None = None) -> BenchFit:
    """The size is the rms of the sizes that the data allow. From few values, that is well above the likeliest one."""
    block = len(fit.paths) + index
    trial = fit.trial(fit.design[:, None, fit.block_of == block], instead_of=block)
    (evidence,), (sizes,), (variances,) = trial.evidence, trial.prior_std, trial.variance
    size = (
        np.sqrt(special.softmax(evidence) @ sizes**2)
        if least is None
        else max(sizes[evidence.argmax()], least)
    )
    term = replace(fit.terms[index], prior_std=float(size))
    terms = (*fit.terms[:index], term, *fit.terms[index + 1 :])
    return replace(fit, terms=terms, variance=float(variances[evidence.argmax()])).with_model_of(fit)


def _structure(terms: tuple[Term, ...]) -> frozenset[tuple[type[Term], bytes]]:
    return frozenset((type(term), term.shapes[:, 0].tobytes()) for term in terms)
