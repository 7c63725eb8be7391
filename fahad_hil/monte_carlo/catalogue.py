"""The studies of fixed plans, as data: which setting each sweeps, and the curves that it compares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from fahad_hil.errors import InputError
from fahad_hil.monte_carlo.simulation import SNAPSHOTS, Setup


@dataclass(frozen=True)
class Curve:
    """One line of a plot: a set-up, and how its directions are estimated."""

    label: str
    setup: Setup
    method: str = "fa-had-music"
    reconstruction: str = "least-squares"
    near_field: bool = False
    bound: str | None = None
    """What to call its bound on the plot. None leaves out one that another curve already shows."""


@dataclass(frozen=True)
class Sweep:
    """A setting, the values that it takes, and the curves that are drawn against it."""

    setting: str  # a field of Setup
    axis: str
    values: tuple[Any, ...]
    curves: tuple[Curve, ...]
    log: bool = False


class Point(NamedTuple):
    """One curve at one value of a sweep."""

    sweep: Sweep
    value: Any
    curve: Curve

    @property
    def setup(self) -> Setup:
        return replace(self.curve.setup, **{self.sweep.setting: self.value})


@dataclass(frozen=True)
class Study:
    """One figure: its titles and its sweeps."""

    title: str
    settings: str
    sweeps: tuple[Sweep, ...]

    def points(self) -> Iterator[Point]:
        for sweep in self.sweeps:
            for curve in sweep.curves:
                for value in sweep.values:
                    yield Point(sweep, value, curve)


#: The paper's timing table: MATLAB R2020b on its authors' workstation.
PAPER_SECONDS = {"fd-2d-music": 3.7737, "fa-had-music": 0.53, "jad-rd-music": 1.3491, "fa-rd-music": 0.758}

_BOUND = "Cramér-Rao bound"
_SNR = "SNR per element (dB)"
_PAPER = "six sources with Rayleigh gains, both angles uniform in ±90°"
_EIGHT = "N = 8, K = 24, T = 1, 0 dB, 200 snapshots; eight fixed sources"
_HYBRID, _PAIRWISE, _DIGITAL = Setup(), Setup(protocol="pairwise"), Setup("digital")
_LAB = Setup(scene="lab")

_SIZES = tuple(
    Curve(f"N = {elements}, T = {combiners}", Setup(elements=elements, combiners=combiners), bound=_BOUND)
    for elements in (8, 12)
    for combiners in (1, 3, 5)
)
_METHODS = (
    Curve("fa-had-music, T = 3", _HYBRID, bound="bound, T = 3"),
    Curve("fa-had-omp, T = 3", _HYBRID, "fa-had-omp"),
    Curve("ml, T = 3", _HYBRID, "ml"),
    Curve("auto, T = 3", _HYBRID, "auto"),
    Curve("jad-rd-music, closed form", _PAIRWISE, "jad-rd-music", "closed-form", bound="bound, pairwise"),
    Curve("fa-rd-music, closed form", _PAIRWISE, "fa-rd-music", "closed-form"),
    Curve("fd-2d-music, planar array", Setup("planar")),
    Curve("fd-2d-music, moving array", _DIGITAL, bound="bound, fully digital moving array"),
)
_ARCHITECTURES = (
    Curve("hybrid, T = 3", _HYBRID, bound="bound, T = 3"),
    Curve("hybrid, pairwise, closed form", _PAIRWISE, reconstruction="closed-form"),
    Curve("hybrid, pairwise, least squares", _PAIRWISE, bound="bound, pairwise"),
    Curve("hybrid, orthogonal", Setup(protocol="orthogonal")),
    Curve("fully digital moving array", _DIGITAL, bound="bound, fully digital"),
    Curve("single moving antenna", Setup("single")),
)
_SCATTERED = (
    Curve("fa-had-music, equal gains", Setup(combiners=1, scene="eight"), bound="bound, equal gains"),
    Curve("auto, equal gains", Setup(combiners=1, scene="eight"), "auto"),
    Curve(
        "fa-had-music, Rayleigh gains",
        Setup(combiners=1, scene="eight-rayleigh"),
        bound="bound, Rayleigh gains",
    ),
    Curve("auto, Rayleigh gains", Setup(combiners=1, scene="eight-rayleigh"), "auto"),
)
_TIMED = (
    Curve("fd-2d-music", Setup("planar")),
    Curve("fa-had-music", Setup(combiners=1)),
    Curve("jad-rd-music", _PAIRWISE, "jad-rd-music", "closed-form"),
    Curve("fa-rd-music", _PAIRWISE, "fa-rd-music", "closed-form"),
    *(Curve(method, Setup(combiners=1), method) for method in ("fa-had-omp", "ml", "auto")),
)
_RECONSTRUCTED = tuple(
    Curve(f"{name}, K = {stops}", replace(_PAIRWISE, stops=stops), reconstruction=name)
    for name in ("closed-form", "least-squares")
    for stops in (16, 24, 32)
)


def _lab(label: str, *, bound: str | None = None, near_field: bool = False, **changes: Any) -> Curve:
    return Curve(label, replace(_LAB, **changes), "auto", near_field=near_field, bound=bound)


_IMPAIRMENTS = (
    Sweep(
        "phase_bits",
        "Phase shifter bits",
        (1, 2, 3, 4, 6),
        (_lab("rounding known", bound=_BOUND), _lab("rounding ignored", gains_told="unrounded")),
    ),
    Sweep(
        "state_error_deg",
        "Error of each state (° rms, with 0.15 dB a degree)",
        (0, 2, 5, 10, 20),
        (_lab("errors known", bound=_BOUND), _lab("uncalibrated", gains_told="nominal")),
    ),
    Sweep(
        "isolation_db",
        "Switch isolation (dB)",
        (10, 20, 30, 40),
        (
            _lab("switched, leaks known", protocol="switched", bound=_BOUND),
            _lab("switched, uncalibrated", protocol="switched", gains_told="nominal"),
        ),
    ),
    Sweep(
        "position_error_wavelengths",
        "Landing error of each move (wavelengths rms)",
        (0.001, 0.01, 0.03, 0.1),
        (
            _lab("hybrid, T = 3", bound="bound, T = 3"),
            _lab("fully digital moving array", architecture="digital", bound="bound, fully digital"),
            _lab("single moving antenna", architecture="single"),
        ),
        log=True,
    ),
    Sweep(
        "range_wavelengths",
        "Range of the sources (wavelengths)",
        (20, 50, 128, 1000),
        (_lab("range fitted", near_field=True), _lab("taken as far", bound="far-field bound")),
        log=True,
    ),
    Sweep(
        "protocol",
        "Protocol, repeated to 64 captures a stop (T = 4)",
        ("k-move", "t-combiner", "pairwise", "orthogonal", "switched"),
        tuple(
            _lab(f"noise {place} the combiner", noise=place, combiners=4, captures_per_stop=64, bound=_BOUND)
            for place in ("before", "after")
        ),
    ),
)

STUDIES = {
    "scatter": Study("Estimates against the truth", _EIGHT, (Sweep("snr_db", "Source", (0,), _SCATTERED),)),
    "snr": Study(
        "Error against SNR",
        f"fa-had-music, K = 24, 200 snapshots; {_PAPER}",
        (Sweep("snr_db", _SNR, tuple(range(-20, 21, 5)), _SIZES),),
    ),
    "stops": Study(
        "Error against the number of stops",
        f"fa-had-music, 0 dB, 200 snapshots; {_PAPER}",
        (Sweep("stops", "Stops, K", tuple(range(20, 41, 4)), _SIZES),),
    ),
    "alpha": Study(
        "Error of the reconstructed covariance against α",
        f"N = 8, 0 dB, 200 snapshots; {_PAPER}",
        (Sweep("alpha_deg", "α (°)", (5, 10, 22.5, 35, 45, 55, 67.5, 80, 85), _RECONSTRUCTED),),
    ),
    "methods": Study(
        "Methods compared",
        f"N = 8, K = 24; {_PAPER}",
        (
            Sweep("snr_db", f"{_SNR}, with 200 snapshots", (-10, 0, 10, 20), _METHODS),
            Sweep("snapshots", "Snapshots, at 0 dB", (10, 25, 70, SNAPSHOTS), _METHODS, log=True),
        ),
    ),
    "architectures": Study(
        "Architectures compared",
        f"2-D MUSIC on one virtual array of 8 × 24, 200 snapshots; {_PAPER}",
        (Sweep("snr_db", _SNR, (-20, -10, 0, 10, 20), _ARCHITECTURES),),
    ),
    "runtime": Study("Time for one estimate", _EIGHT, (Sweep("scene", "Method", ("eight",), _TIMED),)),
    "impairments": Study(
        "What a real bench's flaws cost",
        "auto, N = 8, K = 24, T = 3, 0 dB, 200 snapshots; three equal sources within 60° of the normal",
        _IMPAIRMENTS,
    ),
}


#: The one study that is not of this kind. closed_loop.py has it.
CLOSED_LOOP = "adaptive"


def study_named(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"There is no study {name!r}. Choose from: {', '.join(STUDIES)}, {CLOSED_LOOP}.")
    return STUDIES[name]
