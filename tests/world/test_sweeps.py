"""The swept world, against geometry worked on paper."""

import numpy as np
import pytest

from fahad_hil.bench.gains import FrequencyResponse, NetworkGains
from fahad_hil.devices import OFF
from fahad_hil.mock_devices.world import World
from fahad_hil.plans.trajectories import origin_mm
from support.swept_benches import FREQUENCIES_HZ, PATH, C, make_swept_bench

LOUD = {"snr_db": 200, "phase_deg": 0}
AHEAD = {"theta_deg": 0, "phi_deg": 0, **LOUD}
ONE_ELEMENT = {"elements": 1}


def world_of(*sources, array=None, network=None, calibration=None, seed=3, measured=None, **scene):
    bench = make_swept_bench(
        seed=seed,
        array=array or {},
        network=network or {},
        calibration=calibration or {},
        scene={"sources": list(sources), **scene},
    )
    world = World(bench, measured)
    world.move_to(tuple(origin_mm(bench)))
    return world


def heard(world, element=0, state=0, step=0):
    world.set_state(tuple(state if n == element else OFF for n in range(world.bench.array.count)))
    return world.sweep(step)[0].astype(complex)


def travelled(length_m):
    return np.exp(-2j * np.pi * FREQUENCIES_HZ * length_m / C)


def length_m(sweep):
    return -np.polyfit(FREQUENCIES_HZ - 5.8e9, np.unwrap(np.angle(sweep)), 1)[0] * C / (2 * np.pi)


def assert_proportional(values, expected):
    """Equal but for a positive scale, so that phases count."""
    assert values / np.linalg.norm(values) == pytest.approx(expected / np.linalg.norm(expected), abs=1e-5)


def test_a_near_source_arrives_by_pythagoras():
    world = world_of({**AHEAD, "range_m": 0.4}, array={"elements": 3, "spacing_mm": 300})
    sweeps = np.array([heard(world, element) for element in range(3)])
    assert_proportional(sweeps, np.array([travelled(length) / length for length in (0.5, 0.4, 0.5)]))


def test_a_far_source_reaches_the_nearer_antenna_earlier_at_every_frequency():
    world = world_of({"theta_deg": 30, "phi_deg": 0, "delay_s": 20e-9, **LOUD}, array=ONE_ELEMENT)
    at_centre = heard(world)
    world.move_to((world.position_mm[0] + 100, 0))
    assert_proportional(at_centre, travelled(20e-9 * C))
    assert heard(world) == pytest.approx(at_centre * travelled(-0.05), rel=1e-4)


def test_far_sources_have_distinct_delays_and_no_tones():
    world = world_of({**AHEAD, "tone_hz": 1e3}, AHEAD, array=ONE_ELEMENT)
    assert_proportional(heard(world), travelled(10e-9 * C) + travelled(17e-9 * C))


def test_the_floor_gives_an_inverted_echo_of_its_true_length():
    room = {"size_m": [900, 900, 900], "array_m": [450, 2, 450], "reflection": 0.5, "diffuse_db": -200}
    world = world_of({**AHEAD, "range_m": 3}, array=ONE_ELEMENT, room=room)
    direct, echo = np.linalg.lstsq(np.column_stack([travelled(3), travelled(5)]), heard(world))[0]
    assert echo / direct == pytest.approx(-0.5 * 3 / 5 * np.sqrt(3 / 5), abs=3e-3)


def test_the_diffuse_tail_has_its_power_and_decay_and_comes_after_the_direct_path():
    room = {"size_m": [3, 3, 3], "reflection": 0, "decay_s": 12e-9}
    source = {**AHEAD, "range_m": 1.5}
    with_tail, without = (world_of(source, room={**room, "diffuse_db": level}) for level in (-3, -200))
    sweeps, direct = (np.array([heard(world, n) for n in range(8)]) for world in (with_tail, without))
    tail = sweeps / with_tail._scale - direct / without._scale
    assert np.mean(abs(tail) ** 2) / 1e20 == pytest.approx(0.5, rel=0.2)
    profile = np.mean(abs(np.fft.ifft(tail * np.hanning(201))) ** 2, axis=0)
    delays_ns = np.arange(201) * 100 / 201
    late = (delays_ns > 25) & (delays_ns < 90)
    assert -1 / np.polyfit(delays_ns[late], np.log(profile[late]), 1)[0] == pytest.approx(12, rel=0.1)
    assert profile[delays_ns < 4].mean() < 0.01 * profile.max()


