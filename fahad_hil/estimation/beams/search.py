"""Finds and counts the paths of a beam sweep. Powers have many false minima, so several fits grow side by side."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from fahad_hil.errors import InputError
from fahad_hil.estimation import thresholds
from fahad_hil.estimation.beams.fit import SEARCH_KNEE, PowerFit, Readings
from fahad_hil.estimation.model.manifold import CURVATURE, Manifold
from fahad_hil.estimation.model.sphere_grid import grid_for
from fahad_hil.estimation.solving.search import HIGH_LOBE, MOST_ALIASES, OWN_BEAM_RAD, mirror_images
from fahad_hil.numerics.arrays import Complex, Matrix, Real

KEPT = 2  # fits of each size that grow further
PEAKS = 3  # tried for each way of growing
FIRST_STEPS = 3
FIRST_BEND_RAD = 0.6  # the mean phase of the curvature that a near source starts with
SAME_COST = 1e-3
PATIENCE = 2  # sizes beyond the best one
MOST_PATHS = 6
FEWEST_SPARE = 3
MOST_ENTRIES = 20_000_000  # directions × beams
LEAST_CONTRAST = 1e-2  # of the mean pattern; the errors of the grid are a tenth of it
#: Of the direct path. None is real: there a swept beam's fit has a saddle, and could not leave it.
ECHO_GAINS = np.outer([0.04, 0.1, 0.2, 0.4, 0.8], np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)).ravel()
LEAST_START = 1e-3  # of the mean power


class Patterns:
    """Every beam's response at each point of the search grid."""

    def __init__(self, manifold: Manifold) -> None:
        self.manifold, self.grid = manifold, grid_for(manifold)
        beams = manifold.combiner.shape[0]
        if max(len(self.grid.uv), beams) * beams > MOST_ENTRIES:
            raise InputError(f"{beams:,} beams of so wide an array are too many to search. Use fewer beams.")
        self.responses: Complex = self.grid.beams(np.eye(beams, dtype=complex)).conj()
        self.powers: Real = abs(self.responses) ** 2
        seen = self.powers[self.grid.visible]
        if np.linalg.norm(seen - seen.mean(axis=0)) < LEAST_CONTRAST * np.linalg.norm(seen):
            raise InputError(
                "Each row of combiner has the same power in every direction, so powers cannot tell one. "
                "Each beam must sum at least two antennas."
            )

    @cached_property
    def log_cells(self) -> float:
        """The log of the number of directions that chance can choose from. A power pattern has twice the detail."""
        spreads = np.sqrt(abs(np.linalg.eigvalsh(self.manifold.spread)[-self.manifold.axes :]))
        return float(np.log(np.maximum(4 * spreads, 1)).sum())

    def lookalikes(self, source: Real) -> Real:
        """Far sources outside this one's beam whose powers resemble its own, nearest to the field of view first."""
        own = abs(self.manifold.response(source[None])[:, 0]) ** 2
        own, others = own - own.mean(), self.powers - self.powers.mean(axis=1, keepdims=True)
        likeness = others @ own / (np.linalg.norm(others, axis=1) * np.linalg.norm(own) + 1e-30)
        peaks = self.grid.peaks(likeness, len(likeness))
        found = self.grid.sources_at(peaks[likeness[peaks] > HIGH_LOBE])
        found = found[self.manifold.beam_distance(found, source) > OWN_BEAM_RAD]
        if (view := self.manifold.view) is not None:
            found = found[np.argsort(view.outside_deg(found[:, :2]).min(axis=0), kind="stable")]
        mirrored, alike, _ = mirror_images(self.manifold, source[None])
        return np.concatenate([mirrored[alike], found[:MOST_ALIASES]])


