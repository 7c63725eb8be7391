"""The check's rows for continuous signals and bursts, and the rounds that make up for unusable captures."""

import math
from dataclasses import replace

import numpy as np

from fahad_hil.alignment.modulated import correlation
from fahad_hil.alignment.modulated.signal_kind import kind_of
from fahad_hil.alignment.reducers import CAPTURES_TO_DECIDE
from fahad_hil.alignment.reducers.bursts import ReducedBursts
from fahad_hil.alignment.reducers.continuous import ReducedContinuous
from fahad_hil.alignment.reducers.two_channels import first_captures
from fahad_hil.bench.messages import counted
from fahad_hil.bench.model import FEWEST_MODULATED_SAMPLES
from fahad_hil.calibration.senders import Senders
from fahad_hil.checks.channels import level_row
from fahad_hil.checks.rows import Row
from fahad_hil.devices import OFF
from fahad_hil.numerics.arrays import Index
from fahad_hil.recording.reader import Recording

MOST_ROUNDS = 20  # about 3,000 captures with 8 elements; it needs a burst in about every second capture
_MISSED = 0.01  # the chance that some capture of the test is unusable in every round

MET_BURSTS = Row(
    "signal",
    "fail",
    'The signal comes in bursts, and is silent in between. Set measurement.signal = "bursts".',
)
SIDEBAND = "The sideband, which only a listed tone shows. An inverted spectrum looks like reversed shifters and axes."
TOO_FEW = (
    "The later rows, because too few captures hold a clean signal. Raise receiver.samples until most hold a burst, "
    "or check with a steady source."
)
SEVERAL_IN_BURSTS = (
    "Repeatability, the shifters and mirrored directions, because several senders' bursts have different phases. "
    "Check with one sender on the air."
)
SEVERAL_IN_A_BAND = (
    "Mirrored directions, because several senders share a band. Check with one sender on the air."
)
UNSTEADY = "Repeatability, because the signal itself changes: a sender hops, or the senders' powers swing."


def meets_bursts(recording: Recording) -> bool:
    """Whether the signal comes in bursts, although the bench file does not say so."""
    bench = recording.bench
    has_reference = bench.receiver.channels == 2 and bench.receiver.samples >= FEWEST_MODULATED_SAMPLES
    if not has_reference or bench.measurement.signal == "bursts":
        return False
    steps = np.flatnonzero(recording.journal.states.max(axis=1) != OFF)
    captures = first_captures(
        lambda: recording.blocks(steps), 2 * CAPTURES_TO_DECIDE, correlation.MOST_SAMPLES
    )
    return kind_of(captures, tones_are_listed=bool(bench.tones_hz)) == "bursts"


def signal_rows(recording: Recording, reduced: ReducedContinuous | ReducedBursts) -> list[Row]:
    """Whether the two channels share a signal and do not clip."""
    if isinstance(reduced, ReducedBursts):
        bursts, captures = reduced.bursts.capture, len(reduced.values)
        heard = f"Heard {counted(len(bursts), 'burst')}, in {len(set(bursts.tolist())):,} of {captures:,} captures"
    else:
        frequencies_hz, used = reduced.picture.frequencies_hz, reduced.picture.used
        low_khz, high_khz = frequencies_hz[[used[0].start, used[-1].stop - 1]] / 1e3
        heard = f"Heard a continuous signal between {low_khz:,.0f} and {high_khz:,.0f} kHz"
    rows = [level_row(recording, channel, found) for channel, found in enumerate(("Not clipped", heard))]
    if any(row.verdict == "fail" for row in rows):
        return rows
    if not reduced.heard:
        # The senders may only have been silent, which is no fault of the bench.
        silent = isinstance(reduced, ReducedBursts)
        return [Row("signal", "warn" if silent else "fail", reduced.caveats[0].message)]
    return rows


def lag_row(senders: Senders, rate_hz: float) -> Row:
    """The lag between the channels. It is no fault, and includes any difference of the cables."""
    lag_samples, found = senders.lag_samples, "The two channels are in step."
    if round(lag_samples, 1):
        lag = f"{abs(lag_samples):.1f} samples ({1e9 * abs(lag_samples) / rate_hz:,.0f} ns)"
        found = f"The sum is {lag} {'behind' if lag_samples > 0 else 'ahead of'} the reference. Runs allow for it."
    return Row("lag", "pass", found)


def rounds_needed(senders: Senders, captures: int) -> int:
    """How often to take a test of so many captures, so that each is usable at least once."""
    if senders.is_usable.all():
        return 1
    # The share of unusable captures is taken one standard deviation above what was seen.
    missing = np.count_nonzero(~senders.is_usable)
    unusable = (missing + math.sqrt(missing * senders.is_usable.mean())) / len(senders.is_usable)
    if unusable >= 1:
        return MOST_ROUNDS + 1
    return math.ceil(math.log(_MISSED / captures) / math.log(unusable))


def best_of(senders: Senders, takes: Index) -> Senders:
    """From each row of `takes`, which lists captures of one state, the usable one with the least noise."""
    noise = np.where(senders.is_usable, senders.noise_power, np.inf)
    best = takes[np.arange(len(takes)), noise[takes].argmin(axis=1)]
    return replace(
        senders,
        values=senders.values[best],
        noise_power=senders.noise_power[best],
        is_usable=senders.is_usable[best],
        self_noise=senders.self_noise[best],
    )
