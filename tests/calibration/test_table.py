import dataclasses
import json
import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import fahad_hil
from fahad_hil import InputError
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.suitability import caveats_for
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.recording.reader import Recording
from support.benches import make_bench, write_bench
from support.calibrations import write_table

RELEASED = Path(__file__).with_name("fixtures") / "table-v1.json"
TWO_BY_FOUR = {"array": {"elements": 2}, "network": {"phase_bits": 2}}
NOMINAL = np.tile(np.exp(2j * np.pi * np.arange(64) / 64), (8, 1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_version_1_means_the_same_for_ever(tmp_path, encoding):
    path = tmp_path / "table.json"
    path.write_bytes(RELEASED.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    gains = gains_for(CalibrationTable.load(path), make_bench(**TWO_BY_FOUR))
    assert gains.on == pytest.approx(np.array([[1, 1j, -1, -1j], [0.1j, -0.1, -0.1j, 0.1]]))
    assert gains.off == pytest.approx([-0.01, 0]) and gains.measured


def test_states_are_matched_by_code():
    network = {"phase_bits": None, "phase_codes": [3.0, 0, 2, 1]}
    gains = gains_for(CalibrationTable.load(RELEASED), make_bench(array={"elements": 2}, network=network))
    assert gains.on[0] == pytest.approx([-1j, 1, -1, 1j])


def test_state_errors_count_as_offsets_where_one_state_serves_every_stop():
    table = CalibrationTable.load(RELEASED)
    switched = gains_for(table, make_bench(**TWO_BY_FOUR, measurement={"protocol": "switched"}))
    assert switched.offset_std_deg == pytest.approx(0.5)
    assert 0.3 < gains_for(table, make_bench(**TWO_BY_FOUR)).offset_std_deg < 0.4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"frequency_hz": 5.798e9}, "is for 5.8 GHz"),
        ({"array": {"elements": 3}}, "is for 2 elements"),
        ({"network": {"phase_bits": 1}}, "phase_bits = 2"),
        ({"network": {"phase_bits": None, "phase_codes": [0, 1, 2, 4]}}, "another set of phase states"),
    ],
)
def test_a_table_of_another_bench_is_refused(change, cause):
    with pytest.raises(InputError, match=f"(?s)table-v1.json: .*{cause}"):
        gains_for(CalibrationTable.load(RELEASED), make_bench(**{**TWO_BY_FOUR, **change}))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 4', "newer fahad-hil"),
        ('"format_version": 1', '"format_version": 2', "version 2 has a band"),
        ("fahad-hil calibration", "other", "not a calibration table"),
        ("[0, 90, 180, -90]", "[0, NaN, 180, -90]", r"elements\[1\].phase_deg\[2\]"),
        ("[0, 90, 180, -90]", "[0, 90, 180]", "element 1 needs"),
        ("[0, 1, 2, 3]", "[0, 1, 2, 2]", "twice"),
        ("[0, 1, 2, 3]", "[0, 1, 2, NaN]", "codes"),
        ("]\n}", "", "damaged"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, old, new, cause):
    text = RELEASED.read_text(encoding="utf-8")
    assert old in text
    (tmp_path / "table.json").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        CalibrationTable.load(tmp_path / "table.json")


@pytest.mark.parametrize(("days", "warned"), [(5, False), (45, True)])
def test_an_old_table_draws_a_warning_before_and_after(tmp_path, caplog, monkeypatch, days, warned):
    monkeypatch.setattr(logging.getLogger("fahad_hil"), "propagate", True)
    table = write_table(
        tmp_path / "table.json", NOMINAL, created=datetime.now(UTC) - timedelta(days, hours=1)
    )
    result = fahad_hil.run(write_bench(tmp_path), tmp_path / "run", calibration=table, report=False).result
    assert ("45 days old" in caplog.text) == ("45 days old" in str(result.warnings)) == warned
    assert result.trusted


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"devices": {"network": {"identity": "board 7"}}}, 'another network ("board 7"'),
        ({"devices": {"network": {"identity": "simulated network"}, "stage": {"identity": "other"}}}, None),
    ],
)
def test_a_table_of_other_devices_draws_a_warning(tmp_path, fields, warning):
    recording = Recording.open(fahad_hil.run(write_bench(tmp_path), tmp_path / "run", estimate=False).run_dir)
    real = dataclasses.replace(recording, manifest=recording.manifest.model_copy(update={"simulated": []}))
    path = write_table(
        tmp_path / "t.json", NOMINAL, **{"simulated": False, "created": datetime.now(UTC), **fields}
    )
    caveats = caveats_for(CalibrationTable.load(path), real)
    assert [warning in caveat.message for caveat in caveats] == ([True] if warning else [])


def test_a_saved_table_is_plain_json_with_the_released_keys(tmp_path):
    CalibrationTable.load(RELEASED).save(tmp_path / "copy.json")
    saved, released = (json.loads(path.read_bytes()) for path in (tmp_path / "copy.json", RELEASED))
    assert {key: saved[key] for key in released} == released | {"format_version": 3}


def earlier_table(folder, finding):
    """A table as version 1 wrote it after that finding."""
    path = write_table(folder / "old.json", NOMINAL, created=datetime.now(UTC))
    fields = json.loads(path.read_text()) | {
        "format_version": 1,
        "verdict": "marginal",
        "findings": [finding],
    }
    del fields["band"], fields["axis_is_reversed"]
    path.write_text(json.dumps(fields))
    return path


@pytest.mark.parametrize(
    ("finding", "trusted"),
    [
        (
            "The source is stated at u = 0.500, but the motion shows u = -0.500. The stage's x axis may be",
            False,
        ),
        ("The source is stated at 2.00 m, but the motion shows 1.28 m. The table follows the motion.", False),
        ("The source is stated as far, but the motion shows 2.01 m. The table follows the motion.", True),
        ("Element 3 is weak, 6.0 dB below the others. Check its connectors.", True),
    ],
)
def test_an_earlier_table_that_saw_a_wrong_stage_ends_trust_on_every_path(tmp_path, finding, trusted):
    table = earlier_table(tmp_path, finding)
    CalibrationTable.load(table).save(tmp_path / "saved-again.json")
    named = write_bench(tmp_path, "named.toml", calibration={"table": "saved-again.json"})
    run = fahad_hil.run(named, tmp_path / "run", report=False)
    fahad_hil.export(run, tmp_path / "run.npz")
    plain = fahad_hil.run(write_bench(tmp_path), tmp_path / "plain", estimate=False)
    later = fahad_hil.load(tmp_path / "run.npz"), fahad_hil.load(plain, calibration=table)
    for result in (run.result, *map(fahad_hil.estimate, later)):
        assert result.trusted == trusted
        assert ("failed-table" in [each.code for each in result.findings]) != trusted


def test_a_refresh_clears_a_failure_only_by_a_scan(tmp_path):
    table = earlier_table(tmp_path, "The source is stated at u = 0.500, but the motion shows u = 0.625.")

    def refreshed(stops):
        bench = write_bench(tmp_path, calibration={"theta_deg": 30, "stops": stops})
        return fahad_hil.calibrate(bench, tmp_path / "new.json", quick=True, calibration=table, report=False)

    with pytest.raises(fahad_hil.DeviceError, match="no scan to show its fault cured"):
        refreshed(1)
    assert refreshed(25).table.verdict == "pass"


def test_an_earlier_table_of_files_whose_phase_never_moves_has_failed(tmp_path):
    path = write_table(tmp_path / "t.json", np.ones((1, 8)), method="touchstone", format_version=1)
    assert CalibrationTable.load(path).verdict == "fail"
