"""Gains as curves over frequency: delays, interpolation, and the fewest points that hold a curve."""

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.numerics.arrays import Complex, Index, Real, energy

_EVEN_STEP_RATIO = 3.0  # of neighbouring steps; beyond it, a cubic spline overshoots in the wider one
_PASSBAND_SHARE = 0.25  # of the highest power: 6 dB
_NODE_COUNTS = (2, 5, 9, 17, 33, 65, 129, 257, 513)
_TOLERANCE = 1e-3  # rms, of the gain: 0.06° or 0.01 dB
_NOISE_MARGIN = 1.1  # in power; what a good fit leaves scatters about the noise
_NOISE_DIFFERENCES = 4  # differences of this order leave little of a smooth curve
_NOISE_DIFFERENCE_GAIN = 70  # and multiply the power of white noise by this: 1 + 16 + 36 + 16 + 1


def delayed(delays_s: ArrayLike, frequencies_hz: Real) -> Complex:
    """exp(−j 2π f τ), with the frequencies on a new last axis."""
    return np.asarray(np.exp(-2j * np.pi * np.multiply.outer(delays_s, frequencies_hz)))


def interpolated(known_hz: Real, values: Complex | Real, wanted_hz: Real) -> Complex:
    """Interpolate along the last axis: by a cubic spline, or by straight lines if the steps are uneven."""
    from scipy.interpolate import make_interp_spline

    degree = 3 if len(known_hz) > 3 and len(_segment_ends(known_hz)) == 0 else 1
    return np.asarray(make_interp_spline(known_hz, values, k=degree, axis=-1)(wanted_hz))


def _segment_ends(frequencies_hz: Real) -> Index:
    """The points at which the step changes abruptly."""
    return 1 + np.flatnonzero(abs(np.diff(np.log(np.diff(frequencies_hz)))) > np.log(_EVEN_STEP_RATIO))


def middle_of_passband(frequencies_hz: Real, power: Real) -> int:
    """The point of the passband that lies nearest to its middle."""
    passband = np.flatnonzero(power >= _PASSBAND_SHARE * power.max())
    return int(passband[abs(frequencies_hz[passband] - frequencies_hz[passband[[0, -1]]].mean()).argmin()])


def common_curve(curves: Complex) -> Complex:
    """The curve that the rows share, but for a factor each. It has their rms size."""
    _, sizes, shapes = np.linalg.svd(curves, full_matrices=False)
    return np.asarray(sizes[0] * shapes[0] / np.sqrt(len(curves)))


def thinned(frequencies_hz: Real, curves: Complex, common: Complex) -> tuple[Real, Complex]:
    """Each row of `curves` over `common`, at the fewest frequencies that miss it by no more than its noise.

    The values are fitted by least squares, which averages the noise.
    """
    points = len(frequencies_hz)
    for count in _NODE_COUNTS:
        nodes = np.union1d(np.rint(np.linspace(0, points - 1, count)), _segment_ends(frequencies_hz))
        if 2 * len(nodes) + _NOISE_DIFFERENCES > points or len(nodes) > 2 * _NODE_COUNTS[-1]:
            break
        nodes_hz = frequencies_hz[nodes.astype(int)]
        design = (interpolated(nodes_hz, np.eye(len(nodes)), frequencies_hz) * common).T
        at_nodes = np.linalg.lstsq(design, curves.T)[0]
        miss = curves - (design @ at_nodes).T
        noise = energy(np.diff(miss, _NOISE_DIFFERENCES)) / (points - _NOISE_DIFFERENCES)
        allowed = _NOISE_MARGIN * (points - len(nodes)) * noise / _NOISE_DIFFERENCE_GAIN
        if energy(miss) <= allowed + _TOLERANCE**2 * energy(curves):
            return nodes_hz, at_nodes.T
    return frequencies_hz, curves / common
