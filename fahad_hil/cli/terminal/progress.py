"""Shows on standard error how far a command has come."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fahad_hil.cli.terminal.streams import show_status, terminal_width
from fahad_hil.printing.values import duration_text

_LINE_EVERY_S = 5.0
_LONG_START_S = 15.0  # in a file or a pipe, a start is explained once it has taken so long
_BAR_EVERY_S = 0.1
_BAR_CELLS = 24


@contextmanager
def showing_progress(
    unit: str = "captures",
    before: str = "Starting. A stage may take minutes to home and reach its first stop.",
    after: str = "Finishing. A stage may first travel back, to repeat a capture.",
) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback for (done, total): a bar that redraws on a terminal, else a line now and then.

    `before` and `after` show on a terminal while there is nothing to count, or a long move would look like a hang.
    """
    from rich.progress import BarColumn, Progress

    from fahad_hil.printing.drawing import drawn

    redraws = sys.stderr.isatty()
    # It is never started: its live display would draw over an operator's prompt.
    bar = Progress("[", BarColumn(_BAR_CELLS), "]", speed_estimate_period=math.inf)
    task_id = bar.add_task(unit)
    (task,) = bar.tasks
    shown_at = -math.inf
    long_start = threading.Timer(_LONG_START_S, lambda: print(before, file=sys.stderr, flush=True))

    def show(done: int, total: int) -> None:
        nonlocal shown_at
        long_start.cancel()
        if done < total and time.monotonic() - shown_at < (_BAR_EVERY_S if redraws else _LINE_EVERY_S):
            return
        shown_at = time.monotonic()
        if done < task.completed:
            bar.reset(task_id)
        bar.update(task_id, completed=done, total=total)
        line = f"{done:,} of {total:,} {unit}"
        if task.time_remaining:
            line += f", {duration_text(task.time_remaining)} left"
        if redraws:
            with_bar = f"{drawn(bar.get_renderable())[0]} {line}"
            line = with_bar if len(with_bar) < terminal_width(sys.stderr) else line
        if redraws and done < total:
            show_status(line)
            return
        print(line, file=sys.stderr, flush=True)
        if done == total:
            shown_at = -math.inf
            show_status(after)

    try:
        show_status(before)
        if not redraws:
            long_start.start()
        yield show
    finally:
        long_start.cancel()
        show_status("")
