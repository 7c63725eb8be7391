"""A table's figures, as a data sheet of a phase shifter gives them. docs/shifters.md has the definitions."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fahad_hil.bench.gains import amplitude_db
from fahad_hil.calibration import diagnosis
from fahad_hil.calibration.band import SAME_FREQUENCY
from fahad_hil.calibration.solvers import element_sizes
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.numerics.arrays import Complex, Index, Real
from fahad_hil.printing.values import Printed, Sheet, cell

_ROUNDING_DEG = 0.005  # a table holds each of the curves that make a phase to 0.001°
_OF_EACH_ELEMENT = {
    "rms_phase_error_deg": ".2f",
    "rms_gain_error_db": ".2f",
    "phase_range_deg": ".1f",
    "insertion_loss_db": "z.2f",
}


@dataclass(frozen=True)
class StateGains:
    """Every gain of a table, with its codes in rising order."""

    codes: list[int | float]
    frequencies_hz: Real
    values: Complex  # elements × codes × frequencies

    @classmethod
    def of(cls, table: CalibrationTable) -> Self:
        frequencies_hz = np.array(table.band.frequencies_hz if table.band else [table.frequency_hz])
        return cls.at(table, frequencies_hz)

    @classmethod
    def at(cls, table: CalibrationTable, frequencies_hz: Real) -> Self:
        values = table.band.at(frequencies_hz) if table.band else table.gains.on[:, :, None]
        return cls(sorted(table.codes), frequencies_hz, values[:, np.argsort(table.codes)])

    def columns(self) -> dict[str, Real]:
        """A row for each element, code and frequency."""
        keys = np.meshgrid(np.arange(len(self.values)) + 1.0, self.codes, self.frequencies_hz, indexing="ij")
        levels = amplitude_db(self.values).round(4), np.angle(self.values, deg=True).round(3)
        names = ("element", "code", "frequency_hz", "gain_db", "phase_deg")
        return {name: np.ravel(each) + 0.0 for name, each in zip(names, (*keys, *levels), strict=True)}


@dataclass(frozen=True)
class BackwardStep:
    """A state whose phase goes against its shifter's sense, from the code before it."""

    element: int
    code: int | float
    step_deg: float  # the worst, which is negative
    frequency_hz: float  # where that is
    share_of_band: float  # of the frequencies, at which it goes backwards
    at_table_frequency: bool


