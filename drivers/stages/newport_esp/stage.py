"""The linear axes of an ESP controller as a stage."""

from typing import Self

from pydantic import model_validator

from fahad_hil.bench import Bench, StageSection
from fahad_hil.drivers.stages.axes import AsStage
from fahad_hil.drivers.stages.newport_esp.axes import AxisNumber, EspAxes, EspKeys

_MM_PER_UNIT = {2: 1.0, 3: 1e-3, 4: 25.4, 5: 25.4e-3, 6: 25.4e-6}  # by SN: mm, µm, inch, mil, microinch


class NewportEspStage(AsStage, EspAxes):
    """Stage driver for Newport's ESP controllers."""

    _UNITS, _QUANTITY, _NUMBERS_KEY = _MM_PER_UNIT, "a length", "stage.axis_numbers"

    class Settings(EspKeys, StageSection):
        """The `[stage]` keys of this driver."""

        axis_numbers: list[AxisNumber] | None = None

        @model_validator(mode="after")
        def _check_one_for_each_axis(self) -> Self:
            numbers = self.axis_numbers
            if numbers is not None and not len(numbers) == len(set(numbers)) == len(self.axes):
                raise ValueError("axis_numbers needs a different number for each axis in travel_mm")
            return self

    def __init__(self, settings: Settings, bench: Bench) -> None:
        super().__init__(settings, bench)
        self._numbers = dict(zip(settings.axes, settings.axis_numbers or (1, 2), strict=False))
