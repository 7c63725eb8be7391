"""The [turntable] section."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from fahad_hil.bench.fields import AnyCase, Millimetres, NonNegative, Positive, Seconds
from fahad_hil.bench.hardware import DeviceSection

#: Up to ten turns either way. Angles never wrap: 370° is one turn more than 10°.
Angle = Annotated[float, Field(ge=-3600, le=3600)]
#: How far a home search may pass an end of the range. A switch at the very end can only be found by running onto it.
#: Policy: it holds GRBL's stock pull-off of 1, and the braking of a stage at 40°/s and 160°/s².
HOMING_MARGIN_DEG = 5.0


class TurntableSection(DeviceSection):
    """The [turntable] section: the keys that every turntable driver has."""

    axis: Annotated[Literal["x", "y", "z"], AnyCase]
    range_deg: tuple[Angle, Angle]
    centre_mm: tuple[Millimetres, Millimetres, Millimetres] = (0.0, 0.0, 0.0)
    centre_error_mm: float | None = Field(None, ge=0, le=1e3)
    angle_error_deg: float | None = Field(None, ge=0, le=10)
    zero_deg: Angle = 0.0
    reversed: bool = False
    approach_deg: NonNegative = 0.0
    tolerance_deg: Positive | None = None
    speed_deg_s: float = Field(10.0, ge=1e-3, le=1e4)
    settle_s: Seconds = 0.5
    homing: bool = True

    @field_validator("centre_mm", mode="before")
    @classmethod
    def _accept_fewer_coordinates(cls, value: object) -> object:
        if isinstance(value, list | tuple) and len(value) == 2:
            return (*value, 0.0)
        return (0.0, 0.0, 0.0) if isinstance(value, int | float) and value == 0 else value

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.range_deg[0] >= self.range_deg[1]:
            raise ValueError("range_deg is [low, high], with low below high. Angles do not wrap at 360")
        return self

    @property
    def readings_deg(self) -> tuple[float, float]:
        """What the controller reads at the ends of `range_deg`."""
        return self.range_deg[0] + self.zero_deg, self.range_deg[1] + self.zero_deg

    @property
    def reach_deg(self) -> tuple[float, float]:
        """The lowest and the highest angle that it can stop at, with room for the run-up."""
        return self.range_deg[0] + self.approach_deg, self.range_deg[1]

    def nearest_to_zero_deg(self, margin_deg: float = 0.0) -> float:
        """Angle 0, or the nearest that it can stop at with this margin to either side."""
        low, high = self.reach_deg
        margin_deg = min(margin_deg, (high - low) / 2)
        return min(max(0.0, low + margin_deg), high - margin_deg)
