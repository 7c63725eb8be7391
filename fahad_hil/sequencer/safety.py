"""Leaves the bench safe: stage stopped, RF off, everything closed, each whatever became of the others."""

import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

from fahad_hil.sequencer.faults import Caller
from fahad_hil.sequencer.interrupts import Interrupts
from fahad_hil.sequencer.rig import Rig

_GRACE_S = 1.5  # all that a second Ctrl-C waits for


class _Step(NamedTuple):
    role: str
    action: Callable[[], None]
    danger: str = ""


def make_safe(rig: Rig, opened: Collection[str], call: Caller, interrupts: Interrupts) -> list[str]:
    """Return what failed."""
    pending: list[_Step] = []
    if rig.stage and "stage" in opened:
        pending.append(_Step("stage", rig.stage.stop, "The stage may still be moving."))
    if rig.source and "source" in opened:
        pending.append(_Step("source", rig.source.rf_off, "The RF may still be on."))
    pending += [_Step(role, device.close) for role, device in reversed(rig.devices.items())]
    failures: list[str] = []

    def attempt(steps: list[_Step], keep_going: Callable[[], bool] = lambda: True) -> None:
        while steps and keep_going():
            try:
                call(steps[0].role, steps[0].action)
            except Exception as error:
                failures.append(f"{error} {steps[0].danger}".strip())
            del steps[0]

    with suppress(KeyboardInterrupt):
        attempt(pending, lambda: not interrupts.insisted)
    # In a hurry, a stage that hangs must not hold up the RF, nor the other way round. The rest may share a link.
    lanes = [[step for step in pending if (step.role == "stage") == moves] for moves in (True, False)]
    workers = [threading.Thread(target=attempt, args=(lane,), daemon=True) for lane in lanes if lane]
    deadline = time.monotonic() + _GRACE_S
    with suppress(KeyboardInterrupt):
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join(max(0, deadline - time.monotonic()))
    abandoned = [step for lane in lanes for step in lane if step.danger]
    return failures + [f"{rig.name(step.role)}: did not answer in time. {step.danger}" for step in abandoned]
