"""The shape of each route's answer, for its description in OpenAPI."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from streamfc.wire import shapes
from streamfc.wire.shapes import Json, Time

Numbers = list[float | None]


class Done(TypedDict):
    ok: bool


class Refusal(Done):
    error: NotRequired[str]  # If every observation was rejected, there is an acknowledgement instead.
    retry: NotRequired[bool]
    code: NotRequired[str]  # These two are for InfluxDB's clients.
    message: NotRequired[str]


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
    fit_queue: int
    # A bridge has these only while a worker answers.
    members: NotRequired[int]
    rejected_by_kind: NotRequired[dict[str, int]]
    skipped: NotRequired[dict[str, int]]
    clock_events: NotRequired[dict[str, int]]
    series_by_status: NotRequired[dict[str, int]]
    verdicts: NotRequired[dict[str, dict[str, int]]]
    coverage: NotRequired[float | None]
    lag: NotRequired[float]
    fits: NotRequired[dict[str, int]]
    outlook_queue: NotRequired[int]
    fit_workers: NotRequired[list[int]]
    store: NotRequired[dict[str, int]]
    memory: NotRequired[dict[str, int]]
    reload_error: NotRequired[str | None]
    stalled_peers: NotRequired[int]
    history_reserved: NotRequired[int]
    refused_connections: NotRequired[int]
    connected: NotRequired[dict[str, bool]]
    push: NotRequired[dict[str, float]]
    version: NotRequired[str]
    # Only on Kafka:
    kafka: NotRequired[Json]
    bridge: NotRequired[str]
    trouble: NotRequired[str | None]


class Listed(shapes.Summary):
    alerts: list[shapes.AlertKind]
    firing: list[shapes.Alert]
    labels: dict[str, str]
    counter: bool


class SeriesPage(Counted):
    series: list[Listed]


class Description(shapes.Summary):
    equation: str
    coefficients: NotRequired[Json]  # These three come with the first fit.
    season: NotRequired[Json | None]
    diagnostics: NotRequired[Json]
    transform: str
    others: list[Json]
    rhythms: list[Json]
    derived: Json | None
    step_in_words: str | None
    history_capacity: int
    reason: str | None
    invalid: int
    least_score: float | None
    fit_pending: bool
    last_arrival: Time | None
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


class AccuracyPage(Done, Counted):
    series: list[shapes.Accuracy]
    without_record: int


class Scorecard(shapes.Accuracy):
    labels: dict[str, str]


class Scorecards(Counted):
    series: list[Scorecard]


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
    # Of the last steps:
    first: NotRequired[int]
    residual_acf: NotRequired[Numbers]
    acf_band: NotRequired[float]
    # Of a range:
    held: NotRequired[list[float] | None]
    steps: NotRequired[list[float]]
    lengths: NotRequired[list[float]]
    means: NotRequired[Numbers]
    lows: NotRequired[Numbers]
    highs: NotRequired[Numbers]
    sessions: NotRequired[list[list[Time]]]


class Breaches(Counted):
    breaches: list[shapes.Alert]
    unchecked: int


class RejectedFeed(shapes.Reject):
    rejected: int
    first: Time
    last: Time
    source: dict[str, str]
    reasons: list[str]
    labels: dict[str, str]


class Rejections(Counted):
    feeds: list[RejectedFeed]


class Incident(TypedDict):
    id: int
    series: str
    kind: shapes.AlertKind
    since: Time
    began: Time
    summary: str
    score: float | None
    silenced: bool
    state: Literal["firing", "resolved"]
    labels: dict[str, str]


class Incidents(Counted):
    start: Time
    end: Time
    counts: dict[str, list[int]]
    incidents: list[Incident]


class Problems(Counted):
    problems: list[shapes.Problem]


class Alerts(TypedDict):
    firing: list[shapes.Alert]
    more: bool
    recent: list[shapes.Alert]


class LoggedAlert(shapes.Alert):
    n: int | None
    around: dict[str, Numbers]
    ending: shapes.Alert | None


class Silence(TypedDict):
    id: int
    match: str
    search: str
    labels: list[str]
    kinds: list[shapes.AlertKind]
    comment: str
    learn: bool
    start: Time
    end: Time
    erasing: bool
    state: NotRequired[str]
    removed: NotRequired[dict[str, int]]


class Silences(TypedDict):
    silences: list[Silence]


class SilenceMade(Done):
    silence: Silence


class Verdict(Done):
    id: int
    series: str
    least_score: float | None


class Reloaded(Done):
    need_a_restart: list[str]


class Change(TypedDict):
    match: str
    keys: dict[str, list[Any]]  # the old value of each, and the new
    loses: str | None
    count: int
    examples: list[str]


class Sampled(TypedDict):
    series: str
    seconds: float | None


class TriedAlert(TypedDict):
    series: str
    kind: shapes.AlertKind
    time: Time | None
    summary: str


class Trial(Done):
    series: int
    changed: int
    losing: int
    changes: list[Change]
    sample: list[Sampled]
    added: list[TriedAlert]
    spared: list[TriedAlert]
    added_count: int
    spared_count: int
