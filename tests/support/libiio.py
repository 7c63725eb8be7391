"""Marks the tests that need libiio, a system library."""

import os

import pytest


def _loads():
    try:
        import iio
    except (ImportError, OSError, AttributeError):
        return False
    return iio.version[0] == 0


#: Where FAHAD_HIL_REQUIRE_LIBIIO is set nothing is skipped, so without the library these tests fail.
needs_libiio = pytest.mark.skipif(
    not os.environ.get("FAHAD_HIL_REQUIRE_LIBIIO") and not _loads(),
    reason="libiio 0.x is not installed (apt-get install libiio0)",
)
