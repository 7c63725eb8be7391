"""Limits that the drivers of stages and turntables share: on where a move may go, and on how long it may take."""

import time

from fahad_hil.bench import Bench
from fahad_hil.bench.drives import ANGLE, Drive, Place
from fahad_hil.bench.turntable import HOMING_MARGIN_DEG
from fahad_hil.errors import DeviceError
from fahad_hil.plans.passes import FlownAxis
from fahad_hil.plans.route import flown_axes
from fahad_hil.plans.stops import angles_deg
from fahad_hil.plans.trajectories import stops_mm

_ROUNDING = 1e-6  # of a millimetre or a degree
MOVE_TIME_MARGIN = 1.5  # a move may take half as long again as it should


def targets_within(drive: Drive, place: Place) -> dict[str, float]:
    """The target of each axis that the drive has, if within its range. A controller's own limits may be off."""
    targets = {axis: place[drive.coordinates.index(axis)] for axis in drive.ranges}
    for axis, target in targets.items():
        require_within(drive, axis, target)
    return targets


def require_within(drive: Drive, axis: str, target: float) -> None:
    low, high = drive.ranges[axis]
    if not low - _ROUNDING <= target <= high + _ROUNDING:
        raise DeviceError(
            f"{axis} = {target:g}{drive.symbol} is outside {drive.range_key}, which is [{low:g}, {high:g}]."
            + drive.about_zero
        )


def plan_reach(bench: Bench, axis: str) -> tuple[float, float]:
    """The lowest and the highest place that the plan takes an axis to, in the controller's coordinates."""
    if axis == ANGLE:
        assert bench.turntable is not None
        stops = angles_deg(bench) + bench.turntable.zero_deg
    else:
        stops = stops_mm(bench)[:, "xy".index(axis)]
    drive = _drive_with(bench, axis)
    if bench.measurement.motion == "fly" and axis in flown_axes(bench):
        (low, high), room = drive.ranges[axis], FlownAxis.of(bench, axis).most_room
        return max(stops.min() - room, low), min(stops.max() + room, high)
    return stops.min() - drive.approach, stops.max()


def require_plan_within(bench: Bench, axis: str, low: float, high: float, workspace: str) -> None:
    """Refuse, before anything moves, a plan that leaves the controller's own workspace."""
    drive, (first, last) = _drive_with(bench, axis), plan_reach(bench, axis)
    if first < low - _ROUNDING or last > high + _ROUNDING:
        raise DeviceError(
            f"the plan takes {axis} from {first:.1f} to {last:.1f}{drive.symbol}, but {workspace}.{drive.about_zero} "
            f"Set {drive.range_key} inside that, and use fewer stops if they no longer fit."
        )


def search_stays_in_range(drive: Drive, switch_deg: float, direction: int, pull_off_deg: float = 0.0) -> bool:
    """Whether a turntable that searches in this direction meets its home switch from anywhere in its range.

    From beyond the switch it would go nearly once round. From a whole turn away it would stop a turn too early.
    The switch may lie a little beyond the range, if the pull-off brings the turntable back into it.
    """
    nearest, farthest = sorted(direction * (switch_deg - end) for end in drive.ranges[ANGLE])
    return -_ROUNDING <= nearest <= min(pull_off_deg, HOMING_MARGIN_DEG) + _ROUNDING and farthest < 360


def _drive_with(bench: Bench, axis: str) -> Drive:
    return next(drive for drive in Drive.all_of(bench).values() if axis in drive.ranges)


class MoveTimer:
    """The deadline of a move. It is extended for as long as the position keeps changing."""

    def __init__(self, expected_s: float, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._deadline = time.monotonic() + MOVE_TIME_MARGIN * expected_s + timeout_s
        self._position: object = None

    def note_position(self, position: object) -> None:
        if self._position not in (None, position):
            self._deadline = max(self._deadline, time.monotonic() + self._timeout_s)
        self._position = position

    @property
    def expired(self) -> bool:
        return time.monotonic() > self._deadline
