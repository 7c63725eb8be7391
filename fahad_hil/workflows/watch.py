"""Serves the live page of a run: for `watch`, and in a process of its own for `--live`.

That process runs this module. It prints its address, and learns from the end of its input that the run is over.
"""

import logging
import os
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fahad_hil.errors import InputError
from fahad_hil.watch.handover import Handover
from fahad_hil.watch.server import PageServer

_log = logging.getLogger("fahad_hil")
_NICENESS = 5  # a quarter of a busy core; at 10 the page can take a quarter of a minute to appear
_TICK_S = 0.1
_UNWATCHED_S = 5.0  # an open page asks every second, and a browser takes a few to start
_LAST_CALL_S = 2.0  # for the last plots, and for other tabs
_ADDRESS_WAIT_S = 2.0  # only a run that is over at once has to wait for its watcher's address


def folder_to_watch(path: Path) -> Path:
    """The run folder. One that has no run yet is accepted, if a run could still be recorded there."""
    from fahad_hil.recording import layout
    from fahad_hil.recording.reader import Recording
    from fahad_hil.recording.series import is_series
    from fahad_hil.workflows.load import locate

    if not path.exists() or is_series(path):
        return path
    folder = locate(path)
    if not folder.is_dir():
        raise InputError(f"{folder}: is a file. Name a run folder.")
    names = {entry.name for entry in folder.iterdir()}
    if layout.MANIFEST in names or (names and layout.LOCK not in names):
        Recording.open(folder)
    return folder


def serve(
    folder: Path,
    server: PageServer,
    run_ended: threading.Event | None = None,
    handover: Handover | None = None,
) -> None:
    """Serve the folder's page for ever, or until `run_ended` is set and the page has had the final state.

    It lowers this process's priority. An estimate may still be under way on return, so leave with `exit_now`.
    """
    from fahad_hil.watch.follower import Follower
    from fahad_hil.watch.state import plots_of, state_of
    from fahad_hil.workflows.load import observations_of

    _lower_priority()
    warnings.simplefilter("ignore")  # NumPy's, about estimates from too few captures
    follower = Follower(folder, observations_of, run_ended)
    last_asked, told_the_end = time.monotonic(), threading.Event()

    def state() -> dict[str, Any]:
        nonlocal last_asked
        answer = state_of(follower)
        last_asked = time.monotonic()
        if answer["over"]:
            told_the_end.set()
        return answer | {"handover": handover and asdict(handover)}

    server.add_json("/state.json", state)
    server.add_json("/plots.json", lambda: plots_of(follower))
    follower.start()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    while not follower.has_ended:
        time.sleep(_TICK_S)
    if handover and follower.is_complete:
        Handover.take(folder)  # no resume will follow
    last_asked = time.monotonic()
    while time.monotonic() - last_asked < _UNWATCHED_S:
        if told_the_end.wait(_TICK_S):
            time.sleep(_LAST_CALL_S)
            return


def exit_now() -> None:
    """End the process without waiting for its threads. Python's own exit can abort one that is in compiled code."""
    os._exit(0)


@contextmanager
def watched(folder: Path, announce: Callable[[str], None]) -> Iterator[None]:
    """Have another process serve the folder's page while the block runs. `announce` is given the address.

    The block never waits for that process, and does not notice if it fails.
    """
    try:
        watcher = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, folder],
            stdin=subprocess.PIPE,  # the system closes it, however this process ends
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            # Ctrl-C is for the run alone. A new session would do too, but Linux would ignore its niceness.
            process_group=0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
            | getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
        )
    except OSError as error:
        _log.warning("The live page could not be started (%s). The run goes on without it.", error.strerror)
        watcher = None
    if watcher is None:
        yield
        return
    assert watcher.stdin is not None
    listener = threading.Thread(target=_pass_on_address, args=(watcher, announce), daemon=True)
    listener.start()
    with watcher.stdin:
        yield
    listener.join(_ADDRESS_WAIT_S)


def _pass_on_address(watcher: "subprocess.Popen[str]", announce: Callable[[str], None]) -> None:
    assert watcher.stdout is not None
    with watcher.stdout:
        url = watcher.stdout.readline().strip()
    if url:
        announce(url)
    else:
        _log.warning("The live page could not be started. The run goes on without it.")


def _lower_priority() -> None:
    if hasattr(os, "nice"):
        os.nice(max(_NICENESS - os.nice(0), 0))


def _serve_for_a_run(folder: Path) -> None:
    run_ended = threading.Event()

    def wait_for_the_run() -> None:
        sys.stdin.read()
        run_ended.set()

    inherited = Handover.take(folder)
    server = PageServer(0, inherited.secret if inherited else None)
    handover = Handover(server.port)
    handover.leave(folder)
    if inherited:
        inherited.lead_tabs_to(server.port)
    print(server.url, flush=True)
    _lower_priority()  # before the slow imports
    threading.Thread(target=wait_for_the_run, daemon=True).start()
    serve(folder, server, run_ended, handover)
    exit_now()


if __name__ == "__main__":
    _serve_for_a_run(Path(sys.argv[1]))
