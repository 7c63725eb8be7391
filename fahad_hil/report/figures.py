"""Saves figures for papers: SVG or PDF with real text and embedded TrueType fonts, or PNG."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fahad_hil.errors import InputError
from fahad_hil.recording.outputs import write_output
from fahad_hil.report.plots.style import INK, RED

FORMATS = ("svg", "pdf", "png")
COLUMN_INCHES, TWO_COLUMNS_INCHES = 3.5, 7.16  # as in IEEE journals
FONT_POINTS = 8

_CHARACTERS_PER_INCH = 14  # of bold text at that size
_MOST_VECTOR_DOTS = 2000  # more make a file slow to open
_PAPER_STYLE: dict[str, Any] = {
    "font.size": FONT_POINTS,
    "xtick.labelsize": FONT_POINTS - 1,
    "ytick.labelsize": FONT_POINTS - 1,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "savefig.dpi": 300,  # what journals ask of images
    "pdf.fonttype": 42,  # TrueType; journals refuse the default, Type 3
    "svg.fonttype": "none",  # text, not outlines
    "svg.hashsalt": "fahad-hil",  # with no date either, the same data give the same file
}


def checked_format(name: str) -> str:
    """One of FORMATS, from a user's spelling of it."""
    file_format = name.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise InputError(f"There is no format {name!r}. Choose from: {', '.join(FORMATS)}.")
    return file_format


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw and save within this. The user's matplotlib settings are set aside, and restored afterwards."""
    with style.context(["default", _PAPER_STYLE]):
        yield


def add_title(figure: Figure, title: str) -> None:
    figure.suptitle(_wrapped(figure, title), parse_math=False)


def add_mark(figure: Figure, mark: str, *, is_warning: bool = False) -> None:
    """Write a line such as "Simulated" under a figure that has a constrained layout."""
    colour, weight = (RED, "bold") if is_warning else (INK, "normal")
    text = _wrapped(figure, mark)
    figure.supxlabel(text, x=0.99, ha="right", size="medium", color=colour, weight=weight, parse_math=False)


def save_figures(figures: Sequence[Figure], path: Path) -> None:
    """Write the format that the path's suffix names. Only a PDF takes several figures, one to a page."""
    file_format = checked_format(path.suffix)
    file = BytesIO()
    if file_format == "pdf":
        with PdfPages(file, metadata={"CreationDate": None}) as pages:
            for figure in figures:
                pages.savefig(_with_dense_parts_rasterised(figure))
    else:
        (figure,) = figures
        _with_dense_parts_rasterised(figure).savefig(file, format=file_format, metadata={"Date": None})
    write_output(path, file.getvalue())


def _wrapped(figure: Figure, text: str) -> str:
    """matplotlib's own wrapping would read dollar signs as TeX."""
    return textwrap.fill(text, int(_CHARACTERS_PER_INCH * figure.get_figwidth()))


def _with_dense_parts_rasterised(figure: Figure) -> Figure:
    for mesh in figure.findobj(QuadMesh):
        mesh.set_rasterized(True)
    for dots in figure.findobj(PathCollection):
        dots.set_rasterized(np.size(dots.get_offsets(), axis=0) > _MOST_VECTOR_DOTS)
    for line in figure.findobj(Line2D):
        has_dots = line.get_marker() not in ("None", "none", "")
        line.set_rasterized(has_dots and np.size(line.get_xdata()) > _MOST_VECTOR_DOTS)
    return figure
