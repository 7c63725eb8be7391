"""Swept scenes for the estimation tests and benchmarks, from path lengths. Shares no code with the product."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fahad_hil import Observations
from support import rooms, scenes
from support.scenes import gaussian

C = 299_792_458.0


@dataclass
class SweptScene:
    """Paths come from `places_m`, about the array's centre, and have travelled `lengths_m` when they get there."""

    positions_m: np.ndarray
    combiner: object
    frequencies_hz: np.ndarray
    places_m: np.ndarray
    lengths_m: np.ndarray
    gains: np.ndarray
    snapshots: np.ndarray = None

    @property
    def uv(self):
        return self.places_m[:, :2] / np.linalg.norm(self.places_m, axis=1)[:, None]

    def fields(self, pattern=0.0):
        """Antennas × frequencies. `pattern` is the power of cos θ in each antenna's amplitude."""
        antennas = np.column_stack([self.positions_m, np.zeros(len(self.positions_m))])[:, :3]
        antennas = antennas - antennas.mean(axis=0)
        total = np.zeros((len(antennas), len(self.frequencies_hz)), complex)
        for place, length, gain in zip(self.places_m, self.lengths_m, self.gains, strict=True):
            last_leg, range_m = np.linalg.norm(place - antennas, axis=1), np.linalg.norm(place)
            waves = np.exp(-2j * np.pi * np.outer(length + last_leg - range_m, self.frequencies_hz) / C)
            total += gain * waves * ((range_m / last_leg) ** (1 + pattern))[:, None]
        return total

    def measure(self, rng, fields, snr_db=10):
        """Noise enters before the combiner. `snr_db` is that of a unit field, at one antenna and point."""
        clean = self.combiner @ fields
        noise = np.sqrt(np.asarray((abs(self.combiner) ** 2).sum(axis=1))).reshape(-1, 1)
        self.snapshots = clean + 10 ** (-snr_db / 20) * noise * gaussian(rng, *clean.shape)
        return self

    def observations(self, **more):
        return Observations(
            positions_m=self.positions_m,
            frequencies_hz=self.frequencies_hz,
            snapshots=self.snapshots,
            combiner=self.combiner,
            **more,
        )


def band(span_hz=2e9, points=201):
    return 5.8e9 + np.linspace(-0.5, 0.5, points) * span_hz


def with_paths(rng, places_m, lengths_m, gains, frequencies_hz=None, stops=24):
    """The paper's bench, not yet measured."""
    return SweptScene(
        scenes.swept_line(rng, stops=stops),
        scenes.random_combiner(rng, stops=stops),
        band() if frequencies_hz is None else frequencies_hz,
        *(np.array(each) for each in (places_m, lengths_m, gains)),
    )


def random_paths(rng, count, frequencies_hz=None, stops=24, longest_m=20.0):
    """Paths within 20 dB of the first and 60° of the normal, whose last bounce is 2 m away or more."""
    radius, phi = np.sin(np.radians(60)) * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    lengths_m = rng.uniform(2, longest_m, count)
    towards = scenes.unit_vectors(radius[:, None] * np.column_stack([np.cos(phi), np.sin(phi)]))
    sizes = 10 ** np.append(0, rng.uniform(-1, 0, count - 1))
    places_m = towards * rng.uniform(2, lengths_m)[:, None]
    scene = with_paths(
        rng, places_m, lengths_m, sizes * np.exp(2j * np.pi * rng.random(count)), frequencies_hz, stops
    )
    return scene.measure(rng, scene.fields())


def in_room(rng, reflection=0.5, frequencies_hz=None, diffuse_db=None, stops=24, blocked_db=0):
    """A source and its images in a fresh room. The first path is the direct one."""
    room = rooms.draw_room(rng)
    places_m, orders = map(np.array, zip(*rooms.images(room, rooms.draw_place(rng, room)), strict=True))
    lengths_m = np.linalg.norm(places_m, axis=1)
    gains = (-reflection) ** orders * np.sqrt(places_m[:, 2] / lengths_m) / lengths_m
    scene = with_paths(rng, places_m, lengths_m, gains / gains[0], frequencies_hz, stops)
    scene.gains[0] *= 10 ** (-blocked_db / 20)
    fields = scene.fields(pattern=0.5)
    if diffuse_db is not None:
        fields += 10 ** (diffuse_db / 20) * diffuse_tail(rng, scene)
    return scene.measure(rng, fields)


