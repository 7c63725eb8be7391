"""A plan, what it costs, and whether the bench can carry it out."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fahad_hil.bench import Bench, StageSection, limits
from fahad_hil.bench.drives import Drive
from fahad_hil.errors import InputError
from fahad_hil.numerics.arrays import Mask, Real
from fahad_hil.plans.passes import AT_REST
from fahad_hil.plans.stops import Stops, check_angles
from fahad_hil.plans.timing import Times, times_of

BYTES_PER_SAMPLE = 8
ROUNDING_MM = 1e-9


@dataclass(frozen=True)
class Plan:
    """The stops to visit, and the network's state for each capture."""

    name: str  # a protocol, or a kind of calibration
    stops_mm: Real  # stops × 2, in the controller's coordinates
    stop_of: NDArray[np.int32]  # for each capture, its stop
    states: NDArray[np.int16]  # captures × elements
    angles_deg: Real = field(
        default_factory=lambda: np.zeros(0)
    )  # the turntable's, at each stop; 0 if left out

    #: For each stop, the pass that flies through it, or `AT_REST`. It is empty if nothing is flown.
    pass_of: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))

    def __post_init__(self) -> None:
        if not len(self.angles_deg):
            object.__setattr__(self, "angles_deg", np.zeros(len(self.stops_mm)))

    @classmethod
    def visiting(
        cls, name: str, stops_mm: Real, states: NDArray[np.int16], angles_deg: ArrayLike = ()
    ) -> Self:
        """A plan from states given as stops × captures a stop × elements."""
        stops, each, elements = states.shape
        stop_of = np.repeat(np.arange(stops, dtype=np.int32), each)
        return cls(
            name,
            stops_mm,
            stop_of,
            states.reshape(-1, elements).astype(np.int16),
            np.array(angles_deg, float),
        )

    @property
    def captures(self) -> int:
        return len(self.states)

    @property
    def stops(self) -> Stops:
        return Stops(self.stops_mm, self.angles_deg)

    @property
    def travel_mm(self) -> float:
        return self.stops.travel_mm

    @property
    def is_flown(self) -> Mask:
        """For each capture."""
        return self.pass_of[self.stop_of] != AT_REST if len(self.pass_of) else np.zeros(self.captures, bool)

    def times(self, bench: Bench, drives: dict[str, Drive] | None = None) -> Times:
        """On the real bench. `drives` may have the controllers' own limits."""
        return times_of(bench, self.stops, self.stop_of, self.pass_of, drives or Drive.all_of(bench))

    def duration_s(self, bench: Bench) -> float:
        """How long the real bench takes from the first capture to the last."""
        return self.times(bench).duration_s

    def check(self, bench: Bench) -> None:
        """Refuse a plan that leaves the stage's travel or the turntable's range, or is beyond the limits."""
        check_size(bench, self.captures)
        check_travel(bench, self.stops_mm)
        check_angles(bench, self.angles_deg)


def within_travel(bench: Bench, stops_mm: Real) -> Mask:
    """For each stop, whether the stage can approach it and stand there."""
    fits = np.ones(len(stops_mm), dtype=bool)
    if bench.stage:
        for axis in bench.stage.axes:
            fits &= _within_axis(bench.stage, axis, stops_mm)
    return fits


def check_travel(bench: Bench, stops_mm: Real) -> None:
    """Refuse stops that lie outside the stage's travel."""
    if bench.stage is None:
        return
    for axis in bench.stage.axes:
        if not _within_axis(bench.stage, axis, stops_mm).all():
            low, high = getattr(bench.stage.travel_mm, axis)
            along = stops_mm[:, "xy".index(axis)]
            first, last = along.min() - bench.stage.approach_mm, along.max()
            raise InputError(
                f"stage.travel_mm: the plan needs {axis} from {first:.1f} to {last:.1f} mm, but the travel "
                f"is {low:g} to {high:g} mm. Lower measurement.stops, take shorter steps, or start elsewhere."
            )


def _within_axis(stage: StageSection, axis: str, stops_mm: Real) -> Mask:
    low, high = getattr(stage.travel_mm, axis)
    along = stops_mm[:, "xy".index(axis)]
    return np.asarray((along - stage.approach_mm >= low - ROUNDING_MM) & (along <= high + ROUNDING_MM))


def capture_bytes(bench: Bench) -> int:
    return bench.receiver.channels * bench.receiver.samples * BYTES_PER_SAMPLE


def check_size(bench: Bench, captures: int) -> None:
    """Refuse an oversized plan before it is built."""
    most = min(limits.CAPTURES, limits.PLAN_ENTRIES // bench.array.count)
    if captures > most:
        raise InputError(
            f"measurement: the plan has {captures:,} captures, and the limit is {most:,}. "
            "Lower stops or combiners, or choose a leaner protocol."
        )
    size = captures * capture_bytes(bench)
    if size > limits.RECORDING_BYTES:
        raise InputError(
            f"receiver.samples: the recording would take {size / 1e9:,.0f} GB, and the limit is "
            f"{limits.RECORDING_BYTES / 1e9:,.0f} GB."
        )
