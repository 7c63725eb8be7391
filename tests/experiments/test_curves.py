"""`compare --by` and `--method`: the curves' numbers, and the page that shows them."""

import csv
import math
from pathlib import Path

import pytest

import fahad_hil
from fahad_hil import Comparison, InputError, Result
from fahad_hil.bench.geometry import unit_vector
from fahad_hil.comparisons.entry import Entry
from fahad_hil.comparisons.score import Match, Score
from fahad_hil.estimation import Source
from support.cli import in_process
from support.experiments import TRUE, small_bench

POWER, PROTOCOL = "source.power_dbm", "measurement.protocol"


def entry(number, error_deg, settings, *, snr_db=None, trusted=True):
    """A source on a line, whose truth is 10°. With no error, it is missed."""
    found = error_deg is not None
    sources = [Source(angle_deg=10 + error_deg, std_deg=2, bound_deg=1, snr_db=snr_db)] if found else []
    result = Result(method="ml", captures=8, fit=1, trusted=trusted, warnings=[], sources=sources)
    matches = [Match(10, 90, 10, abs(error_deg))] if found else []
    score = Score([(10, 90)], matches, [] if found else [(10, 90)])
    status = "trusted" if trusted else "not trusted"
    return Entry(Path(f"run-{number}"), status, result=result, score=score, created="2026", settings=settings)


def test_a_point_holds_untrusted_runs_and_missed_truths():
    runs = [(1, True), (-2, True), (4, False), (None, False)]
    entries = [
        entry(n, error, {"k": 8, "seed": n}, trusted=trusted) for n, (error, trusted) in enumerate(runs)
    ]
    comparison = Comparison([*entries, entry(9, 5, {"k": 4, "seed": 9})], "k")
    ((fewer, point),) = (curve.points for curve in comparison.curves)
    assert (point.value, point.runs, point.trusted_share, point.missed_truths) == (8, 4, 0.5, 1)
    found = point.rms_error_deg, point.median_error_deg, point.bias_deg, point.bound_deg, point.std_deg
    assert found == pytest.approx((math.sqrt(21 / 3), 3, 1, 1, 2), rel=0.01)
    assert comparison.best.point == fewer  # its error is larger, but it misses nothing


def test_below_the_threshold_a_run_is_placed_by_its_power():
    entries = [
        entry(1, 0.1, {POWER: -10}, snr_db=10.2),
        entry(2, 0.1, {POWER: -10}, snr_db=9.8),
        entry(3, 40, {POWER: -60}, snr_db=-25, trusted=False),  # a peak of the noise
        entry(4, None, {POWER: -70}, trusted=False),
    ]
    (curve,) = Comparison(entries, "snr_db").curves
    assert [point.value for point in curve.points] == pytest.approx([-50, -40, 10], abs=0.25)


def test_runs_behind_an_attenuator_are_grouped_by_their_snr():
    entries = [entry(n, 1, {}, snr_db=snr_db) for n, snr_db in enumerate([20.1, 9.9, 19.7, 10.3, None])]
    comparison = Comparison(entries, "snr_db")
    assert [(point.value, point.runs) for point in comparison.curves[0].points] == [(10.1, 2), (19.9, 2)]
    assert "leave out 1 result with no measured SNR" in comparison.summary


def test_curves_are_ranked_at_equal_snr_although_they_measure_different_ones():
    runs = [("k-move", 0, 1), ("k-move", 30, 0.03), ("pairwise", 0.4, 0.5), ("pairwise", 10.3, 0.16)]
    entries = [
        entry(n, error, {PROTOCOL: name}, snr_db=snr_db) for n, (name, snr_db, error) in enumerate(runs)
    ]
    best = Comparison(entries, "snr_db").best
    assert (best.curve.label, best.throughout.label) == ("k-move", "pairwise")


def test_a_setting_that_only_follows_another_makes_no_curve():
    settings = [
        {"points": points, "samples": points, PROTOCOL: protocol, "receiver.address": f"{points}{protocol}"}
        for points in (11, 21)
        for protocol in ("k-move", "pairwise")
    ]
    comparison = Comparison([entry(n, 4 - n, each) for n, each in enumerate(settings)], "points")
    assert [(curve.label, len(curve.points)) for curve in comparison.curves] == [
        ("k-move", 2),
        ("pairwise", 2),
    ]
    assert "The best setting is pairwise, points = 21" in comparison.summary
    assert "Over the whole range, the best is pairwise" in comparison.summary
    assert "may be chance" in comparison.summary


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")
    bench = small_bench(folder, source={"driver": "mock"})
    return fahad_hil.run(bench, folder / "c", vary={POWER: [-30, -20]}, repeat=2, estimate=False)


@pytest.mark.heavy
def test_a_users_own_method_is_scored_and_drawn_like_ours(campaign, tmp_path):
    def two_degrees_off(observations, sources):
        return [unit_vector(TRUE[0] + 2, TRUE[1])[:2]]

    methods = ["auto", "bartlett", two_degrees_off]
    out = {"out": tmp_path / "error.svg", "csv": tmp_path / "all.csv"}
    ours, _, own = fahad_hil.compare(campaign, by="snr_db", method=methods, **out).curves
    assert [point.rms_error_deg for point in own.points] == pytest.approx([2, 2])
    assert [point.bias_deg for point in own.points] == pytest.approx([2, 2])
    assert [point.value for point in own.points] == [point.value for point in ours.points]
    figure = out["out"].read_text(encoding="utf-8")
    assert all(words in figure for words in ("two_degrees_off", "bartlett", "Rao bound", "measured SNR (dB)"))
    with out["csv"].open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["method"] for row in rows] == ["ml", "bartlett", "two_degrees_off"] * 4
    assert [float(row["snr_db"]) - float(row[POWER]) for row in rows[::3]] == pytest.approx([40] * 4, abs=1)


def test_the_page_names_the_best_setting_and_the_dates(campaign, tmp_path):
    outcome = in_process("compare", campaign.run_dir, "--by", POWER, "--out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(f"The best setting is {POWER} = -20" in text for text in (page, outcome.stdout))
    assert all(words in page for words in ("Median error against power", "Dates and calibration", " UTC"))


def test_a_misspelt_key_or_method_is_refused_before_the_work(campaign):
    def never(done, total):
        pytest.fail("A run was estimated.")

    with pytest.raises(InputError, match=r"Did you mean measurement\.stops\?"):
        fahad_hil.compare(campaign, by="stops", progress=never)
    with pytest.raises(InputError, match="no method 'bartlet'"):
        fahad_hil.compare(campaign, method=["ml", "bartlet"], progress=never)


@pytest.mark.heavy
def test_several_cores_give_the_same_rows_in_the_same_order(campaign, monkeypatch):
    expected = fahad_hil.compare(campaign).rows
    monkeypatch.setattr("fahad_hil.workflows.compare._RUNS_A_WORKER", 2)
    monkeypatch.setattr("fahad_hil.workflows.compare._BATCH", 3)
    assert fahad_hil.compare(campaign).rows == expected
    monkeypatch.chdir(campaign.run_dir)
    assert [row["u"] for row in fahad_hil.compare(".").rows] == [row["u"] for row in expected]
