"""`/api/history`: a series' last steps, or any range of all that it holds."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._times import DAY, HOUR, WEEK, YEAR
from streamfc._types import Floats
from streamfc.arima.sample import pacf_band, sample_acf
from streamfc.daemon import queries
from streamfc.engine import Rollup, SeriesView, TimeIndex
from streamfc.errors import UserError
from streamfc.method import RUN_IN
from streamfc.web.api import SeriesQuery
from streamfc.web.loop_proxy import LoopProxy, reply

# A linked series is retraced at its whole horizon, and to no more numbers than this.
HISTORY_NUMBERS = 4_000_000
# Steps further back than this are given without limits, which would take over a second to work out.
FURTHEST_RETRACED = 200_000
ACF_LAGS = 24
SESSIONS_AHEAD = 2 * YEAR


class HistoryQuery(SeriesQuery):
    steps: int = Field(300, ge=1, le=5000)
    start: float | None = None
    end: float | None = None
    points: int = Field(2000, ge=10, le=5000)
    sessions: bool = False


class Points(NamedTuple):
    """Each is one step, or stands for all the steps in its length of time."""

    times: Floats  # at which they start
    seconds: Floats  # 0 for one step
    means: Floats
    lows: Floats
    highs: Floats

    def where(self, chosen: Any) -> "Points":
        return Points(*(column[chosen] for column in self))


async def history(request: Request) -> Response:
    query, proxy = HistoryQuery.parse(dict(request.query_params)), LoopProxy.of(request)
    engine, read = proxy.service.engine, _last_steps if query.start is query.end is None else _range
    async with proxy.retracers:
        series_copy = await proxy.call(lambda: engine.copy_of(queries.find(engine, query.series).name))
        return reply(await run_in_threadpool(lambda: read(series_copy.for_retracing(), query)))


def _last_steps(series: SeriesView, query: HistoryQuery) -> dict[str, Any]:
    values = series.values(min(query.steps, HISTORY_NUMBERS // series.rule.width + 1))
    retraced = _retraced(series, len(values))
    past = {"series": query.series, "first": series.n - len(values) + 1, "times": series.times(len(values))}
    past |= {"values": values, **_as_limits(series, retraced)}
    residuals = series.rule.errors(values, retraced[0])
    if (count := int(np.count_nonzero(~np.isnan(residuals)))) >= 8:
        limit = 3 * np.nanquantile(np.abs(residuals), 0.95)  # One spike would flatten every correlation.
        acf = sample_acf(np.clip(residuals, -limit, limit), min(ACF_LAGS, count // 2))
        past |= {"residual_acf": acf[1:], "acf_band": pacf_band(count)}
    return past


def _retraced(series: SeriesView, count: int) -> Floats:
    """Return what the present model gives for each of the last steps from the one before.

    The rows are the forecasts, and then each level's lower and upper limits: NaN up to the first value.
    """
    rule = series.rule
    values = series.values(max(min(FURTHEST_RETRACED, HISTORY_NUMBERS // rule.width), count) + RUN_IN + 1)
    known = np.flatnonzero(~np.isnan(values))
    # The run starts RUN_IN values earlier, and not so many steps: those may all lie in a gap.
    earlier = int(np.searchsorted(known, len(values) - count))
    first = int(known[max(earlier - RUN_IN, 0)]) if len(known) else len(values) - 1
    published = np.vstack([np.full((count + 1, rule.width), np.nan), series.retrace(len(values) - first)])
    return np.ascontiguousarray(published[-1 - count : -1, :: rule.horizon].T)


def _as_limits(series: SeriesView, rows: Floats) -> dict[str, Any]:
    levels = enumerate(series.rule.level_names)
    return {
        "reconstructed": True,
        "forecast": rows[0],
        "limits": {k: {"lower": rows[2 * i + 1], "upper": rows[2 * i + 2]} for i, k in levels},
    }


def _range(series: SeriesView, query: HistoryQuery) -> dict[str, Any]:
    """A series without times is asked for, and answered, in step numbers."""
    time_index, values = TimeIndex(series.rule, series.grid, series.n), series.values()
    unit = 1.0 if time_index.is_timed else time_index.grid.step
    start = -math.inf if query.start is None else query.start * unit
    end = math.inf if query.end is None else query.end * unit
    if start > end:
        raise UserError("start must not be after end")
    steps = Points(
        time_index.times(1 - len(values), len(values)), np.zeros(len(values)), values, values, values
    )
    held = _with_rollups(series, time_index, steps)
    inside = held.where(((held.times >= start) | (held.times + held.seconds > start)) & (held.times <= end))
    shown = (
        _thinned(inside, query.points, time_index.grid.step) if len(inside.times) > query.points else inside
    )
    rows = np.full((series.rule.width // series.rule.horizon, len(shown.times)), np.nan)
    if count := int(np.count_nonzero(shown.seconds == 0)):
        back = len(values) - int(np.searchsorted(steps.times, shown.times[-count]))
        if back <= min(FURTHEST_RETRACED, HISTORY_NUMBERS // series.rule.width):
            rows[:, -count:] = _retraced(series, back)[:, :count]
    known, origin = held.times[~np.isnan(held.means)], time_index.grid.time
    sessions = (
        series.sessions(known.min(initial=origin) - WEEK, origin + SESSIONS_AHEAD) if query.sessions else None
    )
    return {
        "series": query.series,
        **({"sessions": sessions} if sessions is not None and time_index.is_timed else {}),
        "held": [float(known[0]) / unit, time_index.grid.time / unit] if len(known) else None,
        "times": shown.times if time_index.is_timed else None,
        **({} if time_index.is_timed else {"steps": shown.times / unit}),
        "lengths": shown.seconds / unit,
        "values": np.where(shown.highs - shown.means >= shown.means - shown.lows, shown.highs, shown.lows),
        **{"means": shown.means, "lows": shown.lows, "highs": shown.highs},
        **_as_limits(series, rows),
    }


def _with_rollups(series: SeriesView, time_index: TimeIndex, steps: Points) -> Points:
    """Put the hours before the steps, and the days before those. No value is shown twice."""
    rule, rollups, held = series.rule, series.rollups(), steps
    scale = time_index.grid.step if rule.same_step == "sum" and not rule.counter else 1.0
    for length, copy in ((HOUR, rollups.hours), (DAY, rollups.days)):
        known = held.times[~np.isnan(held.means)]
        border = known[0] if len(known) else math.inf
        older = _entries(time_index, length, copy, scale, rule.circular)
        older = older.where(older.times < border)
        if len(older.times):
            end = min(older.times[-1] + older.seconds[-1], rollups.time + time_index.grid.step)
            older.seconds[-1] = end - older.times[-1]
            if _adds_no_extreme(older, held.where(held.times < end)):
                older, end = older.where(slice(-1)), border
            held = Points(*map(np.append, older, held.where(held.times >= end)))
    return held


def _adds_no_extreme(coarse: Points, finer: Points) -> bool:
    """Whether finer points, which cover the end of the last coarse one, show its least and greatest."""
    low, high = coarse.lows[-1], coarse.highs[-1]
    slack = 1e-6 * (high - low)  # The rollups keep these to single precision.
    return bool(np.any(finer.lows <= low + slack) and np.any(finer.highs >= high - slack))


def _entries(
    time_index: TimeIndex, length: float, copy: Rollup, scale: float, period: float | None
) -> Points:
    """An angle's mean is brought within its period, and its least and greatest stay as far from that."""
    times: Floats = length * (copy.newest + np.arange(1 - len(copy.means), 2.0))
    if length == DAY and time_index.is_timed:
        times += times + DAY / 2 - time_index.local(times + DAY / 2)  # No clock changes at noon.
    turns = copy.means - copy.means % period if period else 0.0
    return Points(times[:-1], np.diff(times), *((column - turns) * scale for column in copy[:3]))


def _thinned(points: Points, most: int, step: float) -> Points:
    """Gather points into equal lengths of time, each of which keeps its least and greatest value."""
    times, seconds, means, lows, highs = points
    length = (times[-1] - times[0]) / (most - 1)
    firsts = np.flatnonzero(np.diff(times // length, prepend=-math.inf))
    weights = np.where(np.isnan(means), 0.0, np.maximum(seconds, step))
    totals = np.add.reduceat(weights, firsts)
    shares = weights / np.repeat(np.maximum(totals, 1e-300), np.diff(firsts, append=len(times)))
    return Points(
        times[firsts],
        np.maximum.reduceat(times + np.where(seconds > 0, seconds, step), firsts) - times[firsts],
        np.where(totals > 0, np.add.reduceat(np.nan_to_num(means) * shares, firsts), np.nan),
        np.fmin.reduceat(lows, firsts),
        np.fmax.reduceat(highs, firsts),
    )


ROUTES = [Route("/api/history", history)]
