"""Pages draw the estimate's own fit. They neither align, search nor fit a second time."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import fahad_hil
from fahad_hil.estimation import core, inspection
from fahad_hil.estimation.analysis import Analysis
from fahad_hil.estimation.bursts import estimate as bursts
from fahad_hil.estimation.inspection import Inspection
from fahad_hil.estimation.sweeps import views
from fahad_hil.recording.array_files import write_arrays
from fahad_hil.recording.reader import Recording
from fahad_hil.workflows.measure import conclude
from support import scenes, sweeps
from support.benches import write_bench
from support.cli import in_process, json_of
from support.swept_benches import write_swept_bench
from support.transmitters import BURSTS, OFDM, sender_bench

FEW_STOPS = {"stops": 8}


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def count(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *each, **keys: counts.update([name]) or function(*each, **keys)
        )

    count(Recording, "intact_captures")  # each alignment reads them
    count(core, "assessed")
    count(bursts, "assign_bursts")
    count(inspection, "fitted_sources")
    count(views, "fitted_sources")
    return counts


@pytest.mark.parametrize(
    "bench",
    [
        lambda at: write_bench(at, measurement=FEW_STOPS),
        lambda at: write_swept_bench(at, measurement=FEW_STOPS),
        pytest.param(
            lambda at: sender_bench(at, 1, [OFDM], measurement=FEW_STOPS)[0], marks=pytest.mark.heavy
        ),
        pytest.param(
            lambda at: sender_bench(at, 1, [BURSTS], measurement=FEW_STOPS)[0], marks=pytest.mark.heavy
        ),
    ],
    ids=["tones", "sweep", "continuous", "bursts"],
)
@pytest.mark.heavy
def test_a_page_adds_nothing_to_the_work_of_one_estimate(tmp_path, calls, bench):
    def work_of(command, *arguments):
        calls.clear()
        command(*arguments)
        return dict(calls)

    folder = fahad_hil.run(bench(tmp_path), tmp_path / "run", estimate=False).run_dir
    once = work_of(fahad_hil.estimate, folder)
    assert once["intact_captures"] == 1 and once["assessed"] and "fitted_sources" not in once
    assert work_of(json_of, "report", folder, "--out", tmp_path / "page.html") == once

    assert work_of(conclude, Recording.open(folder)) == once
    assert "Error budget" in (folder / "report.html").read_text("utf-8")


def test_the_terminal_names_the_largest_part_of_the_error_after_the_verdict(tmp_path):
    run = fahad_hil.run(write_bench(tmp_path, measurement=FEW_STOPS), tmp_path / "run", report=False)
    printed = " ".join(in_process("estimate", run.run_dir).stdout.split())
    assert 0 < printed.index("Trusted") < printed.index(run.result.advice)


def two_paths(points=51, gains=(1, 0.5)):
    """They are 3 m and 7.5 m long, with 20 dB of SNR."""
    rng, lengths_m = np.random.default_rng(3), np.array([3, 7.5])
    places_m = scenes.unit_vectors([(0.5, -0.2588), (-0.342, 0.6428)]) * lengths_m[:, None]
    scene = sweeps.with_paths(rng, places_m, lengths_m, gains, sweeps.band(1e9, points), stops=12)
    return scene.measure(rng, scene.fields(), snr_db=20).observations()


@pytest.mark.parametrize("points", [51, 801])  # the search averages the long sweep down
def test_a_sweeps_fit_and_its_bare_result_both_leave_the_noise(points):
    sweep = two_paths(points)
    analysis = core.analyse(
        replace(sweep, viewpoint_m=sweep.positions_m.mean(axis=0) + np.array([0.1, 0, 0]))
    )
    for shown in (analysis, Analysis(analysis.observations, analysis.result)):
        delay_views = Inspection(shown).delay_views
        _, left, noise = delay_views.profiles
        assert delay_views.fit.data.shape == sweep.snapshots.shape and left.max() < 3 * noise


def test_a_capture_that_the_fit_left_out_still_shows_as_a_spike():
    sweep = two_paths()
    sweep.snapshots[7] *= -1
    analysis = core.analyse(sweep)
    assert "outliers" in [finding.code for finding in analysis.result.findings]
    residual = Inspection(analysis).diagnostics.residual
    assert len(residual) == sweep.captures and residual.argmax() == 7


def test_the_earliest_path_is_the_source_even_if_an_echo_is_stronger(tmp_path):
    write_arrays(two_paths(gains=(0.3, 1)), tmp_path / "sweep.npz")
    direct, echo = fahad_hil.compare([tmp_path / "sweep.npz"]).rows
    assert (direct["echo"], echo["echo"]) == (False, True) and direct["power_db"] < echo["power_db"] - 6
    assert direct["u"] == pytest.approx(0.5, abs=0.01)
    assert abs(direct["range_m"] - 3) < 3 * direct["range_std_m"] < 3

    truth = np.degrees([np.arcsin(np.hypot(0.5, 0.2588)), np.arctan2(-0.2588, 0.5)])
    answer = json_of("estimate", tmp_path / "sweep.npz", "--truth", *truth)
    assert [source["error_deg"] is None for source in answer["sources"]] == [False, True]
    assert answer["sources"][0]["error_deg"] < 0.3
