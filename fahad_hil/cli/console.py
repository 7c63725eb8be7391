"""What commands print: answers on standard output, progress on standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fahad_hil.cli.streams import SPELL_OUT

_LINE_EVERY_S = 5.0
_BAR_EVERY_S = 0.1
_BAR_WIDTH = 72


def print_json(answer: dict[str, Any]) -> None:
    print(json.dumps(answer, allow_nan=False))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, numbers: bool = True) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    for title in header:
        spelt = title.encode(console.encoding, SPELL_OUT).decode(console.encoding)  # before widths are set
        table.add_column(spelt, justify="right" if numbers else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    for line in console.render_lines(table, pad=False):
        print("".join(segment.text for segment in line).rstrip())


def spoken_duration(seconds: float) -> str:
    minutes, whole = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes} min {whole:02d} s" if minutes else f"{whole} s"


@contextmanager
def showing_progress(
    unit: str = "captures",
    before: str = "Starting. A stage may take minutes to home and reach its first stop.",
    after: str = "Finishing. A stage may first travel back, to repeat a capture.",
) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback for (done, total): a bar that redraws on a terminal, else a line now and then.

    `before` and `after` stand on a terminal while there is nothing to count, lest a long move look like a hang.
    """
    redraws = sys.stderr.isatty()
    started_at = shown_at = 0.0
    first_done = 0

    def redraw(line: str) -> None:
        # The cursor goes back to the margin, so a warning or a prompt overwrites the line and stays readable.
        if redraws:
            print(line.ljust(_BAR_WIDTH), end="\r", file=sys.stderr, flush=True)

    def show(done: int, total: int) -> None:
        nonlocal started_at, shown_at, first_done
        now = time.monotonic()
        if not first_done or done <= first_done:
            started_at, first_done = now, done
        elif done < total and now - shown_at < (_BAR_EVERY_S if redraws else _LINE_EVERY_S):
            return
        shown_at = now
        line = f"{done:,} of {total:,} {unit}"
        if first_done < done < total:
            line += f", {spoken_duration((now - started_at) * (total - done) / (done - first_done))} left"
        if not redraws:
            print(line, file=sys.stderr, flush=True)
            return
        redraw(f"[{'#' * (24 * done // total):<24}] {line}")
        if done == total:
            print(file=sys.stderr)
            redraw(after)

    try:
        redraw(before)
        yield show
    finally:
        redraw("")
