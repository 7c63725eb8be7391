"""What the emulated stage controllers share."""

import time
from typing import Any, ClassVar

from fahad_hil.mock_devices.emulators.faults import LINK_FAULTS
from fahad_hil.mock_devices.emulators.serving import Emulator
from fahad_hil.mock_devices.world import World
from fahad_hil.plans.trajectories import origin_mm


class StageEmulator(Emulator):
    """Base of the emulated stage controllers. The main operation is a move.

    The carriage starts at `start_mm`, among the stops. The fault "position" makes a move miss by `miss_mm`.
    """

    fault_kinds: ClassVar[tuple[str, ...]] = (*LINK_FAULTS, "limit", "stall", "reset", "position")
    serial = True

    def __init__(self, world: World, realtime: bool = False) -> None:
        super().__init__(world, realtime)
        assert world.bench.stage is not None
        self.stage = world.bench.stage
        self.start_mm = origin_mm(world.bench)
        self.miss_mm = 3 * world.bench.stage_tolerance_mm  # well outside the tolerance
        self._last_time_s = time.monotonic()

    def elapsed_s(self) -> float:
        """The real time since the last call."""
        before_s, self._last_time_s = self._last_time_s, time.monotonic()
        return self._last_time_s - before_s

    def move_array(self, carriage_mm: dict[str, float]) -> None:
        """Put the world's array where the carriage is. An axis that is not named stays at zero."""
        position_mm = carriage_mm.get("x", 0.0), carriage_mm.get("y", 0.0)
        if position_mm != self.world.position_mm:
            self.world.move_to(position_mm)


def shift_above_zero(tables: dict[str, Any]) -> None:
    """For a controller whose coordinates start at its home switch."""
    for axis, span in list(tables["stage"]["travel_mm"].items()):
        if span and span[0] < 0:
            shift_axis(tables, axis, -span[0])


def shift_axis(tables: dict[str, Any], axis: str, by_mm: float) -> None:
    """Move the travel and every stated stop alike, which leaves the virtual array as it was."""
    travel, measurement = tables["stage"]["travel_mm"], tables.get("measurement", {})
    column = [name for name in "xy" if travel.get(name)].index(axis)
    travel[axis] = [end + by_mm for end in travel[axis]]

    def shifted(position: Any) -> list[float]:
        values = [position] if isinstance(position, int | float) else position
        return [value + by_mm if index == column else float(value) for index, value in enumerate(values)]

    if tables["stage"].get("origin_mm"):
        tables["stage"]["origin_mm"] = shifted(tables["stage"]["origin_mm"])
    if measurement.get("start_mm"):
        measurement["start_mm"] = shifted(measurement["start_mm"])
    if measurement.get("positions_mm"):
        measurement["positions_mm"] = [shifted(position) for position in measurement["positions_mm"]]
