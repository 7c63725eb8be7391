"""Tables with a frequency axis: one written by hand, and those from Touchstone files of known parts."""

import json
from pathlib import Path

import numpy as np
import pytest

from fahad_hil import InputError
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.table import CalibrationTable
from fahad_hil.calibration.touchstone.importing import import_touchstone
from support.benches import SHARED, make_bench, needs_shared
from support.cli import json_of
from support.swept_calibrations import gains_over_sweep

VERSION_1, VERSION_2 = (Path(__file__).with_name("fixtures") / f"table-v{number}.json" for number in (1, 2))
TWO_BY_TWO = {"array": {"elements": 2}, "network": {"phase_bits": 1}}


def sweeping(start_hz, stop_hz, points, **changes):
    sweep = {"start_hz": start_hz, "stop_hz": stop_hz, "points": points}
    return make_bench(
        frequency_hz=None, measurement={"sweep": sweep, "tones_hz": None}, scene=None, **changes
    )


def phasor(degrees):
    return np.exp(1j * np.radians(degrees))


def test_version_2_means_the_same_for_ever():
    gains = gains_for(CalibrationTable.load(VERSION_2), sweeping(4e9, 6e9, 3, **TWO_BY_TWO))
    first = gains_over_sweep(gains)[:, 0]
    assert first[0] == pytest.approx([10j, 1, -0.1j])  # 0.25 ns turns 90° a gigahertz
    assert first[1] == pytest.approx([-10 * phasor(126), -1, -0.1 * phasor(-126)])
    leaks = gains.off[:, None] * gains.response.factors(np.array([[-1, -1]]))[0]
    assert leaks == pytest.approx(np.array([[-0.1, 0.01j, 0.001], [0, 0, 0]]))
    assert (gains.response.element_delay_std_s, gains.response.common_delay_std_s) == (1e-12, 2e-11)


def test_one_frequency_in_the_band_gets_the_delay_and_only_the_elements_uncertainty():
    gains = gains_for(CalibrationTable.load(VERSION_2), make_bench(frequency_hz=5.925e9, **TWO_BY_TWO))
    assert gains.on[1] == pytest.approx([0.1, -0.1])  # 9.25 turns of 10 ns
    assert gains.response is None
    assert gains.offset_std_deg == pytest.approx(np.hypot(0.3, 360 * 0.925e9 * 1e-12))


@pytest.mark.parametrize(
    ("table", "bench", "cause"),
    [
        (VERSION_2, sweeping(5e9, 6.1e9, 12, **TWO_BY_TWO), "covers 4 to 6 GHz.* 5 to 6.1 GHz"),
        (VERSION_2, make_bench(frequency_hz=3.9e9, **TWO_BY_TWO), "never extrapolated"),
        (VERSION_1, sweeping(5.7e9, 5.9e9, 11), "5.8 GHz alone.*Calibrate with the bench's sweep"),
    ],
)
def test_a_table_for_other_frequencies_is_refused(table, bench, cause):
    with pytest.raises(InputError, match=f"{table.name}: .*{cause}"):
        gains_for(CalibrationTable.load(table), bench)


def test_another_step_draws_a_warning_where_the_cables_may_have_wrapped():
    band = CalibrationTable.load(VERSION_2).band
    assert band.warnings_for(2e9) == [] and "wrap at 1 ns" in band.warnings_for(0.3e9)[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[20, 0, -20]", "[20, 0]", "each of its 3 frequencies"),
        ("[180, 180]", "[180]", "each state of element 2"),
        ("0, 5000000000.0, 6", "0, 4000000000.0, 6", "must rise"),
        ("[4000000000.0, 6000000000.0]", "[4000000000.0, 5500000000.0]", "span the band"),
        ('{"delay_s": 1e-10, "gain_db": [0, 0], "phase_deg": [0, 0]},', "", "a state for each code"),
        ('"frequency_hz": 5', '"frequency_hz": 7', "outside the band"),
        ("2.5e-10", "NaN", "delay_s"),
    ],
)
def test_a_damaged_band_is_refused(tmp_path, old, new, cause):
    text = VERSION_2.read_text(encoding="utf-8")
    assert old in text
    (tmp_path / "table.json").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        CalibrationTable.load(tmp_path / "table.json")


def part(state, hertz):
    """A true delay behind a lossy cable, with an echo whose phase depends on the state."""
    echo = 1 + 0.05 * np.exp(-2j * np.pi * hertz * 2e-9 + 1j * state)
    return 0.5 * np.sqrt(5e9 / hertz) * echo * np.exp(-2j * np.pi * hertz * (6e-9 + state * 43e-12))


