"""Newport's ESP300, ESP301 and ESP302 motion controllers."""

import time
from typing import Annotated, Self

from pydantic import Field, model_validator

from fahad_hil.bench import Bench, StageSection
from fahad_hil.devices import Position
from fahad_hil.drivers.links import replies
from fahad_hil.drivers.links.conversation import Conversation, TextAddress
from fahad_hil.drivers.links.restoring import as_found, restore
from fahad_hil.drivers.stages.limits import MoveTimer, require_plan_within, targets_mm
from fahad_hil.errors import DeviceError

_FIRST_POLL_S, _LONGEST_POLL_S = 0.001, 0.02
_QUEUE_DEPTH = 10
_TIMEOUT_S = 6.0  # an ESP300 is silent for up to 5 s after it hits a limit (EPICS, drvESP300.cc)
_MM_PER_UNIT = {2: 1.0, 3: 1e-3, 4: 25.4, 5: 25.4e-3, 6: 25.4e-6}  # by SN: mm, µm, inch, mil, microinch
_MOTOR_OFF = 13  # an axis's error code is 100 times its number, plus one of _AXIS_ERRORS
_ERRORS = {
    4: "the emergency stop is pressed",
    6: "unknown command",
    7: "a value is out of range",
    9: "no such axis. Check stage.axis_numbers",
    37: "the axis number is missing",
    38: "a value is missing",
}
_AXIS_ERRORS = {
    3: "it stalled (following error). Clear the way, or lower stage.speed_mm_s",
    4: "it hit the positive limit switch. Check stage.travel_mm",
    5: "it hit the negative limit switch. Check stage.travel_mm",
    6: "the target is beyond the positive software limit. Check stage.travel_mm",
    7: "the target is beyond the negative software limit. Check stage.travel_mm",
    8: "no stage is connected. Check its cable, and stage.axis_numbers",
    10: "it cannot go that fast. Lower stage.speed_mm_s",
    13: "its motor is off, as after a reset of the controller",
    20: "homing was aborted",
    30: "it is still homing",
}


class NewportEspStage:
    """Stage driver for Newport ESP300, 301 and 302 controllers.

    Waits by polling MD? (motion done). WS (wait for stop) would block the controller's queue and delay a stop.
    """

    class Settings(StageSection):
        """The `[stage]` keys of this driver."""

        address: TextAddress
        baud: int = Field(19200, gt=0)
        rtscts: bool = True
        timeout_s: float = Field(_TIMEOUT_S, gt=0, le=3600)
        axis_numbers: list[Annotated[int, Field(ge=1, le=6)]] | None = None

        @model_validator(mode="after")
        def _check_one_for_each_axis(self) -> Self:
            numbers = self.axis_numbers
            if numbers is not None and not len(numbers) == len(set(numbers)) == len(self.axes):
                raise ValueError("axis_numbers needs a different number for each axis in travel_mm")
            return self

    def __init__(self, settings: Settings, bench: Bench) -> None:
        self._settings, self._bench = settings, bench
        self._numbers = dict(zip(settings.axes, settings.axis_numbers or (1, 2), strict=False))
        self._conversation = Conversation(
            settings.address,
            settings.timeout_s,
            identify="VE?",  # firmware version
            line_end="\r",
            baud=settings.baud,
            rtscts=settings.rtscts,
        )
        self._mm_per_unit: dict[str, float] = {}
        self._powered = self._moving = self._speed_changed = False
        self._expected_s = 0.0
        self._unreported: list[str] = []  # errors that were taken from the controller's queue
        self._found: dict[int, str] = {}  # for each axis, the command that puts its velocity back

    def open(self) -> dict[str, str]:
        identity = self._conversation.open()
        self._errors()  # these are from earlier use
        for axis, number in self._numbers.items():
            # ST (stop), since a killed run may have left it moving. An absent axis is refused here.
            self._command(f"{number}ST")
            unit = self._conversation.ask(f"{number}SN?", replies.integer)  # the axis's unit
            if unit not in _MM_PER_UNIT:
                raise DeviceError(
                    f"axis {number} works in counts, steps or angles (SN = {unit}), not in a length. Check "
                    "stage.axis_numbers, or set the axis up in millimetres."
                )
            self._mm_per_unit[axis] = _MM_PER_UNIT[unit]
            low, high = (self._length_mm(axis, query) for query in ("SL?", "SR?"))  # software limits
            workspace = f"its software limits are [{low:g}, {high:g}] mm"
            require_plan_within(self._bench, axis, low, high, workspace)
            speed = self._conversation.ask(f"{number}VA?", replies.number)  # velocity
            self._found.setdefault(number, f"{number}VA{speed:.7f}")
        self._finish_stop()
        return {"identity": identity, **as_found(self._found.values())}

    def close(self) -> None:
        """The motors stay on, so that the stage holds its position for a resume."""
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

    def move_to(self, position_mm: Position) -> None:
        targets = targets_mm(self._settings, position_mm)
        self._finish_earlier_try()
        if not self._powered:
            self._power_up()
        distance_mm = max(abs(to - at) for to, at in zip(position_mm, self.position_mm(), strict=True))
        moves = {axis: f"PA{self._in_units(axis, to)}" for axis, to in targets.items()}  # position, absolute
        self._travel(moves, distance_mm)

    def position_mm(self) -> Position:
        found = {axis: self._length_mm(axis, "TP") for axis in self._numbers}  # tell position
        if self._powered:
            self._require_motors_on()
        return found.get("x", 0.0), found.get("y", 0.0)

    def _require_motors_on(self) -> None:
        """Ask MO? (motor on). This driver switches them on once, so one that is off has had a reset or a fault."""
        for number in self._numbers.values():
            if not self._conversation.ask(f"{number}MO?", replies.flag):
                reason = self._errors() or _explained(100 * number + _MOTOR_OFF)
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
            self._command(f"{number}VA{self._in_units(axis, self._settings.speed_mm_s)}")  # velocity
        self._powered = True

    def _travel(self, commands: dict[str, str], distance_mm: float) -> None:
        self._moving, self._expected_s = True, distance_mm / self._settings.speed_mm_s
        for axis, command in commands.items():
            self._command(f"{self._numbers[axis]}{command}")
        self._finish_travel()
        self.position_mm()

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
        timer, poll_s = MoveTimer(expected_s, self._settings.timeout_s), _FIRST_POLL_S
        numbers = self._numbers.values()
        while not all(self._conversation.ask(f"{number}MD?", replies.flag) for number in numbers):
            timer.note_position([self._length_mm(axis, "TP") for axis in self._numbers])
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
            self._unreported.append(_explained(code))
        found, self._unreported = self._unreported, []
        return " ".join(dict.fromkeys(found))

    def _length_mm(self, axis: str, query: str) -> float:
        length = self._conversation.ask(f"{self._numbers[axis]}{query}", replies.number)
        return length * self._mm_per_unit[axis]

    def _in_units(self, axis: str, length_mm: float) -> str:
        return f"{length_mm / self._mm_per_unit[axis]:.7f}"


def _explained(code: int) -> str:
    axis, kind = divmod(code, 100)
    meaning = (_AXIS_ERRORS if axis else _ERRORS).get(kind, "see the controller's manual")
    return f"Error {code}{f' on axis {axis}' if axis else ''}: {meaning}."
