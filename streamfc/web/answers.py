"""The shape of each route's answer, for its description in OpenAPI."""

from typing import NotRequired

from typing_extensions import TypedDict

from streamfc.wire import shapes
from streamfc.wire.shapes import Json, Time

Numbers = list[float | None]


class Done(TypedDict):
    ok: bool


class Refusal(Done):
    error: NotRequired[str]  # If every observation was rejected, there is an acknowledgement instead.
    retry: NotRequired[bool]


class Health(Done):
    health: str


class Counted(TypedDict):
    total: int


class Rejected(TypedDict):
    index: int
    reason: str


class Acknowledgement(Done):
    accepted: int
    rejected: list[Rejected]
    held: NotRequired[list[int]]
    duplicate: NotRequired[bool]


class Stats(TypedDict):
    health: str
    series: int
    accepted: int
    rejected: int
    alerts: dict[str, int]
    uptime: float


class Listed(shapes.Summary):
    firing: list[shapes.Alert]
    labels: dict[str, str]
    counter: bool


class SeriesPage(Counted):
    series: list[Listed]


class Description(shapes.Summary):
    equation: str
    rule: Json
    labels: dict[str, str]
    shares: list[Json]
    inputs: list[Json]
    history: int
    coverage: float | None
    accuracy: shapes.Accuracy
    alerts: list[shapes.Alert]


class OutlookAnswer(Done):
    outlook: shapes.Outlook


class AccuracyPage(Counted):
    series: list[shapes.Accuracy]


class Record(Done):
    series: str
    lead: int
    level: float | None
    steps: list[float]
    times: Numbers
    values: list[float]
    forecast: list[float]
    lower: Numbers
    upper: Numbers
    naive: Numbers
    seasonal_naive: Numbers
    left_out: int


class History(TypedDict):
    series: str
    times: list[Time] | None
    values: Numbers
    reconstructed: bool
    forecast: Numbers
    limits: dict[str, dict[str, Numbers]]


class Breaches(Counted):
    breaches: list[shapes.Alert]
    unchecked: int


class RejectedFeed(shapes.Reject):
    rejected: int
    first: Time
    last: Time
    source: dict[str, str]


class Rejections(Counted):
    feeds: list[RejectedFeed]


class Incidents(Counted):
    start: Time
    end: Time
    counts: dict[str, list[int]]
    incidents: list[Json]


class Problems(Counted):
    problems: list[shapes.Problem]


class Alerts(TypedDict):
    firing: list[shapes.Alert]
    more: bool
    recent: list[shapes.Alert]


class LoggedAlert(shapes.Alert):
    around: dict[str, Numbers]
    ending: shapes.Alert | None


class Silence(TypedDict):
    id: int
    match: str
    search: str
    labels: list[str]
    kinds: list[shapes.Kind]
    comment: str
    learn: bool
    start: Time
    end: Time


class Silences(TypedDict):
    silences: list[Silence]


class SilenceMade(Done):
    silence: Silence


class Verdict(Done):
    series: str
    least_score: float | None


class Reloaded(Done):
    need_a_restart: list[str]


class Trial(Done):
    series: int
    changed: int
    losing: int
    changes: list[Json]
