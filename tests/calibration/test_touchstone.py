"""Touchstone files written by hand, and measured ones."""

import cmath
import math
import pickle
import shutil
import zipfile

import numpy as np
import pytest

from fahad_hil import InputError
from fahad_hil.calibration.on_bench import gains_for
from fahad_hil.calibration.touchstone.importing import import_touchstone
from support.benches import SHARED, make_bench, needs_shared, worst_error_deg
from support.calibrations import DIRECTIONS, calibrated, measure, typical_bench
from support.cli import json_of
from support.scans import write_touchstone


def sweep(phase_deg, form="MA"):
    """S21 has half the amplitude, and `phase_deg` at 5.8 GHz, midway between points that are 60° apart."""
    lines = [f"# MHz S {form} R 50"]
    for megahertz, turn in ((5700, 30), (5900, -30)):
        gain = cmath.rect(0.5, math.radians(phase_deg + turn))
        size = 20 * math.log10(0.5) if form == "DB" else 0.5
        first, second = (gain.real, gain.imag) if form == "RI" else (size, phase_deg + turn)
        lines.append(f"{megahertz} 0.1 0 {first:.6f} {second:.6f} 0.2 0 0.1 0")
    return "\n".join(lines) + "\n"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def imported(folder, frequency_hz=5.8e9, parameter=None):
    return import_touchstone(folder, frequency_hz, folder / "table.json", parameter)


@pytest.mark.parametrize("form", ["MA", "DB", "RI"])
def test_states_go_by_value_and_are_interpolated_round_the_circle(tmp_path, form):
    write(tmp_path, {"V10.s2p": sweep(180, form), "V2.s2p": sweep(90, form), "V0.5.s2p": sweep(0, form)})
    table = imported(tmp_path).table
    assert table.codes == [0.5, 2, 10]
    bench = make_bench(network={"phase_bits": None, "phase_codes": [0.5, 2, 10]})
    assert gains_for(table, bench).on == pytest.approx(np.tile([0.5, 0.5j, -0.5], (8, 1)), abs=1e-4)
    with pytest.raises(InputError, match=r"phase_codes = \[0.5, 2, 10\]"):
        gains_for(table, make_bench())


def test_files_as_people_save_them(tmp_path):
    commented = "! 25 °C, 3 V\n\n" + sweep(90).replace("\n", " ! a note, 1 2\n! Port Impedance\n\n").replace(
        " ", "\t"
    )
    files = {
        "state_0.S2P": sweep(0).lower().encode("utf-16"),
        "state_1.s2p": commented.replace("\n", "\r\n").encode("cp1252"),
        "STATE_2.s2p": sweep(180).replace("\n", "\r").encode("utf-8-sig"),
        "._state_1.s2p": b"\0\5",
        "thru.s2p": sweep(10),
        "notes 1.txt": "hello",
        "old/state_9.s2p": sweep(10),
    }
    assert imported(write(tmp_path, files)).table.gains.on[0] == pytest.approx([0.5, 0.5j, -0.5], abs=1e-4)


@pytest.mark.parametrize("options", ["#MHZ", "# R 50 MA mhz S", "# S MHz"])
def test_options_stand_in_any_order_or_are_left_out(tmp_path, options):
    write(tmp_path, {"0.s2p": sweep(90).replace("# MHz S MA R 50", options)})
    assert imported(tmp_path).table.gains.on == pytest.approx(0.5j, abs=1e-4)


def test_version_2_states_its_own_order_of_ports(tmp_path):
    options, data = sweep(90).split("\n", 1)
    keywords = "[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Number of Frequencies] 2\n[Network Data]"
    write(tmp_path, {"0.ts": f"[Version] 2.0\n{options}\n{keywords}\n{data}[End]\n"})
    assert imported(tmp_path, parameter="S12").table.gains.on == pytest.approx(0.5j, abs=1e-4)


def test_impedances_are_converted(tmp_path):
    # A shunt of 50 Ω between two 50 Ω ports passes 2 / 3 of the wave.
    write(tmp_path, {"0.s2p": "# GHz Z RI R 50\n5.8 1 0 1 0 1 0 1 0\n"})
    assert imported(tmp_path).table.gains.on == pytest.approx(2 / 3, abs=1e-4)


def test_a_subfolder_for_each_element_goes_by_value(tmp_path):
    files = {f"el{n}/s{s}.s2p": sweep(10 * n + 90 * s) for n in (1, 2, 10) for s in (0, 1)}
    table = imported(write(tmp_path, files)).table
    assert np.angle(table.gains.on, deg=True) == pytest.approx(np.array([[10, 100], [20, 110], [100, -170]]))
    with pytest.raises(InputError, match="is for 3 elements"):
        gains_for(table, make_bench())


