"""Arrays of any shape, sources in any direction, and beam sweeps. Lengths are in wavelengths until the last step."""

from dataclasses import replace

import numpy as np

from fahad_hil import Observations
from fahad_hil.estimation.observations import Bursts
from support.scenes import gaussian

WAVELENGTH_M = 0.1
FREQUENCY_HZ = 299_792_458 / WAVELENGTH_M
EVERYWHERE = {"theta_range": (0, 180)}


def towards(theta_deg, phi_deg):
    theta, phi = np.radians([theta_deg, phi_deg])
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def lattice(first, second, count=5, step=0.45):
    return step * np.array([i * np.array(first) + j * np.array(second) for i, j in np.ndindex(count, count)])


def circle(count=12, radius=0.8):
    turns = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])


def line(axis, count=8, step=0.5):
    return np.outer(step * np.arange(count), axis)


def cloud(rng, count=24, width=2.0):
    return rng.uniform(0, width, (count, 3))


def leads(points, directions, distance=None):
    """P × L: how much nearer each source is to each point than to their mean."""
    points, directions = points - points.mean(axis=0), np.atleast_2d(directions)
    if distance is None:
        return points @ directions.T
    return distance - np.linalg.norm(distance * directions - points[:, None], axis=2)


def steering(points, directions, distance=None):
    lead = leads(points, directions, distance)
    return np.exp(2j * np.pi * lead) / (1 - lead / (distance or np.inf))


def observed(rng, points, directions, snr_db=10, distance=None, samples=50, **more):
    fields = steering(points, directions, distance)
    snapshots = fields @ np.exp(2j * np.pi * rng.random((fields.shape[1], samples)))
    snapshots += 10 ** (-snr_db / 20) * gaussian(rng, *snapshots.shape)
    return Observations(
        positions_m=points * WAVELENGTH_M, frequency_hz=FREQUENCY_HZ, snapshots=snapshots, **more
    )


def swept(rng, points, directions, snr_db=10, span=0.05, **more):
    """Each path is 3 dB weaker than the one before, and five delay cells later."""
    ratios, lead = 1 + span * np.linspace(-0.5, 0.5, 41), leads(points, directions)
    order = np.arange(lead.shape[1])
    lengths = (3 + 5 * order) / span - lead
    snapshots = np.einsum("plf,l->pf", np.exp(-2j * np.pi * lengths[:, :, None] * ratios), 0.7**order)
    snapshots += 10 ** (-snr_db / 20) * gaussian(rng, *snapshots.shape)
    frequencies_hz = FREQUENCY_HZ * ratios
    return Observations(
        positions_m=points * WAVELENGTH_M, frequencies_hz=frequencies_hz, snapshots=snapshots, **more
    )


def in_bursts(rng, points, directions, snr_db=20, each=3, **more):
    """Every sender is heard `each` times at every position."""
    fields = steering(points, directions)
    capture, sender, _ = np.indices((*fields.shape, each)).reshape(3, -1)
    noise, ones = 10 ** (-snr_db / 10), np.ones(len(capture))
    ratios = fields[capture, sender] * np.exp(2j * sender) + np.sqrt(noise) * gaussian(rng, len(capture))
    return Observations(
        positions_m=points * WAVELENGTH_M,
        frequency_hz=FREQUENCY_HZ,
        snapshots=ratios,
        combiner=np.eye(len(points))[capture],
        noise_power=noise,
        bursts=Bursts(capture, 0 * ones, ones, 0 * capture, len(points), 0.01),
        **more,
    )


def scanned_beams(points, count):
    """Beams of a line along y, evenly spaced in angle to 60° on either side."""
    angles_deg = np.linspace(-60, 60, count)
    return steering(points, towards(angles_deg, 90 + 0 * angles_deg)).conj().T


def random_beams(rng, points, count):
    return np.exp(2j * np.pi * rng.random((count, len(points))))


def metered(rng, points, combiner, fields, error_db=0.3, floor=0.05, **more):
    """`fields` has a column for each transmitter. The floor is a share of the mean power."""
    powers = np.sum(abs(combiner @ fields) ** 2, axis=1)
    powers = (powers + floor * powers.mean()) * 10 ** (error_db * rng.standard_normal(len(powers)) / 10)
    return Observations(
        positions_m=points * WAVELENGTH_M,
        frequency_hz=FREQUENCY_HZ,
        combiner=combiner,
        powers=1e-9 * powers,
        **more,
    )


def errors_deg(result, directions):
    """For each true direction, the angle to the nearest source."""
    found = np.array([towards(source.theta_deg, source.phi_deg) for source in result.sources])
    chords = np.linalg.norm(np.atleast_2d(directions)[:, None] - found, axis=2).min(axis=1)
    return np.degrees(2 * np.arcsin(chords / 2))


def bound_deg(points, direction, snr_db=10, samples=50):
    """The rms angle error of one far source at the Cramér-Rao bound, with a receiver at each point."""
    across = np.linalg.svd(direction[None])[2][1:]
    slopes = 2 * np.pi * (points - points.mean(axis=0)) @ across.T
    fisher = 2 * samples * 10 ** (snr_db / 10) * slopes.T @ slopes
    return np.degrees(np.sqrt(np.trace(np.linalg.inv(fisher))))


def coarse_sweep(rng, beams, elements=32, phase_deg=18):
    """A line's random 2-bit beams, with errors of phase and some noise. Returns the readings and the true angle."""
    points, angle_deg = line(np.eye(3)[1], elements), rng.uniform(-50, 50)
    combiner = 1j ** rng.integers(4, size=(beams, elements))
    # The errors belong to the elements, or are drawn anew for each beam.
    errors = np.exp(1j * np.radians(rng.normal(0, phase_deg, (rng.choice([1, beams]), elements))))
    wave = steering(points, towards(angle_deg, 90))
    readings = metered(rng, points, combiner * errors, wave, rng.uniform(0.2, 1), rng.uniform(0.01, 0.2))
    return replace(readings, combiner=combiner), angle_deg
