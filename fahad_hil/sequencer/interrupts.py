"""Ctrl-C and SIGTERM: the first waits for a safe moment, the second does not."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


class Interrupts:
    def __init__(self) -> None:
        self.requested = False
        self._at_once = False

    @contextmanager
    def deferred(self) -> Iterator[None]:
        previous = {}
        if threading.current_thread() is threading.main_thread():
            # Under nohup a hang-up is meant to be ignored.
            wanted = [s for s in _SIGNALS if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]
            previous = {number: signal.signal(number, self._handle) for number in wanted}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """A stretch, such as a move, that even the first interrupt cuts short."""
        self._at_once = True
        try:
            self.check()
            yield
        finally:
            self._at_once = False

    def check(self) -> None:
        if self.requested:
            raise KeyboardInterrupt

    def _handle(self, number: int, frame: FrameType | None) -> None:
        leave = self.requested or self._at_once
        self.requested = True
        if leave:
            raise KeyboardInterrupt
