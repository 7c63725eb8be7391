"""The errors that no capture shows: which benches get them, what a table keeps, and what a run states."""

import json

import numpy as np
import pytest

import fahad_hil
from fahad_hil.bench import priors
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.errors import DeviceError, InputError
from support.benches import make_bench, write_bench
from support.calibrations import POWERS, TWO_AXES, calibrated, typical_bench, write_table

REAL_RECEIVER = {"receiver": {"driver": "soapy"}}
AT_30 = {"theta_deg": 30, "range_m": 2.0}
TOWARDS = np.array([0.5, 0, 0.75**0.5])
ACROSS = np.eye(3) - np.outer(TOWARDS, TOWARDS)
SURVEY = np.radians(0.5) ** 2
STATES = np.tile(np.exp(2j * np.pi * np.arange(64) / 64), (8, 1))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (None, 0, 0)),
        ({"scene": {"realism": "typical"}}, (None, 0, 0)),
        ({"scene": {"realism": "lab"}}, (-15, 0.001, 0.5)),
        (REAL_RECEIVER, (-15, 0, 0.5)),
        ({"stage": {"driver": "grbl"}}, (None, 0.001, 0)),
        (
            {
                "scene": {"realism": "lab"},
                "array": {"coupling_db": -30},
                "stage": {"scale_error": 0},
                "calibration": {"survey_deg": 0},
            },
            (-30, 0, 0),
        ),
    ],
)
def test_real_devices_and_labs_get_the_usual_errors(changes, expected):
    bench = make_bench(**changes)
    coupling_db = priors.coupling_db(bench, NetworkGains.nominal(bench))
    assert (coupling_db, priors.scale_error(bench), priors.survey_deg(bench)) == expected


def test_a_scale_error_in_per_cent_is_refused():
    with pytest.raises(InputError, match="scale_error"):
        make_bench(stage={"scale_error": 0.1})


def source_of(folder, calibration, **changes):
    stage = {**changes.pop("stage", {}), "scale_error": 0.001}
    bench = typical_bench(
        folder, calibration={**AT_30, "survey_deg": 0.5, **calibration}, stage=stage, **changes
    )
    return calibrated(bench, quick=True).table.source


@pytest.mark.heavy
def test_the_motion_takes_what_it_measures_out_of_the_survey(tmp_path):
    still = source_of(tmp_path, {"stops": 1})
    assert still.direction == pytest.approx(TOWARDS, abs=1e-6) and still.range_m == 2
    assert np.array(still.survey_covariance) == pytest.approx(SURVEY * ACROSS, abs=1e-10)

    # Each of these refreshes the table before it.
    on_one, on_two = source_of(tmp_path, {}), source_of(tmp_path, {}, **TWO_AXES)
    assert np.diag(on_one.survey_covariance)[:2] == pytest.approx([0.0005**2, SURVEY], rel=0.02)
    assert np.trace(on_two.survey_covariance) == pytest.approx((0.001 * np.tan(np.pi / 6)) ** 2, rel=0.02)
    assert not source_of(tmp_path, {"splitter": True, "theta_deg": None, "range_m": None}).is_over_the_air


def test_a_rough_survey_passes_if_it_says_so_and_the_table_keeps_what_the_motion_saw(tmp_path):
    misplaced = {"scene": {"survey_error_deg": 6}, **TWO_AXES}
    with pytest.raises(DeviceError, match="but the motion shows"):
        source_of(tmp_path, {}, **misplaced)
    seen = source_of(tmp_path, {"survey_deg": 6}, **misplaced).direction
    assert 2 < np.degrees(np.arccos(seen @ TOWARDS)) < 20


@pytest.mark.parametrize(
    ("stops", "calibration", "direction", "variances"),
    [
        (1, AT_30, TOWARDS, [0.75 * SURVEY, SURVEY]),
        (5, AT_30, TOWARDS, [0.75 * SURVEY, SURVEY]),
        (25, AT_30, TOWARDS, [0, SURVEY]),
        (25, {}, None, [SURVEY, SURVEY]),
        (25, {"splitter": True}, None, [SURVEY, SURVEY]),
        (1, {"splitter": True}, None, None),
    ],
)
def test_an_earlier_table_gets_its_source_from_the_bench(tmp_path, stops, calibration, direction, variances):
    path = write_table(tmp_path / "table.json", STATES, stops=stops)
    fields = json.loads(path.read_text()) | {"format_version": 1}
    del fields["source"]
    path.write_text(json.dumps(fields))
    gains = gains_for(CalibrationTable.load(path), make_bench(calibration=calibration, **REAL_RECEIVER))
    assert gains.calibrated_towards == pytest.approx(direction, abs=1e-6)
    covariance = gains.survey_covariance
    assert (None if covariance is None else covariance.diagonal()[:2]) == pytest.approx(variances)
    assert gains.offset_std_deg == (5 if stops == 1 and variances else 0)


BURSTS = {
    "measurement": {"signal": "bursts", "tones_hz": None, "sources": None, "stops": 8},
    "scene": {"sources": [{"theta_deg": 20, "phi_deg": 30, "snr_db": 20, "waveform": "ofdm", "duty": 0.5}]},
}


@pytest.mark.parametrize(
    "signal", [{}, BURSTS, POWERS | {"measurement": {"protocol": "pairwise", "stops": 1}}]
)
def test_every_kind_of_signal_states_them(tmp_path, signal):
    stated = {"calibration": {**AT_30, "survey_deg": 0.5, "stops": 1}, "stage": {"scale_error": 0.002}}
    table = calibrated(typical_bench(tmp_path, **stated), quick=True)
    assert table.table.verdict == "pass" and table.table.uncertainty.offset_deg < 2
    bench = typical_bench(tmp_path, **stated, **signal)
    known = fahad_hil.load(fahad_hil.run(bench, tmp_path / "run", calibration=table, estimate=False))
    assert known.calibrated_towards == pytest.approx(TOWARDS, abs=1e-6)
    assert known.survey_covariance == pytest.approx(SURVEY * ACROSS, abs=1e-10)
    assert known.scale_error == 0.002 and 5 < known.element_phase_std_deg < 6


def test_the_forecast_holds_the_survey_and_the_scale(tmp_path):
    def floor_deg(**changes):
        return fahad_hil.plan(write_bench(tmp_path, **changes)).floor_deg

    # The elements lie across the stage, so the survey's error on that axis passes on whole.
    assert floor_deg(calibration={**AT_30, "survey_deg": 0.5}) == pytest.approx(0.5, rel=0.01)
    on_two_axes = {"stage": {**TWO_AXES["stage"], "scale_error": 0.01}, "calibration": {"survey_deg": 5}}
    assert floor_deg(**on_two_axes) == pytest.approx(np.degrees(0.01 * np.tan(np.pi / 6)), rel=0.03)
