"""Where the stage stops, and the origin that directions are seen from."""

from typing import Any, TypeAlias

import numpy as np

from fahad_hil.bench import Bench, StageSection
from fahad_hil.bench.geometry import antenna_positions_m
from fahad_hil.bench.measurement import Measurement
from fahad_hil.numerics.arrays import Real
from fahad_hil.plans.scattered import scattered_wavelengths

#: Keys of [measurement], with their new values.
Changes: TypeAlias = dict[str, Any]

DEFAULT_STOPS = 24
DEFAULT_SCATTERED_STOPS = 50
_LEAST_ROOM_WAVELENGTHS = 0.5  # on each axis, to scatter stops over
_USED_TRAVEL = 0.98  # so that no scattered stop lies on an end switch
_DECIMALS = 9  # of a millimetre
_DEFAULT_RASTER = 12  # stops along each axis for one antenna: about as many places as 24 stops of 6 elements
_KEYS_OF_A_LINE = ("trajectory", "step_wavelengths", "step_mm", "start_mm")
_KEYS_OF_ONE_ANTENNAS_LINE = ("trajectory", "stops")
_STREAM = 1  # keeps the steps independent of everything else drawn from the seed


def stops_mm(bench: Bench) -> Real:
    """Every stop, as x and y in the controller's coordinates."""
    stage, measurement = bench.stage, bench.measurement
    if stage is None:
        return np.zeros((1, 2))
    if measurement.positions_mm:
        return _as_positions(stage, np.array(measurement.positions_mm))
    first_mm, last_mm = scan_limits_mm(bench)
    offsets_mm = _offsets_mm(bench, last_mm - first_mm)[:, : len(stage.axes)]
    if measurement.start_mm is None:
        # With their mean at the origin, the stops see a source as the origin does, whatever its range.
        # A scan that nearly fills the travel gives way as little as it must.
        spare_mm = last_mm - first_mm - offsets_mm.max(axis=0)
        wanted_mm = origin_mm(bench)[stage.columns] - offsets_mm.mean(axis=0) - first_mm
        first_mm = first_mm + np.where(spare_mm < 0, spare_mm / 2, np.clip(wanted_mm, 0, spare_mm))
    return _as_positions(stage, first_mm + offsets_mm)


def scan_limits_mm(bench: Bench) -> Real:
    """The lowest and the highest place that a line or a raster may take: 2 × the stage's axes."""
    stage = bench.stage
    assert stage is not None
    low_mm, high_mm = stage.ends_mm
    if start_mm := bench.measurement.start_mm:
        return np.array([start_mm, high_mm])
    centre_mm = origin_mm(bench)[stage.columns]
    reach_mm = np.minimum(centre_mm - low_mm, high_mm - centre_mm)
    return np.array([centre_mm - reach_mm + stage.approach_mm, centre_mm + reach_mm])


def origin_mm(bench: Bench) -> Real:
    """The stage's x and y at which the array's centre is the point that directions and ranges are seen from.

    It never depends on the seed, or on how far a run gets.
    """
    stage, measurement = bench.stage, bench.measurement
    if stage is None:
        return np.zeros(2)
    if stage.origin_mm:
        return _as_positions(stage, np.array(stage.origin_mm))
    if measurement.positions_mm:
        return np.asarray(stops_mm(bench).mean(axis=0))
    if measurement.start_mm:
        mean_mm = float(np.mean(bench.steps_mm))
        return np.asarray(stops_mm(changed(bench, {"step_mm": (mean_mm, mean_mm)})).mean(axis=0))
    return _as_positions(stage, stage.ends_mm.mean(axis=0))


def origin_on_axes_mm(bench: Bench) -> tuple[float, ...] | None:
    """The origin as `stage.origin_mm` would state it. With no stage there is only the array's own centre."""
    return on_axes_mm(bench, origin_mm(bench))


def on_axes_mm(bench: Bench, position_mm: Real) -> tuple[float, ...] | None:
    """A position's values on the axes that the stage has, less the rounding errors of a mean."""
    if bench.stage is None:
        return None
    return tuple(round(value, _DECIMALS) + 0.0 for value in position_mm[bench.stage.columns].tolist())


def origin_m(bench: Bench) -> Real:
    """The origin as x, y and z among the antennas' positions."""
    return np.asarray(antenna_positions_m(bench, origin_mm(bench)[None]).mean(axis=0))


def nearest_to_origin_mm(bench: Bench, margin_mm: float = 0.0) -> Real:
    """The origin, or the nearest place that the stage can approach with this margin to either side."""
    stage = bench.stage
    if stage is None:
        return origin_mm(bench)
    low_mm, high_mm = stage.ends_mm
    low_mm = low_mm + stage.approach_mm
    margins_mm = np.minimum(margin_mm, (high_mm - low_mm) / 2)
    return _as_positions(
        stage, np.clip(origin_mm(bench)[stage.columns], low_mm + margins_mm, high_mm - margins_mm)
    )


