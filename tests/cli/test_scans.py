"""People's own sweeps: Touchstone files with a table of positions, and arrays with `frequencies_hz`."""

import dataclasses
import zipfile

import numpy as np
import pytest
from scipy import io

import fahad_hil
from fahad_hil import InputError, Observations
from fahad_hil.recording.array_files import write_arrays
from support import scans
from support.benches import worst_error_deg, write_bench
from support.cli import in_process, json_of
from support.scans import FREQUENCIES_HZ, POSITIONS_MM, sweeps, write_scan, write_touchstone


def table(header="file,x_mm,y_mm", row="p{n}.s2p,{x},{y}", scale=1.0):
    rows = [row.format(n=n, x=x * scale, y=y * scale) for n, (x, y, _) in enumerate(POSITIONS_MM, 1)]
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture
def folder(tmp_path):
    write_scan(tmp_path)
    (tmp_path / "stops.csv").write_text(table())
    return tmp_path


def warnings_of(folder):
    observations = fahad_hil.load(folder)
    assert observations.positions_m == pytest.approx(POSITIONS_MM / 1e3)
    assert observations.snapshots == pytest.approx(sweeps())
    assert observations.frequencies_hz == pytest.approx(FREQUENCIES_HZ)
    return " ".join(caveat.message for caveat in observations.caveats)


@pytest.mark.heavy
def test_every_command_takes_a_scan(folder):
    answer = json_of("estimate", folder)
    assert worst_error_deg(answer, [(scans.THETA_DEG, scans.PHI_DEG)]) < 0.2
    assert answer["sources"][0]["delay_s"] == pytest.approx(scans.DELAY_S, abs=1e-11)
    assert "12 captures" in in_process("estimate", folder).stdout
    json_of("export", folder, "--out", folder / "scan.mat")
    assert json_of("estimate", folder / "scan.mat") == json_of("estimate", folder / "stops.csv") == answer
    assert json_of("report", folder, "--out", folder / "scan.html")["sources"] == answer["sources"]


GERMAN = table("Datei;X [cm];Y [cm]", "P{n};{x};{y}", 0.1).replace(".", ",")
TABLES = {
    "byte-order mark": table().replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": table().replace(",", "\t").encode("utf-16"),
    "decimal commas": GERMAN.encode(),
    "sep": f"sep=;\n{GERMAN}".encode(),
    "quoted decimal commas": ('"' + GERMAN.replace(";", '","').replace("\n", '"\n"') + '"').encode(),
    "title and blanks": ("X band scan,,,\n,,,\n" + table().replace("\n", ",,\n\n") + ",,,\n").encode(),
    "other columns": table("No,y (m),Name,Pos X in m,File name", "{n},{y},a b,{x},P{n}.S2P", 1e-3).encode(),
    "micrometres": table("filename, Xpos/µm, Ypos/µm", "p{n}, {x}, {y}", 1e3).encode("cp1252"),
    "inches": table("name,x_in,y_in,z_in", "C:\\scan\\p{n}.s2p,{x},{y},0", 1 / 25.4).encode(),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_is_read_as_spreadsheets_save_it(folder, form):
    (folder / "stops.csv").write_bytes(TABLES[form])
    assert warnings_of(folder) == ""


def test_rows_follow_their_names_in_any_order(folder):
    header, *rows = table().splitlines()
    (folder / "stops.csv").write_text("\n".join([header, *rows[::-1]]))
    assert fahad_hil.load(folder).snapshots == pytest.approx(sweeps()[::-1])


def test_one_column_with_decimal_commas_is_one_axis(folder):
    (folder / "stops.csv").write_text(table("x (mm)", "{x}").replace(".", ","))
    assert fahad_hil.load(folder).positions_m == pytest.approx(POSITIONS_MM * [1e-3, 0, 0])


def test_rows_with_no_names_pair_in_natural_order_and_end_trust(folder):
    (folder / "stops.csv").write_text(table("x_mm,y_mm", "{x},{y}"))
    assert "in the order of their names: p1.s2p, p2.s2p, p3.s2p and 9 more" in warnings_of(folder)
    assert not fahad_hil.estimate(fahad_hil.load(folder)).trusted
    (folder / "p12.s2p").unlink()
    with pytest.raises(InputError, match=r"12 rows .* 11 traces"):
        fahad_hil.load(folder)


def test_what_is_left_out_is_named(folder):
    write_touchstone(folder / "thru.s2p", sweeps()[0])
    (folder / "._p1.s2p").write_bytes(b"\0")
    (folder / "stops.csv").write_text(table("file,x_mm,y_mm,height (mm)", "p{n},{x},{y},3"))
    assert "left out: thru.s2p." in warnings_of(folder) and "not: height (mm)" in warnings_of(folder)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header"),
        (table().partition("\n")[2], "has no header"),
        ("file,x_mm\n", "has no rows"),
        (table("file,x,y"), 'heading "x" does not give an axis and its unit'),
        (table("file,x_mm,y (ft)"), r'heading "y \(ft\)"'),
        (table("file,x_mm,measured_y_mm"), 'heading "measured_y_mm"'),
        (table("file,x_mm,X (m)"), "2 columns for x"),
        (table(row="p{n},{x},{y}").replace(".", ","), "line 2 has more values"),
        (table().replace("20.5", "", 1), "line 3 has nothing for x"),
        (table().replace("20.5", "nan", 1), 'line 3 has "nan" for x'),
        (GERMAN.replace("0,0", "1.000", 1), "both points and commas"),
        ('file,x_mm\np1,900\np2,"1,100"', "decimals or thousands"),
        ("file;x_mm\np1;900\np2;1.100", "decimals or thousands"),
        (table().replace("p3.", "p33."), 'line 4 names "p33.s2p", and there is no such'),
        (table().replace("p3.s2p", "P2"), "lines 3 and 4 both name p2.s2p"),
        (table().replace("p3.s2p", ""), "line 4 names no file"),
        (table(row="p{n},1,2"), "one position only"),
    ],
)
def test_a_doubtful_table_is_refused(folder, text, message):
    (folder / "stops.csv").write_text(text)
    with pytest.raises(InputError, match=rf"stops\.csv: .*{message}"):
        fahad_hil.load(folder)


