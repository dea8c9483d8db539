"""From a rule to the clock's settings and tables, and to a series' first state."""

import math
from collections.abc import Hashable
from typing import get_args

import numpy as np

from streamfc._compiled import in_python
from streamfc._schema import seconds
from streamfc._times import DAY, MONTH
from streamfc._types import Floats
from streamfc.engine.clock import counter_gaps
from streamfc.engine.clock.calendars import calendar_of
from streamfc.engine.clock.imputation import WORDS
from streamfc.engine.clock.state import (
    ARRIVALS,
    BUSINESS_DAYS,
    LAST,
    MEAN,
    MONTHS,
    SECONDS,
    ClockRow,
    ClockSettings,
    unit_for,
)
from streamfc.engine.clock.zones import zone_table
from streamfc.engine.memory.table import Table
from streamfc.rules import Imputation, Rule, SameStep

_NAMED_STEPS = {
    "auto": (math.nan, SECONDS),
    "arrival": (math.nan, ARRIVALS),
    "business_day": (DAY, BUSINESS_DAYS),
    "month": (MONTH, MONTHS),
    "quarter": (3 * MONTH, MONTHS),
    "year": (12 * MONTH, MONTHS),
}


class Calendars:
    """Gathers `Tables.calendars`. Rules that need the same table share it."""

    def __init__(self) -> None:
        self._tables: list[Floats] = []
        self._starts: dict[Hashable, int] = {}

    def add(self, key: Hashable, table: Floats) -> int:
        if key not in self._starts:
            self._starts[key] = sum(map(len, self._tables))
            self._tables.append(table.ravel())
        return self._starts[key]

    def array(self) -> Floats:
        return np.concatenate(self._tables)


def configure(settings: ClockSettings, rule: Rule, tables: Calendars) -> None:
    zone, calendar = zone_table(rule.timezone), calendar_of(rule)
    settings.zone, settings.zone_size = tables.add(rule.timezone, zone), len(zone) // 2
    settings.has_hours, settings.has_holidays, settings.open_days = bool(rule.hours), bool(rule.holidays), 5
    if calendar:
        key = rule.hours, rule.holidays, rule.timezone
        settings.days, settings.day_count = tables.add((key, "days"), calendar.days), len(calendar.days)
        settings.holidays = tables.add((key, "holidays"), calendar.holidays)
        settings.holiday_count = len(calendar.holidays)
        settings.open_days = len({opening.weekday for opening in calendar.week})
        settings.open_seconds = sum(opening.end - opening.start for opening in calendar.week)
        settings.openings_apart = math.gcd(*(int(o.start - calendar.week[0].start) for o in calendar.week))
        if rule.hours:
            settings.sessions, settings.session_count = (
                tables.add(key, calendar.sessions),
                len(calendar.sessions),
            )
    if rule.step in _NAMED_STEPS:
        settings.step, settings.unit = _NAMED_STEPS[str(rule.step)]
    else:
        settings.step = seconds(rule.step)
        settings.unit = in_python(unit_for)(settings, settings.step)
    settings.lateness, settings.backfill, settings.stamp = rule.lateness, rule.backfill, rule.stamp
    settings.history, settings.ahead = rule.history, rule.ahead
    settings.same_step = get_args(SameStep).index(rule.same_step)
    settings.buckets = settings.step > 0 and rule.same_step not in ("last", "first")
    settings.imputation, settings.circular = get_args(Imputation).index(rule.imputation), rule.circular or 0.0
    settings.counter, settings.by_rise = rule.counter, rule.counter and settings.same_step in (LAST, MEAN)
    settings.fills_up = rule.same_step == "sum" or (settings.by_rise and bool(settings.imputation))
    settings.plain = not (settings.imputation or rule.counter or rule.circular or settings.same_step == MEAN)
    settings.at_step_end = rule.publish == "step_end"
    settings.says_complete = settings.at_step_end or rule.same_step not in ("last", "first")
    settings.is_derived = bool(rule.derived)
    settings.lowest, settings.highest = rule.valid or (-math.inf, math.inf)


def start(table: Table[ClockRow, ClockSettings], index: int) -> None:
    clock, settings = table.row(index).clock, table.settings_of(index)
    clock.step, clock.unit = settings.step, settings.unit
    clear_blocks(table, index)


def clear_blocks(table: Table[ClockRow, ClockSettings], index: int) -> None:
    """Take every step so far to hold one observation, and no gap to be awaited."""
    clock, settings = table.row(index).clock, table.settings_of(index)
    table.set_block(clock.tallies, np.zeros(settings.lateness + 1 if settings.same_step == MEAN else 0))
    table.set_block(clock.imputed, np.zeros(WORDS if settings.imputation else 0))
    make_room_for_gaps(table, index)


def keep_blocks(table: Table[ClockRow, ClockSettings], index: int, old: ClockSettings) -> None:
    """The series had these settings, on the same grid. Keep what still means the same under its new ones."""
    row, new = table.row(index), table.settings_of(index)
    tallies = np.zeros(new.lateness + 1 if new.same_step == MEAN else 0)
    steps = row.history.n - np.arange(min(len(tallies), row.clock.tallies.size))
    tallies[steps % (new.lateness + 1)] = table.numbers_of(row.clock.tallies)[steps % (old.lateness + 1)]
    table.set_block(row.clock.tallies, tallies)
    if old.imputation != new.imputation:
        table.set_block(row.clock.imputed, np.zeros(WORDS if new.imputation else 0))
    if (old.by_rise, old.imputation) != (new.by_rise, new.imputation):
        make_room_for_gaps(table, index)


def make_room_for_gaps(table: Table[ClockRow, ClockSettings], index: int) -> None:
    size = counter_gaps.BLOCK_SIZE if table.settings_of(index).by_rise else 0
    table.set_block(table.row(index).counter.gaps, np.zeros(size))
