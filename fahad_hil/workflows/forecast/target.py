"""Finds the plan that reaches a target accuracy in the least bench time.

It chooses the stops, the motion and, for t-combiner, the captures at each. The protocol and the receiver stay.
The error from noise is about scale · width / √captures (the paper's (25) to (28)). That ranks the scans, and the
bound itself then tests the cheapest.
"""

import heapq
import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from fahad_hil.bench import Bench, limits
from fahad_hil.bench.drives import Drive
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.measurement import Measurement
from fahad_hil.errors import InputError
from fahad_hil.estimation import max_sources
from fahad_hil.estimation.checks import MAX_ENTRIES, MAX_SWEEP_VALUES
from fahad_hil.plans import protocols
from fahad_hil.plans.plan import capture_bytes
from fahad_hil.plans.route import CannotFlyError, Route
from fahad_hil.plans.scans import check_scan_fits, fitting_scans
from fahad_hil.plans.self_calibration import needs_calibration
from fahad_hil.plans.stops import Stops, angles_deg
from fahad_hil.plans.timing import capturing_s
from fahad_hil.plans.trajectories import Changes, changed
from fahad_hil.workflows.forecast import accuracy, echoes
from fahad_hil.workflows.forecast.budget import Budget, beam_widths, virtual_array_rad
from fahad_hil.workflows.prepare import Prepared, checked_plan

MOST_CAPTURES = 10_000  # of a proposed plan; beyond that, longer captures serve better than more of them
_MOST_STOPS = 2_500
_FEWEST_STOPS = 4  # the line through fewer would hide a misplaced one
_ROOM_STOPS, _ROOM_CAPTURES = 16, 48  # with 8 stops or fewer, a third of the runs in a room are not trusted
_FEWEST_CAPTURES, _CAPTURES_PER_SOURCE = 16, 8  # with fewer, random states leave false peaks and blind spots
_LEAST_TOTAL_SNR_DB = 25.0  # of all captures together; below it noise picks a side lobe, and the bound fails
_BURST_MARGIN = 3  # times the captures that find a sender; with fewer, chance leaves a stop nearly silent
_LUCK = 0.85  # random states may need only this share of the captures that the scaling law asks for
_MOST_TRIALS = 12  # of the bound; after so many, plans are tried with some captures to spare
_SPARE = 1.1
_NEGLIGIBLE_NOISE = 1 / 3  # of the floor; less noise would gain under 5%
_GROWTH_AGAINST_LOBES = (1.25, 1.5, 2.0, 4.0)
_FLY: Changes = {"motion": "fly"}
_LEAST_SAVING_S = 1.0  # that is worth a flight


@dataclass(frozen=True)
class Scan:
    """A trajectory that fits, and what is known of it whatever the captures."""

    changes: Changes
    stops: int
    positions: int
    travel_s: float
    settling_s: float
    dimensions: int  # 1 for a line of antennas, which tells one angle; else 2
    width: float  # of the beam, in radians
    floor_deg: float
    needs_calibration: bool
    flown_captures: int = 0  # that a flight takes at the least, since they cost no time

    def captures(self, each: int) -> int:
        return max(self.stops * each, self.flown_captures)


@dataclass(frozen=True)
class Choice:
    """A plan, the changes to [measurement] that give it, and how it does."""

    changes: Changes
    prepared: Prepared
    noise_deg: float  # with all else that more captures lower
    budget: Budget
    is_heard: bool  # whether the captures are enough to find the source at all
    is_ambiguous: bool = False

    @property
    def floor_deg(self) -> float:
        return self.budget.floor_deg

    @property
    def error_deg(self) -> float:
        return math.hypot(self.noise_deg, self.floor_deg)

    @property
    def total_s(self) -> float:
        return self.prepared.plan.times(self.prepared.bench).total_s

    def reaches(self, target_deg: float) -> bool:
        return self.is_heard and not self.is_ambiguous and self.error_deg <= target_deg


