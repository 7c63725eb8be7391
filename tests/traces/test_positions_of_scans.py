"""Each trace gets the position that it was taken at, or trust ends, or the scan is refused."""

import unicodedata

import numpy as np
import pytest

import fahad_hil
from fahad_hil import InputError
from support.cli import json_of
from support.scans import write_touchstone

GRID_MM = [(x, y) for y in (-20, 0, 20) for x in (-12.5, 0, 12.5, 25)]
SQUARE_MM = [(x, y) for y in (0, 20, 40) for x in (0, 20, 40)]
ANGLES_DEG = range(0, 360, 45)
CIRCLE_MM = [(60 * np.cos(angle), 60 * np.sin(angle)) for angle in np.radians(ANGLES_DEG)]


def loaded(folder, names, places_mm, table=None, table_name="positions.csv"):
    """Also returns whether each trace, which holds its own position as its gain, was put there."""
    for name, (x, y) in zip(names, places_mm, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_touchstone(folder / f"{name}.s2p", [(x + 1j * y) / 1e3 + 0.1 + 0.1j], [5e9])
    if table:
        (folder / table_name).write_text(table, encoding="utf-8")
    observations = fahad_hil.load(folder)
    placed = observations.positions_m[:, :2] @ [1, 1j] + 0.1 + 0.1j
    is_right = len(placed) == len(names) and np.allclose(observations.snapshots[:, 0], placed, atol=2e-4)
    return is_right, [caveat.code for caveat in observations.caveats if caveat.serious]


def filled(pattern, places_mm=GRID_MM):
    return [pattern.format(n=n, x=x, y=y, cx=x / 10, cy=y / 10) for n, (x, y) in enumerate(places_mm, 1)]


def table(header, row, places_mm=GRID_MM):
    """Backwards, so that the order of the names would be wrong."""
    return "\n".join([header, *filled(row, places_mm)[::-1]]) + "\n"


@pytest.mark.parametrize(
    "names",
    [
        filled("x{x}mm_y{y}mm"),
        filled("scan4x4_5.8GHz_{n:03}_X={cx:+}cm Y={cy:+}cm_z300mm"),
        filled("y{y}x{x}mm"),
        filled("x_{x}_y_{y}_mm"),
        filled("hornX{x}mmY{y}mm"),
        filled("x-{x}mm-y-{y}mm"),
        filled("y{y}mm/x{x}mm"),
        filled("x{x}mm_y{y}mm/sweep"),
        [name.replace("-", "m").replace(".", "p") for name in filled("x{x}mm_y{y}mm")],
        [name.replace("-", "neg").replace(".", ",") for name in filled("x_{cx}cm_y_{cy}cm")],
    ],
    ids=lambda names: names[0],
)
def test_positions_in_names(tmp_path, names):
    assert loaded(tmp_path, names, GRID_MM) == (True, [])


def test_repeats_are_more_captures(tmp_path):
    names = filled("x{x}mm_y{y}mm_run1") + filled("x{x}mm_y{y}mm_run2")
    assert loaded(tmp_path, names, 2 * GRID_MM) == (True, [])
    assert loaded(tmp_path, names, 2 * GRID_MM, table("x_mm,y_mm", "{x},{y}")) == (True, [])


def test_a_hyphen_in_every_name_ends_trust_unless_a_table_settles_it(tmp_path):
    line = [(x, 0) for x in (-60, -40, -20)]
    assert loaded(tmp_path, filled("x{x}mm", line), line) == (True, ["unclear-sign"])
    assert loaded(tmp_path, filled("x{x}mm", line), line, "x_mm\n-60\n-40\n-20") == (True, [])
    mirrored = [(-x, 0) for x, _ in line]
    assert loaded(tmp_path, filled("x{x}mm", line), mirrored, "x_mm\n60\n40\n20") == (True, [])


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("p{n}", "file,angle_deg,radius_mm", "p{n},{x},60"),
        ("p{n}", "file;Azimuth (°);R (cm)", "p{n};{x};6"),
        ("ant_{x}deg", "angle_deg,radius_mm", "{x},60"),
        ("ant_{x}deg", "file,radius_mm", "ant_{x}deg,60"),
        ("r60mm_{x}deg", "", ""),
        ("az{x}°_radius6cm", "", ""),
    ],
)
def test_a_turntable_puts_the_antenna_on_a_circle(tmp_path, name, header, row):
    angles = [(angle, 0) for angle in ANGLES_DEG]
    assert loaded(tmp_path, filled(name, angles), CIRCLE_MM, header and table(header, row, angles)) == (
        True,
        [],
    )


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("p{n}", "point,x_mm,y_mm", "{n},{x},{y}"),
        ("scan_5.8GHz-{n:03}", "Messpunkt,x_mm,y_mm", "{n},{x},{y}"),
        ("{n}", "#,x_mm,y_mm", "{n},{x},{y}"),
        ("x{x}_y{y}", "x_mm,y_mm", "{x},{y}"),
        ("x{x}_y{y}", "x_cm,y_cm", "{cx},{cy}"),
        ("Y{cy}cm_X{cx}cm", "No,x_mm,y_mm", "{n},{x},{y}.02"),
        ("scan_{y}_{x}", "x_mm,y_mm", "{x},{y}"),
        ("data/p{n}", "file,x_mm,y_mm", "p{n}.s2p,{x},{y}"),
        ("pos{n}/sweep", "file,x_mm,y_mm", "D:\\lab\\pos{n}\\sweep.s2p,{x},{y}"),
        ("pos{n}/sweep", "folder,x_mm,y_mm", "pos{n},{x},{y}"),
        (unicodedata.normalize("NFD", "é{n}"), "file,x_mm,y_mm", "é{n},{x},{y}"),
        ("p{n}", "Scan 2, x in mm, y in mm\nfile,x_mm,y_mm", "p{n},{x},{y}"),
        ("p{n}", "file,x,y\n,[cm],[cm]", "p{n},{cx},{cy}"),
        ("p{n}", "file,x_cm,y_cm\n,cm,cm", "p{n},{cx},{cy}"),
        ("p{n}", "# point x_mm y_mm", "{n:e} {x:e} {y:e}"),
        ("p{n}", "# point,x_mm,y_mm", "{n:e} {x:e} {y:e}"),
        ("p{n}", "file   x (mm)   y (mm)", "p{n}   {x}   {y}"),
        ("p{n}", "file,x_mm,y_mm,theta_deg,phi_deg", "p{n},{x} mm,{y} mm,30,40"),
    ],
)
def test_a_table_is_paired_by_what_it_shares_with_the_names(tmp_path, name, header, row):
    assert loaded(tmp_path, filled(name), GRID_MM, table(header, row)) == (True, [])


