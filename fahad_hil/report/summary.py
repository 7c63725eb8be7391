"""A result in tables and sentences, for the terminal and the report alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fahad_hil.bench.geometry import unit_vector
from fahad_hil.calibration.solution import MeasuredNetwork
from fahad_hil.comparisons.score import Match, Score, missed_text, truth_text
from fahad_hil.estimation import Result, Source
from fahad_hil.estimation.result import direct_paths, in_brief, source_names, verdict_text
from fahad_hil.numerics.arrays import Real
from fahad_hil.numerics.mount import azimuth_elevation

_MOST_ECHOES = 8  # with the direct path and the verdict, they fill a terminal of 24 lines
_DETAILS = ("u", "v", "± az (°)", "± el (°)")  # the columns that the first screen leaves out


@dataclass(frozen=True)
class FirstScreen:
    """Where the sources are, how sure that is, and what would make it better."""

    header: list[str]
    rows: list[list[str]]
    notes: list[str]  # on how to read the table
    verdict: str
    remarks: list[str]
    warnings: list[str]
    advice: str | None

    @classmethod
    def of(cls, result: Result, scored: Score | None) -> Self:
        columns = _columns(result, in_brief(result), scored)
        shown = _worth_showing(result, scored)
        header, rows = _table(
            {title: cells for title, cells in columns.items() if title not in _DETAILS}, shown
        )
        notes = [about_bars(result), *_about_the_line(result)] if shown else []
        if left_out := len(result.sources) - len(shown):
            notes.append(f"Weaker echoes, not shown here: {left_out}. The report and --json list every path.")
        remarks = ["The run stopped at its target."] if result.stopped_by == "target" else []
        remarks += [*_about_the_channel(result), *about_senders(result), *missed_text(scored)]
        return cls(header, rows, notes, verdict_text(result), remarks, result.warnings, result.advice)


def about_bars(result: Result) -> str:
    doubt = "" if result.trusted else ", if the model held. The real error may be far larger"
    return f"± is the rms error to expect{doubt}."


def _about_the_line(result: Result) -> list[str]:
    axis = next((source.axis for source in in_brief(result) if source.angle_deg is not None), None)
    if axis is None:
        return []
    parts = [round(part, 2) for part in axis]
    along = [f"{'+' if part > 0 else '−'}{name}" for name, part in zip("xyz", parts, strict=True) if part]
    towards = along[0] if len(along) == 1 else f"({', '.join(f'{part:zg}' for part in parts)})"
    return [f"Only one angle can be told. It is positive towards {towards}."]


def _worth_showing(result: Result, scored: Score | None) -> list[int]:
    """The indices of the direct paths, of the echoes that have a truth, and of the strongest other echoes."""
    echoes = [
        index
        for index, direct in enumerate(direct_paths(result))
        if index != direct and not (scored and scored.matches[index])
    ]
    weak = sorted(echoes, key=lambda index: -(result.sources[index].power_db or 0))[_MOST_ECHOES:]
    return [index for index in range(len(result.sources)) if index not in weak]


def direction_table(result: Result, scored: Score | None) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each source, with every figure, and with each transmitter's paths together."""
    order = sorted(range(len(result.sources)), key=direct_paths(result).__getitem__)
    columns = _columns(result, result.sources, scored)
    for title in ("azimuth (°)", "± az (°)", "elevation (°)", "± el (°)"):  # last, each with its own bar
        columns[title] = columns.pop(title)
    return _table(columns, order)


def _table(columns: dict[str, list[str]], rows: list[int]) -> tuple[list[str], list[list[str]]]:
    """These rows, without the columns that are empty."""
    shown = {title: cells for title, cells in columns.items() if any(cells[row] for row in rows)}
    return list(shown), [[cells[row] for cells in shown.values()] for row in rows]


