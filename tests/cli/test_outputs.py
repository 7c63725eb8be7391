"""No output harms a file of the user's: an input is refused, and anything else is kept."""

import errno
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import fahad_hil
from fahad_hil import DeviceError, InputError
from fahad_hil.recording.outputs import remove_output, write_output
from fahad_hil.workflows.emulate import emulate
from support.cli import in_process, in_subprocess, json_of
from support.experiments import contents, small_bench
from support.scans import POSITIONS_MM, write_scan

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs links and limits of file size")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    bench = small_bench(folder)
    fahad_hil.calibrate(bench, folder / "table.json", quick=True, report=False)
    fahad_hil.export(fahad_hil.run(bench, folder / "run", report=False), folder / "run.npz")
    (folder / "scan").mkdir()
    write_scan(folder / "scan")
    rows = (f"p{number},{x},{y}\n" for number, (x, y, _) in enumerate(POSITIONS_MM, 1))
    (folder / "scan/positions.csv").write_text("file,x_mm,y_mm\n" + "".join(rows))
    return folder


@pytest.fixture
def lab(original, tmp_path, monkeypatch):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_refused(lab, command, cause):
    before = contents(lab)
    outcome = in_process(*command.split())
    assert outcome.exit_code == 2 and cause in outcome.stderr, outcome.output
    assert contents(lab) == before


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare scan --csv scan/positions.csv", "is read by"),
        ("compare . --csv scan/../scan/positions.csv", "is read by"),
        ("compare scan/positions.csv --csv new/../scan/positions.csv", "is read by"),
        ("compare run.npz --out run.npz", "is read by"),
        ("export run.npz --out run.npz", "is read by"),
        ("export run.npz --out run/plan.npz", "part of a run"),
        ("export run --out new/../run/plan.npz", "part of a run"),
        ("calibrate --touchstone scan --out scan/p3.s2p", "is read by"),
        ("calibrate bench.toml --out run/journal.jsonl", "part of a run"),
        ("emulate bench.toml --out bench.toml", "is read by"),
        ("init --out run/calibration.json", "part of a run"),
        ("init --out new/../bench.toml", "exists already"),
        ("report run --figures bench.toml", "is a file"),
        ("study snr --out bench.toml/studies", "is a file"),
    ],
)
def test_an_input_is_refused(lab, command, cause):
    assert_refused(lab, command, cause)


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "source", "alias"),
    [
        ("compare scan --csv", "scan/positions.csv", "a.csv"),
        ("report scan --out", "scan/p2.s2p", "a.html"),
        ("report run --calibration table.json --out", "table.json", "a.html"),
        ("export run/recording.sigmf-meta --out", "run/plan.npz", "a.npz"),
        ("calibrate bench.toml --out", "bench.toml", "a.json"),
    ],
)
def test_so_is_an_input_under_another_name(lab, link, command, source, alias):
    link(source, alias)
    assert_refused(lab, f"{command} {alias}", "is read by")


def test_a_scan_keeps_the_positions_that_it_links_to(lab):
    Path("scan/positions.csv").rename("survey.csv")
    Path("scan/positions.csv").symlink_to("../survey.csv")
    assert_refused(lab, "compare scan --csv survey.csv", "is read by")


def test_a_new_csv_never_passes_for_a_scans_positions(lab):
    json_of("compare", "scan", "--csv", "scan/summary.csv")
    Path("scan/summary.csv").unlink()
    Path("scan/positions.csv").rename("scan/places.csv")
    for name in ("positions", "summary"):
        assert_refused(lab, f"compare scan --csv scan/{name}.csv", "taken for the positions")


def test_a_refusal_comes_before_the_work(lab):
    for call in (
        lambda progress: fahad_hil.compare("run", "scan", csv="scan/positions.csv", progress=progress),
        lambda progress: fahad_hil.calibrate("bench.toml", "run.npz/table.json", progress=progress),
    ):
        with pytest.raises(InputError):
            call(lambda *_: pytest.fail("the work began"))


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("compare run --csv a.csv", "a.csv"),
        ("export run --out run/a.mat", "run/a.mat"),
        *(
            pytest.param(*case, marks=pytest.mark.heavy)
            for case in [
                ("compare run --out a.html", "a.html"),
                ("report run --out run/report.html", "run/report.html"),
                ("report run --out a.pdf", "a.pdf"),
                ("report run --figures . --format svg", "spectrum.svg"),
                ("study scatter --trials 1 --workers 1 --out .", "scatter.csv"),
                ("study scatter --trials 1 --workers 1 --out .", "scatter.png"),
            ]
        ),
    ],
)
def test_only_our_own_unchanged_output_is_replaced(lab, command, name):
    path = Path(name)
    path.write_bytes(b"mine")
    for _ in range(2):
        json_of(*command.split())
    edited = path.read_bytes() + b"and a remark"
    path.write_bytes(edited)
    json_of(*command.split())
    backups = {each.name: each.read_bytes() for each in lab.rglob("*.bak*")}
    assert backups == {f"{path.name}.bak.2": b"mine", f"{path.name}.bak": edited}


