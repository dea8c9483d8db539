"""The engine for one series, in process."""

from collections.abc import Iterable
from datetime import date
from typing import Any, Literal

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.engine.batch import OBSERVATION, Batch
from streamfc.engine.engine import Engine
from streamfc.engine.layout import RECENT_RESIDUALS
from streamfc.engine.rules import Rule
from streamfc.wire.fields import parse_time, parse_value
from streamfc.wire.messages import Forecast
from streamfc.wire.output import forecast_messages

NAME = "series"


class Forecaster:
    """Forecasts one series as the daemon would. Keywords are the keys of a configuration rule.

    >>> f = Forecaster(Arima(ar=[0.6], mean=9.0, variance=0.1), horizon=2)
    >>> f.update(8.9).forecast
    array([8.94 , 8.964])
    """

    def __init__(
        self,
        model: Arima | dict[str, Any] | Literal["auto"] = "auto",
        horizon: int = 12,
        levels: Iterable[float] = (95,),
        **rule: Any,
    ) -> None:
        self._engine = Engine([Rule.parse({"model": model, "horizon": horizon, "levels": levels, **rule})])

    def update(self, value: float | None, time: float | str | date | None = None) -> Forecast:
        """Take an observation, or None for a missing step, and return the new forecast."""
        seconds, local = parse_time(time)
        batch = Batch([NAME], np.array([(seconds, parse_value(value), 0, local)], OBSERVATION))
        (forecasts,) = self._engine.process(batch)
        return Forecast(next(forecast_messages(self._engine, forecasts, plain=True)))

    @property
    def values(self) -> Floats:
        """The values that are held, oldest first, with NaN for missing steps."""
        return self._engine.values(0) if self._engine.names else np.zeros(0)

    @property
    def residuals(self) -> Floats:
        """The last 16 one-step errors, oldest first."""
        row = self._engine.tables.rows[0]
        steps = np.arange(max(1, row["n"] - RECENT_RESIDUALS + 1), row["n"] + 1)
        return np.array(row["residuals"][steps % RECENT_RESIDUALS])
