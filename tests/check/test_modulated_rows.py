"""The check with continuous signals and bursts: no false failure, and each fault in its own row."""

import re
from collections import deque
from dataclasses import replace
from types import SimpleNamespace

import pytest

from fahad_hil.assembly import assemble
from fahad_hil.bench import load_bench
from fahad_hil.checks.mirrors import KnownSource
from fahad_hil.workflows.check import check_rig
from support.transmitters import INTERFERER, OFDM, sender_bench

OFTEN = {**OFDM, "duty": 0.25, "burst_s": 1e-5, "snr_db": 15}
KNOWN = {"theta_deg": 35, "phi_deg": 50}
kinds = pytest.mark.parametrize("sender", [OFDM, OFTEN], ids=["continuous", "bursts"])


def checked(folder, senders, others=(), *, change=None, move=False, **changes):
    senders = [{**senders[0], **KNOWN}, *senders[1:]]
    changes = {"receiver": {"samples": 2048}, "array": {"elements": 5}, **changes}
    bench = load_bench(sender_bench(folder, 1, senders, others, -2.4, **changes)[0])
    rig = assemble(bench)
    if change:
        own = rig.receiver
        receiver = SimpleNamespace(
            open=own.open, close=own.close, capture=lambda step: change(own.capture(step))
        )
        rig = replace(rig, receiver=receiver)
    findings = check_rig(bench, rig, move=move, source=KnownSource(**KNOWN))
    return {row.name: row for row in findings.rows}, " ".join(findings.untested)


def failed(rows):
    return [name for name, row in rows.items() if row.verdict == "fail"]


@kinds
def test_a_sound_bench_passes_and_is_told_its_lag(tmp_path, sender):
    rows, _ = checked(tmp_path, [sender], move=True)
    assert {row.verdict for row in rows.values()} == {"pass"}
    assert {"buffers", "elements", "repeatability", "shifters", "element order", "x axis"} <= set(rows)
    # The carriage stands 0.3 m from the origin, which is up to 1 ns of path.
    assert re.search(r"2\.4 samples \(1(19|20) ns\) ahead of", rows["lag"].message)


@kinds
@pytest.mark.parametrize(
    ("scene", "row"),
    [
        ({"dead_elements": [2]}, "elements"),
        ({"reversed_shifters": True}, "shifters"),
        ({"reversed_elements": True}, "element order"),
        ({"reversed_axes": ["x"]}, "x axis"),
    ],
)
def test_a_fault_fails_its_own_row(tmp_path, sender, scene, row):
    assert failed(checked(tmp_path, [sender], scene=scene, move=row == "x axis")[0]) == [row]


@kinds
@pytest.mark.heavy
def test_swapped_cables_and_stale_buffers(tmp_path, sender):
    rows, _ = checked(tmp_path, [sender], change=lambda samples: samples[::-1])
    assert "swapped" in rows["reference"].message

    queue = deque(maxlen=2)

    def stale(samples):
        queue.append(samples if queue else 0.999 * samples)
        return queue[0] if len(queue) > 1 else samples

    assert "1 capture stale" in checked(tmp_path, [sender], change=stale)[0]["buffers"].message


@pytest.mark.heavy
def test_a_slow_chirp_and_an_interferer_are_no_faults(tmp_path):
    chirp = {"waveform": "chirp", "bandwidth_hz": 10e6, "period_s": 5e-4}
    for senders, others in (([chirp], []), ([OFDM], [INTERFERER])):
        rows, _ = checked(tmp_path, senders, others, measurement={"signal": "continuous"})
        assert (failed(rows), rows["repeatability"].verdict) == ([], "pass")


def test_senders_that_cancel_at_an_element_do_not_make_it_dead(tmp_path):
    pair = [{**OFDM, "phase_deg": 0}, {**OFDM, "theta_deg": 0, "phi_deg": 0, "phase_deg": 180}]
    rows, untested = checked(tmp_path, pair)
    assert rows["elements"].verdict == "pass"
    assert "several senders share a band" in untested


@pytest.mark.heavy
def test_several_senders_of_bursts_leave_the_phases_untested(tmp_path):
    rows, untested = checked(tmp_path, [{**OFTEN, "duty": 0.1}] * 3, scene={"dead_elements": [4]})
    assert failed(rows) == ["elements"]
    assert "shifters" not in rows
    assert "several senders' bursts" in untested


@pytest.mark.parametrize("duty", [1e-7, 0.01])
def test_silence_is_no_fault(tmp_path, duty):
    rows, untested = checked(tmp_path, [{**OFTEN, "duty": duty}])
    assert failed(rows) == []
    assert "too few captures" in untested


@pytest.mark.parametrize("signal", [None, "tones"])
def test_bursts_without_their_key_are_named(tmp_path, signal):
    rows, _ = checked(tmp_path, [{**OFTEN, "duty": 0.1, "burst_s": 2e-5}], measurement={"signal": signal})
    assert failed(rows) == ["signal"]
    assert 'measurement.signal = "bursts"' in rows["signal"].message
