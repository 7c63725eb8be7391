from pathlib import Path
from typing import Annotated

import typer

from fahad_hil.cli import options
from fahad_hil.cli.calibrate import print_calibration
from fahad_hil.cli.console import print_json, showing_progress


def resume(
    run_dir: options.RunFolder,
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same bench, with the devices' new addresses.")
    ] = None,
    trust_position: Annotated[
        bool,
        typer.Option("--trust-position", help="With homing off: the stage is where its controller says."),
    ] = False,
    no_estimate: options.NoEstimate = False,
    as_json: options.Json = False,
) -> None:
    """Finish an interrupted run or calibration.

    Example: fahad-hil resume runs/first
    """
    from fahad_hil import resuming
    from fahad_hil.cli.directions import print_run
    from fahad_hil.loading import locate
    from fahad_hil.measuring import Run

    run_dir = locate(run_dir)
    with showing_progress() as progress:
        done = resuming.resume(
            run_dir, bench=bench, trust_position=trust_position, estimate=not no_estimate, progress=progress
        )
    if as_json:
        print_json(done.as_json())
    elif isinstance(done, Run):
        print_run(done)
    else:
        print_calibration(done)
