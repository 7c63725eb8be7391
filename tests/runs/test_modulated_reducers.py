"""The reducers of modulated signals, on captures that are made here and share no code with the product."""

import numpy as np
import pytest

from fahad_hil.alignment.modulated.correlation import channel_lag
from fahad_hil.alignment.modulated.signal_kind import kind_of
from fahad_hil.alignment.reducers import reducer_for
from support.benches import make_bench
from support.scenes import gaussian

RATE_HZ = 20e6


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def band_noise(rng, captures, samples, low=-0.4, high=0.4):
    """Gaussian signals of unit power between two frequencies, in cycles a sample."""
    inside = (np.fft.fftfreq(samples) >= low) & (np.fft.fftfreq(samples) < high)
    return np.fft.ifft(gaussian(rng, captures, samples) * inside, norm="ortho") / np.sqrt(inside.mean())


def tone(rng, captures, samples, cycles):
    return np.exp(2j * np.pi * (cycles * np.arange(samples) + rng.random((captures, 1))))


def received(rng, senders, gains, lag=0.0, noise=0.1):
    """Captures × 2 × samples. `gains` is senders × captures, and the reference hears each sender at unit gain."""
    total = np.einsum("kc,kcn->cn", gains, senders)
    total = np.fft.ifft(np.fft.fft(total) * np.exp(-2j * np.pi * np.fft.fftfreq(total.shape[1]) * lag))
    both = np.stack([total, np.sum(senders, axis=0)], axis=1)
    return (both + np.sqrt(noise) * gaussian(rng, *both.shape)).astype(np.complex64)


def reduced(captures, signal):
    bench = make_bench(
        receiver={"sample_rate_hz": RATE_HZ, "samples": captures.shape[2], "coherence": "reference"},
        measurement={"signal": signal, "tones_hz": None},
    )
    return reducer_for(bench, []).reduce(lambda: iter(np.array_split(captures, 3)))


def errors_over_variance(result, truth):
    """Each value's squared error over its stated variance, for the best scale of each column."""
    weighted = truth / result.noise_power
    scales = weighted.conj() @ result.values / (weighted.conj() @ truth)
    return abs(result.values - np.outer(truth, scales)) ** 2 / result.noise_power[:, None]


@pytest.mark.parametrize("lag", [0, 2.4, -0.3, 40, -700.5])
def test_the_lag_is_found_beside_a_much_stronger_tone(rng, lag):
    senders = [band_noise(rng, 24, 4096), 10 * tone(rng, 24, 4096, 0.13)]
    assert channel_lag(received(rng, senders, gaussian(rng, 2, 24), lag)) == pytest.approx(lag, abs=0.03)


def test_senders_in_separate_bands_do_not_move_the_lag(rng):
    senders = [band_noise(rng, 24, 4096, low, low + 0.15) for low in (-0.4, 0.2)]
    assert channel_lag(received(rng, senders, gaussian(rng, 2, 24), 1.5)) == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize("count", [1, 3])
def test_each_value_has_its_true_variance_self_noise_included(rng, count):
    gains = gaussian(rng, count, 72)
    result = reduced(received(rng, [band_noise(rng, 72, 4096) for _ in gains], gains, 2.4), "continuous")
    assert errors_over_variance(result, gains.mean(axis=0)).mean() == pytest.approx(1, abs=0.15)


def test_a_slow_chirp_keeps_its_band_in_one_piece(rng):
    start = rng.uniform(-0.3, 0.2, (72, 1))
    chirp = np.exp(2j * np.pi * (start * np.arange(4096) + 0.1 * np.arange(4096) ** 2 / 8192))
    gains = gaussian(rng, 2, 72)
    result = reduced(received(rng, [chirp, band_noise(rng, 72, 4096, -0.3, 0.3)], gains), "continuous")
    main = int(np.argmax([band.stop - band.start for band in result.picture.used]))
    assert result.picture.used[main].stop - result.picture.used[main].start >= 0.6 * 256
    assert errors_over_variance(result, gains.mean(axis=0))[:, main].mean() < 2
    assert not result.picture.is_cut.any()


