"""Modulated sources in the simulated world, against spectra, constellations and delays worked out on paper."""

import numpy as np
import pytest
from scipy import signal

import fahad_hil
from fahad_hil.devices import OFF
from fahad_hil.errors import InputError
from fahad_hil.mock_devices.emulators.catalogue import adapted
from fahad_hil.mock_devices.scene import calibration_source, full_scene
from fahad_hil.mock_devices.world import World
from fahad_hil.workflows.emulate import emulate
from support.benches import make_bench, worst_error_deg
from support.libiio import needs_libiio
from support.transmitters import BURSTS, OFDM, sender_bench

RATE_HZ, SAMPLES = 20e6, 8192
LIGHT_M_S = 299_792_458


def bench_with(*sources, scene=None, measurement=None, rate_hz=RATE_HZ, **changes):
    listed = [{"theta_deg": 0, "phi_deg": 0, "snr_db": 80, **source} for source in sources] or None
    return make_bench(
        scene={"sources": listed, "wander_hz": 0, **(scene or {})},
        receiver={"sample_rate_hz": rate_hz, "samples": SAMPLES, "coherence": "reference"},
        measurement={"tones_hz": None, "sources": None, **(measurement or {})},
        **changes,
    )


def world_with(*sources, element=0, **changes):
    world = World(bench_with(*sources, **changes))
    world.set_state(tuple(0 if n == element else OFF for n in range(8)))
    return world


def reference(source, step=0):
    return world_with(source).capture(step)[1].astype(complex)


def response(capture):
    """The sum over the reference at each frequency."""
    options = {"fs": RATE_HZ, "nperseg": 1024, "return_onesided": False, "detrend": False}
    hz, cross = signal.csd(capture[1], capture[0], **options)
    return np.fft.fftshift(hz), np.fft.fftshift(cross / signal.welch(capture[1], **options)[1])


def delay_s(capture):
    hz, ratio = response(capture)
    inside = abs(hz) < 7e6
    return -np.polyfit(hz[inside], np.unwrap(np.angle(ratio[inside])), 1)[0] / (2 * np.pi)


@pytest.mark.parametrize("waveform", ["qpsk", "ofdm", "fm", "chirp", "noise"])
def test_a_waveform_has_its_band_and_its_snr(waveform):
    source = {"waveform": waveform, "bandwidth_hz": 5e6, "tone_hz": -3e6}
    power = abs(np.fft.fft(reference(source) * np.hanning(SAMPLES))) ** 2
    from_centre_hz = abs(np.fft.fftfreq(SAMPLES, 1 / RATE_HZ) + 3e6)
    assert power[from_centre_hz < 2.55e6].sum() > 0.98 * power.sum()
    assert power[from_centre_hz < 1.25e6].sum() < 0.85 * power.sum()

    world = world_with({**source, "snr_db": 10})
    on = np.mean([abs(world.capture(step)) ** 2 for step in range(4)], axis=(0, 2))
    world.transmitting = False
    assert on / np.mean(abs(world.capture(0)) ** 2, axis=1) == pytest.approx([11, 11], rel=0.06)


def test_qpsk_has_four_points_after_its_matched_filter():
    wave = reference({"waveform": "qpsk", "bandwidth_hz": 1.25 * RATE_HZ / 32})  # 32 samples a symbol
    in_symbol_rates = abs(np.fft.fftfreq(SAMPLES)) * 32
    matched = np.cos(np.pi / 2 * np.clip((in_symbol_rates - 0.375) / 0.25, 0, 1))
    by_timing = np.fft.ifft(np.fft.fft(wave) * matched).reshape(-1, 32)[10:-10]
    symbols = by_timing[:, abs(by_timing).std(axis=0).argmin()]
    symbols = symbols / np.mean(symbols**4) ** 0.25
    assert abs(symbols**4 - 1).max() < 0.3
    assert len(set(np.round(symbols))) == 4


def test_ofdm_repeats_a_fifth_of_itself_one_symbol_later():
    wave = reference({"waveform": "ofdm", "bandwidth_hz": 53 * 312.5e3})  # 802.11a: 64 samples and 16
    likeness = [abs(np.vdot(wave[:-lag], wave[lag:]) / np.vdot(wave, wave)) for lag in range(20, 200)]
    assert 20 + np.argmax(likeness) == 64
    assert max(likeness) == pytest.approx(16 / 80, abs=0.03)


