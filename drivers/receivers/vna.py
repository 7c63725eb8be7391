"""A vector network analyser as the receiver: each capture is one fresh sweep, over a band or on one frequency."""

import math
from functools import partial
from typing import Annotated

from pydantic import Field

from fahad_hil.bench import AnyCase, Bench, ReceiverSection
from fahad_hil.bench.hardware import DEFAULT_POWER_DBM
from fahad_hil.bench.measurement import Sweep
from fahad_hil.devices import Samples
from fahad_hil.drivers.links import replies
from fahad_hil.drivers.links.conversation import CommandLine
from fahad_hil.drivers.links.scpi import (
    FREQUENCY_TOLERANCE_HZ,
    POWER_TOLERANCE_DB,
    ScpiConversation,
)
from fahad_hil.drivers.links.visa_link import VisaAddress
from fahad_hil.drivers.receivers.vna_dialects import DIALECTS, MARK, DialectName, dialect_of
from fahad_hil.drivers.receivers.vna_state import SavedState
from fahad_hil.errors import DeviceError, InputError, TransientError

_POINTS = "SENS1:SWE:POIN"
_MOST_POINTS = 500_001
_POINT_OVERHEAD_S = 1e-4  # allowed for processing and sending each point
_NARROWEST_SPAN_HZ = 1.0  # the least that QCoDeS allows on a ZNB or a Copper Mountain analyser
_SWEEP_TIME_MARGIN = 2  # a reported sweep time leaves out processing, and any sweep from the other port


def require_own_source(settings: ReceiverSection, bench: Bench) -> None:
    """Refuse a bench that is not measured against the VNA's own source."""
    if settings.coherence != "locked":
        raise InputError('receiver.coherence: a VNA measures against its own source. Use "locked".')
    if bench.tones_hz != [0] and bench.measurement.sweep is None:
        raise InputError(
            "measurement.tones_hz: a VNA measures at frequency_hz itself. Set tones_hz = [0], and leave "
            "calibration.tone_hz out."
        )


