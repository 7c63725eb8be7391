"""Standard output and error that survive a closed pipe, a narrow code page, a narrow terminal and control codes."""

import codecs
import io
import os
import sys
from typing import Any, TextIO

from fahad_hil.control_codes import harmless
from fahad_hil.printing.wrapping import wrap

_USUAL_WIDTH = 80  # for a terminal that does not tell its own

SPELL_OUT = "fahad_hil.spell_out"
_SPELLINGS = {"θ": "theta", "φ": "phi", "α": "alpha", "λ": "lambda", "°": "deg", "±": "+/-", "−": "-"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELLINGS.get(sign, "?") for sign in error.object[error.start : error.end]), error.end


codecs.register_error(SPELL_OUT, _spell_out)


class _TolerantFile(io.FileIO):
    """A file that ignores a closed pipe, and any failure of standard error. Neither may end a measurement."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if isinstance(error, BrokenPipeError) or self.fileno() == sys.stderr.fileno():
                return len(data)
            raise OSError(error.errno, error.strerror, "standard output") from None


class _Stream(io.TextIOWrapper):
    """Every result, message, warning and prompt passes through here, and loses its control codes.

    So it does in a file or a pipe, which someone may show later. These keep whole lines, for programs to search.
    """

    _status_width = 0  # of a status line, such as a progress bar, that the cursor stands on

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # click tells text streams from binary ones by this error
            raise TypeError("write() takes text")
        shown = as_shown(text, self)
        if self.isatty():  # a terminal would break a long line inside a word
            shown = wrap(
                shown, terminal_width(self), keep_whole=[word for word in sys.argv[1:] if " " in word]
            )
        self.write_unwrapped(shown)
        return len(text)

    def write_unwrapped(self, text: str) -> None:
        if text and self._status_width:
            self.show_status("")
        super().write(harmless(text))

    def show_status(self, text: str) -> None:
        """The cursor returns to the margin, so that a warning or a prompt takes the line's place."""
        room = max(terminal_width(self) - 1, 1)  # a full line would move the cursor down
        line = wrap(as_shown(text, self), room).partition("\n")[0]
        super().write(line.ljust(self._status_width)[:room] + "\r")
        self._status_width = len(line)
        self.flush()


def as_shown(text: str, stream: TextIO) -> str:
    """The text as the stream will show it, so that its width can be measured."""
    encoding = stream.encoding or "utf-8"
    return harmless(text).encode(encoding, SPELL_OUT).decode(encoding)


def terminal_width(stream: TextIO) -> int:
    try:
        return os.get_terminal_size(stream.fileno()).columns or _USUAL_WIDTH
    except (OSError, ValueError):
        return _USUAL_WIDTH


def write_unwrapped(stream: TextIO, text: str) -> None:
    """Write text that must keep its lines: JSON or a table."""
    if isinstance(stream, _Stream):
        stream.write_unwrapped(text)
    else:
        stream.write(text)


def show_status(text: str) -> None:
    """On a terminal, show a line that the next output replaces."""
    if isinstance(sys.stderr, _Stream) and sys.stderr.isatty():
        sys.stderr.show_status(text)


def protect_streams() -> None:
    """Replace standard output and error with the streams of this module."""
    for name, stream in (("stdout", sys.__stdout__), ("stderr", sys.__stderr__)):
        if stream is None or stream is not getattr(sys, name):
            continue
        if sys.platform == "win32" and stream.isatty():  # its console is no ordinary file
            file: Any = stream.buffer
        else:
            file = _TolerantFile(stream.fileno(), "w", closefd=False)
        setattr(sys, name, _Stream(file, stream.encoding, SPELL_OUT, line_buffering=True))
