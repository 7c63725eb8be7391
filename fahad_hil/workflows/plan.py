"""What a run would do, cost and achieve: with the bench's own plan, or with the cheapest that reaches a target."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from fahad_hil.arguments import checked
from fahad_hil.bench import Bench, limits
from fahad_hil.bench.file import BenchSource, naming
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.overrides import Overrides
from fahad_hil.bench.power import snr_at_power_db
from fahad_hil.calibration.coupling import measurement_gains
from fahad_hil.errors import InputError
from fahad_hil.estimation.core import one_blas_thread
from fahad_hil.plans import adaptive, measurement_plan
from fahad_hil.plans.plan import within_travel
from fahad_hil.plans.self_calibration import needs_calibration
from fahad_hil.plans.trajectories import changed, is_scattered, origin_on_axes_mm, stops_mm
from fahad_hil.workflows.adapt import about_the_floor
from fahad_hil.workflows.campaign import Campaign, checked_repeat
from fahad_hil.workflows.forecast.one_run import check_assumptions, forecast, tone_snr_db
from fahad_hil.workflows.forecast.result import BurstForecast, Forecast
from fahad_hil.workflows.forecast.target import MOST_CAPTURES, Choice, cheapest_plan
from fahad_hil.workflows.plan_campaign import CampaignForecast, campaign_forecast
from fahad_hil.workflows.prepare import Prepared, prepared_for, stated_bench

# The budget, over the captures of a fixed plan. The loop stops at its target, so what is spare is free.
_SPARE_BUDGET = 3
_LARGEST_BUDGET = 300  # captures, unless the bench file has more; so many are rehearsed in a second or two


@checked
def plan(
    bench: BenchSource,
    *,
    protocol: str | None = None,
    seed: int | None = None,
    calibration: PathLike[str] | str | None = None,
    snr_db: float = 10.0,
    duty: float | None = None,
    target_deg: float | None = None,
    overrides: Overrides | None = None,
    vary: Mapping[str, Any] | None = None,
    repeat: int | None = None,
) -> Forecast | CampaignForecast:
    """What a run would do, cost and achieve at `snr_db`, for one element and sample. No device is opened.

    With `target_deg`, the plan is the one that reaches it in the least bench time. If none does, it is the best,
    and `reached` is false. `duty` is the share of the time in which a sender of bursts is on.
    `overrides`, `vary` and `repeat` are those of `run`. `snr_db` holds at the power in the bench file as written.
    """
    stated = partial(stated_bench, bench, protocol=protocol, seed=seed, calibration=calibration)
    if vary is not None or repeat is not None:
        if target_deg is not None:
            raise InputError("--target-deg chooses the plan of one run, so it takes no --vary or --repeat.")
        campaign = Campaign.of(lambda each: stated(overrides=each), overrides, vary, checked_repeat(repeat))
        return campaign_forecast(campaign, snr_db, duty)
    loaded = stated(overrides=overrides)
    gains, snr_db = measurement_gains(loaded), snr_at_power_db(loaded, snr_db)
    if target_deg is None:
        with naming(bench), one_blas_thread():
            return forecast(prepared_for(loaded, gains), snr_db, duty)
    if not 0 < target_deg <= 90:
        raise InputError(f"--target-deg is {target_deg:g}, but must be above 0 and at most 90, such as 0.1.")
    with naming(bench), one_blas_thread():
        check_assumptions(loaded, snr_db, duty)
        # Fewer or more stops would move the origin of a stated scan. One that never fitted has none to keep.
        origin_mm = origin_on_axes_mm(loaded) if within_travel(loaded, stops_mm(loaded)).all() else None
        choice = _choose(loaded.with_origin(origin_mm), gains, target_deg, snr_db, duty)
        expected = forecast(choice.prepared, snr_db, duty)
    named = {} if protocol is None else {"protocol": loaded.measurement.protocol}
    changes = {key: list(each) if isinstance(each, tuple) else each for key, each in choice.changes.items()}
    moves_origin = origin_on_axes_mm(changed(loaded, choice.changes)) != origin_mm
    misses = _why_missed(choice, expected, target_deg)
    # The closed loop may have said the same of its target already.
    repeated = about_the_floor(choice.prepared.bench, gains)
    others = [text for text in expected.warnings if text not in repeated]
    return replace(
        expected,
        target_deg=target_deg,
        reached=not misses,
        measurement=named | changes,
        bench_lines=_bench_lines(named | changes, seed, origin_mm if moves_origin else None),
        warnings=[*misses, *others],
    )


def _choose(
    bench: Bench, gains: NetworkGains, target_deg: float, snr_db: float, duty: float | None
) -> Choice:
    if bench.measurement.states:
        raise InputError(
            "measurement.states: --target-deg chooses the states itself. Leave one of the two out."
        )
    snr_db = tone_snr_db(bench, snr_db, duty)
    if bench.measurement.protocol == adaptive.NAME:
        return _for_the_closed_loop(bench, gains, target_deg, snr_db)
    fewest = BurstForecast.of(bench, 0, duty).captures_needed if bench.measurement.signal == "bursts" else 0
    return cheapest_plan(bench, gains, target_deg, snr_db, burst_captures=fewest)


def _for_the_closed_loop(bench: Bench, gains: NetworkGains, target_deg: float, snr_db: float) -> Choice:
    """The scan on which random states would reach the target, with a budget to spare."""
    adaptive.check_kind(bench)
    in_random_states = changed(bench, {"protocol": "t-combiner"})
    fixed = cheapest_plan(
        changed(in_random_states, {"trajectory": "random"})
        if is_scattered(in_random_states)
        else in_random_states,
        gains,
        target_deg,
        snr_db,
        most_captures=max(_LARGEST_BUDGET, bench.measurement.budget) // _SPARE_BUDGET,
    )
    changes = {key: value for key, value in fixed.changes.items() if key != "combiners"}
    changes |= {"target_deg": target_deg, "max_captures": _SPARE_BUDGET * fixed.prepared.plan.captures}
    bench = changed(bench, changes)
    return replace(fixed, changes=changes, prepared=Prepared(bench, gains, measurement_plan(bench, gains)))


def _why_missed(choice: Choice, expected: Forecast, target_deg: float) -> list[str]:
    """Nothing if the target is reached. Otherwise the best that can be had, and what would help."""
    missed = f"The target of {target_deg:g}° is out of reach"
    noise_deg = expected.std_deg
    echo_deg = expected.echo_deg if expected.has_room else 0.0
    states_deg = choice.budget.states_deg(choice.prepared.plan.captures)
    floor_deg = math.hypot(expected.floor_deg, echo_deg, states_deg)
    if choice.is_ambiguous:
        return [f"{missed}: more stops, more captures and shorter steps do not remove the grating lobes."]
    if noise_deg is None or not choice.is_heard:
        return [
            f"{missed}: the signal is too weak or too rare to be found for sure. Raise it, or receiver.samples."
        ]
    # The closed loop stops by its own error bars, which hold the floor.
    counted_floor_deg = echo_deg if expected.max_captures else floor_deg
    if floor_deg < target_deg and math.hypot(noise_deg, counted_floor_deg) <= target_deg:
        return []
    best = f"{missed}. The best is about ±{math.hypot(noise_deg, floor_deg):.2g}°, with this plan."
    if states_deg > max(noise_deg, expected.floor_deg, echo_deg):
        return [f"{best} The errors of the shifters' states decide it. Measure them with a full calibration."]
    if echo_deg > max(noise_deg, expected.floor_deg):
        return [
            f"{best} Echoes decide it. Scan further along both axes, add absorber, or sweep the frequency."
        ]
    if floor_deg >= target_deg:
        return [f"{best} {_about_the_floor(choice.prepared, expected)}"]
    left_for_noise_deg = target_deg * math.sqrt(1 - (floor_deg / target_deg) ** 2)
    lacking_db = 20 * (math.log10(noise_deg) - math.log10(left_for_noise_deg))
    return [f"{best} It needs {', or '.join(_cures(choice.prepared, lacking_db))}."]


def _about_the_floor(prepared: Prepared, expected: Forecast) -> str:
    left = f"±{expected.floor_deg:.2g}°, however many captures are taken."
    if not needs_calibration(prepared.bench, prepared.plan.stops_mm):
        return f"The bench's own errors leave {left} Scan further, or state a lower stage.scale_error if it is true."
    return (
        f"The calibration, its survey, the coupling and the stage leave {left} Scan further along "
        "both axes, or state a lower array.coupling_db or calibration.survey_deg if it is true."
    )


def _cures(prepared: Prepared, lacking_db: float) -> Iterator[str]:
    bench, plan = prepared.bench, prepared.plan
    yield f"a signal that is {math.ceil(lacking_db)} dB stronger"
    samples = 2 ** math.ceil(math.log2(bench.receiver.samples) + lacking_db / 10 * math.log2(10))
    if bench.measurement.sweep is None and samples <= limits.SAMPLES:
        yield f"receiver.samples = {samples}"
    if bench.receiver.coherence == "power":
        return
    if bench.stage:
        yield "a longer scan"
    if plan.name == adaptive.NAME and plan.captures < limits.ADAPTIVE_CAPTURES:
        yield "a larger measurement.max_captures"
    takes_combiners = len(bench.network.codes) > 1 or not bench.has_network
    if (
        takes_combiners
        and plan.name != "t-combiner"
        and lacking_db < 10 * math.log10(MOST_CAPTURES / plan.captures)
    ):
        yield 'more captures, with protocol = "t-combiner"'


def _bench_lines(measurement: dict[str, Any], seed: int | None, origin_mm: tuple[float, ...] | None) -> str:
    """TOML. JSON writes these numbers, names and lists in the same way, each on one line."""
    lines = [] if seed is None else [f"seed = {seed}"]
    if origin_mm:
        lines += ["[stage]", f"origin_mm = {json.dumps(origin_mm)}"]
    if measurement:
        lines += ["[measurement]", *(f"{key} = {json.dumps(value)}" for key, value in measurement.items())]
    return "".join(f"{line}\n" for line in lines)
