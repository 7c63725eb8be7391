"""Finds what the receiver and its cables put in the captures: spurs, image tones and swapped channels."""

from dataclasses import replace

import numpy as np

from fahad_hil.alignment.bands import spectra
from fahad_hil.alignment.reducers.tones import ReducedTones
from fahad_hil.bench import Bench
from fahad_hil.bench.priors import is_lifelike
from fahad_hil.estimation import Caveat
from fahad_hil.numerics.arrays import Complex, Mask, Real
from fahad_hil.numerics.windows import tukey
from fahad_hil.recording.reader import Recording

_FEWEST_CAPTURES = 6  # with fewer, a real source can look steady or mirrored by chance
_STEADY = 0.01  # variance over power; a source's value changes by about 1 from state to state
_VARYING = 0.1
_CLEAR_OF_NOISE = 4.0  # power over noise, below which nothing can be said of a line
_STRONGEST_IMAGE = 0.1  # −10 dB; an uncorrected IQ mixer leaves −20 to −40 dB
_MOSTLY = 0.5


def without_artefacts(
    recording: Recording, reduced: ReducedTones, gains: Complex
) -> tuple[ReducedTones, list[Caveat]]:
    """Leave out the lines that are no sources, and say so. `gains` is captures × elements."""
    bands = reduced.survey.bands
    if len(gains) < _FEWEST_CAPTURES:
        return reduced, []
    if recording.bench.has_network and _cables_are_swapped(reduced):
        message = (
            "The sum and reference cables are swapped, which mirrors every direction: the second channel "
            "follows the network's state, and the first does not. Swap them, and run again."
        )
        return reduced, [Caveat(message, serious=True, code="swapped-cables")]

    images = _images(recording, reduced)
    if recording.bench.has_network:
        spurs, caveats = _spurs(recording, reduced, gains), []
    else:  # nothing can be switched off, so nothing tells a spur from a source straight ahead
        spurs, caveats = np.zeros_like(images), _about_steady_lines(recording.bench, reduced, images)
    # A listed tone is one that the user expects a direction for.
    must_keep = bool(recording.tones_hz or (spurs | images).all())
    for index in np.flatnonzero(spurs | images):
        tone = f"The line at {bands[index].tone_hz / 1e3:.4g} kHz"
        if images[index]:
            what = f"{tone} is the receiver's mirror image of a stronger tone"
        else:
            what = (
                f"{tone} does not change with the network's state, so it is a spur or leaks past the network"
            )
        cure = "It gives no direction. Check that the source is on." if must_keep else "It is left out."
        caveats.append(Caveat(f"{what}. {cure}", must_keep, "image" if images[index] else "spur"))
    if must_keep or not (spurs | images).any():
        return reduced, caveats
    return _without_bands(reduced, spurs | images), caveats


def _cables_are_swapped(reduced: ReducedTones) -> bool:
    """Whether the second channel's level varies from state to state, while the first's is steady."""
    if reduced.channel_levels is None:
        return False
    strongest = reduced.channel_levels.sum(axis=(0, 1)).argmax()
    levels = reduced.channel_levels[:, :, strongest]
    # A reference that fades does so slowly, and the network's state changes at every capture.
    first, second = np.mean(np.diff(levels, axis=0) ** 2, axis=0) / (2 * np.mean(levels**2, axis=0) + 1e-60)
    return bool(second > max(_CLEAR_OF_NOISE * first, 3 * _STEADY))


def _band_powers(reduced: ReducedTones) -> Real:
    return np.asarray(np.mean(abs(reduced.values[:, : len(reduced.survey.bands)]) ** 2, axis=0))


def _steady(reduced: ReducedTones) -> Mask:
    """The bands that are clear of the noise, and have one value in every capture."""
    noise, power = reduced.noise_power.mean(), _band_powers(reduced)
    variance = reduced.values[:, : len(power)].var(axis=0)
    return np.asarray((power > _CLEAR_OF_NOISE * noise) & (variance < _STEADY * power + 2 * noise))


