"""Every fault of a bench on every kind of data, from path lengths. Shares no model with the product.

    Case("tones", "step-15-60", "room", trial=3, seed=0).observations()    # or .outcome(), .scene, .hardware()

A scene and its noise depend on the kind, place, trial and seed, so each fault can be compared with "none".
The estimate is told what a calibrated bench would state, and never of the fault or of a repeat check.
Faults that fit the data perfectly are left out: a stage's scale, more drift than the repeat check lets pass, and
conjugated data from a far source. `rig` picks another way to scan, from fault_rigs.py.
"""

import time
import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from fahad_hil.estimation import Observations, estimate
from fahad_hil.estimation.observations import Bursts
from support import rooms, scenes
from support.fault_rigs import RIGS
from support.scenes import FREQUENCY_HZ, WAVELENGTH_M, gaussian

WRONG_DEG, WRONG_BARS = 0.3, 3
STATED_PHASE_DEG, STATED_COUPLING_DB = 0.7, -25.0
PASSED_DRIFT_DEG, PASSED_DRIFT_DB = 4.6, 1.5  # the limits of the repeat check
PLACES = ("free", "room")
REFERENCE_M = np.array([[0.0, -0.3, 0.0]])
SWEEP_HZ = np.linspace(-250e6, 250e6, 41)  # delays wrap at 24 m, beyond the longest echo
CHANNELS_HZ = np.linspace(-8e6, 8e6, 5)
SAMPLES = 1024


def random_for(*keys):
    return np.random.default_rng([zlib.crc32(str(key).encode()) for key in keys])


def turn(degrees):
    return np.exp(1j * np.radians(degrees))


def either_sign(rng, low, high):
    return rng.choice([-1, 1]) * rng.uniform(low, high)


def gain_errors(rng, shape, phase_deg, level_db):
    return turn(rng.normal(0, phase_deg, shape)) * 10 ** (rng.normal(0, level_db, shape) / 20)


# Scenes


@dataclass(frozen=True)
class Scene:
    """M captures of N elements. Lengths are from the middle of the scan."""

    elements_m: np.ndarray  # N × 3
    stops_m: np.ndarray
    stop_of: np.ndarray  # of each capture
    weights: np.ndarray  # M × N, as the table has them
    places_m: np.ndarray  # of the transmitters
    amplitudes: np.ndarray
    room: tuple | None
    reflection: float
    states_count: bool
    angles_deg: np.ndarray | float = 0.0  # of a turntable about x, at each stop

    def antennas_m(self, stop_errors_m=0.0):
        """Stops × elements × 3."""
        angles_deg = np.outer(self.angles_deg + np.zeros(len(self.stops_m)), [1, 0, 0])
        turns = Rotation.from_rotvec(angles_deg, True).as_matrix()
        return (self.stops_m + stop_errors_m)[:, None] + self.elements_m @ turns.transpose(0, 2, 1)

    @property
    def progress(self):
        """When each capture is taken, from 0 to 1."""
        return np.linspace(0, 1, len(self.weights))

    @property
    def noise_gains(self):
        """Noise enters before the network."""
        return np.sum(abs(self.weights) ** 2, axis=1)

    def fields(self, antennas_m, offsets_hz):
        """Transmitters × antennas × frequencies. A direct path has its transmitter's amplitude at the middle."""
        wavenumbers = 2 * np.pi / WAVELENGTH_M * (1 + np.asarray(offsets_hz) / FREQUENCY_HZ)
        fields = np.zeros((len(self.places_m), len(antennas_m), len(wavenumbers)), complex)
        for field, place, amplitude in zip(fields, self.places_m, self.amplitudes, strict=True):
            for point, order in rooms.images(self.room, place) if self.room else [(place, 0)]:
                length = np.linalg.norm(point - antennas_m, axis=1, keepdims=True)
                size = (-self.reflection) ** order * np.sqrt(point[2] / length) / length
                field += size * np.exp(-1j * length * wavenumbers)
            field *= amplitude * np.linalg.norm(place) ** 1.5 / np.sqrt(place[2])
        return fields


