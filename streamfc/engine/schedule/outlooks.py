"""When a series with a long horizon, or with `breach_within`, needs a new outlook."""

import math

import numpy as np
from numpy.typing import NDArray

from streamfc._compiled import inlined
from streamfc._types import Records
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.structs import Struct
from streamfc.method import NEW_LEVEL
from streamfc.rules import Rule

# The steps before the first, and the fewest before one that a surprise calls for.
FIRST_OUTLOOK, LEAST_APART = 48, 12
# An error of this many times the width of its limits calls for one too, if it becomes the new level.
LEAP = 3.0


class OutlookSchedule(Struct):
    asked: bool
    last: int  # the step at which the last was made,
    due: int = FIRST_OUTLOOK  # and that at which the next is,
    low: float = -math.inf  # unless a value leaves this range first
    high: float = math.inf
    leap: float  # the last error that was far beyond its limits,
    before: float  # the forecast that it left,
    leapt: int  # and its step


class OutlookRow(ForecastRow):
    renewal: OutlookSchedule


class OutlookSettings(ForecastSettings):
    looks_ahead: bool


def configure(settings: OutlookSettings, rule: Rule) -> None:
    settings.looks_ahead = rule.horizon > settings.leads or rule.is_watched


@inlined
def observe(row: OutlookRow) -> None:
    """Take note of a new step, and set `asked` if an outlook is due."""
    renewal, n, value = row.renewal, row.history.n, row.forecast.value
    surprised = (value < renewal.low or value > renewal.high) and n >= renewal.last + LEAST_APART
    expected = row.forecast.expected
    if n == renewal.leapt + NEW_LEVEL:  # A refill or a clean-up has lasted.
        surprised |= renewal.leap != 0 and (value - renewal.before) / renewal.leap > 0.5
    elif n > renewal.leapt + NEW_LEVEL and abs(value - expected.forecast) > LEAP * (
        expected.upper - expected.lower
    ):
        renewal.leap, renewal.before, renewal.leapt = value - expected.forecast, expected.forecast, n
    renewal.asked |= n >= renewal.due or surprised


def note_outlook(renewal: OutlookSchedule, origin: int, steps: int, usual: tuple[float, float]) -> None:
    renewal.asked, renewal.last, renewal.due = False, origin, origin + steps
    renewal.low, renewal.high = usual


@inlined
def start_again(renewal: OutlookSchedule) -> None:
    """The last outlook no longer holds."""
    renewal.due = FIRST_OUTLOOK


def are_awaited(columns: Records) -> NDArray[np.bool_]:
    """Return which of these rows have no outlook that still holds."""
    return np.asarray(columns["renewal.due"] == FIRST_OUTLOOK)
