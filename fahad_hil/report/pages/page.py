"""What a page is made of, and how it becomes one HTML file."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from io import BytesIO
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined, Template
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fahad_hil.recording.outputs import write_output
from fahad_hil.report.summary import FirstScreen

_DOTS_PER_INCH = 180  # about twice the size shown, for dense screens and for slides
_WIDE_INCHES = 8


@dataclass(frozen=True)
class Shape:
    """A picture's size and margins, in inches. Fixed margins take half the time of a fitted layout."""

    width: float
    height: float
    left: float = 0.72
    right: float = 0.2
    bottom: float = 0.52
    top: float = 0.3


@dataclass(frozen=True)
class Panel:
    """A plot as a PNG image, with its title and caption, and what it takes to draw it again for a paper."""

    title: str
    caption: str
    png_base64: str
    shape: Shape
    draw: Callable[[Axes], None]
    shows_trust: bool = False  # if so, its figure needs no mark for the page's verdict

    @property
    def is_wide(self) -> bool:
        """Whether it takes the whole width of the page."""
        return self.shape.width > _WIDE_INCHES

    @classmethod
    def drawn(cls, title: str, caption: str, shape: Shape, draw: Callable[[Axes], None]) -> "Panel":
        figure = Figure((shape.width, shape.height), _DOTS_PER_INCH)
        figure.set_layout_engine("none")
        width, height = shape.width - shape.left - shape.right, shape.height - shape.bottom - shape.top
        left, bottom = shape.left / shape.width, shape.bottom / shape.height
        draw(figure.add_axes((left, bottom, width / shape.width, height / shape.height)))
        png = BytesIO()
        canvas: Any = FigureCanvasAgg(figure)  # savefig would follow the user's settings for size and colours
        canvas.print_png(png, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
        return cls(title, caption, base64.b64encode(png.getvalue()).decode(), shape, draw)


@dataclass(frozen=True)
class Table:
    """A table of text, with its title and note."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Page:
    """The contents of a report, in the order shown. All of it is plain text, which the template escapes."""

    kind: str
    name: str = ""
    facts: Sequence[str] = ()
    simulated: str = ""
    tone: str  # of the verdict: good, doubtful or bad
    verdict: str
    reason: str
    warnings: Sequence[str] = ()
    first_screen: FirstScreen | None = None  # of a result with sources
    how_sure: str = ""
    budget: Panel | None = None  # stands beside the first screen
    answer: Table | None = None
    beside_answer: Panel | None = None
    under_answer: Table | None = None
    overview: Panel | None = None
    beside_overview: Panel | None = None
    rows: Sequence[Sequence[Panel]] = ()
    number_tables: Sequence[Table] = ()
    text_tables: Sequence[Table] = ()  # their cells keep their line breaks
    log: Table | None = None
    settings: Sequence[Table] = ()

    def write(self, path: Path) -> None:
        html = _template().render(page=self)
        write_output(path, html.encode(errors="replace"))  # a file's name need not be valid Unicode


@cache  # a series writes a page for each run
def _template() -> Template:
    folder = resources.files(__package__)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    html, css = ((folder / name).read_text("utf-8") for name in ("page.html", "page.css"))
    return environment.from_string(html, globals={"style": css})
