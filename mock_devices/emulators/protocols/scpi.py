"""The SCPI grammar and error queue that the emulated generator and analyser share."""

import math
import re
from collections.abc import Callable
from functools import lru_cache

from fahad_hil.mock_devices.emulators.connections import Connection
from fahad_hil.mock_devices.emulators.serving import LineEmulator
from fahad_hil.mock_devices.world import World

Handler = Callable[[str], str | bytes | None]

_QUEUE_DEPTH = 20
_UNITS = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1}
_MESSAGES = {
    0: "No error",
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -250: "Mass storage error",
    -256: "File name not found",
    -350: "Queue overflow",
}


class ScpiError(Exception):
    """A refused command. Nothing is answered, and this code joins the error queue. See `_MESSAGES`."""


class ScpiEmulator(LineEmulator):
    """An instrument that obeys SCPI.

    `handlers` has each header as manuals write it, such as `[SOURce#:]FREQuency?`. `#` stands for a suffix that can
    only be 1, and `@` for any suffix, which the handler finds in `suffixes`. `client` is the connection being served.
    `drops_line_after_error` says whether a command that fails also cancels the rest of its line.
    """

    identity = ""
    drops_line_after_error = False
    client: Connection

    def __init__(self, world: World, realtime: bool = False) -> None:
        super().__init__(world, realtime)
        self.errors: list[int] = []
        self.suffixes: tuple[int, ...] = ()
        self.handlers: dict[str, Handler] = {
            "*IDN?": lambda _: self.identity,  # identify
            "*CLS": lambda _: self.errors.clear(),  # clear status
            "*RST": lambda _: self.preset(),  # reset
            "*WAI": lambda _: self.finish(),  # wait for pending work
            "*OPC?": self._when_finished,  # operation complete
            "SYSTem:ERRor[:NEXT]?": self._oldest_error,
        }

    def preset(self) -> None:
        """Return every setting to its value at power-up."""

    def finish(self) -> None:
        """Complete any pending work."""

    def answer(self, line: str, connection: Connection) -> bytes | None:
        self.client = connection
        replies, path = [], ""
        for command in filter(None, map(str.strip, line.split(";"))):
            header, argument = [*command.split(None, 1), ""][:2]
            if not header.startswith("*"):  # after a semicolon, a header is relative to the one before it
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                known, self.suffixes = _match_header(header, tuple(self.handlers))
                reply = self.handlers[known](argument)
            except ScpiError as error:
                self.errors.append(error.args[0])
                if len(self.errors) > _QUEUE_DEPTH:
                    self.errors[_QUEUE_DEPTH - 1 :] = [-350]
                if self.drops_line_after_error:
                    break
            else:
                if reply is not None:
                    replies.append(reply.encode() if isinstance(reply, str) else reply)
        return b";".join(replies) or None

    def keep(
        self,
        header: str,
        name: str,
        parse: Callable[[str], object],
        owner: Callable[[], object] | None = None,
    ) -> None:
        """Let a header set and query the attribute `name`: the instrument's own, or that of what `owner` returns."""
        holder = owner or (lambda: self)
        self.handlers[header] = lambda argument: setattr(holder(), name, parse(argument))
        self.handlers[f"{header}?"] = lambda _: _as_reply(getattr(holder(), name))

    def _when_finished(self, _: str) -> str:
        self.finish()
        return "+1"

    def _oldest_error(self, _: str) -> str:
        code = self.errors.pop(0) if self.errors else 0
        return f'{code:+d},"{_MESSAGES[code]}"'


def quantity(lowest: float, highest: float, *, clips: bool = False) -> Callable[[str], float]:
    """A parser of a number with or without its unit."""

    def parse(argument: str) -> float:
        match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?) *([A-Z]*)", argument.upper())
        if not match or match[2] not in _UNITS:
            raise ScpiError(-104 if argument else -109)
        value = float(match[1]) * _UNITS[match[2]]
        if not math.isfinite(value) or not (clips or lowest <= value <= highest):
            raise ScpiError(-222)
        return min(max(value, lowest), highest)

    return parse


def whole_number(lowest: int, highest: int, *, clips: bool = False) -> Callable[[str], int]:
    """As `quantity`, rounded."""
    return lambda argument: round(quantity(lowest, highest, clips=clips)(argument))


def one_of(*words: str) -> Callable[[str], str]:
    """A parser of a word in its short or long form, which gives the short one."""

    def parse(argument: str) -> str:
        for word in words:
            if _pattern(word).fullmatch(argument.replace(" ", "")):
                return re.sub(r"[a-z]|\[.*\]", "", word)
        raise ScpiError(-224 if argument else -109)

    return parse


def boolean(argument: str) -> bool:
    return one_of("ON", "OFF", "1", "0")(argument) in ("ON", "1")


def _as_reply(value: object) -> str:
    if isinstance(value, float):
        return f"{value:+.13E}"
    return str(int(value) if isinstance(value, bool) else value)


@lru_cache(maxsize=1024)
def _match_header(header: str, known: tuple[str, ...]) -> tuple[str, tuple[int, ...]]:
    """The known header that this one matches, and its numeric suffixes."""
    for form in known:
        if match := _pattern(form).fullmatch(header):
            return form, tuple(int(suffix or 1) for suffix in match.groups())
    raise ScpiError(-113)


@lru_cache(maxsize=1024)
def _pattern(form: str) -> re.Pattern[str]:
    """A pattern for a header as manuals write it: lower-case letters and parts in brackets may be left out."""
    optional_tails = re.sub(r"[a-z]+", r"[\g<0>]", form)
    marks = {"[": "(?:", "]": ")?", "#": "1?", "@": r"(\d{0,3})", "*": r"\*", "?": r"\?"}
    return re.compile("".join(marks.get(mark, mark) for mark in optional_tails), re.IGNORECASE)
