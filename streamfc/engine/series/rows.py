"""A whole row and a whole rule's settings, put together from what each part declares."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from streamfc._types import Floats, Records
from streamfc.engine.alerts import state as alerts
from streamfc.engine.clock import settings as clock
from streamfc.engine.forecast import state as forecast
from streamfc.engine.memory.state import Block
from streamfc.engine.memory.structs import Int8, Int32
from streamfc.engine.memory.table import Table
from streamfc.engine.schedule import outlooks
from streamfc.engine.schedule import refit_state as refits
from streamfc.engine.scorecard import state as scorecard
from streamfc.rules import Rule


class Row(alerts.AlertsRow, refits.RefitRow, outlooks.OutlookRow, scorecard.ScorecardRow):
    horizon_step: float  # the step for which a horizon that is a duration was worked out
    held_for_others: Int32  # the steps of history that series which have it as an input need
    declared: Int8  # by its source: see `batch`
    is_unread: bool  # its alert's message has yet to be made; false between calls of the kernels
    is_held_back: bool  # its origin has had a value that no message has shown
    last_in_step: float  # then, when the last value for that step arrived,
    rest_of_step: float  # and the seconds of the step that were left
    labels: Block  # text: see `labels`


class Settings(
    alerts.AlertsSettings, refits.RefitSettings, outlooks.OutlookSettings, scorecard.ScorecardSettings
):
    has_timed_horizon: bool


SeriesTable: TypeAlias = Table[Row, Settings]


def compile_rules(rules: Sequence[Rule]) -> tuple[Records, Floats]:
    """Return `Tables.rules` and `Tables.calendars`, which nothing may change."""
    return _compile_one(rules[0].key) if len(rules) == 1 else _compile(rules)


@lru_cache(maxsize=8)
def _compile_one(key: str) -> tuple[Records, Floats]:
    """Each fit makes several small engines."""
    return _compile([Rule.from_key(key)])


def _compile(rules: Sequence[Rule]) -> tuple[Records, Floats]:
    calendars = clock.Calendars()
    records = np.zeros(len(rules), Settings.dtype)
    for settings, rule in zip(map(Settings, records), rules, strict=True):
        clock.configure(settings, rule, calendars)
        forecast.configure(settings, rule)
        alerts.configure(settings, rule)
        refits.configure(settings, rule)
        outlooks.configure(settings, rule)
        scorecard.configure(settings, rule)
        settings.has_timed_horizon = rule.horizon_seconds is not None
    return records, calendars.array()
