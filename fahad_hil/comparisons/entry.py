"""One run or file in a comparison."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from fahad_hil.comparisons.score import Match, Score
from fahad_hil.comparisons.settings import UsedTable, settings_of, used_table
from fahad_hil.estimation import Observations, Result, Source
from fahad_hil.recording.reader import Recording
from fahad_hil.recording.series import is_series

Status = Literal[
    "trusted", "not trusted", "no result", "unfinished", "not started", "unreadable", "not a measurement"
]


class Found(NamedTuple):
    """One source of a result."""

    number: int
    source: Source
    match: Match | None
    is_echo: bool


@dataclass(frozen=True)
class Entry:
    """A run or an array file, with its result, or else with the `problem` that says why it has none."""

    path: Path
    status: Status
    problem: str = ""
    result: Result | None = None
    score: Score | None = None
    notes: str = ""
    created: str = ""
    simulated: bool = False
    settings: dict[str, Any] = field(default_factory=dict)  # by keys such as "measurement.stops"
    varied: tuple[str, ...] = ()  # the keys that its campaign varies
    table: UsedTable | None = None
    method: str = "auto"  # as it was asked for

    @classmethod
    def of_run(
        cls,
        recording: Recording,
        result: Result | None = None,
        score: Score | None = None,
        problem: str = "",
        *,
        calibration: Path | None = None,
    ) -> Self:
        table = used_table(recording, calibration)
        return cls(
            path=recording.folder,
            status=_verdict(result) if recording.finished else "unfinished",
            problem=problem,
            result=result,
            score=score,
            notes=recording.bench.notes or "",
            created=recording.manifest.created,
            simulated=bool(recording.manifest.simulated),
            settings=settings_of(recording, table),
            varied=tuple(recording.manifest.options.get("varied", ())),
            table=table,
        )

    @classmethod
    def of_file(cls, path: Path, observations: Observations, calibration: Path | None) -> Self:
        settings = {
            "frequency_hz": observations.frequency_hz,
            "antenna positions": len(observations.positions_m),
        }
        return cls(path, "no result", settings=settings, table=used_table(None, calibration))

    def with_result(self, result: Result, score: Score | None) -> Self:
        return replace(self, status=_verdict(result), result=result, score=score)

    @property
    def is_trusted(self) -> bool:
        return self.status == "trusted"

    @property
    def is_estimated(self) -> bool:
        """Whether it counts in the statistics: it is a whole measurement, whatever came of it."""
        return self.status in ("trusted", "not trusted", "no result")

    @property
    def series(self) -> Path | None:
        parent = self.path.resolve().parent
        return parent if is_series(parent) else None

    @property
    def sources(self) -> list[Found]:
        sources = self.result.sources if self.result else []
        transmitters = [source.transmitter for source in sources]
        return [
            Found(
                number=index + 1,
                source=source,
                match=self.score.matches[index] if self.score else None,
                is_echo=source.transmitter in transmitters[:index],
            )
            for index, source in enumerate(sources)
        ]

    @property
    def main_sources(self) -> list[Found]:
        """Without the echoes that have no truth, of which a room has many."""
        return [found for found in self.sources if found.match or not found.is_echo]


def _verdict(result: Result | None) -> Status:
    if result is None:
        return "no result"
    return "trusted" if result.trusted else "not trusted"
