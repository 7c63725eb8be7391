"""Kills runs at seeded random points, and checks that nothing is lost.

    python benchmarks/kill_soak.py [--kills N] [BENCH...]

A bench is a mix of the features in tests/support/features.py, such as fly+sweep. With "table", the calibration is
what is killed, and a run then uses its table. With "emulated", the real drivers talk to a GRBL and an analyser.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.kills import soak

BENCHES = [
    "plain",
    "fly+sweep",
    "angles",
    "two axes+campaign",
    "fly+angles",
    "fly+arm",
    "fly+campaign",
    "fly+states",
    "s-parameters+two axes",
    "angles+table",
    "fly+table",
    "emulated+campaign",
]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("benches", nargs="*", default=BENCHES, metavar="BENCH")
    parser.add_argument("--kills", type=int, default=10, help="for each bench")
    arguments, faults = parser.parse_args(), 0
    for seed, name in enumerate(arguments.benches):
        with tempfile.TemporaryDirectory() as folder:
            os.environ["XDG_STATE_HOME"] = folder
            tally = soak(Path(folder), name.split("+"), arguments.kills, seed)
        print(f"{name:22} {tally}", flush=True)
        faults += tally.faults
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
