"""Figures for papers, read back as XML and as the bytes of a PDF."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from fahad_hil.monte_carlo import scoring
from fahad_hil.monte_carlo.catalogue import STUDIES
from fahad_hil.report.pages import export
from fahad_hil.report.pages.page import Page, Panel, Shape
from support.benches import TONES_HZ, make_bench
from support.cli import in_process, json_of
from support.rigs import record_watched

SVG = "{http://www.w3.org/2000/svg}"
POINTS_PER_INCH = 72


def texts_of(path):
    return ["".join(text.itertext()) for text in ElementTree.parse(path).iter(f"{SVG}text")]


def width_inches(path):
    return float(ElementTree.parse(path).getroot().get("width").removesuffix("pt")) / POINTS_PER_INCH


def page_with(*draws, title="Curve", **fields):
    panels = [Panel(title, "", "", Shape(5.2, 3.2), draw) for draw in draws]
    return Page(
        **{"kind": "test", "tone": "good", "verdict": "Trusted", "reason": "", **fields}, rows=[panels]
    )


def curve(ax):
    ax.plot([0, 1], [1, 2])


@pytest.fixture(scope="module")
def uncalibrated(tmp_path_factory):
    scene = {"sources": [{"theta_deg": 30, "phi_deg": 10, "tone_hz": TONES_HZ[0]}], "realism": "typical"}
    folder = tmp_path_factory.mktemp("lab") / "run"
    measurement = {"sources": 1, "tones_hz": TONES_HZ[:1], "stops": 5}  # too few to do without a table
    record_watched(make_bench(scene=scene, measurement=measurement), folder)
    return folder


@pytest.mark.heavy
def test_each_figure_of_an_untrusted_simulated_run_says_so_in_real_text(uncalibrated, tmp_path):
    answer = json_of(
        "report",
        uncalibrated,
        "--out",
        tmp_path / "main.svg",
        "--figures",
        tmp_path / "all",
        "--format",
        "SVG",
    )
    names = ["spectrum", "error-budget", "virtual-array", "level-and-residual", "eigenvalues"]
    assert answer["figures"] == [str(tmp_path / "all" / f"{name}.svg") for name in names]
    for path in answer["figures"]:
        assert "Not trusted · Simulated" in texts_of(path)
        assert width_inches(path) <= 3.5
    assert "u = sin θ cos φ" in texts_of(answer["out"])
    assert (tmp_path / "main.svg").read_bytes() == (tmp_path / "all/spectrum.svg").read_bytes()


def test_a_pdf_has_a_page_for_each_figure_and_embeds_truetype(tmp_path):
    export.write_page(page_with(curve, curve, simulated="simulated"), tmp_path / "all.pdf")
    pdf = (tmp_path / "all.pdf").read_bytes()
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 2
    assert b"/MediaBox [ 0 0 252 " in pdf
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_a_trusted_measurement_has_no_mark_and_the_users_style_is_set_aside(tmp_path):
    with matplotlib.rc_context(
        {"savefig.facecolor": "black", "svg.fonttype": "path", "savefig.bbox": "tight"}
    ):
        export.write_page(page_with(curve, title=r"a $\nosuch{$ & b"), tmp_path / "a.svg")
        assert matplotlib.rcParams["svg.fonttype"] == "path"
    assert [text for text in texts_of(tmp_path / "a.svg") if not text[0].isdigit()] == [r"a $\nosuch{$ & b"]
    assert next(ElementTree.parse(tmp_path / "a.svg").iter(f"{SVG}path")).get("style") == "fill: #ffffff"
    assert width_inches(tmp_path / "a.svg") == 3.5


def test_only_dense_parts_are_rasterised_and_equal_titles_get_their_own_files(tmp_path):
    x, y = np.random.default_rng(0).random((2, 5000))
    dense = [lambda ax: ax.plot(x, y, "."), lambda ax: ax.scatter(x, y), lambda ax: ax.pcolormesh(np.eye(60))]
    paths = export.write_figures(page_with(curve, *dense), tmp_path, "svg")
    assert [len(list(ElementTree.parse(path).iter(f"{SVG}image"))) for path in paths] == [0, 1, 1, 1]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ([], "Say what to write"),
        (["--out", "a.eps"], ".pdf, .svg"),
        (["--figures", "all", "--format", "eps"], "no format 'eps'"),
        (["--out", "a.html", "--format", "svg"], "--format goes with --figures"),
        (["--figures", __file__], "is a file"),
    ],
)
def test_bad_input_writes_nothing(uncalibrated, tmp_path, monkeypatch, flags, complaint):
    monkeypatch.chdir(tmp_path)
    outcome = in_process("report", uncalibrated, *flags)
    assert outcome.exit_code == 2
    assert complaint in outcome.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.heavy
def test_a_study_adds_a_vector_picture_to_its_png(tmp_path, monkeypatch):
    (sweep,) = STUDIES["snr"].sweeps
    short = replace(sweep, values=sweep.values[-1:], curves=sweep.curves[:1])
    monkeypatch.setitem(STUDIES, "snr", replace(STUDIES["snr"], sweeps=(short,)))
    monkeypatch.setattr(scoring, "_BOUND_DRAWS", 100)
    study = ("study", "snr", "--trials", 1, "--out", tmp_path, "--format")
    assert in_process(*study, "eps").exit_code == 2
    assert list(tmp_path.iterdir()) == []
    answer = json_of(*study, "svg")
    assert {path.name for path in tmp_path.iterdir()} == {"snr.csv", "snr.png", "snr.svg"}
    assert answer["png"] == str(tmp_path / "snr.png")
    assert {"Simulated", "SNR per element (dB)", "N = 8, T = 1"} <= set(texts_of(answer["svg"]))
    assert width_inches(answer["svg"]) == pytest.approx(7.16)
