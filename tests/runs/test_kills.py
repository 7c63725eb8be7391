"""Real processes, killed at seeded random points."""

import json
import random
import signal
import subprocess
import sys
import time

import pytest

from fahad_hil.recording.reader import Recording
from support.benches import make_bench, worst_error_deg, write_bench
from support.cli import COMMAND, in_subprocess
from support.kills import soak
from support.rigs import record_watched

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
SAMPLES = "recording.sigmf-data"


def end_at(arguments, samples_file, size, number):
    """Start the command, and send it the signal once the sample file has grown to that size."""
    process = subprocess.Popen([COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True)
    while not (samples_file.exists() and samples_file.stat().st_size >= size):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.001)
    process.send_signal(number)
    return process.communicate(timeout=60)[1], process.returncode


@pytest.mark.heavy
@pytest.mark.parametrize(("coherence", "seed"), [("locked", 1), ("reference", 2)])
def test_a_run_survives_being_killed_again_and_again(tmp_path, coherence, seed):
    changes = {"receiver": {"coherence": coherence, "samples": 256}, "measurement": {"combiners": 500}}
    whole = (record_watched(make_bench(**changes), tmp_path / "whole").folder / SAMPLES).read_bytes()
    folder, rng = tmp_path / "killed", random.Random(seed)
    arguments = ["run", write_bench(tmp_path, **changes), "--out", folder]
    kept = 0
    for number in rng.sample([signal.SIGKILL, signal.SIGKILL, signal.SIGINT, signal.SIGTERM], 4):
        size = (folder / SAMPLES).stat().st_size if kept else 0
        stderr, status = end_at(
            arguments, folder / SAMPLES, size + rng.uniform(0.01, 0.12) * len(whole), number
        )
        if number != signal.SIGKILL:
            assert status == 130 and f"fahad-hil resume {folder}" in stderr and "Traceback" not in stderr
        recording = Recording.open(folder)
        assert len(recording.intact_steps()) == recording.journal.taken.sum() > kept
        kept, arguments = recording.journal.taken.sum(), ["resume", folder]
    finished = in_subprocess("resume", folder, "--json")
    assert worst_error_deg(json.loads(finished.stdout)) < 0.1
    assert (folder / SAMPLES).read_bytes() == whole


@pytest.mark.heavy
def test_an_emulated_campaign_survives_a_kill(tmp_path):
    tally = soak(tmp_path, ["emulated", "campaign"], kills=2, seed=0)
    assert not tally.faults, tally
