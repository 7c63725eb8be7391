"""The paths of one delay as one value a capture, by the matched filter of the strongest of them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fahad_hil.estimation.likelihood import Arrival
from fahad_hil.estimation.model.manifold import Manifold
from fahad_hil.estimation.sweeps.fit import SweepFit
from fahad_hil.numerics.arrays import Index, Real, row_energy


def arrival_of(fit: SweepFit, manifold: Manifold, sources: Real, paths: Index, rows: Index) -> Arrival:
    """Its combiner is what the filter makes of each antenna, so the first path is exact however wide the band is."""
    model, first = fit.model, replace(fit.paths[paths[:1]], gain=np.ones(1, complex))
    parts, residual, companions = [], [], []
    for block in model.blocks:
        terms = model.terms(block, first)
        response = fit.noise.whiten(terms.sum(axis=1))
        matched = fit.noise.whiten(response / (np.sqrt(row_energy(response))[:, None] + 1e-30)).conj()
        parts.append((terms @ matched[:, :, None])[:, :, 0])
        residual.append(np.einsum("mf,mf->m", fit.residual[block.rows], matched))
        companions.append(np.einsum("lmf,mf->ml", model.responses(block, fit.paths[paths[1:]])[0], matched))
    steering = manifold.steering(sources[:1])[:, 0]
    # The filter has taken out the phase of each capture. Put back, it leaves the combiner nearly as it was.
    phases = np.exp(1j * np.angle(manifold.combiner @ steering))[:, None]
    entries = (np.concatenate(parts) * phases / steering[model.antennas]).ravel()
    captures = np.repeat(np.arange(len(rows)), model.antennas.shape[1])
    combiner = sparse.csr_array((entries, (captures, model.antennas.ravel())), (len(rows), len(steering)))
    manifold = replace(manifold, combiner=combiner)
    responses, gains = manifold.response(sources), fit.paths.gain[paths].astype(complex)
    gains[1:] *= (
        np.sum(responses[:, 1:].conj() * np.concatenate(companions) * phases, axis=0)
        / row_energy(responses.T)[1:]
    )
    left = np.concatenate(residual) * phases[:, 0]
    return Arrival(
        paths, rows, manifold, sources, gains, responses @ gains + left, left, 1.0, True, responses[:, :0]
    )
