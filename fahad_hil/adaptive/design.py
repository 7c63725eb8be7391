"""What one more capture would tell of the directions: sequential A-optimal design (Fedorov; Chernoff).

The paths that share a waveform are one linear problem. Each path has five parameters: two angles across its
direction, its curvature, and the two parts of its gain. Their covariance is the inverse of the Fisher information.
A capture adds two rows to that, so its worth follows from Woodbury's identity with a 2 × 2 inverse.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from fahad_hil.estimation.model.manifold import phasor
from fahad_hil.estimation.model.wavefront import wavefront
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real

PARAMETERS = 5
NEAREST_SOURCE_M = 1.5  # a prior of one standard deviation on the curvature


@dataclass(frozen=True, eq=False)
class Waveform:
    """The L paths of one waveform. Places are from the middle of the scan."""

    towards: Real
    """L × 3 unit vectors."""
    curvature: Real
    """In 1/m."""
    gain: Complex
    is_wanted: Mask
    """The paths whose directions count. The others are echoes."""
    wavenumber: float
    others: "Waveform | None" = None
    """The paths of other waveforms. The estimate lets them carry this one too, so their gains are unknowns."""

    def only(self, paths: Index) -> "Waveform":
        """These paths, with the rest as their `others`."""
        rest = np.setdiff1d(np.arange(len(self.gain)), paths)
        own, others = (
            Waveform(self.towards[at], self.curvature[at], self.gain[at], self.is_wanted[at], self.wavenumber)
            for at in (paths, rest)
        )
        return replace(own, others=others)

    def seen_from(self, place_m: Real) -> "Waveform":
        """The same paths, with places counted from this one."""
        lead_m, distance, *_ = (each[0] for each in wavefront(place_m[None], self.towards, self.curvature))
        return replace(
            self,
            towards=(self.towards - np.outer(self.curvature, place_m)) / distance[:, None],
            curvature=self.curvature / distance,
            gain=self.gain * phasor(self.wavenumber * lead_m) / distance,
            others=self.others.seen_from(place_m) if self.others else None,
        )

    def fields(self, antennas_m: Real) -> Complex:
        """Antennas × L, at unit gain. The level is taken to be the same everywhere, which is ample for planning."""
        return phasor(self.wavenumber * wavefront(antennas_m, self.towards, self.curvature).lead)

    def jacobian(self, antennas_m: Real) -> Complex:
        """Antennas × parameters: the derivatives of the field, by each path's five and then by the others' gains."""
        front = wavefront(antennas_m, self.towards, self.curvature)
        fields = phasor(self.wavenumber * front.lead)
        turning = 1j * self.wavenumber * self.gain * fields
        by_angles = [turning * (antennas_m @ tangent.T) / front.distance for tangent in self.tangents]
        columns = [*by_angles, turning * front.by_curvature, fields, 1j * fields]
        others = self.others.fields(antennas_m) if self.others else fields[:, :0]
        own = np.stack(columns, axis=2).reshape(len(antennas_m), -1)
        return np.asarray(np.hstack([own, others, 1j * others]))

    @cached_property
    def tangents(self) -> Real:
        """2 × L × 3: two unit vectors across each direction."""
        return np.asarray(np.linalg.svd(self.towards[:, None])[2][:, 1:].swapaxes(0, 1))


class Design:
    """The covariance of one waveform's parameters, as captures are added to the plan."""

    def __init__(self, waveform: Waveform, scan_m: Real, rows: Complex) -> None:
        """`scan_m` are all the antenna positions that the run may visit, and `rows` the whitened Jacobian so far."""
        self.waveform = waveform
        size = np.sum(abs(waveform.gain) ** 2) + 1e-60
        prior = np.tile([1.0, 1.0, NEAREST_SOURCE_M**2, 0.01 / size, 0.01 / size], len(waveform.gain))
        of_others = rows.shape[1] - len(prior)
        prior = np.pad(prior, (0, of_others), mode="edge")
        self.covariance: Real = np.diag(1 / prior)
        self.add(rows)
        by_path = waveform.tangents.swapaxes(0, 1)
        angles = scipy.linalg.block_diag(*(_visible_angles(scan_m, tangents) for tangents in by_path))
        self._angles = np.pad(angles, ((0, of_others), (0, 0)))

    def add(self, rows: Complex) -> None:
        """Take in captures, given as rows of the whitened Jacobian."""
        scale = np.sqrt(self.covariance.diagonal())
        scaled = rows * scale
        information = (
            np.linalg.inv(self.covariance / np.outer(scale, scale)) + 2 * (scaled.conj().T @ scaled).real
        )
        self.covariance = np.linalg.inv(information) * np.outer(scale, scale)

    @property
    def variances(self) -> Real:
        """Each path's mean square error of direction, in rad², or 0 if it is not wanted."""
        of_angles = np.einsum("pa,pq,qa->a", self._angles, self.covariance, self._angles)
        return np.asarray(of_angles.reshape(-1, 2).sum(axis=1) * self.waveform.is_wanted)

    def worth(self, rows: Complex, weights: Real) -> Real:
        """By how much each of these captures alone would lower the paths' weighted `variances`."""
        parts = np.sqrt(2) * np.stack([rows.real, rows.imag], axis=1)
        spread = parts @ self.covariance
        (a, b), (_, d) = np.moveaxis(spread @ parts.swapaxes(1, 2) + np.eye(2), 0, 2)
        first, second = np.moveaxis(spread @ self._angles * np.repeat(np.sqrt(weights), 2), 1, 0)
        lowered = (
            d * np.sum(first**2, axis=1)
            - 2 * b * np.sum(first * second, axis=1)
            + a * np.sum(second**2, axis=1)
        )
        return np.asarray(lowered / (a * d - b**2))

    def phase_std_rad(self, antennas_m: Real) -> Real:
        """For each of these places, how well the wanted paths' phases can be predicted there: the worst one's."""
        waveform = self.waveform
        count = len(waveform.gain)
        own = slice(count * PARAMETERS)
        by_path = waveform.jacobian(antennas_m)[:, own].reshape(len(antennas_m), count, PARAMETERS)
        phases = (by_path / (waveform.gain * waveform.fields(antennas_m) + 1e-60)[:, :, None]).imag
        blocks = np.einsum(
            "lalb->lab", self.covariance[own, own].reshape(count, PARAMETERS, count, PARAMETERS)
        )
        variances = np.einsum("pla,lab,plb->pl", phases, blocks, phases) * waveform.is_wanted
        return np.asarray(np.sqrt(variances.max(axis=1)))


def _visible_angles(scan_m: Real, tangents: Real) -> Real:
    """5 × 2: picks a path's angles from its parameters. One that a line of antennas cannot tell is left out."""
    spreads, axes = np.linalg.eigh(np.cov(tangents @ scan_m.T))
    return np.pad(axes * (spreads > 1e-4 * spreads[-1]), ((0, PARAMETERS - 2), (0, 0)))
