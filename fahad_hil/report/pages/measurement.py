"""The page of a measurement, or of an array file."""

from collections.abc import Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from fahad_hil.alignment.reducers.base import Reduced
from fahad_hil.bench.geometry import origin_text
from fahad_hil.bench.messages import counted
from fahad_hil.comparisons.score import Score, missed_text
from fahad_hil.errors import InputError
from fahad_hil.estimation import Observations, Result
from fahad_hil.estimation.analysis import Analysis, Sender
from fahad_hil.estimation.inspection import Inspection
from fahad_hil.estimation.methods.dispatch import SUBSPACE_METHODS
from fahad_hil.recording.reader import Recording
from fahad_hil.report.pages import run_details
from fahad_hil.report.pages.page import Page, Panel, Shape, Table
from fahad_hil.report.pages.signals import signal_rows
from fahad_hil.report.plots import delays, spectrum_grid
from fahad_hil.report.plots.array import (
    draw_covariance,
    has_heights,
    plot_virtual_array,
    shown_axes,
    shown_covariance,
)
from fahad_hil.report.plots.budget import budget_bars, charted_sources, draw_budget
from fahad_hil.report.plots.directions import draw_spectrum
from fahad_hil.report.plots.fit import MOST_POINTS, draw_captures, draw_eigenvalues
from fahad_hil.report.summary import FirstScreen, about_bars, about_senders, budget_table, direction_table

_MOST_SENDER_PANELS = 5
_DISC = Shape(5.3, 4.55, left=0.7, right=0.9)
_THIRD = Shape(3.7, 2.8, left=0.76, right=0.24)
_HALF = Shape(5.2, 3.0, left=0.76, right=0.24)
_MATRIX = Shape(5.2, 4.2, right=1.0, top=0.1)
_MAP = Shape(5.2, 3.8, right=0.9)
_CUT = Shape(5.2, 3.8)
_BAR_INCHES, _GAP_INCHES = 0.12, 0.16  # in the chart of the budget


def measurement_page(
    origin: Recording | Path,
    analysis: Analysis,
    settings: dict[str, Any],
    reduced: Reduced | None,
    scored: Score | None = None,
) -> Page:
    """The page of a result.

    `settings` says how the estimate was asked for, its reconstruction included. An array file has no `reduced`.
    """
    observations, result, inspection = analysis.observations, analysis.result, Inspection(analysis)
    truth_deg = scored.truth_deg if scored else None
    on_line = spectrum_grid.line_of(observations, result) is not None
    page = Page(
        kind="directions of arrival",
        name=run_details.name_of(origin) if isinstance(origin, Path) else "",
        facts=[
            run_details.band_text(observations.frequency_hz, observations.frequencies_hz),
            counted(len(observations.positions_m), "antenna position"),
            counted(
                observations.bursts.captures if observations.bursts else observations.captures, "capture"
            ),
        ],
        tone="good" if result.trusted else "bad",
        verdict="Trusted" if result.trusted else "Not trusted",
        reason=_reason(result),
        warnings=[*result.warnings, *missed_text(scored)],
        first_screen=FirstScreen.of(result, scored) if result.sources else None,
        how_sure=_how_sure(result),
        budget=_budget_panel(result),
        overview=Panel.drawn(
            "Spectrum",
            _about_spectrum(result, on_line, observations),
            _CUT if on_line else _DISC,
            lambda ax: draw_spectrum(ax, inspection, truth_deg),
        ),
        beside_overview=_array_panel(observations),
        rows=[
            *signal_rows(reduced, analysis.senders),
            *_rows(inspection, settings["reconstruction"], analysis.senders),
        ],
        number_tables=[
            _directions(result, scored, _about_origin(origin, result)),
            Table(
                "Every part of each error bar",
                *budget_table(result),
                "± is the root sum of squares of the parts.",
            ),
        ],
        settings=[run_details.pairs("Estimate", settings)],
    )
    return run_details.with_records(page, origin) if isinstance(origin, Recording) else page


