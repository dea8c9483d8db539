"""`streamfc fit`, `forecast` and `backtest` from Python. Keywords are the keys of a configuration rule.

Values are a sequence, an array, or a series or frame of pandas or Polars.

`inputs` lists columns of the frame, which are taken to be known in advance. Rows after a series' last value
hold their future, and by default it is forecast that far. For `fit` and `backtest`, `inputs` may instead map
each input's name to its values, at the same times. `ahead` says whether inputs are known in advance.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from streamfc._schema import unknown
from streamfc.engine import OBSERVATION, Batch
from streamfc.errors import UserError
from streamfc.frames.columns import read_times, read_values
from streamfc.frames.tables import Read, Roles, is_frame, read_frame
from streamfc.offline.analysis import Analysis, analyse, forecast_only
from streamfc.offline.parallel import each
from streamfc.offline.rolling import Backtest, run_backtest
from streamfc.offline.series import Series, SeriesTask, gather
from streamfc.rules import Input, Rule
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
    roles, names = _roles(rule), _input_names(rule)
    _require_count("workers", workers, 1)
    if is_frame(series):
        listed = _split(read_frame(series, roles, True, names))
    elif isinstance(series, Mapping):
        listed = [_one(check_name(name), values, None, roles) for name, values in series.items()]
    else:
        raise UserError(
            f"forecast takes a frame, or a mapping from names to values, not {type(series).__name__}"
        )
    Rule.parse(rule)
    tasks = _tasks(listed, names, rule)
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


def _input_names(rule: dict[str, Any]) -> list[str]:
    if not isinstance(inputs := rule.get("inputs", ()), list | tuple):
        raise UserError("inputs lists the names of columns or series, such as ['temperature']")
    return [Input.parse(each if isinstance(each, dict) else {"series": str(each)}).series for each in inputs]


def _tasks(listed: list[Series], names: list[str], rule: dict[str, Any]) -> list[SeriesTask]:
    """Return one for each series that is no input. In a long frame, each may have inputs of its own."""
    by_name, tasks = {series.name: series for series in listed}, []
    for series in listed:
        if not any(series.name == name or series.name.endswith(f"/{name}") for name in names):
            inputs = {}
            for name in names:
                tried = (f"{series.name}/{name}", f"{series.name.rpartition('/')[0]}/{name}", name)
                if not (found := [by_name[each] for each in tried if each in by_name]):
                    raise UserError(f"{series.name} has an {unknown('input', name, by_name)}")
                inputs[name] = found[0]._replace(name=name)
            tasks.append(_with_inputs(series, inputs, ({"ahead": True} if names else {}) | rule))
    if listed and not tasks:
        raise UserError("every series is an input, so there is none to forecast")
    return tasks


def _with_inputs(series: Series, inputs: dict[str, Series], rule: dict[str, Any]) -> SeriesTask:
    rule = _with_zone(rule, series)
    shared = ("horizon", "step", "timezone", "hours", "holidays", "ahead")
    plain = Rule.parse({key: rule[key] for key in shared if key in rule and inputs})
    own = Rule.parse({key: value for key, value in rule.items() if key != "ahead" or not inputs})
    return SeriesTask(series, own, tuple((each, plain) for each in inputs.values())).with_future()


def _task(values: Values, times: Iterable[Any] | None, rule: dict[str, Any]) -> SeriesTask:
    roles, inputs = _roles(rule), rule.pop("inputs", {})
    if isinstance(inputs, list | tuple) and times is None and is_frame(values):
        names = _input_names(rule := rule | {"inputs": inputs})
        first, *others = _tasks(_split(read_frame(values, roles, True, names)), names, rule)
        _require_one("series", first.series, [task.series for task in others])
        return first
    if not (isinstance(inputs, Mapping) and all(isinstance(name, str) for name in inputs)):
        raise UserError("inputs maps each input's name to its values, or lists columns of a frame")
    times = list(times) if isinstance(times, Iterator) else times
    series = _one("series", values, times, roles)
    known = {name: _one(name, each, times, Roles(), True) for name, each in inputs.items()}
    return _with_inputs(series, known, rule | ({"inputs": list(inputs)} if inputs else {}))


def _require_one(name: str, first: Series, others: list[Series]) -> None:
    if others:
        raise UserError(
            f"{name} must be one series, and there are {len(others) + 1:,}, such as {first.name!r} and"
            f" {others[0].name!r}: pick one, or use forecast() or a Fleet"
        )


def _one(
    name: str, values: Values, times: Iterable[Any] | None, roles: Roles, is_input: bool = False
) -> Series:
    if times is None and is_frame(values):
        first, *others = _split(read_frame(values, roles, is_whole=True))
        _require_one(name, first, others)
        return first._replace(name=name)
    numbers, faults = read_values(values, name, is_input)
    observations, habits = np.zeros(len(numbers), OBSERVATION), Habits()
    observations["value"], observations["time"] = numbers, np.nan
    if times is not None and len((read := read_times(times)).seconds) != len(numbers):
        hint = "; to give an input's future, use a frame whose last rows lack the series" * is_input
        raise UserError(f"{name} has {len(numbers)} values and {len(read.seconds)} times{hint}")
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
