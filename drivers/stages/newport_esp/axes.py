"""What the stages and turntables of an ESP controller share: moves, speeds and the error queue."""

import time
from collections.abc import Iterator
from typing import Annotated, ClassVar, cast

from pydantic import Field

from fahad_hil.bench import Bench, StageSection, TurntableSection
from fahad_hil.bench.hardware import DeviceSection
from fahad_hil.drivers.links import replies
from fahad_hil.drivers.links.conversation import Conversation, TextAddress
from fahad_hil.drivers.links.restoring import as_found, restore
from fahad_hil.drivers.stages.axes import FlyingAxes
from fahad_hil.drivers.stages.limits import MoveTimer, require_plan_within
from fahad_hil.errors import DeviceError

_FIRST_POLL_S, _LONGEST_POLL_S = 0.001, 0.02
_QUEUE_DEPTH = 10
_TIMEOUT_S = 6.0  # an ESP300 is silent for up to 5 s after it hits a limit (EPICS, drvESP300.cc)
_MOTOR_OFF = 13  # an axis's error code is 100 times its number, plus one of _AXIS_ERRORS
_ERRORS = {
    4: "the emergency stop is pressed",
    6: "unknown command",
    7: "a value is out of range",
    9: "no such axis. Check {numbers}",
    37: "the axis number is missing",
    38: "a value is missing",
}
_AXIS_ERRORS = {
    3: "it stalled (following error). Clear the way, or lower {speed}",
    4: "it hit the positive limit switch. Check {range}",
    5: "it hit the negative limit switch. Check {range}",
    6: "the target is beyond the positive software limit. Check {range}",
    7: "the target is beyond the negative software limit. Check {range}",
    8: "no stage is connected. Check its cable, and {numbers}",
    10: "it cannot go that fast. Lower {speed}",
    13: "its motor is off, as after a reset of the controller",
    20: "homing was aborted",
    30: "it is still homing",
}


AxisNumber = Annotated[int, Field(ge=1, le=6)]


class EspKeys(DeviceSection):
    """The keys of the link."""

    address: TextAddress
    baud: int = Field(19200, gt=0)
    rtscts: bool = True
    timeout_s: float = Field(_TIMEOUT_S, gt=0, le=3600)