def draw_scene(rng, kind, place):
    """One to three transmitters within 6 dB, 1.5 to 4 m away. Walls reflect 0.15 to 0.35."""
    elements_m, stops_m, weights = _beam_sweep(rng) if kind == "powers" else _scan(rng, kind == "sweeps")
    count = rng.choice({"sweeps": [1], "powers": [1, 1, 2]}.get(kind, [1, 1, 2, 3]))
    room = rooms.draw_room(rng)
    # Transmitters lie a beam apart or more: closer ones test the resolution, and not the verdict.
    beams = np.ptp((stops_m[:, None] + elements_m).reshape(-1, 3), axis=0) / WAVELENGTH_M
    while True:
        places_m = np.array([rooms.draw_place(rng, room) for _ in range(count)])
        seen = beams * places_m / np.linalg.norm(places_m, axis=1, keepdims=True)
        if np.all(np.linalg.norm(seen[:, None] - seen, axis=2) + np.eye(count) >= 1):
            break
    return Scene(
        elements_m,
        stops_m,
        np.arange(len(weights)) * len(stops_m) // len(weights),
        weights,
        places_m,
        10 ** (np.append(0, rng.uniform(-6, 0, count - 1)) / 20),
        room if place == "room" else None,
        rng.uniform(0.15, 0.35),
        states_count=kind != "sweeps" and rng.random() < 0.5,
    )


def _grid_m(columns, rows):
    points = WAVELENGTH_M / 2 * np.array([(x, y, 0) for y in range(rows) for x in range(columns)])
    return points - points.mean(axis=0)


def _scan(rng, is_short):
    """A line of 4 to 12 elements at 12 to 32 stops. Each stop has 2 to 4 random states, or each element alone."""
    elements = rng.choice([4, 8, 8] if is_short else [4, 8, 8, 12])
    stops, combiners = rng.integers(12, 21 if is_short else 33), rng.choice([0, 2, 3, 3, 4])
    x = np.cumsum(rng.uniform(0.15, 0.45, stops)) * WAVELENGTH_M
    if combiners:
        weights = turn(rng.uniform(0, 360, (stops * combiners, elements)))
    else:
        weights = np.tile(np.eye(elements, dtype=complex), (stops, 1))
    return _grid_m(1, elements), np.outer(x - x.mean(), [1, 0, 0]), weights


def _beam_sweep(rng):
    """64 steered or random beams of a line of 8 or 16, or a square of 16. Each beam is a stop at one place."""
    columns, rows = [(1, 8), (1, 16), (4, 4)][rng.integers(3)]
    elements_m = _grid_m(columns, rows)
    if rng.random() < 0.5:
        weights = turn(rng.uniform(0, 360, (64, len(elements_m))))
    else:
        u, v = np.meshgrid(*(np.linspace(-0.87, 0.87, n) for n in ((1, 64) if columns == 1 else (8, 8))))
        weights = turn(-360 / WAVELENGTH_M * np.column_stack([u.ravel(), v.ravel()]) @ elements_m[:, :2].T)
    return elements_m, np.zeros((64, 3)), weights


# Faults


@dataclass(frozen=True)
class Hardware:
    """What the bench really does."""

    element_gains: np.ndarray
    coupling: complex  # between neighbours
    state_gains: np.ndarray | float = 1.0  # M × N
    capture_gains: np.ndarray | float = 1.0
    stop_errors_m: np.ndarray | float = 0.0
    turn_deg: tuple = (0.0, 0.0, 0.0)  # the rotation vector from the first stop to the last
    conjugates_data: bool = False
    conjugates_table: bool = False
    note: str = ""

    def attitudes(self, stops):
        """The rig's rotation matrix at each stop. Directions are those of half-way."""
        return Rotation.from_rotvec(np.outer(np.linspace(-0.5, 0.5, stops), self.turn_deg), True).as_matrix()

    def outputs(self, scene, offsets_hz):
        """Transmitters × captures × frequencies, with no noise."""
        stops, elements = len(scene.stops_m), len(scene.elements_m)
        antennas_m = scene.antennas_m(self.stop_errors_m) @ self.attitudes(stops).transpose(0, 2, 1)
        fields = scene.fields(antennas_m.reshape(-1, 3), offsets_hz)
        # Each antenna re-radiates to the others, as a spherical wave.
        apart = np.linalg.norm(scene.elements_m[:, None] - scene.elements_m, axis=2) / (WAVELENGTH_M / 2)
        mixing = np.where(apart > 0, self.coupling * turn(180 * (1 - apart)) / np.maximum(apart, 1), 1)
        gains = (
            scene.weights * self.state_gains * self.element_gains * np.reshape(self.capture_gains, (-1, 1))
        )
        by_capture = fields.reshape(len(fields), stops, elements, -1)[:, scene.stop_of]
        return np.einsum("mn,tmnf->tmf", gains @ mixing, by_capture)


