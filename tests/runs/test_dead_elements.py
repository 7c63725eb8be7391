"""A dead element is named by calibration, and costs a run no more than its share."""

import tomllib

import pytest

import fahad_hil
from fahad_hil import DeviceError, templates
from support.benches import make_bench, tables
from support.calibrations import SWITCHES
from support.rigs import record_watched

SOURCE = {"theta_deg": 30, "phi_deg": -50, "range_m": 1.5}


def template(name, dead):
    bench = tomllib.loads(templates.path_of(name).read_text(encoding="utf-8"))
    bench["scene"] |= {"dead_elements": dead, "antennas": "plain", "survey_error_deg": 0}  # its harm alone
    bench["array"]["coupling_db"], bench["calibration"]["survey_deg"] = -25, 0
    return bench


def switched(dead, source, measurement, **receiver):
    return tables(
        network=SWITCHES["network"],
        receiver=receiver,
        measurement={"protocol": "switched", "stops": 12, "sources": 1, **measurement},
        calibration={"theta_deg": 30, "range_m": 2.0},
        scene={"realism": "typical", "dead_elements": dead, "sources": [SOURCE | source]},
    )


def assert_named_and_harmless(bench, folder, runs):
    table = fahad_hil.calibrate(bench, folder / "table.json", mock=True, report=False)
    dead = [finding.elements for finding in table.findings if finding.code == "dead"]
    assert dead == [tuple(bench["scene"]["dead_elements"])]
    for run in fahad_hil.run(bench, folder / "runs", mock=True, calibration=table, repeat=runs, report=False):
        found = run.result.sources[0]
        assert run.result.trusted and found.std_deg < 1
        assert run.score.matches[0].error_deg < 3 * found.std_deg


@pytest.mark.parametrize(("dead", "runs"), [(5, 6), (1, 1)])
@pytest.mark.heavy
def test_on_the_vna_template(tmp_path, dead, runs):
    assert_named_and_harmless(template("vna", [dead]), tmp_path, runs)


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["adar1000", "phaser", "pluto", "simulated", "soapy", "sweep"])
def test_on_the_other_templates(tmp_path, name):
    assert_named_and_harmless(template(name, [1]), tmp_path, 2)


def test_when_the_leaks_have_no_noise_above_the_last_bit(tmp_path):
    assert_named_and_harmless(switched([1], {"snr_db": 70}, {"tones_hz": [1e5]}), tmp_path, 2)


@pytest.mark.heavy
def test_with_bursts(tmp_path):
    sender = {"snr_db": 30, "waveform": "ofdm", "duty": 0.2}
    bench = switched([1], sender, {"tones_hz": None, "signal": "bursts"}, coherence="reference", samples=4096)
    assert_named_and_harmless(bench, tmp_path, 4)


@pytest.mark.parametrize(("snr_db", "level_dbfs"), [(10, -6), (70, -6), (0, -30)])
def test_a_frozen_receiver_is_still_stale(tmp_path, snr_db, level_dbfs):
    first = []

    def capture(count, take):
        first.append(take())
        return first[0]

    scene = {"realism": "typical", "level_dbfs": level_dbfs, "sources": [SOURCE | {"snr_db": snr_db}]}
    with pytest.raises(DeviceError, match="stale"):
        record_watched(make_bench(scene=scene), tmp_path / "run", {"receiver.capture": capture})
