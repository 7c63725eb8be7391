"""Plans: stops and network states as plain data, made by pure functions."""

from fahad_hil.plans.measurement import measurement_plan
from fahad_hil.plans.plan import Plan

__all__ = ["Plan", "measurement_plan"]