def _about_steady_lines(bench: Bench, reduced: ReducedTones, images: Mask) -> list[Caveat]:
    """On a real bench, a spur is far likelier than a distant source that stands exactly straight ahead."""
    return [
        Caveat(
            f"The line at {reduced.survey.bands[index].tone_hz / 1e3:.4g} kHz is the same at every stop, and is "
            "taken for a source straight ahead. If none stands there, it does not come through the moving antenna.",
            is_lifelike(bench, bench.receiver),
            "steady-line",
        )
        for index in np.flatnonzero(_steady(reduced) & ~images)
    ]


def _spurs(recording: Recording, reduced: ReducedTones, gains: Complex) -> Mask:
    """The bands that the network does not switch."""
    steady, power = _steady(reduced), _band_powers(reduced)
    straight_ahead = gains.sum(axis=1)
    if recording.bench.receiver.coherence == "power":
        straight_ahead = abs(straight_ahead)
    if straight_ahead.var() > _VARYING * np.mean(abs(straight_ahead) ** 2):
        return np.asarray(steady)
    # With these states a source straight ahead is steady too. Only switching everything off tells them apart.
    all_off = _all_off_power(recording, reduced)
    if all_off is None:
        return np.asarray(steady & (not recording.tones_hz) & (not steady.all()))
    leaks = all_off[0] > _MOSTLY * power
    came_later = (all_off[-1] < _VARYING * power) & (len(all_off) > 1)  # the reference did not hear it then
    return np.asarray(steady & (leaks | came_later))


def _all_off_power(recording: Recording, reduced: ReducedTones) -> Real | None:
    """Channels × bands: the power above the noise, with every element off."""
    capture, found = recording.all_off_capture(), reduced.survey
    if capture is None:
        return None
    if recording.bench.receiver.inverted_spectrum:
        capture = capture.conj()
    power = abs(spectra(capture, tukey(capture.shape[1], found.taper), found.removes_dc)) ** 2
    power -= power[:, found.quiet].mean(axis=1, keepdims=True)
    return np.stack([power[:, band.bins].sum(axis=1) for band in found.bands], axis=1)


def _images(recording: Recording, reduced: ReducedTones) -> Mask:
    """The bands that hold the conjugate of a much stronger band on the other side of the carrier."""
    bands, samples = reduced.survey.bands, recording.bench.receiver.samples
    bin_hz = recording.bench.receiver.sample_rate_hz / samples
    values = reduced.values[:, : len(bands)]
    energy = np.sum(abs(values) ** 2, axis=0)
    signal = np.maximum(energy - reduced.noise_power.sum(), 0)
    found = np.zeros(len(bands), dtype=bool)
    for weak, band in enumerate(bands):
        mirror_bin = samples // 2 - band.tone_hz / bin_hz
        for strong, other in enumerate(bands):
            opposite = other.bins.start - 1 <= mirror_bin <= other.bins.stop
            if band.heard and opposite and energy[weak] < _STRONGEST_IMAGE * energy[strong]:
                explained = abs(values[:, strong] @ values[:, weak]) ** 2 / energy[strong]
                found[weak] |= explained > _MOSTLY * signal[weak]
    return found


def _without_bands(reduced: ReducedTones, dropped: Mask) -> ReducedTones:
    kept = [band for band, drop in zip(reduced.survey.bands, dropped, strict=True) if not drop]
    return replace(
        reduced,
        values=np.delete(reduced.values, np.flatnonzero(dropped), axis=1),
        channel_levels=None if reduced.channel_levels is None else reduced.channel_levels[..., ~dropped],
        survey=replace(reduced.survey, bands=kept),
        sample_snr=None if reduced.sample_snr is None else reduced.sample_snr * _share_kept(reduced, dropped),
    )


def _share_kept(reduced: ReducedTones, dropped: Mask) -> Real:
    """Of each capture's power."""
    power = abs(reduced.values) ** 2
    return np.asarray(1 - power[:, np.flatnonzero(dropped)].sum(axis=1) / (power.sum(axis=1) + 1e-300))
