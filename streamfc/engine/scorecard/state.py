"""A scorecard's block: its sums, and the forecasts that wait for their values."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Block
from streamfc.engine.memory.structs import Int8, Int32, Single, Struct, counts, doubles
from streamfc.engine.memory.table import Table
from streamfc.rules import Rule

LEADS = 3
# A lead up to this is scored from every origin. A longer one takes every few, so that no more wait.
MOST_WAITING = 24
# A lead's sums. Each baseline has its own count, and PAIRED has the errors where the seasonal one is known.
COUNT, ERROR, ABSOLUTE, COVERED, NAIVE_COUNT, NAIVE, SEASONAL_COUNT, SEASONAL, PAIRED = range(SUMS := 9)


class ScorecardRow(ForecastRow):
    scorecard: Block


class ScorecardSettings(ForecastSettings):
    scored: Int8  # how many different leads
    scored_leads: Annotated[Ints, counts(LEADS)]
    strides: Annotated[Ints, counts(LEADS)]  # between the origins that are scored
    first_slots: Annotated[Ints, counts(LEADS + 1)]
    slots: Int32


class Origin(Struct):
    """That of the last message. Its value is scored once it has been left, since it may yet change."""

    n: int
    time: float
    value: float
    step: Single
    horizon: Int32  # for which the card is kept,
    level: Single  # and the widest level
    season: Int32  # in steps, or 0


class Waiting(Struct):
    """A slot: what was published at one origin for one lead."""

    forecast: float
    value: float  # the origin's, which is the naive forecast
    below: Single  # the distances of the widest limits
    above: Single


SLOT = Waiting.dtype.itemsize // 8


class Card(NamedTuple):
    origin: Origin
    sums: Annotated[Floats, doubles(LEADS, SUMS)]
    slots: Annotated[Floats, doubles("slots", SLOT)]  # a ring for each lead, by origin


def leads_scored(horizon: int) -> list[int]:
    return sorted({1, (horizon + 1) // 2, horizon})


def configure(settings: ScorecardSettings, rule: Rule) -> None:
    """A stride is odd, so that it meets every hour of the day."""
    leads = [] if rule.ahead else leads_scored(rule.horizon)
    for k, lead in enumerate(leads):
        stride = math.ceil(lead / MOST_WAITING) | 1
        settings.scored_leads[k], settings.strides[k] = lead, stride
        settings.first_slots[k + 1] = settings.slots = settings.first_slots[k] + lead // stride + 1
    settings.scored = len(leads)


def size_for(settings: ScorecardSettings) -> int:
    return size_of(Card, settings) if settings.scored else 0


def keep_scorecard(table: Table[ScorecardRow, ScorecardSettings], index: int) -> None:
    """Give a series a blank card, unless the one that it has suits its rule."""
    block, settings, rule = table.row(index).scorecard, table.settings_of(index), table.rule_of(index)
    numbers, wanted = (
        np.zeros(size_for(settings)),
        (rule.horizon, float(np.float32(max(rule.levels, default=0)))),
    )
    if block.size == len(numbers) > 0:
        origin = view(Card, table.numbers_of(block), settings).origin
        if (origin.horizon, origin.level) == wanted:
            return
    if len(numbers):
        card = view(Card, numbers, settings)
        card.origin.horizon, card.origin.level = wanted
        card.origin.value = card.origin.time = card.slots[::SLOT] = math.nan
    table.set_block(block, numbers)
