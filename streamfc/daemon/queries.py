"""What can be read from the daemon, by the control socket and by HTTP alike."""

from typing import Any

import numpy as np
from pydantic import Field

from streamfc._globs import matcher
from streamfc._schema import Schema
from streamfc.daemon.service import Service
from streamfc.engine import Alert, Engine, SeriesView, Trace
from streamfc.errors import NotFoundError
from streamfc.labels import labels_of
from streamfc.wire.fields import shown
from streamfc.wire.output import forecast_messages

# One page looks at no more names than this, and holds no more numbers.
SCANNED_A_PAGE, NUMBERS_A_PAGE = 10_000, 100_000
NO_ID = 1 << 62  # above any in the log of alerts


class LogPage(Schema):
    series: str | None = None
    before: int = Field(NO_ID, ge=0, le=NO_ID)


def find(engine: Engine, name: str) -> SeriesView:
    if name not in engine.names:
        why = ": it is only a member of derived series" * engine.derived.has_member(name)
        raise NotFoundError(f"no series is named {shown(name)}{why}")
    return engine.series(name)


def firing(service: Service, names: list[str]) -> list[Alert]:
    return service.marked([alert for name in names for alert in find(service.engine, name).alerts()])


def logged(service: Service, number: int) -> Alert:
    def latest(name: str) -> Trace | None:
        return service.engine.series(name).trace() if name in service.engine.names else None

    if (alert := service.alert_log.alert(number, latest)) is None:
        raise NotFoundError(f"the log has no alert with the id {number}")
    return alert


def forecast_of(engine: Engine, name: str) -> dict[str, Any]:
    return forecasts_of(engine, [find(engine, name).name])[0]


def forecasts_of(engine: Engine, names: list[str]) -> list[dict[str, Any]]:
    return list(forecast_messages(engine.current(names)))


def forecasts_a_page(engine: Engine, most: int) -> int:
    return min(most, NUMBERS_A_PAGE // engine.width + 1)


def page(
    engine: Engine, glob: str, cursor: int, limit: int, alerting: bool = False
) -> tuple[list[str], int | None]:
    """Return names that match, from `cursor` on, and the cursor of the next page if there is one.

    A series keeps its place for life, so one that exists throughout is on exactly one page.
    """
    matches, found = matcher([glob]), []
    status_snapshot = engine.status_snapshot(cursor, end := cursor + SCANNED_A_PAGE)
    for place in (
        np.flatnonzero(status_snapshot.firing).tolist() if alerting else range(len(status_snapshot.names))
    ):
        name = status_snapshot.names[place]
        if name and matches(name):
            found.append(name)
            if len(found) == limit:
                end = cursor + place + 1
                break
    return found, end if end < engine.places else None


def describe(engine: Engine, name: str) -> dict[str, Any]:
    series = find(engine, name)
    return (
        engine.summaries([name])[0]
        | series.plan.describe()
        | {
            "shares": series.shares(),
            "inputs": series.inputs(),
            "derived": engine.derived.describe(name),
            "rule": series.rule.model_dump(exclude={"match"}),
            "step_in_words": series.grid.in_words(),
            "labels": labels_of(name, engine.labels.kept([name]).get(name)).labels,
            "history": series.steps_held,
            "history_capacity": series.capacity,
            "coverage": None if series.coverage is None else round(series.coverage, 4),
            "accuracy": engine.scorecards.of([name])[0],
            "reason": series.reason,
            "invalid": series.invalid,
            "alerts": series.alerts(),
            "least_score": series.least_score,
            "fit_pending": series.is_fit_pending,
            "last_arrival": series.last_arrival,
        }
    )
