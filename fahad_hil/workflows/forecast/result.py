"""`Forecast`: what `plan` returns, and its words, for the terminal and for notebooks alike."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

from fahad_hil.bench import Bench
from fahad_hil.bench.geometry import origin_text
from fahad_hil.bench.measurement import Signal
from fahad_hil.bench.scene import Room
from fahad_hil.estimation import thresholds
from fahad_hil.estimation.assessment.budget import NOISE
from fahad_hil.mock_devices.scene import usual_burst_s
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.printing.values import Printed, Sheet, duration_text, warning_lines
from fahad_hil.workflows.forecast import echoes

_USUAL_DUTY = 0.05  # of a sender of bursts, if neither a flag nor the scene gives one
_BURST_CAPTURES = 2 * thresholds.FEWEST_BURST_CAPTURES  # a sender that is heard in fewer may be lost


@dataclass(frozen=True)
class BurstForecast:
    """What is assumed of the rarest sender of bursts, and what follows from it."""

    duty: float
    burst_s: float
    captures_heard: float  # the captures of this plan that hold one of its bursts
    captures_needed: int  # for it to be found

    @classmethod
    def of(cls, bench: Bench, captures: int, duty: float | None) -> Self:
        in_scene = [each for each in (bench.scene and bench.scene.sources) or () if each.duty < 1]
        rarest = min(in_scene, key=lambda source: source.duty, default=None)
        duty = duty or (rarest.duty if rarest else _USUAL_DUTY)
        burst_s = (rarest and rarest.burst_s) or usual_burst_s(bench)
        # A capture is silent if it starts in a gap, and the gap outlasts it. Gaps are taken to be exponential.
        gaps = bench.receiver.samples / bench.receiver.sample_rate_hz / burst_s * duty / (1 - duty)
        share = duty - (1 - duty) * math.expm1(-gaps)
        return cls(duty, burst_s, round(share * captures, 1), math.ceil(_BURST_CAPTURES / share))


@dataclass(frozen=True)
class RoomForecast:
    """The room whose echoes are counted."""

    is_assumed: bool  # for a real bench whose file states none
    reflection: float
    diffuse_db: float
    source_range_m: float

    @classmethod
    def of(cls, bench: Bench) -> Self | None:
        room, range_m = echoes.room_of(bench), echoes.source_range_m(bench)
        if room is None or range_m is None:
            return None
        return cls(echoes.stated_room(bench) is None, room.reflection, room.diffuse_db, range_m)


@dataclass(frozen=True, repr=False)
class Forecast(Printed):
    """What `plan` returns. The fields are its JSON keys."""

    protocol: str
    coherence: str
    stops: int
    captures: int
    travel_mm: float
    extent_mm: dict[str, tuple[float, float]]
    turn_deg: float
    extent_deg: tuple[float, float] | None  # the turntable's lowest and highest angle
    origin_mm: tuple[float, ...] | None  # on the axes of `extent_mm`
    motion: str
    duration_s: float  # from the first capture to the last: the next three together
    travel_s: float
    settling_s: float
    capture_s: float
    total_s: float  # with the next two
    approach_s: float
    repeat_check_s: float
    flying_s: float | None  # the `duration_s` of a step scan if it were flown, and None if it cannot be
    disk_bytes: int
    snr_db: float
    expected_deg: float | None  # the error bar that the run should state
    error_budget_deg: dict[str, float]  # each cause's part of it, the largest first
    only_along_the_stage: bool  # whether those two are for that one angle, for lack of a table
    calibrated_deg: float | None  # the error to expect with a table, if the bench lacks one
    std_deg: float | None  # with noise alone
    worst_std_deg: float | None
    floor_deg: float  # what the bench's own errors add, however many captures are taken
    echo_deg: float  # what echoes add: in the scene's room, or else in a usual one
    has_room: bool  # whether `echo_deg` counts, as it does for every real bench
    room: RoomForecast | None
    has_field_of_view: bool
    needs_calibration: (
        bool  # false with a table, for one antenna, and where the motion alone gives both angles
    )
    calibration_note: str | None  # what an array gives with no table, if it has none
    far_field_m: float
    delay_resolution_s: float | None
    delay_wrap_s: float | None
    signal: Signal | None
    senders: int  # that the accuracy allows for
    bursts: BurstForecast | None
    max_captures: int | None  # of an adaptive run, whose other figures are those of a rehearsal
    warnings: list[str]
    target_deg: float | None = None
    # Whether the plan is unambiguous, and its errors together meet the target.
    reached: bool | None = None
    measurement: dict[str, Any] | None = None  # the keys of [measurement] that give this plan
    bench_lines: str | None = None  # the same as TOML, with the seed if one was given, and an origin to keep

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    def _sheet(self) -> Sheet:
        notes = [*warning_lines(self.warnings), *lines_to_paste(self)]
        return Sheet("Plan", rows=forecast_rows(self), notes=notes)


def forecast_rows(expected: Forecast) -> list[tuple[str, str]]:
    extent = ", ".join(
        f"{axis} from {low:.1f} to {high:.1f} mm" for axis, (low, high) in expected.extent_mm.items()
    )
    stops, captures = f"{expected.stops:,}", f"{expected.captures:,}"
    if expected.motion == "fly":
        stops += ", of which all but the first are flown through"
    if expected.max_captures:
        stops += " in a rehearsal without echoes; in a room it takes every stop, and more time"
        captures += f" in that rehearsal, and at most {expected.max_captures:,}"
    rows = {
        "Target": _target(expected),
        "Error": _error(expected),
        "Budget": _budget(expected),
        "Echoes": _echoes(expected),
        "Calibration": _calibration(expected),
        "Protocol": f"{expected.protocol}, {expected.coherence} coherence",
        "Stops": stops,
        "Captures": captures,
        "Travel": f"{expected.travel_mm:,.1f} mm; {extent}" if extent else "no stage",
        "Turn": _turn(expected),
        "Origin": origin_text(tuple(expected.extent_mm), expected.origin_mm, turns=bool(expected.extent_deg)),
        "Duration": f"about {duration_text(expected.duration_s)}: {duration_text(expected.travel_s)} of travel, "
        f"{duration_text(expected.settling_s)} of settling and {duration_text(expected.capture_s)} of capture",
        "In all": f"about {duration_text(expected.total_s)} without homing: {duration_text(expected.approach_s)} more "
        f"to approach, and {duration_text(expected.repeat_check_s)} for the repeat check",
        "Flying": _flying(expected),
        "Disk": f"{expected.disk_bytes / 1e6:,.1f} MB",
        "Delays": _delays(expected),
        "Bursts": _bursts(expected),
        "Far field": f"beyond {expected.far_field_m:.3g} m",
    }
    return [(title, text) for title, text in rows.items() if text]


def lines_to_paste(expected: Forecast) -> list[str]:
    """What to do with the lines, and then the lines. Nothing if there was no target."""
    if expected.bench_lines is None:
        return []
    if not expected.bench_lines:
        return ["With no stage and this protocol, the bench has only this one plan."]
    return ["Set these keys in the bench file, in place of any that it has:", expected.bench_lines.rstrip()]


def _flying(expected: Forecast) -> str:
    if expected.flying_s is None:
        return ""
    if (saved_s := expected.duration_s - expected.flying_s) < 1:
        return "would save no time"
    return f'would save {duration_text(saved_s)}, with measurement.motion = "fly"'


def _turn(expected: Forecast) -> str:
    if expected.extent_deg is None:
        return ""
    low, high = expected.extent_deg
    return f"{expected.turn_deg:,.1f}°; from {low:g}° to {high:g}°" if low < high else f"it stays at {low:g}°"


def _target(expected: Forecast) -> str:
    if expected.target_deg is None:
        return ""
    if not expected.reached:
        return f"±{expected.target_deg:g}° is OUT OF REACH; this plan comes nearest"
    reached = f"±{expected.target_deg:g}°; this plan reaches it in the least bench time"
    if expected.calibrated_deg is not None:
        reached += ", once the array is calibrated"
    if expected.has_room or not expected.echo_deg:
        return reached
    return f'{reached}, without echoes. To plan for a room, set scene.realism = "lab".'


def _error(expected: Forecast) -> str:
    if expected.expected_deg is None:
        return "no direction can be told"
    sources = "one source"
    if expected.signal in ("continuous", "bursts"):
        several = f"each of {expected.senders} senders that share the whole band,"
        sources = several if expected.senders > 1 else "one sender that fills the band,"
    case = ""
    if expected.calibrated_deg is not None:
        case = " in the angle along the stage" if expected.only_along_the_stage else " once calibrated"
    return f"about ±{expected.expected_deg:.2g}°{case}, for {sources} at {expected.snr_db:g} dB"


def _budget(expected: Forecast) -> str:
    parts = expected.error_budget_deg
    if list(parts) == [NOISE]:
        return "noise alone"
    return ", ".join(f"{cause.replace('_', ' ')} {part:.2g}°" for cause, part in parts.items())


def _echoes(expected: Forecast) -> str:
    """What is assumed of the room, or what one would add to a simulation that has none."""
    if not expected.echo_deg:
        return ""
    if room := expected.room:
        figures = f"walls that reflect {room.reflection:g}, and a source {room.source_range_m:g} m away"
        if not room.is_assumed:
            return f"for the room of [scene], with {figures}"
        return (
            f"an ordinary room is assumed, with {figures}. For an anechoic chamber, "
            "set reflection = 0 and diffuse_db = -40 in [scene.room]."
        )
    return (
        f"not counted; an ordinary room, with walls that reflect {Room().reflection:g}, "
        f"adds roughly {expected.echo_deg:.2g}° to the budget"
    )


def _calibration(expected: Forecast) -> str | None:
    if not expected.only_along_the_stage:
        return expected.calibration_note
    with_table = f"With a table, expect about ±{expected.calibrated_deg:.2g}° for both angles together."
    return f"{expected.calibration_note} {with_table}"


def _delays(expected: Forecast) -> str:
    if not (expected.delay_resolution_s and expected.delay_wrap_s):
        return ""
    return f"resolved to {_delay(expected.delay_resolution_s)}; they wrap at {_delay(expected.delay_wrap_s)}"


def _delay(delay_s: float) -> str:
    length_m = float(f"{delay_s * SPEED_OF_LIGHT_M_S:.3g}")  # so that 1,500 has no exponent
    return f"{float(f'{delay_s * 1e9:.4g}'):,g} ns ({length_m:,g} m)"


def _bursts(expected: Forecast) -> str:
    sender = expected.bursts
    if sender is None:
        return ""
    assumed = f"at {100 * sender.duty:.3g}% duty and {1e6 * sender.burst_s:,.4g} µs each"
    heard = f"a sender is heard in about {sender.captures_heard:,.0f} captures"
    return f"{assumed}, {heard}; the plan needs {sender.captures_needed:,} captures or more"
