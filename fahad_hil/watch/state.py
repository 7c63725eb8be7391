"""What the page is sent: `/state.json`, which it asks for every second, and the plots when they have changed."""

import time
import zlib
from dataclasses import asdict
from typing import Any

from fahad_hil.alignment.aligned import UNFINISHED
from fahad_hil.bench.messages import counted
from fahad_hil.comparisons.score import missed_text, result_json
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.series import is_series, resume_command
from fahad_hil.report.pages import run_details
from fahad_hil.report.pages.page import Page, Panel, Table
from fahad_hil.report.summary import about_bars, about_senders, direction_table
from fahad_hil.watch.estimates import Estimate, is_sound_so_far, widest_bar_deg
from fahad_hil.watch.follower import Followed, Follower
from fahad_hil.watch.status import Status, status_of

_MOST_WARNINGS = 12  # from the journal; the fault log has the others


def state_of(follower: Follower) -> dict[str, Any]:
    """All text is plain. The page's script never reads any of it as HTML."""
    is_over, has_ended, run = follower.is_over, follower.has_ended, follower.run  # the later, the newer
    if run is None:
        status, name = _without_run(follower), run_details.name_of(follower.folder)
        return {"captures": 0, "result": None, **asdict(status), "over": is_over, "page": {"name": name}}
    recording, estimate = run.recording, run.estimates.latest
    status = _status(run, estimate, has_ended)
    page = _page(recording, estimate, is_abandoned=status.state != "running" and not recording.finished)
    return {
        "captures": int(recording.journal.taken.sum()),
        "most_captures": recording.most_captures,
        "result": result_json(estimate.result, estimate.score) if estimate.result else None,
        **asdict(status),
        "finish_reason": recording.finish_reason,
        "over": is_over,
        "page": {**page, **_progress(run), "plots": _checksum(_panels(run))},
    }


def plots_of(follower: Follower) -> dict[str, list[dict[str, str]]]:
    """The plots, by their place on the page."""
    panels = _panels(run) if (run := follower.run) else {}
    return {place: list(map(_picture, group)) for place, group in panels.items()}


def _picture(panel: Panel) -> dict[str, str]:
    return {"title": panel.title, "caption": panel.caption, "png_base64": panel.png_base64}


def _status(run: Followed, estimate: Estimate, has_ended: bool) -> Status:
    """A calibration is finished only once it has given a table."""
    recording = run.recording
    if recording.manifest.kind == "calibration" and recording.finished:
        if not estimate.is_final:
            return Status("running", "Every capture is recorded. Solving the calibration.")
        if estimate.calibration is None or estimate.calibration.table is None:
            return Status("stopped", "The calibration failed, so it gives no table.")
    return status_of(recording, run.pace, time.time(), has_ended=has_ended, series=run.series)


def _progress(run: Followed) -> dict[str, Any]:
    """How much is done: of the whole series, if there is one."""
    recording, series = run.recording, run.series
    share = int(recording.journal.taken.sum()) / recording.most_captures
    if series is None:
        return {"progress": recording.progress_text, "share": share}
    return {
        "name": f"{run_details.name_of(recording.folder.parent)}/{recording.folder.name}",
        "progress": f"{series.text}. {recording.folder.name} has {recording.progress_text}.",
        "share": (series.finished + (0 if recording.finished else share)) / series.runs,
    }


def _without_run(follower: Follower) -> Status:
    if follower.failure:
        return Status("unreadable", follower.failure)
    carry_on = f"Carry on with: {resume_command(follower.folder)}" if is_series(follower.folder) else ""
    if follower.has_ended:
        why = "The run ended before it recorded anything. Its terminal says why."
        return Status("stopped", f"{why}\n{carry_on}".strip())
    return Status("waiting", f"There is no run in {follower.folder} yet.")


def _panels(run: Followed) -> dict[str, list[Panel]]:
    panels = run.estimates.latest.panels
    levels = [run.levels.panel] if run.levels.panel else []
    return {**panels, "curves": [*levels, *panels.get("curves", ())]}


