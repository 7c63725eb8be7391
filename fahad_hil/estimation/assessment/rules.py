"""The verdict's rules. Each gives findings, and a result is trusted unless one of all its findings is serious.

They ask about the directions, and not about how much of the signal is explained: is the bench sound enough to be
fitted, is any other direction plausible, and do independent parts of the data agree?
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.account import EMPTIED_BEAM_RAD, Account
from fahad_hil.estimation.assessment.assessment import Assessment
from fahad_hil.estimation.assessment.conjugation import conjugate_fits_better, odds_of_converging
from fahad_hil.estimation.assessment.directions import place_text
from fahad_hil.estimation.assessment.field_of_view import about_the_view
from fahad_hil.estimation.assessment.wording import CALIBRATE, ambiguity_text, named
from fahad_hil.estimation.model.aperture import RIGID_TOLERANCE_RAD
from fahad_hil.estimation.model.charts import SPHERE
from fahad_hil.estimation.terms.elements import ElementTerm
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import energy

Rule = Callable[[Assessment], Iterator[Caveat]]

LIKELY_ENOUGH_ODDS = 1 / 3  # that the data are conjugated; a mirrored direction costs more than a false alarm
NOTABLE_CHANCE = 1 / 9  # of an account, for its errors of the elements to count against the bench
CONJUGATED = (
    "the data are conjugated, and every direction is mirrored. Look for swapped cables, an inverted spectrum, or "
    "MATLAB's ' in place of .'"
)
ONE_ANTENNA = ("captures that are not phase-coherent, a cable that flexes, or wrong positions",)
AN_ARRAY = (
    "a missing or outdated calibration (`fahad-hil calibrate`)",
    "captures that are not phase-coherent, reversed phase shifters, or wrong positions",
)


# Is the bench sound enough to be fitted?


def elements_are_alike(assessment: Assessment) -> Iterator[Caveat]:
    """The tilt in the elements' errors fits perfectly. Where the rest is large, the tilt may be of any size."""
    aperture, calibrated = assessment.aperture, assessment.likelihood.observations.calibrated
    if aperture.element_count < 2 or aperture.gains_are_free:
        return
    if calibrated is not False:
        # Each element has two neighbours, which add to its gain both here and towards the calibration source.
        by_coupling = 4 * 10 ** ((aperture.observations.coupling_db or -np.inf) / 10)
        # In powers, a room's echoes are the same thing as errors of the elements. Large ones are a large fault.
        is_large = _element_errors(assessment, alone=False) > thresholds.LARGE_RANDOM_ERRORS + by_coupling
        if is_large and not assessment.strongest[0].arrival.levels_only:
            message = (
                "The elements' gains seem to differ: the calibration is missing or outdated (`fahad-hil calibrate`), "
                "the combiner is not what the hardware did, or strong echoes arrive from above and below the source."
            )
            yield Caveat(message, True, "unequal-elements")
        return
    best = assessment.strongest[0]
    # What no path explains may be the elements' errors. With one or two stops, so may the echoes.
    may_be_hidden = _share_beside(best, len(best.fit.paths)) > thresholds.LARGE_FAULT or (
        aperture.stop_count < 3 and _share_beside(best, 1) > thresholds.VISIBLE_FAULT
    )
    if (
        assessment.unclear.any()
        or may_be_hidden
        or _element_errors(assessment, alone=True) > thresholds.VISIBLE_FAULT
    ):
        message = f"The elements' gains differ. This run has no calibration: {CALIBRATE}"
        if assessment.unclear.any():
            message += f" Other causes: {AN_ARRAY[1]}."
        yield Caveat(message, True, "no-calibration")
    elif aperture.element_count <= np.linalg.matrix_rank(aperture.layout, RIGID_TOLERANCE_RAD) + 1:
        message = "With so few elements, phase offsets between them would turn the directions and still fit."
        yield Caveat(f"{message} This run has no calibration: {CALIBRATE}", True, "no-calibration")


def free_gains_are_named(assessment: Assessment) -> Iterator[Caveat]:
    if assessment.sight.manifold is not assessment.likelihood.manifold:
        message = (
            "The elements' gains are unknown, so only the angle along the stage is given. For both angles, scan on "
            f"two axes, or {CALIBRATE}"
        )
        yield Caveat(message, code="no-calibration")
    elif assessment.aperture.gains_are_free and assessment.likelihood.observations.calibrated:
        message = "The elements' gains differ from the table's, so the directions come from the motion alone."
        yield Caveat(f"{message} Calibrate again.", code="unequal-elements")


def direct_paths_are_no_leaks(assessment: Assessment) -> Iterator[Caveat]:
    """What leaks past the switches reaches all elements in phase. It moves along the scan as its source does."""
    aperture = assessment.aperture
    if (
        aperture.gains_are_free
        or aperture.observations.combiner is None
        or np.diff(aperture.combiner.indptr).max() > 1
    ):
        return
    for path, account in assessment.of_direct_paths.items():
        at_one_stop = account.fit.steering[: max(aperture.element_count, 1), 0]
        is_in_phase = abs(at_one_stop.mean()) ** 2 > thresholds.CLOSE_SOURCES
        if is_in_phase and account.lookalikes.sum() > thresholds.LARGE_RANDOM_ERRORS:
            message = (
                f"{named(assessment.listing.numbers(np.array([path])))} in phase at all elements, as a leak past "
                "the switches is, and a weaker path moves with it. Calibrate, or use switches with more isolation."
            )
            yield Caveat(message, True, "leak")


