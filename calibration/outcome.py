"""The result of a calibration, as its caller gets it."""

import math
from dataclasses import dataclass
from os import fspath
from pathlib import Path
from typing import Any

import numpy as np

from fahad_hil.bench.gains import amplitude_db
from fahad_hil.calibration import diagnosis
from fahad_hil.calibration.band import Band
from fahad_hil.calibration.solution import MeasuredNetwork
from fahad_hil.calibration.solvers import element_sizes
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Real
from fahad_hil.printing.values import Printed, Sheet


@dataclass(frozen=True, repr=False)
class Calibration(Printed):
    """A table that has been written. It can be passed wherever the table's path can."""

    path: Path
    table: CalibrationTable
    findings: list[Caveat]
    run_dir: Path | None = None  # None for imported files, as is `network`
    network: MeasuredNetwork | None = None

    def __fspath__(self) -> str:
        return fspath(self.path)

    @property
    def phase_range_deg(self) -> float:
        """The phase that the median working element covers."""
        on = self.table.gains.on[:, np.argsort(self.table.codes)]
        live = diagnosis.levels_db(element_sizes(on)) >= diagnosis.DEAD_DB
        return float(np.median(diagnosis.phase_range_deg(on[live])))

    @property
    def offsets(self) -> tuple[Real, Real]:
        """Each element's phase in degrees and its gain in dB, in the first state. NaN if dead."""
        on = self.table.gains.on[:, 0]
        on = np.where(diagnosis.levels_db(abs(on)) >= diagnosis.DEAD_DB, on, np.nan)
        return np.angle(on, deg=True), amplitude_db(on)

    def _sheet(self) -> Sheet:
        rows = [*self.table._sheet().rows, ("Table", fspath(self))]
        if self.run_dir:
            rows.append(("Recording", fspath(self.run_dir)))
        notes = [
            f"{'Note' if finding.harmless else 'Warning'}: {finding.message}" for finding in self.findings
        ]
        return Sheet(f"Calibration: {self.table.verdict}", rows=rows, notes=notes)

    def as_json(self) -> dict[str, Any]:
        table, network = self.table, self.network
        answer = {
            "table": fspath(self),
            "method": table.method,
            "verdict": table.verdict,
            "frequency_hz": table.frequency_hz,
            "captures": table.captures,
            "elements": len(table.elements),
            "states": len(table.codes),
            "phase_range_deg": round(self.phase_range_deg, 2),
            "findings": [
                {
                    "kind": each.code,
                    "message": each.message,
                    "verdict": each.verdict,
                    "elements": each.elements,
                }
                for each in self.findings
            ],
        }
        if table.band:
            answer |= _about_band(table.band)
        if table.response:
            summary = table.response.model_dump(include={"angles_deg", "error_deg", "error_before_deg"})
            answer["response"] = summary | {"coupling_db": round(table.response.strongest_db, 1)}
        if table.method == "reference":
            offset_deg, gain_db = self.offsets
            answer |= {"offset_deg": _listed(offset_deg), "gain_db": _listed(gain_db)}
            answer |= table.model_dump(include={"uncertainty", "stops", "reflection_db"})
        if self.run_dir is None or network is None:
            return answer
        return answer | {
            "error_before": round(network.verification.error_before, 5),
            "error_after": table.residual,
            "uncertainty": table.uncertainty.model_dump(),
            "offset_deg": _listed(network.offset_deg),
            "gain_db": _listed(network.gain_db),
            "drift_deg": _listed(network.drift_deg),
            "drift_db": _listed(network.drift_db),
            "stops": table.stops,
            **(network.scan.as_json() if network.scan else {"reflection_db": None, "source_seen": None}),
            "run_dir": fspath(self.run_dir),
        }


def _about_band(band: Band) -> dict[str, Any]:
    start_hz, stop_hz = band.ends_hz
    return {
        "sweep": {"start_hz": start_hz, "stop_hz": stop_hz, "points": len(band.frequencies_hz)},
        "delay_s": [element.delay_s for element in band.elements],
        "response_db": np.round(band.levels_db, 2).tolist(),
        "response_deg": np.round(band.phases_deg, 2).tolist(),
        **band.model_dump(include={"delay_origin", "element_delay_std_s", "common_delay_std_s"}),
    }


def _listed(values: Real | None) -> list[float | None] | None:
    """The values for JSON, with None for NaN."""
    if values is None:
        return None
    return [None if math.isnan(value) else round(value, 3) for value in values.tolist()]
