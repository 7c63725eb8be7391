import json

import numpy as np
import pytest
from scipy import sparse

from fahad_hil.errors import InputError
from fahad_hil.estimation import METHODS, estimate, max_sources
from support import scenes

SCENE = scenes.scene(np.random.default_rng(0), 2, samples=20, snr_db=10)


def with_nan(array):
    spoilt = array.copy()
    spoilt[3, 1] = np.nan
    return spoilt


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"snapshots": with_nan(SCENE.snapshots)}, r"snapshots holds NaN.*\[3, 1\]"),
        ({"positions_m": with_nan(SCENE.positions_m)}, "positions_m holds NaN"),
        ({"combiner": sparse.csr_array(with_nan(SCENE.combiner.toarray()))}, "combiner holds NaN"),
        ({"snapshots": SCENE.snapshots.T}, "snapshots is 20 × 72.*Transpose"),
        ({"positions_m": SCENE.positions_m.T}, "positions_m is 2 × 192.*Transpose"),
        ({"combiner": SCENE.combiner.T}, "combiner is 192 × 72.*Transpose"),
        ({"combiner": None}, "needs 192 rows"),
        ({"snapshots": None}, "no data"),
        ({"snapshots": "text"}, "snapshots is not an array of numbers"),
        ({"positions_m": [[0, 1], [2]]}, "positions_m has rows of different lengths"),
        ({"positions_m": np.ones((192, 2))}, "one position only"),
        ({"covariance": SCENE.snapshots @ SCENE.snapshots.T}, "covariance is not Hermitian"),
        ({"covariance": np.eye(5)}, "covariance is 5 × 5"),
        ({"frequency_hz": 5.8}, "frequency_hz.*5.8e9"),
        ({"noise_power": np.ones(5)}, "noise_power has 5 values"),
        ({"noise_power": np.full(72, -80.0)}, "not in dB"),
        ({"element_index": np.zeros(8)}, "element_index needs 192"),
        ({"expected_sources": 0}, "expected_sources is 0"),
        ({"positions_m": SCENE.positions_m * 1e3}, "in metres"),
        ({"positions_m": SCENE.positions_m / 1e3}, "in metres"),
        ({"snapshots": 0 * SCENE.snapshots}, "all zeros"),
    ],
)
def test_bad_observations_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        estimate(SCENE.observations(**changes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "esprit"}, "fa-had-music"),
        ({"reconstruction": "guess"}, "closed-form"),
        ({"sources": 72}, "at most 64"),
        ({"sources": 1.5}, "whole number"),
        ({"epsilon": 0}, "epsilon"),
        ({"method": "fa-had-music", "sources": 21}, "snapshot for each source.*Use ml"),
        ({"method": "fa-had-omp", "near_field": True}, "Use ml"),
        ({"method": "fa-rd-music"}, "compressed. Use fa-had-music"),
    ],
)
def test_a_request_that_cannot_be_met_says_why_and_what_can(options, message):
    with pytest.raises(InputError, match=message):
        estimate(SCENE.observations(), **options)


@pytest.mark.parametrize(
    ("method", "scale", "message"), [("fa-rd-music", [1, 1], "swept"), ("jad-rd-music", [0, 1], "on a line")]
)
def test_a_geometry_that_a_method_cannot_take(method, scale, message):
    rng = np.random.default_rng(0)
    scene = scenes.scene(rng, 1, positions_m=rng.uniform(0, 0.2, (24, 2)) * scale, combiners=None)
    with pytest.raises(InputError, match=f"{message}.*Use fa-had-music or ml"):
        estimate(scene.observations(), method)


def test_max_sources():
    assert (max_sources(24, 192), max_sources(64, 8), max_sources(1, 8)) == (23, 7, 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.heavy
def test_odd_but_legal_data_give_clean_json_or_an_input_error():
    rng = np.random.default_rng(0)
    answered = 0
    for trial in range(36):
        elements, stops = [(2, 1), (1, 6), (3, 3), (4, 6)][trial % 4]
        scene = scenes.scene(
            rng,
            uv=[[(0, 0)], [(1, 0), (0, -1)], [(0.2, 0.2), (0.2, 0.2)]][rng.integers(3)],
            positions_m=scenes.swept_line(rng, elements, stops),
            combiner=scenes.gaussian(rng, rng.choice([2, 12]), elements * stops),
            samples=rng.choice([1, 2, 12]),
            snr_db=rng.choice([-100, 10, 400]),
        )
        try:
            result = estimate(scene.observations(), METHODS[trial % 6], [None, 1, 2][rng.integers(3)])
        except InputError:
            continue
        answered += 1
        assert 0 <= json.loads(json.dumps(result.model_dump(mode="json"), allow_nan=False))["fit"] <= 1
    assert answered > 18
