"""The spectrum and the spectrogram in a report, against what the simulated senders did."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fahad_hil
from fahad_hil.alignment.aligned import align
from fahad_hil.recording.reader import Recording
from fahad_hil.report.plots import signals
from support.cli import json_of
from support.transmitters import INTERFERER, sender_bench

NARROW = {"waveform": "qpsk", "bandwidth_hz": 4e6, "tone_hz": -5e6}


@pytest.mark.heavy
def test_the_spectrum_shows_what_was_used_and_cut(tmp_path):
    path, _ = sender_bench(tmp_path, 0, [NARROW], [INTERFERER], measurement={"signal": "continuous"})
    fahad_hil.run(path, tmp_path / "run")
    assert "Red is intermittent interference" in (tmp_path / "run/report.html").read_text("utf-8")

    ax = Figure().add_subplot()
    signals.draw_spectrum(ax, align(Recording.open(tmp_path / "run")).reduced.picture)
    (mean_mhz, mean_db), (cut_mhz, cut_db) = (line.get_data() for line in ax.lines)
    assert np.all(abs(mean_mhz[mean_db > -6] + 5) < 2)
    assert cut_mhz[cut_db.argmax()] == pytest.approx(3.1, abs=0.1)
    starts_mhz = [patch.get_x() for patch in ax.patches]
    assert -9 < min(starts_mhz) < -6.5
    assert max(starts_mhz) < -2


@pytest.mark.heavy
def test_a_run_read_as_bursts_marks_each_with_its_sender(tmp_path, monkeypatch):
    bursts = {"duty": 0.08, "burst_s": 2e-5}
    senders = [{**NARROW, **bursts, "snr_db": 20}, {**NARROW, **bursts, "tone_hz": 5e6, "snr_db": 14}]
    path, _ = sender_bench(tmp_path, 0, senders, measurement={"signal": None}, receiver={"samples": 8192})
    fahad_hil.run(path, tmp_path / "run", report=False)
    labels, draw = [], signals.draw_bursts

    def noting(ax, **arguments):
        draw(ax, **arguments)
        labels.extend((text.get_text(), text.get_position()[1] > 0) for text in ax.texts)

    monkeypatch.setattr(signals, "draw_bursts", noting)
    answer = json_of("report", tmp_path / "run", "--signal", "bursts", "--out", tmp_path / "page.html")
    assert answer["trusted"]
    assert {label for label in labels if label[0] != "×"} == {("1", False), ("2", True)}
    assert "Level and residual of sender 2" in (tmp_path / "page.html").read_text("utf-8")


def test_a_run_that_heard_no_burst_has_a_page(tmp_path):
    path, _ = sender_bench(tmp_path, 0, [{**NARROW, "duty": 1e-8}], receiver={"samples": 1024})
    fahad_hil.run(path, tmp_path / "run")
    assert "No burst stands out" in (tmp_path / "run/report.html").read_text("utf-8")
