"""Standard output and error that survive a closed pipe and a narrow code page."""

import codecs
import io
import sys
from typing import Any

SPELL_OUT = "fahad_hil.spell_out"
_SPELLINGS = {"θ": "theta", "φ": "phi", "α": "alpha", "λ": "lambda", "°": "deg", "±": "+/-", "−": "-"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELLINGS.get(sign, "?") for sign in error.object[error.start : error.end]), error.end


codecs.register_error(SPELL_OUT, _spell_out)


class _Forgiving(io.FileIO):
    """A closed pipe, a closed terminal or a log that fills its disk must not end a measurement."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if isinstance(error, BrokenPipeError) or self.fileno() == sys.stderr.fileno():
                return len(data)
            raise OSError(error.errno, error.strerror, "standard output") from None


def protect_streams() -> None:
    for name, stream in (("stdout", sys.__stdout__), ("stderr", sys.__stderr__)):
        if stream is None or stream is not getattr(sys, name):
            continue
        if sys.platform == "win32" and stream.isatty():  # its console is no ordinary file
            stream.reconfigure(errors=SPELL_OUT)
        else:
            file = _Forgiving(stream.fileno(), "w", closefd=False)
            setattr(sys, name, io.TextIOWrapper(file, stream.encoding, SPELL_OUT, line_buffering=True))
