"""Follows a run folder in background threads: one for the journal, one for the levels and one for the estimate."""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations
from fahad_hil.recording import layout
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.series import is_series
from fahad_hil.watch.estimates import Estimates
from fahad_hil.watch.levels import Levels
from fahad_hil.watch.pacing import DutyCycle
from fahad_hil.watch.series import SeriesProgress, journal_stamp
from fahad_hil.watch.status import Pace

_log = logging.getLogger("fahad_hil")
_TICK_S = 0.2
# Shares of the time. Together they leave over half of it to the run, even on one core.
_JOURNAL_SHARE, _LEVELS_SHARE, _ESTIMATE_SHARE = 0.1, 0.1, 0.25


@dataclass(frozen=True)
class Followed:
    """A run as it was last read, with what has been worked out from it."""

    recording: Recording
    pace: Pace
    levels: Levels
    estimates: Estimates
    series: SeriesProgress | None = None  # if the folder that is followed holds one

    @property
    def content(self) -> Hashable:
        """It changes with each capture, and with the checks that bear on the verdict."""
        recording, journal = self.recording, self.recording.journal
        checks = len(journal.named("witness")) + len(journal.named("disturbed"))
        return self.estimates, int(journal.taken.sum()), checks, recording.finished


class Job:
    """Work that is done again when the run's content has changed, within a share of the time."""

    def __init__(self, duty: DutyCycle, work: Callable[[Followed], None]) -> None:
        self._work, self._duty = work, duty
        self._done_for: Hashable = None

    def is_due(self, run: Followed | None) -> bool:
        return run is not None and run.recording.journal.taken.any().item() and run.content != self._done_for

    def step(self, run: Followed | None, has_ended: bool) -> None:
        if run is None or not self.is_due(run):
            return
        if self._duty.is_rested or has_ended or run.recording.finished:  # then there is no run to spare
            with self._duty.working():
                try:
                    self._work(run)
                except Exception:  # such as a folder that has just been deleted, which the next reading tells
                    _log.debug("A part of the page could not be made.", exc_info=True)
            self._done_for = run.content


class Follower:
    """Keeps up with one folder, or with the latest run of a series. It never writes there, and takes no lock.

    Attributes:
        run: None while the folder holds no run that can be read.
        failure: Why the folder cannot be read, if it holds a run.
        has_ended: Whether `run` was read after `run_ended` had been set.
    """

    def __init__(
        self,
        folder: Path,
        observations_of: Callable[[Recording], Observations],
        run_ended: threading.Event | None = None,
    ) -> None:
        """`run_ended` is set by whoever knows that the run's process is gone."""
        self.folder, self._observations_of = folder, observations_of
        self._run_ended = run_ended or threading.Event()
        self.run: Followed | None = None
        self.failure = ""
        self.has_ended = False
        self._journal_seen: Hashable = None
        self._duty = DutyCycle(_JOURNAL_SHARE)
        self.jobs = (
            Job(DutyCycle(_LEVELS_SHARE), lambda run: run.levels.update(run.recording)),
            Job(DutyCycle(_ESTIMATE_SHARE), lambda run: run.estimates.update(run.recording)),
        )

    @property
    def is_over(self) -> bool:
        """Whether the run's process is gone, and all that it left has been worked through."""
        return self.has_ended and not any(job.is_due(self.run) for job in self.jobs)

    @property
    def is_complete(self) -> bool:
        """Whether there is nothing left to record."""
        run = self.run
        return run is not None and run.recording.finished and not (run.series and run.series.missing)

    def start(self) -> None:
        """Read the journal now, and keep up with it for as long as this process lives."""

        def repeat(step: Callable[[], None]) -> None:
            while True:
                step()
                time.sleep(_TICK_S)

        self.read()
        steps = [self._read_if_rested, *(partial(self.work, job) for job in self.jobs)]
        for step in steps:
            threading.Thread(target=repeat, args=(step,), daemon=True).start()

    def read(self) -> None:
        """Read the journal again, if it has changed."""
        has_ended = self._run_ended.is_set()
        try:
            self.run, self.failure = self._read_run(), ""
        except (InputError, OSError) as error:
            self.run, self.failure = None, str(error)
        self.has_ended = has_ended

    def work(self, job: Job) -> None:
        """Give the job a turn, if it has something to do and has rested."""
        job.step(self.run, self.has_ended)

    def _read_if_rested(self) -> None:
        if self._duty.is_rested:
            with self._duty.working():
                self.read()

    def _read_run(self) -> Followed | None:
        series = SeriesProgress.of(self.folder) if is_series(self.folder) else None
        folder = series.shown if series and series.shown else self.folder
        if not (folder / layout.MANIFEST).exists():
            return None
        seen = journal_stamp(folder), series
        if self.run and seen == self._journal_seen:
            return self.run
        recording = Recording.open(folder)
        pace, self._journal_seen = Pace.of(recording), seen
        if (
            self.run
            and self.run.recording.folder == folder
            and self.run.recording.manifest == recording.manifest
        ):
            return replace(self.run, recording=recording, pace=pace, series=series)
        return Followed(recording, pace, Levels(), Estimates(self._observations_of), series)