def _reason(result: Result) -> str:
    if not result.sources:
        return "No source found."
    sources = counted(len(result.sources), "source" if result.sources[0].delay_s is None else "path")
    verb = "explains" if len(result.sources) == 1 else "explain"
    return f"{sources}, found by {result.method}, {verb} {result.fit:.1%} of the signal."


def _about_origin(source: Recording | Path, result: Result) -> str:
    if isinstance(source, Recording):
        stage, turns = source.bench.stage, source.bench.turntable is not None
        return f"The origin is {origin_text(stage.axes if stage else (), result.origin_mm, turns=turns)}."
    if result.origin_mm:
        places = ", ".join(f"{place:z.1f}" for place in result.origin_mm)
        return f"The origin is the array's centre with the stage at {places} mm."
    return "The origin is the mean of the antenna positions."


def _how_sure(result: Result) -> str:
    if not result.trusted:
        return "The result is not trusted, so do not rely on its angles or its error bars. The first warning says why."
    bars = ", ".join(
        f"±{source.std_deg:.2g}° for source {number}" for number, source in charted_sources(result).items()
    )
    return f"The result is trusted. The rms error to expect is {bars}."


def _budget_panel(result: Result) -> Panel | None:
    if not result.sources:
        return None
    row_inches = _GAP_INCHES + _BAR_INCHES * len(charted_sources(result))
    shape = Shape(5.2, 0.85 + row_inches * len(budget_bars(result)), left=1.3)
    caption = "The parts add as a root sum of squares, so only the largest are worth reducing."
    return Panel.drawn("Error budget", caption, shape, partial(draw_budget, result=result))


def _directions(result: Result, scored: Score | None, about_origin: str) -> Table:
    frame = "θ is the angle from the array's normal (+z), and φ runs from +x towards +y."
    if any(source.angle_deg is not None for source in result.sources):
        frame = "A line of antennas tells only the angle from its broadside. So does a line of stops with no table."
    if any(source.elevation_deg is not None for source in result.sources):
        azimuth, elevation, roll = result.mount_deg
        frame += (
            " Azimuth runs clockwise seen from above, and elevation is up from level. The mount has +z at azimuth "
            f"{azimuth:g}° and elevation {elevation:g}°, with a roll of {roll:g}°."
        )
    note = f"{frame} {about_origin} {about_bars(result)}"
    if scored:
        note += " The error is the angle to the truth, which the estimate did not use."
    return Table(
        "Directions in full", *direction_table(result, scored), " ".join([note, *about_senders(result)])
    )


def _about_spectrum(result: Result, on_line: bool, observations: Observations) -> str:
    caption = "The power in a beam steered to each direction. Side lobes are not sources."
    if result.method in SUBSPACE_METHODS and result.sources:
        caption = "The MUSIC pseudo-spectrum, whose heights are not powers."
    if not on_line:
        caption += " Rings are θ, and the rim is 90°."
    if observations.field_of_view_deg is not None:
        caption += " Dashes bound the field of view."
        if not on_line and observations.field_of_view_deg[0, 1] > 90:
            caption += " A direction behind is drawn on its mirror image, so a ring is also 180° − θ."
    if observations.is_sweep:
        caption += " It is for the middle of the band, with all delays together."
    if any(source.range_m for source in result.sources):
        caption += " The beam is focused far away, so a near source is smeared."
    return caption


