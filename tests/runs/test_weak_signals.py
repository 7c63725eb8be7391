"""A run with too little signal says so, and does not blame a sound bench."""

import pytest

import fahad_hil
from support.benches import TONES_HZ, tables, write_bench


@pytest.mark.parametrize("coherence", ["locked", "reference"])
@pytest.mark.parametrize("sources", [None, 1])
def test_k_move_in_deep_noise_is_called_too_noisy(tmp_path, coherence, sources):
    bench = write_bench(
        tmp_path,
        measurement={"protocol": "k-move", "sources": sources, "tones_hz": TONES_HZ[:1]},
        receiver={"coherence": coherence, "samples": 256},
        scene={"sources": [tables()["scene"]["sources"][0] | {"snr_db": -28}]},
    )
    result = fahad_hil.run(bench, tmp_path / "run", report=False).result
    text = " ".join(result.warnings)
    assert not result.trusted and "too noisy" in text
    assert "calibrat" not in text and "scene-changed" not in {finding.code for finding in result.findings}
