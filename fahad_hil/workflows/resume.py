"""Finishes an interrupted measurement, series or calibration."""

from os import PathLike
from pathlib import Path

from fahad_hil.arguments import checked
from fahad_hil.bench.file import BenchSource
from fahad_hil.calibration.outcome import Calibration
from fahad_hil.recording.layout import Manifest
from fahad_hil.recording.series import is_series
from fahad_hil.sequencer.engine import Progress
from fahad_hil.workflows import calibrate as calibrate_workflow
from fahad_hil.workflows.measure import Run, conclude
from fahad_hil.workflows.record import finish_recording
from fahad_hil.workflows.series import Series, resume_series


@checked
def resume(
    run_dir: PathLike[str] | str,
    *,
    bench: BenchSource | None = None,
    trust_position: bool = False,
    estimate: bool = True,
    report: bool = True,
    progress: Progress | None = None,
) -> Run | Series | Calibration:
    """Take the captures that are missing or damaged. `bench` may give the devices' new addresses.

    A calibration is then solved and its table written, even if it was finished before.
    A series then takes the runs that it has not started.
    """
    if is_series(Path(run_dir)):
        return resume_series(
            Path(run_dir),
            offered=bench,
            trust_position=trust_position,
            estimate=estimate,
            report=report,
            progress=progress,
        )
    recording = finish_recording(
        Path(run_dir),
        bench_file=bench,
        overrides=Manifest.load(Path(run_dir)).options.get("overrides"),
        trust_position=trust_position,
        progress=progress,
    )
    if recording.manifest.kind == "calibration":
        return calibrate_workflow.conclude(recording, report=estimate and report)
    return conclude(recording, estimate=estimate, report=report)
