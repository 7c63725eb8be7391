"""Reads a run folder, a block of captures at a time."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fahad_hil.bench import Bench
from fahad_hil.bench.truth import Direction
from fahad_hil.errors import InputError
from fahad_hil.numerics.arrays import Index
from fahad_hil.plans import Plan, adaptive
from fahad_hil.plans.plan import capture_bytes
from fahad_hil.recording import layout
from fahad_hil.recording.batches import with_later_batches
from fahad_hil.recording.intact import IntactCaptures, read_blocks
from fahad_hil.recording.journal import Journal
from fahad_hil.recording.later_tables import latest_table
from fahad_hil.recording.layout import FinishReason, Manifest
from fahad_hil.recording.origin import with_recorded_origin, with_recorded_world
from fahad_hil.recording.saved_bench import load_saved_bench


@dataclass(frozen=True)
class Recording:
    """An opened run folder. Samples stay on disk until `blocks` reads them.

    Opening takes no lock. While another process records, it gives the run as it was at one moment.
    """

    folder: Path
    manifest: Manifest
    bench: Bench  # with the origin that the run had
    journal: Journal
    samples_bytes: int  # the size of the sample file, just before the journal was read

    @classmethod
    def open(cls, folder: Path) -> Self:
        manifest = Manifest.load(folder)
        bench = load_saved_bench(folder / layout.BENCH)
        _refuse_edited_bench(folder, manifest, bench)
        bench = with_recorded_world(with_recorded_origin(folder, manifest, bench), manifest.format_version)
        try:
            _check_metadata_version(folder)
            samples_bytes = (folder / layout.SAMPLES).stat().st_size
            with (folder / layout.JOURNAL).open("rb") as lines:
                journal = Journal.read(lines, manifest.captures, manifest.elements, manifest.budget)
        except OSError as error:
            raise InputError(
                f"{error.filename}: cannot be read ({error.strerror}). Copy the whole run folder."
            ) from None
        return cls(folder, manifest, bench, journal, samples_bytes)

    @property
    def finished(self) -> bool:
        return bool(self.journal.taken.all() and self.journal.finish_reason)

    @property
    def finish_reason(self) -> FinishReason | None:
        return self.journal.finish_reason if self.finished else None

    @property
    def most_captures(self) -> int:
        """How many captures the run can come to: its budget, until it has ended below that."""
        return self.journal.planned if self.journal.finish_reason else self.manifest.budget

    @property
    def progress_text(self) -> str:
        """Such as "12 of 72 captures"."""
        limit = "at most " if self.journal.planned < self.most_captures else ""
        return f"{self.journal.taken.sum():,} of {limit}{self.most_captures:,} captures"

    @property
    def tones_hz(self) -> list[float]:
        """The tones that should be on the air; none if they are to be found from the data."""
        if self.manifest.kind != "calibration":
            return self.bench.tones_hz
        return [] if self.bench.calibration_tone_hz is None else [self.bench.calibration_tone_hz]

    @property
    def truth_deg(self) -> list[Direction]:
        """For scoring and display alone: the stated directions, or else those of a simulated scene."""
        return self.bench.truth_deg or self.manifest.truth_deg or []

    @property
    def has_fixed_origin(self) -> bool:
        """False for a fixed plan of an earlier format, which is seen from the mean of the stops that it reached."""
        return self.manifest.format_version >= layout.FIRST_WITH_ORIGIN or self.manifest.plan == adaptive.NAME

    @property
    def identities(self) -> dict[str, dict[str, str]]:
        """What each device last said of itself, by role."""
        opened = self.journal.named("opened")
        return opened[-1]["devices"] if opened else {}

    def bench_with_table(self, calibration: PathLike[str] | str | None) -> Bench:
        """With this table, or else with the latest that was saved with the run, or else with its own."""
        return self.bench.with_table(calibration or latest_table(self.folder))

    def plan(self) -> Plan:
        """All the batches so far, as one plan."""
        path = self.folder / layout.PLAN
        try:
            with np.load(path, allow_pickle=False) as saved:
                angles_deg = saved["angles_deg"] if self.bench.turntable else np.zeros(0)
                plan = Plan(
                    self.manifest.plan,
                    saved["stops_mm"],
                    saved["stop_of"],
                    saved["states"],
                    angles_deg,
                    saved.get("pass_of", np.zeros(0, np.int32)),
                )
        except Exception:  # zipfile, zlib and NumPy have many ways to say that a file is damaged
            raise InputError(f"{path}: is missing or damaged, so the run cannot be resumed.") from None
        if plan.states.shape != (self.manifest.captures, self.manifest.elements):
            raise InputError(f"{path}: does not belong with {layout.MANIFEST}. Restore both from a copy.")
        return with_later_batches(plan, self.journal, self.bench)

    @property
    def unaccounted_captures(self) -> int:
        """How many whole captures the sample file holds that the journal has no line for."""
        held = self.samples_bytes // capture_bytes(self.bench)
        return held - int(self.journal.taken[:held].sum())

    def all_off_capture(self) -> NDArray[np.complex64] | None:
        """The capture with every element off, as channels × samples, if the run began with one."""
        path = self.folder / layout.ALL_OFF
        if not path.is_file() or path.stat().st_size != capture_bytes(self.bench):
            return None
        return np.fromfile(path, dtype="<c8").reshape(-1, self.manifest.channels).T

    def repeats(self, witness: dict[str, Any]) -> dict[int, NDArray[np.complex64]]:
        """The intact captures of one "witness" event, as channels × samples, by the step that each repeats."""
        path, size = self.folder / layout.REPEATS, capture_bytes(self.bench)
        if "offset" not in witness or not path.is_file():  # format 1 kept none
            return {}
        intact = {}
        with path.open("rb") as file:
            file.seek(witness["offset"])
            for step, crc32 in zip(witness["steps"], witness["crc32"], strict=True):
                data = file.read(size)
                if len(data) == size and zlib.crc32(data) == crc32:
                    intact[step] = np.frombuffer(data, dtype="<c8").reshape(-1, self.manifest.channels).T
        return intact

    def intact_captures(self) -> IntactCaptures:
        return IntactCaptures(self.folder / layout.SAMPLES, self.bench, self.journal)

    def intact_steps(self) -> Index:
        """The journalled captures whose samples still match their checksums."""
        return self.intact_captures().steps()

    def blocks(self, steps: Index) -> Iterator[NDArray[np.complex64]]:
        """The raw samples of those steps, in blocks of captures × channels × samples."""
        for _, block, _ in read_blocks(self.folder / layout.SAMPLES, self.bench, steps):
            yield block.transpose(0, 2, 1)


def _refuse_edited_bench(folder: Path, manifest: Manifest, bench: Bench) -> None:
    """Another size would make every capture look damaged, and another sweep would give wrong delays.

    Without its turntable, every angle would be taken for 0.
    """
    if manifest.has_turntable != bool(bench.turntable):
        raise InputError(
            f"{folder / layout.BENCH}: no longer describes the recording, which has "
            f"{'a' if manifest.has_turntable else 'no'} turntable. Undo the edit."
        )
    sweep = manifest.sweep
    recorded = (manifest.elements, manifest.channels, manifest.samples, sweep)
    if (
        bench.array.count,
        bench.receiver.channels,
        bench.receiver.samples,
        bench.measurement.sweep,
    ) == recorded:
        return
    capture = f"{manifest.channels} × {manifest.samples} samples a capture, with no sweep"
    if sweep:
        capture = f"sweeps of {sweep.points} points from {sweep.start_hz:.12g} to {sweep.stop_hz:.12g} Hz"
    raise InputError(
        f"{folder / layout.BENCH}: no longer describes the recording, which has {manifest.elements} elements "
        f"and {capture}. Undo the edit."
    )


def _check_metadata_version(folder: Path) -> None:
    """Refuse SigMF metadata from a newer format version. Nothing else is read from that file."""
    if (folder / layout.METADATA).exists():
        with (folder / layout.METADATA).open("rb") as file:
            found = re.search(rb'"fahad_hil:format_version":\s*(\d+)', file.read(2**16))
        if found:
            layout.refuse_newer(folder, int(found[1]))
