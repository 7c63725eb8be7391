"""A Zaber rotary device as a turntable."""

from pydantic import Field

from fahad_hil.bench import Bench, TurntableSection
from fahad_hil.bench.drives import ANGLE
from fahad_hil.drivers.stages.axes import AsTurntable
from fahad_hil.drivers.stages.limits import search_stays_in_range
from fahad_hil.drivers.stages.zaber.axes import UNREFERENCED, ZaberAxes
from fahad_hil.drivers.stages.zaber.chain import (
    Axis,
    AxisNumber,
    DeviceAddress,
    ZaberKeys,
    integer,
    listed_flags,
)
from fahad_hil.drivers.stages.zaber.stage import ZaberStage
from fahad_hil.errors import DeviceError, InputError


class ZaberTurntable(AsTurntable, ZaberAxes):
    """Turntable driver for Zaber's rotary devices. They search for their home sensor downwards, for up to a turn."""

    _PLACE_KEY, _STEP_KEY = "device_axis", "microstep_deg"

    class Settings(ZaberKeys, TurntableSection):
        """The `[turntable]` keys of this driver."""

        microstep_deg: float | None = Field(None, ge=1e-9, le=10)
        device_axis: tuple[DeviceAddress, AxisNumber] | None = None

    def __init__(self, settings: Settings, bench: Bench) -> None:
        super().__init__(settings, bench)
        self._stated_place, self._microstep_deg = settings.device_axis, settings.microstep_deg
        self._axes = [Axis(ANGLE, *(settings.device_axis or (1, 1)))]

    def share_link(self, stage: ZaberStage) -> None:
        taken = [(axis.device, axis.number) for axis in stage._axes]
        if self._stated_place in taken:
            raise InputError(
                "turntable.device_axis: the stage has that axis. Name the device and the axis of the turntable."
            )
        self._axes = [Axis(ANGLE, *(self._stated_place or (max(taken)[0] + 1, 1)))]
        self._chain = stage._chain

    def open(self) -> dict[str, str]:
        identity = super().open()
        mode = self._chain.ask(self._axes[0], "get limit.cycle.mode", whole_device=False)
        if mode.reply_flag == "OK" and integer(mode.data):  # older firmware has no such setting
            raise DeviceError(
                f"{self._axes[0]} has limit.cycle.mode = {mode.data}, so its angle may wrap, and a move take a "
                "short cut that winds the cables up. Set it to 0, in Zaber Launcher."
            )
        if self._drive.section.homing:
            self._may_search()
        return identity

    def home(self) -> None:
        if self._may_search():
            super().home()

    def _may_search(self) -> bool:
        """Whether a search stays within the range. If not, the device must still have its reference."""
        (axis,) = self._axes
        has_reference = not listed_flags(self._ask(axis, "warnings")) & UNREFERENCED
        if search_stays_in_range(self._drive, switch_deg=0, direction=-1):
            # Its knob may have taken it past the sensor.
            return not has_reference or 0 <= self._get(axis, "pos") * self._microsteps[axis] < 360
        if not has_reference:
            raise DeviceError(
                f"{axis} has no reference, and its search for one could go once round and wind the cables "
                "up. Home it in Zaber Launcher, and watch them. It is homed for you if its home sensor is at the low "
                "end of turntable.range_deg, and that range is less than a turn: see turntable.zero_deg."
            )
        return False

    def _microstep(self, axis: Axis) -> float:
        if self._microstep_deg:
            return self._microstep_deg
        turn = self._chain.ask(axis, "get limit.cycle.dist", whole_device=False)
        if turn.reply_flag != "OK" or integer(turn.data) <= 0:
            raise DeviceError(
                f"{axis} does not tell how many microsteps make a turn (limit.cycle.dist is {turn.data}). Check "
                "turntable.device_axis. If that is the turntable, give turntable.microstep_deg from its data sheet."
            )
        return 360 / integer(turn.data)

    def _longest_search(self) -> float:
        return 360.0
