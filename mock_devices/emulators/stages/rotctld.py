"""Hamlib's rotctld, with a rotator behind it that turns the simulated array."""

import math
from typing import Any

from fahad_hil.bench.drives import ANGLE
from fahad_hil.mock_devices.emulators.connections import Connection
from fahad_hil.mock_devices.emulators.faults import LINK_FAULTS
from fahad_hil.mock_devices.emulators.serving import HOST, LineEmulator
from fahad_hil.mock_devices.emulators.stages.base import StageEmulator
from fahad_hil.mock_devices.world import World

_NAMES = {"P": "set_pos", "p": "get_pos", "S": "stop", "_": "get_info"}
_INVALID, _TIMEOUT = -1, -5  # RIG_EINVAL and RIG_ETIMEOUT
_DUMMY_LIMITS_DEG = (-180.0, 450.0)
_SHORT_BY = 0.49  # of a step: its motor is switched off as soon as the reading is right


class RotctldEmulator(StageEmulator, LineEmulator):
    """An emulated rotctld 4.5. When fast, a move lasts until its angle has been asked for once.

    A move goes on after its client has left. With `step_deg` the rotator rounds its targets and its readings, and with
    `wraps` it takes the shortest way, and reports angles from 0° to 360°. The fault "silent" is that of the
    rotator's own cable, which the server reports.
    """

    roles = ("turntable",)
    fault_kinds = (*LINK_FAULTS, "silent", "stall", "position")
    serial = False

    def __init__(self, world: World, realtime: bool = False) -> None:
        super().__init__(world, realtime)
        low, high = self.ranges[ANGLE]
        self.limits_deg = min(low, _DUMMY_LIMITS_DEG[0]), max(high, _DUMMY_LIMITS_DEG[1])
        self.azimuth_deg: float = self.starts[ANGLE]
        self.target_deg: float = self.azimuth_deg
        self.elevation_deg, self.step_deg, self.wraps = 0.0, 0.0, False
        self._advance(0)

    @classmethod
    def adapt(cls, tables: dict[str, Any]) -> None:
        """Change nothing: a rotator has no home, and rotctld can be given any limits."""

    def section(self) -> dict[str, Any]:
        return {"driver": "rotctld", "address": f"{HOST}:{self.port}"}

    @property
    def moving(self) -> bool:
        return self.azimuth_deg != self.target_deg

    def answer(self, line: str, connection: Connection) -> str | None:
        elapsed_s = self.elapsed_s()
        if self.realtime:
            self._advance(elapsed_s)
        word, *values = line.removeprefix("+").split() or [""]
        name = word[1:] if word.startswith("\\") else _NAMES.get(word, "")
        if (outcome := self._obey(name, values, connection)) is None:
            return None  # an unknown command gets no reply
        code, fields = outcome
        if line.startswith("+"):
            told = [f"{key}: {value}" for key, value in fields.items()]
            return "\n".join([" ".join([f"{name}:", *values]), *told, f"RPRT {code}"])
        return "\n".join(fields.values()) or f"RPRT {code}"

    def _obey(
        self, name: str, values: list[str], connection: Connection
    ) -> tuple[int, dict[str, str]] | None:
        match name:
            case "get_info":
                return 0, {"Info": "Emulated rotator"}
            case "dump_state":
                ends = zip(("Minimum", "Maximum"), self.limits_deg, strict=True)
                limits = {f"{end} Azimuth": f"{limit:.6f}" for end, limit in ends}
                return 0, {"rotctld Protocol Ver": "1", "Rotor Model": "1", **limits}
            case "get_pos":
                azimuth_deg = self._rounded(self.azimuth_deg % 360 if self.wraps else self.azimuth_deg)
                if not self.realtime:
                    self._advance(math.inf)
                return 0, {"Azimuth": f"{azimuth_deg:.2f}", "Elevation": f"{self.elevation_deg:.2f}"}
            case "stop":
                self.target_deg = self.azimuth_deg
                return 0, {}
            case "set_pos" if len(values) == 2:
                return self._set_position(values, connection), {}
        return None

    def _set_position(self, values: list[str], connection: Connection) -> int:
        try:
            azimuth_deg, elevation_deg = map(float, values)
        except ValueError:
            return _INVALID
        if not (self.limits_deg[0] <= azimuth_deg <= self.limits_deg[1] and 0 <= elevation_deg <= 90):
            return _INVALID
        fault = self.begin_move(ANGLE, connection)
        if fault == "silent":
            return _TIMEOUT
        self.target_deg = self._rounded(azimuth_deg)
        self.elevation_deg = elevation_deg
        if self.wraps:
            self.target_deg = self.azimuth_deg + math.remainder(self.target_deg - self.azimuth_deg, 360)
        slack_deg = _SHORT_BY * self.step_deg
        self.target_deg = min(max(self.azimuth_deg, self.target_deg - slack_deg), self.target_deg + slack_deg)
        if fault == "stall":
            self.target_deg = (self.azimuth_deg + self.target_deg) / 2
        elif fault == "position":
            self.target_deg += self.misses[ANGLE]
        return 0

    def _rounded(self, angle_deg: float) -> float:
        return round(angle_deg / self.step_deg) * self.step_deg if self.step_deg else angle_deg

    def _advance(self, seconds: float) -> None:
        reach_deg = seconds * self.drives["turntable"].speed
        self.azimuth_deg = min(
            max(self.target_deg, self.azimuth_deg - reach_deg), self.azimuth_deg + reach_deg
        )
        self.move_array({ANGLE: self.azimuth_deg})
