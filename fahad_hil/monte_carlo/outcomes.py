"""What one trial measures at each point of a study: a record for each, in the order of the points."""

import sys
import time
from dataclasses import astuple, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fahad_hil.estimation import estimate, virtual_covariance
from fahad_hil.monte_carlo.catalogue import Curve, Study
from fahad_hil.monte_carlo.scoring import matched
from fahad_hil.monte_carlo.simulation import Setup, Trial

Records = NDArray[Any]

# Windows counts CPU time in steps as long as a whole estimate.
_clock_s = time.perf_counter if sys.platform == "win32" else time.process_time


def directions(study: Study, trial: Trial) -> Records:
    """Estimate at every point, and record the truth, the estimates, the bound and the cost."""
    points = list(study.points())
    sources = len(trial.directions_uv(points[0].setup))
    records = np.zeros(
        len(points),
        [
            ("true_uv", float, (sources, 2)),
            ("found_uv", float, (sources, 2)),
            ("bound", float, (sources, 2, 2)),
            ("trusted", bool),
            ("seconds", float),
            ("cost", int, 3),
        ],
    )
    for setup, curves in _by_setup(study).items():
        observations = trial.observations(setup)
        bound, true_uv = trial.bound(setup), trial.directions_uv(setup)
        for curve, places in curves.items():
            started_s = _clock_s()
            result = estimate(
                observations, curve.method, near_field=curve.near_field, reconstruction=curve.reconstruction
            )
            seconds = _clock_s() - started_s
            found_uv = np.array([(source.u, source.v) for source in result.sources], float).reshape(-1, 2)
            cost = astuple(trial.rig(setup).cost)
            records[places] = true_uv, matched(true_uv, found_uv), bound, result.trusted, seconds, cost
    return records


def covariances(study: Study, trial: Trial) -> Records:
    """The normalised squared error against the covariance without noise, and its Cramér-Rao bound.

    With the antennas' signals X unknown, each snapshot of them is bound by C = (Φᴴ·Q⁻¹·Φ)⁻¹, and so X·Xᴴ / S by
    2·tr C·tr R / S in all. Every stop has the same states, so one block of C serves.
    """
    records = np.zeros(len(list(study.points())), [("nse", float), ("bound_nse", float)])
    for setup, curves in _by_setup(study).items():
        observations, rig = trial.observations(setup), trial.rig(setup)
        signals = trial.antenna_signals(setup)
        true = signals @ signals.conj().T / setup.snapshots
        size = np.linalg.norm(true) ** 2
        states = setup.elements**2
        whitened = rig.combiner[:states, : setup.elements].toarray() / np.sqrt(rig.noise_power[:states, None])
        unknown = setup.stops * np.sum(np.linalg.svd(whitened, compute_uv=False) ** -2.0)
        bound = 2 * unknown * np.trace(true).real / setup.snapshots / size
        for curve, places in curves.items():
            found = virtual_covariance(observations, curve.reconstruction)
            assert found is not None  # pairwise captures determine all of it
            records[places] = np.linalg.norm(found - true) ** 2 / size, bound
    return records


def _by_setup(study: Study) -> dict[Setup, dict[Curve, list[int]]]:
    """Each set-up is captured once, and a point where two sweeps cross is estimated once."""
    grouped: dict[Setup, dict[Curve, list[int]]] = {}
    for place, point in enumerate(study.points()):
        setup = point.setup
        curve = replace(point.curve, label="", setup=setup, bound=None)
        grouped.setdefault(setup, {}).setdefault(curve, []).append(place)
    return grouped
