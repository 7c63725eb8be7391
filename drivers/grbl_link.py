"""A conversation with a GRBL controller that stays in step, and misses no alarm and no reset."""

import time
from collections.abc import Iterator
from contextlib import suppress

from fahad_hil.devices import Position
from fahad_hil.drivers import grbl_replies as replies
from fahad_hil.drivers.grbl_replies import Report
from fahad_hil.drivers.serial_link import SerialLink
from fahad_hil.drivers.stage_limits import MoveTimer
from fahad_hil.errors import DeviceError, TransientError

_STATUS, _HOLD, _RESET = b"?", b"!", b"\x18"
_POLL_S = 0.2  # GRBL asks for no more than five reports a second
_BOOT_LOADER_S = 2.5
_REPORTS_PER_OFFSET = 30
_LINE_NOISE_ERRORS = (1, 2, 11)  # what we send is well formed, so these mean that it was damaged on the way
RESET_MESSAGE = "the controller was reset, so its position is lost. Check its power supply and USB cable."


class GrblLink:
    def __init__(self, serial: SerialLink) -> None:
        self._serial, self._timeout_s = serial, serial.timeout_s
        #: From $13. FluidNC has none, and a fourth decimal is then the only sign of inches.
        self.inches: bool | None = None
        #: Why the position can no longer be trusted, once an alarm or a banner has come unasked.
        self.lost: str | None = None
        self._work_offset: tuple[float, float] | None = None
        self._report_is_due = False

    def connect(self, boot_timeout_s: float) -> list[str]:
        """Bring a controller in any state to rest with nothing queued, and return its answer to `$I`."""
        self._serial.open()
        self._work_offset = None
        heard = self._serial.drain(0.02)
        patience_s = min(_BOOT_LOADER_S, boot_timeout_s / 2)
        report = self._hail(patience_s, heard)
        if report is None:
            self._serial.write(_RESET)  # after a limit alarm, or while homing, it answers nothing else
            report = self._hail(boot_timeout_s - patience_s, heard)
        if report is None:
            raise DeviceError(
                f"no GRBL 1.1 status report from {self._serial.address} in {boot_timeout_s:g} s"
                + (f" (it said {heard[-1][:60]!a})" if heard else "")
                + ". Check address, baud and boot_timeout_s. If DTR holds the board in reset, set dtr = false."
            )
        if report.state != "Idle":
            self.halt(gently=report.state not in ("Alarm", "Home"))
        self.lost = None
        return self._catch_up(watchful=False)

    def resynchronise(self, move_s: float) -> None:
        """After a passing fault: let a move under way end, then skip every late reply."""
        self._serial.open()
        self._report_is_due = False
        timer = MoveTimer(move_s, self._timeout_s)
        while (report := self._hail(self._timeout_s)) and report.moving and not timer.expired:
            timer.saw(report.position)
            time.sleep(_POLL_S)
        if report is None:
            raise self._silence("?")
        self._require_ready(report)
        self._catch_up(watchful=True)

    def command(self, text: str) -> list[str]:
        """Send a line that is answered at once, and return what came before its `ok`."""
        self._send(text)
        answer: list[str] = []
        for line in self._lines(self._timeout_s):
            if self._is_ok(line, text):
                return answer
            answer.append(line)
        raise self._silence(text)

    def run(self, text: str, expected_s: float, *, silent: bool = False) -> None:
        """Send a line whose `ok` comes when motion ends. GRBL is `silent` while it homes."""
        self._send(text)
        timer = MoveTimer(expected_s, self._timeout_s)
        busy_at = time.monotonic()
        while not timer.expired:
            for line in self._lines(_POLL_S):
                if self._is_ok(line, text):
                    return
                if report := self._note_report(line):
                    timer.saw(report.position)
                    if report.moving:
                        busy_at = time.monotonic()
                    elif time.monotonic() - busy_at > self._timeout_s:
                        self._require_ready(report)
                        raise self._silence(text)
            if not silent and time.monotonic() - busy_at > 2 * self._timeout_s:
                raise self._silence(text)
            if not self._report_is_due:
                self._ask()
        raise DeviceError(f"{text} did not finish in time. Check the motors, switches and stage.speed_mm_s.")

    def report(self) -> Report:
        """A report that was asked for after this call began."""
        if self._report_is_due:
            with suppress(TransientError):
                self._await_report()
        self._ask()
        return self._await_report()

    def resting_position_mm(self) -> Position:
        """Machine coordinates, from a fresh report that says Idle."""
        timer = MoveTimer(0, self._timeout_s)
        while (report := self.report()).moving and not timer.expired:
            timer.saw(report.position)
            time.sleep(_POLL_S)
        self._require_ready(report)
        offset = self._offset() if report.in_work_coordinates else (0.0, 0.0)
        scale = 25.4 if (report.decimals == 4 if self.inches is None else self.inches) else 1.0
        return (report.position[0] + offset[0]) * scale, (report.position[1] + offset[1]) * scale

    def halt(self, *, gently: bool) -> None:
        """Hold, wait for rest, then reset to empty the queue. A reset in motion would lose the position."""
        self._serial.open()
        if gently:
            self._serial.write(_HOLD)
            timer = MoveTimer(0, self._timeout_s)
            while (report := self._hail(self._timeout_s, [])) and report.moving and not timer.expired:
                timer.saw(report.position)
                time.sleep(_POLL_S / 2)
        self._serial.write(_RESET)
        for line in self._lines(self._timeout_s):  # FluidNC's banner can be anything, so it may not be seen
            if replies.is_banner(line):
                break
        if self._hail(self._timeout_s, []) is None:
            raise self._silence("a reset")

    def _hail(self, wait_s: float, heard: list[str] | None = None) -> Report | None:
        """Ask until a report comes. Other lines go into `heard`; without that, alarms and banners are faults."""
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline:
            self._ask()
            for line in self._lines(_POLL_S):
                if report := self._note_report(line):
                    return report
                if heard is None:
                    self._watch(line)
                else:
                    heard.append(line)
        return None

    def _catch_up(self, *, watchful: bool) -> list[str]:
        """Skip to the answer to `$I`, which nothing else resembles. Half a line left before it becomes an error."""
        self._serial.write(b"$I\n")
        answer: list[str] = []
        asked_again = False
        for line in self._lines(self._timeout_s):
            if watchful:
                self._watch(line)
            if line == "ok" and answer:
                self._report_is_due = False
                return answer
            if answer or line.startswith("[VER:"):
                answer.append(line)
            elif line.startswith("error:") and not asked_again:
                asked_again = True
                self._serial.write(b"\n$I\n")
        raise self._silence("$I")

    def _offset(self) -> tuple[float, float]:
        for _ in range(_REPORTS_PER_OFFSET + 1):
            if self._work_offset is not None:
                return self._work_offset
            self.report()
        raise DeviceError("it reports work positions, but never their offset. Set $10=1.")

    def _send(self, text: str) -> None:
        while (line := self._serial.poll_line(0)) is not None:
            self._vet(line)
            self._note_report(line)
        self._serial.write(text.encode() + b"\n")  # CR LF would earn two answers

    def _ask(self) -> None:
        self._serial.write(_STATUS)
        self._report_is_due = True

    def _await_report(self) -> Report:
        for line in self._lines(self._timeout_s):
            if report := self._note_report(line):
                return report
            self._vet(line)
        raise self._silence("?")

    def _lines(self, wait_s: float) -> Iterator[str]:
        deadline = time.monotonic() + wait_s
        while (left_s := deadline - time.monotonic()) > 0:
            if (line := self._serial.poll_line(left_s)) is not None:
                yield line

    def _note_report(self, line: str) -> Report | None:
        if report := replies.parse_report(line):
            self._report_is_due = False
            self._work_offset = report.work_offset or self._work_offset
        return report

    def _is_ok(self, line: str, sent: str) -> bool:
        if (code := replies.parse_code(line, "error")) is not None:
            self._serial.write(b"\n")  # grblHAL repeats an error until it gets an empty line
            kind = TransientError if code in _LINE_NOISE_ERRORS else DeviceError
            raise kind(f"{sent} was refused with error:{code}. {replies.explain_error(code)}")
        self._vet(line)
        return line == "ok"

    def _vet(self, line: str) -> None:
        self._watch(line)
        if not (line == "ok" or replies.is_information(line) or replies.parse_report(line)):
            raise TransientError(f"garbled reply {line[:60]!a}. Check the cable and baud.")

    def _watch(self, line: str) -> None:
        if (code := replies.parse_code(line, "ALARM")) is not None:
            self.lost = replies.explain_alarm(code)
        elif replies.is_banner(line):
            self.lost = RESET_MESSAGE
        else:
            return
        raise DeviceError(self.lost)

    def _require_ready(self, report: Report) -> None:
        if report.state == "Alarm":
            self.lost = "the controller is locked by an alarm or a reset, and must be homed."
            raise DeviceError(self.lost)
        if report.state != "Idle":
            raise DeviceError(
                f"the controller says {report.state}, not Idle. Check its hold button and safety door."
            )

    def _silence(self, sent: str) -> TransientError:
        return TransientError(f"no answer to {sent} in {self._timeout_s:g} s. Check the cable and timeout_s.")
