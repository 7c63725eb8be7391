from pathlib import Path
from typing import Annotated

import typer

from fahad_hil.cli import options
from fahad_hil.cli.console import print_json


def export(
    run_dir: options.RunFolder,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz or .mat file to write.")],
    calibration: options.Calibration = None,
    reconstruction: options.Reconstruction = "least-squares",
    as_json: options.Json = False,
) -> None:
    """Write a run's aligned snapshots, geometry, combiner and covariance.

    Example: fahad-hil export runs/first --out first.mat
    """
    from fahad_hil.arrays import write_arrays
    from fahad_hil.loading import load

    observations = load(run_dir, calibration=calibration)
    write_arrays(observations, out, reconstruction.lower())
    if as_json:
        print_json({"out": str(out), "captures": observations.captures})
    else:
        print(f"Wrote {out}")
