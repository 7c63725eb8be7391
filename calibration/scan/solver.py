"""From a scan's captures to each element's factor, its uncertainty, and the level of the reflections."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtri

from fahad_hil.bench.gains import amplitude_db
from fahad_hil.calibration.scan.model import ScanCaptures, ScanFit, waves
from fahad_hil.calibration.scan.place import SourcePlace, Survey
from fahad_hil.calibration.scan.search import fit_direct_path, with_echoes
from fahad_hil.calibration.scan.summary import ScanSummary
from fahad_hil.numerics.arrays import Mask, Real, energy

_FALSE_ALARM = 1e-3  # of taking noise for reflections
_FAINTEST_REFLECTION = 1e-4  # in power; the errors of a good stage look as large
# The floor's image of a source 2 m away is about 3 m away, which scales its cosine and its curvature.
_IMAGE_SHARE = 2 / 3
_DETECTION_RATIO = 12.0  # the energy over the noise's at which `with_echoes` finds an echo, on a usual grid
# Of the variance, since unresolved reflections are not white. From "stated / true" in benchmarks/calibration_rooms.py.
_ROOM_INFLATION = 1.5
_SHORTEST_TO_RESOLVE_WAVELENGTHS = 6.0  # a shorter scan has several images within one beamwidth
_NEAR_NORMAL = 0.25  # a cosine; about 15°


@dataclass(frozen=True)
class Misfit:
    """How far captures lie from their model while the stage stands still: noise, and errors of the states."""

    variance: float
    degrees_of_freedom: float


@dataclass(frozen=True)
class SolvedScan:
    """A scan's final fit, and what follows from it."""

    fit: ScanFit
    offset_variance: float  # of a phase, in rad²
    summary: ScanSummary


def solve_scan(survey: Survey, scan: ScanCaptures, used: Mask, still: Misfit) -> SolvedScan:
    """Fit the used captures, and check the stated place against them."""

    def place_of(fit: ScanFit) -> SourcePlace:
        return SourcePlace.of(survey, fit, np.sqrt(_offset_variance(fit, still)))

    fit = _fit_paths(scan, used, survey.place, still)
    place = place_of(fit)
    if place.reversed_axes:  # so that the axis is named as the fault, and not the misfit that it causes
        fit = _fit_paths(_with_motion_reversed(scan, place.reversed_axes), used, survey.place, still)
    fit = place_of(fit).with_survey(fit)

    reflection = _reflection_power(fit, still)
    offset_variance = _offset_variance(fit, still)
    near_normal = _is_blind_across(fit.scan) and abs(place.seen[scan.axes[0]]) < _NEAR_NORMAL
    summary = ScanSummary(
        stops=len(scan.antennas_m),
        is_flown=scan.in_flight is not None,
        place=place,
        echoes=np.column_stack([fit.places[1:, :2], amplitude_db(fit.gains[1:])]),
        reflection_db=round(10 * float(np.log10(reflection)), 1) if reflection else None,
        left_deg=float(np.degrees(np.sqrt(offset_variance))),
        blind_axis=scan.axes[0] if near_normal else None,
    )
    return SolvedScan(fit, offset_variance, summary)


def _fit_paths(scan: ScanCaptures, used: Mask, stated: Real, still: Misfit) -> ScanFit:
    """Fit the direct path and the echoes.

    The captures of one stop share its reflections. Where those outweigh the noise, a stop counts for no more
    captures than there are elements.
    """
    crowding = np.maximum(np.bincount(scan.stop_of, used)[scan.stop_of] / scan.gains.shape[1], 1)
    direct = fit_direct_path(scan, used / np.sqrt(crowding / crowding[used].min()), stated)
    fit = with_echoes(direct)
    # What a gate leaves may be only the elements' patterns, which change along the scan. Echoes that stand in for
    # those keep step with the direct path, and take up a part of the elements' factors.
    if scan.is_gated and _offset_variance(direct, still) < _offset_variance(fit, still):
        fit = direct
    if np.ptp(crowding[used]) and not _reflection_power(fit, still):
        return replace(fit, weight=np.sign(fit.weight)).refined()
    return fit


