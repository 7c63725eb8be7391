"""The study `adaptive`: the closed loop beside `t-combiner`, in error against captures, stops and bench time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fahad_hil.adaptive.rehearsal import Rehearsal
from fahad_hil.bench import Bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.scene import SceneSource
from fahad_hil.estimation import estimate, great_circle_deg, uv_from_angles
from fahad_hil.mock_devices.propagation import Transmitters
from fahad_hil.monte_carlo.simulation import FREQUENCY_HZ, WAVELENGTH_MM
from fahad_hil.monte_carlo.tables import Row
from fahad_hil.numerics.arrays import Real
from fahad_hil.plans import measurement_plan
from fahad_hil.plans.adaptive import NAME

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fahad_hil.monte_carlo.pictures import Layout

SNR_DB = 23.0  # of each source, in a capture with a random state
LOST_DEG = 2.0
_SETTINGS = f"N = 8, 24 possible stops, {SNR_DB:g} dB a capture; equal far sources within 60° of the normal"
_BUDGETS = {NAME: (18, 24, 44, 72), "t-combiner": (24, 48, 72)}
_POINTS = [
    (sources, protocol, budget)
    for sources in (1, 3)
    for protocol in _BUDGETS
    for budget in _BUDGETS[protocol]
]
#: For each column of bench time: seconds a capture, and seconds to settle at a stop. The stage moves at 10 mm/s.
_BENCHES = {"bench_s": (0.02, 0.2), "slow_bench_s": (1.0, 5.0)}
_COSTS = {
    "captures": "Captures",
    "stops": "Stops",
    "bench_s": "Bench time (s): 20 ms a capture, 0.2 s a stop",
    "slow_bench_s": "Bench time (s): 1 s a capture, 5 s a stop",
}


def trial(seed: int, index: int) -> Real:
    """For each point: the mean square error of the sources that were found, the share lost, and the costs."""
    rng = np.random.default_rng([seed, index])
    bench_seed = int(rng.integers(2**63))
    theta_deg = np.degrees(np.arcsin(np.sin(np.radians(60)) * np.sqrt(rng.random(3))))
    phi_deg = rng.uniform(-180, 180, 3)
    # A tone each, at the carrier.
    paths = [
        SceneSource(theta_deg=theta, phi_deg=phi, snr_db=SNR_DB, tone_hz=number)
        for number, (theta, phi) in enumerate(zip(theta_deg.tolist(), phi_deg.tolist(), strict=True))
    ]
    true_uv = np.column_stack(uv_from_angles(theta_deg, phi_deg))
    records = []
    for sources, protocol, budget in _POINTS:
        bench = _bench(bench_seed, protocol, budget)
        gains = NetworkGains.nominal(bench)
        noise = rng.normal(0, 0.5**0.5, (budget, 2 * sources)).view(complex)
        rehearsal = Rehearsal(bench, gains, Transmitters(paths[:sources], FREQUENCY_HZ, rng).field, noise)
        plan = rehearsal.run()[0] if protocol == NAME else measurement_plan(bench, gains)
        found_uv = np.reshape(
            [(each.u, each.v) for each in estimate(rehearsal.observations(plan)).sources], (-1, 2)
        )
        errors_deg = great_circle_deg(found_uv[:, None], true_uv[:sources]).min(axis=0, initial=180)
        is_found = errors_deg < LOST_DEG
        stops, moving_s = len(plan.stops_mm), plan.travel_mm / 10
        seconds = [moving_s + plan.captures * each + stops * settle for each, settle in _BENCHES.values()]
        records.append(
            [np.mean(errors_deg**2 * is_found), 1 - is_found.mean(), plan.captures, stops, *seconds]
        )
    return np.array(records)


def rows_of(records: Real) -> list[Row]:
    """`records` is trials × points × the figures of `trial`."""
    rows = []
    for (sources, protocol, budget), means in zip(_POINTS, records.mean(axis=0).tolist(), strict=True):
        square_deg, lost, *costs = means
        figures = {"rmse_deg": np.sqrt(square_deg / max(1 - lost, 1e-9)), "miss_rate": lost}
        figures |= dict(zip(_COSTS, costs, strict=True))
        curve = f"{protocol}, {'one source' if sources == 1 else 'three sources'}"
        place = {"setting": "budget", "value": budget, "curve": curve}
        rows.append(place | {name: float(f"{figure:.4g}") for name, figure in figures.items()})
    return rows


def picture(rows: list[Row], trials: int, seed: int, page: "Layout") -> "Figure":
    from fahad_hil.monte_carlo import charts, pictures  # workers import this module, and need no matplotlib

    figure, (top, bottom) = page(2, (5.2, 5.2))
    curves: dict[str, Any] = {}
    for panel, (cost, label) in zip([*top[:2], *bottom[:2]], _COSTS.items(), strict=True):
        for index, curve in enumerate(dict.fromkeys(row["curve"] for row in rows)):
            own = [(row[cost], row["rmse_deg"]) for row in rows if row["curve"] == curve]
            (curves[curve],) = panel.plot(*zip(*own, strict=True), **charts.curve_style(index))
        panel.set(xlabel=label, ylabel="Great-circle error (° rms)", xlim=(0, None), ylim=(0, None))
        charts.tidy(panel)
    charts.draw_legend(top[-1], curves)
    bottom[-1].set_axis_off()
    pictures.add_title(figure, "The closed loop beside fixed random states", _SETTINGS, trials, seed)
    return figure


def _bench(seed: int, protocol: str, budget: int) -> Bench:
    return Bench.model_validate(
        {
            "frequency_hz": FREQUENCY_HZ,
            "seed": seed,
            "array": {"elements": 8, "spacing_mm": WAVELENGTH_MM / 2},
            "stage": {"driver": "mock", "travel_mm": {"x": [0, 1000]}},
            "network": {"driver": "mock", "phase_bits": 6},
            "receiver": {"driver": "mock", "sample_rate_hz": 1e6, "coherence": "locked"},
            "measurement": {"protocol": protocol, "combiners": max(budget // 24, 1), "max_captures": budget},
        }
    )
