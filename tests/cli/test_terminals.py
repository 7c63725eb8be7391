"""Whatever stands at the other end of standard output and error."""

import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

import fahad_hil
from fahad_hil.cli.terminal.tables import number_table, text_table
from fahad_hil.estimation import Caveat
from support.benches import write_bench
from support.cli import COMMAND, in_subprocess, sent_to_terminal

STEERING = "a\x1b]0;title\x07\x1b[2J\x9b1m\r\x08\u202eb"
SPELT_OUT = r"a\x1b]0;title\x07\x1b[2J\x9b1m\r\x08\u202eb"


@pytest.mark.heavy
def test_a_run_outlives_the_reader_of_its_output(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [COMMAND, "run", write_bench(tmp_path), "--no-estimate", "--out", tmp_path / "run"]
    status = subprocess.call(command, stdout=writing, stderr=writing, timeout=120)
    os.close(writing)
    assert status == 0
    assert '"finished"' in (tmp_path / "run" / "journal.jsonl").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.heavy
def test_a_disowned_run_outlives_its_terminal(tmp_path):
    window, terminal = os.openpty()
    command = [COMMAND, "run", write_bench(tmp_path), "--no-estimate", "--out", tmp_path / "run"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        os.read(window, 1)
        os.close(window)
    assert process.returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_an_answer_that_cannot_be_written_is_an_error(tmp_path):
    with Path("/dev/full").open("w") as full:
        command = [COMMAND, "init", "--json"]
        outcome = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, cwd=tmp_path, check=False)
    assert outcome.returncode == 2
    assert outcome.stderr == b"Error: standard output: No space left on device.\n"


@pytest.mark.parametrize(("arguments", "named"), [(["run", "--moc"], "--moc"), (["plan"], "BENCH")])
def test_a_mistake_in_the_flags_is_one_json_object_too(arguments, named):
    outcome = in_subprocess(*arguments, "--json")
    answer = json.loads(outcome.stdout)
    assert outcome.returncode == answer["exit_status"] == 2
    assert named in answer["error"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("encoding", "bar"), [("utf-8", "━"), ("ascii", "-")])
@pytest.mark.heavy
def test_a_terminal_is_never_blank_while_the_stage_travels_and_gets_no_escape_code(tmp_path, encoding, bar):
    arguments = ["run", write_bench(tmp_path), "--no-estimate", "--out", STEERING]
    sent = sent_to_terminal(100, *arguments, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": encoding})
    before, _, after = sent.partition(f"{24 * bar} ] 72 of 72 captures")
    assert "home" in before and "1 of 72 captures" in before
    status, wiped, *_ = after.lstrip().split("\r")
    assert "travel back" in status and wiped == " " * len(status)
    assert SPELT_OUT in after and sent.replace("\r", "").replace("\n", "").isprintable()


@pytest.mark.parametrize(
    "arguments", [["plan", STEERING], ["plan", STEERING, "--debug"], ["init", "a", "b", STEERING]]
)
@pytest.mark.heavy
def test_an_error_spells_out_the_control_codes_of_a_name(tmp_path, arguments):
    said = in_subprocess(*arguments, cwd=tmp_path).stderr
    assert "title" in said and said.replace("\n", "").isprintable()


def test_python_spells_them_out_in_errors_warnings_and_values(caplog):
    with pytest.raises(fahad_hil.InputError) as raised:
        fahad_hil.plan(STEERING)
    logging.getLogger("fahad_hil").warning("%s is 100%% kept", STEERING)
    observations = fahad_hil.Observations(
        positions_m=[[0, 0], [0, 0.02]], frequency_hz=5e9, snapshots=[1, 1j], caveats=[Caveat(STEERING)]
    )
    for text in (str(raised.value), caplog.text, str(observations)):
        assert text.count(SPELT_OUT) == 1


@pytest.mark.parametrize("table", [number_table, text_table])
@pytest.mark.parametrize("text", ["[red]a[/red]", "[/b]", ":smile:", "a\\[b]"])
def test_a_table_shows_markup_as_it_was_typed(table, text):
    titles, _, row = table([[text, "b"], ["a", text]], 80)
    assert text in titles and text in row
