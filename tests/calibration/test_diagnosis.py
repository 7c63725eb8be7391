"""Faults are named, and those that a table would hide fail the calibration."""

import numpy as np
import pytest

from fahad_hil import DeviceError
from fahad_hil.calibration.diagnosis import about_shifters, phase_range_deg
from fahad_hil.calibration.fitting import fit_amplitudes
from fahad_hil.calibration.solution import solve
from fahad_hil.recording.reader import Recording
from support.benches import worst_error_deg
from support.calibrations import DIRECTIONS, POWERS, calibrated, measure, typical_bench, write_table

CODES = np.arange(16)
CIRCLE = np.exp(2j * np.pi * CODES / 16)
OFF_NORMAL = {"theta_deg": 30}  # a source on the normal draws a finding of its own


def with_parts(folder, on, off=None, **scene):
    parts = write_table(folder / "parts.json", on, off=off)
    scene = {"network_table": str(parts), **scene}
    return typical_bench(folder, network={"phase_bits": 4}, scene=scene, calibration=OFF_NORMAL)


def named(done):
    return {(finding.code, finding.elements) for finding in done.findings}


def test_each_faulty_element_is_named_and_the_table_still_works(tmp_path):
    on = np.tile(CIRCLE, (8, 1))
    on[1], on[2], on[4], on[6] = CIRCLE[CODES & ~8], CIRCLE[CODES | 1], 0.3 * CIRCLE, CIRCLE.conj()
    bench = with_parts(tmp_path, on, dead_elements=[1])
    done = calibrated(bench)
    assert named(done) == {
        ("dead", (1,)),
        ("stuck", (2,)),
        ("stuck", (3,)),
        ("weak", (5,)),
        ("reversed", (7,)),
    }
    assert "Element 2 has bit 3 stuck" in str(done.table.findings)
    assert "Element 3 has bit 0 stuck" in str(done.table.findings)
    result = measure(bench, done)
    assert done.table.verdict == "marginal" and "Element 1 is dead" in result.warnings[0]
    assert result.trusted and worst_error_deg(result, DIRECTIONS) < 0.15


def test_the_one_leaky_switch_is_named(tmp_path):
    off = np.where(np.arange(8) == 5, 0.2, 0.005)
    assert named(calibrated(with_parts(tmp_path, np.tile(CIRCLE, (8, 1)), off, realism="ideal"))) == {
        ("isolation", (6,))
    }


@pytest.mark.parametrize(
    ("scene", "kind", "verdict"),
    [
        ({"dead_elements": [4]}, "dead", "marginal"),
        ({"isolation_db": 6}, "isolation", "marginal"),
        ({"reversed_shifters": True}, "reversed", "pass"),
    ],
)
def test_quick_names_faults_too(tmp_path, scene, kind, verdict):
    bench = typical_bench(tmp_path, scene=scene, calibration=OFF_NORMAL)
    done = calibrated(bench, quick=True)
    assert ([finding.code for finding in done.findings], done.table.verdict) == ([kind], verdict)
    assert worst_error_deg(measure(bench, done), DIRECTIONS) < 0.3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"scene": {"sources": []}}, "No signal"),
        ({"scene": {"sources": []}, **POWERS}, "No signal"),
        ({"scene": {"sources": []}, "measurement": {"tones_hz": None}}, "No signal"),
        ({"scene": {"dead_elements": list(range(1, 9))}}, "No signal"),
        ({"scene": {"inverted_spectrum": True}}, "inverted_spectrum = true"),
        ({"scene": {"inverted_spectrum": True}, "measurement": {"tones_hz": None}}, "calibration.tone_hz"),
        ({"scene": {"level_dbfs": 25}}, "clipped"),
    ],
)
def test_what_a_table_would_hide_fails(tmp_path, changes, cause):
    with pytest.raises(DeviceError, match=cause):
        calibrated(typical_bench(tmp_path, **changes), quick=True)
    assert not (tmp_path / "table.json").exists()
    assert solve(Recording.open(tmp_path / "table.json.run")).verdict == "fail"


def test_shifters_that_ignore_their_codes_fail(tmp_path):
    with pytest.raises(DeviceError, match="does not follow the code"):
        calibrated(with_parts(tmp_path, np.ones((8, 16), dtype=complex)))


def test_quick_fails_where_the_states_are_not_as_stated(tmp_path):
    short = np.tile(np.exp(1j * np.radians(10 * CODES)), (8, 1))
    with pytest.raises(DeviceError, match="without --quick"):
        calibrated(with_parts(tmp_path, short), quick=True)


def test_a_weak_source_is_marginal_and_blames_noise(tmp_path):
    faint = [{"theta_deg": 0, "phi_deg": 0, "snr_db": -9}]
    done = calibrated(typical_bench(tmp_path, network={"phase_bits": 4}, scene={"sources": faint}))
    assert done.table.verdict == "marginal" and "Noise is the likely cause" in done.findings[0].message


def test_a_wild_capture_is_left_out():
    rng = np.random.default_rng(0)
    design = np.exp(2j * np.pi * rng.random((60, 8)))
    truth = np.exp(2j * np.pi * rng.random(8))
    values = design @ truth + 0.01 * rng.standard_normal(60)
    values[17] += 5
    fit = fit_amplitudes(design, values, np.ones(60), np.ones(60, dtype=bool))
    assert fit.outliers == 1 and abs(fit.unknowns - truth).max() < 0.01


@pytest.mark.parametrize(("bits", "turn"), [(2, 1), (4, 1), (6, 1), (7, 1), (6, 0.3)])
def test_ordinary_errors_and_a_short_range_are_no_stuck_bit(bits, turn):
    codes = np.arange(2**bits)
    nominal = np.exp(2j * np.pi * codes / 2**bits)
    errors = np.random.default_rng(bits).normal(0, np.radians(3), (100, 2**bits))
    on = np.exp(1j * (turn * 2 * np.pi * codes / 2**bits + errors))
    assert about_shifters(on, codes.tolist(), nominal, np.ones(100, dtype=bool)) == []


@pytest.mark.parametrize(
    ("phases_deg", "covered"),
    [([170, 250, 330, 50], 240), ([0, 180], 180), ([0, 150, 20, 130], 150), ([5], 0)],
)
def test_phase_range(phases_deg, covered):
    assert phase_range_deg(np.exp(1j * np.radians([phases_deg]))) == pytest.approx([covered])
