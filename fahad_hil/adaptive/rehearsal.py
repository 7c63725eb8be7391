"""Runs the closed loop on numbers alone, with no device and no recording: for forecasts and studies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fahad_hil.adaptive.planner import Planner
from fahad_hil.bench import Bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.geometry import antenna_positions_m, combiner_matrix
from fahad_hil.estimation import Observations
from fahad_hil.numerics.arrays import Complex, Real
from fahad_hil.plans import Plan
from fahad_hil.plans.adaptive import first_batch
from fahad_hil.plans.batches import joined
from fahad_hil.plans.trajectories import origin_m
from fahad_hil.recording.layout import FinishReason


@dataclass(frozen=True)
class Rehearsal:
    """A bench whose antennas hear `field`: places about the origin in, antennas × waveforms out.

    Each antenna has noise of variance 1, which `noise` gives for every capture of the budget at unit gain.
    """

    bench: Bench
    gains: NetworkGains
    field: Callable[[Real], Complex]
    noise: Complex

    def observations(self, plan: Plan) -> Observations:
        positions_m = antenna_positions_m(self.bench, plan.stops_mm)
        gains = self.gains.of(plan.states)
        combiner = combiner_matrix(gains, plan.stop_of, len(plan.stops_mm))
        noise_power = np.sum(abs(gains) ** 2, axis=1)
        noise = np.sqrt(noise_power)[:, None] * self.noise[: plan.captures]
        return Observations(
            positions_m=positions_m,
            frequency_hz=self.bench.frequency_hz,
            snapshots=combiner @ self.field(positions_m - origin_m(self.bench)) + noise,
            combiner=combiner,
            noise_power=noise_power,
            time_series=False,
            calibrated=True,
            viewpoint_m=origin_m(self.bench),
            adaptive=True,
            element_index=np.arange(len(positions_m)) % self.bench.array.count,
        )

    def run(self) -> tuple[Plan, FinishReason]:
        """All the batches that the loop would take, and why it would stop."""
        plan = first_batch(self.bench, self.gains)
        while isinstance(
            answer := Planner(self.bench, self.gains, plan, self.observations(plan)).next_batch(), Plan
        ):
            plan = joined(plan, answer)
        return plan, answer
