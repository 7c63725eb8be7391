"""Truths and notes: kept with the run, scored, and never seen by an estimate."""

import html
import json

import numpy as np
import pytest

import fahad_hil
from fahad_hil import InputError, Result
from fahad_hil.bench import load_bench
from fahad_hil.comparisons.score import score
from fahad_hil.estimation import Source
from support.benches import separation_deg
from support.cli import in_process, json_of
from support.experiments import TRUE, small_bench

NOTES = 'Tür <b>zu</b> & "天线"\u00a0📡\r\n\tsecond line \\ \'\'\' """\n'


def scored(directions, truth_deg, transmitters=None):
    numbers = transmitters or range(1, len(directions) + 1)
    sources = [
        Source(theta_deg=theta, phi_deg=phi, std_deg=0.1, transmitter=number)
        for (theta, phi), number in zip(directions, numbers, strict=True)
    ]
    result = Result(method="ml", captures=4, fit=1, trusted=True, warnings=[], sources=sources)
    found = score(result, truth_deg)
    return [match and round(match.error_deg, 6) for match in found.matches], found.missed_deg


@pytest.mark.parametrize(
    ("directions", "transmitters", "truth_deg", "errors_deg", "missed_deg"),
    [
        pytest.param(
            [(28, 0), (41, 0)], None, [(20, 0), (32, 0)], [8, 9], [], id="nearest first is not best"
        ),
        pytest.param([(21, 0), (2, 0)], None, [(20, 0), (50, 0)], [1, 48], [], id="a stray parts no pair"),
        pytest.param([(20, 0), (22, 0)], None, [(20, 0)], [0, None], [], id="one to one"),
        pytest.param([(20, 0)], None, [(50, 90), (-21, 180)], [1], [(50, 90)], id="a miss, and a negative θ"),
        pytest.param([], None, [(20, 0)], [], [(20, 0)], id="no source"),
        pytest.param([(23, 0), (20, 0)], [1, 1], [(20, 0)], [3, None], [], id="direct before echo"),
        pytest.param([(60, 0), (20, 0)], [1, 1], [(20, 0)], [40, None], [], id="no echo hides a wrong angle"),
        pytest.param([(20, 0), (51, 0)], [1, 1], [(20, 0), (50, 0)], [0, 1], [], id="a surveyed echo"),
        pytest.param([(20, 0), (80, 0)], [1, 1], [(20, 0), (50, 0)], [0, None], [(50, 0)], id="a far echo"),
        pytest.param([(30, 0)], None, [(150, 0)], [120], [], id="the mirror image is wrong"),
    ],
)
def test_matching(directions, transmitters, truth_deg, errors_deg, missed_deg):
    assert scored(directions, truth_deg, transmitters) == (errors_deg, missed_deg)


def test_a_line_of_antennas_is_scored_on_its_one_angle(tmp_path):
    along = np.array([0.6, 0.8])
    positions_m = np.outer(0.02 * np.arange(8), along)
    snapshots = np.exp(2j * np.pi * 5.8e9 / 299_792_458 * 0.02 * np.arange(8) * np.sin(np.radians(21)))
    noise = np.random.default_rng(0).normal(0, 1e-4, (8, 20))
    file = tmp_path / "line.npz"
    np.savez(file, positions_m=positions_m, frequency_hz=5.8e9, snapshots=snapshots[:, None] + noise)
    theta_deg = np.degrees(np.arcsin(np.sin(np.radians(20)) / 0.6))  # at φ = 0, on the cone of 20°
    (source,) = json_of("estimate", file, "--sources", 1, "--truth", theta_deg, 0)["sources"]
    assert (source["true_angle_deg"], source["error_deg"]) == pytest.approx((20, 1), abs=0.01)


@pytest.mark.parametrize("protocol", ["t-combiner", "adaptive"])
def test_a_wrong_truth_changes_no_plan_no_sample_and_no_estimate(tmp_path, protocol):
    measurement = {"protocol": protocol, **({"max_captures": 28} if protocol == "adaptive" else {})}
    runs = [
        fahad_hil.run(
            small_bench(tmp_path, measurement=measurement, truth=truth), tmp_path / name, report=False
        )
        for name, truth in (("none", None), ("wrong", [{"theta_deg": 70, "phi_deg": 100}]))
    ]
    assert runs[0].result == runs[1].result
    assert len({(run.run_dir / "recording.sigmf-data").read_bytes() for run in runs}) == 1
    of_scene, wrong = (run.score.matches[0].error_deg for run in runs)
    assert of_scene < 1
    assert wrong == pytest.approx(separation_deg(TRUE, (70, 100)), abs=1)