def direct_paths_move_with_the_antenna(assessment: Assessment) -> Iterator[Caveat]:
    """What passes by one moving antenna is the same at every stop. The true direct path then seems to be its echo."""
    if not assessment.likelihood.observations.is_one_antenna or assessment.likelihood.observations.is_sweep:
        return  # a sweep tells crosstalk by its delay
    for path, account in assessment.of_direct_paths.items():
        fit = account.fit
        varying = energy(fit.path_fields[:, 0]) * (1 - abs(fit.steering[:, 0].mean()) ** 2)
        if len(fit.paths) > 1 and varying < thresholds.SIGMAS**2 / 2 * account.level_in_beam(0):
            message = (
                f"{named(assessment.listing.numbers(np.array([path])))} the same at every stop, as leakage past the "
                "antenna is, and a weaker path may be the true one. Measure once with a load in place of the "
                "antenna. If a source does stand straight ahead, move it aside by a few degrees."
            )
            yield Caveat(message, True, "leak")


def faults_are_small(assessment: Assessment) -> Iterator[Caveat]:
    """Each fitted term says what it has seen. Large ones leave room for quite another direction."""
    searches, is_large = assessment.searches, assessment.has_large_faults
    found = [
        finding
        for each in reversed(searches)
        for term in sorted(
            each.new_terms(common=each is not assessment), key=lambda term: (term.shapes[:, 0] != 0).argmax()
        )
        if each.strongest[0].disturbance((term,)) > thresholds.VISIBLE_FAULT / 10
        if (finding := term.finding(assessment.aperture))
    ]
    yield from (replace(finding, serious=finding.serious or is_large) for finding in found)
    if is_large:
        message = (
            "The bench's faults are too large or too many to correct with confidence, or the source is not a point. "
            "Mend them or repeat the calibration, and measure again."
        )
        yield Caveat(message, True, "large-fault")
    if (
        found
        and assessment.aperture.stop_count > 1
        and assessment.likelihood.manifold.beams < thresholds.FEWEST_BEAMS
    ):
        message = (
            "The scan is so short that a room's echoes can look like these faults. Scan further, or use absorber, "
            "before you search the bench."
        )
        yield Caveat(message, code="short-scan")


def wavefront_diverges(assessment: Assessment) -> Iterator[Caveat]:
    """No source makes a wave that converges, but the conjugate of any near source's wave does."""
    best = assessment.strongest[0]
    if (
        odds_of_converging(list(dict.fromkeys([best, *assessment.of_direct_paths.values()])))
        > LIKELY_ENOUGH_ODDS
    ):
        yield Caveat(f"The wavefront converges. Unless the source focuses, {CONJUGATED}", True, "conjugated")
        return
    if not best.predicts_well and conjugate_fits_better(best):
        yield Caveat(f"The conjugate of the data fits far better, so {CONJUGATED}", True, "conjugated")


# Is any other direction plausible?


def direct_paths_stand_clear(assessment: Assessment) -> Iterator[Caveat]:
    """Where much is left unexplained, the direct path must lead every other peak, in both halves of the captures."""
    likelihood, listing = assessment.likelihood, assessment.listing
    if len(numbers := listing.numbers(assessment.unclear & assessment.is_minor)):
        yield Caveat(
            f"{named(numbers)} doubtful: weak, and not clearly above the other peaks.", code="weak-source"
        )
    if not (unclear := assessment.unclear & ~assessment.is_minor).any():
        return
    causes = [
        *likelihood.likely_causes(),
        *(ONE_ANTENNA if likelihood.observations.is_one_antenna else AN_ARRAY),
    ]
    if assessment.strongest[0].leaves_only_noise:
        causes.insert(0, "too much noise")
    message = (
        f"Poor fit: the sources explain {likelihood.share_explained(assessment.listed):.0%} of the signal. "
        f"{named(listing.numbers(unclear))} not clearly above the other peaks, in all the captures or in one half of "
        f"them. Likely causes: {'; '.join(causes)}."
    )
    yield Caveat(message, True, "no-clear-path")


def sources_are_significant(assessment: Assessment) -> Iterator[Caveat]:
    listing = assessment.listing
    numbers = listing.numbers(assessment.likelihood.doubtful | listing.made_by_bench)
    if not len(numbers):
        return
    is_noisy = assessment.strongest[0].leaves_only_noise and 1 in numbers
    cure = (
        "The count of sources may be too high, or the captures too noisy. Leave it out to have them counted."
    )
    if is_noisy:
        cure = "The captures are too noisy. Raise the source's power, or take more samples or more combiners."
    message = f"{named(numbers)} doubtful: no stronger than what noise or the bench's errors can make."
    yield Caveat(
        f"{message} {cure * (is_noisy or not listing.unclear.any())}".strip(),
        True,
        "too-noisy" if is_noisy else "doubtful",
    )


