"""A sample of the fault matrix, held to its targets. benchmarks/fault_matrix.py measures the shares themselves.

A count fails when a product that just meets its target would reach it less than once in a hundred seeds.
"""

from dataclasses import replace
from functools import cache

import pytest
from scipy.stats import binom

from support.fault_matrix import FAULTS, KINDS, PLACES, SKIPPED, Case, median_bar_deg, median_error_deg

WRONG_YET_TRUSTED, SOUND_UNTRUSTED = 0.01, 0.07
BAR_OVER_ERROR = STEPPED_OVER_SOUND = 3
FALSE_ALARM = 0.01
MEDIAN_SPREAD = 1.7  # 2.3 standard errors of a median of 25 errors, whose logarithms scatter by 0.9
ROOMS = {"tones": 7, "sweeps": 5, "continuous": 5, "bursts": 1}  # most of those that cost least

outcome_of = cache(Case.outcome)


def most_by_chance(cases, share):
    return binom.isf(FALSE_ALARM, len(cases), share)


def faulty(kind):
    """Each fault in a scene of its own, so that the cases are independent. Powers are slow, and get every other."""
    faults = [fault for fault in FAULTS if fault != "none" and (kind, fault) not in SKIPPED]
    first = list(KINDS).index(kind)
    return [
        Case(kind, fault, PLACES[(first + number) % 2], 100 * first + number)
        for number, fault in enumerate(faults[:: 2 if kind == "powers" else 1])
    ]


def in_rooms(fault):
    return [Case(kind, fault, "room", trial) for kind, rooms in ROOMS.items() for trial in range(rooms)]


@pytest.mark.parametrize(
    "kinds",
    [
        pytest.param(kinds, marks=[pytest.mark.heavy] * (kinds != ["tones"]), id="+".join(kinds))
        for kinds in [*([kind] for kind in KINDS), list(KINDS)]
    ],
)
def test_few_results_are_wrong_yet_trusted(kinds):
    cases = [case for kind in kinds for case in faulty(kind)]
    wrong = [case for case in cases if outcome_of(case).wrong_yet_trusted]
    assert len(wrong) <= most_by_chance(cases, WRONG_YET_TRUSTED), wrong


@pytest.mark.heavy
@pytest.mark.parametrize(("rig", "kind"), [("untabled", "tones"), ("flown", "sweeps"), ("turned", "tones")])
def test_few_results_of_other_rigs_are_wrong_yet_trusted(rig, kind):
    cases = [replace(case, rig=rig) for case in faulty(kind)]
    wrong = [case for case in cases if outcome_of(case).wrong_yet_trusted]
    assert len(wrong) <= most_by_chance(cases, WRONG_YET_TRUSTED), wrong
    assert (
        sum(outcome_of(case).trusted for case in cases) >= len(cases) / 2
    )  # a third of the faults are large


@pytest.mark.heavy
def test_sound_benches_in_rooms_are_trusted():
    cases = in_rooms("none")
    untrusted = [case for case in cases if not outcome_of(case).trusted]
    assert len(untrusted) <= most_by_chance(cases, SOUND_UNTRUSTED), untrusted


@pytest.mark.heavy
def test_sound_benches_in_rooms_have_bars_near_their_errors():
    sound = [outcome_of(case) for case in in_rooms("none")]
    assert median_bar_deg(sound) / median_error_deg(sound) <= BAR_OVER_ERROR * MEDIAN_SPREAD


@pytest.mark.heavy
def test_a_phase_step_costs_little_accuracy():
    sound, stepped = ([outcome_of(case) for case in in_rooms(fault)] for fault in ("none", "step-15-60"))
    assert median_error_deg(stepped) / median_error_deg(sound) <= STEPPED_OVER_SOUND * MEDIAN_SPREAD
