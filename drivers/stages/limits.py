"""Limits that stage drivers share: on where a move may go, and on how long it may take."""

import time

from fahad_hil.bench import Bench, StageSection
from fahad_hil.devices import Position
from fahad_hil.errors import DeviceError
from fahad_hil.plans.trajectories import stops_mm

_ROUNDING_MM = 1e-6
MOVE_TIME_MARGIN = 1.5  # a move may take half as long again as it should


def targets_mm(stage: StageSection, position_mm: Position) -> dict[str, float]:
    """The position on each axis that the stage has, if within travel. A controller's own limits may be off."""
    targets = {axis: position_mm["xy".index(axis)] for axis in stage.axes}
    for axis, target in targets.items():
        low, high = getattr(stage.travel_mm, axis)
        if not low - _ROUNDING_MM <= target <= high + _ROUNDING_MM:
            raise DeviceError(
                f"{axis} = {target:g} mm is outside stage.travel_mm, which is [{low:g}, {high:g}]."
            )
    return targets


def plan_reach_mm(bench: Bench, axis: str) -> tuple[float, float]:
    """The lowest and the highest position that the plan takes an axis to."""
    assert bench.stage is not None
    stops = stops_mm(bench)[:, "xy".index(axis)]
    return stops.min() - bench.stage.approach_mm, stops.max()


def require_plan_within(bench: Bench, axis: str, low_mm: float, high_mm: float, workspace: str) -> None:
    """Refuse, before anything moves, a plan that leaves the controller's own workspace."""
    first, last = plan_reach_mm(bench, axis)
    if first < low_mm - _ROUNDING_MM or last > high_mm + _ROUNDING_MM:
        raise DeviceError(
            f"the plan takes {axis} from {first:.1f} to {last:.1f} mm, but {workspace}. "
            "Set stage.travel_mm inside that, and use fewer stops if they no longer fit."
        )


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
