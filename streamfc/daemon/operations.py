"""The control protocol: one class an operation."""

import time
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self
from zlib import crc32

import numpy as np
from pydantic import BeforeValidator, Field, SkipValidation, field_serializer, model_validator

from streamfc._globs import matcher
from streamfc._schema import Duration, Schema, Texts
from streamfc._times import DAY
from streamfc.config import Role
from streamfc.daemon import queries, ranking, trying
from streamfc.daemon.accuracy import AccuracyRequest, RecordRequest
from streamfc.daemon.feedback import Feedback, Verdict
from streamfc.daemon.health import Health
from streamfc.daemon.service import Service
from streamfc.daemon.sink import ObservationSink
from streamfc.daemon.tasks import Answer, TaskQueue
from streamfc.errors import UserError
from streamfc.notify.problem_records import ProblemRecords
from streamfc.notify.silences import SilenceRequest
from streamfc.outlook import OutlookRequest
from streamfc.rules import Rule
from streamfc.store.receipts import Receipt
from streamfc.wire.collector import Collector
from streamfc.wire.json_input import read_element, read_past
from streamfc.wire.remote_write import note_labels

Reply = dict[str, Any]
LONGEST_PAGE = 1000


class Context(NamedTuple):
    service: Service
    health: Health
    tasks: TaskQueue
    problems: ProblemRecords
    feedback: Feedback
    reload: Callable[[], Answer]


class Operation(Schema):
    role: ClassVar[Role] = "read"
    op: str

    def run(self, context: Context) -> Reply | Answer:
        raise NotImplementedError


class ObserveOperation(Operation):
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

    def take(self, sink: ObservationSink, source: Mapping[str, str]) -> Reply:
        collected = Collector(sink.quotas.batch)
        if refusal := collected.explain_length(len(self.observations)):
            raise UserError(refusal)
        for index, element in enumerate(self.observations):
            read_element(element, index, collected)
        collected.note_source(0, source)
        return self.submit(collected, sink)

    def submit(self, collected: Collector, sink: ObservationSink) -> Reply:
        receipt = None
        if self.producer is not None and self.batch is not None:
            names, observations = collected.batch()
            receipt = Receipt(
                self.producer, self.batch, crc32(observations.tobytes() + "\0".join(names).encode())
            )
        return sink.submit(collected, receipt, self.history)


class MergeOperation(Operation):
    role = "feed"
    series: str
    times: SkipValidation[list[float]]
    values: SkipValidation[list[float | None]]
    labels: dict[str, str] = {}

    def run(self, context: Context) -> Reply:
        collected = Collector(context.service.quotas.batch)
        read_past(self.series, self.times, self.values, collected)
        note_labels(self.series, self.labels, collected)
        name, is_new = context.service.merge(collected)
        return {"history": context.service.engine.series(name).steps_held, "series": name, "new": is_new}


class GetOperation(Operation):
    series: str

    def run(self, context: Context) -> Reply:
        return {"forecast": queries.forecast_of(context.service.engine, self.series)}


class DescribeOperation(Operation):
    series: str

    def run(self, context: Context) -> Reply:
        return queries.describe(context.service.engine, self.series)


class OutlookOperation(Operation, OutlookRequest):
    series: str

    def run(self, context: Context) -> Answer:
        return context.tasks.ask(self.series, OutlookRequest.parse(self.model_dump(exclude={"op", "series"})))


class AccuracyOperation(Operation, AccuracyRequest):
    def run(self, context: Context) -> Reply | Answer:
        return self.answer(context.service, context.tasks)


class RecordOperation(Operation, RecordRequest):
    def run(self, context: Context) -> Answer:
        return self.answer(context.service, context.tasks)


class StatsOperation(Operation):
    def run(self, context: Context) -> Reply:
        return context.health.stats()


