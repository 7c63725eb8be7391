#!/usr/bin/env python3
"""Set up a virtual environment in this checkout, then run something in it.

python3 dev.py run [...]    any fahad-hil command
python3 dev.py test [...]   the tests; further arguments go to pytest
python3 dev.py lint         ruff, mypy and the layer check
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("FAHAD_HIL_VENV", ROOT / ".venv"))
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def install(target: str) -> None:
    """Install the checkout, unless this same pyproject.toml has been installed already."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{target}".encode()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing into {ENVIRONMENT} (once, a minute or two) ...", file=sys.stderr)
    if not shutil.which("pip", path=PROGRAMS):
        venv.create(ENVIRONMENT, with_pip=True)
    command = [PROGRAMS / "python", "-m", "pip", "install", "--quiet", "--editable", target]
    subprocess.run(command, cwd=ROOT, stdout=sys.stderr, check=True)
    stamp.touch()


def lint() -> int:
    statuses = [
        subprocess.call([PROGRAMS / "ruff", "check", "."], cwd=ROOT),
        subprocess.call([PROGRAMS / "ruff", "format", "--check", "."], cwd=ROOT),
    ]
    settings = ROOT / "pyproject.toml"
    # mypy and import-linter do not follow setuptools' package-dir, so they get the package as installed.
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "fahad_hil")
        shutil.copytree(ROOT / "fahad_hil", package)
        for part in ("calibration", "drivers", "mock_devices"):
            shutil.copytree(ROOT / part, package / part)
        mypy = ["--config-file", settings, "--cache-dir", ROOT / ".mypy_cache", "fahad_hil"]
        statuses.append(subprocess.call([PROGRAMS / "mypy", *mypy], cwd=folder))
        statuses.append(subprocess.call([PROGRAMS / "lint-imports", settings], cwd=folder))
    return max(statuses)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script runs before pip can say so
        sys.exit("fahad-hil needs Python 3.11 or newer.")
    if not arguments:
        sys.exit(__doc__)
    install(".[dev]" if arguments[0] in ("test", "lint") else ".")
    if arguments[0] == "lint":
        return lint()
    if arguments[0] == "test":
        return subprocess.call([PROGRAMS / "pytest", "-n", "auto", *arguments[1:]], cwd=ROOT)
    command = [str(PROGRAMS / "fahad-hil"), *arguments]
    if os.name != "nt":
        os.execv(command[0], command)  # so that Ctrl-C reaches the sequencer, and nothing else
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