def cheapest_plan(
    bench: Bench,
    gains: NetworkGains,
    target_deg: float,
    snr_db: float,
    *,
    burst_captures: int = 0,
    most_captures: int | None = None,
) -> Choice:
    """The quickest unambiguous plan that reaches the target, or else the best.

    `snr_db` is that of a locked tone. `burst_captures` are those that it takes to find a sender of bursts.
    A flight is tried too, unless the bench states its motion, or `most_captures` is a budget: a flight adds its own.
    """

    most = MOST_CAPTURES if most_captures is None else most_captures
    searches = [
        (steps, cache(partial(_Search, changed(bench, steps), gains, snr_db, burst_captures, most)))
        for steps in _steps_to_try(bench)
    ]

    def best_with(motion: Changes, adapted: Callable[[_Search], _Search]) -> Choice:
        choices = []
        for steps, search in searches:
            choice = adapted(search()).unambiguous(target_deg)
            choices.append(replace(choice, changes=choice.changes | steps | motion))
            if not choice.is_ambiguous:
                return choices[-1]
        return choices[0]

    stated = best_with({}, lambda search: search)
    if "motion" in bench.measurement.model_fields_set or most_captures is not None:
        return stated
    longest_s = stated.total_s if stated.reaches(target_deg) else math.inf
    try:
        flown = best_with(_FLY, lambda search: search.in_flight(target_deg, longest_s))
    except InputError:  # no scan of this bench can be flown, or none that could be of use
        return stated
    is_better = not stated.reaches(target_deg) or flown.total_s < stated.total_s - _LEAST_SAVING_S
    return flown if flown.reaches(target_deg) and is_better else stated


def _steps_to_try(bench: Bench) -> list[Changes]:
    """The bench's own steps, and then the usual ones if its own are long enough to make grating lobes."""
    wavelength_mm = bench.wavelength_mm * bench.frequency_hz / accuracy.top_frequency_hz(bench)
    usual_mm = [share * wavelength_mm for share in Measurement().step_wavelengths]
    if bench.stage is None or bench.measurement.positions_mm or bench.steps_mm[1] <= max(usual_mm):
        return [{}]
    key, unit_mm = (
        ("step_mm", 1.0) if bench.measurement.step_mm else ("step_wavelengths", bench.wavelength_mm)
    )
    return [{}, {key: tuple(float(f"{step_mm / unit_mm:.3g}") for step_mm in usual_mm)}]


