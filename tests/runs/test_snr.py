"""Each source's measured SNR, against what the simulated world was told."""

import pytest

import fahad_hil
from support.benches import write_bench
from support.transmitters import BURSTS, OFDM, sender_bench

SWEEP = {"start_hz": 5.5e9, "stop_hz": 6.1e9, "points": 41}
BENCHES = {
    "locked": {},
    "reference": {"receiver": {"coherence": "reference"}},
    "k-move": {"measurement": {"protocol": "k-move"}},
    "pairwise, noise after the network": {
        "measurement": {"protocol": "pairwise", "stops": 4},
        "scene": {"noise": "after"},
    },
    "power": {
        "receiver": {"coherence": "power", "samples": 4096},
        "measurement": {"protocol": "pairwise", "stops": 2},
    },
    "sweep": {"measurement": {"sweep": SWEEP, "tones_hz": None}, "receiver": {"samples": None}},
}


def measured_db(bench, folder):
    return [source.snr_db for source in fahad_hil.run(bench, folder / "run", report=False).result.sources]


@pytest.mark.parametrize("snr_db", [-10, 10, 30])
@pytest.mark.parametrize("name", BENCHES)
def test_one_source_has_the_snr_of_the_scene(tmp_path, name, snr_db):
    changes = {section: dict(keys) for section, keys in BENCHES[name].items()}
    changes["scene"] = {
        "sources": [{"theta_deg": 25, "phi_deg": 70, "snr_db": snr_db}],
        **changes.get("scene", {}),
    }
    changes["measurement"] = {"sources": 1, "tones_hz": [120e3], **changes.get("measurement", {})}
    assert measured_db(write_bench(tmp_path, **changes), tmp_path) == pytest.approx([snr_db], abs=1)


def test_unequal_tones_each_have_their_own(tmp_path):
    levels_db = [25, 12, 0]
    sources = [
        {"theta_deg": 30, "phi_deg": 120 * n, "snr_db": level_db} for n, level_db in enumerate(levels_db)
    ]
    bench = write_bench(tmp_path, scene={"sources": sources}, receiver={"coherence": "reference"})
    assert measured_db(bench, tmp_path) == pytest.approx(levels_db, abs=1)


@pytest.mark.parametrize(
    ("sender", "levels_db"),
    [
        (OFDM, [-5]),
        (OFDM, [30]),
        (OFDM, [13, 10]),
        ({**OFDM, "bandwidth_hz": 20e6}, [20]),
        (BURSTS, [5]),
        (BURSTS, [30, 20]),
    ],
)
@pytest.mark.heavy
def test_modulated_senders_have_the_snr_of_the_scene(tmp_path, sender, levels_db):
    bench, _ = sender_bench(tmp_path, 2, [{**sender, "snr_db": level_db} for level_db in levels_db])
    assert measured_db(bench, tmp_path)[: len(levels_db)] == pytest.approx(levels_db, abs=1)