@dataclass(frozen=True, repr=False)
class DataSheet(Printed):
    """Arrays are working elements × frequencies. A figure that the table cannot give is None."""

    table: CalibrationTable
    elements: Index  # the working ones, numbered from 1
    frequencies_hz: Real
    is_digital: bool
    mean_gain_db: Real
    gain_db: Real  # elements × codes × frequencies, with the codes rising
    phase_deg: Real  # the same shape: from the lowest code, and followed from code to code
    phase_error_deg: Real | None  # the same shape
    rms_phase_error_deg: Real | None
    rms_gain_error_db: Real | None
    phase_range_deg: Real | None
    insertion_loss_db: Real | None
    not_monotonic: list[BackwardStep] | None

    @classmethod
    def of(cls, table: CalibrationTable) -> Self:
        gains = StateGains.at(table, _frequencies_hz(table))
        is_live = diagnosis.levels_db(element_sizes(table.gains.on)) >= diagnosis.DEAD_DB
        elements, values = np.flatnonzero(is_live) + 1, gains.values[is_live]
        own = int(abs(gains.frequencies_hz - table.frequency_hz).argmin())
        gain_db, phase_deg = amplitude_db(values), np.unwrap(np.angle(values, deg=True), period=360, axis=1)
        phase_deg -= phase_deg[:, :1]
        error_deg = rms_deg = rms_db = range_deg = backwards = None
        if table.states_measured and len(gains.codes) > 1:
            # By their sines, steps of about half a turn have no say. A stuck top bit makes those.
            turn = np.sin(np.radians(np.diff(phase_deg[:, :, own]))).sum(axis=1)
            sense = np.where(turn < 0, -1, 1)[:, None, None]
            error_deg = _errors_deg(phase_deg, gains.codes, sense)
            rms_deg, rms_db = error_deg.std(axis=1), gain_db.std(axis=1)
            range_deg = np.array([diagnosis.phase_range_deg(element.T) for element in values])
            backwards = _backward_steps(sense * np.diff(phase_deg, axis=1), elements, gains, own)
        mean_db = gain_db.mean(axis=1)
        return cls(
            table=table,
            elements=elements,
            frequencies_hz=gains.frequencies_hz,
            is_digital=_is_digital(gains.codes),
            mean_gain_db=mean_db,
            gain_db=gain_db,
            phase_deg=phase_deg,
            phase_error_deg=error_deg,
            rms_phase_error_deg=rms_deg,
            rms_gain_error_db=rms_db,
            phase_range_deg=range_deg,
            insertion_loss_db=-mean_db if table.method == "touchstone" else None,
            not_monotonic=backwards,
        )

    @property
    def own_point(self) -> int:
        """Where the table's own `frequency_hz` is among the frequencies."""
        return int(abs(self.frequencies_hz - self.table.frequency_hz).argmin())

    @property
    def dead_elements(self) -> list[int]:
        return sorted(set(range(1, len(self.table.elements) + 1)) - set(self.elements.tolist()))

    @property
    def remarks(self) -> list[str]:
        """Why figures are missing."""
        remarks = []
        if len(self.table.codes) == 1:
            remarks.append("The table has one state for each element, so it has no errors between states.")
        elif self.not_monotonic is None:
            remarks.append(
                "The states of this table were not measured, so their errors are not known. Calibrate in full, "
                "or import Touchstone files."
            )
        if self.insertion_loss_db is None:
            remarks.append(
                "The insertion loss is not known, because this table's gains are only relative to one another. "
                "A table from Touchstone files has it."
            )
        if dead := self.dead_elements:
            remarks.append(f"Dead elements are left out: {', '.join(map(str, dead))}.")
        return remarks

    def as_json(self) -> dict[str, Any]:
        figures = {key: getattr(self, key) for key in (*_OF_EACH_ELEMENT, "mean_gain_db")}
        return {
            "verdict": self.table.verdict,
            "frequency_hz": self.table.frequency_hz,
            "frequencies_hz": self.frequencies_hz.tolist(),
            "elements": self.elements.tolist(),
            "is_digital": self.is_digital,
            **{key: None if each is None else each.round(4).tolist() for key, each in figures.items()},
            "not_monotonic": None if self.not_monotonic is None else list(map(vars, self.not_monotonic)),
        }

    def _sheet(self) -> Sheet:
        columns = {"element": list(map(str, self.elements))}
        for key, form in (_OF_EACH_ELEMENT | {"mean_gain_db": "z.2f"}).items():
            if (figure := getattr(self, key)) is not None:
                columns[key] = [cell(value, form) for value in figure[:, self.own_point]]
        return Sheet.of_columns(
            f"Data sheet at {self.table.frequency_hz / 1e9:.7g} GHz", columns, self.remarks
        )


def _frequencies_hz(table: CalibrationTable) -> Real:
    """Those of the band, with the table's own among them."""
    band_hz = np.array(table.band.frequencies_hz if table.band else [])
    return np.union1d(band_hz[abs(band_hz / table.frequency_hz - 1) > SAME_FREQUENCY], [table.frequency_hz])


def _is_digital(codes: list[int | float]) -> bool:
    """Whether the codes stand for even steps round the circle: as some bits of a word, or as degrees."""
    steps = np.diff(codes)
    if not len(steps) or not np.allclose(steps, steps[0]):
        return False
    are_bits = all(float(each).is_integer() and int(each).bit_count() == 1 for each in (steps[0], len(codes)))
    return are_bits or bool(np.isclose(steps[0] * len(codes), 360))


def _errors_deg(phase_deg: Real, codes: list[int | float], sense: Index) -> Real:
    """Against even steps round the circle, or else against the best straight line. Their mean is taken out."""
    centred_deg = phase_deg - phase_deg.mean(axis=1, keepdims=True)
    ramp = (np.array(codes) - np.mean(codes))[:, None]
    if _is_digital(codes):
        slope = sense * 360 / (len(codes) * (codes[1] - codes[0]))
    else:
        slope = np.sum(centred_deg * ramp, axis=1, keepdims=True) / np.sum(ramp**2)
    return np.asarray(centred_deg - slope * ramp)


def _backward_steps(steps_deg: Real, elements: Index, gains: StateGains, own: int) -> list[BackwardStep]:
    is_backward = steps_deg < -_ROUNDING_DEG
    return [
        BackwardStep(
            element=int(elements[row]),
            code=gains.codes[step + 1],
            step_deg=round(float(steps_deg[row, step].min()), 3),
            frequency_hz=float(gains.frequencies_hz[steps_deg[row, step].argmin()]),
            share_of_band=float(is_backward[row, step].mean()),
            at_table_frequency=bool(is_backward[row, step, own]),
        )
        for row, step in np.argwhere(is_backward.any(axis=2))
    ]
