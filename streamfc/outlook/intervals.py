"""How far an outlook may be out, from how far each scale's earlier forecasts were.

A finer scale knows the noise that a coarser one averages away, and a coarser one knows how errors go on
growing. So a limit's squared distance is the finest scale's, plus what each coarser one adds further out.
"""

import math
from typing import NamedTuple

import numpy as np

from streamfc._times import HOUR
from streamfc._types import Floats
from streamfc.arima.forecasts import normal_quantile
from streamfc.method import NEAR_LEADS
from streamfc.outlook.shapes import seasons_of, swing_of
from streamfc.outlook.tracks import Track

# A lead has been scored once the origins span this many times the lead.
SCORED_AFTER = 3
# A coarser scale has fewer errors, so it is used only if it has been scored this many times as far ahead.
FURTHER = 2.0
# Errors are pooled in bands of leads that start at these.
BANDS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48, 72, 96, 144, NEAR_LEADS + 1])
# A band's size is shrunk towards the growth of the last GROWTH_BANDS, which weighs as much as GROWTH_WEIGHT
# independent errors.
GROWTH_WEIGHT, GROWTH_BANDS = 20.0, 6
# Errors are sorted into this many groups by their forecasts, and this share of their size is the same in all.
GROUPS, EVEN_SHARE = 6, 0.4
# The errors' own quantiles count as much as Student's once this many of them do not overlap.
HALF_TRUST = 40.0
# Student's degrees of freedom are twice that count, and this many for the nearer leads.
LEAST_FREEDOM = 8
# A seasonal shape that has held for n steps changes within a lead with probability lead / (lead + n). It then
# changes by this many of its standard deviations.
SHAPE_CHANGE = 0.7


class Powers(NamedTuple):
    """Bounds on p, where the errors grow as leadᵖ."""

    least: float
    walk: float  # a random walk's, and the most that is taken to go on


OF_VALUES, OF_SUMS = Powers(0.05, 0.5), Powers(0.5, 1.5)


