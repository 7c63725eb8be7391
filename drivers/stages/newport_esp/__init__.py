"""The drivers for Newport's ESP300, ESP301 and ESP302 motion controllers."""

from fahad_hil.drivers.stages.newport_esp.stage import NewportEspStage
from fahad_hil.drivers.stages.newport_esp.turntable import NewportEspTurntable

__all__ = ["NewportEspStage", "NewportEspTurntable"]