def test_a_slow_chirp_crosses_part_of_its_band_from_anywhere():
    source = {"waveform": "chirp", "bandwidth_hz": 10e6, "period_s": 20 * SAMPLES / RATE_HZ}
    waves = [reference(source, step) for step in range(8)]
    hz = np.array([np.angle(wave[1:] / wave[:-1]) * RATE_HZ / (2 * np.pi) for wave in waves])
    assert np.median(hz[:, -1] - hz[:, 0]) == pytest.approx(0.5e6, rel=0.01)
    assert np.ptp(hz[:, 0]) > 4e6


def test_bursts_have_their_duty_length_and_hops():
    world = world_with(
        {"waveform": "fm", "bandwidth_hz": 1e6, "duty": 0.2, "burst_s": 2e-5, "hop_hz": [-6e6, 4e6]}
    )
    waves = np.array([world.capture(step)[1] for step in range(60)])
    on = abs(waves) > abs(waves).max() / 20
    assert on.mean() == pytest.approx(0.2, rel=0.15)
    assert on[:, 0].any()
    assert on[:, -1].any()
    edges = np.flatnonzero(np.diff(on.ravel(), prepend=False, append=False)).reshape(-1, 2)
    assert np.median(np.diff(edges)) == pytest.approx(400, rel=0.03)
    parts = [waves.ravel()[start:stop] for start, stop in edges if 380 < stop - start < 400]
    centres_mhz = {round(np.angle(np.vdot(part[:-1], part[1:])) * 20 / (2 * np.pi)) for part in parts}
    assert centres_mhz == {-6, 4}


def test_a_hop_beyond_the_band_is_not_heard():
    inside, outside = (
        reference({"waveform": "qpsk", "bandwidth_hz": 2e6, "hop_hz": [hz]}) for hz in (5e6, 15e6)
    )
    assert np.std(outside) < 0.01 * np.std(inside)


def test_an_interferer_comes_and_goes_and_swings():
    world = world_with({"tone_hz": 1e6, "active": 0.3, "power_swing_db": 2})
    levels_db = np.array([20 * np.log10(np.std(world.capture(step)[1])) for step in range(200)])
    on = levels_db > levels_db.max() - 30
    assert on.mean() == pytest.approx(0.3, abs=0.08)
    assert levels_db[on].std() == pytest.approx(2, rel=0.25)


def test_data_depend_on_the_seed_and_the_step_alone():
    source = {"waveform": "ofdm"}
    world = world_with(source)
    first, second = world.capture(1)[1], world.capture(2)[1]
    assert np.array_equal(second, world_with(source).capture(2)[1])
    for other in (second, world_with(source, seed=4).capture(1)[1]):
        assert abs(np.corrcoef(first, other)[0, 1]) < 0.06


@pytest.mark.parametrize("lag", [2.4, -7.75])
def test_the_lag_delays_the_sum(lag):
    capture = world_with({"waveform": "noise"}, scene={"lag_samples": lag}).capture(0)
    assert delay_s(capture) * RATE_HZ == pytest.approx(lag, abs=0.01)
    plain, late = (
        world_with({"tone_hz": 1e6}, scene={"lag_samples": each}).capture(0)[0] for each in (0, lag)
    )
    assert np.vdot(plain, late) / np.vdot(plain, plain) == pytest.approx(
        np.exp(-2j * np.pi * lag / 20), abs=1e-3
    )


def test_a_lag_brings_in_new_samples_and_not_the_other_end():
    summed, heard = world_with({"waveform": "noise"}, scene={"lag_samples": 400}).capture(0)
    assert abs(np.corrcoef(summed[400:], heard[:-400])[0, 1]) > 0.9999
    assert abs(np.corrcoef(summed[:400], heard[-400:])[0, 1]) < 0.2
    assert np.std(summed[:50]) == pytest.approx(np.std(summed), rel=0.3)


def test_a_move_towards_the_source_shortens_the_delay():
    world, delays_s = world_with({"waveform": "noise", "theta_deg": 30}), []
    for x_mm in (0, 600):
        world.move_to((x_mm, 0))
        delays_s.append(delay_s(world.capture(0)))
    assert delays_s[0] - delays_s[1] == pytest.approx(0.3 / LIGHT_M_S, rel=0.01)