class Growth(NamedTuple):
    """The mean size of some errors, by lead."""

    leads: Floats  # the middle of each band that has been scored
    sizes: Floats
    power: float  # beyond the last, the size goes as the lead to this power
    steps: int  # over which the errors were seen

    @classmethod
    def of(cls, errors: Floats, steps: int, powers: Powers) -> "Growth | None":
        edges = BANDS[: max(np.searchsorted(BANDS, steps / SCORED_AFTER + 1, "right"), 2)]
        sizes = np.abs(errors[:, : edges[-1] - 1])
        counts = np.add.reduceat(np.count_nonzero(~np.isnan(sizes), axis=0), edges[:-1] - 1)
        if not (known := counts > 0).any():
            return None
        means = np.add.reduceat(np.nansum(sizes, axis=0), edges[:-1] - 1)[known] / counts[known]
        leads = ((edges[:-1] + edges[1:] - 1) / 2)[known]
        sizes, power = _steadied(leads, means, steps, powers.walk)
        return cls(leads, sizes, float(np.clip(power, *powers)), steps)

    def seen(self, leads: Floats) -> Floats:
        further = np.maximum(leads / self.leads[-1], 1) ** self.power
        return np.asarray(np.interp(leads, self.leads, self.sizes) * further)

    def expected(self, leads: Floats) -> Floats:
        """A random walk's drift, estimated from n steps, adds lead / n to the variance, as a share."""
        return np.asarray(self.seen(leads) * np.sqrt(1 + min(2 * self.power, 1) * leads / self.steps))

    def standardised(self, errors: Floats) -> Floats:
        """Return the errors at the further of the scored leads, in units of their mean size."""
        last = int(self.leads[-1])
        return np.asarray(
            errors[:, last // 4 : last] / self.seen(np.arange(last // 4 + 1, last + 1, dtype=float))
        )

    def multiples(self, errors: Floats, levels: tuple[float, ...]) -> Floats:
        """Return the distance of each level's lower and upper limits, in units of the errors' mean size."""
        from scipy.special import stdtrit  # It is slow to load, and a daemon's own process never needs it.

        apart, errors = self.steps / self.leads[-1], self.standardised(errors)
        tails = np.repeat([(100 - level) / 200 for level in levels], 2)
        student = -stdtrit(2 * apart + LEAST_FREEDOM, tails) * math.sqrt(math.pi / 2)
        if not len(errors := errors[np.isfinite(errors)]):
            return np.asarray(student)
        signs, trust = np.resize([-1.0, 1.0], len(tails)), apart / (apart + HALF_TRUST)
        seen = np.maximum(signs * np.quantile(errors, np.where(signs > 0, 1 - tails, tails)), 0)
        return np.asarray(trust * seen + (1 - trust) * student)


def _steadied(leads: Floats, sizes: Floats, steps: int, walk: float) -> tuple[Floats, float]:
    """Return sizes that never fall, and the power of the lead as which the last ones grow.

    A far lead has had few errors that do not overlap. So its size is drawn towards what the nearer leads'
    growth would give, if that went on no faster than a random walk's.
    """
    sizes, power = sizes.copy(), walk
    for band in range(1, len(sizes)):
        further, apart = leads[band] / leads[band - 1], steps / leads[band]
        expected, trust = sizes[band - 1] * further ** min(power, walk), apart / (apart + GROWTH_WEIGHT)
        sizes[band] = max(expected + trust * (sizes[band] - expected), sizes[band - 1])
        if sizes[earlier := max(band - GROWTH_BANDS, 0)] > 0:
            power = math.log(sizes[band] / sizes[earlier]) / math.log(leads[band] / leads[earlier])
    return sizes, power


class Spread(NamedTuple):
    """The sizes and quantiles of one scale's errors."""

    step: float
    growth: Growth
    multiples: Floats  # of the size, for each level's lower and upper limits

    @property
    def reach(self) -> float:
        """How far ahead it has been scored, in seconds."""
        return float(self.growth.leads[-1] * self.step)

    def distances(self, leads: Floats) -> Floats:
        return np.outer(self.multiples, self.growth.expected(np.maximum(leads, 1)))


class SeasonalVariance(NamedTuple):
    """How the size of the errors goes with the forecast: small at night, say, and large at noon."""

    forecasts: Floats
    factors: Floats

    @classmethod
    def of(cls, track: Track) -> "SeasonalVariance":
        growth = Growth.of(track.errors, track.steps, OF_VALUES)
        even = cls(np.zeros(1), np.ones(1))
        if not growth or not growth.sizes[0] > 0 or not seasons_of(track):
            return even
        sizes = np.abs(track.errors) / growth.seen(np.arange(1.0, NEAR_LEADS + 1))
        forecasts, sizes = track.earlier[~np.isnan(sizes)], sizes[~np.isnan(sizes)]
        edges = np.unique(np.quantile(forecasts, np.linspace(0, 1, GROUPS + 1)[1:-1]))
        bins = np.searchsorted(edges, forecasts)
        counts = np.bincount(bins)
        means, factors = (np.bincount(bins, x)[counts > 0] / counts[counts > 0] for x in (forecasts, sizes))
        return cls(means, EVEN_SHARE + (1 - EVEN_SHARE) * factors / sizes.mean())

    def at(self, forecasts: Floats) -> Floats:
        return np.asarray(np.interp(forecasts, self.forecasts, self.factors))


class IntervalModel:
    """The limits of an outlook that is made from these tracks."""

    def __init__(self, tracks: list[Track], levels: tuple[float, ...]) -> None:
        self._tracks, self._levels = tracks, levels
        hourly = (track for track in tracks if track.scale.step == HOUR and seasons_of(track))
        shaped = next(hourly, tracks[0])
        self.unevenness, self._spreads = SeasonalVariance.of(shaped), []
        for track in tracks:
            errors = track.errors / (
                self.unevenness.at(track.earlier) if track.scale.step <= shaped.scale.step else 1
            )
            if growth := Growth.of(errors, track.steps, OF_VALUES):
                self._spreads.append(Spread(track.scale.step, growth, growth.multiples(errors, levels)))
        self._age = max(len(track.scale.job.values) * track.scale.step for track in tracks)
        self._swing = max(map(swing_of, tracks))

    @property
    def is_known(self) -> bool:
        """Whether any forecast has been scored."""
        return bool(self._spreads)

    def distances(self, seconds: Floats, steps: Floats) -> Floats:
        """Return how far each limit lies from the forecast at these leads, before its unevenness."""
        quantiles = np.repeat([normal_quantile(level) for level in self._levels], 2)
        change = SHAPE_CHANGE * self._swing * np.sqrt(seconds / (seconds + self._age))
        return np.asarray(np.hypot(_joined(self._spreads, seconds, steps), np.outer(quantiles, change)))

    def of_mean(self, seconds: float, steps: int) -> Floats:
        """Return the same for the mean over a span.

        Each earlier origin's errors are added up over the leads, so all their covariances count.
        """
        track, leads = self._tracks[0], float(steps)
        for coarser in self._tracks[1:]:
            if seconds > max(_reach(track), coarser.scale.step) and _reach(coarser) > FURTHER * _reach(track):
                track, leads = coarser, seconds / coarser.scale.step
        known = np.cumsum(~np.isnan(track.errors), axis=1)
        sums = np.nancumsum(track.errors, axis=1) / known * np.arange(1, NEAR_LEADS + 1)
        sums[np.isnan(track.errors)] = np.nan
        if not (growth := Growth.of(sums, track.steps, OF_SUMS)):
            return np.asarray(self.distances(np.array([seconds]), np.array([float(steps)]))[:, 0])
        return np.asarray(growth.multiples(sums, self._levels) * growth.expected(np.array([leads])) / leads)


def _reach(track: Track) -> float:
    return min(NEAR_LEADS, track.steps / SCORED_AFTER) * track.scale.step


def _joined(spreads: list[Spread], seconds: Floats, steps: Floats) -> Floats:
    """`steps` are the leads in the first spread's own steps, which may skip closed time."""
    own, *coarser = spreads
    coarser = [each for each in coarser if each.reach > FURTHER * own.reach]
    if not coarser:
        return own.distances(steps)
    last, leads = own.growth.leads[-1], seconds / coarser[0].step
    within = np.minimum(seconds, own.reach)
    near, total = own.distances(np.minimum(steps, last)), _joined(coarser, seconds, leads)
    start = _joined(coarser, within, within / coarser[0].step)
    added = total * np.sqrt(np.maximum(1 - (start / np.maximum(total, 1e-300)) ** 2, 0))
    joined = np.hypot(near, added)
    return np.asarray(joined + np.maximum(total - joined, 0) * (1 - within / seconds))
