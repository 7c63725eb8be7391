"""The files that `report` and `compare` make of a page. matplotlib is imported only to draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fahad_hil.errors import InputError
from fahad_hil.recording.outputs import check_output, check_output_folder

if TYPE_CHECKING:
    from fahad_hil.report.pages.page import Page


@dataclass(frozen=True)
class PageFiles:
    """The page goes to `out`, and its figures into `figures`. Both are checked at once, before any work."""

    out: Path | None
    figures: Path | None
    figure_format: str
    inputs: Sequence[Path]

    def __post_init__(self) -> None:
        if not self.are_wanted:
            return
        from fahad_hil.report.figures import checked_format
        from fahad_hil.report.pages.export import check_suffix

        checked_format(self.figure_format)
        if self.out:
            check_output(self.out, self.inputs)
            check_suffix(self.out)
        if self.figures:
            check_output_folder(self.figures)

    @property
    def are_wanted(self) -> bool:
        return bool(self.out or self.figures)

    def write(self, page: "Page") -> dict[str, Any]:
        """Returns what was written, for the JSON."""
        from fahad_hil.report.figures import checked_format
        from fahad_hil.report.pages import export

        file_format = checked_format(self.figure_format)
        for path in export.figure_paths(page, self.figures, file_format) if self.figures else ():
            check_output(path, self.inputs)
            if self.out and path.resolve() == self.out.resolve():
                raise InputError(
                    f"{self.out}: is also the name of one of the figures. Name another with --out."
                )
        written: dict[str, Any] = {}
        if self.out:
            export.write_page(page, self.out)
            written["out"] = str(self.out)
        if self.figures:
            written["figures"] = list(map(str, export.write_figures(page, self.figures, file_format)))
        return written
