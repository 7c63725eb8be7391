"""A long run is read once, and gives what a survey of all its captures would give."""

import threading
import tracemalloc
import zlib

import numpy as np
import pytest

from fahad_hil.alignment import band_sums, threads
from fahad_hil.alignment.aligned import align
from fahad_hil.alignment.bands import spectra
from fahad_hil.alignment.reducers.tones import ToneReducer
from fahad_hil.errors import InputError
from fahad_hil.recording import intact, layout
from fahad_hil.recording.reader import Recording
from support.benches import make_bench
from support.rigs import record_watched

CAPTURES, SAMPLES, IN_A_BLOCK, EARLY = 200, 4096, 10, 10
BIN_HZ = 1e6 / SAMPLES
STEP = np.arange(CAPTURES)
LATE = STEP >= 150
STEADY = (500.3, 1.0)
coherences = pytest.mark.parametrize("coherence", ["locked", "reference", "power"])


def captures_of(tones, coherence):
    """Each tone is its bin and its amplitude, steady or by capture. The noise has a power of 1."""
    rng = np.random.default_rng(1)
    channels = 2 if coherence == "reference" else 1
    captures = rng.normal(0, np.sqrt(0.5), (CAPTURES, channels, 2 * SAMPLES)).view(complex)
    for bins, amplitude in tones:
        gains = np.exp(2j * np.pi * rng.random((CAPTURES, channels, 1)))
        wave = np.exp(2j * np.pi * np.reshape(bins, (-1, 1, 1)) * np.arange(SAMPLES) / SAMPLES)
        captures += gains * np.reshape(amplitude, (-1, 1, 1)) * wave
    return captures.astype(np.complex64)


def reducer_of(coherence, listed_bins=()):
    bench = make_bench(
        receiver={"samples": SAMPLES, "coherence": coherence}, measurement={"protocol": "pairwise"}
    )
    return ToneReducer(bench, [bins * BIN_HZ for bins in listed_bins])


