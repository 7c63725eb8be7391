"""Has rich draw plain lines: with no escape codes, and with no text read as markup or as an emoji's name."""

from collections.abc import Iterable, Sequence

from rich.box import Box
from rich.console import Console, RenderableType
from rich.table import Column, Table

from fahad_hil.control_codes import harmless

GAP = 2  # between columns
_UNLIMITED = 100_000  # so that rich cuts nothing


def drawn(shape: RenderableType) -> list[str]:
    console = Console(
        markup=False, highlight=False, emoji=False, color_system=None, width=_UNLIMITED, height=_UNLIMITED
    )
    lines = console.render_lines(shape, pad=False)
    return ["".join(segment.text for segment in line).rstrip() for line in lines]


def table_of(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, numbers: bool = False, rule: Box | None = None
) -> Table:
    table = Table(
        *(Column(harmless(title), justify="right" if numbers else "left") for title in header),
        show_header=bool(header),
        box=rule,
        show_edge=False,
        pad_edge=False,
        padding=(0, GAP - 1 if rule else GAP, 0, 0),  # a box has a space of its own
    )
    for row in rows:
        table.add_row(*map(harmless, row))
    return table
