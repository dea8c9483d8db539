"""`streamfc fit`, `forecast` and `backtest` from Python. Keywords are the keys of a configuration rule.

For `fit` and `backtest`, `inputs` maps each input's name to its values, at the same times.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from streamfc.errors import UserError
from streamfc.offline.analysis import Analysis, analyse, forecast_only
from streamfc.offline.parallel import each
from streamfc.offline.rolling import Backtest, run_backtest
from streamfc.offline.series import Series, Task
from streamfc.rules import Rule
from streamfc.wire.messages import Forecast

Values = Iterable[float | None]


def fit(values: Values, times: Iterable[Any] | None = None, **rule: Any) -> Analysis:
    """Identify, estimate and check a model of one series, and forecast from its end.

    >>> fit([3 + 2 * t for t in range(30)], horizon=2).forecast.forecast.round(6)
    array([63., 65.])
    """
    analysis = analyse(_task(values, times, rule))
    if analysis.failure:
        raise UserError(analysis.failure)
    return analysis


def forecast(series: Mapping[str, Values], *, workers: int | None = 1, **rule: Any) -> dict[str, Forecast]:
    """Fit each series on all its values and forecast it.

    `workers=None` uses every core. Workers are spawned, so the calling script then needs an
    `if __name__ == "__main__"` guard.
    """
    parsed = Rule.parse(rule)
    tasks = [Task(Series.of(name, values), parsed) for name, values in series.items()]
    return {message["series"]: message for message, _ in each(forecast_only, tasks, workers)}


def backtest(
    values: Values, times: Iterable[Any] | None = None, *, skip: int | None = None, **rule: Any
) -> Backtest:
    """Run one series through the engine, and score every forecast after step `skip` or after warming."""
    return run_backtest(_task(values, times, rule), skip)


def _task(values: Values, times: Iterable[Any] | None, rule: dict[str, Any]) -> Task:
    times, inputs = None if times is None else list(times), rule.pop("inputs", {})
    if not isinstance(inputs, Mapping):
        raise UserError("inputs maps each input's name to its values")
    parsed = Rule.parse(rule | ({"inputs": list(inputs)} if inputs else {}))
    plain = Rule.parse(
        {key: rule[key] for key in ("horizon", "step", "timezone", "hours", "holidays") if key in rule}
    )
    partners = tuple((Series.of(name, known, times), plain) for name, known in inputs.items())
    return Task(Series.of("series", values, times), parsed, partners)
