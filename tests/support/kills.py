"""Kills real processes at seeded random points of a recording, resumes them, and counts what goes wrong."""

import os
import random
import subprocess
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import fahad_hil
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.emulate import emulate
from support.cli import COMMAND
from support.features import Mix, is_wrong, runs_in

_MOST_GROWTH = 0.3  # of the finished folder, from one kill to the next


@dataclass
class Tally:
    kills: int = 0
    finished: int = 0
    lost: int = 0  # journalled captures that were later missing or changed
    compared: int = 0  # sample files, with those of the unbroken recording
    differing: int = 0
    bad_results: int = 0  # wrong, or not trusted

    @property
    def faults(self):
        return self.lost + self.differing + self.bad_results

    def __str__(self):
        return (
            f"{self.kills} kills in {self.finished} recordings: {self.lost} captures lost, "
            f"{self.differing} of {self.compared} sample files differ, {self.bad_results} results wrong or untrusted"
        )


def soak(folder, features, kills, seed):
    """Besides those of a `Mix`, the features may be "plain" and "emulated"."""
    mix = Mix.written(folder, [name for name in features if name not in ("plain", "emulated")])
    tally, rng = Tally(), random.Random(seed)
    # A flight's places depend on where it was broken off, and an emulator's noise on every earlier call.
    repeats_exactly = not {"fly", "emulated"} & set(features)
    with ExitStack() as serving:
        if "emulated" in features:
            served = serving.enter_context(
                emulate(mix.bench, folder / "live.toml", stage="grbl", receiver="vna")
            )
            mix = replace(mix, bench=served.bench_file)
        whole = _Job(mix, folder / "whole")
        whole.finish()
        while tally.kills < kills:
            job, kept = _Job(mix, folder / f"killed-{tally.finished}"), set()
            while tally.kills < kills and job.kill_after(rng.uniform(0, _MOST_GROWTH) * whole.size):
                tally.kills += 1
                kept |= job.journalled()
                tally.lost += len(kept - job.intact())
            results = job.finish()
            tally.finished += 1
            tally.lost += len(kept - job.intact())
            tally.bad_results += sum(is_wrong(result) or not result.trusted for result in results)
            if repeats_exactly:
                tally.compared += len(results)
                tally.differing += sum(a != b for a, b in zip(job.samples(), whole.samples(), strict=True))
    return tally


class _Job:
    """One run, campaign or calibration."""

    def __init__(self, mix, out):
        self._mix, self._out, self._calibrates = mix, out, "table" in mix.features
        self._folder = out.with_suffix(".run") if self._calibrates else out

    @property
    def size(self):
        """Of what is recorded."""
        size = 0
        for place, _, names in os.walk(self._folder):  # unlike rglob, it passes over a folder that vanishes
            for name in names:
                with suppress(FileNotFoundError):  # it was renamed meanwhile
                    size += Path(place, name).stat().st_size * (not name.endswith((".html", ".sigmf-meta")))
        return size

    def kill_after(self, growth):
        """Start or resume, and kill once the folder has grown by so many bytes. False if it ended first."""
        wanted = self.size + growth
        command = [COMMAND, *self._arguments()]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            try:
                while process.poll() is None and self.size <= wanted:
                    time.sleep(0.002)
            finally:
                process.kill()
            assert process.wait() <= 0, process.stderr.read()
            return process.returncode < 0

    def finish(self):
        """The result of each run. A calibration is judged by a run that uses its table."""
        mix = self._mix
        if self._is_started():
            fahad_hil.resume(self._folder, estimate=False)
        elif self._calibrates:
            fahad_hil.calibrate(mix.bench, self._out, report=False)
        else:
            fahad_hil.run(mix.bench, self._out, **mix.options, estimate=False)
        if self._calibrates:
            used = self._out.with_suffix(".used")
            return [fahad_hil.run(mix.bench, used, calibration=self._out, report=False).result]
        return [fahad_hil.estimate(run) for run in runs_in(self._folder)]

    def journalled(self):
        return self._captures(lambda recording: recording.journal.has_line.nonzero()[0])

    def intact(self):
        return self._captures(Recording.intact_steps)

    def samples(self):
        return [(run / "recording.sigmf-data").read_bytes() for run in runs_in(self._folder)]

    def _captures(self, steps_of):
        recordings = [Recording.open(run) for run in runs_in(self._folder) if (run / "run.json").exists()]
        return {
            (each.folder, step, each.journal.crc32[step]) for each in recordings for step in steps_of(each)
        }

    def _is_started(self):
        return any((self._folder / name).exists() for name in ("run.json", "series.json"))

    def _arguments(self):
        if self._is_started():
            return ["resume", self._folder, "--no-estimate"]
        if self._calibrates:
            return ["calibrate", self._mix.bench, "--out", self._out]
        return ["run", self._mix.bench, "--out", self._out, "--no-estimate", *self._mix.flags]
