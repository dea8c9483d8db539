"""The kinds of alert, what they keep for each series, and what they read from a rule."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import NormalDist
from typing import Annotated, TypeAlias

import numpy as np

from streamfc._compiled import inlined
from streamfc._types import Floats, Ints
from streamfc.arima.forecasts import normal_quantile
from streamfc.engine.alerts.baseline import Baseline
from streamfc.engine.alerts.peaks import Peaks
from streamfc.engine.alerts.windows import COUNT, SUDDEN
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Block, Tables, numbers_of
from streamfc.engine.memory.structs import (
    Bits,
    Int8,
    Int32,
    Single,
    Struct,
    counts,
    doubles,
    singles,
    small_ints,
)
from streamfc.engine.memory.table import Table
from streamfc.engine.rollups.state import RollupsRow
from streamfc.rules import Rule

# A kind's place here is its number in stored rows, so a new kind goes at the end.
ALERTS = ("anomaly", "breach", "stale", "degraded", "frozen")
ANOMALY, BREACH, STALE, DEGRADED, FROZEN = range(len(ALERTS))
# Steps in a row that resolve an anomaly or a breach.
CALM = 12
DEFAULT_RARITY = 0.001
# The steps for which what was published is kept.
TRAIL = 16
# And those whose errors are, to find where a departure began.
SHARES = 32


class Scoring(Struct):
    last_step: int  # that had a value
    since_gap: Int8 = 100  # values since some were missing, up to 100
    unit: float  # of the sizes in the first two windows: a width that the limits have had
    means: Annotated[Floats, singles(COUNT)]  # of each window, as its peaks are measured
    recent_share: Single  # the recent window's as a share of the limits,
    recent_error: float  # and as it is
    shares: Annotated[Ints, small_ints(SHARES)]  # step n's error over its limit, at n % SHARES
    beyond_share: Single  # of the last values, that left the range
    lowest: float  # the recent range of the values, which fades
    highest: float
    first: float  # value,
    furthest: float  # and how far any has been from it
    grain: float  # the smallest change of value, or 0
    peaks: Peaks
    baseline: Baseline


class Move(Struct):
    """The last run of high scores, whether or not it fired."""

    step: int  # its last, or 0
    score: Single  # its highest
    onset: float = math.nan  # a time


class Anomaly(Struct):
    """An incident, which need not have fired the alert."""

    age: int  # in steps, from 1; 0 if there is none
    step: int  # the last that was judged
    lead: Int8  # at which it was seen,
    window: Int8  # and by which of the `windows`
    calm: Int8  # steps in a row that were back
    is_return: bool  # it undoes the new level that was last adopted
    remembered: int  # until this step, after one was
    settled: int  # the step from which the forecasts no longer show the last incident
    overtaken: bool  # a far larger one has begun, whose alert is to follow this one's end
    departure: float  # at its start,
    mean: float  # and lately
    unit: float  # the departure that scored 1 at its start,
    tolerance: float  # and the one that counted as back;
    power: Single  # both grow as this power of the age
    baseline: float  # what would be expected without it,
    slope: float  # which moves by this at each step,
    profile: float  # or with the seasonal profile
    version: Int32  # of that plan
    value: float  # the one that fired the alert,
    expected: float  # its forecast,
    worst: float  # and the highest score since
    onset: float = math.nan  # the time at which it began to depart
    steps: Int32  # from then until it fired,
    level: float  # the mean value in those,
    usual: float  # and what that would usually be
    verdict: Int8  # that ended it: see `feedback`


class Frozen(Struct):
    value: float = math.nan  # the last one
    repeats: Int32  # of it
    changes: Int32  # of value, in all
    longest: Single  # of the recent runs of repeats
    spacing: Single  # the mean steps between recent changes


class Trail(Struct):
    """Step n is at n % TRAIL."""

    step: int  # the last that was noted,
    read: int  # and the last that was read
    readings: Int8  # that are still to come
    forecasts: Annotated[Floats, doubles(TRAIL)]
    below: Annotated[Floats, singles(TRAIL)]  # how far each limit lay from its forecast
    above: Annotated[Floats, singles(TRAIL)]


class BreachWatch(Struct):
    """What a series' outlooks have said of a breach."""

    expected: bool
    seen: bool  # by the last one
    dissent: Int8  # outlooks in a row that said otherwise
    above: bool  # which threshold,
    threshold: float = math.nan  # as it was then,
    at: float = math.nan  # and when it is reached
    earliest: float = math.nan
    latest: float = math.nan