def test_the_table_is_found_or_asked_for(folder):
    (folder / "notes.csv").write_text("nothing")
    with pytest.raises(InputError, match=r"several CSV files: notes\.csv, stops\.csv"):
        fahad_hil.load(folder)
    (folder / "stops.csv").rename(folder / "Positions.CSV")
    assert warnings_of(folder) == ""
    for name in ("notes.csv", "Positions.CSV"):
        (folder / name).unlink()
    with pytest.raises(InputError, match="no CSV of their positions"):
        fahad_hil.load(folder)
    with pytest.raises(InputError, match="Name its folder"):
        fahad_hil.load(folder / "p1.s2p")


@pytest.mark.parametrize(
    ("suffix", "at", "message"),
    [(".s1p", 0, "If it is a reflection"), (".s2p", 2, "S12 is read"), (".s3p", 3, "only ports 1 and 2")],
)
def test_another_parameter_than_a_two_ports_s21_is_named(tmp_path, suffix, at, message):
    write_scan(tmp_path, suffix, at)
    (tmp_path / "stops.csv").write_text(table(row="p{n},{x},{y}"))
    assert message in warnings_of(tmp_path)
    assert fahad_hil.load(tmp_path).caveats[0].serious == (suffix == ".s1p")


@pytest.mark.parametrize(
    ("name", "trace", "frequencies_hz", "message"),
    [
        ("p1", np.zeros(21), FREQUENCIES_HZ, "is zero at every frequency"),
        ("p5", np.zeros(21), FREQUENCIES_HZ, "is zero at every frequency"),
        ("p5", np.full(21, np.nan), FREQUENCIES_HZ, "NaN"),
        ("p5", np.ones(20), FREQUENCIES_HZ[1:], "20 frequencies, but p1.s2p has"),
        ("p5", np.ones(21), FREQUENCIES_HZ + 1e6, "5.001 GHz, where p1.s2p has 5 GHz"),
    ],
)
def test_a_file_that_does_not_fit_is_named(folder, name, trace, frequencies_hz, message):
    write_touchstone(folder / f"{name}.s2p", trace, frequencies_hz)
    with pytest.raises(InputError, match=rf"{name}\.s2p: .*{message}"):
        fahad_hil.load(folder)


def saved(path, **arrays):
    arrays = {"positions_m": POSITIONS_MM / 1e3, **arrays}
    io.savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("name", ["scan.npz", "scan.mat"])
