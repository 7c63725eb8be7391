"""What `plan` or `estimate` would refuse is refused before a run records anything."""

from contextlib import suppress

import pytest

import fahad_hil
from fahad_hil import InputError
from fahad_hil.workflows import prepare
from support.experiments import small_bench
from support.swept_benches import SWEEP

LONG = {"travel_mm": {"x": [0, 1e6]}}
ONE_ANTENNA = {"array": None, "network": None}
TALL = {"elements": None, "spacing_mm": None, "positions_mm": [[0, 0, 0], [0, 25, 0], [25, 0, 4000]]}
CASES = {
    "too long": ({"stage": LONG, "measurement": {"step_wavelengths": [200, 201]}}, "too wide"),
    "too tall": ({"array": TALL}, "too wide"),
    "too deep for every direction": (
        {
            "array": TALL,
            "stage": LONG,
            "measurement": {"step_wavelengths": [20, 21], "field_of_view": {"theta_deg": [0, 180]}},
        },
        "in every direction",
    ),
    "too short": (
        {**ONE_ANTENNA, "measurement": {"stops": None, "trajectory": "list", "positions_mm": [[5], [5.01]]}},
        "too little",
    ),
    "too long a sweep": (
        {
            "stage": LONG,
            "measurement": {
                "sweep": SWEEP | {"points": 11},
                "tones_hz": None,
                "step_wavelengths": [200, 201],
            },
            "scene": None,
        },
        "too wide",
    ),
    "two captures for two angles": ({"measurement": {"protocol": "k-move", "stops": 2}}, "at most 0"),
    "many paths of one tone": ({"measurement": {"protocol": "k-move", "sources": 4}}, "at most 3"),
}


@pytest.mark.parametrize(("changes", "cause"), CASES.values(), ids=CASES)
def test_a_scan_that_estimate_cannot_take_is_never_recorded(tmp_path, monkeypatch, changes, cause):
    bench, out = small_bench(tmp_path, **changes), tmp_path / "run"
    for call in (
        lambda: fahad_hil.plan(bench),
        lambda: fahad_hil.run(bench, out, estimate=False),
        lambda: fahad_hil.run(bench, out, repeat=2),
    ):
        with pytest.raises(InputError, match=cause):
            call()
    assert not out.exists()

    monkeypatch.setattr(prepare, "check_scan", lambda bench: None)
    with pytest.raises(InputError, match=cause):  # so the refusal was right
        fahad_hil.estimate(fahad_hil.run(bench, out, estimate=False))


def test_the_most_sources_that_estimate_takes_are_accepted(tmp_path):
    bench = small_bench(tmp_path, measurement={"protocol": "k-move", "sources": 3})
    assert fahad_hil.run(bench, tmp_path / "run", report=False).result.sources


@pytest.mark.heavy
def test_every_run_of_a_series_is_checked_first(tmp_path):
    steps = {"stops": 2, "combiners": 4, "step_wavelengths": [900, 1100]}  # 1,000 wavelengths can be searched
    bench = small_bench(tmp_path, stage=LONG, measurement=steps)

    def first_run_suits(seed):
        with suppress(InputError):
            return prepare.prepare(bench, seed=seed)
        return None

    seed = next(filter(first_run_suits, range(20)))
    with pytest.raises(InputError, match=r"run \d+, with seed.*too wide"):
        fahad_hil.run(bench, tmp_path / "series", seed=seed, repeat=20, estimate=False)
    assert not (tmp_path / "series").exists()
