"""An echo in a cable or an antenna. It is a ripple over the band, and gives every path a copy at one distance."""

from dataclasses import replace

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.sweeps.fit import SweepFit
from fahad_hil.estimation.sweeps.search import BEAM_RAD, PowerMap

SAME_CELLS = 0.25  # of the resolution, between the distances of two paths' copies
MOST_LOST = 0.1  # of what the other paths' copies add; two ripples multiply, which separate paths need not


def without_ripple(fit: SweepFit, left: PowerMap) -> SweepFit:
    """The fit with those copies of the strongest path moved into the antennas' gains that the other paths have too.

    If no other path shows it, a copy may as well be an echo in the room, and stays a path.
    """
    strongest = fit.energies.argmax()
    in_its_beam = fit.model.manifold.beam_distance(fit.paths.uv, fit.paths.uv[strongest]) < BEAM_RAD
    for copy in np.argsort(-fit.energies * in_its_beam)[1 : np.count_nonzero(in_its_beam)]:
        if (shared := _shared_by_all(fit, left, int(strongest), int(copy))) is not None:
            return without_ripple(shared, left)
    return fit


def _shared_by_all(fit: SweepFit, left: PowerMap, strongest: int, copy: int) -> SweepFit | None:
    model, paths = fit.model, fit.paths
    later_m = paths.length_m[[copy]] - paths.length_m[strongest]
    if model.axis.apart_m(later_m, 0.0) < model.cell_m:
        return None
    is_after = (
        model.axis.apart_m(paths.length_m[:, None], paths.length_m + later_m) < SAME_CELLS * model.cell_m
    )
    is_beside = model.manifold.beam_distance(paths.uv[:, None], paths.uv) < BEAM_RAD
    is_copy = np.any(is_after & is_beside & (fit.energies[:, None] < fit.energies), axis=1)
    alone = fit.moved_to(paths[~is_copy] + paths[[copy]])
    ripple = 1 + np.complex64(paths.gain[copy] / paths.gain[strongest]) * model.axis.phasors(later_m)[0]
    shared = SweepFit.at(replace(model, gains=model.gains * ripple), fit.noise, fit.data, paths[~is_copy])
    level = left.diffuse_level_at(paths.length_m[strongest] + later_m)[0]
    # Real echoes lie only roughly where a ripple would put them, so they fit far better as paths.
    lost = shared.cost - fit.cost - np.count_nonzero(is_copy) * level * left.search.threshold
    needed = max(thresholds.EXTENSION_LIKELIHOOD * level, lost / MOST_LOST)
    return shared if alone.cost - shared.cost > needed else None
