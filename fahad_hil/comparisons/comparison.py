"""`Comparison`: several runs side by side, as data."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fahad_hil.comparisons import statistics, tables
from fahad_hil.comparisons.curves import METHOD, Best, Curve, best, curves
from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.score import Match, scored_json
from fahad_hil.comparisons.settings import TABLE_KEY
from fahad_hil.estimation.result import Channel
from fahad_hil.printing.values import Printed, Sheet

_SOURCE_COLUMNS = (
    *("theta_deg", "phi_deg", "angle_deg", "std_deg"),
    *(field.name for field in fields(Match)),
    *("snr_db", "bound_deg", "u", "v", "azimuth_deg", "elevation_deg", "range_m", "range_std_m"),
    *("delay_s", "gain_db", "phase_deg", "power_db", "transmitter", "doubtful"),
)
_RESULT_COLUMNS = ("trusted", "method", "fit", "captures")


class Comparison(Printed):
    """Runs side by side. `pandas.DataFrame(comparison.rows)` has a row for each run, method and source.

    `curves` has the errors against the setting `by`. By default that is a key which a campaign varied.
    """

    def __init__(self, entries: Sequence[Entry], by: str | None = None) -> None:
        self.entries = _with_named_tables(entries)
        self.by = by or self._usual_key()

    @cached_property
    def by_method(self) -> dict[str, "Comparison"]:
        """The same runs, with one method at a time."""
        methods = dict.fromkeys(entry.method for entry in self.entries)
        if len(methods) == 1:
            return dict.fromkeys(methods, self)
        return {
            method: Comparison([entry for entry in self.entries if entry.method == method], self.by)
            for method in methods
        }

    @property
    def first(self) -> "Comparison":
        """Each run once, with the first method."""
        return next(iter(self.by_method.values()))

    @cached_property
    def curves(self) -> list[Curve]:
        return curves(self.entries, self.by, self.differing_settings) if self.by else []

    @cached_property
    def best(self) -> Best | None:
        return best(self.curves)

    def _usual_key(self) -> str | None:
        """The varied key that has the most values, with numbers before names. Failing that, several methods."""

        def merit(key: str) -> tuple[bool, int]:
            values = [entry.settings.get(key) for entry in self.entries if entry.created]
            return all(isinstance(value, int | float) for value in values), len(set(map(repr, values)))

        varied = dict.fromkeys(key for entry in self.entries for key in entry.varied)
        if differing := [key for key in varied if key in self.differing_settings]:
            return max(differing, key=merit)
        return METHOD if len({entry.method for entry in self.entries}) > 1 else None

    @cached_property
    def names(self) -> list[str]:
        """Each entry's path, without the folders that they all share."""
        paths = [Path(os.path.normpath(entry.path.absolute())) for entry in self.entries]
        shared = (folder for folder in paths[0].parents if all(folder in path.parents for path in paths))
        deepest = next(shared, None)  # different drives share none
        return [(path.relative_to(deepest) if deepest else path).as_posix() for path in paths]

    @cached_property
    def accuracy(self) -> statistics.Accuracy | None:
        return statistics.accuracy(self.first.entries)

    @cached_property
    def scatter(self) -> list[statistics.Scatter]:
        return statistics.scatter(self.first.entries)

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
        """The rows of the CSV file: one for each run, method and source, or one where there is no source."""
        rows = []
        for name, entry in zip(self.names, self.entries, strict=True):
            if entry.status == "not a measurement":
                continue
            answer = scored_json(entry.result, entry.score) if entry.result else {}
            of_run = {
                **{key: answer.get(key) for key in _RESULT_COLUMNS},
                "method": answer.get("method", entry.method),
                "requested_method": entry.method,
                **{key: (answer.get("channel") or {}).get(key) for key in Channel.model_fields},
                "missed_truths": len(entry.score.missed_deg) if entry.score else None,
                "warnings": "\n".join(answer.get("warnings", [entry.problem])),
                "notes": entry.notes,
                "created": entry.created,
                "table": entry.table.name if entry.table else None,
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
                "requested_method": entry.method,
                "settings": {key: entry.settings.get(key) for key in self.differing_settings},
                **(scored_json(entry.result, entry.score) if entry.result else {"sources": []}),
            }
            for name, entry in zip(self.names, self.entries, strict=True)
        ]
        return {"runs": runs, **self.statistics_json()}

    def statistics_json(self) -> dict[str, Any]:
        of_methods = {
            method: {
                "accuracy": asdict(part.accuracy) if part.accuracy else None,
                "scatter": [asdict(row) for row in part.scatter],
            }
            for method, part in self.by_method.items()
        }
        answer: dict[str, Any] = dict(next(iter(of_methods.values())))
        if len(of_methods) > 1:
            answer["methods"] = of_methods
        if self.by:
            answer |= {"by": self.by, "curves": list(map(asdict, self.curves)), "best": None}
        if self.best:
            curve = self.best.curve
            answer["best"] = {"method": curve.method, "settings": curve.settings, **asdict(self.best.point)}
        return answer

    @property
    def summary(self) -> str:
        """How many runs are trusted, how near they came to the truth, and which setting did best."""
        sentences = [
            f"{f'{method}: ' * (len(self.by_method) > 1)}{tables.summary(part.entries, part.accuracy)}"
            for method, part in self.by_method.items()
        ]
        return " ".join([*sentences, *tables.about_curves(self.entries, self.curves, self.by, self.best)])

    @property
    def remarks(self) -> list[str]:
        return [
            f"{f'{method}: ' * (len(self.by_method) > 1)}{remark}"
            for method, part in self.by_method.items()
            for remark in tables.remarks(part.names, part.entries)
        ]

    def _sheet(self) -> Sheet:
        if self.by and self.curves:
            header, rows = tables.curve_table(self.curves, self.by)
        else:
            header, rows = tables.source_table(self.first.names, self.first.entries)
        columns = dict(zip(header, zip(*rows, strict=True), strict=True))
        return Sheet.of_columns(self.summary, columns, self.remarks)


def _with_named_tables(entries: Sequence[Entry]) -> list[Entry]:
    """A table's setting becomes the name under which it was first met, with its checksum if that name is not unique."""
    name_of: dict[str, str] = {}
    for entry in entries:
        if entry.table:
            name_of.setdefault(entry.table.checksum, entry.table.name)
    names = list(name_of.values())
    shown = {key: name if names.count(name) == 1 else f"{name}, {key}" for key, name in name_of.items()}
    return [
        replace(entry, settings=entry.settings | {TABLE_KEY: shown[entry.table.checksum]})
        if entry.table and TABLE_KEY in entry.settings
        else entry
        for entry in entries
    ]


def _plain(setting: object) -> object:
    return json.dumps(setting) if isinstance(setting, list) else setting
