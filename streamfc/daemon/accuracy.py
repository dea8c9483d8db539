"""How good the published forecasts have been: by the series' scorecards, or by the record of any period."""

import math
from functools import partial
from typing import Any, Literal

from pydantic import Field

from streamfc._globs import matcher
from streamfc._schema import Duration, Schema
from streamfc.daemon import queries
from streamfc.daemon.service import Service
from streamfc.daemon.tasks import Answer, TaskQueue
from streamfc.engine import Accuracy, Engine, rank_of_accuracy
from streamfc.errors import UserError
from streamfc.store import published
from streamfc.wire.fields import shown, time_in

MOST_SERIES = 1000


class Period(Schema):
    """It is of the values' times, with both ends. A series without times takes step numbers."""

    start: float | str | None = None
    end: float | str | None = None
    last: Duration | None = None  # before `end`, or else before the series' last value

    @property
    def is_whole(self) -> bool:
        return self.start is self.end is self.last is None

    def of(self, engine: Engine, name: str) -> published.Wanted:
        series = engine.series(name)
        start, end = (
            otherwise if own is None else time_in(own, series.rule.timezone)
            for own, otherwise in ((self.start, -math.inf), (self.end, math.inf))
        )
        if start > end:
            raise UserError("start must not be after end")
        if self.last and series.is_untimed:
            raise UserError(f"the steps of {shown(name)} have no times, so give start as a step's number")
        if self.last and series.n:
            start = max(start, (series.grid.time if self.end is None else end) - self.last + 1e-4)
        return published.Wanted(name, series.rule, series.step, engine.scorecards.season(name), start, end)


class AccuracyRequest(Period):
    match: str = Field("*", max_length=1024)
    order: Literal["best", "worst"] = "best"
    limit: int = Field(MOST_SERIES, ge=1, le=MOST_SERIES)

    def rank(self, accuracy: Accuracy) -> tuple[bool, float, str]:
        return rank_of_accuracy(accuracy, self.order == "worst")

    def answer(self, service: Service, tasks: TaskQueue) -> dict[str, Any] | Answer:
        """A series is scored by its record if it has one. Only those can be scored for a period."""
        engine, matches = service.engine, matcher([self.match])
        names = list(engine.names if self.match == "*" else filter(matches, engine.names))
        recorded = engine.recorded(names)
        if self.last:  # Only if none has times is that an error.
            recorded = [name for name in recorded if not engine.series(name).is_untimed] or recorded
        if len(recorded) > MOST_SERIES:
            raise UserError(f"{len(recorded):,} series with a record match, and {MOST_SERIES:,} may at once")
        others = sorted(set(names).difference(recorded)) if recorded else names
        cards = engine.scorecards.ranked(others, self.limit, self.order == "worst") if self.is_whole else []

        def reply(scored: list[Accuracy]) -> dict[str, Any]:
            counts = {"total": len(names if self.is_whole else recorded), "without_record": len(others)}
            return counts | {"series": sorted(cards + scored, key=self.rank)[: self.limit]}

        if not recorded:
            return reply([])
        wanted = [self.of(engine, name) for name in recorded]
        return tasks.work_out(partial(published.score, service.record_reader(), wanted), reply)


class RecordRequest(Period):
    series: str
    lead: int = Field(1, ge=1, lt=1 << 31)

    def answer(self, service: Service, tasks: TaskQueue) -> Answer:
        if not queries.find(service.engine, self.series).rule.record:
            raise UserError(f'{shown(self.series)} keeps no record: give its rule record = "30d", say')
        wanted = self.of(service.engine, self.series)
        return tasks.work_out(partial(published.extract, service.record_reader(), wanted, self.lead), dict)
