"""The `plan` command: what a run would do, with no device opened."""

from typing import Annotated

import typer

from fahad_hil.cli import options
from fahad_hil.cli.terminal.console import print_json, print_table


def plan(
    bench: options.BenchFile,
    protocol: options.Protocol = None,
    seed: options.Seed = None,
    calibration: options.Calibration = None,
    snr_db: Annotated[
        float, typer.Option(metavar="DB", help="The SNR to assume, for one element and sample or point.")
    ] = 10.0,
    duty: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="For bursts: the share of the time in which a sender is on."),
    ] = None,
    target_deg: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Find the plan that reaches this accuracy in the least bench time."),
    ] = None,
    settings: options.Set = None,
    vary: options.Vary = None,
    repeat: options.Repeat = None,
    as_json: options.Json = False,
) -> None:
    """Show what a run would do, cost and achieve. No device is opened.

    Example: fahad-hil plan bench.toml --target-deg 0.1
    """
    from fahad_hil.cli.bench_keys import overrides_of, vary_of
    from fahad_hil.printing.values import warning_lines
    from fahad_hil.workflows import plan as plan_workflow
    from fahad_hil.workflows.forecast.result import forecast_rows, lines_to_paste
    from fahad_hil.workflows.plan_campaign import CampaignForecast

    expected = plan_workflow.plan(
        bench,
        protocol=protocol,
        seed=seed,
        calibration=calibration,
        snr_db=snr_db,
        duty=duty,
        target_deg=target_deg,
        overrides=overrides_of(settings),
        vary=vary_of(vary),
        repeat=repeat,
    )
    if as_json:
        print_json(expected.as_json())
        return
    if isinstance(expected, CampaignForecast):
        print_table(list(expected.columns), list(zip(*expected.columns.values(), strict=True)))
        print("", expected.summary, *warning_lines(expected.warnings), sep="\n")
        return
    rows = [*forecast_rows(expected), *(("Warning:", warning) for warning in expected.warnings)]
    margin = max(len(title) for title, _ in rows)
    for title, text in rows:
        print(f"{title:<{margin}}  {text}")
    for paragraph in lines_to_paste(expected):
        print(f"\n{paragraph}")
