"""What a check finds."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

Verdict = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Row:
    name: str
    verdict: Verdict
    message: str  # what was found and, unless it passed, what to change


@dataclass
class Findings:
    rows: list[Row] = field(default_factory=list)
    untested: list[str] = field(default_factory=list)  # each says what, and why not

    @property
    def ok(self) -> bool:
        return all(row.verdict != "fail" for row in self.rows)

    def add(self, *rows: Row) -> bool:
        """Return whether tests that build on these rows can go ahead."""
        self.rows += rows
        return all(row.verdict != "fail" for row in rows)

    def as_json(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}


def named_elements(indices: Iterable[int]) -> str:
    numbers = [str(index + 1) for index in indices]
    return f"element{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
