"""One run: records a checked plan, then estimates and scores it."""

import json
from dataclasses import dataclass, replace
from os import fspath
from pathlib import Path
from typing import Any

from fahad_hil import estimation
from fahad_hil.comparisons.score import Score, missed_text, result_json, score_of
from fahad_hil.errors import InputError
from fahad_hil.estimation.core import analyse
from fahad_hil.plans import adaptive
from fahad_hil.printing.values import Printed, Sheet, cell
from fahad_hil.recording import layout
from fahad_hil.recording.folder import drop_outdated_report
from fahad_hil.recording.outputs import write_output
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.series import Condition
from fahad_hil.recording.writer import disk_faults
from fahad_hil.sequencer.engine import Progress
from fahad_hil.sequencer.rig import Rig
from fahad_hil.workflows.load import reduced_observations
from fahad_hil.workflows.prepare import Prepared
from fahad_hil.workflows.record import record, resumable
from fahad_hil.workflows.report import about_own_states, save_measurement_report, save_states_report


@dataclass(frozen=True, repr=False)
class Run(Printed):
    """A finished recording. It can be passed wherever a path can."""

    run_dir: Path
    captures: int
    duration_s: float  # what the plan takes on a real bench with this file's speeds
    result: estimation.Result | None
    score: Score | None = None  # against the truth, if there is one
    why_no_directions: str | None = None  # for a run of the user's own states

    def __fspath__(self) -> str:
        return fspath(self.run_dir)

    def as_json(self) -> dict[str, Any]:
        found = result_json(self.result, self.score) if self.result else {}
        if self.why_no_directions:
            found = {"trusted": False, "sources": [], "warnings": [self.why_no_directions]}
        return {
            **found,
            "captures": self.captures,
            "duration_s": round(self.duration_s, 1),
            "run_dir": fspath(self),
        }

    def _sheet(self) -> Sheet:
        recorded = f"Recorded {self.captures:,} captures in {self.run_dir}"
        if self.result is None:
            return Sheet(recorded, notes=[self.why_no_directions or "The directions are not estimated."])
        errors = (
            [cell(match.error_deg if match else None, ".3f") for match in self.score.matches]
            if self.score
            else []
        )
        sheet = self.result._sheet(error_deg=errors)
        return replace(sheet, notes=[*missed_text(self.score), *sheet.notes, recorded])


def measure(
    prepared: Prepared,
    rig: Rig,
    folder: Path,
    progress: Progress | None,
    overrides: dict[str, Any],
    condition: Condition,
) -> Recording:
    """The run remembers how its bench file was changed, and the name under which its table was given."""
    about = {
        "overrides": overrides | condition.varied,
        "varied": list(condition.varied),
        "table_name": condition.table_name,
    }
    options = {key: value for key, value in about.items() if value}
    plan, budget = prepared.plan, None
    if plan.name == adaptive.NAME:  # that plan is only an outline
        plan, budget = adaptive.first_batch(prepared.bench, prepared.gains), plan.captures
    return record(prepared.bench, plan, rig, folder, budget=budget, options=options, progress=progress)


def conclude(recording: Recording, *, estimate: bool = True, report: bool = True) -> Run:
    """Estimate, and save the result and the report in the folder unless they are there and up to date."""
    folder, captures = recording.folder, recording.journal.planned
    duration_s = recording.plan().duration_s(recording.bench)
    if not estimate:
        return Run(folder, captures, duration_s, None)
    if why_not := about_own_states(recording):
        if report:
            save_states_report(recording, why_not)
        return Run(folder, captures, duration_s, None, why_no_directions=why_not)
    with resumable(recording):
        try:
            observations, reduced = reduced_observations(recording)
            analysis = analyse(observations)
        except InputError as error:
            error.add_note(f"Every capture is kept in {folder}.")
            raise
        result = analysis.result
        scored = score_of(result, observations, recording)
        outdated = (folder / layout.OUTDATED).exists()
        with disk_faults(folder):
            if outdated or not (folder / layout.RESULT).exists():
                text = json.dumps(result_json(result, scored), indent=2)
                write_output(folder / layout.RESULT, f"{text}\n".encode())
            if outdated:
                drop_outdated_report(folder)
        if report:
            save_measurement_report(recording, analysis, reduced, scored)
    return Run(folder, captures, duration_s, result, scored)
