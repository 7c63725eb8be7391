"""A measurement, or a series of them, from a bench to the result."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, overload

from fahad_hil import templates
from fahad_hil.arguments import checked
from fahad_hil.assembly import assemble
from fahad_hil.bench import priors
from fahad_hil.bench.drivers import MOCK
from fahad_hil.bench.file import BenchSource, bench_tables, naming
from fahad_hil.bench.overrides import Overrides, checked_overrides, combinations, joined, refuse_twice
from fahad_hil.bench.truth import StatedTruth
from fahad_hil.calibration.coupling import measurement_gains
from fahad_hil.calibration.on_bench import bench_table
from fahad_hil.calibration.suitability import age_warning
from fahad_hil.errors import InputError
from fahad_hil.plans.self_calibration import needs_calibration
from fahad_hil.recording.folder import check_unused
from fahad_hil.sequencer.engine import Progress
from fahad_hil.sequencer.rig import Rig
from fahad_hil.workflows.adapt import about_the_target
from fahad_hil.workflows.calibrate import temporary_table
from fahad_hil.workflows.campaign import Campaign, checked_repeat, naming_condition
from fahad_hil.workflows.estimable import why_no_directions
from fahad_hil.workflows.measure import Run, conclude, measure
from fahad_hil.workflows.prepare import Prepared, calibration_note, prepared_for, stated_bench
from fahad_hil.workflows.series import Series, start_series


@overload
def run(
    bench: BenchSource | None = None,
    out: PathLike[str] | str | None = None,
    *,
    mock: bool = False,
    protocol: str | None = None,
    seed: int | None = None,
    calibration: PathLike[str] | str | None = None,
    truth: StatedTruth | None = None,
    notes: str | None = None,
    overrides: Overrides | None = None,
    vary: None = None,
    repeat: None = None,
    trust_position: bool = False,
    estimate: bool = True,
    report: bool = True,
    progress: Progress | None = None,
) -> Run: ...


@overload
def run(
    bench: BenchSource | None = None,
    out: PathLike[str] | str | None = None,
    *,
    mock: bool = False,
    protocol: str | None = None,
    seed: int | None = None,
    calibration: PathLike[str] | str | None = None,
    truth: StatedTruth | None = None,
    notes: str | None = None,
    overrides: Overrides | None = None,
    vary: Mapping[str, Any] | None = None,
    repeat: int,
    trust_position: bool = False,
    estimate: bool = True,
    report: bool = True,
    progress: Progress | None = None,
) -> Series: ...


@overload
def run(
    bench: BenchSource | None = None,
    out: PathLike[str] | str | None = None,
    *,
    mock: bool = False,
    protocol: str | None = None,
    seed: int | None = None,
    calibration: PathLike[str] | str | None = None,
    truth: StatedTruth | None = None,
    notes: str | None = None,
    overrides: Overrides | None = None,
    vary: Mapping[str, Any],
    repeat: int | None = None,
    trust_position: bool = False,
    estimate: bool = True,
    report: bool = True,
    progress: Progress | None = None,
) -> Series: ...


@checked
def run(
    bench: BenchSource | None = None,
    out: PathLike[str] | str | None = None,
    *,
    mock: bool = False,
    protocol: str | None = None,
    seed: int | None = None,
    calibration: PathLike[str] | str | None = None,
    truth: StatedTruth | None = None,
    notes: str | None = None,
    overrides: Overrides | None = None,
    vary: Mapping[str, Any] | None = None,
    repeat: int | None = None,
    trust_position: bool = False,
    estimate: bool = True,
    report: bool = True,
    progress: Progress | None = None,
) -> Run | Series:
    """Measure into the new folder `out`, then estimate. With no bench file, a simulated bench is used.

    That one is calibrated first, unless `calibration` names a table. `truth` is a pair (θ, φ), or a list of them,
    to score the result against. With `repeat`, that many runs go in sub-folders of `out`, each with the next seed.
    `overrides` changes dotted keys of the bench. `vary` gives such keys lists of values, and takes `repeat` runs of
    every combination.
    """
    folder = new_folder() if out is None else Path(out)
    bench_file = templates.path_of("simulated") if bench is None else bench
    stated = partial(stated_bench, bench_file, protocol=protocol, seed=seed)
    refuse_twice(joined(checked_overrides(overrides), combinations(vary)[0]), {"truth": truth})
    rounds = checked_repeat(repeat)
    with ExitStack() as scratch:
        if bench is None and calibration is None and not _names_a_table(overrides, vary):
            check_unused(folder)
            temporary = temporary_table(bench_tables(stated(overrides=overrides)), protocol=None, seed=None)
            calibration = scratch.enter_context(temporary)
        campaign = Campaign.of(
            lambda changes: stated(calibration=calibration, overrides=changes).annotated(truth, notes),
            overrides,
            vary,
            rounds,
        )
        warnings: dict[str, None] = {}  # each once
        for condition, each in zip(campaign.conditions, campaign.benches, strict=True):
            with naming_condition(condition):
                gains = measurement_gains(each)
                with naming(bench_file):
                    prepared, rig = prepared_for(each, gains), assemble(each, mock=mock)
            warnings |= dict.fromkeys(_warnings(prepared))
        _refuse_varied_scene(campaign, rig)
        if trust_position:
            rig.trust_position()
        for warning in warnings:
            logging.getLogger("fahad_hil").warning(warning)
        if repeat is not None or vary is not None:
            return start_series(
                campaign, folder, mock=mock, estimate=estimate, report=report, progress=progress
            )
        recording = measure(prepared, rig, folder, progress, campaign.overrides, condition)
    return conclude(recording, estimate=estimate, report=report)


def _names_a_table(overrides: Overrides | None, vary: Mapping[str, Any] | None) -> bool:
    return "calibration.table" in {**checked_overrides(overrides), **combinations(vary)[0]}


def _refuse_varied_scene(campaign: Campaign, rig: Rig) -> None:
    for key in campaign.conditions[0].varied:
        if key.startswith("scene.") and MOCK not in rig.drivers.values():
            raise InputError(
                f"{key}: only mock devices read the scene, so every run would be the same. Add --mock, or vary a "
                "key of the bench, such as source.power_dbm."
            )


def _warnings(prepared: Prepared) -> Iterator[str]:
    bench, table = prepared.bench, bench_table(prepared.bench)
    if table:
        yield from filter(None, (age_warning(table, datetime.now(UTC)), table.failure))
    elif needs_calibration(bench, prepared.plan.stops_mm) and priors.is_lifelike(bench, bench.receiver):
        yield from filter(None, [calibration_note(prepared)])
    yield from filter(None, [why_no_directions(bench, prepared.gains)])
    yield from about_the_target(bench, prepared.gains)


def new_folder() -> Path:
    stem = time.strftime("%Y%m%d-%H%M%S")
    names = (Path("runs", f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    return next(name for name in names if not name.exists())
