"""A calibration table on a bench: whether it belongs there, and its gains in that bench's states and frequencies."""

import math
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fahad_hil.bench import Bench, priors
from fahad_hil.bench.file import naming
from fahad_hil.bench.gains import FrequencyResponse, NetworkGains
from fahad_hil.bench.geometry import centred_layout_m
from fahad_hil.calibration.band import Band
from fahad_hil.calibration.source import TableSource
from fahad_hil.calibration.table import SAME_CARRIER, CalibrationTable
from fahad_hil.errors import InputError
from fahad_hil.numerics.arrays import Complex, Real

# By one element, if planned with no table. A user's own states may hold only one.
_STATES_USED = {"switched": 1, "pairwise": 1, "orthogonal": 2, "states": 1}


def bench_table(bench: Bench) -> CalibrationTable | None:
    """The table that the bench names, if any."""
    return CalibrationTable.load(Path(bench.calibration.table)) if bench.calibration.table else None


def without_table(bench: Bench) -> Bench:
    return bench.model_copy(update={"calibration": bench.calibration.model_copy(update={"table": None})})


def bench_gains(bench: Bench) -> NetworkGains:
    """The gains in the bench's table, or the nominal ones if it has none."""
    table = bench_table(bench)
    return gains_for(table, bench) if table else NetworkGains.nominal(bench)


def gains_for(table: CalibrationTable, bench: Bench) -> NetworkGains:
    """The gains in the bench's order of states, unless the table belongs to another bench.

    Where every stop uses the same few states, their errors do not average out, and count as an offset.
    """
    with naming(table.origin):
        _check_frequencies(table, bench)
    rows, columns = _rows_and_columns(table, bench)
    own, states = table.gains, len(bench.network.codes)
    gains = np.column_stack([own.on, own.off])[rows][:, columns]
    used = min(_STATES_USED.get(bench.measurement.protocol, states), states)
    std_deg = math.hypot(table.uncertainty.offset_deg, table.uncertainty.state_deg / math.sqrt(used))
    source = source_for(table, bench)
    if table.band:
        gains *= _factors(table, bench, table.frequency_hz, np.array([bench.frequency_hz]))[:, :, 0]
        # The offsets are known best in the middle. An error of the common delay turns all elements alike.
        off_middle_hz = _frequencies_hz(bench).mean() - table.frequency_hz
        std_deg = math.hypot(std_deg, 360 * off_middle_hz * table.band.element_delay_std_s)
    elif table.stops == 1 and source.is_over_the_air:
        std_deg = math.hypot(std_deg, priors.unseen_echoes_deg(bench))
    if table.response:
        with naming(table.origin):
            table.check_layout(centred_layout_m(bench))
    towards_source = NetworkGains(
        gains[:, :-1],
        gains[:, -1],
        measured=True,
        offset_std_deg=std_deg,
        response=_response(table, bench, table.band) if table.band else None,
        calibrated_towards=None if source.direction is None else np.array(source.direction),
        survey_covariance=None if source.survey_covariance is None else np.array(source.survey_covariance),
    )
    return table.with_response(towards_source)


def source_for(table: CalibrationTable, bench: Bench) -> TableSource:
    """The table's source. One that does not say is taken to have been measured as this bench would be."""
    if table.source:
        return table.source
    if table.method == "touchstone" or (table.band and table.band.delay_origin == "splitter"):
        return TableSource()
    if table.stops > 1 or table.band:  # it was measured over the air, whatever the bench says by now
        stated = bench.calibration.model_copy(update={"splitter": False})
        bench = bench.model_copy(update={"calibration": stated})
    return TableSource.presumed(bench, table.stops)


def delays_for(table: CalibrationTable, bench: Bench) -> Real:
    """Each element's delay in each of the bench's states, and when off. The table has a band."""
    assert table.band is not None
    rows, columns = _rows_and_columns(table, bench)
    return np.asarray(np.array([element.delays_s for element in table.band.elements])[rows][:, columns])


def _response(table: CalibrationTable, bench: Bench, band: Band) -> FrequencyResponse | None:
    if bench.measurement.sweep is None:
        return None

    @cache  # a plan never asks for them
    def every_state() -> Complex:
        return _factors(table, bench, bench.frequency_hz, _frequencies_hz(bench))

    def factors(states: NDArray[np.int16]) -> Complex:
        return np.asarray(every_state()[np.arange(bench.array.count), states])

    return FrequencyResponse(factors, band.element_delay_std_s, band.common_delay_std_s)


def _factors(table: CalibrationTable, bench: Bench, from_hz: float, to_hz: Real) -> Complex:
    """What takes the gains at one frequency to those at others: elements × (states + 1) × frequencies."""
    assert table.band is not None
    rows, columns = _rows_and_columns(table, bench)
    curves = table.band.at(np.append(from_hz, to_hz))[rows][:, columns]
    return np.asarray(curves[:, :, 1:] / curves[:, :, :1])


def _check_frequencies(table: CalibrationTable, bench: Bench) -> None:
    if table.band:
        table.band.check_covers(_frequencies_hz(bench))
    elif bench.measurement.sweep:
        cure = "Calibrate with the bench's sweep."
        if table.method == "touchstone":
            cure = "Import the Touchstone files again, without --frequency-hz."
        raise InputError(
            f"is for {table.frequency_hz / 1e9:.7g} GHz alone, but the bench sweeps. The cables' delays "
            f"would then bend directions and add false paths. {cure}"
        )
    elif abs(table.frequency_hz / bench.frequency_hz - 1) > SAME_CARRIER:
        raise InputError(
            f"is for {table.frequency_hz / 1e9:.7g} GHz, but the bench's frequency_hz is "
            f"{bench.frequency_hz / 1e9:.7g} GHz. Calibrate at the bench's frequency."
        )


def _rows_and_columns(table: CalibrationTable, bench: Bench) -> tuple[list[int], list[int]]:
    """Where the table has each of the bench's elements, and each of its states and then off."""
    if len(table.elements) != bench.array.count and not table.one_shifter:
        raise InputError(
            f"{table.origin}: is for {len(table.elements)} elements, but the bench has {bench.array.count}. "
            "Calibrate this bench."
        )
    if set(table.codes) != set(bench.network.codes):
        raise InputError(
            f"{table.origin}: is for another set of phase states: it has {_span(table.codes)}, and the bench "
            f"has {_span(bench.network.codes)}. Calibrate this bench or, if the table describes its "
            f"shifters, state them in [network] by this key alone:\n  {table.network_key}"
        )
    column_of = {code: column for column, code in enumerate(table.codes)}
    rows = [element % len(table.elements) for element in range(bench.array.count)]
    return rows, [*(column_of[code] for code in bench.network.codes), len(table.codes)]


def _frequencies_hz(bench: Bench) -> Real:
    sweep = bench.measurement.sweep
    return sweep.frequencies_hz if sweep else np.array([bench.frequency_hz])


def _span(codes: list[int | float]) -> str:
    return f"{len(codes)} from {min(codes):g} to {max(codes):g}"
