"""Whole pages, read back with an HTML parser."""

import base64
import json
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import fahad_hil
from fahad_hil.errors import DeviceError, TransientError
from fahad_hil.report.pages.page import Panel
from support import scenes
from support.benches import TONES_HZ, make_bench, write_bench
from support.cli import in_process, json_of
from support.rigs import raising, record_watched

ONE_SOURCE = {"sources": 1, "tones_hz": TONES_HZ[:1]}


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.html = path.read_text(encoding="utf-8")
        self.tags, self.pieces = [], []
        self.feed(self.html)
        self.text = " ".join(self.pieces)
        self.pictures = {found["alt"]: found["src"] for tag, found in self.tags if tag == "img"}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip() and self.lasttag != "style":
            self.pieces.append(data.strip())


def page_of(path, *flags):
    out = path.parent / "page.html"
    answer = json_of("report", path, "--out", out, *flags)
    assert answer["out"] == str(out)
    page = Parsed(out)
    assert [warning for warning in answer["warnings"] if warning not in page.text] == []
    return page, answer


def one_source(**source):
    return {"sources": [{"theta_deg": 30, "phi_deg": 10, "tone_hz": TONES_HZ[0], **source}]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    return fahad_hil.run(
        write_bench(folder, measurement={"protocol": "orthogonal", "stops": 8}), folder / "run"
    )


@pytest.mark.heavy
def test_a_run_leaves_a_page_with_its_answer_first_and_every_plot(run):
    page = Parsed(run.run_dir / "report.html")
    order = ["Trusted", "Where is the source?", f"{run.result.sources[2].phi_deg:.3f}", "How sure is that?"]
    order += ["What would make it better?", run.result.advice, "Error budget", "Spectrum", "Virtual array"]
    order += [
        "Level and residual",
        "Eigenvalues",
        "Covariance magnitude",
        "Covariance phase",
        "Directions in full",
        f"{run.result.sources[2].azimuth_deg:.3f}",
        "Every part of each error bar",
        "Fault log No faults.",
    ]
    order += ["spacing_mm 25.844", f"numpy {np.__version__}"]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert "simulated" in page.pieces
    for source in page.pictures.values():
        pixels = imread(BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,"))))
        assert pixels.min() < 0.2, "something is drawn"
        rim = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
        assert rim.min() == 1, "no label is cut off"


def test_the_page_fetches_and_runs_nothing(run):
    page = Parsed(run.run_dir / "report.html")
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object", "embed", "a", "form"}
    assert all(source.startswith("data:") for source in page.pictures.values())
    assert [word for word in ("http:", "https:", "url(", "@import") if word in page.html] == []


@pytest.mark.heavy
def test_the_flags_of_estimate_give_the_same_directions(run):
    flags = ["--method", "FA-HAD-MUSIC", "--sources", 2]
    page, answer = page_of(run.run_dir, *flags)
    assert answer == {**json_of("estimate", run.run_dir, *flags), "out": answer["out"]}
    assert "MUSIC pseudo-spectrum" in page.text


@pytest.mark.parametrize(
    ("changes", "flags", "shown", "absent"),
    [
        (
            {"receiver": {"coherence": "power"}, "measurement": {"protocol": "pairwise", "stops": 2}},
            [], ["Trusted", "from broadside (°)", "Only one angle", "128 captures"], "Not trusted",
        ),
        (
            {"scene": one_source(snr_db=-90), "measurement": {"sources": None}},
            [], ["Not trusted No source found.", "Spectrum"], "Error budget",
        ),
        (
            {"scene": {**one_source(), "realism": "typical"}, "measurement": {**ONE_SOURCE, "stops": 5}},
            [], ["Not trusted", "no calibration", "calibration none"], "Covariance",
        ),
        (
            {"scene": {**one_source(), "realism": "typical"}, "measurement": ONE_SOURCE},
            [], ["Trusted", "from broadside (°)", "only the angle along the stage"], "Not trusted",
        ),
        (
            {"scene": one_source(range_m=0.8), "measurement": ONE_SOURCE},
            ["--near-field"], ["Trusted", "range (m)", "smeared"], "Not trusted",
        ),
        ({"scene": one_source(), "measurement": ONE_SOURCE}, ["--sources", 2], ["2 (echo, doubtful)"], "1 (doubtful)"),
    ],
    ids=["powers on a line", "no source", "untrusted", "one angle", "near field", "doubtful"],
)  # fmt: skip
@pytest.mark.heavy
def test_every_kind_of_result_has_a_page(tmp_path, changes, flags, shown, absent):
    record_watched(make_bench(**changes), tmp_path / "run")
    page, _ = page_of(tmp_path / "run", *flags)
    assert [words for words in shown if words not in page.text] == []
    assert absent not in page.text


@pytest.mark.heavy
def test_an_array_file_of_a_large_aperture_has_a_small_page(tmp_path):
    rng = np.random.default_rng(1)
    positions_m = rng.uniform(0, 60, (20_000, 2)) * scenes.WAVELENGTH_M
    made = scenes.scene(rng, 1, positions_m=positions_m, combiners=None, samples=2)
    np.savez(tmp_path / "wide.npz", positions_m=positions_m, frequency_hz=5.8e9, snapshots=made.snapshots)
    page, _ = page_of(tmp_path / "wide.npz", "--sources", 1)
    assert "wide.npz" in page.pieces
    assert "first 256 of the 20,000" in page.text
    assert len(page.html) < 3e6


def test_an_unfinished_run_shows_its_faults_with_their_text_escaped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = r"""<b class="x">Bus & $\nosuch{ {{ 7 * 7 }}</b>"""
    folder = Path(r"a&amp;b $x^$")
    hooks = {
        "network.set_state": raising(TransientError(words), on=range(1, 400, 2)),
        "receiver.capture": raising(DeviceError("The <i>fuse</i> blew."), on=[150]),
    }
    bench = make_bench(scene=one_source(), measurement={**ONE_SOURCE, "combiners": 7})
    with pytest.raises(DeviceError):
        record_watched(bench, folder, hooks)
    page, _ = page_of(folder)
    for shown in (words, "The <i>fuse</i> blew.", "149 of 168 captures", "unfinished", "150 passing faults"):
        assert shown in page.text
    assert folder.name in page.pieces
    assert not {"b", "i"} & {tag for tag, _ in page.tags}
    assert page.text.count(words) < 150, "a long log is cut short"
    assert str(tmp_path) not in page.text


def test_a_run_that_took_nothing_still_shows_why(tmp_path):
    with pytest.raises(DeviceError):
        record_watched(
            make_bench(), tmp_path / "run", {"stage.home": raising(DeviceError("No switch."), on=[1])}
        )
    page, answer = page_of(tmp_path / "run")
    assert "No result" in page.text
    assert "No switch." in page.text
    assert "sources" not in answer


@pytest.mark.parametrize(
    ("out", "flags", "complaint"),
    [
        ("run.json", [], "must end in .html"),
        ("a.html", ["--method", "magic"], "no method 'magic'"),
        ("a.html", ["--sources", 0], "sources is 0"),
        ("a.html", ["--calibration", "missing.json"], "missing.json"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, out, flags, complaint):
    outcome = in_process("report", run.run_dir, "--out", tmp_path / out, *flags)
    assert outcome.exit_code == 2
    assert complaint in outcome.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_failure_to_draw_neither_loses_nor_hides_the_result(tmp_path, monkeypatch, caplog):
    def broken(*arguments):
        raise RuntimeError("no fonts")

    monkeypatch.setattr(Panel, "drawn", broken)
    done = fahad_hil.run(write_bench(tmp_path), tmp_path / "run")
    assert json.loads((done.run_dir / "result.json").read_text())["trusted"]
    assert done.result.trusted
    assert "no fonts" in caplog.text
    assert not (done.run_dir / "report.html").exists()


def test_resuming_a_finished_run_keeps_its_page(run, tmp_path):
    folder = shutil.copytree(run.run_dir, tmp_path / "copy")
    (folder / "report.html").write_text("mine")
    fahad_hil.resume(folder)
    assert (folder / "report.html").read_text() == "mine"


@pytest.mark.heavy
def test_drawing_leaves_matplotlib_as_it_was(run, tmp_path):
    code = """
import sys, matplotlib
from fahad_hil.cli.app import app
before = dict(dict.items(matplotlib.rcParams))  # as they are: reading the backend would choose one
app(sys.argv[1:], standalone_mode=False)
assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code, "report", run, "--out", tmp_path / "a.html"], check=True)
    assert (tmp_path / "a.html").exists()


TYPICAL = {"array": {"elements": 4}, "network": {"phase_bits": 4}, "scene": {"realism": "typical"}}


@pytest.mark.parametrize(
    ("changes", "flags", "status", "shown"),
    [
        (
            {"scene": {"dead_elements": [3]}},
            [],
            0,
            ["Marginal", "Element 3 is dead", "3 (dead) 4", "Phase against code"],
        ),
        ({}, ["--quick"], 0, ["Pass", "if the states are nominal"]),
        ({"receiver": {"coherence": "power"}, "measurement": {"protocol": "pairwise"}}, [], 0, ["Pass"]),
        ({"network": {"phase_bits": 0}, "measurement": {"protocol": "switched"}}, [], 0, ["taken for equal"]),
        ({"scene": {"level_dbfs": 20, "adc_bits": 12}}, [], 3, ["Fail No table is written.", "clipped"]),
    ],
    ids=["full", "quick", "power", "switched", "failed"],
)
@pytest.mark.heavy
def test_every_kind_of_calibration_leaves_a_page(tmp_path, changes, flags, status, shown):
    bench = write_bench(tmp_path, **(TYPICAL | changes))
    assert in_process("calibrate", bench, "--out", tmp_path / "t.json", *flags).exit_code == status
    page = Parsed(tmp_path / "t.json.run" / "report.html")
    titles = [f"{part} error {when}" for part in ("Phase", "Gain") for when in ("before", "after")]
    assert [words for words in shown + titles if words not in page.text] == []
    assert "nan" not in page.text.split()


@pytest.mark.heavy
def test_a_calibration_is_reported_on_request_and_no_page_names_where_its_table_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    here = Path()
    bench = write_bench(here, **TYPICAL, measurement={"stops": 6})
    table = fahad_hil.calibrate(bench, "t.json", quick=True, report=False)
    page, answer = page_of(table.run_dir)
    assert answer["verdict"] == "pass"
    assert f"{table.network.offset_deg[1]:.2f}" in page.pieces
    assert in_process("report", table.run_dir, "--out", "a.html", "--sources", 1).exit_code == 2

    fahad_hil.run(bench, "run", calibration=table)
    page = Parsed(here / "run" / "report.html")
    assert "table calibration.json" in page.text
    assert str(tmp_path) not in page.text
    (here / "run" / "calibration.json").write_text("{")
    page, _ = page_of(here / "run")
    assert "is damaged" in page.text
    assert str(tmp_path) not in page.text
