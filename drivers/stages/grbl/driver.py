"""Stage and turntable drivers for GRBL 1.1, grblHAL and FluidNC controllers."""

from abc import abstractmethod
from typing import Annotated, Literal

from pydantic import Field

from fahad_hil.bench import AnyCase, Bench, StageSection, TurntableSection
from fahad_hil.bench.drives import ANGLE
from fahad_hil.bench.turntable import HOMING_MARGIN_DEG
from fahad_hil.drivers.links.restoring import as_found
from fahad_hil.drivers.stages.axes import AsStage, AsTurntable, FlyingAxes
from fahad_hil.drivers.stages.grbl.controller import GrblController, GrblKeys
from fahad_hil.drivers.stages.limits import require_plan_within, search_stays_in_range
from fahad_hil.errors import DeviceError, InputError

_LEAST_SPEED = 0.05  # a second; any slower, and $G would show the feed rate as 0
_HOMING_IS_OFF = "Homing is off in the controller ($22=0)"
_WITHOUT_HOMING = (
    ", so positions count from wherever the {part} was at the last reset, and an Arduino resets at each opening of "
    "its port. Make sure that {range} is free from there. The {part} goes back to its start when a command ends."
)


class _GrblAxes(FlyingAxes):
    """Some axes of a controller of the GRBL family."""

    def __init__(self, settings: "GrblStage.Settings | GrblTurntable.Settings", bench: Bench) -> None:
        super().__init__(settings, bench)
        self._homing = settings.homing
        self._controller = GrblController(settings, self._drive)
        self._letters: dict[str, str] = {}  # the controller's, for each axis

    def open(self) -> dict[str, str]:
        controller = self._controller
        version, report = controller.open(self._drive)
        self._letters = self._choose_letters()
        controller.in_use |= dict.fromkeys(self._letters.values(), self._drive.tolerance)
        identity = {"identity": f"{controller.link.firmware} {version}", **as_found(controller.found_modes)}
        if self._homing and self._is_unlocked_by_homing:
            controller.require_switches_open(report)
        elif report.state == "Alarm":
            raise DeviceError(
                "the controller is locked, and unlocking it would leave a false origin. Let it home: set "
                f"{self._drive.role}.homing = true and $22=1. Or send $X yourself, if you know that its "
                "position is right."
            )
        warnings = []
        self._start = None
        if self._can_home:
            self._check_workspace()
        else:
            identity["homing"] = "unavailable"
            self._start = controller.found_at and self._own(controller.found_at)
            why = "The homing cycle leaves this axis out" if controller.stored.can_home else _HOMING_IS_OFF
            warnings.append(self._drive.worded(why + _WITHOUT_HOMING))
        if controller.stored.releases_motors:
            warnings.append("The motors are released during each capture, and may slip. Set $1=255.")
        if warnings:
            identity["warning"] = " ".join(warnings)
        return identity

    def close(self) -> None:
        self._controller.close()

    def home(self) -> None:
        if self._can_home:
            self._controller.home(self._drive)
        else:
            self._read()

    def stop(self) -> None:
        self._controller.stop()

    def limits(self) -> tuple[float | None, float | None]:
        return self._controller.stored.limits(self._letters.values())

    def _take_off(self, to: float, speed: float) -> None:
        self._controller.take_off(self._drive, {self._letters[self._flown]: to}, speed)

    def report(self) -> float | None:
        position = self._controller.position_in_motion()
        return None if position is None else position[self._letters[self._flown]]

    def land(self) -> None:
        self._controller.land()

    @abstractmethod
    def _choose_letters(self) -> dict[str, str]: ...

    @property
    def _can_home(self) -> bool:
        return self._controller.stored.can_home

    @property
    def _is_unlocked_by_homing(self) -> bool:
        return self._can_home

    def _move(self, targets: dict[str, float]) -> None:
        self._controller.move(self._drive, {self._letters[name]: value for name, value in targets.items()})

    def _read(self) -> dict[str, float]:
        return self._own(self._controller.position(self._drive))

    def _own(self, coordinates: dict[str, float]) -> dict[str, float]:
        return {name: coordinates[letter] for name, letter in self._letters.items()}

    def _check_workspace(self) -> None:
        if self._controller.link.firmware == "FluidNC":  # its workspace is in a file that we cannot see
            return
        for name, letter in self._letters.items():
            if workspace := self._controller.stored.workspace(letter, self._drive.symbol):
                require_plan_within(self._bench, name, *workspace)


