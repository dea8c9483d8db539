"""Finding the seasonal profiles that would have helped, had they been used."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._types import Floats
from streamfc.arima.sample import standardise
from streamfc.engine import MAX_CYCLES, Season, Trial
from streamfc.rules import Rule

WIDTHS = (1, 2, 4, 8, 16, 32, 64)
LEADS = (1, 4, 12)
# A profile is judged on the last steps: this many, or one cycle if that is more.
JUDGED = 2048
# It must leave no more than this share of the squared changes, less a margin for chance.
USEFUL, CHANCE = 0.997, 6.0


class Found(NamedTuple):
    unexplained: float  # the share of the squared changes that the profile leaves
    season: Season
    values: Floats  # the profile at each of the last steps, smoothed and scaled
    useful: bool


def cycles_for(period: int) -> int:
    return MAX_CYCLES if period <= 100 else 7 if period <= 2016 else 4


def try_season(trial: Trial, rule: Rule, z: Floats, period: int, window: int) -> Found | None:
    """Choose the smoothing and the share of a profile for a series whose transformed history is `z`."""
    cycles = min(cycles_for(period), (rule.history - 2 * rule.lateness - 64) // period)
    if cycles < 1:
        return None
    raw = trial.profile(period, cycles, min(len(z), max(JUDGED, period, window)))
    recent = z[-len(raw) :]
    count = int(np.count_nonzero(~np.isnan(recent + raw)))
    if count < max(0.9 * min(period, JUDGED), 12):
        return None
    scale = standardise(recent)[2]
    best: Found | None = None
    for width in WIDTHS:
        if width == 1 or width <= min(period // 8, period - rule.horizon):
            smoothed = trial.smoothed(raw, width)
            unexplained, share = _explained(recent / scale, smoothed / scale, period)
            if best is None or unexplained < best.unexplained:
                useful = unexplained < USEFUL - CHANCE * math.sqrt(width) / count
                best = Found(unexplained, Season(period, cycles, width, share), share * smoothed, useful)
    return best


def _explained(z: Floats, seasonal: Floats, period: int) -> tuple[float, float]:
    """Regress the series' changes over a few leads on the profile's; return what is left, and the slope."""
    pairs: list[Floats] = []
    for lead in (lead for lead in LEADS if lead < period):
        change, expected = z[lead:] - z[:-lead], seasonal[lead:] - seasonal[:-lead]
        known = ~np.isnan(change + expected)
        change, expected = change[known], expected[known]
        if len(change):
            limit = float(np.quantile(np.abs(change - expected), 0.99))
            change = expected + np.clip(change - expected, -limit, limit)
            pair = np.array([change, expected])
            if np.linalg.norm(change) > 1e-9:
                pairs.append(pair / np.linalg.norm(change))
    if not pairs:
        return 1.0, 0.0
    change, expected = np.hstack(pairs)
    share = float(np.clip(change @ expected / max(expected @ expected, 1e-300), 0, 1))
    return float(np.sum((change - share * expected) ** 2)) / len(pairs), round(share, 3)
