"""Fitting a regression on inputs: bent responses to them and to their recent means, which may differ by hour.

The means of each time of day and each weekday are taken out of both sides first, so that an input gets no
credit for the season. It must then explain both the changes from step to step and the departures from the
last days' level. So neither a trend that two series share nor errors that persist make it look useful.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyadd

from streamfc._times import DAY, WEEK
from streamfc._types import Floats, Ints
from streamfc.arima.sample import standardise
from streamfc.arima.transfer import Transfer, held
from streamfc.engine import CALENDAR_TERMS, Grid, Inputs, Regression, StandIn, Term, calendar_terms, into_week
from streamfc.fitting.least_squares import FOLDS, Mask, Problem, is_better, surprises, without_means

# It is fitted to the steps of so many days, but no fewer or more than these. The last third count for half.
DAYS, LEAST_STEPS, MOST_STEPS = 84, 2048, 8192
HALF_LIFE = 1 / 3
# An input's means are over a day, and each further one over this many times fewer steps. Without a day of up
# to so many steps, the longest is over the last number.
MEAN_RATIO, LONGEST_MEAN, UNTIMED_MEAN = 6, 1440, 36
# The level from which departures are taken is a mean over this many times the longest of those.
LEVEL_MEMORY = 2
# A response may bend at these quantiles. It goes on beyond the values seen for this share of their range.
KNOTS, BEYOND = (0.2, 0.5, 0.8), 1.0
# Delays are tried up to this many steps, and one must gain this much, as a χ², to be believed.
LONGEST_DELAY, DELAY_EVIDENCE = 200, 25.0
# With more inputs than this, a response differs by hour only as one wave a day.
FEW_INPUTS = 4
# An input is used if it gains so many standard errors, and this share of the squared errors, when held out.
EVIDENCE, LEAST_GAIN = 1.0, 0.005
# A day has at most this many cells for its seasonal means, and a season needs so many cycles to have any.
MOST_CELLS, LEAST_CYCLES = 96, 3
# A time of day is idle if the series was zero then on the last so many days. There are at most so many spans.
IDLE_DAYS, MOST_IDLE_SPANS = 7, 32
# A value is wild beyond the common ones by this many times their range.
RARE, WILD = 0.01, 5.0
LINE, BEND, WAVE, FINER = range(4)


def steps_for(grid: Grid) -> int:
    return min(max(grid.steps_in(DAYS * DAY), LEAST_STEPS), MOST_STEPS)


class Sample(NamedTuple):
    z: Floats  # the transformed series
    power: float
    inputs: dict[str, Floats]
    delays: dict[str, int | None]  # those that are stated
    local_times: Floats
    is_zero: Mask
    grid: Grid
    periods: list[int]  # of any seasons that are stated


class _Column(NamedTuple):
    term: int
    piece: int
    calendar: int
    kind: int


def fit_regression(sample: Sample) -> Inputs | None:
    """Return None if no input helps."""
    z, _, scale = standardise(sample.z)
    idle, calendar = _idle_spans(sample), calendar_terms(sample.local_times)
    active = 1 - Regression(1.0, (), (), (), idle, ()).is_idle(sample.local_times)
    is_known = ~np.isnan(z) & (active > 0) & np.any([~np.isnan(x) for x in sample.inputs.values()], axis=0)
    if len(rows := np.flatnonzero(is_known)) < 3 * FOLDS:
        return None
    inputs, cells = [held(_tamed(x)) for x in sample.inputs.values()], _cells(sample, rows)
    day = sample.grid.steps_in(DAY) if not np.isnan(sample.local_times[-1]) else 0
    longest, has_day = (
        day if MEAN_RATIO <= day <= LONGEST_MEAN else UNTIMED_MEAN,
        1 < day <= len(rows) / LEAST_CYCLES,
    )
    memories = [longest / MEAN_RATIO**k for k in range(int(math.log(longest + 0.5, MEAN_RATIO)) + 1)]
    decays = [0.0, *(math.exp(-1 / memory) for memory in reversed(memories) if memory < len(rows) / 4)]
    terms, pieces = list[Term](), list[Floats]()
    for number, (x, delay) in enumerate(zip(inputs, sample.delays.values(), strict=True)):
        delay = _delay(z, x, decays[:3], rows, cells) if delay is None else delay
        for decay in decays:
            means = Term(number, delay, decay, 0, 1, 0, 0, ()).transfer.respond(x)
            if term := _term(number, delay, decay, means[rows]):
                terms.append(term)
                pieces.append(term.pieces(means))
    if not terms:
        return None
    columns = _columns(terms, has_day, len(inputs) <= FEW_INPUTS)
    weights = 0.5 ** ((len(z) - rows) / (HALF_LIFE * steps_for(sample.grid)))
    term_of, piece_of, calendar_of, kinds = np.transpose(columns)
    firsts, stacked = np.cumsum([0, *(x.shape[1] for x in pieces)]), np.hstack(pieces)[rows]
    centres = np.average(stacked, axis=0, weights=weights)
    design = (stacked - centres)[:, firsts[term_of] + piece_of] * calendar[rows][:, calendar_of]
    plain = without_means(np.column_stack([design, z[rows]]), cells)
    views = [surprises(plain, memory) for memory in (0, LEVEL_MEMORY * longest)]
    problem, owners = (
        Problem.of(views, weights[1:], kinds <= BEND),
        np.array([x.input for x in terms])[term_of],
    )
    aspects = owners, kinds, np.array([x.decay for x in terms])[term_of]
    groups = [aspect == each for aspect in aspects for each in np.unique(aspect)]
    penalties, gains = _without_useless(problem, problem.tuned(kinds == LINE, groups), owners)
    if not gains:
        return None
    coefficients, matrices = scale * problem.solve(penalties), np.zeros((firsts[-1], CALENDAR_TERMS))
    matrices[firsts[term_of] + piece_of, calendar_of] = coefficients
    kept, places = list[Term](), {number: place for place, number in enumerate(gains)}
    for k, term in enumerate(terms):
        if term.input in places:
            own = tuple(matrices[firsts[k] : firsts[k + 1]].ravel().tolist())
            kept.append(term._replace(input=places[term.input], weights=own))
    stand_ins = tuple(
        _stand_in(
            inputs[k][rows],
            calendar[rows] if has_day else calendar[rows, :1],
            weights,
            plain[:, :-1] @ (coefficients / scale * (owners == k)),
            scale,
        )
        for k in gains
    )
    level = tuple((-centres @ matrices).tolist())
    regression = Regression(sample.power, level, tuple(kept), stand_ins, idle, tuple(gains.values()))
    names, used = list(sample.inputs), [inputs[k] for k in gains]
    transfers = (
        _mean_slopes([x for x in kept if x.input == k], used[k], calendar, rows) for k in range(len(used))
    )
    return Inputs(tuple(names[k] for k in gains), tuple(transfers), regression)


def _tamed(x: Floats) -> Floats:
    """Make wild readings missing."""
    if np.isnan(x).all():
        return x
    low, high = np.nanquantile(x, [RARE, 1 - RARE])
    is_rare = len(np.unique(x[(low <= x) & (x <= high)])) < 1 / RARE / 10  # A flag or a count is often zero.
    return x if is_rare else np.where(np.abs(x - np.clip(x, low, high)) > WILD * (high - low), np.nan, x)


def _cells(sample: Sample, rows: Ints) -> list[Ints]:
    """Return each way of sorting the rows by their season."""
    grid, span = sample.grid, rows[-1] - rows[0] + 1
    cells = [
        rows % period * min(MOST_CELLS, period) // period
        for period in sample.periods
        if LEAST_CYCLES * period <= span
    ]
    if np.isnan(sample.local_times[-1]) or grid.step > DAY:
        return [np.zeros(len(rows), np.int64), *cells]
    seconds, day, week = into_week(sample.local_times[rows]), grid.steps_in(DAY), grid.steps_in(WEEK)
    parts = min(max(day, 1), MOST_CELLS) if LEAST_CYCLES * day <= span else 1
    of_day, weekday = (seconds % DAY * parts // DAY).astype(np.int64), (seconds // DAY).astype(np.int64)
    if LEAST_CYCLES * week > 2 * span:
        return [of_day, *cells]
    return [of_day + parts * (weekday >= 5), *[weekday] * bool(LEAST_CYCLES * week <= span), *cells]


def _idle_spans(sample: Sample) -> tuple[tuple[float, float], ...]:
    """Return the spans of the week in which the series has been zero, lately each day or else each week."""
    grid, known = sample.grid, ~np.isnan(sample.z)
    if np.isnan(sample.local_times[-1]) or grid.step > DAY or not sample.is_zero.any():
        return ()
    parts, age = min(round(DAY / grid.step), MOST_CELLS), sample.local_times[-1] - sample.local_times
    places, is_idle = (into_week(sample.local_times) * parts // DAY).astype(int), np.zeros(7 * parts, bool)
    for length, cycles in ((parts, IDLE_DAYS), (7 * parts, LEAST_CYCLES + 1)):
        used = known & (age < cycles * DAY * length / parts)
        counts, zeros = (
            np.bincount(places[used] % length, own, length) for own in (None, sample.is_zero[used])
        )
        is_idle |= np.resize((counts >= cycles) & (zeros == counts), len(is_idle))
    edges = np.flatnonzero(np.diff(is_idle, prepend=False, append=False)) * DAY / parts
    spans = tuple((start, end) for start, end in edges.reshape(-1, 2).tolist())
    return spans if len(spans) <= MOST_IDLE_SPANS and is_idle.mean() < 0.8 else ()


def _delay(z: Floats, x: Floats, decays: list[float], rows: Ints, cells: list[Ints]) -> int:
    """Return the delay that best explains the series' changes, if it is clearly better than none."""
    x = standardise(x)[0]
    means = [Term(0, 0, decay, 0, 1, 0, 0, ()).transfer.respond(x)[rows] for decay in decays]
    changes, placed = (
        surprises(without_means(np.column_stack([*means, z[rows]]), cells), 0),
        np.zeros((len(z), len(means) + 1)),
    )
    placed[rows[1:]], most = changes, min(LONGEST_DELAY, len(rows) // 5)
    own = np.append(
        np.clip(placed[:, -1], *np.quantile(changes[:, -1], [RARE / 5, 1 - RARE / 5])), np.zeros(most)
    )
    products = np.array([np.correlate(own, column, "valid") for column in placed[:, :-1].T])
    squares = placed[:, :-1].T @ placed[:, :-1]
    explained = np.sum(
        products * np.linalg.solve(squares + np.diag(1e-3 * np.diag(squares) + 1e-12), products), axis=0
    )
    best = int(explained.argmax())
    noise = max(own @ own - explained[best], 1e-12) / len(rows)
    return best if explained[best] - 1.2 * explained[0] > DELAY_EVIDENCE * noise else 0


def _term(number: int, delay: int, decay: float, means: Floats) -> Term | None:
    if not np.ptp(means) > 1e-12 * np.abs(means).max():
        return None
    standard, mean, spread = standardise(means)
    low, high = float(standard.min()), float(standard.max())
    knots = [k for k in np.unique(np.quantile(standard, KNOTS)).tolist() if low + 0.01 < k < high - 0.01]
    return Term(
        number,
        delay,
        decay,
        mean,
        spread,
        low - BEYOND * (high - low),
        high + BEYOND * (high - low),
        tuple(knots),
    )


def _columns(terms: list[Term], has_day: bool, has_few: bool) -> list[_Column]:
    columns = []
    for number, term in enumerate(terms):
        pieces = range(1 + len(term.knots))
        columns += [_Column(number, piece, 0, BEND if piece else LINE) for piece in pieces]
        columns += [_Column(number, 0, wave, WAVE) for wave in (1, 2) if has_day]
        if has_day and has_few and not term.decay:
            columns += [_Column(number, 0, each, FINER) for each in range(3, CALENDAR_TERMS)]
            columns += [_Column(number, piece, wave, FINER) for piece in pieces[1:] for wave in (1, 2)]
    return columns


def _without_useless(problem: Problem, penalties: Floats, owners: Ints) -> tuple[Floats, dict[int, float]]:
    """Leave out the inputs that do not help, the worst first. Return what each of the others gains."""
    while True:
        best, numbers = problem.held_out(penalties), np.unique(owners[np.isfinite(penalties)]).tolist()
        without = {k: problem.held_out(np.where(owners == k, np.inf, penalties)) for k in numbers}
        gains = {k: float(1 - best.sum() / squares.sum()) for k, squares in without.items()}
        doubtful = [
            k for k in numbers if not (gains[k] > LEAST_GAIN and is_better(best, without[k], EVIDENCE))
        ]
        if not doubtful:
            return penalties, gains
        penalties = np.where(owners == min(doubtful, key=gains.__getitem__), np.inf, penalties)


def _stand_in(x: Floats, calendar: Floats, weights: Floats, effect: Floats, scale: float) -> StandIn:
    """`effect` is the input's own, less its seasonal means, in units of `scale`."""
    standard, mean, spread = standardise(x)
    weighted = calendar.T * weights
    usual = np.linalg.solve(weighted @ calendar + np.eye(calendar.shape[1]), weighted @ standard)
    persistence, phi = _persistence(standard - calendar @ usual), _persistence(effect)
    usual = np.pad(spread * usual, (0, CALENDAR_TERMS - len(usual))) + mean * np.eye(1, CALENDAR_TERMS)[0]
    sigma = scale * float(np.std(effect)) * math.sqrt(1 - phi * phi)
    return StandIn(tuple(usual.tolist()), persistence, sigma, phi)


def _persistence(departures: Floats) -> float:
    changes = np.diff(departures)
    return float(np.clip(1 - changes @ changes / (2 * departures @ departures + 1e-300), 0, 1 - 1e-6))


def _mean_slopes(terms: list[Term], x: Floats, calendar: Floats, rows: Ints) -> Transfer:
    """Return the linear transfer function that an input's terms come to, with each slope at its mean."""
    top, bottom = np.zeros(1), np.ones(1)
    for term in terms:
        means = term.transfer.respond(x)[rows]
        standard, effect = (
            (means - term.mean) / term.spread,
            term.effect(means, calendar[rows].mean(axis=0)[None]),
        )
        slope, own = (
            float(np.mean(standard * effect)) / term.spread,
            np.trim_zeros(np.array([1, -term.decay]), "b"),
        )
        top, bottom = (
            polyadd(np.convolve(top, own), slope * (1 - term.decay) * bottom),
            np.convolve(bottom, own),
        )
    return Transfer(terms[0].delay, tuple(top.tolist()), tuple((-bottom[1:]).tolist()))
