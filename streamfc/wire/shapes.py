"""The shape of each message. Its JSON Schema is made from this, and a later release may add fields."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict

Json = dict[str, Any]
Time = Annotated[float, Field(description="Unix seconds.")]
AlertKind = Literal["anomaly", "breach", "stale", "degraded", "frozen"]
Status = Literal["warming", "ready", "degraded"]
_DESCRIBED = with_config(ConfigDict(use_attribute_docstrings=True))


@_DESCRIBED
class Observation(TypedDict):
    series: Annotated[str, Field(min_length=1, max_length=255)]
    value: float | str | None
    """A number, or null for a missing step."""
    time: NotRequired[float | str | None]
    """ISO 8601, or a Unix time. Without it, this is the series' next step."""


class Limits(TypedDict):
    lower: list[float]
    upper: list[float]


@_DESCRIBED
class Summary(TypedDict):
    series: str
    seq: int
    """This series' messages from 1, across restarts. A jump is a loss."""
    n: int
    """The origin, in steps from 1."""
    time: Time | None
    step: float | None
    """In seconds."""
    value: float | None
    status: Status
    model: str
    version: int


@_DESCRIBED
class Forecast(Summary):
    residual: float | None
    score: float | None
    """How unusual the value is, where 1 is an anomaly."""
    sigma: float | None
    """The standard deviation of the next step's error."""
    forecast: list[float]
    """By lead, from 1."""
    limits: dict[str, Limits]
    """By level, such as "95"."""
    complete: NotRequired[bool]
    """Where a step gathers values: whether it is known to be over."""
    reason: NotRequired[str]
    """Why it is degraded."""
    times: NotRequired[list[Time]]
    """Of the leads, where they are not evenly spaced."""


@_DESCRIBED
class Alert(TypedDict):
    """Which of the optional fields it has depends on its kind and its state."""

    series: str
    kind: AlertKind
    state: Literal["firing", "resolved", "pending"]
    summary: str
    seq: NotRequired[int]
    time: NotRequired[Time | None]
    since: NotRequired[Time | None]
    id: NotRequired[int | None]
    """In the log of alerts."""
    silenced: NotRequired[bool]
    verdict: NotRequired[str]
    value: NotRequired[float | None]
    expected: NotRequired[float | None]
    score: NotRequired[float | None]
    onset: NotRequired[Time | None]
    outcome: NotRequired[Literal["returned", "adopted", "overtaken", "dismissed"]]
    threshold: NotRequired[float | None]
    direction: NotRequired[Literal["above", "below"]]
    lead: NotRequired[int]
    seconds: NotRequired[float | None]
    at: NotRequired[Time | None]
    earliest: NotRequired[Time | None]
    latest: NotRequired[Time | None]
    already: NotRequired[bool]
    last_arrival: NotRequired[Time]
    repeats: NotRequired[int]


class Member(TypedDict):
    series: str
    kind: str | None
    state: str | None
    onset: Time
    score: float | None
    alert: int | None
    summary: str | None
    since: Time | None
    ended: Time | None
    step: float | None
    rank: int
    tied: bool


class Problem(TypedDict):
    id: int
    state: Literal["firing", "resolved"]
    group: str
    by: dict[str, str]
    labels: dict[str, str]
    since: Time
    resolved: NotRequired[Time | None]
    onset: Time
    last_onset: Time
    until: Time | None
    severity: str
    summary: str
    alerts: int
    moved: int
    first: list[str]
    members: list[Member]


class Model(TypedDict):
    """A series has a new model."""

    series: str
    version: int
    n: int
    model: str
    equation: str
    coefficients: Json
    season: Json | None
    diagnostics: Json | None
    transform: str | float
    others: list[Json]
    rhythms: list[Json]


class Deleted(TypedDict):
    series: str
    reset: bool


Clock = TypedDict(
    "Clock",
    {
        "series": str,
        "event": Literal["wrong_clock", "new_step", "left_out", "piled_up"],
        "summary": str,
        "from": NotRequired[float],
        "to": NotRequired[float],
        "count": NotRequired[int],
    },
)


class Reject(TypedDict):
    kind: str
    reason: str
    series: str | None


class Heartbeat(TypedDict):
    time: Time
    boot: str
    beat: int
    published: int
    health: str
    lag: float


class Hello(TypedDict):
    published: int


class Lost(TypedDict):
    """A stream or a subscription can no longer give some alerts."""

    kind: Literal["lost"]
    summary: str


class Interval(TypedDict):
    lower: float
    upper: float


class Total(TypedDict):
    forecast: float
    limits: dict[str, Interval]


class Peak(TypedDict):
    value: float
    time: Time | None
    lead: int
    limits: dict[str, Interval]


class Breach(TypedDict):
    threshold: float
    direction: Literal["above", "below"]
    probability: float
    at: Time | None
    earliest: Time | None
    latest: Time | None
    already: bool


class Outlook(TypedDict):
    series: str
    n: int
    time: Time | None
    leads: list[int]
    times: list[Time] | None
    forecast: list[float]
    limits: dict[str, Limits]
    total: Total | None
    peak: Peak | None
    breach: NotRequired[Breach]


class Lead(TypedDict):
    lead: int
    count: int
    mae: float | None
    bias: float | None
    naive_mae: float | None
    seasonal_naive_mae: float | None
    coverage: float | None
    naive_skill: float | None
    seasonal_skill: float | None


class Accuracy(TypedDict):
    series: str
    source: Literal["scorecard", "record"]
    step: float | None
    season: int | None
    level: float | None
    skill: float | None
    leads: list[Lead]


# Each by its name in lower case, which for a published one is its topic's first word.
MESSAGES: dict[str, Any] = {
    shape.__name__.lower(): shape
    for shape in (
        *(Observation, Forecast, Alert, Problem, Model, Deleted, Clock, Reject, Heartbeat, Hello),
        *(Lost, Outlook, Accuracy),
    )
}