def test_another_path_can_be_named(tmp_path):
    assert imported(write(tmp_path, {"0.s2p": sweep(50)}), parameter="s12").table.gains.on == pytest.approx(
        0.2, 1e-4
    )


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        ({"1.s2p": sweep(0)}, {"frequency_hz": 6e9}, "covers 5.7 to 5.9 GHz"),
        ({"1.s2p": sweep(0)}, {"frequency_hz": 5.8}, "in hertz"),
        ({"1.s2p": sweep(0)}, {"frequency_hz": math.nan}, "in hertz"),
        ({"1.s2p": sweep(0)}, {"parameter": "S31"}, "2-port"),
        ({"1.s2p": sweep(0)}, {"parameter": "through"}, "not an S-parameter"),
        ({"1.s1p": "# GHz S MA R 50\n5.8 1 0\n"}, {}, "--parameter S11"),
        ({"1.s2p": sweep(0).replace(".", ",", 1)}, {}, "line 2 has a comma"),
        ({"1.s2p": sweep(0)[:-12]}, {}, "cut short"),
        ({"1.s2p": sweep(0).partition("\n")[2]}, {}, "no option line"),
        ({"1.s2p": sweep(0).replace("0.500000", "nan")}, {}, "NaN"),
        ({"1.s2p": sweep(0).replace("0.500000", "0")}, {}, "not measured"),
        ({"1.s2p": sweep(0).replace("-30.0", "-140.0")}, {}, "too far to interpolate"),
        ({"1.s2p": sweep(0).replace("MA", "MA DB")}, {}, "contradicts"),
        ({"1.s2p": ""}, {}, "1.s2p"),
        ({"1.s2p": pickle.dumps([1, 2])}, {}, "not a text file"),
        ({"V1.s2p": sweep(0), "V1.0.s2p": sweep(0)}, {}, "and so is"),
        ({"V1.s2p": sweep(0), "V2 (1).s2p": sweep(0)}, {}, "2 numbers"),
        ({"a/1.s2p": sweep(0), "b/2.s2p": sweep(0)}, {}, "no file for state 2"),
        ({"notes.txt": "1"}, {}, "no Touchstone file"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, files, options, cause):
    with pytest.raises(InputError, match=cause):
        imported(write(tmp_path, files), **options)
    assert not (tmp_path / "table.json").exists()


@needs_shared
@pytest.mark.heavy
def test_a_bench_of_the_measured_analog_shifter(tmp_path):
    parts = tmp_path / "parts.json"
    files = SHARED / "data" / "phase_shifter_analog_5g8"
    answer = json_of("calibrate", "--touchstone", files, "--frequency-hz", 5.798e9, "--out", parts)
    assert (answer["captures"], answer["states"], round(answer["phase_range_deg"])) == (0, 44, 264)
    network = {"phase_bits": None, "phase_codes": [half / 2 for half in range(45) if half != 15]}
    bench = typical_bench(
        tmp_path, frequency_hz=5.798e9, network=network, scene={"network_table": str(parts)}
    )
    for name, options in (("full", {}), ("quick", {"quick": True, "calibration": parts})):
        done = calibrated(bench, **options)
        result = measure(bench, done, name)
        assert done.table.verdict == "pass" and done.network.drift_deg is None
        assert result.trusted and worst_error_deg(result, DIRECTIONS) <= 0.2


@needs_shared
@pytest.mark.parametrize("name", ["190ghz_tx_measured.S2P", "Agilent_E5071B.s4p", "resonator_36mm.s2p"])
def test_measured_files_are_read_as_their_first_line_says(tmp_path, name):
    source = SHARED / "data" / "touchstone" / name
    shutil.copy(source, tmp_path / f"state_0{source.suffix}")
    lines = [line.split() for line in source.read_text(encoding="latin-1").lower().splitlines()]
    _, unit, _, form, *_ = next(words for words in lines if words[:1] == ["#"])
    numbers = [float(word) for words in lines if words and words[0][0] not in "!#" for word in words]
    first, second = numbers[3:5] if source.suffix.lower() == ".s2p" else numbers[9:11]
    size = 10 ** (first / 20) if form == "db" else first
    expected = complex(first, second) if form == "ri" else cmath.rect(size, math.radians(second))
    frequency_hz = numbers[0] * {"hz": 1, "mhz": 1e6, "ghz": 1e9}[unit]
    assert imported(tmp_path, frequency_hz, "S21").table.gains.on == pytest.approx(expected, rel=1e-4)


def test_files_whose_phase_never_moves_give_a_failed_table(tmp_path):
    write(tmp_path, {f"state_{code}.s2p": sweep(40) for code in range(4)})
    table = imported(tmp_path).table
    assert table.verdict == "fail" and "stuck" in table.failure


def phases_deg(done):
    return np.angle(done.table.gains.on, deg=True)


@pytest.mark.parametrize(
    "name", ["{v}V_run{n}", "Rep-{n}_{v}V", "trial {n}/{v}V", "{v}V/take{n}", "{v}V ({n})"]
)
def test_repeats_are_averaged(tmp_path, name):
    runs = ((1, -3), (2, 1), (3, 2))
    files = {f"{name}.s2p".format(v=v, n=n): sweep(30 * v + miss) for v in (0, 2.5, 5) for n, miss in runs}
    done = imported(write(tmp_path, files))
    assert done.table.codes == [0, 2.5, 5] and phases_deg(done)[0] == pytest.approx([0, 75, 150], abs=0.01)


