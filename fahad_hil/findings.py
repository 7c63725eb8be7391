"""`Caveat`: the one type of finding, whichever step makes it."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, computed_field

Verdict = Literal["pass", "marginal", "fail"]


@dataclass(frozen=True)
class Caveat:
    """A finding about data, a result or a calibration. A serious one ends trust, or fails the calibration."""

    message: str
    serious: bool = False
    code: str = "stated"
    """A short name for programs to test, such as `phase-step`. The wording of `message` may change."""
    harmless: Annotated[bool, Field(exclude=True)] = False
    """Whether a calibration passes in spite of it."""
    elements: Annotated[tuple[int, ...], Field(exclude=True)] = ()
    """Those that a calibration found it in, numbered from 1."""

    @property
    def verdict(self) -> Verdict:
        """The best that it leaves possible for a calibration."""
        return "fail" if self.serious else "pass" if self.harmless else "marginal"

    @computed_field  # type: ignore[prop-decorator]
    @property
    def severity(self) -> Literal["serious", "note"]:
        return "serious" if self.serious else "note"
