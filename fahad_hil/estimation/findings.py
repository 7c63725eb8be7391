"""`Caveat`: the one type of finding, whichever step makes it."""

from dataclasses import dataclass
from typing import Literal

from pydantic import computed_field


@dataclass(frozen=True)
class Caveat:
    """A finding about the data or the result. It becomes a warning, and a serious one ends trust."""

    message: str
    serious: bool = False
    code: str = "stated"
    """A short name for programs to test, such as `phase-step`. The wording of `message` may change."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def severity(self) -> Literal["serious", "note"]:
        return "serious" if self.serious else "note"
