"""`Result`: what `estimate` returns. `model_dump(mode="json")` is the command line's JSON."""

from collections.abc import Sequence
from dataclasses import replace

from pydantic import BaseModel, ConfigDict

from fahad_hil.findings import Caveat
from fahad_hil.numerics.mount import LEVEL
from fahad_hil.printing.values import Printed, Sheet, cell, warning_lines

# The attributes that are printed, and how. The columns have their names, so that the table shows what to type.
_FORMATS = {
    "theta_deg": "z.3f",
    "phi_deg": "z.3f",
    "angle_deg": "z.3f",
    "azimuth_deg": "z.3f",
    "elevation_deg": "z.3f",
    "std_deg": ".2g",
    "delay_s": ".4e",
    "range_m": ".3f",
    "power_db": "z.1f",
}
_OF_THE_ARRAY, _OF_THE_GROUND = ("theta_deg", "phi_deg", "angle_deg"), ("azimuth_deg", "elevation_deg")


class Source(Printed, BaseModel):
    """One direction. What the geometry cannot tell is None."""

    model_config = ConfigDict(allow_inf_nan=False)

    theta_deg: float | None = None
    phi_deg: float | None = None
    u: float | None = None
    v: float | None = None
    std_deg: float
    """The rms great-circle error to expect; on a line of antennas, that of `angle_deg`."""
    error_budget_deg: dict[str, float] = {}
    """Each cause's part of `std_deg`, which is their root sum of squares. The largest comes first."""
    covariance_uv: list[list[float]] | None = None
    angle_deg: float | None = None
    """From broadside, where only a line of antennas or of stops tells the direction."""
    axis: tuple[float, float, float] | None = None
    """The unit vector along that line, towards which `angle_deg` is positive."""
    azimuth_deg: float | None = None
    """Clockwise seen from above, within [0°, 360°), for the observations' mount."""
    elevation_deg: float | None = None
    """Up from level."""
    azimuth_std_deg: float | None = None
    elevation_std_deg: float | None = None
    range_m: float | None = None
    """From the origin, where a near-field fit can tell it from infinity."""
    range_std_m: float | None = None
    delay_s: float | None = None
    """From a sweep: the delay at the origin, as in exp(−j 2π f τ), within [0, 1 / step)."""
    delay_std_s: float | None = None
    bound_deg: float | None = None
    """The Cramér-Rao bound, which is what `std_deg` would be with the receiver's noise alone."""
    delay_bound_s: float | None = None
    power_db: float | None = 0.0
    """Relative to the strongest source. None where a modulated sender's power cannot be told."""
    snr_db: float | None = None
    """Its power over the noise, at one element and in one sample. None where the data do not show the noise."""
    gain_db: float | None = None
    phase_deg: float | None = None
    """From a sweep: the a in a · exp(−j 2π f · `delay_s`), in the units of the data."""
    bursts: int | None = None
    """How many bursts its sender was heard in."""
    doubtful: bool = False
    """True if noise or the bench's own errors could have made it."""
    transmitter: int = 1
    """Paths that share a waveform have the same number. The first of them is taken for the direct path."""

    def _sheet(self) -> Sheet:
        return Sheet.of_columns("Source", _columns([self]) | {"doubtful": ["yes" * self.doubtful]})


class BurstCount(BaseModel):
    """How many bursts were assigned to a sender, and how many fit none."""

    assigned: int
    left_over: int


class Channel(BaseModel):
    """What the paths of a sweep make together. The spreads are rms values, weighted by the paths' powers."""

    path_gain_db: float
    """Of all paths and the diffuse power, in the units of the data."""
    delay_spread_s: float
    angular_spread_deg: float
    k_factor_db: float | None
    """The direct path's power over all the rest. None if there is no other."""


class Result(Printed, BaseModel):
    """Directions and whether to believe them. Direct paths come before echoes, and then the strongest first."""

    model_config = ConfigDict(allow_inf_nan=False)

    method: str
    """The method that gave these directions; never `auto`."""
    captures: int
    fit: float
    """The share of the signal, noise aside, that the sources explain. For powers, that of their variation."""
    trusted: bool
    warnings: list[str]
    """The messages of the findings."""
    sources: list[Source]
    findings: list[Caveat] = []
    """Each has a `code`, a `severity` and a `message`. The serious ones come first."""
    advice: str | None = None
    """The largest part of the first source's error bar, and how to reduce it."""
    origin_mm: tuple[float, ...] | None = None
    """The position of the stage that directions and ranges are seen from. None for imported data."""
    mount_deg: tuple[float, float, float] = LEVEL
    """The azimuth, elevation and roll of the array, which the sources' azimuths and elevations follow from."""
    channel: Channel | None = None
    """For a sweep."""
    bursts: BurstCount | None = None
    weakest_sender_db: float | None = None
    """For continuous signals and bursts: a sender weaker than this, against the strongest, could have been missed."""
    stopped_by: str | None = None
    """Why an adaptive run ended: "target" or "budget"."""

    def _sheet(self, **more_columns: list[str]) -> Sheet:
        notes = [] if self.sources else ["No source found."]
        if self.stopped_by:
            notes.append(f"The run stopped at its {self.stopped_by}.")
        columns = {"source": source_names(self), **_columns(in_brief(self)), **more_columns}
        notes += [*warning_lines(self.warnings), *filter(None, [self.advice])]
        return replace(Sheet.of_columns(verdict_text(self), columns, notes), wraps=True)


def verdict_text(result: Result) -> str:
    verdict = "Trusted" if result.trusted else "NOT TRUSTED"
    return (
        f"{verdict}: {result.method} explains {result.fit:.1%} of the signal in {result.captures:,} captures."
    )


def direct_paths(result: Result) -> list[int]:
    """For each source, the index of its transmitter's direct path. That of an echo is not its own."""
    transmitters = [source.transmitter for source in result.sources]
    return [transmitters.index(transmitter) for transmitter in transmitters]


def source_names(result: Result) -> list[str]:
    """Such as "1", "2 (doubtful)" and "3 (echo)". With several transmitters, an echo names its direct path."""
    names, direct = [], direct_paths(result)
    for index, source in enumerate(result.sources):
        echo = f"echo of {direct[index] + 1}" if any(direct) else "echo"
        marks = ", ".join([echo] * (direct[index] != index) + ["doubtful"] * source.doubtful)
        names.append(f"{index + 1} ({marks})" if marks else str(index + 1))
    return names


def in_brief(result: Result) -> list[Source]:
    """The sources with one pair of angles each: azimuth and elevation if a mount is stated, and else the array's own.

    A source that is alone loses its power too, which is 0 dB by definition.
    """
    brief = []
    for source in result.sources:
        is_mounted = result.mount_deg != LEVEL and source.elevation_deg is not None
        left_out = dict.fromkeys(_OF_THE_ARRAY if is_mounted else _OF_THE_GROUND)
        brief.append(source.model_copy(update=left_out | ({} if result.sources[1:] else {"power_db": None})))
    return brief


def _columns(sources: Sequence[Source]) -> dict[str, list[str]]:
    return {
        name: [cell(getattr(source, name), form) for source in sources] for name, form in _FORMATS.items()
    }
