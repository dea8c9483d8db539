"""`streamfc fit`, `forecast` and `backtest` from Python. Keywords are the keys of a configuration rule.

Values are a sequence, an array, or a series or frame of pandas or Polars. For `fit` and `backtest`, `inputs`
maps each input's name to its values, at the same times.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from streamfc.engine import OBSERVATION, Batch
from streamfc.errors import UserError
from streamfc.frames.columns import read_times, read_values
from streamfc.frames.tables import Read, Roles, is_frame, read_frame
from streamfc.offline.analysis import Analysis, analyse, forecast_only
from streamfc.offline.parallel import each
from streamfc.offline.rolling import Backtest, run_backtest
from streamfc.offline.series import Series, SeriesTask, gather
from streamfc.rules import Rule
from streamfc.wire.collector import Collector
from streamfc.wire.fields import check_name
from streamfc.wire.messages import ForecastsByName
from streamfc.wire.results import Habits

Values = Any


def fit(values: Values, times: Iterable[Any] | None = None, **rule: Any) -> Analysis:
    """Identify, estimate and check a model of one series, and forecast from its end.

    >>> fit([3 + 2 * t for t in range(30)], horizon=2).forecast.forecast.round(6)
    array([63., 65.])
    """
    analysis = analyse(_task(values, times, rule))
    if analysis.failure:
        raise UserError(analysis.failure)
    return analysis


def forecast(series: Mapping[str, Values] | Any, *, workers: int | None = 1, **rule: Any) -> ForecastsByName:
    """Fit each series of a mapping or a frame on all its values and forecast it.

    `workers=None` uses every core. Workers are spawned, so the calling script then needs an
    `if __name__ == "__main__"` guard.
    """
    roles = _roles(rule)
    _require_count("workers", workers, 1)
    if is_frame(series):
        listed = _split(read_frame(series, roles, is_whole=True))
    elif isinstance(series, Mapping):
        listed = [_one(check_name(name), values, None, roles) for name, values in series.items()]
    else:
        raise UserError(
            f"forecast takes a frame, or a mapping from names to values, not {type(series).__name__}"
        )
    Rule.parse(rule)
    tasks = [SeriesTask(one, Rule.parse(_with_zone(rule, one))) for one in listed]
    return ForecastsByName((message["series"], message) for message, _ in each(forecast_only, tasks, workers))


def backtest(
    values: Values, times: Iterable[Any] | None = None, *, skip: int | None = None, **rule: Any
) -> Backtest:
    """Run one series through the engine, and score every forecast after step `skip` or after warming."""
    _require_count("skip", skip, 0)
    return run_backtest(_task(values, times, rule), skip)


def _require_count(what: str, count: object, least: int) -> None:
    if count is not None and not (isinstance(count, int | np.integer) and count >= least):
        raise UserError(f"{what} is a whole number from {least} up, or None")


def _roles(keywords: dict[str, Any]) -> Roles:
    """Take out the keywords that name a frame's columns."""
    return Roles(*(keywords.pop(f"{role}_column", None) for role in Roles._fields))


def _with_zone(rule: dict[str, Any], series: Series) -> dict[str, Any]:
    return ({"timezone": series.habits.zone} if series.habits.has_named_zone else {}) | rule


def _task(values: Values, times: Iterable[Any] | None, rule: dict[str, Any]) -> SeriesTask:
    roles, inputs = _roles(rule), rule.pop("inputs", {})
    if not isinstance(inputs, Mapping):
        raise UserError("inputs maps each input's name to its values")
    times = list(times) if isinstance(times, Iterator) else times
    series = _one("series", values, times, roles)
    rule = _with_zone(rule, series)
    parsed = Rule.parse(rule | ({"inputs": list(inputs)} if inputs else {}))
    plain = Rule.parse(
        {key: rule[key] for key in ("horizon", "step", "timezone", "hours", "holidays") if key in rule}
    )
    return SeriesTask(
        series, parsed, tuple((_one(name, known, times, Roles()), plain) for name, known in inputs.items())
    )


def _one(name: str, values: Values, times: Iterable[Any] | None, roles: Roles) -> Series:
    if times is None and is_frame(values):
        first, *others = _split(read_frame(values, roles, is_whole=True))
        if others:
            raise UserError(
                f"{name} must be one series, and there are {len(others) + 1:,}, such as {first.name!r} and"
                f" {others[0].name!r}: pick one, or use forecast() or a Fleet"
            )
        return first._replace(name=name)
    numbers, faults = read_values(values, name)
    observations, habits = np.zeros(len(numbers), OBSERVATION), Habits()
    observations["value"], observations["time"] = numbers, np.nan
    if times is not None and len((read := read_times(times)).seconds) != len(numbers):
        raise UserError(f"{name} has {len(numbers)} values and {len(read.seconds)} times")
    if not len(numbers):
        raise UserError(f"{name} has 0 values")
    if times is not None:
        observations["time"], observations["local"], habits = read.seconds, read.local, read.habits
        faults |= read.faults
    return _split(Read(Batch([name], observations), np.arange(len(numbers)), faults, habits))[0]


def _split(read: Read) -> list[Series]:
    names, observations = read.batch
    if read.faults:
        k = min(read.faults)
        raise UserError(f"{names[observations['series'][k]]}[{read.rows[k]}]: {read.faults[k]}")
    (collected := Collector()).extend(Batch([*map(check_name, names)], observations), read.rows.tolist())
    return [series._replace(habits=read.habits) for series in gather([collected])]
