"""A sender of another kind than the run is read as is named, and the advice finds it."""

import pytest

import fahad_hil
from support.transmitters import BURSTS, HOPS, MIXED, OFDM, nearest, sender_bench

TONE = {"tone_hz": 3e6}
NARROW = {"waveform": "qpsk", "bandwidth_hz": 1e6, "tone_hz": 3e6}
heavy = pytest.mark.heavy


def recorded(folder, senders, samples=8192, **measurement):
    bench, truth = sender_bench(folder, 1, senders, receiver={"samples": samples}, measurement=measurement)
    return fahad_hil.run(bench, folder / "run", estimate=False), truth


def codes(findings):
    return [finding.code for finding in findings]


@pytest.mark.parametrize(
    "steady",
    [
        {**TONE, "snr_db": 7},
        pytest.param({**NARROW, "snr_db": 7}, marks=heavy),
        pytest.param({**OFDM, "snr_db": -2}, marks=heavy),
    ],
    ids=["tone", "narrow", "wide"],
)
@pytest.mark.heavy
def test_a_steady_sender_among_bursts_is_named_and_no_level_is_promised(tmp_path, steady):
    run, truth = recorded(tmp_path, [BURSTS, steady], signal="bursts")
    result = fahad_hil.estimate(run)
    assert "steady-sender" in codes(result.findings) and result.weakest_sender_db == 0
    assert nearest(fahad_hil.estimate(run, signal="continuous"), truth[1])[1] < 0.5


@pytest.mark.parametrize(
    ("steady", "bursty", "signal"),
    [
        (TONE, BURSTS, None),
        pytest.param(NARROW, BURSTS, None, marks=heavy),
        pytest.param(NARROW, {**HOPS, "snr_db": 7, "hop_hz": [-6e6, -2e6]}, "continuous", marks=heavy),
    ],
    ids=["tone", "narrow", "hops"],
)
@pytest.mark.heavy
def test_bursts_beside_a_steady_sender_are_named(tmp_path, steady, bursty, signal):
    run, truth = recorded(tmp_path, [steady, bursty], signal=signal)
    assert "bursty-sender" in codes(fahad_hil.estimate(run).findings)
    assert nearest(fahad_hil.estimate(run, signal="bursts"), truth[1])[1] < 0.5


def test_bursts_10_db_under_a_sender_that_fills_the_band_are_named(tmp_path):
    run, _ = recorded(tmp_path, [OFDM, {**BURSTS, "snr_db": 0}])
    assert codes(fahad_hil.load(run).caveats) == ["bursty-sender"]


def test_a_modulated_sender_beside_listed_tones_is_named(tmp_path):
    run, truth = recorded(tmp_path, [TONE, {**OFDM, "snr_db": 7}], 2048, tones_hz=[3e6])
    assert codes(fahad_hil.load(run).caveats) == ["steady-sender"]
    assert nearest(fahad_hil.estimate(run, signal="continuous"), truth[1])[1] < 0.5


@pytest.mark.parametrize(
    "senders",
    [MIXED, [{**OFDM, "bandwidth_hz": 1e5}], [TONE, {"tone_hz": 3.1e6}], [{**BURSTS, "snr_db": 45}]],
    ids=["FM and chirps", "narrow noise", "tones that beat", "loud bursts"],
)
def test_senders_of_one_kind_get_no_such_finding(tmp_path, senders):
    assert fahad_hil.load(recorded(tmp_path, senders, 4096)[0]).caveats == ()
