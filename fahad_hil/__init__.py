"""Direction-of-arrival measurements with a moving array and one receiver chain."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING

from fahad_hil.control_codes import harmless_record
from fahad_hil.errors import DeviceError, FahadHilError, InputError

if TYPE_CHECKING:
    from fahad_hil.comparisons.comparison import Comparison
    from fahad_hil.estimation import Observations, Result
    from fahad_hil.workflows.calibrate import calibrate
    from fahad_hil.workflows.calibrate_reference import calibrate_reference
    from fahad_hil.workflows.check import check
    from fahad_hil.workflows.compare import compare
    from fahad_hil.workflows.data_sheet import data_sheet
    from fahad_hil.workflows.estimate import estimate
    from fahad_hil.workflows.export import export
    from fahad_hil.workflows.load import load
    from fahad_hil.workflows.measure import Run
    from fahad_hil.workflows.plan import plan
    from fahad_hil.workflows.resume import resume
    from fahad_hil.workflows.run import run
    from fahad_hil.workflows.series import Series
    from fahad_hil.workflows.steer import steer

logging.getLogger("fahad_hil").addFilter(harmless_record)

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "DeviceError",
    "FahadHilError",
    "InputError",
    "Observations",
    "Result",
    "Run",
    "Series",
    "calibrate",
    "calibrate_reference",
    "check",
    "compare",
    "data_sheet",
    "estimate",
    "export",
    "load",
    "plan",
    "resume",
    "run",
    "steer",
]

# Imported on first use, so that `fahad-hil --help` does not wait for NumPy.
_HOMES = {
    "calibrate": "workflows.calibrate",
    "calibrate_reference": "workflows.calibrate_reference",
    "Observations": "estimation",
    "Result": "estimation",
    "check": "workflows.check",
    "estimate": "workflows.estimate",
    "export": "workflows.export",
    "data_sheet": "workflows.data_sheet",
    "steer": "workflows.steer",
    "plan": "workflows.plan",
    "load": "workflows.load",
    "Run": "workflows.measure",
    "Series": "workflows.series",
    "Comparison": "comparisons.comparison",
    "compare": "workflows.compare",
    "run": "workflows.run",
    "resume": "workflows.resume",
}


def __getattr__(name: str) -> object:
    if name == "report":
        return import_module("fahad_hil.report")
    if name not in _HOMES:
        raise AttributeError(f"module 'fahad_hil' has no attribute {name!r}")
    return getattr(import_module(f"fahad_hil.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
