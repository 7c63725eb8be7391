"""Points a beam with the calibrated states: on the network, which then holds it, or in a look-up table."""

import logging
import math
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fahad_hil.arguments import checked
from fahad_hil.assembly import network_driver, simulated_roles
from fahad_hil.bench import Bench, load_bench
from fahad_hil.bench.file import BenchSource, naming
from fahad_hil.bench.gains import NetworkGains, amplitude_db
from fahad_hil.bench.geometry import unit_vector
from fahad_hil.bench.states import OFF_CODE, Code, as_indices
from fahad_hil.bench.truth import Direction
from fahad_hil.calibration import diagnosis
from fahad_hil.calibration.coupling import measurement_gains
from fahad_hil.calibration.on_bench import bench_table
from fahad_hil.calibration.solvers import element_sizes
from fahad_hil.calibration.suitability import about_verdict, age_warning, refuse_if_simulated
from fahad_hil.devices import OFF, Network, State
from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.numerics.arrays import Complex, Mask
from fahad_hil.plans.beams import steered, waves_at_inputs
from fahad_hil.plans.trajectories import changed
from fahad_hil.printing.spreadsheet import csv_bytes
from fahad_hil.printing.values import Printed, Sheet, warning_lines
from fahad_hil.recording.outputs import check_output, write_output
from fahad_hil.sequencer.rig import claiming
from fahad_hil.workflows.inputs import files_of_bench, files_read

_USUAL_STEP_DEG = 5.0
_FINEST_STEP_DEG = 0.01
_MOST_BEAMS = 40_000  # the whole front in steps of 1°
_SAME_PLACE_MM = 1e-6

_log = logging.getLogger("fahad_hil")


@dataclass(frozen=True)
class Beam:
    """A direction, and the code of each element that points there."""

    theta_deg: float
    phi_deg: float
    codes: list[Code]
    gain_db: float  # against the working elements exactly in phase, each at its mean gain


@dataclass(frozen=True, repr=False)
class Steering(Printed):
    """The beam that was set, or those of a look-up table."""

    beams: list[Beam]
    held: bool  # whether a network now has the beam
    csv: Path | None
    warnings: list[str]

    @property
    def codes(self) -> list[Code]:
        """Those of the first beam, as a state of `measurement.states`."""
        return self.beams[0].codes

    def as_json(self) -> dict[str, Any]:
        found = {"beams": len(self.beams), "csv": str(self.csv)} if self.csv else vars(self.beams[0])
        return {**found, "held": self.held, "warnings": self.warnings}

    @property
    def outcome(self) -> str:
        if self.csv:
            return f"Wrote {len(self.beams):,} beams to {self.csv}"
        beam = self.beams[0]
        aim = f"the beam at θ = {beam.theta_deg:g}°, φ = {beam.phi_deg:g}°, {beam.gain_db:+z.2f} dB from an ideal one."
        return f"The network holds {aim}" if self.held else f"No device was set. These codes give {aim}"

    def _sheet(self) -> Sheet:
        codes = [] if self.csv else [f"Codes: {self.codes}"]
        return Sheet(self.outcome, notes=[*codes, *warning_lines(self.warnings)])


