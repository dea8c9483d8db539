"""A whole row and a whole rule's settings, put together from what each part declares."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from streamfc._types import Floats, Records
from streamfc.engine.alerts import state as alerts
from streamfc.engine.clock import settings as clock
from streamfc.engine.forecast import state as forecast
from streamfc.engine.memory.table import Table
from streamfc.engine.refits import state as refits
from streamfc.rules import Rule


class Row(alerts.AlertsRow, refits.RefitRow):
    pass


class Settings(alerts.AlertsSettings, refits.RefitSettings):
    pass


SeriesTable: TypeAlias = Table[Row, Settings]


def compile_rules(rules: Sequence[Rule]) -> tuple[Records, Floats]:
    """Return `Tables.rules` and `Tables.calendars`."""
    calendars = clock.Calendars()
    records = np.zeros(len(rules), Settings.dtype)
    for settings, rule in zip(map(Settings, records), rules, strict=True):
        clock.configure(settings, rule, calendars)
        forecast.configure(settings, rule)
        alerts.configure(settings, rule)
        refits.configure(settings, rule)
    return records, calendars.array()
