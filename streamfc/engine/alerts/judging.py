"""Alerts are judged at two moments: when a step has its value, and before a forecast is published."""

import math

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.engine.alerts import anomaly, breach, degraded, frozen, trail
from streamfc.engine.alerts.state import AlertsRow, AlertsSettings
from streamfc.engine.forecast import effects
from streamfc.engine.forecast.errors import rounding
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import Struct

COVERAGE_MEMORY = 500


class Coverage(Struct):
    """Counts over all series."""

    judged: int  # values compared with their lead-1 limits
    covered: int  # those that lay within them


@inlined
def judge_value(t: Tables, rule: AlertsSettings, row: AlertsRow, new_step: bool, counts: Coverage) -> None:
    """Compare the origin's value with the limits that were published for it."""
    alerts, value, expected = row.alerts, row.forecast.value, row.forecast.expected
    error = value - expected.forecast
    alerts.score = math.nan
    if new_step:
        trail.note(row)
        if not effects.is_shut_down(t, row):
            frozen.judge(rule, row)
    if math.isnan(error) or not rule.levels:
        return
    reach = abs((expected.upper if error > 0 else expected.lower) - expected.forecast) + rounding(value)
    if new_step:
        alerts.judged = min(alerts.judged + 1, 1 << 30)
        alerts.covered += ((abs(error) <= reach) - alerts.covered) / min(alerts.judged, COVERAGE_MEMORY)
        counts.judged += 1
        counts.covered += abs(error) <= reach
    anomaly.judge(t, rule, row, error, reach, new_step)


@inlined
def judge_forecast(rule: AlertsSettings, row: AlertsRow, numbers: Floats, new_step: bool) -> None:
    degraded.judge(rule, row, new_step)
    breach.judge(rule, row, numbers, new_step)
