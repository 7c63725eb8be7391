"""From a bench file to a checked plan, with no device opened."""

from dataclasses import dataclass
from os import PathLike

from fahad_hil.assembly import bench_gains
from fahad_hil.bench import Bench, load_bench
from fahad_hil.bench.file import naming
from fahad_hil.errors import InputError
from fahad_hil.estimation import max_sources
from fahad_hil.estimation.reconstruction import MAX_PAIRWISE_ELEMENTS
from fahad_hil.gains import NetworkGains
from fahad_hil.plans import Plan, measurement_plan


@dataclass(frozen=True)
class Prepared:
    bench: Bench
    gains: NetworkGains
    plan: Plan


def prepare(
    bench_file: PathLike[str] | str,
    *,
    protocol: str | None = None,
    seed: int | None = None,
    calibration: PathLike[str] | str | None = None,
) -> Prepared:
    bench = load_bench(bench_file, protocol=protocol, seed=seed).with_table(calibration)
    gains = bench_gains(bench)
    with naming(bench_file):
        if bench.receiver.coherence == "power" and bench.array.count > MAX_PAIRWISE_ELEMENTS:
            raise InputError(
                f'array: coherence = "power" can be solved for {MAX_PAIRWISE_ELEMENTS} elements at most.'
            )
        plan = measurement_plan(bench, gains)
        stops = 1 if bench.receiver.coherence == "power" else len({*map(tuple, plan.stops_mm.tolist())})
        most = max_sources(plan.captures, stops * bench.array.count)
        if (bench.measurement.sources or 1) > most:
            raise InputError(
                f"measurement.sources: {plan.captures} captures of {stops * bench.array.count} antenna positions "
                f"can hold at most {most} sources. Add stops, elements or combiners, or ask for fewer sources."
            )
    return Prepared(bench, gains, plan)