def _columns(result: Result, sources: Sequence[Source], scored: Score | None) -> dict[str, list[str]]:
    """`sources` are the result's own, or those with some figures left out."""
    direct = direct_paths(result)
    columns = {
        "source": source_names(result),
        "θ (°)": [_number(source.theta_deg, 3) for source in sources],
        "φ (°)": [_number(source.phi_deg, 3) for source in sources],
        "from broadside (°)": [_number(source.angle_deg, 3) for source in sources],
        "azimuth (°)": [_azimuth(source.azimuth_deg) for source in sources],
        "elevation (°)": [_number(source.elevation_deg, 3) for source in sources],
        "± (°)": [_spread(source.std_deg) for source in sources],
        "± az (°)": [_spread(source.azimuth_std_deg) for source in sources],
        "± el (°)": [_spread(source.elevation_std_deg) for source in sources],
        "u": [_number(source.u, 4) for source in sources],
        "v": [_number(source.v, 4) for source in sources],
        "delay (ns)": [_number(source.delay_s and 1e9 * source.delay_s, 3) for source in sources],
        "± (ns)": [_spread(source.delay_std_s and 1e9 * source.delay_std_s) for source in sources],
        "range (m)": [_number(source.range_m, 3) for source in sources],
        "± (m)": [_spread(source.range_std_m) for source in sources],
        "bursts": [
            _number(source.bursts if direct[index] == index else None, 0)
            for index, source in enumerate(sources)
        ],
        "power (dB)": [_number(source.power_db, 1) for source in sources],
    }
    if scored is None:
        return columns
    if any(columns["θ (°)"]):
        columns["true θ, φ (°)"] = list(map(truth_text, scored.matches))
    elif any(columns["from broadside (°)"]):
        columns["true angle (°)"] = list(map(truth_text, scored.matches))
    else:
        title = "true az, el (°)" if any(columns["azimuth (°)"]) else "true el (°)"
        columns[title] = [_truth_on_the_ground(match, result) for match in scored.matches]
    return columns | {
        "error (°)": [_number(match.error_deg if match else None, 3) for match in scored.matches]
    }


def _truth_on_the_ground(match: Match | None, result: Result) -> str:
    if match is None:
        return ""
    towards = unit_vector(match.true_theta_deg, match.true_phi_deg)
    azimuth, elevation = (round(float(angle), 3) for angle in azimuth_elevation(towards, result.mount_deg))
    return f"{azimuth % 360:zg}, {elevation:zg}" if match.true_angle_deg is None else f"{elevation:zg}"


def budget_table(result: Result) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each source, with each cause's part of its error bar. Source 1's largest comes first."""
    causes = list(dict.fromkeys(cause for source in result.sources for cause in source.error_budget_deg))
    header = ["source", "± (°)", *(f"{cause.replace('_', ' ')} (°)" for cause in causes)]
    return header, [
        [name, *map(_spread, [source.std_deg, *map(source.error_budget_deg.get, causes)])]
        for name, source in zip(source_names(result), result.sources, strict=True)
    ]


def _about_the_channel(result: Result) -> list[str]:
    channel = result.channel
    if channel is None or channel.k_factor_db is None:
        return []
    return [
        f"The channel has a delay spread of {1e9 * channel.delay_spread_s:.3g} ns, an angular spread of "
        f"{channel.angular_spread_deg:.1f}° and a K-factor of {channel.k_factor_db:z.1f} dB."
    ]


def about_senders(result: Result) -> list[str]:
    """For modulated signals: how the bursts were assigned, and how weak a sender could have been missed."""
    lines = []
    if result.bursts:
        lines.append(
            f"Bursts: {result.bursts.assigned:,} are assigned to a sender, and {result.bursts.left_over:,} left over."
        )
    if result.weakest_sender_db is not None:
        kind = "" if result.bursts else "Read as continuous signals. "
        lines.append(
            f"{kind}A sender over {-result.weakest_sender_db:z.0f} dB below the strongest could have been missed."
        )
    return lines


def element_table(network: MeasuredNetwork) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each element of a calibrated network."""
    columns = {
        "offset (°)": network.offset_deg,
        "gain (dB)": network.gain_db,
        "delay (ns)": network.delay_ns,
        "drift (°)": network.drift_deg,
        "drift (dB)": network.drift_db,
    }
    return by_element(
        {
            title: np.where(network.live, values, np.nan)
            for title, values in columns.items()
            if values is not None
        }
    )


def by_element(shown: dict[str, Real]) -> tuple[list[str], list[list[str]]]:
    """These columns, with a header and the elements' numbers. NaN stays empty, and a dead element has only that."""
    return ["element", *shown], [
        [
            element_name(number, is_dead=all(map(math.isnan, values))),
            *(_number(None if math.isnan(value) else value, 2) for value in values),
        ]
        for number, values in enumerate(zip(*shown.values(), strict=True), 1)
    ]


def element_name(number: int, *, is_dead: bool) -> str:
    return f"{number} (dead)" if is_dead else str(number)


def _azimuth(degrees: float | None) -> str:
    return "" if degrees is None else _number(round(degrees, 3) % 360, 3)


def _spread(value: float | None) -> str:
    if value is None:
        return ""
    if value < 1e-3:
        return "<0.001"
    return f"{value:.2g}" if value < 10 else f"{value:.0f}"


def _number(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:z.{decimals}f}"
