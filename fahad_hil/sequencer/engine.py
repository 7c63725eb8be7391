"""Steps through a plan: move, settle, read the position back, set the state, capture, record."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np

from fahad_hil.bench.drives import MOVING_ROLES, Drive
from fahad_hil.devices import OFF, Device, Position, State
from fahad_hil.errors import DeviceError, FahadHilError, TransientError
from fahad_hil.numerics.arrays import Mask
from fahad_hil.plans import Plan
from fahad_hil.plans.passes import FlownAxis
from fahad_hil.printing.values import duration_text
from fahad_hil.recording.journal_lines import CaptureEntry
from fahad_hil.recording.layout import FinishReason
from fahad_hil.recording.writer import Writer
from fahad_hil.sequencer import repeat_check
from fahad_hil.sequencer.capturing import Captured, Capturer
from fahad_hil.sequencer.change import Repeat
from fahad_hil.sequencer.flyer import Flyer
from fahad_hil.sequencer.interrupts import Interrupts
from fahad_hil.sequencer.planner import Planner, extended_plan
from fahad_hil.sequencer.positioner import Positioner
from fahad_hil.sequencer.retries import Caller
from fahad_hil.sequencer.rig import Rig
from fahad_hil.sequencer.safety import Shutdown

#: Called after each capture with the number done, and the most that there may be.
Progress = Callable[[int, int], None]

_log = logging.getLogger("fahad_hil")
_NOTABLY_LONGER = 1.2


class Sequencer:
    """Takes the plan's captures that the journal lacks, then each batch that the planner adds.

    It leaves the bench safe however that ends.
    """

    def __init__(
        self, rig: Rig, plan: Plan, next_batch: Planner, writer: Writer, progress: Progress | None = None
    ) -> None:
        self._rig, self._plan, self._writer, self._progress = rig, plan, writer, progress
        self._next_batch = next_batch
        self._recording = writer.recording
        self._budget = self._recording.manifest.budget  # the labels of extra captures begin here
        self._interrupts = Interrupts()
        self._call = Caller(rig, writer, self._interrupts.check)
        self._capturer = Capturer(rig, self._recording, self._call)
        self._positioner = Positioner(rig, writer, self._call, self._interrupts)
        self._opened: list[str] = []
        self._repeated: Counter[int] = Counter()  # how often, by step
        self._stop: int | None = None
        self._position_mm: Position = (0.0, 0.0)
        self._angle_deg: float | None = None

    def run(self, *, trust_position: bool = False) -> None:
        with self._interrupts.deferred():
            try:
                self._start(trust_position)
                self._check_on_resuming()
                self._take_all_off()
                reason = self._take_batches()
                self._check_at_the_end()
                self._positioner.require_unmoved()
            except BaseException as first:
                if isinstance(first, DeviceError):
                    first.in_motion = not self._positioner.is_sound
                # Whoever presses Ctrl-C wants everything to stand still.
                for failure in self._make_safe(may_move=isinstance(first, Exception)):
                    _log.error("Also, while making the bench safe: %s", failure)
                with suppress(DeviceError):
                    self._writer.event("stopped", step=self._call.step, message=str(first) or "Interrupted.")
                raise
            if failures := self._make_safe(may_move=True):
                error = DeviceError(
                    " ".join(failures) + " Every capture is recorded, but check the bench by hand."
                )
                error.in_motion = not self._positioner.is_sound
                raise error
            self._writer.finish(reason)
            self._interrupts.check()

    def _start(self, trust_position: bool) -> None:
        """Open the devices, find the reference of the stage and the turntable, and switch the RF on.

        Those two open last. They can take long to answer, and a killed run may have left the RF on.
        """
        self._silence_idle_source()
        devices = self._rig.devices
        identities: dict[str, dict[str, str]] = {role: {} for role in devices}
        for role in sorted(devices, key=lambda role: role in MOVING_ROLES):
            self._interrupts.check()
            identities[role] = self._call(role, _open, devices[role])
            self._opened.append(role)
            if "warning" in identities[role]:
                self._call.warn(f"{self._rig.name(role)}: {identities[role]['warning']}")
        self._writer.event("opened", devices=identities)
        self._positioner.find_reference(trust_position, identities)
        self._warn_if_slower()
        self._interrupts.check()
        if self._rig.source:
            self._call("source", self._rig.source.rf_on)

    def _silence_idle_source(self) -> None:
        """Switch off the bench's other generator, which a killed process may have left on. It may be absent."""
        if source := self._rig.idle_source:
            try:
                with closing(source):
                    source.open()
                    source.rf_off()
            except DeviceError as error:
                self._call.warn(
                    f"The bench's other generator did not answer. Make sure that it is off. ({error})"
                )

    def _take_all_off(self) -> None:
        """Begin a plan that has one element on at a time with a capture that has none.

        Nothing else in such a plan tells a spur from a source straight ahead, or shows swapped cables.
        A sweep can have neither fault.
        """
        plan, recording = self._plan, self._recording
        if recording.bench.measurement.sweep:
            return
        elements_on = np.count_nonzero(plan.states != OFF, axis=1)
        one_at_a_time = recording.manifest.elements > 1 and np.all(elements_on == 1)
        if not one_at_a_time or recording.manifest.kind != "measurement" or recording.journal.taken.any():
            return
        state = (OFF,) * recording.manifest.elements
        try:
            self._capturer.set_state(state)
        except DeviceError as error:  # a selector switch may have no such position
            self._call.warn(f"The elements cannot all be off, so a spur could go unnoticed. ({error})")
            return
        self._writer.all_off_capture(self._capturer.capture(2 * self._budget, 0, state).data)

    def _take_batches(self) -> FinishReason:
        self._take_missing()
        if reason := self._recording.journal.finish_reason:  # only damaged captures were missing
            return reason
        while True:
            with self._interrupts.at_once():  # a planner changes nothing, and may take long
                answer = extended_plan(self._next_batch, self._recording, self._plan)
            if not isinstance(answer, Plan):
                break
            self._writer.batch(answer)
            self._plan = answer
            self._take_missing()
        if self._progress and self._plan.captures < self._budget:
            self._progress(self._plan.captures, self._plan.captures)
        return answer

    def _take_missing(self) -> None:
        plan, journal = self._plan, self._recording.journal
        self._take_at_rest(~np.logical_or.accumulate(plan.is_flown))
        if not journal.taken[plan.is_flown].all():
            self._stop = None
            Flyer(
                self._rig,
                plan,
                self._writer,
                self._call,
                self._interrupts,
                self._positioner,
                self._capturer,
                lambda: self._show_progress(int(journal.taken.sum())),
            ).take_missing()
        self._take_at_rest(~plan.is_flown)

    def _take_at_rest(self, wanted: Mask) -> None:
        journal = self._recording.journal
        missing = np.flatnonzero(~journal.taken & wanted)
        for done, step in enumerate(map(int, missing), int(journal.taken.sum()) + 1):
            stop, state, got = self._take(step, step)
            entry = CaptureEntry(
                step, stop, self._position_mm, state, got.crc32, got.clipped, self._angle_deg
            )
            self._writer.capture(entry, got.data)
            self._show_progress(done)

    def _show_progress(self, done: int) -> None:
        if self._progress:
            self._progress(done, self._recording.most_captures)

    def _take(self, step: int, label: int) -> tuple[int, State, Captured]:
        """Move if need be, set the state and capture. `label` is the number that the receiver is given."""
        self._interrupts.check()
        self._call.step = step
        stop, state = int(self._plan.stop_of[step]), tuple(self._plan.states[step].tolist())
        if stop != self._stop:
            x, y, angle_deg = self._place_of(step, stop)
            self._position_mm, self._angle_deg = self._positioner.go((x, y), angle_deg)
            self._stop = stop
        self._capturer.set_state(state)
        return stop, state, self._capturer.capture(label, stop, state)

    def _place_of(self, step: int, stop: int) -> list[float]:
        """The planned place. A flown capture is repeated where it was taken, as nearly as a run-up allows."""
        journal = self._recording.journal
        place = [*self._plan.stops_mm[stop].tolist(), float(self._plan.angles_deg[stop])]
        if flight := int(journal.flight[step]):
            axis = FlownAxis.of(self._recording.bench, journal.tracks[flight].axis)
            (low, high), taken_at = axis.span, [*journal.position_mm[step], journal.angle_deg[step]]
            place[axis.column] = float(np.clip(taken_at[axis.column], low + axis.drive.approach, high))
        return place

    def _warn_if_slower(self) -> None:
        bench, drives = self._recording.bench, self._positioner.drives
        stated = Drive.all_of(bench)
        if drives == stated:
            return
        planned_s, limited_s = (self._plan.times(bench, each).duration_s for each in (stated, drives))
        if limited_s > _NOTABLY_LONGER * planned_s + 1:
            allowed = " and ".join(
                f"the {role} {drive.speed:.3g}{drive.symbol}/s at {drive.acceleration:.3g}{drive.symbol}/s²"
                for role, drive in drives.items()
            )
            self._call.warn(
                f"The controller's settings allow {allowed}, so the scan takes about {duration_text(limited_s)}, and "
                f"not {duration_text(planned_s)}. Raise them, or state them in the bench file."
            )

    def _check_on_resuming(self) -> None:
        if verdict := repeat_check.on_resuming(self._recording, self._repeat):
            self._journal_check("resume", verdict)
            if verdict.changed:
                _log.warning(verdict.message)

    def _check_at_the_end(self) -> None:
        if verdict := repeat_check.at_the_end(self._recording, self._repeat):
            self._journal_check("end", verdict)
            if not self._recording.journal.taken.all():  # they were a sound run's, and are withdrawn
                raise DeviceError(
                    "The captures that were taken again fail the repeat check, and are left out. The rest of "
                    "the run is as it was. Let the bench warm up, see that nothing moves, and resume again."
                )

    def _repeat(self, step: int) -> Repeat:
        """Each taking has its own label, and none has that of the capture with every element off."""
        earlier = self._repeated[step]
        self._repeated[step] += 1
        _, _, (samples, *_) = self._take(step, self._budget * (earlier + 2 if earlier else 1) + step)
        return Repeat(step, samples, self._position_mm, self._angle_deg)

    def _journal_check(self, when: str, verdict: repeat_check.Verdict) -> None:
        repeats = verdict.change.repeats
        kept = self._writer.repeats(
            [each.samples for each in repeats], [each.position_mm for each in repeats]
        )
        if self._recording.bench.turntable:
            kept["angle_deg"] = [each.angle_deg for each in repeats]
        steps, segment = [each.step for each in repeats], len(self._recording.journal.resume_checks)
        self._writer.event("witness", when=when, segment=segment, steps=steps, **kept, **verdict.details())

    def _make_safe(self, *, may_move: bool) -> list[str]:
        """Shut the bench down, and return what failed. Whatever cannot home first goes back to its start."""
        uninterruptible = Caller(self._rig, self._writer)  # its retries go on after Ctrl-C
        shutdown = Shutdown(self._rig, self._opened, uninterruptible, self._interrupts)
        positioner, failures = self._positioner, []
        try:
            if may_move and positioner.can_return and shutdown.switch_rf_off():
                self._interrupts.check()
                positioner.return_to_start()
        except FahadHilError as error:
            failures.append(str(error))
        except KeyboardInterrupt:
            pass  # it is counted, and `run` raises it again
        finally:
            failures += shutdown.finish(positioner.under_way)
        positioner.warn_if_left_away()
        return failures


def _open(device: Device) -> dict[str, str]:
    try:
        return device.open()
    except TransientError:
        device.close()
        raise
