"""From a recorded sweep to `Observations`."""

from dataclasses import replace

import numpy as np
import pytest

from fahad_hil.alignment.aligned import align
from fahad_hil.alignment.reducers import reducer_for
from fahad_hil.alignment.to_observations import to_observations
from fahad_hil.mock_devices.world import World
from support.rigs import record_watched
from support.swept_benches import FREQUENCIES_HZ, PATH, SWEEP, C, make_swept_bench


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def reduced(sweeps):
    bench = make_swept_bench(measurement={"sweep": {**SWEEP, "points": sweeps.shape[1]}})
    return reducer_for(bench, []).reduce(lambda: iter([sweeps[:, None].astype(np.complex64)]))


def test_observations_explain_the_sweeps_down_to_their_noise(tmp_path):
    scene = {"realism": "typical", "shifters": "delay", "position_error_mm": 0}
    bench = make_swept_bench(scene=scene, measurement={"stops": 6})
    recording = record_watched(bench, tmp_path / "run")
    gains = World(bench).gains
    gains = replace(
        gains, response=replace(gains.response, element_delay_std_s=1e-12, common_delay_std_s=2e-12)
    )
    seen = to_observations(recording, align(recording), gains)

    theta, phi = np.radians([PATH["theta_deg"], PATH["phi_deg"]])
    towards = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    distance_m = np.linalg.norm(seen.positions_m - seen.positions_m.mean(axis=0) - 2.5 * towards, axis=1)[
        :, None
    ]
    field = np.exp(-2j * np.pi * seen.frequencies_hz * distance_m / C) / distance_m
    model = np.einsum(
        "mp,mpf,pf->mf", seen.combiner.toarray(), seen.element_response[:, seen.element_index], field
    )
    residual = seen.snapshots - model * np.vdot(model, seen.snapshots) / np.vdot(model, model)

    assert seen.frequencies_hz == pytest.approx(FREQUENCIES_HZ)
    assert np.mean(abs(residual) ** 2) == pytest.approx(seen.noise_power.mean(), rel=0.1)
    assert (seen.element_delay_std_s, seen.common_delay_std_s, seen.caveats) == (1e-12, 2e-12, ())


@pytest.mark.parametrize(("captures", "points"), [(72, 201), (8, 201), (72, 51), (8, 1601)])
@pytest.mark.parametrize("filled", [0, 0.65])
def test_noise_is_measured_beside_a_strong_path_and_a_long_tail(captures, points, filled):
    rng = np.random.default_rng(1)
    estimates = []
    for _ in range(10):
        tail = np.fft.fft(
            30 * gaussian(rng, captures, points) * (np.arange(points) < filled * points), norm="ortho"
        )
        path = 100 * gaussian(rng, captures, 1) * np.exp(-2j * np.pi * 3.4 * np.arange(points) / points)
        estimates.append(reduced(gaussian(rng, captures, points) + tail + path).noise_power.mean())
    assert np.mean(estimates) == pytest.approx(1, rel=0.12)


def test_captures_keep_their_own_noise_and_noise_alone_is_named():
    rng = np.random.default_rng(2)
    power = np.repeat([1, 100], 30)
    found = reduced(gaussian(rng, 60, 201) * np.sqrt(power)[:, None])
    assert (found.noise_power / power).reshape(2, 30).mean(axis=1) == pytest.approx([1, 1], rel=0.1)
    assert "No path stands out" in found.caveats[0].message
    assert reduced(gaussian(rng, 60, 201) + 0.2).caveats == ()


@pytest.mark.parametrize("points", [2, 3, 11])
def test_a_short_sweep_leaves_the_noise_to_the_estimate(tmp_path, caplog, points):
    bench = make_swept_bench(measurement={"stops": 4, "sweep": {**SWEEP, "points": points}})
    recording = record_watched(bench, tmp_path / "run")
    seen = to_observations(recording, align(recording), World(bench).gains)
    assert (seen.snapshots.shape[1], seen.noise_power, seen.caveats, caplog.text) == (points, None, (), "")
