"""Fills in what a [scene] leaves out."""

import math

import numpy as np

from fahad_hil.bench import Bench
from fahad_hil.bench.drivers import MOCK
from fahad_hil.bench.hardware import DeviceSection
from fahad_hil.bench.scene import GAIN_ERRORS, RESPONSE_ERRORS, Room, Scene, SceneSource, Waveform
from fahad_hil.errors import InputError
from fahad_hil.mock_devices.room import Walls, standing_in, towards, walls_around
from fahad_hil.mock_devices.turning import faces_all_round
from fahad_hil.numerics.arrays import Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.plans.trajectories import origin_mm, stops_mm

_SURVEY_STREAM, _AXIS_STREAM = 23, 25
_LAB_AXIS_OFFSET_MM = 1.5  # rms in each direction, of an axis that was found with a rule

_PRESETS: dict[str, dict[str, float]] = {
    "ideal": {"wander_hz": 500},
    "typical": {
        "phase_offset_deg": 180,
        "gain_error_db": 1,
        "state_phase_error_deg": 3,
        "state_gain_error_db": 0.4,
        "isolation_db": 35,
        "adc_bits": 12,
        "dc_offset": 0.005,
        "wander_hz": 3e3,
        "position_error_mm": 0.02,
        "angle_error_deg": 0.02,  # a worm gear's
        "cable_length_m": 2,
        "cable_spread_mm": 20,
        "cable_loss_db": 2,
    },
}
_PRESETS["lab"] = {**_PRESETS["typical"], "survey_error_deg": 0.5}
_LAB_DIPOLES = "dipoles-x"  # side by side, in the usual line along y
_LAB_PLAIN_COUPLING_DB = -20

# θ and φ, well apart in both u and v, so that a line of antennas along either axis can separate them.
_DIRECTIONS_DEG = ((25, 40), (40, -130), (50, 100), (46, -14), (24, 180), (55, -75))
# The delays of far sources that state none: 3 m and then 2.1 m more for each, which a span of 150 MHz resolves.
_FIRST_DELAY_S, _DELAY_STEP_S = 10e-9, 7e-9

_BANDWIDTH_SHARE = 0.8  # of the sample rate, about as a Wi-Fi channel fills a radio's band
_CHIRPS_PER_CAPTURE = 4
_BURSTS_PER_CAPTURE = 32  # if they followed each other with no gap
_SHORTEST_SAMPLES = 128  # of a burst or a chirp whose length is left out
_DUTY = 0.05  # of each default sender of bursts


def full_scene(bench: Bench, *, known_network: bool = False) -> Scene:
    """The bench's scene, with every source, tone, delay, wall and imperfection stated. None still means "none".

    A network whose gains are known from a table gets no errors from `realism`.
    """
    scene = bench.scene or Scene()
    filled: dict[str, object] = {
        **_PRESETS[scene.realism],
        "reversed_shifters": bench.network.reversed_shifters,
        "inverted_spectrum": bench.receiver.inverted_spectrum,
        "reversed_axes": bench.stage.reversed_axes if bench.stage else [],
    }
    if bench.turntable:
        filled["reversed_turntable"] = bench.turntable.reversed
    if bench.turntable and scene.realism == "lab":
        rng = np.random.default_rng([bench.scene_seed, _AXIS_STREAM])
        filled["axis_offset_mm"] = tuple(rng.normal(0, _LAB_AXIS_OFFSET_MM, 3).tolist())
    # The presets suit about 1 MS/s; at a far lower rate they would throw a tone out of its band.
    filled["wander_hz"] = _PRESETS[scene.realism]["wander_hz"] * min(1, bench.receiver.sample_rate_hz / 1e6)
    if scene.realism == "lab" and scene.coupling_db is None:  # a stated coupling is that of plain antennas
        is_plain = scene.antennas == "plain"
        filled |= {"coupling_db": _LAB_PLAIN_COUPLING_DB} if is_plain else {"antennas": _LAB_DIPOLES}
    if bench.tones_hz == [0]:
        filled["dc_offset"] = 0  # a network analyser has none
    if known_network:
        filled |= dict.fromkeys((*GAIN_ERRORS, *RESPONSE_ERRORS, "isolation_db"))
    update = {key: value for key, value in filled.items() if getattr(scene, key) is None}
    sources = _default_sources(bench) if scene.sources is None else scene.sources
    sending = [_sending(bench, source, index) for index, source in enumerate(sources)]
    update["sources"] = [
        source.model_copy(update=sending[index if source.echo_of is None else source.echo_of - 1])
        for index, source in enumerate(sources)
    ]
    scene = scene.model_copy(update=update)
    if room := scene.stated_room:
        scene = _in_room(bench, scene, room)
    for number, source in enumerate(scene.sources or [], start=1):
        _check_is_heard(scene, source, f"scene.sources[{number}]")
    if bench.measurement.sweep is None:
        return scene
    paths = [_with_delay(source, index) for index, source in enumerate(scene.sources or [])]
    return scene.model_copy(update={"sources": paths})