def _coupling(rng, level_db):
    return 10 ** (level_db / 20) * turn(rng.uniform(0, 360))


def sound_hardware(rng, scene):
    gains = gain_errors(rng, len(scene.elements_m), STATED_PHASE_DEG, 0.1)
    return Hardware(gains, _coupling(rng, rng.uniform(-30, STATED_COUPLING_DB)))


def none(rng, scene, sound):
    """Elements are off by 0.7° and 0.1 dB rms, and couple at −30 to −25 dB. Every fault comes on top."""
    return sound


def step_of(low_deg, high_deg):
    def step(rng, scene, sound):
        size, when = either_sign(rng, low_deg, high_deg), rng.uniform(0.1, 0.9)
        gains = turn(size * (scene.progress > when))
        return replace(sound, capture_gains=gains, note=f"{size:.0f}° at {when:.0%}")

    step.__doc__ = f"The phase steps by {low_deg}° to {high_deg}°, between 10% and 90% of the run."
    return step


def half_turns(rng, scene, sound):
    """5% to 30% of the stops are 180° off, as after a divider locks anew."""
    stops = len(scene.stops_m)
    turned = np.sort(rng.choice(stops, max(round(rng.uniform(0.05, 0.3) * stops), 1), replace=False))
    return replace(sound, capture_gains=turn(180 * np.isin(scene.stop_of, turned)), note=f"stops {turned}")


def wander(rng, scene, sound):
    """The phase walks at random, by 2° to 20° rms over the run."""
    size, captures = rng.uniform(2, 20), len(scene.weights)
    walk = np.cumsum(rng.normal(0, size / np.sqrt(captures), captures))
    return replace(sound, capture_gains=turn(walk), note=f"{size:.0f}° rms")


def drift(rng, scene, sound):
    """Phase and level drift, steadily or as in a warm-up, by what the repeat check lets pass: 4.6° and 1.5 dB."""
    size, level_db = either_sign(rng, 1, PASSED_DRIFT_DEG), either_sign(rng, 0, PASSED_DRIFT_DB)
    rate = rng.choice([0.01, 3])
    course = np.expm1(-rate * scene.progress) / np.expm1(-rate)
    gains = turn(size * course) * 10 ** (level_db * course / 20)
    return replace(sound, capture_gains=gains, note=f"{size:.1f}°, {level_db:.1f} dB")


def element_errors(rng, scene, sound):
    """Elements are off by 2° to 10° rms, and by 0.1 dB for each degree."""
    size = rng.uniform(2, 10)
    errors = gain_errors(rng, len(scene.elements_m), size, size / 10)
    return replace(sound, element_gains=sound.element_gains * errors, note=f"{size:.1f}° rms")


def half_shifted(rng, scene, sound):
    """Half of the array is 15° to 90° off, as when one of two chips or cables has changed."""
    size = either_sign(rng, 15, 90)
    errors = turn(size * (scene.elements_m[:, 1] > 0))
    return replace(sound, element_gains=sound.element_gains * errors, note=f"{size:.0f}°")


def dead_element(rng, scene, sound):
    """One element is 40 dB down."""
    gains, dead = sound.element_gains.copy(), rng.integers(len(scene.elements_m))
    gains[dead] *= 0.01
    return replace(sound, element_gains=gains, note=f"element {dead}")


