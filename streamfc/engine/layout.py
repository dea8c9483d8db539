"""The arrays that kernels work on."""

from typing import NamedTuple

import numpy as np

from streamfc._jit import inlined
from streamfc._span import span
from streamfc._types import Floats, Ints, Records
from streamfc.engine.rules import MAX_LEVELS

STATUSES = ("warming", "ready", "degraded")
WARMING, READY, DEGRADED = range(3)
# What a step is measured in. DAYS follow the local clock; with ARRIVALS, times do not place anything.
SECONDS, DAYS, BUSINESS_DAYS, MONTHS, ARRIVALS = range(5)
LAST, FIRST, MEAN, SUM, MIN, MAX = range(6)
ALERTS = ("anomaly", "breach", "stale", "degraded")
ANOMALY, BREACH, STALE, GAVE_WAY = range(4)
RECENT = 16  # arrivals kept in a row
WHITENESS_LAGS = 4
MOST_NOTICES = 256

RULE = np.dtype(
    [
        ("horizon", "i8"),
        ("levels", "i8"),
        ("lateness", "i8"),
        ("minimum", "f8"),
        ("maximum", "f8"),
        ("least_value", "f8"),  # values up to this are outside the transform's domain
        ("step", "f8"),  # in seconds, nominal for calendar steps; NaN to learn it
        ("widest", "i8"),  # the number of the highest level, by which alerts and coverage are judged
        ("rarity", "f8"),  # of an anomaly; 0 for none
        ("far", "f8"),  # how many times its limit's distance from the forecast that rarity is, if Gaussian
        ("above", "f8"),  # thresholds of a breach
        ("below", "f8"),
        ("zone", "i8"),  # where its time zone's changes start in `Tables.zones`, and how many
        ("zone_size", "i8"),
        ("unit", "i1"),
        ("same_step", "i1"),
        ("buckets", "?"),  # a step gathers the times from its start to the next, not those nearest it
        ("fitted", "?"),
        ("given", "?"),
        ("blended", "?"),
        ("linked", "?"),  # to other series: its state moves only while `Tables.context` is set
        ("learns", "?"),  # the state keeps a record of errors; a given model needs none
        ("damped", "?"),
        ("calibrated", "?"),
        ("by_limit", "?"),
        ("counter", "?"),
        ("stamp", "?"),
        ("alerts_degraded", "?"),
        ("quantiles", "f8", MAX_LEVELS),  # each level's multiple of the standard error
        ("tails", "f8", MAX_LEVELS),  # the share of values that each level leaves out on each side
    ],
    align=True,
)

