"""Prints a value as a short table: as text, and as HTML in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from fahad_hil.control_codes import harmless
from fahad_hil.printing.wrapping import wrap

MOST_ROWS = 20
SCREEN_COLUMNS = 100  # that a result's lines stay within


@dataclass(frozen=True)
class Sheet:
    """What is printed of a value. Only a table with a header is ever shortened."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    numbers: bool = False  # whether the columns are aligned to the right
    wraps: bool = False  # whether long notes are broken, in text

    @classmethod
    def of_columns(
        cls, title: str, columns: Mapping[str, Sequence[str]], notes: Iterable[str] = ()
    ) -> "Sheet":
        """A table of numbers. Empty columns are left out."""
        shown = {name: cells for name, cells in columns.items() if any(cells)}
        rows = list(zip(*shown.values(), strict=True))
        left_out = (
            [f"Only the first {MOST_ROWS} of {len(rows):,} rows are shown."] if len(rows) > MOST_ROWS else []
        )
        return cls(title, list(shown), rows[:MOST_ROWS], [*left_out, *notes], numbers=True)

    def text(self) -> str:
        from fahad_hil.printing.drawing import drawn, table_of  # rich is slow to import

        lines = drawn(table_of(self.header, self.rows, numbers=self.numbers)) if self.rows else []
        notes = [wrap(harmless(note), SCREEN_COLUMNS) if self.wraps else note for note in self.notes]
        return harmless("\n".join([self.title, *lines, *notes]))

    def html(self) -> str:
        """No colour is set, so that the notebook's theme decides them all."""
        align = "right" if self.numbers else "left"

        def row(tag: str, cells: Sequence[str]) -> str:
            inside = "".join(f'<{tag} style="text-align: {align}">{escape(cell)}</{tag}>' for cell in cells)
            return f"<tr>{inside}</tr>"

        head = f"<thead>{row('th', self.header)}</thead>" if self.header else ""
        body = "".join(row("td", cells) for cells in self.rows)
        table = f"<table>{head}<tbody>{body}</tbody></table>" if body else ""
        notes = "".join(f'<p style="white-space: pre-wrap">{escape(note)}</p>' for note in self.notes)
        # The classes keep MathJax from reading a pair of dollar signs as a formula.
        title = f"<p><strong>{escape(self.title)}</strong></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{notes}</div>'


class Printed:
    """Prints as its `_sheet`. List it before other bases, and give a dataclass `repr=False`."""

    def _sheet(self) -> Sheet:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._sheet().text()

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """For IPython, which then indents the table inside a list."""
        for number, line in enumerate(repr(self).split("\n")):
            if number:
                printer.break_()
            printer.text(line)


def cell(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def duration_text(seconds: float) -> str:
    minutes, whole = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes} min {whole:02d} s" if minutes else f"{whole} s"


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]
