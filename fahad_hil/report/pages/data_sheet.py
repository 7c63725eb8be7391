"""The data sheet of a calibration table."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from fahad_hil import __version__
from fahad_hil.bench.messages import counted
from fahad_hil.calibration.data_sheet import BackwardStep, DataSheet
from fahad_hil.numerics.arrays import Real
from fahad_hil.report.calibration_text import about_uncertainty
from fahad_hil.report.pages.page import Page, Panel, Shape, Table
from fahad_hil.report.pages.run_details import band_text, frequency_text, name_of, pairs
from fahad_hil.report.plots import style
from fahad_hil.report.summary import element_name

_SHAPE = Shape(5.2, 3.2, left=0.8)
_MOST_FREQUENCY_ROWS = 11
_MOST_STEP_ROWS = 100
_MOST_DOTS = 64  # along one line
_LEAST_SPAN = {"°": 1.0, "dB": 0.2}  # of an axis, or rounding errors would fill it
_SURE_SIGMAS = 3 * np.sqrt(2)  # of one state's uncertainty, for a step between two

# Each figure's title, unit and format.
_FIGURES = {
    "rms_phase_error_deg": ("rms phase error", "°", ".2f"),
    "rms_gain_error_db": ("rms gain error", "dB", ".2f"),
    "phase_range_deg": ("phase range", "°", ".1f"),
    "insertion_loss_db": ("insertion loss", "dB", "z.2f"),
    "mean_gain_db": ("relative gain", "dB", "z.2f"),
}
_PHASE_ERROR = {
    True: "The codes are digital, so each state is compared with even steps round the circle, in the sense in "
    "which the shifter turns. The mean error is taken out, so that no state is the reference.",
    False: "The codes are analog, and have no nominal phases. So each state is compared with the straight line "
    "that fits phase against code best, at each frequency. This is the nonlinearity, which the table corrects.",
}
_DEFINITIONS = {
    "rms gain error": "Each state's gain in dB, less the mean of all states in dB.",
    "phase range": "The phase that the states cover. An ideal shifter of 6 bits covers 354.4°, and not 360°.",
    "insertion loss": "The mean loss of all states in dB. It includes whatever lay between the analyser's "
    "reference planes.",
    "relative gain": "The mean gain of all states in dB. It only compares the elements, and is no insertion loss.",
}


def data_sheet_page(sheet: DataSheet, path: Path) -> Page:
    table, has_band = sheet.table, len(sheet.frequencies_hz) > 1
    panels = [*(_against_frequency(sheet) if has_band else ()), *_against_code(sheet)]
    if len(sheet.elements) > 1 or not panels:
        panels.append(_against_element(sheet))
    definitions = {"rms phase error": _PHASE_ERROR[sheet.is_digital], **_DEFINITIONS}
    defined = [[title, definitions[title]] for title, *_ in map(_FIGURES.__getitem__, _figures(sheet))]
    if sheet.not_monotonic is not None:
        defined.append(
            ["not monotonic", "From the code before it, the phase steps against the shifter's sense."]
        )
    return Page(
        kind="data sheet",
        name=name_of(path),
        facts=[
            band_text(table.frequency_hz, np.array(table.band.frequencies_hz) if table.band else None),
            "one shifter" if table.one_shifter else counted(len(table.elements), "element"),
            counted(len(table.codes), "state"),
        ],
        simulated="simulated" if table.simulated else "",
        tone={"marginal": "doubtful", "fail": "bad"}.get(table.verdict, "good"),
        verdict="Imported" if table.verdict == "unverified" else table.verdict.capitalize(),
        reason=" ".join(filter(None, [_summary(sheet), *sheet.remarks])),
        warnings=table.findings,
        answer=_by_element(sheet),
        under_answer=_by_frequency(sheet) if has_band else None,
        rows=[panels[first : first + 2] for first in range(0, len(panels), 2)],
        number_tables=[_backward_steps(sheet, sheet.not_monotonic or [])],
        text_tables=[Table("Definitions", (), defined, "Each rms is taken over all states of one element.")],
        settings=[
            pairs("Table", {**{row[0]: row[1] for row in table._sheet().rows}, "fahad-hil": __version__})
        ],
    )


def _figures(sheet: DataSheet) -> dict[str, Real]:
    """Those that the table gives, each as elements × frequencies."""
    figures = {key: getattr(sheet, key) for key in _FIGURES if getattr(sheet, key) is not None}
    if "insertion_loss_db" in figures:
        del figures["mean_gain_db"]
    return figures


def _overall(key: str, values: Real) -> Real:
    """Over the elements, which are the first axis."""
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)) if key.startswith("rms") else values.mean(axis=0))


def _heading(key: str) -> str:
    return f"{_FIGURES[key][0]} ({_FIGURES[key][1]})"


def _noise_deg(sheet: DataSheet) -> float:
    return float(_SURE_SIGMAS * sheet.table.uncertainty.state_deg)


def _summary(sheet: DataSheet) -> str:
    parts = []
    for key, values in _figures(sheet).items():
        title, unit, form = _FIGURES[key]
        if key != "mean_gain_db":
            parts.append(
                f"{title} {_overall(key, values)[sheet.own_point]:{form}}{unit.replace('dB', ' dB')}"
            )
    if sheet.not_monotonic is not None:
        steps = [step for step in sheet.not_monotonic if step.at_table_frequency]
        parts.append(f"{counted(len(steps), 'state')} not monotonic" if steps else "every state monotonic")
        if in_noise := sum(-step.step_deg < _noise_deg(sheet) for step in steps):
            parts[-1] += f" ({in_noise:,} of them within the noise)"
    return f"At {frequency_text(sheet.table.frequency_hz)}: {', '.join(parts)}." if parts else ""


def _by_element(sheet: DataSheet) -> Table:
    figures = _figures(sheet)
    rows = [
        [
            str(number),
            *(format(each[row, sheet.own_point], _FIGURES[key][2]) for key, each in figures.items()),
        ]
        for row, number in enumerate(sheet.elements)
    ]
    for number in sheet.dead_elements:
        rows.insert(number - 1, [element_name(number, is_dead=True), *[""] * len(figures)])
    note = "" if sheet.table.residual is None else about_uncertainty(sheet.table)
    title = f"At {frequency_text(sheet.table.frequency_hz)}"
    return Table(title, ["element", *map(_heading, figures)], rows, note)


def _by_frequency(sheet: DataSheet) -> Table:
    figures = {key: _overall(key, values) for key, values in _figures(sheet).items()}
    spread = np.linspace(0, len(sheet.frequencies_hz) - 1, _MOST_FREQUENCY_ROWS).round().astype(int)
    rows = [
        [
            frequency_text(sheet.frequencies_hz[point]),
            *(format(each[point], _FIGURES[key][2]) for key, each in figures.items()),
        ]
        for point in sorted({*map(int, spread), sheet.own_point})
    ]
    note = "Errors are the rms over the elements, and the rest their mean." if len(sheet.elements) > 1 else ""
    return Table("Against frequency", ["frequency", *map(_heading, figures)], rows, note)


def _backward_steps(sheet: DataSheet, steps: list[BackwardStep]) -> Table:
    header = ["element", "code", "worst step (°)"]
    worst_first = sorted(steps, key=lambda step: (not step.at_table_frequency, step.step_deg))[
        :_MOST_STEP_ROWS
    ]
    rows = [[str(step.element), f"{step.code:g}", f"{step.step_deg:.2f}"] for step in worst_first]
    if len(sheet.frequencies_hz) > 1:
        header += ["worst at", "share of the band", f"at {frequency_text(sheet.table.frequency_hz)} too"]
        for row, step in zip(rows, worst_first, strict=True):
            row += [frequency_text(step.frequency_hz), f"{step.share_of_band:.1%}"]
            row.append("yes" if step.at_table_frequency else "no")
    note = "Where the phase hardly moves, the noise of the measurement alone can make a small step backwards."
    if noise_deg := _noise_deg(sheet):
        note = f"The noise of the calibration alone can make a step backwards of up to {noise_deg:.2g}°."
    if len(steps) > len(rows):
        note += f" These are the worst {len(rows)} of {len(steps):,}, and --json gives all."
    return Table("States that are not monotonic", header, rows, note)


def _against_frequency(sheet: DataSheet) -> list[Panel]:
    return [
        _panel(sheet, _FIGURES[key][0], _FIGURES[key][1], "frequency", sheet.frequencies_hz / 1e9, values)
        for key, values in _figures(sheet).items()
    ]


def _against_code(sheet: DataSheet) -> list[Panel]:
    if sheet.phase_error_deg is None:
        return []
    codes = np.sort(sheet.table.codes)
    curves = (
        ("phase", "°", sheet.phase_deg),
        ("phase error", "°", sheet.phase_error_deg),
        ("gain", "dB", sheet.gain_db),
    )
    return [
        _panel(sheet, name, unit, "code", codes, each[:, :, sheet.own_point]) for name, unit, each in curves
    ]


def _against_element(sheet: DataSheet) -> Panel:
    return _panel(
        sheet,
        "mean gain",
        "dB",
        "element",
        sheet.elements * 1.0,
        sheet.mean_gain_db[None, :, sheet.own_point],
    )


def _panel(sheet: DataSheet, name: str, unit: str, against: str, x: Real, lines: Real) -> Panel:
    captions = [
        "" if against == "frequency" else f"At {frequency_text(sheet.table.frequency_hz)}.",
        "A line for each working element." if len(lines) > 1 else "",
    ]
    draw: Callable[[Axes], None] = partial(_draw, x=x, lines=lines, against=against, name=name, unit=unit)
    return Panel.drawn(f"{name.capitalize()} against {against}", " ".join(captions).strip(), _SHAPE, draw)


def _draw(ax: Axes, x: Real, lines: Real, against: str, name: str, unit: str) -> None:
    is_one = len(lines) == 1
    form = "o" if against == "element" else "o-" if is_one and len(x) <= _MOST_DOTS else "-"
    ax.plot(x, lines.T, form, color=style.BLUE, linewidth=1.0, markersize=3, alpha=1.0 if is_one else 0.6)
    style.label_axes(ax, "frequency (GHz)" if against == "frequency" else against, f"{name} ({unit})")
    is_rms = name.startswith("rms")
    ends = (0, _LEAST_SPAN[unit]) if is_rms else lines.mean() + np.array([-0.5, 0.5]) * _LEAST_SPAN[unit]
    ax.update_datalim([(x[0], end) for end in ends])
    ax.locator_params(axis="x", nbins=6, integer=against != "frequency")