def test_a_wrong_truth_changes_no_calibration(tmp_path):
    tables = []
    for name, truth in (("none", None), ("wrong", [{"theta_deg": 70, "phi_deg": 100}])):
        bench = small_bench(tmp_path, truth=truth, network={"phase_bits": 2}, scene={"realism": "typical"})
        fahad_hil.calibrate(bench, tmp_path / f"{name}.json", quick=True, report=False)
        tables.append(json.loads((tmp_path / f"{name}.json").read_text())["elements"])
    assert tables[0] == tables[1]


@pytest.fixture(scope="module")
def noted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noted")
    bench = small_bench(folder, notes="Bench 2", truth=[{"theta_deg": 5, "phi_deg": 5}])
    truth = ["--truth", -31, 130, "--truth=60", -90]
    return folder / "run", json_of("run", bench, *truth, "--notes", NOTES, "--out", folder / "run")


def test_the_flags_truths_replace_the_others_and_are_scored_everywhere(noted):
    folder, answer = noted
    (source,) = answer["sources"]
    error_deg = separation_deg((source["theta_deg"], source["phi_deg"]), (31, -50))
    assert source["error_deg"] == pytest.approx(error_deg)
    assert answer["missed_truths"] == [{"theta_deg": 60, "phi_deg": -90}]
    assert json.loads((folder / "result.json").read_text())["sources"] == [source]
    for text in (in_process("estimate", folder).stdout, (folder / "report.html").read_text(encoding="utf-8")):
        assert f"{error_deg:.3f}" in text
        assert "No source matches the truth at θ = 60°, φ = -90°." in text


def test_a_truth_can_be_surveyed_afterwards(noted, tmp_path):
    answer = json_of("report", noted[0], "--truth", *TRUE, "--out", tmp_path / "page.html")
    assert (answer["sources"][0]["true_theta_deg"], answer["missed_truths"]) == (TRUE[0], [])


def test_a_trusted_source_far_from_its_truth_is_pointed_out(noted):
    near, far = (in_process("estimate", noted[0], "--truth", TRUE[0] + off, TRUE[1]).stdout for off in (0, 8))
    assert "error bars from its truth. Check the truth" in far and "from its truth" not in near


def test_notes_are_kept_to_the_letter_and_escaped(noted):
    folder, _ = noted
    assert load_bench(folder / "bench.toml").notes == f"Bench 2\n{NOTES}"
    page = (folder / "report.html").read_bytes().decode()
    assert "<b>zu" not in page
    assert NOTES in html.unescape(page)


def test_a_resumed_run_keeps_its_notes_and_its_azimuth(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    truth = {"azimuth_deg": 100, "elevation_deg": 0}
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(small_bench(tmp_path), tmp_path / "run", truth=truth, notes=NOTES, progress=interrupt)
    later = small_bench(
        tmp_path, notes="other", truth=[{"theta_deg": 1, "phi_deg": 1}], mount={"azimuth_deg": 80}
    )
    run = fahad_hil.resume(tmp_path / "run", bench=later, report=False)
    assert load_bench(run.run_dir / "bench.toml").notes == NOTES
    ((theta_deg, phi_deg),) = run.score.truth_deg
    assert (theta_deg, abs(phi_deg)) == pytest.approx((20, 180))  # 20° to the right, where −x is


@pytest.mark.parametrize(
    ("words", "said"),
    [(["20"], "θ and φ"), (["20,5", "3"], "θ and φ"), (["200", "0"], "theta_deg"), (["nan", "0"], "finite")],
)
def test_a_bad_truth_is_refused_before_anything_is_recorded(tmp_path, words, said):
    outcome = in_process("run", small_bench(tmp_path), "--truth", *words, "--out", tmp_path / "run")
    assert (outcome.exit_code, said in outcome.stderr) == (2, True)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "wrong", [{"truth": 20}, {"truth": [(1, 2, 3)]}, {"truth": {"theta_deg": 3}}, {"notes": 3}, {"repeat": 0}]
)
def test_wrong_arguments_are_named(tmp_path, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        fahad_hil.run(small_bench(tmp_path), tmp_path / "run", **wrong)
