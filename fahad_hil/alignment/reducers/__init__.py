"""One reducer for each kind of signal."""

from collections.abc import Sequence
from dataclasses import replace

from fahad_hil.alignment.modulated.correlation import MOST_SAMPLES
from fahad_hil.alignment.modulated.other_kinds import has_bursts_too
from fahad_hil.alignment.modulated.signal_kind import BURSTS_WITHOUT_KEY, has_wide_signal, kind_of
from fahad_hil.alignment.reducers.base import Blocks, Reduced, Reducer
from fahad_hil.alignment.reducers.bursts import BurstReducer
from fahad_hil.alignment.reducers.continuous import ContinuousReducer
from fahad_hil.alignment.reducers.sweeps import SweepReducer
from fahad_hil.alignment.reducers.tones import ToneReducer
from fahad_hil.alignment.reducers.two_channels import first_captures
from fahad_hil.bench import Bench
from fahad_hil.bench.measurement import Signal
from fahad_hil.bench.model import FEWEST_MODULATED_SAMPLES
from fahad_hil.devices import Samples
from fahad_hil.findings import Caveat
from fahad_hil.numerics.arrays import Real

CAPTURES_TO_DECIDE = 16
_CAPTURES_SEARCHED = 64  # for senders of another kind, which may be rare
#: What a run that met bursts without its key is told.
MET_BURSTS = Caveat(BURSTS_WITHOUT_KEY, serious=True, code="signal-in-bursts")
_BURSTS_TOO = Caveat(
    "A sender comes in bursts beside the steady signal, and may be missing from the result. To find it, estimate "
    "this run again with --signal bursts.",
    code="bursty-sender",
)
_MODULATED_TOO = Caveat(
    "A modulated sender is on the air beside the listed tones, and may be missing from the result. To find it, "
    "estimate this run again with --signal continuous.",
    code="steady-sender",
)


def reducer_for(bench: Bench, tones_hz: Sequence[float], signal: Signal | None = None) -> Reducer:
    """The reducer for this kind of signal, or else the bench's. `tones_hz` are the tones that should be on the air."""
    if bench.measurement.sweep:
        return SweepReducer(bench)
    if signal is None and data_decide(bench):
        return _DecidingReducer(bench, tones_hz)
    signal = signal or bench.measurement.signal
    if signal == "bursts":
        return BurstReducer(bench)
    return ContinuousReducer(bench) if signal == "continuous" else ToneReducer(bench, tones_hz)


def data_decide(bench: Bench) -> bool:
    """Whether the data have a say in the kind of signal. Without a reference, it can only be tones.

    A signal that is stated to be continuous may still turn out to come in bursts.
    """
    receiver = bench.receiver
    has_reference = receiver.coherence == "reference" and receiver.samples >= FEWEST_MODULATED_SAMPLES
    return bench.measurement.signal in (None, "continuous") and has_reference


def signal_in(bench: Bench, tones_hz: Sequence[float], blocks: Blocks) -> Signal:
    """The kind of signal: as the bench file states it, or as the first captures show it."""
    stated = bench.measurement.signal
    if not data_decide(bench):
        return stated or "tones"
    found = kind_of(first_captures(blocks, CAPTURES_TO_DECIDE, MOST_SAMPLES), tones_are_listed=bool(tones_hz))
    return found if found == "bursts" else stated or found


class _DecidingReducer:
    """Takes the signal as tones or as continuous, whichever the data show."""

    can_clip = True

    def __init__(self, bench: Bench, tones_hz: Sequence[float]) -> None:
        self._bench, self._tones_hz = bench, tones_hz
        self._expected = reducer_for(bench, tones_hz, bench.measurement.signal or "tones")

    def reduce(self, blocks: Blocks) -> Reduced:
        first = first_captures(blocks, _CAPTURES_SEARCHED, MOST_SAMPLES)
        signal = signal_in(self._bench, self._tones_hz, lambda: iter([first.astype("complex64", copy=False)]))
        reduced = (self._expected if signal == "tones" else ContinuousReducer(self._bench)).reduce(blocks)
        if signal == "bursts":
            return replace(reduced, caveats=(MET_BURSTS,))
        if has_bursts_too(first, self._bench.receiver.sample_rate_hz):
            return replace(reduced, caveats=(*reduced.caveats, _BURSTS_TOO))
        if signal == "tones" and self._tones_hz and has_wide_signal(first[:CAPTURES_TO_DECIDE]):
            return replace(reduced, caveats=(*reduced.caveats, _MODULATED_TOO))
        return reduced

    def signal_levels(self, samples: Samples) -> tuple[Real, Real]:
        return self._expected.signal_levels(samples)
