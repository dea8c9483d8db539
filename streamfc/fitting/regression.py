"""Fitting a regression on inputs: bent responses to them and to their recent means, which may differ by hour.

The means of each time of day and each weekday are taken out of both sides first, so that an input gets no
credit for the season. It must then explain both the changes from step to step and the departures from the
last days' level. So neither a trend that two series share nor errors that persist make it look useful.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyadd

from streamfc._times import DAY
from streamfc._types import Floats, Ints
from streamfc.arima.sample import standardise
from streamfc.arima.transfer import Transfer, held
from streamfc.arima.transform import BoxCox
from streamfc.engine import (
    CALENDAR_TERMS,
    HOLIDAYS,
    Inputs,
    Regression,
    StandIn,
    Term,
    calendar_terms,
    is_idle,
    running_mean,
)
from streamfc.fitting.input_sample import (
    LEAST_CYCLES,
    RARE,
    Sample,
    cells_of,
    idle_spans,
    steps_for,
    without_wild_readings,
)
from streamfc.fitting.least_squares import (
    FOLDS,
    Mask,
    Problem,
    is_better,
    robust_weights,
    surprises,
    without_means,
)

# A step counts for half when it is older by this share of a full sample.
HALF_LIFE = 1 / 3
# An input's means are over a day, and each further one over this many times fewer steps. Without a day of up
# to so many steps, the longest is over the last number.
MEAN_RATIO, LONGEST_MEAN, UNTIMED_MEAN = 6, 1440, 36
# The level from which departures are taken is a mean over this many times the longest of those.
LEVEL_MEMORY = 2
# A response may bend at these quantiles. That to an input itself takes any three of the others instead, if
# they leave under this share of the squared errors.
KNOTS, OTHER_KNOTS, BETTER_KNOTS = (0.2, 0.5, 0.8), np.arange(1, 20) / 20, 0.9
# An input that lacks this share of its values is a schedule, whose values hold.
SPARSE = 0.25
# Delays are tried up to this many steps. One must gain so many standard errors.
LONGEST_DELAY, DELAY_EVIDENCE = 200, 2.0
# The kinds of column, plainest first: an input, its means, their bends, and slopes that differ by hour.
LINE, MEAN, BEND, WAVE, FINER = range(5)
# A kind is left out unless there are this many steps to a column, and no more than so many columns.
STEPS_A_COLUMN, MOST_COLUMNS = 8, 160
# An input is used if it gains so many standard errors when held out; and this share of the squared errors,
# and as much as so many steps have.
INPUT_EVIDENCE, LEAST_GAIN, LEAST_STEPS_GAINED = 0.5, 0.005, 16
# All that are left must together gain this many, unless the last fit found that they helped.
EVIDENCE = 3.0
# But a rare event may lie in only a few folds, so this share of the squared errors is evidence enough.
PLAIN_GAIN = 0.3
# Holidays must gain as much as this many steps have.
HOLIDAY_STEPS_GAINED = 30


class _Column(NamedTuple):
    term: int
    piece: int
    calendar: int
    kind: int


def fit_regression(sample: Sample) -> Inputs | None:
    """Return None if no input helps."""
    idle = idle_spans(sample)
    has_input = np.any([~np.isnan(x) for x in sample.inputs.values()], axis=0)
    rows = np.flatnonzero(np.isfinite(sample.values) & ~is_idle(idle, sample.local_times) & has_input)
    if len(rows) < 3 * FOLDS or not (design := _Design(sample, rows)).terms:
        return None
    transform = design.likeliest(sample.transforms, sample.values[rows])
    z, _, scale = standardise(transform.apply(sample.values[rows]))
    problem = Problem.of(design.views(z), design.weights[1:], design.kinds <= BEND)
    first = problem.first_penalties(design.kinds <= MEAN)
    penalties, gains = _useful(
        problem, problem.tuned(first, design.groups()), first, design.owners, sample, len(rows)
    )
    if not gains:
        return None
    coefficients = problem.solve(penalties)
    level, terms = design.weighted_terms(scale * coefficients, list(gains))
    stand_ins = tuple(design.stand_in(number, coefficients, scale) for number in gains)
    regression = Regression(transform.power, level, terms, stand_ins, idle, tuple(gains.values()))
    transfers = (
        design.mean_slopes([x for x in terms if x.input == place], number)
        for place, number in enumerate(gains)
    )
    return Inputs(tuple(list(sample.inputs)[number] for number in gains), tuple(transfers), regression)


class _Design:
    """The columns on which some steps of a sample are regressed."""

    def __init__(self, sample: Sample, rows: Ints) -> None:
        self._rows, self._cells = rows, cells_of(sample, rows)
        self._inputs = [held(without_wild_readings(x)) for x in sample.inputs.values()]
        self._are_dense = [bool(np.isnan(x[rows]).mean() < SPARSE) for x in sample.inputs.values()]
        self._calendar = calendar_terms(sample.local_times[rows])
        day = 0 if np.isnan(sample.local_times[-1]) else sample.grid.steps_in(DAY)
        longest = day if MEAN_RATIO <= day <= LONGEST_MEAN else UNTIMED_MEAN
        self._has_day, self._memory = 1 < day <= len(rows) / LEAST_CYCLES, LEVEL_MEMORY * longest
        memories = [longest / MEAN_RATIO**k for k in range(int(math.log(longest + 0.5, MEAN_RATIO)) + 1)]
        decays = [0.0, *(math.exp(-1 / memory) for memory in reversed(memories) if memory < len(rows) / 4)]
        z, self.terms, pieces = standardise(sample.transforms[0].apply(sample.values))[0], list[Term](), []
        for number, (x, delay) in enumerate(zip(self._inputs, sample.delays.values(), strict=True)):
            delay = _delay(z, x, decays[:3], rows, self._cells, self._memory) if delay is None else delay
            for decay in decays:
                means = running_mean(delay, decay).respond(x)[rows]
                if np.ptp(means) > 1e-12 * np.abs(means).max():
                    knots = KNOTS if decay else self._knots(means, z[rows])
                    self.terms.append(term := Term.over(number, delay, decay, means, knots))
                    pieces.append(term.pieces(means))
        if not self.terms:
            return
        self.weights = 0.5 ** ((rows[-1] - rows) / (HALF_LIFE * steps_for(sample.grid)))
        self._term_of, piece_of, self._calendar_of, self.kinds = np.transpose(self._columns())
        self._firsts, stacked = np.cumsum([0, *(x.shape[1] for x in pieces)]), np.hstack(pieces)
        self._piece_of, self._centres = (
            self._firsts[self._term_of] + piece_of,
            np.average(stacked, 0, self.weights),
        )
        self.owners = np.array([x.input for x in self.terms])[self._term_of]
        columns = (stacked - self._centres)[:, self._piece_of] * self._calendar[:, self._calendar_of]
        self._plain = without_means(columns, self._cells)
        self._views = [surprises(self._plain, memory) for memory in (0, self._memory)]

    def _knots(self, x: Floats, z: Floats) -> tuple[float, ...]:
        """Return the quantiles at which the response to an input bends."""
        x = standardise(x)[0]
        columns = np.column_stack([np.maximum(x[:, None] - np.quantile(x, OTHER_KNOTS), 0), x, z])
        view, last = surprises(without_means(columns, self._cells), self._memory), len(OTHER_KNOTS)
        products = view.T @ view
        choices = np.array([(*each, last) for each in combinations(range(last), len(KNOTS))])
        squares, sums = products[choices[:, :, None], choices[:, None]], products[choices, -1]
        squares += (1e-6 * products[last, last] + 1e-12) * np.eye(len(KNOTS) + 1)
        left = products[-1, -1] - np.sum(sums * np.linalg.solve(squares, sums[..., None])[..., 0], axis=1)
        tried = OTHER_KNOTS[choices[:, :-1]]
        usual = left[np.isclose(tried, KNOTS).all(axis=1)][0]
        return tuple(tried[left.argmin()].tolist()) if left.min() < BETTER_KNOTS * usual else KNOTS

    def _columns(self) -> list[_Column]:
        columns = []
        for number, term in enumerate(self.terms):
            bends = range(1, 1 + len(term.knots))
            columns.append(_Column(number, 0, 0, MEAN if term.decay else LINE))
            columns += [_Column(number, piece, 0, BEND) for piece in bends]
            columns += [_Column(number, 0, wave, WAVE) for wave in (1, 2) if self._has_day]
            if self._has_day and not term.decay:
                columns += [_Column(number, 0, each, FINER) for each in range(3, CALENDAR_TERMS)]
                columns += [_Column(number, piece, wave, FINER) for piece in bends for wave in (1, 2)]
        counts = np.cumsum(np.bincount([column.kind for column in columns]))
        kinds = int(np.sum(counts <= min(len(self._rows) / STEPS_A_COLUMN, MOST_COLUMNS)))
        return [column for column in columns if column.kind < max(kinds, min(c.kind for c in columns) + 1)]

    def views(self, z: Floats, columns: Mask | slice = slice(None)) -> list[Floats]:
        """Return the columns and then the series, as changes, and as departures from the level."""
        plain = without_means(z[:, None], self._cells)
        pairs = zip(self._views, (0, self._memory), strict=True)
        return [np.hstack([view[:, columns], surprises(plain, memory)]) for view, memory in pairs]

    def groups(self) -> list[Mask]:
        """Return the sets of columns whose penalties are tuned together."""
        aspects = self.owners, self.kinds, np.array([x.decay for x in self.terms])[self._term_of]
        return [aspect == each for aspect in aspects for each in np.unique(aspect)]

    def likeliest(self, transforms: list[BoxCox], values: Floats) -> BoxCox:
        """Return the transform under which the effects best add up, by Box and Cox's likelihood."""

        def log_error(transform: BoxCox) -> float:
            z, _, scale = standardise(transform.apply(values))
            fits = (robust_weights(view, self.weights[1:]) for view in self.views(z, self.kinds <= BEND))
            slope = (transform.power - 1) * np.average(
                np.log(values + 0.05 * values.mean() * (values.min() <= 0)), 0, self.weights
            )
            return float(
                np.mean([np.log(np.average(errors, 0, self.weights[1:]) + 1e-300) for _, errors in fits])
                + np.log(scale)
                - slope
            )

        return min(transforms, key=log_error) if len(transforms) > 1 else transforms[0]

    def weighted_terms(
        self, coefficients: Floats, used: list[int]
    ) -> tuple[tuple[float, ...], tuple[Term, ...]]:
        """Return the weights of the level, and the terms of these inputs."""
        weights = np.zeros((self._firsts[-1], CALENDAR_TERMS))
        weights[self._piece_of, self._calendar_of] = coefficients
        terms = (
            term._replace(input=used.index(term.input), weights=tuple(own.ravel().tolist()))
            for term, own in zip(self.terms, np.split(weights, self._firsts[1:-1]), strict=True)
            if term.input in used and own.any()
        )
        return tuple((-self._centres @ weights).tolist()), tuple(terms)

    def stand_in(self, number: int, coefficients: Floats, scale: float) -> StandIn:
        standard, mean, spread = standardise(self._inputs[number][self._rows])
        calendar = self._calendar * (self._has_day | (np.arange(CALENDAR_TERMS) == 0))
        weighted, effect = calendar.T * self.weights, self._plain @ (coefficients * (self.owners == number))
        usual = np.linalg.solve(weighted @ calendar + np.eye(CALENDAR_TERMS), weighted @ standard)
        persistence, phi = _persistence(standard - calendar @ usual), _persistence(effect)
        usual = spread * usual + mean * np.eye(1, CALENDAR_TERMS)[0]
        sigma = scale * float(np.std(effect)) * math.sqrt(1 - phi**2)
        return StandIn(tuple(usual.tolist()), persistence, sigma, phi, self._are_dense[number])

    def mean_slopes(self, terms: list[Term], number: int) -> Transfer:
        """Return the linear transfer function that an input's terms come to, with each slope at its mean."""
        top, bottom, calendar = np.zeros(1), np.ones(1), self._calendar.mean(axis=0)[None]
        for term in terms:
            means = term.transfer.respond(self._inputs[number])[self._rows]
            slope = (
                float(np.mean((means - term.mean) / term.spread * term.effect(means, calendar))) / term.spread
            )
            own = np.array([1, -term.decay] if term.decay else [1])
            top, bottom = (
                polyadd(np.convolve(top, own), slope * (1 - term.decay) * bottom),
                np.convolve(bottom, own),
            )
        return Transfer(terms[0].delay, tuple(top.tolist()), tuple((-bottom[1:]).tolist()))