def coupling(rng, scene, sound):
    """Neighbours couple at −22 to −15 dB."""
    level_db = rng.uniform(-22, -15)
    return replace(sound, coupling=_coupling(rng, level_db), note=f"{level_db:.0f} dB")


def stale_table(rng, scene, sound):
    """Elements have moved by 2° to 15° rms, and each of their 64 states by a third of that; 0.05 dB a degree."""
    size, elements = rng.uniform(2, 15), len(scene.elements_m)
    table = gain_errors(rng, elements, size, size / 20) * gain_errors(
        rng, (64, elements), size / 3, size / 60
    )
    codes = np.rint(np.angle(scene.weights) * 32 / np.pi).astype(int) % 64
    return replace(sound, state_gains=table[codes, np.arange(elements)], note=f"{size:.1f}° rms")


def stage_errors(rng, scene, sound):
    """Stops are off by 0.1 to 2 mm rms along the rail, and by a quarter of that across it."""
    size_mm = rng.uniform(0.1, 2)
    errors_m = rng.normal(0, 1e-3 * size_mm, scene.stops_m.shape) * [1, 0.25, 0.25]
    return replace(sound, stop_errors_m=errors_m, note=f"{size_mm:.1f} mm rms")


def conjugated(rng, scene, sound):
    """The data are conjugated. In half the cases so is the table, which was measured through the same cables."""
    both = bool(rng.random() < 0.5)
    return replace(
        sound, conjugates_data=True, conjugates_table=both, note="table too" if both else "data alone"
    )


def turning(rng, scene, sound):
    """The whole rig turns steadily by 2° to 30° during the run, about x, y or z."""
    size, axis = either_sign(rng, 2, 30), rng.integers(3)
    return replace(sound, turn_deg=tuple(size * np.eye(3)[axis]), note=f"{size:.0f}° about {'xyz'[axis]}")


FAULTS = {
    "none": none,
    "step-10-15": step_of(10, 15),
    "step-15-60": step_of(15, 60),
    "step-60-180": step_of(60, 180),
    "half-turns": half_turns,
    "wander": wander,
    "drift": drift,
    "element-errors": element_errors,
    "half-shifted": half_shifted,
    "dead-element": dead_element,
    "coupling": coupling,
    "stale-table": stale_table,
    "stage-errors": stage_errors,
    "conjugated": conjugated,
    "turning": turning,
}
_OF_PHASE = ("step-10-15", "step-15-60", "step-60-180", "half-turns", "wander", "conjugated")
SKIPPED = {("powers", fault): "powers have no phase" for fault in _OF_PHASE} | {
    ("powers", "stage-errors"): "a beam sweep has no stage"
}


# Kinds of data. Each gives its own fields of `Observations`, in the form that alignment gives them.


def _noisy(rng, scene, clean, snr_db):
    noise_power = scene.noise_gains * 10 ** (-snr_db / 10)
    snapshots = clean + np.sqrt(noise_power)[:, None] * gaussian(rng, *clean.shape)
    return {"snapshots": snapshots, "noise_power": noise_power}


def tones(rng, scene, hardware):
    """A column for each transmitter, at 10 to 40 dB for an element and a capture."""
    tones_hz = np.array([110e3, 230e3, -170e3])[: len(scene.places_m)]
    clean = np.einsum("tmt->mt", hardware.outputs(scene, tones_hz))
    return _noisy(rng, scene, clean, rng.uniform(10, 40)) | {"tones_hz": tones_hz}


def sweeps(rng, scene, hardware):
    """41 points over 500 MHz, at 0 to 25 dB for each."""
    clean = hardware.outputs(scene, SWEEP_HZ)[0]
    return _noisy(rng, scene, clean, rng.uniform(0, 25)) | {"frequencies_hz": FREQUENCY_HZ + SWEEP_HZ}


