"""`Comparison`: several runs side by side, as data."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from fahad_hil.experiments import statistics, tables
from fahad_hil.experiments.entry import Entry
from fahad_hil.experiments.score import Match, scored_json
from fahad_hil.public.printing import Printed, Sheet

_SOURCE_COLUMNS = (
    *("theta_deg", "phi_deg", "angle_deg", "std_deg"),
    *(field.name for field in fields(Match)),
    *("u", "v", "azimuth_deg", "elevation_deg", "range_m", "range_std_m", "delay_s"),
    *("power_db", "transmitter", "doubtful"),
)
_RESULT_COLUMNS = ("trusted", "method", "fit", "captures")


class Comparison(Printed):
    """Runs side by side. `pandas.DataFrame(comparison.rows)` has a row for each run and source."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = list(entries)

    @cached_property
    def names(self) -> list[str]:
        """Each entry's path, without the folders that they all share."""
        paths = [Path(os.path.normpath(entry.path.absolute())) for entry in self.entries]
        shared = (folder for folder in paths[0].parents if all(folder in path.parents for path in paths))
        deepest = next(shared, None)  # different drives share none
        return [(path.relative_to(deepest) if deepest else path).as_posix() for path in paths]

    @cached_property
    def accuracy(self) -> statistics.Accuracy | None:
        return statistics.accuracy(self.entries)

    @cached_property
    def scatter(self) -> list[statistics.Scatter]:
        return statistics.scatter(self.entries)

    @cached_property
    def differing_settings(self) -> list[str]:
        """The keys whose values differ. An array file is not held to the keys that only a bench has."""
        runs = [entry.settings for entry in self.entries if entry.created]
        files = [entry.settings for entry in self.entries if not entry.created]

        def differs(key: str) -> bool:
            of_runs = runs if any(key in each for each in runs) else []
            values = [each.get(key) for each in of_runs] + [each[key] for each in files if key in each]
            return any(value != values[0] for value in values)

        return list(filter(differs, dict.fromkeys(key for each in runs + files for key in each)))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of the CSV file: one for each run and source, and one for a run that has no source."""
        rows = []
        for name, entry in zip(self.names, self.entries, strict=True):
            if entry.status == "not a measurement":
                continue
            answer = scored_json(entry.result, entry.score) if entry.result else {}
            of_run = {
                **{key: answer.get(key) for key in _RESULT_COLUMNS},
                "missed_truths": len(entry.score.missed_deg) if entry.score else None,
                "warnings": "\n".join(answer.get("warnings", [entry.problem])),
                "notes": entry.notes,
                "created": entry.created,
                "simulated": entry.simulated if entry.created else None,
                "path": str(entry.path),
                **{key: _plain(entry.settings.get(key)) for key in ("seed", *self.differing_settings)},
            }
            for number, source in enumerate(answer.get("sources") or [{}], 1):
                of_source = {key: source.get(key) for key in _SOURCE_COLUMNS}
                of_source["echo"] = entry.sources[number - 1].is_echo if source else None
                first = {"run": name, "source": number if source else None, "status": entry.status}
                rows.append(first | of_source | of_run)
        return rows

    def as_json(self) -> dict[str, Any]:
        runs = [
            {
                "run": name,
                "path": str(entry.path),
                "status": entry.status,
                "problem": entry.problem or None,
                "notes": entry.notes,
                "settings": {key: entry.settings.get(key) for key in self.differing_settings},
                **(scored_json(entry.result, entry.score) if entry.result else {"sources": []}),
            }
            for name, entry in zip(self.names, self.entries, strict=True)
        ]
        return {"runs": runs, **self.statistics_json()}

    def statistics_json(self) -> dict[str, Any]:
        return {
            "accuracy": asdict(self.accuracy) if self.accuracy else None,
            "scatter": [asdict(row) for row in self.scatter],
        }

    def _sheet(self) -> Sheet:
        header, rows = tables.source_table(self.names, self.entries)
        columns = dict(zip(header, zip(*rows, strict=True), strict=True))
        remarks = tables.remarks(self.names, self.entries)
        return Sheet.of_columns(tables.summary(self.entries, self.accuracy), columns, remarks)


def _plain(setting: object) -> object:
    return json.dumps(setting) if isinstance(setting, list) else setting
