"""Directions from observations: NumPy and SciPy, no I/O."""

from fahad_hil.estimation.bounds import (
    Accuracy,
    compressive_crlb,
    fully_digital_crlb,
    predicted_accuracy,
    single_source_crlb,
)
from fahad_hil.estimation.core import estimate
from fahad_hil.estimation.inspection import Diagnostics, count_sources, diagnostics, spectrum
from fahad_hil.estimation.methods.dispatch import METHODS
from fahad_hil.estimation.model.conventions import angles_from_uv, great_circle_deg, uv_from_angles
from fahad_hil.estimation.observations import Observations, max_sources
from fahad_hil.estimation.preparation.reconstruction import RECONSTRUCTIONS, virtual_covariance
from fahad_hil.estimation.result import Result, Source
from fahad_hil.findings import Caveat

__all__ = [
    "METHODS",
    "RECONSTRUCTIONS",
    "Accuracy",
    "Caveat",
    "Diagnostics",
    "Observations",
    "Result",
    "Source",
    "angles_from_uv",
    "compressive_crlb",
    "count_sources",
    "diagnostics",
    "estimate",
    "fully_digital_crlb",
    "great_circle_deg",
    "max_sources",
    "predicted_accuracy",
    "single_source_crlb",
    "spectrum",
    "uv_from_angles",
    "virtual_covariance",
]
