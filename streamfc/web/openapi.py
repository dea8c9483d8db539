"""`/api/openapi.json`: the routes, with the classes that parse their queries and bodies."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc.daemon import operations
from streamfc.daemon.accuracy import AccuracyRequest, RecordRequest
from streamfc.notify.silences import SilenceRequest
from streamfc.web import alerts, answers, api, history, incidents, lists, problems, scorecards, streams
from streamfc.web.filters import ListFilter
from streamfc.web.guard import OPEN
from streamfc.web.loop_proxy import reply
from streamfc.wire import shapes
from streamfc.wire.json_schemas import Generator

JSON, PROTOBUF, TEXT = "application/json", "application/x-protobuf", "text/plain"
EVENTS = "text/event-stream"
_LAST_EVENT = {
    "name": "Last-Event-ID",
    "in": "header",
    "description": "Resume the alerts after this one",
    "schema": {"type": "string", "pattern": "^[0-9]{0,18}$"},
}
_PREFIX = "#/components/schemas/"


class Described(NamedTuple):
    """An answer or a body is a type, for JSON, or else the name of its media type."""

    summary: str
    answer: Any  # None for an empty one
    query: Sequence[Any] = ()  # a request has the fields of one of these
    body: Any = None


_OBSERVATIONS = shapes.Observation | list[shapes.Observation]
DESCRIBED = {
    "get /livez": Described("Whether a restart would not help", answers.Health),
    "get /healthz": Described("Whether it can take input", answers.Health),
    "get /readyz": Described("Whether it is ready to serve", answers.Health),
    "get /metrics": Described("Metrics, for Prometheus", TEXT),
    "get /api/openapi.json": Described("This description", shapes.Json),
    "get /api/stats": Described("Counters since the start", answers.Stats),
    "get /api/forecast": Described("A series' present forecast", shapes.Forecast, [api.SeriesQuery]),
    "get /api/model": Described(
        "A series' model, rule and scorecard", answers.Description, [api.SeriesQuery]
    ),
    "get /api/outlook": Described("The days or weeks ahead", answers.OutlookAnswer, [api.OutlookQuery]),
    "get /api/history": Described(
        "A series' last steps, or a range", answers.History, [history.HistoryQuery]
    ),
    "get /api/accuracy": Described("How good the forecasts were", answers.AccuracyPage, [AccuracyRequest]),
    "get /api/record": Described("What was published at one lead", answers.Record, [RecordRequest]),
    "get /api/scorecards": Described("The series by their skill", answers.Scorecards, [scorecards.Ranking]),
    "get /api/series": Described("The series, worst first", answers.SeriesPage, [lists.Search]),
    "get /api/breaches": Described("Breaches, soonest first", answers.Breaches, [ListFilter]),
    "get /api/rejections": Described("Feeds that have been rejected", answers.Rejections, [ListFilter]),
    "get /api/incidents": Described("The alerts of a period", answers.Incidents, [incidents.IncidentFilter]),
    "get /api/problems": Described("Alerts that belong together", answers.Problems, [problems.ProblemFilter]),
    "get /api/alerts": Described("Firing alerts, and recent ones", answers.Alerts, [alerts.AlertFilter]),
    "get /api/alert": Described(
        "One alert of the log, by its id, or by its series, kind and since",
        answers.LoggedAlert,
        [alerts.IdQuery, alerts.FiredQuery],
    ),
    "get /api/stream": Described(
        "Messages as they are published. An event's data has the schema of its name, but `start` has none",
        EVENTS,
        [streams.StreamQuery],
    ),
    "get /api/silences": Described("The silences", answers.Silences),
    "post /api/silences": Described("Make a silence", answers.SilenceMade, body=SilenceRequest),
    "delete /api/silences": Described("End a silence", answers.Done, [alerts.IdQuery]),
    "post /api/feedback": Described(
        "Say what an alert was", answers.Verdict, body=operations.FeedbackOperation
    ),
    "post /api/reload": Described("Read the rules again", answers.Reloaded),
    "post /api/try": Described(
        "Say what other rules would change", answers.Trial, body=operations.TryOperation
    ),
    "post /api/observations": Described(
        "Take observations", answers.Acknowledgement, [operations.ObserveOperation], _OBSERVATIONS
    ),
    "post /v1/metrics": Described("Take OpenTelemetry's OTLP", PROTOBUF, body=PROTOBUF),
    "post /api/v1/write": Described("Take Prometheus' remote write", None, body=PROTOBUF),
    "post /write": Described("Take InfluxDB's line protocol", None, body=TEXT),
    "post /api/v2/write": Described("Take InfluxDB's line protocol", None, body=TEXT),
    "get /ping": Described("Answer as InfluxDB does", None),
    "get /query": Described("Accept InfluxDB's CREATE DATABASE, in q", shapes.Json),
    "post /query": Described("Accept InfluxDB's CREATE DATABASE, in q", shapes.Json),
}


@cache
def document() -> dict[str, Any]:
    """Every message is among its schemas, whether or not a route gives it."""
    own = [x for each in DESCRIBED.values() for x in (each.answer, each.body, *each.query)]
    kinds = dict.fromkeys(
        x for x in (*own, answers.Refusal, *shapes.MESSAGES.values()) if x and not isinstance(x, str)
    )
    made, definitions = TypeAdapter.json_schemas(
        [(kind, "validation", TypeAdapter(kind)) for kind in kinds],
        ref_template=_PREFIX + "{model}",
        schema_generator=Generator,
    )
    schemas, paths = definitions["$defs"], dict[str, dict[str, Any]]()
    for schema in schemas.values():  # The route says which operation it is, and has observations as its body.
        for key in ("op", "observations"):
            if schema.get("properties", {}).pop(key, None):
                schema["required"].remove(key)

    def content(kind: Any) -> dict[str, Any]:
        if kind is None or isinstance(kind, str):
            return {"content": {kind: {}}} if kind else {}
        return {"content": {JSON: {"schema": made[kind, "validation"]}}}

    for place, each in DESCRIBED.items():
        method, path = place.split()
        queries = [schemas[made[kind, "validation"]["$ref"].removeprefix(_PREFIX)] for kind in each.query]
        refusal = answers.Health if each.answer is answers.Health else answers.Refusal
        paths.setdefault(path, {})[method] = {
            "operationId": "_".join([method, *path.replace(".", "/").split("/")[1:]]),
            "summary": each.summary,
            "parameters": [
                {
                    "name": name,
                    "in": "query",
                    "required": all(name in x.get("required", ()) for x in queries),
                    "schema": _not_null(schema),
                }
                for query in queries
                for name, schema in query["properties"].items()
            ]
            + [_LAST_EVENT] * (each.answer == EVENTS),
            **({"requestBody": {"required": True, **content(each.body)}} if each.body else {}),
            "responses": {
                "200" if each.answer else "204": {"description": "Done", **content(each.answer)},
                "default": {
                    "description": "Refused. A 503 may pass by itself.",
                    **content(PROTOBUF if each.answer == PROTOBUF else refusal),
                },
            },
            **({"security": []} if path in OPEN else {}),
        }
    components = {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}}
    head = {"openapi": "3.1.0", "info": {"title": "streamfc", "version": version("streamfc")}}
    return head | {"security": [{}, {"token": []}], "paths": paths, "components": components}


def _not_null(schema: dict[str, Any]) -> dict[str, Any]:
    """A query leaves out what it does not give."""
    kinds = [each for each in schema.get("anyOf", [schema]) if each != {"type": "null"}]
    return kinds[0] if len(kinds) == 1 else schema | {"anyOf": kinds}


async def openapi(_: Request) -> Response:
    return reply(document())


ROUTES = [Route("/api/openapi.json", openapi)]