class AlertState(Struct):
    firing: Bits  # one for each kind, of up to 32
    streaks: Annotated[Ints, counts(len(ALERTS))]  # steps in a row that spoke for changing each one's state
    since: Annotated[Floats, doubles(len(ALERTS))]  # when each last fired
    judged: Int32  # values compared with their limits
    covered: Single  # the share of the recent ones that lay within them
    score: float = math.nan  # of the origin's value
    retired: bool  # the feed has ended, so it is not stale
    least_score: Single  # that an anomaly needs, since one was called false
    windows: Block  # its `Scoring`, unless its rule needs none
    move: Move
    anomaly: Anomaly
    frozen: Frozen
    trail: Trail
    breach_lead: Int32  # the first that crosses; negative for the lower threshold; 0 if `watch` has it
    breach_threshold: float = math.nan  # that was last found to be crossed, whatever the rule now says
    breach_value: float = math.nan  # the last value that was judged against the thresholds
    breach_found: bool  # by the last forecast or outlook, whether or not the alert has fired
    watch: BreachWatch


class AlertsRow(ForecastRow, RollupsRow):
    alerts: AlertState


class AlertsSettings(ForecastSettings):
    has_windows: bool  # A given model with Gaussian limits states how rare each error is, and needs none.
    alerts_anomalies: bool
    threshold: float  # the score at which an incident begins
    far: float  # how many times its limit's distance from the forecast the default rarity is, if Gaussian
    direction: Int8  # 1 if only anomalies above alert, -1 if only those below
    least_change: float
    least_share: float  # of the forecast
    adopt_after: float  # in seconds; 0 for the default
    alerts_frozen: bool
    above: float  # thresholds of a breach
    below: float
    by_limit: bool
    by_chance: bool
    within: float  # seconds for which the outlook is watched; 0 if it is not
    alerts_degraded: bool


AlertsTable: TypeAlias = Table[AlertsRow, AlertsSettings]


def configure(settings: AlertsSettings, rule: Rule) -> None:
    rarity, normal = rule.anomaly if isinstance(rule.anomaly, float) else DEFAULT_RARITY, NormalDist()
    settings.has_windows = bool(rule.levels) and (settings.calibrated or not settings.given)
    settings.alerts_anomalies = bool(rule.anomaly) and not rule.ahead
    settings.threshold = normal.inv_cdf(max(rarity / 2, 1e-300)) / normal.inv_cdf(DEFAULT_RARITY / 2)
    settings.far = -normal.inv_cdf(DEFAULT_RARITY / 2) / normal_quantile(max(rule.levels, default=95))
    settings.direction = {"both": 0, "above": 1, "below": -1}[rule.direction]
    settings.least_change, settings.least_share = rule.least_departure
    settings.adopt_after = rule.adopt_after or 0.0
    settings.alerts_frozen = rule.frozen and rule.imputation == "missing" and not rule.ahead
    settings.above = math.inf if rule.breach_above is None else rule.breach_above
    settings.below = -math.inf if rule.breach_below is None else rule.breach_below
    settings.by_limit = rule.breach_by == "limit" and bool(rule.levels)
    settings.by_chance = rule.breach_chance is not None
    settings.within = rule.breach_within or 0.0
    settings.alerts_degraded = rule.degraded and not rule.ahead


_BLANK = np.frombuffer(Scoring.new().record.tobytes())


def keep_windows(table: AlertsTable, index: int) -> None:
    """Give a series the block that its rule needs, or take it away."""
    alerts, is_needed = table.row(index).alerts, table.settings_of(index).has_windows
    if is_needed != bool(alerts.windows.size):
        table.set_block(alerts.windows, _BLANK[: len(_BLANK) * is_needed])
        alerts.anomaly.window = SUDDEN


def windows_of(table: AlertsTable, index: int) -> Scoring | None:
    block = table.row(index).alerts.windows
    return view(Scoring, table.numbers_of(block)) if block.size else None


@inlined
def scoring_of(t: Tables, row: AlertsRow) -> Scoring:
    return view(Scoring, numbers_of(t, row.alerts.windows))


@inlined
def is_firing(alerts: AlertState, kind: int) -> bool:
    return bool(alerts.firing >> kind & 1)


@inlined
def follow(alerts: AlertState, kind: int, wanted: bool, patience: int, new_step: bool) -> None:
    """Change an alert's state once `patience` steps in a row have wanted that."""
    if wanted == is_firing(alerts, kind):
        alerts.streaks[kind] = 0
    elif new_step or patience == 1:
        alerts.streaks[kind] += 1
        if alerts.streaks[kind] >= patience:
            alerts.firing ^= 1 << kind
            alerts.streaks[kind] = 0


@inlined
def note_start(alerts: AlertState, kind: int, time: float) -> None:
    if is_firing(alerts, kind):
        alerts.since[kind] = time


@contextmanager
def unchanged(table: AlertsTable, rows: Ints) -> Iterator[None]:
    """Put these series' alerts back as they were, after values that should change none."""
    before = table.columns["alerts.firing"][rows]
    yield
    table.columns["alerts.firing"][rows] = before
