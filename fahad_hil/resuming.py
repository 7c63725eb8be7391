"""Finishes an interrupted measurement or calibration."""

from os import PathLike
from pathlib import Path

from fahad_hil.acquisition import finish_recording
from fahad_hil.measuring import Run, conclude
from fahad_hil.sequencer.engine import Progress


def resume(
    run_dir: PathLike[str] | str,
    *,
    bench: PathLike[str] | str | None = None,
    trust_position: bool = False,
    estimate: bool = True,
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Take the captures that are missing or damaged. `bench` may give the devices' new addresses."""
    recording = finish_recording(
        Path(run_dir),
        bench_file=None if bench is None else Path(bench),
        trust_position=trust_position,
        progress=progress,
    )
    return conclude(recording, estimate=estimate, report=report)