def test_emulate_keeps_its_file_once_it_is_edited(lab):
    for remark in ("", "# mine\n", ""):
        with emulate("bench.toml", "live.toml", receiver="vna"), Path("live.toml").open("a") as file:
            file.write(remark)
    assert [each.read_text().endswith("# mine\n") for each in lab.glob("live.toml.bak*")] == [True]


def test_a_newer_output_replaces_ours_and_keeps_its_mode(tmp_path):
    path = tmp_path / "a.csv"
    write_output(path, b"first")
    path.chmod(0o600)
    write_output(path, b"second")
    assert contents(tmp_path) == {Path("a.csv"): b"second"} and path.stat().st_mode & 0o777 == 0o600


def test_no_backup_is_ever_lost(tmp_path, caplog):
    path, texts = tmp_path / "a.csv", [bytes([number]) for number in range(4)]
    (tmp_path / "a.csv.bak.2").symlink_to("gone")
    for text in texts:
        path.write_bytes(text)
        write_output(path, b"ours")
    assert sorted(contents(tmp_path).values()) == [*texts, b"ours"]
    assert (tmp_path / "a.csv.bak.2").is_symlink() and f"kept as {path}.bak" in caplog.text


def test_a_link_is_kept_and_so_is_its_target(tmp_path):
    (tmp_path / "thesis.csv").write_bytes(b"mine")
    (tmp_path / "a.csv").symlink_to("thesis.csv")
    write_output(tmp_path / "a.csv", b"ours")
    assert (tmp_path / "a.csv.bak").is_symlink() and (tmp_path / "thesis.csv").read_bytes() == b"mine"


def test_with_nowhere_to_remember_everything_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", os.devnull)
    for text in (b"first", b"second"):
        write_output(tmp_path / "a", text)
    assert contents(tmp_path) == {Path("a.bak"): b"first", Path("a"): b"second"}


def test_an_outdated_output_is_deleted_only_if_it_is_ours(tmp_path):
    write_output(tmp_path / "ours", b"ours")
    (tmp_path / "mine").write_bytes(b"mine")
    for name in ("ours", "mine", "absent"):
        remove_output(tmp_path / name)
    assert contents(tmp_path) == {Path("mine.bak"): b"mine"}


@pytest.mark.parametrize(
    ("failing", "number", "kind"),
    [
        ((os, "fsync"), errno.ENOSPC, DeviceError),
        ((Path, "replace"), errno.EDQUOT, DeviceError),
        ((tempfile, "TemporaryFile"), errno.EROFS, InputError),
    ],
)
def test_a_failure_to_write_leaves_the_old_file(lab, monkeypatch, failing, number, kind):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    before = contents(lab)
    monkeypatch.setattr(*failing, fail)
    with pytest.raises(kind, match=f"run.npz: cannot be written .{os.strerror(number)}"):
        fahad_hil.export("scan", "run.npz")
    assert contents(lab) == before


@pytest.mark.heavy
@pytest.mark.parametrize("room", [0, 200])
@pytest.mark.parametrize(
    "command",
    [
        "init --out new.toml",
        "compare run --csv a.csv",
        "report run --out a.pdf",
        "export run --out run.npz",
        "calibrate bench.toml --quick --out new.json",
        "run bench.toml --out new",
        "run --out new",
        "check bench.toml",
    ],
)
def test_a_full_disk_is_no_bug(lab, command, room):
    import resource

    before = contents(lab)
    outcome = in_subprocess(
        *command.split(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert outcome.returncode in (2, 3) and "a bug" not in outcome.stderr, outcome.stderr
    assert "Traceback" not in outcome.stderr and contents(lab) == before
