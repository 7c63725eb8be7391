"""Monte Carlo measurements of the estimators. The benchmarks run many trials of them, and the tests a few."""

import numpy as np

from fahad_hil.estimation import compressive_crlb, estimate
from support import scenes

MISS_DEG = 2.0
VARIANTS = {"T = 3": {}, "T = 1": {"combiners": 1}, "coherent": {"coherent": True}}
METHOD_TARGETS = {  # combiners a stop (None: the whole virtual array), median error in degrees, share missed
    "fa-had-music": (3, 0.08, 0.01),
    "jad-rd-music": (None, 0.05, 0.01),
    "fa-rd-music": (None, 0.5, 0.35),
    "fa-had-omp": (3, 1.5, 0.35),
}


def against_bound(rng, count, snr_db, **options):
    """The rms error in (u, v) over the bound's, and the share of 95% ellipses that hold the truth."""
    squared_error = bound = 0.0
    inside = []
    for _ in range(count):
        scene = scenes.scene(rng, snr_db=snr_db, **options)
        result = estimate(scene.observations(), sources=6)
        found = np.array([(source.u, source.v) for source in scenes.matched(result, scene.uv)[0]])
        squared_error += ((found - scene.uv) ** 2).sum()
        inside.append(scenes.inside_ellipses(result, scene.uv))
        gram = scene.signals @ scene.signals.conj().T
        bounds = compressive_crlb(
            scene.positions_m,
            scenes.FREQUENCY_HZ,
            scene.combiner,
            scene.uv,
            snr_db=snr_db,
            snapshots=scene.signals.shape[1],
            correlation=gram / gram[0, 0],
        )
        bound += np.einsum("lii", bounds).sum()
    return np.sqrt(squared_error / bound), np.mean(inside)


def missed_in_paper_scene(rng, count):
    drawn = (scenes.paper_scene(rng) for _ in range(count))
    errors = [scenes.errors_deg(estimate(scene.observations(), sources=6), scene.uv) for scene in drawn]
    return np.mean(np.array(errors) > MISS_DEG)


def counted_right(rng, count, sources, coherent):
    drawn = (scenes.scene(rng, sources, coherent=coherent) for _ in range(count))
    return np.mean([len(estimate(scene.observations()).sources) == sources for scene in drawn])


def median_and_missed(rng, count, method, combiners):
    drawn = (scenes.scene(rng, combiners=combiners) for _ in range(count))
    errors = np.array([scenes.errors_deg(estimate(s.observations(), method, 6), s.uv) for s in drawn])
    return np.median(errors), np.mean(errors > MISS_DEG)


def second_pipeline(rng, count):
    """The worst error for three tones of 1,024 samples at 10 dB, which alignment turns into 40 dB."""
    combiner, worst = scenes.at_every_stop(scenes.pairwise_states()), 0.0
    for _ in range(count):
        scene = scenes.scene(rng, 3, combiner=combiner, tones=True, snr_db=40)
        result = estimate(scene.as_run(), "jad-rd-music", 3, reconstruction="closed-form")
        worst = max(worst, scenes.errors_deg(result, scene.uv).max())
    return worst


def near_field(rng, count):
    """The worst angle error, and the worst relative range error."""
    range_m, angles, ranges = 20 * scenes.WAVELENGTH_M, [], []
    for trial in range(count):
        scene = scenes.scene(rng, 1, snr_db=20, range_m=range_m, spreading=trial % 2 == 0)
        result = estimate(scene.observations(), sources=1, near_field=True)
        angles.append(scenes.errors_deg(result, scene.uv)[0])
        ranges.append(abs(result.sources[0].range_m / range_m - 1))
    return max(angles), max(ranges)