def test_an_echo_is_a_late_copy_and_another_sender_is_not():
    first = {"waveform": "noise", "bandwidth_hz": RATE_HZ}
    for second, size in (({"echo_of": 1}, 0.5), (first, 0)):
        summed, heard = world_with(first, {**second, "snr_db": 74, "delay_s": 1.5e-6}).capture(0)
        late, prompt = abs(np.vdot(heard[:-30], summed[30:])), abs(np.vdot(heard, summed))
        if size:
            assert late / prompt == pytest.approx(size, abs=0.04)
        else:
            assert late / prompt < 0.04


def test_each_frequency_meets_a_lab_as_a_tone_does():
    lab = {"realism": "lab", "adc_bits": 0, "dc_offset": 0, "room": {"reflection": 0.6}}
    place = {"theta_deg": 25, "phi_deg": 40, "phase_deg": 10}
    hz, ratio = response(
        world_with({**place, "waveform": "noise", "bandwidth_hz": RATE_HZ}, scene=lab).capture(0)
    )
    bins = [40, 300, 700, 990]
    for index in bins:
        summed, heard = world_with({**place, "tone_hz": hz[index]}, scene=lab).capture(0)
        assert ratio[index] == pytest.approx(np.vdot(heard, summed) / np.vdot(heard, heard), rel=0.01)
    assert abs(ratio[bins[0]] / ratio[bins[-1]] - 1) > 0.1


def test_peaks_do_not_clip_with_every_element_in_phase():
    world = world_with({"waveform": "ofdm", "power_swing_db": 2}, scene={"adc_bits": 12})
    world.set_state((0,) * 8)
    assert 0.2 < max(abs(world.capture(step).view(np.float32)).max() for step in range(20)) < 0.99


@pytest.mark.parametrize(("kind", "in_bursts"), [("continuous", False), ("bursts", True)])
def test_default_and_calibration_sources_follow_the_signal(kind, in_bursts):
    bench = bench_with(measurement={"signal": kind})
    scene = full_scene(bench)
    for source in (*scene.sources, calibration_source(bench, scene)):
        assert (source.waveform, source.in_bursts) == ("ofdm", in_bursts)


def test_the_calibration_source_is_not_the_interferer():
    sources = {"waveform": "qpsk", "snr_db": 10}, {"tone_hz": 2e6, "snr_db": 30, "active": 0.15}
    bench = bench_with(*sources, measurement={"signal": "continuous"})
    assert calibration_source(bench, full_scene(bench)).waveform == "qpsk"


def test_an_emulated_radio_keeps_the_waveforms_at_its_own_rate():
    sender = {"waveform": "qpsk", "bandwidth_hz": 25e3, "duty": 0.1, "burst_s": 4e-3, "hop_hz": [-2e4, 2e4]}
    bench = bench_with(sender, {"echo_of": 1, "delay_s": 1e-6}, scene={"lag_samples": 3}, rate_hz=1e5)
    scene = adapted(bench, {"receiver": "ad936x"})[0].scene
    assert scene.lag_samples == 3
    for source in scene.sources:
        assert (source.tone_hz, source.bandwidth_hz, source.hop_hz) == (0, 250e3, [-2e5, 2e5])
        assert source.burst_s == pytest.approx(4e-4)


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([{"bandwidth_hz": 1e6}], "no use with a tone"),
        ([{"waveform": "fm", "period_s": 1}], "chirp"),
        ([{"burst_s": 1e-4}], "needs a duty"),
        ([{"duty": 0.1, "burst_s": 1e-9}], "16 samples"),
        ([{"waveform": "ofdm", "bandwidth_hz": 21e6}], "sample_rate_hz"),
        ([{"echo_of": 1}], "earlier source"),
        ([{"waveform": "fm"}, {"echo_of": 1, "waveform": "qpsk"}], "Leave waveform out"),
    ],
)
def test_keys_that_cannot_work_are_refused(sources, message):
    with pytest.raises(InputError, match=message):
        bench_with(*sources)


@needs_libiio
@pytest.mark.parametrize("sender", [OFDM, {**BURSTS, "duty": 0.1}], ids=["continuous", "bursts"])
@pytest.mark.heavy
def test_a_run_through_an_emulated_radio_finds_the_senders(tmp_path, sender):
    bench, truth = sender_bench(tmp_path, 0, [sender] * 2, lag_samples=3, receiver={"samples": 4096})
    with emulate(bench, tmp_path / "live.toml", receiver="ad936x") as served:
        result = fahad_hil.run(served, tmp_path / "run", report=False).result
    assert worst_error_deg(result, truth) < 0.3