@pytest.mark.parametrize("name", ["stops.tsv", "stops.txt", "positions.dat"])
def test_a_table_may_have_another_suffix(tmp_path, name):
    (tmp_path / "notes.txt").write_text("x is to the right")
    text = table("file\tx_mm\ty_mm", "p{n}\t{x}\t{y}")
    assert loaded(tmp_path, filled("p{n}"), GRID_MM, text, name) == (True, [])


@pytest.mark.parametrize(
    ("name", "header", "row", "code"),
    [
        ("p{n}", "x_mm,y_mm", "{x},{y}", "paired-in-order"),
        ("p{n}", ",x_mm,y_mm", "{n},{x},{y}", "paired-in-order"),
        ("p{n}", "point,x_mm,y_mm", "10{n},{x},{y}", "paired-in-order"),
        ("scan_{y}_{x}", "x_mm,y_mm", "{x},{y}", "paired-in-order"),
        ("p{n}", "file,x_mm,height_mm", "p{n},{n}0,{y}", "unused-columns"),
    ],
)
def test_a_guess_ends_trust(tmp_path, name, header, row, code):
    assert loaded(tmp_path, filled(name, SQUARE_MM), SQUARE_MM, table(header, row, SQUARE_MM))[1] == [code]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("p{n}", table("Datei,x_mm,y_mm", "p{n},{x},{y}").replace("p7", "p 7"), 'line 7 names "p 7"'),
        ("p{n}", table("file,x_mm,height_mm", "p{n},{x},{y}"), 'column "height_mm"'),
        ("p{n}", table("file,x_mm,row", "p{n},{x},{y}"), 'column "row"'),
        ("p{n}", table("file,x_mm,angle_deg", "p{n},{x},{y}"), 'column "angle_deg"'),
        ("p{n}", table("file,angle_deg", "p{n},{n}"), "distance from its axis"),
        ("new/p{n}", table("file,x_mm,y_mm", "old/p{n},{x},{y}"), "no such trace"),
        ("x{x}_y{y}", table("file,x_mm", "x{x}_y{y},{x}"), "have the same position"),
        ("x{x}_y{y}", table("x_mm,y_mm", "{x},{y}") + "50,0", "none holds that of line 14"),
        ("x{x}_y{y}", None, "with the unit"),
        ("x{x}mm_h{y}mm", None, "axis is unclear"),
        ("{x}mm_{y}mm", None, "axis is unclear"),
        ("x{x}mm_row{y}", None, "have the same position"),
        ("x{x}mm_{y}", None, "have the same position"),
        ("ant_{n}deg", None, "distance from its axis"),
    ],
    ids=lambda value: "" if "\n" in str(value) else value,
)
def test_a_refusal_names_the_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, filled(name), GRID_MM, text)


def test_a_return_to_the_start_is_no_other_axis(tmp_path):
    places_mm = [*GRID_MM, GRID_MM[0]]
    text = table("file,x_mm,y_mm,clock,error_um", "p{n},{x},{y},10:{n},{n}", places_mm)
    assert loaded(tmp_path, filled("p{n}", places_mm), places_mm, text) == (True, [])


@pytest.mark.heavy
def test_a_folder_of_scans_is_not_one_scan(tmp_path):
    for name in ("source_10deg", "source_20deg"):
        loaded(tmp_path / name, filled("x{x}mm_y{y}mm"), GRID_MM)
    for _ in range(2):  # the second time, with a CSV beside them
        assert len(json_of("compare", tmp_path, "--csv", tmp_path / "all.csv")["runs"]) == 2
    with pytest.raises(InputError, match="is a folder of scans"):
        fahad_hil.load(tmp_path)
