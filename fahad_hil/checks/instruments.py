"""Rows about the instruments themselves: who answers, how reliably, and whether the plan fits the stage."""

from contextlib import suppress

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.bench.drivers import MOCK
from fahad_hil.bench.geometry import origin_text
from fahad_hil.checks.rows import Row
from fahad_hil.devices import Device
from fahad_hil.errors import FahadHilError, InputError, TransientError
from fahad_hil.plans import Plan
from fahad_hil.plans.plan import check_size
from fahad_hil.plans.scans import check_scan_fits
from fahad_hil.plans.trajectories import origin_on_axes_mm, stops_mm
from fahad_hil.recording.reader import Recording
from fahad_hil.sequencer.rig import Rig


def identity_rows(rig: Rig) -> list[Row]:
    """Open and close each device by itself, so that one that is missing hides no other."""
    with rig.claimed():
        return [_identity_row(rig, role, device) for role, device in rig.devices.items()]


def _identity_row(rig: Rig, role: str, device: Device) -> Row:
    try:
        try:
            identity = _identify(device)
        except TransientError:
            identity = _identify(device)
    except Exception as error:  # a lab's own driver may raise anything
        cause = str(error) if isinstance(error, FahadHilError) else f"{type(error).__name__}: {error}"
        return Row(role, "fail", f"{rig.drivers[role]}: {cause}")
    warning = identity.get("warning")
    if rig.drivers[role] == MOCK and rig.drivers["receiver"] != MOCK:
        warning = f"The receiver is real, and this is not. Set {role}.driver."
    if warning:
        return Row(role, "warn", f"{identity['identity']}. {warning}")
    return Row(role, "pass", identity["identity"])


def _identify(device: Device) -> dict[str, str]:
    try:
        return device.open()
    finally:
        with suppress(FahadHilError):
            device.close()


def travel_row(bench: Bench) -> Row:
    """Whether the measurement's stops lie within the stage's travel."""
    assert bench.stage is not None
    stops = stops_mm(bench)
    try:
        check_size(bench, len(stops))
        check_scan_fits(bench)
    except InputError as error:
        return Row("travel", "fail", str(error))
    spans = []
    for axis in bench.stage.axes:
        low, high = getattr(bench.stage.travel_mm, axis)
        along = stops[:, "xy".index(axis)]
        spans.append(f"{axis} from {along.min():.1f} to {along.max():.1f} mm, within {low:g} to {high:g}")
    origin = origin_text(bench.stage.axes, origin_on_axes_mm(bench))
    return Row("travel", "pass", f"The plan takes {'; '.join(spans)}. The origin is {origin}.")


def retry_rows(recording: Recording) -> list[Row]:
    faults = recording.journal.named("fault")
    if not faults:
        return []
    message = f"Calls tried again: {len(faults)}. First, {faults[0]['role']}: {faults[0]['message']}"
    return [Row("retries", "warn", message)]


def motion_row(recording: Recording, plan: Plan) -> Row:
    """How well the stage arrived, and whether the repeat check passed on its return."""
    journal = recording.journal
    miss_mm = np.linalg.norm(journal.position_mm - plan.stops_mm[plan.stop_of], axis=1).max()
    reached = f"It reports both ends of the plan reached, to {miss_mm:.3f} mm."
    if any(entry["changed"] for entry in journal.named("witness")):
        advice = "Look for lost steps, flexing cables and drift; against backlash, set stage.approach_mm."
        return Row("motion", "warn", f"{reached} But the signal differs on coming back. {advice}")
    return Row("motion", "pass", reached)
