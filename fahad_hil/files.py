"""Reading text as people save it, and writing files so that a crash leaves the old one or the new one."""

import codecs
import os
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from fahad_hil.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit_bytes: int) -> str:
    """Return the file's text with LF line ends, whichever common encoding it is in."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if len(raw) > limit_bytes:
        raise InputError(f"{path}: is over the limit of {limit_bytes // 2**20} MiB. Is it the right file?")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and len(raw) > 1 and (raw[0] == 0) != (raw[1] == 0):
        encoding = "utf-16-le" if raw[1] == 0 else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: is not valid {encoding}. Save it again as UTF-8.") from error
        # Keys and numbers are ASCII in every code page, so a wrong guess can only spoil comments and names.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file.")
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
