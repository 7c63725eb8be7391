"""The package as users get it: built, and installed away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ["fahad_hil", "calibration", "drivers", "mock_devices"]
IGNORED = shutil.ignore_patterns("__pycache__")


def call(*command, cwd):
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("GIT_", "PYTHONPATH"))
    }
    outcome = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    return outcome.stdout


@pytest.fixture
def project(tmp_path):
    for name in SOURCES:
        shutil.copytree(ROOT / name, tmp_path / "project" / name, ignore=IGNORED)
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "project")
    return tmp_path / "project"


def install_and_run(requirement, folder):
    """Dependencies are borrowed by a plain path, which leaves out this environment's own editable install."""
    venv.create(folder / "env")
    places = sysconfig.get_paths("venv", vars={"base": folder / "env", "platbase": folder / "env"})
    Path(places["purelib"], "borrowed.pth").write_text(sysconfig.get_paths()["purelib"])
    python = shutil.which("python", path=places["scripts"])
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *offline, requirement, cwd=folder)

    lab = folder / "lab"
    (lab / "drivers").mkdir(parents=True)
    for name in ("drivers/__init__.py", "calibration.py"):
        (lab / name).write_text("raise SystemExit('the lab's own module was imported')")
    script = (
        "import fahad_hil, fahad_hil.drivers.links, fahad_hil.calibration.table; print(fahad_hil.__file__)"
    )
    assert Path(call(python, "-c", script, cwd=lab).strip()).is_relative_to(folder / "env")
    answer = json.loads(call(shutil.which("fahad-hil", path=places["scripts"]), "run", "--json", cwd=lab))
    assert answer["trusted"] and len(answer["sources"]) == 3
    assert (lab / answer["run_dir"] / "report.html").exists()


@pytest.mark.heavy
def test_the_wheel_holds_every_file_and_runs(project, tmp_path):
    expected = {
        f"{'' if name == 'fahad_hil' else 'fahad_hil/'}{path.relative_to(project).as_posix()}"
        for name in SOURCES
        for path in (project / name).rglob("*")
        if path.is_file()
    }
    call(sys.executable, "-m", "build", "--no-isolation", cwd=project)  # the wheel is built from the sdist
    [wheel] = (project / "dist").glob("*.whl")
    assert {name for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name} == expected
    assert "fahad_hil/py.typed" in expected
    install_and_run(wheel, tmp_path)


@pytest.mark.heavy
@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_installing_from_a_git_url(project, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "snapshot"]):
        call("git", *command, cwd=project)
    install_and_run(f"git+{project.as_uri()}", tmp_path)