class _Search:
    """The search over one bench's scans."""

    def __init__(
        self, bench: Bench, gains: NetworkGains, snr_db: float, burst_captures: int, most_captures: int
    ) -> None:
        measurement = bench.measurement
        self._bench, self._gains, self._snr_db = bench, gains, snr_db
        self._has_echoes = (room := echoes.room_of(bench)) is not None and echoes.is_lively(room)
        self._has_combiners = measurement.protocol == "t-combiner"
        self._least_each = protocols.captures_per_stop(measurement.protocol, bench.array.count, 1)
        self._most_captures = max(min(most_captures, _size_limit(bench)), self._least_each)
        self._sources = measurement.sources or len(bench.tones_hz) or 1
        against_noise = 10 ** ((_LEAST_TOTAL_SNR_DB - snr_db) / 10) / bench.receiver.samples
        self._captures_to_hear = max(burst_captures, math.ceil(against_noise))
        self._fewest_captures = max(
            self._captures_to_hear,
            _BURST_MARGIN * burst_captures,
            _ROOM_CAPTURES if self._has_echoes else _FEWEST_CAPTURES,
            _CAPTURES_PER_SOURCE * self._sources,
        )
        self._scans = self._usable_scans()

    def in_flight(self, target_deg: float, longest_s: float) -> Self:
        """The same search with its scans flown, but only those that might reach the target in less than this time.

        A flight follows about the path of its stops, so it takes about their travel time, and has their floor.
        """
        search = copy(self)
        search._bench = changed(self._bench, _FLY)
        hopeful = [scan for scan in self._scans if scan.floor_deg < target_deg and scan.travel_s < longest_s]
        search._scans = search._all_flown(hopeful)
        if not search._scans:
            raise CannotFlyError("no flight would reach the target sooner")
        return search

    def unambiguous(self, target_deg: float) -> Choice:
        fewest_stops = _ROOM_STOPS if self._has_echoes else _FEWEST_STOPS
        if self._bench.receiver.coherence == "power":
            fewest_stops = 1
        first = choice = self._checked(self._cheapest(target_deg, fewest_stops, self._fewest_captures))
        for growth in _GROWTH_AGAINST_LOBES:
            if not choice.is_ambiguous:
                break
            plan = choice.prepared.plan
            larger = self._cheapest(
                target_deg, math.ceil(growth * len(plan.stops_mm)), math.ceil(growth * plan.captures)
            )
            if larger.changes == choice.changes:
                break
            choice = self._checked(larger)
        return first if choice.is_ambiguous else choice

    def _usable_scans(self) -> list[Scan]:
        """Those that tell as many angles as the bench's own trajectory, and can hold its sources."""
        most_stops = min(self._most_captures // self._least_each, _MOST_STOPS)
        most_stops = max(most_stops // len(angles_deg(self._bench)), 1)  # the scan is taken at every angle
        scans = [self._scan(changes) for changes in fitting_scans(self._bench, most_stops)]
        if self._bench.measurement.motion == "fly":
            scans = self._all_flown(scans)
        own = self._scan({})
        # A bench with no table must not come to need one.
        if not (self._gains.measured or own.needs_calibration):
            scans = [scan for scan in scans if not scan.needs_calibration] or scans
        dimensions = min(own.dimensions, max((scan.dimensions for scan in scans), default=0))
        usable = [
            scan
            for scan in scans
            if scan.dimensions >= dimensions
            and max_sources(self._most_at(scan) * scan.stops, scan.positions) >= self._sources_to_hold
        ]
        if not usable:
            check_scan_fits(self._bench)
            raise InputError(
                "measurement: every plan that fits has too few captures or antenna positions for the sources. "
                'Use protocol = "t-combiner", add elements, take shorter steps, or ask for fewer sources.'
            )
        return usable

    @property
    def _sources_to_hold(self) -> int:
        """A sweep tells its paths apart by their delays."""
        measurement = self._bench.measurement
        return 1 if measurement.sweep else measurement.sources or 1

    def _scan(self, changes: Changes) -> Scan:
        stops = Stops.of(changed(self._bench, changes))
        points = virtual_array_rad(self._bench, stops)
        widths = beam_widths(points)
        travel_s, settling_s = stops.motion_s(Drive.all_of(self._bench))
        return Scan(
            changes,
            stops=len(stops),
            positions=min(len(stops.distinct()) * self._bench.array.count, len(points)),
            travel_s=travel_s,
            settling_s=settling_s,
            dimensions=len(widths),
            width=float(np.linalg.norm(widths)),
            floor_deg=Budget.of(self._bench, self._gains, stops).floor_deg,
            needs_calibration=needs_calibration(self._bench, stops.stage_mm),
        )

    def _all_flown(self, scans: list[Scan]) -> list[Scan]:
        Route.of(self._bench, self._least_each)  # which refuses what no size of scan could fly
        return [flown for scan in scans if (flown := self._flown(scan))]

    def _flown(self, scan: Scan) -> Scan | None:
        """With the time of its flight, less that of the captures in it. None if it cannot be flown."""
        bench = changed(self._bench, scan.changes)
        try:
            plan = Route.of(bench, self._least_each).plan()
        except InputError:
            return None
        times = plan.times(bench)
        return replace(
            scan,
            travel_s=times.travel_s,
            settling_s=times.settling_s,
            floor_deg=Budget.of_plan(bench, self._gains, plan).floor_deg,
            flown_captures=plan.captures,
        )

    def _cheapest(self, target_deg: float, fewest_stops: int, fewest_captures: int) -> Choice:
        """The cheapest plan of at least this size, as far as the travel allows, with no regard to ambiguity."""
        scans = self._scans
        fewest_stops = min(fewest_stops, max(scan.stops for scan in scans))
        scans = [scan for scan in scans if scan.stops >= fewest_stops]
        fewest_captures = min(fewest_captures, max(scan.stops * self._most_at(scan) for scan in scans))
        scans = [scan for scan in scans if scan.stops * self._most_at(scan) >= fewest_captures]

        smallest = min(scans, key=lambda scan: scan.stops)
        scale = self._scale(smallest, self._each_for(smallest, fewest_captures))
        if queue := self._ranked(scans, target_deg, scale, fewest_captures):
            _, index, each = min(queue)
            scale = self._scale(scans[index], each)  # the scale depends a little on the scan's shape
        if choice := self._reaching(scans, target_deg, scale, fewest_captures):
            return choice

        def error_at_most_captures(scan: Scan) -> float:
            return math.hypot(
                scale * scan.width / math.sqrt(scan.stops * self._most_at(scan)), scan.floor_deg
            )

        best_scan = min(scans, key=error_at_most_captures)
        best = self._tried(best_scan, self._most_at(best_scan))
        if best.error_deg <= target_deg or best.noise_deg > _NEGLIGIBLE_NOISE * best.floor_deg:
            return best
        near_floor_deg = best.floor_deg * math.hypot(1, _NEGLIGIBLE_NOISE)
        return self._reaching(scans, near_floor_deg, scale, fewest_captures) or best

    def _reaching(self, scans: list[Scan], target_deg: float, scale: float, fewest: int) -> Choice | None:
        """Try plans in the order of their cost. One that misses comes back with the captures that it lacked."""
        queue = sorted(self._ranked(scans, target_deg, scale * math.sqrt(_LUCK), fewest))
        for trial in range(1, 2 * _MOST_TRIALS):
            if not queue:
                break
            _, index, each = heapq.heappop(queue)
            scan = scans[index]
            choice = self._tried(scan, each)
            if choice.error_deg <= target_deg:
                return choice
            scale = choice.noise_deg * math.sqrt(scan.captures(each)) / scan.width
            if trial >= _MOST_TRIALS:
                queue = sorted(self._ranked(scans, target_deg, scale * math.sqrt(_SPARE), fewest))
            elif each < self._most_at(scan):
                needed = self._each_for(scan, _captures_needed(scan, target_deg, scale))
                more = max(needed, each + 1)
                heapq.heappush(queue, (self._time_s(scan, more), index, more))
        return None

    def _ranked(
        self, scans: list[Scan], target_deg: float, scale: float, fewest: int
    ) -> list[tuple[float, int, int]]:
        """The time, the index and the captures at each stop, of every scan that should reach the target."""
        ranked = []
        for index, scan in enumerate(scans):
            captures = max(_captures_needed(scan, target_deg, scale), fewest)
            if captures <= scan.captures(self._most_at(scan)):
                each = self._each_for(scan, captures)
                ranked.append((self._time_s(scan, each), index, each))
        return ranked

    def _scale(self, scan: Scan, each: int) -> float:
        return self._tried(scan, each).noise_deg * math.sqrt(scan.captures(each)) / scan.width

    def _most_at(self, scan: Scan) -> int:
        """The most captures at each stop."""
        return self._most_captures // scan.stops if self._has_combiners else self._least_each

    def _each_for(self, scan: Scan, captures: float) -> int:
        if captures <= scan.flown_captures:
            return self._least_each
        return math.ceil(min(max(captures / scan.stops, self._least_each), self._most_at(scan)))

    def _time_s(self, scan: Scan, each: int) -> float:
        return capturing_s(self._bench, scan.captures(each)) + scan.travel_s + scan.settling_s

    def _tried(self, scan: Scan, each: int) -> Choice:
        changes = scan.changes | ({"combiners": each} if self._has_combiners else {})
        bench = changed(self._bench, changes)
        prepared = Prepared(bench, self._gains, checked_plan(bench, self._gains))
        budget = Budget.of_plan(bench, self._gains, prepared.plan)
        noise_deg = math.hypot(
            accuracy.noise_std_deg(prepared, self._snr_db), budget.falling_deg(prepared.plan.captures)
        )
        is_heard = prepared.plan.captures >= self._captures_to_hear
        return Choice(changes, prepared, noise_deg, budget, is_heard)

    def _checked(self, choice: Choice) -> Choice:
        expected = accuracy.noise_accuracy(choice.prepared, self._snr_db)
        return replace(choice, is_ambiguous=expected.has_grating_lobes)


def _captures_needed(scan: Scan, target_deg: float, scale: float) -> float:
    left_for_noise = target_deg**2 - scan.floor_deg**2
    return (scale * scan.width) ** 2 / left_for_noise if left_for_noise > 0 else math.inf


def _size_limit(bench: Bench) -> int:
    """The most captures that can be recorded and estimated."""
    most = limits.RECORDING_BYTES // capture_bytes(bench)
    if sweep := bench.measurement.sweep:
        most = min(most, min(MAX_SWEEP_VALUES, MAX_ENTRIES // bench.array.count) // sweep.points)
    return most