class TestArrays:
    @pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
    def test_any_spacing_and_order_is_kept(self, tmp_path, name, shape):
        frequencies_hz = np.random.default_rng(1).uniform(5e9, 6e9, 30)
        path = saved(
            tmp_path / name, frequencies_hz=frequencies_hz.reshape(shape), snapshots=sweeps(frequencies_hz)
        )
        observations = fahad_hil.load(path)
        assert np.array_equal(observations.frequencies_hz, frequencies_hz) and not observations.caveats
        assert np.array_equal(observations.snapshots, sweeps(frequencies_hz))

    def test_one_row_is_a_sweep_unless_there_is_one_frequency(self, tmp_path, name):
        one_capture = {"snapshots": sweeps()[:1], "combiner": np.ones((1, 12))}
        path = saved(tmp_path / name, frequencies_hz=FREQUENCIES_HZ, **one_capture)
        assert fahad_hil.load(path).snapshots.shape == (1, 21)
        path = saved(tmp_path / name, frequencies_hz=5e9, snapshots=sweeps()[:, 0])
        assert fahad_hil.load(path).snapshots.shape == (12, 1)

    def test_a_square_sweep_is_said_to_be_read_by_rows(self, tmp_path, name):
        path = saved(tmp_path / name, frequencies_hz=FREQUENCIES_HZ[:12], snapshots=sweeps()[:, :12])
        assert "one sweep a row" in fahad_hil.load(path).caveats[0].message

    @pytest.mark.parametrize(
        ("arrays", "message"),
        [
            ({"frequencies_hz": FREQUENCIES_HZ, "snapshots": sweeps().T}, "Transpose it"),
            ({"frequencies_hz": FREQUENCIES_HZ[1:]}, "needs 20 columns"),
            ({"frequency_hz": FREQUENCIES_HZ}, "name them frequencies_hz"),
            ({"frequencies_hz": FREQUENCIES_HZ - 5e9, "frequency_hz": 5e9}, "not as an offset"),
            ({"frequencies_hz": FREQUENCIES_HZ * np.inf}, "NaN or infinity"),
            ({"frequencies_hz": FREQUENCIES_HZ / 1e9}, "not in GHz"),
            ({"frequencies_hz": np.linspace(5e9, 6e9, 20_002)}, "the limit is 20,001"),
        ],
    )
    def test_a_bad_sweep_is_refused(self, tmp_path, name, arrays, message):
        with pytest.raises(InputError, match=message):
            fahad_hil.load(saved(tmp_path / name, **{"snapshots": sweeps(), **arrays}))

    def test_an_export_holds_all_of_a_sweep(self, tmp_path, name):
        written = Observations(
            positions_m=POSITIONS_MM / 1e3,
            frequency_hz=5.2e9,
            frequencies_hz=FREQUENCIES_HZ,
            snapshots=sweeps(),
            element_index=np.zeros(12),
            element_response=sweeps()[:, None] * 100,
            element_delay_std_s=1e-12,
            common_delay_std_s=2e-12,
        )
        write_arrays(written, tmp_path / name)
        read = fahad_hil.load(tmp_path / name)
        for field in dataclasses.fields(Observations):
            assert np.array_equal(getattr(read, field.name), getattr(written, field.name)), field.name

    def test_an_exported_run_gives_the_folders_result(self, tmp_path, name):
        sweep = {"start_hz": 5.3e9, "stop_hz": 6.3e9, "points": 21}
        measurement = {"sweep": sweep, "stops": 8, "tones_hz": None, "sources": None}
        bench = write_bench(tmp_path, measurement=measurement, scene=None)
        run = fahad_hil.run(bench, tmp_path / "run", report=False)
        json_of("export", run.run_dir, "--out", tmp_path / name)
        exported = fahad_hil.estimate(fahad_hil.load(tmp_path / name))
        assert run.result.sources and exported.warnings == run.result.warnings
        for key in ("u", "v", "delay_s", "std_deg"):
            found, expected = (
                [getattr(each, key) or 0 for each in result.sources] for result in (exported, run.result)
            )
            assert found == pytest.approx(expected, rel=1e-4, abs=0)


def test_a_huge_sweep_is_refused_before_its_snapshots_are_unpacked(tmp_path):
    path = saved(tmp_path / "scan.npz", frequencies_hz=FREQUENCIES_HZ)
    with zipfile.ZipFile(path, "a") as archive, archive.open("snapshots.npy", "w") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 21)}
        np.lib.format.write_array_header_1_0(file, header)  # and no data, so unpacking would fail
    with pytest.raises(InputError, match="sweep is too large"):
        fahad_hil.load(path)
