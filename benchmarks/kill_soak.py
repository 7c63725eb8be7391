"""Kills runs at seeded random points, and checks that nothing is lost: python benchmarks/kill_soak.py [KILLS]"""

import filecmp
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fahad_hil import templates
from fahad_hil.recording.reader import Recording

COMMAND = [sys.executable, "-P", "-m", "fahad_hil"]
SAMPLES = "recording.sigmf-data"


def size_of(path):
    return path.stat().st_size if path.exists() else 0


def kill_once(arguments, folder, rng):
    """Kill at a random moment after the journal starts to grow. Return False if the run finished first."""
    journal = folder / "journal.jsonl"
    before = size_of(journal)
    process = subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while size_of(journal) <= before and process.poll() is None:
        time.sleep(0.0005)
    time.sleep(rng.uniform(0, 0.08))
    process.kill()
    return process.wait() != 0


def main(wanted):
    rng, kills, runs, lost, differing = random.Random(0), 0, 0, 0, 0
    with tempfile.TemporaryDirectory() as name:
        bench, whole = Path(name, "bench.toml"), Path(name, "whole")
        text = templates.path_of("simulated").read_text(encoding="utf-8")
        bench.write_text(text.replace('"typical"', '"ideal"').replace("combiners = 3 ", "combiners = 200 "))
        subprocess.run(
            [*COMMAND, "run", bench, "--no-estimate", "--out", whole], check=True, capture_output=True
        )
        while kills < wanted:
            folder, kept = Path(name, f"run-{runs}"), 0
            arguments = ["run", bench, "--no-estimate", "--out", folder]
            while kills < wanted and kill_once(arguments, folder, rng):
                recording = Recording.open(folder)
                journalled = int(recording.journal.taken.sum())
                lost += max(kept, journalled) - len(recording.intact_steps())
                kills, kept, arguments = kills + 1, journalled, ["resume", folder, "--no-estimate"]
            subprocess.run([*COMMAND, "resume", folder, "--no-estimate"], check=True, capture_output=True)
            differing += not filecmp.cmp(folder / SAMPLES, whole / SAMPLES, shallow=False)
            runs += 1
    print(
        f"{kills} kills over {runs} runs: {lost} captures lost, {differing} sample files unlike the unbroken one"
    )
    return 1 if lost or differing else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