class PageOperation(Operation):
    match: str = Field("*", max_length=1024)
    cursor: int = Field(0, ge=0, lt=1 << 31)
    limit: int = Field(LONGEST_PAGE // 2, ge=1, le=LONGEST_PAGE)


class ListOperation(PageOperation):
    def run(self, context: Context) -> Reply:
        names, cursor = queries.page(context.service.engine, self.match, self.cursor, self.limit)
        return {"series": context.service.engine.summaries(names), "cursor": cursor}


class ForecastsOperation(PageOperation):
    def run(self, context: Context) -> Reply:
        engine = context.service.engine
        limit = queries.forecasts_a_page(engine, self.limit)
        names, cursor = queries.page(engine, self.match, self.cursor, limit)
        return {"forecasts": [m for m in queries.forecasts_of(engine, names) if m["n"]], "cursor": cursor}


class AlertsOperation(PageOperation):
    def run(self, context: Context) -> Reply:
        engine = context.service.engine
        names, cursor = queries.page(engine, self.match, self.cursor, self.limit, alerting=True)
        return {"alerts": queries.firing(context.service, names), "cursor": cursor}


class WorstOperation(Operation):
    match: str = Field("*", max_length=1024)
    limit: int = Field(100, ge=1, le=LONGEST_PAGE)

    def run(self, context: Context) -> Reply:
        alerting_series = context.service.engine.alerting_series()
        places, names, matches = (
            alerting_series.places,
            alerting_series.status_snapshot.names,
            matcher([self.match]),
        )
        if self.match != "*":
            places = places[np.array([matches(names[place]) for place in places.tolist()], bool)]
        worst = ranking.worst_first(alerting_series, places, self.limit)
        return {"total": len(places), "series": ranking.summaries(context.service, worst)}


class LogOperation(Operation, queries.LogPage):
    limit: int = Field(100, ge=1, le=LONGEST_PAGE)

    def run(self, context: Context) -> Reply:
        return {"alerts": context.service.alert_log.alerts(self.series, self.before, self.limit)}


class AlertsSinceOperation(Operation):
    after: int | None = Field(None, ge=0, le=queries.NO_ID)
    match: str = Field("*", max_length=1024)

    def run(self, context: Context) -> Reply:
        return context.service.alert_log.since(self.after, matcher([self.match]), LONGEST_PAGE // 2)


class LoggedOperation(Operation):
    id: int = Field(ge=0, le=queries.NO_ID)

    def run(self, context: Context) -> Reply:
        return {"alert": queries.logged(context.service, self.id)}


class SilenceOperation(Operation, SilenceRequest):
    role = "admin"

    def run(self, context: Context) -> Reply:
        return {"silence": context.service.silences.add(self, time.time()).model_dump()}


class UnsilenceOperation(Operation):
    role = "admin"
    id: int

    def run(self, context: Context) -> Reply:
        context.service.silences.end(self.id, time.time())
        return {}


class SilencesOperation(Operation):
    def run(self, context: Context) -> Reply:
        return {"silences": context.service.silences.listed(time.time())}


class ProblemsOperation(Operation):
    state: Literal["firing", "resolved"] | None = None
    limit: int = Field(100, ge=1, le=LONGEST_PAGE)

    def run(self, context: Context) -> Reply:
        found = context.problems.listed(self.state)
        return {"total": len(found), "problems": found[: self.limit]}


class FeedbackOperation(Operation):
    role = "admin"
    id: int | None = Field(None, ge=0, lt=queries.NO_ID)
    series: str | None = None
    verdict: Annotated[Verdict, BeforeValidator(lambda x: str(x).lower() if isinstance(x, bool) else x)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.id is None) == (self.series is None) or (self.id is None and self.verdict != "undo"):
            raise ValueError("feedback takes an alert's id; only undo may take a series instead")
        return self

    def run(self, context: Context) -> Reply:
        if self.id is None:
            return context.feedback.undo_all(self.series or "")
        return context.feedback.give(self.id, self.verdict)


class TryOperation(Operation):
    role = "admin"
    rules: list[Rule] = Field(min_length=1, max_length=10_000)
    span: Duration = 7 * DAY

    @field_serializer("rules")
    def _as_stated(self, rules: list[Rule]) -> list[dict[str, Any]]:
        return [rule.to_dict() for rule in rules]

    def run(self, context: Context) -> Answer:
        return trying.try_rules(context.service, context.tasks, self.rules, self.span)


class ReloadOperation(Operation):
    role = "admin"

    def run(self, context: Context) -> Answer:
        return context.reload()


class CommandOperation(Operation):
    role = "admin"
    series: Texts = Field(max_length=LONGEST_PAGE)

    def run(self, context: Context) -> Reply:
        names = list(dict.fromkeys(self.series))
        for name in names:
            queries.find(context.service.engine, name)
        context.service.command(self.op, names)
        return {"count": len(names)}


class LoadedOperation(Operation):
    """A feed that has loaded a history may have it fitted, and ask how far that has got."""

    role = "feed"
    series: Texts = Field(max_length=LONGEST_PAGE)
    fit: bool = False

    def run(self, context: Context) -> Reply:
        engine = context.service.engine
        own = dict.fromkeys(map(context.service.drop_labels.from_name, self.series))
        names = [queries.find(engine, name).name for name in own]
        context.service.command("refit", names if self.fit else [])
        pending = sum(engine.series(name).is_fit_pending for name in names)
        return {
            "pending": pending,
            "ready": sum(each["status"] == "ready" for each in engine.summaries(names)),
        }


class DerivingOperation(Operation):
    """What a feed needs to work out the past of derived series."""

    role = "feed"

    def run(self, context: Context) -> Reply:
        service, derived = context.service, context.service.engine.derived
        rules = [rule.to_dict() for rule in derived.routing.book.rules] if derived.routing.is_needed else []
        return {
            "rules": rules,
            "counters": derived.counters(),
            "drop_labels": sorted(service.drop_labels.keys),
        }


OPERATIONS: dict[str, type[Operation]] = {
    "observe": ObserveOperation,
    "merge": MergeOperation,
    "loaded": LoadedOperation,
    "deriving": DerivingOperation,
    "get": GetOperation,
    "outlook": OutlookOperation,
    "accuracy": AccuracyOperation,
    "record": RecordOperation,
    "stats": StatsOperation,
    "list": ListOperation,
    "forecasts": ForecastsOperation,
    "describe": DescribeOperation,
    "alerts": AlertsOperation,
    "worst": WorstOperation,
    "alert_log": LogOperation,
    "alerts_since": AlertsSinceOperation,
    "alert": LoggedOperation,
    "silence": SilenceOperation,
    "unsilence": UnsilenceOperation,
    "silences": SilencesOperation,
    "problems": ProblemsOperation,
    "feedback": FeedbackOperation,
    "try": TryOperation,
    "reload": ReloadOperation,
    "refit": CommandOperation,
    "reset": CommandOperation,
    "delete": CommandOperation,
}
