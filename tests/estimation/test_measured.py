"""Measured public data with known answers, where a copy lies beside the checkout."""

import csv
from pathlib import Path

import numpy as np
import pytest

import fahad_hil
from fahad_hil.estimation import Observations, estimate
from support import scenes
from support.benches import separation_deg

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not in ../shared/data")

CASSIOPEIA_CYGNUS_SUN = scenes.directions_of([21.06, 57.35, 54.83], [150.02, 154.00, -7.63])


@pytest.mark.parametrize("key", ["snapshots", "covariance"])
@pytest.mark.heavy
def test_auto_finds_three_faint_sources_on_the_lofar_sky(key):
    with np.load(DATA / "lofar_rs509.npz") as arrays:
        observations = Observations(**{name: arrays[name] for name in ("positions_m", "frequency_hz", key)})
    result = estimate(observations, sources=3)
    assert result.method == "fa-had-music"
    assert scenes.errors_deg(result, CASSIOPEIA_CYGNUS_SUN).max() < 1.5


@pytest.mark.heavy
@pytest.mark.parametrize("part", [slice(None), slice(0, None, 4), slice(440, None)])
def test_auto_finds_the_transmitter_from_a_robots_track(part):
    with np.load(DATA / "wsr_moving_tx3.npz") as arrays:
        track = {name: arrays[name][part] for name in ("positions_m", "snapshots")}
        observations = Observations(frequency_hz=arrays["frequency_hz"], **track)
    assert estimate(observations, sources=1).sources[0].phi_deg == pytest.approx(-57.67, abs=3)


def lofar_subset(antennas, seed):
    kept = np.random.default_rng(seed).choice(47, antennas, replace=False)
    with np.load(DATA / "lofar_rs509.npz") as arrays:
        subset = {name: arrays[name][kept] for name in ("positions_m", "snapshots")}
        return Observations(frequency_hz=arrays["frequency_hz"], **subset)


@pytest.mark.parametrize("antennas", [36, 20, 16])
def test_auto_is_as_good_as_music_on_some_of_the_lofar_antennas(antennas):
    observations = lofar_subset(antennas, seed=0)
    auto, music = (estimate(observations, method, 3) for method in ("auto", "fa-had-music"))
    found = [(scenes.errors_deg(result, CASSIOPEIA_CYGNUS_SUN) < 2).sum() for result in (auto, music)]
    assert found[0] >= found[1] > 0
    assert not auto.trusted


@pytest.mark.heavy
@pytest.mark.parametrize("count", [1, None])
def test_no_wi_fi_link_is_trusted_while_wrong(count):
    with (DATA / "wsr_links" / "truth.csv").open(newline="") as file:
        links = list(csv.DictReader(file))[::15]
    for link in links:
        theta_deg, phi_deg = float(link["theta_deg"]), float(link["phi_deg"])
        result = estimate(fahad_hil.load(DATA / "wsr_links" / link["file"]), sources=count)
        first = result.sources[0]
        error_deg = separation_deg((first.theta_deg, first.phi_deg), (theta_deg, phi_deg))
        assert not result.trusted or error_deg < max(2, 3 * first.std_deg)


@pytest.mark.heavy
def test_one_horn_is_no_crowd_of_trusted_sources():
    with np.load(DATA / "horn_scans" / "Ku_near.npz") as scan:
        observations = Observations(
            positions_m=scan["positions_m"],
            frequency_hz=scan["frequencies_hz"][15],
            snapshots=scan["snapshots"][:, 15],
        )
    result = estimate(observations)
    assert not result.trusted or len(result.sources) == 1
