"""The `watch` command, and the `--live` flag of `run` and `resume`: a live page of a run."""

import signal
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from fahad_hil.cli import options
from fahad_hil.cli.terminal.console import print_json

Live = Annotated[bool, typer.Option("--live", help="Also serve the page of `watch`, while the run lasts.")]


def watch(
    run_dir: options.RunFolder,
    port: Annotated[
        int, typer.Option(metavar="P", min=0, max=65535, show_default=False, help="Any free one if left out.")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show a run on a live page on this computer, until Ctrl-C.

    It only reads the folder, so it can be started and ended at any time.

    Example: fahad-hil watch runs/first
    """
    from fahad_hil.recording.layout import MANIFEST, SERIES
    from fahad_hil.watch.browser import open_browser
    from fahad_hil.watch.server import PageServer
    from fahad_hil.workflows import watch as watch_workflow

    folder = watch_workflow.folder_to_watch(run_dir)
    server = PageServer(port)
    # There is nothing to save, and a KeyboardInterrupt inside an import can come out as another error.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: watch_workflow.exit_now())
    if not any((folder / name).exists() for name in (MANIFEST, SERIES)):
        print(f"There is no run in {folder} yet. Waiting for one.", file=sys.stderr)
    if as_json:
        print_json({"url": server.url})
    else:
        print(f"Watching {folder} until Ctrl-C: {server.url}")
    sys.stdout.flush()
    if not no_browser:
        open_browser(server.url)
    watch_workflow.serve(folder, server)


def live_page(folder: Path, wanted: bool) -> AbstractContextManager[None]:
    """Serve the folder's page during the block, if it is wanted."""
    if not wanted:
        return nullcontext()
    from fahad_hil.watch.browser import open_browser
    from fahad_hil.workflows.watch import watched

    def announce(url: str) -> None:
        sys.stderr.write(f"Live page: {url}\n")  # in one piece, since the run prints too
        if sys.stderr.isatty():  # a script has nobody to look
            open_browser(url)

    return watched(folder, announce)
