"""On a terminal, lines break at spaces: never inside a word, a number, a path or a command."""

import json
import sys

import pytest

from fahad_hil.cli.terminal.tables import number_table, text_table
from fahad_hil.printing.wrapping import wrap
from support.benches import write_bench
from support.cli import in_subprocess, sent_to_terminal

needs_terminal = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


def on_terminal(columns, *arguments, cwd):
    """The lines that stay on the screen, before the terminal itself breaks any."""
    lines = []
    for written in sent_to_terminal(columns, *arguments, cwd=cwd).split("\n"):
        line = ""
        for drawn in written.split("\r"):
            line = drawn + line[len(drawn) :]
        lines.append(line if len(line) > columns else line.rstrip())
    return lines


@pytest.mark.parametrize("width", range(20, 90, 7))
@pytest.mark.parametrize(
    ("text", "whole"),
    [
        (
            "12 of 72 captures are kept, and none is lost. Carry on with: {}",
            "fahad-hil resume 'my runs/first'",
        ),
        ("The table is old, and no longer fits. Refresh it with {} today.", "fahad-hil calibrate --quick"),
        ("This run has no calibration at all, so run {}, then estimate again.", "`fahad-hil calibrate`"),
        ("The samples are not independent, and {} cannot be used for them.", "jad-rd-music"),
        ("Recorded all of the 72 captures in the folder {}", "/data/far-field/2031-01-05/first-run"),
        ("It has no option line, and needs one such as {}, with its units.", '"# Hz S RI R 50"'),
        ("A bench file's own section doesn't state them, so add {} to it.", "phase_bits = 6"),
    ],
)
def test_what_is_typed_stays_whole(text, whole, width):
    lines = wrap(text.format(whole), width).split("\n")
    assert " ".join(lines) == text.format(whole)
    assert any(whole in line for line in lines)
    assert all(len(line) <= width or line.rstrip(",") == whole for line in lines)


def test_further_lines_start_below_the_text():
    assert wrap("Far field  beyond 3 m, or so", 22) == "Far field  beyond 3 m,\n           or so"
    assert wrap("  array: is missing now", 20) == "  array: is missing\n  now"


@pytest.mark.parametrize("width", [30, 45, 60, 80])
def test_a_table_of_numbers_keeps_every_cell_whole(width):
    header = ["source", "from broadside (°)", "range (m)", "level (dB)", "± (°)", "u", "v", "true θ, φ (°)"]
    row = ["1 (doubtful)", "-41.003", "12.250", "-10.5", "<0.001", "-0.6165", "-0.2244", "41, -160"]
    lines = number_table([header, row], width)
    assert max(map(len, lines)) <= width
    assert all(any(cell in line for line in lines) for cell in row)
    assert set(" ".join(header).split()) <= set(" ".join(lines).split())


@pytest.mark.parametrize("width", [30, 45, 80])
def test_a_table_of_text_keeps_every_word_whole(width):
    address = "/dev/serial/by-id/usb-Arduino__www.arduino.cc__0043_85736323838351E0F1A1-if00"
    row = ["element order", "fail", f"Nothing answers at {address} within two seconds, so look at its cable."]
    lines = text_table([["Test", "Result", "Finding"], row], width)
    assert " ".join(" ".join(lines).split()).endswith(" ".join(row))
    assert all(len(line) <= width or line.strip() == address for line in lines)


@pytest.mark.heavy
@needs_terminal
@pytest.mark.parametrize("columns", [50, 80])
def test_a_run_and_its_refusal_fit_the_terminal(tmp_path, columns):
    write_bench(tmp_path, scene={"realism": "typical"})  # uncalibrated, so that it draws long warnings
    arguments = ["run", "bench.toml", "--out", "my runs/first"]
    first = on_terminal(columns, *arguments, cwd=tmp_path)
    again = on_terminal(columns, *arguments, cwd=tmp_path)
    assert max(map(len, first + again)) <= columns
    assert any(line.startswith("Warning:") for line in first)
    assert any("my runs/first/report.html" in line for line in first)
    assert any("fahad-hil resume 'my runs/first'" in line for line in again)
    in_a_pipe = in_subprocess(*arguments, cwd=tmp_path).stderr
    assert in_a_pipe.count("\n") == 1
    assert " ".join(again).split() == in_a_pipe.split()


@pytest.mark.heavy
@needs_terminal
@pytest.mark.parametrize("command", ["plan", "check"])
def test_a_terminal_shows_the_same_words_as_a_pipe(tmp_path, command):
    write_bench(tmp_path)
    lines = on_terminal(60, command, "bench.toml", cwd=tmp_path)
    assert max(map(len, lines)) <= 60
    in_a_pipe = in_subprocess(command, "bench.toml", cwd=tmp_path).stdout
    assert " ".join(" ".join(lines).replace("─", "").split()).endswith(
        " ".join(in_a_pipe.replace("─", "").split())
    )


@needs_terminal
@pytest.mark.heavy
def test_json_stays_on_one_line(tmp_path):
    line, _ = on_terminal(40, "plan", write_bench(tmp_path), "--json", cwd=tmp_path)
    assert json.loads(line)["captures"] == 72


@needs_terminal
def test_help_keeps_its_words_and_its_example_whole(tmp_path):
    lines = on_terminal(80, "estimate", "--help", cwd=tmp_path)
    assert max(map(len, lines)) <= 80
    for whole in (
        "fa-had-omp",
        "jad-rd-music",
        "fahad-hil estimate runs/first --method fa-had-music --sources 3",
    ):
        assert any(whole in line for line in lines)
