"""Each pair of features gives a right result after an interruption, or says why not before anything moves."""

import itertools

import pytest

import fahad_hil
from fahad_hil import InputError
from fahad_hil.watch.follower import Follower
from fahad_hil.workflows.load import observations_of
from support.cli import json_of
from support.features import FEATURES, Mix, error_deg, is_wrong, runs_in, stop_at

SIGNALS_AND_PROTOCOLS = {"sweep", "continuous", "bursts", "power", "adaptive"}
#: The words of each refusal.
REFUSED = {
    ("arm", "angles"): "turning does not move it",
    ("arm", "states"): r"needs a \[network\]",
    ("arm", "s-parameters"): "array: needs elements",
    ("arm", "power"): "has no phase",
    ("arm", "adaptive"): "one antenna has no states",
    ("angles", "power"): "no phase to join one angle to the next",
    ("angles", "adaptive"): "keeps the turntable at angle 0",
    ("fly", "bursts"): "cannot be flown",
    ("fly", "power"): "cannot be flown",
    ("fly", "adaptive"): "cannot be flown",
}
NOTHING_TO_CALIBRATE = [("arm", "table"), ("arm", "saved table")]
FOR_PATTERNS = [("angles", "states"), ("states", "power")]
NEED_A_TABLE = [("angles", "two axes"), ("angles", "s-parameters"), ("two axes", "power")]
WORKING = [
    pair
    for pair in itertools.combinations(FEATURES, 2)
    if not set(pair) <= SIGNALS_AND_PROTOCOLS
    and pair not in (*REFUSED, *NOTHING_TO_CALIBRATE, *FOR_PATTERNS, *NEED_A_TABLE)
]
EVERY_DAY = [("fly", "states")]
#: Between them they have each feature that is neither a signal nor a protocol.
FOR_THE_OTHER_COMMANDS = [
    ("arm", "fly", "sweep"),
    ("angles", "fly", "table"),
    ("fly", "two axes", "campaign"),
    ("states", "saved table", "s-parameters"),
]


def resumed_runs(mix, out):
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(mix.bench, out, **mix.options, estimate=False, progress=stop_at(0.6))
    fahad_hil.resume(out, bench=mix.bench, estimate=False)
    return runs_in(out)


@pytest.mark.parametrize(
    "pair",
    [pytest.param(pair, marks=[pytest.mark.heavy] * (pair not in EVERY_DAY)) for pair in WORKING],
    ids="+".join,
)
def test_a_pair_is_planned_resumed_and_right(tmp_path, pair):
    mix = Mix.written(tmp_path, pair)
    mix.calibrate_if_wanted()
    assert fahad_hil.plan(mix.bench, **mix.options).captures
    for run in resumed_runs(mix, tmp_path / "run"):
        result = mix.result_of(run)
        assert result.trusted, result.warnings
        assert error_deg(result) < 1 and not is_wrong(result)


@pytest.mark.parametrize("pair", REFUSED, ids="+".join)
def test_a_pair_that_cannot_work_is_refused_before_anything_moves(tmp_path, pair):
    mix = Mix.written(tmp_path, pair)
    with pytest.raises(InputError, match=REFUSED[pair]):
        fahad_hil.plan(mix.bench)
    with pytest.raises(InputError, match=REFUSED[pair]):
        fahad_hil.run(mix.bench, tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("pair", NOTHING_TO_CALIBRATE, ids="+".join)
def test_one_antenna_gets_no_table(tmp_path, pair):
    with pytest.raises(InputError, match="nothing to calibrate"):
        Mix.written(tmp_path, pair).calibrate_if_wanted()


@pytest.mark.parametrize("pair", FOR_PATTERNS, ids="+".join)
def test_a_run_that_will_give_no_directions_says_so_before_anything_moves(tmp_path, caplog, pair):
    mix = Mix.written(tmp_path, pair)
    assert "gives no directions" in str(fahad_hil.plan(mix.bench))
    with pytest.raises(KeyboardInterrupt):
        fahad_hil.run(mix.bench, tmp_path / "run", progress=stop_at(0))
    assert "gives no directions" in caplog.text
    assert fahad_hil.resume(tmp_path / "run", report=False).result is None


@pytest.mark.heavy
@pytest.mark.parametrize("pair", NEED_A_TABLE, ids="+".join)
def test_a_pair_that_needs_a_table_says_so_and_is_not_trusted(tmp_path, pair):
    mix = Mix.written(tmp_path, pair)
    assert fahad_hil.plan(mix.bench).needs_calibration
    result = mix.result_of(*resumed_runs(mix, tmp_path / "run"))
    assert not result.trusted and "no-calibration" in [finding.code for finding in result.findings]


@pytest.mark.heavy
@pytest.mark.parametrize("features", FOR_THE_OTHER_COMMANDS, ids="+".join)
def test_watch_export_compare_and_report_agree_with_estimate(tmp_path, features):
    mix, out = Mix.written(tmp_path, features), tmp_path / "run"
    mix.calibrate_if_wanted()
    run = resumed_runs(mix, out)[-1]
    result = mix.result_of(run)
    assert result.trusted and not is_wrong(result)

    follower = Follower(out, observations_of)
    follower.read()
    follower.run.estimates.update(follower.run.recording)
    assert follower.is_complete and not follower.run.estimates.latest.failure
    answers = [
        follower.run.estimates.latest.result.model_dump(),
        json_of("estimate", fahad_hil.export(run, tmp_path / "run.mat").out),
        json_of("compare", out)["runs"][-1],
        json_of("report", run, "--out", tmp_path / "run.html"),
    ]
    keys = ("theta_deg", "phi_deg", "std_deg")
    for answer in answers:
        assert answer["trusted"]
        assert [answer["sources"][0][key] for key in keys] == pytest.approx(
            [getattr(result.sources[0], key) for key in keys], abs=0.002
        )


@pytest.mark.heavy
def test_a_flown_pattern_is_predicted_from_the_table_that_was_saved_with_it(tmp_path):
    mix = Mix.written(tmp_path, ("angles", "fly", "states", "saved table"), {"calibration.angles_deg": 0})
    mix.calibrate_if_wanted()
    [run] = resumed_runs(mix, tmp_path / "run")
    report = ("report", run, "--out", tmp_path / "run.html")
    told = json_of(*report, "--calibration", mix.table)["patterns"]
    mix.result_of(run)
    assert json_of(*report)["patterns"] == told
