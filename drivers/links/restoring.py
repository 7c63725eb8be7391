"""Puts an instrument's own settings back when its driver closes."""

import logging
from collections.abc import Callable

from fahad_hil.errors import DeviceError, TransientError

_log = logging.getLogger("fahad_hil")
_TRIES = 2


def restore(address: str, found: str, put_back: Callable[[], None]) -> None:
    """Call `put_back`, and again after a passing fault. `found` lists the settings for the operator.

    A failure does not spoil the captures, so it is no error. The operator is told what to set by hand.
    """
    for tries_left in reversed(range(_TRIES)):
        try:
            put_back()
            return
        except DeviceError as error:
            if not (tries_left and isinstance(error, TransientError)):
                _log.warning("%s was not left as it was found: %s It had: %s", address, error, found)
                return
