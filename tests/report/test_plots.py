"""The plots, read back from their axes and checked against geometry worked out here."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

import fahad_hil
from fahad_hil import InputError, Observations, Result, estimate, report
from fahad_hil.estimation import Source
from support import scenes
from support.benches import write_bench


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def trace(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line.get_xydata()


def level_at(image, u, v):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    assert image.origin == "lower"
    return image.get_array()[
        int((v - bottom) / (top - bottom) * rows), int((u - left) / (right - left) * columns)
    ]


def result_with(*sources):
    return Result(method="ml", captures=72, fit=1, trusted=True, warnings=[], sources=list(sources))


@pytest.mark.parametrize("method", ["ml", "fa-had-music"])
def test_the_peak_the_estimate_and_the_truth_meet_on_the_disc(ax, rng, method):
    observations = scenes.scene(rng, uv=[(0.25, -0.433)], snr_db=10).observations()
    report.plot_spectrum(ax, observations, estimate(observations, method, 1), truth_deg=[(30, -60)])
    assert level_at(ax.images[0], 0.25, -0.433) > -0.1
    for mirrored in [(-0.25, -0.433), (0.25, 0.433), (-0.433, 0.25)]:
        assert level_at(ax.images[0], *mirrored) < -6
    assert np.isfinite(ax.images[0].get_array()).all()
    for label in ("estimate", "truth"):
        np.testing.assert_allclose(trace(ax, label), [(0.25, -0.433)], atol=2e-3)
    rings = {round(patch.width / 2, 3) for patch in ax.patches}
    assert {0.5, 0.707, 0.866, 1} <= rings


def test_music_on_the_closed_form_may_have_more_sources_than_snapshots(ax, rng):
    combiner = scenes.at_every_stop(scenes.pairwise_states(), 4)
    observations = scenes.scene(
        rng, uv=[(0.2, 0.4)], stops=4, combiner=combiner, tones=True, snr_db=30
    ).as_run()
    report.plot_spectrum(
        ax, observations, estimate(observations, "fa-had-music", 2, reconstruction="closed-form")
    )
    assert level_at(ax.images[0], 0.2, 0.4) > -10


def test_a_beam_far_narrower_than_a_pixel_still_shows(ax, rng):
    positions_m = rng.uniform(0, 120, (300, 2)) * scenes.WAVELENGTH_M
    uv = [(0.31234, 0.20987), (-0.50411, -0.1377)]
    made = scenes.scene(rng, uv=uv, positions_m=positions_m, combiners=None, samples=8, snr_db=20)
    found = [Source(u=u, v=v, std_deg=1e-4, covariance_uv=[[1e-12, 0], [0, 1e-12]]) for u, v in uv]
    report.plot_spectrum(ax, made.observations(), result_with(*found))
    assert min(level_at(ax.images[0], u, v) for u, v in uv) > -1


@pytest.mark.parametrize("line_deg", [90, 0, 60])
def test_a_line_of_antennas_is_plotted_against_the_angle_from_its_broadside(ax, rng, line_deg):
    along = np.array([np.cos(np.radians(line_deg)), np.sin(np.radians(line_deg))])
    positions_m = np.outer(np.arange(12), along) * scenes.WAVELENGTH_M / 2
    made = scenes.scene(rng, uv=[-0.5 * along], positions_m=positions_m, combiners=None, snr_db=20)
    observations = made.observations()
    report.plot_spectrum(ax, observations, estimate(observations, sources=1), [(30, line_deg - 180)])
    angles_deg, level_db = ax.lines[0].get_data()
    assert angles_deg[np.argmax(level_db)] == pytest.approx(-30, abs=0.3)
    assert trace(ax, "estimate")[0, 0] == pytest.approx(-30, abs=0.1)
    assert trace(ax, "truth")[0, 0] == pytest.approx(-30)


def test_the_close_view_holds_95_percent_of_the_errors_and_fills_its_axes(ax, rng):
    covariance = np.array([[9, -4], [-4, 4]]) * 1e-8
    result = result_with(Source(u=0.5, v=0, std_deg=0.02, covariance_uv=covariance.tolist()))
    truth_deg = [(np.degrees(np.arcsin(0.5003)), 0), (50, 120)]
    report.plot_source(ax, scenes.scene(rng, 1).observations(), result, 1, truth_deg)
    assert ax.get_xlabel() == "Δu × 10³"
    (ellipse,) = [patch for patch in ax.patches if isinstance(patch, Ellipse)]
    errors = 1e3 * rng.multivariate_normal([0, 0], covariance, 20_000)
    on_unit_circle = ellipse.get_patch_transform().inverted().transform(errors)
    assert np.mean(np.hypot(*on_unit_circle.T) < 1) == pytest.approx(0.95, abs=0.006)
    assert 0.5 < ellipse.width / np.ptp(ax.get_xlim()) < 1
    np.testing.assert_allclose(trace(ax, "truth"), [(0.3, 0)], atol=1e-6)


def test_the_virtual_array_is_drawn_in_millimetres_with_its_first_stop(ax, rng):
    made = scenes.scene(rng, 1)
    report.plot_virtual_array(ax, made.observations(element_index=np.arange(192) % 8))
    visited, first = (dots.get_offsets() for dots in ax.collections)
    np.testing.assert_allclose(visited, 1e3 * made.positions_m)
    np.testing.assert_allclose(first, 1e3 * made.positions_m[:8])


def test_one_wild_capture_shows_among_100_000(ax, rng):
    positions_m = rng.uniform(0, 20, (100_000, 2)) * scenes.WAVELENGTH_M
    made = scenes.scene(rng, uv=[(0.2, 0.1)], positions_m=positions_m, combiners=None, samples=1, snr_db=40)
    made.snapshots[61_234] *= -1
    report.plot_captures(ax, made.as_run(), result_with(Source(u=0.2, v=0.1, std_deg=0.01)))
    assert max(len(line.get_xdata()) for line in ax.lines) <= 400
    assert np.median(trace(ax, "residual")[:, 1]) == pytest.approx(-40, abs=0.5)
    assert np.median(trace(ax, "noise")[:, 1]) == pytest.approx(-40, abs=0.5)
    band = ax.collections[1].get_paths()[0].vertices
    capture, peak_db = band[band[:, 1].argmax()]
    assert capture == pytest.approx(61_234, abs=250)
    assert peak_db == pytest.approx(6, abs=0.5)  # twice the amplitude


def test_the_noise_line_runs_through_the_noise_eigenvalues(ax, rng):
    observations = scenes.scene(rng, 3, stops=8, samples=2000).as_run()
    report.plot_eigenvalues(ax, observations, estimate(observations, sources=3))
    noise_db = trace(ax, "noise")[0, 1]
    assert len(trace(ax, "sources")) == 3
    assert trace(ax, "sources")[:, 1].min() > noise_db + 6
    assert np.median(trace(ax, "others")[:, 1]) == pytest.approx(noise_db, abs=0.3)


@pytest.mark.parametrize(("stops", "form"), [(3, "captures"), (50, "captures"), (50, "covariance")])
def test_the_covariance_phase_is_the_lead_of_the_row_over_the_column(ax, rng, stops, form):
    combiner = scenes.at_every_stop(np.fft.fft(np.eye(8)), stops)
    made = scenes.scene(rng, uv=[(0.1, 0.3)], stops=stops, combiner=combiner, snr_db=60, samples=4)
    wave = scenes.fields(made.positions_m, made.uv)
    whole = wave @ wave.conj().T
    observations = made.observations()
    if form == "covariance":
        observations = Observations(positions_m=made.positions_m, frequency_hz=5.8e9, covariance=whole)
    report.plot_covariance(ax, observations, "phase")
    drawn = np.exp(1j * np.radians(ax.images[0].get_array()))
    np.testing.assert_allclose(drawn, whole[:256, :256], atol=0.01)


def test_what_cannot_be_plotted_is_refused(ax, rng):
    observations = scenes.scene(rng, 1).observations()
    with pytest.raises(InputError, match="do not determine"):
        report.plot_covariance(ax, observations)
    with pytest.raises(InputError, match="magnitude, phase"):
        report.plot_covariance(ax, observations, "real")
    with pytest.raises(InputError, match="no source 0"):
        report.plot_source(ax, observations, estimate(observations, sources=1), 0)


@pytest.mark.parametrize(("bits", "protocol", "left_deg"), [(4, "t-combiner", 12), (0, "switched", 2)])
def test_a_calibration_shows_the_errors_of_a_known_network(tmp_path, bits, protocol, left_deg):
    """The simulated network is a table written here, with a known offset and loss for each element."""
    offsets_deg, gains_db = np.array([0, 40, -75, 120]), np.array([0, 0, -3, 0])
    codes = np.arange(2**bits)
    table = {
        "format": "fahad-hil calibration", "frequency_hz": 5.8e9, "created": "2025-01-01T00:00:00Z",
        "method": "full", "codes": codes.tolist(),
        "elements": [
            {"gain_db": [float(gain)] * len(codes), "phase_deg": (offset + 360 * codes / len(codes)).tolist()}
            for offset, gain in zip(offsets_deg, gains_db, strict=True)
        ],
    }  # fmt: skip
    (tmp_path / "network.json").write_text(json.dumps(table))
    bench = write_bench(
        tmp_path,
        array={"elements": 4},
        network={"phase_bits": bits},
        measurement={"protocol": protocol},
        scene={"network_table": "network.json"},
    )
    run_dir = fahad_hil.calibrate(bench, tmp_path / "table.json", report=False).run_dir

    def plotted(part, after):
        ax = Figure().add_subplot()
        report.plot_calibration(ax, run_dir, part, after)
        return ax.images[0].get_array() if bits else np.array([[bar.get_height()] for bar in ax.patches])

    assert plotted("phase", False).shape == (4, 2**bits)
    assert abs(plotted("phase", False) - offsets_deg[:, None]).max() < 2
    assert abs(plotted("gain", False) - gains_db[:, None]).max() < 0.3
    assert abs(plotted("phase", True)).max() < left_deg  # half a step, where there are steps
    assert abs(plotted("gain", True)).max() < 0.3
