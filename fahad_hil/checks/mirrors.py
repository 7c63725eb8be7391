"""Rows for the faults that mirror every answer with a perfect fit. Only a source at a known place shows them."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from fahad_hil.alignment.aligned import align
from fahad_hil.alignment.reducers.tones import ReducedTones
from fahad_hil.bench import Bench
from fahad_hil.bench.geometry import antenna_positions_m, unit_vector
from fahad_hil.calibration.on_bench import bench_table, source_for
from fahad_hil.calibration.senders import Senders
from fahad_hil.checks.gating import strongest_path
from fahad_hil.checks.modulated import best_of
from fahad_hil.checks.plans import MovingTest
from fahad_hil.checks.readings import Readings, heard_bands
from fahad_hil.checks.rows import Row, Verdict
from fahad_hil.errors import InputError
from fahad_hil.numerics.arrays import Complex, Index, Real
from fahad_hil.plans.self_calibration import needs_calibration, without_calibration_text
from fahad_hil.plans.stops import field_of_view
from fahad_hil.plans.trajectories import stops_mm
from fahad_hil.recording.reader import Recording

Match = Literal["stated", "mirrored", "alike", "both", "neither"]

_LEAST_APART_RAD = 0.4  # rms; the stated and the mirrored phase steps must differ by this much
MISFIT_RAD = 0.6  # rms; phase steps that are further off do not match
AXIS_VERDICTS: dict[Match, Verdict] = {"stated": "pass", "mirrored": "fail"}  # the rest warn
# Without a table, arbitrary offsets pass for a plane wave less than once in 2,000 tries at these limits.
_UNCALIBRATED_MISFIT_RAD, _UNCALIBRATED_PAIRS = 0.3, 4
BOTH = (
    "Cannot tell: another source looks like the stated one's mirror image. Name the right one with --tone-hz."
)


class KnownSource(NamedTuple):
    """A source whose direction the operator has stated."""

    theta_deg: float
    phi_deg: float
    tone_hz: float | None = None  # with None, whichever tone fits

    @property
    def direction(self) -> Real:
        return unit_vector(self.theta_deg, self.phi_deg)

    def check(self, bench: Bench) -> None:
        if not (-90 <= self.theta_deg <= 180 and math.isfinite(self.phi_deg)):
            raise InputError(
                "--theta-deg is the angle from the normal, up to 180, and --phi-deg a finite angle."
            )
        view = field_of_view(bench)
        if self.theta_deg > 90 and not (view and view.theta_deg and view.theta_deg[1] > 90):
            raise InputError(
                f"The source is stated at θ = {self.theta_deg:.4g}°, behind the array, and measurement.field_of_view "
                "does not look there. Check --theta-deg, or --azimuth-deg and [mount]."
            )
        if self.tone_hz is not None and self.tone_hz not in bench.tones_hz:
            raise InputError(f"--tone-hz {self.tone_hz:g}: is not listed in measurement.tones_hz.")

    def own(self, by_heard_tone: Complex, bench: Bench, heard: Index) -> Complex:
        """The columns that may be this source's."""
        if self.tone_hz is None:
            return by_heard_tone
        return by_heard_tone[:, np.flatnonzero(heard == bench.tones_hz.index(self.tone_hz))]


def order_row(readings: Readings, source: KnownSource) -> Row:
    """Whether the elements are in the stated order or in reverse, and whether a circle starts at its place."""
    bench, name = readings.bench, "element order"
    calibrated_on = _calibration_direction(bench)
    in_order = np.arange(bench.array.count)

    def against(order: Index) -> Match:
        return _order_match(readings, source, order, calibrated_on)

    match = against(in_order[::-1])
    if bench.array.radius_mm:
        # From any one source, some mirror image of a circle looks right. So only the two usual ones bar a pass.
        match = against(-in_order) if match == "stated" else match
        orders = (np.roll(way, start) for way in (in_order, in_order[::-1]) for start in in_order)
        if "mirrored" in map(against, orders):
            match = "mirrored"

    if match == "stated":
        return Row(name, "pass", "The phase across the elements points to the stated source.")
    if match == "mirrored":
        found = "The elements are in reverse order, which mirrors directions"
        advice = "Swap the cables end for end, or list array.positions_mm in the opposite order"
        if bench.array.radius_mm:
            found = (
                "The elements start at another place or run the other way, which turns or mirrors directions"
            )
            advice = "Cable the element on +x as number 1, and count towards +y"
        if not readings.coherent:
            flipped = str(not bench.network.reversed_shifters).lower()
            advice += f", or set network.reversed_shifters = {flipped}, which looks the same in powers"
        again = ", and calibrate again" if readings.gains.measured else ""
        return Row(name, "fail", f"{found}. {advice}{again}.")
    reasons = {
        "both": BOTH,
        "alike": "Cannot tell: both orders look alike from there. Move the source about 30° towards one end of "
        "the array, from the normal and from where it stood for calibration.",
        "neither": "Cannot tell: neither order points to the stated source. Check its direction, the array's spacing "
        "and each cable's place, and calibrate again."
        + (" The carriage must stand near the origin for this test." if bench.stage else ""),
    }
    if bench.array.radius_mm:
        reasons["alike"] = (
            "Cannot tell: both ways round look alike from there. Move the source about 30° towards +y or −y, from "
            "the normal and from where it stood for calibration."
        )
    if calibrated_on is None:
        reasons["neither"] = _about_unknown_offsets(bench)
    return Row(name, "warn", reasons[match])


