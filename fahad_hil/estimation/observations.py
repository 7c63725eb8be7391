"""`Observations`: the input of every estimator, and its checks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fahad_hil.arguments import checked, checked_argument
from fahad_hil.errors import InputError
from fahad_hil.estimation.checks import (
    check_sweep_size,
    checked_combiner,
    checked_count,
    checked_field_of_view,
    checked_frequencies,
    checked_frequency,
    checked_mount,
    checked_numbers,
    checked_phi_range,
    checked_positions,
    checked_powers,
    checked_theta_range,
    shape_text,
)
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Complex, Index, Matrix, Real
from fahad_hil.numerics.field_of_view import IN_FRONT_DEG
from fahad_hil.numerics.mount import LEVEL
from fahad_hil.printing.values import Printed, Sheet, warning_lines

MAX_SOURCES = 64
_LEFT_OUT: Any = None

TRANSPOSE = (
    "Transpose it with Y.' in MATLAB or Y.T in NumPy. Y' also conjugates, which mirrors every direction."
)


@dataclass(frozen=True, eq=False)
class Bursts:
    """What is known of each burst besides its value."""

    capture: Index
    offset_hz: Real
    """From the carrier."""
    power: Real
    """Of the reference, while the burst lasts."""
    segment: Index
    """How often the run had been resumed. The receiver's phase may be another after each time."""
    captures: int
    """All that were taken, the silent ones too."""
    least_power: float
    """Of a burst of the usual size that would just be of use."""


