"""The panels that show continuous signals and bursts as the reference antenna heard them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fahad_hil.alignment.reducers.base import Reduced
from fahad_hil.alignment.reducers.bursts import ReducedBursts
from fahad_hil.alignment.reducers.continuous import ReducedContinuous
from fahad_hil.bench.messages import counted
from fahad_hil.estimation.analysis import Sender
from fahad_hil.report.pages.page import Panel, Shape
from fahad_hil.report.plots import signals

_SPECTRUM = Shape(5.2, 3.2)
_MAP = Shape(5.2, 3.2, right=0.9)
_STRIP = Shape(10.6, 2.1, right=1.2, top=0.2)


def signal_rows(reduced: Reduced | None, senders: Sequence[Sender]) -> list[list[Panel]]:
    """Rows of panels. Tones, sweeps and array files get none."""
    if isinstance(reduced, ReducedContinuous):
        return [_spectrum_panels(reduced)]
    return (
        [[panel] for panel in _burst_panels(reduced, senders)] if isinstance(reduced, ReducedBursts) else []
    )


def _spectrum_panels(reduced: ReducedContinuous) -> list[Panel]:
    picture = reduced.picture
    about_spectrum = (
        f"At the reference antenna. The directions come from {counted(len(picture.used), 'sub-band')}; the white "
        f"parts are not used. {_about_lag(reduced.lag_samples)}"
    )
    about_cuts = "Nothing was cut as interference."
    if cut := int(picture.is_cut.any(axis=1).sum()):
        about_cuts = f"Red is intermittent interference, which was cut out of {counted(cut, 'capture')}."
    return [
        Panel.drawn(
            "Signal spectrum", about_spectrum, _SPECTRUM, partial(signals.draw_spectrum, picture=picture)
        ),
        Panel.drawn(
            "Spectrum of each capture", about_cuts, _MAP, partial(signals.draw_cuts, picture=picture)
        ),
    ]


def _burst_panels(reduced: ReducedBursts, senders: Sequence[Sender]) -> list[Panel]:
    sender_of = np.full(len(reduced.bursts.capture), signals.LEFT_OVER)
    for number, sender in enumerate(senders, 1):
        sender_of[sender.bursts] = number
    caption = (
        "At the reference antenna, in the first captures that hold bursts. A number is the burst's sender, from the "
        "strongest down. A dashed box with × is left over, as after a collision. "
        f"{_about_lag(reduced.lag_samples)}"
    )
    captures = reduced.picture.captures
    return [
        Panel.drawn(
            f"Bursts in capture {capture}",
            caption if capture == captures[-1] else "",
            _STRIP,
            partial(signals.draw_bursts, reduced=reduced, shown=shown, sender_of=sender_of),
        )
        for shown, capture in enumerate(captures)
    ]


def _about_lag(lag_samples: float) -> str:
    return (
        f"A lag of {lag_samples:.1f} samples between the channels is removed."
        if round(lag_samples, 1)
        else ""
    )
