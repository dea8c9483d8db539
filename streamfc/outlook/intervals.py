"""How far an outlook may be out: the limits that the engine gives each scale, carried further and joined.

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
# Distances are averaged in bands of leads that start at these.
BANDS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96, 144, NEAR_LEADS + 1])
MIDDLES = (BANDS[:-1] + BANDS[1:] - 1) / 2
# Further out they go as a power of the lead: that of the last so many bands, but from the least to a walk's.
GROWTH_BANDS, LEAST_POWER, WALK = 4, 0.05, 0.5
# Leads are sorted into this many groups by their forecasts, and this share of a distance is the same in all.
GROUPS, EVEN_SHARE = 6, 0.4
# A seasonal shape that has held for n steps changes within a lead with probability lead / (lead + n). It then
# changes by this many of its standard deviations. Without that, limits on a GIFT-Eval task covered 62%.
SHAPE_CHANGE = 0.7


class Spread(NamedTuple):
    """The distances of one scale's limits, at any lead."""

    track: Track
    sizes: Floats  # by limit and band
    power: float

    @classmethod
    def of(cls, track: Track, distances: Floats) -> "Spread":
        sizes = np.add.reduceat(distances, BANDS[:-1] - 1, axis=1) / np.diff(BANDS)
        growth = sizes[:, -1].sum() / (sizes[:, -1 - GROWTH_BANDS].sum() or math.inf)
        power = math.log(max(growth, 1)) / math.log(MIDDLES[-1] / MIDDLES[-1 - GROWTH_BANDS])
        return cls(track, np.maximum.accumulate(sizes, axis=1), min(max(power, LEAST_POWER), WALK))

    @property
    def step(self) -> float:
        return self.track.scale.step

    @property
    def scored_leads(self) -> int:
        return min(NEAR_LEADS, max(self.track.steps // SCORED_AFTER, 1))

    @property
    def reach(self) -> float:
        """How far ahead it has been scored, in seconds."""
        return self.scored_leads * self.step

    def distances(self, leads: Floats) -> Floats:
        """A random walk's drift, estimated from n steps, adds lead / n to the variance, as a share."""
        beyond = np.maximum(leads, MIDDLES[-1])
        drift = np.sqrt(1 + 2 * self.power * (beyond - MIDDLES[-1]) / self.track.steps)
        within = np.reshape([np.interp(leads, MIDDLES, own) for own in self.sizes], (-1, len(leads)))
        return np.asarray(within * (beyond / MIDDLES[-1]) ** self.power * drift)

    def uncancelled(self, leads: float) -> float:
        """Return the size of past errors' sums over so many leads, as a share of the sum of their sizes.

        It is 1 if they have all had one sign, and falls as 1/√lead if they are independent.
        """
        errors = self.track.errors[:, : self.scored_leads]
        is_known = ~np.isnan(errors)
        sums = np.sum(np.abs(np.nancumsum(errors, axis=1)), axis=0, where=is_known)
        shares = sums / np.sum(np.nancumsum(np.abs(errors), axis=1), axis=0, where=is_known)
        shares, last = np.nan_to_num(shares, nan=1.0).clip(1 / NEAR_LEADS, 1), self.scored_leads
        power = math.log(shares[-1] / shares[(last - 1) // 4]) / math.log(4)
        further = max(leads / last, 1) ** min(max(power, -WALK), 0)
        return float(np.interp(leads, np.arange(1, last + 1), shares) * further)


class Unevenness(NamedTuple):
    """How the limits' distances go with the forecast: small at night, say, and large at noon."""

    forecasts: Floats
    factors: Floats

    @classmethod
    def of(cls, track: Track) -> "Unevenness":
        usual = Spread.of(track, track.distances).distances(np.arange(1.0, NEAR_LEADS + 1)).sum(axis=0)
        if not usual[0] > 0 or not seasons_of(track):
            return cls(np.zeros(1), np.ones(1))
        sizes = track.distances.sum(axis=0) / usual
        edges = np.unique(np.quantile(track.forecast, np.linspace(0, 1, GROUPS + 1)[1:-1]))
        counts = np.bincount(bins := np.searchsorted(edges, track.forecast))
        means, factors = (
            np.bincount(bins, x)[counts > 0] / counts[counts > 0] for x in (track.forecast, sizes)
        )
        return cls(means, EVEN_SHARE + (1 - EVEN_SHARE) * factors / sizes.mean())

    def at(self, forecasts: Floats) -> Floats:
        return np.asarray(np.interp(forecasts, self.forecasts, self.factors))


class IntervalModel:
    """The limits of an outlook that is made from these tracks."""

    def __init__(self, tracks: list[Track]) -> None:
        hourly = (track for track in tracks if track.scale.step == HOUR and seasons_of(track))
        shaped = next(hourly, tracks[0])
        self.unevenness = Unevenness.of(shaped)
        self._age = max(len(track.scale.job.values) * track.scale.step for track in tracks)
        self._swing = max(map(swing_of, tracks))
        self._quantiles = np.repeat([normal_quantile(level) for level in tracks[0].scale.job.rule.levels], 2)
        self._spreads = [Spread.of(track, track.usual_distances) for track in tracks]

    def distances(self, seconds: Floats, steps: Floats) -> Floats:
        """Return how far each limit lies from the forecast at these leads, before its unevenness."""
        change = SHAPE_CHANGE * self._swing * np.sqrt(seconds / (seconds + self._age))
        return np.asarray(np.hypot(_joined(self._spreads, seconds, steps), np.outer(self._quantiles, change)))

    def of_mean(self, seconds: float, steps: int) -> Floats:
        """Return the same for the mean over a span, in which errors partly cancel."""
        spread, leads = self._spreads[0], float(steps)
        for coarser in self._spreads[1:]:
            if seconds > max(spread.reach, coarser.step) and coarser.reach > FURTHER * spread.reach:
                spread, leads = coarser, seconds / coarser.step
        return np.asarray(
            spread.distances(np.linspace(1, leads, NEAR_LEADS)).mean(axis=1) * spread.uncancelled(leads)
        )


def _joined(spreads: list[Spread], seconds: Floats, steps: Floats) -> Floats:
    """`steps` are the leads in the first spread's own steps, which may skip closed time."""
    own, *coarser = spreads
    coarser = [each for each in coarser if each.reach > FURTHER * own.reach]
    if not coarser:
        return own.distances(steps)
    leads, within = seconds / coarser[0].step, np.minimum(seconds, own.reach)
    near, total = own.distances(np.minimum(steps, own.scored_leads)), _joined(coarser, seconds, leads)
    start = _joined(coarser, within, within / coarser[0].step)
    added = total * np.sqrt(np.maximum(1 - (start / np.maximum(total, 1e-300)) ** 2, 0))
    joined = np.hypot(near, added)
    return np.asarray(joined + np.maximum(total - joined, 0) * (1 - within / seconds))