def calibration_source(bench: Bench, scene: Scene) -> SceneSource:
    """The calibration source of a full scene. It is as strong as the strongest of the scene's sources."""
    source = _placed_calibration_source(bench, scene)
    if bench.calibration.splitter:
        source = source.model_copy(update={"delay_s": 0.0})
    elif scene.room is not None:
        source = standing_in(Walls.of(scene.room), source, "calibration", _front_m(bench, scene))
    _check_is_heard(scene, source, "calibration")
    return _with_delay(source, 0) if bench.measurement.sweep else source


def has_whip(bench: Bench, scene: Scene) -> bool:
    """In a room, one plain antenna on an arm hears all round the axis, as one that is chosen for that job does."""
    is_plain = scene.dipole_axis is None and scene.stated_room is not None
    return is_plain and bench.array.count == 1 and faces_all_round(bench)


def imperfection(bench: Bench, device: DeviceSection, key: str) -> float:
    """The size that a key of [scene] has for this device. A real device is taken to be a typical one."""
    scene = (bench.scene or Scene()) if device.driver == MOCK else Scene(realism="typical")
    stated: float | None = getattr(scene, key)
    return _PRESETS[scene.realism].get(key, 0.0) if stated is None else stated


def usual_burst_s(bench: Bench) -> float:
    """The length of a burst that states none."""
    receiver = bench.receiver
    return max(receiver.samples / _BURSTS_PER_CAPTURE, _SHORTEST_SAMPLES) / receiver.sample_rate_hz


def _check_is_heard(scene: Scene, source: SceneSource, key: str) -> None:
    if scene.dipole_axis is not None and source.theta_deg >= 90:
        raise InputError(
            f"{key}: at θ = {source.theta_deg:g}° the source is beside or behind the dipoles' reflector. "
            'Use a smaller theta_deg, or scene.antennas = "plain".'
        )


def _sending(bench: Bench, source: SceneSource, index: int) -> dict[str, object]:
    """What a source sends, with the keys that it leaves out filled in."""
    samples, rate_hz = bench.receiver.samples, bench.receiver.sample_rate_hz
    defaults = {"tone_hz": _tone(bench, index)}
    if source.waveform != "tone":
        defaults = {"tone_hz": 0.0, "bandwidth_hz": _BANDWIDTH_SHARE * rate_hz}
    if source.waveform == "chirp":
        defaults["period_s"] = max(samples / _CHIRPS_PER_CAPTURE, _SHORTEST_SAMPLES) / rate_hz
    if source.in_bursts:
        defaults["burst_s"] = usual_burst_s(bench)
    return {key: defaults.get(key) if value is None else value for key, value in source.sending.items()}


def _with_delay(source: SceneSource, index: int) -> SceneSource:
    if source.delay_s is not None:
        return source
    far_s = _FIRST_DELAY_S + index * _DELAY_STEP_S
    return source.model_copy(
        update={"delay_s": source.range_m / SPEED_OF_LIGHT_M_S if source.range_m else far_s}
    )


