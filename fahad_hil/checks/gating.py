"""Time gating: it reduces a sweep to the amplitude of one path at frequency_hz, so the rows can treat it as a tone."""

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.estimation.sweeps.delay_axis import DelayAxis
from fahad_hil.numerics.arrays import Complex
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S


def strongest_delay_s(bench: Bench, sweeps: Complex) -> float:
    """The delay at which these sweeps (captures × points) have the most power."""
    sweep = bench.measurement.sweep
    assert sweep is not None
    axis = DelayAxis(sweep.frequencies_hz)
    return axis.strongest_length_m(sweeps) / SPEED_OF_LIGHT_M_S


def gated(bench: Bench, sweeps: Complex, delay_s: float) -> Complex:
    """Each sweep's amplitude at this delay. Its noise power is that of one point, over the number of points."""
    assert bench.measurement.sweep is not None
    offsets_hz = bench.measurement.sweep.frequencies_hz - bench.frequency_hz
    return np.asarray(np.mean(sweeps * np.exp(2j * np.pi * offsets_hz * delay_s), axis=-1))


def strongest_path(bench: Bench, sweeps: Complex) -> Complex:
    """Each sweep's amplitude at the strongest delay of them all."""
    return gated(bench, sweeps, strongest_delay_s(bench, sweeps))
