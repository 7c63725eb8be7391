"""The delay profile of diffuse power, by maximum likelihood.

The covariance between frequencies is R = σ² I + Σ pᵢ aᵢᴴ aᵢ, where the row aᵢ is the response of delay i and pᵢ its
power. Diffuse power begins sharply, at or after the direct path. The full covariance keeps that start sharp. Weights
on an FFT's bins would blur it, and let diffuse power into the direct path.
"""

from dataclasses import replace

import numpy as np
import scipy

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.sweeps.noise import Noise, stands_out
from fahad_hil.numerics.arrays import Complex, Real

ITERATIONS = 20
FEWEST_CAPTURES = 16  # with fewer, the likelihood would follow chance peaks, so the smoothed profile stands
MOST_DELAYS = 600  # the strongest ones; the time grows as their cube
LEAST_SINGULAR_VALUE = 1e-4  # of the largest; close delays span fewer dimensions than there are of them
LEAST_POWER = 0.02  # of the receiver's noise, in a mode that is worth whitening


def with_diffuse_power(white: Noise, residual: Complex, band_response: Complex | None) -> Noise:
    """The noise with the residual's diffuse power, or `white` itself if there is none."""
    axis, captures = white.axis, len(residual)
    data = residual / np.sqrt(white.floor)
    profile = axis.profiles(data).mean(axis=0, dtype=float)
    smooth = axis.smoothed(profile)
    is_diffuse = stands_out(smooth, captures)
    if not is_diffuse.any():
        return white
    if captures >= FEWEST_CAPTURES:
        is_diffuse |= profile > 1 + thresholds.SIGMAS / np.sqrt(captures)
        smooth = np.maximum(smooth, profile)
    delays = np.argsort(-smooth * is_diffuse)[: min(np.count_nonzero(is_diffuse), MOST_DELAYS)]
    powers: Real = (smooth[delays] - 1) / len(profile)

    responses = axis.phasors(axis.lengths_m[delays]).astype(complex)
    if band_response is not None:
        responses *= band_response
    basis, sizes, _ = scipy.linalg.svd(responses.conj().T, full_matrices=False)
    basis = basis[:, sizes > LEAST_SINGULAR_VALUE * sizes[0]]
    responses = responses @ basis
    if captures >= FEWEST_CAPTURES:
        powers = _most_likely(powers, responses, data @ basis)
    values, vectors = np.linalg.eigh((responses.conj().T * powers) @ responses)
    kept = values > LEAST_POWER
    if not kept.any():
        return white
    return replace(white, modes=(basis @ vectors[:, kept]).astype(np.complex64), powers=values[kept])


def _most_likely(powers: Real, responses: Complex, data: Complex) -> Real:
    """Multiply each power by what its matched filter finds over what it should find, until the two agree."""
    sample = data.conj().T @ data / len(data)
    for _ in range(ITERATIONS):
        covariance = np.eye(len(sample)) + (responses.conj().T * powers) @ responses
        filters = scipy.linalg.solve(covariance, responses.conj().T, assume_a="pos")
        found = np.sum(filters.conj() * (sample @ filters), axis=0).real
        powers = powers * found / np.sum(responses.T * filters, axis=0).real
    return powers