def _with_motion_reversed(scan: ScanCaptures, axes: list[int]) -> ScanCaptures:
    antennas_m = scan.antennas_m.copy()
    antennas_m[:, :, axes] -= 2 * scan.carriage_m[:, None, axes]
    return replace(scan, antennas_m=antennas_m)


def _reflection_power(fit: ScanFit, still: Misfit) -> float:
    """The power of the fitted echoes and of the unresolved ones, over the direct path's. 0 if none stand out.

    The unresolved ones are what the fit leaves beyond the misfit at one stop, if an F-test finds that significant.
    """
    power = float(np.mean(abs(fit.fields[:, :, 1:].sum(axis=2)) ** 2))
    limit = fdtri(2 * fit.degrees_of_freedom, 2 * still.degrees_of_freedom, 1 - _FALSE_ALARM)
    if power or fit.scatter > limit * still.variance:
        capture_power = np.mean(np.sum(abs(fit.combiner) ** 2, axis=1))
        power += max(fit.scatter - still.variance, 0) / float(capture_power)
    return power if power > _FAINTEST_REFLECTION else 0.0


def _offset_variance(fit: ScanFit, still: Misfit) -> float:
    """The variance of an element's phase, with what reflections leave in it.

    Along one axis or a flight, reflections give a new sample only every half wavelength, however close the stops are.
    """
    variance, reflection = _phase_variance(fit), _reflection_power(fit, still)
    if not reflection:
        return variance
    scan, samples_an_element = fit.scan, np.count_nonzero(fit.weight) / len(fit.element_factors)
    if len(scan.axes) == 1:
        variance *= max(samples_an_element / (2 * scan.length_wavelengths + 1), 1)
    elif scan.in_flight:
        flown_m = 2 * np.ptp(scan.carriage_m, axis=0).sum()  # a figure of eight is as long as its outline
        variance *= max(samples_an_element / (2 * flown_m / scan.wavelength_m), 1)
    return _ROOM_INFLATION * variance + _hidden_power(fit, reflection) / 2


def _phase_variance(fit: ScanFit) -> float:
    """The mean variance of the elements' phases about their common phase. Weak elements count for less."""
    factors = fit.element_factors / fit.scan.level
    elements, power = len(factors), np.sum(abs(factors) ** 2)
    # Each row takes the real and imaginary errors to one element's error of phase, times its size.
    quadrature = np.diag(1j * np.exp(1j * np.angle(factors))).view(float)
    covariance = quadrature @ fit.covariance(-2) @ quadrature.T
    common = abs(factors) @ covariance @ abs(factors) / power
    return float((np.trace(covariance) - common) / power * elements / (elements - 1))


def _is_blind_across(scan: ScanCaptures) -> bool:
    """Whether the stage moves on one axis, and the elements spread across it."""
    if len(scan.axes) != 1:
        return False
    across_m = np.delete(scan.antennas_m[0], scan.axes[0], axis=1)
    return bool(np.ptp(across_m, axis=0).max() > scan.wavelength_m / 4)


def _hidden_power(fit: ScanFit, reflection: float) -> float:
    """The power of an image in the floor that the fit could have taken for offsets.

    Only the part of it that changes along the scan can be seen. It is as strong as it could be without being
    found, but no stronger than the reflections that were seen.
    """
    scan = fit.scan
    if not _is_blind_across(scan):
        return 0.0
    place = fit.places[0]
    direct, image = waves(scan.carriage_m, np.array([place, _IMAGE_SHARE * place]), scan.wavelength_m).T
    steady_share = abs(np.vdot(direct, image)) ** 2 / (energy(direct) * energy(image))
    if scan.length_wavelengths < _SHORTEST_TO_RESOLVE_WAVELENGTHS:
        return float(steady_share * reflection)
    direct_energy = energy(fit.weight[:, None] * fit.combiner)
    undetected = _DETECTION_RATIO * fit.scatter / (direct_energy * max(1 - steady_share, 1e-12))
    return float(steady_share * min(undetected, reflection))
