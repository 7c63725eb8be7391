"""Reading text as people save it, and writing files so that a crash leaves the old one or the new one."""

import math
import os
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from fahad_hil.errors import InputError

# Keys and numbers are ASCII in every code page, so a wrong one can only spoil comments and names. cp1256 takes
# the files that cp1252 refuses: it has a sign for every byte, and the same ° and µ.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252", "cp1256"]
# By the place of a zero among the first two bytes. Offered for every file, these win for short ones in cp1252.
_WIDE_ENCODINGS = {0: ["utf_32", "utf_16_be"], 1: ["utf_16_le"]}


def read_text(path: Path, limit_bytes: int) -> str:
    """Return the file's text with LF line ends, whichever common encoding it is in."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if len(raw) > limit_bytes:
        raise InputError(f"{path}: is over the limit of {limit_bytes // 2**20} MiB. Is it the right file?")
    from charset_normalizer import from_bytes  # here, so that --help does not wait for it

    # Numbers and signs look like noise to its test for prose, so that test gets one byte and no limit.
    candidates = _WIDE_ENCODINGS.get(raw[:2].find(0), _ENCODINGS)
    found = from_bytes(
        raw, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=candidates, preemptive_behaviour=False
    ).best()
    if found is None or "\0" in (text := str(found)):
        raise InputError(f"{path}: is not a text file. If it should be one, save it again as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: Path, put_in_place: Callable[[Path, Path], object] = Path.replace) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        put_in_place(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def unused_name(path: Path) -> Path:
    """`path` if nothing is there, and otherwise the first free one of `path`.2, `path`.3 and so on."""
    names = (path.with_name(f"{path.name}.{number}") if number > 1 else path for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def quoted(path: Path) -> str:
    """The path as it must be typed in a command."""
    return f'"{path}"' if sys.platform == "win32" else shlex.quote(str(path))


def state_folder() -> Path:
    """Where fahad-hil keeps what it must remember from one command to the next."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "fahad-hil"


def cached_module(build: str) -> Path:
    """Where `emulate` keeps a build of its SoapySDR module. A bench file names the build, and never a path to code."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "fahad-hil" / f"soapy-{build}.so"
