"""One measurement channel of an emulated network analyser: its settings, its traces and its last sweep."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fahad_hil.mock_devices.emulators.protocols.scpi import ScpiError, one_of
from fahad_hil.numerics.arrays import Real

#: The sweep types that stay on one frequency: Keysight's CW, and Rohde & Schwarz's CW and POINt.
_FIXED_FREQUENCY_TYPES = ("CW", "POIN")
_SMOOTHED_POINTS, _GATE_S = 3, 10e-9
_FIXTURE_DELAY_S, _MEMORY_DELAY_S = 1e-9, 5e-9  # each is a plain line
_s_parameter = one_of(*(f"S{to}{by}" for to in "1234" for by in "1234"))


@dataclass
class Channel:
    """One measurement channel. The defaults are those after a preset."""

    start_hz: float = 10e6
    stop_hz: float = 20e9
    cw_hz: float = 1e9
    sweep_type: str = "LIN"
    points: int = 201
    bandwidth_hz: float = 100e3
    power_dbm: float = -5.0
    ports_coupled: bool = True
    own_power_dbm: dict[int, float] = field(
        default_factory=dict
    )  # of ports, in force unless they are coupled
    title: str = ""
    averaging: bool = False
    averaging_mode: str = "SWE"
    correction: bool = False  # two-port error correction
    generation: str = "ANAL"  # analog or stepped
    port_extension: bool = False  # whether `port_delay_s` is in force
    port_delay_s: float = 0.0
    electrical_delay_s: float = 0.0
    fixture: bool = False  # whether a simulated fixture is in force
    port_networks: set[tuple[str, int]] = field(
        default_factory=set
    )  # the same by kind and port, as R&S have it
    math: str = "NORM"  # what is done with the memory trace
    smoothing: bool = False
    gating: bool = False
    time_domain: bool = False
    continuous: bool = True  # it sweeps on every trigger, and not only after being armed
    armed: bool = False
    sweeps_per_trigger: int = 1
    least_sweep_s: float = 0.0  # a sweep time set by hand, which counts if the points need less
    point_delay_s: float = 0.0
    traces: dict[str, str] = field(default_factory=lambda: {"Trc1": "S11"})  # each name's S-parameter
    selected: str = "Trc1"
    data: NDArray[np.complex64] = field(default_factory=lambda: np.zeros(201, np.complex64))

    @property
    def frequencies_hz(self) -> Real:
        if self.sweep_type in _FIXED_FREQUENCY_TYPES:
            return np.full(self.points, self.cw_hz)
        return np.linspace(self.start_hz, self.stop_hz, self.points)

    @property
    def sweep_s(self) -> float:
        return max(self.least_sweep_s, self.points * (1 / self.bandwidth_hz + self.point_delay_s))

    @property
    def driven_ports(self) -> set[int]:
        """The ports that transmit in a sweep. Sij drives port j, and two-port correction drives both."""
        ports = {int(parameter[2]) for parameter in self.traces.values()}
        return ports | {1, 2} if self.correction else ports

    def port_power_dbm(self, port: int) -> float:
        return self.power_dbm if self.ports_coupled else self.own_power_dbm.get(port, self.power_dbm)

    def processed(self, measured: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """A sweep after the trace functions. Models differ in which of them reach the complex data; here all do."""
        data = measured.astype(complex)
        delay_s = self.electrical_delay_s + self.port_extension * self.port_delay_s
        delay_s += (self.fixture + len(self.port_networks)) * _FIXTURE_DELAY_S + (
            self.math == "DIV"
        ) * _MEMORY_DELAY_S
        if delay_s:
            data = data * np.exp(2j * np.pi * self.frequencies_hz * delay_s)
        if self.gating and (span_hz := np.ptp(self.frequencies_hz)):
            delays_s = np.fft.fftfreq(self.points, span_hz / (self.points - 1))
            data = np.fft.fft(np.fft.ifft(data) * (abs(delays_s) < _GATE_S))
        if self.time_domain:
            data = np.fft.ifft(data)
        if self.smoothing:
            data = np.convolve(data, np.ones(_SMOOTHED_POINTS) / _SMOOTHED_POINTS, "same")
        return data.astype(np.complex64)

    def define(self, name: str, parameter: str) -> None:
        self.traces[name] = _s_parameter(parameter)

    def select(self, name: str) -> None:
        self.selected = self._existing(name)

    def delete(self, name: str) -> None:
        del self.traces[self._existing(name)]

    def _existing(self, name: str) -> str:
        if name not in self.traces:
            raise ScpiError(-224)
        return name
