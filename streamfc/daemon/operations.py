"""The control protocol: one class an operation."""

import time
from typing import Any, ClassVar, NamedTuple, Self
from zlib import crc32

import numpy as np
from pydantic import Field, SkipValidation, model_validator

from streamfc._globs import matcher
from streamfc._schema import Schema, Texts
from streamfc.config import Role
from streamfc.daemon import queries, ranking
from streamfc.daemon.errands import Answer, Errands
from streamfc.daemon.health import Health
from streamfc.daemon.intake import Intake
from streamfc.daemon.service import Service
from streamfc.errors import UserError
from streamfc.notify.silences import Wish
from streamfc.outlook import Question
from streamfc.store.receipts import Receipt
from streamfc.wire.collector import Collector
from streamfc.wire.json_input import read_element, read_past
from streamfc.wire.remote_write import note_labels

Reply = dict[str, Any]
LONGEST_PAGE = 1000


class Context(NamedTuple):
    service: Service
    health: Health
    errands: Errands


class Operation(Schema):
    role: ClassVar[Role] = "read"
    op: str

    def run(self, context: Context) -> Reply | Answer:
        raise NotImplementedError


class Observe(Operation):
    role = "feed"
    observations: SkipValidation[list[Any]]
    producer: str | None = Field(None, min_length=1, max_length=255)
    batch: int | None = Field(None, ge=0, lt=1 << 63)
    history: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not isinstance(self.observations, list):
            raise ValueError("observations must be an array")
        if self.batch is not None and self.producer is None:
            raise ValueError("a batch number needs a producer")
        return self

    def take(self, intake: Intake) -> Reply:
        collected = Collector(intake.limits.batch)
        if refusal := collected.explain_length(len(self.observations)):
            raise UserError(refusal)
        for index, element in enumerate(self.observations):
            read_element(element, index, collected)
        return self.submit(collected, intake)

    def submit(self, collected: Collector, intake: Intake) -> Reply:
        receipt = None
        if self.producer is not None and self.batch is not None:
            names, observations = collected.batch()
            receipt = Receipt(
                self.producer, self.batch, crc32(observations.tobytes() + "\0".join(names).encode())
            )
        return intake.submit(collected, receipt, self.history)


class Merge(Operation):
    role = "feed"
    series: str
    times: SkipValidation[list[float]]
    values: SkipValidation[list[float | None]]
    labels: dict[str, str] = {}

    def run(self, context: Context) -> Reply:
        collected = Collector(context.service.limits.batch)
        read_past(self.series, self.times, self.values, collected)
        note_labels(self.series, self.labels, collected)
        context.service.merge(collected)
        return {"history": context.service.engine.series(self.series).steps_held}


class Get(Operation):
    series: str

    def run(self, context: Context) -> Reply:
        return {"forecast": queries.forecast_of(context.service.engine, self.series)}


class Describe(Operation):
    series: str

    def run(self, context: Context) -> Reply:
        return queries.describe(context.service.engine, self.series)


class Outlook(Operation, Question):
    series: str

    def run(self, context: Context) -> Answer:
        return context.errands.ask(self.series, Question.parse(self.model_dump(exclude={"op", "series"})))


class Stats(Operation):
    def run(self, context: Context) -> Reply:
        return context.health.stats()


class Page(Operation):
    match: str = Field("*", max_length=1024)
    cursor: int = Field(0, ge=0, lt=1 << 31)
    limit: int = Field(LONGEST_PAGE // 2, ge=1, le=LONGEST_PAGE)


class List(Page):
    def run(self, context: Context) -> Reply:
        names, cursor = queries.page(context.service.engine, self.match, self.cursor, self.limit)
        return {"series": context.service.engine.summaries(names), "cursor": cursor}


class Forecasts(Page):
    def run(self, context: Context) -> Reply:
        engine = context.service.engine
        limit = queries.forecasts_a_page(engine, self.limit)
        names, cursor = queries.page(engine, self.match, self.cursor, limit)
        return {"forecasts": [m for m in queries.forecasts_of(engine, names) if m["n"]], "cursor": cursor}


class Alerts(Page):
    def run(self, context: Context) -> Reply:
        engine = context.service.engine
        names, cursor = queries.page(engine, self.match, self.cursor, self.limit, alerting=True)
        return {"alerts": queries.firing(context.service, names), "cursor": cursor}


class Worst(Operation):
    match: str = Field("*", max_length=1024)
    limit: int = Field(100, ge=1, le=LONGEST_PAGE)

    def run(self, context: Context) -> Reply:
        troubles = context.service.engine.troubles()
        places, names, matches = troubles.places, troubles.census.names, matcher([self.match])
        if self.match != "*":
            places = places[np.array([matches(names[place]) for place in places.tolist()], bool)]
        worst = ranking.worst_first(troubles, places, self.limit)
        return {"total": len(places), "series": ranking.summaries(context.service, worst)}


class Log(Operation, queries.LogPage):
    limit: int = Field(100, ge=1, le=LONGEST_PAGE)

    def run(self, context: Context) -> Reply:
        return {"alerts": context.service.notebook.alerts(self.series, self.before, self.limit)}


class Logged(Operation):
    id: int = Field(ge=0, le=queries.NO_ID)

    def run(self, context: Context) -> Reply:
        return {"alert": queries.logged(context.service, self.id)}


class Silence(Operation, Wish):
    role = "admin"

    def run(self, context: Context) -> Reply:
        return {"silence": context.service.silences.add(self, time.time()).model_dump()}


class Unsilence(Operation):
    role = "admin"
    id: int

    def run(self, context: Context) -> Reply:
        context.service.silences.end(self.id, time.time())
        return {}


class Silences(Operation):
    def run(self, context: Context) -> Reply:
        return {"silences": context.service.silences.listed(time.time())}


class Command(Operation):
    role = "admin"
    series: Texts = Field(max_length=LONGEST_PAGE)

    def run(self, context: Context) -> Reply:
        names = list(dict.fromkeys(self.series))
        for name in names:
            queries.find(context.service.engine, name)
        context.service.command(self.op, names)
        return {"count": len(names)}


class Loaded(Operation):
    """A feed that has loaded a history may have it fitted, and ask how far that has got."""

    role = "feed"
    series: Texts = Field(max_length=LONGEST_PAGE)
    fit: bool = False

    def run(self, context: Context) -> Reply:
        engine = context.service.engine
        names = [queries.find(engine, name).name for name in dict.fromkeys(self.series)]
        context.service.command("refit", names if self.fit else [])
        pending = sum(engine.series(name).is_fit_pending for name in names)
        return {
            "pending": pending,
            "ready": sum(each["status"] == "ready" for each in engine.summaries(names)),
        }


OPERATIONS: dict[str, type[Operation]] = {
    "observe": Observe,
    "merge": Merge,
    "loaded": Loaded,
    "get": Get,
    "outlook": Outlook,
    "stats": Stats,
    "list": List,
    "forecasts": Forecasts,
    "describe": Describe,
    "alerts": Alerts,
    "worst": Worst,
    "alert_log": Log,
    "alert": Logged,
    "silence": Silence,
    "unsilence": Unsilence,
    "silences": Silences,
    "refit": Command,
    "reset": Command,
    "delete": Command,
}