def test_an_intermittent_tone_is_cut_from_its_captures_alone(rng):
    is_on = np.arange(72) % 7 == 3
    gains = gaussian(rng, 2, 72)
    senders = [band_noise(rng, 72, 4096), 10 * tone(rng, 72, 4096, 0.15) * is_on[:, None]]
    result = reduced(received(rng, senders, gains), "continuous")
    assert result.picture.is_cut.any(axis=1).tolist() == is_on.tolist()
    assert errors_over_variance(result, gains[0])[is_on].mean() < 1.5
    assert "+2,969 kHz" in result.caveats[0].message or "+3,047 kHz" in result.caveats[0].message


def test_two_bursts_that_touch_are_told_apart(rng):
    time = np.arange(8192)
    first, second = ((time >= start) & (time < start + 700) for start in (2000, 2700))
    senders = [3 * band_noise(rng, 12, 8192) * on for on in (first, second)]
    gains = np.exp(2j * np.pi * rng.random(12)) * np.array([[1], [-0.7]])
    table = reduced(received(rng, senders, gains, lag=3), "bursts").bursts
    is_long = np.diff(table.span_s)[:, 0] > 400 / RATE_HZ
    assert table.capture[is_long].tolist() == np.repeat(np.arange(12), 2).tolist()
    assert table.ratio[is_long] == pytest.approx(gains.T.ravel(), abs=0.06)
    assert table.span_s[is_long][::2] * RATE_HZ == pytest.approx(np.tile([2000, 2700], (12, 1)), abs=100)
    assert table.power[is_long] == pytest.approx(9, rel=0.25)


def test_noise_holds_no_burst(rng):
    result = reduced(gaussian(rng, 24, 2, 8192).astype(np.complex64), "bursts")
    assert not result.heard and result.caveats[0].serious


@pytest.mark.parametrize("signal", ["continuous", "bursts"])
def test_swapped_cables_are_noticed(rng, signal):
    on = np.arange(4096) % 2048 < 400 if signal == "bursts" else 1
    captures = received(rng, [10 * band_noise(rng, 36, 4096) * on], gaussian(rng, 1, 36))
    assert not reduced(captures, signal).caveats
    assert "swapped" in reduced(captures[:, ::-1], signal).caveats[0].message


@pytest.mark.parametrize(
    ("on_the_air", "kind"),
    [
        ("nothing", "tones"),
        ("a tone", "tones"),
        ("tones that beat", "tones"),
        ("a tone that starts late", "tones"),
        ("a full band", "continuous"),
        ("a full band and a tone", "continuous"),
        ("a narrow band", "continuous"),
        ("wide bursts", "bursts"),
        ("a keyed tone", "bursts"),
    ],
)
def test_the_kind_of_signal(rng, on_the_air, kind):
    shape = 16, 4096
    keyed = (np.arange(4096) + rng.integers(4096, size=(16, 1))) % 4096 < 500
    senders = {
        "nothing": [np.zeros(shape)],
        "a tone": [100 * tone(rng, *shape, 0.1234)],
        "tones that beat": [tone(rng, *shape, 0.1 + 0.002 * number) for number in range(4)],
        "a tone that starts late": [tone(rng, *shape, 0.1) * (np.arange(16) > 9)[:, None]],
        "a full band": [band_noise(rng, *shape, -0.5, 0.5)],
        "a full band and a tone": [band_noise(rng, *shape), tone(rng, *shape, 0.1)],
        "a narrow band": [band_noise(rng, *shape, 0.1, 0.12)],
        "wide bursts": [band_noise(rng, *shape) * keyed],
        "a keyed tone": [tone(rng, *shape, 0.1) * keyed],
    }[on_the_air]
    assert kind_of(received(rng, senders, gaussian(rng, len(senders), 16), 5), tones_are_listed=False) == kind
