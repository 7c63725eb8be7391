"""The journal's lines: JSON objects that end in a checksum, read even if another program has reformatted them."""

import json
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from fahad_hil.devices import Position, State

Entry = dict[str, Any]

#: For each role that moves, the event of a move, and the keys of its two ends.
MOVE_EVENTS = {"stage": ("move", "from_mm", "to_mm"), "turntable": ("turn", "from_deg", "to_deg")}

_CHECK = b', "check": "'
_CHECK_LENGTH = len(_CHECK) + len(b'12345678"}')

# A JSON tool may sort the keys and write 1.0 as 1. These two tables undo that, so that the checksum holds again.
_EVENT_KEY_ORDER = """
    event when segment steps offset crc32 position_mm angle_deg step flight role axis velocity asked_s answered_s
    at after_s devices from_mm to_mm from_deg to_deg stop_of states
    reason captures unreadable_lines phase_deg gain_db mismatch correction_deg most_drift_deg
    changed drifted message attempt time_s
""".split()  # noqa: SIM905 - a list would take twenty lines
_INTEGER_KEYS = {
    "segment",
    "step",
    "steps",
    "offset",
    "crc32",
    "stop_of",
    "states",
    "captures",
    "unreadable_lines",
    "attempt",
    "flight",
}

# Without these bytes, ASCII text reads the same from UTF-8 with a byte-order mark, UTF-16 and UTF-32.
_ENCODING_BYTES = re.compile(rb"\x00|\xef\xbb\xbf|\xff\xfe|\xfe\xff")
_PUNCTUATION = " \t\r[],\x1a"
_DECODER = json.JSONDecoder(parse_int=lambda digits: -0.0 if digits == "-0" else int(digits))
_LONGEST_ENTRY = 2**16  # characters; a failed parse costs time in proportion to the text that it is given


class CaptureEntry(NamedTuple):
    """What the journal holds about one capture."""

    step: int
    stop: int
    position_mm: Position
    state: State
    crc32: int
    clipped: int
    angle_deg: float | None = None  # None with no turntable
    flight: int = 0  # counted from 1, and 0 at rest
    between_s: tuple[float, float] = (0.0, 0.0)  # the call to the receiver, in the flight's time


def capture_line(capture: CaptureEntry, time_s: float) -> bytes:
    """A capture's line. It is formatted by hand because this is the hot path."""
    step, stop, (x, y), state, crc32, clipped, angle_deg, flight, (begun_s, ended_s) = capture
    angle = "" if angle_deg is None else f'"angle_deg": {angle_deg:.6f}, '
    flown = f'"flight": {flight}, "between_s": [{begun_s:.6f}, {ended_s:.6f}], ' if flight else ""
    return _with_checksum(
        f'{{"step": {step}, "stop": {stop}, "position_mm": [{x:.6f}, {y:.6f}], {angle}{flown}'
        f'"state": {list(state)}, "crc32": {crc32}, "clipped": {clipped}, "time_s": {time_s:.3f}'
    )


def event_line(entry: Entry) -> bytes:
    return _with_checksum(json.dumps(entry)[:-1])


def read_entries(lines: Iterable[bytes]) -> Iterator[Entry | None]:
    """Each entry whose checksum holds, and None for each line that is unreadable.

    A last line that is only begun is no damage: another process may be writing it at this moment.
    """
    held = bytearray()  # lines that are not as we wrote them; one entry may be spread over several
    for line in lines:
        entry = _as_written(line)
        if entry is None:
            held += line
        else:
            if held:
                yield from _reformatted_entries(held)
                held.clear()
            yield entry
        if not line.endswith(b"\n"):
            break  # whatever the file has grown by since is the rest of this line
    is_only_begun = held.startswith(b"{") and b"\n" not in held
    yield from (entry for entry in _reformatted_entries(held) if entry or not is_only_begun)


def _with_checksum(opening: str) -> bytes:
    """Close a JSON object with the CRC-32 of everything before it."""
    body = opening.encode()
    return b'%s%s%08x"}\n' % (body, _CHECK, zlib.crc32(body))


def _as_written(line: bytes) -> Entry | None:
    """The line's entry, if its bytes are unchanged and their checksum holds."""
    line = line.rstrip(b"\r\n")
    body = line[:-_CHECK_LENGTH]
    if line[-_CHECK_LENGTH:] != b'%s%08x"}' % (_CHECK, zlib.crc32(body)):
        return None
    try:
        entry: Entry = json.loads(body + b"}")
    except ValueError:
        return None
    return entry


def _reformatted_entries(raw: bytearray) -> Iterator[Entry | None]:
    """The entries in text that another program has re-encoded or reformatted, and None for each other line."""
    text = _ENCODING_BYTES.sub(b"", raw).decode(errors="replace")
    read_to = 0
    for brace in re.finditer("{", text):
        if brace.start() < read_to:
            continue
        try:
            found, length = _DECODER.raw_decode(text[brace.start() : brace.start() + _LONGEST_ENTRY])
            entry = _verified(found)
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
            continue
        if entry is not None:
            yield from _unreadable(text[read_to : brace.start()])
            yield entry
            read_to = brace.start() + length
    yield from _unreadable(text[read_to:])


def _unreadable(text: str) -> list[None]:
    return [None for line in text.split("\n") if line.strip(_PUNCTUATION)]


def _verified(found: Entry) -> Entry | None:
    """The entry, if writing its values again gives the checksum that it carries."""
    ending = b'%s%s"}\n' % (_CHECK, found.pop("check").encode())
    if "event" in found:
        keys = sorted(found, key=_place_in_event)
        restored = {key: found[key] if key in _INTEGER_KEYS else _as_float(found[key]) for key in keys}
        lines = [event_line(found), event_line(restored)]
    else:
        time_s = found.pop("time_s")
        lines = [capture_line(CaptureEntry(**found), time_s)]
    return next((_as_written(line) for line in lines if line.endswith(ending)), None)


def _place_in_event(key: str) -> int:
    return _EVENT_KEY_ORDER.index(key) if key in _EVENT_KEY_ORDER else len(_EVENT_KEY_ORDER)


def _as_float(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_float(item) for item in value]
    return float(value) if type(value) is int else value
