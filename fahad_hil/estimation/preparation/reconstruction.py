"""Reconstruction of the virtual array's own signals and covariance, from captures that determine them.

Least squares solves y = G·x at each stop, for the T × N gains G of its captures. The closed form is the paper's
equations (31) to (36), for the N² captures of a pairwise stop.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fahad_hil.arguments import checked
from fahad_hil.errors import InputError
from fahad_hil.estimation.checks import MAX_ENTRIES
from fahad_hil.estimation.model.manifold import compact
from fahad_hil.estimation.observations import Observations
from fahad_hil.estimation.preparation.problem import Captures
from fahad_hil.numerics.arrays import Complex, Index, Matrix

RECONSTRUCTIONS = ("least-squares", "closed-form")
WORST_CONDITION = 1e6
MAX_PAIRWISE_ELEMENTS = 48


@dataclass(frozen=True, eq=False)
class Stop:
    """Captures that share antennas with each other and with no others."""

    rows: Index
    positions: Index
    gains: Complex


def check_reconstruction(name: str) -> None:
    if name not in RECONSTRUCTIONS:
        raise InputError(f"There is no reconstruction {name!r}. Choose from: {', '.join(RECONSTRUCTIONS)}.")


@checked
def virtual_covariance(observations: Observations, reconstruction: str = "least-squares") -> Complex | None:
    """The P × P covariance of the virtual array, or None where the captures do not determine all of it."""
    check_reconstruction(reconstruction)
    size = len(observations.positions_m)
    if size**2 > MAX_ENTRIES or observations.powers is not None:
        return None
    captures = Captures.of(observations)
    if reconstruction == "closed-form" and observations.combiner is not None:
        positions, covariance = closed_form(captures.manifold.combiner, captures.data)
    else:
        noise = captures.noise
        weights = np.ones(len(captures.data)) if noise is None or not noise.any() else noise**-0.5
        combiner = captures.manifold.weighted(weights).combiner
        positions, signals = element_signals(combiner, captures.data * weights[:, None])
        covariance = signals @ signals.conj().T
    if len(positions) < size:
        return None
    order = np.argsort(positions)
    return covariance[np.ix_(order, order)] / captures.averaged_over


def element_signals(combiner: Matrix, data: Complex) -> tuple[Index, Complex]:
    """Least squares for the signal at each position. Returns the positions that it determines, and theirs."""
    positions, signals = [np.zeros(0, int)], [data[:0]]
    for stop in _stops(combiner):
        solved, _, rank, _ = np.linalg.lstsq(stop.gains, data[stop.rows], rcond=1 / WORST_CONDITION)
        if rank == len(stop.positions):
            positions.append(stop.positions)
            signals.append(solved)
    return np.concatenate(positions), np.concatenate(signals)


def closed_form(combiner: Matrix, data: Complex) -> tuple[Index, Complex]:
    """The paper's reconstruction, for the stops that have all N² captures: their positions, and Σ x·xᴴ.

    The two captures taken with gains g at stops k₁ and k₂ correlate to gᵀ·R(k₁, k₂)·ḡ. The N² states make
    that a square system for each block, whose solution for ideal gains is the paper's pair of formulas.
    """
    stops = [stop for stop in _stops(combiner) if len(stop.rows) == len(stop.positions) ** 2 > 1]
    if stops:
        typical = stops[0].gains
        if any(s.gains.shape != typical.shape or not np.allclose(s.gains, typical, 1e-6, 0) for s in stops):
            stops = []
    if not stops or len(stops[0].positions) > MAX_PAIRWISE_ELEMENTS:
        raise InputError(
            "The closed-form reconstruction needs a pairwise run: the same N² states of N elements at each "
            "stop. These captures are not that. Use the least-squares reconstruction."
        )
    count, size = len(stops), len(stops[0].positions)
    if (count * size) ** 2 > MAX_ENTRIES / 4:
        raise InputError(
            f"The closed-form covariance of {count * size:,} positions is too large to work with. "
            "Use the least-squares reconstruction, which never forms it."
        )
    system = (typical[:, :, None] * typical.conj()[:, None, :]).reshape(size**2, size**2)
    if np.linalg.cond(system) > WORST_CONDITION:
        raise InputError(
            "The closed-form reconstruction cannot be solved for these states, as when α is near 0° or 90°. "
            "Use the least-squares reconstruction."
        )
    inverse = np.linalg.inv(system)
    by_state = data[np.stack([stop.rows for stop in stops], axis=1)]
    covariance = np.empty((count, size, count, size), complex)
    for first in range(count):
        measured = (by_state.conj() @ by_state[:, first, :, None])[:, :, 0]
        covariance[first] = (inverse @ measured).reshape(size, size, count).transpose(0, 2, 1)
    return np.concatenate([stop.positions for stop in stops]), covariance.reshape(count * size, -1)


def _stops(combiner: Matrix) -> list[Stop]:
    """The diagonal blocks of the combiner."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    gains = sparse.csr_array(compact(combiner, combiner.shape[1]), copy=True)
    gains.eliminate_zeros()
    linked = abs(gains).T @ abs(gains)
    count, of_position = connected_components(linked, directed=False)
    live = np.flatnonzero(np.diff(gains.indptr))
    of_row = of_position[gains.indices[gains.indptr[live]]]
    rows, positions = live[np.argsort(of_row, kind="stable")], np.argsort(of_position, kind="stable")
    row_edges, edges = (
        np.concatenate([[0], np.cumsum(np.bincount(of, minlength=count))]) for of in (of_row, of_position)
    )
    ordered = gains[rows][:, positions]
    stops = []
    for top, bottom, left, right in zip(row_edges, row_edges[1:], edges, edges[1:], strict=False):
        if bottom > top:
            block = np.zeros((bottom - top, right - left), complex)
            entries = slice(ordered.indptr[top], ordered.indptr[bottom])
            within = np.repeat(np.arange(bottom - top), np.diff(ordered.indptr[top : bottom + 1]))
            block[within, ordered.indices[entries] - left] = ordered.data[entries]
            stops.append(Stop(rows[top:bottom], positions[left:right], block))
    return stops
