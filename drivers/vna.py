"""A vector network analyser as the receiver: each capture is one fresh zero-span sweep."""

import math
import re
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from fahad_hil.bench import AnyCase, Bench, ReceiverSection
from fahad_hil.devices import Samples
from fahad_hil.drivers import replies
from fahad_hil.drivers.conversation import CommandLine
from fahad_hil.drivers.scpi import ScpiConversation
from fahad_hil.drivers.visa_link import VisaAddress
from fahad_hil.errors import DeviceError, InputError, TransientError

_FREQUENCY_TOLERANCE_HZ, _POWER_TOLERANCE_DB = 10.0, 0.11
_MOST_POINTS = 500_001
_POINT_OVERHEAD_S = 1e-4


@dataclass(frozen=True)
class _Dialect:
    models: str  # a pattern for the identity
    setup: tuple[str, ...]
    bandwidth: str
    sweep: str  # answered once the sweep is over
    read: str


_DIALECTS = {
    "keysight-pna": _Dialect(
        r"(Keysight|Agilent)[^,]*, *(N52|E836|E508|[MP]9[38]|P50)",
        (
            "CALC1:PAR:DEL 'fahad';*CLS",  # defining a name twice is an error, and so is deleting an absent one
            "CALC1:PAR:EXT 'fahad',{parameter}",
            "CALC1:PAR:SEL 'fahad'",
            "TRIG:SOUR IMM",
            "SENS1:SWE:MODE HOLD",
            "FORM ASC,0",
        ),
        "SENS1:BWID",
        "SENS1:SWE:MODE SING;*OPC?",
        "CALC1:DATA? SDATA",
    ),
    "rs-znb": _Dialect(
        r"Rohde",
        (
            "CALC1:PAR:SDEF 'fahad','{parameter}'",
            "CALC1:PAR:SEL 'fahad'",
            "TRIG:SOUR IMM",
            "INIT:CONT:ALL OFF",
            "FORM ASC",
        ),
        "SENS1:BAND",
        "INIT1:IMM;*OPC?",
        "CALC1:DATA? SDAT",
    ),
    "copper-mountain": _Dialect(
        r"CMT|Copper Mountain|Planar|(Keysight|Agilent)[^,]*, *E50[67]",
        ("CALC1:PAR1:DEF {parameter}", "CALC1:PAR1:SEL", "TRIG:SOUR BUS", "INIT1:CONT OFF", "FORM:DATA ASC"),
        "SENS1:BWID",
        "INIT1;:TRIG:SING;*OPC?",
        "CALC1:SEL:DATA:SDAT?",
    ),
}


class VnaReceiver:
    """It never presets the analyser. Traces come as text, which every model and link can carry."""

    class Settings(ReceiverSection):
        address: VisaAddress
        dialect: Annotated[Literal["keysight-pna", "rs-znb", "copper-mountain"], AnyCase] | None = None
        parameter: str = Field("S21", pattern=r"^[Ss][1-9][1-9]$")
        power_dbm: float | None = Field(None, ge=-200, le=50)
        setup_commands: list[CommandLine] = []

    def __init__(self, settings: Settings, bench: Bench) -> None:
        if settings.coherence != "locked":
            raise InputError('receiver.coherence: a VNA measures against its own source. Use "locked".')
        if bench.tones_hz != [0]:
            raise InputError(
                "measurement.tones_hz: a VNA measures at frequency_hz itself. Set tones_hz = [0], and leave "
                "calibration.tone_hz out."
            )
        if settings.samples > _MOST_POINTS:
            raise InputError(
                f"receiver.samples: no VNA sweeps more than {_MOST_POINTS:,} points. For less noise, lower "
                "sample_rate_hz, which is the IF bandwidth."
            )
        self._settings, self._frequency_hz = settings, bench.frequency_hz
        self._scpi = ScpiConversation(settings.address, settings.timeout_s)
        self._transmitting = self._must_switch_off = False

    def open(self) -> dict[str, str]:
        settings, scpi = self._settings, self._scpi
        identity = scpi.open()
        name = settings.dialect or _dialect_of(identity)
        self._dialect = dialect = _DIALECTS[name]
        scpi.switch_output(False)  # nothing is sent while it is retuned, or before the first capture
        setup = [command.format(parameter=settings.parameter.upper()) for command in dialect.setup]
        # Averaging would mix earlier states into each trace.
        scpi.apply([*setup, "SENS1:AVER OFF", "SENS1:SWE:TYPE LIN"], f"Is receiver.dialect = {name} right?")
        for edge in ("STAR", "STOP"):
            scpi.set_number(f"SENS1:FREQ:{edge}", self._frequency_hz, "frequency_hz", _FREQUENCY_TOLERANCE_HZ)
        scpi.set_number("SENS1:SWE:POIN", settings.samples, "receiver.samples", 0)
        bandwidth_hz = scpi.set_number(
            dialect.bandwidth, settings.sample_rate_hz, "receiver.sample_rate_hz (the IF bandwidth)", math.inf
        )
        if settings.power_dbm is not None:
            scpi.set_number("SOUR1:POW", settings.power_dbm, "receiver.power_dbm", _POWER_TOLERANCE_DB)
        scpi.apply(settings.setup_commands, "Check receiver.setup_commands.")
        self._sweep_s = settings.samples * (2 / max(bandwidth_hz, 1) + _POINT_OVERHEAD_S)
        found = {"identity": identity, "dialect": name, "if_bandwidth_hz": f"{bandwidth_hz:g}"}
        if not math.isclose(bandwidth_hz, settings.sample_rate_hz, rel_tol=0.01):
            found["warning"] = (
                f"the IF bandwidth is {bandwidth_hz:g} Hz, the analyser's step for sample_rate_hz = "
                f"{settings.sample_rate_hz:g}."
            )
        return found

    def close(self) -> None:
        """The analyser is the bench's transmitter too, so its RF goes off."""
        self._transmitting = False
        try:
            if self._must_switch_off:
                self._scpi.switch_output(False)
                self._must_switch_off = False
        except DeviceError as error:
            raise type(error)(f"{error} The analyser's RF may still be on.") from error
        finally:
            self._scpi.close()

    def capture(self, step: int) -> Samples:
        scpi, points = self._scpi, self._settings.samples
        if not self._transmitting:
            self._must_switch_off = True
            scpi.switch_output(True)
            self._transmitting = True
        scpi.ask(self._dialect.sweep, replies.flag, self._sweep_s)
        # Setting it up again would hide the step in phase that a preset brings. A resume measures that step.
        if abs(scpi.ask("SENS1:FREQ:STOP?", replies.number) - self._frequency_hz) > _FREQUENCY_TOLERANCE_HZ:
            raise DeviceError(
                "the analyser was reset or retuned during the run. Restore its settings and resume."
            )
        if errors := scpi.errors():
            raise TransientError(f"the sweep failed ({errors}), so the trace may be an old one.")
        return scpi.ask(
            self._dialect.read, partial(replies.trace, points=points), points * _POINT_OVERHEAD_S
        )[None]


def _dialect_of(identity: str) -> str:
    for name, dialect in _DIALECTS.items():
        if re.match(dialect.models, identity, re.IGNORECASE):
            return name
    raise DeviceError(
        f"'{identity}' is no model that is known here. Set receiver.dialect: {', '.join(_DIALECTS)}."
    )
