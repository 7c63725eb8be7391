"""Other directions and delays that would fit a path about as well."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.likelihood import Listing
from fahad_hil.estimation.solving.search import HIGH_LOBE
from fahad_hil.estimation.sweeps.aliases import STEPS, is_same, lobes_of
from fahad_hil.estimation.sweeps.counting import Counted
from fahad_hil.estimation.sweeps.delay_axis import DelayAxis
from fahad_hil.estimation.sweeps.fit import SweepFit
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.numerics.peaks import local_maxima


def ambiguous_directions(counted: Counted, path: int, listing: Listing) -> Real:
    """The grating lobes and mirror images that cannot be told from this path, as rows (u, v)."""
    fit, grid, found = counted.fit, counted.left.search.grid, []
    own, energy, level = fit.paths[[path]], fit.energies[path], max(listing.scatter[path], 1)
    margin = max((1 - thresholds.GRATING_LOBE) * energy, thresholds.AMBIGUITY_LIKELIHOOD * level)
    for lobe in lobes_of(grid, own.uv[0]):
        start = replace(own, u=lobe[:1], v=lobe[1:2])
        other = SweepFit.at(fit.model, fit.noise, fit.model.captures(own), start).refined(STEPS)
        uv = other.paths.uv[0]
        is_alike = other.cost < min(margin, (1 - HIGH_LOBE) * energy)
        if is_alike and not is_same(grid, uv, own.uv[0], listing.covariances[path]):
            found.append(uv)
    return np.reshape(found, (-1, 2))


def about_a_gap(axis: DelayAxis) -> list[Caveat]:
    """A sweep with a wide gap has a nearby delay that looks like a path's own."""
    if axis.is_even:
        return []
    lengths_m = np.arange(0, min(axis.wrap_m / 2, 4 * axis.cell_m), axis.cell_m / 16)
    likeness = abs(axis.phasors(lengths_m).mean(axis=1)) ** 2
    fringes = local_maxima(likeness)[1:2]
    if not np.any(likeness[fringes] > thresholds.GRATING_LOBE):
        return []
    message = (
        "The sweep has a wide gap, so each delay may be off by whole steps of "
        f"{1e9 * lengths_m[fringes[0]] / SPEED_OF_LIGHT_M_S:.2g} ns. Add frequencies in between."
    )
    return [Caveat(message, True, "ambiguous-delay")]
