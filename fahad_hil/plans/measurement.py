"""Builds a measurement's plan: a trajectory, and a protocol in the states that the network has."""

import numpy as np
from numpy.typing import NDArray

from fahad_hil.bench import Bench
from fahad_hil.devices import OFF
from fahad_hil.errors import InputError
from fahad_hil.gains import NetworkGains
from fahad_hil.plans import protocols
from fahad_hil.plans.plan import Plan, check_size
from fahad_hil.plans.trajectories import stops_mm

_STREAM = 2
_GOOD_ENOUGH_RAD = np.radians(10)
_GOLDEN_ANGLE_RAD = np.pi * (3 - np.sqrt(5))


def measurement_plan(bench: Bench, gains: NetworkGains | None = None) -> Plan:
    """The checked plan for the bench's [measurement], aimed with measured gains if there are any."""
    gains = gains or NetworkGains.nominal(bench)
    measurement, elements = bench.measurement, bench.array.count
    stops = stops_mm(bench)
    each = protocols.captures_per_stop(measurement.protocol, elements, measurement.combiners)
    check_size(bench, len(stops) * each)
    wanted = protocols.wanted_gains(
        measurement.protocol,
        elements,
        len(stops),
        combiners=measurement.combiners,
        alpha_deg=measurement.alpha_deg,
        rng=np.random.default_rng([bench.seed, _STREAM]),
    ).reshape(-1, elements)
    if measurement.protocol in ("pairwise", "orthogonal"):
        states = _nearest_pattern(wanted, gains)
    else:
        states = gains.nearest_states(np.angle(wanted))
    states[wanted == 0] = OFF
    if measurement.protocol == "pairwise":
        _check_pairs_differ(states, gains)
    by_stop = np.broadcast_to(states.reshape(-1, each, elements), (len(stops), each, elements))
    plan = Plan.visiting(measurement.protocol, stops, by_stop)
    plan.check(bench)
    return plan


def _nearest_pattern(wanted: protocols.Gains, gains: NetworkGains) -> NDArray[np.int16]:
    """Only the phases between elements matter, so turn a row as a whole where it falls into a shifter's gap."""
    if gains.measured:  # rows that start all round the circle use many states, whose table errors average out
        wanted = wanted * np.exp(1j * _GOLDEN_ANGLE_RAD * np.arange(len(wanted)))[:, None]
    best = np.zeros(wanted.shape, dtype=np.int16)
    worst_error = np.full(len(wanted), np.inf)
    for turn in np.exp(1j * np.radians(np.arange(0, 360, 10))):
        rows = np.flatnonzero(worst_error > _GOOD_ENOUGH_RAD)
        aim = wanted[rows] * turn
        states = gains.nearest_states(np.angle(aim))
        error = np.where(aim == 0, 0, abs(np.angle(gains.of(states) * aim.conj()))).max(axis=1)
        better = error < worst_error[rows] - 1e-9
        best[rows[better]], worst_error[rows[better]] = states[better], error[better]
    return best


def _check_pairs_differ(states: NDArray[np.int16], gains: NetworkGains) -> None:
    elements = states.shape[1]
    first, second = np.triu_indices(elements, 1)
    pairs = gains.of(states[elements:]).reshape(-1, 2, elements)
    pair = np.arange(len(first))
    between = np.angle(pairs[pair, :, first]) - np.angle(pairs[pair, :, second])
    if np.any(abs(np.sin(between[:, 1] - between[:, 0])) < np.sin(np.radians(5))):
        raise InputError(
            "measurement.alpha_deg: in this network's phase states, a pair at ±α comes out in phase or opposed, "
            'so "pairwise" cannot be solved. Use alpha_deg = 45 with two bits or more, or "orthogonal".'
        )