class GrblStage(AsStage, _GrblAxes):
    """Stage driver for the GRBL family."""

    class Settings(GrblKeys, StageSection):
        """The `[stage]` keys of this driver."""

        speed_mm_s: float = Field(10.0, ge=_LEAST_SPEED, le=1e5)

    def _choose_letters(self) -> dict[str, str]:
        return {axis: axis.upper() for axis in self._drive.ranges}


class GrblTurntable(AsTurntable, _GrblAxes):
    """Turntable driver for the GRBL family: a rotary axis, or a linear one that is set up in steps per degree."""

    class Settings(GrblKeys, TurntableSection):
        """The `[turntable]` keys of this driver."""

        controller_axis: Annotated[Literal["x", "y", "z", "a", "b", "c"], AnyCase] | None = None
        speed_deg_s: float = Field(10.0, ge=_LEAST_SPEED, le=1e4)

    def __init__(self, settings: Settings, bench: Bench) -> None:
        super().__init__(settings, bench)
        self._stated_axis = settings.controller_axis
        self._is_shared = False

    def share_link(self, stage: GrblStage) -> None:
        if self._stated_axis in stage._drive.ranges:
            raise InputError(
                f"turntable.controller_axis: the stage has the {self._stated_axis} axis of this controller. "
                "Name the axis that the turntable is plugged into."
            )
        if self._homing != stage._homing:
            raise InputError(
                "turntable.homing: one homing cycle moves every axis of this controller. Give the stage and the "
                "turntable the same value."
            )
        self._controller, self._is_shared = stage._controller, True

    def open(self) -> dict[str, str]:
        identity = super().open()
        return identity | {"identity": f"{identity['identity']}, axis {self._letters[ANGLE]}"}

    def _choose_letters(self) -> dict[str, str]:
        letters = self._controller.stored.letters
        usual = "A" if "A" in letters else "Z" if self._is_shared else "X"
        letter = (self._stated_axis or usual).upper()
        if letter not in letters:
            raise DeviceError(
                f"the controller has the axes {', '.join(letters)}, and no {letter}. Check turntable.controller_axis."
            )
        return {ANGLE: letter}

    @property
    def _can_home(self) -> bool:
        return self._controller.stored.homes(self._letters[ANGLE])

    @property
    def _is_unlocked_by_homing(self) -> bool:
        return self._controller.stored.can_home if self._is_shared else self._can_home

    def _check_workspace(self) -> None:
        if self._homing:
            self._require_homing_in_range()
        super()._check_workspace()

    def _require_homing_in_range(self) -> None:
        low, high = self._drive.ranges[ANGLE]
        switch = self._controller.stored.home_switch(self._letters[ANGLE])
        if self._controller.link.firmware == "FluidNC":  # it does not tell, so only the span can be judged
            switch = switch._replace(at=high if switch.direction > 0 else low)
        if not search_stays_in_range(self._drive, *switch):
            raise DeviceError(
                f"homing could leave turntable.range_deg, which is [{low:g}, {high:g}]°, and wind the cables up. "
                f"The home switch is at {switch.at:g}°. The range must be less than a turn, and end at most "
                f"{min(switch.pull_off, HOMING_MARGIN_DEG):g}° before it: that is the pull-off ($27), up to "
                f"{HOMING_MARGIN_DEG:g}°. Set range_deg and zero_deg so, or set turntable.homing = false."
                + self._drive.about_zero
            )
