"""A comparison as tables and sentences, for the terminal, the page and a notebook alike."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from fahad_hil.bench.messages import counted
from fahad_hil.bench.overrides import value_text
from fahad_hil.comparisons.curves import SNR, Best, Curve, setting_label
from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.score import missed_text, truth_text
from fahad_hil.comparisons.statistics import Accuracy, Scatter
from fahad_hil.printing.values import cell

Cells = tuple[list[str], list[list[str]]]  # a header, and rows

_LONGEST_SETTING = 60  # characters
MOST_LISTED = 30  # runs, or values of a setting; more are summed up
_MOST_SPANS = 8  # of run numbers
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_PERCENTAGE = re.compile(r"[\d.]+%")  # in a room, every run has the same warning with its own fit
_FEWEST_RUNS_TO_RANK = 5  # the rms error of fewer is uncertain by over a third


def source_table(names: Sequence[str], entries: Sequence[Entry]) -> Cells:
    """A row for each run and source. Echoes that have no truth are only counted."""
    rows = []
    for run, (name, entry) in enumerate(zip(names, entries, strict=True), 1):
        verdict = "NOT TRUSTED" if entry.status == "not trusted" else entry.status
        of_run = {"#": str(run), "run": printable(name), "verdict": verdict}
        if not entry.sources:
            rows.append(of_run | {"source": "none" if entry.result else ""})
        left_out = Counter(
            found.source.transmitter for found in entry.sources if found not in entry.main_sources
        )
        for number, source, match, is_echo in entry.main_sources:
            of_source = {
                "source": f"{number}{' (echo)' * is_echo}{' (doubtful)' * source.doubtful}",
                **_direction(source.theta_deg, source.phi_deg, source.angle_deg),
                "± (°)": _small(source.std_deg),
                "truth (°)": truth_text(match),
                "error (°)": _small(match.error_deg if match else None),
                "other paths": "" if is_echo else str(left_out[source.transmitter] or ""),
            }
            rows.append(of_run | of_source)
    return _cells(rows)


def scatter_table(scatter: Sequence[Scatter]) -> Cells:
    return _cells(
        [
            {
                "runs": numbers_text(row.runs),
                **_direction(row.theta_deg, row.phi_deg, row.angle_deg),
                "scatter (°)": _small(row.scatter_deg),
                "stated ± (°)": _small(row.std_deg),
                "bias (°)": _small(row.bias_deg),
                "rms error (°)": _small(row.rms_error_deg),
            }
            for row in scatter
        ]
    )


def curve_table(curves: Sequence[Curve], by: str) -> Cells:
    """A row for each point of each curve."""
    return _cells(
        [
            {
                "curve": printable(curve.label),
                "SNR (dB)" if by == SNR else by: f"{point.value:z.1f}"
                if by == SNR
                else _setting_text(point.value),
                "runs": f"{point.runs:,}",
                "trusted": f"{point.trusted_share:.0%}",
                "missed": str(point.missed_truths or ""),
                "rms error (°)": _significant(point.rms_error_deg),
                "median (°)": _significant(point.median_error_deg),
                "bias (°)": _significant(point.bias_deg),
                "bound (°)": _significant(point.bound_deg),
                "stated ± (°)": _significant(point.std_deg),
                **({} if by == SNR else {"SNR (dB)": cell(point.snr_db, "z.1f")}),
            }
            for curve in curves
            for point in curve.points
        ]
    )


def about_curves(
    entries: Sequence[Entry], curves: Sequence[Curve], by: str | None, best: Best | None
) -> list[str]:
    """Which setting did best, and what the curves lack."""
    points, sentences = [point for curve in curves for point in curve.points], []
    if by and best:
        place = f"an SNR of {best.point.value:z.1f} dB" if by == SNR else setting_label(by, best.point.value)
        sentences.append(
            f"The best setting is {', '.join(filter(None, [best.curve.label, place]))}, with an rms error of "
            f"{_significant(best.point.rms_error_deg)}° in {counted(best.point.runs, 'run')}."
        )
        if best.point.runs < _FEWEST_RUNS_TO_RANK:
            sentences.append("With so few runs, that may be chance. Add --repeat to the campaign.")
        if best.throughout:
            sentences.append(f"Over the whole range, the best is {best.throughout.label}.")
    if points and not any(entry.score for entry in entries):
        sentences.append("No run has a truth, so there are no errors. Give one with --truth THETA PHI.")
    if by and (
        unplaced := sum(entry.is_estimated for entry in entries) - sum(point.runs for point in points)
    ):
        sentences.append(f"The curves leave out {counted(unplaced, 'result')} with no measured SNR.")
    return list(map(printable, sentences))


def settings_table(entries: Sequence[Entry], keys: Sequence[str]) -> Cells:
    """A row for each setting, which lists its values with the runs that have them."""
    rows = []
    for key in keys:
        runs_with: dict[str, list[int]] = {}
        for run, entry in enumerate(entries, 1):
            if entry.created or key in entry.settings:
                runs_with.setdefault(_setting_text(entry.settings.get(key)), []).append(run)
        values = [f"{value} (#{numbers_text(runs)})" for value, runs in runs_with.items()]
        if len(values) > (_MOST_SPANS if key == "seed" else MOST_LISTED):
            values[1:-1] = [f"{len(values) - 2:,} more"]
        rows.append([printable(key), ";  ".join(values)])
    return ["setting", "values"], rows


def notes_table(entries: Sequence[Entry]) -> Cells:
    """Each note once, with the runs that have it."""
    runs_with: dict[str, list[int]] = {}
    for run, entry in enumerate(entries, 1):
        if entry.notes.strip():
            runs_with.setdefault(entry.notes.strip(), []).append(run)
    return ["runs", "notes"], [[numbers_text(runs), notes] for notes, runs in runs_with.items()]


def summary(entries: Sequence[Entry], accuracy: Accuracy | None) -> str:
    """How many runs are trusted, and how near all came to the truth."""
    runs = sum(entry.status != "not a measurement" for entry in entries)
    trusted = sum(entry.is_trusted for entry in entries)
    sentences = [f"Trusted runs: {trusted:,} of {runs:,}."]
    if accuracy and any(entry.status == "not trusted" for entry in entries):
        sentences.append("Untrusted runs count in the statistics.")
    if accuracy and accuracy.sources:
        sentences.append(
            f"Against the truth, the error of {counted(accuracy.sources, 'source')} is "
            f"{_small(accuracy.rms_error_deg)}° rms and at worst {_small(accuracy.worst_error_deg)}°. "
            f"The stated ± is {_small(accuracy.std_deg)}° rms."
        )
    if accuracy and accuracy.missed_truths:
        sentences.append(f"No source was found for {counted(accuracy.missed_truths, 'truth')}.")
    return " ".join(sentences)


def remarks(names: Sequence[str], entries: Sequence[Entry]) -> list[str]:
    """Why a run has no result, its warnings and its missed truths. What several runs share is said once."""
    alike: dict[str, dict[int, str]] = {}
    varying = _NUMBER if len(entries) > MOST_LISTED else _PERCENTAGE
    for run, entry in enumerate(entries, 1):
        said = entry.result.warnings if entry.result else [f"{entry.status.capitalize()}. {entry.problem}"]
        for remark in map(str.strip, (*said, *missed_text(entry.score))):
            alike.setdefault(varying.sub("", remark), {})[run] = remark
    lines = []
    for by_run in alike.values():
        runs = list(by_run)
        which = names[runs[0] - 1] if len(runs) == 1 else f"Runs {numbers_text(runs)}"
        if len(set(by_run.values())) > 1:
            which += f" (with the figures of run {runs[0]})"
        lines.append(printable(f"{which}: {by_run[runs[0]]}"))
    return lines


def numbers_text(numbers: Sequence[int]) -> str:
    """Such as "1-3, 5"."""
    spans = [[number for _, number in span] for _, span in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    text = ", ".join(
        f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans[:_MOST_SPANS]
    )
    more = sum(map(len, spans[_MOST_SPANS:]))
    return f"{text} and {more:,} more" if more else text


def printable(text: str) -> str:
    """One line, without the control codes by which a name or a note could steer a terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _direction(theta_deg: float | None, phi_deg: float | None, angle_deg: float | None) -> dict[str, str]:
    angles = {"θ (°)": theta_deg, "φ (°)": phi_deg, "from broadside (°)": angle_deg}
    return {title: "" if angle is None else f"{angle:z.3f}" for title, angle in angles.items()}


def _small(degrees: float | None) -> str:
    return "" if degrees is None else f"{degrees:.3f}"


def _significant(degrees: float | None) -> str:
    """Three digits, or more of a large error."""
    if degrees is None:
        return ""
    return f"{degrees:.{min(max(2 - math.floor(math.log10(degrees or 1)), 0), 6)}f}"


def _setting_text(value: Any) -> str:
    if value is None:
        return "not set"
    text = value_text(value)
    return printable(text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]} …")


def _cells(rows: list[dict[str, str]]) -> Cells:
    """Empty columns are left out."""
    header = [title for title in max(rows, key=len, default={}) if any(row.get(title) for row in rows)]
    return header, [[row.get(title, "") for title in header] for row in rows]