@checked
def steer(
    bench: BenchSource,
    theta_deg: float | None = None,
    phi_deg: float | None = None,
    *,
    calibration: PathLike[str] | str | None = None,
    csv: PathLike[str] | str | None = None,
    step_deg: float | None = None,
    mock: bool = False,
) -> Steering:
    """Set the network to a beam, in the array's own frame, and leave it so. No other device is opened.

    With `csv`, none is, and a look-up table of beams is written, `step_deg` apart. `phi_deg` then keeps them to one
    plane, and `theta_deg` is among them.
    """
    loaded = load_bench(bench).with_table(calibration)
    if csv is not None:
        check_output(Path(csv), [*files_of_bench(bench, loaded), *files_read(loaded.calibration.table)])
    directions = _directions(loaded, theta_deg, phi_deg, step_deg, is_table=csv is not None)
    gains = measurement_gains(loaded)
    with naming(bench):
        if len(loaded.network.codes) < 2 or loaded.array.count < 2:
            raise InputError("network: a beam needs two elements or more, with phase shifters.")
        is_live = diagnosis.levels_db(element_sizes(gains.on)) >= diagnosis.DEAD_DB
        warnings = _about_the_table(loaded, is_live, mock=mock) + _about_the_plane(loaded, directions)
        idle = _idle_code(loaded)
        waves = waves_at_inputs(loaded, gains, np.array([unit_vector(*each) for each in directions]))
        beams = [_beam(loaded, gains, is_live, idle, *aim) for aim in zip(directions, waves, strict=True)]
        network = None if mock or csv is not None else network_driver(_with_state(loaded, beams[0].codes))
    if csv is not None:
        write_output(Path(csv), csv_bytes([_row(index, beam) for index, beam in enumerate(beams)], "ascii"))
    if network:
        (state,) = as_indices([beams[0].codes], loaded.network.codes, loaded.array.count)
        warnings += _hold(loaded, network, state)
    for warning in warnings:
        _log.warning(warning)
    return Steering(beams, network is not None, None if csv is None else Path(csv), warnings)


def _directions(
    bench: Bench, theta_deg: float | None, phi_deg: float | None, step_deg: float | None, *, is_table: bool
) -> list[Direction]:
    is_flat = np.ptp(bench.array.layout_mm[:, 2]) < _SAME_PLACE_MM
    widest_deg = 90 if is_flat else 180  # a flat array would make the mirror image in front
    if theta_deg is not None and not -90 <= theta_deg <= widest_deg:
        raise InputError(
            f"--theta-deg is {theta_deg:g}, but must lie between -90 and {widest_deg} for this array."
        )
    if phi_deg is not None and not -360 <= phi_deg <= 360:
        raise InputError(f"--phi-deg is {phi_deg:g}, but must lie between -360 and 360.")
    if is_table:
        return _grid(bench, theta_deg, phi_deg, _USUAL_STEP_DEG if step_deg is None else step_deg)
    if step_deg is not None:
        raise InputError("--step-deg spaces the beams of a look-up table. Add --csv FILE, or leave it out.")
    if theta_deg is None or (phi_deg is None and theta_deg != 0):
        raise InputError(
            "Give the beam's direction with --theta-deg and --phi-deg, or write a table with --csv."
        )
    return [(theta_deg, phi_deg or 0.0)]


def _grid(bench: Bench, theta_deg: float | None, phi_deg: float | None, step_deg: float) -> list[Direction]:
    """A cut through the normal if φ is given, or if the elements lie on a line. Otherwise the whole front."""
    if not _FINEST_STEP_DEG <= step_deg <= 90:
        raise InputError(f"--step-deg is {step_deg:g}, but must lie between {_FINEST_STEP_DEG:g} and 90.")

    def multiples(limit_deg: float) -> list[float]:
        count = math.floor(limit_deg / step_deg + 1e-9)
        return [round(index * step_deg, 6) for index in range(-count, count + 1)]

    thetas = sorted({*multiples(90), theta_deg or 0.0})
    phi_deg = _phi_of_line_deg(bench) if phi_deg is None else phi_deg
    if phi_deg is not None:
        return [(theta, phi_deg) for theta in thetas]
    thetas, phis = sorted(set(map(abs, thetas)) - {0}), [phi for phi in multiples(180) if phi > -180]
    if (count := len(thetas) * len(phis)) > _MOST_BEAMS:
        raise InputError(
            f"--step-deg {step_deg:g} makes {count:,} beams, and the limit is {_MOST_BEAMS:,}. "
            "Take a larger step, or keep to one plane with --phi-deg."
        )
    return [(0.0, 0.0), *((theta, phi) for theta in thetas for phi in phis)]


