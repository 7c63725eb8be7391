"""Parsers of instruments' replies. Each raises `ValueError`, saying why, for anything but a clean answer."""

import math
import re

import numpy as np
from numpy.typing import NDArray

_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SCPI_INFINITY = 9.8e37  # SCPI writes infinity as 9.9E37 and NaN as 9.91E37


def number(reply: str) -> float:
    if not re.fullmatch(_NUMBER, reply.strip()):
        raise ValueError("that is not a number")
    if not abs(float(reply)) < _SCPI_INFINITY:
        raise ValueError("that stands for no value")
    return float(reply)


def integer(reply: str) -> int:
    value = number(reply)
    if not value.is_integer():
        raise ValueError("that is not a whole number")
    return int(value)


def flag(reply: str) -> bool:
    """A SCPI boolean: ON, OFF, 1 or 0."""
    text = reply.strip().upper()
    if text in ("ON", "OFF"):
        return text == "ON"
    value = integer(text)
    if value not in (0, 1):
        raise ValueError("that is neither 0 nor 1")
    return bool(value)


def word(reply: str) -> str:
    """The name of a setting, such as `LIN`."""
    if not re.fullmatch(r"[A-Za-z]+", reply):
        raise ValueError("that is not a word")
    return reply.upper()


def setting(reply: str) -> str:
    """A value that can be sent back as it came, such as `CW`, `+1.5E+09` or `REAL,+64`."""
    if not re.fullmatch(r"[\w.,+ -]+", reply, re.ASCII):
        raise ValueError("that is not the value of a setting")
    return reply


def trace_names(reply: str) -> list[str]:
    """The names in an analyser's list of traces, which alternate with their parameters: `'Trc1,S21,Trc2,S11'`."""
    items = reply.strip("\"'").split(",")
    if len(items) % 2 or not (reply.isascii() and reply.isprintable()):
        raise ValueError("that is not a list of traces")
    return [name.strip() for name in items[::2]]


def queued_error(reply: str) -> tuple[int, str]:
    """An entry of a SCPI error queue: `0,No error`, `+0,"No error"`, `-222,"Data out of range"`."""
    code, _, text = reply.partition(",")
    return integer(code), text.strip().strip("\"'")


def trace(reply: str, points: int) -> NDArray[np.complex64]:
    """Real and imaginary parts in turn, as text."""
    if not reply.isascii() or reply.encode().translate(None, b"0123456789+-.eE, "):
        raise ValueError("that is not a list of numbers")
    try:
        parts = np.array(reply.split(","), dtype=float)
    except ValueError:
        raise ValueError("that is not a list of numbers") from None
    if len(parts) != 2 * points:
        raise ValueError(f"that is {len(parts) / 2:g} points, not {points}")
    if not abs(parts).max() < _SCPI_INFINITY:
        raise ValueError("some points have no value")
    return parts.astype(np.float32).view(np.complex64)


def agrees(reply: str, expected: str, tolerance: float = 0.0) -> bool:
    """Numbers are compared by value, and the text between them without regard to case or spaces."""
    got, wanted = (re.split(f"({_NUMBER})", text.lower()) for text in (reply, expected))
    if len(got) != len(wanted):
        return False
    texts = zip(got[::2], wanted[::2], strict=True)
    numbers = zip(got[1::2], wanted[1::2], strict=True)
    if any("".join(a.split()) != "".join(b.split()) for a, b in texts):
        return False
    allowed = tolerance * (1 + 1e-9)  # a difference of exactly the tolerance passes, despite rounding
    return all(math.isclose(float(a), float(b), rel_tol=0, abs_tol=allowed) for a, b in numbers)
