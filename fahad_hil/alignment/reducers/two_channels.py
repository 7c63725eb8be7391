"""What the reducers of modulated signals share: the first captures, and a check for swapped cables."""

import numpy as np

from fahad_hil.alignment.reducers.base import Blocks
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex, Real

_MOST_VALUES = 2**21  # 16 MB
_CLEARLY_MORE = 4.0
_VARYING = 0.1  # variance over squared mean; a sum's power changes by about 1 from state to state
_FEWEST_CAPTURES = 6

SWAPPED = Caveat(
    "The sum and reference cables are swapped, which mirrors every direction: the second channel follows the "
    "network's state, and the first does not. Swap them, and run again.",
    serious=True,
    code="swapped-cables",
)


def first_captures(blocks: Blocks, most: int, most_samples: int) -> Complex:
    """Up to `most` captures, cut to `most_samples`. It reads no further than a few blocks."""
    taken, values = [], 0
    for block in blocks():
        taken.append(block[:most, :, :most_samples])
        values += block.size
        if sum(map(len, taken)) >= most or (
            values >= _MOST_VALUES and sum(map(len, taken)) >= _FEWEST_CAPTURES
        ):
            break
    return np.concatenate(taken)[:most]


def cables_are_swapped(powers: Real) -> bool:
    """Whether the second channel's power varies far more than the first's. `powers` is captures × 2."""
    if len(powers) < _FEWEST_CAPTURES:
        return False
    low, middle, high = np.quantile(powers, [0.25, 0.5, 0.75], axis=0)  # which an interferer does not move
    first, second = ((high - low) / (middle + 1e-30)) ** 2
    return bool(second > max(_CLEARLY_MORE * first, _VARYING))
