"""A regression on inputs, as plain data. `engine.forecast.regression` works it out step by step."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamfc._times import DAY, HOUR, MONDAY, WEEK
from streamfc._types import Floats
from streamfc.arima.sample import standardise
from streamfc.arima.transfer import Transfer

# A response is a line that bends at up to this many knots.
BENDS = 3
# Each of its slopes is a sum of *calendar terms*: 1, three harmonics of the day, and 1 at weekends.
HARMONICS = 3
CALENDAR_TERMS = 2 + 2 * HARMONICS
SATURDAY = 5 * DAY
# A response goes on beyond the values seen for this share of their range. It is shown at so many points.
BEYOND, RESPONSE_POINTS = 1.0, 13


def calendar_terms(local_times: Floats) -> Floats:
    """Return a row for each time. Without a time, all but the first are zero."""
    angles = np.outer(local_times % DAY * (2 * np.pi / DAY), np.arange(1, HARMONICS + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(angles), -1)
    terms = np.column_stack([np.ones(len(angles)), waves, into_week(local_times) >= SATURDAY])
    return np.asarray(np.nan_to_num(terms))


def into_week(local_times: Floats) -> Floats:
    return (local_times - MONDAY * DAY) % WEEK


def is_idle(spans: Sequence[tuple[float, float]], local_times: Floats) -> NDArray[np.bool_]:
    edges = np.searchsorted(np.ravel(spans), into_week(local_times), "right")
    return np.asarray((edges % 2 == 1) & ~np.isnan(local_times))


def running_mean(delay: int, decay: float) -> Transfer:
    """Return the filter that gives an exponentially weighted mean. With no decay, it only delays."""
    return Transfer(delay, (1 - decay,), (decay,) * bool(decay))


class Term(NamedTuple):
    """The response to one input, or to an exponentially weighted mean of it."""

    input: int  # a place among the names
    delay: int
    decay: float  # the weight of the old mean; with 0, it is of the input itself
    mean: float  # The mean is standardised by these,
    spread: float
    low: float  # and then kept within these, so that a wild reading does bounded harm.
    high: float
    knots: tuple[float, ...]
    weights: tuple[float, ...] = ()  # of the calendar terms: for the slope, then for its change at each knot

    @property
    def transfer(self) -> Transfer:
        return running_mean(self.delay, self.decay)

    @property
    def seen(self) -> tuple[float, float]:
        """The range of the means that it was fitted to."""
        margin = (self.high - self.low) * BEYOND / (1 + 2 * BEYOND)
        return self.mean + self.spread * (self.low + margin), self.mean + self.spread * (self.high - margin)

    @classmethod
    def over(cls, place: int, delay: int, decay: float, means: Floats, knots: Sequence[float]) -> Self:
        """Return one, as yet without weights, that bends at these quantiles of the means."""
        standard, mean, spread = standardise(means)
        low, high = float(standard.min()), float(standard.max())
        inside = (k for k in np.unique(np.quantile(standard, knots)).tolist() if low + 0.01 < k < high - 0.01)
        return cls(
            place,
            delay,
            decay,
            mean,
            spread,
            low - BEYOND * (high - low),
            high + BEYOND * (high - low),
            (*inside,),
        )

    def pieces(self, means: Floats) -> Floats:
        """Return a row for each: its standardised value, then how far that lies beyond each knot."""
        standard = np.clip((means - self.mean) / self.spread, self.low, self.high)
        return np.column_stack([standard, np.maximum(standard[:, None] - self.knots, 0)])

    def effect(self, means: Floats, calendar: Floats) -> Floats:
        slopes = calendar @ np.reshape(self.weights, (-1, CALENDAR_TERMS)).T
        return np.asarray(np.sum(self.pieces(means) * slopes, axis=1))


class StandIn(NamedTuple):
    """What is assumed of an input beyond its own forecasts, and what not knowing it costs."""

    usual: tuple[float, ...]  # the weights of the calendar terms
    persistence: float  # the share of a departure from that which is left a step later
    sigma: float  # Its effect is taken to be AR(1), with this σ
    phi: float  # and this coefficient.
    is_dense: bool = False  # It has had a value at most steps, so it does not hold through one without.


class Regression(NamedTuple):
    power: float  # of the Box-Cox transform, to which the effect is added
    level: tuple[float, ...]  # weights of the calendar terms, which bring the effect's mean to zero
    terms: tuple[Term, ...]
    stand_ins: tuple[StandIn, ...]  # by input
    idle: tuple[tuple[float, float], ...]  # inputs have no effect between these seconds of the week
    gains: tuple[float, ...]  # by input: the share of the squared errors that it took away, when held out

    def effect(self, inputs: list[Floats], local_times: Floats) -> Floats:
        """The inputs must have no gaps."""
        calendar = calendar_terms(local_times)
        terms = (x.effect(x.transfer.respond(inputs[x.input]), calendar) for x in self.terms)
        return np.where(is_idle(self.idle, local_times), 0.0, sum(terms, calendar @ self.level))

    def response(self, place: int) -> tuple[Floats, Floats]:
        """Return values over an input's range, and the effect of each against that of its mean.

        Each is held for long, and its effect is a mean over the week.
        """
        terms, calendar = (
            [x for x in self.terms if x.input == place],
            calendar_terms(np.arange(0, WEEK, HOUR)),
        )
        own, calendar = terms[0], calendar.mean(axis=0)[None]
        values = np.append(own.mean, np.linspace(*own.seen, RESPONSE_POINTS if own.knots else 2))
        effects = np.sum([x.effect(values.clip(*x.seen), calendar) for x in terms], axis=0)
        return values[1:], effects[1:] - effects[0]

    def to_data(self) -> list[Any]:
        return [*self[:2], [*map(list, self.terms)], [*map(list, self.stand_ins)], *self[4:]]

    @classmethod
    def from_data(cls, data: list[Any]) -> Self:
        power, level, terms, stand_ins, idle, gains = _tuples(data)
        own = tuple(Term(*each) for each in terms), tuple(StandIn(*each) for each in stand_ins)
        return cls(power, level, *own, idle, gains)


def _tuples(data: Any) -> Any:
    return tuple(map(_tuples, data)) if isinstance(data, list | tuple) else data
