"""Synthetic observations for the estimation tests and benchmarks. Shares no steering code with the product."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fahad_hil.estimation import Observations

FREQUENCY_HZ = 5.8e9
WAVELENGTH_M = 299_792_458.0 / FREQUENCY_HZ


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def swept_line(rng, elements=8, stops=24, spacing=0.5):
    """The paper's virtual array, stop by stop: a line along y, moved by random steps along x."""
    x = np.concatenate([[0.0], np.cumsum(rng.uniform(0.15, 0.45, stops - 1))])
    return WAVELENGTH_M * np.column_stack(
        [np.repeat(x, elements), np.tile(np.arange(elements) * spacing, stops)]
    )


def random_combiner(rng, elements=8, stops=24, combiners=3):
    blocks = np.exp(2j * np.pi * rng.random((stops, combiners, elements)))
    return sparse.csr_array(sparse.block_diag(list(blocks)))


def pairwise_states(elements=8, alpha_deg=22.5):
    single, turn = np.eye(elements), np.exp(1j * np.radians(alpha_deg))
    rows = list(single)
    for n in range(elements):
        for m in range(n + 1, elements):
            rows += [single[n] + single[m], single[n] * turn + single[m] / turn]
    return np.array(rows, complex)


def at_every_stop(states, stops=24):
    return sparse.csr_array(sparse.kron(sparse.eye(stops), states, format="csr"))


def separated_directions(rng, count, apart=0.15):
    """Uniform over the disc within 60° of the normal."""
    found = []
    while len(found) < count:
        uv = rng.uniform(-1, 1, 2)
        if np.hypot(*uv) <= np.sin(np.radians(60)) and all(
            np.hypot(*(uv - other)) >= apart for other in found
        ):
            found.append(uv)
    return np.array(found).reshape(count, 2)


def directions_of(theta_deg, phi_deg):
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)])


def unit_vectors(uv):
    uv = np.reshape(uv, (-1, 2))
    return np.column_stack([uv, np.sqrt(np.maximum(1 - (uv**2).sum(axis=1), 0))])


def fields(positions_m, uv, range_m=None, spreading=True):
    """P × L. A shorter path means a phase lead."""
    positions = np.column_stack([positions_m, np.zeros(len(positions_m))])[:, :3]
    if range_m is None:
        return np.exp(2j * np.pi * (positions @ unit_vectors(uv).T) / WAVELENGTH_M)
    places = positions.mean(axis=0) + unit_vectors(uv) * np.reshape(range_m, (-1, 1))
    paths = np.linalg.norm(positions[:, None] - places, axis=2)
    return np.exp(-2j * np.pi * paths / WAVELENGTH_M) * (range_m / paths if spreading else 1)


@dataclass
class Scene:
    positions_m: np.ndarray
    combiner: object
    uv: np.ndarray
    signals: np.ndarray
    snapshots: np.ndarray
    noise_power: np.ndarray

    def observations(self, **changes):
        given = {"positions_m": self.positions_m, "combiner": self.combiner, "snapshots": self.snapshots}
        return Observations(**({"frequency_hz": FREQUENCY_HZ} | given | changes))

    def as_run(self, **changes):
        """With what a bench run knows besides."""
        return self.observations(**({"noise_power": self.noise_power} | changes))


def scene(
    rng, count=6, *, combiners=3, stops=24, snr_db=0.0, samples=200, coherent=False, tones=False,
    uv=None, amplitudes=None, positions_m=None, combiner=None, true_combiner=None, range_m=None, spreading=True,
):  # fmt: skip
    """The standard scene unless told otherwise, with noise before the combiner.

    `combiners=None` observes the whole virtual array. `tones` gives each source one column to itself, as the
    alignment of a bench run does. `true_combiner` is what the hardware really did.
    """
    if positions_m is None:
        positions_m = swept_line(rng, stops=stops)
    if combiner is None and combiners is not None:
        combiner = random_combiner(rng, stops=stops, combiners=combiners)
    uv = separated_directions(rng, count) if uv is None else np.reshape(uv, (-1, 2))
    count = len(uv)
    signals = np.exp(2j * np.pi * rng.random((count, samples)))
    if coherent:
        signals = np.exp(2j * np.pi * rng.random((count, 1))) * signals[:1]
    elif tones:
        signals = np.diag(signals[:, 0])
    signals = signals * 10 ** (snr_db / 20) * np.reshape(1 if amplitudes is None else amplitudes, (-1, 1))
    clean = fields(positions_m, uv, range_m, spreading) @ signals
    noise_power = np.ones(len(clean))
    if combiner is not None:
        clean = (combiner if true_combiner is None else true_combiner) @ clean
        noise_power = np.asarray((abs(combiner) ** 2).sum(axis=1)).ravel()
    noise = np.sqrt(noise_power)[:, None] * gaussian(rng, *clean.shape)
    return Scene(positions_m, combiner, uv, signals, clean + noise, noise_power)


def paper_scene(rng, **options):
    """Both angles uniform in ±90°, and Rayleigh gains."""
    uv = directions_of(rng.uniform(-90, 90, 6), rng.uniform(-90, 90, 6))
    return scene(rng, uv=uv, amplitudes=gaussian(rng, 6), **options)


def matched(result, uv):
    """For each true direction, its estimate or None, and the great-circle error in degrees (180 for None)."""
    from scipy.optimize import linear_sum_assignment

    found = unit_vectors([(source.u, source.v) for source in result.sources])
    chords = np.linalg.norm(unit_vectors(uv)[:, None] - found, axis=2)
    angles = np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))
    sources, errors = [None] * len(uv), np.full(len(uv), 180.0)
    for true, estimate in zip(*linear_sum_assignment(np.minimum(angles, 10)), strict=True):
        sources[true], errors[true] = result.sources[estimate], angles[true, estimate]
    return sources, errors


def errors_deg(result, uv):
    return matched(result, uv)[1]


def inside_ellipses(result, uv):
    """Whether each true direction lies in its estimate's 95% ellipse."""
    inside = []
    for source, true in zip(matched(result, uv)[0], uv, strict=True):
        error = np.array([source.u, source.v]) - true
        inside.append(error @ np.linalg.solve(source.covariance_uv, error) <= -2 * np.log(0.05))
    return np.array(inside)
