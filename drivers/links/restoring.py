"""Puts an instrument's own settings back when its driver closes."""

import logging
from collections.abc import Callable, Collection

from fahad_hil.errors import DeviceError, TransientError

_log = logging.getLogger("fahad_hil")
_TRIES = 2


def as_found(settings: Collection[str]) -> dict[str, str]:
    """The entry of an identity that keeps the settings in the run's journal, in case the run is killed."""
    return {"found": "; ".join(settings)} if settings else {}


def restore(address: str, found: Collection[str], put_back: Callable[[], None]) -> None:
    """Call `put_back`, and again after a passing fault, unless no settings were `found`.

    A failure does not spoil the captures, so it is no error. The operator is told what to set by hand.
    """
    if not found:
        return
    for tries_left in reversed(range(_TRIES)):
        try:
            put_back()
            return
        except DeviceError as error:
            if not (tries_left and isinstance(error, TransientError)):
                _log.warning(
                    "%s was not left as it was found: %s It had: %s", address, error, "; ".join(found)
                )
                return