def changed(bench: Bench, changes: Changes) -> Bench:
    return bench.model_copy(update={"measurement": bench.measurement.model_copy(update=changes)})


def _as_positions(stage: StageSection, on_axes: Real) -> Real:
    """Values on the stage's own axes as x and y."""
    positions = np.zeros((*on_axes.shape[:-1], 2))
    positions[..., stage.columns] = on_axes
    return positions


def is_raster(bench: Bench) -> bool:
    """Whether a raster is stated, or is the default: that of one antenna on two axes."""
    measurement = bench.measurement
    is_stated = measurement.positions_mm or _stated(measurement, _KEYS_OF_ONE_ANTENNAS_LINE)
    has_two_axes = bench.stage is not None and len(bench.stage.axes) == 2
    return bool(measurement.raster or (has_two_axes and not bench.has_network and not is_stated))


def is_scattered(bench: Bench) -> bool:
    """Whether the stops are scattered over two axes, as they are for an array unless a line or a raster is described.

    Powers gain nothing from a second axis. The closed loop crosses its scan from end to end, which takes a line.
    """
    measurement = bench.measurement
    is_described = measurement.path != "random" or _stated(measurement, _KEYS_OF_A_LINE)
    suits = bench.has_network and bench.receiver.coherence != "power" and measurement.protocol != "adaptive"
    if is_described or not suits or bench.stage is None or len(bench.stage.axes) < 2:
        return False
    return min(_room_wavelengths(bench)) >= _LEAST_ROOM_WAVELENGTHS


def keys_that_keep_a_line(bench: Bench) -> list[str]:
    """The keys of [measurement] without which the scan would take both axes of the stage. Empty if it does."""
    measurement = bench.measurement
    if measurement.positions_mm or is_raster(bench) or is_scattered(bench):
        return []
    of_a_line = _KEYS_OF_A_LINE if bench.has_network else _KEYS_OF_ONE_ANTENNAS_LINE
    rest = {key: getattr(measurement, key) for key in measurement.model_fields_set.difference(of_a_line)}
    without = bench.model_copy(update={"measurement": Measurement.model_construct(**rest)})
    return _stated(measurement, of_a_line) if is_raster(without) or is_scattered(without) else []


def _stated(measurement: Measurement, keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if key in measurement.model_fields_set and getattr(measurement, key)]


def _room_wavelengths(bench: Bench) -> tuple[float, float]:
    """The widths of the largest scan whose middle is the origin."""
    x, y = 2 * _USED_TRAVEL * (origin_mm(bench) - scan_limits_mm(bench)[0]) / bench.wavelength_mm
    return float(x), float(y)


def _offsets_mm(bench: Bench, room_mm: Real) -> Real:
    """Each stop's offset from the scan's low corner: stops × 2. `room_mm` is the travel that it may take.

    One antenna has no aperture but its path. Unless its stops are stated, it takes those that fit, on every axis.
    """
    measurement = bench.measurement
    if measurement.raster:
        return _raster_mm(bench, *measurement.raster)
    if is_scattered(bench):
        stops = measurement.stops or DEFAULT_SCATTERED_STOPS
        return bench.wavelength_mm * scattered_wavelengths(stops, _room_wavelengths(bench), bench.seed)
    line_mm = _line_mm(bench, measurement.stops or DEFAULT_STOPS)
    if bench.has_network or measurement.stops:
        return line_mm
    # At least one step is kept, so that a travel that is too short is refused by name.
    if is_raster(bench):
        columns, rows = np.clip(room_mm // np.mean(bench.steps_mm) + 1, 2, _DEFAULT_RASTER).astype(int)
        return _raster_mm(bench, columns, rows)
    return line_mm[: max(np.count_nonzero(line_mm[:, 0] <= room_mm[0]), 2)]


def _raster_mm(bench: Bench, columns: int, rows: int) -> Real:
    row, column = np.divmod(np.arange(columns * rows), columns)
    column = np.where(row % 2, columns - 1 - column, column)  # back and forth, for the shortest path
    return np.asarray(np.column_stack([column, row]) * np.mean(bench.steps_mm))


def _line_mm(bench: Bench, stops: int) -> Real:
    if bench.measurement.path == "equal":
        steps = np.full(stops - 1, np.mean(bench.steps_mm))
    else:
        steps = np.random.default_rng([bench.seed, _STREAM]).uniform(*bench.steps_mm, stops - 1)
    return np.column_stack([np.concatenate([[0], np.cumsum(steps)]), np.zeros(stops)])
