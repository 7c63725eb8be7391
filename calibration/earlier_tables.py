"""Tables of versions 1 and 2 were written as marginal in spite of some findings that fail a calibration."""

from fahad_hil.calibration import diagnosis
from fahad_hil.numerics.arrays import Complex

FIRST_WITH_TODAYS_VERDICT = 3

# Those versions kept only a finding's words, which are therefore part of their format.
# They do not say whether the stage or the survey was at fault. A source that was called far shows neither.
_MISPLACED_SOURCE = "The source is stated at "


def has_failed(method: str, findings: list[str], on: Complex, codes: list[int | float]) -> bool:
    if method == "touchstone":
        return any(finding.serious for finding in diagnosis.about_imported(on, codes))
    return any(finding.startswith(_MISPLACED_SOURCE) for finding in findings)
