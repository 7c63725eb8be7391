"""Keeps paths and commands whole where a long line is broken."""

import re
import textwrap
from collections.abc import Sequence

_COMMAND = r"fahad-hil (?:init|plan|check|calibrate|run|resume|estimate|report|export|emulate|study)\b"
#: What stays on one line although it has spaces, so that it can be copied.
_UNBREAKABLE = (
    rf"(?<=: ){_COMMAND}.*",  # after a colon, a command runs to the end of the line
    rf"{_COMMAND}(?: --[\w-]+)*",
    r"`[^`]+`",
    r"""(?<!\S)"[^"]+"(?!\w)""",
    r"(?<!\S)'[^']+'(?!\w)",
    r"\w = \S",
    r"--[\w-]+ [A-Z\d]",  # a flag and its value
)
_BOUND_SPACE = "\0"  # stands for those spaces while a line is broken. No harmless text holds one
#: An indent, or a label with two or more spaces after it. Further lines start below the text that follows.
_MARGIN = r" *\S+(?: \S+)* {2,}| *"


def wrap(text: str, width: int, keep_whole: Sequence[str] = ()) -> str:
    """The text with its long lines broken at spaces. What is too long for any line gets one to itself, unbroken."""

    def broken(line: str) -> str:
        margin = next(re.finditer(_MARGIN, line)).end()
        for pattern in (*_UNBREAKABLE, *map(re.escape, keep_whole)):
            line = re.sub(pattern, lambda found: found[0].replace(" ", _BOUND_SPACE), line)
        if margin > width // 2:
            margin = len(line) - len(line.lstrip(" "))
        indent = " " * min(margin, width - max(map(len, line.split()), default=0))
        lines = textwrap.fill(
            line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        return lines.replace(_BOUND_SPACE, " ") + " " * line.endswith(" ")  # as a prompt does

    return "\n".join(line if len(line) <= width else broken(line) for line in text.split("\n"))
