"""The engine for one series, in process."""

import copy
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import Any, Literal, Self

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.engine import OBSERVATION, Batch, Engine, SeriesView
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.outlook import OutlookRequest, answer, look
from streamfc.rules import Rule
from streamfc.wire.fields import parse_time, parse_value
from streamfc.wire.messages import Forecast, Outlook, span_of, start_of
from streamfc.wire.output import last_message
from streamfc.wire.results import Habits, zone_name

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
        horizon: int | str = 12,
        levels: Iterable[float] = (95,),
        **rule: Any,
    ) -> None:
        parsed = Rule.parse({"model": model, "horizon": horizon, "levels": levels, **rule})
        if parsed.linked_names:
            raise UserError("a Forecaster has one series; inputs and groups need the daemon, replay or fit")
        if not parsed.forecast:
            raise UserError("a Forecaster has one series, so forecast = false would leave it nothing to do")
        self._engine = Engine([parsed], refit, look)
        self._engine.add(NAME)
        self._batch = Batch([NAME], np.zeros(1, OBSERVATION))
        self._may_take_zone = "timezone" not in rule
        self._habits: Habits | None = None  # those of the first time

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    @property
    def _series(self) -> SeriesView:
        return self._engine.series(NAME)

    def update(self, value: float | None, time: float | str | date | None = None) -> Forecast:
        """Take an observation, or None for a missing step, and return the new forecast.

        One that cannot be used raises `ValueError` and changes nothing. One whose time is far ahead waits for
        the next to confirm it, and until then the forecast stays as it was. A fit that falls due happens
        within the call.
        """
        seconds, local = parse_time(time)
        self._batch.observations[0] = seconds, parse_value(value), 0, local
        if self._habits is None and time is not None:
            self._habits = self._follow(time, local)
        engine = self._engine
        message = None
        for outcome in engine.process_one(self._batch):
            if len(outcome.forecasts.heads):
                message = last_message(outcome.forecasts)
            for rejection in outcome.rejections:
                if rejection.position >= 0:
                    raise UserError(rejection.reason)
        made = Forecast(message or last_message(engine.current([NAME])))
        return made if self._habits is None else made.following(self._habits)

    def _follow(self, time: object, is_local: bool) -> Habits:
        """A first time that names a zone gives it to the rule, unless that has one."""
        habits = Habits(zone_name(time.tzinfo) if isinstance(time, datetime) else None, is_local)
        if self._may_take_zone and habits.has_named_zone and not self._series.n:
            self._engine.set_rules([self._series.rule.with_keys({"timezone": habits.zone})])
            self._engine.commands.retune(NAME)
        return habits.under(self._series.rule.timezone)

    def outlook(
        self,
        span: str | float | timedelta = "7d",
        threshold: float | None = None,
        direction: Literal["above", "below"] | None = None,
        start: str | float | datetime | None = None,
    ) -> Outlook:
        """Look ahead over a span such as "30d", and with a `threshold`, say when that is reached."""
        request = OutlookRequest.parse(
            {"span": span_of(span), "threshold": threshold, "direction": direction, **start_of(start)}
        )
        return Outlook(answer(self._engine.jobs.outlook_job(NAME), request)).following(
            self._habits or Habits()
        )

    @property
    def values(self) -> Floats:
        """The values that are held, oldest first, with NaN for missing steps."""
        return self._series.values()

    @property
    def residuals(self) -> Floats:
        """The present model's one-step errors on `values`; NaN for the first, and for missing steps."""
        values = self.values
        expected: Floats = np.append(np.nan, self._series.retrace(len(values))[:-1, 0])
        return self._series.rule.errors(values, expected)

    @property
    def model(self) -> Arima | None:
        """The main ARIMA model, or None while the smoothers forecast alone."""
        plan = self._series.plan
        return plan.experts[plan.main].model if plan.experts else None
