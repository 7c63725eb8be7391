"""Which path of a sweep is the direct one. It is the earliest, and need not be the strongest."""

from functools import cached_property

import numpy as np

from fahad_hil.estimation import thresholds
from fahad_hil.estimation.sweeps.counting import Counted
from fahad_hil.estimation.sweeps.search import SIDELOBES
from fahad_hil.numerics.arrays import Index, Mask, Real, energy

SIGMAS = 3.0
FAR_M = 2.0**30  # stands for a plane wave


def direct_path(counted: Counted, credible: Mask) -> tuple[int, bool]:
    """The earliest of the credible paths, and whether it is clear that no other direction comes first."""
    arrivals = _Arrivals(counted)
    paths = np.flatnonzero(credible) if credible.any() else np.arange(len(credible))
    strongest = arrivals.strongest_of(paths)
    is_leak = arrivals.is_crosstalk(strongest)[paths]
    if not is_leak.all():
        paths = paths[~is_leak]
    reference = arrivals.strongest_of(paths)
    shares = arrivals.power / arrivals.power[reference]
    paths = paths[shares[paths] > thresholds.WEAKEST_ECHO]
    earlier, in_doubt = arrivals.before(reference, paths)
    first, too_close = arrivals.first_of(reference, earlier, paths)
    if (
        shares[first] < thresholds.STRONGEST_REFLECTION**2
        and arrivals.from_the_direction_of(reference)[first]
    ):
        # This faint copy may be a ripple of the band response. If it is not, it has the same direction.
        first, in_doubt = reference, np.append(in_doubt, earlier)
    is_rival = ~arrivals.from_the_direction_of(first)
    in_doubt = in_doubt[~arrivals.arrive_with(first)[in_doubt]]
    is_open = is_rival[np.append(in_doubt, too_close)].any() or _may_hide_a_path(counted, reference)
    return first, reference == strongest and not is_open


def _may_hide_a_path(counted: Counted, strongest: int) -> bool:
    """Whether diffuse power dwarfs the strongest path, and would hide a somewhat weaker one."""
    fit = counted.fit
    diffuse = energy(fit.residual) - fit.noise.floor * fit.data.size
    is_dwarfed = (
        energy(fit.model.captures(fit.paths[[strongest]])) < thresholds.STRONGEST_REFLECTION**2 * diffuse
    )
    return bool(
        is_dwarfed and fit.noise.modes is not None and counted.significance[strongest] * SIDELOBES < 1
    )


