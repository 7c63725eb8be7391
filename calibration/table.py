"""The calibration table: every element's gain in every state, as versioned JSON."""

import json
import re
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationError, model_validator

from fahad_hil.bench import limits
from fahad_hil.bench.fields import Axis
from fahad_hil.bench.file import naming
from fahad_hil.bench.gains import FLOOR_DB, NetworkGains
from fahad_hil.bench.messages import describe
from fahad_hil.calibration import earlier_tables
from fahad_hil.calibration.band import Band
from fahad_hil.calibration.parts import Decibels, Degrees, TablePart, from_polar, to_polar
from fahad_hil.calibration.response import ArrayResponse
from fahad_hil.calibration.source import TableSource, Vector
from fahad_hil.errors import InputError
from fahad_hil.files import read_text
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.printing.values import Printed, Sheet
from fahad_hil.recording.outputs import write_output

FORMAT = "fahad-hil calibration"
FORMAT_VERSION = 3

_FILE_BYTES = 64 * 2**20
SAME_CARRIER = 1e-4  # at 5.8 GHz, this detunes a metre of cable by 1°
SAME_PLACE_WAVELENGTHS = 0.05  # more than a stage's error, and less than any other spacing of an array
_MOST_CODES_SHOWN = 256

Method = Literal["full", "quick", "power", "switched", "touchstone", "reference"]


class ElementGains(TablePart):
    """One element's gain and phase in each state, and when it is off."""

    gain_db: list[Decibels]  # one for each code
    phase_deg: list[Degrees]
    off_gain_db: Decibels = FLOOR_DB
    off_phase_deg: Degrees = 0.0

    @classmethod
    def of(cls, on: Complex, off: complex = 0) -> Self:
        gain_db, phase_deg = to_polar(np.append(on, off))
        return cls(
            gain_db=gain_db[:-1],
            phase_deg=phase_deg[:-1],
            off_gain_db=gain_db[-1],
            off_phase_deg=phase_deg[-1],
        )


class Uncertainty(TablePart):
    """Standard deviations of phase."""

    offset_deg: float = Field(0.0, ge=0, le=180)  # common to all the states of an element
    state_deg: float = Field(0.0, ge=0, le=180)  # of one state, about that


