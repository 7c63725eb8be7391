"""One Monte Carlo trial: a scene, and what any set-up would capture of it.

Plans come from the plan builders and waves from the simulated world, so a study shares no steering code with
the estimators that it judges. Captures are coherent, as the paper assumes.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from fahad_hil.bench import Bench
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.geometry import antenna_positions_m, combiner_matrix
from fahad_hil.bench.scene import Scene, SceneSource
from fahad_hil.estimation import Observations, compressive_crlb, uv_from_angles
from fahad_hil.mock_devices.parts import network_gains
from fahad_hil.mock_devices.propagation import Transmitters
from fahad_hil.monte_carlo.scenes import SceneName, draw_sources
from fahad_hil.numerics.arrays import Complex, Index, Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.plans import Plan, measurement_plan
from fahad_hil.plans.trajectories import stops_mm

FREQUENCY_HZ = 5.8e9  # any would do: every length is set in wavelengths
WAVELENGTH_MM = 1e3 * SPEED_OF_LIGHT_M_S / FREQUENCY_HZ
SNAPSHOTS = 200  # the paper gives no number; a set-up may use fewer
_FINE_STATES = 720  # half-degree steps stand in for the paper's continuous shifters
_DB_PER_DEGREE = 20 * np.log10(1 + np.radians(1))  # the gain error that is as large as a phase error
_SOURCES, _PILOTS, _NOISE, _LANDING = range(20, 24)  # streams, apart from those of plans and parts


@dataclass(frozen=True)
class Setup:
    """A bench and a scene. The defaults are the paper's."""

    architecture: Literal["hybrid", "digital", "planar", "single"] = "hybrid"
    """The others: a chain for each antenna; a fixed half-wave grid of those; one antenna that goes everywhere."""
    elements: int = 8
    stops: int = 24
    protocol: str = "t-combiner"
    combiners: int = 3
    alpha_deg: float = 22.5
    captures_per_stop: int | None = None
    """The protocol is repeated, and its repeats averaged, until it has spent these."""
    scene: SceneName = "paper"
    snr_db: float = 0.0
    snapshots: int = SNAPSHOTS
    noise: Literal["before", "after"] = "before"
    phase_bits: int | None = None
    state_error_deg: float = 0.0
    isolation_db: float | None = None
    position_error_wavelengths: float = 0.0
    range_wavelengths: float | None = None
    gains_told: Literal["true", "nominal", "unrounded"] = "true"
    """What the estimator takes the network's gains to be."""


@dataclass(frozen=True)
class Cost:
    """What a measurement takes, in stage moves, captures and receiver chains."""

    moves: int  # one to each stop
    captures: int
    chains: int


@dataclass(frozen=True, eq=False)
class SimulatedRig:
    """What a set-up's hardware does, whatever the SNR and however many the snapshots."""

    positions_m: Real
    field: Complex  # antennas × sources, at 0 dB
    combiner: sparse.csr_array
    combiner_told: sparse.csr_array | None
    noise_power: Real
    element_index: Index | None
    cost: Cost


