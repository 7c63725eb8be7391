"""A rotation stage on an ESP controller as a turntable."""

import math

from fahad_hil.bench import Bench, TurntableSection
from fahad_hil.bench.drives import ANGLE
from fahad_hil.drivers.stages.axes import AsTurntable
from fahad_hil.drivers.stages.newport_esp.axes import AxisNumber, EspAxes, EspKeys
from fahad_hil.drivers.stages.newport_esp.stage import NewportEspStage
from fahad_hil.errors import InputError

# By SN: degree, gradian, radian, milliradian, microradian.
_DEG_PER_UNIT = {7: 1.0, 8: 0.9, 9: math.degrees(1), 10: math.degrees(1e-3), 11: math.degrees(1e-6)}


class NewportEspTurntable(AsTurntable, EspAxes):
    """Turntable driver for Newport's ESP controllers."""

    _UNITS, _QUANTITY, _NUMBERS_KEY = _DEG_PER_UNIT, "an angle", "turntable.axis_number"

    class Settings(EspKeys, TurntableSection):
        """The `[turntable]` keys of this driver."""

        axis_number: AxisNumber | None = None

    def __init__(self, settings: Settings, bench: Bench) -> None:
        super().__init__(settings, bench)
        self._stated_number = settings.axis_number
        self._numbers = {ANGLE: settings.axis_number or 1}
        low, high = settings.readings_deg
        if settings.homing and not low <= 0 <= high:
            raise InputError(
                f"turntable.range_deg: homing ends where the controller reads 0°, outside [{low:g}, {high:g}]°."
                f"{self._drive.about_zero} Widen the range, or set turntable.homing = false."
            )

    def share_link(self, stage: NewportEspStage) -> None:
        taken = set(stage._numbers.values())
        if self._stated_number in taken:
            raise InputError(
                f"turntable.axis_number: the stage has axis {self._stated_number} of this controller. "
                "Name the axis that the turntable is plugged into."
            )
        self._numbers = {ANGLE: self._stated_number or min({1, 2, 3} - taken)}
        self._conversation = stage._conversation
