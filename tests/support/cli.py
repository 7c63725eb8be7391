"""Runs the installed command, in a process of its own or in this one."""

import json
import subprocess
import sys
from pathlib import Path

from typer.testing import CliRunner

from fahad_hil.cli.app import app

COMMAND = str(Path(sys.executable).with_name("fahad-hil"))


def in_process(*arguments):
    """Quick, but no signals. The answer has exit_code, stdout and stderr."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def json_of(*arguments):
    outcome = in_process(*arguments, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def in_subprocess(*arguments, **options):
    return subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, check=False, **options
    )
