"""The journal: one JSON line for each capture and event, each with a checksum of its own."""

import json
import zlib
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from fahad_hil.devices import Position, State

_CHECK = b', "check": "'
_CHECK_LENGTH = len(_CHECK) + len(b'12345678"}')


def _sealed(opening: str) -> bytes:
    """Close a JSON object with the CRC-32 of everything before it."""
    body = opening.encode()
    return b'%s%s%08x"}\n' % (body, _CHECK, zlib.crc32(body))


def _unsealed(line: bytes) -> dict[str, Any] | None:
    line = line.rstrip(b"\r\n")
    body = line[:-_CHECK_LENGTH]
    if line[-_CHECK_LENGTH:] != b'%s%08x"}' % (_CHECK, zlib.crc32(body)):
        return None
    try:
        entry: dict[str, Any] = json.loads(body + b"}")
    except ValueError:
        return None
    return entry


class Journal:
    """What the journal says so far. Arrays run over the plan's steps; a later line replaces an earlier one."""

    def __init__(self, captures: int, elements: int) -> None:
        self.taken = np.zeros(captures, dtype=bool)
        self.stop = np.zeros(captures, dtype=np.int32)
        self.position_mm = np.zeros((captures, 2))
        self.states = np.zeros((captures, elements), dtype=np.int16)
        self.crc32 = np.zeros(captures, dtype=np.uint32)
        self.clipped = np.zeros(captures, dtype=np.int32)
        #: The common phase step, found by a witness, that each capture was taken under.
        self.phase_step_deg = np.zeros(captures)
        self.current_phase_step_deg = 0.0
        self.events: list[dict[str, Any]] = []
        self.last_move: dict[str, Any] | None = None
        #: Where the last whole line ends. Anything after it is a torn tail.
        self.whole_bytes = 0

    @classmethod
    def read(cls, lines: Iterable[bytes], captures: int, elements: int) -> Self:
        """A damaged line is passed over, so its capture counts as not taken."""
        journal = cls(captures, elements)
        for line in lines:
            if not line.endswith(b"\n"):
                break
            journal.whole_bytes += len(line)
            entry = _unsealed(line)
            if entry is None:
                continue
            if "event" in entry:
                journal._note_event(entry)
            elif 0 <= entry["step"] < captures and len(entry["state"]) == elements:
                keys = ("step", "stop", "position_mm", "state", "crc32", "clipped")
                journal._note_capture(*(entry[key] for key in keys))
        return journal

    def add_capture(
        self,
        step: int,
        stop: int,
        position_mm: Position,
        state: State,
        crc32: int,
        clipped: int,
        time_s: float,
    ) -> bytes:
        """Note a capture, and return its line. It is formatted by hand because this is the hot path."""
        self._note_capture(step, stop, position_mm, state, crc32, clipped)
        return _sealed(
            f'{{"step": {step}, "stop": {stop}, "position_mm": [{position_mm[0]:.6f}, {position_mm[1]:.6f}], '
            f'"state": {list(state)}, "crc32": {crc32}, "clipped": {clipped}, "time_s": {time_s:.3f}'
        )

    def add_event(self, event: str, **details: Any) -> bytes:
        """Note an event, and return its line."""
        entry = {"event": event, **details}
        self._note_event(entry)
        return _sealed(json.dumps(entry)[:-1])

    def named(self, event: str) -> list[dict[str, Any]]:
        return [entry for entry in self.events if entry["event"] == event]

    def _note_capture(
        self, step: int, stop: int, position_mm: Position, state: State, crc32: int, clipped: int
    ) -> None:
        self.taken[step] = True
        self.stop[step] = stop
        self.position_mm[step] = position_mm
        self.states[step] = state
        self.crc32[step] = crc32
        self.clipped[step] = clipped
        self.phase_step_deg[step] = self.current_phase_step_deg

    def _note_event(self, entry: dict[str, Any]) -> None:
        if entry["event"] == "move":
            self.last_move = entry
            return
        self.events.append(entry)
        if entry["event"] == "witness" and entry["when"] == "resume":
            self.current_phase_step_deg = entry["correction_deg"]
