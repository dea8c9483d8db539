"""The kinds of alert, what they keep for each series, and what they read from a rule."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import NormalDist
from typing import Annotated, TypeAlias

from streamfc._compiled import inlined
from streamfc._types import Floats, Ints
from streamfc.arima.forecasts import normal_quantile
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.structs import Bits, Int8, Int32, Single, Struct, counts, doubles
from streamfc.engine.memory.table import Table
from streamfc.rules import Rule

# A kind's place here is its number in stored rows, so a new kind goes at the end.
ALERTS = ("anomaly", "breach", "stale", "degraded")
ANOMALY, BREACH, STALE, DEGRADED = range(len(ALERTS))
# Steps in a row that resolve an anomaly or a breach.
CALM = 12
DEFAULT_RARITY = 0.001


class Records(Struct):
    """The largest recent errors on each side, which fade."""

    below: float
    above: float


class Anomaly(Struct):
    errors: Records  # at lead 1
    distant_errors: Records
    lowest: float  # the recent range of the values, which fades too
    highest: float
    value: float  # the one that fired the alert,
    expected: float  # and its forecast


class Watch(Struct):
    """What a series' outlooks have said of a breach."""

    expected: bool
    dissent: Int8  # outlooks in a row that said otherwise
    above: bool  # which threshold,
    at: float = math.nan  # and when it is reached
    earliest: float = math.nan
    latest: float = math.nan


class Alerts(Struct):
    firing: Bits  # one for each kind, of up to 32
    streaks: Annotated[Ints, counts(len(ALERTS))]  # steps in a row that spoke for changing each one's state
    since: Annotated[Floats, doubles(len(ALERTS))]  # when each last fired
    judged: Int32  # values compared with their limits
    covered: Single  # the share of the recent ones that lay within them
    anomaly: Anomaly
    breach_lead: Int32  # the first that crosses; negative for the lower threshold; 0 if `watch` has it
    watch: Watch


class AlertsRow(ForecastRow):
    alerts: Alerts


class AlertsSettings(ForecastSettings):
    rarity: float  # of an anomaly; 0 for none
    far: float  # how many times its limit's distance from the forecast that rarity is, if Gaussian
    above: float  # thresholds of a breach
    below: float
    by_limit: bool
    within: float  # seconds for which the outlook is watched; 0 if it is not
    alerts_degraded: bool


AlertsTable: TypeAlias = Table[AlertsRow, AlertsSettings]


def configure(settings: AlertsSettings, rule: Rule) -> None:
    if rule.levels:
        settings.rarity = DEFAULT_RARITY if rule.anomaly is True else float(rule.anomaly)
        settings.far = max(
            1, -NormalDist().inv_cdf(settings.rarity / 2 or 0.5) / normal_quantile(max(rule.levels))
        )
    settings.above = math.inf if rule.breach_above is None else rule.breach_above
    settings.below = -math.inf if rule.breach_below is None else rule.breach_below
    settings.by_limit = rule.breach_by == "limit" and bool(rule.levels)
    settings.within = rule.breach_within or 0.0
    settings.alerts_degraded = rule.degraded


@inlined
def is_firing(alerts: Alerts, kind: int) -> bool:
    return bool(alerts.firing >> kind & 1)


@inlined
def follow(alerts: Alerts, kind: int, wanted: bool, patience: int, new_step: bool) -> None:
    """Change an alert's state once `patience` steps in a row have wanted that."""
    if wanted == is_firing(alerts, kind):
        alerts.streaks[kind] = 0
    elif new_step or patience == 1:
        alerts.streaks[kind] += 1
        if alerts.streaks[kind] >= patience:
            alerts.firing ^= 1 << kind
            alerts.streaks[kind] = 0


@inlined
def note_start(alerts: Alerts, kind: int, time: float) -> None:
    if is_firing(alerts, kind):
        alerts.since[kind] = time


@contextmanager
def unchanged(table: AlertsTable, rows: Ints) -> Iterator[None]:
    """Put these series' alerts back as they were, after values that should change none."""
    before = table.columns["alerts.firing"][rows]
    yield
    table.columns["alerts.firing"][rows] = before