def _delay(z: Floats, x: Floats, decays: list[float], rows: Ints, cells: list[Ints], memory: float) -> int:
    """Return the delay that best explains the series' changes, if it is clearly better than none."""
    x = standardise(x)[0]
    means = np.column_stack([running_mean(0, decay).respond(x) for decay in decays])

    def delayed(delay: int) -> Floats:
        return without_means(np.column_stack([means[np.maximum(rows - delay, 0)], z[rows]]), cells)

    changes, most = np.zeros((len(z), len(decays) + 1)), min(LONGEST_DELAY, len(rows) // 5)
    changes[rows[1:]] = surprises(delayed(0), 0)
    own = np.append(
        np.clip(changes[:, -1], *np.quantile(changes[:, -1], [RARE / 5, 1 - RARE / 5])), np.zeros(most)
    )
    products = np.array([np.correlate(own, column, "valid") for column in changes[:, :-1].T])
    squares = changes[:, :-1].T @ changes[:, :-1]
    ridge = np.diag(1e-3 * np.diag(squares) + 1e-12)
    if not (best := int(np.sum(products * np.linalg.solve(squares + ridge, products), axis=0).argmax())):
        return 0
    both, is_late = (
        np.column_stack([delayed(0)[:, :-1], delayed(best)]),
        np.arange(2 * len(decays)) >= len(decays),
    )
    for rows_seen in (surprises(both, 0), surprises(both, memory)):
        problem = Problem.of([rows_seen], np.ones(len(rows_seen)), is_late | ~is_late)
        light = 1e-3 * np.diag(problem.folds.sum(axis=0))[:-1] + 1e-12
        now, late = (problem.held_out(np.where(mask, np.inf, light)) for mask in (is_late, ~is_late))
        if not is_better(late, now, DELAY_EVIDENCE):
            return 0
    return best


def _useful(
    problem: Problem, penalties: Floats, first: Floats, owners: Ints, sample: Sample, count: int
) -> tuple[Floats, dict[int, float]]:
    """Leave out the inputs that do not help, the worst first. Return what each of the others gains."""
    is_holiday, found = np.array([name == HOLIDAYS for name in sample.inputs])[owners], dict[int, float]()
    if is_holiday.any():  # There may be only one, so none can be held out.
        others = np.where(is_holiday, np.inf, penalties)
        own, rest = (
            problem.squares(np.tile(problem.solve(x), (FOLDS, 1))).sum() for x in (penalties, others)
        )
        if (1 - own / rest) * count > HOLIDAY_STEPS_GAINED:
            found[len(sample.inputs) - 1] = float(1 - own / rest)
        else:
            penalties = others
    while numbers := np.unique(owners[np.isfinite(penalties) & ~is_holiday]).tolist():
        best = problem.held_out(penalties)
        without = {k: problem.held_out(np.where(owners == k, np.inf, penalties)) for k in numbers}
        gains = {k: float(1 - best.sum() / squares.sum()) for k, squares in without.items()}
        least = max(LEAST_GAIN, LEAST_STEPS_GAINED / count)
        if doubtful := [
            k for k in numbers if not (gains[k] > least and is_better(best, without[k], INPUT_EVIDENCE))
        ]:
            penalties = np.where(owners == min(doubtful, key=gains.__getitem__), np.inf, penalties)
            continue
        # Tuning flatters a useless input, so the whole is judged without.
        untuned, none = (
            np.where(np.isfinite(penalties), first, np.inf),
            np.where(is_holiday, penalties, np.inf),
        )
        evidence = INPUT_EVIDENCE if sample.has_helped else EVIDENCE
        is_sure = is_better(problem.held_out(untuned), problem.held_out(none), evidence)
        if is_sure or sum(gains.values()) > PLAIN_GAIN:
            return penalties, gains | found
        return none, found
    return penalties, found


def _persistence(departures: Floats) -> float:
    changes = np.diff(departures)
    return float(np.clip(1 - changes @ changes / (2 * departures @ departures + 1e-300), 0, 1 - 1e-6))
