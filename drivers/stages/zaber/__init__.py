"""The drivers for Zaber stages and turntables."""

from fahad_hil.drivers.stages.zaber.stage import ZaberStage
from fahad_hil.drivers.stages.zaber.turntable import ZaberTurntable

__all__ = ["ZaberStage", "ZaberTurntable"]
