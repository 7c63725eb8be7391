"""Opens the page in a browser, without its secret address on any command line, where every user could read it.

A process of its own runs this module. It reads the address from its input, and shows the browser a private file
that leads there.
"""

import html
import os
import subprocess
import sys
import tempfile
import time
import webbrowser
from contextlib import suppress
from pathlib import Path

_BROWSER_START_S = 60  # the file must still be there when a slow browser gets to it


def open_browser(url: str) -> None:
    """Ask for a graphical browser, in a process that can neither block this one nor print on its terminal."""
    without_text_browsers = {name: value for name, value in os.environ.items() if name != "TERM"}
    with suppress(OSError):  # the address is printed too
        opener = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=without_text_browsers,
            start_new_session=True,
        )
        assert opener.stdin is not None
        with opener.stdin:
            opener.stdin.write(url.encode())


def _open_through_a_file(url: str) -> None:
    with tempfile.TemporaryDirectory(prefix="fahad-hil-") as private:  # only this user may enter it
        path, link = Path(private, "live.html"), html.escape(url)
        path.touch(mode=0o600)
        path.write_text(
            f'<!DOCTYPE html><meta http-equiv="refresh" content="0; url={link}"><a href="{link}">Live page</a>',
            encoding="utf-8",
        )
        if webbrowser.open_new_tab(path.as_uri()):
            time.sleep(_BROWSER_START_S)


if __name__ == "__main__":
    _open_through_a_file(sys.stdin.read())
