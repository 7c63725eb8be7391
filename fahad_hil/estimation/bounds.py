"""Cramér-Rao bounds on (u, v), and the accuracy that a planned measurement can reach.

SNR is per source and element: signal power over the noise variance of one antenna.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.arguments import ComplexLike, checked
from fahad_hil.errors import InputError
from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.directions import great_circle_std_deg, is_in_the_plane
from fahad_hil.estimation.checks import (
    checked_combiner,
    checked_field_of_view,
    checked_frequency,
    checked_positions,
)
from fahad_hil.estimation.model.conventions import unit_vectors
from fahad_hil.estimation.model.fit import Fit
from fahad_hil.estimation.model.manifold import Manifold, far_sources
from fahad_hil.estimation.model.sphere_grid import grid_for
from fahad_hil.estimation.solving.search import Scan, alias_peaks
from fahad_hil.numerics.arrays import Matrix, Real, safe_inverse

USUAL_REACH = np.sin(np.radians(60.0))
INSET_DEG = 2 * thresholds.EDGE_OF_VIEW_DEG  # a source on the very edge may have an alias on the opposite one


@dataclass(frozen=True)
class Accuracy:
    """The rms angle error of one source at the bound: the median and the worst over its directions."""

    std_deg: float
    worst_std_deg: float
    warnings: tuple[str, ...]
    has_grating_lobes: bool = False
    """If so, the first warning is about them."""


@checked
def compressive_crlb(
    positions_m: ArrayLike,
    frequency_hz: float,
    combiner: Matrix | None,
    directions_uv: ArrayLike,
    *,
    snr_db: ArrayLike,
    snapshots: float,
    correlation: ComplexLike | None = None,
    noise_power: ArrayLike | None = None,
) -> Real:
    """The bound for unknown signals, the paper's equations (19) to (24): L × 2 × 2 covariances of (u, v).

    `snr_db` is one value or one for each source. `correlation` is that of the signals at the origin (L × L,
    unit diagonal; the identity if None). Each capture has fresh noise, of variance `noise_power` relative to
    one antenna's: ‖g‖² if None, as for noise before the combiner, and 1 for noise after it. On a line of
    antennas the result is L × 1 × 1, the variance of the sine of the angle from broadside.
    """
    manifold = _whitened(positions_m, frequency_hz, combiner, noise_power)
    sources = _sources(manifold, directions_uv)
    count, axes = len(sources), manifold.axes
    amplitude = np.broadcast_to(10 ** (np.asarray(snr_db, float) / 20), count)
    shared = np.eye(count) if correlation is None else np.asarray(correlation)
    # The manifold's phases are about the centre of the array, and the caller's about the origin.
    lead = (
        manifold.wavenumber
        * unit_vectors(directions_uv).reshape(-1, 3)
        @ checked_positions(positions_m).mean(axis=0)
    )
    at_centre = amplitude * np.exp(1j * lead)
    fit = Fit.at(manifold, np.zeros((manifold.combiner.shape[0], 1), complex), sources)
    fisher = 2 * snapshots * fit.information(shared * np.outer(at_centre, at_centre.conj()))
    blocks: Real = np.einsum("albl->lab", safe_inverse(fisher).reshape(axes, count, axes, count))
    return blocks


@checked
def fully_digital_crlb(
    positions_m: ArrayLike,
    frequency_hz: float,
    directions_uv: ArrayLike,
    *,
    snr_db: ArrayLike,
    snapshots: float,
    correlation: ComplexLike | None = None,
) -> Real:
    """The same bound with a receiver at every position."""
    return compressive_crlb(
        positions_m,
        frequency_hz,
        None,
        directions_uv,
        snr_db=snr_db,
        snapshots=snapshots,
        correlation=correlation,
    )


@checked
def single_source_crlb(
    positions_m: ArrayLike, frequency_hz: float, captures: int, *, snr_db: float, snapshots: float
) -> Real:
    """The bound for one source and random combiners, the paper's (25) to (28): a 2 × 2 covariance of (u, v).

    The Fisher matrix is 2 · snapshots · SNR · captures · Cov(k·x, k·y), whatever the direction.
    """
    manifold = _whitened(positions_m, frequency_hz, None, None)
    spread = manifold.spread[: manifold.axes, : manifold.axes]
    return safe_inverse(2 * snapshots * 10 ** (snr_db / 10) * captures * spread)


@checked
def predicted_accuracy(
    positions_m: ArrayLike,
    frequency_hz: float,
    combiner: Matrix | None,
    *,
    snr_db: float,
    snapshots: float,
    directions_uv: ArrayLike | None = None,
    noise_power: ArrayLike | None = None,
    field_of_view_deg: ArrayLike | None = None,
) -> Accuracy:
    """What one source at a time can expect, in `directions_uv` or else anywhere in the field of view.

    Without one, that is within 60° of the normal. `directions_uv` may also hold rows (u, v, w), to look behind.
    """
    limits = None if field_of_view_deg is None else checked_field_of_view(field_of_view_deg)
    manifold = _whitened(positions_m, frequency_hz, combiner, noise_power, limits)
    sources = _likely_sources(manifold) if directions_uv is None else _sources(manifold, directions_uv)
    grid, view = grid_for(manifold), manifold.view
    errors_deg, worst_lobe, lobe_deg = [], 0.0, 0.0
    has_mirror = False
    for source in sources[:, None]:
        fit, bound, error_deg = _at_the_bound(manifold, source, snr_db, snapshots)
        errors_deg.append(error_deg)
        if fit.contributions[0] <= 1e-9:  # the combiners have a null there
            continue
        if view is not None and view.two_sided and not is_in_the_plane(source[0, :2], bound):
            has_mirror |= bool(view.possible_sides(source[0, :2], bound).all())
        for peak in Scan(grid, fit).ambiguous_peaks() if view is None else alias_peaks(grid, fit, 0):
            if view is not None and not view.holds(peak.fit.sources[:, :2])[0]:
                continue
            lobe = 1 - peak.fit.cost / fit.contributions[0]
            if peak.mirror:
                has_mirror |= lobe > thresholds.GRATING_LOBE
            elif lobe > worst_lobe:
                worst_lobe, lobe_deg = lobe, float(manifold.apart_deg(peak.fit.sources[0], source[0]))
    warnings = []
    if has_grating_lobes := bool(worst_lobe > thresholds.GRATING_LOBE):
        warnings.append(
            f"Grating lobes: a source can be taken for one {lobe_deg:.0f}° away, whose beam is only "
            f"{abs(10 * np.log10(worst_lobe)):.1f} dB weaker. Keep elements and steps within half a wavelength, "
            "make the steps irregular, add captures, or give a narrower field of view."
        )
    if has_mirror:
        warnings.append(
            "The positions lie in a plane, and a direction is ambiguous: its mirror image in that plane fits "
            "equally. Give a field of view on one side of the plane, or add elements outside it."
        )
    if manifold.line is not None:
        warnings.append("The positions lie on a line, which gives only the angle from its broadside.")
    return Accuracy(float(np.median(errors_deg)), max(errors_deg), tuple(warnings), has_grating_lobes)


def median_error_deg(
    positions_m: Real,
    frequency_hz: float,
    combiner: Matrix,
    *,
    snr_db: float,
    snapshots: float,
    field_of_view_deg: ArrayLike | None,
) -> float:
    """The `std_deg` of `predicted_accuracy`, without its search for ambiguities."""
    limits = None if field_of_view_deg is None else checked_field_of_view(field_of_view_deg)
    manifold = _whitened(positions_m, frequency_hz, combiner, None, limits)
    sources = _likely_sources(manifold)[:, None]
    return float(np.median([_at_the_bound(manifold, source, snr_db, snapshots)[2] for source in sources]))


def _at_the_bound(
    manifold: Manifold, source: Real, snr_db: float, snapshots: float
) -> tuple[Fit, Real, float]:
    """One source's exact fit, the bound on its covariance, and its rms error in degrees."""
    fit = Fit.at(manifold, manifold.response(source), source)
    bound = safe_inverse(2 * snapshots * 10 ** (snr_db / 10) * fit.hessian)
    return fit, bound, great_circle_std_deg(source[0, : manifold.axes], bound, manifold.chart)