def _rows(inspection: Inspection, reconstruction: str, senders: Sequence[Sender]) -> list[list[Panel]]:
    observations, result = inspection.observations, inspection.result
    if observations.bursts:  # their rows are of different senders, and mean nothing together
        draw = partial(_sender_panel, _THIRD if len(senders) > 2 else _HALF)
        return [list(map(draw, count(1), senders[:_MOST_SENDER_PANELS]))]
    if not observations.is_sweep:
        return [_fit_panels(inspection), _covariance_panels(observations, reconstruction)]
    views = inspection.delay_views
    about_profile = (
        "The mean power of the captures at each delay; 1 ns is 0.3 m. The residual is what the paths leave: "
        "diffuse power, errors of the bench, and noise."
    )
    profile = partial(delays.draw_delay_profile, views=views, result=result)
    about_map = (
        "The power in the strongest beam at each delay and angle. Stripes beside a path are its side lobes."
    )
    maps = [
        partial(delays.draw_angle_delay, views=views, result=result, axis=axis, shown=shown)
        for axis, shown in enumerate(views.angle_delay_maps())
    ]
    titles = (
        ["Angle and delay, along x", "Angle and delay, along y"] if len(maps) > 1 else ["Angle and delay"]
    )
    return [
        [Panel.drawn("Delay profile", about_profile, _CUT, profile), *_fit_panels(inspection)],
        [Panel.drawn(title, about_map, _MAP, draw) for title, draw in zip(titles, maps, strict=True)],
    ]


def _array_panel(observations: Observations) -> Panel:
    span = spectrum_grid.span_wavelengths(observations)
    sides = " × ".join(f"{side:,.1f}" for side in span[: 3 if span[2] >= 0.05 else 2])
    seen_from = "xyz"[shown_axes(observations)[2]]
    caption = f"{len(observations.positions_m):,} positions over {sides} wavelengths, seen from +{seen_from}."
    shape = _MAP if has_heights(observations) else _CUT
    return Panel.drawn("Virtual array", caption, shape, lambda ax: plot_virtual_array(ax, observations))


def _fit_panels(inspection: Inspection) -> list[Panel]:
    observations, result, fit = inspection.observations, inspection.result, inspection.diagnostics
    about_captures = (
        "The residual is what the sources leave unexplained, and in a good fit it lies at the noise. "
        "A single spike in the residual is a bad capture. 0 dB is the strongest."
    )
    if observations.captures > MOST_POINTS:
        about_captures += " Lines are means over neighbours, and bands their extremes."
    about_eigenvalues = (
        "Each independent signal lifts one above the noise. Paths that share a waveform share one, "
        "and a run has only as many as it has tones or bands."
    )
    captures = partial(draw_captures, observations=observations, fit=fit)
    eigenvalues = partial(draw_eigenvalues, observations=observations, fit=fit, sources=len(result.sources))
    if observations.is_sweep:
        return [Panel.drawn("Level and residual", about_captures, _CUT, captures)]
    return [
        Panel.drawn("Level and residual", about_captures, _HALF, captures),
        Panel.drawn("Eigenvalues", about_eigenvalues, _HALF, eigenvalues),
    ]


def _sender_panel(shape: Shape, number: int, sender: Sender) -> Panel:
    fit = Inspection(sender.analysis).diagnostics
    draw = partial(draw_captures, observations=sender.analysis.observations, fit=fit, row_name="burst")
    caption = (
        "Each of its bursts, and what its paths leave unexplained. In a good fit that lies at the noise."
    )
    return Panel.drawn(f"Level and residual of sender {number}", caption, shape, draw)


def _covariance_panels(observations: Observations, reconstruction: str) -> list[Panel]:
    try:
        covariance = shown_covariance(observations, reconstruction)
    except InputError:  # no closed form for these captures, which the estimate did not need
        return []
    if covariance is None:
        return []
    size = len(observations.positions_m)
    caption = "Between the antenna positions, in the order visited."
    if len(covariance) < size:
        caption = f"Between the first {len(covariance)} of the {size:,} antenna positions."
    draw = partial(draw_covariance, covariance=covariance)
    return [
        Panel.drawn(f"Covariance {part}", caption, _MATRIX, partial(draw, part=part))
        for part in ("magnitude", "phase")
    ]
