"""The typer application: gathers the commands, and turns every error into a short message and an exit status."""

import atexit
import errno
import gc
import logging
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Annotated, Any

import typer

from fahad_hil import __version__
from fahad_hil.cli.commands.calibrate import calibrate
from fahad_hil.cli.commands.check import check
from fahad_hil.cli.commands.compare import compare
from fahad_hil.cli.commands.emulate import emulate
from fahad_hil.cli.commands.estimate import estimate
from fahad_hil.cli.commands.export import export
from fahad_hil.cli.commands.init import init
from fahad_hil.cli.commands.plan import plan
from fahad_hil.cli.commands.report import report
from fahad_hil.cli.commands.resume import resume
from fahad_hil.cli.commands.run import run
from fahad_hil.cli.commands.steer import steer
from fahad_hil.cli.commands.study import study
from fahad_hil.cli.commands.watch import watch
from fahad_hil.cli.options import TakesTruth
from fahad_hil.cli.terminal.console import print_json
from fahad_hil.cli.terminal.streams import protect_streams
from fahad_hil.errors import FahadHilError, InputError

INTERRUPTED = 130
_DEBUG = "--debug"
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's 700 costs a tenth of a start, whose imports leave no garbage
_OUT_OF_MEMORY = (
    "Memory ran out. Close other programs or raise the limit (ulimit -v). For an array file, save fewer "
    "snapshots, or their covariance alone."
)

app = typer.Typer(
    name="fahad-hil",
    help="Measure directions of arrival with a moving array and one receiver chain.",
    epilog="Example: fahad-hil run\n\nExit status: 0 done, 2 bad input, 3 device fault, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    # Our own stream wraps the help. click would break it inside words and commands.
    context_settings={"help_option_names": ["-h", "--help"], "terminal_width": 1000},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fahad-hil {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option(_DEBUG, help="Show tracebacks. It may stand anywhere.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    logging.getLogger("fahad_hil").setLevel(logging.DEBUG if debug else logging.INFO)


def _reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command, so that any error becomes a message and an exit status."""

    @wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            command(**arguments)
        except typer.Exit:
            raise
        except (Exception, KeyboardInterrupt) as error:
            if logging.getLogger("fahad_hil").isEnabledFor(logging.DEBUG):
                traceback.print_exc()
            status, message = _explain(error)
            message = "\n".join([message, *getattr(error, "__notes__", ())])
            print(message if status == INTERRUPTED else f"Error: {message}", file=sys.stderr)
            if arguments.get("as_json"):
                _print_failure(message, status)
            raise typer.Exit(status) from None

    return guarded


def _print_failure(message: str, status: int) -> None:
    with suppress(OSError):  # standard output may be what failed
        print_json({"error": message, "exit_status": status})


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted."
    if isinstance(error, FahadHilError):
        return error.exit_status, str(error)
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return InputError.exit_status, _OUT_OF_MEMORY
    if isinstance(error, OSError) and error.errno:  # the system refused, as with no room for a temporary file
        return InputError.exit_status, f"{error.filename or 'The system refused'}: {error.strerror}."
    return 1, f"{type(error).__name__}: {error}. This is a bug in fahad-hil; {_DEBUG} shows where."


class _Warnings(logging.Handler):
    """A logging handler that prints each record on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        kind = "" if record.levelno == logging.INFO else f"{record.levelname.capitalize()}: "
        print(f"{kind}{record.getMessage()}", file=sys.stderr)


for _command in (
    init,
    plan,
    check,
    calibrate,
    run,
    resume,
    watch,
    estimate,
    report,
    compare,
    export,
    steer,
    emulate,
    study,
):
    app.command(cls=TakesTruth)(_reporting(_command))


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python spends 0.2 s on freeing its modules, one object at a time
    protect_streams()
    logging.getLogger("fahad_hil").addHandler(_Warnings())
    logging.getLogger("fahad_hil").propagate = False
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments = sys.argv[1:]
    if _DEBUG in arguments:  # typer takes it only before the command
        arguments = [_DEBUG, *(word for word in arguments if word != _DEBUG)]
    try:
        app(arguments, prog_name="fahad-hil")
    except SystemExit as leaving:
        # A misspelt or missing flag reaches no command. Its class differs between releases of typer.
        usage_message = getattr(leaving.__context__, "format_message", None)
        if usage_message and "--json" in arguments:
            _print_failure(usage_message(), InputError.exit_status)
        raise