class EspAxes(FlyingAxes):
    """Some axes of a Newport ESP300, 301 or 302 controller.

    Waits by polling MD? (motion done). WS (wait for stop) would block the controller's queue and delay a stop.
    """

    _UNITS: ClassVar[dict[int, float]]  # those that suit the role, in millimetres or degrees
    _QUANTITY: ClassVar[str]
    _NUMBERS_KEY: ClassVar[str]
    _numbers: dict[str, int]

    def __init__(self, settings: StageSection | TurntableSection, bench: Bench) -> None:
        super().__init__(settings, bench)
        self._settings = keys = cast(EspKeys, settings)  # the settings of both roles have them
        self._conversation = Conversation(
            keys.address,
            keys.timeout_s,
            identify="VE?",  # firmware version
            line_end="\r",
            baud=keys.baud,
            rtscts=keys.rtscts,
        )
        self._scales: dict[str, float] = {}  # of each axis's unit
        self._powered = self._moving = self._speed_changed = False
        self._expected_s = 0.0
        self._slowed: set[str] = set()  # the axes that still have the velocity of a flight
        self._reported: float | None = None
        self._unreported: list[str] = []  # errors that were taken from the controller's queue
        self._found: dict[int, str] = {}  # for each axis, the command that puts its velocity back

    def open(self) -> dict[str, str]:
        identity = self._conversation.open()
        self._errors()  # these are from earlier use
        for axis, number in self._numbers.items():
            # ST (stop), since a killed run may have left it moving. An absent axis is refused here.
            self._command(f"{number}ST")
            unit = self._conversation.ask(f"{number}SN?", replies.integer)  # the axis's unit
            if unit not in self._UNITS:
                raise DeviceError(
                    f"axis {number} works in another unit (SN = {unit}), not in {self._QUANTITY}. Check "
                    f"{self._NUMBERS_KEY}, or set the axis's unit in the controller."
                )
            self._scales[axis] = self._UNITS[unit]
            low, high = (self._scaled(axis, query) for query in ("SL?", "SR?"))  # software limits
            workspace = f"its software limits are [{low:g}, {high:g}]{self._drive.symbol}"
            require_plan_within(self._bench, axis, low, high, workspace)
            speed = self._conversation.ask(f"{number}VA?", replies.number)  # velocity
            self._found.setdefault(number, f"{number}VA{speed:.7f}")
        self._finish_stop()
        return {"identity": identity, **as_found(self._found.values())}

    def close(self) -> None:
        """The motors stay on, so that each axis holds its position for a resume."""
        try:
            if self._speed_changed:
                restore(self._settings.address, self._found.values(), self._put_back)
            self._found, self._speed_changed = {}, False
        finally:
            self._conversation.close()
            self._powered = False

    def home(self) -> None:
        self._finish_earlier_try()
        self._power_up()
        self._travel(dict.fromkeys(self._numbers, "OR"), 0)  # search for the origin

    def _move(self, targets: dict[str, float]) -> None:
        self._finish_earlier_try()
        if not self._powered:
            self._power_up()
        distance = max(abs(targets[axis] - at) for axis, at in self._read().items())
        moves = {axis: f"PA{self._in_units(axis, to)}" for axis, to in targets.items()}  # position, absolute
        self._travel(moves, distance)

    def limits(self) -> tuple[float | None, float | None]:
        """The gentlest of AC (acceleration) and AG (deceleration). A velocity that is too high is refused."""
        return None, min(
            self._scaled(axis, query) for axis in self._numbers for query in ("AC?", "AG?")
        ) or None

    def _take_off(self, to: float, speed: float) -> None:
        if not self._powered:
            self._power_up()
        self._slowed.add(self._flown)
        self._set_velocity(self._flown, speed)
        self._moving, self._expected_s, self._reported = True, 0.0, None
        self._command(f"{self._numbers[self._flown]}PA{self._in_units(self._flown, to)}")

    def report(self) -> float | None:
        before, self._reported = self._reported, self._scaled(self._flown, "TP")
        if self._reported == before and (
            errors := self._errors()
        ):  # it stands still, and only the queue says why
            raise DeviceError(errors)
        return self._reported

    def land(self) -> None:
        self._finish_travel()
        self._read()

    def _set_velocity(self, axis: str, speed: float) -> None:
        self._command(f"{self._numbers[axis]}VA{self._in_units(axis, speed)}")

    def _read(self) -> dict[str, float]:
        found = {axis: self._scaled(axis, "TP") for axis in self._numbers}  # tell position
        if self._powered:
            self._require_motors_on()
        return found

    def _require_motors_on(self) -> None:
        """Ask MO? (motor on). This driver switches them on once, so one that is off has had a reset or a fault."""
        for number in self._numbers.values():
            if not self._conversation.ask(f"{number}MO?", replies.flag):
                reason = self._errors() or self._explained(100 * number + _MOTOR_OFF)
                raise DeviceError(f"{reason} The position is lost; resume homes it again.")

    def stop(self) -> None:
        self._conversation.send_urgently(";".join(f"{number}ST" for number in self._numbers.values()))
        self._finish_stop()

    def _put_back(self) -> None:
        self._errors()  # these are from the last move
        for command in self._found.values():
            self._command(command)

    def _power_up(self) -> None:
        self._speed_changed = True
        for axis, number in self._numbers.items():
            self._command(f"{number}MO")  # motor on
            self._set_velocity(axis, self._drive.speed)
        self._powered = True

    def _travel(self, commands: dict[str, str], distance: float) -> None:
        self._begin_travel(commands, distance)
        self.land()

    def _begin_travel(self, commands: dict[str, str], distance: float) -> None:
        for axis in self._slowed:
            self._set_velocity(axis, self._drive.speed)
        self._slowed.clear()
        self._moving, self._expected_s = True, distance / self._drive.speed
        for axis, command in commands.items():
            self._command(f"{self._numbers[axis]}{command}")

    def _finish_earlier_try(self) -> None:
        """A try that timed out may have hit a limit, and must then not be repeated."""
        if self._moving:
            self._finish_travel()

    def _finish_travel(self) -> None:
        self._await_rest(self._expected_s)
        errors = self._errors()
        self._moving = False
        if errors:
            raise DeviceError(errors)

    def _finish_stop(self) -> None:
        self._await_rest(0)
        self._moving = False
        self._errors()  # a stop aborts homing, which counts as an error

    def _await_rest(self, expected_s: float) -> None:
        for _ in self._places_until_rest(expected_s):
            pass

    def _places_until_rest(self, expected_s: float) -> Iterator[dict[str, float]]:
        timer, poll_s = MoveTimer(expected_s, self._settings.timeout_s), _FIRST_POLL_S
        numbers = self._numbers.values()
        while not all(self._conversation.ask(f"{number}MD?", replies.flag) for number in numbers):
            place = {axis: self._scaled(axis, "TP") for axis in self._numbers}
            yield place
            timer.note_position(place)
            if timer.expired:
                raise DeviceError(
                    "the move is not done, but the position no longer changes. Check for an obstacle."
                )
            time.sleep(poll_s)
            poll_s = min(2 * poll_s, _LONGEST_POLL_S)

    def _command(self, command: str) -> None:
        """Send a command and read the error queue, because a refused command gets no reply."""
        self._conversation.send(command)
        if errors := self._errors():
            raise DeviceError(f"{command} was refused. {errors}")

    def _errors(self) -> str:
        """Empty the error queue. TE? (tell error) removes what it reports, so that is kept through a timeout."""
        for _ in range(_QUEUE_DEPTH + 1):
            if not (code := self._conversation.ask("TE?", replies.integer)):
                break
            self._unreported.append(self._explained(code))
        found, self._unreported = self._unreported, []
        return " ".join(dict.fromkeys(found))

    def _scaled(self, axis: str, query: str) -> float:
        return self._conversation.ask(f"{self._numbers[axis]}{query}", replies.number) * self._scales[axis]

    def _in_units(self, axis: str, value: float) -> str:
        return f"{value / self._scales[axis]:.7f}"

    def _explained(self, code: int) -> str:
        axis, kind = divmod(code, 100)
        meaning = (_AXIS_ERRORS if axis else _ERRORS).get(kind, "see the controller's manual")
        meaning = self._drive.worded(meaning, numbers=self._NUMBERS_KEY)
        return f"Error {code}{f' on axis {axis}' if axis else ''}: {meaning}."