def diffuse_tail(rng, scene, decay_s=15e-9, directions=150):
    """Waves of unit total power from the whole front half, which begin with the first path and die away."""
    w, phi = rng.random(directions), rng.uniform(0, 2 * np.pi, directions)
    uv = np.sqrt(1 - w**2)[:, None] * np.column_stack([np.cos(phi), np.sin(phi)])
    ahead_m = (scene.positions_m - scene.positions_m.mean(axis=0))[:, :2] @ uv.T
    later_s = np.linspace(0, 8 * decay_s, 600)
    powers = np.exp(-later_s / decay_s)
    taps = gaussian(rng, directions, len(later_s)) * np.sqrt(powers / powers.sum() / directions)
    spectra = taps @ np.exp(-2j * np.pi * np.outer(scene.lengths_m[0] / C + later_s, scene.frequencies_hz))
    columns = [
        np.exp(2j * np.pi * frequency_hz / C * ahead_m) @ spectrum
        for frequency_hz, spectrum in zip(scene.frequencies_hz, spectra.T, strict=True)
    ]
    return np.transpose(columns)


def errors(source, scene, path=0):
    """How far a source is from one true path, in degrees and in metres of length."""
    chord = np.linalg.norm(scenes.unit_vectors([source.u, source.v]) - scenes.unit_vectors(scene.uv[path]))
    return float(np.degrees(2 * np.arcsin(chord / 2))), source.delay_s * C - scene.lengths_m[path]


def matches(result, scene, within_deg=3.0, within_m=0.1):
    """For each true path that was found, its source. Whatever else the result lists is a ghost."""
    pairs = []
    for path in range(len(scene.gains)):
        for number, source in enumerate(result.sources):
            angle_deg, length_m = errors(source, scene, path)
            pairs.append((np.hypot(angle_deg / within_deg, length_m / within_m), path, number))
    found = {}
    for distance, path, number in sorted(pairs):
        if distance < 1 and path not in found and number not in found.values():
            found[path] = number
    return {path: result.sources[number] for path, number in found.items()}


def bound(scene, snr_db=10):
    """Paths × (length, u, v, curvature): standard deviations at the Cramér-Rao bound, by finite differences."""
    noise = np.sqrt(np.asarray((abs(scene.combiner) ** 2).sum(axis=1))).reshape(-1, 1) * 10 ** (-snr_db / 20)

    def sweeps(length, u, v, curvature, gain):
        place = scenes.unit_vectors([u, v]) / curvature
        one = SweptScene(scene.positions_m, None, scene.frequencies_hz, place, [length], [gain])
        return (scene.combiner @ one.fields() / noise).ravel()

    columns, step = [], 1e-6
    curvatures = 1 / np.linalg.norm(scene.places_m, axis=1)
    for *values, gain in zip(scene.lengths_m, *scene.uv.T, curvatures, scene.gains, strict=True):
        here = sweeps(*values, gain)
        columns += [(sweeps(*(values + nudge), gain) - here) / step for nudge in step * np.eye(4)]
        columns += [here / gain, 1j * here / gain]
    jacobian = np.array(columns)
    return np.sqrt(np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real).diagonal()).reshape(-1, 6)[:, :4]


def patches(frequencies_hz, q, at_hz=5.8e9):
    """The response of two resonant antennas."""
    return (1 + 1j * q * (frequencies_hz / at_hz - at_hz / frequencies_hz)) ** -2


def dispersion(frequencies_hz, change_s):
    """A group delay that rises by so much over the band, and is 0 in its middle."""
    offsets_hz = frequencies_hz - frequencies_hz.mean()
    return np.exp(-1j * np.pi * change_s * offsets_hz**2 / np.ptp(frequencies_hz))


def band_pass(frequencies_hz, width_hz, order=5, at_hz=5.8e9):
    """A Butterworth filter, which rings."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return 1 / np.prod(2j * (frequencies_hz[:, None] - at_hz) / width_hz - poles, axis=1)


def on_a_grid(scene, side=4):
    """The same paths at one antenna that visits a square of positions."""
    positions_m = np.mgrid[:side, :side].reshape(2, -1).T * 0.021
    return replace(scene, positions_m=positions_m, combiner=sparse.eye_array(side**2, format="csr"))