class _Arrivals:
    """The paths' lengths, wavefronts and powers, and what each of them says about the order."""

    def __init__(self, counted: Counted) -> None:
        self.fit, self.axis = counted.fit, counted.fit.model.axis
        paths, free = self.fit.paths, self.fit.model.free
        self.power, self.lengths_m, self.curvature = abs(paths.gain) ** 2, paths.length_m, paths.curvature
        levels = counted.left.diffuse_level_at(paths.length_m)
        self.needed = levels * counted.left.search.threshold
        variances = self.fit.covariance.diagonal().reshape(-1, len(paths)) * levels
        self.variances = {
            "curvature": np.full(len(paths), np.inf),
            **dict(zip(free, variances, strict=False)),
        }
        self.wrap_m = self.axis.wrap_m * (1 if self.axis.is_even else 1e3)  # an uneven sweep does not wrap

    def strongest_of(self, paths: Index) -> int:
        return int(paths[self.power[paths].argmax()])

    def is_crosstalk(self, strongest: int) -> Mask:
        """The paths that are the same in every capture, though a source at their distance would not be."""
        cell_m = self.fit.model.cell_m
        lengths_m = (
            self.axis.wrapped(self.lengths_m[[strongest]] + cell_m) - cell_m - self._leads_m(strongest)
        )
        is_at_the_array = lengths_m < self.fit.model.radius_m + thresholds.SAME_LENGTH_M
        is_too_flat = 1 / np.maximum(lengths_m, 1e-9) > self.curvature + self._margin("curvature")
        shows_ranges = np.any(self._ranges_m[1] < FAR_M, where=~self._is_constant)
        return np.asarray(self._is_constant & (is_at_the_array | is_too_flat & shows_ranges))

    def before(self, strongest: int, paths: Index) -> tuple[Index, Index]:
        """The paths that are taken to come before the strongest, and those for which that is in doubt."""
        leads_m, lengths_m = self._leads_m(strongest), self.axis.wrapped(self.lengths_m)
        paths = paths[(~self.arrive_with(strongest))[paths] | (paths == strongest)]
        starts_m, is_mostly_empty = self._starts_m(leads_m[paths], lengths_m[strongest])
        may_be_echo = self._may_be_late_echo(strongest, is_mostly_empty)
        fits_early, fits_late = (self._has_range(strongest, more_m - leads_m) for more_m in (0, self.wrap_m))
        looks_early, looks_late = fits_early & ~fits_late, fits_late & ~fits_early
        # A wavefront alone may mislead, since a scatterer is nearer than its path is long. No source is further.
        has_wrapped = looks_late & (may_be_echo | (self._ranges_m[0] > lengths_m))

        is_late = (leads_m > starts_m.max()) | has_wrapped | (may_be_echo & (leads_m > lengths_m[strongest]))
        comes_first = (leads_m <= starts_m.min()) & ~self._is_constant
        is_early = comes_first & ~may_be_echo & ~looks_late | looks_early & (is_mostly_empty | ~may_be_echo)
        paths = paths[(~is_late & (leads_m > 0))[paths]]
        return paths[(is_early | comes_first & is_mostly_empty)[paths]], paths[~is_early[paths]]

    def first_of(self, strongest: int, earlier: Index, paths: Index) -> tuple[int, Index]:
        """The strongest of the paths that arrive first together, and the others that may well precede it."""
        early, leads_m = np.append(earlier, strongest), self._leads_m(strongest)
        earliest = early[leads_m[early].argmax()]
        together_m = np.maximum(thresholds.SAME_LENGTH_M, self._margin("length_m", earliest))
        first = self.strongest_of(early[(leads_m[earliest] - leads_m <= together_m)[early]])
        ahead_m = -self.axis.signed_m(self.lengths_m, self.lengths_m[first])
        margin_m = self._margin("length_m", first)
        is_near = abs(ahead_m) < thresholds.SAME_LENGTH_M + margin_m
        may_precede = ahead_m + margin_m > thresholds.SAME_LENGTH_M
        return first, paths[(is_near & may_precede)[paths]]

    def arrive_with(self, path: int) -> Mask:
        return self.axis.apart_m(self.lengths_m, self.lengths_m[path]) < thresholds.SAME_LENGTH_M

    def from_the_direction_of(self, path: int) -> Mask:
        """The paths whose direction cannot be told from this one's."""
        manifold, uv = self.fit.model.manifold, self.fit.paths.uv
        margins = np.column_stack([self._margin(name, path) for name in "uv"[: manifold.axes]])
        is_alike = np.all(abs(manifold.offsets(uv, uv[path])) < margins, axis=1)
        return np.asarray(is_alike | (manifold.apart_deg(uv, uv[path]) < thresholds.SAME_DIRECTION_DEG))

    def _starts_m(self, leads_m: Real, zero_m: float) -> tuple[Real, bool]:
        """The leads at which the paths may begin, and whether one empty stretch covers most of the delays.

        They begin after the longest empty stretch, or perhaps after one that is nearly as long. Unless the cables are
        long, that stretch holds the delay zero. This counts in its favour, but does not settle it.
        """
        leads_m = np.sort(leads_m)
        gaps_m = np.diff(leads_m, append=self.wrap_m)
        is_mostly_empty = bool(gaps_m.max() > self.wrap_m / 2)
        gaps_m[np.searchsorted(leads_m, zero_m, "right") - 1] *= np.sqrt(thresholds.CLEARLY_LONGEST)
        return leads_m[gaps_m >= gaps_m.max() / thresholds.CLEARLY_LONGEST], is_mostly_empty

    def _may_be_late_echo(self, strongest: int, is_mostly_empty: bool) -> Mask:
        """The paths that are weak enough to have come after the strongest, and gone round the delay axis."""
        length_m, furthest_m = abs(self.axis.wrapped(self.lengths_m)[strongest]), self._ranges_m[1][strongest]
        range_m = 1 / self.curvature[strongest] if furthest_m < FAR_M else length_m
        share = range_m / (range_m + self.wrap_m - self._leads_m(strongest))
        # On a crowded axis echoes are seen to reach far, and may lose no more than the strongest path did.
        if is_mostly_empty:
            share *= thresholds.STRONGEST_REFLECTION
        return np.asarray(self.power < share**2 * self.power[strongest])

    def _leads_m(self, path: int) -> Real:
        """By how much each path would precede this one. Since delays wrap, every path could."""
        lengths_m = self.axis.wrapped(self.lengths_m)
        return np.asarray((lengths_m[path] - lengths_m) % self.wrap_m)

    def _margin(self, name: str, against: int | None = None) -> Real:
        variances = self.variances[name]
        return np.asarray(SIGMAS * np.sqrt(variances + (0 if against is None else variances[against])))

    def _has_range(self, path: int, further_m: Real) -> Mask:
        """Whether each wavefront may come from so much further away than this path's, as an image in a wall does."""
        nearest_m, furthest_m = self._ranges_m
        is_within = (nearest_m < furthest_m[path] + further_m) & (furthest_m > nearest_m[path] + further_m)
        return np.asarray(is_within | (furthest_m[path] >= FAR_M))

    @cached_property
    def _ranges_m(self) -> tuple[Real, Real]:
        """The least and the greatest distance from which each wavefront may come."""
        margins = self._margin("curvature") + thresholds.RANGE_MISMATCH * abs(self.curvature)
        nearest_m, furthest_m = (
            1 / np.maximum(self.curvature + each, 1 / FAR_M) for each in (margins, -margins)
        )
        return nearest_m, furthest_m

    @cached_property
    def _is_constant(self) -> Mask:
        """The paths that are no longer needed once a sweep that is the same in every capture is fitted too."""
        fit, count = self.fit, len(self.fit)
        sums = sum(fit.model.responses(block, fit.paths)[0].sum(axis=1) for block in fit.model.blocks)
        sums = fit.noise.whiten(np.vstack([sums, fit.data.sum(axis=0)])).astype(complex)
        shared, gram = sums[:-1].conj() @ sums.T / len(fit.data), fit.gram[:count, :count]
        inverse = np.linalg.inv(gram + thresholds.DYNAMIC_RANGE * np.diag(gram.diagonal()) - shared[:, :-1])
        gains = inverse @ (gram @ fit.paths.gain - shared[:, -1])
        still = abs(gains) ** 2 / inverse.diagonal().real
        by_errors = thresholds.WEAKEST_ECHO * fit.contributions
        return np.asarray(still < np.minimum(self.needed, fit.contributions) / 2 + by_errors)
