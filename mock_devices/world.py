"""The one simulated world behind the mock devices and the emulators."""

import cmath
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fahad_hil.bench import Bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.devices import OFF, Position, Samples, State
from fahad_hil.mock_devices import parts
from fahad_hil.mock_devices.propagation import Transmitters
from fahad_hil.mock_devices.scene import calibration_source, full_scene
from fahad_hil.mock_devices.senders import ModulatedSources, Tuning
from fahad_hil.mock_devices.swept.antennas import SweptAntennas
from fahad_hil.mock_devices.swept.network import SweptNetwork
from fahad_hil.mock_devices.turning import Placement, Platter, faces_all_round
from fahad_hil.numerics.arrays import Complex, Mask, Real
from fahad_hil.plans.trajectories import origin_mm

_PATH_STREAM, _LANDING_STREAM = 11, 12
_KNOTS_PER_WAVELENGTH, _MOST_KNOTS = 12, 33  # places at which the field is worked out, along a capture's way
_SAMPLES_AT_ONCE = 2**14
_RECEIVER_NOISE = 1e-3  # of one element's, so that a capture with everything off is not exactly zero

_Waves = tuple[NDArray[np.complex64], Real]  # transmitters × samples, and the frequency of each


class VirtualClock:
    """Time that passes without anyone waiting."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def monotonic(self) -> float:
        return self._now_s

    def sleep(self, seconds: float, /) -> None:
        self._now_s += seconds


class WallClock(VirtualClock):
    """Real time, for a simulated part that flies beside real ones."""

    def __init__(self) -> None:
        self._started_s = time.monotonic()

    def monotonic(self) -> float:
        return time.monotonic() - self._started_s

    def sleep(self, seconds: float, /) -> None:
        time.sleep(seconds)


class World:
    """Sources, a carriage, a turntable, a network and a converter. It is not thread-safe."""

    def __init__(self, bench: Bench, measured: NetworkGains | None = None) -> None:
        self.bench = bench
        self.scene = scene = full_scene(bench, known_network=measured is not None)
        self.clock = VirtualClock()
        if scene.network_table:
            measured = gains_for(CalibrationTable.load(Path(scene.network_table)), bench)
        self.gains = parts.network_gains(bench, scene, measured)
        self._swept_antennas: SweptAntennas | None = None
        if bench.measurement.sweep:
            self.swept_network = SweptNetwork(bench, scene, measured.response if measured else None)
            self.gains = self.swept_network.with_cables(self.gains)
        #: False while the bench's own source is switched off.
        self.transmitting = bench.source is None
        #: While true, the calibration source alone is on the air.
        self.calibrating = False
        #: How far a down-converter's LO is above where it should be.
        self.converter_error_hz = 0.0

        self._gain_table = np.column_stack([self.gains.on, self.gains.off]).tolist()
        layout_m = bench.array.layout_mm / 1e3
        self._layout_m = (layout_m - layout_m.mean(axis=0))[:: -1 if scene.reversed_elements else 1]
        self._coupling = parts.coupling(self._layout_m, bench.wavelength_mm / 1e3, scene.coupling_db)
        #: None for plain antennas. Others have an S-matrix, which they can save as a Touchstone file.
        self.antennas = parts.antennas(bench, scene, self._layout_m)
        self._origin_mm = origin_mm(bench)
        self._metres_per_mm = [
            scene.stage_scale * (-1e-3 if axis in (scene.reversed_axes or ()) else 1e-3) for axis in "xy"
        ]
        self._moves = np.array([bench.stage is not None and axis in bench.stage.axes for axis in "xy"])
        rng = np.random.default_rng([bench.seed, _PATH_STREAM])
        # Both lists hold the scene's sources, and then the calibration source.
        self._transmitters, self._senders = [], []
        for calibrating, sources in (
            (False, scene.sources or []),
            (True, [calibration_source(bench, scene)]),
        ):
            cabled = calibrating and bench.calibration.splitter
            room, antennas = (None, None) if cabled else (scene.room, self.antennas)
            tones = [source for source in sources if source.is_steady_tone]
            self._transmitters.append(
                Transmitters(
                    tones, bench.frequency_hz, rng, room, bench.scene_seed, antennas, faces_all_round(bench)
                )
            )
            self._senders.append(
                ModulatedSources(bench, scene, sources, calibrating, self._layout_m, antennas)
            )
        loudest = max(
            tones.peak + others.peak for tones, others in zip(self._transmitters, self._senders, strict=True)
        )
        peak = loudest * bench.array.count + 3 * math.sqrt(bench.array.count)
        self._stated_scale = 10 ** (scene.level_dbfs / 20) / peak
        self._gain_is_fixed = "level_dbfs" in scene.model_fields_set
        #: How far the source, and then a calibration source of its own, have been set above the bench's powers.
        self.power_changes_db = [0.0, 0.0]
        self._bits = np.random.Philox(key=bench.seed)
        self._fresh_bits = self._bits.state
        self._rng = np.random.Generator(self._bits)
        self._steady: dict[tuple[bool, int, float, float], _Waves] = {}

        #: Each of these puts an axis that may be moving where it is now.
        self.movers: list[Callable[[], None]] = []
        self._listening: tuple[Placement, float, float] | None = None  # from where, since when, and how long
        self._carriage_mm = self._origin_mm
        self._fields: dict[bool, Complex] = {}
        self._placed: Placement | None = None
        turntable = bench.turntable
        self._platter = Platter(bench, scene) if turntable else None
        #: What the turntable's controller reads.
        self.angle_deg = turntable.zero_deg + turntable.nearest_to_zero_deg() if turntable else 0.0
        #: Its lowest and highest reading, which show how far the cables were wound.
        self.extremes_deg = self.angle_deg, self.angle_deg
        self.position_mm: Position = (0.0, 0.0)
        self.move_to(self.position_mm)
        self.set_state((OFF if bench.has_network else 0,) * bench.array.count)

    def move_to(self, position_mm: Position) -> None:
        """Drive the motors to a position in the controller's coordinates. The carriage follows imperfectly."""
        self.position_mm = position_mm
        slack = self.scene.backlash_mm / 2
        self._carriage_mm = np.clip(
            self._carriage_mm, np.subtract(position_mm, slack), np.add(position_mm, slack)
        )
        self._fields, self._placed = {}, None

    def turn_to(self, angle_deg: float) -> None:
        """Drive the turntable's motor to a reading of its controller. Angles never wrap."""
        assert self._platter is not None
        self.angle_deg = angle_deg
        self.extremes_deg = min(self.extremes_deg[0], angle_deg), max(self.extremes_deg[1], angle_deg)
        self._platter.drive_to(angle_deg)
        self._fields, self._placed = {}, None

    def forget_extremes(self) -> None:
        self.extremes_deg = self.angle_deg, self.angle_deg

    def set_state(self, state: State, trim: Sequence[complex] | None = None) -> None:
        """`trim` multiplies each element's gain, for hardware with settings that the bench does not list."""
        self.state = state
        gains = [row[index] for row, index in zip(self._gain_table, state, strict=True)]
        self._gains_now = np.array(gains) if trim is None else np.multiply(gains, trim)

    def begin_listening(self, seconds: float) -> None:
        """The next buffer or sweep begins now and takes this long, so the array may move during it."""
        if self.movers:
            self._listening = self._current_placement(), self.clock.monotonic(), seconds

    def capture(self, step: int) -> Samples:
        """One buffer, as the bench's [receiver] section describes it."""
        receiver = self.bench.receiver
        return self.receive(step, receiver.samples, receiver.sample_rate_hz, reference=receiver.channels == 2)

    def receive(
        self,
        step: int,
        samples: int,
        sample_rate_hz: float,
        *,
        reference: bool = False,
        chains: Sequence[Mask] | None = None,
        shift_hz: float = 0.0,
    ) -> Samples:
        """One buffer with a channel for each chain of elements (all in one by default), then the reference.

        `shift_hz` moves every signal, as a mistuned receiver does. The randomness depends on `step` alone.
        """
        scene, transmitters = self.scene, self._transmitters[self.calibrating]
        self._start_noise(step)

        gains = [self._gains_now] if chains is None else [self._gains_now * chain for chain in chains]
        out = self._rng.standard_normal((len(gains) + reference, 2 * samples), np.float32).view(np.complex64)
        shift_hz -= self.converter_error_hz
        waves, tones_hz = self._waves(samples, sample_rate_hz, shift_hz)
        level, drift = self._level_and_drift()
        way = self._way(samples)
        field, heard = self._field(), waves
        if way:
            places, weights = way
            field, tones_hz = np.hstack([self._field_at(at) for at in places]), np.tile(tones_hz, len(places))
            heard = np.vstack([waves * each for each in weights]).astype(np.complex64)
        if scene.lag_samples:
            field = field * np.exp(-2j * np.pi * tones_hz / sample_rate_hz * scene.lag_samples)
        for channel, gain in zip(out, gains, strict=False):
            variance = float(np.vdot(gain, gain).real) + _RECEIVER_NOISE if scene.noise == "before" else 1.0
            channel *= self._noise_scale * math.sqrt(variance / 2)
            channel += (drift * gain.dot(field)).astype(np.complex64).dot(heard)
        if reference:
            out[-1] *= self._noise_scale * math.sqrt(0.5)
            out[-1] += (level * transmitters.at_reference).astype(np.complex64).dot(waves)
        if level and (senders := self._senders[self.calibrating]):
            tuning, at = Tuning(samples, sample_rate_hz, shift_hz), self._placement()
            out += level * senders.heard(step, tuning, at, drift / level * np.array(gains))[: len(out)]
        return self._digitise(out)

    def sweep(self, step: int, frequencies_hz: Real | None = None) -> Samples:
        """1 × points, at the bench's frequencies unless others are given. An analyser has no converter's faults."""
        assert self.bench.measurement.sweep is not None
        if frequencies_hz is None:
            frequencies_hz = self.bench.measurement.sweep.frequencies_hz
        factors = self.swept_network.factors(np.array([self.state], np.int16), frequencies_hz)[0]
        gains = self._gains_now[:, None] * factors  # elements × points
        antennas = self._antennas_swept_at(frequencies_hz)
        if way := self._way(len(frequencies_hz)):
            signals = np.sum([antennas.signals(at) * each for at, each in zip(*way, strict=True)], axis=0)
        else:
            signals = antennas.signals(self._placement())
        _, drift = self._level_and_drift()

        self._start_noise(step)
        noise = self._rng.standard_normal(2 * len(frequencies_hz)).view(complex)
        variance = np.sum(abs(gains) ** 2, axis=0) + _RECEIVER_NOISE if self.scene.noise == "before" else 1.0
        values = drift * np.sum(gains * signals, axis=0) + self._noise_scale * np.sqrt(variance / 2) * noise
        return np.array([values.conj() if self.scene.inverted_spectrum else values], np.complex64)

    def _antennas_swept_at(self, frequencies_hz: Real) -> SweptAntennas:
        antennas = self._swept_antennas
        if (
            antennas is None
            or antennas.calibrating != self.calibrating
            or not np.array_equal(antennas.frequencies_hz, frequencies_hz)
        ):
            antennas = SweptAntennas(
                self.bench, self.scene, self._layout_m, self.antennas, frequencies_hz, self.calibrating
            )
            self._swept_antennas = antennas
        return antennas

    def _start_noise(self, step: int) -> None:
        self._fresh_bits["state"]["counter"][2:] = step, self.calibrating
        self._bits.state = self._fresh_bits

    @property
    def _power_db(self) -> float:
        """How far what is on the air lies above the scene's `snr_db`."""
        if self.calibrating and self.bench.calibration.source:
            return self.scene.calibration_power_offset_db + self.power_changes_db[1]
        return self.scene.power_offset_db + self.power_changes_db[0]

    @property
    def _gain_db(self) -> float:
        """Unless the scene states its level, the receiver's gain is taken to be turned down for a stronger signal."""
        return 0.0 if self._gain_is_fixed else min(-self._power_db, 0.0)

    @property
    def _scale(self) -> float:
        return self._stated_scale * math.pow(10, (self._power_db + self._gain_db) / 20)

    @property
    def _noise_scale(self) -> float:
        scale = self._stated_scale * math.pow(10, self._gain_db / 20)
        return max(scale, 1e-7)  # below this, single precision would round the noise away

    def _level_and_drift(self) -> tuple[float, complex]:
        """The scale of the signal, without and with the phase by which the network has drifted."""
        level = self._scale * (self.transmitting or self.calibrating)
        drift_deg = self.scene.drift_deg_per_min * self.clock.monotonic() / 60
        return level, cmath.rect(level, math.radians(drift_deg))

    def _field(self) -> Complex:
        if self.calibrating not in self._fields:
            self._fields[self.calibrating] = self._field_at(self._placement())
        return self._fields[self.calibrating]

    def _field_at(self, at: Placement) -> Complex:
        transmitters = self._transmitters[self.calibrating]
        if self.calibrating and self.bench.calibration.splitter:
            return transmitters.field(np.zeros_like(self._layout_m))
        if self.antennas:
            return transmitters.delivered(at)
        return np.asarray(self._coupling @ transmitters.field(self._layout_m, at))

    def _way(self, samples: int) -> tuple[list[Placement], Real] | None:
        """If the array moved while it listened: some places on its way, and the weight of each in every sample."""
        end, listening, self._listening = self._current_placement(), self._listening, None
        if listening is None or listening[0] is end:
            return None
        start, since_s, seconds = listening
        share = seconds / max(self.clock.monotonic() - since_s, seconds)  # a busy computer oversleeps
        moved_mm = 1e3 * share * abs(end.in_room(self._layout_m) - start.in_room(self._layout_m)).max()
        count = min(
            1 + math.ceil(_KNOTS_PER_WAVELENGTH * moved_mm / self.bench.wavelength_mm - 0.05), _MOST_KNOTS
        )
        knots = np.polynomial.chebyshev.chebpts1(count)
        at_knots, at_samples = (
            np.polynomial.chebyshev.chebvander(times, count - 1).T
            for times in (knots, np.linspace(-1, 1, samples))
        )
        places = [start.towards(end, share * (knot + 1) / 2) for knot in knots]
        return places, np.linalg.solve(at_knots, at_samples)

    def _current_placement(self) -> Placement:
        for catch_up in list(self.movers):
            catch_up()
        return self._placement()

    def _placement(self) -> Placement:
        """Where the array truly is. It is the same object until something moves."""
        if self._placed is None:
            shift_mm = self._carriage_mm + self._landing_error_mm() - self._origin_mm
            carriage_m = np.append(shift_mm * self._metres_per_mm, 0)
            self._placed = self._platter.placement(carriage_m) if self._platter else Placement(carriage_m)
        return self._placed

    def _landing_error_mm(self) -> Real:
        if not self.scene.position_error_mm:
            return np.zeros(2)
        place = [round(value * 1e3) % 2**32 for value in self.position_mm]
        rng = np.random.default_rng([self.bench.seed, _LANDING_STREAM, *place])
        return np.where(self._moves, rng.normal(0, self.scene.position_error_mm, 2), 0)

    def _waves(self, samples: int, sample_rate_hz: float, shift_hz: float) -> _Waves:
        """Each steady tone's waveform. Unless locked, each has a new phase and frequency in every buffer."""
        key = (self.calibrating, samples, sample_rate_hz, shift_hz)
        if key in self._steady:
            return self._steady[key]
        tones_hz = self._transmitters[self.calibrating].tones_hz + shift_hz
        start = np.zeros(len(tones_hz))
        locked = self.bench.receiver.coherence == "locked"
        if not locked:
            wander, start = self._rng.uniform(-1, 1, (2, len(tones_hz)))
            tones_hz = tones_hz + wander * (self.scene.wander_hz or 0)
        waves = np.empty((len(tones_hz), samples), np.complex64)
        for first in range(0, samples, _SAMPLES_AT_ONCE):
            part = waves[:, first : first + _SAMPLES_AT_ONCE]
            cycles = np.outer(tones_hz / sample_rate_hz, first + np.arange(part.shape[1])) + start[:, None]
            phase = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
            part.real, part.imag = np.cos(phase), np.sin(phase)
        waves[abs(tones_hz) >= sample_rate_hz / 2] = 0  # the anti-aliasing filter
        if locked:
            self._steady[key] = waves, tones_hz
        return waves, tones_hz

    def _digitise(self, out: Samples) -> Samples:
        scene = self.scene
        if scene.inverted_spectrum:
            np.conjugate(out, out=out)
        if scene.dc_offset:
            out += scene.dc_offset * (0.8 - 0.6j)
        if scene.adc_bits:
            rail = 2 ** (scene.adc_bits - 1)
            parts_iq = out.view(np.float32)
            parts_iq[:] = np.clip(np.rint(parts_iq * rail), -rail, rail - 1) / rail
        return out
