"""Zaber's linear devices as a stage."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from fahad_hil.bench import Bench, StageSection
from fahad_hil.drivers.stages.axes import AsStage
from fahad_hil.drivers.stages.zaber.axes import ZaberAxes
from fahad_hil.drivers.stages.zaber.chain import Axis, AxisNumber, DeviceAddress, ZaberKeys


class ZaberStage(AsStage, ZaberAxes):
    """Stage driver for Zaber devices."""

    _PLACE_KEY, _STEP_KEY = "device_axes", "microstep_um"

    class Settings(ZaberKeys, StageSection):
        """The `[stage]` keys of this driver."""

        microstep_um: list[Annotated[float, Field(ge=1e-5, le=1e3)]]
        device_axes: list[tuple[DeviceAddress, AxisNumber]] | None = None

        @field_validator("microstep_um", mode="before")
        @classmethod
        def _accept_one_size(cls, value: object) -> object:
            return [value] if isinstance(value, int | float) else value

        @model_validator(mode="after")
        def _check_one_for_each_axis(self) -> Self:
            if len(self.microstep_um) not in (1, len(self.axes)):
                raise ValueError("microstep_um is one size, or one for each axis in travel_mm")
            places = self.device_axes
            if places is not None and not len(places) == len(set(places)) == len(self.axes):
                raise ValueError("device_axes needs a different [device, axis] for each axis in travel_mm")
            return self

    def __init__(self, settings: Settings, bench: Bench) -> None:
        super().__init__(settings, bench)
        places = zip(settings.axes, settings.device_axes or [(1, 1), (2, 1)], strict=False)
        self._axes = [Axis(name, *place) for name, place in places]
        self._sizes_um = dict(zip(self._axes, settings.microstep_um * 2, strict=False))

    def _microstep(self, axis: Axis) -> float:
        return self._sizes_um[axis] / 1e3

    def _longest_search(self) -> float:
        return max(self._get(axis, "limit.max") * self._microsteps[axis] for axis in self._axes)