def continuous(rng, scene, hardware):
    """Noise-like senders in one band or each in its own, at −10 to 15 dB a sample, against a reference antenna."""
    count, captures = len(scene.places_m), len(scene.weights)
    bands = [np.arange(count)] if rng.random() < 0.5 else np.arange(count)[:, None]
    centres_hz = np.sort(rng.choice(CHANNELS_HZ, len(bands), replace=False))
    outputs, at_reference = hardware.outputs(scene, centres_hz), scene.fields(REFERENCE_M, centres_hz)[:, 0]
    noise = 10 ** (-rng.uniform(-10, 15) / 20)
    columns, variances, capture_power = [], [], 0
    for band, senders in enumerate(bands):
        waveforms = gaussian(rng, len(senders), captures, SAMPLES)
        total = np.einsum("tm,tms->ms", outputs[senders, :, band], waveforms)
        total += noise * np.sqrt(scene.noise_gains)[:, None] * gaussian(rng, captures, SAMPLES)
        reference = np.einsum("t,tms->ms", at_reference[senders, band], waveforms)
        reference += noise * gaussian(rng, captures, SAMPLES)
        energy = np.sum(abs(reference) ** 2, axis=1)
        ratio = np.sum(total * reference.conj(), axis=1) / energy
        variance = np.mean(abs(total - ratio[:, None] * reference) ** 2, axis=1) / energy
        columns.append(ratio / np.sqrt(variance.mean()))
        variances.append(variance / variance.mean())
        capture_power += np.mean(abs(total) ** 2, axis=1)
    return {
        "snapshots": np.transpose(columns),
        "noise_power": np.mean(variances, axis=0),
        "tones_hz": centres_hz,
        "capture_power": capture_power,
    }


def bursts(rng, scene, hardware):
    """Each sender has 0.7 to 1.5 bursts a capture, at 15 to 35 dB. They share a channel, or hop over 16 MHz."""
    count, captures = len(scene.places_m), len(scene.weights)
    offsets_hz = CHANNELS_HZ if rng.random() < 0.5 else rng.choice(CHANNELS_HZ, 1)
    heard = rng.poisson(rng.uniform(0.7, 1.5, count), (captures, count))
    capture, sender = np.divmod(np.repeat(np.arange(heard.size), heard.ravel()), count)
    channel = rng.integers(len(offsets_hz), size=len(capture))
    reference = scene.fields(REFERENCE_M, offsets_hz)[sender, 0, channel]
    noise = 10 ** (-rng.uniform(15, 35) / 10)
    variance = noise * scene.noise_gains[capture] / abs(reference) ** 2
    ratio = hardware.outputs(scene, offsets_hz)[sender, capture, channel] / reference
    power = abs(reference + np.sqrt(noise) * gaussian(rng, len(capture))) ** 2
    return {
        "snapshots": ratio + np.sqrt(variance) * gaussian(rng, len(capture)),
        "noise_power": variance,
        "bursts": Bursts(capture, offsets_hz[channel], power, 0 * capture, captures, 10 * noise),
    }


def powers(rng, scene, hardware):
    """A meter with 0.1 to 0.5 dB of error, and a floor 10 to 30 dB under the mean power."""
    clean = np.sum(abs(hardware.outputs(scene, [0.0])[:, :, 0]) ** 2, axis=0)
    floor = clean.mean() * 10 ** (-rng.uniform(10, 30) / 10)
    return {"powers": 1e-9 * (clean + floor) * 10 ** (rng.normal(0, rng.uniform(0.1, 0.5), len(clean)) / 10)}


def bare(rng, scene, hardware):
    """The same tones as imported arrays: positions, combiner and snapshots, and nothing else."""
    return {"snapshots": tones(rng, scene, hardware)["snapshots"]}


KINDS = {kind.__name__: kind for kind in (tones, bare, sweeps, continuous, bursts, powers)}


# Cases


@dataclass(frozen=True)
class Outcome:
    """The error and bar of each true transmitter's first path, and then of each that the result invents."""

    errors_deg: np.ndarray
    bars_deg: np.ndarray
    transmitters: int
    listed: int
    trusted: bool
    codes: tuple
    cpu_s: float

    @property
    def wrong(self):
        return bool(np.any(self.errors_deg > np.maximum(WRONG_DEG, WRONG_BARS * self.bars_deg)))

    @property
    def wrong_yet_trusted(self):
        return self.wrong and self.trusted