def write_state(folder, state, hertz, gains=None):
    gains = part(state, hertz) if gains is None else gains
    rows = [
        f"{at:.0f} 0 0 {gain.real:.7f} {gain.imag:.7f} 0 0 0 0" for at, gain in zip(hertz, gains, strict=True)
    ]
    (folder / f"state_{state}.s2p").write_text("\n".join(["# Hz S RI R 50", *rows]), encoding="utf-8")


def imported(folder, frequency_hz=None):
    return CalibrationTable.load(import_touchstone(folder, frequency_hz, folder / "table.json").path)


def worst_miss(table, bench):
    hertz = bench.measurement.sweep.frequencies_hz
    found = gains_over_sweep(gains_for(table, bench))[:, -1]
    return abs(found / np.array([part(state, hertz) for state in bench.network.codes]) - 1).max()


def test_files_of_different_sweeps_serve_any_sweep_in_their_common_band(tmp_path):
    for state in range(4):
        write_state(tmp_path, state, np.linspace(4.7e9 + state * 1e7, 7e9 - state * 2e7, 201 + 50 * state))
    answer = json_of("calibrate", "--touchstone", tmp_path, "--out", tmp_path / "table.json")
    assert (answer["sweep"]["start_hz"], answer["sweep"]["stop_hz"]) == (4.73e9, 6.94e9)
    assert answer["delay_s"] == pytest.approx([6e-9 + 1.5 * 43e-12], abs=3e-12)
    table = CalibrationTable.load(tmp_path / "table.json")
    assert (
        table.one_shifter
        and worst_miss(table, sweeping(4.73e9, 6.5e9, 77, network={"phase_bits": 2})) < 0.005
    )


def test_noise_in_the_files_is_averaged_and_the_table_stays_small(tmp_path):
    hertz, rng = np.linspace(4.8e9, 6.8e9, 1601), np.random.default_rng(1)
    for state in range(16):
        write_state(tmp_path, state, hertz, part(state, hertz) * (1 + 0.01 * rng.standard_normal(len(hertz))))
    table = imported(tmp_path)
    assert (
        worst_miss(table, sweeping(4.8e9, 6.8e9, 1601, network={"phase_bits": 4})) < 0.02
    )  # 0.04 in the files
    assert (tmp_path / "table.json").stat().st_size < 100_000


def test_the_gap_between_two_segments_is_not_bridged(tmp_path):
    hertz = np.concatenate([np.linspace(5e9, 5.2e9, 41), np.linspace(5.7e9, 6e9, 31)])
    for state in range(2):
        write_state(tmp_path, state, hertz)
    table = imported(tmp_path)
    assert worst_miss(table, sweeping(5.7e9, 6e9, 50, network={"phase_bits": 1})) < 0.003
    with pytest.raises(InputError, match=r"from 5\.2 to 5\.7 GHz, too far to interpolate"):
        gains_for(table, sweeping(5e9, 6e9, 50, network={"phase_bits": 1}))


@pytest.mark.parametrize(
    ("hertz", "gains", "cause"),
    [
        ([7e9, 8e9], [1, 1], "same band"),
        ([5e9, 6e9], [1, np.nan], "NaN or infinity at 6 GHz"),
        ([5e9, 5e9, 6e9], [1, -1, 1], "they disagree"),
        ([5, 6], [1, 1], "unit"),
    ],
)
def test_a_file_that_spoils_the_band_is_named(tmp_path, hertz, gains, cause):
    write_state(tmp_path, 0, np.linspace(5e9, 6e9, 51))
    write_state(tmp_path, 1, hertz, np.array(gains, complex))
    with pytest.raises(InputError, match=f"state_1.s2p: .*{cause}"):
        imported(tmp_path)


def test_files_that_pass_nothing_are_refused(tmp_path):
    write_state(tmp_path, 0, np.linspace(5e9, 6e9, 51), np.zeros(51, complex))
    with pytest.raises(InputError, match="zero in every file"):
        imported(tmp_path)


@pytest.mark.parametrize(("hertz", "frequency_hz"), [([5.8e9], None), ([5.79e9, 5.81e9], 5.8e9)])
def test_one_frequency_is_written_without_a_band(tmp_path, hertz, frequency_hz):
    write_state(tmp_path, 0, np.array(hertz))
    imported(tmp_path, frequency_hz)
    saved = json.loads((tmp_path / "table.json").read_bytes())
    assert (saved["format_version"], saved["frequency_hz"]) == (3, 5.8e9) and saved["band"] is None


@needs_shared
def test_the_measured_shifter_s_band_agrees_with_its_table_for_one_frequency(tmp_path):
    files = SHARED / "data" / "phase_shifter_analog_5g8"
    band, single = (import_touchstone(files, hertz, tmp_path / "t.json").table for hertz in (None, 5.798e9))
    bench = make_bench(frequency_hz=5.798e9, network={"phase_bits": None, "phase_codes": single.codes})
    assert gains_for(band, bench).on == pytest.approx(gains_for(single, bench).on, rel=0.03)
