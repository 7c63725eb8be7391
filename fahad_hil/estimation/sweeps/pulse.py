"""The shape of the band response, as one pulse on the delay axis.

Whatever an antenna or a filter does to a sweep, it spreads a path over a stretch of delays without gaps. So the
response is a sum of taps, which grows outwards from the path's delay for as long as the next taps pay. What lies
beyond a gap is an echo, and is left to the search.
"""

from collections.abc import Callable

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.sweeps.delay_axis import DelayAxis
from fahad_hil.estimation.sweeps.search import SIDELOBES
from fahad_hil.numerics.arrays import Complex, Real, energy

TAP_CELLS = 2 / 3  # taps a whole cell apart could only describe a response that is equal at both band edges
LOOK_AHEAD = 3  # taps; it bridges the nulls of a filter's ringing
TAPS_FOR_ONE_MORE = 6  # a long pulse has a long, faint tail, which only many taps together show
MOST_TAPS = 256
FINE_SAMPLES = 16  # in a cell


def pulse_shapes(axis: DelayAxis, sizes: Real, seen: Complex, level_at: Callable[[Real], Real]) -> Complex:
    """K × F orthonormal shapes for `seen`, which is `sizes` times the response, plus noise. The first is flat.

    `level_at` gives the variance of that noise at lengths beyond the path's own.
    """
    shapes = flat = (sizes / np.linalg.norm(sizes))[None].astype(complex)
    tap_m = TAP_CELLS * axis.cell_m
    ends = dict.fromkeys((-1, 1), (0, flat[0]))
    while (room := min(len(seen), MOST_TAPS) - len(shapes)) > 0:
        left = without(shapes, seen)
        # The sidelobes of an echo that is not yet fitted must not lead the taps towards it.
        least = SIDELOBES * np.max(abs(axis.matched(left * flat[0])) ** 2)
        options = []
        for side, (tap, shape) in ends.items():
            longer, gain, turn = shapes, 0.0, np.exp(-1j * side * tap_m * axis.offsets)
            taps = tap + side * np.arange(1, min(LOOK_AHEAD + len(shapes) // TAPS_FOR_ONE_MORE, room) + 1)
            for next_tap, level in zip(taps, level_at(taps * tap_m), strict=True):
                shape = unit(without(longer, shape * turn))  # Arnoldi: the taps themselves are too alike
                longer = np.vstack([longer, shape])
                gain += abs(np.vdot(shape, left)) ** 2 - max(thresholds.TAP_LIKELIHOOD * level, least)
                options.append((gain / abs(next_tap - tap), side, int(next_tap), longer))
        gain, side, tap, longer = max(options, key=lambda option: option[0])
        if gain <= 0:
            break
        shapes, ends[side] = longer, (tap, longer[-1])
    left = without(flat, seen)
    gained = energy(shapes.conj() @ left)
    price = thresholds.EXTENSION_LIKELIHOOD + thresholds.TAP_LIKELIHOOD * (len(shapes) - 1)
    if gained <= price * level_at(np.zeros(1))[0] or _is_one_echo(axis, flat, left, gained, len(shapes)):
        return flat
    return shapes


def middle_m(axis: DelayAxis, response: Complex) -> float:
    """Where a response's pulse lies: the centroid of what exceeds half of its peak power."""
    coarse = abs(axis.matched(response)) ** 2
    high_m = axis.from_longest_gap(axis.lengths_m[coarse > coarse.max() / 4])
    high_m -= axis.period_m * np.round(high_m.mean() / axis.period_m)
    lengths_m = np.arange(high_m.min() - axis.cell_m, high_m.max() + axis.cell_m, axis.cell_m / FINE_SAMPLES)
    power = abs(axis.phasors(lengths_m).conj() @ response) ** 2
    return float(np.average(lengths_m, weights=np.maximum(power - power.max() / 2, 0)))


def without(shapes: Complex, values: Complex) -> Complex:
    """What orthonormal shapes leave of the values. The second pass removes the rounding of the first."""
    for _ in range(2):
        values = values - (values @ shapes.conj().T) @ shapes
    return values


def unit(values: Complex) -> Complex:
    return np.asarray(values / (np.linalg.norm(values) + 1e-150))


def _is_one_echo(axis: DelayAxis, flat: Complex, left: Complex, gained: float, taps: int) -> bool:
    """Whether a single resolved echo explains what the taps do."""
    cells = np.arange(1, FINE_SAMPLES * min(taps, 2 * LOOK_AHEAD)) / FINE_SAMPLES
    cells = np.append(cells, -cells)
    echoes = without(flat, flat * axis.phasors(cells * axis.cell_m))
    explained = abs(echoes.conj() @ left) ** 2 / (np.sum(abs(echoes) ** 2, axis=1) + 1e-9)
    return bool(abs(cells[explained.argmax()]) >= 1 and explained.max() > thresholds.ONE_ECHO * gained)
