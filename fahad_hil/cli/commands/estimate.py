"""The `estimate` command: directions from a recording, an array file or a scan."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fahad_hil.cli import options
from fahad_hil.cli.terminal.console import print_json


def estimate(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH", help="A run folder, an .npz or .mat file, or a folder or zip of traces."
        ),
    ],
    method: options.Method = "auto",
    sources: options.Sources = None,
    calibration: options.Calibration = None,
    signal: options.Signal = None,
    near_field: options.NearField = False,
    far_field: options.FarField = False,
    theta_range: options.ThetaRange = None,
    phi_range: options.PhiRange = None,
    reconstruction: options.Reconstruction = "least-squares",
    epsilon: Annotated[
        float, typer.Option(metavar="E", help="For jad-rd-music: where its series is cut.")
    ] = 1e-3,
    truth: options.Truth = None,
    save: Annotated[
        bool,
        typer.Option("--save", help="Keep this calibration and result with the run. The earlier ones stay."),
    ] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv file with a row for each path.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Estimate directions from a recording, arrays or a scan.

    Example: fahad-hil estimate runs/first --method fa-had-music --sources 3
    """
    from fahad_hil import estimation
    from fahad_hil.bench.truth import checked_truth
    from fahad_hil.cli.terminal.directions import print_result
    from fahad_hil.comparisons.score import result_json
    from fahad_hil.workflows.estimate import estimate_path
    from fahad_hil.workflows.load import locate

    stated = checked_truth(options.directions(truth) or [])
    path = locate(path)
    estimator = partial(
        estimation.estimate,
        method=method.lower(),
        sources=sources,
        near_field=options.wavefront(near_field, far_field),
        reconstruction=reconstruction.lower(),
        epsilon=epsilon,
        theta_range=theta_range,
        phi_range=phi_range,
    )
    result, scored = estimate_path(path, estimator, calibration, signal, stated, save=save, csv=csv)
    if as_json:
        print_json(result_json(result, scored))
        return
    print_result(result, scored, path)
    if near_field and any(source.range_m is None for source in result.sources):
        print("Note: A source with no range is too far for this aperture to tell how far.")
    if save:
        print(f"Saved the result{' and the calibration table' if calibration else ''} in {path}")
    if csv:
        print(f"Wrote {csv}")
