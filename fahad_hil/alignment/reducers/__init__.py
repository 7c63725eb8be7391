"""One reducer for each kind of signal."""

from collections.abc import Sequence
from dataclasses import replace

from fahad_hil.alignment.modulated.correlation import MOST_SAMPLES
from fahad_hil.alignment.modulated.signal_kind import BURSTS_WITHOUT_KEY, kind_of
from fahad_hil.alignment.reducers.base import Blocks, Doubt, Reduced, Reducer
from fahad_hil.alignment.reducers.bursts import BurstReducer
from fahad_hil.alignment.reducers.continuous import ContinuousReducer
from fahad_hil.alignment.reducers.sweeps import SweepReducer
from fahad_hil.alignment.reducers.tones import ToneReducer
from fahad_hil.alignment.reducers.two_channels import first_captures
from fahad_hil.bench import Bench
from fahad_hil.bench.measurement import Signal
from fahad_hil.bench.model import FEWEST_MODULATED_SAMPLES
from fahad_hil.devices import Samples
from fahad_hil.numerics.arrays import Real

CAPTURES_TO_DECIDE = 16
#: What a run that met bursts without its key is told.
MET_BURSTS = Doubt(BURSTS_WITHOUT_KEY, serious=True, code="signal-in-bursts")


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
        signal = signal_in(self._bench, self._tones_hz, blocks)
        if signal == "tones":
            return self._expected.reduce(blocks)
        reduced = ContinuousReducer(self._bench).reduce(blocks)
        return replace(reduced, doubts=(MET_BURSTS,)) if signal == "bursts" else reduced

    def signal_levels(self, samples: Samples) -> tuple[Real, Real]:
        return self._expected.signal_levels(samples)