@checked
def max_sources(captures: int, positions: int) -> int:
    """The most sources that so many captures of so many virtual positions can hold."""
    return max(min(captures - 1, positions - 1, MAX_SOURCES), 0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Observations(Printed):
    """M captures of a virtual array of P positions: snapshots = combiner · steering · signals + noise."""

    positions_m: Real
    """P × 2 or P × 3; stored as P × 3."""
    frequency_hz: float = _LEFT_OUT
    """The carrier. For a sweep it may be left out, and is then the middle of the band."""
    snapshots: Complex | None = None
    """M × S. Used in preference to `covariance`, unless both are M × M."""
    covariance: Complex | None = None
    """M × M, or P × P for the virtual array's own, which needs no combiner."""
    powers: Real | None = None
    """M linear powers, one for each row of `combiner`, in place of `snapshots`: a beam sweep on a power meter."""
    combiner: Matrix | None = None
    """M × P complex gains, dense or scipy.sparse. None is the identity."""
    noise_power: Real | None = None
    """The noise variance of one entry of each capture. Worked out from the data if None."""
    tones_hz: Real | None = None
    """Offsets from the carrier of the first columns of `snapshots`, where each holds one tone."""
    time_series: bool = True
    """Whether the columns of `snapshots` are successive samples, unless they are tones or a sweep."""
    expected_sources: int | None = None
    """The default for `sources`."""
    calibrated: bool | None = None
    """False if there was no calibration table, and None if that is not known."""
    element_index: Index | None = None
    """Which physical element stood at each position."""
    element_phase_std_deg: float = 0.0
    """Uncertainty of each element's calibrated phase, the same at every stop."""
    coupling_db: float | None = None
    """The coupling between the nearest two elements, if it is known. It widens the error bars."""
    coupling_is_corrected: bool = False
    """Whether `combiner` holds a matrix that corrects it."""
    calibrated_towards: Real | None = None
    """The unit vector of the calibration source. Coupling does no harm there, since the table holds it."""
    survey_covariance: Real | None = None
    """3 × 3, of that vector, as far as the calibration took it from a survey. Its error tilts the elements' phases."""
    scale_error: float = 0.0
    """How well the stage's scale is known on each axis: rms, as a share of each move."""
    attitudes_deg: Real | None = None
    """P × 3: how the array was turned at each position, as a rotation vector. `positions_m` are turned already."""
    centre_error_m: float = 0.0
    """How well the axis of those turns is located, rms in each direction."""
    lag_shifts_m: Real | None = None
    """P × 3 × K: one standard deviation of each error of the reported places, such as a flight's lag."""
    track_errors_m: Real | None = None
    """P × 3 × K: the same for those that no fit can show."""
    pattern_directions: Real | None = None
    """K × 3 unit vectors, in the array's own frame, at which `patterns` were measured."""
    patterns: Complex | None = None
    """K × N: each element's response there, over that of an ideal antenna, beyond what `combiner` holds."""
    pattern_error_deg: float = 0.0
    """The error of the phases of `patterns`, on directions that the calibration did not see."""
    phase_errors_deg: Real | None = None
    """M × K: independent errors of phase that captures share. A column is one standard deviation of one."""
    snapshot_count: int | None = None
    """The snapshots behind `covariance`, or behind `snapshots` if those are only its square root."""
    frequencies_hz: Real | None = None
    """F frequencies, in any order and spacing. `snapshots` is then M × F, one sweep a row."""
    element_response: Complex | None = None
    """M × N × F: the factor on each capture's gain for each element of `element_index`, at each frequency."""
    element_delay_std_s: float = 0.0
    """Uncertainty of each element's calibrated delay."""
    common_delay_std_s: float = 0.0
    """Uncertainty of the delay that all elements share."""
    capture_power: Real | None = None
    """Each capture's power, or 0 if unknown. It marks `snapshots` as cross-spectra, which square power ratios."""
    sample_snr: Real | None = None
    """Each capture's signal over its noise in one raw sample, where `snapshots` hold sums of many."""
    bursts: Bursts | None = None
    """If given, each row of `snapshots` is one burst's ratio to the reference, from a sender yet unknown."""
    mount_deg: tuple[float, float, float] = LEVEL
    """The azimuth and elevation of +z, and the roll about it."""
    field_of_view_deg: Real | None = None
    """Where the sources can be: [[θ low, θ high], [φ low, φ high]]. None is everything in front."""
    viewpoint_m: Real | None = None
    """x, y and z of the point that directions, ranges and delays are seen from. None is the positions' mean."""
    origin_mm: tuple[float, ...] | None = None
    """Where the stage stands when the array's centre is at the viewpoint. It is passed on to the result."""
    adaptive: bool = False
    """Whether the stops and states were chosen from the data."""
    stopped_by: str | None = None
    """Why an adaptive run ended. It is passed on to the result."""
    caveats: tuple[Caveat, ...] = ()

    def __post_init__(self) -> None:
        self._store("positions_m", checked_positions(self.positions_m))
        self._check_frequencies()
        self._store("combiner", checked_combiner(self.combiner, len(self.positions_m)))
        self._store("caveats", tuple(checked_argument("caveats", self.caveats, Iterable)))
        for key, hint in (
            ("caveats", tuple[Caveat, ...]),
            ("calibrated", bool | None),
            ("adaptive", bool),
            ("coupling_is_corrected", bool),
            ("time_series", bool),
            ("bursts", Bursts | None),
        ):
            self._store(key, checked_argument(key, getattr(self, key), hint))
        self._store("mount_deg", checked_mount(self.mount_deg))
        if self.field_of_view_deg is not None:
            self._store("field_of_view_deg", checked_field_of_view(self.field_of_view_deg))
        self._check_data()
        self._check_noise()
        self._check_tones()
        self._check_elements()
        self._check_geometry()
        self._check_phase_errors()
        self._check_snapshot_count()
        self._check_sweep()
        self._check_modulated()
        self._check_origin()
        if self.expected_sources is not None:
            self._store("expected_sources", checked_count("expected_sources", self.expected_sources))

    @property
    def captures(self) -> int:
        """M: the rows of the data."""
        return next(len(data) for data in (self.snapshots, self.covariance, self.powers) if data is not None)

    @property
    def is_sweep(self) -> bool:
        return self.frequencies_hz is not None

    @property
    def is_one_antenna(self) -> bool:
        """Whether the same antenna stood at every position. It then has no gains to calibrate."""
        return self.element_index is not None and not np.ptp(self.element_index)

    def looking_at(self, theta_range: ArrayLike | None, phi_range: ArrayLike | None) -> "Observations":
        """The same, with each range that is given in place of that of the field of view."""
        if theta_range is None and phi_range is None:
            return self
        theta, phi = IN_FRONT_DEG if self.field_of_view_deg is None else self.field_of_view_deg
        limits = [
            theta if theta_range is None else checked_theta_range(theta_range),
            phi if phi_range is None else checked_phi_range(phi_range),
        ]
        return replace(self, field_of_view_deg=np.array(limits))

    def _sheet(self) -> Sheet:
        span = " × ".join(f"{1e3 * metres:.1f}" for metres in np.ptp(self.positions_m, axis=0))
        rows = [
            ("positions_m", f"{shape_text(self.positions_m)}, spanning {span} mm"),
            ("frequency_hz", f"{self.frequency_hz / 1e9:.7g} GHz"),
        ]
        if self.frequencies_hz is not None:
            low, high = self.frequencies_hz.min() / 1e9, self.frequencies_hz.max() / 1e9
            rows.append(("frequencies_hz", f"{len(self.frequencies_hz):,}, from {low:.7g} to {high:.7g} GHz"))
        for key in ("snapshots", "covariance", "powers", "combiner"):
            if (array := getattr(self, key)) is not None:
                rows.append((key, shape_text(array)))
        for key in ("expected_sources", "calibrated"):
            if (value := getattr(self, key)) is not None:
                rows.append((key, str(value)))
        title = f"Observations of {self.captures:,} {'bursts' if self.bursts else 'captures'}"
        return Sheet(title, rows=rows, notes=warning_lines(caveat.message for caveat in self.caveats))

    def _store(self, key: str, value: object) -> None:
        object.__setattr__(self, key, value)

    def _check_frequencies(self) -> None:
        if self.frequencies_hz is not None:
            frequencies = checked_frequencies(self.frequencies_hz)
            self._store("frequencies_hz", frequencies)
            if self.frequency_hz is _LEFT_OUT:
                self._store("frequency_hz", (frequencies.min() + frequencies.max()) / 2)
        elif self.frequency_hz is _LEFT_OUT:
            raise InputError("There is no frequency: give frequency_hz, or frequencies_hz for a sweep.")
        self._store("frequency_hz", checked_frequency(self.frequency_hz))

    def _check_sweep(self) -> None:
        for key in ("element_delay_std_s", "common_delay_std_s"):
            self._store(key, _checked_spread(key, getattr(self, key)))
        if self.frequencies_hz is None:
            if self.element_response is not None:
                raise InputError("element_response belongs to a sweep. Give frequencies_hz too.")
            return
        points = len(self.frequencies_hz)
        if self.snapshots is None or self.snapshots.shape[1] != points:
            found = "missing" if self.snapshots is None else shape_text(self.snapshots)
            raise InputError(
                f"snapshots is {found}, but a sweep needs {points} columns: one for each of frequencies_hz."
            )
        gains_per_capture = 1 if self.combiner is None else int((self.combiner != 0).sum(axis=1).max())
        check_sweep_size(self.captures, points, gains_per_capture)
        if self.element_response is not None:
            response = checked_numbers("element_response", self.element_response, complex)
            elements = len(self.positions_m) if self.element_index is None else self.element_index.max() + 1
            if response.shape != (self.captures, elements, points):
                raise InputError(
                    f"element_response is {shape_text(response)}, but must be {self.captures} × {elements} × "
                    f"{points}: captures × elements × frequencies."
                )
            self._store("element_response", response)
        if points == 1:  # one column is no sweep, but an ordinary snapshot
            if self.element_response is not None:
                raise InputError("element_response needs more than one frequency. Put the gains in combiner.")
            self._store("frequency_hz", float(self.frequencies_hz[0]))
            self._store("frequencies_hz", None)

    def _check_modulated(self) -> None:
        def for_each_row(key: str, value: object) -> Real:
            numbers = checked_numbers(key, value, float).ravel()
            if self.snapshots is None or len(numbers) != len(self.snapshots):
                raise InputError(f"{key} has {len(numbers)} values, but needs one for each row of snapshots.")
            return numbers

        for key in ("capture_power", "sample_snr"):
            if getattr(self, key) is not None:
                self._store(key, for_each_row(key, getattr(self, key)))
        if self.bursts is not None:
            capture, offset_hz, power, segment = (
                for_each_row(f"bursts.{key}", getattr(self.bursts, key))
                for key in ("capture", "offset_hz", "power", "segment")
            )
            if self.noise_power is None or self.snapshots is None or self.snapshots.shape[1] != 1:
                raise InputError("bursts need noise_power, and snapshots with one column.")
            captures, least_power = (
                float(checked_numbers(f"bursts.{key}", getattr(self.bursts, key), float).max())
                for key in ("captures", "least_power")
            )
            bursts = Bursts(
                capture.astype(int), offset_hz, power, segment.astype(int), int(captures), least_power
            )
            self._store("bursts", bursts)

    def _check_origin(self) -> None:
        if self.viewpoint_m is not None:
            viewpoint_m = checked_numbers("viewpoint_m", self.viewpoint_m, float).ravel()
            if len(viewpoint_m) != 3:
                raise InputError("viewpoint_m must be x, y and z.")
            self._store("viewpoint_m", viewpoint_m)
        if self.origin_mm is not None:
            origin_mm = checked_numbers("origin_mm", self.origin_mm, float).ravel()
            if len(origin_mm) > 2:
                raise InputError("origin_mm must be the stage's x, or its x and y.")
            self._store("origin_mm", tuple(origin_mm.tolist()))
        if self.stopped_by is not None:
            self._store("stopped_by", str(np.ravel(self.stopped_by)[0]))

    def _check_data(self) -> None:
        positions = len(self.positions_m)
        rows = positions if self.combiner is None else self.combiner.shape[0]
        owner = "position in positions_m" if self.combiner is None else "row of combiner"
        if self.powers is not None:
            if self.snapshots is not None or self.covariance is not None:
                raise InputError("powers stands in place of snapshots or covariance. Give only one of them.")
            if self.combiner is None:
                raise InputError("powers needs combiner: one row of complex gains for each beam.")
            self._store("powers", checked_powers(self.powers, rows))
        elif self.snapshots is None and self.covariance is None:
            raise InputError(
                "There are no data: give snapshots (captures × samples) or covariance, or powers."
            )
        if self.snapshots is not None:
            snapshots = checked_numbers("snapshots", self.snapshots, complex)
            if snapshots.ndim == 1:
                snapshots = snapshots[:, None]
            if snapshots.ndim != 2 or len(snapshots) != rows:
                flipped = snapshots.ndim == 2 and snapshots.shape[1] == rows
                cure = TRANSPOSE if flipped else "Check that the arrays belong together."
                raise InputError(
                    f"snapshots is {shape_text(snapshots)}, but needs {rows} rows, one for each {owner}. {cure}"
                )
            self._store("snapshots", snapshots)
        if self.covariance is not None:
            covariance = checked_numbers("covariance", self.covariance, complex)
            if covariance.shape not in ((rows, rows), (positions, positions)):
                raise InputError(
                    f"covariance is {shape_text(covariance)}, but must be {rows} × {rows}: "
                    f"one row and column for each {owner}."
                )
            if np.abs(covariance - covariance.conj().T).max() > 1e-4 * np.abs(covariance).max():
                raise InputError(
                    "covariance is not Hermitian. Form it as Y·Yᴴ / samples, with the conjugate transpose."
                )
            self._store("covariance", covariance)

    def _check_noise(self) -> None:
        if self.noise_power is None:
            return
        noise = checked_numbers("noise_power", self.noise_power, float).ravel()
        rows = self.captures if self.combiner is None else self.combiner.shape[0]
        if len(noise) not in (1, rows, self.captures):
            raise InputError(f"noise_power has {len(noise)} values, but needs {rows}: one for each capture.")
        if noise.min() < 0:
            raise InputError("noise_power is negative. Give variances in linear units, not in dB.")
        self._store("noise_power", np.full(self.captures, noise[0]) if len(noise) == 1 else noise)

    def _check_tones(self) -> None:
        if self.tones_hz is None:
            return
        tones_hz = checked_numbers("tones_hz", self.tones_hz, float).ravel()
        if self.snapshots is not None and len(tones_hz) > self.snapshots.shape[1]:
            raise InputError(f"tones_hz has {len(tones_hz)} values, more than snapshots has columns.")
        if np.abs(tones_hz).max() > self.frequency_hz / 2:
            raise InputError("tones_hz must be small offsets from frequency_hz, not frequencies themselves.")
        self._store("tones_hz", tones_hz)

    def _check_elements(self) -> None:
        self._store(
            "element_phase_std_deg", _checked_spread("element_phase_std_deg", self.element_phase_std_deg)
        )
        if self.coupling_db is not None:
            coupling_db = checked_numbers("coupling_db", self.coupling_db, float)
            if coupling_db.size != 1 or coupling_db.item() >= 0:
                raise InputError("coupling_db must be one negative number, such as -20.")
            self._store("coupling_db", coupling_db.item())
        if self.element_index is None:
            return
        index = checked_numbers("element_index", self.element_index, float).ravel()
        if len(index) != len(self.positions_m) or index.min() < 0 or np.any(index % 1):
            raise InputError(
                f"element_index needs {len(self.positions_m)} whole numbers, zero or more: "
                "one for each row of positions_m."
            )
        self._store("element_index", index.astype(int))

    def _check_geometry(self) -> None:
        for key in ("scale_error", "centre_error_m", "pattern_error_deg"):
            self._store(key, _checked_spread(key, getattr(self, key)))
        for key in ("lag_shifts_m", "track_errors_m"):
            if getattr(self, key) is not None:
                shifts_m = checked_numbers(key, getattr(self, key), float)
                if shifts_m.shape[:2] != self.positions_m.shape:
                    raise InputError(
                        f"{key} is {shape_text(shifts_m)}, but must be {len(self.positions_m)} × 3 × K."
                    )
                self._store(key, shifts_m.reshape(*self.positions_m.shape, -1))
        if (self.patterns is None) != (self.pattern_directions is None):
            raise InputError("patterns and pattern_directions go together. Give both, or neither.")
        directions = 0 if self.pattern_directions is None else np.size(self.pattern_directions) // 3
        elements = len(self.positions_m) if self.element_index is None else int(self.element_index.max()) + 1
        for key, kind, shape in (
            ("calibrated_towards", float, (3,)),
            ("survey_covariance", float, (3, 3)),
            ("attitudes_deg", float, self.positions_m.shape),
            ("pattern_directions", float, (directions, 3)),
            ("patterns", complex, (directions, elements)),
        ):
            if getattr(self, key) is not None:
                array = checked_numbers(key, getattr(self, key), kind)
                if array.squeeze().shape != np.empty(shape).squeeze().shape:
                    raise InputError(
                        f"{key} is {shape_text(array)}, but must be {' × '.join(map(str, shape))}."
                    )
                self._store(key, array.reshape(shape))

    def _check_snapshot_count(self) -> None:
        if self.snapshot_count is None:
            return
        count = checked_numbers("snapshot_count", self.snapshot_count, float)
        if count.size != 1 or count.item() < 1:
            raise InputError(
                "snapshot_count must be one number, 1 or more: the snapshots behind the covariance."
            )
        self._store("snapshot_count", round(count.item()))

    def _check_phase_errors(self) -> None:
        if self.phase_errors_deg is None:
            return
        errors = checked_numbers("phase_errors_deg", self.phase_errors_deg, float)
        if errors.ndim != 2 or len(errors) != self.captures:
            raise InputError(
                f"phase_errors_deg is {shape_text(errors)}, but needs {self.captures} rows: one a capture."
            )
        self._store("phase_errors_deg", errors)


def _checked_spread(key: str, value: object) -> float:
    spread = checked_numbers(key, value, float)
    if spread.size != 1 or spread.item() < 0:
        raise InputError(f"{key} must be one number, zero or more.")
    return float(spread.item())
