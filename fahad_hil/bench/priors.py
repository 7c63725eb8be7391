"""The errors of a bench that no capture shows: as its file states them, or as real benches have them."""

from fahad_hil.bench.drivers import MOCK
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.hardware import DeviceSection
from fahad_hil.bench.model import Bench

USUAL_COUPLING_DB = -15.0  # half-wave dipoles half a wavelength apart have −11 to −15 dB, and patches less
USUAL_SCALE_ERROR = 0.001  # 0.3 mm in 300 mm, as with a belt or a rolled screw
USUAL_CENTRE_ERROR_MM = 3.0  # a rule finds an axis to a millimetre or two, and a phase centre less well
COARSE_ANGLE_ERROR_DEG = 0.3  # of a reading that is rounded to whole degrees: 1 / √12
COARSE_TURNTABLES = ("rotctld", "manual")  # an antenna rotator, and a scale that is read by eye
USUAL_SURVEY_DEG = 0.5  # 17 mm at 2 m, as with a tape measure
# Independent errors of this size turn a line of 8 elements as far as walls of 0.25 do. In shoebox rooms, that takes
# 3.7° for a source 2 m away, and 5.0° for one at 3 m.
UNSEEN_ECHOES_DEG = 5.0


def is_lifelike(bench: Bench, device: DeviceSection) -> bool:
    """Whether a device gets the usual errors: a real or emulated one, also in a dry run, or a mock in a `lab`."""
    return device.driver != MOCK or (bench.scene is not None and bench.scene.realism == "lab")


def coupling_db(bench: Bench, gains: NetworkGains) -> float | None:
    """A measured matrix keeps its own size as doubt, since nothing shows beforehand where its reference plane lay."""
    if bench.array.count == 1:
        return None
    if gains.patterns:
        return gains.patterns.coupling_db_of(bench.array.coupling_db)
    if bench.array.coupling_db is not None:
        return bench.array.coupling_db
    if gains.coupling:
        return gains.coupling.strongest_db
    return USUAL_COUPLING_DB if is_lifelike(bench, bench.receiver) else None


def scale_error(bench: Bench) -> float:
    if bench.stage is None:
        return 0.0
    if bench.stage.scale_error is None:
        return USUAL_SCALE_ERROR if is_lifelike(bench, bench.stage) else 0.0
    return bench.stage.scale_error


def centre_error_m(bench: Bench) -> float:
    turntable = bench.turntable
    if turntable is None:
        return 0.0
    if turntable.centre_error_mm is None:
        return USUAL_CENTRE_ERROR_MM / 1e3 if is_lifelike(bench, turntable) else 0.0
    return turntable.centre_error_mm / 1e3


def angle_error_deg(bench: Bench) -> float:
    """The rms error of each angle that is read back. An error of the same size is common to them all."""
    turntable = bench.turntable
    if turntable is None:
        return 0.0
    if turntable.angle_error_deg is None:
        return COARSE_ANGLE_ERROR_DEG if turntable.driver in COARSE_TURNTABLES else 0.0
    return turntable.angle_error_deg


def survey_deg(bench: Bench) -> float:
    if bench.calibration.survey_deg is None:
        return USUAL_SURVEY_DEG if is_lifelike(bench, bench.receiver) else 0.0
    return bench.calibration.survey_deg


def unseen_echoes_deg(bench: Bench) -> float:
    """What a room leaves in the offsets of a calibration that stands still, over the air and at one frequency."""
    is_in_a_room = is_lifelike(bench, bench.receiver) or survey_deg(bench) > 0
    return UNSEEN_ECHOES_DEG if is_in_a_room and bench.array.count > 1 else 0.0
