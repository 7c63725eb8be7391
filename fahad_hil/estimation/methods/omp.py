"""FA-HAD-OMP: simultaneous orthogonal matching pursuit on a dictionary of directions.

    add the atom b = Φa with the largest ‖bᴴ·R‖² / ‖b‖², then R = Y − B·B⁺·Y

Y and the residual R are M × S, and B holds the atoms so far. The paper uses it as a baseline and gives no equation:
see Tropp, Gilbert and Strauss (2006). As a baseline should, it stays on its grid and never revisits a choice.
"""

import numpy as np

from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.model.grid import Grid
from fahad_hil.estimation.model.manifold import far_sources
from fahad_hil.estimation.solving.search import SCANNED_COLUMNS, matches
from fahad_hil.numerics.arrays import Real

ZOOM = 8  # atoms for each step of the search grid; only those around its peak are ever formed


def fa_had_omp(grid: Grid, empty: Fit, count: int) -> Real:
    fit = empty
    fine = np.arange(-ZOOM, ZOOM + 1) / ZOOM
    offsets = np.stack(np.meshgrid(fine, fine if grid.manifold.axes == 2 else [0.0]), -1).reshape(-1, 2)
    for _ in range(count):
        residual = fit.residual[:, :SCANNED_COLUMNS]
        peak = (grid.subspace_share(residual) * grid.preference).argmax()
        atoms = far_sources(grid.manifold.chart.moved(grid.uv[[peak]], offsets * grid.steps))
        match = np.concatenate([matches(fit, part) for part in np.array_split(atoms, len(fine))])
        fit = fit.with_added(atoms[match.argmax(), None])
    return fit.sources
