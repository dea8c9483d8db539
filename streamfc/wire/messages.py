"""Published messages, as consumers see them."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any, Self

import numpy as np
import orjson

from streamfc._types import Floats
from streamfc.errors import UserError
from streamfc.wire.results import Habits, frame_of, html_of, lead_columns, stacked

LOST_ALERTS = {"kind": "lost", "summary": "some alerts may no longer be in the log: ask for the firing ones"}
ARROW_TOPIC = b"arrow/"


def topic(kind: str, series: str | None = None) -> bytes:
    """A series' topic ends in NUL, so that subscribing to `cpu1` does not bring `cpu10`."""
    return f"{kind}/".encode() if series is None else f"{kind}/{series}\0".encode()


def topics(kind: str, names: list[str]) -> list[bytes]:
    """Return each series' `topic`. No name holds a line break."""
    return (f"{kind}/" + f"\0\n{kind}/".join(names) + "\0").encode().split(b"\n") if names else []


def encode(message: Mapping[str, Any]) -> bytes:
    """Return JSON in which NaN is null. It is copied, since orjson's own bytes keep a far larger buffer."""
    return memoryview(orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)).tobytes()


def observation(series: str, time: float, local: bool, value: float) -> dict[str, Any]:
    """Return the message for an observation whose fields have been parsed."""
    stamp = (datetime(1970, 1, 1) + timedelta(seconds=time)).isoformat() if local else time
    return {"series": series, "time": stamp, "value": value}


class Forecast(dict[str, Any]):
    """A forecast message: a plain dict, whose fields are also attributes.

    `forecast`, `lower` and `upper` are arrays by lead; the last two are the first level's limits.
    """

    __slots__ = ("_habits",)
    _habits: Habits

    def following(self, habits: Habits) -> Self:
        """Have `to_frame` give times as the caller's data had them."""
        self._habits = habits
        return self

    @property
    def habits(self) -> Habits:
        return getattr(self, "_habits", Habits())

    def to_frame(self, library: str | None = None) -> Any:
        """Return a row for each lead, in "pandas" or "polars", or as the input was."""
        return frame_of(lead_columns(self), self.habits, library)

    def _repr_html_(self) -> str:
        caption = ", ".join(str(self[key]) for key in ("series", "model", "status") if key in self)
        return html_of(caption, {k: v for k, v in lead_columns(self).items() if k != "series"}, self.habits)

    def __getattr__(self, field: str) -> Any:
        try:
            return self[field]
        except KeyError:
            raise AttributeError(field) from None

    @property
    def forecast(self) -> Floats:
        return np.array(self["forecast"])

    @property
    def lower(self) -> Floats:
        return self._limit("lower")

    @property
    def upper(self) -> Floats:
        return self._limit("upper")

    def _limit(self, side: str) -> Floats:
        if not self["limits"]:
            raise UserError("this forecast has no limits, because its rule has no levels")
        return np.array(next(iter(self["limits"].values()))[side])


class Outlook(Forecast):
    """An outlook, whose `times` are an array too. `total`, `peak` and `breach` are plain dicts."""

    __slots__ = ()

    @property
    def times(self) -> Floats | None:
        """In Unix seconds; None for a series without times, whose `leads` say where each forecast lies."""
        return None if self["times"] is None else np.array(self["times"])


class ForecastsByName(dict[str, Forecast]):
    """Several series' forecasts: a plain dict, by name."""

    def to_frame(self, library: str | None = None) -> Any:
        """Return a row for each lead of each series, in "pandas" or "polars", or as the input was."""
        return frame_of(stacked([*map(lead_columns, self.values())]), self._habits, library)

    def _repr_html_(self) -> str:
        return html_of(f"{len(self):,} series", stacked([*map(lead_columns, self.values())]), self._habits)

    @property
    def _habits(self) -> Habits:
        return next((each.habits for each in self.values()), Habits())


def span_of(span: str | float | timedelta) -> str | float:
    return span.total_seconds() if isinstance(span, timedelta) else span


def start_of(start: str | float | datetime | None) -> dict[str, str | float]:
    """Return a request's field, if it needs one."""
    return (
        {} if start is None else {"start": str(start) if isinstance(start, date | np.datetime64) else start}
    )