def directions_are_unique(assessment: Assessment) -> Iterator[Caveat]:
    """Grating lobes, mirror images, and other peaks that fit about as well."""
    for number, (path, (places, mirror)) in enumerate(assessment.rivals.items(), 1):
        if len(places):
            text = ambiguity_text(
                [place_text(assessment.sight.manifold, place[:2]) for place in places], mirror
            )
            yield Caveat(f"Source {number} is ambiguous: {text}", not assessment.is_minor[path], "ambiguous")


def directions_are_definite(assessment: Assessment) -> Iterator[Caveat]:
    """Error bars are of first order. Ones that span much of the sky say only that the direction is not known."""
    is_vague = assessment.is_vague & assessment.is_direct & ~assessment.is_minor
    if len(numbers := assessment.listing.numbers(is_vague)):
        message = "hardly located: many directions fit. Scan a wider aperture, or reduce the largest part of the error."
        yield Caveat(f"{named(numbers)} {message}", True, "vague")


def motion_parts_the_transmitters(assessment: Assessment) -> Iterator[Caveat]:
    """Free gains are found from one transmitter. Another in the same beam of the motion spoils them, and the fit."""
    aperture, likelihood = assessment.aperture, assessment.likelihood
    if (
        not aperture.gains_are_free
        or likelihood.share_explained(assessment.listed) > thresholds.POOR_FIT_WITH_NOISE
    ):
        return
    motion = aperture.motion_grid.manifold
    paths = np.array(list(assessment.of_major_paths))
    places = motion.sources_towards(likelihood.manifold.in_space(assessment.listing.sources[paths]))
    is_close = [
        np.count_nonzero(motion.beam_distance(places, place) < EMPTIED_BEAM_RAD) > 1 for place in places
    ]
    if any(is_close):
        message = "too close together for the motion alone to tell apart. Scan further, or"
        yield Caveat(
            f"{named(assessment.listing.numbers(paths[is_close]))} {message} {CALIBRATE}",
            True,
            "no-calibration",
        )


def sources_lie_in_view(assessment: Assessment) -> Iterator[Caveat]:
    listing, manifold = assessment.listing, assessment.sight.manifold
    sources, covariances = assessment.told
    yield from about_the_view(manifold, sources[listing.listed], covariances[listing.listed])
    is_low = np.hypot(*sources.T[:2]) > np.sin(np.radians(thresholds.HORIZON_DEG))
    is_low &= ~assessment.likelihood.doubtful & assessment.is_direct
    if len(numbers := listing.numbers(is_low)) and manifold.chart is not SPHERE:
        message = (
            f"{named(numbers)} near the horizon, where the angle from the normal is poorly determined. "
            "Turn the array towards the source."
        )
        yield Caveat(message, code="horizon")


def own_findings_of_the_data(assessment: Assessment) -> Iterator[Caveat]:
    yield from assessment.likelihood.findings(assessment.listing)


RULES: tuple[Rule, ...] = (
    elements_are_alike,
    motion_parts_the_transmitters,
    free_gains_are_named,
    direct_paths_are_no_leaks,
    direct_paths_move_with_the_antenna,
    wavefront_diverges,
    faults_are_small,
    direct_paths_stand_clear,
    directions_are_unique,
    directions_are_definite,
    sources_are_significant,
    own_findings_of_the_data,
    sources_lie_in_view,
)


def findings_about(assessment: Assessment) -> list[Caveat]:
    found: list[Caveat] = []
    for rule in RULES:
        found += rule(assessment)
        if any(finding.serious and finding.code == "no-calibration" for finding in found):
            break  # all else would only be its symptoms
    return found


def _element_errors(assessment: Assessment, *, alone: bool) -> float:
    """The share of the signal that they take out of the beam. With `alone`, those of single elements count too."""

    def seen_in(account: Account) -> float:
        terms = [
            term
            for term in account.fit.terms
            if isinstance(term, ElementTerm) and (alone or not term.is_sudden) and (alone or term.price)
        ]
        # One lookalike may be the floor's echo.
        return account.disturbance(tuple(terms)) + float(account.lookalikes[1:].sum())

    accounts = [
        account
        for each in assessment.searches
        for account in each.strongest
        if account.explanation.chance > NOTABLE_CHANCE
    ]
    accounts += assessment.of_major_paths.values()
    return max(map(seen_in, accounts))


def _share_beside(account: Account, paths: int) -> float:
    """What the arrival holds beside the noise, and so many of its first paths."""
    arrival = account.arrival
    noise = arrival.noise * (len(arrival.rows) + thresholds.SIGMAS * np.sqrt(len(arrival.rows)))
    beside = arrival.data - account.fit.path_fields[:, :paths].sum(axis=1)
    return float(energy(beside) - noise) / energy(arrival.data)