class Trial:
    """One random draw of sources, steps, pilots and noise.

    Every set-up meets the same draw, so a curve's points differ by design alone.
    """

    def __init__(self, seed: int, index: int) -> None:
        self._seed = int(np.random.default_rng([seed, index]).integers(2**63))
        self._rigs: dict[Setup, SimulatedRig] = {}
        self._noise = np.zeros((0, SNAPSHOTS), complex)

    def directions_uv(self, setup: Setup) -> Real:
        theta_deg, phi_deg, _ = draw_sources(setup.scene, self._rng(_SOURCES))
        return np.column_stack(uv_from_angles(theta_deg, phi_deg))

    def rig(self, setup: Setup) -> SimulatedRig:
        key = replace(setup, snr_db=0.0, snapshots=0)
        if key not in self._rigs:
            self._rigs[key] = self._build(setup)
        return self._rigs[key]

    def antenna_signals(self, setup: Setup) -> Complex:
        """Antennas × snapshots, without noise."""
        return np.asarray(10 ** (setup.snr_db / 20) * self.rig(setup).field @ self._pilots(setup))

    def observations(self, setup: Setup) -> Observations:
        rig = self.rig(setup)
        captures = len(rig.noise_power)
        if len(self._noise) < captures:
            self._noise = self._rng(_NOISE).normal(0, 0.5**0.5, (captures, 2 * SNAPSHOTS)).view(complex)
        noise = np.sqrt(rig.noise_power)[:, None] * self._noise[:captures, : setup.snapshots]
        return Observations(
            positions_m=rig.positions_m,
            frequency_hz=FREQUENCY_HZ,
            snapshots=rig.combiner @ self.antenna_signals(setup) + noise,
            combiner=rig.combiner_told,
            noise_power=rig.noise_power,
            expected_sources=rig.field.shape[1],
            element_index=rig.element_index,
        )

    def bound(self, setup: Setup) -> Real:
        """Each source's Cramér-Rao bound on (u, v), for plane waves and a bench that is known exactly."""
        rig, pilots = self.rig(setup), self._pilots(setup)
        bound = compressive_crlb(
            rig.positions_m,
            FREQUENCY_HZ,
            rig.combiner,
            self.directions_uv(setup),
            snr_db=setup.snr_db + draw_sources(setup.scene, self._rng(_SOURCES)).gain_db,
            snapshots=setup.snapshots,
            correlation=pilots @ pilots.conj().T / setup.snapshots,
            noise_power=rig.noise_power,
        )
        return np.asarray(bound, float)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stream])

    def _pilots(self, setup: Setup) -> Complex:
        turns = self._rng(_PILOTS).random((setup.snapshots, self.rig(setup).field.shape[1]))
        return np.asarray(np.exp(2j * np.pi * turns.T))

    def _build(self, setup: Setup) -> SimulatedRig:
        bench = _bench(setup, self._seed)
        plan = measurement_plan(bench)
        stops, elements = len(plan.stops_mm), bench.array.count
        positions_m = antenna_positions_m(bench, plan.stops_mm)
        told: sparse.csr_array | None = None
        if setup.architecture == "hybrid":
            combiner, told = _combiners(setup, bench, plan)
            repeats = setup.captures_per_stop * stops // plan.captures if setup.captures_per_stop else 1
            cost = Cost(stops, plan.captures * repeats, 1)
        else:
            combiner, repeats = sparse.eye_array(len(positions_m), dtype=complex, format="csr"), 1
            cost = Cost(stops if bench.stage else 0, stops, elements)
        before = np.asarray((abs(combiner) ** 2).sum(axis=1))
        landing_std_mm = WAVELENGTH_MM * setup.position_error_wavelengths
        landing_mm = self._rng(_LANDING).normal(0, landing_std_mm, (stops, 2))
        driven = [bench.stage is not None and axis in bench.stage.axes for axis in "xy"]
        landed_m = antenna_positions_m(bench, plan.stops_mm + landing_mm * driven)
        return SimulatedRig(
            positions_m=positions_m,
            field=self._transmitters(setup).field(landed_m - positions_m.mean(axis=0)),
            combiner=combiner,
            combiner_told=told,
            noise_power=(before if setup.noise == "before" else np.ones_like(before)) / repeats,
            element_index=np.arange(len(positions_m)) % elements if min(stops, elements) > 1 else None,
            cost=cost,
        )

    def _transmitters(self, setup: Setup) -> Transmitters:
        """The scene's sources. Tones one hertz apart keep them separate, and their phases are left to the pilots."""
        rng = self._rng(_SOURCES)
        range_m = setup.range_wavelengths * WAVELENGTH_MM / 1e3 if setup.range_wavelengths else None

        paths = [
            SceneSource(theta_deg=theta, phi_deg=phi, snr_db=gain, tone_hz=tone, range_m=range_m, phase_deg=0)
            for tone, (theta, phi, gain) in enumerate(zip(*draw_sources(setup.scene, rng), strict=True))
        ]
        return Transmitters(paths, FREQUENCY_HZ, rng)


def _combiners(setup: Setup, bench: Bench, plan: Plan) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Φ as it really is, and as the estimator is told."""
    flaws = Scene(
        state_phase_error_deg=setup.state_error_deg,
        state_gain_error_db=setup.state_error_deg * _DB_PER_DEGREE,
        isolation_db=setup.isolation_db,
    )
    true = told = network_gains(bench, flaws, None).of(plan.states)
    if setup.gains_told == "nominal":
        told = NetworkGains.nominal(bench).of(plan.states)
    elif setup.gains_told == "unrounded":
        fine = _bench(replace(setup, phase_bits=None), bench.seed)
        told = NetworkGains.nominal(fine).of(measurement_plan(fine).states)
    stops = len(plan.stops_mm)
    return combiner_matrix(true, plan.stop_of, stops), combiner_matrix(told, plan.stop_of, stops)


def _bench(setup: Setup, seed: int) -> Bench:
    travel_mm = (0, 1e5)
    states = 2**setup.phase_bits if setup.phase_bits else _FINE_STATES
    tables = {
        "frequency_hz": FREQUENCY_HZ,
        "seed": seed,
        "array": {"elements": setup.elements, "spacing_mm": WAVELENGTH_MM / 2},
        "stage": {"driver": "mock", "travel_mm": {"x": travel_mm}},
        "network": {"driver": "mock", "phase_codes": list(range(states))},
        "receiver": {"driver": "mock", "sample_rate_hz": 1e6, "coherence": "locked"},
        "measurement": {
            "protocol": setup.protocol,
            "stops": setup.stops,
            "start_mm": [0],
            "combiners": setup.combiners,
            "alpha_deg": setup.alpha_deg,
        },
    }
    moving = Bench.model_validate(tables)
    if setup.architecture in ("hybrid", "digital"):
        return moving
    visited_mm = 1e3 * antenna_positions_m(moving, stops_mm(moving))[:, :2]
    if setup.architecture == "single":
        tables["array"] = {"elements": 1}
        tables["stage"] = {"driver": "mock", "travel_mm": {"x": travel_mm, "y": travel_mm}}
        tables["measurement"] = {"protocol": "switched", "positions_mm": visited_mm.tolist()}
    else:
        columns = round(2 * visited_mm[:, 0].max() / WAVELENGTH_MM) + 1
        grid = np.indices((columns, setup.elements)).reshape(2, -1).T * WAVELENGTH_MM / 2
        tables["array"] = {"positions_mm": grid.tolist()}
        tables["stage"] = None
        tables["measurement"] = {"protocol": "k-move"}
    return Bench.model_validate(tables)
