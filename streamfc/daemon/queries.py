"""What can be read from the daemon, by the control socket and by HTTP alike."""

import fnmatch
import re
from typing import Any

import numpy as np

from streamfc.engine.alert_messages import firing_alerts
from streamfc.engine.engine import Engine
from streamfc.engine.layout import STATUSES
from streamfc.engine.table import SeriesTable
from streamfc.errors import NotFoundError
from streamfc.wire.fields import shown
from streamfc.wire.output import forecast_messages

# One page looks at no more names than this, and holds no more numbers.
SCANNED_A_PAGE, NUMBERS_A_PAGE = 10_000, 100_000


def row_of(table: SeriesTable, name: str) -> int:
    if name not in table.index:
        raise NotFoundError(f"no series is named {shown(name)}")
    return table.index[name]


def forecasts_of(engine: Engine, rows: list[int]) -> list[dict[str, Any]]:
    return list(forecast_messages(engine.table, engine.table.current(rows)))


def page(
    table: SeriesTable, glob: str, cursor: int, limit: int, alerting: bool = False
) -> tuple[list[int], int | None]:
    """Return rows that match, from `cursor` on, and the cursor of the next page if there is one.

    A series keeps its row for life, so one that exists throughout is on exactly one page.
    """
    matches, rows = re.compile(fnmatch.translate(glob)).match, []
    end = min(cursor + SCANNED_A_PAGE, len(table.names))
    for row in (
        (cursor + np.flatnonzero(table.rows["firing"][cursor:end])).tolist()
        if alerting
        else range(cursor, end)
    ):
        name = table.names[row]
        if name and (matches(name) or name == glob):
            rows.append(row)
            if len(rows) == limit:
                end = row + 1
                break
    return rows, end if end < len(table.names) else None


def summaries(table: SeriesTable, rows: list[int]) -> list[dict[str, Any]]:
    fields = ["status", "version", "seq", "n", "time", "step", "value"]
    listed = [dict(zip(fields, scalars, strict=True)) for scalars in table.rows[fields][rows].tolist()]
    return [
        {"series": table.names[row], "model": table.labels[row]}
        | entry
        | {"status": STATUSES[entry["status"]]}
        for row, entry in zip(rows, listed, strict=True)
    ]


def describe(table: SeriesTable, row: int) -> dict[str, Any]:
    record, rule = table.rows[row], table.rule_of(row)
    return (
        summaries(table, [row])[0]
        | table.plan_of(row).describe()
        | {
            "rule": rule.model_dump(exclude={"match"}),
            "history": int(min(table.capacity(row), record["n"] - record["first"] + 1)),
            "history_capacity": table.capacity(row),
            "coverage": round(float(record["covered"]), 4) if record["judged"] else None,
            "alerts": firing_alerts(table, row),
            "fit_pending": bool(record["fit_asked"]),
            "last_arrival": float(record["arrived"]),
        }
    )
