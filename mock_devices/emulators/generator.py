"""A SCPI signal generator whose RF output lights the scene, or the calibration source."""

from typing import Any

from fahad_hil.mock_devices.emulators.connections import Connection
from fahad_hil.mock_devices.emulators.scpi import ScpiEmulator, boolean, quantity
from fahad_hil.mock_devices.world import World

_ON_TONE_HZ = 1e3


class GeneratorEmulator(ScpiEmulator):
    """It refuses a frequency out of range and clips a power. The scene, not the power, sets the level."""

    identity = "fahad-hil,Emulated signal generator,0,1.0"
    frequency_hz: float
    power_dbm: float
    output: bool

    def __init__(self, world: World, realtime: bool = False, calibration: bool = False) -> None:
        super().__init__(world, realtime)
        bench = world.bench
        self._calibration = calibration
        source = bench.calibration.source if calibration else bench.source
        self._keys = (source and source.model_extra) or {}
        scene_hz = [source.tone_hz or 0.0 for source in world.scene.sources or ()]
        self._tones_hz = [*bench.tones_hz, *scene_hz] or [bench.receiver.sample_rate_hz / 10]
        if calibration:
            stated_hz = bench.calibration_tone_hz
            self._tones_hz = self._tones_hz[:1] if stated_hz is None else [stated_hz]
        elif bench.calibration.tone_hz is not None:
            self._tones_hz.append(bench.calibration.tone_hz)
        self.keep("[SOURce#:]FREQuency[:CW]", "frequency_hz", quantity(9e3, 1.1e12))
        self.keep(
            "[SOURce#:]POWer[:LEVel][:IMMediate][:AMPLitude]", "power_dbm", quantity(-135, 25, clips=True)
        )
        self.keep("OUTPut#[:STATe]", "output", self._switch)
        self.preset()

    @classmethod
    def adapt(cls, tables: dict[str, Any]) -> None:
        listed_hz = tables.get("measurement", {}).get("tones_hz", ())
        for source in (tables.get("source"), tables.get("calibration", {}).get("source")):
            if source and source["driver"] == "scpi":
                source.pop("setup_commands", None)  # they are for one maker's model
                if source.get("tone_hz") not in listed_hz:  # the receiver may have moved the tones
                    source.pop("tone_hz", None)

    def section(self) -> dict[str, Any]:
        unlisted = {} if self.world.bench.tones_hz else {"tone_hz": self._tones_hz[0]}
        return {"driver": "scpi", "address": self.visa_address, **unlisted}

    def preset(self) -> None:
        self.frequency_hz, self.power_dbm, self.output = 1e9, -135.0, False

    def answer(self, line: str, connection: Connection) -> bytes | None:
        reply = super().answer(line, connection)
        heard_hz = [self.world.bench.frequency_hz + tone_hz for tone_hz in self._tones_hz]
        if "output_hz" in self._keys:
            heard_hz = [self._keys["output_hz"]]
        on_air = self.output and any(abs(self.frequency_hz - hz) < _ON_TONE_HZ for hz in heard_hz)
        setattr(self.world, "calibrating" if self._calibration else "transmitting", on_air)
        return reply

    def _switch(self, argument: str) -> bool:
        self.begin_operation(self.client)
        return boolean(argument)
