"""What a check finds."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from fahad_hil.printing.values import Printed, Sheet

Verdict = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Row:
    """One line of the check's table."""

    name: str
    verdict: Verdict
    message: str  # what was found and, unless it passed, what to change


@dataclass(repr=False)
class Findings(Printed):
    """Everything that a check found, and what it could not test."""

    rows: list[Row] = field(default_factory=list)
    untested: list[str] = field(default_factory=list)  # each says what, and why not

    @property
    def ok(self) -> bool:
        return all(row.verdict != "fail" for row in self.rows)

    @property
    def advice(self) -> str:
        failed = ", ".join(row.name for row in self.rows if row.verdict == "fail")
        warned = ", ".join(row.name for row in self.rows if row.verdict == "warn")
        if failed:
            return f"Put right before measuring: {failed}."
        if warned:
            return f"Nothing failed, but read the warnings before measuring: {warned}."
        return "Nothing found stands in the way of a run."

    def add(self, *rows: Row) -> bool:
        """Add the rows, and return whether tests that build on them can go ahead."""
        self.rows += rows
        return all(row.verdict != "fail" for row in rows)

    def as_json(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def _sheet(self) -> Sheet:
        rows = [(row.name, row.verdict, row.message) for row in self.rows]
        untested = [f"Not tested: {reason}" for reason in self.untested]
        return Sheet(self.advice, ("Test", "Result", "Finding"), rows, untested)


def named_elements(indices: Iterable[int]) -> str:
    numbers = [str(index + 1) for index in indices]
    noun = "elements" if len(numbers) > 1 else "element"
    return f"{noun} {', '.join(numbers)}"