@pytest.fixture
def passes_for(monkeypatch):
    """Reduces captures as a long run, checks that against a short run's way, and gives the number of passes."""

    def reduce(captures, coherence, listed_bins=(), bands=1):
        reducer, passes = reducer_of(coherence, listed_bins), []

        def blocks():
            passes.append(1)
            return iter(np.split(captures, CAPTURES // IN_A_BLOCK))

        expected = reducer.reduce(blocks)
        assert len(passes) == 1
        monkeypatch.setattr(band_sums, "_EARLY_BYTES", captures[:EARLY].nbytes - 1)
        found = reducer.reduce(blocks)

        assert found.caveats == expected.caveats
        assert sum(band.heard for band in found.survey.bands) == bands
        assert found.values.shape == expected.values.shape
        more_noise = found.noise_power / expected.noise_power
        assert 0.85 < more_noise.min() <= more_noise.max() < 1.03  # a window with less taper lets in less
        for ours, theirs in zip(by_frequency(found), by_frequency(expected), strict=True):
            turn = np.exp(1j * np.angle(np.vdot(ours, theirs)))  # a waveform's phase is arbitrary
            assert np.mean(abs(ours * turn - theirs) ** 2) < 0.2 * expected.noise_power.mean()
        return len(passes) - 1

    return reduce


def by_frequency(reduced):
    return reduced.values.T[np.argsort([band.tone_hz for band in reduced.survey.bands])]


@coherences
@pytest.mark.parametrize("listed", [(), (500, -900)])
def test_steady_tones_take_one_pass_even_if_the_strongest_changes(passes_for, coherence, listed):
    captures = captures_of([STEADY, (-900.6, np.where(STEP < EARLY, 0.9, 1.2))], coherence)
    assert passes_for(captures, coherence, listed, bands=2) == 1


@coherences
def test_close_tones_take_one_pass(passes_for, coherence):
    assert passes_for(captures_of([STEADY, (512.3, 1)], coherence), coherence, (500, 512), bands=2) == 1


@coherences
def test_a_tone_that_wanders_a_little_further_later_takes_one_pass(passes_for, coherence):
    bins = 500.3 + np.where(STEP < EARLY, 20 * np.sin(STEP), 45 * (STEP % 4 > 0))
    captures = captures_of([(bins, 1)], coherence)
    assert passes_for(captures, coherence, (500,)) == 1


@coherences
@pytest.mark.parametrize(
    ("tones", "listed", "bands"),
    [
        pytest.param([STEADY, (-900, 0.024)], (), 2, id="weak"),
        pytest.param([STEADY, (-950, 0.024)], (500, -900), 2, id="weak and listed"),
        pytest.param([STEADY, (-900, LATE)], (), 2, id="starts late"),
        pytest.param([STEADY, (-900, STEP == 170)], (), 2, id="in one capture"),
        pytest.param([STEADY, (-900, LATE)], (500,), 1, id="starts late among the quiet bins"),
        pytest.param([(500 + 120 * LATE, 1)], (500,), 1, id="moves away"),
        pytest.param([(500.3, STEP >= EARLY)], (), 1, id="first all off"),
        pytest.param([(500.3, STEP >= EARLY)], (560,), 1, id="first all off, listed"),
        pytest.param([(-500.3, STEP >= EARLY)], (500,), 1, id="first all off, mirrored"),
    ],
)
def test_what_the_early_captures_do_not_show_is_not_lost(passes_for, coherence, tones, listed, bands):
    assert passes_for(captures_of(tones, coherence), coherence, listed, bands) > 1


@coherences
def test_early_captures_of_zeros_lose_nothing(passes_for, coherence):
    captures = captures_of([STEADY], coherence)
    captures[:EARLY] = 0
    assert passes_for(captures, coherence) > 1


def test_a_tone_that_moves_into_bins_that_were_let_go_is_not_lost(passes_for, monkeypatch):
    monkeypatch.setattr(band_sums, "_MOST_KEPT", 8 * CAPTURES)
    assert passes_for(captures_of([(500 + 6 * (STEP >= 50), 1)], "locked"), "locked", (500,)) > 1


@coherences
def test_memory_does_not_follow_the_samples(monkeypatch, coherence):
    captures = captures_of([STEADY], coherence)[:100]
    monkeypatch.setattr(band_sums, "_EARLY_BYTES", 6 * captures.nbytes)
    monkeypatch.setattr(threads, "_cores", lambda: 1)  # so that the peak does not depend on chance

    def peak_bytes(blocks):
        tracemalloc.start()
        reducer_of(coherence).reduce(lambda: (captures.copy() for _ in range(blocks)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(30) - peak_bytes(10) < 0.03 * 20 * captures.nbytes


@pytest.mark.parametrize("samples", [63, 64, 66])
def test_spectra_have_dc_in_the_middle(samples):
    block = np.random.default_rng(0).normal(size=(3, 2 * samples)).astype("f4").view("c8")
    expected = np.fft.fftshift(np.fft.fft(block), axes=-1) / samples
    assert spectra(block, np.ones(samples, "f4"), removes_dc=False) == pytest.approx(expected, abs=1e-6)


def test_three_taps_are_a_hann_window():
    block = np.random.default_rng(0).normal(size=(3, 128)).astype("f4").view("c8")
    expected = 4 * np.fft.fft(block * np.hanning(65)[:-1])
    assert band_sums._with_hann_window(np.fft.fft(block)) == pytest.approx(expected, abs=1e-4)


def test_damaged_captures_are_left_out_in_the_same_pass(tmp_path, monkeypatch):
    expected = align(record_watched(make_bench(receiver={"coherence": "reference"}), tmp_path))
    size, path = 2 * 1024 * 8, tmp_path / layout.SAMPLES
    data = bytearray(path.read_bytes()[:-5])
    damaged = [0, 1, 2, 3, 9, 40, 71]  # a whole block, two alone, and one that is cut short
    for step in damaged[:-1]:
        data[step * size : step * size + 8] = b"\xff" * 8  # NaN
    path.write_bytes(data)
    monkeypatch.setattr(intact, "_BLOCK_BYTES", 4 * size)
    monkeypatch.setattr(band_sums, "_EARLY_BYTES", 20 * size)
    recording, checked, crc32 = Recording.open(tmp_path), [], zlib.crc32
    monkeypatch.setattr(zlib, "crc32", lambda capture: checked.append(1) or crc32(capture))

    aligned = align(recording)

    assert len(checked) == 72
    assert aligned.steps.tolist() == [step for step in range(72) if step not in damaged]
    assert abs(aligned.reduced.values) == pytest.approx(abs(expected.reduced.values[aligned.steps]), rel=0.02)
    assert "7 damaged captures" in aligned.caveats[0].message

    stopped_early = recording.intact_captures()
    next(stopped_early.blocks())
    assert sum(map(len, stopped_early.blocks())) == 65
    path.write_bytes(b"")
    with pytest.raises(InputError, match="holds no intact capture"):
        align(Recording.open(tmp_path))


def test_blocks_come_back_in_order_and_few_are_read_ahead(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    second_is_done, blocks = threading.Event(), iter(range(100))

    def first_ends_last(block):
        if block == 0:
            assert second_is_done.wait(10)
        second_is_done.set()
        return block

    results = threads.map_blocks(first_ends_last, blocks)
    assert [next(results), next(results)] == [0, 1]
    assert next(blocks) <= 4
    results.close()


@pytest.mark.parametrize("where", ["reading", "working"])
def test_an_interrupt_leaves_no_thread(monkeypatch, where):
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    before = set(threading.enumerate())

    def interrupted(block):
        if block == 7:
            raise KeyboardInterrupt
        return block

    read, work = (interrupted, int) if where == "reading" else (int, interrupted)
    with pytest.raises(KeyboardInterrupt):
        list(threads.map_blocks(work, map(read, range(10**9))))
    assert set(threading.enumerate()) <= before
