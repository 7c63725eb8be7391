"""A rotation stage on an ESP controller as a turntable."""

import math

from fahad_hil.bench import Bench, TurntableSection
from fahad_hil.bench.drives import ANGLE
from fahad_hil.bench.turntable import HOMING_MARGIN_DEG
from fahad_hil.drivers.stages.axes import AsTurntable
from fahad_hil.drivers.stages.newport_esp.axes import AxisNumber, EspAxes, EspKeys
from fahad_hil.drivers.stages.newport_esp.stage import NewportEspStage
from fahad_hil.errors import DeviceError, InputError

# By SN: degree, gradian, radian, milliradian, microradian.
_DEG_PER_UNIT = {7: 1.0, 8: 0.9, 9: math.degrees(1), 10: math.degrees(1e-3), 11: math.degrees(1e-6)}
_HOME_BY_HAND = "Home it with the controller's own keys while you watch the cables, and repeat the command."


class NewportEspTurntable(AsTurntable, EspAxes):
    """Turntable driver for Newport's ESP controllers.

    The controller chooses the way of its home search, and after power-up it counts from wherever the stage stands.
    So each search starts from the count 0, which is home unless the power was off, and is stopped if it goes too far.
    """

    _UNITS, _QUANTITY, _NUMBERS_KEY = _DEG_PER_UNIT, "an angle", "turntable.axis_number"

    class Settings(EspKeys, TurntableSection):
        """The `[turntable]` keys of this driver."""

        axis_number: AxisNumber | None = None

    def __init__(self, settings: Settings, bench: Bench) -> None:
        super().__init__(settings, bench)
        self._stated_number = settings.axis_number
        self._numbers = {ANGLE: settings.axis_number or 1}
        self._is_searching = False
        low, high = settings.readings_deg
        if settings.homing and not low <= 0 <= high:
            raise InputError(
                f"turntable.range_deg: homing ends where the controller reads 0°, outside [{low:g}, {high:g}]°."
                f"{self._drive.about_zero} Widen the range, or set turntable.homing = false."
            )
        if settings.homing and max(-low, high) >= 360:
            raise InputError(
                f"turntable.range_deg: [{low:g}, {high:g}]° passes the home switch twice, so homing could end a turn "
                f"off and wind the cables up.{self._drive.about_zero} Narrow the range, or set "
                "turntable.homing = false."
            )
        # Within half a turn of the switch, a search takes the way towards it. From further off it may go on round.
        down, up = (high, -low) if max(-low, high) < 180 else (0, 0)
        self._search_deg = -down - HOMING_MARGIN_DEG, up + HOMING_MARGIN_DEG

    def share_link(self, stage: NewportEspStage) -> None:
        taken = set(stage._numbers.values())
        if self._stated_number in taken:
            raise InputError(
                f"turntable.axis_number: the stage has axis {self._stated_number} of this controller. "
                "Name the axis that the turntable is plugged into."
            )
        self._numbers = {ANGLE: self._stated_number or min({1, 2, 3} - taken)}
        self._conversation = stage._conversation

    def open(self) -> dict[str, str]:
        identity = super().open()
        # SH is the count that homing sets.
        if self._drive.section.homing and (preset := self._scaled(ANGLE, "SH?")):
            raise DeviceError(
                f"homing ends at a reading of {preset:g}°, and not at 0°. Set the axis's home preset (SH) to 0 in "
                "the controller, and correct turntable.zero_deg."
            )
        return identity

    def home(self) -> None:
        if self._is_searching:  # a try that timed out, and whose search may still be under way
            self._follow_search()
        self._finish_earlier_try()
        self._power_up()
        self._return_to_zero()
        self._is_searching = True
        self._begin_travel({ANGLE: "OR"}, 0)
        self._follow_search()

    def _return_to_zero(self) -> None:
        (low, high), at = self._drive.ranges[ANGLE], self.angle_deg()
        if not low - self._drive.tolerance <= at <= high + self._drive.tolerance:
            raise DeviceError(
                f"it reads {at:g}°, outside turntable.range_deg, which is [{low:g}, {high:g}]°, so nobody knows "
                f"which way its cables unwind.{self._drive.about_zero} {_HOME_BY_HAND}"
            )
        if abs(at) > self._drive.tolerance:
            self._move({ANGLE: 0.0})

    def _follow_search(self) -> None:
        lowest, highest = self._search_deg
        for place in self._places_until_rest(0):
            if not lowest <= place[ANGLE] <= highest:
                self.stop()
                self._is_searching = False
                self._move({ANGLE: 0.0})
                raise DeviceError(
                    f"its home search was stopped after {abs(place[ANGLE]):.0f}°, because going on could wind the "
                    f"cables up. It is back where the search began. {_HOME_BY_HAND}"
                )
        self._is_searching = False
        self.land()
