"""Fills in what a [scene] leaves out."""

import math

from fahad_hil.bench import Bench
from fahad_hil.bench.scene import Scene, SceneSource

_PRESETS: dict[str, dict[str, float]] = {
    "ideal": {"wander_hz": 500},
    "typical": {
        "phase_offset_deg": 180,
        "gain_error_db": 1,
        "state_phase_error_deg": 3,
        "state_gain_error_db": 0.4,
        "isolation_db": 35,
        "adc_bits": 12,
        "dc_offset": 0.005,
        "wander_hz": 3e3,
        "position_error_mm": 0.02,
    },
}

# θ and φ, well apart in both u and v, so that a line of antennas along either axis can separate them.
_DIRECTIONS_DEG = ((25, 40), (40, -130), (50, 100), (46, -14), (24, 180), (55, -75))


def full_scene(bench: Bench) -> Scene:
    """The bench's scene, with every source, tone and imperfection stated. None still means "none"."""
    scene = bench.scene or Scene()
    filled: dict[str, object] = {
        **_PRESETS[scene.realism],
        "reversed_shifters": bench.network.reversed_shifters,
        "inverted_spectrum": bench.receiver.inverted_spectrum,
        "reversed_axes": bench.stage.reversed_axes if bench.stage else [],
    }
    # The presets suit about 1 MS/s; at a far lower rate they would throw a tone out of its band.
    filled["wander_hz"] = _PRESETS[scene.realism]["wander_hz"] * min(1, bench.receiver.sample_rate_hz / 1e6)
    if bench.tones_hz == [0]:
        filled["dc_offset"] = 0  # a network analyser has none
    update = {key: value for key, value in filled.items() if getattr(scene, key) is None}
    sources = _default_sources(bench) if scene.sources is None else scene.sources
    update["sources"] = [
        source if source.tone_hz is not None else source.model_copy(update={"tone_hz": _tone(bench, index)})
        for index, source in enumerate(sources)
    ]
    return scene.model_copy(update=update)


def _default_sources(bench: Bench) -> list[SceneSource]:
    count = bench.measurement.sources or len(bench.tones_hz) or (3 if bench.stage else 1)
    spiral = [(15 + 45 * index / count, math.remainder(137.5 * index, 360)) for index in range(count)]
    directions = _DIRECTIONS_DEG[:count] if count <= len(_DIRECTIONS_DEG) else spiral
    return [SceneSource(theta_deg=theta, phi_deg=phi, snr_db=15) for theta, phi in directions]


def _tone(bench: Bench, index: int) -> float:
    if bench.tones_hz:
        return bench.tones_hz[index % len(bench.tones_hz)]
    return bench.receiver.sample_rate_hz * (-1 if index % 2 else 1) * (0.1 + 0.05 * (index % 8))