class PowerSearch:
    """The best fit of some readings, and all the others that were tried on the way.

    `proven` has only the paths that are no false alarm. `best` may have more transmitters: up to `count`, or
    without a count, one that is likelier than not.
    """

    def __init__(self, patterns: Patterns, readings: Readings, count: int = 0) -> None:
        self.patterns, self.readings = patterns, readings
        self.empty = self.best = PowerFit.empty(readings).with_best_knee()
        self.tried: list[PowerFit] = []
        kept = [self.empty]
        for size in range(1, min(MOST_PATHS, len(readings.manifold.points) - 1) + 1):
            starts = [grown for fit in kept for grown in self._grown(fit) if self._is_determined(grown)]
            if not starts:
                break
            first, *rough = _best_distinct([start.refined(FIRST_STEPS) for start in starts], 2 * KEPT)
            first = replace(first.refined(), knee=kept[0].knee if size > 1 else SEARCH_KNEE).with_best_knee()
            fits = [first, *(replace(fit.refined(FIRST_STEPS), knee=first.knee).refined() for fit in rough)]
            self.tried += fits
            kept = _best_distinct(fits, KEPT)
            self._consider(fits)
            if size >= max(len(self.best), count, 1) + PATIENCE:
                break
        self.proven = self.best
        wanted = count or len(self.best.firsts) + 1
        enough = [fit for fit in self.tried if len(self.proven.firsts) < len(fit.firsts) == wanted]
        for fit in sorted(enough, key=lambda fit: -fit.spare):
            if self.best is not self.proven:
                self.best = fit if self.log_odds(fit, self.best, strict=True) > 0 else self.best
            elif count or self.log_odds(fit, self.proven, strict=False) > 0:
                self.best = fit
        for rank in range(len(self.best.direct)):
            self._try_lookalikes(rank)

    def log_odds(self, fit: PowerFit, other: PowerFit, *, strict: bool) -> float:
        """For one fit against another. Each path pays what chance would gain.

        If `strict`, the fit with more parameters must also be no false alarm. So a second source is not taken for an
        echo in quadrature, which gives a swept beam the same powers.
        """
        more = other.spare - fit.spare
        price = self.patterns.log_cells * (len(fit) - len(other)) + thresholds.PARAMETER_PRICE * more
        price -= strict * np.sign(more) * np.log(thresholds.FALSE_ALARM)
        return float(min(fit.spare, other.spare) / 2 * np.log(other.cost / fit.cost) - price)

    def fits_as_well(self, fit: PowerFit) -> bool:
        return bool(self.log_odds(self.best, fit, strict=False) < -np.log(thresholds.PLAUSIBLE))

    def _consider(self, fits: list[PowerFit]) -> None:
        for fit in sorted(fits, key=lambda fit: -fit.spare):
            plainer = [each for each in self.tried if each.spare > fit.spare]
            if all(self.log_odds(fit, each, strict=True) > 0 for each in (self.best, *plainer)):
                self.best = fit

    def _is_determined(self, fit: PowerFit) -> bool:
        return fit.spare >= (FEWEST_SPARE if len(fit) == 1 else len(self.readings.powers) / 3)

    def _grown(self, fit: PowerFit) -> Iterator[PowerFit]:
        """The fit with one more transmitter, or one more echo, at each of the likeliest places."""
        fit, grid = replace(fit, knee=SEARCH_KNEE), self.patterns.grid
        weights = 1 / ((self.readings.powers + fit.predicted) / 2 + SEARCH_KNEE)
        known = fit.jacobian * ((fit.predicted + SEARCH_KNEE) * weights)[:, None]
        basis = scipy.linalg.orth(known / (np.linalg.norm(known, axis=0) + 1e-30), 1e-4).astype(np.float32)

        def new_part(rows: Matrix) -> Matrix:
            rows = rows * weights.astype(np.float32)
            return np.asarray(rows - (rows @ basis) @ basis.T)

        left = new_part(self.readings.powers - fit.predicted)
        columns = new_part(self.patterns.powers)
        energies = (columns**2).sum(axis=1)
        powers = np.maximum(columns @ left, 0) / (energies + LEAST_CONTRAST**2 * energies.mean() + 1e-30)
        bent = 2 * FIRST_BEND_RAD / np.trace(fit.manifold.spread)
        for peak in (peaks := grid.peaks(powers**2 * energies, PEAKS)):
            power = max(powers[peak], LEAST_START)
            taken = power * self.patterns.powers[peak].mean() / (fit.floor.sum() + 1e-30)
            for curvature in (0, bent)[: 1 + (peak == peaks[0])]:
                source = grid.sources_at(peak) + np.array([0, 0, curvature])
                yield replace(fit, floor=fit.floor * max(1 - taken, 0.1)).with_added(source, np.sqrt(power))
        for first in fit.firsts.tolist():
            # An echo of gain γ adds 2 Re(γ · cross) + |γ|² · pattern to the powers.
            cross = new_part(self.patterns.responses * fit.fields[:, first].conj().astype(np.complex64))
            parts = np.stack([2 * cross.real, -2 * cross.imag, columns], axis=1)
            gains = abs(fit.gains[first]) * ECHO_GAINS
            factors = np.array([gains.real, gains.imag, abs(gains) ** 2])
            squares = np.sum((parts @ parts.swapaxes(1, 2) @ factors) * factors, axis=1)
            gained = 2 * (parts @ left) @ factors - squares
            best = gained.max(axis=1)
            for peak in grid.peaks(best - best.min(), PEAKS):
                source = grid.sources_at(peak)
                source[:, CURVATURE] = fit.sources[first, CURVATURE] / 2  # an echo has come further
                yield fit.with_added(source, gains[gained[peak].argmax()], first)

    def _try_lookalikes(self, rank: int) -> None:
        """Move one transmitter to each direction that resembles its own. The field of view chooses among equals."""
        best = self.best
        path = best.direct[min(rank, len(best.direct) - 1)]
        fits = []
        for start in self.patterns.lookalikes(best.sources[path]):
            sources = best.sources.copy()
            sources[path, :2] = start[:2]
            fits.append(replace(best, sources=sources, knee=SEARCH_KNEE).with_best_knee())
        self.tried += fits
        self._consider(fits)
        if (view := self.readings.manifold.view) is None:
            return
        shape = (len(self.best), self.best.spare)
        alike = [fit for fit in self.tried if (len(fit), fit.spare) == shape and self.fits_as_well(fit)]
        self.best = min(
            alike, key=lambda fit: (view.outside_deg(fit.sources[fit.direct, :2]).min(axis=0).sum(), fit.cost)
        )


def _best_distinct(fits: list[PowerFit], count: int) -> list[PowerFit]:
    """The best fits with different costs. Echoes can imitate a transmitter, so the best with each number stays."""
    found: list[PowerFit] = []
    for fit in sorted(fits, key=lambda fit: fit.cost):
        if not found or fit.cost > (1 + SAME_COST) * found[-1].cost:
            found.append(fit)
    of_each_number = {len(fit.firsts): fit for fit in sorted(fits, key=lambda fit: -fit.cost)}
    return list(dict.fromkeys([*found[:count], *of_each_number.values()]))