def _whitened(
    positions_m: ArrayLike,
    frequency_hz: float,
    combiner: Matrix | None,
    noise_power: ArrayLike | None,
    field_of_view_deg: Real | None = None,
) -> Manifold:
    positions = checked_positions(positions_m)
    manifold = Manifold.of(
        positions,
        checked_frequency(frequency_hz),
        checked_combiner(combiner, len(positions)),
        field_of_view_deg,
    )
    gains = manifold.capture_gains
    noise = gains if noise_power is None else np.broadcast_to(np.asarray(noise_power, float), len(gains))
    return manifold.weighted(np.where(noise > 0, noise, np.inf) ** -0.5)


def _sources(manifold: Manifold, directions_uv: ArrayLike) -> Real:
    uv = np.atleast_2d(np.asarray(directions_uv, float))
    if uv.shape[1:] == (3,) and manifold.view is not None and np.allclose(np.linalg.norm(uv, axis=1), 1):
        return manifold.sources_towards(uv)
    if uv.ndim != 2 or uv.shape[1] != 2 or not len(uv) or not np.all(np.hypot(*uv.T) <= 1 + 1e-9):
        raise InputError("directions_uv must be L × 2: rows (u, v) with u² + v² ≤ 1.")
    return manifold.sources_towards(unit_vectors(uv))


def _likely_sources(manifold: Manifold) -> Real:
    if manifold.view is not None:
        return manifold.sources_towards(manifold.view.field.samples(5, 9, INSET_DEG))
    if manifold.line is not None:
        return far_sources(np.outer(np.linspace(-USUAL_REACH, USUAL_REACH, 13), [1.0, 0.0]))
    # Grating lobes come into view for sources at the edge first.
    phi = np.radians(np.concatenate([np.arange(8) * 45.0, np.arange(8) * 45.0 + 20, [10.0, 130.0, 250.0]]))
    radius = USUAL_REACH * np.repeat([1.0, 0.7, 0.3], [8, 8, 3])
    return far_sources(radius[:, None] * np.column_stack([np.cos(phi), np.sin(phi)]))
