"""Experts that need no search, and forecast beside those that were searched for.

A short series gets methods with hardly any parameter, which temper a model chosen on little evidence. Each is
written as the ARIMA model that it is (Hyndman and others, 2008), so it follows the same updating equation.
A long series gets a long autoregression, which sees further back than a model of a few coefficients can.
"""

import math

import numpy as np

from streamfc._types import Floats
from streamfc.arima.autoregression import fit_autoregression
from streamfc.arima.identify import centred_average
from streamfc.arima.model import Arima, Seasonal
from streamfc.arima.sample import fill_gaps, standardise
from streamfc.arima.smoothing import smoothing_squares
from streamfc.engine import Expert, Season

# A series is short up to this many steps.
SHORT = 400
# The smoothing constants that are tried for the level.
ALPHAS = np.linspace(0.05, 1, 20)
# That of a season is this share of 1 - α, and LEAST_GAMMA more.
GAMMA, LEAST_GAMMA = 0.15, 0.05
# The smoothing constant of the level under a profile.
LEVEL_ALPHA = 0.02
# How much of a departure from an untried profile is left a step later.
UNTRIED_PERSISTENCE = 0.97
# The MA coefficients of a slope that may wander, and of the airline model's season.
SLOPE_THETA, SEASON_THETA = 0.85, 0.6
# An autoregression is fitted to this many steps. Its order lies between these, with so many values a lag.
LONG_WINDOW = 4096
LEAST_ORDER, MOST_ORDER, VALUES_A_LAG = 7, 30, 12
# For a cycle that is not the calendar's, it may be of up to this order.
MOST_CYCLE_ORDER = 200
# Under a profile, it may have a seasonal factor of up to this many steps, as the last cycle counts most.
LONGEST_FACTOR = 340
# With no profile, the lags from LEAST_ORDER on must together be this many standard errors from nothing.
EVIDENCE = 3.0
# A recent profile has this many cycles, and so much of a departure from it is left a step later.
RECENT_CYCLES, RECENT_PERSISTENCE = 3, 0.8
# A recent slope is over about one of these counts of steps. At this lead, it must leave no more than so much
# of the last value's errors.
SLOPE_MEMORIES, SLOPE_LEAD, SLOPE_GAIN = (24, 48, 96), 48, 0.8
# A trend is steady if its rises over this many stretches are together so many standard errors from nothing.
STRETCHES, STEADY = 8, 4.0


def simple_methods(values: Floats, period: int) -> list[Expert]:
    """Return Theta, and the airline model and seasonal naive; or with no season, Theta and Holt."""
    z, _, scale = standardise(fill_gaps(values))
    plain = _without_season(z, period)
    steps = np.arange(len(plain)) - (len(plain) - 1) / 2
    slope = float(steps @ plain / (steps @ steps))
    alpha, sigma = _smoothing(plain, slope / 2)
    # Theta is exponential smoothing with half the slope of a straight line (Hyndman and Billah, 2003).
    drift, sigma = slope / 2 * scale, sigma * scale
    if period > 1:
        gamma, each_cycle = GAMMA * (1 - alpha) + LEAST_GAMMA, Seasonal(period, d=1)
        rise = float(plain[-1] - plain[0]) / (len(plain) - 1) * scale
        models = [
            Arima(ma=[alpha] * (period - 1) + [alpha + gamma - 1], mean=period * drift, seasonal=each_cycle),
            Arima(d=1, theta=[1 - alpha], seasonal=Seasonal(period, d=1, theta=[SEASON_THETA])),
            Arima(mean=period * rise, seasonal=each_cycle),
        ]
    else:
        models = [
            Arima(d=1, theta=[1 - alpha], mean=drift),
            Arima(d=2, ma=np.convolve([1, alpha - 1], [1, -SLOPE_THETA])[1:]),
        ]
    variance = min(sigma * sigma, 1e308)
    return [Expert(model.with_variance(variance), sigma) for model in models if model.is_invertible]