def _checksum(panels: dict[str, list[Panel]]) -> int:
    contents = (panel.caption + panel.png_base64 for group in panels.values() for panel in group)
    return zlib.crc32("".join(contents).encode())


def _page(recording: Recording, estimate: Estimate, is_abandoned: bool) -> dict[str, Any]:
    """A run `is_abandoned` if it is unfinished, and has stopped or stalled."""
    tone, verdict, reason = _verdict(recording, estimate, is_abandoned)
    page = Page(
        kind=recording.manifest.kind,
        tone=tone,
        verdict=verdict,
        reason=reason,
        warnings=_warnings(recording, estimate, is_abandoned),
        answer=_directions(estimate),
    )
    return {
        **asdict(run_details.with_records(page, recording)),
        "settings": [asdict(run_details.pairs("Devices", recording.identities))],
        "may_end_early": recording.journal.planned < recording.most_captures,
        "target": _about_target(recording, estimate),
    }


def _verdict(recording: Recording, estimate: Estimate, is_abandoned: bool) -> tuple[str, str, str]:
    """The tone, the verdict and its reason. Only the estimate of a finished run is shown in green."""
    result = estimate.result
    if recording.manifest.kind != "measurement":
        return _calibration_verdict(estimate)
    if result is None and estimate.is_final:
        return "bad", "No result", estimate.failure
    if result is None:
        too_few = f"Nothing can be told from {counted(estimate.captures, 'capture')}."
        return "pending", "No estimate yet", too_few if estimate.failure else ""
    found = counted(len(result.sources), "path" if recording.manifest.sweep else "source")
    reason = f"From {counted(estimate.captures, 'capture')}: "
    reason += (
        f"{found} and {result.fit:.1%} of the signal, by {result.method}." if result.sources else "no source."
    )
    if estimate.is_final:
        return ("good", "Trusted", reason) if result.trusted else ("bad", "Not trusted", reason)
    if is_abandoned:
        return ("doubtful", "Unfinished", reason) if result.trusted else ("bad", "Not trusted", reason)
    reason += " More captures may change this."
    if is_sound_so_far(result):
        return "pending", "Provisional", reason
    return "doubtful", "Not trusted yet", reason


def _calibration_verdict(estimate: Estimate) -> tuple[str, str, str]:
    """Nothing is added to "finished", unless something is wrong."""
    solved = estimate.calibration
    if estimate.failure:
        return "bad", "Failed", estimate.failure
    if solved is None or solved.verdict == "pass":
        return "", "", ""
    tone, word = ("doubtful", "Marginal") if solved.table else ("bad", "Failed")
    return tone, word, solved.findings[0].message


def _warnings(recording: Recording, estimate: Estimate, is_abandoned: bool) -> list[str]:
    journalled = list(dict.fromkeys(entry["message"] for entry in recording.journal.named("warning")))
    warnings = journalled[-_MOST_WARNINGS:]
    if faults := recording.journal.named("fault"):
        last = f"{faults[-1]['role']}: {faults[-1]['message']}"
        warnings.append(f"{counted(len(faults), 'passing fault')} so far. The last: {last}")
    if estimate.calibration:
        warnings += [each.message for each in estimate.calibration.findings if each.verdict != "pass"]
    if estimate.result:
        # A run that goes on needs no advice on how to finish it.
        warnings += [
            each.message for each in estimate.result.findings if is_abandoned or each.code != UNFINISHED
        ]
        if estimate.failure:
            warnings.append(f"The plots could not be drawn. {estimate.failure}")
    return warnings


def _directions(estimate: Estimate) -> Table | None:
    result = estimate.result
    if result is None or not result.sources:
        return None
    note = " ".join([about_bars(result), *about_senders(result), *missed_text(estimate.score)])
    return Table("Directions", *direction_table(result, estimate.score), note)


def _about_target(recording: Recording, estimate: Estimate) -> str:
    target = recording.bench.measurement.target_deg
    if target is None:
        return ""
    bar_deg = widest_bar_deg(recording, estimate.result) if estimate.result else None
    return f"Target ± {target:g}°" + ("" if bar_deg is None else f", widest error bar ± {bar_deg:.2g}°")
