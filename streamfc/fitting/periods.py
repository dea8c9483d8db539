"""Which periods to try, from the calendar and from the autocorrelations."""

import math

import numpy as np

from streamfc._schema import seconds
from streamfc._times import DAY, WEEK, YEAR
from streamfc._types import Floats
from streamfc.arima.identify import centred_average
from streamfc.arima.sample import fill_gaps, quantiles, ranks, sample_acf, standardise
from streamfc.engine import Grid
from streamfc.rules import Rule

MOST_PEAKS = 3
# The usual range of a series leaves out this share of its values at each end.
RARE = 0.02
# A cycle's exact length is found from this many harmonics, in a spectrum with so many points to a value.
HARMONICS, PADDING = 3, 16


def stated_periods(rule: Rule, grid: Grid) -> list[int]:
    """Return the rule's seasons in steps; a duration waits until the step is known."""
    seasons = () if rule.seasons == "auto" else rule.seasons
    periods = [s if isinstance(s, int) else grid.steps_in(seconds(s)) for s in seasons]
    return sorted({period for period in periods if period > 1})


def calendar_periods(grid: Grid) -> list[int]:
    """Return the hour, day, week and year, where they are several whole steps."""
    if not (step := grid.step) > 0:
        return []
    spans = [span for span in (3600, DAY, WEEK) if grid.is_whole(span)]
    periods = [grid.steps_in(span) for span in spans + [YEAR] * (step >= DAY)]
    return [period for period in periods if period >= 4]


def peak_periods(values: Floats) -> list[int]:
    """Return the lags of the strongest peaks in the autocorrelations that recur at twice the lag.

    Ranks are used, so that neither a spike nor the units matter. Changes show a short or sharp season
    that a wandering level hides; the detrended level shows a long, smooth one that noise hides.
    """
    z = fill_gaps(values)
    longest = int(len(z) / 2.5)
    if longest < 3:
        return []
    found: list[int] = []
    width = longest | 1
    low, high = quantiles(z, RARE, 1 - RARE)
    common = z.clip(low, high)  # Or the trend would jump at each wild reading.
    inner, half = centred_average(common, width), width // 2
    trend = np.concatenate(
        [2 * inner[0] - inner[half:0:-1], inner, 2 * inner[-1] - inner[-2 : -half - 2 : -1]]
    )
    for series, sized in ((z[1:] - z[:-1], None), (z - trend, common - trend)):
        acf = sample_acf(ranks(series), len(series) - 1)
        found += [
            p for p in _peaks(acf, longest, sized) if all(abs(p - known) > known // 20 for known in found)
        ]
    return found


def exact_period(values: Floats, period: int) -> float:
    """Return the length, within a step of this period, whose first harmonics have the most power."""
    z = standardise(fill_gaps(values))[0] * np.hanning(len(values))
    size, lengths = 1 << (PADDING * len(z)).bit_length(), period + np.arange(-100, 101) / 100
    power = np.abs(np.fft.rfft(z, size)) ** 2
    scores = np.interp(
        np.outer(size / lengths, np.arange(1, HARMONICS + 1)), np.arange(len(power)), power, right=0
    )
    return round(float(lengths[scores.sum(axis=1).argmax()]), 2)


def _peaks(acf: Floats, longest: int, sized: Floats | None) -> list[int]:
    """`sized` is the series with its own sizes. Ranks hide how well a rota repeats, if most steps are off."""
    lags = 2 + (acf[2 : longest + 1] > max(0.15, 4 / math.sqrt(len(acf)))).nonzero()[0]
    if not len(lags):
        return []
    own, dip = acf[lags], np.minimum.accumulate(acf)[lags]
    lags = lags[
        (own > acf[lags - 1]) & (own >= acf[lags + 1]) & (own - dip > 0.2) & (acf[2 * lags] > own / 4)
    ]
    strength = acf / (1 - np.arange(len(acf)) / len(acf))
    left, chosen = 1 - strength, list[int]()
    if sized is not None and len(lags) > 1:
        left = 1 - sample_acf(sized, len(acf) - 1) / (1 - np.arange(len(acf)) / len(acf))
    for lag in lags[np.argsort(-acf[lags])][:200].tolist():
        # A multiple of a period is a season of its own only if it repeats clearly better.
        echoes = [k for k in chosen if abs(lag - k * round(lag / k)) <= max(k // 10, round(lag / k) // 4)]
        near = any(abs(lag - k) <= k // 4 for k in chosen)
        if not near and all(
            1 - strength[lag] < 0.75 * (1 - strength[k]) or left[lag] < 0.5 * left[k] for k in echoes
        ):
            chosen.append(_sharpen(strength, lag))
        if len(chosen) == MOST_PEAKS:
            break
    return chosen


def _sharpen(strength: Floats, lag: int) -> int:
    """A broad peak's top is uncertain. Its later repeats place it more exactly."""
    candidates = np.arange(lag - lag // 30, lag + lag // 30 + 1)
    repeats = np.arange(1, max(1, min(8, int(0.7 * len(strength)) // candidates[-1])) + 1)
    return int(candidates[strength[np.outer(candidates, repeats)].sum(axis=1).argmax()])