class CalibrationTable(Printed, TablePart):
    """The network's measured gains at one frequency or over a band, and how they were found."""

    format: Literal["fahad-hil calibration"] = "fahad-hil calibration"
    format_version: int = Field(FORMAT_VERSION, ge=1)
    frequency_hz: float = Field(gt=0)
    created: datetime
    method: Method
    states_measured: bool = True  # false where only offsets and gains were, and the states are nominal
    captures: int = Field(0, ge=0)
    simulated: bool = False
    devices: dict[str, dict[str, str]] = {}
    verdict: Literal["pass", "marginal", "unverified", "fail"] = "unverified"
    findings: list[str] = []
    residual: float | None = Field(None, ge=0)  # on held-out captures, as a share of amplitude
    uncertainty: Uncertainty = Uncertainty()
    stops: int = Field(1, ge=1)  # the places that it was measured from
    source: TableSource | None = None  # None if the table does not say
    reflection_db: Decibels | None = None  # what the scan saw, against the direct path
    axis_is_reversed: dict[Axis, bool] = {}  # for each stage axis whose sense the scan confirmed
    layout_m: list[Vector] | None = (
        None  # each element's place from the centre, with a reference or a response
    )
    codes: list[int | float] = Field(min_length=1, max_length=limits.PHASE_STATES)
    elements: list[ElementGains] = Field(min_length=1, max_length=limits.TABLE_ELEMENTS)  # at frequency_hz
    band: Band | None = None  # None at one frequency
    response: ArrayResponse | None = None  # None if the array was measured at one angle

    _origin: str = PrivateAttr("calibration table")
    _marks_emulation: bool = PrivateAttr(True)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if len(set(self.codes)) < len(self.codes):
            raise ValueError("codes has a code twice")
        for number, element in enumerate(self.elements, 1):
            if {len(element.gain_db), len(element.phase_deg)} != {len(self.codes)}:
                raise ValueError(
                    f"element {number} needs a gain_db and a phase_deg for each of the {len(self.codes)} codes"
                )
        if self.layout_m is not None and len(self.layout_m) != len(self.elements):
            raise ValueError("layout_m needs a place for each element")
        if max(max(element.gain_db) for element in self.elements) <= FLOOR_DB:
            raise ValueError("no element passes any signal")
        return self

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.format_version == (1 if self.band else 2):
            raise ValueError("format version 2 has a band, and version 1 has none")
        if self.band is None:
            return self
        if [len(element.states) for element in self.band.elements] != [len(self.codes) + 1] * len(
            self.elements
        ):
            raise ValueError("band needs every element, with a state for each code and one for off")
        if not self.band.ends_hz[0] <= self.frequency_hz <= self.band.ends_hz[1]:
            raise ValueError("frequency_hz lies outside the band")
        return self

    @model_validator(mode="after")
    def _check_response(self) -> Self:
        if self.response is None:
            return self
        if self.response.elements != len(self.elements):
            raise ValueError("response needs a row of coupling for each element")
        if self.band or not (self.layout_m and self.source and self.source.direction):
            raise ValueError("response needs layout_m and the source's direction, and no band")
        return self

    def _sheet(self) -> Sheet:
        low_hz, high_hz = self.band.ends_hz if self.band else (None, self.frequency_hz)
        frequency = f"{low_hz / 1e9:.7g} to " if low_hz else ""
        rows = [
            ("Elements", "one shifter, for every element" if self.one_shifter else str(len(self.elements))),
            ("States", f"{len(self.codes)} {'measured' if self.states_measured else 'nominal'}"),
            ("Frequency", f"{frequency}{high_hz / 1e9:.7g} GHz"),
            ("Method", self.method + (", on simulated devices" if self.simulated else "")),
            ("Created", f"{self.created:%Y-%m-%d %H:%M %Z}"),
        ]
        if self.residual is not None:
            known = self.uncertainty
            rows += [
                ("Error", f"{self.residual:.1%}, on captures that the fit did not see"),
                ("Uncertainty", f"offsets {known.offset_deg:.2f}°, single states {known.state_deg:.2f}°"),
            ]
        if response := self.response:
            angles, error = len(response.angles_deg), f"{response.error_deg:.1f}°"
            rows.append(("Response", f"at {angles} angles; off by {error} at those that the fit did not see"))
        return Sheet(f"Calibration table: {self.verdict}", rows=rows, notes=self.findings)

    def with_band(self, band: Band) -> Self:
        """This table with a frequency axis. Its gains at `frequency_hz` become the band's."""
        gains = band.at(np.array([self.frequency_hz]))[:, :, 0]
        off = np.where(self.gains.off != 0, gains[:, -1], 0)
        elements = list(map(ElementGains.of, gains[:, :-1], off))
        return self.model_copy(update={"elements": elements, "band": band})

    @classmethod
    def load(cls, path: Path) -> "CalibrationTable":
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Name the table that fahad-hil calibrate wrote.")
        text = read_text(path, _FILE_BYTES)
        with naming(path):
            table = _parsed(text).model_copy()
        table._origin = str(path)
        return table

    def save(self, path: Path) -> None:
        fields = self.model_dump(mode="json")
        text = json.dumps(fields, indent=2, allow_nan=False)
        one_line_lists = re.sub(r"\[\n[-+.,\deE\s]+\]", lambda found: json.dumps(json.loads(found[0])), text)
        if len(one_line_lists) >= _FILE_BYTES:
            raise InputError(
                f"{path}: would be over the limit of {_FILE_BYTES // 2**20} MB. Use fewer points or states."
            )
        write_output(path, f"{one_line_lists}\n".encode(), precious=True)

    @property
    def origin(self) -> str:
        """The table's file, for messages."""
        return self._origin

    @property
    def marks_emulation(self) -> bool:
        """False for version 1, which may not say `simulated` of emulated instruments."""
        return self._marks_emulation

    @property
    def one_shifter(self) -> bool:
        """Whether one shifter's files stand for every element."""
        return self.method == "touchstone" and len(self.elements) == 1

    @property
    def gains(self) -> NetworkGains:
        """The gains in the table's own order of codes."""
        gain_db = np.array([[*element.gain_db, element.off_gain_db] for element in self.elements])
        phase_deg = np.array([[*element.phase_deg, element.off_phase_deg] for element in self.elements])
        gains = from_polar(gain_db, phase_deg)
        off = np.where(gain_db[:, -1] > FLOOR_DB, gains[:, -1], 0)
        return NetworkGains(gains[:, :-1], off, measured=True)

    def with_response(self, gains: NetworkGains) -> NetworkGains:
        """This table's gains, with the coupling and the patterns of its array if it has those."""
        if self.response is None:
            return gains
        assert self.source is not None
        return self.response.added_to(gains, np.array(self.layout_m), self.source, self.frequency_hz)

    def check_layout(self, layout_m: Real) -> None:
        """Refuse an array whose elements lie elsewhere, if the table says where its own lay."""
        apart_m = np.linalg.norm(layout_m - (self.layout_m or layout_m), axis=1)
        if apart_m.max() > SAME_PLACE_WAVELENGTHS * SPEED_OF_LIGHT_M_S / self.frequency_hz:
            raise InputError(
                f"is for another geometry: element {apart_m.argmax() + 1} lies {1e3 * apart_m.max():.1f} mm from its "
                "place in the table. Give the same positions in the same order, or calibrate this array."
            )

    @property
    def network_key(self) -> str:
        """The line of a bench file's [network] that gives this table's states."""
        bits = len(self.codes).bit_length() - 1
        if sorted(self.codes) == list(range(2**bits)):
            return f"phase_bits = {bits}"
        if len(self.codes) > _MOST_CODES_SHOWN:
            return 'phase_codes = [the table\'s "codes"]'
        return f"phase_codes = {self.codes}"

    @property
    def failure(self) -> str | None:
        """Why no run with this table is trusted, if that is so."""
        if self.verdict != "fail":
            return None
        return " ".join(
            ["The calibration table has failed.", *self.findings, "Put that right, and calibrate again."]
        )


@lru_cache(maxsize=2)  # by content: a run reads its table, and later the copy in its own folder
def _parsed(text: str) -> CalibrationTable:
    advice = "Restore it from a copy, or make it again with fahad-hil calibrate."
    try:
        fields = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"is not a calibration table, or is damaged ({error}). {advice}") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise InputError(f'is not a calibration table: its "format" is not "{FORMAT}". {advice}')
    version = fields.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"was written by a newer fahad-hil (format version {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade fahad-hil."
        )
    try:
        table = CalibrationTable.model_validate({"format_version": 1, **fields})
    except ValidationError as error:
        raise InputError(f"is damaged. {describe(error.errors(), CalibrationTable)} {advice}") from None
    table._marks_emulation = table.format_version > 1
    is_earlier = table.format_version < earlier_tables.FIRST_WITH_TODAYS_VERDICT
    if is_earlier and earlier_tables.has_failed(table.method, table.findings, table.gains.on, table.codes):
        table = table.model_copy(update={"verdict": "fail"})
    return table.model_copy(update={"format_version": FORMAT_VERSION})
