"""Appends to a recording: the samples first, then the journal line that vouches for them."""

import os
import time
from contextlib import suppress
from io import FileIO
from types import TracebackType
from typing import Any, Self

from fahad_hil.devices import Position, State
from fahad_hil.errors import DeviceError
from fahad_hil.plans.plan import capture_bytes
from fahad_hil.recording import layout
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.sigmf import write_metadata

# Writes are unbuffered, so a killed process loses nothing. This bounds what a power cut can take.
_SYNC_EVERY_S = 0.25


class Writer:
    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self._journal = recording.journal
        self._capture_bytes = capture_bytes(recording.bench)
        self._next_step = -1
        self._synced_at = time.monotonic()

    def __enter__(self) -> Self:
        self._samples = FileIO(self.recording.folder / layout.SAMPLES, "r+")
        self._lines = FileIO(self.recording.folder / layout.JOURNAL, "r+")
        self._lines.seek(self._lines.truncate(self._journal.whole_bytes))
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is not None:
                with suppress(DeviceError):  # the first fault is the one to report
                    self._tidy()
        finally:
            for file in (self._samples, self._lines):
                with suppress(OSError):
                    file.close()

    def finish(self) -> None:
        """The last line comes after everything else is on disk, so a run that has it needs no repair."""
        self._tidy()
        self.event("finished")

    def capture(
        self, step: int, stop: int, position_mm: Position, state: State, data: bytes, crc32: int, clipped: int
    ) -> None:
        """Each step has its own place in the file, so a capture that is taken again replaces the damaged one."""
        try:
            if step != self._next_step:
                self._samples.seek(step * self._capture_bytes)
            _write_all(self._samples, data)
            self._next_step = step + 1
            line = self._journal.add_capture(step, stop, position_mm, state, crc32, clipped, time.time())
            _write_all(self._lines, line)
            if time.monotonic() - self._synced_at > _SYNC_EVERY_S:
                self._sync()
        except OSError as failure:
            raise disk_fault(self.recording.folder, failure) from failure

    def event(self, event: str, **details: Any) -> None:
        try:
            _write_all(self._lines, self._journal.add_event(event, **details, time_s=round(time.time(), 3)))
        except OSError as failure:
            raise disk_fault(self.recording.folder, failure) from failure

    def _tidy(self) -> None:
        taken = self._journal.taken
        end = (len(taken) - int(taken[::-1].argmax())) if taken.any() else 0
        try:
            self._samples.truncate(end * self._capture_bytes)  # drop samples that no line vouches for
            self._sync()
            write_metadata(self.recording)
        except OSError as failure:
            raise disk_fault(self.recording.folder, failure) from failure

    def _sync(self) -> None:
        os.fsync(self._samples.fileno())
        os.fsync(self._lines.fileno())
        self._synced_at = time.monotonic()


def disk_fault(folder: os.PathLike[str], failure: OSError) -> DeviceError:
    return DeviceError(f"disk: cannot write to {folder} ({failure.strerror}). Make room, or move the folder.")


def _write_all(file: FileIO, data: bytes) -> None:
    written = file.write(data) or 0
    while written < len(data):  # a nearly full disk takes a part, and only then fails
        written += file.write(data[written:]) or 0