def _phi_of_line_deg(bench: Bench) -> float | None:
    places_mm = bench.array.layout_mm - bench.array.layout_mm[0]
    if np.linalg.matrix_rank(places_mm, _SAME_PLACE_MM) > 1:
        return None
    x, y, _ = places_mm[-1]
    return round(math.degrees(math.atan2(y, x)), 6) % 180


def _about_the_plane(bench: Bench, directions: list[Direction]) -> list[str]:
    line_deg = _phi_of_line_deg(bench)
    if line_deg is None or all(not theta or math.isclose(phi % 180, line_deg) for theta, phi in directions):
        return []
    return [
        f"A line of elements steers only in its own plane, φ = {line_deg:g}°. Its beam is a cone about the line, "
        "which passes through the direction that you gave, and through many others."
    ]


def _about_the_table(bench: Bench, is_live: Mask, *, mock: bool) -> list[str]:
    table = bench_table(bench)
    if table is None:
        return [
            "Without a calibration, the elements' own offsets turn and weaken the beam. Run fahad-hil calibrate."
        ]
    if "network" not in simulated_roles(bench, mock=mock):
        refuse_if_simulated(table, ())
    if table.failure:
        raise InputError(table.failure)
    warnings = [age_warning(table, datetime.now(UTC)), *(caveat.message for caveat in about_verdict(table))]
    if table.one_shifter:
        warnings.append(
            "The table describes one shifter, so the cables' offsets still turn the beam. Add them with "
            "fahad-hil calibrate --quick."
        )
    if not is_live.all():
        warnings.append(f"Dead elements are left out: {', '.join(map(str, np.flatnonzero(~is_live) + 1))}.")
    return list(filter(None, warnings))


def _with_state(bench: Bench, codes: list[Code]) -> Bench:
    """The bench as its driver should see it, so that it objects to this state and to no protocol."""
    return changed(bench, {"protocol": "states", "states": [codes]})


def _idle_code(bench: Bench) -> Code:
    """What a dead element is sent: off, unless the network has no switches."""
    try:
        network_driver(_with_state(bench, [OFF_CODE] * bench.array.count), complete=False)
    except InputError:
        return bench.network.codes[0]
    return OFF_CODE


def _beam(
    bench: Bench, gains: NetworkGains, is_live: Mask, idle: Code, direction: Direction, waves: Complex
) -> Beam:
    state, codes = steered(gains, waves, is_live), bench.network.codes
    ideal = (element_sizes(gains.on) * abs(waves))[is_live].sum()
    gain_db = round(float(amplitude_db(gains.of(state) @ waves / ideal)), 3) + 0.0
    return Beam(*direction, [idle if index == OFF else codes[index] for index in state], gain_db)


def _row(index: int, beam: Beam) -> dict[str, Any]:
    aim = {"beam": index, "theta_deg": beam.theta_deg, "phi_deg": beam.phi_deg, "gain_db": beam.gain_db}
    return aim | {f"code_{number}": code for number, code in enumerate(beam.codes, 1)}


def _hold(bench: Bench, network: Network, state: State) -> list[str]:
    """Set the state, and return the driver's warnings. After a failure, the driver puts back what it found."""
    name, tries = f"network ({bench.network.driver})", bench.measurement.retries + 1
    with claiming(filter(None, [bench.network.address])):
        while True:
            tries -= 1
            try:
                with closing(network):
                    identity = network.open()
                    network.set_state(state)
                    if hasattr(network, "hold"):
                        network.hold()
                return [f"{name}: {identity['warning']}"] if "warning" in identity else []
            except DeviceError as error:
                if not (tries and isinstance(error, TransientError)):
                    raise DeviceError(f"{name}: {error} The beam is not set.") from error
                _log.warning("%s: %s Trying again.", name, error)
