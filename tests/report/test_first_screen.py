"""The first screen gives one pair of angles, the bar and the verdict, within 100 columns."""

from dataclasses import replace

import pytest

import fahad_hil
from fahad_hil.cli.terminal.directions import print_result
from fahad_hil.comparisons.score import score
from fahad_hil.estimation import Result, Source
from fahad_hil.report.summary import FirstScreen, direction_table
from support.benches import write_bench
from support.cli import in_process, json_of

# With +z pointing at azimuth 90°, θ = 30° and φ = 90° lie straight above it.
EAST = (90, 0, 0)
PLACE = {"theta_deg": 30.011, "phi_deg": 90.022, "u": -0.0002, "v": 0.5002, "std_deg": 0.12}
ON_THE_GROUND = {"azimuth_deg": 90.033, "elevation_deg": 30.044, "azimuth_std_deg": 1, "elevation_std_deg": 1}
SWEPT = {"delay_s": 123.456e-9, "delay_std_s": 1.2e-12, "range_m": 12.345, "range_std_m": 0.0034}
LONG = "The sources explain little of the signal, and this sentence says so at length. " * 3


def path(**changes):
    return Source(**PLACE | ON_THE_GROUND | changes)


def on_a_line(axis, **changes):
    return Source(angle_deg=30.055, axis=axis, std_deg=0.12, **changes)


def result_of(*sources, **changes):
    usual = {"method": "ml", "captures": 72, "fit": 0.9, "trusted": True, "warnings": [LONG], "advice": LONG}
    return Result(sources=list(sources), **usual | changes)


@pytest.mark.parametrize(
    ("result", "shown"),
    [
        (result_of(path()), {"θ (°)": "30.011", "φ (°)": "90.022", "true θ, φ (°)": "30, 90"}),
        (
            result_of(path(), mount_deg=EAST),
            {"azimuth (°)": "90.033", "elevation (°)": "30.044", "true az, el (°)": "90, 30"},
        ),
        (
            result_of(on_a_line((0, 1, 0), elevation_deg=30.044)),
            {"from broadside (°)": "30.055", "true angle (°)": "30"},
        ),
        (
            result_of(on_a_line((0, 1, 0), elevation_deg=30.044), mount_deg=EAST),
            {"elevation (°)": "30.044", "true el (°)": "30"},
        ),
        (
            result_of(on_a_line((1, 0, 0)), mount_deg=EAST),
            {"from broadside (°)": "30.055", "true angle (°)": "0"},
        ),
    ],
)
def test_a_direction_and_its_truth_are_given_in_one_way(result, shown):
    screen = FirstScreen.of(result, score(result, [(30, 90)]))
    cells = dict(zip(screen.header, *screen.rows, strict=True))
    assert cells.pop("error (°)") and cells == {"source": "1", "± (°)": "0.12", **shown}
    angles = {"30.011", "90.022", "90.033", "30.044", "30.055"}
    assert angles & set(str(result).split()) == angles & set(shown.values())


def test_one_angle_says_which_way_it_is_positive():
    for axis, towards in (((1, 0, 0), "+x"), ((0, -1, 0), "−y"), ((0.6, 0.8, 0), "(0.6, 0.8, 0)")):
        assert FirstScreen.of(result_of(on_a_line(axis)), None).notes[-1].endswith(f"towards {towards}.")


@pytest.mark.parametrize(
    "result",
    [
        result_of(trusted=False, advice=None),
        result_of(path(**SWEPT), *[path(**SWEPT, power_db=-12.3, doubtful=True)] * 12),
        result_of(path(**SWEPT), *[path(**SWEPT, power_db=-12.3, doubtful=True)] * 12, mount_deg=EAST),
        result_of(path(bursts=1234), path(bursts=56, transmitter=2), path(doubtful=True), trusted=False),
    ],
    ids=["no source", "sweep", "mounted sweep", "bursts"],
)
def test_every_kind_fits_100_columns_and_loses_no_warning(result, capsys, tmp_path):
    print_result(result, score(result, [(30, 90)]), tmp_path)
    for text in (capsys.readouterr().out, str(result)):
        assert max(map(len, text.splitlines())) <= 100
        assert f"Warning: {LONG.strip()}" in " ".join(text.split())
        assert ("Trusted" if result.trusted else "NOT TRUSTED") in text


def test_echoes_are_labelled_with_their_direct_paths():
    of_one = result_of(path(), path(), path(doubtful=True))
    of_two = result_of(path(), path(transmitter=2), path(transmitter=2))
    for result, names in (
        (of_one, ["1", "2 (echo)", "3 (echo, doubtful)"]),
        (of_two, ["1", "2", "3 (echo of 2)"]),
    ):
        assert [row[0] for row in FirstScreen.of(result, None).rows] == names
        assert all(name in str(result) for name in names)


def test_of_many_echoes_the_strongest_are_shown_and_those_with_a_truth():
    echoes = [path(power_db=level - 20) for level in range(12)]
    result = result_of(path(power_db=-30), *echoes)
    scored = score(result, [(30, 90)])
    scored = replace(scored, matches=[scored.matches[0]] * 2 + [None] * 11)
    screen = FirstScreen.of(result, scored)
    assert [int(row[0].split()[0]) for row in screen.rows] == [1, 2, *range(6, 14)]
    assert "not shown here: 3" in screen.notes[-1]
    assert len(direction_table(result, scored)[1]) == 13


def test_the_commands_show_one_screen_and_json_keeps_the_rest(tmp_path):
    bench = write_bench(tmp_path, mount={"azimuth_deg": 90}, measurement={"stops": 8})
    run = fahad_hil.run(bench, tmp_path / "run", report=False)
    screen = in_process("estimate", run.run_dir).stdout
    assert "azimuth" in screen and "θ" not in screen and "To reduce it" in " ".join(screen.split())
    assert in_process("resume", run.run_dir).stdout.startswith(screen)
    assert in_process("report", run.run_dir, "--out", tmp_path / "main.svg").stdout.startswith(screen)
    answer = json_of("estimate", run.run_dir)
    assert answer["mount_deg"] == [90, 0, 0]
    assert all(answer["sources"][0][key] for key in ("theta_deg", "u", "azimuth_deg", "azimuth_std_deg"))
