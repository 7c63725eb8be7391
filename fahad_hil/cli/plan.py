from fahad_hil.cli import options


def plan(
    bench: options.BenchFile,
    protocol: options.Protocol = None,
    seed: options.Seed = None,
    calibration: options.Calibration = None,
    as_json: options.Json = False,
) -> None:
    """Show what a run would do, cost and achieve. No device is opened.

    Example: fahad-hil plan bench.toml --protocol pairwise
    """