def test_the_world_is_one_function_of_frequency():
    world = world_of({**PATH, **LOUD}, realism="lab", shifters="delay", cable_echo_db=-20)
    whole = heard(world, 2, 9)
    assert world.sweep(0, FREQUENCIES_HZ[30::7])[0] == pytest.approx(whole[30::7], rel=1e-3)


def test_cables_add_their_lengths():
    world = world_of({**AHEAD, "delay_s": 0}, array={"elements": 64}, cable_length_m=2, cable_spread_mm=20)
    lengths_m = np.array([length_m(heard(world, element)) for element in range(64)])
    assert lengths_m.mean() == pytest.approx(2, abs=1e-5)
    assert lengths_m.std() == pytest.approx(0.02, rel=0.3)
    assert_proportional(heard(world, 5), travelled(world.swept_network.cables_m[5]))


def test_a_cable_loses_more_at_the_top_and_its_echo_runs_it_three_times():
    world = world_of({**AHEAD, "delay_s": 0}, cable_length_m=1, cable_loss_db=6, cable_echo_db=-20)
    loss = 10 ** (-6 / 20 * np.sqrt(FREQUENCIES_HZ / 5.8e9))
    assert_proportional(heard(world), loss * (travelled(1) + 0.1 * travelled(3)))


@pytest.mark.parametrize(("reversed_shifters", "lag_cycles"), [(False, 0.75), (True, 0.25)])
def test_shifters_are_constant_phases_or_true_delays(reversed_shifters, lag_cycles):
    for shifters, cycles in (("phase", lag_cycles), ("delay", lag_cycles * FREQUENCIES_HZ / 5.8e9)):
        world = world_of(AHEAD, network={"reversed_shifters": reversed_shifters}, shifters=shifters)
        assert_proportional(
            heard(world, state=16) / heard(world), np.exp(-2j * np.pi * cycles) * np.ones(201)
        )


def test_a_neighbour_is_heard_later_by_its_distance():
    world = world_of({**AHEAD, "delay_s": 0}, array={"elements": 2, "spacing_mm": 30}, coupling_db=-20)
    assert_proportional(heard(world), 1 + 0.1 * travelled(0.03))


def test_the_calibration_source_has_its_range_and_a_splitter_has_none():
    for calibration, expected_m in (({"theta_deg": 0, "range_m": 1.7}, 1.7), ({"splitter": True}, 0)):
        world = world_of({**PATH, **LOUD}, array=ONE_ELEMENT, calibration=calibration)
        world.calibrating = True
        assert length_m(heard(world)) == pytest.approx(expected_m, abs=1e-5)


def test_a_twin_has_the_response_of_its_table():
    response = FrequencyResponse(
        lambda states: np.ones((*states.shape, 1)) * travelled(1.2) / travelled(1.2)[100]
    )
    table = NetworkGains(np.ones((8, 64), complex), np.zeros(8, complex), measured=True, response=response)
    world = world_of({**AHEAD, "delay_s": 0}, measured=table)
    assert length_m(heard(world)) == pytest.approx(1.2, abs=1e-5)
    between = world.sweep(0, FREQUENCIES_HZ[:2] + 5e6)[0]
    assert np.angle(between[0] / heard(world)[0]) == pytest.approx(-2 * np.pi * 5e6 * 1.2 / C, abs=1e-4)


def test_the_snr_is_per_point_and_element_and_an_analyser_has_no_rails_or_offset():
    world = world_of({**AHEAD, "snr_db": 10}, level_dbfs=60, adc_bits=4, dc_offset=0.5)
    sweeps = np.array([heard(world, step=step) for step in range(30)])
    assert np.mean(abs(sweeps.mean(axis=0)) ** 2) / sweeps.var(axis=0, ddof=1).mean() == pytest.approx(
        10, rel=0.07
    )
    assert abs(sweeps).mean() > 10
    assert np.array_equal(heard(world, step=4), sweeps[4])