def _about_unknown_offsets(bench: Bench) -> str:
    stops = stops_mm(bench)
    again = " Then check again with --calibration." if needs_calibration(bench, stops) else ""
    unknown = "Cannot tell: the elements' own phase offsets are unknown."
    return f"{unknown} {without_calibration_text(bench, stops)}{again}"


def _order_match(readings: Readings, source: KnownSource, order: Index, calibrated_on: Real | None) -> Match:
    """The stated order against another, which gives the place that each cable would really go to."""
    bench = readings.bench
    pairs = np.flatnonzero(readings.alive[1:] & readings.alive[:-1])
    if len(pairs) < (_UNCALIBRATED_PAIRS if calibrated_on is None else 1):
        return "neither"
    places = 2 * np.pi * bench.array.layout_mm / bench.wavelength_mm
    steps, other_steps = np.diff(places, axis=0)[pairs], np.diff(places[order], axis=0)[pairs]
    stated, other = steps @ source.direction, other_steps @ source.direction
    if calibrated_on is not None:  # a table made in the wrong order hides the difference at its own source
        other -= (other_steps - steps) @ calibrated_on
    products = source.own(readings.neighbour_products[pairs + 1], bench, readings.heard)
    return match_of(
        products, stated, other, _UNCALIBRATED_MISFIT_RAD if calibrated_on is None else MISFIT_RAD
    )


def axis_rows(
    recording: Recording, test: MovingTest, at_stops: Complex, source: KnownSource
) -> Iterator[Row]:
    """Whether each stage axis runs the stated way, or backwards.

    One element is compared with itself a step earlier, so its offset does not matter.
    """
    bench = recording.bench
    assert bench.stage is not None
    stops_mm = recording.journal.position_mm[:: test.plan.captures // len(at_stops)]
    places_m = antenna_positions_m(bench, stops_mm)[:: bench.array.count]
    swap = ""
    if bench.receiver.channels == 2 and not bench.has_network:
        swap = (
            " If every axis fails, first check that the moving antenna is on the first channel, and that "
            "receiver.inverted_spectrum is right."
        )
    for axis, stops in test.stops_along.items():
        stated = 2e3 * np.pi / bench.wavelength_mm * np.diff(places_m[stops], axis=0) @ source.direction
        match = match_of(at_stops[stops][1:] * at_stops[stops][:-1].conj(), stated, -stated, MISFIT_RAD)
        right = ", ".join(f'"{name}"' for name in sorted({*bench.stage.reversed_axes} ^ {axis}))
        messages = {
            "stated": "The phase along it points to the stated source.",
            "mirrored": f"It runs backwards, which mirrors directions. Set stage.reversed_axes = [{right}].{swap}",
            "both": BOTH,
            "alike": f"Cannot tell: the source is nearly square to this axis. Move it about 30° towards {axis}.",
            "neither": "Cannot tell: the phase along it fits the stated source neither way. Check the source's "
            "direction and strength, that the carriage really moves, and the controller's steps per millimetre.",
        }
        yield Row(f"{axis} axis", AXIS_VERDICTS.get(match, "warn"), messages[match])


def values_at_stops(recording: Recording, stops: int, source: KnownSource | None) -> Complex:
    """Stops × the tones or senders that may be the source. A sweep's strongest path is taken for the source."""
    bench, aligned = recording.bench, align(recording)
    reduced, takes = aligned.reduced, np.arange(len(aligned.steps)).reshape(stops, -1)
    if senders := Senders.of(recording, aligned):
        return best_of(senders, takes).values
    means = reduced.values[takes].mean(axis=1)
    if not isinstance(reduced, ReducedTones):
        return np.array([strongest_path(bench, sweep[None]) for sweep in means])
    heard = heard_bands(reduced)
    return source.own(means[:, heard], bench, heard) if source else means[:, heard]


def match_of(products: Complex, stated_rad: Real, mirrored_rad: Real, limit_rad: float) -> Match:
    """Which of two sets of phase steps some tone shows. `products` is steps × tones."""
    apart = _misfit_rad(np.exp(1j * stated_rad)[:, None], mirrored_rad)
    if apart < _LEAST_APART_RAD:
        return "alike"
    if not products.all():  # a stop with no burst
        return "neither"
    as_stated, as_mirrored = _misfit_rad(products, stated_rad), _misfit_rad(products, mirrored_rad)
    better, worse = sorted([as_stated, as_mirrored])
    if better > min(limit_rad, apart / 3):
        return "neither"
    if worse < max(2 * better, apart / 5):
        return "both"
    return "stated" if as_stated < as_mirrored else "mirrored"


def _misfit_rad(products: Complex, expected_rad: Real) -> float:
    errors = np.angle(products * np.exp(-1j * expected_rad)[:, None])
    return float(np.sqrt(np.mean(errors**2, axis=0)).min(initial=np.inf))


def _calibration_direction(bench: Bench) -> Real | None:
    """Where the table's source stood: zero if it came through cables, and None if no table holds the offsets."""
    table = bench_table(bench)
    if table is None or table.one_shifter:
        return None
    source = source_for(table, bench)
    return np.array(source.direction or (0, 0, 1)) if source.is_over_the_air else np.zeros(3)