def _without_season(z: Floats, period: int) -> Floats:
    if period == 1:
        return z
    detrended = z[period // 2 : len(z) - period // 2] - centred_average(z, period)
    phase = (np.arange(len(detrended)) + period // 2) % period
    pattern = np.bincount(phase, detrended, period) / np.maximum(np.bincount(phase, minlength=period), 1)
    return np.asarray(z - pattern[np.arange(len(z)) % period])


def _smoothing(z: Floats, drift: float) -> tuple[float, float]:
    """Return the α with which exponential smoothing does best, given a drift, and its σ."""
    smoothing_squares(np.ascontiguousarray(z), drift, ALPHAS, squares := np.zeros(len(ALPHAS)))
    best = int(squares.argmin())
    return float(ALPHAS[best]), math.sqrt(squares[best] / (len(z) - 1))


def steady_trend(values: Floats) -> list[Expert]:
    """Return exponential smoothing with the whole of the series' slope, if that has been steady."""
    z, _, scale = standardise(fill_gaps(values))
    length = len(z) // (STRETCHES + 1)
    if not length:
        return []
    rises = np.diff(z[-length * (STRETCHES + 1) :].reshape(-1, length).mean(axis=1))
    if not abs(rises.mean()) > STEADY * rises.std(ddof=1) / math.sqrt(STRETCHES):
        return []
    slope = float(rises.mean()) / length
    alpha, sigma = _smoothing(z, slope)
    variance = min((sigma * scale) * (sigma * scale), 1e308)
    return [Expert(Arima(d=1, theta=[1 - alpha], mean=slope * scale, variance=variance), sigma * scale)]


def profile_level(rest: Floats, season: Season) -> Expert:
    """Return a profile with a level that moves slowly: where the series would be, but for the last hours."""
    z, _, scale = standardise(fill_gaps(rest))
    smoothing_squares(np.ascontiguousarray(z), 0.0, np.array([LEVEL_ALPHA]), squares := np.zeros(1))
    sigma = scale * math.sqrt(squares[0] / len(z))
    return Expert(Arima(d=1, theta=[1 - LEVEL_ALPHA], variance=min(sigma * sigma, 1e308)), sigma, season)


def recent_profile(season: Season, sigma: float) -> list[Expert]:
    """Return an expert with the median of the last few cycles alone, for when the shape changes.

    Unless those are so short that they follow the level themselves, it has a level of its own.
    """
    model = Arima(ar=[RECENT_PERSISTENCE], variance=min(sigma * sigma, 1e308))
    if RECENT_CYCLES * season.period * LEVEL_ALPHA > 1:
        model = Arima(ar=model.ar, d=1, theta=[1 - LEVEL_ALPHA], variance=model.variance)
    brief = season._replace(cycles=RECENT_CYCLES, dates=0, idles=False)
    return [Expert(model, sigma, brief, is_brief=True)] if season.cycles > RECENT_CYCLES else []


def recent_slope(values: Floats) -> list[Expert]:
    """Return Holt's method, undamped, if a recent slope has clearly told where the series was going."""
    z, _, scale = standardise(fill_gaps(values))
    lead = min(SLOPE_LEAD, len(z) // 8)
    memories = [memory for memory in SLOPE_MEMORIES if memory + lead <= len(z) / 2]
    if not memories:
        return []
    steps, errors = np.arange(memories[-1], len(z) - lead), {}
    rises = z[steps + lead] - z[steps]
    for memory in memories:
        errors[memory] = np.abs(rises - lead / memory * (z[steps] - z[steps - memory])).mean()
    if not errors[memory := min(errors, key=errors.__getitem__)] < SLOPE_GAIN * np.abs(rises).mean():
        return []
    alpha, sigma = _smoothing(z, float(z[-1] - z[0]) / len(z))
    ma, sigma = np.convolve([1, alpha - 1], [1, 2 / memory - 1])[1:], sigma * scale
    return [Expert(Arima(d=2, ma=ma, variance=min(sigma * sigma, 1e308)), sigma, is_brief=True)]


def untried_profile(season: Season, sigma: float) -> list[Expert]:
    """Return experts for a season with too few cycles to judge it by. They start once it has had one."""
    variance = min(sigma * sigma, 1e308)
    models = Arima(ar=[UNTRIED_PERSISTENCE]), Arima(d=1, theta=[1 - LEVEL_ALPHA])
    return [Expert(model.with_variance(variance), sigma, season) for model in models]


def beating_cycles(values: Floats, period: int) -> list[Expert]:
    """Return an autoregression over two cycles. It can follow several of nearly one length, as in tides.

    That takes many small coefficients together, so none is shrunk, which would double its errors.
    """
    order = min(2 * (period + 1), MOST_CYCLE_ORDER, int(np.count_nonzero(~np.isnan(values))) // VALUES_A_LAG)
    if order <= max(period, MOST_ORDER):
        return []
    return [Expert(*fit_autoregression(values, order, chance=0.0)[:2])]


def long_autoregression(values: Floats, season: Season | None, calendar: list[int]) -> list[Expert]:
    """Return one for what a profile leaves, or for a series with none if its distant lags matter."""
    count = int(np.count_nonzero(~np.isnan(values)))
    order = min(MOST_ORDER, count // VALUES_A_LAG)
    if order < LEAST_ORDER:
        return []
    periods = [period for period in calendar if order < period <= min(LONGEST_FACTOR, count // 3)]
    model, sigma, partials = fit_autoregression(values, order, periods if season else ())
    distant = partials[LEAST_ORDER - 1 :]
    matters = count * distant @ distant > len(distant) + EVIDENCE * math.sqrt(2 * len(distant))
    return [Expert(model, sigma, season)] if season or matters else []
