"""`streamfc fit`, `forecast` and `backtest` from Python. Keywords are the keys of a configuration rule."""

from collections.abc import Iterable, Mapping
from typing import Any

from streamfc.engine.rules import Rule
from streamfc.errors import UserError
from streamfc.offline.analysis import Analysis, analyse, forecast_only
from streamfc.offline.parallel import each
from streamfc.offline.rolling import Backtest, run_backtest
from streamfc.offline.series import Series
from streamfc.wire.messages import Forecast

Values = Iterable[float | None]


def fit(values: Values, times: Iterable[Any] | None = None, **rule: Any) -> Analysis:
    """Identify, estimate and check a model of one series, and forecast from its end.

    >>> fit([3 + 2 * t for t in range(30)], horizon=2).forecast.forecast.round(6)
    array([63., 65.])
    """
    analysis = analyse((Series.of("series", values, times), Rule.parse(rule)))
    if analysis.failure:
        raise UserError(analysis.failure)
    return analysis


def forecast(series: Mapping[str, Values], *, workers: int | None = 1, **rule: Any) -> dict[str, Forecast]:
    """Fit each series on all its values and forecast it.

    `workers=None` uses every core. Workers are spawned, so the calling script then needs an
    `if __name__ == "__main__"` guard.
    """
    parsed = Rule.parse(rule)
    tasks = [(Series.of(name, values), parsed) for name, values in series.items()]
    return {message["series"]: message for message, _ in each(forecast_only, tasks, workers)}


def backtest(
    values: Values, times: Iterable[Any] | None = None, *, skip: int | None = None, **rule: Any
) -> Backtest:
    """Run one series through the engine, and score every forecast after step `skip` or after warming."""
    return run_backtest((Series.of("series", values, times), Rule.parse(rule)), skip)