@dataclass(frozen=True)
class Case:
    kind: str
    fault: str
    place: str
    trial: int = 0
    seed: int = 0
    rig: str = "line"

    def _random(self, purpose):
        kind = "tones" if self.kind == "bare" else self.kind
        return random_for(purpose, kind, self.place, self.trial, self.seed)

    @cached_property
    def _rigged(self):
        return RIGS[self.rig](
            self._random(self.rig), draw_scene(self._random("scene"), self.kind, self.place)
        )

    @property
    def scene(self):
        return self._rigged.scene

    def hardware(self):
        sound = sound_hardware(self._random("parts"), self.scene)
        faulty, rig = FAULTS[self.fault](self._random(self.fault), self.scene, sound), self._rigged
        return replace(
            faulty,
            element_gains=faulty.element_gains * rig.cables,
            stop_errors_m=faulty.stop_errors_m + rig.stop_errors_m,
        )

    def observations(self):
        scene, hardware = self.scene, self.hardware()
        given = KINDS[self.kind](self._random("noise"), scene, hardware)
        if hardware.conjugates_data:
            given["snapshots"] = given["snapshots"].conj()
        weights = scene.weights.conj() if hardware.conjugates_table else scene.weights
        if self.kind == "powers":
            positions_m, combiner = scene.elements_m, weights
        else:
            positions_m = scene.antennas_m().reshape(-1, 3)
            combiner = sparse.csr_array(sparse.block_diag(np.split(weights, len(scene.stops_m))))
            combiner.eliminate_zeros()
        if self.kind == "bursts":
            combiner = combiner[given["bursts"].capture]
        if self.kind != "bare":
            given |= {
                "calibrated": True,
                "element_index": np.arange(len(positions_m)) % len(scene.elements_m),
                "element_phase_std_deg": STATED_PHASE_DEG,
                "coupling_db": STATED_COUPLING_DB,
                "expected_sources": len(scene.places_m) if scene.states_count else None,
            } | self._rigged.stated
        return Observations(positions_m=positions_m, frequency_hz=FREQUENCY_HZ, combiner=combiner, **given)

    def angles_deg(self, source):
        """From a source to each transmitter."""
        places_m = self.scene.places_m
        true = (places_m / np.linalg.norm(places_m, axis=1, keepdims=True))[None]
        if self.kind == "powers":
            # Steered beams see a transmitter only as they pass it, so any direction that it had is right.
            true = true @ self.hardware().attitudes(1001)
        if source.u is None or source.v is None:  # a line along y
            return abs(np.degrees(np.arcsin(true[..., 1])) - source.angle_deg).min(axis=0)
        chords = np.linalg.norm(true - scenes.unit_vectors([source.u, source.v]), axis=2).min(axis=0)
        return np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))

    def outcome(self):
        """A transmitter that is missed, or invented and not marked doubtful, is as wrong as its nearest match."""
        observations, started = self.observations(), time.process_time()
        result = estimate(observations)
        cpu_s, count = time.process_time() - started, len(self.scene.places_m)
        sources = result.sources
        _, firsts = np.unique([source.transmitter for source in sources], return_index=True)
        errors, bars = np.full(count, 180.0), np.zeros(count)
        if sources:
            angles = np.column_stack([self.angles_deg(source) for source in sources])
            match = angles.argmin(axis=1)  # one that is listed as another's echo still has its direction
            paired, partners = linear_sum_assignment(angles[:, firsts])
            match[paired] = firsts[partners]
            invented = [n for n in firsts if n not in match and not sources[n].doubtful]
            errors = np.append(angles[np.arange(count), match], angles.min(axis=0)[invented])
            bars = np.array([sources[n].std_deg for n in [*match, *invented]])
        findings = result.model_dump().get("findings", [])  # an earlier release, for comparison, has none
        codes = tuple(finding["code"] for finding in findings)
        return Outcome(errors, bars, count, len(firsts), result.trusted, codes, cpu_s)


def median_error_deg(outcomes):
    return np.median(np.concatenate([each.errors_deg[: each.transmitters] for each in outcomes]))


def median_bar_deg(outcomes):
    return np.median(np.concatenate([each.bars_deg[: each.transmitters] for each in outcomes]))
