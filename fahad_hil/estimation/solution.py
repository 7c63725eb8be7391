"""What a method hands to the verdict."""

from dataclasses import dataclass

from fahad_hil.estimation.arrays import Mask
from fahad_hil.estimation.fitting import Fit
from fahad_hil.estimation.search import Rival


@dataclass(frozen=True, eq=False)
class Solution:
    method: str
    fit: Fit
    doubtful: Mask
    rivals: list[Rival]
    """Other peaks that come close, each for one source of `fit`."""
    rival_base: Fit
    """The fit that the rivals are variants of."""
