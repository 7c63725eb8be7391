"""Paths from frequency sweeps, against scenes built from path lengths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from fahad_hil import InputError, Observations, estimate
from fahad_hil.estimation.sweeps.model import SweepModel
from fahad_hil.estimation.sweeps.paths import Paths
from support import scenes, sweeps
from support.benches import SHARED, needs_shared
from support.scenes import gaussian
from support.sweeps import C


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def one_path(rng, range_m=2.5, frequencies_hz=None):
    frequencies_hz = sweeps.band(points=51) if frequencies_hz is None else frequencies_hz
    return sweeps.with_paths(rng, range_m * scenes.unit_vectors([0.4, 0.3]), [range_m], [1], frequencies_hz)


def of_each_element(values):
    return np.tile(np.reshape(values, (8, -1)), (24, 1))


def assert_within_bars(source, scene, path=0):
    angle_deg, length_m = sweeps.errors(source, scene, path)
    assert angle_deg < 4 * source.std_deg
    assert abs(length_m) < 4 * C * source.delay_std_s


def test_the_signs_of_delay_and_direction_are_those_worked_on_paper():
    # A wave from 30° towards +x reaches x first, by x / 2. It arrives at the middle of the line after 20 ns.
    x_m, frequencies_hz = np.arange(8) * 0.02, np.linspace(5e9, 6e9, 41)
    arrival_s = 20e-9 - (x_m - x_m.mean()) / 2 / C
    snapshots = np.exp(-2j * np.pi * np.outer(arrival_s, frequencies_hz))
    positions_m = np.column_stack([x_m, 0 * x_m])
    (source,) = estimate(
        Observations(positions_m=positions_m, frequencies_hz=frequencies_hz, snapshots=snapshots)
    ).sources
    assert source.angle_deg == pytest.approx(30, abs=1e-3)
    assert source.delay_s == pytest.approx(20e-9, abs=1e-13)
    assert source.range_m is None


def test_the_jacobian_matches_finite_differences(rng):
    scene = one_path(rng)
    scene.positions_m = np.column_stack([scene.positions_m[:, :2], rng.uniform(0, 0.05, 192)])
    model, _ = SweepModel.of(scene.measure(rng, scene.fields()).observations())
    model, block = replace(model, spreading=0.0), model.blocks[0]
    path = Paths(*np.array([[3.0], [0.4], [-0.2], [0.8]]), np.ones(1, complex))
    _, *slopes = model.responses(block, path, with_jacobian=True)
    for name, slope in zip(model.free, slopes, strict=True):
        above, below = (model.responses(block, path.moved([name], [[step]]))[0] for step in (1e-3, -1e-3))
        assert np.linalg.norm((above - below) / 2e-3 - slope) < 2e-3 * np.linalg.norm(slope)


@pytest.mark.heavy
def test_random_paths_are_all_found_at_the_bound(rng):
    ratios = []
    for count in (6, 12, 20):
        scene = sweeps.random_paths(rng, count)
        result, bound = estimate(scene.observations()), sweeps.bound(scene)
        found = sweeps.matches(result, scene)
        assert result.trusted and len(found) == len(result.sources) == count
        for path, source in found.items():
            errors = [sweeps.errors(source, scene, path)[1], *((source.u, source.v) - scene.uv[path])]
            ratios.append(errors / bound[path, :3])
            assert C * source.delay_bound_s == pytest.approx(bound[path, 0], rel=0.15)
            assert np.sqrt(source.covariance_uv[0][0]) == pytest.approx(bound[path, 1], rel=0.35)
    assert np.sqrt(np.mean(np.square(ratios))) < 1.3


@pytest.mark.parametrize("span_hz", [2e9, 5e8])
@pytest.mark.parametrize(("diffuse_db", "widest_deg"), [(None, 0.04), (0, 0.3)])
@pytest.mark.heavy
def test_the_direct_path_of_a_lively_room_comes_first(rng, span_hz, diffuse_db, widest_deg):
    scene = sweeps.in_room(rng, 0.5, sweeps.band(span_hz), diffuse_db)
    result = estimate(scene.observations())
    assert result.trusted and result.sources[0].std_deg < widest_deg
    assert_within_bars(result.sources[0], scene)
    assert len(result.sources) - len(sweeps.matches(result, scene, 5, 0.3)) <= 2


def test_noise_alone_gives_no_path(rng):
    scene = sweeps.with_paths(rng, [], [], [])
    for _ in range(10):
        scene.snapshots = gaussian(rng, 72, 201)
        result = estimate(scene.observations())
        assert not result.sources and not result.trusted


@pytest.mark.parametrize("spacing", ["random", "logarithmic", "two segments", "shuffled", "three points"])
def test_any_spacing_of_frequencies(rng, spacing):
    frequencies_hz = {
        "random": rng.uniform(4.8e9, 6.8e9, 101),
        "logarithmic": np.geomspace(3e9, 6e9, 101),
        "two segments": np.delete(sweeps.band(points=121), np.s_[40:80]),
        "shuffled": rng.permutation(sweeps.band(points=101)),
        "three points": sweeps.band(3e7, 3),
    }[spacing]
    count = 1 if len(frequencies_hz) == 3 else 4
    scene = sweeps.random_paths(rng, count, frequencies_hz, longest_m=9)
    result = estimate(scene.observations())
    assert result.trusted and len(sweeps.matches(result, scene, within_m=0.3)) == len(result.sources) == count


def test_two_bands_far_apart_leave_the_delay_in_doubt(rng):
    scene = one_path(rng, frequencies_hz=np.r_[np.linspace(2.4e9, 2.48e9, 21), np.linspace(5.7e9, 5.8e9, 21)])
    result = estimate(scene.measure(rng, scene.fields()).observations())
    assert not result.trusted and "wide gap" in " ".join(result.warnings)


def test_a_long_delay_wraps_and_the_wavefront_shows_it(rng):
    scene = one_path(rng)  # 51 points over 2 GHz wrap at 25 ns
    scene.lengths_m = scene.lengths_m + 10
    result = estimate(scene.measure(rng, scene.fields(), 20).observations())
    assert result.sources[0].delay_s == pytest.approx(12.5 / C - 25e-9, abs=1e-11)
    assert result.trusted and "wrapped" in result.warnings[0]


@pytest.mark.parametrize(("range_m", "snr_db"), [(0.25, 10), (2.5, -15), (2.5, 60), (2.5, 300)])
def test_one_path_stays_one_when_very_near_or_faint_or_clean(rng, range_m, snr_db):
    scene = one_path(rng, range_m)
    result = estimate(scene.measure(rng, scene.fields(), snr_db).observations())
    assert result.trusted and len(result.sources) == 1
    assert sweeps.errors(result.sources[0], scene)[0] < max(4 * result.sources[0].std_deg, 1e-3)


def test_a_wide_scan_finds_a_source_whose_wavefront_is_strongly_curved(rng):
    scene = one_path(rng, 1.5, sweeps.band(points=21))
    scene.positions_m, scene.combiner = np.mgrid[:36, :36].reshape(2, -1).T * 0.025, sparse.eye_array(36**2)
    (source,) = estimate(scene.measure(rng, scene.fields()).observations()).sources
    assert_within_bars(source, scene)
    assert source.range_m == pytest.approx(1.5, rel=0.01)


def test_the_antennas_own_response_makes_no_false_path(rng):
    scene = one_path(rng)
    band_pass = np.exp(-(((scene.frequencies_hz - 5.6e9) / 1e9) ** 2)) / scene.frequencies_hz**2 * 5.8e9**2
    (source,) = estimate(scene.measure(rng, scene.fields(pattern=1) * band_pass, 20).observations()).sources
    assert_within_bars(source, scene)


def test_an_echo_in_a_cable_is_doubtful(rng):
    scene = one_path(rng)
    echo = 1 + 0.1 * np.exp(-2j * np.pi * scene.frequencies_hz * 6e-9)
    result = estimate(scene.measure(rng, scene.fields() * echo).observations())
    assert [source.doubtful for source in result.sources] == [False, True]
    assert result.trusted and "cable" in result.warnings[0]


@pytest.mark.heavy
def test_known_gains_at_each_frequency_take_the_cables_out(rng):
    scene = one_path(rng)
    cables = np.exp(-2j * np.pi * np.outer(3 + rng.uniform(-0.2, 0.2, 8), scene.frequencies_hz) / C)
    scene.measure(rng, scene.fields() * of_each_element(cables))
    known = scene.observations(element_index=np.arange(192) % 8, element_response=np.tile(cables, (72, 1, 1)))
    (source,) = estimate(known).sources
    assert_within_bars(source, scene)
    assert not estimate(scene.observations()).trusted

    (wider,) = estimate(replace(known, element_phase_std_deg=2.0, common_delay_std_s=2e-11)).sources
    # 2° on each of 8 elements tilts a half-wave line by 2° / (π √42) in v.
    assert np.sqrt(wider.covariance_uv[1][1]) == pytest.approx(np.radians(2) / np.pi / np.sqrt(42), rel=0.3)
    assert wider.delay_std_s == pytest.approx(2e-11, rel=0.05)
    assert wider.bound_deg == source.bound_deg


@pytest.mark.parametrize(
    "fault", ["offsets of 3°", "offsets of 60°", "a step of 30°", "a step of 120°", "unlocked"]
)
def test_a_faulty_bench_is_covered_by_the_bar_or_not_trusted(rng, fault):
    scene, later = one_path(rng), (np.arange(192) >= 104)[:, None]
    phases_deg = {
        "offsets of 3°": of_each_element(3 * rng.standard_normal(8)),
        "offsets of 60°": of_each_element(60 * rng.standard_normal(8)),
        "a step of 30°": 30 * later,
        "a step of 120°": 120 * later,
        "unlocked": np.repeat(rng.uniform(0, 360, (24, 1)), 8, axis=0),
    }[fault]
    result = estimate(scene.measure(rng, scene.fields() * np.exp(1j * np.radians(phases_deg))).observations())
    assert result.trusted == (fault in ("offsets of 3°", "a step of 30°"))
    if result.trusted:
        assert len(result.sources) == 1
        assert_within_bars(result.sources[0], scene)


@pytest.mark.heavy
def test_bad_sweeps_are_left_out_and_named(rng):
    scene = one_path(rng)
    scene.measure(rng, scene.fields(), 20)
    strongest = int(abs(scene.snapshots).sum(axis=1).argmax())
    scene.snapshots[strongest] *= -1
    result = estimate(scene.observations())
    assert result.trusted and result.captures == 72 and result.sources[0].std_deg < 0.02
    assert f"from 0: {strongest})" in result.warnings[0]


@pytest.mark.parametrize(("other_uv", "other_m"), [((-0.3, 0.1), 3), ((0.4, -0.3), 3), ((0.4, 0.3), 4)])
def test_two_paths_may_share_a_delay_or_a_direction(rng, other_uv, other_m):
    places_m = 3 * scenes.unit_vectors([(0.4, 0.3), other_uv])
    scene = sweeps.with_paths(rng, places_m, [3, other_m], [1, 0.7], sweeps.band(points=51))
    result = estimate(scene.measure(rng, scene.fields()).observations())
    assert result.trusted and len(sweeps.matches(result, scene)) == len(result.sources) == 2


def test_a_count_only_says_how_many_to_list(rng):
    scene = sweeps.random_paths(rng, 3, sweeps.band(points=101), longest_m=12)
    counted, fewer, more = (estimate(scene.observations(), sources=count) for count in (None, 1, 4))
    assert fewer.trusted and fewer.sources == counted.sources[:1]
    assert not more.trusted and [source.doubtful for source in more.sources] == [False] * 3 + [True]


@pytest.mark.parametrize(("span_hz", "trusted"), [(2e9, True), (5e7, False)])
def test_a_wide_band_settles_grating_lobes(rng, span_hz, trusted):
    scene = one_path(rng, 50, sweeps.band(span_hz, 41))
    scene.positions_m, scene.combiner = np.mgrid[:6, :6].reshape(2, -1).T * 0.06, sparse.eye_array(36)
    result = estimate(scene.measure(rng, scene.fields()).observations(), near_field=False)
    assert result.trusted == trusted and ("ambiguous" in " ".join(result.warnings)) != trusted


def test_a_method_for_one_frequency_says_what_it_took(rng):
    scene = one_path(rng, 500, sweeps.band())
    result = estimate(scene.measure(rng, scene.fields()).observations(), "fa-had-music", 1)
    assert result.method == "fa-had-music" and result.sources[0].delay_s is None
    assert "11 of 201 points" in " ".join(result.warnings)
    assert (result.sources[0].u, result.sources[0].v) == pytest.approx((0.4, 0.3), abs=0.01)


@pytest.mark.parametrize(
    ("frequencies_hz", "complaint"),
    [
        ([5e9, 5.1e9, 5e9], "repeats 5000000000 Hz"),
        ([5e9, np.nan, 5.2e9], "NaN or infinity"),
        ([5.0, 5.1, 5.2], "in Hz"),
        ([5e9, 5.1e9], "needs 2 columns"),
        (5e9 + np.arange(30_000), "the limit is 20,001"),
    ],
)
def test_bad_frequencies_are_refused(frequencies_hz, complaint):
    with pytest.raises(InputError, match=complaint):
        Observations(
            positions_m=[[0, 0], [0.02, 0]], frequencies_hz=frequencies_hz, snapshots=np.ones((2, 3))
        )


@pytest.mark.heavy
@needs_shared
@pytest.mark.parametrize(("band", "move_mm"), [("X", 142), ("Ku", 95)])
def test_a_measured_horns_delay_grows_by_the_probes_move(band, move_mm):
    near, far = (
        estimate(Observations(**np.load(SHARED / "data" / "horn_scans" / f"{band}_{place}.npz")), sources=1)
        for place in ("near", "far")
    )
    assert 1e3 * C * (far.sources[0].delay_s - near.sources[0].delay_s) == pytest.approx(move_mm, abs=15)
    assert not near.trusted and not far.trusted  # a horn is no point
