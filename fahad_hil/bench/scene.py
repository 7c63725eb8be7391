"""The [scene] section: what the simulated world holds. The simulated devices and `plan` read it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fahad_hil.bench import limits
from fahad_hil.bench.directions import Directed
from fahad_hil.bench.fields import AnyCase, Axis, Millimetres, NonNegative, Phi, Positive, Section, Theta

Spread = Annotated[float, Field(ge=0, le=180)]
Delay = Annotated[float, Field(ge=0, le=1)]
Waveform = Literal["tone", "qpsk", "ofdm", "fm", "chirp", "noise"]
RoomLength = Annotated[float, Field(gt=0, le=1e3)]

#: A waveform is simulated for this much longer than its capture, at most.
LONGEST_DELAY_SAMPLES = 100_000
#: The lowest `diffuse_db`, which turns diffuse scatter off.
NO_SCATTER_DB = -200
#: The keys that give the network's elements gains other than the stated ones.
GAIN_ERRORS = ("phase_offset_deg", "gain_error_db", "state_phase_error_deg", "state_gain_error_db")
#: The keys that make those gains vary over a sweep.
RESPONSE_ERRORS = ("cable_length_m", "cable_spread_mm", "cable_loss_db", "cable_echo_db", "shifters")
#: The keys that say what a transmitter sends. Its echoes share them.
SENDING = (
    "waveform",
    "tone_hz",
    "bandwidth_hz",
    "period_s",
    "duty",
    "burst_s",
    "hop_hz",
    "power_swing_db",
    "active",
)


class SceneSource(Directed):
    """One simulated transmitter, or one path from it."""

    theta_deg: Theta = 0.0
    phi_deg: Phi = 0.0
    snr_db: float = Field(10.0, ge=-400, le=400)
    tone_hz: float | None = None
    range_m: Positive | None = None
    phase_deg: float | None = None
    delay_s: float | None = Field(None, ge=0, le=1e-3)  # at the origin
    echo_of: int | None = Field(None, ge=1)

    waveform: Annotated[Waveform, AnyCase] = "tone"
    bandwidth_hz: Positive | None = None
    period_s: Positive | None = None
    duty: float = Field(1.0, gt=0, le=1)
    burst_s: Positive | None = None
    hop_hz: list[float] | None = Field(None, min_length=1)
    power_swing_db: float = Field(0.0, ge=0, le=30)
    active: float = Field(1.0, ge=0, le=1)

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        if self.azimuth_deg is None and not self.model_fields_set >= {"theta_deg", "phi_deg"}:
            raise ValueError("needs theta_deg and phi_deg, or azimuth_deg and elevation_deg")
        return self

    @model_validator(mode="after")
    def _check_keys_have_a_use(self) -> Self:
        if self.echo_of is not None:
            return self  # the scene compares it with its transmitter
        if self.bandwidth_hz is not None and self.waveform == "tone":
            raise ValueError('bandwidth_hz has no use with a tone. Name a waveform, such as "ofdm"')
        if self.period_s is not None and self.waveform != "chirp":
            raise ValueError('period_s has a use only with waveform = "chirp"')
        if self.burst_s is not None and not self.in_bursts:
            raise ValueError("burst_s needs a duty below 1, or hop_hz")
        return self

    @property
    def sending(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in SENDING}

    @property
    def in_bursts(self) -> bool:
        return self.duty < 1 or self.hop_hz is not None

    @property
    def is_steady_tone(self) -> bool:
        return self.waveform == "tone" and self.active == 1 and not (self.in_bursts or self.power_swing_db)


class Room(Section):
    """The [scene.room] section: a shoebox around the bench. y is up, and the array looks along its length.

    A size or place that is left out is drawn from the seed.
    """

    size_m: tuple[RoomLength, RoomLength, RoomLength] | None = None  # width (x), height (y), length (z)
    array_m: tuple[RoomLength, RoomLength, RoomLength] | None = None  # from the −x wall, floor and back wall
    reflection: float = Field(0.25, ge=0, le=1)
    diffuse_db: float = Field(-25.0, ge=NO_SCATTER_DB, le=20)
    decay_s: float = Field(15e-9, gt=0, le=1e-5)  # in a sweep, the diffuse power falls by e in this time

    @model_validator(mode="after")
    def _check_array_inside(self) -> Self:
        if self.size_m and self.array_m:
            for name, place, size in zip(
                ("width", "height", "length"), self.array_m, self.size_m, strict=True
            ):
                if place >= size:
                    raise ValueError(f"array_m is outside the room: {place:g} m, in a {name} of {size:g} m")
        return self


class Scene(Section):
    """The [scene] section: the simulated sources and the hardware's imperfections.

    An imperfection that is left out takes its size from `realism`.
    """

    realism: Annotated[Literal["ideal", "typical", "lab"], AnyCase] = "ideal"
    seed: int | None = Field(None, ge=0, lt=limits.SEEDS)  # of the parts and the room; else the bench's own
    sources: list[SceneSource] | None = Field(None, max_length=limits.TONES)
    noise: Annotated[Literal["before", "after"], AnyCase] = "before"
    level_dbfs: float = Field(-6.0, ge=-200, le=100)
    # How far the transmitters' power is above that at which `snr_db` holds. `--set` and `--vary` move these.
    power_offset_db: float = Field(0.0, ge=-400, le=400)
    calibration_power_offset_db: float = Field(0.0, ge=-400, le=400)
    room: Room | None = None
    lag_samples: float = Field(0.0, ge=-LONGEST_DELAY_SAMPLES, le=LONGEST_DELAY_SAMPLES)

    phase_offset_deg: Spread | None = None
    gain_error_db: Spread | None = None
    state_phase_error_deg: Spread | None = None
    state_gain_error_db: Spread | None = None
    isolation_db: NonNegative | None = None
    adc_bits: int | None = Field(None, ge=0, le=24)
    dc_offset: float | None = Field(None, ge=0, le=1)
    wander_hz: NonNegative | None = None
    position_error_mm: NonNegative | None = None
    angle_error_deg: Spread | None = None
    axis_offset_mm: tuple[Millimetres, Millimetres, Millimetres] | None = None
    antennas: Annotated[Literal["plain", "dipoles-x", "dipoles-y"], AnyCase] | None = None
    survey_error_deg: float | None = Field(None, ge=0, le=30)

    # In a sweep alone. Lengths are electrical: the delay times the speed of light.
    cable_length_m: float | None = Field(None, ge=0, le=1e3)
    cable_spread_mm: float | None = Field(None, ge=0, le=1e4)
    cable_loss_db: float | None = Field(None, ge=0, le=100)
    cable_echo_db: float | None = Field(None, lt=0)
    shifters: Annotated[Literal["phase", "delay"], AnyCase] | None = None

    backlash_mm: NonNegative = 0.0
    backlash_deg: Spread = 0.0
    report_delay_s: tuple[Delay, Delay] | None = None
    report_loss: float = Field(0.05, ge=0, le=1)
    stage_scale: Positive = 1.0
    drift_deg_per_min: float = 0.0
    coupling_db: float | None = Field(None, lt=0)
    dead_elements: list[int] = []
    network_table: str | None = None

    # Left out, these are as the device sections say: a dry run meets the bench that the file describes.
    reversed_shifters: bool | None = None
    inverted_spectrum: bool | None = None
    reversed_axes: list[Axis] | None = None
    reversed_turntable: bool | None = None
    reversed_elements: bool = False

    @property
    def stated_room(self) -> Room | None:
        """The room that this section asks for, by [scene.room] or by `realism`."""
        return self.room or (Room() if self.realism == "lab" else None)

    @property
    def dipole_axis(self) -> int | None:
        """0 or 1 for dipoles along x or y."""
        return {"dipoles-x": 0, "dipoles-y": 1}.get(self.antennas or "")

    @model_validator(mode="after")
    def _check_coupling(self) -> Self:
        if self.coupling_db is not None and self.dipole_axis is not None:
            raise ValueError(
                "coupling_db has no use with dipoles, whose coupling follows from their places. "
                'Leave it out, or use antennas = "plain"'
            )
        return self

    @model_validator(mode="after")
    def _check_echoes(self) -> Self:
        sources = self.sources or []
        for number, echo in enumerate(sources, start=1):
            if echo.echo_of is None:
                continue
            if echo.echo_of >= number or sources[echo.echo_of - 1].echo_of is not None:
                raise ValueError(
                    f"sources[{number}].echo_of must be the number of an earlier source that is not an echo"
                )
            for key, sent in sources[echo.echo_of - 1].sending.items():
                if getattr(echo, key) not in (sent, SceneSource.model_fields[key].default):
                    raise ValueError(
                        f"sources[{number}] is an echo, and has the {key} of source {echo.echo_of}. Leave {key} out"
                    )
        return self
