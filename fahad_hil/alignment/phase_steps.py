"""What the repeat checks found of the phase: taking its steps out, and how uncertain that leaves each capture."""

import numpy as np

from fahad_hil.alignment.reducers.base import Reduced
from fahad_hil.numerics.arrays import Complex, Index, Real
from fahad_hil.recording.journal import Journal
from fahad_hil.recording.reader import Recording

_SEEN_SIGMAS = 3.0


def drift_matters(recording: Recording) -> bool:
    """Whether a drift of the common phase would shift the result. Powers have none, and a calibration fits it."""
    return recording.manifest.kind == "measurement" and recording.bench.receiver.coherence != "power"


def phase_corrections(journal: Journal, steps: Index) -> Complex:
    """The factor that takes each capture back to the phase of the run's start."""
    return np.exp(-1j * np.radians(journal.segment_phase_deg[journal.segment[steps]]))


def phase_errors_deg(journal: Journal, steps: Index, reduced: Reduced) -> Real | None:
    """Captures × repeat checks: what one standard deviation of each check's error does to each capture.

    A check compares with captures that were corrected themselves, so a segment inherits their errors.
    """
    checks = journal.resume_checks
    of_segment = np.zeros((len(checks) + 1, len(checks)))
    for number, (check, compared_with) in enumerate(checks):
        of_segment[number + 1] = of_segment[compared_with or [0]].mean(axis=0)
        left_in_deg = check["phase_deg"] - check["correction_deg"]  # a step too small to be sure of
        left_in_deg = min(abs(left_in_deg), check.get("most_drift_deg", np.inf))
        rows = np.flatnonzero(np.isin(steps, check["steps"]))
        of_segment[number + 1, number] = np.hypot(_noise_deg(reduced, rows, check["mismatch"]), left_in_deg)
    errors = np.column_stack([of_segment[journal.segment[steps]], allowed_drift_deg(journal, steps, reduced)])
    return errors[:, errors.any(axis=0)] if errors.any() else None


def allowed_drift_deg(journal: Journal, steps: Index, reduced: Reduced) -> Real:
    """At each capture: a drift that the check at the end has seen, but that is too small to end trust."""
    drift_deg = 0.0
    for check in journal.checks:
        rows = np.flatnonzero(np.isin(steps, check["steps"]))
        if check["when"] == "end" and len(rows) and not check["changed"]:
            is_seen = abs(check["phase_deg"]) > _SEEN_SIGMAS * _noise_deg(reduced, rows, check["mismatch"])
            drift_deg = max(drift_deg, abs(check["phase_deg"]) * is_seen)
    return np.linspace(0, drift_deg, len(steps))


def _noise_deg(reduced: Reduced, rows: Index, mismatch: float) -> float:
    """The standard deviation of the phase between two takings of these captures."""
    power = abs(reduced.values[rows]) ** 2
    from_noise = power.sum(axis=1) @ reduced.noise_power[rows] / (power.sum() ** 2 + 1e-300)
    # The repeats may differ by more than noise, as when the stage lands a little elsewhere.
    from_scatter = mismatch**2 / (2 * max(power.size - 1, 1))
    return float(np.degrees(min(np.sqrt(max(from_noise, from_scatter)), np.pi)))