class VnaReceiver:
    """Receiver driver for Keysight, Rohde & Schwarz and Copper Mountain network analysers.

    It never presets the VNA, and puts its set-up back on closing. Traces come as text, which every model and link
    can carry.
    """

    class Settings(ReceiverSection):
        """The `[receiver]` keys of this driver."""

        address: VisaAddress
        dialect: Annotated[DialectName, AnyCase] | None = None
        parameter: str = Field("S21", pattern=r"^[Ss][1-9][1-9]$")
        power_dbm: float = Field(DEFAULT_POWER_DBM, ge=-200, le=50)
        restore_setup: bool = True
        setup_commands: list[CommandLine] = []

    def __init__(self, settings: Settings, bench: Bench) -> None:
        require_own_source(settings, bench)
        if settings.samples > _MOST_POINTS:
            raise InputError(
                f"receiver.samples: no VNA sweeps more than {_MOST_POINTS:,} points. For less noise, lower "
                "sample_rate_hz, which is the IF bandwidth."
            )
        self._settings, self._frequency_hz = settings, bench.frequency_hz
        self._band = bench.measurement.sweep
        self._scpi = ScpiConversation(settings.address, settings.timeout_s)
        self._transmitting = self._must_switch_off = False
        self._saved: SavedState | None = None  # None unless there is a set-up to put back

    def open(self) -> dict[str, str]:
        settings, scpi = self._settings, self._scpi
        identity = scpi.open()
        name = settings.dialect or dialect_of(identity)
        self._dialect = dialect = DIALECTS[name]
        scpi.switch_output(False)  # nothing is sent while it is retuned, or before the first capture
        cure = f"Is receiver.dialect = {name} right?"
        if settings.restore_setup and self._saved is None:
            saved = SavedState(scpi, dialect)
            saved.save(cure)
            self._saved = saved
            scpi.remember("FORM:DATA")  # a saved state may leave it out
        self._keep_one_trace(cure)
        if self._band:
            self._sweep_band(self._band, cure)
        else:
            self._stay_on_frequency(cure)
        bandwidth_hz = scpi.set_number(
            dialect.bandwidth, settings.sample_rate_hz, "receiver.sample_rate_hz (the IF bandwidth)", math.inf
        )
        scpi.set_number("SOUR1:POW", settings.power_dbm, "receiver.power_dbm", POWER_TOLERANCE_DB)
        scpi.apply(settings.setup_commands, "Check receiver.setup_commands.")
        self._sweep_s = self._longest_sweep_s(bandwidth_hz)
        found = {"identity": identity, "dialect": name, "if_bandwidth_hz": f"{bandwidth_hz:g}"}
        if not math.isclose(bandwidth_hz, settings.sample_rate_hz, rel_tol=0.01):
            found["warning"] = (
                f"the IF bandwidth is {bandwidth_hz:g} Hz, the VNA's step for sample_rate_hz = "
                f"{settings.sample_rate_hz:g}."
            )
        return found

    def _keep_one_trace(self, cure: str) -> None:
        """Hold every channel, and leave channel 1 with our trace alone, so that only one port transmits."""
        scpi, dialect = self._scpi, self._dialect
        parameter = self._settings.parameter.upper()
        for command in (dialect.mark, *dialect.optional_setup):
            scpi.attempt(command.format(parameter=parameter, port=parameter[-1]))
        scpi.apply([command.format(parameter=parameter) for command in dialect.setup], cure)
        if dialect.list_traces:
            for other in self._other_traces(dialect.list_traces):
                scpi.attempt(f"CALC1:PAR:DEL '{other}'")  # a memory trace may have gone with its parent
            if left := self._other_traces(dialect.list_traces):
                raise DeviceError(f"channel 1 still has the traces {', '.join(left)}. Delete them by hand.")
        scpi.apply(["SENS1:AVER OFF"], cure)  # averaging would mix earlier states into each trace
        if scpi.ask("SENS1:CORR:STAT?", replies.flag):  # two-port error correction sweeps from both ports
            scpi.apply(["SENS1:CORR:STAT OFF"], cure)

    def _other_traces(self, query: str) -> list[str]:
        names = self._scpi.ask(query, replies.trace_names)
        return [name for name in names if name.lower() != MARK]

    def _stay_on_frequency(self, cure: str) -> None:
        """Use the CW sweep type or, on a model that has none, the narrowest linear sweep."""
        scpi, frequency_hz = self._scpi, self._frequency_hz
        self._sweep_type = self._dialect.cw_sweep_type
        if scpi.attempt(f"SENS1:SWE:TYPE {self._sweep_type}") and self._read_sweep_type() == self._sweep_type:
            self._frequencies_hz = {"SENS1:FREQ:CW": frequency_hz}
        else:
            self._sweep_type = "LIN"
            scpi.apply(["SENS1:SWE:TYPE LIN"], cure)
            self._frequencies_hz = {
                "SENS1:FREQ:STAR": frequency_hz,
                "SENS1:FREQ:STOP": frequency_hz + _NARROWEST_SPAN_HZ,
            }
        for header, value_hz in self._frequencies_hz.items():
            scpi.set_number(header, value_hz, "frequency_hz", FREQUENCY_TOLERANCE_HZ)
        scpi.set_number(_POINTS, self._settings.samples, "receiver.samples", 0)

    def _sweep_band(self, band: Sweep, cure: str) -> None:
        """Set a linear sweep, and switch off whatever would shift, hide or smear a path's delay."""
        scpi = self._scpi
        self._sweep_type = "LIN"
        scpi.apply(["SENS1:SWE:TYPE LIN"], cure)
        self._frequencies_hz = {"SENS1:FREQ:STAR": band.start_hz, "SENS1:FREQ:STOP": band.stop_hz}
        scpi.attempt(f"SENS1:FREQ:STOP {band.stop_hz:.15g}")  # an old stop could hold the new start down
        for key, (header, value_hz) in zip(
            ("start_hz", "stop_hz"), self._frequencies_hz.items(), strict=True
        ):
            scpi.set_number(header, value_hz, f"measurement.sweep.{key}", FREQUENCY_TOLERANCE_HZ)
        scpi.set_number(_POINTS, band.points, "measurement.sweep.points", 0)
        if not self._is_still_tuned():
            raise DeviceError(
                "the VNA moved its start or stop frequency by itself. Change measurement.sweep."
            )
        receiving_port, port = self._settings.parameter[1], self._settings.parameter[2]
        for command in self._dialect.unprocessed_sweep:
            scpi.attempt(command.format(port=port, receiving_port=receiving_port))

    def _read_sweep_type(self) -> str:
        return self._scpi.ask("SENS1:SWE:TYPE?", replies.word)

    def _is_still_tuned(self) -> bool:
        if self._read_sweep_type() != self._sweep_type:
            return False
        if self._band and self._scpi.ask(f"{_POINTS}?", replies.number) != self._band.points:
            return False
        return all(
            abs(self._scpi.ask(f"{header}?", replies.number) - value_hz) <= FREQUENCY_TOLERANCE_HZ
            for header, value_hz in self._frequencies_hz.items()
        )

    def _longest_sweep_s(self, bandwidth_hz: float) -> float:
        """How long to wait for a sweep, on top of `timeout_s`."""
        points = self._settings.samples
        if self._dialect.reports_sweep_time:
            sweep_s = self._scpi.ask("SENS1:SWE:TIME?", replies.number)
        else:
            sweep_s = points / max(bandwidth_hz, 1)
        return _SWEEP_TIME_MARGIN * sweep_s + points * _POINT_OVERHEAD_S

    def close(self) -> None:
        """Switch the RF off, since the VNA is the bench's transmitter too. Then put its set-up back."""
        self._transmitting = False
        try:
            if self._must_switch_off or self._saved:
                self._scpi.switch_output(False)
                self._must_switch_off = False
            if saved := self._saved:
                saved.recall()
                self._saved = None
                saved.delete()
            self._scpi.put_back()
        except DeviceError as error:
            danger = " The VNA's RF may still be on." if self._must_switch_off else ""
            cure = f" To get its set-up back, recall {self._saved.file} on it." if self._saved else ""
            raise type(error)(f"{error}{danger}{cure}") from error
        finally:
            self._scpi.close()

    def capture(self, step: int) -> Samples:
        return self.sweep(step)

    def sweep(self, step: int) -> Samples:
        """Trigger one sweep and read it.

        An analyser that was preset is not set up again, which would hide a step in phase. A resume measures that step.
        """
        scpi, points = self._scpi, self._settings.samples
        if not self._transmitting:
            self._must_switch_off = True
            scpi.switch_output(True)
            self._transmitting = True
        for command in self._dialect.trigger:  # one to a line, since a failure may cancel the rest of a line
            scpi.send(command)
        scpi.ask("*OPC?", replies.flag, self._sweep_s)  # operation complete: answered once the sweep is over
        if not self._is_still_tuned():
            raise DeviceError("the VNA was reset or retuned during the run. Restore its settings and resume.")
        if errors := scpi.errors():
            raise TransientError(f"the sweep failed ({errors}), so the trace may be an old one.")
        parse = partial(replies.trace, points=points)
        return scpi.ask(self._dialect.read, parse, points * _POINT_OVERHEAD_S)[None]
