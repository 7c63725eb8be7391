"""How the verdict fares with every fault on every kind of data, in free space and in rooms.

    python benchmarks/fault_matrix.py [--kind K...] [--fault F...] [--place P] [--rig R] [--trials N] [--seed S]

A result is wrong if a transmitter's first path is off by over both 0.3° and three error bars. Each scene is also
estimated with no fault. tests/support/fault_matrix.py draws the cases, and rebuilds any one:

    PYTHONPATH=tests python -c "from support.fault_matrix import *; print(estimate(Case(...).observations()))"
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.fault_matrix import FAULTS, KINDS, PLACES, SKIPPED, Case, median_bar_deg, median_error_deg
from support.fault_rigs import RIGS


def outcome_of(case):
    try:
        return case.outcome()
    except Exception:
        print(f"{case} failed:", file=sys.stderr)
        raise


def select(outcomes, **wanted):
    return [
        outcome
        for case, outcome in outcomes.items()
        if all(getattr(case, key) == value for key, value in wanted.items())
    ]


def print_row(kind, fault, outcomes, sound):
    error, wrongly = median_error_deg(outcomes), [each.wrong_yet_trusted for each in outcomes]
    print(
        f"| {kind:10} | {fault:14} | {len(outcomes):4} | {error:6.2f}° | {error / median_error_deg(sound):6.1f} "
        f"| {median_bar_deg(outcomes):6.2f}° | {np.mean([each.trusted for each in outcomes]):4.0%} "
        f"| {np.mean(wrongly):6.1%} ({sum(wrongly)}) | {np.mean([each.cpu_s for each in outcomes]):.2f} s |",
        flush=True,
    )


def print_targets(name, outcomes):
    def of(measure, chosen, form):
        return format(measure(chosen), form) if chosen else "not run"

    in_rooms = select(outcomes, fault="none", place="room")
    cells = [
        of(np.mean, [each.wrong_yet_trusted for each in outcomes.values()], ".1%"),
        of(np.mean, [each.trusted for each in in_rooms], ".0%"),
        of(lambda chosen: median_bar_deg(chosen) / median_error_deg(chosen), in_rooms, ".1f"),
    ]
    kinds = {case.kind for case in outcomes if case.fault == "step-15-60"}
    sound = [each for kind in kinds for each in select(outcomes, fault="none", kind=kind)]
    stepped = select(outcomes, fault="step-15-60")
    cells.append(of(lambda chosen: median_error_deg(chosen) / median_error_deg(sound), stepped, ".1f"))
    print(f"| {name:10} | {' | '.join(cells)} |")


def print_wrong(case, outcome):
    pairs = ", ".join(
        f"{error:.2f}° ± {bar:.2f}°" for error, bar in zip(outcome.errors_deg, outcome.bars_deg, strict=True)
    )
    print(
        f"{case}  # {case.hardware().note or 'sound'}; {outcome.listed} listed of {outcome.transmitters}; "
        f"off by {pairs}; findings: {', '.join(outcome.codes) or 'none'}"
    )


def parse_arguments():
    legend = "\n".join(f"  {name:15} {each.__doc__}" for name, each in (KINDS | FAULTS | RIGS).items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"kinds, faults and rigs:\n{legend}",
        formatter_class=argparse.RawTextHelpFormatter,
    )
    for flag, choices in (("kind", KINDS), ("fault", FAULTS), ("place", PLACES)):
        parser.add_argument(f"--{flag}", choices=choices, nargs="+", action="extend", metavar=flag.upper())
    parser.add_argument("--rig", choices=RIGS, default="line", help="for every kind but bare and powers")
    parser.add_argument("--trials", type=int, default=10, help="scenes for each kind and place")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--list-wrong", action="store_true", help="print each case that is wrong yet trusted")
    return parser.parse_args()


def main():
    arguments = parse_arguments()
    kinds = arguments.kind or [
        kind for kind in KINDS if arguments.rig == "line" or kind not in ("bare", "powers")
    ]
    outcomes = {}
    scenes = list(itertools.product(arguments.place or PLACES, range(arguments.trials)))
    print(
        "| Kind | Fault | Cases | Median error | Over sound | Median bar | Trusted | Wrong yet trusted | CPU each |"
    )
    print("|---" * 9 + "|")
    for kind in kinds:
        for fault in dict.fromkeys(["none", *(arguments.fault or FAULTS)]):
            if reason := SKIPPED.get((kind, fault)):
                print(f"| {kind:10} | {fault:14} | skipped: {reason} |")
                continue
            cases = [
                Case(kind, fault, place, trial, arguments.seed, arguments.rig) for place, trial in scenes
            ]
            outcomes |= {case: outcome_of(case) for case in cases}
            sound = select(outcomes, kind=kind, fault="none")
            print_row(kind, fault, select(outcomes, kind=kind, fault=fault), sound)
        print_row(kind, "all", select(outcomes, kind=kind), sound)
    print(
        "\n| Kind | Wrong yet trusted (≤ 1%) | Sound in rooms: trusted (≥ 93%) | Their bar over error (≤ 3) "
        "| Step of 15° to 60°: error over sound (≤ 3) |\n" + "|---" * 5 + "|"
    )
    for kind in kinds:
        print_targets(kind, {case: outcome for case, outcome in outcomes.items() if case.kind == kind})
    print_targets("all", outcomes)
    if arguments.list_wrong:
        print()
        for case, outcome in outcomes.items():
            if outcome.wrong_yet_trusted:
                print_wrong(case, outcome)


if __name__ == "__main__":
    main()
