"""A vector network analyser that measures the simulated world, in any of three dialects."""

import math
from typing import Any

import numpy as np

from fahad_hil.mock_devices.emulators.faults import LINK_FAULTS
from fahad_hil.mock_devices.emulators.scpi import ScpiEmulator, ScpiError, boolean, one_of, quantity
from fahad_hil.mock_devices.world import World

_IDENTITIES = {
    "keysight-pna": "Keysight Technologies,N5227B,emulated,A.15",
    "rs-znb": "Rohde-Schwarz,ZNB40-2Port,emulated,3.45",
    "copper-mountain": "CMT, C1420, emulated, 24.1",
}
_BANDWIDTHS_HZ = [step * 10.0**decade for decade in range(6) for step in (1, 1.5, 2, 3, 5, 7)] + [1e6]
_MOST_POINTS = 100_001
_ON_FREQUENCY_HZ = 1e3
_frequency = quantity(9e3, 1.1e12, clips=True)


class VnaEmulator(ScpiEmulator):
    """The trace changes only when a triggered sweep has been waited for. Until then, the old one is served."""

    fault_kinds = (*LINK_FAULTS, "short", "repeat", "reset")

    def __init__(self, world: World, realtime: bool = False) -> None:
        super().__init__(world, realtime)
        keys = world.bench.receiver.model_extra or {}
        self.dialect = str(keys.get("dialect", "keysight-pna")).strip().lower()
        self.identity = _IDENTITIES[self.dialect]
        self._wired = str(keys.get("parameter", "S21")).upper()
        self._sweeps = 0
        self._fault: str | None = None
        self.preset()
        self.keep("SENSe#:FREQuency:STARt", "start_hz", self._new_start)
        self.keep("SENSe#:FREQuency:STOP", "stop_hz", self._new_stop)
        self.keep(
            "SENSe#:SWEep:POINts", "points", lambda text: round(quantity(1, _MOST_POINTS, clips=True)(text))
        )
        self.keep("SENSe#:SWEep:TYPE", "sweep_type", one_of("LINear", "LOGarithmic", "POWer"))
        self.keep("SENSe#:BWIDth[:RESolution]", "bandwidth_hz", _bandwidth_hz)
        self.keep("SENSe#:BANDwidth[:RESolution]", "bandwidth_hz", _bandwidth_hz)
        self.keep("SENSe#:AVERage[:STATe]", "averaging", boolean)
        self.keep("SOURce#:POWer[:LEVel]", "power_dbm", quantity(-90, 15, clips=True))
        self.keep("OUTPut#[:STATe]", "output", boolean)
        self.keep("FORMat[:DATA]", "data_format", one_of("ASCii[,0]", "REAL[,64]"))
        self.keep("FORMat:BORDer", "byte_order", one_of("NORMal", "SWAPped"))
        self.keep("INITiate#:CONTinuous", "continuous", boolean)
        if self.dialect == "copper-mountain":
            self.keep("TRIGger[:SEQuence]:SOURce", "trigger", one_of("INTernal", "EXTernal", "BUS"))
            self.handlers |= {
                "CALCulate#:PARameter#:DEFine": lambda text: self._define(f"1,{text}"),
                "CALCulate#:PARameter#:SELect": lambda _: self._select("1"),
                "INITiate#[:IMMediate]": lambda _: setattr(self, "armed", True),
                "TRIGger[:SEQuence]:SINGle": self._bus_trigger,
                "CALCulate#[:SELected]:DATA:SDATa?": lambda _: self._read("SDATA"),
            }
            return
        self.keep("TRIGger[:SEQuence]:SOURce", "trigger", one_of("IMMediate", "EXTernal", "MANual"))
        self.handlers |= {"CALCulate#:PARameter:SELect": self._select, "CALCulate#:DATA?": self._read}
        if self.dialect == "rs-znb":
            self.keep("INITiate#:CONTinuous:ALL", "continuous", boolean)
            self.handlers |= {
                "CALCulate#:PARameter:SDEFine": self._define,
                "INITiate#[:IMMediate]": self._initiate,
            }
        else:
            self.handlers |= {
                "CALCulate#:PARameter[:DEFine]:EXTended": self._define,
                "CALCulate#:PARameter:DELete": self._delete,
                "SENSe#:SWEep:MODE": self._sweep_mode,
            }

    @classmethod
    def adapt(cls, tables: dict[str, Any]) -> None:
        """One source feeds every path. Each capture keeps its number of samples, and so its SNR."""
        receiver, measurement = tables["receiver"], tables.setdefault("measurement", {})
        scene = tables.setdefault("scene", {})
        spare_db = 10 * math.log10(max(1, receiver.get("samples", 1) / _MOST_POINTS))
        if spare_db:
            receiver["samples"] = _MOST_POINTS
        for source in scene.get("sources", ()):
            source.update(tone_hz=0, snr_db=source.get("snr_db", 10) + spare_db)
        scene.setdefault("adc_bits", 0)
        receiver.update(coherence="locked", sample_rate_hz=_bandwidth_hz(str(receiver["sample_rate_hz"])))
        receiver.pop("setup_commands", None)  # they are for one maker's model
        measurement["tones_hz"] = [0]
        measurement.pop("tone_tolerance_hz", None)
        tables.get("calibration", {}).pop("tone_hz", None)

    def section(self) -> dict[str, Any]:
        return {"driver": "vna", "address": self.visa_address}

    def preset(self) -> None:
        self.start_hz, self.stop_hz, self.points, self.bandwidth_hz = 10e6, 20e9, 201, 100e3
        self.sweep_type, self.trigger, self.data_format, self.byte_order = "LIN", "IMM", "ASC", "NORM"
        self.power_dbm, self.output, self.averaging = -5.0, True, False
        self.continuous, self.armed, self._sweeping = True, False, False
        self._parameters, self._selected = {"1": "S11"}, "1"
        self._trace = np.zeros(self.points, np.complex64)

    def finish(self) -> None:
        if not self._sweeping:
            return
        self._sweeping = False
        self.lock.release()  # so that the other instruments answer meanwhile
        try:
            self.pause(self.points / self.bandwidth_hz)
        finally:
            self.lock.acquire()
        if self._fault == "reset":
            self.preset()
        elif self._fault != "repeat":
            self._sweep()

    def _sweep(self) -> None:
        world = self.world
        trace = world.receive(self._sweeps, self.points, self.bandwidth_hz)[0]
        self._sweeps += 1
        swept_hz = np.linspace(self.start_hz, self.stop_hz, self.points)
        trace[abs(swept_hz - world.bench.frequency_hz) > _ON_FREQUENCY_HZ] = 0
        trace *= self.output and self._parameters.get(self._selected) == self._wired
        self._trace = (
            (trace + self._trace) / 2 if self.averaging and len(trace) == len(self._trace) else trace
        )

    def _begin_sweep(self) -> None:
        self._fault = self.begin_operation(self.client)
        self._sweeping = True

    def _sweep_mode(self, argument: str) -> None:
        mode = one_of("HOLD", "SINGle", "CONTinuous")(argument)
        self.continuous = mode == "CONT"
        if mode == "SING" and self.trigger == "IMM":
            self._begin_sweep()

    def _initiate(self, _: str) -> None:
        if self.continuous or self.trigger != "IMM":
            raise ScpiError(-213)
        self._begin_sweep()

    def _bus_trigger(self, _: str) -> None:
        if self.trigger != "BUS" or not (self.armed or self.continuous):
            raise ScpiError(-211)
        self.armed = False
        self._begin_sweep()

    def _read(self, argument: str) -> str | bytes:
        one_of("SDATa")(argument)
        parts = self._trace[: len(self._trace) // 2 if self._fault == "short" else None].view(np.float32)
        if self.data_format == "ASC":
            return ("%+.8E," * len(parts) % tuple(parts.tolist()))[:-1]
        data = parts.astype("<f8" if self.byte_order == "SWAP" else ">f8").tobytes()
        return b"#%d%d%s" % (len(str(len(data))), len(data), data)

    def _define(self, argument: str) -> None:
        name, _, parameter = (part.strip("'\" ") for part in argument.partition(","))
        if name in self._parameters and self.dialect == "keysight-pna":
            raise ScpiError(-221)
        self._parameters[name] = one_of(*(f"S{to}{by}" for to in "1234" for by in "1234"))(parameter)

    def _select(self, argument: str) -> None:
        self._selected = self._existing(argument)

    def _delete(self, argument: str) -> None:
        del self._parameters[self._existing(argument)]

    def _existing(self, argument: str) -> str:
        if (name := argument.strip("'\"")) not in self._parameters:
            raise ScpiError(-224)
        return name

    def _new_start(self, argument: str) -> float:
        self.stop_hz = max(self.stop_hz, _frequency(argument))
        return _frequency(argument)

    def _new_stop(self, argument: str) -> float:
        self.start_hz = min(self.start_hz, _frequency(argument))
        return _frequency(argument)


def _bandwidth_hz(argument: str) -> float:
    wanted_hz = quantity(1, _BANDWIDTHS_HZ[-1], clips=True)(argument)
    return max(step for step in _BANDWIDTHS_HZ if step <= wanted_hz)