def _placed_calibration_source(bench: Bench, scene: Scene) -> SceneSource:
    stated, paths = bench.calibration, scene.sources or []
    tone_hz = bench.calibration_tone_hz
    if tone_hz is None:
        tones_hz = (path.tone_hz for path in paths if path.waveform == "tone")
        tone_hz = next(tones_hz, bench.receiver.sample_rate_hz / 10)
    source = SceneSource(
        theta_deg=stated.theta_deg or 0,
        phi_deg=stated.phi_deg,
        range_m=stated.range_m,
        snr_db=max((path.snr_db for path in paths), default=-200),
        tone_hz=tone_hz,
    )
    if scene.survey_error_deg and not stated.splitter:
        source = _misplaced(source, scene.survey_error_deg, bench.scene_seed)
    if bench.measurement.signal in (None, "tones") or not paths:
        return source
    # An interferer that is seldom on is not what the bench is there to find.
    model = max(paths, key=lambda path: (path.active, path.snr_db))
    return source.model_copy(update={**model.sending, "snr_db": model.snr_db})


def _misplaced(source: SceneSource, rms_deg: float, seed: int) -> SceneSource:
    """The source at the same range, but off by `rms_deg` on each of the two axes across its direction."""
    stated = towards(source)
    error = np.random.default_rng([seed, _SURVEY_STREAM]).normal(0, math.radians(rms_deg), 3)
    x, y, z = stated + error - (error @ stated) * stated
    theta, phi = math.atan2(math.hypot(x, y), z), math.atan2(y, x)
    return source.model_copy(update={"theta_deg": math.degrees(theta), "phi_deg": math.degrees(phi)})


def _in_room(bench: Bench, scene: Scene, room: Room) -> Scene:
    """The scene with its walls and its sources' ranges stated. The room turns with the array's mount."""
    sources, corners_m = scene.sources or [], _array_corners_m(bench)
    calibrators = [] if bench.calibration.splitter else [_placed_calibration_source(bench, scene)]
    walls = walls_around(bench.scene_seed, room, sources + calibrators, corners_m)
    for source in calibrators:
        standing_in(walls, source, "calibration", _front_m(bench, scene))
    sources = [
        standing_in(walls, source, f"scene.sources[{number}]", _front_m(bench, scene))
        for number, source in enumerate(sources, start=1)
    ]
    size_m, array_m = (walls.high_m - walls.low_m).tolist(), (-walls.low_m).tolist()
    room = room.model_copy(update={"size_m": room.size_m or tuple(size_m), "array_m": tuple(array_m)})
    return scene.model_copy(update={"room": room, "sources": sources})


def _array_corners_m(bench: Bench) -> Real:
    """Two opposite corners of the box around the virtual array, from the origin."""
    layout_mm = bench.array.layout_mm - bench.array.layout_mm.mean(axis=0)
    reach_mm = np.append(abs(stops_mm(bench) - origin_mm(bench)).max(axis=0), 0)
    corners_mm = np.array([layout_mm.min(axis=0) - reach_mm, layout_mm.max(axis=0) + reach_mm])
    if turntable := bench.turntable:  # a whole turn, whatever the plan takes
        swing_mm = bench.arm_mm * np.outer([-1, 1], [1, 1, 1]) + turntable.centre_mm + [-reach_mm, reach_mm]
        corners_mm = np.where([axis == turntable.axis for axis in "xyz"], corners_mm, swing_mm)
    return np.asarray(corners_mm / 1e3)


def _front_m(bench: Bench, scene: Scene) -> float:
    """The z behind which the antennas hear nothing in a room, at angle 0."""
    layout_mm = bench.array.layout_mm[:, 2]
    return -math.inf if has_whip(bench, scene) else float(layout_mm.max() - layout_mm.mean()) / 1e3


def _default_sources(bench: Bench) -> list[SceneSource]:
    count = bench.measurement.sources or len(bench.tones_hz) or (3 if bench.stage else 1)
    spiral = [(15 + 45 * index / count, math.remainder(137.5 * index, 360)) for index in range(count)]
    directions = _DIRECTIONS_DEG[:count] if count <= len(_DIRECTIONS_DEG) else spiral
    signal = bench.measurement.signal
    waveform: Waveform = "tone" if signal in (None, "tones") else "ofdm"
    duty = _DUTY if signal == "bursts" else 1.0
    return [
        SceneSource(theta_deg=theta, phi_deg=phi, snr_db=15, waveform=waveform, duty=duty)
        for theta, phi in directions
    ]


def _tone(bench: Bench, index: int) -> float:
    if bench.tones_hz:
        return bench.tones_hz[index % len(bench.tones_hz)]
    return bench.receiver.sample_rate_hz * (-1 if index % 2 else 1) * (0.1 + 0.05 * (index % 8))