def test_runs_alone_are_states(tmp_path):
    assert imported(write(tmp_path, {f"run{n}.s2p": sweep(90 * n) for n in (1, 2)})).table.codes == [1, 2]


@pytest.mark.parametrize("name", ["el{n}_state{s}", "{s}V_Port{n}", "tx1_rx{n}_{s}", "state{s}/ch{n}"])
def test_elements_may_be_named_in_the_files(tmp_path, name):
    files = {f"{name}.s2p".format(n=n, s=s): sweep(10 * n + 45 * s) for n in (1, 2, 10) for s in (0, 2)}
    done = imported(write(tmp_path, files))
    assert phases_deg(done) == pytest.approx(np.array([[10, 100], [20, 110], [100, -170]]))


@pytest.mark.parametrize(
    "names", ["Port1 Port2 Port10", "5.8GHz_ant_01 5.8GHz_ant_02 5.8GHz_ant_03", "S21 S31 S41"]
)
def test_one_file_for_each_port_gives_elements_with_one_state(tmp_path, names):
    done = imported(write(tmp_path, {f"{name}.s2p": sweep(40 * n) for n, name in enumerate(names.split())}))
    assert done.table.codes == [0]
    assert phases_deg(done) == pytest.approx(np.array([[0], [40], [80]]))


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("el1_state1 el2_state2", "Each element needs a subfolder"),
        ("tx1_rx1 tx1_rx2 tx2_rx1", "Each element needs a subfolder"),
        ("0V/data1 5V/data1", "seem to be states"),
        ("0V_run1 0V_run2 5V_run1", r"0V_run2\.s2p: is named as a repeat .* by 40°"),
    ],
)
def test_files_that_are_not_the_states_of_one_shifter_are_refused(tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        imported(write(tmp_path, {f"{name}.s2p": sweep(40 * n) for n, name in enumerate(names.split())}))


def test_a_zip_of_csv_exports_at_zero_span(tmp_path):
    noise_deg = 2 * np.random.default_rng(0).standard_normal(200)
    with zipfile.ZipFile(tmp_path / "states.zip", "w") as archive:
        for state in (0, 1):
            rows = "".join(f"5.8e9,-6,{90 * state + each}\n" for each in noise_deg)
            archive.writestr(f"shifter/state_{state}.csv", f"Freq(Hz),S21(DB),S21(DEG)\n{rows}")
    done = import_touchstone(tmp_path / "states.zip", None, tmp_path / "table.json")
    assert phases_deg(done)[0] == pytest.approx([0, 90], abs=0.5)
    with pytest.raises(InputError, match="is read by"):
        import_touchstone(tmp_path / "states.zip", None, tmp_path / "states.zip")


@pytest.mark.parametrize("named", ["states.mdf", "."])
def test_an_mdif_file_is_named(tmp_path, named):
    write(tmp_path, {"states.mdf": "VAR state = 0\nBEGIN ACDATA\n"})
    with pytest.raises(InputError, match="is an MDIF file"):
        import_touchstone(tmp_path / named, None, tmp_path / "table.json")


@pytest.mark.parametrize("step_deg", [90, 15])
def test_decibels_under_an_ri_option_line_are_refused(tmp_path, step_deg):
    files = {f"{n}.s2p": sweep(step_deg * n, "DB").replace("DB", "RI") for n in range(4)}
    with pytest.raises(InputError, match=r"option line says RI.* look like DB"):
        imported(write(tmp_path, files))


def test_magnitudes_under_a_db_option_line_are_pointed_out(tmp_path):
    table = imported(write(tmp_path, {f"{n}.s2p": sweep(90 * n).replace("MA", "DB") for n in range(4)})).table
    assert table.verdict == "marginal" and "option line" in table.findings[0]


@pytest.mark.parametrize("frequency_hz", [5.8e9, None])
@pytest.mark.parametrize("factor", [-1, 3, 0, 1j])
def test_a_spike_is_left_out_and_named(tmp_path, factor, frequency_hz):
    hertz = np.linspace(5.3e9, 6.3e9, 21)
    for state in range(4):
        gains = 0.5 * 1j**state * np.exp(-2j * np.pi * (hertz - 5.8e9) * 2e-9)
        gains[10] *= factor if state == 3 else 1
        write_touchstone(tmp_path / f"state_{state}.s2p", gains, hertz)
    table = imported(tmp_path, frequency_hz).table
    assert table.gains.on[0] == pytest.approx([0.5, 0.5j, -0.5, -0.5j], abs=1e-3)
    assert table.verdict == "unverified" and "state_3.s2p, first at 5.8 GHz" in table.findings[0]
