"""A sweep with far more points than its paths need, averaged down to fewer before the search.

Many points make a long delay axis, most of which is empty. Each run of neighbouring points is replaced by its mean,
after the strongest path's delay is taken out. The noise stays white, and that path loses nothing. A path at the edge
of the occupied delays loses 0.9 dB, which the model allows for.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.sweeps.delay_axis import DelayAxis
from fahad_hil.estimation.sweeps.model import SweepModel
from fahad_hil.estimation.sweeps.noise import Noise
from fahad_hil.estimation.sweeps.search import GRID_LOSS, nested_apertures, searches_in_turn
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S

FEWEST_POINTS = 128
REACHES_IN_A_PERIOD = 4  # so half of the shorter axis is still empty, and shows the noise
KEPT_OF_GAINS = 0.99  # of their power; cables of very different lengths turn them within a run


class AveragedAxis(DelayAxis):
    """The delay axis of the means of `run` points. It holds one period of the lengths, about `middle_m`."""

    def __init__(self, full: DelayAxis, run: int, middle_m: float) -> None:
        super().__init__(_means(full.wavenumbers, run) * SPEED_OF_LIGHT_M_S / (2 * np.pi))
        self.wrap_m, self._run, self._middle_m = full.wrap_m, run, middle_m

    def wrapped(self, lengths_m: Real) -> Real:
        return (self._middle_m + self.signed_m(lengths_m, self._middle_m)) % self.wrap_m

    def passed(self, lengths_m: Real) -> Real:
        periods = self.signed_m(lengths_m, self._middle_m) / self.period_m
        return np.asarray(np.sinc(periods) / np.sinc(periods / self._run))


def shortened(model: SweepModel, data: Complex) -> tuple[SweepModel, Complex]:
    """The same captures at as few points as hold every path that the search could find."""
    full, points = model.axis, data.shape[1]
    if not full.is_even or points < 2 * FEWEST_POINTS:
        return model, data
    search = max(searches_in_turn(model, nested_apertures(model)), key=lambda each: len(each.rows))
    highest = search.map_of(model, Noise.white(data, full), data).power.max(axis=0)
    is_occupied = highest > max(search.threshold, GRID_LOSS * thresholds.DYNAMIC_RANGE * highest.max())
    middle_m = float(full.lengths_m[highest.argmax()])
    reach_m = full.apart_m(full.lengths_m[is_occupied], middle_m).max(initial=full.cell_m)
    run = min(int(full.wrap_m / (REACHES_IN_A_PERIOD * reach_m)), points // FEWEST_POINTS)
    if run < 2 or not is_occupied.any():
        return model, data
    gains = model.gains if model.gains.shape[2] == 1 else _means(model.gains, run)
    if np.mean(abs(gains) ** 2) < KEPT_OF_GAINS * np.mean(abs(model.gains) ** 2):
        return model, data
    axis, middle = AveragedAxis(full, run, middle_m), np.array([middle_m])
    data = _means(data / full.phasors(middle), run) * axis.phasors(middle)
    return replace(model, axis=axis, gains=gains), data


def _means(values: NDArray[Any], run: int) -> NDArray[Any]:
    """Of each whole run along the last axis."""
    runs = values.shape[-1] // run
    return np.asarray(values[..., : runs * run].reshape(*values.shape[:-1], runs, run).mean(axis=-1))