ROW = np.dtype(
    [
        ("seq", "i8"),
        ("n", "i8"),  # the origin, in steps from 1
        ("time", "f8"),  # of the origin
        ("step", "f8"),
        ("value", "f8"),  # of the origin
        ("residual", "f8"),
        ("arrived", "f8"),  # the wall clock at the last observation
        ("settled", "i8"),  # the step that the settled copy of the state has reached; -1 with no such copy
        ("first", "i8"),  # the first step of the history, which starts again when the feed's rate changes
        ("grid_start", "i8"),  # the first step that has a time
        # The block in the heap: constants, state, settled state, then how many values each late step holds.
        ("block", "i8"),
        ("block_size", "i4"),
        ("constants_size", "i4"),
        ("state_size", "i4"),
        ("rule", "i4"),
        ("table", "i8"),  # where the page numbers of its history start in the heap
        ("table_size", "i4"),
        ("version", "i4"),
        ("status", "i1"),
        ("unit", "i1"),
        ("fit_asked", "?"),
        ("unfit", "?"),  # the last fit found no sound model
        ("young", "?"),  # `times` and `values` hold every observation since `grid_start`
        ("alone", "?"),  # the origin has had just one observation
        ("doubts", "i1"),  # checks in a row that found another step
        ("changed", "?"),  # since the series was last stored
        ("stored", "i8"),  # its number in the store, or 0
        ("unsaved", "i8"),  # the first step whose value may differ from the store's; 0 for all of them
        ("epoch", "i8"),  # rises when the history is replaced, which voids a fit under way
        ("phase", "f4"),  # how far times have lately run from the grid, in steps
        ("reading", "f8", 2),  # a counter's last time and value
        ("held_time", "f8"),  # an observation far ahead, waiting for another to bear it out
        ("held_value", "f8"),
        ("before_jump", "f8"),  # the origin's time before the last jump that no clock vouched for
        ("since_jump", "i4"),
        ("strays", "i4"),  # observations in a row that were too late
        ("other_step", "f8"),
        ("arrivals", "i8"),  # arrival k is at k % RECENT in `times` and `values`
        ("until_fit", "i4"),  # values until the next refit
        ("since_fit", "i4"),
        ("patience", "i4"),  # values after a fit before bad residuals may ask for another
        ("watched", "i4"),
        ("fit_scale", "f8"),  # the size of the errors just after the last fit
        ("products", "f4", WHITENESS_LAGS + 1),  # of standardised residuals, by lag
        ("lagged", "f4", WHITENESS_LAGS),
        ("firing", "u1"),  # a bit for each of ALERTS
        ("streaks", "i1", 4),  # steps in a row that have spoken for changing each alert's state
        ("judged", "i4"),  # values compared with their limits
        ("covered", "f4"),  # the share of the recent ones that lay within them
        ("breach_lead", "i4"),  # negative for the lower threshold
        ("expected", "f8", 3),  # the forecast of the origin, and its limits, as published
        ("next", "f8", 3),  # the same for the step after
        ("records", "f8", 6),  # fading extremes, low and high: of errors, of distant errors, of values
        ("since", "f8", 4),  # when each alert last fired
        ("oddity", "f8", 2),  # the value that fired the anomaly, and its forecast
        ("times", "f8", RECENT),
        ("values", "f8", RECENT),
    ],
    align=True,
)

HEAD = np.dtype(
    [
        ("row", "i8"),
        ("seq", "i8"),
        ("n", "i8"),
        ("time", "f8"),
        ("step", "f8"),
        ("value", "f8"),
        ("residual", "f8"),
        ("status", "i2"),
        ("unit", "i2"),
        ("version", "i4"),
        ("rule", "i8"),
    ]
)

TOO_LATE, NOT_A_STEP, OUT_OF_DOMAIN, UNCONFIRMED, OUT_OF_ORDER, HELD, FIT_DUE, ALERT = range(8)
NOTICE = np.dtype(
    [
        ("kind", "i4"),
        ("index", "i4"),  # of the observation in its batch; -1 for an earlier one
        ("row", "i8"),
        ("time", "f8"),
        ("amount", "f8"),  # steps behind or ahead, the value, or which alert
    ]
)


class Tables(NamedTuple):
    rows: Records  # ROW, one a series
    rules: Records  # RULE
    heap: Floats  # the vectors whose length differs from series to series
    pages: Floats  # histories, PAGE values at a time
    spare: Ints  # a stack of unused pages, with its height first
    zones: Floats  # pairs: the Unix time of a change, and the offset from then on
    work: Floats
    context: Floats  # what other series add to the forecasts of the one in hand


@inlined
def spans(t: Tables) -> Tables:
    """Every entry to the kernels starts with this."""
    return Tables(
        span(t.rows),
        span(t.rules),
        span(t.heap),
        span(t.pages),
        span(t.spare),
        span(t.zones),
        span(t.work),
        span(t.context),
    )


class Forecasts(NamedTuple):
    """A forecast a row: its scalar fields, and its `Rule.width` numbers."""

    heads: Records  # HEAD
    numbers: Floats


class Output(NamedTuple):
    heads: Records
    numbers: Floats
    notices: Records  # NOTICE
    counts: Ints  # of forecasts and notices written, and of values judged and covered

    @classmethod
    def with_room(cls, count: int, width: int) -> "Output":
        notices = np.empty(min(count, MOST_NOTICES), NOTICE)
        return cls(np.empty(count, HEAD), np.empty((count, width)), notices, np.zeros(4, np.int64))
